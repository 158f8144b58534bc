"""Saved results, and what changed since them."""

import hashlib
import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import safr
from safr._cli import main

pytestmark = pytest.mark.usefixtures("flagged")

# Written by safr 0.2.0 from the mullet to 2012. Never write it again: every later release must read it as it is.
FORMAT_1 = Path(__file__).with_name("format_1")
QUICK = ["report", "ages.csv", "--plain", "--selectivity", "plateau:4", "--fix", "M=0.3"]


@pytest.fixture(autouse=True)
def _template(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["template", "ages.csv"]) == 0


@pytest.fixture
def curve():
    return safr.catch_curve({2: 80, 3: 40, 4: 20, 5: 10})


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def what_changed():
    section = re.search('(?s)<section id="what-changed">.*?</section>', Path("report.html").read_text(encoding="utf-8"))
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", section[0])).split())


def test_the_tables_hold_the_fit(mullet):
    assert main([*QUICK, "--results", "runs/2013", "-o", "runs/2013/report.html", "--mean-ages", "4", "6"]) == 0
    fit = safr.fit(mullet, selectivity="plateau:4", fixed={"M": 0.3})
    summary, at_age, numbers, residuals = (
        pd.read_csv(f"runs/2013/{name}.csv") for name in ("summary", "F_at_age", "numbers_at_age", "residuals")
    )
    fishing = fit.mortality(ages=(4, 6)).estimates.loc["F", ["estimate", "lower", "upper"]]
    assert summary[["F", "F_lower", "F_upper"]].to_numpy() == pytest.approx(fishing.to_numpy())
    assert at_age.query("4 <= age <= 6").groupby("year")["estimate"].mean().tolist() == pytest.approx(
        summary["F"].tolist()
    )
    assert numbers.query("age == 0")["estimate"].tolist() == pytest.approx(summary["recruits"].tolist(), nan_ok=True)
    assert residuals["residual"].tolist() == pytest.approx(fit.residuals.to_numpy().ravel().tolist(), nan_ok=True)
    run = json.loads(Path("runs/2013/run.json").read_text(encoding="utf-8"))
    assert (run["format"], run["safr"], set(run["flags"])) == (1, safr.__version__, fit.flags)
    assert run["inputs"] == {"ages: ages.csv": hashlib.sha256(Path("ages.csv").read_bytes()).hexdigest()}


def test_python_records_its_options_and_tables(mullet):
    fit = safr.fit(mullet, selectivity="plateau:4", fixed={"M": dict.fromkeys(range(16), 0.3)}, weighted=False)
    safr.report(fit, "report.html", results="results", ages=(4, 6))
    run = json.loads(Path("results/run.json").read_text(encoding="utf-8"))
    assert run["options"] == {
        "fixed": {"M": "by age"},
        "weighted": False,
        "selectivity": "plateau:4",
        "mean_ages": [4, 6],
    }
    assert list(run["inputs"]) == ["ages", "effort", "catch", "M"]


def test_a_name_is_text_to_a_spreadsheet_and_reads_back_whole(stock):
    data = stock.sample(500, seed=1).truncate(years=(None, 6))
    names = ['=1+1;=2,"x"\n@y', "NA"]
    survey = safr.Survey(data.counts.mul(data.catch / data.effort, axis=0))
    data = safr.CatchAtAge(data.counts, data.effort, data.catch, surveys=dict.fromkeys(names, survey))
    safr.report(safr.fit(data, robust=True, selectivity="logistic", fixed={"M": 0.3}), "report.html", results="results")
    assert pd.read_csv("results/residuals.csv")["source"].unique().tolist() == [
        "catch",
        *(f"survey {name}" for name in names),
    ]
    assert '\n"survey =1+1;' in Path("results/residuals.csv").read_text(encoding="utf-8")


def test_format_1_still_opens_and_shows_the_revision():
    shutil.copytree(FORMAT_1, "old")
    # As Git checks it out on Windows.
    Path("old/summary.csv").write_text(Path("old/summary.csv").read_text(), newline="\r\n")
    assert main([*QUICK, "--previous", "old", "--results", "new"]) == 0
    before, now = (pd.read_csv(f"{name}/summary.csv", index_col="year")["F"][2012] for name in ("old", "new"))
    text = what_changed()
    revision = re.search(r"Fishing mortality F, 2012 [\d.]+ [\d.]+ (\S+)%", text)[1]
    assert float(revision.replace("−", "-")) == round(100 * (now / before - 1))
    assert "A flag is new: overdispersed" in text
    assert "A flag has gone: imprecise" in text
    assert "An input has changed: ages: ages.csv" in text
    assert "An option is new: --plain " in text


def test_another_version_and_other_ages_are_named(curve, monkeypatch):
    safr.report(curve, "report.html", results="old")
    monkeypatch.setattr("safr._report.saved.__version__", "9.0")
    safr.report(safr.catch_curve(curve.counts["count"], ages=(3, 5)), "report.html", previous="old")
    assert f"The version of safr has changed from {safr.__version__}" in what_changed()
    assert "is now “Total mortality Z, ages 3 to 5”" in what_changed()


def test_unlike_series_get_no_revision_and_another_stock_is_noticed():
    assert main([*QUICK, "--results", "old", "--mean-ages", "4", "6"]) == 0
    table = pd.read_csv("ages.csv")
    table.assign(catch=3 * table["catch"]).to_csv("ages.csv", index=False)
    assert main([*QUICK, "--previous", "old", "--mean-ages", "2", "3"]) == 0
    text = what_changed()
    assert "Check that the previous results are for this stock" in text
    assert "ages 2 to 3, 2013" not in text
    assert "--mean-ages has changed from “4 to 6” to “2 to 3”" in text


def test_runs_that_share_no_year_are_not_drawn_together():
    assert main([*QUICK, "--results", "old", "--years", "2007", "2009"]) == 0
    assert main([*QUICK, "--previous", "old", "--years", "2010", "2013"]) == 0
    assert what_changed().startswith("What changed Nothing can be compared by year, because the two runs have no")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("run.json", None, "has no run.json"),
        ("run.json", lambda text: text[:50], "not valid JSON"),
        ("run.json", lambda _: "[]", "no format number"),
        ("run.json", lambda text: text.replace('"format": 1', '"format": 2'), "have format 2"),
        ("run.json", lambda text: text.replace('"flags"', '"flag"'), "no valid 'flags'"),
        ("summary.csv", None, "summary.csv cannot be read"),
        ("summary.csv", lambda text: text[:-9], "summary.csv has changed"),
    ],
)
def test_damaged_results_are_refused_before_fitting(monkeypatch, capsys, name, change, message):
    path = shutil.copytree(FORMAT_1, Path("old")) / name
    if change is None:
        path.unlink()
    else:
        path.write_text(change(path.read_text(encoding="utf-8")), encoding="utf-8")
    monkeypatch.setattr(safr, "fit", lambda *_, **__: pytest.fail("It fitted."))
    assert main([*QUICK, "--previous", "old"]) == 2
    assert message in capsys.readouterr().err


def test_only_safrs_own_files_are_replaced(curve):
    shutil.copytree(FORMAT_1, "results")
    Path("results/notes.csv").write_text("mine")
    safr.report(curve, "report.html", results="results")
    assert contents("results").keys() == {"notes.csv", "residuals.csv", "run.json", "summary.csv"}
    for name in "F_at_age.csv", "summary.csv", "run.json":
        Path("results", name).write_text("mine")
        before = contents("results")
        with pytest.raises(safr.DataError, match=name):
            safr.report(curve, "report.html", results="results")
        assert contents("results") == before


@pytest.mark.parametrize(
    "words", ["--previous absent", "--results ages.csv", "--results ages.csv/2013", "--results report.html"]
)
def test_a_folder_that_cannot_be_used_is_bad_input(words):
    assert main([*QUICK, *words.split()]) == 2
    assert contents(".").keys() == {"ages.csv"}


@pytest.mark.parametrize(("step", "failing"), [("write_bytes", 2), ("rename", 3), ("rename", 7)])
def test_a_failed_write_leaves_the_earlier_results(curve, monkeypatch, step, failing):
    shutil.copytree(FORMAT_1, "results")
    works = getattr(Path, step)
    calls = []

    def fails_once(*args):
        calls.append(args)
        if len(calls) == failing:
            raise OSError(28, "No space left on device")
        return works(*args)

    monkeypatch.setattr(Path, step, fails_once)
    with pytest.raises(safr.DataError, match="No space"):
        safr.report(curve, "report.html", results="results")
    assert contents("results") == contents(FORMAT_1)


def test_the_commit_is_known_when_pip_recorded_it(root):
    shutil.copytree(root / "safr", "site/safr")
    record = Path("site/safr-0.2.0.dist-info")
    record.mkdir()
    (record / "direct_url.json").write_text(json.dumps({"url": "", "vcs_info": {"vcs": "git", "commit_id": "c0ffee"}}))
    code = "import safr; safr.report(safr.catch_curve({2: 80, 3: 40, 4: 20}), 'report.html')"
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": "site"}, check=True)
    assert "(commit c0ffee)" in Path("report.html").read_text(encoding="utf-8")


@pytest.fixture
def workflow(root):
    """The steps of the manual's workflow that install safr, write the report and upload it."""
    if os.name == "nt" or not shutil.which("bash"):
        pytest.skip("the commands are for bash, which on Windows may be that of WSL and cannot run this Python")
    page = (root / "book" / "using" / "reports.md").read_text(encoding="utf-8")
    return yaml.safe_load(re.search("(?s)```yaml\n(.*?)```", page)[1])["jobs"]["report"]["steps"][-3:]


def run_step(step, source="safr.whl"):
    """Run a step as GitHub does, with a pip that only says what it was asked."""
    commands = f'safr() {{ "{sys.executable}" -m safr "$@"; }}\npip() {{ echo pip "$@"; }}\n'
    script = ["bash", "-e", "-c", commands + step["run"]]
    return subprocess.run(script, env=os.environ | {"SAFR": source}, capture_output=True, text=True, errors="replace")


def test_the_workflow_says_that_its_variable_is_unset(workflow):
    done = run_step(workflow[0], source="")
    assert done.returncode == 1
    assert "Add an Actions variable SAFR" in done.stdout


def test_the_workflow_passes_as_copied_for_two_years_and_fails_on_a_mistyped_catch(workflow):
    install, write, upload = workflow
    rows = Path("ages.csv").read_text().splitlines(keepends=True)
    Path("ages.csv").write_text("".join(rows[:-1]))
    assert run_step(install).stdout == "pip install safr.whl\n"
    done = run_step(write)
    assert done.returncode == 0
    assert "There is no folder last-year" in done.stdout
    assert all(Path(name).exists() for name in upload["with"]["path"].split())
    Path("results").rename("last-year")
    Path("report.html").rename("last-year/report.html")

    Path("ages.csv").write_text("".join(rows))
    assert run_step(install).stdout == "pip install safr.whl -c last-year/constraints.txt\n"
    assert run_step(write).returncode == 0
    assert "Fishing mortality F, 2012" in what_changed()
    assert "The model has changed" not in what_changed()
    assert pd.read_csv("results/summary.csv")["year"].max() == 2013

    Path("ages.csv").write_text("".join(rows).replace(",1993,", ",19930,"))
    done = run_step(write)
    assert done.returncode == 1
    assert "The total catch in 2013" in done.stderr
