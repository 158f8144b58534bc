"""Each year's key has its own column of lengths, unit and class width, or a warning says why it cannot."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import safr

FISH = pd.read_csv(Path(__file__).parent / "files" / "samples" / "key_sound.csv")
Z = [0.4954, 0.4474]
FIRST = FISH["year"] == 2019
AGED = FISH["age"].notna()
LENGTH = FISH["length"]
THIRD = FISH.index % 3 == 0
IN_CM = FISH.assign(length=LENGTH.mask(FIRST, LENGTH / 10))


def split(rows, one="total_length", other="fork_length", divisor=1):
    """The lengths of some rows under one heading, and the rest under another."""
    return FISH.drop(columns="length").assign(**{one: LENGTH.where(rows) / divisor, other: LENGTH.mask(rows)})


SOUND = {
    "one column": FISH,
    "another kind of length": split(FIRST),
    "a code for no length": split(FIRST, "TL", "FL").fillna({"TL": 0, "FL": -9}),
    "shuffled, in other languages": split(FIRST, "longueur", "talla").sample(frac=1, random_state=1),
    "fleets for years": split(FIRST).rename(columns={"year": "fleet"}),
    "a column for each unit": split(FIRST, "length_cm", "length_mm", 10),
    "a second length of some fish": FISH.assign(sl=(0.8 * LENGTH).where(THIRD)),
    "a column of kinds": FISH.assign(length_type=np.where(FIRST, "fork", "total")),
    "centimetres": IN_CM,
    "metres": FISH.assign(length=LENGTH.mask(FIRST, LENGTH / 1000)),
    "a column of units": IN_CM.assign(unit=np.where(FIRST, "cm", "mm")),
    "two units in a year": FISH.assign(length=LENGTH.mask(THIRD, LENGTH / 10), Einheit=np.where(THIRD, "cm", "mm")),
    "units in the cells": FISH.assign(
        length=np.where(THIRD, (LENGTH / 10).map("{} cm".format), LENGTH.map("{} mm".format))
    ),
    "counts": split(FIRST).value_counts(dropna=False).rename("n").reset_index(),
    "the year's number aged": FISH.assign(n_aged=np.where(FIRST, 88, 89)),
}


@pytest.mark.parametrize("table", SOUND.values(), ids=SOUND)
def test_each_year_has_its_own_lengths(curves, table):
    found, warnings = curves(table)
    assert (sorted(found, reverse=True), warnings) == (Z, "")


def test_a_year_in_inches(curves):
    found, warnings = curves(FISH.assign(length=LENGTH.mask(FIRST, (LENGTH / 25.4).round(2))))
    assert found == pytest.approx(Z, abs=0.005)
    assert not warnings


@pytest.mark.parametrize("table", [split(FIRST), IN_CM], ids=["columns", "units"])
def test_two_files_may_change_together(curves, table):
    assert curves(table[AGED], lengths=table[~AGED].drop(columns="age")) == (Z, "")


def aged_by_class(year, width, quota):
    random = np.random.default_rng(year)
    ages = random.geometric(0.4, 1500)
    lengths = (600 * (1 - np.exp(-0.25 * ages)) * random.normal(1, 0.08, len(ages))).round()
    fish = pd.DataFrame({"year": year, "length": lengths, "age": ages})
    return fish.assign(age=fish["age"].where(fish.groupby(lengths // width).cumcount() < quota))


def test_the_width_of_the_classes_may_change_between_years():
    years = [aged_by_class(2019, 10, 5), aged_by_class(2020, 25, 10), aged_by_class(2021, 25, 10)]
    data = safr.read(pd.concat(years, ignore_index=True))
    assert [key.width for key in data.keys.values()] == [10, 25, 25]
    assert "length classes of 10 (2019) and of 25 (2020, 2021)" in data.summary()


def test_a_second_file_may_be_tallied_in_one_year_only(curves):
    tallied = FISH.assign(length=LENGTH.mask(FIRST, LENGTH // 25 * 25))[~AGED].drop(columns="age")
    assert curves(FISH[AGED], "--length-class", "5", lengths=tallied)[0][0] == Z[0]


DOUBTFUL = {
    "only in 'length_lab'": split(AGED, "length_lab", "length_field"),
    "of 2019 have a length only in 'total_length'": split(FIRST & THIRD),
    "--column length=pituus": split(FIRST, "pituus", "length"),
    "2019 have neither an age nor a length": FISH.assign(length=LENGTH.mask(FIRST)),
    "No aged fish of 2019, 2020 has a length": FISH.assign(length=LENGTH.mask(AGED)),
    "No fish of 2019 has both": FISH.assign(length=LENGTH.mask(AGED & FIRST)),
    "2019 seem to be in two units": FISH.assign(length=LENGTH.mask(FIRST & THIRD, LENGTH / 10)),
    "2020 seem to be in two units": FISH.assign(length=LENGTH.mask(~FIRST & THIRD, LENGTH / 2.54)),
    "several kinds of length: FL, TL": FISH.assign(length_type=np.where(THIRD, "FL", "TL")),
    "looks stratified": IN_CM[AGED],
}


@pytest.mark.parametrize(("message", "table"), DOUBTFUL.items(), ids=DOUBTFUL)
def test_a_year_that_loses_its_key_is_named(curves, message, table):
    assert message in curves(table)[1]


def test_one_width_cannot_be_asked_for_two_units(curves):
    assert "times as long in 2020 as in 2019" in curves(IN_CM, "--length-class", "10")[1]


def test_one_year_of_the_second_file_differs(curves):
    assert "of 2019 seem to be in another unit" in curves(FISH[AGED], lengths=IN_CM[~AGED].drop(columns="age"))[1]
    fork_lengths = FISH[~AGED].drop(columns="age").rename(columns={"length": "fork_length"})
    assert "has 'total_length'. Convert one" in curves(split(FIRST)[AGED], lengths=fork_lengths)[1]
