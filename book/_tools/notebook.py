"""Make an executed chapter read well in plain Jupyter, which knows no MyST."""

import re
from typing import Any

_PLAIN = [
    (r"\$\$ \(([\w-]+)\)", r"$$\n\n*(\1)*"),
    (r"(?s)```\{exercise\}\n:label: [\w-]+\n(.*?)```", r"**Exercise.**\n\1"),
    (r"(?s)```\{solution-start\}.*?```", "**Solution.**"),
    (r"```\{solution-end\}\n```", ""),
    (r"(?s)```\{admonition\} ([^\n]*)\n(?::class: \w+\n)?(.*?)```", r"**\1**\n\2"),
    (r"\{eq\}`([^`]*)`", r"*(\1)*"),
    (r"\{numref\}`[^`]*`", "the figure"),
    (r"\{doc\}`(?:[^`]*/)?([^`]*)`", r"the chapter *\1*"),
    (r"\{cite:[tp]\}`([a-z]+)(\d{4})\w*`", lambda match: f"({match[1].capitalize()} {match[2]})"),
    (r"\{\w+\}`([^`]*)`", r"`\1`"),
]


def for_download(notebook: dict[str, Any], quoted: list[str]) -> dict[str, Any]:
    """The notebook with its quoted numbers filled in, its captions as text, and its directives as Markdown."""
    values, cells = iter(quoted), []
    for cell in notebook["cells"]:
        cells.append(cell)
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("application/javascript", None)
        if cell["cell_type"] == "markdown":
            text = re.sub(r"\{eval\}`[^`]*`", lambda _: next(values), "".join(cell["source"]))
            for pattern, plain in _PLAIN:
                text = re.sub(pattern, plain, text)  # type: ignore[call-overload]
            cell["source"] = text
        elif figure := cell["metadata"].pop("mystnb", {}).get("figure"):
            cells.append(
                {"cell_type": "markdown", "id": figure["name"], "metadata": {}, "source": f"*{figure['caption']}*"}
            )
    metadata = {key: value for key, value in notebook["metadata"].items() if key in ("kernelspec", "language_info")}
    return notebook | {"cells": cells, "metadata": metadata}
