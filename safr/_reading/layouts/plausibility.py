"""The rules that ask whether what was read can be what it was taken for.

Each ``check_`` function at the top of this file lists its rules, in the order in which their warnings are shown. A
rule is a function, named for what it looks for, that yields a ``Finding`` if it sees that and otherwise nothing.

To add a warning about a file:

1. Choose the list by what the rule must see: ``check_counts`` for the numbers of fish by year and age,
   ``check_columns`` for the file's own columns and headings, ``check_title`` for the words above a table, or
   ``check_quantity`` for weights, M and maturity.
2. Write the rule beside the others of that list. ``_rising_like_weights`` is a short one to copy. Decide from the
   values, and write the sentence last. It should say what was seen and what to do, and it starts in lower case because
   the file's name is put in front.
3. Add the rule to the list, and a row for it to ``book/reference/files.md``.
4. Add a test to ``tests/reading/test_plausibility.py``, with a sound file, a faulty one and the kind expected.

A warning about a choice that the reader made, such as which column holds the counts, is given where the choice is made.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from textwrap import shorten

import numpy as np
import pandas as pd
from scipy import special

from safr._data import checks
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.finding.grid import Grid
from safr._reading.formats import lowestoft
from safr._reading.formats.sources import DATAFRAME
from safr._reading.layouts.contents import Contents
from safr._reading.layouts.labels import EVERY_YEAR
from safr._reading.layouts.repeats import ROUNDING
from safr._reading.layouts.roles import GLANCE, Roles
from safr._reading.options import column_hint, missing_hint, spelling
from safr._reading.parse_log import ParseLog
from safr._reading.sheet import parse_number
from safr._types import Floats

# Fewer fish than this may be absent from a sample by chance.
_TOO_MANY_TO_MISS = 20
# A last age is swollen if it holds this many times what a steady fall would leave. Most stocks' plus groups do.
_SWOLLEN = 1.5
# The test of the last age is strict, because year classes vary by more than sampling alone allows.
_SIGNIFICANCE = 0.001
# Chapman–Robson's Z is out by about the plus group's proportion of the fish from the commonest age on.
_SHARE_THAT_MATTERS = 0.02
# With fewer ages, a table shows no trend with age.
_FEWEST_AGES = 4
# Few fisheries catch nothing younger than this, and most catch nothing shorter in centimetres.
_OLD_FOR_THE_YOUNGEST = 8
# Only fish that live no longer than this are aged in parts of a year.
_SHORT_LIFE = 6
# A sample seldom has a gap of more than this many years between its ages, unless the fish are long-lived.
_WIDE_GAP = 10
_CODES_FOR_NO_AGE = (88, 98, 99)
_NINES = (999, 9999, 99999, 999999, 999.9, 9999.9, 999.99, 9999.99)
# A code stands out if it is more than this many times the next largest value.
_FAR_ABOVE = 3
# Weights rise from one age to the next more often than this, and numbers of fish do not.
_SHARE_RISING = 0.85
# Late in the year, the young can be this many times as long as the yearlings that were sampled.
_LONGEST_YOUNG = 1.1
# Fish of one age never weigh this many times as much in one year as in another.
_CHANGE_OF_UNIT = 10
# Rounded proportions, and rounded percentages, add up to within this much of the whole.
_ROUNDING_OF_PROPORTIONS = 0.03
_ROUNDING_OF_PERCENTAGES = 2
# The most characters of a title that a message quotes.
_QUOTED = 80
# The catch's weights and the stock's often stand in for each other.
_WEIGHTS = {"weight", "stock weight"}


@dataclass
class _Counts:
    """What a rule about the numbers of fish may look at."""

    contents: Contents
    #: A row for each fleet and year, and a column for each age, as a number.
    table: pd.DataFrame
    plus_group: bool
    #: Whether the number of fish aged is known, so that the counts will be scaled to it.
    has_aged: bool
    raised: bool


def check_counts(contents: Contents, plus_group: bool, has_aged: bool, raised: bool) -> None:
    """Enter in the file's log any doubt about its numbers of fish."""
    rules_for_any_file = [
        _age_far_beyond_the_rest,
        _ages_like_lengths,
        _zero_for_no_age,
    ]
    # These do not apply to a list of fish, whose rows safr counted itself.
    rules_for_tables = [
        _rows_of_proportions,
        _rising_like_weights,
        _fleet_of_totals,
        _year_with_no_catch,
        _swollen_last_age_of_catch,
        _missing_cells,
        _plus_group_that_moves,
    ]
    _, marks_plus_group = checks.age_index(contents.table.columns, contents.name)
    if contents.per_fish and raised:
        raise DataError(f"{contents.name} has a row for each fish, so it is a sample. Leave out raised= (--raised).")
    counts = _Counts(contents, contents.by_year_and_age(), plus_group or marks_plus_group, has_aged, raised)
    rules = rules_for_any_file if contents.per_fish else rules_for_any_file + rules_for_tables
    doubts: list[Finding] = []
    for rule in rules:
        doubts.extend(rule(counts))
    # A rule may refuse the file, so nothing is entered until all have run.
    for doubt in doubts:
        contents.log.warn(doubt)
    _note_blanks(contents, raised)


def check_columns(contents: Contents, roles: Roles) -> None:
    """Enter in the file's log any doubt about the columns that were used."""
    rules = [
        _landings_without_discards,
        _nines_for_missing,
        _values_that_repeat_the_years,
    ]
    for rule in rules:
        for doubt in rule(roles):
            contents.log.warn(doubt)
    _note_missing_codes(contents, roles)


def check_title(contents: Contents, grid: Grid) -> None:
    """Enter any doubt that a title raises. Ages across have no heading for their values, so only it can give a unit."""
    rules = [
        _rate_divided_by_effort,
        _weight_read_as_numbers,
    ]
    title = _title(grid)
    for rule in rules:
        for doubt in rule(contents, title):
            contents.log.warn(doubt)
    # A title such as "numbers in thousands" serves as the counts' heading, from which a raised catch is known.
    if _title_is_of_counts(contents) and headings.in_multiples(title) and not _unit_of_weight(title):
        contents.headings["counts"] = _quoted(title)


def check_quantity(contents: Contents, grid: Grid) -> None:
    """Enter any doubt about M, weights or maturity, whose files look alike and are easily given for each other."""
    rules = [
        _weights_in_two_units,
        _named_as_another_quantity,
        _wrong_trend_with_age,
    ]
    for rule in rules:
        for doubt in rule(contents, grid):
            contents.log.warn(doubt)


def check_last_age(log: ParseLog, tables: Collection[CatchAtAge]) -> None:
    """Speak of samples whose numbers fall with age, and then rise at the last age.

    This rule stands alone because it needs the finished tables, after any age–length key.
    """
    if any(table.plus_group or table.raised for table in tables):
        return
    fish = pd.concat([table.counts for table in tables]).sum().sort_index()
    if len(fish) < _FEWEST_AGES:
        return
    aged = pd.concat([_fish_aged(table) for table in tables], axis=1).sum(axis=1).sort_index()
    commonest = fish.iloc[:-1].argmax()
    falling = fish.to_numpy()[commonest:]
    if not _rises_at_the_end(falling, aged.to_numpy()):
        return
    age = float(fish.index[-1])
    text = (
        f"age {age:g} holds more fish than the age before it, though the numbers fall until then. If it includes all "
        "older fish, give plus_group=True (--plus-group)."
    )
    # A table withdraws a finding of this kind when it is pooled from that age.
    finding = Finding("until_pooled", text, age=age)
    if falling[-1] > _SHARE_THAT_MATTERS * falling.sum():
        log.warn(finding)
    else:
        log.note(finding)


def _fish_aged(table: CatchAtAge) -> pd.Series:
    """The fish that were aged, by age. After a key the counts are those of all the fish measured."""
    aged = table.counts.drop(index=list(table.keys)).sum()
    for key in table.keys.values():
        aged = aged + (key.at_age.sum() + key.unmeasured)
    return aged


def _rises_at_the_end(falling: Floats, aged: Floats) -> bool:
    """Whether the last of these counts is above the one before, by more than the fish aged would be by chance."""
    if len(falling) < 3 or falling[-1] <= falling[-2]:
        return False
    survival = falling[1:-1].sum() / falling[:-2].sum()
    # A few stray old fish after an empty age say nothing.
    if falling[-1] <= _SWOLLEN * survival * falling[-2] or aged[-1] < _TOO_MANY_TO_MISS / 2:
        return False
    # The binomial chance that the last age has this many of the two ages' fish, if the fall went on.
    p_value = special.betainc(aged[-1], aged[-2] + 1, survival / (1 + survival))
    return bool(p_value < _SIGNIFICANCE)


# Rules about the numbers of fish


def _age_far_beyond_the_rest(counts: _Counts) -> Iterator[Finding]:
    """An age is probably a code or a slip if it follows a wide gap, and is a usual code or twice the age before."""
    for younger, age in pairwise(_ages_with_fish(counts.table)):
        widest_gap = _WIDE_GAP if age in _CODES_FOR_NO_AGE else max(_WIDE_GAP, younger)
        if age - younger > widest_gap:
            text = (
                f"age {age:g} is far beyond the rest, which end at {younger:g}, and looks like a code or a slip. "
                f"If it stands for no age, give {missing_hint(f'{age:g}')}."
            )
            yield Finding("stray_age", text, age=age, next_oldest=younger)


def _ages_like_lengths(counts: _Counts) -> Iterator[Finding]:
    """Headings that are only numbers may be lengths, if they start high or have fractions that ages would not."""
    ages = _ages_with_fish(counts.table)
    if not ages or counts.contents.says_age:
        return
    youngest = ages[0]
    oldest = ages[-1]
    if youngest >= _OLD_FOR_THE_YOUNGEST or (oldest > _SHORT_LIFE and has_fractions(np.array(ages))):
        text = (
            f"the ages run from {youngest:g} to {oldest:g}, so these may be lengths. If they are ages, head them "
            f"like 'age {youngest:g}'."
        )
        yield Finding("ages_may_be_lengths", text, youngest=youngest, oldest=oldest)


def _ages_with_fish(table: pd.DataFrame) -> list[float]:
    ages: list[float] = table.columns[table.sum() > 0].to_numpy().tolist()
    return ages


def _zero_for_no_age(counts: _Counts) -> Iterator[Finding]:
    """The young of the year are shorter than the older fish, unless a zero marks those that were not aged."""
    fish = counts.contents.fish
    if fish is None or 0 not in fish["age"].to_numpy():
        return
    measured = fish[fish["length"].notna() & (fish["number"] > 0)]
    young = measured[measured["age"] == 0]
    older = measured[measured["age"] > 0]
    if young.empty or older.empty:
        return
    next_age = older["age"].min()
    young_length = _mean_length(young)
    next_length = _mean_length(older[older["age"] == next_age])
    if young_length >= _LONGEST_YOUNG * next_length:
        text = (
            f"the fish of age 0 are longer than those of age {next_age:g}, with a mean of {young_length:.4g} "
            f"against {next_length:.4g}. If 0 stands for no age, give {missing_hint('0')}."
        )
        yield Finding("zero_for_no_age", text, mean_lengths={0: young_length, next_age: next_length})


def _mean_length(fish: pd.DataFrame) -> float:
    return float(np.average(fish["length"], weights=fish["number"]))


def _rows_of_proportions(counts: _Counts) -> Iterator[Finding]:
    """Rows that sum to 1 or 100 do not say how many fish were aged."""
    if counts.has_aged:
        return
    values = counts.table.to_numpy()
    advice = "so they are proportions and not fish. Give the number of fish aged, with aged= (--aged)."
    whole = whole_of(values)
    if whole:
        yield Finding("proportions", f"the rows sum to {whole}, {advice}", whole=whole)
        return
    all_years = counts.table.index.get_level_values(1)
    years = [year for year, row in zip(all_years, values, strict=True) if whole_of(row[np.newaxis]) == 1]
    if years:
        text = f"the rows of {checks.listed(years)} sum to 1, {advice}"
        yield Finding("proportions_in_some_years", text, years=years)


def whole_of(values: Floats) -> int | None:
    """1 or 100, if that is what every row that holds anything sums to."""
    totals = np.nansum(values, axis=1)
    totals = totals[totals > 0]
    if not len(totals):
        return None
    if np.allclose(totals, 1, atol=_ROUNDING_OF_PROPORTIONS) and has_fractions(values):
        return 1
    # A sample or two may hold about a hundred fish by chance.
    if np.allclose(totals, 100, atol=_ROUNDING_OF_PERCENTAGES) and (has_fractions(values) or len(totals) > 2):
        return 100
    return None


def has_fractions(values: Floats) -> bool:
    """Whether any value, other than NaN, is not a whole number."""
    return bool((np.nan_to_num(values) % 1).any())


def _rising_like_weights(counts: _Counts) -> Iterator[Finding]:
    """Numbers of fish fall at the older ages, and weights go on rising."""
    values = counts.table.dropna().to_numpy()
    if counts.has_aged or values.shape[1] < _FEWEST_AGES or not has_fractions(values):
        return
    share_rising = float((np.diff(values) > 0).mean())
    if share_rising > _SHARE_RISING:
        text = "the values rise with age, like weights. If they are fish, give the number aged with aged= (--aged)."
        yield Finding("counts_like_weights", text, share_rising=share_rising)


def _fleet_of_totals(counts: _Counts) -> Iterator[Finding]:
    """One of three or more fleets may be all the others together, under whatever name."""
    table = counts.table
    fleets = table.index.unique(0)
    if len(fleets) < 3:
        return
    for fleet in fleets:
        own = table.xs(fleet).fillna(0)
        others = table.drop(fleet, level=0).groupby(level=1).sum().reindex(own.index)
        if own.to_numpy().any() and np.allclose(own, others, rtol=ROUNDING):
            text = (
                f"fleet {fleet!r} equals the others together, so their fish were counted twice. Choose the fleets "
                "with where= (--where)."
            )
            yield Finding("fleet_of_totals", text, fleet=fleet)
            return


def _year_with_no_catch(counts: _Counts) -> Iterator[Finding]:
    """An assessment's files may write zeros for a year whose catch is unknown."""
    if not counts.raised:
        return
    catch = _of_all_fleets(counts.table)
    years = catch.index[catch.sum(axis=1, min_count=1) == 0].tolist()
    if years:
        text = (
            f"the catch of {checks.listed(years)} is zero, so the fishery was taken to be closed then. If that catch "
            "is unknown, leave the row blank."
        )
        yield Finding("no_catch", text, years=years)


def _swollen_last_age_of_catch(counts: _Counts) -> Iterator[Finding]:
    """An assessment's files seldom mark their plus group, which holds more fish than a steady fall would leave."""
    if not counts.raised or counts.plus_group or counts.table.shape[1] < _FEWEST_AGES:
        return
    catch = _of_all_fleets(counts.table)
    last_three = catch.iloc[:, -3:].where(catch > 0).dropna()
    if last_three.empty:
        return
    third_last, second_last, last = last_three.to_numpy().T
    excess = float(np.median((last / second_last) / (second_last / third_last)))
    if excess > _SWOLLEN:
        age = float(catch.columns[-1])
        text = (
            f"age {age:g} holds more fish than the fall over the ages before it would leave. If it includes all older "
            "fish, give plus_group=True (--plus-group)."
        )
        yield Finding("swollen_last_age", text, age=age, excess=excess)


def _of_all_fleets(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby(level=1).sum(min_count=1)


def _missing_cells(counts: _Counts) -> Iterator[Finding]:
    """A sample has no missing cells, so one that seems to be missing is read as no fish."""
    if counts.raised:
        return
    log = counts.contents.log
    cells = _cells_that_seem_missing(counts)
    if not cells:
        return
    places = [f"{age:g}" if year == EVERY_YEAR else f"{age:g} in {year}" for age, year in cells]
    found = f"age {checks.listed(places, 4)} is missing, but other ages are not"
    if log.purpose == "sample":
        fix = "Write 0 if there was none, or fit other ages."
    else:
        fix = (
            "Write 0 if there was none. If the table is the catch in numbers, raised=True (--raised) leaves it missing."
        )
        # A Lowestoft table is nearly always a raised catch.
        if log.form == lowestoft.TABLE:
            raise DataError(f"{log.name}: {found}. {fix}")
    yield Finding("missing_cells", f"{found}, so it counts as no fish. {fix}", cells=cells)


def _cells_that_seem_missing(counts: _Counts) -> list[tuple[float, int]]:
    """The age and year of each cell that is marked as missing, or is blank where many fish were to be expected."""
    table = counts.table
    if counts.contents.log.form == lowestoft.TUNING:
        # The fleets of a tuning file need not share their ages.
        table = table.dropna(axis=1, how="all")
    table = table[table.sum(axis=1) > 0]
    missing = table.isna().to_numpy()
    if not counts.contents.marks_missing:
        values = table.fillna(0).to_numpy()
        has_older_fish = np.cumsum(values[:, ::-1], axis=1)[:, ::-1] > 0
        smallest_share = table.div(table.sum(axis=1), axis=0).min()
        fewest_expected = np.outer(values.sum(axis=1), smallest_share)
        missing = missing & has_older_fish & (fewest_expected >= _TOO_MANY_TO_MISS)
    ages = table.columns.to_numpy().tolist()
    years = table.index.get_level_values(1).tolist()
    return [(ages[column], years[row]) for row, column in np.argwhere(missing).tolist()]


def _plus_group_that_moves(counts: _Counts) -> Iterator[Finding]:
    """Some years may stop short of the oldest age because their own plus group was younger."""
    if EVERY_YEAR in counts.table.index.unique(1):
        return
    table = counts.table[counts.table.sum(axis=1) > 0]
    values = table.to_numpy()
    complete = np.nan_to_num(values[values[:, -1] > 0])
    if not len(complete):
        return
    oldest = values.shape[1] - 1
    # For each row, the position of its last age with any fish.
    ends = oldest - (values[:, ::-1] > 0).argmax(axis=1)
    for end in np.unique(ends[(ends > 0) & (ends < oldest)]):
        short = values[ends == end]
        years = sorted(set(table.index[ends == end].get_level_values(1)))
        in_a_run = len(years) > 1 and years[-1] - years[0] == len(years) - 1
        if not _ends_like_a_plus_group(counts, short, complete, end, in_a_run):
            continue
        fitted_as_missing = counts.raised and _is_blank_after(short, end)
        # A raised catch's blanks are fitted as missing, which is right unless their fish are in the last age.
        if fitted_as_missing and not _holds_the_older_fish(short, complete, end, in_a_run):
            continue
        age = float(table.columns.to_numpy()[end])
        fate = "are fitted as missing" if fitted_as_missing else "count as no fish"
        text = (
            f"in {checks.listed(years)} the counts stop at age {age:g}, as if that were the plus group then, and the "
            f"older ages {fate}. If so, pool them with data.pool({age:g}) (--pool {age:g})."
        )
        yield Finding("until_pooled", text, age=age, years=years)
        return


def _ends_like_a_plus_group(counts: _Counts, short: Floats, complete: Floats, end: int, in_a_run: bool) -> bool:
    """Whether the ``short`` rows lack older fish that the ``complete`` rows have, and end swollen or in blanks."""
    last = short[:, end].sum()
    older = complete[:, end + 1 :].sum()
    # How many older fish these years would have had, were they like the rest.
    expected = last * older / max(complete[:, end].sum(), older)
    rises_at_the_end = last > np.nansum(short[:, end - 1])
    if in_a_run and rises_at_the_end and expected >= _TOO_MANY_TO_MISS:
        return True
    if not _is_blank_after(short, end) or not (counts.plus_group or in_a_run):
        return False
    # Proportions do not say how many fish were to be expected.
    return bool(expected >= _TOO_MANY_TO_MISS / 2) or whole_of(counts.table.to_numpy()) == 1


def _is_blank_after(rows: Floats, end: int) -> bool:
    return bool(np.isnan(rows[:, end + 1 :]).all())


def _holds_the_older_fish(short: Floats, complete: Floats, end: int, in_a_run: bool) -> bool:
    """Whether the last age of the short years is nearer to what the other years have from that age on than at it."""
    younger = complete[:, end - 1].sum()
    scale = np.nansum(short[:, end - 1]) / younger if younger else 0
    alone = scale * complete[:, end].sum()
    pooled = scale * complete[:, end:].sum()
    last = short[:, end].sum()
    # In a single year, a strong year class could do as much.
    return bool(last > (alone + pooled) / 2 and (in_a_run or last > _SWOLLEN * alone))


def _note_blanks(contents: Contents, raised: bool) -> None:
    if contents.blanks:
        meaning = "missing" if raised else "no fish"
        text = f"a blank or NA in a sampled year was read as {meaning} ({contents.blanks:,} in all)."
        contents.log.note(Finding("blank_cells", text, cells=contents.blanks, as_missing=raised))


# Rules about the columns


def _landings_without_discards(roles: Roles) -> Iterator[Finding]:
    """Fish that were thrown back died too, and only the user knows whether they belong with those landed."""
    grid = roles.grid
    discards = [at for at in roles.spare(["other"]) if "discard" in str(grid.header[at]).lower()]
    if not discards:
        return
    for at, role in roles.claimed.items():
        holds_landings = role in ("count", "catch") and "land" in str(grid.header[at]).lower()
        if holds_landings and not roles.is_named(at):
            text = (
                f"{grid.heading(at)} was used without {grid.headings(discards)}. Name the column that is meant, as "
                f"with {column_hint(role, grid.header[at])}."
            )
            yield Finding("discards_not_used", text, heading=grid.header[at], role=role)


def _nines_for_missing(roles: Roles) -> Iterator[Finding]:
    """A number such as 999 that stands far above the rest of its column is probably a code."""
    grid = roles.grid
    for at in _columns_of_values(roles):
        cells = [cell for cell in grid[at].distinct() if not grid.options.is_missing(cell)]
        values = sorted({parse_number(cell, grid.decimal) or 0 for cell in cells})
        if len(values) < 2:
            continue
        largest = values[-1]
        if largest in _NINES and largest > _FAR_ABOVE * values[-2]:
            text = (
                f"{largest:g} is far above the values around it, and looks like a code. If it stands for a missing "
                f"value, give {missing_hint(f'{largest:g}')}."
            )
            yield Finding("nines_for_missing", text, heading=grid.header[at], value=largest)


def _values_that_repeat_the_years(roles: Roles) -> Iterator[Finding]:
    """If the headings are out of place, a second column of years may be taken for values."""
    grid = roles.grid
    year_columns = [at for at, role in roles.claimed.items() if role == "year"]
    for year in year_columns:
        years = [spelling(cell) for cell in grid[year].distinct(GLANCE)]
        if len(years) < 3 or not headings.is_calendar_year(grid[year][0]):
            continue
        for at in _columns_of_values(roles):
            if [spelling(cell) for cell in grid[at].distinct(GLANCE)] == years:
                text = f"{grid.heading(at)} only repeats the years. Check that the headings are in place."
                yield Finding("values_repeat_years", text, heading=grid.header[at])


def _columns_of_values(roles: Roles) -> list[int]:
    return [at for at, role in roles.claimed.items() if role in ("age group", "count", "effort", "catch", "aged")]


def _note_missing_codes(contents: Contents, roles: Roles) -> None:
    """Enter the cells that the user called missing, and whether the file can mark a count as missing."""
    grid = roles.grid
    coded = {}
    if grid.options.missing:
        coded = {at: int(grid.coded_missing(at).sum()) for at in _columns_of_values(roles)}
    columns = [at for at, cells in coded.items() if cells]
    if columns:
        cells = sum(coded.values())
        text = f"{cells:,} values in {grid.headings(columns)} were read as missing, as asked."
        grid.log.note(Finding("missing_codes_read", text, cells=cells, headings=[grid.header[at] for at in columns]))
    is_lowestoft = grid.body.form in (lowestoft.TABLE, lowestoft.TUNING)
    contents.marks_missing = is_lowestoft or any(roles.claimed[at] in ("age group", "count") for at in columns)


# Rules about the title


def _rate_divided_by_effort(contents: Contents, title: str) -> Iterator[Finding]:
    """A survey's values are divided by its effort, which is wrong if they are a catch rate already."""
    if contents.log.purpose != "survey" or "effort" not in contents.values:
        return
    says_rate = bool(_words_of_title(title) & {"per", "cpue"})
    efforts = contents.values["effort"].dropna().to_numpy()
    if says_rate and (efforts != 1).any():
        text = (
            f"the title, {_quoted(title)!r}, gives a catch rate, but the values were divided by the effort. If they "
            "are a rate already, remove the column of effort."
        )
        yield Finding("rate_divided_by_effort", text, title=title)


def _weight_read_as_numbers(contents: Contents, title: str) -> Iterator[Finding]:
    """A catch at age in tonnes is not a number of fish."""
    unit = _unit_of_weight(title)
    if unit and _title_is_of_counts(contents):
        text = (
            f"the title, {_quoted(title)!r}, gives {unit}, but the values were read as numbers of fish. Give numbers "
            "at age, or say 'numbers' in the title."
        )
        yield Finding("weight_read_as_numbers", text, title=title, unit=unit)


def _title_is_of_counts(contents: Contents) -> bool:
    """If the catch or the effort stands beside the ages, a unit in the title may be theirs."""
    return contents.log.purpose == "counts" and not {"catch", "effort"} & contents.values.keys()


def _unit_of_weight(title: str) -> str | None:
    """The unit of weight that a title gives, unless it speaks of numbers too."""
    words = _words_of_title(title)
    unit, kind = headings.unit(" ".join(sorted(words)))
    says_numbers = bool(words & {"number", "numbers", "no", "n", "aged", "counts"})
    return unit if kind == "weight" and not says_numbers else None


def _words_of_title(title: str) -> set[str]:
    # Outside brackets, a lone t or g is more likely an initial than a unit.
    return {word for word in headings.words(title) if len(word) > 1 or f"({word})" in title}


def _title(grid: Grid) -> str:
    return " ".join(str(cell) for cell in grid.captions if cell)


def _quoted(title: str) -> str:
    return shorten(title, _QUOTED, placeholder=" …")


# Rules about weights, M and maturity


def _weights_in_two_units(contents: Contents, grid: Grid) -> Iterator[Finding]:
    """Weights that are many times larger in one year than in another have changed their unit."""
    if grid.log.purpose not in _WEIGHTS:
        return
    weights = contents.table.where(contents.table > 0)
    relative = (weights / weights.median()).dropna(how="all").median(axis=1)
    if relative.max() > _CHANGE_OF_UNIT * relative.min():
        _, light = relative.index[int(relative.argmin())]
        _, heavy = relative.index[int(relative.argmax())]
        ratio = float(relative.max() / relative.min())
        text = f"the weights of {heavy} are about {ratio:,.0f} times those of {light}. Give every year in one unit."
        yield Finding("weights_in_two_units", text, light=light, heavy=heavy, ratio=ratio)


def _named_as_another_quantity(contents: Contents, grid: Grid) -> Iterator[Finding]:
    """The file may itself say that it holds something else."""
    purpose = grid.log.purpose
    description = _description(contents, grid)
    spoken_of = headings.quantities(description)
    expected = _WEIGHTS if purpose in _WEIGHTS else {purpose}
    if spoken_of and not spoken_of & expected:
        other = max(spoken_of)
        text = (
            f"the values were read as {purpose}, but {shorten(description, _QUOTED)!r} speaks of {other}. If the file "
            f"is right, title it {purpose!r}."
        )
        yield Finding("named_as_another_quantity", text, purpose=purpose, named=other)


def _wrong_trend_with_age(contents: Contents, grid: Grid) -> Iterator[Finding]:
    """M does not double with age, and weight and maturity do not fall. A file that says what it holds is believed."""
    purpose = grid.log.purpose
    by_age = contents.by_year_and_age().mean().dropna().to_numpy()
    if _description(contents, grid) or len(by_age) < 3:
        return
    youngest = float(by_age[0])
    oldest = float(by_age[-1])
    if purpose == "M" and oldest > 2 * youngest:
        trend = "rise"
    elif purpose != "M" and oldest < youngest:
        trend = "fall"
    else:
        return
    text = f"the values were read as {purpose}, but they {trend} with age. If the file is right, title it {purpose!r}."
    yield Finding("wrong_trend_with_age", text, purpose=purpose, at_youngest=youngest, at_oldest=oldest)


def _description(contents: Contents, grid: Grid) -> str:
    """The first of the values' heading, the title and the name of the file or sheet that speaks of any quantity."""
    texts = [str(contents.headings.get(grid.log.purpose)), _title(grid)]
    # A DataFrame's name is one that safr gave it.
    if grid.body.form != DATAFRAME:
        texts.append(grid.name.rpartition("#")[2])
    return next(filter(headings.quantities, texts), "")
