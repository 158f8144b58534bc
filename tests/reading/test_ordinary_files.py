"""Invented files in the shapes of public ones. Each is read rightly, warned of, or asked about."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import safr

FILES = Path(__file__).with_name("files")
BASE = pd.read_csv(FILES / "base_ages.csv", index_col="year").to_numpy()
CATCH, EFFORT = [410, 385, 452, 398], [1520, 1290, 1710, 1405]


def read(name, **options):
    return safr.read(FILES / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("long_unknown_count_heading_two_quarters.csv", {}, "added .* over 'quarter'"),
        ("long_flr_data_column_two_slots.csv", {"columns": {"ignore": "slot"}}, "added .* over 'slot'"),
        ("long_flr_data_column_two_slots.csv", {"columns": {"fleet": "slot"}}, "Fleets: discards.n, landings.n"),
        ("long_year_class.csv", {}, "year of birth"),
        ("lowestoft_two_title_lines.dat", {}, "1,239 fish.$"),
        ("lowestoft_tuning.dat", {}, "with effort.$"),
        ("formulas_giving_blanks.xlsx", {}, "1,239 fish.$"),
        ("semicolons_in_notes.csv", {}, "'notes' was not used"),
        ("wide_sample_size_columns.csv", {}, "scaled to 'num_fish'"),
        ("wide_r_mangled_plus.csv", {}, r"ages 1 to 5\+"),
        ("two_digit_years.csv", {}, "years 1998 to 2001"),
    ],
)
def test_files_that_hold_the_base_table(name, options, said):
    data = read(name, **options)
    np.testing.assert_allclose(data.counts, BASE, atol=0.05)
    assert re.search(said, data.summary())


@pytest.mark.parametrize("name", ["wide_quarters.csv", "wide_area_first.csv"])
def test_the_parts_of_a_year_are_added(name):
    data = read(name)
    np.testing.assert_array_equal(
        data.counts, pd.read_csv(FILES / name).rename(columns=str.lower).groupby("year").sum().iloc[:, 1:]
    )
    assert "each of rows 2 to 9 was added" in data.summary()


@pytest.mark.parametrize(
    ("name", "options", "fish"),
    [
        ("fish_ids_with_hash.csv", {}, 123),
        ("fish_agerings_heading.csv", {}, 117),
        ("fish_catch_method_column.csv", {}, 117),
        ("fish_date_no_year.csv", {}, 117),
        ("fish_age_in_months.csv", {}, 117),
        ("fish_decimal_ages.csv", {}, 117),
        ("fish_age_code_99.csv", {"missing": [-9, 99]}, 117),
        ("fish_two_species.csv", {"where": {"Species": "PERCH"}}, 117),
    ],
)
def test_lists_of_fish(name, options, fish):
    counts = read(name, **options).counts
    assert (counts.sum().sum(), list(counts.index), list(counts)) == (fish, [2011, 2012, 2013, 2014], [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("name", "options"), [("lowestoft_NA_year.dat", {}), ("asap_missing_999.csv", {"missing": -999})]
)
def test_a_year_marked_missing_is_unsampled(name, options):
    np.testing.assert_array_equal(read(name, **options).counts, np.where([[0], [1], [0], [0]], np.nan, BASE))


@pytest.mark.parametrize(
    ("name", "roles", "options"),
    [
        ("lowestoft_catch_with_years.dat", ["catch"], {}),
        ("catch_total_beside_other_column.csv", ["catch"], {}),
        ("flr_effort_age_all.csv", ["effort"], {}),
        ("lowestoft_tuning.dat", ["effort"], {}),
        ("catch_effort_one_file.csv", ["catch", "effort"], {}),
        ("catch_effort_three_columns.csv", ["catch", "effort"], {"columns": {"catch": "Total"}}),
    ],
)
def test_files_of_catch_and_effort(name, roles, options):
    data = read("base_ages.csv", **dict.fromkeys(roles, FILES / name), **options)
    assert [getattr(data, role).tolist() for role in roles] == [{"catch": CATCH, "effort": EFFORT}[r] for r in roles]


def test_a_column_used_for_one_purpose_is_not_called_unused():
    both = FILES / "catch_effort_one_file.csv"
    assert read("base_ages.csv", catch=both, effort=both).notes == ()


def test_weights_under_an_unusual_heading():
    data = read("base_ages.csv", weight_at_age=FILES / "weights_unknown_heading.csv")
    assert data.weight_at_age.loc[2011].tolist() == [0.05, 0.12, 0.21, 0.30, 0.38]


@pytest.mark.parametrize("encoding", [None, "cp1251"])
def test_cyrillic_names(encoding):
    data = read("fleet_names_cp1251.csv", encoding=encoding)
    assert (list(data.fleets), bool(data.notes)) == (["сеть", "трал"], encoding is None)


@pytest.mark.parametrize(
    ("name", "options", "message", "settled_by"),
    [
        ("proportions_as_counts.csv", {}, "sum to 1.*--aged", {"aged": 300}),
        ("long_catch_in_tonnes_as_counts.csv", {}, "is in tonnes", {"columns": {"count": "catch (t)"}}),
        ("fish_age_code_99.csv", {}, "looks like a code.*--missing 99", {"missing": 99}),
        ("fish_two_species.csv", {}, "--where species=perch", {"columns": {"ignore": ["species"]}}),
    ],
)
def test_a_doubt_is_a_warning_that_the_user_can_settle(name, options, message, settled_by):
    with pytest.warns(UserWarning, match=message):
        data = read(name, **options)
    assert len(data.warnings) == 1
    assert data.warnings[0] in data.notes
    assert not read(name, **options, **settled_by).warnings


def test_a_plus_group_that_moves_is_settled_by_pooling():
    with pytest.warns(UserWarning, match="2011, 2012 .*--pool 4"):
        data = read("plus_group_changes_over_years.csv", plus_group=True)
    assert data.pool(5).warnings
    assert not data.pool(4).warnings
    assert "--pool" not in data.pool(4).summary()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unclosed_quote.csv", "row 3: a quote"),
        ("long_flr_data_column_two_slots.csv", "--where slot=landings.n.*'slot', 'age', 'year', 'data'"),
        ("lengths_read_as_ages.csv", "these are lengths"),
        ("stacked_tables.xlsx", "'landings', to row 6, and 'discards', from row 8"),
        ("asap_missing_999.csv", "--missing -999"),
        ("ss3_age_comps.txt", "^(?!.*comma).*safr reads a header such as"),
    ],
)
def test_a_refusal_names_the_cause_and_the_way_out(name, message):
    with pytest.raises(safr.DataError, match=message):
        read(name)


def test_a_file_with_no_years_is_one_sample_unless_it_has_effort():
    assert list(read("one_sample_no_year.csv").counts.index) == [0]
    with pytest.raises(safr.DataError, match=r"no column of years.*safr catch-curve"):
        read("one_sample_no_year.csv", effort=FILES / "base_effort.csv")


def test_three_columns_for_two_roles_are_a_question():
    both = FILES / "catch_effort_three_columns.csv"
    with pytest.raises(safr.DataError, match=r"'Total', 'seine'.*--column catch="):
        read("base_ages.csv", catch=both, effort=both)
