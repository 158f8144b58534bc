"""Join the fish that were aged with those only measured, and hand them over for age–length keys.

The fish are in DataFrames with columns for the fleet, year, length, age and number, and for the heading that the
lengths had. ``main`` is the file of aged fish, and ``other`` is the file of fish that were only measured.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.apply_key import Sample, apply_keys, named
from safr._data.key import lower_edges
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._findings import Finding
from safr._reading import headings
from safr._reading.files import Files
from safr._reading.formats.sources import Source
from safr._reading.layouts.contents import Contents
from safr._reading.layouts.fish_lists import fish_in_both
from safr._reading.layouts.labels import EVERY_YEAR
from safr._reading.layouts.length_columns import kinds_of_length
from safr._reading.layouts.lengths import no_ages, tally
from safr._reading.options import IGNORE, column_hint, where_hint
from safr._types import Floats

# Inches, centimetres and millimetres differ by more than this, and two samples of one catch by less.
_MOST_RATIO = 2.5
# A sample with fewer different lengths than this says little of their unit or of their classes.
_FEWEST_LENGTHS = 8
# With fewer different lengths than this, even a whole file may share a step by chance.
_FEWEST_CLASSES = 4
# Lengths are compared to a thousandth of their unit.
_DECIMALS = 3
_PARTS_OF_UNIT: int = 10**_DECIMALS
# Ageing only one or two fish at most lengths may be chance, but a common number above this is a quota.
_MOST_BY_CHANCE = 2
# So many fish are seldom matched exactly, length for length, by another sample that nowhere has fewer.
_FEWEST_MATCHED = 6


@dataclass
class Keying:
    """What the user has said about age–length keys."""

    lengths: Source | None = None
    length_class: float | None = None
    key: bool | None = None

    @property
    def is_asked_for(self) -> bool:
        """Whether the user asked for a key, outright or by giving something that only a key needs."""
        if self.key is not None:
            return self.key
        return self.lengths is not None or self.length_class is not None


def keyed(
    files: Files, main: Contents, tables: dict[str, CatchAtAge], how: Keying, is_sample: bool
) -> dict[str, CatchAtAge]:
    """The tables, with keys where they are needed or asked for. ``is_sample`` is false of raised or scaled counts."""
    if how.is_asked_for and not is_sample:
        raise DataError(
            "An age–length key needs the fish as they were sampled. Leave out aged= (--aged) and raised= (--raised)."
        )
    if main.fish is None:
        if how.is_asked_for:
            raise DataError(
                f"An age–length key needs the aged fish's lengths, and {main.name} has none that safr knows. "
                f"Name their column with {column_hint('length')}."
            )
        return tables
    fish = main.fish if how.lengths is None else _with_measured(files, main, main.fish, how.lengths)
    if is_sample:
        dated = fish.replace({"year": {EVERY_YEAR: 0}})
        by_fleet = {str(name): own for name, own in dated.groupby("fleet")}
        key = True if how.is_asked_for else how.key
        tables = apply_keys(tables, by_fleet, key=key, length_class=how.length_class)
    unaged = fish[fish["age"].isna()]
    _note_unused_fish(main, unaged, has_keys=any(table.keys for table in tables.values()))
    if unaged["number"].any() and how.key is not False:
        main.log.warnings += main.length_doubts
    return tables


def _note_unused_fish(main: Contents, unaged: pd.DataFrame, has_keys: bool) -> None:
    """A fish with no age can be used only through a key, and only if it has a length."""
    if has_keys:
        unused = unaged["number"][unaged["length"].isna()].sum()
        lacking = "age or length"
    else:
        unused = unaged["number"].sum()
        lacking = "age"
    if unused:
        text = f"{unused:,.0f} with no {lacking} were not used."
        main.log.note(Finding("unaged_not_used", text, fish=float(unused), has_keys=has_keys))


def _with_measured(files: Files, main: Contents, aged: pd.DataFrame, lengths: Source) -> pd.DataFrame:
    """The aged fish, followed by those in the file of lengths."""
    other = files.read(lengths, "lengths", skip=["age"])
    other.log.warnings += other.length_doubts
    fish = _without_repeats(main, other)
    counted = 0 if fish is None else fish["number"][fish["length"].notna()].sum()
    if fish is None or not counted:
        raise DataError(f"{other.name} holds no measured fish that {main.name} lacks. Give their lengths.")
    by = files.options.by
    if by is not None and not fish["fleet"].any():
        raise DataError(
            f"{other.name} has no column {by!r}, so its fish cannot be divided among the groups. Each group needs a "
            "key of its own, from its own measured fish."
        )
    measured = _under_same_fleets(main, other, aged, fish)
    measured = _under_same_years(main, other, aged, measured)
    _check_units(main, other, aged, measured)
    _doubt_other_measure(main, other, aged, measured)
    added = aged["number"].sum()
    text = f"its {counted:,.0f} fish were taken to have no age, and the {added:,.0f} of {main.name} were added to them."
    other.log.note(Finding("measured_fish_added", text, measured=float(counted), aged=float(added)))
    aged, measured = _in_its_classes(other, aged, measured)
    _doubt_included(main, other, aged, measured)
    return pd.concat([aged, measured])


def _without_repeats(main: Contents, other: Contents) -> pd.DataFrame | None:
    """The second file's fish without those that the first has too, where an identifier shows which they are."""
    if main.listed is None or other.listed is None:
        return other.fish
    found = fish_in_both(main.listed, other.listed)
    if found is None:
        return other.fish
    heading, repeated = found
    text = f"{repeated.sum():,} of its fish are in {main.name} too, by {heading!r}, and were counted once."
    other.log.note(Finding("fish_in_both_files", text, fish=int(repeated.sum()), heading=heading))
    for entry in other.log.columns.values():
        if entry.heading == repr(heading):
            entry.fate = "tells the fish apart"
            entry.used = True
    return tally(other.listed.labels, other.listed.lengths, no_ages(len(repeated)), np.where(repeated, 0.0, 1.0))


def _under_same_fleets(main: Contents, other: Contents, aged: pd.DataFrame, measured: pd.DataFrame) -> pd.DataFrame:
    """The measured fish, with their fleets named as the aged fish's are. A lone fleet needs no name."""
    ours = {name.casefold(): name for name in aged["fleet"].unique()}
    theirs = {name.casefold(): name for name in measured["fleet"].unique()}
    if len(ours) == len(theirs) == 1:
        (our_name,) = ours.values()
        ours = dict.fromkeys(theirs, our_name)
    if theirs.keys() - ours.keys():
        raise DataError(
            f"{other.name} has {list_fleets(theirs.values())}, but {main.name} has {list_fleets(ours.values())}. "
            f"A key is for one fleet: use the same fleets, or pool them with {column_hint(IGNORE, 'fleet')}."
        )
    our_names = {name: ours[folded] for folded, name in theirs.items()}
    return measured.assign(fleet=measured["fleet"].map(our_names))


def list_fleets(names: Iterable[str]) -> str:
    """A file's fleets, for a message. The one fleet of a file that names none is called ""."""
    return checks.listed(name for name in names if name) or "no fleets"


def _under_same_years(main: Contents, other: Contents, aged: pd.DataFrame, measured: pd.DataFrame) -> pd.DataFrame:
    """The measured fish, in the aged fish's year if either file has no years."""
    years = {*aged["year"].unique().tolist(), *measured["year"].unique().tolist()}
    if EVERY_YEAR not in years:
        return measured
    if len(years - {EVERY_YEAR}) > 1:
        yearless = main.name if EVERY_YEAR in aged["year"].to_numpy() else other.name
        raise DataError(
            f"{yearless} has no years, and the other file has several. A key is for one year: add a column headed "
            f"'year', or choose one with {where_hint('year', max(years))}."
        )
    return measured.assign(year=aged["year"].iloc[0])


def _by_sample(aged: pd.DataFrame, measured: pd.DataFrame) -> dict[Sample, tuple[pd.DataFrame, pd.DataFrame]]:
    """The fish with a length in each file, for each fleet and year that both have."""
    ours = _samples(aged)
    theirs = _samples(measured)
    return {sample: (ours[sample], theirs[sample]) for sample in ours if sample in theirs}


def _samples(fish: pd.DataFrame) -> dict[Sample, pd.DataFrame]:
    """The fish with a length, by fleet and year. A sample with no year stands in year 0."""
    with_length = fish[fish["length"].notna() & (fish["number"] > 0)]
    samples = {}
    for _, own in with_length.groupby(["fleet", "year"]):
        fleet = own["fleet"].iloc[0]
        year = max(int(own["year"].iloc[0]), 0)
        samples[fleet, year] = own
    return samples


def _check_units(main: Contents, other: Contents, aged: pd.DataFrame, measured: pd.DataFrame) -> None:
    """Each year's lengths must have one unit in both files, though the years may differ."""
    pairs = _by_sample(aged, measured)
    odd = [sample for sample, pair in pairs.items() if _differ_in_unit(*pair)]
    if len(odd) == len(pairs) and _differ_in_unit(aged, measured):
        raise DataError(
            f"The lengths are about {_usual_length(aged):g} in {main.name} and {_usual_length(measured):g} in "
            f"{other.name}, and seem to be in different units. Give both in one unit."
        )
    # The few fish of a small sample may all be young or all old.
    odd = [sample for sample in odd if min(fish["length"].nunique() for fish in pairs[sample]) >= _FEWEST_LENGTHS]
    if odd:
        ours, theirs = map(_usual_length, pairs[odd[0]])
        text = (
            f"the lengths of {named(odd)} seem to be in another unit than in {main.name}: about {theirs:g} against "
            f"{ours:g}. Give both in one unit."
        )
        other.log.warn(Finding("length_units_differ", text, samples=odd, aged=ours, measured=theirs))


def _differ_in_unit(aged: pd.DataFrame, measured: pd.DataFrame) -> bool:
    ours = _units_in_headings(aged)
    theirs = _units_in_headings(measured)
    if ours and theirs and ours != theirs:
        return True
    ratio = _usual_length(aged) / _usual_length(measured)
    return max(ratio, 1 / ratio) > _MOST_RATIO


def _units_in_headings(fish: pd.DataFrame) -> set[str]:
    return {headings.unit(heading)[0] for heading in fish["heading"].unique()} - {""}


def _usual_length(fish: pd.DataFrame) -> float:
    """The median of the different lengths, which depends little on how many fish were taken at each."""
    return float(fish["length"][fish["number"] > 0].drop_duplicates().median())


def _doubt_other_measure(main: Contents, other: Contents, aged: pd.DataFrame, measured: pd.DataFrame) -> None:
    """A fish's fork length is some per cent short of its total length, which moves it into a younger class."""
    for our_fish, their_fish in _by_sample(aged, measured).values():
        ours = our_fish["heading"].iloc[0]
        theirs = their_fish["heading"].iloc[0]
        if len(kinds_of_length(f"{ours} {theirs}")) > 1:
            text = f"it has {theirs!r}, but {main.name} has {ours!r}. Convert one, so that both measure alike."
            other.log.warn(Finding("length_measures_differ", text, aged=ours, measured=theirs))
            return


def _in_its_classes(other: Contents, aged: pd.DataFrame, measured: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Where the second file was tallied in classes, both files' fish are put in them, so that the key matches it."""
    all_aged = aged.reset_index(drop=True)
    all_measured = measured.reset_index(drop=True)
    for ours, theirs in _by_sample(all_aged, all_measured).values():
        # A few lengths may share a step by chance, so a small sample takes that of the whole file.
        tallied = theirs if theirs["length"].nunique() >= _FEWEST_LENGTHS else measured
        step = _step(tallied)
        is_coarser = step > _step(pd.concat([ours, tallied]))
        if not is_coarser or tallied["length"].nunique() < _FEWEST_CLASSES:
            continue
        offset = round(tallied["length"].min(), _DECIMALS) % step
        are_midpoints = bool(np.isclose(offset, step / 2))
        points = "midpoints" if are_midpoints else "lower edges"
        text = f"its lengths were taken as the {points} of classes of {step:g}."
        other.log.note(Finding("measured_in_classes", text, width=step, midpoints=are_midpoints))
        start = 0 if are_midpoints else offset
        all_aged.loc[ours.index, "length"] = _class_edges(ours, start, step)
        all_measured.loc[theirs.index, "length"] = _class_edges(theirs, start, step)
    return all_aged, all_measured


def _step(fish: pd.DataFrame) -> float:
    """The width of the classes in which lengths were written: the greatest common divisor of their differences."""
    lengths = fish["length"].dropna().unique()
    as_integers = (lengths * _PARTS_OF_UNIT).round().astype(int)
    return float(np.gcd.reduce(np.diff(as_integers))) / _PARTS_OF_UNIT


def _class_edges(fish: pd.DataFrame, start: float, step: float) -> Floats:
    """The lower edge of each fish's class."""
    edges = start + lower_edges(fish["length"].to_numpy() - start, step)
    # A class that starts at 0 must not pass for a length not taken.
    return np.maximum(edges, step / _PARTS_OF_UNIT)


def _doubt_included(main: Contents, other: Contents, aged: pd.DataFrame, measured: pd.DataFrame) -> None:
    pairs = _by_sample(aged, measured)
    found = [sample for sample, pair in pairs.items() if _seems_to_include(*pair)]
    if found:
        text = (
            f"it seems to include the aged fish of {named(found)}, which were then counted twice: it has at least as "
            f"many fish as {main.name} at every length, and exactly as many at the rarest. Leave the aged fish "
            "out of it."
        )
        other.log.warn(Finding("aged_fish_counted_twice", text, samples=found))


def _seems_to_include(aged: pd.DataFrame, measured: pd.DataFrame) -> bool:
    """Whether the measured fish are never fewer than the aged at any length, and at some exactly as many."""
    ours = aged.groupby("length")["number"].sum()
    theirs = measured.groupby("length")["number"].sum()
    excess = theirs.reindex(ours.index, fill_value=0) - ours
    # Where fewer were aged than at other lengths, all there were have been aged, and none should be left over.
    matched = ours[(excess == 0) & (ours < ours.max())]
    if (excess < 0).any() or matched.empty:
        return False
    has_quota = ours.max() > _MOST_BY_CHANCE and (ours == ours.max()).mean() > 0.5
    return bool(has_quota or (len(matched) > 1 and matched.sum() >= _FEWEST_MATCHED))
