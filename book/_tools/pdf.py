"""Join the built site's pages, and print them as _build/safr.pdf.

Sphinx's own single-page builder would run every chapter again, and fails on folded cells. The system's Chromium does
the printing, since ``--builder pdfhtml`` downloads a browser of its own.
"""

import html
from pathlib import Path
from typing import Any
from urllib.parse import urldefrag, urljoin

import yaml
from bs4 import BeautifulSoup, Tag

from book._tools.browser import browsing, find_chromium

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "html"
# The page whose head loads every script that any chapter needs.
_SHELL = "book/paper/hazard.html"


def pages_of(part: dict[str, Any]) -> list[str]:
    """The pages of one part of the table of contents: each chapter, followed by any sections beneath it."""
    pages = []
    for chapter in part["chapters"]:
        pages.append(chapter["file"])
        pages += [section["file"] for section in chapter.get("sections", [])]
    return pages


_TOC = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))
PAGES: list[str] = [_TOC["root"], *(page for part in _TOC["parts"] for page in pages_of(part))]


def _parsed(path: str) -> BeautifulSoup:
    return BeautifulSoup((SITE / path).read_text(encoding="utf-8"), "html.parser")


def _article(path: str) -> Tag:
    """A page's text, with its anchors and links made to work among all the others."""
    (article,) = _parsed(path).select("article.bd-article")
    for unwanted in article.select("details.hide, .cell > summary, .toctree-wrapper, .headerlink"):
        unwanted.decompose()
    for solution in article.select(".dropdown"):
        solution["class"] = " ".join(name for name in solution.get_attribute_list("class") if name != "dropdown")
    for target in article.select("[id]:not(table, th, td)"):
        target["id"] = f"{path}:{target['id']}"
    for image in article.select("img"):
        image["src"] = "/" + urljoin(path, str(image["src"]))
    for link in article.select("a[href]:not([href*='://'])"):
        page, anchor = urldefrag(urljoin(path, str(link["href"])))
        link["href"] = f"#{page}:{anchor}"
    article["id"] = f"{path}:"
    return article


def _whole_book() -> str:
    front, *chapters = (_article(f"{page}.html") for page in PAGES)
    entries = (f'<li><a href="#{part["id"]}">{html.escape(part.select("h1")[0].text)}</a></li>' for part in chapters)
    contents = (
        f'<article class="bd-article"><h1>Contents</h1><ul class="list-unstyled">{"".join(entries)}</ul></article>'
    )
    head = _parsed(_SHELL).select("head")[0]
    head.select("title")[0].string = front.select("h1")[0].text
    body = "".join(map(str, [front, contents, *chapters]))
    return f'<!DOCTYPE html><html lang="en">{head}<body class="whole-book">{body}</body></html>'


def main() -> None:
    if find_chromium() is None:
        raise SystemExit(
            "Printing needs Chromium or Chrome. If it is installed, give its path in the variable CHROMIUM."
        )
    with browsing(SITE) as (browser, address):
        page = browser.new_page(color_scheme="light")
        page.route(address + _SHELL, lambda route: route.fulfill(body=_whole_book(), content_type="text/html"))
        page.goto(address + _SHELL, wait_until="networkidle", timeout=120_000)
        # The network can fall idle before the browser has run MathJax's script.
        page.wait_for_function("window.MathJax?.startup?.promise !== undefined", timeout=120_000)
        page.evaluate("MathJax.startup.promise")
        # Printing does not wait for MathJax's fonts, and would set the maths in a plain one.
        page.evaluate("Promise.allSettled([...document.fonts].map(font => font.load()))")
        page.pdf(
            path=SITE.parent / "safr.pdf",
            format="A4",
            scale=0.8,
            margin={"top": "18mm", "bottom": "20mm", "left": "20mm", "right": "20mm"},
            display_header_footer=True,
            header_template="<span></span>",
            footer_template='<div style="font-size: 8pt; margin: auto"><span class="pageNumber"></span></div>',
            print_background=True,
            outline=True,
            tagged=True,
        )
    print("Wrote _build/safr.pdf")


if __name__ == "__main__":
    main()
