"""Tell the rows of data under a header from all the others, each of which goes in the log."""

import operator
import re
from functools import partial
from itertools import compress

import numpy as np

from safr._data import checks
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid
from safr._reading.finding.header import (
    FEWEST_IN_RUN,
    LABEL_ROLES,
    LAYOUTS,
    TITLE_ROWS,
    YEARLY,
    first_filled,
    has_digit,
    is_comment,
    is_header,
    is_run_of_years,
    role_of,
)
from safr._reading.options import spelling
from safr._reading.parse_log import spans
from safr._reading.sheet import Cell, Column, Sheet, is_number
from safr._types import Bools, Ints

# The roles of the columns whose cells name a group of rows, and so may be merged over those rows.
_GROUPING_ROLES = {*LABEL_ROLES, "date", "fleet", "survey", "stratum", "species", "length"}
# This many cells are enough to show what a column holds.
_GLANCE = 20
# Each of the first rows is tried as the header of a second table.
_ROWS_SEARCHED = 5 * TITLE_ROWS
# A line such as "Source: ICES, 2020" is looked for in this many rows at the foot of a table.
_FOOT_ROWS = 10
_CREDIT = re.compile(r"(?i)(sources?|notes?)\s*:")
# Text that starts with no digit, or that starts with a figure and goes on in words, as a footnote does.
_PROSE = re.compile(r"\D|\d\S* [^\W\d]{2}.* |\d\W? [^\W\d]{4}")


def keep_rows_of_data(grid: Grid) -> None:
    """Leave in the grid only the rows of data that the user wants. The steps stop if no row is left."""
    steps = (
        _fill_merged_cells,
        _drop_comments,
        _drop_repeated_headers,
        _refuse_table_below,
        _refuse_table_beside,
        _drop_remarks,
        _allow_for_row_names,
        _refuse_long_rows,
        _check_short_rows,
        _doubt_pushed_rows,
        _select,
    )
    for step in steps:
        if len(grid):
            step(grid)


def _fill_merged_cells(grid: Grid) -> None:
    """A spreadsheet keeps the label of merged rows in the first of them. A merged amount must not be repeated."""
    body = grid.body
    roles = [role_of(heading, grid.options) for heading in grid.header]
    width = min(len(roles), len(body.columns))
    for at, first, last in body.merged:
        start, end = np.searchsorted(body.numbers, [first, last + 1])
        starts_in_body = start < end and body.numbers[start] == first
        if not starts_in_body or at >= width:
            continue
        cell = grid[at][start]
        is_year_at_side = at == 0 and headings.is_recent_year(cell)
        if roles[at] in _GROUPING_ROLES or not is_number(cell) or is_year_at_side:
            codes = grid[at].codes
            codes[start:end] = codes[start]


def _drop_comments(grid: Grid) -> None:
    """A # starts a comment, unless the row is one of data and the # part of its tag."""
    if not grid.body.may_have_comments:
        return
    places = np.flatnonzero(grid[0].where(is_comment))
    if not len(places):
        return
    marked = grid.body.take(places)
    plain = grid.body.without(places)
    like_data = _look_like_data(grid, marked, plain)
    fits_header = marked.cells_filled(len(grid.header)) == 0
    tagged = like_data & fits_header & ~_commented_out(marked, plain) & _first_column_names_rows(grid, plain)
    if tagged.any():
        fate = Finding("hash_read_as_data", "starts with #, and was read as data.")
        grid.log.note(grid.log.record(marked.numbers[tagged], fate))
    grid.drop(np.isin(grid.body.numbers, marked.numbers[~like_data]), "is a comment.", tell="")
    text = "holds data, but starts with # and was not used. Remove the # to use it, or delete the row."
    doubt = Finding("data_commented_out", text)
    grid.drop(np.isin(grid.body.numbers, marked.numbers[like_data & ~tagged]), doubt, tell="warn")


def _look_like_data(grid: Grid, marked: Sheet, plain: Sheet) -> Bools:
    """Which of the rows marked with # have a number where the plain rows have figures, and enough cells for data."""
    numeric = list(range(1, len(plain.columns)))
    if len(plain):
        numeric = [at for at in numeric if any(map(has_digit, plain.columns[at].distinct(_GLANCE)))]
    has_figure = np.any([marked.columns[at].where(is_number) for at in numeric], axis=0)
    fewest_cells = min(len(grid.header) / 2, len(numeric) + 1)
    like_data: Bools = has_figure & (marked.cells_filled() >= fewest_cells)
    return like_data


def _commented_out(marked: Sheet, plain: Sheet) -> Bools:
    """The same name with and without a #, or a # alone, shows a row that was commented out."""
    names = {cell for cell in plain.columns[0].distinct(TITLE_ROWS) if not has_digit(cell)}
    names.add("")
    return marked.columns[0].where(lambda cell: cell.lstrip("# ") in names)


def _first_column_names_rows(grid: Grid, plain: Sheet) -> bool:
    """Whether the first column holds tags or names, where a # could be part of the text."""
    heading = grid.header[0]
    role = role_of(heading, grid.options)
    unnamed_years = role == "other" and any(map(headings.is_calendar_year, plain.columns[0].distinct(_GLANCE)))
    is_value = role in LABEL_ROLES or role in (*YEARLY, "date", "weight") or headings.is_age(heading)
    return heading is not None and not is_value and not unnamed_years


def _drop_repeated_headers(grid: Grid) -> None:
    same = np.arange(len(grid))
    # A column of few values rules out most rows cheaply.
    for at in sorted(range(len(grid.header)), key=lambda at: len(grid[at].values)):
        is_heading = partial(operator.eq, grid.header[at])
        same = same[grid[at].take(same).where(is_heading)]
    grid.restarts = tuple(grid.body.numbers[same])
    grid.drop(same, Finding("header_repeated", "repeats the header, and was not used."))


def _refuse_table_below(grid: Grid) -> None:
    body = grid.body
    years = [cell for cell in grid.header if headings.is_calendar_year(cell)]
    ages = {cell for cell in grid.header if headings.is_age(cell)}
    has_figures = [has_digit(cell) for cell in body.row(0)]
    places = np.array(_places_for_a_table(body), dtype=np.intp)
    if len(years) < FEWEST_IN_RUN and len(ages) < FEWEST_IN_RUN:
        # With no run of years or ages to repeat, only a row with a word can be a header.
        places = np.delete(places, body.take(places).rows_without(lambda cell: isinstance(cell, str)))
    for at in places.tolist():
        cells = body.row(at)
        if _starts_a_table(grid, cells, years, ages, has_figures):
            first = grid.header[first_filled(grid.header)]
            second = cells[first_filled(cells)]
            raise DataError(
                f"{grid.name} holds more than one table: {first!r}, to row {body.numbers[at - 1]}, and {second!r}, "
                f"from row {body.numbers[at]}. Put each on a sheet or in a file of its own."
            )


def _places_for_a_table(body: Sheet) -> list[int]:
    """Far down a long sheet, a second table is looked for only after a blank row or a title."""
    near_top = range(1, min(len(body), _ROWS_SEARCHED))
    before_blank_row = np.diff(body.numbers) > 1
    is_title = body.cells_filled()[:-1] == 1
    after_break = np.flatnonzero(before_blank_row | is_title)[:TITLE_ROWS] + 1
    return sorted({*near_top, *after_break.tolist()})


def _starts_a_table(grid: Grid, cells: list[Cell], years: list[Cell], ages: set[Cell], has_figures: list[bool]) -> bool:
    """Whether a row of the body is the header of another table.

    ``years`` and ``ages`` are those in the grid's own header, and ``has_figures`` describes the cells of its first row.
    """
    # A word such as "year" starts a table only where the rows above have figures.
    under_figures = compress(cells, has_figures)
    names_a_label = any(isinstance(cell, str) and role_of(cell, grid.options) in LABEL_ROLES for cell in under_figures)
    # Where the years run across, such a word may only label a row of values.
    if names_a_label and not (years and _has_values(cells)):
        return is_header(cells, grid.options, grid.log.purpose in YEARLY)
    if len(years) >= FEWEST_IN_RUN:
        return is_run_of_years(cells)
    repeats_ages = len(ages) >= FEWEST_IN_RUN and ages <= set(cells)
    return repeats_ages and not any(map(has_digit, set(cells) - ages))


def _has_values(cells: list[Cell]) -> bool:
    """Whether a row holds any number that is not a year."""
    return any(is_number(cell) and not headings.is_calendar_year(cell) for cell in cells)


def _refuse_table_beside(grid: Grid) -> None:
    """A second table repeats the header's years or ages, after a label or an empty column."""
    header = grid.header
    repeats = _repeated_labels(header)
    if not repeats:
        return
    second = repeats[0]
    before = header[second - 1]
    # A repeat in the midst of the figures is a slip in one table.
    if has_digit(header[second]) and has_digit(before):
        return
    first = first_filled(header)
    has_empty_column = any(header[at] is None and not grid[at].filled.any() for at in range(first, second))
    if len(repeats) == 1 and not has_empty_column:
        return
    # A word before the repeated figure is the second table's corner.
    if has_digit(header[second]) and before is not None:
        second -= 1
    raise DataError(
        f"{grid.name} holds tables side by side: {header[first]!r}, from column {first + 1}, and "
        f"{header[second]!r}, from column {second + 1}. Put each on a sheet or in a file of its own."
    )


def _repeated_labels(header: list[Cell]) -> list[int]:
    """The columns whose heading is a figure, or a word such as "year", that an earlier column has too."""
    seen = set()
    repeats = []
    for at, cell in enumerate(header):
        if has_digit(cell) or headings.role(cell) in LABEL_ROLES:
            label = spelling(cell)
            if label in seen:
                repeats.append(at)
            seen.add(label)
    return repeats


def _drop_remarks(grid: Grid) -> None:
    """Pass over lines of text alone, such as a source, a footnote or a row of units."""
    is_filled = [column.filled.any() for column in grid.body.columns]
    first_column = grid[int(np.argmax(is_filled))]
    of_one_cell = np.flatnonzero(grid.body.cells_filled() == 1)
    prose = of_one_cell[first_column.take(of_one_cell).where(_is_prose)]
    foot = np.arange(len(grid))[-_FOOT_ROWS:]
    credits = foot[first_column.take(foot).where(lambda cell: _CREDIT.match(str(cell)))]
    remarks: Ints = np.unique(np.concatenate([prose, credits, grid.body.rows_without(has_digit)]))
    grid.drop(remarks, Finding("no_data", "holds no data, and was not used."))


def _is_prose(cell: Cell) -> bool:
    if cell is None or is_number(cell) or headings.is_age(cell):
        return False
    return _PROSE.match(str(cell)) is not None


def _allow_for_row_names(grid: Grid) -> None:
    """R writes no heading over the names of the rows, so its header starts one column too early."""
    if _has_one_cell_more(grid) and _starts_with_row_names(grid):
        grid.header = [None, *grid.header]


def _has_one_cell_more(grid: Grid) -> bool:
    """Whether every row has just one cell more than the header. In a text file, that cell may be blank in some."""
    body = grid.body
    size = len(grid.header)
    beyond = body.cells_filled(size) > 0
    if not beyond.any() or body.cells_filled(size + 1).any():
        return False
    return bool(beyond.all() or (body.widths is not None and (body.widths == size + 1).all()))


def _starts_with_row_names(grid: Grid) -> bool:
    # Ages from 1 look like the numbers of the rows.
    if grid.ends_blank and role_of(grid.header[0], grid.options) == "age":
        return False
    is_numbered = all(spelling(grid[0][row]) == str(row + 1) for row in range(min(len(grid), _GLANCE)))
    if is_numbered:
        return True
    has_repeats = len(grid[0].distinct()) < len(grid)
    if has_repeats:
        return False
    # Otherwise the years show it, by standing one column to the right of their heading.
    of_years = [at for at, cell in enumerate(grid.header) if role_of(cell, grid.options) in LABEL_ROLES - {"age"}]
    return all(_holds_years(grid[at + 1]) and not _holds_years(grid[at]) for at in of_years)


def _holds_years(column: Column) -> bool:
    return all(map(headings.is_recent_year, column.distinct(TITLE_ROWS)))


def _refuse_long_rows(grid: Grid) -> None:
    beyond = grid.body.cells_filled(len(grid.header)) > 0
    if not beyond.any():
        return
    if beyond.all():
        fix = f"Give each column a heading. {LAYOUTS}"
    elif grid.body.delimiter == ",":
        fix = "Give its column a heading, or remove a stray separator such as the comma in an unquoted 1,350."
    else:
        fix = "Give its column a heading."
    row = int(beyond.argmax())
    raise DataError(f"{grid.place(row)}: {grid.body.row(row)[-1]!r} lies beyond the last heading. {fix}")


def _check_short_rows(grid: Grid) -> None:
    body = grid.body
    if body.widths is None:
        return
    short = body.numbers[(body.widths > 1) & (body.widths < len(grid.header))]
    if not len(short):
        return
    found = f"row {spans(short)} has fewer cells than the header"
    if body.delimiter == " ":
        raise DataError(f"{grid.name}: {found}, and spaces do not show which are missing. Write 0 or NA in each.")
    grid.log.note(Finding("short_rows", f"{found}, and the last were taken as blank.", rows=short))


def _doubt_pushed_rows(grid: Grid) -> None:
    """A stray comma makes a row longer than the rest, and may push a number into a last column of remarks."""
    widths = grid.body.widths
    last = len(grid.header) - 1
    if widths is None or grid.body.delimiter != "," or headings.is_age(grid.header[last]):
        return
    longer = widths > widths.min()
    few_are_longer = 0 < longer.sum() <= len(grid) / 2
    if not few_are_longer or role_of(grid.header[last], grid.options) not in ("detail", "other"):
        return
    has_number = grid[last].where(is_number)
    if has_number.any() and not has_number[~longer].any():
        rows = grid.body.numbers[has_number]
        text = (
            f"row {spans(rows)} has more cells than the rest, and a number under {grid.heading(last)}. "
            "Look for a stray comma, as in an unquoted 1,350."
        )
        grid.log.warn(Finding("stray_comma", text, rows=rows, heading=grid.header[last]))


def _select(grid: Grid) -> None:
    """Keep the rows that the user asked for."""
    for heading, values in grid.options.where.items():
        for at, cell in enumerate(grid.header):
            if spelling(cell) == spelling(heading):
                _select_by(grid, at, values)


def _select_by(grid: Grid, column: int, values: list[object]) -> None:
    spelt = grid[column].recoded(spelling)
    present = set(spelt.distinct())
    absent = [value for value in values if spelling(value) not in present]
    if absent or not values:
        lacking = checks.listed(map(repr, absent)) or "any value asked for"
        raise DataError(
            f"{grid.place(None, column)} has no row of {lacking}. "
            f"Choose among {checks.listed(map(repr, grid[column].distinct()), 20)}."
        )
    wanted = set(map(spelling, values))
    kept = spelt.where(lambda cell: cell in wanted)
    condition = f"{grid.heading(column)} is {' or '.join(map(str, values))}"
    text = f"the {kept.sum():,} of {len(grid):,} rows in which {condition} were used."
    grid.log.note(Finding("rows_selected", text, heading=grid.header[column], kept=int(kept.sum()), of=len(grid)))
    grid.drop(~kept, f"was left out, as only those in which {condition} were asked for.", tell="")
