"""Each fish is counted once, and unlike samples are not pooled in silence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import safr

FILES = Path(__file__).parent / "files" / "samples"
ANNULI = pd.read_csv(FILES / "annuli_headed_age.csv")
ONCE = ANNULI[ANNULI["age"] == 1][["id", "lencap", "agecap"]]
BY_LAKE = pd.read_csv(FILES / "fish_numbered_by_lake.csv")
PICKED = pd.read_csv(FILES / "fish_random_and_selected.csv")
LAKES = pd.read_csv(FILES / "two_lakes.csv")
KEYED = pd.read_csv(FILES / "key_sound.csv").query("year == 2019").drop(columns="year").assign(fish_id=range(1, 401))
AGED = KEYED.dropna()
MEASURED = KEYED.drop(columns="age")

BACK_CALCULATED = {
    "the annulus headed age": ANNULI,
    "no identifier": ANNULI.rename(columns={"age": "ann"}).drop(columns="id"),
    "other headings, shuffled": ANNULI.set_axis(["fish", "TL", "age", "rengas", "Li"], axis=1).sample(
        frac=1, random_state=1
    ),
    "no lengths": ANNULI[["agecap", "age"]],
    "a row for the edge": pd.concat([ANNULI, ONCE.assign(age=ONCE["agecap"] + 1)]),
    "from annulus 0": ANNULI.assign(age=ANNULI["age"] - 1),
    "with a year": ANNULI.assign(year=2020),
}


@pytest.mark.parametrize("table", BACK_CALCULATED.values(), ids=BACK_CALCULATED)
def test_a_row_for_each_annulus(curves, table):
    assert curves(table) == ([0.6851], "")


def test_a_number_of_spawnings_is_no_annulus(curves):
    random = np.random.default_rng(0)
    fish = pd.DataFrame({"age": random.geometric(0.5, 5000)})
    table = fish.assign(length=100 * fish["age"], spawnings=random.integers(1, fish["age"] + 1))
    assert "annulus" not in curves(table)[1]
    assert curves(table)[0] == curves(fish)[0]


TWICE = pd.concat([ONCE.assign(reader="AB"), ONCE.assign(reader="CD", agecap=ONCE["agecap"] + ONCE["id"] % 2)])
REPEATED = {
    "an annulus unread": (ANNULI.drop(index=[5, 50]), "--column age=agecap) and where={'age': 1}"),
    "years of growth": (
        ANNULI.assign(year=2020 - ANNULI["agecap"] + ANNULI["age"]),
        "'year' changes",
    ),
    "no age at capture": (ANNULI.drop(columns="agecap"), "294 rows repeat a fish's 'id'"),
    "nothing at capture": (ANNULI[["id", "age", "bclen"]].rename(columns={"id": "nro"}), "repeat a fish's 'nro'"),
    "two readers who differ": (TWICE, "90 rows repeat a fish's 'id'"),
    "an unknown heading": (TWICE.rename(columns={"id": "yksilo"}), "repeat a fish's 'yksilo'"),
    "a heading like a count": (TWICE.rename(columns={"id": "No"}), "repeat a fish's 'No'"),
    "two methods": (TWICE.rename(columns={"reader": "method"}), "repeat a fish's 'id'"),
    "no identifier": (TWICE.drop(columns="id"), "as if each fish had 2 rows"),
    "only the age at capture": (ANNULI[["lencap", "agecap"]], "as if each fish had a row for each annulus"),
    "only the annulus": (ANNULI[["lencap", "age"]], "as if each fish had a row for each annulus"),
}


@pytest.mark.parametrize(("table", "message"), REPEATED.values(), ids=REPEATED)
def test_a_fish_with_several_rows(curves, table, message):
    assert message in curves(table)[1]


IN_BOTH = {
    "one heading": (AGED, MEASURED),
    "two headings": (AGED.rename(columns={"fish_id": "nro"}), MEASURED.rename(columns={"fish_id": "Fish"})[::-1]),
    "names": tuple(fish.assign(fish_id=fish["fish_id"].map("A-{}".format)) for fish in (AGED, MEASURED)),
    "numbered in each haul": tuple(
        fish.assign(haul=fish["fish_id"] // 50, fish_id=fish["fish_id"] % 50) for fish in (AGED, MEASURED)
    ),
    "some in both": (AGED, MEASURED.drop(index=AGED.index[::2])),
    "none in both": (AGED, MEASURED.drop(index=AGED.index)),
    "each file numbered from 1": (
        AGED.assign(fish_id=range(88)),
        MEASURED.drop(index=AGED.index).assign(fish_id=range(312)),
    ),
}


@pytest.mark.parametrize(("aged", "measured"), IN_BOTH.values(), ids=IN_BOTH)
def test_a_fish_in_both_files_counts_once(curves, aged, measured):
    assert curves(aged, lengths=measured) == ([0.4954], "")


@pytest.mark.parametrize(
    "measured", [MEASURED[["length"]], (MEASURED["length"] // 25 * 25).value_counts().reset_index()]
)
def test_the_aged_fish_among_the_measured_with_no_identifier(curves, measured):
    assert "seems to include the aged fish" in curves(AGED, lengths=measured)[1]


NUMBERED = {
    "by site": BY_LAKE.rename(columns={"lake": "site"}),
    "by net": BY_LAKE.rename(columns={"lake": "verkko", "fish": "No"}).assign(verkko=BY_LAKE["lake"].factorize()[0]),
    "no lengths": BY_LAKE.rename(columns={"lake": "site"}).drop(columns="length"),
    "with gaps": BY_LAKE.drop(columns="lake").assign(fish=np.arange(140) * 37 % 401),
}


@pytest.mark.parametrize("table", NUMBERED.values(), ids=NUMBERED)
def test_the_fishs_numbers_are_not_counts(curves, table):
    found, warnings = curves(table, "--ages", "2", "8")
    assert (found, warnings) == ([0.6757], "")


def test_tags_that_may_be_counts(curves):
    tagged = BY_LAKE.drop(columns="lake").assign(fish=np.arange(140) * 3701 % 40009)
    assert "no two rows have the same value" in curves(tagged)[1]


def test_a_tally_keeps_its_counts(curves):
    tally = BY_LAKE.assign(length=BY_LAKE["length"] // 10).value_counts(["lake", "length", "age"]).reset_index()
    assert curves(tally.rename(columns={"lake": "site", "count": "fish"}), "--ages", "2", "8") == ([0.6757], "")


def test_lakes_are_pooled_only_when_asked(curves):
    assert "--column fleet=lake" in curves(LAKES)[1]
    assert curves(LAKES, "--column", "fleet=lake") == ([0.8998, 0.4658], "")
    assert curves(LAKES, "--column", "ignore=lake") == ([0.6079], "")
    assert curves(LAKES.rename(columns={"lake": "area"})) == ([0.6079], "")
    assert not curves(LAKES.assign(year=np.where(LAKES["lake"] == "North", 2019, 2020)))[1]


WATERS = {
    "ages across": LAKES.pivot_table("number", "lake", "age").reset_index(),
    "rivers by number": LAKES.assign(lake=LAKES["lake"].factorize()[0]).rename(columns={"lake": "River_ID"}),
    "named in the cells": LAKES.assign(lake=LAKES["lake"] + " Lake").rename(columns={"lake": "location"}),
    "a list of fish": BY_LAKE,
    "codes in a list": BY_LAKE.assign(lake=BY_LAKE["lake"].factorize()[0]).rename(columns={"lake": "stream code"}),
}


@pytest.mark.parametrize("table", WATERS.values(), ids=WATERS)
def test_lakes_and_rivers(curves, table):
    assert "usually hold separate stocks" in curves(table)[1]


def test_fish_picked_for_ageing_from_a_random_sample_are_no_second_sample(curves):
    assert curves(KEYED.assign(sample_type=np.where(KEYED["age"].isna(), "random", "stratified"))) == ([0.4954], "")


def test_fish_taken_at_random_beside_others(curves):
    assert "--where sample_type=random" in curves(PICKED)[1]
    assert curves(PICKED, "--where", "sample_type=random") == ([0.4559], "")


@pytest.mark.parametrize(
    ("heading", "kinds"),
    [
        ("Type", ["R", "S"]),
        ("sampling method", ["net", "angler"]),
        ("collection_code", [1, 2]),
        ("selected", [0, 1]),
        ("otos", ["a", "b"]),
        ("sample", ["survey", "trophy"]),
        ("selection type", [None, "large"]),
    ],
)
def test_kinds_of_sample_whose_ages_differ(curves, heading, kinds):
    table = PICKED.drop(columns="sample_type")
    kind = np.array(kinds, dtype=object)
    assert "ages differ" in curves(table.assign(**{heading: kind[(PICKED["sample_type"] != "random") * 1]}))[1]
    assert not curves(table.assign(**{heading: kind[table.index % 2]}))[1]


@pytest.mark.parametrize(
    ("heading", "kinds"), [("maturity code", [1, 2]), ("sex", ["male", "female"]), ("kön", "MF"), ("mature", "YN")]
)
def test_fish_may_differ_in_what_comes_with_age(curves, heading, kinds):
    table = PICKED.drop(columns="sample_type")
    assert not curves(table.assign(**{heading: np.where(table["age"] > 3, *kinds)}))[1]


@pytest.mark.parametrize("heading", ["catch", "Anzahl", "total", "number"])
@pytest.mark.parametrize("unit", [1, 0.37])
def test_a_row_of_a_table_is_repeated(curves, heading, unit):
    table = pd.read_csv(FILES / "row_repeated.csv")
    found, refusal = curves(table[["age"]].assign(**{heading: table["catch"] * unit}))
    assert not found
    assert "row 5: age 3 is repeated" in refusal
    assert curves(table.drop_duplicates()) == ([0.6133], "")


@pytest.mark.parametrize("headings", [["catch.n", "catch.wt"], ["Landings (numbers)", "Landings mean weight"]])
def test_the_mean_weight_beside_the_catch_in_numbers(headings):
    table = pd.read_csv(FILES / "caught_with_mean_weights.csv")
    data = safr.read(table.set_axis(["year", "age", *headings], axis=1), raised=True, plus_group=True)
    assert data.counts.to_numpy().ravel().tolist() == table["catch.n"].tolist()
    assert data.weight_at_age.to_numpy().ravel().tolist() == table["catch.wt"].tolist()
