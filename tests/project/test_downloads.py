"""Starting without the repository: a small book is built and served, and its notebook is run in a new environment."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path
from types import SimpleNamespace
from urllib.request import urlretrieve

import nbformat
import pytest
import yaml

import safr
from book._tools.browser import serving
from book._tools.downloads import WHEEL
from book._tools.notebook import for_download, install_cell
from book._tools.references import spelt_out

ROOT = Path(__file__).parents[2]
CHAPTER = "book/paper/truncation"
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the new environment is made of symbolic links")


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """The folder and address of a site of one chapter, configured with that address and to withhold solutions."""
    book = tmp_path_factory.mktemp("book")
    site = book / "_build" / "html"
    shutil.copytree(ROOT / "book", book / "book", ignore=shutil.ignore_patterns("_tools"))
    (book / "_toc.yml").write_text(f"format: jb-book\nroot: {CHAPTER}\n")
    with serving(site) as address:
        config = yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))
        config["html"]["baseurl"] = address
        config["sphinx"]["local_extensions"] = {"book._tools.site": str(ROOT)}
        config["sphinx"]["config"]["show_solutions"] = False
        (book / "_config.yml").write_text(yaml.safe_dump(config))
        build = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", book]
        subprocess.run(build, cwd=ROOT, check=True)
        yield site, address


@pytest.fixture
def student(tmp_path):
    """Runs Python in a new environment that has no safr. It borrows the other packages, and can reach no index."""
    home, desk = tmp_path / "environment", tmp_path / "desk"
    venv.create(home, symlinks=True)
    desk.mkdir()
    (packages,) = home.glob("lib/*/site-packages")
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if "safr" not in package.name:
            (packages / package.name).symlink_to(package)
    variables = {"PATH": f"{home / 'bin'}{os.pathsep}{os.defpath}", "HOME": str(tmp_path), "PIP_NO_INDEX": "1"}

    def python(*arguments):
        return subprocess.run(
            [home / "bin" / "python", *arguments], cwd=desk, env=variables, capture_output=True, text=True
        )

    assert "No module named 'safr'" in python("-c", "import safr").stderr
    return python, desk


def cell_for(site):
    return install_cell(safr.__version__, WHEEL, site)["source"]


def test_a_downloaded_notebook_installs_safr_from_the_site_and_gives_the_same_results(published, student):
    (_, address), (python, desk) = published, student
    urlretrieve(f"{address}_sources/{CHAPTER}.ipynb", desk / "chapter.ipynb")
    run = python("-c", "from nbclient.cli import main; main()", "chapter.ipynb", "--output", "again")
    assert run.returncode == 0, run.stderr

    def results(name):
        cells = nbformat.read(desk / f"{name}.ipynb", 4).cells
        return [[shown.get("text") or shown.data.get("image/png") for shown in c.get("outputs", [])] for c in cells]

    (installing,), *again = results("again")
    assert address + WHEEL in installing
    assert again == results("chapter")[1:]
    assert any(map(any, again))
    assert python("-c", "import safr; print(safr.__file__)").stdout.startswith(str(desk.parent))


def test_a_wheel_beside_the_notebook_is_used_first_and_only_once(published, student):
    (site, address), (python, desk) = published, student
    shutil.copy(site / WHEEL, desk)
    first, second = (python("-c", cell_for(f"{address}gone/")) for _ in range(2))
    assert first.stdout.startswith(f"Installing {WHEEL}")
    assert (first.returncode, second.returncode, second.stdout) == (0, 0, "")


@pytest.mark.parametrize("configured", [False, True])
def test_without_a_wheel_the_cell_says_what_to_do_and_installs_nothing(published, student, configured):
    (_, address), (python, desk) = published, student
    run = python("-c", cell_for(f"{address}gone/" if configured else ""))
    assert f"Save {WHEEL} in {desk}, and run this cell again" in run.stderr.splitlines()[-1]
    assert run.stdout == ""


def test_a_damaged_wheel_is_reported(student):
    python, desk = student
    (desk / WHEEL).write_text("<html>Please log in</html>")
    assert f"RuntimeError: pip could not install {WHEEL}" in python("-c", cell_for("")).stderr


def test_a_site_that_withholds_solutions_has_them_nowhere(published):
    site, _ = published
    source = (ROOT / f"{CHAPTER}.md").read_text(encoding="utf-8")
    texts = [path.read_text("utf-8") for path in site.rglob("*") if path.suffix in (".html", ".ipynb", ".md")]
    assert "**Exercise 2.**" in "".join(texts)
    assert "{solution-start}" in source
    assert not any("Solution" in text or "solution-start" in text for text in texts)
    assert [path.name for path in site.rglob("*.ipynb")] == ["truncation.ipynb"]


def test_a_download_words_its_references_as_the_site_does(published):
    site, _ = published
    text = " ".join(cell["source"] for cell in nbformat.read(site / f"_sources/{CHAPTER}.ipynb", 4)["cells"])
    number = re.search(
        r'id="equation-conditional">\s*<span class="eqno">(\(\d+\))', (site / f"{CHAPTER}.html").read_text("utf-8")
    )
    assert f"cancels in {number[1]}" in text
    figure = re.search(r'caption-number">(Fig\. \d+)', (site / f"{CHAPTER}.html").read_text("utf-8"))
    assert f"*{figure[1]}. " in text
    assert "Klein and Moeschberger (2003)" in text
    assert "Smith et al. (2012)" in text


def test_a_figure_in_another_chapter_is_called_by_its_number():
    site = SimpleNamespace(
        domaindata={"cite": {"bibdata": SimpleNamespace(data=SimpleNamespace(entries={}))}},
        toc_fignumbers={"hazard": {"figure": {"fig-hazard": (2, 3)}}},
    )
    assert spelt_out("See {numref}`fig-hazard`.", site, "effort") == "See Fig. 2.3."


def converted(cells, quoted=(), solutions=True, folder=ROOT):
    notebook = {"cells": cells, "metadata": {"kernelspec": {}, "language_info": {}}}
    first = install_cell("1", "safr.whl", "")
    download = for_download(notebook, quoted, folder, first, str, solutions=solutions)
    return [cell["source"] for cell in download["cells"][1:]]


def test_a_download_has_its_numbers_captions_and_included_files_as_plain_text(tmp_path):
    (tmp_path / "record.md").write_text("A table.")
    cells = [
        nbformat.v4.new_markdown_cell("M is {eval}`m`, and q {eval}`q`."),
        nbformat.v4.new_code_cell("draw()", metadata={"mystnb": {"figure": {"caption": "A ridge."}}}),
        nbformat.v4.new_markdown_cell("```{include} record.md\n```"),
    ]
    expected = ["M is 0.3, and q 7.", "draw()", "*A ridge.*", "A table."]
    assert converted(cells, ["0.3", "7"], folder=tmp_path) == expected


def test_a_download_has_the_words_of_a_link_to_the_glossary():
    cells = [nbformat.v4.new_markdown_cell("A {term}`plus group` is {term}`censored <censoring>`, and a < `b`.")]
    assert converted(cells) == ["A plus group is censored, and a < `b`."]


def test_a_download_shows_a_captioned_file_as_plain_markdown():
    cells = [nbformat.v4.new_markdown_cell("```{code-block} text\n:caption: ages.csv\n\nyear,age\n```")]
    assert converted(cells) == ["*ages.csv*\n\n```text\nyear,age\n```"]


def test_a_students_notebook_loses_the_text_code_and_numbers_of_solutions_and_nothing_else():
    def exercise(question):
        return (
            f"```{{exercise}}\n:label: ex-a\n\n{question}\n```\n\n```{{solution-start}} ex-a\n:class: dropdown\n```\n"
        )

    end = "\n```{solution-end}\n```\n"
    cells = [
        nbformat.v4.new_markdown_cell(exercise("Why?") + "Because {eval}`a`." + end + exercise("How?") + "Thus:"),
        nbformat.v4.new_code_cell("answer()"),
        nbformat.v4.new_markdown_cell("So." + end + "Read {eval}`b`."),
        nbformat.v4.new_code_cell("after()"),
    ]
    kept = [" ".join(source.split()) for source in converted(cells, ["1", "2"], solutions=False)]
    assert kept == ["**Exercise.** Why?", "", "**Exercise.** How?", "", "Read 2.", "after()"]
    assert {"Because", "1.", "Thus:", "answer()", "So."} < set(" ".join(converted(cells, ["1", "2"])).split())
