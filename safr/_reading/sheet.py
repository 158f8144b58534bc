"""The cells of a file: how they are cleaned, held, and read as numbers.

A ``Sheet`` holds its cells by ``Column``, and a column holds each different cell once. So a cell is interpreted once,
however many rows repeat it, which is what makes a list of a million fish quick to read.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from safr._errors import DataError
from safr._findings import Finding
from safr._types import Bools, Floats, Ints

MAX_CELLS = 20_000_000
MAX_COLUMNS = 5000

Cell = str | float | None
_Rows = Ints | Bools | slice

_BLANKS = {"", "na", "n/a", "nan", "null", "none", "-", "–", "—", "."}
_LONGEST_BLANK = max(map(len, _BLANKS))
SUPERSCRIPT_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_ALL_BUT_SUPERSCRIPTS = re.compile(f"[^{SUPERSCRIPT_DIGITS}]+")
_INVISIBLE = re.compile("[\u200b\ufeff\x1a]")
# Spreadsheets keep a value as text when it is written ="3-4" or '3-4.
_KEPT_AS_TEXT = re.compile(r"""^="(.*)"$|^'(?=\d)""")
# A float holds every whole number below this exactly.
_LARGEST_EXACT = 1e15
# The number of a group of rows must fit in a 64-bit integer.
_MOST_GROUPS = 2**62


def clean(value: object) -> Cell:
    """Text without stray spaces, a number, or None for any spelling of a blank."""
    if not isinstance(value, str):
        return _clean_other_than_text(value)
    # Most cells need nothing, and a column of a million tags must be quick.
    is_one_plain_word = len(value) > _LONGEST_BLANK and value.isascii() and value.isprintable() and " " not in value
    if is_one_plain_word and value[0] not in "='":
        return value
    if not value.isascii():
        # A footnote's mark would become one more digit: 985² is not 9852.
        value = _ALL_BUT_SUPERSCRIPTS.sub(lambda part: unicodedata.normalize("NFKC", part[0]), value)
    text = " ".join(_INVISIBLE.sub("", value).split())
    if text.startswith(("=", "'")):
        text = _KEPT_AS_TEXT.sub(r"\1", text)
    return None if text.lower() in _BLANKS else text


def _clean_other_than_text(value: object) -> Cell:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isnan(number):
            return None
        return int(number) if number.is_integer() else number
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    return clean(str(value))


def _factorize(cells: Any) -> tuple[Ints, Any]:
    """As ``pandas.factorize``. Serial numbers are all different, and hashing a million of them is slow."""
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "f" and len(cells) > 1:
        numbers = np.asarray(cells)
        if (numbers[1:] > numbers[:-1]).all():
            return np.arange(len(numbers)), numbers
    return pd.factorize(cells)


def _whole_as_int(distinct: np.ndarray) -> Any:
    """The numbers as ``clean`` would give them, worked out for the whole array at once."""
    whole = distinct % 1 == 0
    if whole.all():
        return distinct.astype(np.int64).tolist()
    values = distinct.astype(object)
    values[whole] = distinct[whole].astype(np.int64)
    return values.tolist()


@dataclass
class Column:
    """Row i holds ``values[codes[i]]``. Code 0 is the blank."""

    codes: Ints
    values: list[Any]

    @classmethod
    def of(cls, raw: Sequence[object] | np.ndarray | pd.Series | pd.Index) -> "Column":
        """The column of these cells, cleaned."""
        cells = np.fromiter(raw, dtype=object, count=len(raw)) if isinstance(raw, Sequence) else raw
        try:
            codes, found = _factorize(cells)
        except TypeError:  # A DataFrame's cell may hold a list.
            codes, found = pd.factorize(np.array([str(cell) for cell in cells], dtype=object))
        distinct = np.asarray(found)
        if distinct.dtype.kind in "iuf" and (np.abs(distinct) < _LARGEST_EXACT).all():
            return cls(codes + 1, [None, *_whole_as_int(distinct)])
        as_found = cls(codes + 1, [None, *found.tolist()])
        cleaned = [None, *map(clean, as_found.values[1:])]
        if cleaned == as_found.values:
            return cls(codes + 1, cleaned)
        # Cleaning may have made two cells the same, or one blank.
        return as_found.recoded(clean)

    @classmethod
    def constant(cls, value: object, length: int) -> "Column":
        return cls(np.ones(length, dtype=np.intp), [None, value])

    def __getitem__(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def take(self, rows: _Rows) -> "Column":
        return Column(self.codes[rows], self.values)

    @property
    def filled(self) -> Bools:
        return np.asarray(self.codes > 0)

    @cached_property
    def _codes_in_use(self) -> Ints:
        return np.flatnonzero(np.bincount(self.codes))

    def _cells(self, codes: Ints) -> Iterator[Any]:
        return map(self.values.__getitem__, codes.tolist())

    def distinct(self, most: int | None = None) -> list[Any]:
        """The different cells that are not blank, or some of them."""
        return [cell for cell in self._cells(self._codes_in_use[:most]) if cell is not None]

    def _by_row(self, meaning: Callable[[Any], object], dtype: type) -> Any:
        """Each row's meaning, which is worked out once for each different cell."""
        by_code: np.ndarray = np.zeros(len(self.values), dtype=dtype)
        by_code[self._codes_in_use] = list(map(meaning, self._cells(self._codes_in_use)))
        return by_code[self.codes]

    def where(self, test: Callable[[Any], object]) -> Bools:
        """Which rows pass a test of their cell."""
        passed: Bools = self._by_row(test, bool)
        return passed

    def floats(self, meaning: Callable[[Any], float | None]) -> Floats:
        """The number that each row's cell stands for. None becomes NaN."""
        values: Floats = self._by_row(meaning, float)
        return values

    def recoded(self, meaning: Callable[[Any], object]) -> "Column":
        """The column of what each cell means. Cells with the same meaning share a code."""
        meanings: dict[object, int] = {None: 0}
        codes = self._by_row(lambda cell: meanings.setdefault(meaning(cell), len(meanings)), np.intp)
        return Column(codes, list(meanings))


def index_of(*columns: Column) -> pd.MultiIndex:
    """The rows' labels, from columns that have been recoded."""
    levels = [column.values[1:] for column in columns]
    codes = [column.codes - 1 for column in columns]
    return pd.MultiIndex(levels, codes, verify_integrity=False)  # type: ignore[arg-type]


def groups_of(*columns: Column) -> Ints:
    """A number for each row, from 0, that is shared by the rows which agree in all these columns."""
    groups = np.zeros(len(columns[0].codes), dtype=np.intp)
    for column in columns:
        if (int(groups.max(initial=0)) + 1) * len(column.values) > _MOST_GROUPS:
            groups = pd.factorize(groups)[0]
        groups = groups * len(column.values) + column.codes
    return pd.factorize(groups)[0]


def one_row_of_each(groups: Ints) -> Ints:
    """The place of one row in each of the groups that ``groups_of`` numbered."""
    rows = np.zeros(groups.max(initial=-1) + 1, dtype=np.intp)
    rows[groups] = np.arange(len(groups))
    return rows


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a sheet that is too large to hold in memory."""
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise DataError(
            f"{name} has {rows:,} rows and {columns:,} columns, and the limit is {MAX_CELLS:,} cells and "
            f"{MAX_COLUMNS:,} columns. Save the table alone."
        )


def _trimmed(cells: Iterable[Any]) -> list[Any]:
    """A row without the blanks at its end."""
    row = list(cells)
    while row and row[-1] in (None, ""):
        row.pop()
    return row


@dataclass
class Sheet:
    """A rectangle of cells, and each row's number in the file."""

    name: str
    columns: list[Column]
    numbers: Ints
    #: The character between the cells of a text file, and how many cells each of its rows has, blanks included.
    delimiter: str | None = None
    widths: Ints | None = None
    #: False if there is no # anywhere, which spares a search of every row.
    may_have_comments: bool = True
    #: The kind of file, in words.
    form: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: Words over the table that are not among its cells.
    title: str = ""
    #: A likely cause of any refusal.
    suspicion: str = ""
    #: What to say in place of any refusal, when the file is known to be no table.
    refusal: str = ""
    #: The column, and the numbers of the first and last row, of each cell that is merged down a column.
    merged: list[tuple[int, int, int]] = field(default_factory=list)

    @classmethod
    def from_rows(cls, name: str, rows: Sequence[tuple[int, Sequence[object]]], **details: Any) -> "Sheet":
        """The sheet of these rows, each of which is its number in the file and its cells."""
        cells = [_trimmed(row) for _, row in rows]
        check_size(name, len(cells), max(map(len, cells), default=0))
        columns = [Column.of(column) for column in zip_longest(*cells)]
        return cls(name, columns, np.array([number for number, _ in rows], dtype=np.intp), **details)

    def __len__(self) -> int:
        return len(self.numbers)

    def row(self, at: int) -> list[Cell]:
        return _trimmed(column[at] for column in self.columns)

    def take(self, rows: _Rows) -> "Sheet":
        columns = [column.take(rows) for column in self.columns]
        widths = None if self.widths is None else self.widths[rows]
        return replace(self, columns=columns, numbers=self.numbers[rows], widths=widths)

    def without(self, rows: Ints) -> "Sheet":
        return self.take(np.delete(np.arange(len(self)), rows)) if len(rows) else self

    def cells_filled(self, start: int = 0) -> Ints:
        """How many cells of each row are not blank, from one column on."""
        filled = np.zeros(len(self), dtype=np.intp)
        for column in self.columns[start:]:
            filled += column.filled
        return filled

    def rows_without(self, test: Callable[[Cell], object]) -> Ints:
        """The rows in which no cell passes the test."""
        rows = np.arange(len(self))
        # A column of few values rules out most rows cheaply.
        for column in sorted(self.columns, key=lambda column: len(column.values)):
            rows = rows[~column.take(rows).where(test)]
        return rows


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """How a number is written with this decimal mark. Spaces and apostrophes may also group the thousands."""
    sign = r"[+-]?"
    has_a_digit = r"(?=\D?\d)"
    whole_part = rf"([1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d*)"
    fraction = rf"([{decimal}]\d*)?"
    exponent = r"([eE][+-]?\d+)?"
    return re.compile(sign + has_a_digit + whole_part + fraction + exponent, re.ASCII)


_NUMBER_PATTERNS = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}


def parse_number(cell: Cell, decimal: str) -> float | None:
    """The number in a cell, given the decimal mark. A blank gives NaN, and other text gives None."""
    if not isinstance(cell, str):
        return math.nan if cell is None else cell
    text = cell.replace("−", "-")
    if not _NUMBER_PATTERNS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", "."))


def any_number(cell: Cell) -> float | None:
    """A number with either decimal mark, for cells that are only glanced at."""
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if value is None else value


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return cell is not None and any_number(cell) is not None


def decimal_mark(
    cells: Iterable[Cell], delimiter: str | None, place: Callable[[Cell], str]
) -> tuple[str, list[Finding]]:
    """The decimal mark that a file's numbers use, and a note if it took a judgement. ``place`` locates a cell."""
    texts = [cell for cell in dict.fromkeys(cells) if isinstance(cell, str)]
    with_point = []
    with_comma = []
    ambiguous = []
    for text in texts:
        as_point = parse_number(text, ".")
        as_comma = parse_number(text, ",")
        if as_point == as_comma:
            continue
        if as_comma is None:
            with_point.append(text)
        elif as_point is None:
            with_comma.append(text)
        else:
            ambiguous.append(text)
    if with_point and with_comma:
        raise DataError(
            f"{place(with_comma[0])}: {with_comma[0]!r} has a decimal comma, but {with_point[0]!r} has a decimal "
            "point. Use one."
        )
    if with_comma:
        return ",", []
    if with_point or not ambiguous or delimiter == ",":
        return ".", []

    # Where semicolons divide the cells, the comma is usually the decimal mark.
    decimal = "," if delimiter == ";" else "."
    example = ambiguous[0]
    may_be_whole = delimiter is None or any(text.isdigit() for text in texts)
    if not (may_be_whole and _look_like_thousands(ambiguous, decimal)):
        raise DataError(
            f"{place(example)}: {example!r} could be a fraction or thousands. Say which mark is the decimal one, with "
            'decimal="." or "," (--decimal).'
        )
    value = parse_number(example, decimal)
    note = f"{place(example)}: {example} was read as {value:g}, and others alike."
    return decimal, [Finding("read_as_thousands", note, cell=example, value=value)]


def _look_like_thousands(texts: list[str], decimal: str) -> bool:
    """Beside plain whole numbers, 1,350 is no fraction: that would have been written 1,35."""
    thousands = "." if decimal == "," else ","
    return all(thousands in text for text in texts) and any(text.endswith("0") for text in texts)


def _proportion(cell: Cell) -> float | None:
    """The proportion that a cell such as ``50%`` stands for, or None for any other cell."""
    if not isinstance(cell, str) or not cell.endswith("%") or cell == "%":
        return None
    digits = cell.removesuffix("%").strip()
    # A percentage has no thousands, so a comma can only be a decimal mark.
    number = any_number(digits.replace(",", "."))
    return None if number is None else number / 100


def as_proportions(sheet: Sheet) -> Sheet:
    """The sheet with its percentages turned into proportions, and a note if it had any."""

    def converted(cell: Cell) -> Cell:
        proportion = _proportion(cell)
        return cell if proportion is None else proportion

    if all(_proportion(cell) is None for column in sheet.columns for cell in column.distinct()):
        return sheet
    note = Finding("percentages", f"{sheet.name}: the percentages were read as proportions, so 50% is 0.5.")
    columns = [column.recoded(converted) for column in sheet.columns]
    return replace(sheet, columns=columns, notes=[*sheet.notes, note])
