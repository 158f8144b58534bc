"""Tell one fish from another in a list, so that each is counted once.

An identifier is a column that names or numbers the fish. It is found from its cells as well as its heading, and it
shows whether a fish has several rows, or is in two files.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from safr._findings import Finding
from safr._reading import headings
from safr._reading.layouts.labels import EVERY_YEAR, Labels, in_years
from safr._reading.layouts.length_columns import Lengths, parse_lengths
from safr._reading.layouts.roles import Roles
from safr._reading.options import IGNORE, column_hint, spelling, where_hint
from safr._reading.sheet import Cell, Column, any_number, groups_of, one_row_of_each
from safr._types import Bools, Floats, Ints

_NAMES_A_FISH = re.compile(r"(fish|otolith|specimen|individual) ?(id|no|nr|number)|tag( id| no| number)?|id|fish")
# The roles that an identifier may seem to have.
_MAY_IDENTIFY = ("detail", "other", "text", "count")
# The roles of the columns at each of whose values the fish's numbers may start again.
_PLACES = ("stratum", "date", "fleet")
# Numbers that would have matched this often by chance, and never do, were chosen to differ.
_MATCHES_EXPECTED = 7
# One number in this many may have been mistyped.
_ROWS_FOR_EACH_SLIP = 50
# In a list of fish, at least this proportion of the rows repeat an age within their group.
_SHARE_REPEATING_AN_AGE = 0.3
# With fewer different values, rows agree by chance.
_FEWEST_VALUES = 10
_NEARLY_ALL = 0.9
# Two readings of one fish's age agree at least this often.
_READINGS_AGREE = 0.6
# A measure of size has at least this rank correlation with length, and an identifier has less.
_SIZES_CORRELATE = 0.5
# Two measurements of one fish, as fresh and thawed, differ by less than this.
_REMEASURED = 0.05
# A smaller proportion of rows may be repeated without moving Z or its interval.
_MANY_ROWS = 0.1
# No list of fish has more rows than this for each one, nor more annuli.
_MOST_ROWS = 200
# So many different lengths are not all seen an even number of times by chance.
_FEWEST_LENGTHS = 20
# Fewer fish, or fish of fewer ages, could fall into a pattern by chance.
_FEWEST_FISH = 10
_FEWEST_AGES = 3


# Finding an identifier


def is_headed_as_identifier(heading: Cell) -> bool:
    return _NAMES_A_FISH.fullmatch(" ".join(headings.words(heading))) is not None


def count_values(column: Column) -> int:
    """How many different cells a column has that are not blank."""
    rows_of_each = np.bincount(column.codes)
    return int(np.count_nonzero(rows_of_each[1:]))


def identifies_fish(roles: Roles, column: int, labels: Labels, ages: Column) -> bool:
    """Whether a column that is headed as a count numbers the fish, in any order and afresh in each lake or haul.

    If the rows have no ages, ``ages`` may be any column that is constant within a sample.
    """
    grid = roles.grid
    values = grid[column].floats(any_number)
    if count_values(grid[column]) < 3 or (values % 1 > 0).any():
        return False
    for within in _where_numbers_may_restart(roles, column):
        groups = groups_of(labels.fleet, labels.year, *(grid[at] for at in within))
        if _never_match(values, groups, ages):
            return True
    return _repeats_with_size(roles, column, groups_of(labels.fleet, labels.year, grid[column]))


def _count_groups(groups: Ints) -> int:
    return int(np.count_nonzero(np.bincount(groups)))


def _places(roles: Roles) -> list[int]:
    return [at for at, role in enumerate(roles.apparent) if role in _PLACES]


def _where_numbers_may_restart(roles: Roles, column: int) -> list[tuple[int, ...]]:
    """The sets of columns within which a sample's fish may be numbered: none, all the places, or any one other."""
    others = roles.spare([*_PLACES, *_MAY_IDENTIFY, "season", "species", "survey"])
    choices: list[tuple[int, ...]] = [(), tuple(_places(roles))]
    choices += [(at,) for at in others if at != column]
    return list(dict.fromkeys(choices))


def _never_match(values: Floats, groups: Ints, ages: Column) -> bool:
    """Whether a group's numbers differ from each other far more often than counts over their range would."""
    rows = pd.DataFrame({"group": groups, "value": values, "age": ages.codes}).dropna()
    matches = rows.duplicated(["group", "value"]).sum()
    if matches > len(rows) / _ROWS_FOR_EACH_SLIP:
        return False
    # A group with one row for each age is a table, whose counts may well all differ.
    if rows.duplicated(["group", "age"]).mean() < _SHARE_REPEATING_AN_AGE:
        return False
    by_group = rows.groupby("group")["value"].agg(["size", "min", "max"])
    pairs = by_group["size"] * (by_group["size"] - 1) / 2
    possible_values = by_group["max"] - by_group["min"] + 1
    expected = (pairs / possible_values).sum()
    return bool(expected >= _MATCHES_EXPECTED and matches <= expected / _MATCHES_EXPECTED)


def _repeats_with_size(roles: Roles, column: int, fish: Ints) -> bool:
    """Whether the rows that share a group of ``fish`` also share a length or a weight, as those of one fish do."""
    grid = roles.grid
    known = grid[column].filled
    fish = fish[known]
    number_of_fish = _count_groups(fish)
    for at, heading in enumerate(grid.header):
        is_size = headings.is_size(heading) or roles.apparent[at] == "length"
        if at == column or not is_size:
            continue
        size = grid[at].take(known)
        # Several fish share a length, so a column with no more values than that may only restate it.
        if not _FEWEST_VALUES <= count_values(size) < number_of_fish:
            continue
        if _agreement(fish, size) < _NEARLY_ALL:
            continue
        if is_headed_as_identifier(grid.header[column]):
            return True
        restates_size = _agreement(groups_of(size), grid[column].take(known)) > _NEARLY_ALL
        if not restates_size and not _follows_size(grid[column], parse_lengths(grid, grid[at])):
            return True
    return False


def _agreement(groups: Ints, column: Column) -> float:
    """Among the rows that repeat a group, the proportion that repeat its cell too."""
    filled = column.filled
    groups = groups[filled]
    codes = column.codes[filled]
    number_of_groups = _count_groups(groups)
    repeats = len(groups) - number_of_groups
    if not repeats:
        return 0.0
    code_of_group = codes[one_row_of_each(groups)]
    # The row that stands for each group agrees with itself, and is not counted.
    agreeing = (codes == code_of_group[groups]).sum() - number_of_groups
    return float(agreeing / repeats)


def _follows_size(column: Column, sizes: Floats) -> bool:
    """Whether a column rises or falls with the fish's size, as a weight under an unknown heading does."""
    return abs(rank_correlation(column.floats(any_number), sizes)) > _SIZES_CORRELATE


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation over the rows that have both values. It is NaN if either does not vary."""
    pairs = pd.DataFrame({"first": first, "second": second}).dropna()
    return float(pairs.corr(method="spearman").to_numpy()[0, 1])


# Fish that are in two files


@dataclass
class FishList:
    """A file with a row for each fish, kept so that its fish can be looked for in another."""

    labels: Labels
    lengths: Lengths
    #: By heading, the columns that may tell the fish apart.
    identifiers: dict[Cell, Column]
    #: By heading, the columns that say where and when the fish were caught.
    places: dict[str, Column]

    @classmethod
    def of(cls, roles: Roles, labels: Labels, lengths: Lengths) -> "FishList":
        grid = roles.grid
        identifiers = {grid.header[at]: grid[at] for at in roles.spare(_MAY_IDENTIFY)}
        places = {spelling(grid.header[at]): grid[at] for at in _places(roles)}
        return cls(labels, lengths, identifiers, places)

    def named_by(self, heading: Cell, other: "FishList") -> pd.DataFrame:
        """The row and length of each measured fish that has a name of its own.

        A name is made of the identifier under this heading, and the places and year that both files give.
        """
        identifier = self.identifiers[heading]
        shared_places = sorted(self.places.keys() & other.places.keys())
        parts = [identifier, *(self.places[place] for place in shared_places)]
        both_have_years = EVERY_YEAR not in (self.labels.year[0], other.labels.year[0])
        if both_have_years:
            parts.append(self.labels.year)
        names = pd.MultiIndex.from_arrays([_spelt_out(part) for part in parts])
        fish = pd.DataFrame({"row": np.arange(len(names)), "length": self.lengths.values}, index=names)
        return fish[identifier.filled & ~names.duplicated(keep=False)].dropna()

    def likely_identifiers(self) -> list[Cell]:
        return [
            heading
            for heading, column in self.identifiers.items()
            if is_headed_as_identifier(heading) or not _follows_size(column, self.lengths.values)
        ]


def _spelt_out(column: Column) -> np.ndarray:
    """Each row's cell as text, in a spelling that does not depend on its file."""
    spelt = column.recoded(spelling)
    return np.array(spelt.values, dtype=str)[spelt.codes]


def fish_in_both(first: FishList, second: FishList) -> tuple[Cell, Bools] | None:
    """The second list's identifier, and its rows that are fish of the first: they have its names and its lengths."""
    namings_of_first = [first.named_by(heading, second) for heading in first.likely_identifiers()]
    for heading in second.likely_identifiers():
        theirs = second.named_by(heading, first)
        for ours in namings_of_first:
            shared = theirs[theirs.index.isin(ours.index)]
            same_length = np.isclose(shared["length"], ours["length"].reindex(shared.index), rtol=_REMEASURED)
            # Where each file numbers its fish from 1, the names are shared and the lengths are not.
            if shared["length"].nunique() >= _FEWEST_VALUES / 2 and same_length.mean() >= _NEARLY_ALL:
                rows = np.arange(len(second.lengths.values))
                return heading, np.isin(rows, shared["row"])
    return None


# Tables of back-calculated lengths, which have a row for each annulus of each fish


@dataclass
class _Annuli:
    """The columns of the age at capture and of the annulus."""

    age: int
    annulus: int
    #: The number of each fish's first annulus, which is 0 or 1.
    first: int
    #: One row of each fish.
    rows: Bools
    #: The proportion of the rows that are missing from the pattern of one for each annulus, or extra to it.
    misfit: float


def one_row_for_each_fish(roles: Roles, age: int, year: int | None) -> int:
    """Keep one row of each fish in a table with a row for each annulus. Returns the column of the ages at capture."""
    grid = roles.grid
    annuli = _find_annuli(roles, age)
    if annuli is None:
        return age
    facts = {"age": grid.header[annuli.age], "annulus": grid.header[annuli.annulus]}
    found = (
        f"each fish has a row for each annulus in {grid.heading(annuli.annulus)}, up to its age at capture in "
        f"{grid.heading(annuli.age)}."
    )
    if year is not None and _year_changes_between_annuli(grid[year], grid[annuli.age], annuli.rows):
        text = (
            f"it seems that {found} Every row was counted as a fish, and {grid.heading(year)} changes between a "
            "fish's rows. Keep one row of each fish, with its year and age at capture."
        )
        grid.log.warn(Finding("annuli_in_several_years", text, **facts))
        return age
    user_named_the_annulus = annuli.age != age and roles.is_named(age)
    if annuli.misfit > 0 or user_named_the_annulus:
        text = (
            f"it seems that {found} Every row was counted as a fish. To count each fish once, give "
            f"{column_hint('age', grid.header[annuli.age])} and "
            f"{where_hint(grid.header[annuli.annulus], annuli.first)}."
        )
        grid.log.warn(Finding("annuli_counted_as_fish", text, **facts))
        return age
    grid.drop(~annuli.rows, Finding("later_annuli", "is a later annulus of a fish, and was not used."), tell="")
    text = f"{found} The {len(grid):,} fish were counted once each."
    grid.log.note(Finding("one_annulus_kept", text, fish=len(grid), **facts))
    roles.claimed[annuli.annulus] = "the annulus, by which each fish was counted once"
    return roles.claim(annuli.age, "age")


def _year_changes_between_annuli(years: Column, ages: Column, first_rows: Bools) -> bool:
    """Whether some rows have a year and an age at capture that no fish's first row has."""
    groups = groups_of(years, ages)
    return not np.isin(groups, groups[first_rows]).all()


def _find_annuli(roles: Roles, age: int) -> _Annuli | None:
    """The column taken for the ages may hold the age at capture or the annulus, and another column the other."""
    grid = roles.grid
    candidates = {}
    for at in roles.spare(["other", "detail", "age", "count"]):
        values = _whole_ages(grid[at])
        if values is not None and not roles.is_named(at):
            candidates[at] = values
    if not candidates:
        return None
    ages = _whole_ages(grid[age])
    if ages is None:
        return None
    found = []
    for at, values in candidates.items():
        found.append(_as_annuli(age, at, ages, values))
        found.append(_as_annuli(at, age, values, ages))
    likely = [annuli for annuli in found if annuli is not None and annuli.misfit <= _MANY_ROWS]
    return min(likely, key=lambda annuli: annuli.misfit, default=None)


def _whole_ages(column: Column) -> Floats | None:
    """A column's cells as ages, if they can be."""
    if not _FEWEST_AGES <= count_values(column) <= _MOST_ROWS:
        return None
    ages = in_years(column)
    if np.isnan(ages).all() or np.nanmax(ages) > _MOST_ROWS or (ages % 1 > 0).any():
        return None
    return ages


def _as_annuli(age: int, annulus: int, ages: Floats, annuli: Floats) -> _Annuli | None:
    """Read two columns as age and annulus, if the fish of each age have a row for each annulus up to that age."""
    ringed = (ages >= 1) & (annuli >= 0)
    if not ringed.any():
        return None
    first = int(annuli[ringed].min())
    if first > 1:
        return None
    found = _rows_by_age_and_annulus(ages[ringed], annuli[ringed])
    fish_at_age = found[:, first]
    if fish_at_age.sum() < _FEWEST_FISH or np.count_nonzero(fish_at_age) < _FEWEST_AGES:
        return None
    # A table of counts has as many rows at one age as at another.
    if len(set(fish_at_age[fish_at_age > 0])) < 2:
        return None
    # The edge may have a row of its own, or the last annulus may lie on the edge and have none.
    patterns = [_expected_rows(fish_at_age, first, beyond_age) for beyond_age in (-1, 0, 1)]
    expected = min(patterns, key=lambda pattern: np.abs(found - pattern).sum())
    odd_rows = np.abs(found - expected).sum()
    # Any number from 1 to the fish's age, such as its spawnings, fits the pattern to within sampling error.
    # True annuli fit it far better than that.
    sampling_error = np.sqrt(expected).sum()
    if odd_rows > sampling_error / 3:
        return None
    first_rows = (annuli == first) | np.isnan(annuli) | (ages == 0)
    return _Annuli(age, annulus, first, first_rows, misfit=float(odd_rows / found.sum()))


def _rows_by_age_and_annulus(ages: Floats, annuli: Floats) -> Ints:
    """A square table of the numbers of rows, with room for one annulus beyond the oldest age."""
    size = int(max(ages.max(), annuli.max())) + 2
    cells = (ages * size + annuli).astype(int)
    return np.bincount(cells, minlength=size**2).reshape(size, size)


def _expected_rows(fish_at_age: Ints, first: int, beyond_age: int) -> Ints:
    """The rows by age and annulus, if each fish has one from the ``first`` annulus to its age plus ``beyond_age``."""
    size = len(fish_at_age)
    age, annulus = np.indices((size, size))
    has_row = (first <= annulus) & (annulus <= age + beyond_age)
    return np.where(has_row, fish_at_age[:, None], 0)


# Fish that have several rows


def doubt_repeated_fish(roles: Roles, labels: Labels, ages: Column, length: int | None) -> None:
    """Warn if the fish of a list seem to have several rows each. ``length`` is its column of lengths, if any."""
    doubt = _repeated_identifiers(roles, labels, ages)
    # A column that the user chose to ignore may be the identifier, and its rows then different fish.
    if doubt is None and length is not None and IGNORE not in roles.apparent:
        doubt = _repeated_lengths(roles, labels, ages, length)
    if doubt is not None:
        roles.grid.log.warn(doubt)


def _repeated_identifiers(roles: Roles, labels: Labels, ages: Column) -> Finding | None:
    grid = roles.grid
    for at in roles.spare(_MAY_IDENTIFY):
        if not _may_name_repeated_fish(roles, at, labels):
            continue
        rows = _further_rows(roles, at, labels, ages)
        if rows:
            text = (
                f"{rows:,} rows repeat a fish's {grid.heading(at)}, and each was counted. Keep one row of each "
                "fish, with its age at capture, as with where= (--where). If they are different fish, give "
                f"{column_hint(IGNORE, grid.header[at])}."
            )
            return Finding("fish_repeated", text, heading=grid.header[at], rows=rows)
    return None


def _may_name_repeated_fish(roles: Roles, column: int, labels: Labels) -> bool:
    """Whether many of a column's values recur, and yet it has enough of them to be an identifier."""
    grid = roles.grid
    values = count_values(grid[column])
    if values > (1 - _MANY_ROWS) * grid[column].filled.sum():
        return False
    if is_headed_as_identifier(grid.header[column]):
        return True
    rows_in_a_year = len(grid) / len(labels.year.distinct())
    return values >= _FEWEST_FISH and values * _MOST_ROWS >= rows_in_a_year


def _further_rows(roles: Roles, column: int, labels: Labels, ages: Column) -> int:
    """How many rows are further rows of one fish, if this column tells the fish apart, and otherwise 0."""
    grid = roles.grid
    known = grid[column].filled & ages.filled
    known_ages = ages.take(known)
    rows = len(known_ages.codes)
    is_headed = is_headed_as_identifier(grid.header[column])
    # Numbers may start again at each place or date, or a second reading may have a date of its own.
    places = [grid[at] for at in _places(roles)]
    groupings = [places, []] if places else [[]]
    for within in groupings:
        fish = groups_of(labels.year, grid[column], *within)
        known_fish = fish[known]
        further = rows - _count_groups(known_fish)
        if further <= _MANY_ROWS * rows:
            continue
        if _repeats_with_size(roles, column, fish):
            return further
        if _ages_count_up(known_fish, in_years(known_ages)):
            return further
        if is_headed and _agreement(known_fish, known_ages) > _READINGS_AGREE:
            return further
    return 0


def _ages_count_up(fish: Ints, ages: Floats) -> bool:
    """Whether the rows of nearly every fish have the ages 1, 2, 3 and so on, once each."""
    nearly_all = 1 - _MANY_ROWS
    if _count_groups(fish[ages <= 1]) <= nearly_all * _count_groups(fish):
        return False
    by_fish = pd.Series(ages).groupby(fish)
    rows = by_fish.size()
    has_several = rows > 1
    if has_several.sum() < _FEWEST_FISH or rows[has_several].nunique() < _FEWEST_AGES:
        return False
    spans_its_rows = by_fish.max() - by_fish.min() + 1 == rows
    # Counting each fish's different ages is slow, and most lists are ruled out without it.
    if spans_its_rows[has_several].mean() <= nearly_all:
        return False
    counts_up = spans_its_rows & (by_fish.nunique() == rows)
    return bool(counts_up[has_several].mean() > nearly_all)


def _repeated_lengths(roles: Roles, labels: Labels, ages: Column, column: int) -> Finding | None:
    """With no identifier, the rows of one fish still share its length."""
    grid = roles.grid
    measured = grid[column].filled
    lengths = grid[column].take(measured)
    if count_values(lengths) < _FEWEST_LENGTHS:
        return None
    copies = _copies_of_each_fish(labels.year.take(measured), lengths)
    by_annulus = copies == 1 and _has_a_row_for_each_annulus(lengths, in_years(ages)[measured])
    if copies == 1 and not by_annulus:
        return None
    rows = "a row for each annulus" if by_annulus else f"{copies} rows"
    text = (
        f"the values of {grid.heading(column)} repeat as if each fish had {rows}, and each row was counted. Keep "
        "one row of each fish, with its age at capture."
    )
    return Finding("lengths_repeated", text, heading=grid.header[column], copies=copies, by_annulus=by_annulus)


def _copies_of_each_fish(years: Column, lengths: Column) -> int:
    """The greatest number that divides the number of rows at every length in every year."""
    rows = np.bincount(groups_of(years, lengths))
    # The same number of fish of every length were taken by design.
    if rows.min() == rows.max():
        return 1
    return int(np.gcd.reduce(rows))


def _has_a_row_for_each_annulus(lengths: Column, ages: Floats) -> bool:
    """Whether the numbers of rows at each length and age are those of a table of annuli."""
    rows = pd.DataFrame({"length": lengths.codes, "age": ages}).groupby(["length", "age"]).size()
    length = rows.index.get_level_values(0)
    age = rows.index.get_level_values(1).to_numpy()
    older = age > 1
    if older.sum() < _FEWEST_LENGTHS:
        return False
    # If the column holds the age at capture, a fish has as many rows as its age.
    older_rows = rows.to_numpy()[older]
    if len(np.unique(older_rows)) > 2 and not (older_rows % age[older]).any():
        return True
    # If it holds the annulus, a fish with a row at one age has a row at the age before.
    at_age_before = rows.reindex(pd.MultiIndex.from_arrays([length, age - 1]), fill_value=0)
    return bool((at_age_before.to_numpy() >= rows.to_numpy())[older].all())
