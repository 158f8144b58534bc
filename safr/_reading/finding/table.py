"""Find the table in a sheet, and bring it to the one shape that the layouts read.

In that shape the years run down the side, the sexes are added up unless they are to be kept apart, and a plus group
is headed with its age.
"""

import re

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.checks import parse_age, parse_year
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid, NoTableError
from safr._reading.finding.header import (
    LAYOUTS,
    TITLE_ROWS,
    YEARLY,
    has_digit,
    join_header_rows,
    join_units,
    refuse_other_than_ages,
    role_of,
    under_header,
)
from safr._reading.finding.rows import keep_rows_of_data
from safr._reading.options import IGNORE, Options, by_hint, spelling, where_hint
from safr._reading.parse_log import ParseLog
from safr._reading.sheet import Cell, Column, Sheet

_SEX = re.compile(
    r"(?<![a-z])"
    r"(?:(?P<female>f|fem|females?)|(?P<male>m|mal|males?)|(?P<unknown>u|unk|unknown|unsexed|juv|juveniles?|immature))"
    r"(?![a-z])"
)
# The purposes for which a file holds numbers of fish, which can be added over the sexes.
_NUMBERS_OF_FISH = ("counts", "sample", "survey", "lengths")


def find_grid(sheet: Sheet, log: ParseLog, options: Options) -> Grid:
    """The sheet's table, turned if need be so that the years run down."""
    grid = under_header(sheet, log, options)
    if len(grid):
        join_header_rows(grid)
    log.header = [str(cell) for cell in grid.header if cell is not None]
    log.matched |= {spelling(cell) for cell in grid.header}
    if len(grid) > 1:
        join_units(grid)
    keep_rows_of_data(grid)
    if len(grid) and log.purpose != "lengths" and _years_run_across(grid):
        _turn(grid)
    if not len(grid):
        raise NoTableError(f"{sheet.name} has a header but no rows of data. {LAYOUTS}")
    # A table that was turned has new headings.
    log.matched |= {spelling(cell) for cell in grid.header}
    if log.purpose in _NUMBERS_OF_FISH:
        _add_sexes(grid)
    _name_plus_group(grid)
    return grid


def _years_run_across(grid: Grid) -> bool:
    ages_across = sum(map(headings.is_age, grid.header))
    years_across = sum(map(headings.is_calendar_year, grid.header))
    if years_across > ages_across:
        return True
    # Years that are numbered 1, 2, 3 look like ages, so the corner must say that the ages run down.
    if ages_across < 2 or role_of(grid.header[0], grid.options) != "age":
        return False
    if any(role_of(cell, grid.options) in ("year", "date") for cell in grid.header):
        return False
    side = grid[0].distinct(TITLE_ROWS)
    return any(map(headings.is_age, side)) and not any(map(headings.is_calendar_year, side))


def _turn(grid: Grid) -> None:
    """Make a row of each column. The cells of the corner's column, which are usually ages, become the header."""
    roles = [role_of(cell, grid.options) for cell in grid.header]
    filled = [at for at in range(len(roles)) if grid.header[at] is not None or grid[at].filled.any()]
    not_years = [at for at in filled if parse_year(grid.header[at]) is None and roles[at] != IGNORE]
    said_to_label = [at for at in not_years if roles[at] in ("age", "year")]
    holding_ages = [at for at in not_years if any(map(headings.is_age, grid[at].distinct(TITLE_ROWS)))]
    corner = (said_to_label or holding_ages or filled)[0]
    if grid.log.purpose not in YEARLY:
        refuse_other_than_ages(grid, grid.header[corner])

    labels = grid[corner]
    fleet = next((at for at in not_years if at != corner and grid.options.role_of(grid.header[at]) == "fleet"), None)
    if fleet is None or len(grid[fleet].distinct()) < 2:
        if len(set(labels.distinct())) < labels.filled.sum():
            _refuse_strata(grid, [at for at in not_years if at != corner])
        header = ["year", *_cells(grid, corner)]
        rows = [(at + 1, [grid.header[at], *_cells(grid, at)]) for at in filled if at != corner]
    else:
        header, rows = _turned_by_fleet(grid, corner, fleet, [at for at in filled if at not in (corner, fleet)])
    grid.captions += (grid.header[corner],)
    grid.header = header
    grid.body = Sheet.from_rows(grid.name, rows, delimiter=grid.body.delimiter, form=grid.body.form)
    grid.log.row_word = "column"
    _drop_other_than_years(grid)


def _turned_by_fleet(
    grid: Grid, corner: int, fleet: int, years: list[int]
) -> tuple[list[Cell], list[tuple[int, list[Cell]]]]:
    """The turned header and rows of a table that has a block of rows for each fleet, or each lake."""
    row_of: dict[tuple[Cell, Cell], int] = {}
    for row, (name, label) in enumerate(zip(_cells(grid, fleet), _cells(grid, corner), strict=True)):
        if (name, label) in row_of:
            raise DataError(
                f"{grid.place(row)}: {label!r} is repeated within one {grid.heading(fleet)}. Keep one, or choose the "
                f"rows with {where_hint('HEADING', 'VALUE')}."
            )
        row_of[name, label] = row
    names = list(dict.fromkeys(name for name, _ in row_of))
    labels = list(dict.fromkeys(label for _, label in row_of))

    def cell(name: Cell, label: Cell, column: int) -> Cell:
        return grid[column][row_of[name, label]] if (name, label) in row_of else None

    rows = []
    for name in names:
        for at in years:
            rows.append((at + 1, [grid.header[at], name, *(cell(name, label, at) for label in labels)]))
    return ["year", grid.header[fleet], *labels], rows


def _cells(grid: Grid, at: int) -> list[Cell]:
    column = grid[at]
    return [column[row] for row in range(len(grid))]


def _refuse_strata(grid: Grid, columns: list[int]) -> None:
    """Refuse a table whose ages repeat, if one of these columns shows that it has a block for each area or sex."""
    for at in columns:
        may_be_stratum = role_of(grid.header[at], grid.options) == "stratum" or not grid.share_of_numbers(at)
        values = grid[at].distinct()
        if may_be_stratum and len(values) > 1:
            raise DataError(
                f"{grid.name} has a row at each age for each {grid.heading(at)}: {checks.listed(values)}. "
                f"Choose one with {where_hint(grid.header[at], values[0])}, or put the years down the side. "
                f"{by_hint(grid.header[at])}"
            )


def _drop_other_than_years(grid: Grid) -> None:
    """Pass over the rows of a turned table that were columns of something else than a year."""
    ignored = grid[0].where(lambda cell: grid.options.role_of(cell) == IGNORE)
    grid.drop(ignored, "was ignored, as asked.", tell="")
    grid.drop(grid.body.rows_without(has_digit), Finding("no_data", "holds no data, and was not used."))
    has_role = grid[0].where(lambda cell: headings.role(cell) not in ("other", "total"))
    grid.drop(has_role, Finding("not_a_year", "is not a year, and was not used."))


def _add_sexes(grid: Grid) -> None:
    """Add up the columns that count each sex, such as "females" and "males", or F1 and M1."""
    if "count" in grid.options.named or any(headings.is_age(cell) for cell in grid.header):
        return
    parts = _columns_by_sex(grid)
    if not any({"female", "male"} <= set(sexes.values()) for sexes in parts.values()):
        return
    used = sorted(at for sexes in parts.values() for at in sexes)
    kept = [at for at in range(len(grid.header)) if at not in used]
    if _wants_sexes_apart(grid):
        text = f"{grid.headings(used)} were rearranged, so that each sex has rows of its own."
        grid.log.note(Finding("sexes_stacked", text, headings=[grid.header[at] for at in used]))
        _stack_sexes(grid, parts, kept)
        return
    # Beside a count of all the fish, F and M are its parts or are rates, and are left alone.
    has_count_of_all = any(headings.role(grid.header[at]) in ("count", "total") for at in kept)
    if "number" in parts and has_count_of_all:
        return

    text = f"the sexes were added up, from {grid.headings(used)}."
    grid.log.note(Finding("sexes_added", text, headings=[grid.header[at] for at in used]))
    grid.settle_decimal(used)
    values = pd.DataFrame({at: grid.numbers(at) for at in used})
    sums = [Column.of(values[list(sexes)].sum(axis=1, min_count=1)) for sexes in parts.values()]
    grid.body.columns = [grid[at] for at in kept] + sums
    grid.header = [grid.header[at] for at in kept] + list(parts)


def _wants_sexes_apart(grid: Grid) -> bool:
    """Whether the user named the sex as the fleet, although no column has that heading."""
    asked = spelling(grid.options.named.get("fleet"))
    return asked in ("sex", "sexes", "gender") and asked not in map(spelling, grid.header)


def _stack_sexes(grid: Grid, parts: dict[str, dict[int, str]], kept: list[int]) -> None:
    """Give each sex its own copy of the rows, and a column that names it."""
    heading = str(grid.options.named["fleet"])
    sexes = list(dict.fromkeys(sex for columns in parts.values() for sex in columns.values()))
    # A count of all the fish belongs to neither sex.
    kept = [at for at in kept if headings.role(grid.header[at]) not in ("count", "total")]
    rows = np.tile(np.arange(len(grid)), len(sexes))
    columns = [grid[at].take(rows) for at in kept]
    columns.append(Column.of([sex for sex in sexes for _ in range(len(grid))]))
    for sex_of in parts.values():
        columns.append(Column.of([cell for sex in sexes for cell in _cells_of_sex(grid, sex_of, sex)]))
    grid.body = grid.body.take(rows)
    grid.body.columns = columns
    grid.header = [*(grid.header[at] for at in kept), heading, *parts]
    grid.log.matched.add(spelling(heading))


def _cells_of_sex(grid: Grid, sex_of: dict[int, str], sex: str) -> list[Cell]:
    """The cells of the one column, among these, that counts this sex. They are blank if there is none."""
    columns = [at for at, own in sex_of.items() if own == sex]
    if len(columns) > 1:
        raise DataError(f"{grid.name}: {grid.headings(columns)} count the same sex. Add them up, or keep one.")
    return _cells(grid, columns[0]) if columns else [None] * len(grid)


def _columns_by_sex(grid: Grid) -> dict[str, dict[int, str]]:
    """For each heading that a sum would have, which is an age or "number", the sex of each column in that sum."""
    parts: dict[str, dict[int, str]] = {}
    for at, heading in enumerate(grid.header):
        sex, rest = _sex_and_rest(heading)
        if sex is None or grid.options.role_of(heading):
            continue
        if headings.is_age(rest):
            parts.setdefault(headings.age_label(rest), {})[at] = sex
        elif headings.role(rest) == "count":
            parts.setdefault("number", {})[at] = sex
    return parts


def _sex_and_rest(heading: Cell) -> tuple[str | None, str]:
    """The sex that a heading names, if any, and what else the heading says."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(heading)).lower()
    found = _SEX.search(text)
    if found is None:
        return None, ""
    rest = _SEX.sub("", text, count=1).strip(" _.-()")
    return found.lastgroup, rest or "number"


def _name_plus_group(grid: Grid) -> None:
    """Give its age to a column such as "+gp" that follows the oldest age."""
    ages = [at for at, heading in enumerate(grid.header[:-1]) if headings.is_age(heading)]
    if len(ages) < 2:
        return
    at = ages[-1] + 1
    heading = grid.header[at]
    if not headings.means_older(heading) or grid.options.role_of(heading):
        return
    oldest, is_plus_group = parse_age(grid.header[at - 1]) or (0, True)
    if is_plus_group or _only_marks_plus_group(grid[at], oldest) or grid.share_of_numbers(at) < 1:
        return
    label = f"{oldest + 1:g}+"
    grid.header[at] = label
    grid.log.note(Finding("plus_group_named", f"{heading!r} was read as age {label}.", heading=heading, age=oldest + 1))


def _only_marks_plus_group(column: Column, oldest: float) -> bool:
    """A column of flags, or of the oldest age alone, says that there is a plus group and does not count its fish."""
    cells = set(map(spelling, column.distinct()))
    return cells <= {"0", "1"} or cells == {f"{oldest:g}"}
