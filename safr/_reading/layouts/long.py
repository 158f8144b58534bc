"""Read a table with a column of ages: a row for each year and age, or a row for each fish.

``cells`` are the three columns that place a row in the table by year and age: its fleet, its year and its age.
"""

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.apply_key import MANY_UNAGED
from safr._data.checks import parse_age
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid
from safr._reading.finding.header import YEARLY
from safr._reading.layouts import indices, repeats
from safr._reading.layouts.contents import Contents, add_yearly, yearly_columns
from safr._reading.layouts.fish_lists import count_values, doubt_repeated_fish, identifies_fish, one_row_for_each_fish
from safr._reading.layouts.key_tables import refuse_proportions
from safr._reading.layouts.labels import (
    Labels,
    adopt_missing_code,
    carry_years_down,
    drop_as_totals,
    drop_totals,
    in_years,
    lower_edge,
    read_ages,
    read_labels,
    year_column,
)
from safr._reading.layouts.length_columns import length_column
from safr._reading.layouts.lengths import add_fish
from safr._reading.layouts.pooling import doubt_pooling
from safr._reading.layouts.roles import GLANCE, NUMBERS_AT_AGE, Roles
from safr._reading.options import AT_AGE, column_hint, missing_hint
from safr._reading.sheet import Cell, Column, any_number, groups_of, index_of, one_row_of_each
from safr._types import Floats, Ints

# The role of the column that holds each purpose's values.
_VALUE_ROLES = {"weight": "weight", "stock weight": "weight", "M": "M", "maturity": "maturity", "survey": "index"}
_MAY_COUNT = ("aged", "catch", "total", "other", "index", "M", "age group")
# Of those, the roles whose headings are also used for numbers of fish, from the likeliest.
_LIKELY_TO_COUNT = ("aged", "catch", "total")
_EACH_A_FISH = f"if each row is one fish, give {column_hint('count', None)}"
# A table may have this proportion of its rows twice by a slip. A list of fish repeats nearly all.
_FEW_REPEATS = 0.25
# A column that divides a table into parts has at least this many rows for each of its values.
_FEWEST_ROWS_OF_A_PART = 4
# So many ages do not all have the same number of fish by chance.
_FEWEST_EVEN_CELLS = 6
# Fewer counts than this may all differ by chance.
_FEWEST_DIFFERENT_COUNTS = 30
# A column with more different numbers than this may be a measurement, and not a code.
_MOST_CODES = 10
# Rounded proportions add up to within this proportion of the whole.
_ROUNDING_OF_SHARES = 0.03
# Mean weight rises at more than this proportion of the ages, and at the oldest it is above this proportion of its peak.
_SHARE_RISING = 0.75
_SHARE_OF_PEAK = 0.8


def read_by_age(contents: Contents, roles: Roles, age: int, fleet: int | None) -> None:
    """Read the rows' labels, and then their values, or count the rows as fish if no column has values."""
    grid = roles.grid
    adopt_missing_code(grid, age)
    year = year_column(roles, by_age=True)
    drop_totals(grid, year, age, fleet)
    if grid.log.purpose in NUMBERS_AT_AGE and not grid.options.named.get("count"):
        age = one_row_for_each_fish(roles, age, year)
    by_birth = year is not None and roles.claimed[year] == "cohort"
    ages = read_ages(roles, age)
    if by_birth:
        grid.drop(~ages.filled, Finding("rows_without_age", "has no age, and was not used."))
        ages = ages.take(ages.filled)
    if year is not None:
        carry_years_down(grid, year, ages)
    labels = read_labels(grid, year, fleet)
    if year is not None and by_birth:
        labels = _with_year_of_capture(roles, year, labels, ages)
    contents.year_labels = labels.year_names
    column = _value_column(roles, labels, ages)
    if column is None:
        _read_fish(contents, roles, labels, ages)
    else:
        _read_cells(contents, roles, labels, age, ages, column)


def _with_year_of_capture(roles: Roles, column: int, labels: Labels, ages: Column) -> Labels:
    """A year class is a year of birth, but some use the words for the year of capture. The rows show which."""
    grid = roles.grid
    heading = grid.header[column]
    born = labels.year.floats(float)
    caught = born + ages.floats(lambda label: int(lower_edge(label, otherwise=0)))
    # Samples are taken in few years, and hold fish born in many.
    are_births = len(np.unique(caught[ages.filled])) < len(np.unique(born[ages.filled]))
    if not are_births and "class" in str(heading).lower() and not roles.is_named(column):
        raise DataError(
            f"{grid.place(None, column)} could be the year of birth or of capture. Say which, with "
            f"{column_hint('cohort', heading)} or {column_hint('year', heading)}."
        )
    text = f"{grid.heading(column)} was read as the year of birth, and the age added to give that of capture."
    if are_births:
        grid.log.note(Finding("years_from_cohorts", text, heading=heading))
    else:
        text += " The first and last years lack some ages: leave them out (--years)."
        grid.log.warn(Finding("incomplete_years_from_cohorts", text, heading=heading))
    return Labels(labels.fleet, Column.of(caught), {})


def _whole_age(label: str | None) -> str | None:
    parsed = parse_age(label)
    if parsed is None:
        return None
    age, is_plus_group = parsed
    return f"{int(age)}+" if is_plus_group else str(int(age))


# A row for each fish


def _read_fish(contents: Contents, roles: Roles, labels: Labels, ages: Column) -> None:
    grid = roles.grid
    for at in roles.spare(YEARLY):
        # What changes from fish to fish is not the year's total.
        if not roles.is_named(at) and repeats.varies_within(labels.samples, grid[at]):
            roles.apparent[at] = "detail"
    yearly = yearly_columns(roles)
    whole_ages = ages.recoded(_whole_age)
    if set(whole_ages.distinct()) != set(ages.distinct()):
        grid.log.note(Finding("ages_rounded_down", "the ages have fractions of years, and were rounded down."))
    fish = np.ones(len(grid))
    length = length_column(roles)
    doubt_repeated_fish(roles, labels, whole_ages, length)
    doubt_pooling(roles, labels, in_years(whole_ages), fish, per_fish=True)
    contents.per_fish = True
    grid.log.layout = "a row for each fish"
    grid.log.note(Finding("each_row_a_fish", "each row was read as one fish."))
    makes_key = length is not None and grid.log.purpose in NUMBERS_AT_AGE
    _doubt_unknown_lengths(roles, labels, ages, makes_key)
    _add_lengths(contents, roles, labels, whole_ages, fish, makes_key)
    grid.settle_decimal(yearly.values())
    whole_ages = _with_one_plus_group(grid, labels, whole_ages)
    contents.values[grid.log.purpose] = _add_up(grid, labels, whole_ages, fish)
    add_yearly(contents, roles, labels, yearly, [])


def _doubt_unknown_lengths(roles: Roles, labels: Labels, ages: Column, has_lengths: bool) -> None:
    """Where many fish have no age, those aged were probably chosen by length, which an unknown column may hold."""
    grid = roles.grid
    if "length" in grid.options.named or grid.log.purpose == "survey":
        return
    lost = ~ages.filled
    for at, role in enumerate(roles.apparent):
        if has_lengths and role == "length":
            lost &= ~grid[at].filled
    samples = labels.samples
    has_many_lost = np.bincount(samples, lost) > MANY_UNAGED * np.bincount(samples)
    lost &= has_many_lost[samples]
    for at in roles.spare_numbers(["other"]):
        if len(grid[at].take(lost).distinct(GLANCE)) > _MOST_CODES:
            text = (
                "many fish have no age, and Z is too low if those aged were chosen by length. Name the lengths, as "
                f"with {column_hint('length', grid.header[at])}, or give {column_hint('length', None)}."
            )
            grid.log.warn(Finding("lengths_not_found", text, heading=grid.header[at], unaged=int(lost.sum())))
            return


# A row for each year and age


def _read_cells(contents: Contents, roles: Roles, labels: Labels, age: int, ages: Column, column: int) -> None:
    grid = roles.grid
    purpose = grid.log.purpose
    totals = repeats.subtotals(roles, [labels.fleet, labels.year, ages])
    if totals.any():
        drop_as_totals(grid, totals)
        labels = labels.take(~totals)
        ages = ages.take(~totals)
    yearly = yearly_columns(roles)
    weight = roles.take("weight") if purpose == "counts" else None
    grid.settle_decimal([at for at in (column, *yearly.values(), weight) if at is not None])
    values = grid.numbers(column)

    length = _length_classes(roles, labels, ages)
    if length is None:
        _refuse_blank_ages(grid, age, ages, values)
    else:
        refuse_proportions(roles, _by_length_and_age(labels, grid[length], ages, values))
    parts = _explain_repeated_cells(roles, labels, age, ages, values)
    if purpose in NUMBERS_AT_AGE:
        doubt_pooling(roles, labels, in_years(ages), values, per_fish=False)
        ages = _with_one_plus_group(grid, labels, ages)

    table = _add_up(grid, labels, ages, values)
    contents.values[purpose] = table
    contents.headings[purpose] = grid.header[column]
    grid.log.layout = "a row for each year and age"
    if weight is not None:
        contents.values["weight"] = _mean_weights(grid, labels, ages, grid.numbers(weight), values, table)
        contents.headings["weight"] = grid.header[weight]
    add_yearly(contents, roles, labels, yearly, parts)
    _add_lengths(contents, roles, labels, ages, values, makes_key=length is not None)


def _length_classes(roles: Roles, labels: Labels, ages: Column) -> int | None:
    """The column of lengths, if it divides the ages. With one row for each age, a length is only a mean."""
    if roles.grid.log.purpose not in NUMBERS_AT_AGE:
        return None
    aged = labels.take(ages.filled)
    if not repeats.has_repeats(groups_of(aged.fleet, aged.year, ages.take(ages.filled))):
        return None
    return length_column(roles)


def _refuse_blank_ages(grid: Grid, age: int, ages: Column, values: Floats) -> None:
    unaged = ~ages.filled & (values > 0)
    if not grid[age].take(unaged).where(grid.options.is_missing).all():
        raise DataError(
            f"{grid.place(int(unaged.argmax()), age)}: the age is blank. Fill it in, or leave out such rows "
            f"with {missing_hint('NA')}."
        )


def _by_length_and_age(labels: Labels, lengths: Column, ages: Column, values: Floats) -> Floats:
    """The values of the rows with an age, with a row for each length of each sample and a column for each age."""
    aged = ages.filled
    classes = groups_of(labels.fleet, labels.year, lengths)
    sums = pd.Series(values[aged]).groupby([classes[aged], ages.codes[aged]]).sum()
    return sums.unstack().to_numpy()


def _explain_repeated_cells(roles: Roles, labels: Labels, age: int, ages: Column, values: Floats) -> list[int]:
    """The columns over which the rows of one year and age may be added."""
    grid = roles.grid
    # Rows with no age repeat nothing, so each gets a code of its own.
    unaged = np.flatnonzero(~ages.filled)
    codes = ages.codes.copy()
    codes[unaged] = len(ages.values) + np.arange(len(unaged))
    ages_apart = Column(codes, ages.values + [None] * len(unaged))
    # Several ages in months make one age in years, so their own column divides the rows.
    _, kind_of_unit = headings.unit(grid.header[age])
    also = age if kind_of_unit == "time" else None
    fix = "" if grid.log.purpose in AT_AGE else f" Or, {_EACH_A_FISH}."
    return repeats.explain_repeats(roles, [labels.fleet, labels.year, ages_apart], values, fix, also)


def _mean_weights(
    grid: Grid, labels: Labels, ages: Column, weights: Floats, fish: Floats, counts: pd.DataFrame
) -> pd.DataFrame:
    """The mean weight by year and age. Where rows were added, each counts as much as its number of fish."""
    if not repeats.has_repeats(groups_of(labels.fleet, labels.year, ages)):
        return _add_up(grid, labels, ages, weights)
    total_weight = _add_up(grid, labels, ages, weights * fish)
    fish_weighed = _add_up(grid, labels, ages, np.where(weights > 0, fish, np.nan))
    return total_weight / fish_weighed.where(counts > 0)


# Steps that both kinds of row share


def _add_lengths(contents: Contents, roles: Roles, labels: Labels, ages: Column, fish: Floats, makes_key: bool) -> None:
    """Keep the fish by length if they can make a key. Otherwise those with no age are of no use."""
    grid = roles.grid
    unaged = ~ages.filled & (fish > 0)
    if unaged.any():
        grid.log.record(grid.body.numbers[unaged], Finding("rows_without_age", "has no age."))
    if makes_key:
        add_fish(contents, roles, labels, [(ages, fish)])
    elif unaged.any():
        unused = float(fish[unaged].sum())
        grid.log.note(Finding("unaged_not_used", f"{unused:,.0f} with no age were not used.", fish=unused))


def _with_one_plus_group(grid: Grid, labels: Labels, ages: Column) -> Column:
    """Where each year ends in a plus group but not all at one age, only the youngest of them suits every year."""
    groups = ages.distinct()
    plus_groups = [label for label in groups if label.endswith("+")]
    youngest = min(map(lower_edge, plus_groups), default=np.inf)
    to_pool = {label for label in groups if lower_edge(label) >= youngest}
    if len(to_pool) < 2 or plus_groups == groups:
        return ages
    age = pd.Series(in_years(ages))
    below_oldest = age < age.groupby(labels.samples).transform("max")
    if (below_oldest & ages.where(lambda label: label in plus_groups)).any():
        return ages
    text = f"the plus group differs between years, so ages from {youngest:g} were pooled in all of them."
    grid.log.note(Finding("plus_groups_pooled", text, age=youngest))
    return ages.recoded(lambda label: f"{youngest:g}+" if label in to_pool else label)


def _add_up(grid: Grid, labels: Labels, ages: Column, values: Floats) -> pd.DataFrame:
    """Add up the rows' values by year and age, with a column too for each whole age between those listed."""
    columns = with_ages_between(grid, ages.distinct())
    cells = [labels.fleet, labels.year, ages]
    groups = groups_of(*cells)
    one_row = one_row_of_each(groups)
    sums = pd.Series(values).groupby(groups).sum(min_count=1)
    sums.index = index_of(*(column.take(one_row) for column in cells))
    years = sums.index.droplevel(2).unique()
    has_age = ages.filled[one_row]
    return sums[has_age].unstack().reindex(index=years, columns=columns)


def with_ages_between(grid: Grid, ages: list[str]) -> list[str]:
    """The labels of these ages, and then that of each whole age which they skip."""
    # Each survey has its own plus group.
    unique = {label.rstrip("+") for label in ages} if grid.log.purpose == "survey" else ages
    edges, _ = checks.age_index(unique, grid.name)
    if not pd.api.types.is_integer_dtype(edges):
        return list(ages)
    skipped = [str(age) for age in range(edges.min(), edges.max()) if age not in edges]
    return [*ages, *skipped]


# Finding the column of values


def _value_column(roles: Roles, labels: Labels, ages: Column) -> int | None:
    """Claim the column that holds what is wanted of the file. None says that each row is one fish."""
    grid = roles.grid
    purpose = grid.log.purpose
    if purpose in AT_AGE:
        return _quantity_column(roles)
    if purpose in NUMBERS_AT_AGE:
        _find_mean_weights(roles, ages)
    index = roles.find("index") if purpose == "survey" else None
    if index is None:
        return _count_column(roles, labels, ages)
    shares = _shares_of(roles, index, labels.samples)
    if shares is None:
        return roles.claim(index, "index")
    roles.apparent[index] = indices.TOTAL_INDEX if indices.scales_proportions(roles, index) else "total"
    return roles.claim(shares, "index")


def _quantity_column(roles: Roles) -> int:
    """Claim the column of weights, M or maturity."""
    grid = roles.grid
    purpose = grid.log.purpose
    if purpose == "stock weight":
        # Beside the catch's weights, the stock's are those that say so.
        of_stock = [at for at in roles.spare() if headings.quantities(grid.header[at]) == {purpose}]
        if len(of_stock) == 1:
            return roles.claim(of_stock[0], purpose)
    column = roles.take(_VALUE_ROLES[purpose])
    if column is not None:
        return column
    # "Value" may head anything, but "N" beside weights is the number weighed.
    plain = [at for at in roles.spare(["count"]) if headings.words(grid.header[at]) in (["value"], ["data"])]
    column = roles.only(plain, purpose)
    if column is None:
        column = _guess_quantity_column(roles)
    return roles.claim(column, purpose)


def _guess_quantity_column(roles: Roles) -> int:
    """The one column whose heading mentions the quantity, or else the one column of numbers."""
    grid = roles.grid
    purpose = grid.log.purpose
    role = _VALUE_ROLES[purpose]
    unknown = roles.spare_numbers(["other", "detail", "total", "catch", "index"]) or roles.spare(["count"])
    mentions_it = [at for at in unknown if purpose in headings.quantities(grid.header[at])]
    candidates = mentions_it or unknown
    if not candidates:
        _refuse_column_without_numbers(grid)
    missing = f"{grid.name} has a row for each age, but no column of {purpose}. Head it {purpose!r}"
    # No option names a column of M.
    if purpose == "M" and len(candidates) != 1:
        raise DataError(f"{missing}.")
    column = roles.only(candidates, role)
    if column is None:
        raise DataError(f"{missing}, or name it with {column_hint(role)}.")
    text = f"{grid.heading(column)} was taken for the {purpose}."
    if mentions_it:
        grid.log.note(Finding("value_column_chosen", text, heading=grid.header[column], role=purpose))
    else:
        text += f" If it is, head it {purpose!r}."
        grid.log.warn(Finding("value_column_guessed", text, heading=grid.header[column], role=purpose))
    return column


def _refuse_column_without_numbers(grid: Grid) -> None:
    """If a column has the right heading and only lacks its values, a new heading would not help."""
    for at, heading in enumerate(grid.header):
        says_it = grid.log.purpose in headings.quantities(heading)
        if says_it and not grid.options.role_of(heading) and not grid.share_of_numbers(at):
            fault = "holds no numbers" if grid[at].filled.any() else "is empty"
            raise DataError(f"{grid.place(None, at)} {fault}. Fill in the {grid.log.purpose} at each age.")


def _find_mean_weights(roles: Roles, ages: Column) -> None:
    """A column such as catch.wt holds the mean weight, and not the catch, if it rises with age as no catch does."""
    grid = roles.grid
    for at in roles.spare_numbers(["catch"]):
        if roles.is_named(at) or "weight" not in headings.quantities(grid.header[at]):
            continue
        by_age = pd.Series(grid[at].floats(any_number)).groupby(in_years(ages)).median().dropna()
        if len(by_age) < 3:
            continue
        mostly_rises = np.mean(np.diff(by_age) > 0) > _SHARE_RISING
        ends_high = by_age.iloc[-1] > _SHARE_OF_PEAK * by_age.max()
        if mostly_rises and ends_high:
            roles.apparent[at] = "weight"


def _shares_of(roles: Roles, column: int, samples: Ints) -> int | None:
    """Where a column of counts has one value a year, the column that has the proportion of it at each age."""
    grid = roles.grid
    if roles.is_named(column) or not repeats.has_repeats(samples) or repeats.varies_within(samples, grid[column]):
        return None
    for at in roles.spare_numbers(["other", "index", "count"]):
        sums = np.bincount(samples, np.nan_to_num(grid[at].floats(any_number)))
        if at != column and any(np.allclose(sums, whole, rtol=_ROUNDING_OF_SHARES) for whole in (1, 100)):
            return at
    return None


# Telling a table with a column of counts from a list with a row for each fish


def _count_column(roles: Roles, labels: Labels, ages: Column) -> int | None:
    """Claim the column that counts the fish, or return None if each row is one.

    No column of numbers that could be the counts is passed over without a warning.
    """
    if roles.is_ruled_out("count"):
        return None
    # Halves and quarters of a year are age groups, and other fractions are the ages of single fish.
    are_groups = all(lower_edge(label) % 0.25 == 0 for label in ages.distinct(GLANCE))
    cells = [labels.fleet, labels.year, ages if are_groups else ages.recoded(_whole_age)]
    rows_in_cell = np.bincount(groups_of(*(column.take(ages.filled) for column in cells)))
    cells_repeat = bool(rows_in_cell.max() > 1)

    headed = roles.find("count")
    if headed is not None:
        if not cells_repeat:
            return _claim_counts_or_shares(roles, headed, labels)
        if roles.is_named(headed):
            return roles.claim(headed, "count")
        if not _is_identifier(roles, headed, labels, ages):
            _doubt_count(roles, headed, cells)
            return roles.claim(headed, "count")
        roles.apparent[headed] = "detail"

    candidates = [at for at in roles.spare_numbers(_MAY_COUNT) if _could_count(roles, at, labels, ages, cells_repeat)]
    if not cells_repeat:
        return _guess_count_column(roles, candidates)
    like_a_table = _is_like_a_table(roles, candidates, cells, rows_in_cell)
    if candidates and like_a_table:
        return _guess_count_column(roles, candidates)
    _doubt_list_of_fish(roles, candidates, cells, like_a_table)
    return None


def _claim_counts_or_shares(roles: Roles, column: int, labels: Labels) -> int:
    """Claim a column of counts, unless it is the year's number aged beside a column of proportions."""
    grid = roles.grid
    shares = _shares_of(roles, column, labels.samples)
    if shares is None:
        return roles.claim(column, "count")
    text = f"{grid.heading(shares)} was scaled to {grid.heading(column)} as the number aged."
    grid.log.note(Finding("proportions_scaled", text, heading=grid.header[column]))
    roles.apparent[column] = "aged"
    return roles.claim(shares, "count")


def _is_identifier(roles: Roles, column: int, labels: Labels, ages: Column) -> bool:
    """Whether a column that is headed as a count numbers the fish."""
    return repeats.numbers_the_fish(roles.grid, column, labels.samples) or identifies_fish(roles, column, labels, ages)


def _doubt_count(roles: Roles, column: int, cells: list[Column]) -> None:
    """Tags with wide gaps between them pass for counts, but a tally by length has few lengths and many equal counts."""
    grid = roles.grid
    length = length_column(roles)
    if length is None or len(grid) < _FEWEST_DIFFERENT_COUNTS or _share_repeated(roles, cells) == 0:
        return
    fleets, years, _ = cells
    has_fractions = (grid[column].floats(any_number) % 1 > 0).any()
    if has_fractions or repeats.has_repeats(groups_of(fleets, years, grid[column])):
        return
    if _is_tally_by_size(roles, cells, grid[length]):
        return
    text = (
        f"{grid.heading(column)} was taken for the number of fish, but no two rows have the same value, so it may "
        f"only number the rows. If it does count fish, give {column_hint('count', grid.header[column])}; "
        f"{_EACH_A_FISH}."
    )
    grid.log.warn(Finding("counts_may_be_tags", text, heading=grid.header[column]))


def _could_count(roles: Roles, column: int, labels: Labels, ages: Column, cells_repeat: bool) -> bool:
    """Whether a column of numbers has no other explanation: as a yearly value, a serial number or a second age."""
    grid = roles.grid
    if roles.is_named(column):
        return False
    # A value that is the same all year is the year's, such as its catch.
    if repeats.has_repeats(labels.samples) and not repeats.varies_within(labels.samples, grid[column]):
        return False
    if cells_repeat and repeats.numbers_the_fish(grid, column, labels.samples):
        return False
    return not _is_second_reading(grid, column, ages)


def _is_second_reading(grid: Grid, column: int, ages: Column) -> bool:
    """Whether a column is headed as an age, and mostly agrees with the ages."""
    if not headings.mentions_age(grid.header[column]):
        return False
    return bool(np.mean(in_years(grid[column]) == in_years(ages)) > 0.5)


def _is_like_a_table(roles: Roles, candidates: list[int], cells: list[Column], rows_in_cell: Ints) -> bool:
    """Whether rows that repeat a year and an age are the parts of a table's cells, and not single fish."""
    if len(rows_in_cell) >= _FEWEST_EVEN_CELLS and rows_in_cell.min() == rows_in_cell.max():
        return True
    share_repeated = _share_repeated(roles, cells)
    if share_repeated == 0:
        return True
    return share_repeated <= _FEW_REPEATS and _is_table_with_a_slip(roles, candidates, cells)


def _is_table_with_a_slip(roles: Roles, candidates: list[int], cells: list[Column]) -> bool:
    """Whether rows of which only a few are repeated make a table, and a column could count their fish."""
    grid = roles.grid
    if any(roles.apparent[at] in _LIKELY_TO_COUNT for at in candidates):
        return True
    # A list of fish repeats few rows too if they are long-lived or from many hauls, but it gives their sizes or hauls.
    number_of_cells = groups_of(*cells).max() + 1
    if any(map(headings.is_size, grid.header)) or number_of_cells < (1 - _FEW_REPEATS) * len(grid):
        return False
    return any(not _has_unit_of_size(grid.header[at]) for at in candidates)


def _share_repeated(roles: Roles, cells: list[Column]) -> float:
    """The proportion of the rows that repeat another's year, age and part, such as its quarter. In a table it is 0."""
    grid = roles.grid
    most_parts = len(grid) // _FEWEST_ROWS_OF_A_PART
    parts = []
    for at in roles.spare(["stratum", "season", "species", "text"]):
        if count_values(grid[at]) <= most_parts:
            parts.append(grid[at])
    different_rows = groups_of(*cells, *parts).max() + 1
    return float(1 - different_rows / len(grid))


def _is_tally_by_size(roles: Roles, cells: list[Column], sizes: Column) -> bool:
    """Fish by length class have few lengths, and one row for each class and age."""
    return count_values(sizes) < len(roles.grid) / 2 and _share_repeated(roles, [*cells, sizes]) == 0


def _has_unit_of_size(heading: Cell) -> bool:
    _, kind = headings.unit(heading)
    return kind in ("weight", "length")


def _guess_count_column(roles: Roles, candidates: list[int]) -> int:
    """Claim the counts of a table in which no column is headed as such."""
    grid = roles.grid
    for role in _LIKELY_TO_COUNT:
        column = roles.only([at for at in candidates if roles.apparent[at] == role], "count")
        if column is not None:
            return roles.claim(column, "count")
    if len(candidates) != 1:
        message = f"{grid.name} has a row for each year and age, but no column of counts that safr knows."
        if candidates:
            message += f" It could be {grid.headings(candidates)}."
            message += " To add up the sexes, head them 'females' and 'males'."
        raise DataError(f"{message} Head it 'number', or name it with {column_hint('count')}; or, {_EACH_A_FISH}.")
    (column,) = candidates
    heading = grid.header[column]
    text = f"{grid.heading(column)} was taken for the number of fish. If it is, give {column_hint('count', heading)}."
    grid.log.warn(Finding("value_column_guessed", text, heading=heading, role="count"))
    return roles.claim(column, "count")


def _doubt_list_of_fish(roles: Roles, candidates: list[int], cells: list[Column], like_a_table: bool) -> None:
    """Warn if rows that will be counted as fish may have a column of counts after all."""
    grid = roles.grid
    columns = _columns_that_may_count(roles, candidates, cells)
    if columns:
        reason = f"{grid.headings(columns)} holds numbers"
        hint = column_hint("count", grid.header[columns[0]])
    elif like_a_table and roles.spare_numbers(["weight", "detail", "effort"]):
        reason = "they look like the cells of a table"
        hint = column_hint("count")
    else:
        return
    text = f"rows were counted as fish, but {reason}. If a column counts them, give {hint}; {_EACH_A_FISH}."
    grid.log.warn(Finding("rows_may_have_counts", text, headings=[grid.header[at] for at in columns]))


def _columns_that_may_count(roles: Roles, candidates: list[int], cells: list[Column]) -> list[int]:
    """In rows that share a year and an age, the columns that may be counts, and not measurements or codes."""
    grid = roles.grid
    columns = [at for at in candidates if not _has_unit_of_size(grid.header[at])]
    sizes = [grid[at] for at, heading in enumerate(grid.header) if headings.is_size(heading)]
    if columns and sizes and _is_tally_by_size(roles, cells, sizes[0]):
        return columns
    return [at for at in columns if _may_be_counts(grid[at].floats(any_number), are_measured=bool(sizes))]


def _may_be_counts(values: Floats, *, are_measured: bool) -> bool:
    if (values % 1 > 0).any():
        return False
    if not are_measured:
        return True
    # Where each fish is measured, few are alike, so most counts are 1. Only 1 and 2 would be a code for the sexes.
    return bool(np.mean(values == 1) > 0.5 and np.nanmax(values) > 2)
