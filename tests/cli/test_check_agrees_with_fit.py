"""``safr check`` refuses and doubts what ``safr fit`` does before it searches."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

import safr
from safr._cli import main

STOCK = "caught.csv --raised --robust"


def table(name, years, ages, value=None):
    values = [value or 900 * 0.9**age for age in ages]
    pd.DataFrame([values] * len(years), pd.Index(years, name="year"), ages).to_csv(name)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, stock):
    monkeypatch.chdir(tmp_path)
    counts = stock.sample(1000, seed=1).counts.iloc[:8, :5]
    counts.set_axis(range(2008, 2016)).set_axis([1, 2, 3, 4, "5+"], axis=1).rename_axis("year").to_csv("caught.csv")
    table("m_from_2012.csv", range(2012, 2016), range(1, 6), 0.25)
    Path("m_blank.csv").write_text("age,M\n1,\n2,0.4\n3,0.3\n4,0.25\n5,0.22\n")
    Path("survey.csv").write_text("year,1,2\n2009,5,3\n2010,8,2\n2011,4,4\n")
    Path("one_release.csv").write_text("released,tags,2010,2011\n2010,500,40,20\n")


@pytest.fixture
def run(capsys):
    def command(line):
        status = main(shlex.split(line))
        printed = capsys.readouterr()
        return status, " ".join(printed.out.split()), printed.err

    return command


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--fix M=m_from_2012.csv", "safr: m_from_2012.csv: There is no M for 2008"),
        ("--fix M=m_blank.csv", "safr: m_blank.csv: There is no M for age 1"),
        ("--max-age 20 --m-shape m_blank.csv", "safr: m_blank.csv: "),
        ("--fix M=0.25 --selectivity plateu:4", "no selectivity 'plateu:4'"),
        ("--fix M=0.25 --selectivity 0.1,1", "2 values for 5 ages"),
        ("--fix M=0.25 --mean-ages 3 12", "which you asked for"),
        ("--fix M=0.25 --fix gamma=1", "Cannot fix M, gamma"),
        ("--fix M=-1", "cannot be fixed at -1"),
        ("--prior M=0.3,0", "a CV above zero"),
        ("--fix M=0.25 --selectivity-change 1990", "cannot change in 1990"),
        ("--fix M=0.25 --survey survey.csv --survey-change autumn=2010", "no survey 'autumn'"),
        ("--fix M=0.25" + " --survey survey.csv" * 31, "31 surveys"),
        ("--tags one_release.csv --reporting 0.5", "at least two years"),
    ],
    ids=lambda text: text[:40],
)
def test_all_three_commands_give_one_refusal(run, options, cause):
    status, shown, refusal = run(f"check {STOCK} {options}")
    assert status == 2
    assert cause in refusal
    assert "The table as read" in shown
    assert "Next, fit" not in shown
    assert run(f"fit {STOCK} {options}") == (2, "", refusal)
    assert run(f"report {STOCK} {options}") == (2, "", refusal)


def test_a_table_too_large_for_the_model_is_refused(run):
    table("long.csv", range(1021, 2021), range(1, 11))
    status, _, refusal = run("check long.csv --raised --robust --fix M=0.2")
    assert status == 2
    assert "1,000 years and 10 ages" in refusal


def test_too_many_year_effects_are_refused_and_the_plain_fit_is_offered(run):
    table("long.csv", range(1021, 2021), range(1, 41))
    pd.Series(range(1, 1001), pd.Index(range(1021, 2021), name="year"), name="effort").to_csv("effort.csv")
    assert "need too much memory" in run("check long.csv --raised --effort effort.csv --year-effects")[2]
    status, shown, _ = run("check long.csv --raised --effort effort.csv")
    assert status == 0
    assert "A report would refuse" in shown
    assert shown.endswith("safr fit long.csv --raised --effort effort.csv")


@pytest.mark.parametrize(
    ("options", "doubt"), [("--prior M=0.3,25", "CV of 25"), ("--max-age 4", "older than the maximum age")]
)
def test_a_doubtful_prior_fails_a_strict_check(run, options, doubt):
    assert run(f"check {STOCK} --prior M=0.3,0.25 --strict")[0] == 0
    status, _, warning = run(f"check {STOCK} {options} --strict")
    assert status == 1
    assert doubt in warning
    assert run(f"check {STOCK} {options} --strict --accept '{doubt}'")[0] == 0


def test_options_that_only_a_report_takes_pass_with_the_reason(run):
    status, shown, _ = run("check caught.csv --raised --fix M=0.25 --survey survey.csv --strict")
    assert status == 0
    assert "'safr fit' would refuse. caught.csv: Only the robust model can use a survey" in shown


def test_a_table_with_no_effort_gets_advice_and_its_options_are_still_checked(run):
    status, shown, _ = run("check caught.csv --raised --strict")
    assert status == 0
    assert "There is no effort" in shown
    assert "plateu" in run("check caught.csv --raised --selectivity plateu:4")[2]


def test_a_table_too_small_to_fit_can_still_have_its_reading_checked(run):
    table("small.csv", range(2008, 2016), [1, 2])
    status, shown, _ = run("check small.csv --raised --strict")
    assert status == 0
    assert "a report would refuse them" in shown
    assert run("check small.csv --raised --robust --fix M=0.2")[0] == 2


def test_mean_ages_are_refused_before_the_search(run, monkeypatch):
    monkeypatch.setattr(safr, "fit", lambda *_, **__: pytest.fail("The search began."))
    assert run(f"fit {STOCK} --fix M=0.25 --mean-ages 3 12")[0] == 2
