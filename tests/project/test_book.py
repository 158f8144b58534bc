"""The chapters' sources. Their code is checked by running it, in ``make book``."""

import ast
import posixpath
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import jupytext
import pandas as pd
import pytest
import yaml

import safr
from book._tools.notebook import without_solutions
from book._tools.pdf import pages_of
from book._tools.redirects import MOVED

ROOT = Path(__file__).parents[2]
PARTS = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))["parts"]
CHAPTERS = [page for part in PARTS if "numbered" in part for page in pages_of(part)]
PROBLEMS = [page for page in CHAPTERS if Path(page).name == "problems"]
LESSONS_IN_THE_MANUAL = ["book/using/assessed_stock", "book/using/checking"]
TEACHING = [page for page in (*CHAPTERS, *LESSONS_IN_THE_MANUAL) if page not in (*PROBLEMS, "book/teaching/course")]
MANUAL = [page for part in PARTS if "numbered" not in part for page in pages_of(part)]
PAGES = ["book/intro", *CHAPTERS, *MANUAL]
# Other people may have linked to these.
PUBLISHED = {
    "deriving": "effort hazard matrix maximum problems truncation weighting",
    "direct": "landings problems weibull",
    "further": "assumptions intervals landings mullet_limits selectivity surveys weibull",
    "howto": "catch_curves cluster columns covariates flags ices lengths natural_mortality raised_catch surveys tags",
    "real": "assumptions diagnostics lengths mullet_limits problems random_effect selectivity state_space surveys",
    "reference": "flags formats layouts limits noise options output results warnings",
    "reproducing": "catch_curves habitats monte_carlo mullet problems",
    "survival": "problems tag_returns tagged_fish",
    "using": ("api benchmarks bibliography constants course glossary how_it_works notation own_data reports tutorial "),
}


def source(page):
    return (ROOT / f"{page}.md").read_text(encoding="utf-8")


def code(text):
    """A page's cells, less any that call a shell."""
    cells = jupytext.reads(text, "md:myst").cells
    return "\n".join(re.sub(r"(?ms)^%%.*|^[!%][^\n]*", "", cell.source) for cell in cells if cell.cell_type == "code")


def ruff_finds(program, rules):
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--quiet", "--select", rules, "-"]
    run = subprocess.run(command, input=program, capture_output=True, encoding="utf-8")
    return run.stdout + run.stderr


NOTEBOOKS = [page for page in PAGES if "{code-cell}" in source(page)]


def test_every_page_is_in_the_table_of_contents():
    written = [path.relative_to(ROOT).with_suffix("").as_posix() for path in ROOT.glob("book/**/*.md")]
    assert sorted(page for page in written if "/." not in page) == sorted(PAGES)


def test_every_published_address_is_a_page_or_leads_to_one():
    published = {f"book/{part}/{name}" for part, names in PUBLISHED.items() for name in names.split()}
    assert published - set(PAGES) == set(MOVED)
    for new in MOVED.values():
        page, _, section = new.partition("#")
        assert page in PAGES
        assert not section or f"({section})=" in source(page), new


@pytest.mark.parametrize("page", TEACHING)
def test_every_exercise_has_a_folded_solution_that_can_be_withheld(page):
    text = source(page)
    assert text.count("{exercise}") == text.count("{solution-start}") == text.count(":class: dropdown")
    assert "{solution" not in without_solutions(text)


def test_the_paper_comes_first_and_shows_every_likelihood_from_its_source():
    assert PARTS[0]["caption"] == "The paper"
    programs = "".join(code(source(chapter["file"])) for chapter in PARTS[0]["chapters"])
    shown = " ".join(re.findall(r"getsource\(likelihood\.\w+|names = \[.*", programs))
    assert [name for name in ("constant_hazard_nll", "effort_nll", "matrix_nll", "weighted") if name not in shown] == []


@pytest.mark.parametrize("page", NOTEBOOKS)
def test_no_result_is_folded_shut(page):
    assert "hide-output" not in source(page)


@pytest.mark.parametrize("page", PROBLEMS)
def test_a_problem_has_no_solution(page):
    assert "{exercise}" in source(page)
    assert "{solution" not in source(page)


def test_the_book_has_at_most_48_pages():
    assert len(PAGES) <= 48


@pytest.mark.parametrize("page", NOTEBOOKS)
def test_a_chapters_code_passes_ruff_and_uses_only_the_public_package(page):
    # A problem imports what the student will need.
    assert not ruff_finds(code(source(page)), "F8,E9,NPY,SLF" if page in PROBLEMS else "F,E9,NPY,SLF")


@pytest.mark.parametrize("page", TEACHING)
def test_no_cell_needs_a_name_from_a_solution(page):
    assert not ruff_finds(code(without_solutions(source(page))), "F821")


@pytest.mark.parametrize("page", [page for page in NOTEBOOKS if "needs_repository: true" not in source(page)])
def test_a_notebook_imports_only_what_the_wheel_installs(page):
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    installed = {"safr", "IPython", *sys.stdlib_module_names, *(re.match(r"\w+", name)[0] for name in dependencies)}
    nodes = list(ast.walk(ast.parse(code(source(page)))))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {module.partition(".")[0] for module in modules} <= installed


def test_the_course_plan_covers_every_chapter_and_problem():
    links = re.findall(r"\{doc\}`([\w./]+)`", source("book/teaching/course"))
    planned = {posixpath.normpath(f"book/teaching/{link}") for link in links}
    assert planned >= {*TEACHING, *PROBLEMS}


def test_the_assignments_truth_depends_on_the_lecturers_secret(tmp_path, monkeypatch):
    script = re.search(r"(?s)```python\n(.*?)```", source("book/teaching/course"))[1]
    monkeypatch.chdir(tmp_path)

    def true_M(secret):
        Path("secret.txt").write_text(f"{secret}\n")
        exec(script, {})
        return pd.read_csv("truths.csv")["M"].tolist()

    first, other = true_M(2**127), true_M(2**127 + 1)
    assert first == true_M(2**127)
    assert len({*first, *other}) == 6
    handout = safr.read("handouts/stock_1001.csv")
    assert (handout.plus_group, handout.catch_in_numbers, handout.effort.size) == (True, True, 25)
