"""F by year without effort, from a given M and any surveys."""

import numpy as np
import pandas as pd
import pytest
from reference import estimate

import safr
from benchmarks import external as stocks
from safr._findings import kind_of

pytestmark = pytest.mark.usefixtures("flagged")
SHAPE = safr.lorenzen(range(8), K=0.4, t0=-1)


@pytest.fixture(scope="module")
def fishery():
    settings = safr.scenarios()["clean"] | {"M": 0.25, "M_shape": SHAPE.tolist(), "pool": 7}
    return safr.simulate(years=21, ages=8, **settings, seed=2)


def exact_index(fishery, timing):
    return fishery.survey(timing=timing, size=10**12, noise=0, year_noise=0, seed=1).index


def fit(fishery, surveys, effort=False, **options):
    """Exact catches for all years but the last, which only a survey can see."""
    catch = fishery.catch_at_age.iloc[:-1]
    data = safr.CatchAtAge(catch, fishery.effort if effort else None, plus_group=True, surveys=surveys)
    return safr.fit(data, **{"robust": True, "selectivity": "logistic", "fixed": {"M": 0.25 * SHAPE}} | options)


def test_exact_surveys_of_every_kind_give_the_true_stock(fishery):
    gappy = exact_index(fishery, 0.9).loc[5:, 2:5].drop([9, 10]) * [1, 7, 3, 0.2]
    gappy.loc[12, 3] = np.nan
    wider = pd.concat([exact_index(fishery, 0), pd.DataFrame(1e9, [0, 30], range(8))])
    surveys = {
        "autumn": safr.Survey(gappy, timing=0.9),
        "winter": safr.Survey(wider, timing=0, plus_group=True),
        "recruits": safr.Survey(exact_index(fishery, 0.5)[[0]]),
    }
    found = fit(fishery, surveys)
    truth = fishery.fishing_mortality.loc[:20, 2:4].mean(axis=1)
    rates = found.mortality(ages=(2, 4)).estimates["estimate"]
    np.testing.assert_allclose(rates["F"], truth, rtol=0.03)
    np.testing.assert_allclose(rates["M"], 0.25 * SHAPE.loc[2:4].mean())
    np.testing.assert_allclose(found.numbers().estimates["estimate"], fishery.numbers.loc[:20].stack(), rtol=0.04)
    assert found.survey_residuals["winter"].loc[21].notna().any()
    assert "winter was used without years 0, 30." in " ".join(found.notes)
    assert safr.plot.residuals(found, survey="recruits").has_data()
    with pytest.raises(safr.DataError, match="no survey 'spring'"):
        safr.plot.residuals(found, survey="spring")


def test_a_survey_pins_down_the_last_year(fishery):
    sample, widths = fishery.sample(800, seed=1), {}
    for name, surveys in {"alone": {}, "surveyed": {"s": fishery.survey(size=200, seed=1)}}.items():
        data = safr.CatchAtAge(sample.counts, catch=sample.catch, plus_group=True, surveys=surveys)
        found = safr.fit(data, robust=True, selectivity="logistic", fixed={"M": 0.25}, M_shape=SHAPE)
        _, _, lower, upper = found.mortality(ages=(3, 6)).estimates.loc[("F", 21)]
        assert lower < fishery.fishing_mortality.loc[21, 3:6].mean() < upper
        assert ("catch_alone" in map(kind_of, found.notes)) == (name == "alone")
        widths[name] = np.log(upper / lower)
    assert (data.surveys["s"].index == 0).any(axis=None)
    assert widths["surveyed"] < widths["alone"] / 1.5


@pytest.mark.parametrize(("effort", "prior"), [(True, None), (False, None), (False, {"M": (0.25, 0.2)})])
def test_m_can_be_estimated_beside_a_survey(fishery, effort, prior):
    surveys = {"s": safr.Survey(exact_index(fishery, 0.5).loc[:20], plus_group=True)}
    found = fit(fishery, surveys, effort, fixed={}, prior=prior, M_shape=SHAPE)
    assert estimate(found, "M") == pytest.approx(0.25, abs=0.03)
    assert ("q" in found.estimates.index) == effort


def test_m_by_year_and_age_is_matched_by_label(fishery):
    table = pd.DataFrame(np.outer(np.ones(30), 0.25 * SHAPE), range(30)).iloc[::-1, ::-1]
    pd.testing.assert_frame_equal(fit(fishery, {}, fixed={"M": table}).estimates, fit(fishery, {}).estimates)
    table.loc[4, 2] = np.nan
    for given, message in (table, "no M for 4, age 2"), (SHAPE[:5], "no M for age 5"), (-SHAPE, "must be a number"):
        with pytest.raises(safr.DataError, match=message):
            fit(fishery, {}, fixed={"M": given})


def test_what_is_missing_is_named(fishery):
    surveys = {"s": fishery.survey(seed=1)}
    with pytest.raises(safr.DataError, match=r"survey. Add robust=True \(--robust\)"):
        fit(fishery, surveys, effort=True, robust=False)
    with pytest.raises(safr.DataError, match=r"no effort.*--fix M="):
        fit(fishery, {}, fixed={})
    surveys = {"old": safr.Survey(exact_index(fishery, 0)[[7]], plus_group=True)}
    with pytest.raises(safr.DataError, match=r"'old' has no fish at any age.*only if the catch has one too"):
        safr.fit(safr.CatchAtAge(fishery.catch_at_age, raised=True, surveys=surveys), robust=True)
    assert "survey_of_one_year" in map(
        kind_of, fit(fishery, {"once": safr.Survey(exact_index(fishery, 0).loc[[3]])}).notes
    )
    with pytest.raises(safr.DataError, match=r"no catch.*raised=True"):
        safr.fit(safr.CatchAtAge(fishery.sample(300, seed=1).counts), robust=True, fixed={"M": 0.2})


@pytest.mark.usefixtures("external")
class TestOtherPeoplesStocks:
    def test_north_sea_cod_agrees_with_sam_whatever_the_number_aged(self):
        sam, m = stocks.reference("nscod").loc[1983:2014], stocks.natural_mortality("nscod")
        fishing = []
        for aged in 500, None:
            cod = safr.fit(stocks.read("nscod", survey=True, aged=aged), robust=True, fixed={"M": m})
            fishing.append(cod.mortality(ages=(2, 4)).estimates["estimate"]["F"][sam.index])
            assert (fishing[-1] / sam["F"] - 1).abs().median() <= 0.1
            assert fishing[-1].corr(sam["F"]) >= 0.9
            assert np.log(cod.recruitment().estimates["estimate"]).corr(np.log(sam["recruitment"])) >= 0.95
            assert "far too small" not in cod.summary()
        assert (fishing[0] / fishing[1] - 1).abs().median() < 0.05

    @pytest.mark.parametrize("name", ["noaa_C0", "noaa_C1"])
    def test_the_simulated_stocks_give_their_true_f_without_effort(self, name):
        found = safr.fit(stocks.read(name, survey=True, effort=False), robust=True, fixed={"M": 0.2})
        assert (found.mortality().estimates["estimate"]["F"] / stocks.reference(name)["F"] - 1).abs().median() <= 0.12


def test_m_is_read_from_a_file(fishery, tmp_path):
    (0.25 * SHAPE).rename_axis("age").rename("M").to_csv(path := tmp_path / "m.csv")
    pd.testing.assert_frame_equal(fit(fishery, {}, fixed={"M": path}).estimates, fit(fishery, {}).estimates)


def test_a_free_curve_with_no_survey_at_age_is_said_to_rest_on_its_prior(fishery):
    index = safr.Survey(exact_index(fishery, 0).sum(axis=1), timing=0, measures="biomass")
    ones = pd.Series(1.0, range(8))
    data = safr.CatchAtAge(fishery.catch_at_age, plus_group=True, surveys={"eggs": index}, stock_weights=ones)
    assert "no_survey_ages" in map(kind_of, safr.fit(data, robust=True, fixed={"M": 0.25}).notes)
