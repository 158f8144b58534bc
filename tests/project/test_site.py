"""The built site, in a real browser."""

import inspect
import os
import re
from urllib.parse import unquote, urldefrag

import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup
from playwright.sync_api import expect

import safr
from book._tools.browser import browsing, find_chromium
from book._tools.downloads import WHEEL
from book._tools.pdf import PAGES, ROOT, SITE
from book._tools.redirects import MOVED

MANUAL = [name for name in PAGES if name.startswith(("book/using/", "book/reference/", "book/api/"))]
PRIVATE_PATH = re.compile(r"\bsafr(?:\.\w+)*\._[a-z][\w.]*")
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
UNCAPTIONED_TABLES = """() => [...document.querySelectorAll("article table")]
    .filter(table => !table.caption?.innerText.trim())
    .map(table => table.rows[0].innerText)"""
RAW_OUTPUT = r"""() => {
    const texts = selector => [...document.querySelectorAll(selector)].map(found => found.innerText.trim());
    const reprs = texts("article .cell_output > .text_plain");
    const python = /dtype[:=]|\b(array|np\.\w+)\(|<[\w.]+ (object )?at 0x|<(Figure size|Axes)/;
    const printed = texts("article :is(.cell_output > .output, span.output)").filter(text => python.test(text));
    const headings = [...document.querySelectorAll("article th")].map(heading => {
        const words = heading.cloneNode(true);
        words.querySelectorAll("code, .math, mjx-container").forEach(code => code.remove());
        return words.textContent.trim();
    });
    return [...new Set([...reprs, ...printed, ...headings.filter(heading => /\w_\w/.test(heading))])];
}"""
SET_UP_CELLS = r"""() => [...document.querySelectorAll("article .cell_input")].filter(input => {
    const hasOutput = input.closest(".cell").querySelector(".cell_output");
    const showsADefinition = /^(class|def) /m.test(input.innerText) && !input.closest("details.hide");
    const onlyPrepares = /^(import|from) /m.test(input.innerText) && !hasOutput && !showsADefinition;
    return onlyPrepares || /filterwarnings|simplefilter|rcParams|set_option/.test(input.innerText);
}).map(input => input.innerText.trim())"""
# A table may be wider than the page only if it scrolls in its own box, says so, and keeps its row labels in view.
WIDE_TABLES = """() => [...document.querySelectorAll("article table")].filter(table => {
    const edges = element => element.getBoundingClientRect(), box = table.parentElement;
    if (edges(box).right > innerWidth) return true;
    if (table.offsetWidth <= box.clientWidth + 1) return false;
    const labels = [...table.tBodies[0].rows].map(row => row.cells[0]);
    box.scrollLeft = box.scrollWidth;
    const labelsStay = labels.every(label => edges(label).left >= edges(box).left - 1);
    const roomIsLeft = labels.every(label => label.offsetWidth < 0.6 * box.clientWidth);
    const saysSo = table.caption && getComputedStyle(table.caption, "::after").content.includes("Scroll sideways");
    const signIsInView = saysSo && edges(table.caption).left >= 0 && edges(table.caption).right <= innerWidth;
    return !(box.scrollLeft > 0 && labelsStay && roomIsLeft && signIsInView);
}).map(table => (table.caption ?? table.rows[0]).innerText)"""
FAULTS = {
    "wide equations": WIDE_EQUATIONS,
    "broken numbers": BROKEN_NUMBERS,
    "tables without a caption": UNCAPTIONED_TABLES,
    "raw output": RAW_OUTPUT,
    "set-up cells": SET_UP_CELLS,
    "wide tables": WIDE_TABLES,
}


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


def faults_of(page):
    """What is wrong with a page once its maths is set, and its code and solutions are unfolded."""
    page.evaluate("window.MathJax?.startup?.promise")
    page.eval_on_selector_all("article details", "all => all.forEach(folded => folded.open = true)")
    page.eval_on_selector_all(".toggle-hidden", "all => all.forEach(s => s.classList.remove('toggle-hidden'))")
    # A table that has changed its width is marked in the next frame.
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    found = {fault: page.evaluate(script) for fault, script in FAULTS.items()}
    return {fault: places for fault, places in found.items() if places}


@pytest.mark.parametrize("name", PAGES)
def test_a_page_fits_a_phone_and_shows_nothing_raw(visit, name):
    assert faults_of(visit(f"{name}.html", width=390)) == {}


@pytest.mark.parametrize(
    ("fault", "html"),
    [
        ("tables without a caption", "<table><tr><td>1</td></tr></table>"),
        ("raw output", "<table><caption>Fits</caption><tr><th>q_e5</th></tr></table>"),
        ("raw output", "<div class='cell_output'><div class='output stream'>dtype: int64</div></div>"),
        ("raw output", "<div class='cell_output'><div class='output text_plain'>Prior(mean=1)</div></div>"),
        ("set-up cells", "<div class='cell'><div class='cell_input'>import safr</div></div>"),
        ("wide tables", "<div><table style='width: 600px'><caption>Fits</caption><tr><td>1</td></tr></table></div>"),
    ],
)
def test_the_page_checks_notice_a_fault(visit, fault, html):
    page = visit("book/back/bibliography.html", width=390)
    page.eval_on_selector("article", "(article, html) => article.insertAdjacentHTML('beforeend', html)", html)
    assert list(faults_of(page)) == [fault]


@pytest.mark.parametrize("style", ["th { position: static !important }", "caption::after { content: none !important }"])
def test_a_table_that_scrolls_needs_fixed_labels_and_a_sign(visit, style):
    page = visit("book/paper/mullet.html", width=390)
    assert faults_of(page) == {}
    page.add_style_tag(content=style)
    assert any(caption.startswith("Table 3.") for caption in faults_of(page)["wide tables"])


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


def search(visit, query):
    """The list of hits, once it is complete."""
    page = visit(f"search.html?q={query}")
    expect(page.locator(".search-summary")).to_contain_text("Search finished")
    return page.locator("#search-results li")


def test_search_leads_to_the_section_whose_heading_has_the_word(visit):
    first = search(visit, "Kaplan").locator("a").first
    expect(first).to_have_attribute("href", "book/teaching/tagged_fish.html#the-kaplanmeier-estimate")


@pytest.mark.parametrize("query", ["--max-age", "--fix M"])
def test_search_for_an_option_finds_just_the_pages_that_have_it(visit, query):
    option = query.split()[0]
    articles = {name: BeautifulSoup((SITE / f"{name}.html").read_bytes(), "html.parser").article for name in MANUAL}
    having = {f"{name}.html" for name, article in articles.items() if re.search(rf"{option}(?![\w-])", article.text)}
    hits = search(visit, query)
    assert having
    assert {urldefrag(link.get_attribute("href")).url for link in hits.locator("a").all()} == having
    expect(hits.first.locator(".context")).to_contain_text(option)


def test_an_excerpt_is_from_the_text_and_not_the_list_of_contents(visit):
    hits = search(visit, "hazard")
    expect(hits.locator("a[href='book/paper/hazard.html'] + .context")).to_contain_text("The authors begin")
    expect(hits.first.locator(".context")).to_contain_text("The hazard is the rate of death")


def test_search_in_a_site_opened_from_disk_logs_no_error(site):
    with site[0].new_page() as page:
        errors = []
        page.on("console", lambda message: message.type != "error" or errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(f"{(SITE / 'search.html').as_uri()}?q=Kaplan")
        expect(page.locator(".search-summary")).to_contain_text("Search finished")
        assert errors == []


@pytest.mark.parametrize("width", [390, 1300])
@pytest.mark.parametrize(("name", "own_part"), [("intro", []), ("teaching/lengths", ["Teaching"])])
def test_the_sidebar_opens_the_first_two_parts_and_the_pages_own(visit, width, name, own_part):
    page = visit(f"book/{name}.html", width=width)
    if width == 390:
        page.locator("button.primary-toggle:visible").press("Enter")
    open_parts = page.locator(".bd-sidebar-primary .toctree-l0 > details[open] > summary")
    expect(open_parts).to_have_text(["The paper", "A second look", *own_part])

    folded_link = page.locator(".bd-sidebar-primary a", has_text="Two habitats")
    expect(folded_link).to_be_hidden()
    page.locator(".bd-sidebar-primary summary", has_text="Companion works").press("Enter")
    page.keyboard.press("Tab")
    expect(folded_link).to_be_focused()


def test_a_figure_can_be_enlarged_on_a_phone_but_prints_as_it_was(visit):
    page = visit("book/paper/hazard.html", width=390)
    figure = page.locator("#fig-hazard")
    image, button = figure.locator("img"), figure.locator("button")
    fitted = image.bounding_box()["width"]
    image.click()
    assert image.bounding_box()["width"] > 2 * fitted
    assert figure.evaluate("figure => { figure.scrollLeft = 300; return figure.scrollLeft }") == 300
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.emulate_media(media="print")
    expect(button).to_be_hidden()
    assert image.bounding_box()["width"] <= 390
    page.emulate_media(media="screen")
    button.press("Enter")
    assert image.bounding_box()["width"] == fitted


def test_a_term_in_a_chapter_leads_to_its_definition(visit):
    page = visit("book/companions/habitats.html")
    page.locator("article").get_by_role("link", name="competing risks").click()
    page.wait_for_url("**/glossary.html#term-competing-risks")
    expect(page.locator("#term-competing-risks + dd")).to_contain_text("Competing risks are")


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
    if "needs_repository: true" in source:
        assert offered == []
        return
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


def test_no_page_notebook_or_index_shows_a_private_path(site):
    files = [*SITE.glob("book/**/*.html"), *SITE.glob("_sources/**/*.ipynb"), *SITE.glob("*index.*")]
    assert SITE / "searchindex.js" in files
    for file in files:
        source = file.read_text(encoding="utf-8")
        # Highlighting splits a path among tags, and an anchor is inside a tag, so both forms are searched.
        without_tags = re.sub(r"<[^>]*>", "", source)
        assert not PRIVATE_PATH.findall(source + without_tags), file


@pytest.mark.parametrize("name", [name for name in PAGES if name.startswith("book/api/")])
def test_every_name_that_the_api_cites_is_a_link(visit, name):
    assert visit(f"{name}.html").locator("article code.xref.py:not(a code)").all_inner_texts() == []


def test_the_index_by_task_links_to_every_public_function(visit):
    links = visit("book/api/index.html").eval_on_selector_all("table.tasks a", "all => all.map(link => link.hash)")
    for module in safr, safr.datasets, safr.likelihood, safr.paper, safr.plot, safr.weibull:
        functions = [name for name in module.__all__ if inspect.isfunction(getattr(module, name))]
        assert [name for name in functions if f"#{module.__name__}.{name}" not in links] == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("safr.fit", "fitting.html#safr.fit"),
        ("safr.CatchAtAge.pool", "data.html#safr.CatchAtAge.pool"),
        ("module-safr.weibull", "one_sample.html#module-safr.weibull"),
        ("safr._one_sample.tags.TagFit.prior", "one_sample.html#TagFit.prior"),
    ],
)
def test_an_old_link_to_the_api_reaches_its_entry(site, visit, old, new):
    page = visit(f"book/using/api.html#{old}")
    expect(page).to_have_url(f"{site[1]}book/api/{new}")
    expect(page.locator(":target")).to_be_in_viewport()
