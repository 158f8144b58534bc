"""Other files of the same kinds: nothing is lost or guessed in silence, and the user can always say."""

import contextlib
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.styles import Font
from openpyxl.worksheet.formula import ArrayFormula

import safr
from safr._findings import Finding, kind_of
from safr._reading.formats import text as delimited
from safr._reading.options import spelling
from safr._reading.parse_log import ParseLog

COUNTS = [[6, 4, 2], [8, 2, 4]]
CELLS = [(year, age, COUNTS[year - 2001][age - 1]) for year in (2001, 2002) for age in (1, 2, 3)]
WIDE = "year,1,2,3\n2001,6,4,2\n2002,8,2,4\n"


def cells(header, *rows):
    """A row of each pattern for each year and age. ``h`` is half the count, and ``b`` the year of birth."""
    lines = (row.format(y=y, a=a, n=n, h=n // 2, b=y - a) for y, a, n in CELLS for row in rows)
    return "\n".join([header, *lines])


def fish(header, row):
    """A row for each fish. ``i`` is its number, ``k`` a small number that varies, and ``m`` its age in months."""
    each = [(y, a) for y, a, n in CELLS for _ in range(n)]
    lines = (row.format(y=y, a=a, i=i, k=20 + i % 3, m=12 * a + i % 12, b=y - a) for i, (y, a) in enumerate(each, 1))
    return "\n".join([header, *lines])


READ = {
    "a note over two lines": ('year,1,2,3,notes\n2001,6,4,2,"calm,\nwarm, dry"\n2002,8,2,4,ok', {}),
    "an inch mark": ('year,1,2,3,notes\n2001,6,4,2,4" mesh\n2002,8,2,4,5" mesh', {}),
    "a comment with a quote": ('# the "new, net\n' + WIDE + "# revised in 2003", {}),
    "a header in a comment": ("# " + WIDE, {}),
    "ranges mangled by R": (WIDE.replace("1,2,3", "X1.2,X2.3,X3.4"), {}),
    "row numbers from R": ('"year" "1" "2" "3"\n"1" 2001 6 4 2\n"2" 2002 8 2 4', {}),
    "years under a spanning heading": ("Age,Year,,\n,2000,2001,2002\n1,,6,8\n2,,4,2\n3,,2,4", {}),
    "spaces and decimal commas": ("year 1 2 3\n2001 6,0 4,0 2,0\n2002 8,0 2,0 4,0", {}),
    "an unknown word for the year": (WIDE.replace("year", "vuosi"), {}),
    "a year's total beside its quarters": (
        cells("year,quarter,age,n", "{y},1,{a},{h}", "{y},2,{a},{h}", "{y},all,{a},{n}"),
        {},
    ),
    "sexes": (cells("year,sex,age,number", "{y},F,{a},{h}", "{y},M,{a},{h}"), {}),
    "an age-length key": (cells("Year,LngtClass,Age,CANoAtLngt", "{y},20,{a},{h}", "{y},21,{a},{h}"), {}),
    "counts by month of age": (cells("year,age (months),n", "{y},{a}4,{n}").replace(",34,", ",40,"), {}),
    "a catch by area": (cells("year,area,age,catch", "{y},N,{a},{h}", "{y},S,{a},{h}"), {}),
    "cohorts": (cells("cohort,age,n", "{b},{a},{n}"), {}),
    "two kinds chosen": (
        cells("kind,year,age,n", "a,{y},{a},{h}", "b,{y},{a},{h}", "c,{y},{a},7"),
        {"where": {"kind": ["a", "b"]}, "columns": {"ignore": "kind"}},
    ),
    "a number chosen": (cells("iter,year,age,data", "1.0,{y},{a},{n}", "2.0,{y},{a},7"), {"where": {"iter": 1}}),
    "one stock, years across": ("stock,age,2001,2002\na,1,6,8\na,2,4,2\na,3,2,4\nb,1,9,9", {"where": {"stock": "a"}}),
    "every heading named": (cells("v,i,k,z", "{y},{a},{n},{h}"), {"columns": {"year": "v", "age": "i", "count": "k"}}),
    "tags that all have a #": (fish("tag,year,age", "#{i},{y},{a}"), {}),
    "day, month and year": (fish("Capture date;Age", "13/06/{y};{a}"), {}),
    "dates under an unknown heading": (fish("when,age", "13 Jun {y},{a}"), {}),
    "a year of capture": (fish("FishID,TL,capture_year,oto_age", "{i},{k},{y},{a}"), {}),
    "months in the heading's words": (fish("year,age_months", "{y},{m}"), {}),
    "fish by year class": (fish("yearclass,age", "{b},{a}"), {}),
    "dates as counts of days": (fish("date,age", "{y},{a}").replace("2001,", "37050,").replace("2002,", "37400,"), {}),
    "an effort for each fish": (fish("year,age,soak hours,effort", "{y},{a},{k},{k}"), {}),
    "a firm heading beside a weak one": (cells("year,age,data,number", "{y},{a},7,{n}"), {}),
    "padding with zero bytes": (WIDE.replace("year", "year\0"), {}),
    "a column of units": (fish("year,age,unit", "{y},{a},years"), {}),
    "an agreed age beside its readings": (fish("year,age1,age2,age", "{y},{a},{a},{a}"), {}),
    "a long table on its side": ("year,2001,2001,2001,2002,2002,2002\nage,1,2,3,1,2,3\nn,6,4,2,8,2,4", {}),
    "a corner that names the values": (WIDE.replace("year", "numbers"), {}),
    "two readers": (fish("year,age1,age2", "{y},{a},9"), {"columns": {"age": "age1"}}),
    "fish numbered from 101": (fish("No,year,length,age", "1{i:02},{y},{i},{a}"), {}),
    "a code that counts nothing": (fish("year,age,x", "{y},{a},{k}"), {"columns": {"count": None}}),
    "a fish with no year": (fish("year,age", "{y},{a}") + "\nNA,2", {"missing": "NA"}),
    "Lowestoft with no codes": ("Dab\nAny words\n2001 2002\n1 3\n1\n6 4 2\n8 2 4", {}),
    "Lowestoft with blank titles": ("\n\n2001 2002\n1 3\n1\n6 4 2\n8 2 4", {}),
    "Lowestoft with its years": ('"Dab\n1 2\n2001 2002\n1 3\n1\n2001 6 4 2\n2002 8 2 4', {}),
    "Lowestoft from a spreadsheet": ("Dab,,\n1,2,\n2001,2002,\n1,3,\n1,,\n6,4,2\n8,2,4", {}),
    "Lowestoft with an exponent": ("Dab\n1 2\n2000 2002\n1 3\n1\n-1.0E+00 -1 -1.00\n6 4 2\n8 2 4", {}),
}


@pytest.mark.parametrize(("content", "options"), READ.values(), ids=READ)
def test_these_are_read_with_no_warning(write, content, options):
    counts = safr.read(write(content), **options).counts.dropna()
    assert (counts.to_numpy().tolist(), list(counts.index), list(counts)) == (COUNTS, [2001, 2002], [1, 2, 3])


WARNED = {
    "row 4 holds data, but starts with #": WIDE + "#2003,1,2,3",
    "row 3 holds data, but starts with #": "fleet,year,1,2\nnet,2001,6,4\n#net,2002,8,2",
    "'Antall' was taken for the number": cells("year,age,Antall,catch", "{y},{a},{n},50"),
    "'stk' was taken for the number": cells("year,quarter,age,stk", "{y},1,{a},{h}", "{y},2,{a},{h}"),
    "counted as fish, but 'x' holds numbers": fish("year,age,x", "{y},{a},{k}"),
    "look like the cells of a table": cells("year,quarter,age,weight", "{y},1,{a},{h}", "{y},2,{a},{n}"),
    "'Count of FishID' was taken": cells("year,sex,age,Count of FishID", "{y},F,{a},{h}", "{y},M,{a},{h}"),
    "rows sum to 100": "year,1,2\n2001,60.5,39.5\n2002,70,30",
    "rows of 2002 sum to 1": "year,1,2\n2001,60,30\n2002,0.7,0.3",
    "age 45 is far beyond": fish("year,age", "{y},{a}") + "\n2002,45",
    "may be lengths": WIDE.replace("1,2,3", "20,21,22"),
    "'1' only repeats the years": "year,1,2\n2001,2001,5\n2002,2002,6\n2003,2003,4",
    "'effort .kg.' is in kilograms": "year,1,2,effort (kg)\n2001,6,4,2\n2002,8,2,4",
    "raised catch .*thousands": cells("year,age,number (thousands)", "{y},{a},{n}"),
    "read as the year of capture, not of birth": WIDE.replace("year", "year class"),
    "stop at age 2": "year,1,2,3+\n2001,60,90,0\n2002,50,80,0\n2003,70,40,35",
}


@pytest.mark.parametrize(("message", "content"), WARNED.items(), ids=WARNED)
def test_these_are_warned_of(write, message, content):
    with pytest.warns(UserWarning, match=message):
        assert len(safr.read(write(content)).warnings) == 1


ASKED = {
    "row 2: a quote": ('year,1,2,notes\n2001,6,4,"new\n2002,8,2,ok\n2003,1,1,old"\n2004,3,3,ok', {}),
    "side by side: 'year', from column 1, and 'year', from column 5": ("year,1,2,,year,1,2\n2001,6,4,,2001,1,1", {}),
    "side by side: 'kept', .* 'lost'": ("kept,2001,2002,lost,2001,2002\n1,6,4,1,1,1\n2,3,3,2,1,1", {}),
    "another from row 5": (WIDE + "\n" + WIDE, {}),
    "more than one table: 'year', to row 3, and 'year', from row 4": (WIDE + "year,effort\n2001,5\n2002,6", {}),
    "--where species=cod": (cells("species,year,age,n", "cod,{y},{a},{n}", "ling,{y},{a},{n}"), {}),
    "--where iter=1": (cells("iter,year,age,data", "1,{y},{a},{n}", "2,{y},{a},{n}"), {}),
    "--where sex=F": ("sex,age,2001,2002\nF,1,6,8\nF,2,4,2\nM,1,2,4\nM,2,9,9", {}),
    "count the fish twice": (cells("year,area,age,n", "{y},N,{a},{h}", "{y},S,{a},{h}", "{y},Bay,{a},{n}"), {}),
    "row 5: year 2001, age 2 is repeated": ("year,age,n\n2001,1,3\n2001,3,2\n2001,2,4\n2001,2,1", {}),
    "each row sums to 1": ("year,quarter,1,2\n2001,1,.5,.5\n2001,2,.2,.8", {}),
    "each row a cohort": ("year class,1,2\n2000,,4\n2001,6,2\n2002,8,", {}),
    "these are lengths": ("Year,Length (cm),,\n,5,6,7\n2001,6,4,2", {}),
    "--column age=age_a": (fish("year,age_a,age_b", "{y},{a},{a}"), {}),
    "--column age=HEADING.*'year', 'ika'": (fish("year,ika", "{y},{a}"), {}),
    "--missing -7": (fish("year,age", "{y},{a}") + "\n2002,-7", {}),
    "No column is headed 'oto'.*'year', 'age'": (fish("year,age", "{y},{a}"), {"columns": {"age": "oto"}}),
    "No column is headed 'species'": (WIDE, {"where": {"species": "cod"}}),
    "no row of 'eel'. Choose among 'cod'": (fish("sp,year,age", "cod,{y},{a}"), {"where": {"sp": "eel"}}),
    "'oto' is not a role": (WIDE, {"columns": {"oto": "age"}}),
    "as mappings": (WIDE, {"where": "species=cod"}),
    "no encoding 'latin-99'": (WIDE, {"encoding": "latin-99"}),
    "is not ascii text": (WIDE + "é", {"encoding": "ascii"}),
    "first column holds the years 2002 to 2004": ("D\n1 2\n2001 2003\n1 2\n1\n2002 6 4\n2003 8 2\n2004 1 1", {}),
}


@pytest.mark.parametrize(("message", "case"), ASKED.items(), ids=ASKED)
def test_these_are_asked_about(write, message, case):
    with pytest.raises(safr.DataError, match=message):
        safr.read(write(case[0]), **case[1])


def test_years_counted_from_one_keep_their_numbers(write):
    data = safr.read(write("year,1,2\n" + "".join(f"{year},6,4\n" for year in range(1, 100))))
    assert list(data.counts.index) == list(range(1, 100))


def test_added_rows_add_their_catch_unless_it_is_the_years(write):
    data = safr.read(write("year,quarter,1,2,catch,effort\n2001,1,3,2,10,7\n2001,2,3,2,15,7\n2002,1,1,1,4,9"))
    assert (data.catch.tolist(), data.effort.tolist()) == ([25, 4], [7, 9])
    effort = write("year,month,hours\n2001,1,5\n2001,2,5\n2002,1,3", "e.csv")
    assert safr.read(write(WIDE), effort).effort.tolist() == [10, 3]


def test_added_rows_average_their_weights_over_the_fish(write):
    data = safr.read(write("year,sex,age,n,weight\n2001,F,1,3,2\n2001,M,1,1,6\n2001,F,2,5,9"))
    assert data.weight_at_age.loc[2001].tolist() == [3, 9]


def test_plus_groups_written_at_different_ages_are_pooled(write):
    data = safr.read(write("year,age,n\n2001,1,6\n2001,2+,4\n2002,1,8\n2002,2,2\n2002,3+,4"))
    assert (data.counts.to_numpy().tolist(), data.plus_group) == ([[6, 4], [8, 6]], True)


def test_one_column_cannot_be_both_catch_and_effort(write):
    both = write("year,x\n2001,5\n2002,6", "both.csv")
    with pytest.raises(safr.DataError, match="cannot be both"):
        safr.read(write(WIDE), both, both)


def test_one_heading_may_have_a_role_in_each_file(write):
    ages = write(cells("year,age,obs", "{y},{a},{n}"))
    effort, catch = (write(f"year,x,obs\n2001,1,{n}\n2002,2,{n}", f"{n}.csv") for n in (5, 7))
    data = safr.read(ages, effort, catch, columns=dict.fromkeys(["count", "effort", "catch"], "obs"))
    assert (data.counts.to_numpy().tolist(), data.effort.tolist(), data.catch.tolist()) == (COUNTS, [5, 5], [7, 7])


def test_many_fish_are_not_a_raised_catch(write):
    rows = "".join(f'"T{at}, a",{2001 + at % 2},{at % 3}\n' for at in range(60_000))
    data = safr.read(write("Fish of the bay\n\ntag,year,age\n" + rows))
    assert data.counts.to_numpy().tolist() == [[10_000] * 3] * 2
    with pytest.raises(safr.DataError, match="row 60002: a quote"):
        safr.read(write("tag,year,age\n" + rows + '"a,2001,1\nb,2001,2\nc",2001,2\n'))


@given(st.lists(st.lists(st.sampled_from(["", "1", " 2.5", "a b", '"x,y"', '4"', "NA", "#"]), max_size=6), min_size=1))
def test_long_and_short_files_are_split_alike(rows):
    lines = ["year,age,n", "1,2,3", *(",".join(row) for row in rows)]
    short, long = (
        delimited.split("f", "\n".join(["1,2,3"] * 150 + lines + ["1,2,3"] * more)) for more in (0, delimited.LONG_FILE)
    )
    for at in range(150 + len(lines)):
        assert list(map(spelling, short.row(at))) == list(map(spelling, long.row(at)))


WORDS = [
    "",
    "year",
    "age",
    "n",
    "1",
    "2",
    "3+",
    "2001",
    "2002",
    "0.5",
    "-9",
    "x",
    "#",
    "total",
    "fleet",
    "sex",
    "catch",
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.lists(st.lists(st.sampled_from(WORDS), min_size=1, max_size=5), min_size=1, max_size=6))
def test_any_table_is_read_or_refused_and_never_crashes(rows):
    with contextlib.suppress(safr.DataError):
        assert np.nansum(safr.read(pd.DataFrame([row + [""] * (5 - len(row)) for row in rows])).counts) > 0


def workbook():
    book = openpyxl.Workbook()
    for row in ["year", 1, 2, 3], [2001, *COUNTS[0]], [2002, *COUNTS[1]]:
        book.active.append(row)
    return book


def test_formatted_empty_cells_are_not_cells(tmp_path):
    book = workbook()
    for row in range(1, 1500):
        book.active.cell(row, 16_384).font = Font(bold=True)
    book.save(tmp_path / "book.xlsx")
    assert safr.read(tmp_path / "book.xlsx").counts.to_numpy().tolist() == COUNTS


def test_an_array_formula_needs_its_saved_result(tmp_path):
    book = workbook()
    book.active["B2"] = ArrayFormula("B2", "=SUM(2*3)")
    book.save(unsaved := tmp_path / "unsaved.xlsx")
    with pytest.raises(safr.DataError, match=r"open the workbook .* and save it"):
        safr.read(unsaved)
    with zipfile.ZipFile(unsaved) as source, zipfile.ZipFile(saved := tmp_path / "saved.xlsx", "w") as target:
        for part in source.namelist():
            target.writestr(part, source.read(part).replace(b"<v></v>", b"<v />").replace(b"<v />", b"<v>6</v>"))
    assert safr.read(saved).counts.to_numpy().tolist() == COUNTS


@pytest.mark.parametrize("odd_row", ["", "#4000,2001,1.5,F\n", "4000,2001,,M\n"])
def test_a_long_file_reads_as_a_short_one_does(write, monkeypatch, odd_row):
    rows = [f"{at},{2001 + at % 3},{at % 997 / 100},{'FM'[at % 2]}\n" for at in range(6000)]
    path = write("".join(["Our fish\nno,year,age,sex\n", *rows[:4000], odd_row, *rows[4000:], "Total,,,6000\n"]))
    quick = safr.read(path)
    monkeypatch.setattr(delimited, "LONG_FILE", 10**9)
    careful = safr.read(path)
    pd.testing.assert_frame_equal(quick.counts, careful.counts)
    assert (quick.notes, quick.counts.sum().sum()) == (careful.notes, 6000 + odd_row.startswith("#"))


def test_thousands_deep_in_a_long_file_are_not_fractions(write):
    rows = [f"2001;{haul};1;2\n" for haul in range(6000)]
    rows[3000:3002] = ["2001;3000;1;1.000\n", "2001;3001;1;2,5\n"]
    assert safr.read(write("year;haul;age;number\n" + "".join(rows))).counts.iloc[0, 0] == 2 * 5998 + 1002.5


def test_a_finding_keeps_its_kind_and_facts_in_the_log():
    log = ParseLog("ages.csv", "counts")
    log.warn(Finding("odd_age", "age 99 is odd.", age=99))
    log.note(log.record([2, 3, 7], Finding("totals", "was taken for totals.")))
    log.note("this is plain text.")
    (warning,) = log.warnings
    assert (warning, warning.kind, warning.facts) == ("ages.csv: age 99 is odd.", "odd_age", {"age": 99})
    assert log.notes == ["ages.csv: each of rows 2 to 3, 7 was taken for totals.", "ages.csv: this is plain text."]
    assert [note.kind for note in log.notes] == ["totals", ""]
    assert log.notes[0].facts["rows"].tolist() == [2, 3, 7]


def test_a_finding_reaches_the_table():
    data = safr.read(pd.DataFrame({"year": [2001, 2002], "1": [60, 50], "2": [30, 20], "boat": ["a", "b"]}))
    (note,) = [note for note in data.notes if kind_of(note) == "columns_not_used"]
    assert note.facts["headings"] == ["'boat'"]


def test_a_warning_about_several_rows_keeps_its_released_wording(tmp_path):
    file = tmp_path / "ages.csv"
    file.write_text("year,1,2,3\n2001,90,40,9\n#2002,80,30,8\n#2003,70,20,7\n2004,90,50,11\n2005,80,40,13\n")
    with pytest.warns(safr.DataWarning, match="ages.csv: row 3 to 4 holds data, but starts with #"):
        safr.read(file)
