"""Read a table of lengths by ages, and the columns beside it that count the fish aged and the fish measured."""

import numpy as np
import pandas as pd

from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid
from safr._reading.layouts.contents import Contents
from safr._reading.layouts.fish_lists import rank_correlation
from safr._reading.layouts.labels import Labels, lower_edge
from safr._reading.layouts.length_columns import length_column, parse_lengths
from safr._reading.layouts.lengths import add_fish, no_ages
from safr._reading.layouts.plausibility import whole_of
from safr._reading.layouts.repeats import varies_within
from safr._reading.layouts.roles import NUMBERS_AT_AGE, Roles
from safr._reading.options import IGNORE, column_hint
from safr._reading.sheet import Cell, Column, parse_number
from safr._types import Floats

_MAY_COUNT = ("count", "total", "aged", "other", "catch", "detail")
# Fewer lengths than this could rise with anything by chance.
_FEWEST_CLASSES = 5
# A rule need hold for only this proportion of the rows, as the rest may hold slips.
_MOST_ROWS = 0.8
# Mean age and mean weight follow length at least this closely, in rank.
_CLOSELY = 0.85
# A rounded proportion of the number aged comes this near to a whole number of fish.
_NEARLY_WHOLE = 0.1


def numbers_or_nan(grid: Grid, column: int) -> Floats:
    """The numbers of a column that may not be used. Unlike ``grid.numbers``, this refuses no cell."""
    return grid[column].floats(lambda cell: parse_number(cell, grid.decimal))


def _rises_with(lengths: Floats, values: Floats) -> bool:
    return rank_correlation(lengths, values) > _CLOSELY


# Finding the lengths


def find_unheaded_lengths(roles: Roles) -> None:
    """A column before the ages holds lengths, whatever its heading, if the fish grow older as its values rise."""
    grid = roles.grid
    if not _may_have_unheaded_lengths(roles):
        return
    age_columns = roles.spare(["age group"])
    ages = np.array([lower_edge(grid.header[at]) for at in age_columns])
    fish = np.nan_to_num(np.column_stack([numbers_or_nan(grid, at) for at in age_columns]))
    rows = ~grid[0].where(headings.is_total) & (fish.sum(axis=1) > 0)
    for at in roles.spare(["other", "text", "detail"]):
        if at > min(age_columns):
            continue
        # Years rise too, and the mean age with them while a strong cohort grows old.
        if all(map(headings.is_recent_year, grid[at].take(rows).distinct())):
            continue
        if _fish_age_with(parse_lengths(grid, grid[at])[rows], fish[rows], ages):
            roles.apparent[at] = "length"
            text = f"column {grid.heading(at)} was read as the length, as the fish's ages rise with it."
            grid.log.note(Finding("length_column_guessed", text, heading=grid.header[at]))
            return


def _may_have_unheaded_lengths(roles: Roles) -> bool:
    """Whether a table of fish at age has no known column of lengths, and its rows are not its years."""
    grid = roles.grid
    if grid.log.purpose not in NUMBERS_AT_AGE or grid.log.row_word != "row":
        return False
    if "length" in grid.options.named or length_column(roles) is not None:
        return False
    yearly = roles.spare(["year", "season", "date", "cohort"])
    return all(len(grid[at].distinct()) <= len(grid) / 2 for at in yearly)


def _fish_age_with(lengths: Floats, fish: Floats, ages: Floats) -> bool:
    """Whether the rows' mean age rises with these values, and the shortest fish share no age with the longest."""
    # The numbers of the rows would start from 0 or 1.
    if not (lengths > 1).all() or len(set(lengths)) < _FEWEST_CLASSES:
        return False
    ends_share_an_age = (fish[lengths.argmin()] * fish[lengths.argmax()]).any()
    mean_ages = fish @ ages / fish.sum(axis=1)
    return not ends_share_an_age and _rises_with(lengths, mean_ages)


def key_lengths(roles: Roles, labels: Labels) -> int | None:
    """The column of lengths, if the table has a row for each length in a year."""
    grid = roles.grid
    if grid.log.purpose not in NUMBERS_AT_AGE:
        return None
    length = length_column(roles)
    if length is None or not varies_within(labels.samples, grid[length]):
        return None
    lengths = parse_lengths(grid, grid[length])
    for at in roles.spare_numbers(["length"]):
        # A heading such as "length frequency" speaks of length, but a second length would rise with the first.
        values = parse_lengths(grid, grid[at])
        rows_with_both = np.count_nonzero(values * lengths > 0)
        if rows_with_both >= _FEWEST_CLASSES and not _rises_with(lengths, values):
            roles.apparent[at] = "other"
    return length


# Reading the fish


def read_key(
    contents: Contents, roles: Roles, labels: Labels, length: int, table: pd.DataFrame, yearly: dict[str, int]
) -> Floats:
    """Enter the fish of the table by length, and return the numbers aged.

    A number aged that belongs to each length, and not to the year, is taken out of ``yearly``.
    """
    grid = roles.grid
    values = table.to_numpy()
    if "aged" in yearly and whole_of(values):
        values = _scaled_to_fish(values, grid.numbers(yearly.pop("aged")))
    else:
        refuse_proportions(roles, values)
    aged = np.nansum(values, axis=1)
    if "aged" in yearly and _counts_each_length(roles, labels, yearly["aged"], aged):
        column = yearly.pop("aged")
        del roles.claimed[column]
    counts = []
    for age, numbers in zip(table.columns, values.T, strict=True):
        counts.append((Column.constant(age, len(grid)), numbers))
    counts.append((no_ages(len(grid)), _unaged_beside(roles, length, aged)))
    add_fish(contents, roles, labels, counts)
    return values


def refuse_proportions(roles: Roles, values: Floats) -> None:
    """Without the number aged in each class, a key's proportions say nothing of how well they are known."""
    are_fractions = (values % 1 > 0).any() and np.nanmax(values) <= 1
    if are_fractions or whole_of(values):
        raise DataError(
            f"{roles.grid.name} has proportions at each length, but an age–length key needs numbers of fish. Give "
            "the numbers aged at each length and age, or give the ages across, beside a column 'aged' "
            "with the number aged at each length."
        )


def _scaled_to_fish(proportions: Floats, aged: Floats) -> Floats:
    """The numbers of fish that each row's proportions stand for."""
    sums = np.nansum(proportions, axis=1)
    factors = aged / np.where(sums > 0, sums, 1)
    fish = proportions * factors[:, None]
    # The proportions were rounded, and the fish are whole.
    return np.where(np.abs(fish - fish.round()) < _NEARLY_WHOLE, fish.round(), fish)


def _counts_each_length(roles: Roles, labels: Labels, column: int, aged: Floats) -> bool:
    """Whether a column that is headed as the number aged counts the fish of each row, and not those of the year."""
    grid = roles.grid
    if roles.is_named(column):
        return False
    # Fewer aged than the row holds would show that the rows were raised, and that the column scales them.
    covers_the_rows = np.mean(grid.numbers(column) >= aged) > _MOST_ROWS
    return bool(covers_the_rows) and varies_within(labels.samples, grid[column])


def _unaged_beside(roles: Roles, length: int, aged: Floats) -> Floats:
    """Each row's fish with no age, from a column that gives either those fish or all that were measured."""
    grid = roles.grid
    lengths = parse_lengths(grid, grid[length])
    doubtful = []
    for at in _columns_other_than_totals(roles, aged):
        values = numbers_or_nan(grid, at)
        if _says_not_aged(grid.header[at]):
            roles.claim(at, "the fish not aged")
            return values
        is_headed = roles.apparent[at] in ("count", "total") or "measured" in headings.words(grid.header[at])
        if not is_headed and not _may_be_frequencies(values, lengths):
            continue
        unaged = values - aged
        includes_the_aged = not (unaged < 0).any() and (unaged > 0).any()
        # The rarest lengths are aged in full, so there the fish measured are just those aged.
        meets_the_aged = (unaged[aged > 0] == 0).sum() > 1
        if includes_the_aged and (is_headed or meets_the_aged):
            roles.claim(at, "the fish measured, aged or not")
            if not is_headed:
                text = f"{grid.heading(at)} was read as the number of fish measured, aged or not."
                grid.log.note(Finding("measured_column_guessed", text, heading=grid.header[at]))
            return unaged
        if roles.apparent[at] != "detail" and np.nansum(values) > aged.sum() / 2:
            doubtful.append(at)
    for at in doubtful:
        _doubt_unused_frequencies(roles, at)
    return np.zeros(len(grid))


def _columns_other_than_totals(roles: Roles, aged: Floats) -> list[int]:
    """The columns that may count fish. Those that only add up the ages are given the role of a total, and left out."""
    columns = []
    for at in roles.spare_numbers(_MAY_COUNT):
        if roles.is_named(at):
            continue
        if _is_total(roles, at, aged):
            roles.apparent[at] = "total"
        else:
            columns.append(at)
    return columns


def _is_total(roles: Roles, column: int, aged: Floats) -> bool:
    """Whether a column is the sum over the ages, whatever its heading."""
    agrees = np.isclose(np.nan_to_num(numbers_or_nan(roles.grid, column)), aged)
    # Most classes may have been aged in full, so only a heading tells a slip in the total from more fish measured.
    return bool(agrees.all() or (roles.apparent[column] == "aged" and agrees.mean() > _MOST_ROWS))


def _says_not_aged(heading: Cell) -> bool:
    said = headings.words(heading)
    denies_age = bool({"not", "non", "without"} & set(said)) and bool({"age", "aged"} & set(said))
    return denies_age or said == ["no", "age"] or bool({"unaged", "unknown", "blank", "na"} & set(said))


def _may_be_frequencies(values: Floats, lengths: Floats) -> bool:
    """Numbers of fish are whole and not all zero, and do not rise with length as a mean weight does."""
    if (values % 1 > 0).any() or not np.nansum(values):
        return False
    return not _rises_with(lengths, values)


def _doubt_unused_frequencies(roles: Roles, column: int) -> None:
    grid = roles.grid
    heading = grid.header[column]
    roles.claimed[column] = "not used: it may count the fish measured"
    text = (
        f"{grid.heading(column)} may count the fish measured at each length, but was not used, so no key was made "
        "from it. Head it 'unaged' if it leaves out the aged fish. If it includes them, head it 'measured', and "
        f"check that no row has more fish aged. If it is neither, give {column_hint(IGNORE, heading)}."
    )
    grid.log.warn(Finding("measured_column_unused", text, heading=heading))
