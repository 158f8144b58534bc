"""Every value by age is matched to the catch by one rule, whatever it is a value of."""

import numpy as np
import pandas as pd
import pytest

import safr
from safr._cli import main
from safr._estimation.options import doubts_about_m, on_the_grid

YEARS = pd.Index(range(2010, 2020), name="year")
AGES = np.arange(1, 16)
GROWTH = pd.Series(3.5 * (1 - np.exp(-0.26 * AGES)) ** 3, AGES)
# Seven in ten fish survive each year, so the plus group holds 1 / 0.3 times its youngest age.
CAUGHT = pd.DataFrame([[1000 * 0.7**k for k in range(5)] + [1000 * 0.7**5 / 0.3]] * 10, YEARS, [1, 2, 3, 4, 5, "6+"])
SHORT = {1: 0.1, 2: 0.2, "3+": 0.3}


def table(**more):
    return safr.CatchAtAge(CAUGHT, raised=True, **more)


@pytest.mark.parametrize("given", [SHORT, pd.DataFrame([SHORT] * 10, YEARS)], ids=["by age", "by year and age"])
def test_a_last_age_written_with_a_plus_serves_the_older_ages(given):
    right = [[0.1, 0.2, 0.3, 0.3, 0.3, 0.3]] * 10
    for name in "weight_at_age", "stock_weights", "maturity":
        assert getattr(table(**{name: given}), name).to_numpy().tolist() == right
    for name in "M", "M_shape":
        assert on_the_grid(given, table(), 10, name).tolist() == right


@pytest.mark.usefixtures("flagged")
def test_a_fit_takes_m_its_shape_and_a_selectivity_that_end_in_a_plus(stock, tmp_path):
    data = stock.sample(1000, seed=1)
    short, full = {0: 0.5, 1: 0.4, "2+": 0.3}, [0.5, 0.4] + [0.3] * 6
    (tmp_path / "m.csv").write_text("age,M\n0,0.5\n1,0.4\n2+,0.3\n")

    def nll(selectivity="logistic", **options):
        return safr.fit(data, selectivity=selectivity, **options).nll

    assert nll(fixed={"M": short}) == nll(fixed={"M": tmp_path / "m.csv"}) == nll(fixed={"M": full})
    assert nll(M_shape=short) == nll(M_shape=full)
    assert nll(selectivity=short) == nll(selectivity=full)


def test_a_last_age_without_a_plus_serves_no_other():
    plain = {1: 0.1, 2: 0.2, 3: 0.3}
    for name in "weight_at_age", "stock_weights", "maturity":
        with pytest.raises(safr.DataError, match=r"There is no .* age 4"):
            table(**{name: plain})
    with pytest.raises(safr.DataError, match="There is no M for age 4"):
        on_the_grid(plain, table(), 10, "M")


@pytest.mark.parametrize("name", ["stock_weights", "weight_at_age"])
def test_a_plus_group_given_its_youngest_ages_weight_is_warned_of(name):
    true_mean = np.average(3.5 * (1 - np.exp(-0.26 * np.arange(6, 60))) ** 3, weights=0.7 ** np.arange(54))
    data = table(**{name: GROWTH})
    (warning,) = data.warnings
    assert warning.kind == "plus_group_mean_differs"
    assert "plus group 6+" in warning
    assert f"{GROWTH[6]:.3g}" in warning
    assert f"about {true_mean:.2g}" in warning
    assert not table(**{name: {**GROWTH.loc[:5], "6+": true_mean}}).warnings
    assert not data.truncate(ages=(1, 5)).warnings


def test_older_ages_that_change_nothing_earn_only_a_note():
    mature = table(maturity=(AGES / 6).clip(max=1) * pd.Series(1, AGES))
    ends_younger = safr.CatchAtAge(CAUGHT.iloc[:, :5], raised=True, stock_weights=GROWTH)
    assert not mature.warnings + ends_younger.warnings
    assert "stand for the whole plus group" in mature.notes[0]
    assert "the catch ends at a younger age" in ends_younger.notes[0]


def test_m_that_changes_much_within_the_plus_group_is_warned_of():
    assert not doubts_about_m(table(), {}, safr.lorenzen(AGES, K=0.26))
    (warning,) = doubts_about_m(table(), {"M": pd.Series(np.where(AGES > 6, 0.8, 0.2), AGES)}, None)
    assert "plus group 6+ was given the M of age 6" in warning


@pytest.mark.parametrize("option", ["--stock-weights", "--maturity", "--weight-at-age"])
def test_a_file_need_cover_only_the_years_that_are_kept(option, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CAUGHT.to_csv("caught.csv")
    pd.DataFrame([[0.1, 0.2, 0.4, 0.6, 0.8, 0.9]] * 6, YEARS[4:], CAUGHT.columns).to_csv("late.csv")
    command = ["check", "caught.csv", "--raised", "--robust", "--fix", "M=0.2", option, "late.csv", "--strict"]
    assert main(command) == 2
    assert "2010" in capsys.readouterr().err
    assert main([*command, "--years", "2014", "2019"]) == 0
    assert "years 2014 to 2019" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        "age,maturity\n1,2%\n2,13.5%\n3+,100%\n",
        "age;maturity\n1;2 %\n2;13,5 %\n3+;100 %\n",
        "year,1,2,3+\n" + "".join(f"{year},2%,13.5%,100%\n" for year in YEARS),
    ],
)
def test_maturity_with_per_cent_signs_is_read_as_proportions(text, tmp_path):
    (tmp_path / "mature.csv").write_text(text)
    data = safr.read(CAUGHT, raised=True, maturity=tmp_path / "mature.csv")
    assert data.maturity.iloc[-1].tolist() == [0.02, 0.135, 1, 1, 1, 1]
