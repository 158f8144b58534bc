"""What a fit says of its M, and of how little it knows."""

import pickle

import pytest

import safr
from benchmarks import without_effort
from safr._findings import kind_of

pytestmark = pytest.mark.usefixtures("flagged")


def said(fit):
    return " ".join(fit.notes)


def facts(fit):
    return {note.kind: note.facts for note in fit.notes if kind_of(note)}


def test_each_flag_has_a_note_of_its_own_kind(mullet):
    fit = safr.fit(mullet, selectivity="plateau:4")
    notes = [note for note in pickle.loads(pickle.dumps(fit.notes)) if kind_of(note) in fit.flags]
    assert [note.kind for note in notes] == ["not_separable", "at_bound", "overdispersed"]
    assert notes == [f"{note.facts['explanation']} [{note.kind}]" for note in notes]


def test_a_prior_that_the_data_leave_alone_is_called_an_assumption(mullet):
    fit = safr.fit(mullet, robust=True, selectivity="plateau:4", prior={"M": safr.longevity_prior(16)})
    assert fit.variance_removed < 0.2
    assert "The prior on M is 0.34 (95% interval 0.18 to 0.62)" in said(fit)
    assert facts(fit)["prior_and_result"]["is_assumption"]
    assert "longevity_understated" in facts(fit)


def test_data_that_know_m_remove_the_priors_variance_and_may_conflict_with_it(stock):
    data = stock.sample(2000, seed=1)
    agreeing, conflicting = (safr.fit(data, selectivity="logistic", prior={"M": (m, 0.3)}) for m in (0.3, 1.2))
    assert agreeing.variance_removed > 0.8
    assert not facts(agreeing)["prior_and_result"]["is_assumption"]
    assert "prior_conflict" not in facts(agreeing)
    assert "prior_conflict" in facts(conflicting)
    assert safr.fit(data, selectivity="logistic").variance_removed is None


def test_fish_older_than_the_maximum_age_are_warned_of(mullet):
    with pytest.warns(UserWarning, match="older than the maximum age of 10"):
        fit = safr.fit(mullet, selectivity="plateau:4", prior={"M": safr.longevity_prior(10)})
    assert facts(fit)["older_than_max_age"]["max_age"] == 10


@pytest.mark.parametrize("robust", [False, True])
def test_a_fixed_m_is_said_to_be_exact_and_moved_by_a_quarter(stock, robust):
    data = stock.sample(800, seed=1)
    low, fit, high = (safr.fit(data, robust=robust, selectivity="logistic", fixed={"M": m}) for m in (0.3, 0.4, 0.5))
    quoted = [facts(fit)["m_taken_as_exact"][name] for name in ("f_with_lower_m", "f_with_higher_m")]
    assert "The intervals take M as exact" in fit.summary()
    assert f"would be {quoted[0]:.2g} with M a quarter lower, and {quoted[1]:.2g} with" in said(fit)
    assert quoted == pytest.approx([own.mortality().estimates["estimate"]["F"].mean() for own in (low, high)], rel=0.05)


def test_a_prior_combines_with_a_shape_surveys_and_a_raised_catch():
    shape = safr.lorenzen(range(8), K=0.4, t0=-1)
    fishery = safr.simulate(
        years=20, ages=8, **safr.scenarios()["clean"] | {"M": 0.25, "M_shape": shape.tolist(), "pool": 7}, seed=2
    )
    data = safr.CatchAtAge(fishery.catch_at_age, plus_group=True, raised=True, surveys={"s": fishery.survey(seed=1)})
    fit = safr.fit(data, robust=True, prior={"M": safr.longevity_prior(20)}, M_shape=shape)
    rates = fit.mortality(ages=(3, 5)).estimates
    assert (
        fishery.fishing_mortality.loc[:, 3:5].mean(axis=1).between(rates["lower"]["F"], rates["upper"]["F"]).mean()
        > 0.9
    )
    assert (rates["lower"] > 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_imprecise_follows_the_last_years_interval_and_says_which_years_are_known(seed):
    for surveyed in None, 6:
        data, m, _ = without_effort.stock(seed, False, surveyed)
        fit = safr.fit(data, robust=True, selectivity="logistic", fixed={"M": m})
        _, _, lower, upper = fit.mortality().estimates.loc[("F", 25)]
        assert ("imprecise" in fit.flags) == (upper > 5 * lower) == (not surveyed)
        assert ("but not in 1–" in said(fit)) == ("A survey of recent years would help" in said(fit)) == (not surveyed)


def test_with_m_unknown_imprecise_follows_mean_z():
    fits = [
        safr.fit(
            safr.simulate(years=years, ages=5, M=0.3, F=0.2, midpoint=2.5, beta=1, seed=1).sample(size, seed=1),
            robust=True,
            selectivity="logistic",
        )
        for years, size in ((4, 30), (25, 5000))
    ]
    assert ["imprecise" in fit.flags for fit in fits] == [True, False]
    assert facts(fits[0])["imprecise"]["quantity"] == "Z"


def test_no_curve_is_dropped_unseen(stock):
    fit = safr.fit(stock.sample(2000, seed=1))
    table, behind = fit.sensitivity(), fit.selectivity_choice["delta_qaic"].drop(fit.selectivity)
    assert (behind > 4).any()
    for curve, units in behind.items():
        assert ("fits worse than the best curve" in table.loc[f"{curve} selectivity", "rejected"]) == (units >= 4)
    assert table.loc["as fitted", "rejected"] == ""


def test_with_q_fixed_too_there_is_no_f_to_move(mullet):
    fit = safr.fit(mullet, selectivity="plateau:4", fixed={"M": 0.3, "q": 5e-5})
    assert "m_taken_as_exact" not in facts(fit)


def test_slips_in_a_prior_are_named(mullet):
    with pytest.warns(UserWarning, match="If 25% was meant, write 0.25"):
        safr.fit(mullet, selectivity="plateau:4", prior={"M": (0.3, 25)})
    with pytest.raises(safr.DataError, match="Say that the prior is for M"):
        safr.fit(mullet, prior=safr.longevity_prior(16))
