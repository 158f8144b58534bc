"""Rows that share a year, or a year and an age: add them up only when the file shows that they are parts of a whole.

Here and in the layouts, ``groups`` has a number for each row, from 0, that is shared by the rows which agree.
"""

import numpy as np
import pandas as pd

from safr._data import checks
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid
from safr._reading.layouts.labels import EVERY_YEAR
from safr._reading.layouts.roles import Roles
from safr._reading.options import IGNORE, by_hint, column_hint, where_hint
from safr._reading.sheet import Cell, Column, groups_of, one_row_of_each, parse_number
from safr._types import Bools, Floats, Ints

#: The fate of a column that told apart the rows which were added.
ADDED_OVER = "rows were added over it"
#: How far a total may be from the sum of its parts, as a proportion, when each was rounded.
ROUNDING = 0.002
# The roles of columns that divide a sample into parts.
_PARTS = ("stratum", "season", "date", "length", IGNORE)
# The roles of columns whose rows may be different things altogether.
_KINDS = ("text", "label", "species", "survey", "fleet")
# The purposes whose values can be added. Weights, rates and indices cannot.
_ADDABLE = ("counts", "sample", "effort", "catch", "aged")

# Serial numbers in a list of at least this many rows mostly go up by 1, and otherwise nearly always go back to 1.
_FEWEST_SERIAL_ROWS = 10
_MOSTLY = 0.6
_NEARLY_ALWAYS = 0.9
# A few small counts may happen to be 1, 2, 3 in some order, but this many do not.
_FEWEST_SHUFFLED_ROWS = 30
# Some fish may have been left out of a list, so only this proportion of its serial numbers need follow on.
_SHARE_CONSECUTIVE = 0.75


def has_repeats(groups: Ints) -> bool:
    """Whether any group has more than one row."""
    return bool(groups.max(initial=-1) + 1 < len(groups))


def varies_within(groups: Ints, column: Column) -> bool:
    """Whether any group holds two different cells that are not blank."""
    filled = column.filled
    groups = groups[filled]
    codes = column.codes[filled]
    code_of_group = codes[one_row_of_each(groups)]
    return bool((code_of_group[groups] != codes).any())


def numbers_the_fish(grid: Grid, column: int, samples: Ints) -> bool:
    """Whether a column is 1 for each fish, or gives them serial numbers, which may start again each year or haul."""
    if grid[column].distinct(3) in (["1"], [1]):
        return True
    values = grid[column].floats(lambda cell: parse_number(cell, "."))
    if _counts_up_and_starts_again(values):
        return True
    sample_column = Column(samples, [None] * (samples.max() + 1))
    if has_repeats(groups_of(sample_column, grid[column])):
        return False
    if len(values) >= _FEWEST_SHUFFLED_ROWS:
        values = np.unique(values)
    return len(values) > 2 and bool(np.mean(np.diff(values) == 1) >= _SHARE_CONSECUTIVE)


def _counts_up_and_starts_again(values: Floats) -> bool:
    if len(values) < _FEWEST_SERIAL_ROWS:
        return False
    goes_up = np.diff(values) == 1
    starts_again = values[1:] == 1
    return bool(goes_up.mean() > _MOSTLY and (goes_up | starts_again).mean() > _NEARLY_ALWAYS)


def subtotals(roles: Roles, labels: list[Column]) -> Bools:
    """The rows called a total that stand beside their own parts, which are rows with the same ``labels``."""
    grid = roles.grid
    groups = groups_of(*labels)
    found = np.zeros(len(grid), dtype=bool)
    if not has_repeats(groups):
        return found
    for at in roles.spare([*_PARTS, "text", "other"]):
        called_total = grid[at].where(_means_all_parts)
        has_parts = np.isin(groups, groups[~called_total])
        found |= called_total & has_parts
    return found


def _means_all_parts(cell: Cell) -> bool:
    return headings.is_total(cell) or str(cell).lower() in ("both", "combined", "annual")


def explain_repeats(
    roles: Roles, labels: list[Column], amounts: Floats, fix: str = "", also: int | None = None
) -> list[int]:
    """The columns over which repeated rows may be added, entered in the log. Otherwise the user is asked.

    ``labels`` are the rows' fleets, their years and perhaps their ages, and ``amounts`` are what would be added.
    ``fix`` is one more way out of a refusal, and ``also`` is a claimed column that divides the rows too.
    """
    grid = roles.grid
    groups = groups_of(*labels)
    if not has_repeats(groups):
        return []
    claimed_parts = [at for at, role in roles.claimed.items() if role == "date" or at == also]
    parts = [at for at in [*roles.spare(_PARTS), *claimed_parts] if varies_within(groups, grid[at])]
    within_parts = groups_of(*labels, *(grid[at] for at in parts))
    # Rows by length are groups of measured fish, which a haul's number or a maturity stage may divide further.
    repeats_expected = any(roles.apparent[at] in (IGNORE, "length") for at in parts)
    unexplained = has_repeats(within_parts) and not repeats_expected
    addable = grid.log.purpose in _ADDABLE

    doubtful = roles.spare(_KINDS)
    if unexplained:
        # A code in numbers may be what tells the rows apart, where nothing else does.
        doubtful += [at for at in roles.spare(["other", "detail"]) if len(grid[at].distinct()) <= len(grid) / 2]
    if not addable:
        doubtful += parts
    for at in doubtful:
        if varies_within(groups, grid[at]):
            raise DataError(f"{_first_repeat(grid, labels, groups)}, {_ask_about_kinds(grid, at, addable)}{fix}")

    count_is_named = any(role == "count" and roles.is_named(at) for at, role in roles.claimed.items())
    may_add_any_rows = addable and (repeats_expected or count_is_named)
    if has_repeats(within_parts) and not may_add_any_rows:
        _refuse_second_table(grid)
        advice = "Keep one, or add them up." if addable else "Keep one."
        raise DataError(f"{_first_repeat(grid, labels, within_parts)}. {advice}{fix}")

    asked_to_add = any(roles.apparent[at] == IGNORE for at in parts)
    if parts and not asked_to_add and _holds_its_own_total(groups, amounts):
        raise DataError(
            f"{_first_repeat(grid, labels, groups)}, and one {grid.headings(parts)} always equals the others together, "
            f"so adding them would count the fish twice. Choose the rows with "
            f"{where_hint(grid.header[parts[0]], 'VALUE')}."
        )
    _enter_added_rows(roles, groups, parts, by_age=len(labels) > 2)
    return parts


def _first_repeat(grid: Grid, labels: list[Column], groups: Ints) -> str:
    """The start of a refusal: the first row that repeats another, and what it repeats."""
    row = int(pd.Index(groups).duplicated().argmax())
    fleet, year, *ages = (column[row] for column in labels)
    words = []
    if year != EVERY_YEAR:
        words.append(f"year {year}")
    words += [f"age {age}" for age in ages]
    if fleet:
        words.append(fleet)
    what = ", ".join(words) or "with no column of years, the row of values"
    return f"{grid.place(row)}: {what} is repeated"


def _ask_about_kinds(grid: Grid, column: int, addable: bool) -> str:
    """The end of a refusal: the values of a column that tell the repeated rows apart, and the user's choices."""
    heading = grid.header[column]
    values = grid[column].distinct()
    choices = [f"Choose one with {where_hint(heading, values[0])}"]
    if addable:
        choices.append(f"add them up with {column_hint(IGNORE, heading)}")
    role = "survey" if grid.log.purpose == "survey" else "fleet"
    if grid.options.by is None:
        choices.append(f"keep them apart with {column_hint(role, heading)}")
    if len(choices) > 1:
        choices[-1] = f"or {choices[-1]}"
    text = f"for each {grid.heading(column)}: {checks.listed(values)}. {', '.join(choices)}."
    if grid.log.purpose == "sample" and grid.options.by is None:
        text += f" {by_hint(heading)}"
    return text


def _refuse_second_table(grid: Grid) -> None:
    if grid.restarts:
        raise DataError(
            f"{grid.name} holds more than one table of the same years: the first, and another from row "
            f"{grid.restarts[0]}. Put each on a sheet or in a file of its own."
        )


def _holds_its_own_total(groups: Ints, amounts: Floats) -> bool:
    """Whether every group of three or more rows has one that equals the rest together, in three or more groups."""
    by_group = pd.Series(amounts).groupby(groups).agg(["count", "max", "sum"])
    by_group = by_group[(by_group["count"] > 2) & (by_group["sum"] > 0)]
    return len(by_group) > 2 and np.allclose(2 * by_group["max"], by_group["sum"], rtol=ROUNDING)


def _enter_added_rows(roles: Roles, groups: Ints, parts: list[int], *, by_age: bool) -> None:
    grid = roles.grid
    for at in parts:
        roles.claimed.setdefault(at, ADDED_OVER)
    shared = "year and age" if by_age else "year"
    over = f", summing over {grid.headings(parts)}" if parts else ""
    text = f"was added to the other rows of the same {shared}{over}."
    fate = Finding("rows_added", text, over=[grid.header[at] for at in parts])
    were_added = np.bincount(groups)[groups] > 1
    grid.log.note(grid.log.record(grid.body.numbers[were_added], fate))
