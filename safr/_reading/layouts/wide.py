"""Tell which layout a grid has, and read those that have a row for each year: ages across, or one value a year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from safr._data import checks
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid, NoTableError
from safr._reading.finding.header import LAYOUTS, YEARLY
from safr._reading.formats.lowestoft import TUNING
from safr._reading.layouts import indices, key_tables, plausibility, repeats
from safr._reading.layouts.contents import Contents, add_yearly, yearly_columns
from safr._reading.layouts.labels import (
    Labels,
    doubt_salmonid_ages,
    drop_as_totals,
    drop_totals,
    in_years,
    lower_edge,
    read_labels,
    year_column,
)
from safr._reading.layouts.lengths import read_lengths
from safr._reading.layouts.long import read_by_age, with_ages_between
from safr._reading.layouts.pooling import doubt_pooling
from safr._reading.layouts.roles import GLANCE, NUMBERS_AT_AGE, Roles
from safr._reading.options import AT_AGE, IGNORE, column_hint
from safr._reading.parse_log import spans
from safr._reading.sheet import Column, index_of
from safr._types import Floats

# A fish is seldom aged more often than this, so more columns such as age1 and age2 are age groups.
_MOST_READINGS = 3
# A row's total may differ from the sum of its ages by this proportion.
_ROUNDING_OF_A_TOTAL = 0.01
# The most fish that one more age could hold, as a multiple of those at all the other ages.
# Young fish may outnumber all the rest, and old ones do not.
_MOST_AT_A_YOUNGER_AGE = 10
_MOST_AT_AN_OLDER_AGE = 0.5
# A heading with one of these words is of something other than an age group.
_NOT_AN_AGE = {"blank", "unaged", "unknown", "of"}
_MAY_BE_SERIES = ("other", "count", "weight", "total", "index", "detail", "M", "age group")


def read_layout(grid: Grid, fleets: Sequence[str] = ()) -> Contents:
    """Read what the grid's log says is wanted of it. ``fleets`` are those that a yearly series must cover."""
    roles = Roles(grid)
    contents = Contents(grid.log)
    purpose = grid.log.purpose
    if purpose == "survey":
        indices.settle_survey_roles(roles)
    fleet = _fleet_column(roles)
    if purpose in YEARLY:
        _read_series(contents, roles, fleet, fleets)
    elif purpose == "lengths":
        read_lengths(contents, roles, fleet)
    else:
        _read_values_at_age(contents, roles, fleet)
    _drop_needless_aged(contents)

    plausibility.check_columns(contents, roles)
    if purpose == "survey":
        indices.doubt_index(roles, has_ages="survey" in contents.values)
    if purpose in AT_AGE:
        plausibility.check_quantity(contents, grid)
    roles.close()
    plural = "s" if len(grid) > 1 else ""
    grid.log.rows.append(f"{len(grid):,} {grid.log.row_word}{plural} of data in all.")
    return contents


def _fleet_column(roles: Roles) -> int | None:
    """Claim the column that names each row's fleet. In a file of surveys, each survey is read as a fleet."""
    survey = roles.take("survey") if roles.grid.log.purpose == "survey" else None
    return roles.take("fleet") if survey is None else survey


def _read_values_at_age(contents: Contents, roles: Roles, fleet: int | None) -> None:
    """The ages may be in a column or be the headings, and a survey need have none."""
    grid = roles.grid
    age = _age_column(roles)
    if age is not None:
        read_by_age(contents, roles, age, fleet)
    elif roles.spare(["age group"]):
        _read_wide(contents, roles, fleet)
    elif grid.log.purpose == "survey" and not _may_have_lost_its_ages(roles):
        _read_index(contents, roles, fleet)
    else:
        raise _no_ages(roles)


def _age_column(roles: Roles) -> int | None:
    """Claim the column of ages, unless the ages are the headings."""
    grid = roles.grid
    column = roles.find("age")
    across = roles.spare(["age group"])
    if column is not None:
        if len(across) < 2 or roles.is_named(column) or _are_readings_beside(roles, across, column):
            return roles.claim(column, "age")
        return None
    if across:
        return None
    mention_age = [at for at in roles.spare_numbers(["other", "detail"]) if headings.mentions_age(grid.header[at])]
    column = roles.only(mention_age, "age")
    if column is None:
        return None
    text = f"{grid.heading(column)} was read as the age."
    grid.log.note(Finding("age_column_guessed", text, heading=grid.header[column]))
    return roles.claim(column, "age")


def _are_readings_beside(roles: Roles, across: list[int], age: int) -> bool:
    """Headings such as age1 and age2, beside a column of ages and one of years, are readings of the same fish."""
    grid = roles.grid
    if not roles.spare(["year", "date"]) or not all(headings.mentions_age(grid.header[at]) for at in across):
        return False
    return any(map(headings.is_age, grid[age].distinct(GLANCE)))


def _may_have_lost_its_ages(roles: Roles) -> bool:
    """Whether a survey with no known ages has several headings like ages, or is by length."""
    return sum(map(headings.may_be_age, roles.grid.header)) > 1 or bool(roles.spare(["length"]))


def _no_ages(roles: Roles) -> DataError:
    grid = roles.grid
    for at, heading in enumerate(grid.header):
        if headings.may_be_age(heading):
            fix = f"If one column holds the ages, name it with {column_hint('age')}."
            return DataError(f"{grid.place(None, at)}: {headings.not_an_age(heading)} {fix}")
    message = f"{grid.name} has no ages."
    if roles.spare(["length"]):
        message += " Lengths cannot stand for them."
    return NoTableError(f"{message} Name their column with {column_hint('age')}. {LAYOUTS}")


def _drop_needless_aged(contents: Contents) -> None:
    """A number aged that only counts the file's own fish scales nothing, so they can still have a key."""
    if contents.fish is None or "aged" not in contents.values:
        return
    fish = contents.table.sum(axis=1)
    if np.allclose(contents.values["aged"].reindex(fish.index).fillna(0), fish):
        del contents.values["aged"]


# The labels of a table with a row for each year


def _yearly_labels(roles: Roles, fleet: int | None) -> Labels:
    """The rows' fleets and years, once the rows of totals are dropped."""
    grid = roles.grid
    year = year_column(roles)
    drop_totals(grid, year, None, fleet)
    labels = read_labels(grid, year, fleet)
    if year is not None and roles.claimed[year] == "cohort":
        _take_cohort_for_year(roles, year, labels)
    totals = repeats.subtotals(roles, [labels.fleet, labels.year])
    drop_as_totals(grid, totals)
    return labels.take(~totals)


def _take_cohort_for_year(roles: Roles, column: int, labels: Labels) -> None:
    """Some head the year of capture "year class". A table of true cohorts cannot be read a row at a time."""
    grid = roles.grid
    heading = grid.header[column]
    ages = roles.spare(["age group"])
    # The oldest cohort was not sampled when young, nor the youngest when old.
    ragged = bool(ages) and not (grid[ages[0]].filled.all() or grid[ages[-1]].filled.all())
    hint = column_hint("year", heading)
    if ragged or roles.is_named(column) or "class" not in str(heading).lower():
        raise DataError(
            f"{grid.place(None, column)} is the year of birth, and each row a cohort. Give a row for each year of "
            f"capture, or columns of cohort, age and number. If it is the year of capture, give {hint}."
        )
    roles.claimed[column] = "year"
    text = f"{grid.heading(column)} was read as the year of capture, not of birth."
    # Years written like 2004/05 are fishing seasons.
    if labels.year_names:
        grid.log.note(Finding("year_class_is_season", text, heading=heading))
    else:
        grid.log.warn(Finding("year_class_taken_for_year", f"{text} If that is right, give {hint}.", heading=heading))


# Ages across


def _read_wide(contents: Contents, roles: Roles, fleet: int | None) -> None:
    """Read a table with a column for each age. Its rows are years, parts of years, or the length classes of a key."""
    grid = roles.grid
    purpose = grid.log.purpose
    key_tables.find_unheaded_lengths(roles)
    labels = _yearly_labels(roles, fleet)
    age_columns = [roles.claim(at, "age group") for at in roles.spare(["age group"])]
    yearly = _columns_beside_ages(roles)
    length = key_tables.key_lengths(roles, labels)
    if length is None:
        _refuse_lost_ages(roles, age_columns)
    age_labels = pd.Index([headings.age_label(grid.header[at]) for at in age_columns])
    ages = in_years(Column.of(age_labels))
    doubt_salmonid_ages(grid, ages)
    if purpose != "survey":
        # This refuses labels that do not make one series of ages. Each survey's own are checked later.
        checks.age_index(age_labels, grid.name)

    grid.settle_decimal([*age_columns, *yearly.values()])
    values = np.column_stack([grid.numbers(at) for at in age_columns])
    parts = _explain_repeated_years(roles, labels, age_columns, values)
    if plausibility.whole_of(values):
        yearly |= _columns_that_scale_proportions(roles, yearly, len(ages))
    if length is not None:
        values = key_tables.read_key(contents, roles, labels, length, pd.DataFrame(values, columns=age_labels), yearly)
        # This had to wait until the key had claimed its columns of fish measured.
        _refuse_lost_ages(roles, age_columns)
    if purpose in NUMBERS_AT_AGE:
        _check_unused_columns(roles, age_columns, values)
        fish = np.nansum(values, axis=1)
        mean_ages = np.nansum(values * ages, axis=1) / np.where(fish > 0, fish, np.nan)
        doubt_pooling(roles, labels, mean_ages, fish, per_fish=False)
    if length is None and repeats.has_repeats(labels.samples):
        values = _ready_to_add(grid, values, yearly)

    table = pd.DataFrame(values, index=index_of(labels.fleet, labels.year), columns=age_labels)
    _enter_table(contents, grid, table, age_columns)
    contents.year_labels = labels.year_names
    add_yearly(contents, roles, labels, yearly, parts)
    plausibility.check_title(contents, grid)


def _columns_beside_ages(roles: Roles) -> dict[str, int]:
    """Claim the columns of yearly values. In a tuning file, a fleet with no ages has its index among them."""
    yearly = yearly_columns(roles)
    index = roles.find("count") if roles.grid.body.form == TUNING else None
    if index is not None:
        yearly["index"] = roles.claim(index, "index")
    return yearly


def _refuse_lost_ages(roles: Roles, age_columns: list[int]) -> None:
    """Refuse a table in which an unknown column may be an age group, so that its fish are not passed over."""
    grid = roles.grid
    youngest = min(lower_edge(grid.header[at]) for at in age_columns)
    before_ages = age_columns[0] - 1
    after_ages = age_columns[-1] + 1
    for at in roles.spare(["other", "text"]):
        heading = grid.header[at]
        place = grid.place(None, at)
        otherwise = f"If it is not an age, give {column_hint(IGNORE, heading)}."
        if headings.may_be_age(heading):
            raise DataError(f"{place}: {headings.not_an_age(heading)} {otherwise}")
        # The first column labels the rows, and often has no heading.
        if at == 0:
            continue
        if heading is None and before_ages <= at <= after_ages:
            raise DataError(f"{place} has values but no heading. Give its age, or remove it.")
        if at == before_ages and youngest > 0 and grid.share_of_numbers(at) == 1:
            raise DataError(f"{place} stands where the youngest age would. Head it with its age. {otherwise}")


def _explain_repeated_years(roles: Roles, labels: Labels, age_columns: list[int], values: Floats) -> list[int]:
    """The columns over which the rows of one year may be added."""
    say_age = all(headings.mentions_age(roles.grid.header[at]) for at in age_columns)
    may_be_readings = say_age and len(age_columns) <= _MOST_READINGS
    fix = f" If each row is one fish, name its age with {column_hint('age')}." if may_be_readings else ""
    return repeats.explain_repeats(roles, [labels.fleet, labels.year], np.nansum(values, axis=1), fix)


def _columns_that_scale_proportions(roles: Roles, yearly: dict[str, int], number_of_ages: int) -> dict[str, int]:
    """Beside proportions, claim a survey's total index, or a column that counts fish as the number aged."""
    grid = roles.grid
    if grid.log.purpose == "survey" and number_of_ages > 1:
        return indices.total_beside_proportions(roles)
    if grid.log.purpose not in NUMBERS_AT_AGE or "aged" in yearly or "aged" in grid.options.named:
        return {}
    column = roles.only(roles.spare(["count"]), "aged")
    if column is None:
        return {}
    text = f"the rows are proportions, and were scaled to {grid.heading(column)} as the number aged."
    grid.log.note(Finding("proportions_scaled", text, heading=grid.header[column]))
    return {"aged": roles.claim(column, "aged")}


def _ready_to_add(grid: Grid, values: Floats, yearly: dict[str, int]) -> Floats:
    """Proportions cannot be added, so each row of them is first scaled to its number aged."""
    whole = plausibility.whole_of(values)
    if whole is None:
        return values
    if "aged" not in yearly:
        raise DataError(
            f"{grid.name}: each row sums to {whole}, so the rows of a year cannot be added. Give each its number "
            f"aged with {column_hint('aged')}, or choose one row a year with where= (--where)."
        )
    return values * grid.numbers(yearly["aged"])[:, None] / whole


def _enter_table(contents: Contents, grid: Grid, table: pd.DataFrame, age_columns: list[int]) -> None:
    """Add up the rows by fleet and year, and keep what the plausibility checks will need to know of the file."""
    has_values = table.notna().any(axis=1).to_numpy()
    contents.blanks = sum(int((has_values & ~grid[at].filled).sum()) for at in age_columns)
    if contents.fish is not None:
        # A tally of fish has no column for an age at which none was found.
        table = table.reindex(columns=with_ages_between(grid, list(table.columns)), fill_value=0)
    contents.values[grid.log.purpose] = table.groupby(level=[0, 1], sort=False).sum(min_count=1)
    contents.headings[grid.log.purpose] = grid.unit
    contents.says_age = any(map(headings.mentions_age, [*grid.captions, *grid.header]))
    grid.log.layout = "years down, ages across" if grid.log.row_word == "row" else "years across, ages down"


def _check_unused_columns(roles: Roles, age_columns: list[int], values: Floats) -> None:
    """Warn of a row that misses its own total, and of a column that may be one more age."""
    grid = roles.grid
    sums = np.nansum(values, axis=1)
    has_fish = sums > 0
    for at in roles.spare(["total", "count", "other"]):
        heading = grid.header[at]
        numbers = key_tables.numbers_or_nan(grid, at)
        # Each age may have been rounded, by up to half a fish, after the total was taken.
        agrees = has_fish & np.isclose(numbers, sums, rtol=_ROUNDING_OF_A_TOTAL, atol=len(age_columns) / 2)
        is_total = agrees.sum() > max(1, has_fish.sum() / 2)
        if is_total:
            # A row that lacks a cell has its total under the oldest age.
            has_slipped = 2 * values[:, -1] >= sums
            misses_total = has_fish & ~agrees & (has_slipped | ~np.isnan(numbers))
            _doubt_rows_off_total(grid, at, grid.body.numbers[misses_total].tolist())
        elif _may_be_one_more_age(roles, at, age_columns, numbers, values):
            text = (
                f"{grid.heading(at)} stands next to the ages and may be one, but was not used. If it is, head it "
                f"with its age, as 0 or 10+. If not, give {column_hint(IGNORE, heading)}."
            )
            grid.log.warn(Finding("column_may_be_age", text, heading=heading))


def _doubt_rows_off_total(grid: Grid, column: int, rows: list[int]) -> None:
    if rows:
        text = (
            f"the ages add up to {grid.heading(column)}, but not in {grid.log.row_word} {spans(rows)}. Look there for "
            f"a slip or a cell out of place, or give {column_hint(IGNORE, grid.header[column])}."
        )
        grid.log.warn(Finding("rows_miss_total", text, heading=grid.header[column], rows=rows))


def _may_be_one_more_age(roles: Roles, column: int, age_columns: list[int], numbers: Floats, values: Floats) -> bool:
    """Whether an unknown column stands next to the ages, and has numbers that one more age could have."""
    header = roles.grid.header
    words = set(headings.words(header[column]))
    if roles.apparent[column] != "other" or not words or words & _NOT_AN_AGE:
        return False
    # Nothing lies before age 0, or after a plus group.
    if column == age_columns[0] - 1 and headings.age_label(header[age_columns[0]]) != "0":
        most = _MOST_AT_A_YOUNGER_AGE * np.nansum(values)
    elif column == age_columns[-1] + 1 and not headings.age_label(header[age_columns[-1]]).endswith("+"):
        most = _MOST_AT_AN_OLDER_AGE * np.nansum(values)
    else:
        return False
    if plausibility.has_fractions(numbers) and not plausibility.has_fractions(values):
        return False
    return bool(0 < np.nansum(numbers) < most)


# One value a year


def _read_series(contents: Contents, roles: Roles, fleet: int | None, fleets: Sequence[str]) -> None:
    """Read a file of one yearly value, in one column or in a column for each of the ``fleets``."""
    grid = roles.grid
    purpose = grid.log.purpose
    labels = _yearly_labels(roles, fleet)
    contents.by_age = len(roles.spare(["age group"])) > 1
    spare = {str(grid.header[at]).casefold(): at for at in roles.spare()}
    by_fleet = fleet is None and len(fleets) > 1 and all(name.casefold() in spare for name in fleets)
    if by_fleet:
        columns = {name: roles.claim(spare[name.casefold()], purpose) for name in fleets}
    else:
        column = roles.take(purpose)
        columns = {"": _guess_series_column(roles, purpose) if column is None else column}
    grid.settle_decimal(columns.values())

    series = {}
    for name, column in columns.items():
        parts = _parts_of_series(roles, labels, column)
        add_yearly(contents, roles, labels, {purpose: column}, parts)
        series[name] = contents.values[purpose].droplevel(0)
        # The next fleet's rows are added over the same columns, which must be spare for it.
        for at in parts:
            del roles.claimed[at]
    roles.claimed |= dict.fromkeys(parts, repeats.ADDED_OVER)
    if by_fleet:
        contents.values[purpose] = pd.concat(series)
    grid.log.layout = "one value a year for each fleet" if by_fleet else "one value a year"


def _parts_of_series(roles: Roles, labels: Labels, column: int) -> list[int]:
    """The columns over which a year's values are added. A value that stands beside each age is taken once."""
    grid = roles.grid
    if roles.spare(["age"]) and not repeats.varies_within(labels.samples, grid[column]):
        return []
    return repeats.explain_repeats(roles, [labels.fleet, labels.year], grid.numbers(column))


def _read_index(contents: Contents, roles: Roles, fleet: int | None) -> None:
    """Read a survey with one value a year, and no ages."""
    grid = roles.grid
    labels = _yearly_labels(roles, fleet)
    columns = yearly_columns(roles)
    index = roles.find("count" if grid.body.form == TUNING else "index")
    if index is None:
        of_biomass = [at for at in roles.spare(["other", "total"]) if indices.speaks_of_biomass(grid.header[at])]
        index = roles.only(of_biomass, "index")
    columns["index"] = _guess_series_column(roles, "index") if index is None else roles.claim(index, "index")
    grid.settle_decimal(columns.values())
    # Indices cannot be added, so this refuses any year that is repeated.
    repeats.explain_repeats(roles, [labels.fleet, labels.year], grid.numbers(columns["index"]))
    add_yearly(contents, roles, labels, columns, [])
    grid.log.layout = "one value a year"


def _guess_series_column(roles: Roles, role: str) -> int:
    """Claim the column of a yearly series whose heading is not the usual one."""
    grid = roles.grid
    candidates = roles.spare_numbers([*_MAY_BE_SERIES, "catch"] if role == "index" else _MAY_BE_SERIES)
    changing = [at for at in candidates if len(grid[at].distinct()) > 1]
    candidates = changing or candidates
    likeliest = candidates
    if role == "effort":
        # Beside a total, which is no effort, the other column may be.
        likeliest = [at for at in candidates if roles.apparent[at] != "total"] or candidates
    if len(likeliest) != 1 or len(roles.spare(["age group"])) > 1:
        message = f"{grid.name} has no column of {role} that safr knows."
        if len(candidates) > 1:
            message += f" It could be {grid.headings(candidates)}."
        raise NoTableError(f"{message} Name it with {column_hint(role)}, or make it the only column headed {role!r}.")
    (column,) = likeliest
    heading = grid.header[column]
    text = f"{grid.heading(column)} was taken for the {role}."
    if len(candidates) > 1 or roles.apparent[column] in ("index", "detail"):
        text += f" If it is, give {column_hint(role, heading)}."
        grid.log.warn(Finding("value_column_guessed", text, heading=heading, role=role))
    else:
        grid.log.note(Finding("value_column_chosen", text, heading=heading, role=role))
    return roles.claim(column, role)
