"""A header and its rows, with errors that name the cell."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from safr._data import checks
from safr._errors import DataError
from safr._reading.options import Options, missing_hint
from safr._reading.parse_log import ParseLog
from safr._reading.sheet import SUPERSCRIPT_DIGITS, Cell, Column, Sheet, decimal_mark, is_number, parse_number
from safr._types import Bools, Floats, Ints

# Enough different cells to tell what kind a column holds.
_GLANCE = 200
# A number with the mark of a footnote after it, as in 985*, 985² or 985(a).
_FOOTNOTED = re.compile(rf"\d[\d.,/ -]*([*†‡{SUPERSCRIPT_DIGITS}]+\)?|[(\[][a-z][)\]])")


class NoTableError(DataError):
    """A sheet holds nothing like the table wanted."""


@dataclass
class Grid:
    """The table that was found in a sheet. ``grid[at]`` is the column under ``grid.header[at]``."""

    header: list[Cell]
    body: Sheet
    log: ParseLog
    options: Options
    #: What stands over a table's ages or before it: titles, a heading that spans the ages, or a corner's label.
    captions: tuple[Cell, ...] = ()
    #: What a row of units has under the ages.
    unit: Cell = None
    #: The numbers of the rows at which the header stands again.
    restarts: tuple[int, ...] = ()
    #: Whether the header's row has room for more headings than it holds.
    ends_blank: bool = False
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.body)

    def __getitem__(self, column: int) -> Column:
        if column < len(self.body.columns):
            return self.body.columns[column]
        # The header may reach further than any row, and the columns under its end are then blank.
        return Column(np.zeros(len(self), dtype=np.intp), [None])

    @property
    def name(self) -> str:
        return self.log.name

    def heading(self, column: int) -> str:
        """A column as a message names it."""
        return str(column + 1) if self.header[column] is None else repr(str(self.header[column]))

    def headings(self, columns: Iterable[int], most: int = 8) -> str:
        return checks.listed(map(self.heading, columns), most)

    def place(self, row: int | None, column: int | None = None) -> str:
        """A cell, a row or a column as the user sees it."""
        parts = [self.name]
        if row is not None:
            parts.append(f"{self.log.row_word} {self.body.numbers[row]}")
        if column is not None:
            parts.append(f"{self.log.column_word} {self.heading(column)}")
        return ", ".join(parts)

    def place_of(self, cell: Cell, column: int) -> str:
        """The first place in a column where this cell stands."""
        holds_it = self[column].where(lambda other: other == cell)
        return self.place(int(holds_it.argmax()), column)

    def refuse_footnote(self, cell: Cell, column: int) -> None:
        """A number with a mark after it is not a missing value, so it must not be called one."""
        if _FOOTNOTED.fullmatch(str(cell)):
            raise DataError(f"{self.place_of(cell, column)}: {cell!r} has a footnote's mark. Remove the mark.")

    def drop(self, rows: Ints | Bools, reason: str, tell: str = "note") -> None:
        """Pass over rows, and enter them in the log.

        ``reason`` ends the sentence that begins "row 2 to 5". If it is a ``Finding``, the note or warning has its kind
        and facts. ``tell`` is "note", "warn", or "" for the log alone.
        """
        places = np.arange(len(self))[rows]
        if not len(places):
            return
        entry = self.log.record(self.body.numbers[places], reason, for_warning=tell == "warn")
        self.body = self.body.without(places)
        if tell == "warn":
            self.log.warn(entry)
        elif tell == "note":
            self.log.note(entry)

    def share_of_numbers(self, column: int) -> float:
        """The proportion of a column's different cells that are numbers, or formulas that should have been."""
        cells = [cell for cell in self[column].distinct(_GLANCE) if not self.options.is_missing(cell)]
        numbers = [cell for cell in cells if is_number(cell) or str(cell).startswith("=")]
        return len(numbers) / len(cells) if cells else 0.0

    def settle_decimal(self, columns: Iterable[int]) -> None:
        """Find the decimal mark from the columns whose numbers are wanted."""
        if self.options.decimal:
            self.decimal = self.options.decimal
            return
        column_of: dict[Cell, int] = {}
        for at in columns:
            for cell in self[at].distinct():
                if not self.options.is_missing(cell):
                    column_of[cell] = at

        def place(cell: Cell) -> str:
            return self.place_of(cell, column_of[cell])

        self.decimal, notes = decimal_mark(column_of, self.body.delimiter, place)
        self.log.notes += notes

    def coded_missing(self, column: int) -> Bools:
        """The rows that hold one of the user's codes for a missing value."""
        return self[column].filled & self[column].where(self.options.is_missing)

    def numbers(self, column: int) -> Floats:
        """A column's values, with NaN where they are blank or missing."""

        def value(cell: Cell) -> float:
            number = np.nan if self.options.is_missing(cell) else parse_number(cell, self.decimal)
            if number is None:
                self._refuse_cell(cell, column, "Write a number, or leave it blank.")
            if number < 0 or number == np.inf:
                self._refuse_cell(cell, column, "It must be finite, and zero or more.")
            return number

        return self[column].floats(value)

    def _refuse_cell(self, cell: Cell, column: int, need: str) -> NoReturn:
        self.refuse_footnote(cell, column)
        raise DataError(
            f"{self.place_of(cell, column)}: {cell!r} cannot be used. {need} "
            f"If it stands for a missing value, give {missing_hint(cell)}."
        )
