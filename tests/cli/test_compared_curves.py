"""``safr catch-curve --by`` in each layout, and the rates that the commands quote."""

import json

import numpy as np
import pandas as pd
import pytest

from safr._cli import main

# Miranda and Bettoli (2007), Box 6.6, whose test of equal slopes has this p-value.
LAKES = {"A": [818, 243, 67, 48, 5, 30, 42, 22], "B": [491, 155, 100, 30, 49, 16, 6]}
P_VALUE = pytest.approx(0.3746, abs=5e-5)
LONG = pd.DataFrame(
    [(lake, age, number) for lake, counts in LAKES.items() for age, number in enumerate(counts, 2)],
    columns=["lake", "age", "number"],
)
FISH = LONG.loc[LONG.index.repeat(LONG["number"]), ["lake", "age"]]
WIDE = LONG.pivot_table("number", "lake", "age", fill_value=0).astype(int).reset_index()
THIRD = LONG["number"] // 3
TWO_YEARS = pd.concat([LONG.assign(year=2020, number=THIRD), LONG.assign(year=2021, number=LONG["number"] - THIRD)])
AS_YEARS = LONG.replace({"A": "2020", "B": "2021"})
BY_SEX = LONG.pivot_table("number", "age", "lake", fill_value=0).set_axis(["females", "males"], axis=1)


@pytest.fixture
def run(tmp_path, capsys):
    def on(table, *options, command="catch-curve"):
        table.to_csv(tmp_path / "fish.csv", index=False)
        status = main([command, str(tmp_path / "fish.csv"), *map(str, options)])
        return status, *capsys.readouterr()

    return on


@pytest.mark.parametrize(
    ("table", "by"),
    [
        (LONG, "LAKE"),
        (FISH, "lake"),
        (WIDE, "lake"),
        (TWO_YEARS, "lake"),
        (TWO_YEARS.pivot_table("number", ["lake", "age"], "year").reset_index(), "lake"),
        (AS_YEARS.rename(columns={"lake": "year"}), "year"),
        (AS_YEARS.rename(columns={"lake": "Yr"}), "yr"),
        (AS_YEARS.pivot_table("number", "age", "lake", fill_value=0).reset_index(), "year"),
        (LONG.assign(year=AS_YEARS["lake"]).rename(columns={"lake": "period"}), "period"),
        (FISH.replace({"A": "F", "B": "M"}).rename(columns={"lake": "sex"}), "sex"),
        (BY_SEX.assign(total=BY_SEX.sum(axis=1)).reset_index(), "sex"),
        (pd.DataFrame([{"year": 2020} | {f"{sex[0]}{age}": n for (sex, age), n in BY_SEX.T.stack().items()}]), "sex"),
    ],
)
def test_every_layout_gives_the_textbook_test(run, table, by):
    status, out, _ = run(table, "--by", by, "--json", "--strict")
    found = json.loads(out)
    assert (status, found["p_value"], found["first_age"]) == (0, P_VALUE, 2)
    first, second = found["curves"]
    assert found["reference"] == first["group"]
    assert found["differences"][second["group"]]["estimate"] == pytest.approx(0.65961 - 0.46143, abs=1e-5)


def test_the_warning_about_pooled_lakes_names_the_option_that_settles_it(run, tmp_path):
    assert "--by lake" in run(LONG)[1]
    status, out, _ = run(LONG, "--by", "lake", "--robust", "--strict", "--plot", tmp_path / "lakes.svg")
    assert status == 0
    assert "Welch" in out
    assert "Equal Z" in (tmp_path / "lakes.svg").read_text(encoding="utf-8")


def test_a_group_with_no_fish_in_the_years_chosen_is_named_and_fails_strict(run):
    table = pd.concat([TWO_YEARS, LONG.head(8).assign(lake="C", year=2010)])
    status, out, err = run(table, "--by", "lake", "--years", 2020, 2021, "--json", "--strict")
    found = json.loads(out)
    assert (status, found["p_value"], found["curves"][2]["estimates"]) == (1, P_VALUE, None)
    assert "C gives no curve" in err


def test_fish_of_no_group_are_left_out_with_a_warning(run):
    _, out, err = run(pd.concat([FISH, pd.DataFrame({"age": [2, 3]})]), "--by", "lake", "--json")
    assert json.loads(out)["p_value"] == P_VALUE
    assert "has no 'lake', and was left out" in err


def test_each_group_has_its_own_key(run):
    random = np.random.default_rng(1)
    fish = FISH.assign(length=np.round(60 * (1 - 0.75 ** FISH["age"]) * random.lognormal(0, 0.06, len(FISH))))
    fish = fish.sample(frac=1, random_state=1)
    fish["age"] = fish["age"].where(fish.groupby(["lake", "length"]).cumcount() < 8)
    options = ("--robust", "--ages", 2, 8, "--length-class", 1, "--json")
    together = json.loads(run(fish, "--by", "lake", *options)[1])["curves"]
    assert len(together) == 2
    for curve in together:
        (alone,) = json.loads(run(fish, "--column", "fleet=lake", "--where", f"lake={curve['group']}", *options)[1])[
            "curves"
        ]
        assert curve["estimates"]["Z"] == pytest.approx(alone["estimates"]["Z"], rel=0.02)
        assert any("Because an age–length key was used" in note for note in curve["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--by", "pond"], "No column is headed 'pond'"),
        (["--by", "age"], "names the ages"),
        (["--by", "year"], "no years"),
        (["--by", "lake", "--where", "lake=A"], "fewer than two groups"),
        (["--by", "lake", "--method", "chapman-robson"], "cannot be compared"),
        (["--by", "lake", "--column", "fleet=gear"], "each keep groups apart"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused(run, options, message):
    status, _, err = run(LONG, *options)
    assert status == 2
    assert message in err


def test_annual_mortality_stands_beside_the_released_keys(run):
    (curve,) = json.loads(run(LONG.head(8), "--json")[1])["curves"]
    assert list(curve["estimates"]) == ["Z", "S"]
    assert curve["annual_mortality"]["upper"] == pytest.approx(1 - curve["estimates"]["S"]["lower"])
    assert "A lower" in run(TWO_YEARS, "--where", "lake=A")[1]


def test_tags_give_the_exploitation_rate_beside_the_released_keys(run, root):
    trout = pd.read_csv(root / "data" / "lake_trout.csv")
    found = json.loads(run(trout, "--reporting", 0.18, "--json", command="tags")[1])
    assert list(found["estimates"]) == ["M", "F_1960", "F_1961", "F_1962"]
    z = found["estimates"]["M"]["estimate"] + found["estimates"]["F_1961"]["estimate"]
    u = found["estimates"]["F_1961"]["estimate"] / z * (1 - np.exp(-z))
    assert found["exploitation_rate"]["1961"]["estimate"] == pytest.approx(u, rel=1e-5)
