"""What an assessed stock has: a raised catch with gaps, surveys of every kind, and spawning biomass."""

import numpy as np
import pandas as pd
import pytest

import safr
from benchmarks import assessed, constants, external, without_effort
from safr._findings import kind_of

pytestmark = pytest.mark.usefixtures("flagged")
WEIGHTS, MATURITY = pd.Series(np.arange(1, 9) ** 2 / 10), pd.Series([0, 0.1, 0.5, 0.9, 1, 1, 1, 1])


@pytest.fixture(scope="module")
def fishery():
    return safr.simulate(years=20, ages=8, **safr.scenarios()["clean"] | {"M": 0.25, "pool": 7}, seed=2)


def exact_index(fishery, timing):
    return fishery.survey(timing=timing, size=10**12, noise=0, year_noise=0, seed=1).index


def fit(catch, surveys, **options):
    data = safr.CatchAtAge(
        catch, plus_group=True, raised=True, surveys=surveys, stock_weights=WEIGHTS, maturity=MATURITY
    )
    return safr.fit(data, **{"robust": True, "fixed": {"M": 0.25}} | options)


def mean_f(found):
    return found.mortality(ages=(3, 5)).estimates.loc["F"]


def test_missing_cells_and_years_are_not_zeros(fishery):
    catch = fishery.catch_at_age.drop(8)
    catch.loc[[4, 15], 3] = catch.loc[11, 7] = np.nan
    found = fit(catch, {"s": safr.Survey(exact_index(fishery, 0.5))})
    truth = fishery.fishing_mortality.loc[:, 3:5].mean(axis=1)
    np.testing.assert_allclose(mean_f(found)["estimate"], truth, rtol=0.05)
    np.testing.assert_allclose(
        found.spawning_biomass().estimates["estimate"], fishery.numbers @ (WEIGHTS * MATURITY), rtol=0.04
    )
    np.testing.assert_allclose(found.biomass().estimates["estimate"], fishery.numbers @ WEIGHTS, rtol=0.04)
    assert "at the start of the year" in found.spawning_biomass().title
    assert np.isnan(found.residuals.loc[4, 3])
    assert found.residuals.loc[4, [2, 7]].notna().all()
    assert "aged" not in found.summary()


@pytest.mark.parametrize("kind", ["ssb", "biomass", "exploitable", "plus group"])
def test_one_series_by_year_pins_down_the_last_year(fishery, kind):
    alive, share = (
        exact_index(fishery, 0.3),
        fishery.fishing_mortality.div(fishery.fishing_mortality.sum(axis=1), axis=0),
    )
    per_fish = {"ssb": WEIGHTS * MATURITY, "biomass": WEIGHTS, "exploitable": WEIGHTS * share}
    if kind in per_fish:
        survey = safr.Survey((alive * per_fish[kind]).sum(axis=1), timing=0.3, measures=kind)
    else:
        survey = safr.Survey(alive[[7]], timing=0.3, plus_group=True)
    found, alone = (fit(fishery.catch_at_age, own, selectivity="logistic") for own in ({"s": survey}, {}))
    last, before = mean_f(found).iloc[-1], mean_f(alone).iloc[-1]
    assert last["estimate"] == pytest.approx(fishery.fishing_mortality.loc[20, 3:5].mean(), rel=0.1)
    assert last["upper"] / last["lower"] < before["upper"] / before["lower"]
    np.testing.assert_allclose(found.survey_observed["s"].dropna(axis=1), survey.index)
    np.testing.assert_allclose(found.survey_expected["s"], found.survey_observed["s"], rtol=0.05)
    assert safr.plot.residuals(found, survey="s").has_data()


def test_a_year_with_no_catch_has_no_fishing():
    effort = np.full(15, 2e3) * np.tile([1, 1.5, 0.8], 5)
    effort[6] = 0
    stock = safr.simulate(
        years=15, ages=8, M=0.25, q=2e-4, alpha=5, beta=2, effort=effort.tolist(), oldest=30, pool=7, seed=1
    )
    found = mean_f(fit(stock.catch_at_age, {"s": safr.Survey(exact_index(stock, 0.5))}))["estimate"]
    np.testing.assert_allclose(found, stock.fishing_mortality.loc[:, 3:5].mean(axis=1), rtol=0.05, atol=1e-9)


def test_a_cohort_that_was_never_seen_has_no_size(fishery):
    catch = fishery.catch_at_age.copy()
    catch.loc[20, 0] = 0
    for options in {"robust": True}, {"robust": False}:
        data = safr.CatchAtAge(catch, fishery.effort, plus_group=True, raised=True)
        recruits = safr.fit(data, selectivity="logistic", fixed={"M": 0.25}, **options).recruitment().estimates
        assert recruits.loc[20].isna().all()
        assert (recruits.loc[:19] > 0).all(axis=None)


def test_spawning_biomass_names_what_it_lacks(fishery):
    data = safr.CatchAtAge(fishery.catch_at_age, fishery.effort, plus_group=True, raised=True, stock_weights=WEIGHTS)
    with pytest.raises(safr.DataError, match=r"needs maturity, .* --maturity \(maturity= in Python\)"):
        safr.fit(data, selectivity="logistic").spawning_biomass()


@pytest.fixture(scope="module")
def changed():
    """The gear catches three times as much from year 16."""
    data, m, truth = without_effort.stock(1, False, 6)
    index = data.surveys["survey"].index
    data.surveys = {"trawl": safr.Survey(index.mul(np.where(index.index < 16, 1, 3), axis=0))}
    return data, m, truth


class TestSurveyCatchability:
    def test_a_step_is_flagged_with_its_survey_and_year_and_a_split_cures_it(self, changed):
        data, m, truth = changed
        whole = safr.fit(data, robust=True, fixed={"M": m})
        assert "patterned" in whole.flags
        (change,) = whole._inference.doubts["patterned"].facts["patterns"]
        assert change.facts == {"survey": "trawl", "year": 16, "direction": "up", "is_trend": False}
        assert "survey trawl step up in 16" in " ".join(whole.notes)
        assert whole.noise.estimates.loc["survey_drift_trawl", "estimate"] == 0
        split = safr.fit(data, robust=True, fixed={"M": m}, survey_changes={"trawl": [16]})
        assert "patterned" not in split.flags
        assert truth.between(mean_f(split)["lower"], mean_f(split)["upper"]).mean() > 0.9
        # The shorter fits end before the change, or just after it.
        assert split.retrospective(peels=11).rho.notna().all()

    def test_drift_is_an_alternative_and_can_be_fixed(self, changed):
        data, m, truth = changed
        steady, drifting = (safr.fit(data, robust=True, fixed={"M": m, "survey_drift_trawl": sd}) for sd in (0, 0.2))
        errors = [abs(mean_f(found)["estimate"].iloc[-1] / truth.iloc[-1] - 1) for found in (steady, drifting)]
        assert errors[1] < errors[0]
        table = steady.sensitivity(ages=(3, 5))
        assert table.loc["as fitted", "last_F"] == mean_f(steady)["estimate"].iloc[-1]
        table = safr.fit(data, robust=True, fixed={"M": m}).sensitivity(ages=(3, 5))
        assert table.loc["survey catchability drifts", "last_F"] > 1.1 * table.loc["as fitted", "last_F"]

    @pytest.mark.parametrize(
        ("changes", "message"),
        [({"trawls": [9]}, "no survey 'trawls'"), ({"trawl": [1]}, "cannot change in 1"), ([9], "by survey")],
    )
    def test_a_change_that_cannot_be_is_refused(self, changed, changes, message):
        with pytest.raises(safr.DataError, match=message):
            safr.fit(changed[0], robust=True, fixed={"M": 0.3}, survey_changes=changes)


def test_each_constant_that_the_benchmark_replaces_changes_the_fit(fishery):
    catch = fishery.catch_at_age.iloc[:8]
    survey = safr.Survey(fishery.survey(seed=1).index.iloc[:8], timing=0.5)
    errors = set()
    for replaced in constants.CHANGES.values():
        with constants.changed(replaced):
            errors.add(fit(catch, {"trawl": survey}).estimates.loc["F", "se"].round(8))
    assert len(errors) == len(constants.CHANGES)


def test_a_surveys_old_fish_show_a_dome_through_their_shared_catchability():
    def ratio(seed, step):
        data, m, truth = without_effort.stock(seed, True, 7)
        found = safr.fit(data, robust=True, fixed={"M": m, "oldest_step_survey": step})
        return (mean_f(found)["estimate"] / truth).median()

    tied, loose = (np.median([ratio(seed, step) for seed in range(7)]) for step in (0.1, 3))
    assert abs(tied - 1) < abs(loose - 1)


def test_the_default_curve_suits_the_data():
    data, m, _ = without_effort.stock(0, True, 7)
    surveyed = safr.fit(data, robust=True, fixed={"M": m})
    assert list(surveyed.selectivity_choice.index) == [surveyed.selectivity] == ["free"]
    assert safr.fit(data, robust=True, fixed={"M": m, "beta": 2}).selectivity == "logistic"
    assert safr.fit(data, robust=True, fixed={"M": m, "s5": 1, "s9": 0.4}).selectivity == "free"
    data.surveys = {}
    alone = safr.fit(data, robust=True, fixed={"M": m})
    assert "logistic" in alone.selectivity_choice.index
    assert "dome" not in alone.selectivity_choice.index
    assert [note.facts for note in alone.notes if kind_of(note) == "catch_alone"] == [{"chosen": True}]


@pytest.mark.parametrize("seed", range(10))
def test_no_interval_is_wild_with_the_catch_alone(seed):
    data, m, truth = without_effort.stock(seed, False, None)
    assert not without_effort.scored(data, truth, fixed={"M": m}, selectivity="logistic")["over twentyfold"]


def test_an_m_too_high_for_the_data_is_flagged_and_its_intervals_stay_finite(fishery):
    found = fit(fishery.catch_at_age, {}, selectivity="logistic", fixed={"M": 1.5})
    assert "F" in found.at_bound
    for result in found.mortality().estimates.drop("M"), found.recruitment().estimates.dropna():
        assert ((result["lower"] > 0) & np.isfinite(result["upper"])).all()


@pytest.mark.parametrize(
    ("years", "ages", "fleets", "surveys", "message"),
    [
        (1000, 200, 1, 0, "GB"),
        (20, 8, 300, 0, "GB"),
        (8, 4, 1, 300, "300 surveys"),
        (500, 40, 1, 0, "GB"),
        (186, 40, 1, 2, "about 1.3 GB. The limit is 1.2 GB"),
    ],
)
def test_a_model_too_large_is_refused(years, ages, fleets, surveys, message):
    counts = pd.DataFrame(np.full((years, ages), 5))
    table = safr.CatchAtAge(counts, np.ones(years), np.ones(years))
    data = safr.CatchAtAge.from_fleets(
        dict.fromkeys(range(fleets), table), surveys=dict.fromkeys(range(surveys), safr.Survey(counts))
    )
    with pytest.raises(safr.DataError, match=message):
        safr.fit(data, robust=True)
    if not surveys and years != 500:
        with pytest.raises(safr.DataError, match="a fit takes at most"):
            safr.fit(data)


@pytest.mark.usefixtures("external")
class TestOtherPeoplesStocks:
    @pytest.mark.parametrize("name", ["baltic_herring", "mackerel", "ns_saithe"])
    def test_mean_f_is_near_the_assessments(self, name):
        scores = assessed.scored(external.FOLDER / "assessed" / name)
        assert scores["error"] < 0.2
        assert scores["inside"] > 0.7

    def test_north_sea_plaice_gets_its_dome(self):
        found = safr.fit(external.read("nsplaice", survey=True, effort=False, aged=None), robust=True, fixed={"M": 0.1})
        ours = found.mortality(ages=(2, 6)).estimates["estimate"]["F"]
        assert (ours / external.reference("nsplaice")["F"] - 1).abs().median() <= 0.25
        assert found.selectivity_at_age().estimates["estimate"].iloc[-1] < 0.5


def test_the_retrospective_gives_mohns_rho_for_ssb(fishery):
    catch = fishery.catch_at_age * np.where(np.arange(20) > 17, 2, 1)[:, None]
    full, *shorter = (fit(catch.loc[:last], {}, selectivity="logistic") for last in (20, 19, 18))
    ssb = full.spawning_biomass().estimates["estimate"]
    by_hand = np.mean([(own.spawning_biomass().estimates["estimate"] / ssb).dropna().iloc[-1] - 1 for own in shorter])
    found = full.retrospective(peels=2)
    assert abs(by_hand) > 0.01
    assert found.ssb_rho == pytest.approx(by_hand, rel=1e-3)
    assert f"SSB {by_hand:+.2f}" in found.notes[0]
