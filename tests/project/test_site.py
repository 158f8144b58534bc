"""The built site, in a real browser."""

import os
import re
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
import yaml
from playwright.sync_api import expect

from book._tools.browser import browsing, find_chromium
from book._tools.downloads import WHEEL
from book._tools.pdf import PAGES, ROOT, SITE
from book._tools.redirects import MOVED

# Each gives what is at fault on the open page.
WIDE_EQUATIONS = """() => [...document.querySelectorAll("article div.math")].filter(block => {
    const room = block.getBoundingClientRect(), maths = block.querySelector("mjx-math").getBoundingClientRect();
    const label = block.querySelector(".eqno")?.getBoundingClientRect();
    const overlaps = label && label.left < maths.right && label.top < maths.bottom && label.bottom > maths.top;
    const scrolls = [block, block.querySelector("mjx-container")].some(box => box.scrollWidth > box.clientWidth + 1);
    return maths.left < room.left - 1 || maths.right > room.right + 1 || overlaps || scrolls;
}).map(block => block.id || block.textContent)"""
BROKEN_NUMBERS = r"""() => {
    const texts = document.createTreeWalker(document.querySelector("article"), NodeFilter.SHOW_TEXT), broken = [];
    for (let text; text = texts.nextNode();) {
        if (text.parentElement.closest("mjx-container, script, style, a")) continue;
        for (const number of text.data.matchAll(/(?<![\w-])[-+−]?\d+(,\d{3}(?!\d))*(\.\d+)?(e[-+]\d+)?%?/g)) {
            const range = new Range();
            range.setStart(text, number.index);
            range.setEnd(text, number.index + number[0].length);
            const lines = [...range.getClientRects()].filter(box => box.width).map(box => Math.round(box.top));
            if (new Set(lines).size > 1) broken.push(number[0]);
        }
    }
    return broken;
}"""


@pytest.fixture(scope="module")
def site():
    missing = "there is no Chromium or Chrome" if find_chromium() is None else None
    missing = missing or (None if (SITE / "searchindex.js").exists() else "the site is not built (make book)")
    if missing:
        (pytest.fail if os.environ.get("SAFR_REQUIRE_BROWSER") else pytest.skip)(f"browser tests not run: {missing}")
    with browsing(SITE) as opened:
        yield opened


@pytest.fixture
def visit(site):
    """Open a page. The test fails if it asks for anything outside the site, or for a file that is not there."""
    browser, address = site
    page, problems = browser.new_page(), []

    def stay_inside(route):
        if route.request.url.startswith(address):
            route.continue_()
        else:
            problems.append(f"left the site: {route.request.url}")
            route.abort()

    def open_page(name, width=1300):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(address + name)
        return page

    page.route("**/*", stay_inside)
    page.on("response", lambda response: response.status < 400 or problems.append(f"missing: {response.url}"))
    page.on("pageerror", lambda error: problems.append(str(error)))
    yield open_page
    page.close()
    assert problems == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_has_its_maths_links_and_alt_text(site, visit, name):
    page = visit(f"{name}.html", width=390)
    page.evaluate("window.MathJax?.startup?.promise")
    assert page.locator(".math:not(:has(mjx-container)), mjx-merror").count() == 0
    assert not re.search(r"\$|\{eval\}", " ".join(page.locator("article p:not(.safr-result p)").all_inner_texts()))
    for image in page.locator("article img").all():
        assert len((image.get_attribute("alt") or "").split()) > 5
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.set_viewport_size({"width": 1300, "height": 800})
    width = page.locator("article").bounding_box()["width"]
    assert all(table <= width for table in page.eval_on_selector_all("table", "all => all.map(t => t.scrollWidth)"))

    address = site[1]
    for link in set(page.eval_on_selector_all("a[href]", "links => links.map(link => link.href)")):
        if link.startswith(address):
            path, anchor = urldefrag(unquote(link.removeprefix(address)))
            assert (SITE / path).is_file(), link
            assert not anchor or f'id="{anchor}"' in (SITE / path).read_text(encoding="utf-8"), link
    if not yaml.safe_load((ROOT / "_config.yml").read_text(encoding="utf-8"))["repository"]["url"]:
        assert page.locator("a:is([href*='github.com'], [href*='mybinder']):not(article a)").count() == 0


@pytest.mark.parametrize("name", PAGES)
def test_on_a_phone_equations_fit_and_numbers_stay_whole(visit, name):
    page = visit(f"{name}.html", width=390)
    page.evaluate("window.MathJax?.startup?.promise")
    page.eval_on_selector_all("article details", "all => all.forEach(folded => folded.open = true)")
    page.eval_on_selector_all(".toggle-hidden", "all => all.forEach(s => s.classList.remove('toggle-hidden'))")
    assert {"equations": page.evaluate(WIDE_EQUATIONS), "numbers": page.evaluate(BROKEN_NUMBERS)} == {
        "equations": [],
        "numbers": [],
    }


def test_the_phone_checks_notice_a_fault(visit):
    page = visit("book/paper/hazard.html", width=390)
    page.evaluate("MathJax.startup.promise")
    page.add_style_tag(content="#equation-baranov mjx-math { font-size: 300% }")
    page.eval_on_selector("article p", "p => { p.textContent = 'q is 7.055e-05'; p.style.width = 0; }")
    assert (page.evaluate(WIDE_EQUATIONS), page.evaluate(BROKEN_NUMBERS)) == (["equation-baranov"], ["7.055e-05"])


def test_the_front_pages_first_screen_leads_to_the_tables(visit):
    page = visit("book/intro.html", width=1280)
    link = page.get_by_role("link", name="Tables 3 to 6")
    expect(link).to_be_in_viewport()
    link.click()
    page.wait_for_url("**/paper/mullet.html#table-3")
    expect(page.locator("section:has(> #table-3) caption")).to_contain_text("Table 3.")


@pytest.mark.parametrize(("medium", "width", "numbers"), [("screen", 390, "456"), ("print", 700, "23456")])
def test_the_mullet_tables_fit_a_phone_and_a_printed_page(visit, medium, width, numbers):
    page = visit("book/paper/mullet.html", width=width)
    page.emulate_media(media=medium)
    for number in numbers:
        box = page.locator("table", has_text=f"Table {number}.").bounding_box()
        assert box["x"] + box["width"] <= width, number


def test_a_printed_chapter_keeps_its_solutions_to_itself(visit):
    page = visit("book/paper/mullet.html")
    page.evaluate("window.dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    expect(page.locator(".exercise").first).to_be_visible()
    expect(page.locator(".solution").first).to_be_hidden()


def test_search_finds_plus_group(visit):
    page = visit("search.html?q=plus+group")
    expect(page.locator("#search-results a", has_text="Truncation and plus groups").first).to_be_visible()


def test_the_menu_works_at_phone_width(visit):
    page = visit("book/intro.html", width=390)
    page.locator("button.primary-toggle:visible").click()
    page.locator(".bd-sidebar-primary a:visible", has_text="Sea mullet").click()
    expect(page.locator("article h1")).to_contain_text("Sea mullet")


@pytest.mark.parametrize(
    ("name", "sliders", "words"),
    [
        ("paper/hazard", 2, "Z = "),
        ("second_look/mullet_limits", 1, "Z = "),
        ("second_look/random_effect", 3, "interval for M"),
    ],
)
def test_an_explorer_answers_the_keyboard(visit, name, sliders, words):
    page = visit(f"book/{name}.html")
    inputs, caption = page.locator(".vega-embed input[type=range]"), page.locator(".vega-embed .mark-text.role-mark")
    expect(inputs).to_have_count(sliders)
    for slider in inputs.all():
        before = caption.text_content()
        slider.press("ArrowRight")
        expect(caption).not_to_have_text(before)
        expect(caption).to_contain_text(words)


@pytest.mark.parametrize("name", [name for name in PAGES if "{code-cell}" in (ROOT / f"{name}.md").read_text("utf-8")])
def test_an_executed_chapter_offers_plain_notebooks_and_first_the_one_without_solutions(site, name):
    source = (ROOT / f"{name}.md").read_text(encoding="utf-8")
    offered = re.findall(r'_sources/([^"]*)"', (SITE / f"{name}.html").read_text(encoding="utf-8"))
    assert offered == [f"{name}.ipynb"] + [f"{name}_solutions.ipynb"] * ("{solution-start}" in source)
    for path, solutions in zip(offered, [0, source.count("{solution-start}")], strict=False):
        notebook = nbformat.read(SITE / "_sources" / path, 4)
        nbformat.validate(notebook)
        text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        assert WHEEL in notebook.cells[0].source
        assert not re.findall(r"\{\w+\}`|(?:```|:::)\{.*", text)
        assert (text.count("**Exercise "), text.count("**Solution.**")) == (source.count("{exercise}"), solutions)


@pytest.mark.parametrize(("entry", "file"), [("Notebook", "hazard.ipynb"), ("safr wheel", WHEEL)])
def test_the_download_menu_saves_a_file(visit, entry, file):
    page = visit("book/paper/hazard.html")
    page.get_by_label("Download this page").click()
    with page.expect_download() as download:
        page.locator(".dropdown-download-buttons a", has_text=entry).click()
    assert download.value.suggested_filename == file


def test_a_site_opened_from_disk_saves_the_same_notebook(site):
    with site[0].new_page() as page:
        page.goto((SITE / "book/paper/hazard.html").as_uri())
        page.get_by_label("Download this page").click()
        with page.expect_download() as download:
            page.locator(".dropdown-download-buttons a", has_text="Notebook").click()
        assert download.value.suggested_filename == "hazard.ipynb"
        assert nbformat.read(download.value.path(), 4) == nbformat.read(SITE / "_sources/book/paper/hazard.ipynb", 4)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_address_leads_to_the_new_page(site, visit, old, new):
    page, mark, section = new.partition("#")
    expect(visit(f"{old}.html")).to_have_url(f"{site[1]}{page}.html{mark}{section}")
    expect(visit(f"{old}.html#summary")).to_have_url(f"{site[1]}{page}.html#summary")
