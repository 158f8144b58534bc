"""Read tag returns: a row for each release, with its year, its number of tags, and the returns by year."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.checks import parse_year
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.files import Files
from safr._reading.finding.grid import Grid, NoTableError
from safr._reading.finding.header import TITLE_ROWS, has_digit, is_comment
from safr._reading.finding.rows import keep_rows_of_data
from safr._reading.formats.sources import Source, open_sheets
from safr._reading.options import IGNORE, Options, column_hint, spelling
from safr._reading.parse_log import Entry, ParseLog
from safr._reading.sheet import Cell, Sheet, any_number
from safr._types import Floats

_LAYOUT = "Give a row for each release, under a header such as 'released, tags, 1960, 1961, 1962'."
_SAYS_TAGS = re.compile("tag|releas|mark")
# The words of a heading such as "No. of tags released", which says nothing else.
_ONLY_RELEASED = re.compile(r"tag(s|ged)?|release[sd]?|mark(s|ed)?|n|no|num|numbers?|of|and|fish|total")
# What became of the tags afterwards.
_FATE = re.compile(r"return|recap|recov|report|\bseen|remain|\blost|\bshed|outstanding|at large|missing")
_NEVER_RETURNED = re.compile(r"\b(not|never|non|un) ?(return|recap|recov|report|seen|caught)")
# After a number, as in "60% reported", the sign says nothing of the table.
_SAYS_PER_CENT = re.compile(r"(?i)(?<![\d])(?<!\d )(%|per ?cent)")


def read_tags(source: Source, files: Files) -> tuple[pd.Series, pd.DataFrame]:
    """The tags released by year, and release years × return years. ``files`` takes the file's parse log."""
    sheets = open_sheets(source, "tags", files.options)
    grids = _grids(sheets, files.options, fewest_years=2) or _grids(sheets, files.options, fewest_years=1)
    if not grids:
        raise NoTableError(f"{sheets[0].name} has no header with the years of return. {_LAYOUT}")
    if len(grids) > 1:
        names = checks.listed(grid.name for grid in grids)
        raise DataError(f"Several sheets could hold the tags. Name one as the file: {names}.")
    (grid,) = grids
    files.logs.append(grid.log)
    try:
        return _table(grid)
    except DataError as error:
        raise DataError(f"{error} {grid.body.suspicion}".strip()) from None


def _grids(sheets: list[Sheet], options: Options, fewest_years: int) -> list[Grid]:
    found = (_grid(sheet, options, fewest_years) for sheet in sheets)
    return [grid for grid in found if grid is not None]


def _grid(sheet: Sheet, options: Options, fewest_years: int) -> Grid | None:
    """The sheet's header with the rows under it, or None if it has no header."""
    for at in range(min(len(sheet), TITLE_ROWS)):
        if _is_header(sheet.row(at), fewest_years):
            return _grid_under(sheet, at, options)
    return None


def _is_header(cells: list[Cell], fewest_years: int) -> bool:
    """Whether a row has so many years or more, and no other figure."""
    figures = [cell for cell in cells if parse_year(cell) is not None]
    if len(figures) < fewest_years or is_comment(cells[0]):
        return False
    # A lone year must follow the columns of release and tags, or any title with a year would pass.
    if len(figures) == 1 and figures[0] in cells[:2]:
        return False
    return all(map(headings.is_calendar_year, figures))


def _grid_under(sheet: Sheet, at: int, options: Options) -> Grid:
    log = ParseLog(sheet.name, "tags", sheet.form, "a row for each release", notes=sheet.notes, warnings=sheet.warnings)
    titles = tuple(cell for row in range(at) for cell in sheet.row(row))
    grid = Grid(sheet.row(at), sheet.take(slice(at + 1, None)), log, options, titles)
    if at:
        log.record(sheet.numbers[:at].tolist(), "stands above the header, and was not used.")
    log.header = [str(cell) for cell in grid.header if cell is not None]
    log.matched = {spelling(cell) for cell in grid.header}
    return grid


def _table(grid: Grid) -> tuple[pd.Series, pd.DataFrame]:
    """The tags released and the tags returned, by year of release."""
    keep_rows_of_data(grid)
    if not len(grid):
        raise NoTableError(f"{grid.name} has a header but no rows of data. {_LAYOUT}")
    returns, others = _sort_columns(grid)
    year = _year_column(grid, returns, others)
    _drop_totals(grid, year)
    _check_years(grid, year)
    numeric = [at for at in others if at != year and grid.share_of_numbers(at) > 0]
    count, never_returned = _count_column(grid, numeric, returns)

    fates = {year: "the year of release"}
    fates[count] = "the tags never returned" if never_returned else "the number of tags"
    fates.update(dict.fromkeys(returns, "tags returned"))
    _log_columns(grid, fates, others)

    grid.settle_decimal([count, *returns])
    labels = [grid[year][row] for row in range(len(grid))]
    release_years = pd.Index(checks.year_index(labels, f"the releases of {grid.name}"))
    return_years = checks.year_index([grid.header[at] for at in returns], f"the header of {grid.name}")
    by_year = {return_year: grid.numbers(at) for return_year, at in zip(return_years, returns, strict=True)}
    table = pd.DataFrame(by_year, index=release_years)
    _doubt_returns(grid, table)
    released = pd.Series(grid.numbers(count), index=release_years)
    if never_returned:
        text = f"the number of tags released was found by adding the returns to {grid.heading(count)}."
        grid.log.note(Finding("released_from_never_returned", text, heading=grid.header[count]))
        released += table.sum(axis=1)
    return released, table


def _sort_columns(grid: Grid) -> tuple[list[int], list[int]]:
    """The columns of returns, which are headed by years, and the other columns that hold something."""
    kept = [at for at, cell in enumerate(grid.header) if grid.options.role_of(cell) != IGNORE]
    returns = [at for at in kept if headings.is_calendar_year(grid.header[at])]
    others = [at for at in kept if at not in returns and grid[at].filled.any()]
    for at in others:
        if at > min(returns, default=0) and has_digit(grid.header[at]):
            raise DataError(f"{grid.name}: the heading {grid.heading(at)} is not a year. Give each year its column.")
    return returns, others


def _column(grid: Grid, role: str, holds: str, candidates: Iterable[int]) -> int:
    """The column that the user named for a role, or else the only one that could have it."""
    named = [at for at, cell in enumerate(grid.header) if grid.options.role_of(cell) == role]
    found = named or list(candidates)
    if len(found) != 1:
        doubt = f"could be in column {grid.headings(found)}" if found else "was not found"
        raise DataError(f"{grid.name}: the {holds} {doubt}. Name its column with {column_hint(role)}. {_LAYOUT}")
    return found[0]


def _year_column(grid: Grid, returns: list[int], others: list[int]) -> int:
    """The column of the years of release, which are mostly years of return too."""
    return_years = {parse_year(grid.header[at]) for at in returns}

    def rows_with_a_return_year(at: int) -> int:
        return int(grid[at].where(lambda cell: parse_year(cell) in return_years).sum())

    dated = [at for at in others if rows_with_a_return_year(at)]
    if dated:
        # A number of tags may happen to be one of the years, so the column with most is taken.
        candidates = [max(dated, key=rows_with_a_return_year)]
    else:
        with_years = [at for at in others if any(map(headings.is_recent_year, grid[at].distinct()))]
        candidates = with_years[:1]
    return _column(grid, "year", "year of release", candidates)


def _drop_totals(grid: Grid, year: int) -> None:
    """Pass over the rows that are labelled as totals, in the column of years or to its left."""
    is_total = np.any([grid[at].where(headings.is_total) for at in range(year + 1)], axis=0)
    grid.drop(is_total, "is a total, and was not used.", tell="")


def _check_years(grid: Grid, year: int) -> None:
    fix = "Write years as 2007 or 2004/05."
    for cell in grid[year].distinct():
        if not headings.is_calendar_year(cell):
            raise DataError(f"{grid.place_of(cell, year)}: {cell!r} is not a year. {fix}")
    if not grid[year].filled.all():
        raise DataError(f"{grid.place_of(None, year)}: the year is missing. {fix}")


def _count_column(grid: Grid, numeric: list[int], returns: list[int]) -> tuple[int, bool]:
    """The column that gives the number of tags, and whether it counts only those that never came back."""
    if any(grid.options.role_of(cell) == "count" for cell in grid.header):
        return _column(grid, "count", "number of tags", []), False
    returned = np.nansum([np.where(grid.coded_missing(at), 0, grid[at].floats(any_number)) for at in returns], axis=0)
    possible = _may_be_released(grid, numeric, returned)
    says_tags = [at for at in possible if _SAYS_TAGS.search(_said(grid, at))]
    plain = [at for at in says_tags if all(map(_ONLY_RELEASED.fullmatch, _said(grid, at).split()))]
    # The tags usually stand before the returns.
    first_return = min(returns, default=0)
    before = [at for at in possible if at < first_return and grid.header[at]]
    worded = [at for at in before if at in says_tags or headings.role(grid.header[at]) == "count"]
    never_returned = [at for at in numeric if _NEVER_RETURNED.search(_said(grid, at))]
    if len(never_returned) == 1 and not (plain or worded):
        return never_returned[0], True

    counts = [at for at in possible if headings.role(grid.header[at]) == "count"]
    plain_and_before = [at for at in plain if at in before]
    worded_beside_tags = worded if says_tags else []
    # The first of these that has any column is taken, so they stand in order from the likeliest.
    candidates = plain_and_before or plain or worded_beside_tags or before or says_tags or counts
    column = _column(grid, "count", "number of tags", candidates)
    if column not in plain and column not in before:
        hint = column_hint("count", grid.header[column])
        text = f"{grid.heading(column)} was taken for the number of tags released. If it is, give {hint}."
        grid.log.warn(Finding("tags_column_guessed", text, heading=grid.header[column]))
    return column, False


def _may_be_released(grid: Grid, numeric: list[int], returned: Floats) -> list[int]:
    """The columns that are neither a release's total of returns nor the tags left over, by their cells or heading."""
    values = {at: grid[at].floats(any_number) for at in numeric}
    kept = []
    for at, own in values.items():
        is_total_returned = _mostly_equal(own, returned)
        is_left_over = any(_mostly_equal(own + returned, values[other]) for other in numeric if other != at)
        says_fate = _FATE.search(_said(grid, at)) or _NEVER_RETURNED.search(_said(grid, at))
        if not (is_total_returned or is_left_over or says_fate):
            kept.append(at)
    # A release has more tags than returns, which a code for the kind of tag seldom does.
    return [at for at in kept if np.mean(values[at] > returned) > 0.5] or kept


def _said(grid: Grid, column: int) -> str:
    """The words of a column's heading, in lower case."""
    return " ".join(headings.words(grid.header[column]))


def _mostly_equal(first: Floats, second: Floats) -> bool:
    """A slip in one row does not change what a column is."""
    return bool(np.mean(first == second) > 0.5)


def _log_columns(grid: Grid, fates: dict[int, str], others: list[int]) -> None:
    for at in sorted({*others, *fates}):
        if at in fates:
            entry = Entry(grid.heading(at), fates[at], used=True)
        else:
            entry = Entry(grid.heading(at), "not used", used=False, overlooked=not headings.is_total(grid.header[at]))
        grid.log.columns[at] = entry


def _doubt_returns(grid: Grid, returns: pd.DataFrame) -> None:
    """Percentages, or returns already raised by a reporting rate, would be fitted as so many tags."""
    values = returns.fillna(0).to_numpy()
    fractions = values[values != values.round()]
    title = " ".join(str(cell) for cell in grid.captions if cell)
    fix = "Give the number of tags that came back, and not a percentage, a rate or a corrected number."
    if len(fractions):
        text = f"the returns are not whole numbers: one is {fractions[0]:g}. {fix}"
        grid.log.warn(Finding("returns_not_whole", text, example=float(fractions[0])))
    elif _SAYS_PER_CENT.search(title):
        text = f"the title speaks of percentages, but the returns were read as numbers of tags. {fix}"
        grid.log.warn(Finding("returns_titled_per_cent", text, title=title))
