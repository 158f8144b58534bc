"""What a fit is given: slips are named, and a finished fit does not change."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import safr
from safr._cli import main

pytestmark = pytest.mark.usefixtures("flagged")
FILES = Path(__file__).with_name("files")


@pytest.fixture(scope="module")
def sample(stock):
    return stock.sample(500, seed=1)


def test_a_finished_fit_does_not_change_with_its_inputs():
    data = safr.read(
        FILES / "caught.csv", raised=True, stock_weights=FILES / "weights.csv", maturity=FILES / "mature.csv"
    )
    m = pd.Series(0.25, index=data.counts.columns)
    fit = safr.fit(data, robust=True, selectivity="logistic", fixed={"M": m})
    before = fit.retrospective(peels=1).rho["F"], fit.spawning_biomass().estimates["estimate"].sum()
    m *= 2
    data.stock_weights.iloc[:] *= 2
    data.counts.iloc[0] *= 2
    assert (fit.retrospective(peels=1).rho["F"], fit.spawning_biomass().estimates["estimate"].sum()) == before


@pytest.mark.parametrize("m", ["0.3", 17])
def test_whatever_fits_can_be_printed_and_reported(sample, m, tmp_path):
    fit = safr.fit(sample, selectivity="logistic", fixed={"M": m})
    assert fit.fixed == {"M": float(m)}
    assert "with M a quarter lower" in " ".join(fit.summary().split())
    safr.report(fit, tmp_path / "report.html")
    assert f"given as {m}" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda data: safr.fit(data, fixed=0.2), "fixed=0.2"),
        (lambda data: safr.fit(data, prior=0.2), "prior=0.2"),
        (lambda data: safr.fit(data, fixed={"M": None}), "M cannot be fixed at None"),
        (lambda data: safr.fit(data, selectivity="logistic").mortality(ages=("3", "5")), "ages="),
        (lambda data: safr.fit(data, selectivity="logistic").mortality(ages=3), "ages=3"),
        (lambda data: safr.fit(data, selectivity="logistic").retrospective(peels="2"), "peels="),
        (lambda data: safr.fit(data, selectivity="logistic").profile("M", values="many"), "values of M"),
        (lambda data: safr.catch_curve(data.counts.sum(), ages=("3", "5")), "ages="),
        (lambda data: safr.fit_cohort(data.counts.sum(), fixed=0.2), "fixed=0.2"),
        (lambda _: safr.run_study(years=7), "cohorts in place of years"),
        (lambda _: safr.simulate(years="7"), "years="),
        (lambda _: safr.run_study(populations=[3]), "populations="),
        (lambda _: safr.run_study(sizes=500), "sizes=500"),
        (lambda _: safr.run_study(selectivty="dome"), "selectivty"),
        (lambda _: safr.run_study(options={"robustly": True}), "robustly"),
    ],
)
def test_a_slip_in_an_argument_is_named(sample, call, named):
    with pytest.raises(safr.DataError, match=named):
        call(sample)


@pytest.mark.parametrize(
    "column",
    [
        lambda fish: fish["age"],
        lambda fish: fish[["age"]],
        lambda fish: fish["age"].head(12),
        lambda fish: fish["age"].rename("reading"),
        lambda fish: fish.set_index("id")["age"].rename(None),
        lambda fish: fish.query("site == 'North Bay'")["age"].rename(None),
    ],
)
def test_the_age_of_each_fish_is_not_taken_for_counts(column):
    with pytest.raises(safr.DataError, match=r"age of each fish.*value_counts"):
        safr.catch_curve(column(pd.read_csv(FILES / "fish.csv")))


def test_counts_are_not_taken_for_the_age_of_each_fish():
    counted = pd.read_csv(FILES / "fish.csv")["age"].value_counts()
    counted = counted.reindex(range(counted.index.max() + 1), fill_value=0)
    assert safr.catch_curve(counted).estimates.loc["Z", "estimate"] == pytest.approx(0.51, abs=0.01)
    long_lived = pd.Series(np.round(30 * np.exp(-0.06 * np.arange(80))))
    assert safr.catch_curve(long_lived).estimates.loc["Z", "estimate"] == pytest.approx(0.06, abs=0.01)


def test_a_catch_curve_says_that_it_pooled_fleets():
    year = safr.datasets.mullet_by_habitat().truncate(years=(2010, 2010))
    assert any("estuaries, ocean were added together" in note for note in safr.catch_curve(year).notes)
    assert not any("added together" in note for note in safr.catch_curve(year.fleets["ocean"]).notes)


def test_the_flag_quotes_the_interval_and_the_seasons_of_the_table_below_it(capsys):
    main(["fit", str(FILES / "caught_seasons.csv"), "--raised", "--robust", "--fix", "M=0.25", "--mean-ages", "1", "3"])
    printed = " ".join(capsys.readouterr().out.split())
    assert "F in 2019/20 at ages 1 to 3 could be anywhere from 0.084 to 0.6." in printed
    assert "but not in 2015/16–2018/19" in printed
    year, *numbers = printed.split()[-5:]
    assert year == "2019/20"
    assert [float(number) for number in numbers[2:]] == pytest.approx([0.084, 0.60], rel=0.01)


def test_seasons_are_printed_as_written_and_indexed_by_their_first_year():
    fit = safr.fit(safr.read(FILES / "caught_seasons.csv", raised=True), robust=True, fixed={"M": 0.25})
    assert fit.notes[0].startswith("F in 2019/20 could be anywhere from")
    for result in fit.mortality(), fit.recruitment(), fit.numbers(), fit.retrospective(peels=1):
        assert "2019/20" in result.summary()
        assert result.estimates.index.to_frame().eq(2019).any(axis=None)
