"""Print the single-page build as _build/safr.pdf."""

import shutil
from pathlib import Path

from book._tools.browser import browsing, find_chromium

BUILD = Path(__file__).parents[2] / "_build"


def main() -> None:
    if find_chromium() is None:
        raise SystemExit("Printing needs Chromium or Chrome on the path, or named by the variable CHROMIUM.")
    site = BUILD / "singlehtml"
    # The page is written under book/, but its links assume the root.
    shutil.copy(site / "book" / "intro.html", site / "whole.html")
    with browsing(site) as (browser, address):
        page = browser.new_page(viewport={"width": 900, "height": 1200})
        page.goto(address + "whole.html", wait_until="networkidle", timeout=120_000)
        page.evaluate("MathJax.startup.promise")
        page.pdf(
            path=BUILD / "safr.pdf",
            format="A4",
            scale=0.8,
            margin={"top": "18mm", "bottom": "20mm", "left": "18mm", "right": "18mm"},
            display_header_footer=True,
            header_template="<span></span>",
            footer_template='<div style="font-size: 8pt; margin: auto"><span class="pageNumber"></span></div>',
            outline=True,
            tagged=True,
        )
    print("Wrote _build/safr.pdf")


if __name__ == "__main__":
    main()
