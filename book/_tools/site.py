"""A Sphinx extension that joins the others here, and adds the explorers' library and links to the repository."""

import os
import re
from pathlib import Path
from typing import Any

import vl_convert
from bs4 import BeautifulSoup
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.config import Config

from book._tools import api, downloads, execution, options, redirects, search

# Each pattern steps over markup, and captures the numbers to protect.
_MARKUP = r"<(script|style)\b.*?</\1>|<[^>]*>|&#?\w+;"
_EXPONENT = re.compile(rf"{_MARKUP}|(?P<number>\d[\d.]*e-\d+)", re.DOTALL)
_ANY_NUMBER = re.compile(rf"{_MARKUP}|(?P<number>-?\d[\d.]*(,\d{{3}}(?!\d))*(\.\d+)?%?)", re.DOTALL)


def _link_to_repository(_: Sphinx, config: Config) -> None:
    options = config.html_theme_options
    if options.get("repository_url"):
        options["use_repository_button"] = True
        options["launch_buttons"] = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}
    else:
        options["launch_buttons"] = {}


def _keep_numbers_whole(body: str) -> str:
    """Browsers may end a line at the minus sign of an exponent, and anywhere in a long line of code."""

    def unbroken(match: re.Match[str]) -> str:
        return f'<span class="text-nowrap">{match[0]}</span>' if match["number"] else match[0]

    body = _EXPONENT.sub(unbroken, body)
    return re.sub(r"(?s)<pre>.*?</pre>", lambda code: _ANY_NUMBER.sub(unbroken, code[0]), body)


def _write_vega(app: Sphinx) -> None:
    static = Path(app.outdir, "_static")
    static.mkdir(parents=True, exist_ok=True)
    bundle = vl_convert.javascript_bundle(snippet="window.vegaEmbed = vegaEmbed;", vl_version="5.21")
    # The function keeps the bundle's short names from clashing with the theme's.
    (static / "vega.js").write_text(f"(() => {{{bundle}\n}})();", encoding="utf-8")


def _finish_page(app: Sphinx, page: str, _: str, context: dict[str, Any], doctree: nodes.document | None) -> None:
    # Jupyter Book adds Thebe's scripts twice, which is an error in the browser. We do not use it.
    scripts = context.get("script_files", [])
    scripts[:] = [s for s in scripts if "thebe" not in f"{s.filename}{s.attributes.get('body')}"]
    if doctree is None:
        return
    context["body"] = _keep_numbers_whole(context["body"])
    if any("vegaEmbed" in node.astext() for node in doctree.findall(nodes.raw)):
        app.add_js_file("vega.js")


def _open_first_parts(_app: Sphinx, _page: str, _template: str, context: dict[str, Any], _doctree: object) -> None:
    """The theme folds every part of the sidebar but the page's own. We open the paper and the second look as well."""
    folded_sidebar = context["generate_toctree_html"]

    def sidebar(*arguments: Any, **options: Any) -> BeautifulSoup:
        parts: BeautifulSoup = folded_sidebar(*arguments, **options)
        for part in parts.select(".toctree-l0 > details", limit=2):
            part["open"] = "open"
        return parts

    context["generate_toctree_html"] = sidebar


def setup(app: Sphinx) -> dict[str, bool]:
    # The chapters' kernels inherit these: no progress bars in the pages, and explorers in the site's form.
    os.environ.update(TQDM_DISABLE="1", SAFR_BUILDING_SITE="1")
    execution.encrypt_kernels()
    app.add_config_value("show_solutions", True, "env", bool)
    app.add_search_language(search.EnglishWithOptions)
    app.add_directive("options", options.Options)
    app.connect("config-inited", _link_to_repository)
    app.connect("config-inited", api.hide_private_paths)
    for step in execution.run_chapters_quickly, _write_vega, downloads.write_wheel, redirects.write_redirects:
        app.connect("builder-inited", step)
    app.connect("source-read", downloads.withhold_solutions)
    app.connect("html-page-context", _finish_page)
    app.connect("html-page-context", api.forward_old_links)
    # After the theme has made its sidebar and its menu.
    app.connect("html-page-context", _open_first_parts, priority=600)
    app.connect("html-page-context", downloads.offer_downloads, priority=600)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
