"""Turn an executed chapter into notebooks for plain Jupyter, which knows no MyST."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Cell = dict[str, Any]
Notebook = dict[str, Any]

_START = r"```\{solution-start\}.*?```\n?"
_END = r"```\{solution-end\}\n```\n?"
_EXERCISE = r"(?s)(`{3,})\{exercise\} *([^\n]*)\n:label: [\w-]+\n(.*?)\1"
_PLAIN = [
    (r"(?m)^\([\w-]+\)=\n", ""),
    (_EXERCISE, lambda match: f"**{f'Exercise {match[2]}'.strip()}.**\n{match[3]}"),
    (f"(?s){_START}", "**Solution.**\n"),
    (_END, ""),
    (r"(?s)```\{admonition\} ([^\n]*)\n(?::class: \w+\n)?(.*?)```", r"**\1**\n\2"),
    (r"(?s)```\{table\} ([^\n]*)\n(.*?)```", r"*\1*\n\n\2"),
    (r"```\{code-block\} (\w+)\n:caption: ([^\n]*)\n+", r"*\2*\n\n```\1\n"),
    (r"(?s)```\{eval-rst\}.*?```", "*The entries for this section are on the book's site.*"),
    (r"\{(?:func|class|exc)\}`~([^`]*)`", r"`\1`"),
    (r"\{(?:doc|ref)\}`([^`]*?)\s*<[^`]*>`", r"*\1*"),
    (r"\{term\}`([^`<]*?)\s*(?:<[^`]*>)?`", r"\1"),
    (r"\{\w+\}`([^`]*)`", r"`\1`"),
]


def without_solutions(source: str) -> str:
    """A chapter's MyST source, less its solutions."""
    return re.sub(f"(?s){_START}.*?{_END}", "", source)


def _text(source: str) -> Cell:
    return {"cell_type": "markdown", "metadata": {}, "source": source.strip("\n")}


def _code(source: str) -> Cell:
    return {"cell_type": "code", "metadata": {}, "source": source, "outputs": [], "execution_count": None}


def install_cell(version: str, wheel: str, site: str) -> Cell:
    source = Path(__file__).with_name("install_cell.py").read_text(encoding="utf-8")
    return _code(f"{source}\n\ninstall_safr({version!r}, {wheel!r}, site={site!r})")


def _filled_in(notebook: Notebook, quoted: list[str], folder: Path, spell: Callable[[str], str]) -> Iterator[Cell]:
    """The cells, with their quoted numbers, included files, captions and references as text."""
    values = iter(quoted)
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            source = re.sub(r"\{eval\}`[^`]*`", lambda _: next(values), source)
            source = re.sub(r"```\{include\} (\S+)\n```", lambda name: (folder / name[1]).read_text("utf-8"), source)
            yield _text(spell(source))
            continue
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("application/javascript", None)
        yield cell | {"metadata": {key: value for key, value in cell["metadata"].items() if key != "mystnb"}}
        figure = cell["metadata"].get("mystnb", {}).get("figure")
        if figure:
            number = f"{{numref}}`{figure['name']}`. " if "name" in figure else ""
            yield _text(f"*{spell(number + figure['caption'])}*")


def _for_students(cells: Iterator[Cell]) -> Iterator[Cell]:
    """The cells outside the solutions, with an empty one after each exercise. A solution may start in mid-cell."""
    solving = False
    for cell in cells:
        if cell["cell_type"] != "markdown":
            yield from [] if solving else [cell]
            continue
        for piece in re.split(f"(?s)({_START}|{_END})", cell["source"]):
            if piece.startswith("```{solution-"):
                solving = piece.startswith("```{solution-start}")
            elif not solving:
                done = 0
                for exercise in re.finditer(_EXERCISE, piece):
                    yield from [_text(piece[done : exercise.end()]), _code("")]
                    done = exercise.end()
                yield _text(piece[done:])


def _plain(cell: Cell) -> Cell:
    if cell["cell_type"] != "markdown":
        return cell
    text = cell["source"]
    for pattern, plain in _PLAIN:
        text = re.sub(pattern, plain, text)  # type: ignore[call-overload]
    return _text(text)


def for_download(
    notebook: Notebook, quoted: list[str], folder: Path, first: Cell, spell: Callable[[str], str], *, solutions: bool
) -> Notebook:
    """``quoted`` has the text of each ``{eval}``, ``folder`` the chapter's source, and ``spell`` words references."""
    filled = _filled_in(notebook, quoted, folder, spell)
    cells = [first, *map(_plain, filled if solutions else _for_students(filled))]
    cells = [cell for cell in cells if cell["cell_type"] != "markdown" or cell["source"].strip()]
    return {
        "cells": [cell | {"id": f"cell-{number}"} for number, cell in enumerate(cells)],
        "metadata": {key: notebook["metadata"][key] for key in ("kernelspec", "language_info")},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
