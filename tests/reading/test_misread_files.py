"""Invented files that are easy to misread, each with other spellings of its fault."""

import re
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import safr
from safr._reading.files import Files
from safr._reading.read import read_rates, read_samples

FILES = Path(__file__).with_name("files")
BASE = pd.read_csv(FILES / "base_ages.csv", index_col="year").to_numpy().tolist()
FISH = pd.crosstab(*pd.read_csv(FILES / "fish_agecap.csv")[["year", "agecap"]].T.to_numpy()).to_numpy().tolist()
EFFORT = [1520, 1290, 1710, 1405]


@pytest.fixture
def spelt(write):
    """One of the files, with some of its text replaced."""

    def respelt(name, *changes):
        if not changes:
            return FILES / name
        text = (FILES / name).read_text(encoding="utf-8")
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        return write(text, "other" + Path(name).suffix)

    return respelt


def counts(data):
    assert (list(data.counts.index), list(data.counts)) == ([2011, 2012, 2013, 2014], [1, 2, 3, 4, 5])
    return data.counts.to_numpy().tolist()


@pytest.mark.parametrize(
    "file",
    [
        ["plus_flag_column.csv"],
        ["plus_flag_column.csv", "PlusGr", "plus_group", ",,", ",FALSE,", "+", "TRUE"],
        ["plus_flag_column.csv", "PlusGr", "isPlus", ",,", ",0,", "+", "1"],
        ["plus_flag_column.csv", "PlusGr", "plusgroup", ",,", ",5,", "+", "5"],
        ["plus_flag_column.csv", "PlusGr", "merkki"],
        ["plus_flag_column.csv", "5,+", "+gp,"],
        ["last_heading_gp.csv"],
        ["last_heading_gp.csv", "+gp", "5+gp"],
        ["last_heading_gp.csv", "+gp", "Plus group"],
        ["last_heading_gp.csv", "+gp", "older"],
        ["years_across_prefixed.csv", "\n5,", "\n+gp,"],
    ],
    ids=str,
)
def test_ways_to_mark_the_plus_group(spelt, file):
    data = safr.read(spelt(*file))
    assert (counts(data), data.plus_group) == (BASE, True)


def test_a_column_that_only_gives_the_plus_groups_age_is_no_age_group(write):
    with pytest.raises(safr.DataError, match="'plusgroup' is not an age group"):
        safr.read(write("year,1,2,3,plusgroup\n2001,9,5,2,3\n2002,8,4,1,3"))


@pytest.mark.parametrize(
    "file",
    [
        ["r_write_table_subset.txt"],
        ["r_write_table_subset.txt", '\n"', '\n"row'],
        ["units_row.csv"],
        ["units_row.csv", ",n,n,n,n,n,t,1000 h", "yyyy,no.,no.,no.,no.,no.,10^3 kg,('000)"],
        ["units_row.csv", "t,1000 h", "Mg,100 hooks"],
        ["base_ages.csv", "year,1,2,3,4,5", "year;1;2;3;4;5"],
        ["two_sexes_long.csv"],
        ["two_sexes_long.csv", "females,males", "n_F,n_M"],
        ["two_sexes_wide.csv"],
        ["two_sexes_wide.csv", ",F", ",Female age ", ",M", ",Male age "],
        ["years_across_prefixed.csv"],
        ["years_across_prefixed.csv", "year", "N_"],
        ["merged_fleet.xlsx"],
    ],
    ids=str,
)
def test_files_that_hold_the_base_table(spelt, file):
    data = safr.read(spelt(*file))
    assert (counts(data), data.plus_group) == (BASE, False)


def test_what_stands_beside_the_base_table():
    data = safr.read(FILES / "units_row.csv")
    assert (data.catch.tolist(), data.effort.tolist()) == ([410, 385, 452, 398], EFFORT)
    assert list(safr.read(FILES / "merged_fleet.xlsx").fleets) == ["nets", "trawl"]
    assert "sexes were added" in safr.read(FILES / "two_sexes_wide.csv").summary()


def test_a_note_names_the_columns_that_became_a_fleet_for_each_sex(write):
    data = safr.read(write("age,females,males\n1,50,40\n2,30,28\n3,20,12"), columns={"fleet": "sex"})
    assert list(data.fleets) == ["female", "male"]
    assert "'females', 'males' were rearranged" in " ".join(data.notes)


def test_f_and_m_beside_a_count_are_not_sexes(write):
    data = safr.read(write("year,age,N,F,M\n2001,1,9,0.3,0.2\n2001,2,4,0.5,0.2"))
    assert data.counts.to_numpy().tolist() == [[9, 4]]


@pytest.mark.parametrize(
    "file",
    [
        ["fish_age_mon.csv"],
        ["fish_age_mon.csv", "age.mon", "agemths"],
        ["fish_age_mon.csv", "year,age.mon,tl.cm", "year,age,tl\n,months,cm"],
        ["header_spaces_rows_tabs.txt"],
        ["header_spaces_rows_tabs.txt", "\t", ","],
        ["fish_agecap.csv"],
        ["fish_agecap.csv", "year", ",,year", "\n2", "\n,,2"],
        ["fish_agecap.csv", "agecap", "otoage"],
        ["datras_ca.csv"],
        ["fish_gear_numbers.csv"],
        ["fish_gear_numbers.csv", "loc,mesh", "paikka,pnldep"],
        ["fish_otolith_radius.csv"],
        ["fish_otolith_radius.csv", "tl", "comment"],
        ["fish_inches_grams.csv"],
        ["merged_years_fish.xlsx"],
    ],
    ids=str,
)
def test_files_that_hold_the_list_of_fish(spelt, file):
    assert counts(safr.read(spelt(*file))) == FISH


def test_a_count_under_an_unknown_heading_is_still_doubted_beside_lengths(spelt):
    with pytest.warns(UserWarning, match="Antall"):
        safr.read(spelt("datras_ca.csv", "CANoAtLngt", "Antall"))


def test_row_names_over_one_sample():
    (table,) = read_samples(Files(), FILES / "r_write_table_no_year.txt").tables.values()
    assert table.counts.iloc[0].tolist() == pd.DataFrame(FISH).sum().tolist()


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (["fish_salmon_ages.csv"], "fresh water and at sea"),
        (["base_ages.csv", "1,2,3,4,5", "1.1,1.2,1.3,2.1,2.2"], "fresh water and at sea"),
        (["fish_age_mon.csv", "age.mon", "age_m"], "If they are months"),
        (["units_row.csv", ",n", ",000s"], "raised catch .*000s"),
        (["half_cm_lengths.csv"], "may be lengths"),
        (["base_ages.csv", "1,2,3,4,5", "5,5.5,6,6.5,7"], "may be lengths"),
        (["hidden_rows.xlsx"], "row 2 is hidden"),
        (["effort_on_second_sheet.xlsx"], "--effort .effort_on_second_sheet.xlsx#Effort"),
        (["raised_with_NA.csv"], "age 2 in 2012 is missing.*--raised"),
    ],
    ids=str,
)
def test_these_are_warned_of(spelt, file, message):
    with warnings.catch_warnings(action="ignore"):
        assert re.search(message, " ".join(safr.read(spelt(*file)).warnings))


def test_the_other_sheets_effort_is_used_or_declined():
    book = FILES / "effort_on_second_sheet.xlsx"
    assert safr.read(book, effort=book).effort.tolist() == EFFORT
    assert safr.read(f"{book}#Ages").effort is None


def test_merged_labels_reach_their_rows_and_merged_amounts_do_not(tmp_path):
    book = openpyxl.Workbook()
    rows = [["cod", 2001, 1, 6, 4, 50], [None, None, 2, 3, 2], ["ling", 2001, 1, 9, 9, 70]]
    for row in ["species", "year", "quarter", 1, 2, "catch"], *rows:
        book.active.append(row)
    for column in "ABF":
        book.active.merge_cells(f"{column}2:{column}3")
    book.save(tmp_path / "book.xlsx")
    data = safr.read(tmp_path / "book.xlsx", where={"species": "cod"})
    assert (data.counts.to_numpy().tolist(), data.catch.tolist()) == ([[9, 6]], [50])
    book.active.column_dimensions["E"].hidden = True
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(UserWarning, match="column E is hidden"):
        safr.read(tmp_path / "book.xlsx", where={"species": "cod"})


@pytest.mark.parametrize(
    ("letter", "name"), [("a", "ASAP"), ("b", "NOAA.s VPA"), ("c", "Stock Synthesis"), ("d", "BAM")]
)
def test_another_programs_file_is_named(letter, name):
    with pytest.raises(safr.DataError, match=f"input file of {name}, .* Copy "):
        safr.read(FILES / f"program_{letter}.dat")


@pytest.mark.parametrize(
    ("file", "purpose", "said"),
    [
        (["lowestoft_maturity.dat"], "M", "speaks of maturity"),
        (["lowestoft_maturity.dat"], "stock weight", "speaks of maturity"),
        (["lowestoft_maturity.dat", ", proportion mature at age", ""], "M", "code 6"),
        (["lowestoft_maturity.dat", ", proportion mature at age\n1 6", "\n1 2"], "M", "rise with age"),
        (["lowestoft_stock_weights.dat"], "M", "speaks of stock weight"),
        (["lowestoft_stock_weights.dat"], "maturity", "speaks of stock weight"),
        (["lowestoft_stock_weights.dat", "stock weights at age (kg)\n1 4", "natural mortality\n1 2"], "M", None),
        (["lowestoft_stock_weights.dat"], "weight", None),
        (["lowestoft_maturity.dat"], "maturity", None),
    ],
    ids=str,
)
def test_one_quantity_given_for_another(spelt, file, purpose, said):
    read_rates(spelt(*file), files := Files(), purpose)
    assert [said in warning for warning in files.warnings] == [True] * bool(said)


@pytest.mark.parametrize(("purpose", "heading"), [("M", "M"), ("maturity", "maturity"), ("stock weight", "weight")])
@pytest.mark.parametrize(("cell", "fault"), [("", "is empty"), ("NA", "is empty"), ("unknown", "holds no numbers")])
def test_a_column_without_values_is_not_blamed_on_its_heading(write, purpose, heading, cell, fault):
    path = write(f"age,{heading}\n1,{cell}\n2,{cell}\n3,{cell}\n")
    with pytest.raises(safr.DataError, match=f"column '{heading}' {fault}") as refusal:
        read_rates(path, purpose=purpose)
    assert "Head it" not in str(refusal.value)
