"""The manual's commands and Python run as printed, on the files that its pages show."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from myst_parser.mdit_to_docutils.base import default_slugify

import safr
from safr._cli import main

BOOK = Path(__file__).parents[2] / "book"
PAGES = [page for part in ("using", "reference", "api") for page in sorted(BOOK.glob(f"{part}/*.md"))]
FILE = re.compile(r"^```\{code-block\} text\n:caption: (\S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXAMPLE = re.compile(r"^```(bash|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# This section needs files that the repository does not hold, so it has a test of its own.
ICES_SECTION = re.compile(r"^\(ices-stock\)=\n## .*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return f"{page.parent.name}/{page.stem}"


def run_examples(text):
    for name, content in FILE.findall(text):
        Path(name).write_text(content, encoding="utf-8")
    for language, code in EXAMPLE.findall(text):
        if language == "python":
            exec(code, {"__name__": "__main__"})
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert (program, main(words)) == ("safr", 0), line


@pytest.mark.usefixtures("flagged")
@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=name_of)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["template", "ages.csv"]) == 0
    run_examples(ICES_SECTION.sub("", text_of(page)))


@pytest.mark.usefixtures("flagged")
def test_the_ices_examples_of_assessed_stock_run_on_north_sea_cod(external, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(external / "nscod", tmp_path, dirs_exist_ok=True)
    (section,) = ICES_SECTION.findall(text_of(BOOK / "using/assessed_stock.md"))
    run_examples(section)
    assert Path("cod.html").exists()


@pytest.mark.usefixtures("flagged")
@pytest.mark.parametrize("page", ["reference/model.md"])
def test_every_row_of_the_noise_is_explained(page, stock):
    sample = stock.sample(500, seed=1)
    data = safr.CatchAtAge(sample.counts, sample.effort, sample.catch, surveys={"trawl": stock.survey(seed=1)})
    rows = safr.fit(data, robust=True, fixed={"M": 0.3}).noise.estimates.index
    assert not [row for row in rows if f"`{row.removesuffix('_trawl')}`" not in text_of(BOOK / page)]


def glossary():
    """Each term's definition."""
    (entries,) = re.findall(r"(?s)```\{glossary\}\n(.*?)```", text_of(BOOK / "back/glossary.md"))
    return dict(entry.split("\n", 1) for entry in entries.strip().split("\n\n"))


def section_of(page, anchor):
    """The text from one heading to the next, or the whole page if there is no anchor."""
    text = text_of(BOOK / f"{page}.md")
    if not anchor:
        return text
    sections = re.split(r"(?m)^##+ ", text)[1:]
    return next(section for section in sections if default_slugify(section.partition("\n")[0]) == anchor)


def test_the_glossary_is_in_alphabetical_order():
    terms = list(glossary())
    assert terms == sorted(terms, key=str.lower)


@pytest.mark.parametrize("term", glossary())
def test_the_glossary_points_to_a_section_that_uses_the_term(term):
    link = re.search(r"See (?:\{doc\}`|\[.*\]\()\.\./([\w/]+)(?:\.md#([\w-]+))?", glossary()[term])
    text = section_of(*link.groups()).lower()
    # Six letters are enough to match "censored" to "censoring".
    stems = [word[:6] for word in term.lower().split()]
    assert [stem for stem in stems if stem not in text] == []
