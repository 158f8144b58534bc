import numpy as np
import pandas as pd
import pytest
from reference import estimate

import safr
from safr._findings import kind_of


def test_a_plus_group_gives_ln_2():
    assert estimate(safr.fit_cohort(pd.Series([80, 40, 20, 20]), plus_group=True), "Z") == pytest.approx(np.log(2))
    assert estimate(safr.fit_cohort({"0": 80, "1": 40, "2": 20, "3+": 20}), "Z") == pytest.approx(np.log(2))


def test_two_ages_have_a_closed_form():
    fit = safr.fit_cohort({3: 90, 4: 30})
    assert fit.estimates.loc["Z", ["estimate", "se"]].tolist() == pytest.approx(
        [np.log(3), np.hypot(90**-0.5, 30**-0.5)]
    )


def test_unequal_groups_a_range_and_an_unsampled_age():
    edges = np.array([0, 1, 1.5, 3, 6, 9])
    counts = pd.Series(-1000 * np.diff(np.exp(-0.4 * edges)), index=edges[:-1])
    counts[0], counts[1.5] = 1, np.nan
    fit = safr.fit_cohort(counts, ages=(1, 6))
    assert estimate(fit, "Z") == pytest.approx(0.4)
    assert "years wide" in fit.summary()


def test_effort_splits_m_from_q():
    effort = np.array([10.0, 50, 20, 80, 30, 60])
    z = 0.25 + 0.01 * effort
    counts = 1e5 * np.exp(z - z.cumsum()) * 0.01 * effort / z * -np.expm1(-z)
    fit = safr.fit_cohort(pd.Series(counts, index=range(2, 8))[::-1], pd.Series(effort, index=range(2, 8)))
    assert fit.estimates["estimate"].to_dict() == pytest.approx({"M": 0.25, "q": 0.01, "Z": z.mean()}, rel=1e-5)


@pytest.mark.parametrize("counts", [[50, 0, 0], [5, 10, 20]])
def test_counts_that_show_no_rate_are_flagged(counts):
    with pytest.warns(safr.FitWarning, match="at_bound"):
        safr.fit_cohort(pd.Series(counts))


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (pd.DataFrame(np.ones((3, 3))), {}, "matrix use safr.fit"),
        ([3, 2, 1], {}, "no ages"),
        ({1: 5}, {}, "two sampled ages"),
        ({1: 5, 2: -1}, {}, "age 2 is -1"),
        ({1: 5, 2: 3}, {"effort": {2007: 1, 2008: 2}}, "no effort for age 1, 2"),
        ({1: 5, 2: 3}, {"effort": [1, 0]}, "age 2 with zero effort"),
        ({1: 5, 2: 3}, {"ages": (1, 4)}, "lack ages 3, 4, which you asked for"),
    ],
)
def test_bad_input_names_the_cause(counts, options, message):
    with pytest.raises(safr.DataError, match=message):
        safr.fit_cohort(counts, **options)


@pytest.mark.usefixtures("flagged")
@pytest.mark.parametrize(("approximate", "kind"), [(False, "plus_group_left_out"), (True, "plus_group_approximated")])
def test_a_large_plus_group_is_noted_with_its_share(approximate, kind):
    data = safr.simulate(years=12, ages=10, M=0.3, q=1e-4, alpha=5, beta=2, seed=1).sample(500, seed=1).pool(5)
    fit = safr.fit(data, selectivity="logistic", approximate_plus_group=approximate)
    (note,) = (note for note in fit.notes if kind_of(note) == kind)
    assert note.facts["share"] == pytest.approx(data.counts.iloc[:, -1].sum() / (12 * 500))
