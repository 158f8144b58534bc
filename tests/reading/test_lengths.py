"""Lengths beside the ages or in a second file, and the keys that come of them."""

import json

import numpy as np
import pandas as pd
import pytest

import safr
from safr._cli import inputs, main
from safr._cli.arguments import parser

# Each class's fish measured, and the ten of them that were aged at ages 1, 2 and 3.
CLASSES = {10: (200, [10, 0, 0]), 20: (400, [6, 4, 0]), 30: (150, [1, 7, 2]), 40: (50, [0, 4, 6]), 50: (20, [0, 1, 9])}
BY_HAND = [200 + 240 + 15, 160 + 105 + 20 + 2, 30 + 30 + 18]
YEARS = (2001, 2002)
FISH = pd.DataFrame(
    [
        (year, edge + at % 10, age)
        for year in YEARS
        for edge, (measured, aged) in CLASSES.items()
        for at, age in enumerate([*np.repeat([1, 2, 3], aged), *[None] * (measured - 10)])
    ],
    columns=["year", "length", "age"],
).astype("Int64")
AGED, UNAGED = FISH.dropna(), FISH[FISH["age"].isna()][["year", "length"]]
IN_CLASSES = FISH.assign(length=FISH["length"] // 10 * 10)
TALLY = IN_CLASSES[FISH["age"].isna()].groupby(["year", "length"]).size().rename("n").reset_index()
MATRIX = pd.crosstab([IN_CLASSES["year"], IN_CLASSES["length"]], IN_CLASSES["age"]).reset_index()


@pytest.fixture
def csv(write):
    return lambda table, name="ages.csv", **how: write(table.to_csv(index=False, **how), name)


def assert_keyed(data):
    np.testing.assert_allclose(data.counts, [BY_HAND] * len(data.counts))
    assert "were not used" not in data.summary()


BESIDE = {
    "fish": FISH,
    "other headings": FISH.rename(columns={"length": "TL (cm)"}).assign(otolith_length=3.5, fl=np.nan),
    "a code for no age": FISH.fillna(-9),
    "counts": IN_CLASSES.groupby(["year", "length", "age"], dropna=False).size().rename("n").reset_index(),
    "classes written out": FISH.assign(length=IN_CLASSES["length"].map(lambda edge: f"{edge}-{edge + 9}")),
    "a matrix with the unaged": MATRIX.assign(unaged=TALLY["n"]),
    "a matrix with the measured": MATRIX.assign(measured=TALLY["n"] + 10),
}


@pytest.mark.parametrize("table", BESIDE.values(), ids=BESIDE)
def test_a_key_is_applied_where_the_share_aged_depends_on_length(csv, table):
    data = safr.read(csv(table))
    assert_keyed(data)
    assert "Of 1,640 fish measured, 100 were aged" in data.summary()


APART = {
    "fish": UNAGED,
    "numbered fish": UNAGED.assign(No=range(1, len(UNAGED) + 1)),
    "fish with their unit": UNAGED.assign(unit="cm"),
    "frequencies": TALLY,
    "midpoints": TALLY.assign(length=TALLY["length"] + 5),
    "R's classes": TALLY.assign(length=TALLY["length"].map(lambda edge: f"[{edge},{edge + 10})")),
    "sexes": TALLY.assign(females=TALLY["n"] - 3, males=3).drop(columns="n"),
    "years across": TALLY.pivot_table("n", "length", "year").reset_index(),
    "lengths across": TALLY.pivot_table("n", "year", "length").reset_index(),
}


@pytest.mark.parametrize("table", APART.values(), ids=APART)
@pytest.mark.parametrize("aged", [AGED, MATRIX], ids=["fish", "matrix"])
def test_the_aged_fish_are_added_to_those_of_a_second_file(csv, aged, table):
    data = safr.read(csv(aged), lengths=csv(table, "measured.csv"), length_class=10)
    assert_keyed(data)
    assert "its 1,540 fish were taken to have no age, and the 100 of ages.csv were added" in data.summary()


def test_fish_tallied_in_classes_are_not_keyed_in_finer_ones(csv):
    assert_keyed(safr.read(csv(AGED), lengths=TALLY, length_class=2))


def test_one_sample_with_one_column_of_decimal_commas(csv, write):
    aged, unaged = (fish[fish["year"] == 2001].drop(columns="year") for fish in (AGED, UNAGED))
    lengths = write(
        "Lengths\nLake trout\nlength\n" + "".join(f"{length},5\n" for length in unaged["length"]), "measured.csv"
    )
    assert_keyed(safr.read(csv(aged), lengths=lengths, length_class=10))


def test_both_kinds_of_fish_in_one_workbook(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "fish.xlsx") as writer:
        AGED.to_excel(writer, sheet_name="Otoliths", index=False)
        TALLY.to_excel(writer, sheet_name="Measured", index=False)
    assert_keyed(safr.read(book, lengths=book))


def test_each_fleet_has_its_own_key(csv):
    lines = FISH.assign(fleet="lines", age=FISH["age"].clip(upper=2))
    both = pd.concat([FISH.assign(fleet="nets"), lines])
    unaged = both[both["age"].isna()].drop(columns="age")
    fleets = safr.read(csv(both.dropna()), lengths=unaged.assign(fleet=unaged["fleet"].str.upper())).fleets
    assert_keyed(fleets["nets"])
    np.testing.assert_allclose(fleets["lines"].counts.loc[2001], [BY_HAND[0], sum(BY_HAND[1:]), 0])


@pytest.mark.parametrize("options", [{"key": False}, {"columns": {"length": None}}])
def test_the_key_can_be_declined(csv, options):
    data = safr.read(csv(FISH), **options)
    assert data.counts.loc[2001].tolist() == [17, 16, 17]
    assert "1,540 with no age were not used" in data.summary()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (AGED, "looks stratified.*--lengths"),
        (FISH.rename(columns={"length": "pituus"}), "--column length=pituus"),
        (FISH.astype(object).replace({"length": {19: "broken"}}), "row 11, column 'length': 'broken' is not a length"),
    ],
)
def test_fish_are_not_lost_in_silence(csv, table, message):
    with pytest.warns(UserWarning, match=message):
        safr.read(csv(table), columns={"count": None})


@pytest.mark.parametrize(
    ("aged", "options", "message"),
    [
        (AGED, {"lengths": UNAGED.assign(length=UNAGED["length"] * 10)}, "different units"),
        (AGED, {"lengths": UNAGED[["length"]]}, "has no years, and the other file has several"),
        (AGED.assign(fleet=["a", "b"] * 50), {"lengths": UNAGED}, "has no fleets, but ages.csv has a, b"),
        (AGED, {"lengths": pd.DataFrame({"year": 2001, "length": range(10, 60)})}, "no column of frequencies"),
        (UNAGED[["length"]], {}, "has lengths and no ages"),
        (AGED, {"lengths": FISH}, "has ages too"),
        (AGED, {"lengths": TALLY.rename(columns={"n": "kpl"})}, "--column count=kpl"),
        (AGED, {"lengths": UNAGED.rename(columns={"length": "pituus"})}, "--column length=HEADING"),
        (AGED[["year", "age"]], {"lengths": UNAGED}, "needs the aged fish's lengths"),
        (FISH, {"key": True, "aged": 50}, "Leave out aged="),
        (FISH, {"length_class": 0}, "length class is 0"),
    ],
)
def test_a_key_that_cannot_be_made_is_refused(csv, aged, options, message):
    with pytest.raises(safr.DataError, match=message):
        safr.read(csv(aged), **options)


def test_check_prints_each_key_and_a_report_records_the_lengths(csv, capsys):
    words = [str(csv(AGED)), "--lengths", str(csv(TALLY, "measured.csv"))]
    assert main(["check", *words, "--strict"]) == 0
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert printed.count(["30", "150", "10", "0.1", "0.7", "0.2"]) == len(YEARS)
    options, record = inputs.provenance(parser().parse_args(["report", *words, "--no-key"]))
    assert ("lengths: measured.csv" in record, options["key"]) == (True, False)


PUBLISHED = {
    "CreekChub.csv": (10, "1 4", 1.2851),
    "SpotVA2.csv": (1, "1 4", 1.0436),
    "SnapperHG1.csv --where survey=KAH8810": (1, "3 20", 0.3415),
    "SnapperHG1.csv --where survey=KAH0012": (1, "2 20", 0.2275),
    "WR79.csv": (5, "4 11", 0.5135),
    "box5_1_Aged.txt --lengths box5_1_Length.txt": (20, "4 10", 0.2972),
}


@pytest.mark.parametrize(("files", "case"), PUBLISHED.items(), ids=PUBLISHED)
def test_published_samples_give_the_mortality_of_their_keys(external, monkeypatch, capsys, files, case):
    width, ages, expected = case
    monkeypatch.chdir(external / "keys")

    def mortality(more=""):
        assert main(f"catch-curve {files} --ages {ages} --json {more}".split()) == 0
        return json.loads(capsys.readouterr().out)["curves"][0]["estimates"]["Z"]["estimate"]

    assert mortality(f"--length-class {width}") == pytest.approx(expected, abs=0.005)
    assert mortality() == pytest.approx(expected, rel=0.1)


def test_the_creek_chubs_published_numbers(external):
    numbers = safr.read(external / "keys" / "CreekChub.csv", length_class=10).counts.iloc[0]
    np.testing.assert_allclose(numbers, [20.9, 141.1, 43, 8, 5], atol=0.05)


def test_one_samples_table_of_lengths_by_ages_needs_no_year_and_may_skip_an_age(csv, capsys):
    key, tally = (table[table["year"] == 2001].drop(columns="year") for table in (MATRIX, TALLY))
    key[4], key[7] = 0, 0
    assert main(["check", str(csv(key)), "--lengths", str(csv(tally, "lengths.csv"))]) == 0
    assert " ".join(["fish", *map(str, BY_HAND), "0 0 0 0"]) in " ".join(capsys.readouterr().out.split())
