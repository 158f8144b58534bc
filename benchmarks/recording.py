"""Write each measurement's record as a Markdown table, and read it back for the book's validation page."""

import io
import os
import platform
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import safr

RECORDS = Path(__file__).parent / "records"
_MISSING = "–"


def this_machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()} under {platform.system()}, "
        f"with Python {platform.python_version()}, NumPy {np.__version__} and safr {safr.__version__}."
    )


def recorded_machine() -> str:
    return (RECORDS / "machine.md").read_text(encoding="utf-8").strip()


def _as_text(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return _MISSING
    if abs(value) < 1e3:
        return f"{value:.3g}"
    return f"{value:.0f}"


def markdown(rows: list[dict[str, Any]]) -> str:
    table = pd.DataFrame(rows).map(_as_text)
    lines = [list(table.columns), ["---:"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write(name: str, rows: list[dict[str, Any]]) -> None:
    (RECORDS / f"{name}.md").write_text(f"{markdown(rows)}\n", encoding="utf-8")
    (RECORDS / "machine.md").write_text(f"{this_machine()}\n", encoding="utf-8")


def read(name: str) -> pd.DataFrame:
    """A record, indexed by its first column. A percentage becomes a proportion."""
    text = (RECORDS / f"{name}.md").read_text(encoding="utf-8")
    text = re.sub(r"(?<=\| )([\d.]+)%(?= \|)", r"\1e-2", text)
    heading, _rule, *rows = (line.strip("| ").replace(" | ", "|") for line in text.splitlines())
    return pd.read_csv(io.StringIO("\n".join([heading, *rows])), sep="|", index_col=0, na_values=[_MISSING])
