import base64
import hashlib
import io
import json
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import safr
from safr._cli import main
from safr._cli.arguments import parser
from safr._cli.fit import model_keywords


@pytest.fixture(autouse=True)
def _template(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["template", "mullet.csv"]) == 0
    capsys.readouterr()


@pytest.mark.usefixtures("flagged")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--selectivity plateau:4 --fix M=0.33 --unweighted",
            {"selectivity": "plateau:4", "fixed": {"M": 0.33}, "weighted": False},
        ),
        (
            "--selectivity logistic --year-effects --prior M=0.3,0.2",
            {"selectivity": "logistic", "year_effects": True, "prior": {"M": (0.3, 0.2)}},
        ),
        (
            "--total-only --selectivity-change 2010 --selectivity dome",
            {"total_only": True, "selectivity_changes": [2010], "selectivity": "dome"},
        ),
    ],
)
def test_json_is_strict_and_mirrors_the_package(capsys, mullet, flags, options):
    assert main(["fit", "mullet.csv", "--json", *flags.split()]) == 0
    printed, fit = json.loads(capsys.readouterr().out, parse_constant=pytest.fail), safr.fit(mullet, **options)
    assert list(printed) == ["estimates", "nll", "aic", "flags"]
    assert (printed["nll"], printed["aic"], set(printed["flags"])) == (fit.nll, fit.aic, fit.flags)
    pd.testing.assert_frame_equal(pd.DataFrame(printed["estimates"], dtype=float).T, fit.estimates)


def test_strict_fails_only_on_a_flagged_fit(stock):
    data = stock.sample(1000, seed=1)
    data.counts.assign(catch=data.catch, effort=data.effort).to_csv("good.csv")
    assert [main(["fit", name, "--strict"]) for name in ("good.csv", "mullet.csv")] == [0, 1]


@pytest.mark.parametrize(
    "arguments",
    [
        "fit absent.csv",
        "fit mullet.csv --fix M",
        "fit mullet.csv --pool 40",
        "template mullet.csv",
        "report mullet.csv -o mullet.csv",
        "fit .",
    ],
)
def test_bad_input_is_one_line_and_loses_nothing(arguments, root):
    done = subprocess.run([sys.executable, "-m", "safr", *arguments.split()], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert Path("mullet.csv").read_text(encoding="utf-8") == (root / "data" / "mullet.csv").read_text(encoding="utf-8")


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"safr {safr.__version__}\n"


def report(*arguments):
    assert main(["report", *arguments]) == 0
    return Path("report.html").read_text(encoding="utf-8")


def test_the_report_is_whole_offline_and_repeatable():
    page = report("mullet.csv")
    assert re.findall("<h2>(.*)</h2>", page) == [
        "Contents",
        "What was assumed",
        "Other models",
        "Retrospective",
        "Fit to the data",
        "Tables",
        "The data as read",
        "Provenance",
    ]
    assert page.index("Do not use the separate estimates") < page.index("<h2>")
    assert re.findall('href="#([^"]*)', page) == re.findall('<section id="([^"]*)', page)
    assert hashlib.sha256(Path("mullet.csv").read_bytes()).hexdigest() in page
    assert all(address.startswith(("data:", "#")) for address in re.findall('(?:src|href)="([^"]*)', page))
    subprocess.run(
        [sys.executable, "-m", "safr", "report", Path("mullet.csv").resolve(), "-o", "again.html"], check=True
    )
    assert Path("again.html").read_bytes() == Path("report.html").read_bytes()


def test_without_effort_or_catch_the_report_gives_z_and_says_why():
    pd.read_csv("mullet.csv").drop(columns=["catch", "effort"]).to_csv("ages.csv", index=False)
    page = report("ages.csv", "--pool", "9")
    assert "Z was not split into natural and fishing mortality" in page
    assert page.index("--max-age") < page.index("--fix M")
    assert "If it is the catch itself, say --raised" in page
    assert "what was given for M or q was not used" in report("ages.csv", "--fix", "M=0.3", "--pool", "9", "--plain")


def test_users_text_stays_text(root):
    name = r"_<script>$\bad$</script> 漁"
    pd.read_csv(root / "data" / "mullet_by_habitat.csv").replace({"ocean": name}).to_csv("fleets.csv", index=False)
    page = report(
        "fleets.csv", "--selectivity", "plateau:3", "--separate-selectivity", "--plain", "--title", "<b>{{ 1 + 1 }}"
    )
    assert "<script" not in page
    assert "<h1>&lt;b&gt;{{ 1 + 1 }}</h1>" in page
    figures = "".join(base64.b64decode(svg).decode() for svg in re.findall('base64,([^"]*)', page))
    assert r"&lt;script&gt;$\bad$&lt;/script&gt; 漁" in figures


def test_a_failed_run_leaves_the_earlier_report(monkeypatch):
    Path("report.html").write_text("last year")
    assert main(["report", "mullet.csv", "--selectivity", "bell"]) == 2

    def disk_full(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("safr._report.page.render", lambda *_: "new")
    monkeypatch.setattr(Path, "write_bytes", disk_full)
    assert main(["report", "mullet.csv", "--plain"]) == 2
    assert {path.name: path.read_text()[:9] for path in Path().iterdir() if path.suffix != ".csv"} == {
        "report.html": "last year"
    }


@pytest.mark.parametrize("words", [["--version"], ["--help"], ["fit", "--help"]])
def test_help_answers_without_loading_pandas(words):
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "safr", *words], capture_output=True, text=True)
    assert done.returncode == 0
    assert "argparse" in done.stderr
    assert "pandas" not in done.stderr
    assert "numpy" not in done.stderr


def test_a_crash_has_its_own_status_and_one_line(monkeypatch, capsys):
    monkeypatch.setattr(safr, "fit", lambda *_, **__: 1 / 0)
    assert main(["fit", "mullet.csv", "--strict"]) == 3
    (line,) = capsys.readouterr().err.splitlines()
    assert "ZeroDivisionError" in line


def test_an_interrupt_leaves_quietly(monkeypatch, capsys):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(safr, "fit", interrupt)
    assert main(["fit", "mullet.csv"]) == 130
    assert capsys.readouterr() == ("", "")


@pytest.mark.usefixtures("flagged")
@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_summaries_print_on_a_narrow_console(monkeypatch, encoding):
    habitats = safr.datasets.mullet_by_habitat().fleets
    data = safr.CatchAtAge.from_fleets({"сеть": habitats["ocean"], "b": habitats["estuaries"]})
    fit = safr.fit(data, selectivity="logistic")
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    print(fit.summary(), fit, data, flush=True)
    assert b"-log L" in console.buffer.getvalue()
    assert rb"\u0441" in console.buffer.getvalue()


@pytest.mark.parametrize("name", ["absent/report.html", ".", "other.csv", "new.xlsx", "notes", "m.html"])
def test_a_bad_output_is_refused_before_fitting(monkeypatch, name):
    kept = [Path("other.csv"), Path("notes"), Path("m.html")]
    for path in kept:
        path.write_text("age,M\n1,0.2")
    monkeypatch.setattr(safr, "fit", lambda *_, **__: pytest.fail("It fitted."))
    assert main(["report", "mullet.csv", "--fix", "M=m.html", "-o", name]) == 2
    assert {path.read_text() for path in kept} == {"age,M\n1,0.2"}


def test_a_template_is_what_its_name_says(mullet):
    assert [main(["template", name]) for name in ("t.xlsx", "t.tsv", "t.xls")] == [0, 0, 2]
    assert pd.read_excel("t.xlsx").shape == pd.read_csv("t.tsv", sep="\t").shape == (7, 19)
    pd.testing.assert_frame_equal(safr.read("t.xlsx").counts, mullet.counts)
    assert not Path("t.xls").exists()


def test_a_control_character_leaves_the_figures_well_formed(root):
    pd.read_csv(root / "data" / "mullet_by_habitat.csv").replace({"ocean": "oce\x02an"}).to_csv("f.csv", index=False)
    page = report("f.csv", "--selectivity", "plateau:3", "--separate-selectivity", "--plain")
    figures = [ElementTree.fromstring(base64.b64decode(svg)) for svg in re.findall('base64,([^"]*)', page)]
    assert any(r"oce\x02an" in "".join(figure.itertext()) for figure in figures)


def test_strict_fails_on_a_warning_about_the_data(stock, capsys):
    data = stock.sample(30_000, seed=1)
    data.counts.assign(catch=data.catch, effort=data.effort).to_csv("raised.csv")
    assert [main(["fit", "raised.csv", *flags]) for flags in ([], ["--strict"])] == [0, 1]
    assert "raised catch" in capsys.readouterr().err


def test_files_of_natural_mortality_become_keywords():
    Path("m.csv").write_text("age,M\n1,0.4\n0,0.9")
    args = parser().parse_args(["fit", "mullet.csv", "--fix", "M=m.csv", "--m-shape", "m.csv", "--robust"])
    keywords = model_keywords(args)
    assert keywords["fixed"]["M"].to_dict() == keywords["M_shape"].to_dict() == {0: 0.9, 1: 0.4}
    assert keywords["robust"]
    assert not model_keywords(parser().parse_args(["fit", "mullet.csv"]))["robust"]
