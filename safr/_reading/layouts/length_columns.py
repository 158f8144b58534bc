"""Find the columns that hold the lengths of fish, and choose one for each year and fleet."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.apply_key import MANY_UNAGED, named
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid
from safr._reading.layouts.labels import Labels
from safr._reading.layouts.repeats import varies_within
from safr._reading.layouts.roles import GLANCE, Roles
from safr._reading.options import missing_hint
from safr._reading.sheet import Cell, Column, any_number, parse_number
from safr._types import Bools, Floats, Ints

_NOT_OF_A_FISH = re.compile(
    r"mean|avg|average|freq|\b(min|max|oto|scale|spine|head|sweep|warp|tow|haul|net|mesh|vessel|boat)"
)
# A length with its unit, or a class such as 10-14, [10,15) or 60+, which is named by its lower edge.
_WRITTEN_OUT = re.compile(r"[(\[]([\d.]+) ?, ?[\d.]+[)\]]|[Xx≥]?([\d.,]+) ?(?:[-–—] ?[\d.,]+|\+)? ?(cm|mm|in)?")
_KINDS = {"total": "total", "tl": "total", "fork": "fork", "fl": "fork", "standard": "standard", "sl": "standard"}
# A column that names the kind of length has no more different cells than this.
_MOST_NAMES_OF_KINDS = 10
_IN_MILLIMETRES = {"millimetres": 1, "centimetres": 10, "inches": 25.4}
# A few fish with no length, as from a damaged tail, do not move a key.
_FEW_UNMEASURED = 0.05


@dataclass
class Lengths:
    """Each row's length, or NaN if it has none, and the heading that it stands under."""

    values: Floats
    headings: Column
    #: Warnings that matter only if a key may be needed.
    doubts: list[Finding]


# Reading a column of lengths


def parse_lengths(grid: Grid, cells: Column) -> Floats:
    """Each row's length, or NaN. Zero and negative codes are kept, and stand for a fish that was not measured."""
    return cells.floats(_length_parser(grid, cells))


def _length_parser(grid: Grid, cells: Column) -> Callable[[Cell], float | None]:
    """A function that gives the length in one of these cells, or None if the cell holds some other text."""
    decimal = _decimal_mark(grid, cells)

    def length(cell: Cell) -> float | None:
        if grid.options.is_missing(cell):
            return np.nan
        written = _WRITTEN_OUT.fullmatch(cell) if isinstance(cell, str) else None
        if written:
            cell = written[1] or written[2]
        return parse_number(cell, decimal) or any_number(cell)

    return length


def _decimal_mark(grid: Grid, cells: Column) -> str:
    """The mark that the user gave, or one that some cell cannot be read without, or the one usual in such a file."""
    if grid.options.decimal:
        return grid.options.decimal
    texts = _texts(cells)
    if any("," in text and parse_number(text, ".") is None for text in texts):
        return ","
    if any("." in text and parse_number(text, ",") is None for text in texts):
        return "."
    return "," if grid.body.delimiter == ";" else "."


def _texts(cells: Column) -> list[str]:
    return [cell for cell in cells.distinct() if isinstance(cell, str)]


def kinds_of_length(text: Cell) -> set[str]:
    """Which of total, fork and standard length a heading or a cell names."""
    return {_KINDS[word] for word in headings.words(text) if word in _KINDS}


# Choosing among the columns


def length_column(roles: Roles) -> int | None:
    """The column of the fish's lengths. Of total and fork lengths, the one that most fish have serves best."""
    columns = _candidates(roles)
    if len(columns) > 1:
        columns = list(_most_measured_first(roles.grid, columns))
    return columns[0] if columns else None


def choose_lengths(roles: Roles, labels: Labels, aged: Floats, unaged: Floats) -> Lengths:
    """The lengths of rows that hold these numbers of fish. A key is for one sample, so each may use its own column."""
    grid = roles.grid
    by_column = _most_measured_first(grid, _candidates(roles))
    columns = list(by_column)
    # These two arrays have a row for each of the columns.
    values = np.array(list(by_column.values()))
    measured = values > 0
    chosen = _choose_for_each_sample(measured, labels.samples, aged + unaged)
    lengths = np.where(measured, values, np.nan)[chosen, np.arange(len(grid))]

    doubts = _doubt_kinds(roles, labels.samples)
    for rank in np.flatnonzero(np.bincount(chosen)):
        column = roles.claim(columns[rank], "length")
        if rank > 0:
            samples = _samples_of(labels, chosen == rank)
            text = f"the lengths of {named(samples)} came from {grid.heading(column)}."
            grid.log.note(Finding("lengths_from_other_column", text, heading=grid.header[column], samples=samples))
        doubts += _doubt_text(grid, column)

    measured_elsewhere = np.isnan(lengths) & measured.any(axis=0)
    lost = measured_elsewhere & _in_split_samples(measured_elsewhere, labels.samples, aged, unaged)
    if lost.any():
        others = [at for at, has_length in zip(columns, measured, strict=True) if has_length[lost].any()]
        fish = float((aged + unaged)[lost].sum())
        doubts.append(_lengths_in_two_columns(grid, others, _samples_of(labels, lost), fish))

    lengths = _in_one_unit(roles, columns[0], labels.samples, lengths)
    heading_of_row = Column(chosen + 1, [None, *(str(grid.header[at]) for at in columns)])
    return Lengths(lengths, heading_of_row, doubts)


def _candidates(roles: Roles) -> list[int]:
    """The columns that may hold the fish's lengths."""
    if roles.is_ruled_out("length"):
        return []
    found = [at for at, role in enumerate(roles.apparent) if role == "length"]
    asked = [at for at in found if roles.is_named(at)]
    if asked:
        return asked
    return [at for at in found if not _NOT_OF_A_FISH.search(" ".join(headings.words(roles.grid.header[at])))]


def _most_measured_first(grid: Grid, columns: list[int]) -> dict[int, Floats]:
    """The lengths in each of these columns, from the column in which most rows have one."""
    lengths = {at: parse_lengths(grid, grid[at]) for at in columns}
    order = sorted(columns, key=lambda at: -np.count_nonzero(lengths[at] > 0))
    return {at: lengths[at] for at in order}


def _choose_for_each_sample(measured: Bools, samples: Ints, fish: Floats) -> Ints:
    """For each row, the rank of the column that serves its sample: the first, unless another has many more fish."""
    counts = np.array([np.bincount(samples, fish * has_length) for has_length in measured])
    first_serves = counts[0] >= (1 - _FEW_UNMEASURED) * counts.max(axis=0)
    chosen: Ints = np.where(first_serves, 0, counts.argmax(axis=0))[samples]
    return chosen


def _samples_of(labels: Labels, rows: Bools) -> list[tuple[str, int]]:
    """The fleets and years of some rows, in the order of the file. A sample with no year is in year 0."""
    own = labels.take(rows)
    _, first_rows = np.unique(own.samples, return_index=True)
    return [(own.fleet[row], max(own.year[row], 0)) for row in first_rows]


def _in_split_samples(measured_elsewhere: Bools, samples: Ints, aged: Floats, unaged: Floats) -> Bools:
    """The rows of the samples that may need a key, and in which many fish have their length in another column."""
    split = np.zeros(samples.max() + 1, dtype=bool)
    for fish in (aged, unaged):
        split |= np.bincount(samples, fish * measured_elsewhere) > _FEW_UNMEASURED * np.bincount(samples, fish)
    may_need_key = np.bincount(samples, unaged) > MANY_UNAGED * np.bincount(samples, aged + unaged)
    rows: Bools = (split & may_need_key)[samples]
    return rows


def _in_one_unit(roles: Roles, column: int, samples: Ints, lengths: Floats) -> Floats:
    """Where the rows give their own units, each sample's lengths are put in the smallest of its units."""
    grid = roles.grid
    for at in [column, *roles.spare()]:
        if not all(map(_unit_size, grid[at].distinct(GLANCE))):
            continue
        roles.claimed.setdefault(at, "the unit of the lengths")
        sizes = pd.Series(grid[at].floats(_unit_size))
        smallest = sizes.groupby(samples).transform("min")
        factors = (sizes / smallest).fillna(1).to_numpy()
        if (factors > 1).any():
            text = (
                f"{grid.heading(at)} shows several units in one sample, so that sample's lengths were converted to "
                "the smallest unit."
            )
            grid.log.note(Finding("length_units_converted", text, heading=grid.header[at]))
            return np.round(lengths * factors, 6)
    return lengths


def _unit_size(cell: Cell) -> float | None:
    """The millimetres in the unit that a cell names, by itself or after a length."""
    text = str(cell).lower().rstrip(".")
    written = _WRITTEN_OUT.fullmatch(text)
    word = written[3] if written else text
    if len(headings.words(word)) != 1:
        return None
    unit, _ = headings.unit("inch" if word == "in" else word)
    return _IN_MILLIMETRES.get(unit)


# Warnings that matter only if a key may be needed


def _doubt_kinds(roles: Roles, samples: Ints) -> list[Finding]:
    """Warn of a column which says that the fish of one sample were measured in different ways."""
    grid = roles.grid
    for at in roles.spare(["text", "detail", "length"]):
        cells = grid[at].distinct(_MOST_NAMES_OF_KINDS)
        if not all(map(kinds_of_length, cells)):
            continue
        kinds = grid[at].recoded(lambda cell: min(kinds_of_length(cell), default=None))
        if varies_within(samples, kinds):
            text = (
                f"{grid.name}: {grid.heading(at)} shows that one sample has several kinds of length: "
                f"{checks.listed(cells)}. A key needs one kind, so convert the others."
            )
            return [Finding("several_kinds_of_length", text, heading=grid.header[at], values=cells)]
    return []


def _doubt_text(grid: Grid, column: int) -> list[Finding]:
    """Warn of the first cell in a column of lengths that is not a length."""
    length = _length_parser(grid, grid[column])
    for cell in _texts(grid[column]):
        if length(cell) is None:
            text = (
                f"{grid.place_of(cell, column)}: {cell!r} is not a length, and such fish count as not measured. "
                f"If that is right, give {missing_hint(cell)}."
            )
            return [Finding("not_a_length", text, heading=grid.header[column], cell=cell)]
    return []


def _lengths_in_two_columns(grid: Grid, others: list[int], samples: list[tuple[str, int]], fish: float) -> Finding:
    text = (
        f"{grid.name}: {fish:,.0f} fish of {named(samples)} have a length only in {grid.headings(others)}, and count "
        "as not measured. A key needs all of a sample's lengths in one column, so join the columns, and convert them "
        "if they measure differently."
    )
    return Finding("lengths_in_two_columns", text, fish=fish, samples=samples)
