"""What the site offers for download: the wheel, and each chapter as a notebook without and with its solutions."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from docutils import nodes
from hatchling.builders.wheel import WheelBuilder
from sphinx.application import Sphinx

import safr
from book._tools.notebook import for_download, install_cell, without_solutions
from book._tools.references import spelt_out

WHEEL = f"safr-{safr.__version__}-py3-none-any.whl"


def write_wheel(app: Sphinx) -> None:
    builder = WheelBuilder(str(Path(__file__).parents[2]))
    (built,) = builder.build(directory=str(app.outdir), versions=["standard"])
    assert Path(built).name == WHEEL, built


def withhold_solutions(app: Sphinx, _: str, source: list[str]) -> None:
    """Done before a page is read, so that they reach neither it, its notebook, the search index nor the PDF."""
    if not app.config.show_solutions:
        source[0] = without_solutions(source[0])


def _quoted_values(doctree: nodes.document) -> list[str]:
    """The text of each ``{eval}`` on the page, in order."""
    return [node.astext() for node in doctree.findall(nodes.inline) if "text_plain" in node["classes"]]


def _write_notebooks(app: Sphinx, page: str, doctree: nodes.document) -> dict[str, str]:
    """Returns each one's path in the site, by its name in the menu."""
    executed = Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"
    if not executed.exists():
        return {}
    text = executed.read_text(encoding="utf-8")
    chapter = json.loads(text)
    # Such a page reads files that the wheel lacks, so its notebook would fail.
    if chapter["metadata"].get("needs_repository"):
        return {}
    paths = {"Notebook": f"_sources/{page}.ipynb"}
    if "{solution-start}" in text:
        paths["With solutions"] = f"_sources/{page}_solutions.ipynb"
    first = install_cell(safr.__version__, WHEEL, app.config.html_baseurl)
    folder = Path(app.srcdir, page).parent
    spell = partial(spelt_out, env=app.env, page=page)
    for name, path in paths.items():
        notebook = for_download(chapter, _quoted_values(doctree), folder, first, spell, solutions=name != "Notebook")
        download = Path(app.outdir, path)
        download.parent.mkdir(parents=True, exist_ok=True)
        download.write_text(json.dumps(notebook, indent=1), encoding="utf-8")
        # downloads.js says why a site that is opened from disk needs this.
        twin_script = f"saveNotebook({json.dumps(download.name)}, {json.dumps(notebook)});"
        Path(f"{download}.js").write_text(twin_script, encoding="utf-8")
    return paths


def offer_downloads(app: Sphinx, page: str, _: str, context: dict[str, Any], doctree: nodes.document | None) -> None:
    """Replace the links in the theme's download menu. Its own is to the page's source, solutions and all."""
    if doctree is None:
        return
    files = _write_notebooks(app, page, doctree) | {"safr wheel": WHEEL}
    links = [
        {
            "type": "link",
            "url": context["pathto"](path, 1),
            "text": name,
            "tooltip": f"Download {Path(path).name}",
            "icon": "fas fa-box" if path == WHEEL else "fas fa-code",
            "label": "download-notebook-button",
        }
        for name, path in files.items()
    ]
    (menu,) = (button for button in context["header_buttons"] if button.get("label") == "download-buttons")
    menu["buttons"] = links + [button for button in menu["buttons"] if button["type"] != "link"]
