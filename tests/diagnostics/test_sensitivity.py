import io
import sys

import pytest
import reference

import safr
from safr import _progress
from safr._diagnostics.sensitivity import without_youngest

pytestmark = pytest.mark.usefixtures("flagged")


def test_alternatives_that_are_as_true_as_the_fit_agree_with_it(stock):
    fit = safr.fit(reference.exact(stock), selectivity="logistic")
    table = fit.sensitivity()
    assert table.loc["as fitted", ["M", "M_lower", "M_upper"]].tolist() == fit.estimates.loc["M"].drop("se").tolist()
    for name in "without the youngest age", "without the oldest age":
        assert table.loc[name, ["M", "F"]].tolist() == pytest.approx([0.3, stock.truth["F"]], rel=1e-3)
    assert "dome selectivity" in table.index
    assert table.loc["M falling with age", "M"] != pytest.approx(0.3, rel=0.02)
    assert table.loc["M falling with age", "rejected"] == ""


def test_the_youngest_fish_leave_the_catch_by_their_weight(stock):
    weights = 0.1 * (1 + stock.catch_at_age.columns.to_series())
    by_weight = stock.catch_at_age * weights
    data = safr.CatchAtAge(stock.catch_at_age, stock.effort, by_weight.sum(axis=1), weights, aged=500)
    assert without_youngest(data).catch.tolist() == pytest.approx(by_weight.loc[:, 1:].sum(axis=1).tolist())


def test_a_fixed_m_is_moved_and_known_values_follow_their_ages(stock):
    known = reference.logistic(5, 2, 8).tolist()
    table = safr.fit(stock.sample(800, seed=1), robust=True, selectivity=known, fixed={"M": [0.3] * 8}).sensitivity()
    assert table.loc[["M a quarter lower", "M a quarter higher"], "M"].tolist() == pytest.approx([0.225, 0.375])
    assert table.loc["without the youngest age", "F"] == pytest.approx(stock.truth["F"], rel=0.1)


def test_an_alternative_that_cannot_be_fitted_keeps_its_row():
    data = safr.simulate(years=15, ages=2, selectivity=[1, 1], seed=1).sample(800, seed=1)
    table = safr.fit(data, selectivity="plateau:0").sensitivity()
    assert table.loc["without the oldest age", "flags"].startswith("not fitted: Following cohorts needs")
    assert len(safr.plot.sensitivity(table)) == 3


@pytest.mark.parametrize("terminal", [True, False])
def test_slow_work_shows_progress_only_in_a_terminal(stock, monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_BAR_DELAY", 0)
    safr.fit(stock.sample(300, seed=1))
    assert ("Trying curves" in screen.getvalue()) == terminal


def test_a_shape_for_an_m_of_zero_is_not_a_plausible_alternative(mullet):
    table = safr.fit(mullet, selectivity="plateau:4", year_effects=True, fixed={"M": 0}).sensitivity()
    tests_nothing = table.index[table["rejected"].str.contains("tests nothing")]
    assert list(tests_nothing) == ["M falling with age", "M a quarter lower", "M a quarter higher"]
    assert table.loc[tests_nothing, "Z"].tolist() == pytest.approx([table.loc["as fitted", "Z"]] * 3, rel=1e-3)
