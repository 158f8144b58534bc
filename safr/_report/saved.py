"""Saved results: a folder of CSV files, and a ``run.json`` that says how they were made.

The book's reference page on saved results describes the format. Every later release must read it.
"""

import csv
import hashlib
import io
import json
import os
import platform
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from safr._errors import DataError
from safr._findings import Finding
from safr._report.content import NO_YEAR, Content, Provenance
from safr._report.files import at_rest, check_writable, replace_files, set_aside
from safr._version import __version__, commit
from safr.plot._series import Series

FORMAT = 1
_RUN = "run.json"
_SUMMARY = "summary.csv"
_HAZARD_RATIOS = "hazard_ratios.csv"
_TABLES = (_SUMMARY, "F_at_age.csv", "numbers_at_age.csv", "residuals.csv", _HAZARD_RATIOS)
# In the summary, a series has a column for each of these, with this suffix to its name.
_SUFFIXES = {"estimate": "", "lower": "_lower", "upper": "_upper"}
# The entries of run.json that reading relies on, with their types.
_ENTRIES = {
    "safr": str,
    "model": str,
    "options": dict,
    "inputs": dict,
    "flags": list,
    "warnings": list,
    "series": dict,
    "files": dict,
}
# The facts that say what a warning is about. Its other facts are measurements, which move as years are added.
_SUBJECT = ("source", "name", "survey", "fleet", "what", "heading", "role", "purpose", "year", "age")


@dataclass(frozen=True)
class Saved:
    """An earlier run."""

    run: dict[str, Any]
    series: dict[str, Series]
    hazard_ratios: pd.DataFrame | None = None


def _checksum(file: bytes) -> str:
    """The checksum ignores the ends of lines, since Git may change them and that is no damage."""
    return hashlib.sha256(file.replace(b"\r\n", b"\n")).hexdigest()


def _csv(table: pd.DataFrame) -> bytes:
    """A table as a file, with seven significant digits, and a blank where a sample has no year."""
    table = table.copy()
    if "year" in table:
        table["year"] = table["year"].astype("Int64").mask(table["year"] == NO_YEAR)
    for column in table.select_dtypes("float"):
        table[column] = [float(f"{value:.7g}") for value in table[column]]
    # Text is always quoted, as a spreadsheet may split an unquoted cell at a semicolon or a tab.
    has_text = "source" in table or "covariate" in table
    quoting = csv.QUOTE_NONNUMERIC if has_text else csv.QUOTE_MINIMAL
    text = table.to_csv(index=False, lineterminator="\n", quoting=quoting)  # type: ignore[call-overload]
    return str(text).encode(errors="backslashreplace")


def _summary(series: dict[str, Series]) -> pd.DataFrame:
    columns = {}
    for name, own in series.items():
        if own.is_recorded:
            # The catch is data, and has no interval.
            columns[name] = own.table["estimate"]
        else:
            for column, suffix in _SUFFIXES.items():
                columns[name + suffix] = own.table[column]
    return pd.DataFrame(columns).rename_axis("year").reset_index()


def record(content: Content, provenance: Provenance) -> dict[str, Any]:
    """All of ``run.json`` but its list of files."""
    return {
        "format": FORMAT,
        "safr": __version__,
        "commit": commit(),
        "versions": _versions(),
        "model": content.model,
        "options": provenance.options,
        "inputs": provenance.inputs,
        "verdict": content.verdict.level,
        "doubts": [{"kind": doubt.kind, "text": str(doubt)} for doubt in content.doubts],
        "flags": content.flags,
        "warnings": content.warnings,
        "warning_subjects": [_subject(warning) for warning in content.warnings],
        "accepted": sorted(provenance.accepted),
        "units": {name: unit for name, unit in provenance.units._asdict().items() if unit},
        "series": {name: own.label for name, own in content.series.items()},
    }


def _versions() -> dict[str, str]:
    """The versions of all that does the arithmetic."""
    return {
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
        "pandas": pd.__version__,
    }


def _subject(warning: str) -> dict[str, str]:
    """What a warning is about, by which next year's run knows it again. Plain text does not say."""
    if not isinstance(warning, Finding):
        return {}
    subject = {"kind": warning.kind}
    for name in _SUBJECT:
        if warning.facts.get(name) is not None:
            subject[name] = str(warning.facts[name])
    # A list of years may grow, but it still begins with the same one.
    years = warning.facts.get("years", ())
    if len(years) > 0:
        subject["year"] = str(min(years))
    return subject


def _damaged(folder: Path, why: str) -> DataError:
    return DataError(f"The saved results in {folder} are damaged: {why}. Restore them, or choose another folder.")


def _bytes(folder: Path, name: str) -> bytes:
    try:
        return (folder / name).read_bytes()
    except OSError as error:
        raise _damaged(folder, f"{name} cannot be read ({error.strerror})") from None


def _run(folder: Path) -> dict[str, Any]:
    """The folder's ``run.json``, once it has been checked."""
    text = _bytes(folder, _RUN)
    try:
        run = json.loads(text)
    except (ValueError, RecursionError):
        raise _damaged(folder, f"{_RUN} is not valid JSON") from None
    if not _has_format_number(run):
        raise DataError(f"{folder / _RUN} has no format number, so safr did not write it. Choose another folder.")
    if run["format"] > FORMAT:
        raise DataError(
            f"The results in {folder} have format {run['format']}, and safr {__version__} knows only format {FORMAT}. "
            "Upgrade safr."
        )
    for name in _ENTRIES:
        if not _is_valid(name, run.get(name)):
            raise _damaged(folder, f"{_RUN} has no valid {name!r}")
    return dict(run)


def _has_format_number(run: object) -> bool:
    # isinstance would take True for an integer.
    return isinstance(run, dict) and type(run.get("format")) is int and run["format"] >= 1


def _is_valid(name: str, entry: Any) -> bool:
    """Whether an entry has its type, and holds only text. The options may hold anything."""
    parts = entry.values() if isinstance(entry, dict) else entry
    if not isinstance(entry, _ENTRIES[name]):
        return False
    return name == "options" or all(isinstance(part, str) for part in parts)


def load(folder: Path) -> Saved:
    """Read an earlier run, and refuse it if it is damaged."""
    with at_rest(folder):
        return _load(folder)


def _refuse_if_half_saved(folder: Path) -> None:
    """Explain a killed save that could not be undone, as the folder is read-only or an earlier release began it."""
    aside = set_aside(folder)
    is_whole = os.path.exists(folder / _RUN) and os.path.exists(folder / _SUMMARY)
    if aside is not None and not is_whole:
        raise DataError(
            f"A run was killed while it was saving in {folder}, and the earlier results that it had moved are in "
            f"{aside}. Move them back, in place of any files with the same names."
        )


def _load(folder: Path) -> Saved:
    _refuse_if_half_saved(folder)
    if not os.path.exists(folder / _RUN):
        why = f"has no {_RUN}" if os.path.isdir(folder) else "is not a folder"
        raise DataError(f"There are no previous results: {folder} {why}. Give a folder that --results wrote.")
    run = _run(folder)
    for name in _TABLES:
        is_expected = name == _SUMMARY or name in run["files"]
        if is_expected and _checksum(_bytes(folder, name)) != run["files"].get(name):
            raise _damaged(folder, f"{name} has changed since safr wrote it")
    summary = pd.read_csv(io.BytesIO(_bytes(folder, _SUMMARY)))
    summary.index = pd.Index(summary["year"].fillna(NO_YEAR).astype(int))
    series = {}
    for name, label in run["series"].items():
        columns = [name + suffix for suffix in _SUFFIXES.values()]
        table = summary.reindex(columns=columns).set_axis(list(_SUFFIXES), axis=1)
        series[name] = Series(label, table)
    hazard_ratios = None
    if _HAZARD_RATIOS in run["files"]:
        hazard_ratios = pd.read_csv(io.BytesIO(_bytes(folder, _HAZARD_RATIOS)), index_col="covariate")
    return Saved(run, series, hazard_ratios)


def check_folder(folder: Path) -> None:
    """Refuse now a folder in which the results could not be saved."""
    # The folder may not exist yet. It is then the nearest one that does which must be writable.
    nearest = next(path for path in (folder, *folder.resolve().parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):
        raise DataError(f"{nearest} is not a folder. Give the results a folder's name.")
    check_writable(nearest / ".safr.results", ())
    with at_rest(folder):
        _replaceable(folder)


def _replaceable(folder: Path) -> list[str]:
    """The files of an earlier run that new results would replace. Any other file with one of their names is refused."""
    _refuse_if_half_saved(folder)
    present = [name for name in (_RUN, *_TABLES) if os.path.lexists(folder / name)]
    written = _run(folder)["files"] if _RUN in present else {}
    for name in present:
        if name != _RUN and _checksum(_bytes(folder, name)) != written.get(name):
            raise DataError(
                f"{folder / name} is not as safr wrote it, and would be lost. Move it, or choose another folder."
            )
    return present


def save(folder: Path, content: Content, provenance: Provenance, page: Path, text: bytes) -> None:
    """Write all the results in the folder and this text in the page, or change nothing."""
    tables = {"summary": _summary(content.series), **content.tables()}
    files = {f"{name}.csv": _csv(table) for name, table in tables.items()}
    run = record(content, provenance) | {"files": {name: _checksum(file) for name, file in files.items()}}
    files[_RUN] = (json.dumps(run, indent=2, ensure_ascii=False) + "\n").encode(errors="backslashreplace")
    # run.json is the first to leave and the last to arrive, so it never stands beside another run's tables.
    replace_files(folder, files, lambda: _replaceable(folder), page, text)
