import numpy as np
import pandas as pd
import pytest
from reference import estimate

import safr

METHODS = ["regression", "weighted", "chapman-robson"]
HALVING = pd.Series([80, 40, 20, 10], index=[2, 3, 4, 5])


@pytest.mark.parametrize(
    ("counts", "first", "expected", "survival"),
    [
        ([112, 45, 58, 12, 8], 2, [(0.659987, 0.136741), (0.643018, 0.141743), (0.701826, 0.046728)], 0.494600),
        ([162, 110, 55, 41, 20, 14, 7, 5], 3, [(0.51122, 0.0156), (0.51139, 0.016434), (0.544241, 0.027079)], 0.579858),
    ],
)
def test_agreement_with_fsa_0_10_0(counts, first, expected, survival):
    series = pd.Series(counts, index=range(first, first + len(counts)))
    for method, (z, se) in zip(METHODS, expected, strict=True):
        curve = safr.catch_curve(series, ages=(first, series.index[-1]), method=method)
        assert estimate(curve, "Z") == pytest.approx(z, abs=1e-5)
        assert curve.estimates.loc["Z", "se"] / curve.inflation == pytest.approx(se, abs=1e-5)
    assert estimate(curve, "S") == pytest.approx(survival, abs=1e-6)
    assert curve.inflation >= 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "counts", [HALVING[[4, 2, 5, 3]], pd.concat([HALVING, pd.Series({0: 3, 1: 500, 9: 1})]), HALVING.astype("Int64")]
)
def test_order_unused_ages_and_nullable_integers_change_nothing(method, counts):
    ours, plain = (safr.catch_curve(series, ages=(2, 5), method=method).estimates for series in (counts, HALVING))
    pd.testing.assert_frame_equal(ours, plain)


@pytest.mark.parametrize(
    ("method", "kind"),
    [("regression", "zeros_left_out"), ("weighted", "zeros_left_out"), ("chapman-robson", "zeros_used")],
)
def test_a_zero_fits_and_is_explained(method, kind):
    curve = safr.catch_curve(pd.Series([50, 20, 0, 4, 1]), ages=(0, 4), method=method)
    assert 0.7 < estimate(curve, "Z") < 1.1
    assert curve.notes[0].kind == kind


def test_proportions_suit_the_regressions_only():
    shares = pd.Series([0.2, 0.1, 0.05, 0.02])
    for method in METHODS[:2]:
        assert estimate(safr.catch_curve(shares, method=method), "Z") == pytest.approx(
            -np.polyfit(range(4), np.log(shares), 1)[0]
        )
    with pytest.raises(safr.DataError, match="needs counts"):
        safr.catch_curve(shares)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (HALVING, {"ages": (2, 7)}, "lack ages 6, 7, which you asked for"),
        (HALVING.drop(4), {"ages": (2, 5)}, "no count for age 4"),
        (HALVING, {"ages": (5, 2)}, "the younger first"),
        (HALVING, {"method": "heincke"}, "no method"),
        (HALVING.rename({5: "5+"}), {"ages": (2, 5), "method": "weighted"}, "plus group"),
        ({1: 9, 2: 0, 3: 0}, {}, "two or more ages"),
        ({1: 5, 2: 9, 3: 20}, {"ages": (1, 3), "method": "regression"}, "do not fall"),
        ({1: 5, 2: 9, 3: 20}, {"ages": (1, 3)}, "do not fall"),
    ],
)
def test_bad_input_names_the_cause(counts, options, message):
    with pytest.raises(safr.DataError, match=message):
        safr.catch_curve(counts, **options)


POOLED = {3: 600, 4: 402, 5: 270, 6: 181, "7+": 367}


def test_chapman_robson_uses_a_plus_group():
    curve = safr.catch_curve(POOLED)
    assert estimate(curve, "Z") == pytest.approx(0.40, abs=0.001)
    assert curve.counts["fitted"].sum() == pytest.approx(sum(POOLED.values()))
    assert curve.title.endswith("3 to 7+")
    by_keyword = safr.catch_curve(pd.Series(POOLED.values(), range(3, 8)), plus_group=True, ages=(3, 7))
    pd.testing.assert_frame_equal(by_keyword.estimates, curve.estimates)


def test_the_pooled_form_is_the_cohorts_maximum_likelihood():
    curve, cohort = safr.catch_curve(POOLED), safr.fit_cohort(POOLED)
    for column in "estimate", "se":
        assert curve.estimates.loc["Z", column] == pytest.approx(cohort.estimates.loc["Z", column], rel=1e-3)


def test_a_range_that_ends_early_says_how_it_biases_z():
    curve = safr.catch_curve(POOLED, ages=(3, 6))
    assert estimate(curve, "Z") == pytest.approx(0.68, abs=0.01)
    assert "367 older fish, which biases Z upward. With them as a plus group, 7+, Z is 0.4." in curve.summary().replace(
        "\n  ", " "
    )


def test_a_regression_says_that_it_left_out_the_plus_group():
    curve = safr.catch_curve(POOLED, method="regression")
    assert estimate(curve, "Z") == pytest.approx(0.40, abs=0.001)
    assert (curve.notes[0].kind, curve.notes[0].facts) == ("plus_group_left_out", {"age": 7})


def test_a_negative_weight_becomes_zero():
    counts = pd.Series([200, 60, 9, 2, 1, 1, 1])
    age, logs = counts.index.to_numpy(), np.log(counts.to_numpy())
    weights = np.polyval(np.polyfit(age, logs, 1), age)
    kept = weights > 0
    line, covariance = np.polyfit(age[kept], logs[kept], 1, w=np.sqrt(weights[kept]), cov=True)
    curve = safr.catch_curve(counts, method="weighted")
    assert curve.counts["used"].tolist() == [True] * 5 + [False] * 2 == kept.tolist()
    assert curve.estimates.loc["Z", ["estimate", "se"]].tolist() == pytest.approx([-line[0], covariance[0, 0] ** 0.5])


def error(counts, **options):
    return safr.catch_curve(counts, **options).estimates.loc["Z", "se"]


def test_one_old_fish_barely_moves_chapman_robsons_error():
    counts = {1: 400, 2: 200, 3: 100, 4: 50, 5: 25, 6: 12, 7: 6, 8: 3}
    assert error(counts | dict.fromkeys(range(9, 20), 0) | {20: 1}) == pytest.approx(error(counts), rel=0.05)


def test_zeros_past_the_oldest_fish_leave_chapman_robsons_error_alone():
    counts = {1: 200, 2: 60, 3: 70, 4: 12, 5: 9}
    assert error(counts | dict.fromkeys(range(6, 16), 0)) == pytest.approx(error(counts))


def test_the_brook_trouts_error_is_as_released():
    assert error({2: 112, 3: 45, 4: 58, 5: 12, 6: 8}) == pytest.approx(0.1341, abs=5e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_classical_curve_names_its_assumption_and_the_option(method):
    assert safr.catch_curve(HALVING, method=method).notes[-1].kind == "constant_recruitment"


def test_a_table_of_one_year_gives_that_years_curve(mullet):
    table = mullet.pool(9).truncate(years=(2009, 2009))
    by_row = safr.catch_curve(table.counts.loc[2009], plus_group=True)
    pd.testing.assert_frame_equal(safr.catch_curve(table).estimates, by_row.estimates)
    with pytest.raises(safr.DataError, match=r"7 years.*truncate"):
        safr.catch_curve(mullet)
