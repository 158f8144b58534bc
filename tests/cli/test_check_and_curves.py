"""The commands that fit no cohort model: ``safr check`` and ``safr catch-curve``."""

import json
import os
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest

import safr
from safr._cli import inputs, main
from safr._cli.arguments import parser

FISH = (
    "Bay fish\nspecies,year,oto,length\n"
    + "perch,2001,1,9\n" * 3
    + "perch,2002,2,12\nperch,2002,-9,14\npike,2002,7,50\n"
)
SAMPLE = "age,catch\n3,600\n4,402\n5,270\n6,181\n7+,367\n"
TABLE = "year,1,2,3,4\n2001/02,80,40,20,10\n2002/03,,,,\n2003/04,0,0,0,9\n2004/05,90,30,10,3\n"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"my fish.csv": FISH, "sample.csv": SAMPLE, "table.csv": TABLE}.items():
        Path(name).write_text(text)


@pytest.fixture
def run(capsys):
    def command(line, status=0):
        assert main(shlex.split(line)) == status
        printed = capsys.readouterr()
        return printed.err if status == 2 else printed.out

    return command


def test_check_logs_every_row_and_column(run):
    options = "'my fish.csv' --column age=oto --where species=perch --missing -9"
    printed = run(f"check {options} --strict")
    for line in (
        "column 'species': selects the rows",
        "column 'oto': age, as named",
        "column 'length': length",
        "row 1 stands above the header",
        "row 2 is the header",
        "row 7 has no age",
        "row 8 was left out",
        "2001  3  0",
    ):
        assert line in printed
    quoted = options.replace("'", '"') if os.name == "nt" else options
    assert printed.splitlines()[-1] == f"  safr report {quoted}"


def test_a_curve_on_a_raised_catch_is_told_of_options_that_it_has(run):
    Path("raised.csv").write_text("age,number\n1,90000\n2,41000\n3,22000\n4,9000\n5,5000\n6,2000")
    printed = run("catch-curve raised.csv")
    assert ("look like a raised catch" in printed, "--raised" in printed) == (True, False)
    assert "raised catch" not in run("catch-curve raised.csv --robust")


def test_check_is_strict_about_warnings_only_when_asked(run):
    line = "check 'my fish.csv' --column age=oto --missing -9"
    assert "Warning: my fish.csv: 'species' has 2 values" in run(line)
    run(f"{line} --strict", status=1)


def test_one_sample_is_sent_to_the_catch_curve(run):
    assert run("check sample.csv").endswith("safr catch-curve sample.csv --robust\n")
    assert "safr catch-curve" in run("fit sample.csv", status=2)


def test_surveys_and_m_are_checked_recorded_and_never_overwritten(run):
    Path("s.html").write_text("year,1,2\n2001,5,3\n")
    Path("m.csv").write_text("age,M\n1,0.4\n2,0.2\n")
    assert "at 0.25 of the year" in run("check table.csv --survey s.html --survey-timing 0.25")
    assert "input files" in run("report table.csv --survey s.html -o s.html", status=2)
    args = parser().parse_args(["report", "table.csv", "--survey", "s.html", "--fix", f"M={Path('m.csv').resolve()}"])
    options, record = inputs.provenance(args)
    assert list(record) == ["ages: table.csv", "survey: s.html", "M: m.csv"]
    assert options["fix"] == [("M", "m.csv")]


@pytest.mark.parametrize(
    "content",
    [
        SAMPLE,
        SAMPLE.partition("\n")[2],
        "3,4,5,6,7+\n600,402,270,181,367",
        "Age,3,4,5,6,7+\nFish,600,402,270,181,367",
        "age\n" + "3\n" * 600 + "4\n" * 402 + "5\n" * 270 + "6\n" * 181 + "7+\n" * 367,
    ],
    ids=["two columns", "no header", "one row", "labelled row", "list of fish"],
)
def test_one_sample_in_any_layout(run, content):
    Path("one.csv").write_text(content)
    (curve,) = json.loads(run("catch-curve one.csv --json"), parse_constant=pytest.fail)["curves"]
    assert (curve["year"], curve["ages"]) == (None, [3, 4, 5, 6, 7])
    assert curve["estimates"]["Z"]["estimate"] == pytest.approx(0.4, abs=1e-3)


def test_each_year_has_a_curve_or_a_reason(run):
    curves = json.loads(run("catch-curve table.csv --json --method regression --ages 1 4"))["curves"]
    assert [(curve["year"], curve["estimates"] is None) for curve in curves] == [
        (2001, False),
        (2003, True),
        (2004, False),
    ]
    own = safr.catch_curve({1: 90, 2: 30, 3: 10, 4: 3}, method="regression")
    assert curves[2]["estimates"] == own.estimates.to_dict("index")
    assert "2003/04: A catch curve needs fish at two" in run("catch-curve table.csv")
    run("catch-curve table.csv --strict", status=1)


def test_the_plot_has_a_panel_a_curve(run):
    run("catch-curve table.csv --plot curves.svg --pool 3")
    groups = [group.get("id", "") for group in ElementTree.parse("curves.svg").iter()]
    assert sum(name.startswith("axes_") for name in groups) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("catch-curve table.csv --plot table.csv", "not the name of a picture"),
        ("catch-curve table.csv --plot absent/a.png", "cannot be written"),
        ("catch-curve table.csv --ages 1 9", "lack ages 5, 6, 7, 8, 9, which you asked for"),
        ("catch-curve table.csv --ages 4 2", "The ages to use run from 4 to 2."),
        ("check table.csv --years 2004 2001", "Nothing lies in years 2004 to 2001 and all ages."),
        ("catch-curve sample.csv --years 2001 2002", "no years"),
        ("check table.csv --column age=a --column age=b", "twice"),
        ("check table.csv --survey-timing 0.2", "needed by no survey"),
    ],
)
def test_bad_options_are_named(run, line, message):
    assert message in run(line, status=2)
    assert Path("table.csv").read_text() == TABLE


def test_the_commands_suggested_can_be_run(run):
    printed = run("check --fix M=0.2 --pool 6 sample.csv --robust --mean-ages 3 6 --missing -9")
    assert printed.endswith("safr catch-curve sample.csv --pool 6 --robust --missing -9\n")
    Path("coded.csv").write_text("year,1,2\n2001,9,4\n2002,-1.0E+00,-1.0E+00\n")
    assert "(--missing=-1.0E+00)" in run("check coded.csv", status=2)
    run("check coded.csv --missing=-1.0E+00")


def test_a_raised_catch_that_gives_no_curve_is_called_one(run):
    Path("raised.csv").write_text("age,number\n1,90000.5\n2,40000.2\n3,15000.7\n")
    assert "--aged" in run("catch-curve raised.csv", status=2)


def test_a_raised_catch_is_no_warning_under_robust(run):
    Path("raised.csv").write_text("year,1,2,3\n2001,90000,40000,15000\n2002,80000,30000,12000\n")
    assert "raised catch" in run("check raised.csv --strict", status=1)
    printed = run("check raised.csv --strict --robust --fix M=0.3")
    assert "raised catch" not in printed
    assert printed.endswith("safr report raised.csv --robust --fix M=0.3\n")
