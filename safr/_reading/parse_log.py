"""The parse log: what was done with each row and column of a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from safr._data import checks
from safr._findings import Finding
from safr._types import Ints

# A message lists no more runs of rows than this, so that it stays short.
_MOST_RUNS = 8


@dataclass
class Entry:
    """One column: its heading as a message shows it, and what became of it."""

    heading: str
    fate: str
    used: bool
    #: Whether it holds something that was passed over without the user's say-so.
    overlooked: bool = False


@dataclass
class ParseLog:
    """The record of one file, read for one purpose. ``safr check`` prints it."""

    name: str
    #: What was wanted of the file, such as "counts" or "effort".
    purpose: str
    form: str = ""
    layout: str = ""
    #: What the user sees as a row: "column" in a table that was turned.
    row_word: str = "row"
    header: list[str] = field(default_factory=list)
    columns: dict[int, Entry] = field(default_factory=dict)
    #: What became of the rows, in order.
    rows: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The headings named in the options that this file has.
    matched: set[str] = field(default_factory=set)

    @property
    def column_word(self) -> str:
        return "column" if self.row_word == "row" else "row"

    def note(self, finding: str) -> None:
        """Keep a note, with the file's name in front."""
        self.notes.append(_as_finding(finding).prefixed(f"{self.name}: "))

    def warn(self, finding: str) -> None:
        """Keep a warning, with the file's name in front."""
        self.warnings.append(_as_finding(finding).prefixed(f"{self.name}: "))

    def record(self, numbers: Ints | Sequence[int], fate: str, *, for_warning: bool = False) -> Finding:
        """Enter what became of some rows, and return the entry, which may then be given as a note or a warning.

        ``fate`` ends the sentence that begins "row 2" or "each of rows 2 to 5". The entry has its kind and facts, and
        the fact ``rows``, which is an array of the rows' numbers.
        """
        # A warning keeps the released wording, "row 2 to 5", which users may have quoted in an --accept.
        if len(numbers) == 1 or for_warning:
            subject = f"{self.row_word} {spans(numbers)}"
        else:
            subject = f"each of {self.row_word}s {spans(numbers)}"
        entry = _as_finding(fate).prefixed(f"{subject} ")
        entry.facts["rows"] = np.asarray(numbers, dtype=int)
        self.rows.append(entry)
        return entry


def _as_finding(text: str) -> Finding:
    """Plain text is a finding of no kind."""
    return text if isinstance(text, Finding) else Finding("", text)


def spans(numbers: Ints | Sequence[int]) -> str:
    """Rising numbers in short, as "2 to 5, 9"."""
    rising = np.asarray(numbers, dtype=int)
    if not len(rising):
        return ""
    starts = np.flatnonzero(np.diff(rising) > 1) + 1
    runs = np.split(rising, starts[:_MOST_RUNS])
    words = [str(run[0]) if run[0] == run[-1] else f"{run[0]} to {run[-1]}" for run in runs[:_MOST_RUNS]]
    text = ", ".join(words)
    return f"{text} and others" if len(runs) > _MOST_RUNS else text


def overlooked_columns(logs: Sequence[ParseLog]) -> list[Finding]:
    """A note for each file with columns that nothing used. A file may have been read for several purposes."""
    used: set[tuple[str, int]] = set()
    for log in logs:
        used.update((log.name, at) for at, entry in log.columns.items() if entry.used)
    notes = []
    for log in logs:
        unused = [log.columns[at] for at in sorted(log.columns) if (log.name, at) not in used]
        headings = [entry.heading for entry in unused if entry.overlooked]
        if headings:
            verb = "was" if len(headings) == 1 else "were"
            text = f"{log.name}: {checks.listed_after(log.column_word, headings)} {verb} not used."
            notes.append(Finding("columns_not_used", text, file=log.name, headings=headings))
    return notes
