"""Decide whether a file's samples need age–length keys, apply them, and say what was done.

The evidence for the decision comes from ``sampling_design``, whose docstring describes ``fish`` and ``lengths``.
"""

import copy
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from safr._data import checks, sampling_design
from safr._data.key import AgeLengthKey
from safr._data.table import CatchAtAge, annotate, looks_raised, withdraw
from safr._errors import DataError
from safr._findings import Finding
from safr._types import Bools, Floats

#: With this proportion of its fish not aged, a sample was probably subsampled. Fewer may only have had
#: unreadable otoliths.
MANY_UNAGED = 0.2
# The test is strict, so that a file aged at random nearly always reads as it is. Ageing by class gives a far smaller p.
_SIGNIFICANCE = 0.01
# A key with fewer classes of aged fish than this is too coarse to tell the ages apart.
_FEWEST_CLASSES = 5
# A narrower class would be lost when its edges are rounded.
_NARROWEST_CLASS = 1e-6

#: A fleet's name and a year.
Sample = tuple[str, int]


class _Unaged(NamedTuple):
    """What to say of the fish in length classes that have no aged fish."""

    treatment: str
    #: The proportion of a sample that could move Z by a few per cent.
    share_that_matters: float
    effect: str


# The longest fish are the oldest, so even a few of them matter.
_WITHOUT_AGES = {
    "shorter": _Unaged("below every aged class: left out", 0.05, "So young fish are undercounted."),
    "between": _Unaged("between aged classes: given their neighbours' key", 0.05, "Their ages are a guess."),
    "longer": _Unaged("above every aged class: left out", 0.005, "So old fish are undercounted, and Z is too high."),
}
_KEY_DECLINED = Finding(
    "key_declined",
    "No age–length key was applied, as you asked. But the proportion of fish aged depends on length, so Z may be "
    "badly biased.",
)
_ALL_AGED = Finding("all_aged", "Every fish measured was aged, so an age–length key would change nothing.")
_AGED_AT_RANDOM = Finding(
    "aged_at_random",
    "The fish seem to have been aged at random, so no age–length key was applied. To apply one anyway, use key=True "
    "(--key).",
)


def apply_keys(
    tables: Mapping[str, CatchAtAge],
    fish: Mapping[str, pd.DataFrame],
    *,
    key: bool | None = None,
    length_class: float | None = None,
) -> dict[str, CatchAtAge]:
    """Each fleet's table of aged fish, expanded to the fish measured if the proportion aged depends on length.

    ``fish`` has each fleet's rows of ``year``, ``length``, ``age`` and ``number``, with NaN for an age or a length
    not taken. ``key`` overrules the test, and a ``length_class`` asks for a key too.
    """
    if length_class is not None:
        _refuse_bad_width(length_class)
        if key is None:
            key = True
    tables = {name: copy.copy(table) for name, table in tables.items()}
    samples = _samples(fish)
    lengths = _by_length(list(samples.values()))
    if key and not lengths["aged"].any():
        raise DataError("No fish has both a length and an age, so there is no age–length key to make.")
    if lengths.empty:
        return tables

    lengths["has_unaged"] = _has_unaged(lengths)
    unit_groups = sampling_design.unit_groups(list(samples.values()))
    by_unit = [lengths[lengths["sample"].isin(group)] for group in unit_groups]
    widths, has_quota = _class_widths(by_unit, length_class)
    depends_on_length = has_quota or sampling_design.chance_if_random(lengths, widths) < _SIGNIFICANCE
    can_expand = bool(widths) and (lengths["measured"] > lengths["aged"]).any()
    should_expand = depends_on_length if key is None else key

    notes: list[Finding] = []
    doubts: list[Finding] = []
    if key is not False:
        doubts += _doubt_aged_only(by_unit)
        doubts += _doubt_mixed_units(samples)
    if can_expand and should_expand:
        keys = _expand(tables, samples, widths)
        gap_notes, gap_doubts = _classes_without_ages(keys)
        notes += _describe(keys, depends_on_length)
        notes += gap_notes
        doubts += _doubt_keyless(samples, keys)
        doubts += _doubt_unaged_and_unmeasured(samples)
        doubts += _doubt_widths(list(samples), keys, unit_groups, length_class)
        doubts += gap_doubts
    elif can_expand and depends_on_length:
        notes.append(_KEY_DECLINED)
    elif key:
        notes.append(_ALL_AGED)
    elif key is None:
        doubts += _doubt_unmeasured_ages(samples)
        if can_expand:
            notes.append(_AGED_AT_RANDOM)
    for table in tables.values():
        annotate(table, notes, doubts)
    return tables


def named(samples: Iterable[Sample]) -> str:
    """Fleets and years in words. A sample with no year stands in year 0."""
    names = []
    for fleet, year in samples:
        name = f"{fleet} {year}" if year else fleet
        names.append(name.strip() or "the sample")
    return checks.listed(names)


def _refuse_bad_width(length_class: object) -> None:
    if not (isinstance(length_class, Real) and _NARROWEST_CLASS <= float(length_class) < np.inf):
        raise DataError(f"The length class is {length_class!r}. Give its width, above zero, in the lengths' unit.")


def _samples(fish: Mapping[str, pd.DataFrame]) -> dict[Sample, pd.DataFrame]:
    """The rows of each fleet and year. A length of zero is one that was not taken."""
    samples = {}
    for fleet, rows in fish.items():
        is_measured = (rows["length"] > 0) & np.isfinite(rows["length"])
        cleaned = rows.assign(length=rows["length"].where(is_measured))
        for _, of_year in cleaned[cleaned["number"] > 0].groupby("year"):
            year = int(of_year["year"].iloc[0])
            samples[fleet, year] = of_year
    return samples


def _by_length(samples: list[pd.DataFrame]) -> pd.DataFrame:
    """The fish measured and aged at each length of each sample."""
    number = _end_to_end(samples, "number")
    is_unaged = np.isnan(_end_to_end(samples, "age"))
    columns = {
        "sample": np.repeat(np.arange(len(samples)), [len(fish) for fish in samples]),
        "length": _end_to_end(samples, "length"),
        "measured": number,
        "aged": np.where(is_unaged, 0, number),
    }
    return pd.DataFrame(columns).groupby(["sample", "length"], sort=False).sum().reset_index()


def _end_to_end(samples: list[pd.DataFrame], column: str) -> Floats:
    """One column of all the samples, of which there may be none."""
    return np.concatenate([np.empty(0), *(fish[column].to_numpy(dtype=float) for fish in samples)])


def _has_unaged(lengths: pd.DataFrame) -> Bools:
    """Which rows belong to a sample in which some fish were measured and not aged."""
    sample = lengths["sample"].to_numpy()
    unaged = lengths["measured"].to_numpy() - lengths["aged"].to_numpy()
    return np.bincount(sample, unaged)[sample] > 0


def _class_widths(by_unit: list[pd.DataFrame], given: float | None) -> tuple[dict[int, float], bool]:
    """The class width for each sample that can have a key, and whether the classes tie as they do under a quota."""
    widths: dict[int, float] = {}
    has_quota = False
    for lengths in by_unit:
        if not lengths["aged"].any():
            continue
        subsampled = lengths[lengths["has_unaged"]]
        quota = sampling_design.find_quota(subsampled)
        # If only one sample has unaged fish, this quota is already its own.
        may_differ = subsampled["sample"].nunique() > 1
        if quota is None:
            usual = sampling_design.class_width(lengths)
        else:
            usual = quota.width
            has_quota = True
        for sample in lengths["sample"][lengths["aged"] > 0].unique().tolist():
            of_sample = lengths[lengths["sample"] == sample]
            if given is not None:
                widths[sample] = float(given)
            elif may_differ and (of_sample["measured"] > of_sample["aged"]).any():
                widths[sample] = sampling_design.own_width(of_sample, usual)
            else:
                widths[sample] = usual
    return widths, has_quota


def _expand(
    tables: dict[str, CatchAtAge], samples: dict[Sample, pd.DataFrame], widths: dict[int, float]
) -> dict[Sample, AgeLengthKey]:
    """Give each table its keys and their numbers at age."""
    for table in tables.values():
        table.counts = table.counts.copy()
        withdraw(table, looks_raised)
    keys = {}
    for position, (fleet, year) in enumerate(samples):
        if fleet in tables and position in widths:
            table = tables[fleet]
            key = AgeLengthKey.of(samples[fleet, year], widths[position], table.counts.columns)
            table.keys = {**table.keys, year: key}
            table.counts.loc[year] = key.numbers
            keys[fleet, year] = key
    return keys


# What was done, and what may be wrong


def _describe(keys: dict[Sample, AgeLengthKey], depends_on_length: bool) -> list[Finding]:
    by_width: dict[float, list[Sample]] = {}
    for sample, key in keys.items():
        by_width.setdefault(key.width, []).append(sample)
    aged = float(sum(key.aged.sum() for key in keys.values()))
    measured = float(sum(key.measured.sum() for key in keys.values()))
    unmeasured = float(sum(key.unmeasured.sum() for key in keys.values()))

    if len(by_width) == 1:
        classes = checks.listed(by_width)
    else:
        classes = " and of ".join(f"{width:g} ({named(samples)})" for width, samples in by_width.items())
    opening = "The proportion of fish aged depends on length, so an" if depends_on_length else "An"
    to_each = " to each sample" if len(keys) > 1 else ""
    text = (
        f"{opening} age–length key was applied{to_each}, with length classes of {classes}. Of {measured:,.0f} fish "
        f"measured, {aged:,.0f} were aged. The counts are the measured fish, divided among the ages by the key."
    )
    notes = [Finding("key_applied", text, widths=list(by_width), aged=aged, measured=measured)]
    if unmeasured:
        text = f"{unmeasured:,.0f} aged fish have no length, so each was counted once, outside the key."
        notes.append(Finding("aged_without_length", text, fish=unmeasured))
    return notes


def _classes_without_ages(keys: dict[Sample, AgeLengthKey]) -> tuple[list[Finding], list[Finding]]:
    """The notes and the warnings about fish in classes with none aged."""
    notes = []
    doubts = []
    without_ages = [key.without_ages() for key in keys.values()]
    measured = np.array([key.measured.sum() for key in keys.values()])
    for where, unaged in _WITHOUT_AGES.items():
        lacking = np.array([of_sample[where] for of_sample in without_ages])
        fish = float(lacking.sum())
        if fish == 0:
            continue
        shares = lacking / measured
        largest_share = float(shares.max())
        facts = {"where": where, "fish": fish, "largest_share": largest_share}
        text = f"Length classes with no aged fish hold {fish:,.0f} fish {unaged.treatment}."
        if largest_share > unaged.share_that_matters:
            worst = list(keys)[shares.argmax()]
            text += f" They are {largest_share:.1%} of {named([worst])}. {unaged.effect}"
            doubts.append(Finding("classes_without_ages", text, **facts))
        else:
            notes.append(Finding("classes_without_ages", text, **facts))
    return notes, doubts


def _count(fish: pd.DataFrame, *, aged: bool, measured: bool) -> float:
    """The number of fish that were, or were not, aged and measured."""
    is_counted = (pd.notna(fish["age"].to_numpy()) == aged) & (pd.notna(fish["length"].to_numpy()) == measured)
    return float(fish["number"].to_numpy()[is_counted].sum())


def _doubt_aged_only(by_unit: list[pd.DataFrame]) -> list[Finding]:
    """Warn of samples that were aged by a quota, but lack the fish that were only measured."""
    for lengths in by_unit:
        quota = sampling_design.find_quota(lengths[~lengths["has_unaged"]])
        if quota is not None:
            text = (
                f"The sample looks stratified by length: {quota.ties} of {quota.classes} classes of width "
                f"{quota.width:g} hold {quota.fish:g} aged fish, and none holds more. Rare lengths then count for too "
                "much, and Z is too low. Give the lengths of the fish not aged, with lengths= (--lengths), or "
                "key=False (--no-key) if there were none."
            )
            return [Finding("looks_stratified", text, width=quota.width, quota=quota.fish)]
    return []


def _doubt_mixed_units(samples: dict[Sample, pd.DataFrame]) -> list[Finding]:
    mixed = []
    for sample, fish in samples.items():
        if _count(fish, aged=False, measured=True) > 0 and sampling_design.mixes_units(fish):
            mixed.append(sample)
    if not mixed:
        return []
    text = (
        f"The lengths of {named(mixed)} seem to be in two units, as some fish are several times as long as others "
        "of their age. An age–length key needs each sample's lengths in one unit."
    )
    return [Finding("mixed_length_units", text, samples=mixed)]


def _hides_its_design(fish: pd.DataFrame) -> bool:
    """Whether many fish were only measured and no aged fish was, so that nothing shows how those were chosen."""
    return bool(
        _count(fish, aged=True, measured=False) > 0
        and _count(fish, aged=True, measured=True) == 0
        and _count(fish, aged=False, measured=True) > MANY_UNAGED * fish["number"].sum()
    )


def _doubt_unmeasured_ages(samples: dict[Sample, pd.DataFrame]) -> list[Finding]:
    unknown = [sample for sample, fish in samples.items() if _hides_its_design(fish)]
    if not unknown:
        return []
    text = (
        f"No aged fish of {named(unknown)} has a length in the column used, so no age–length key could be made, and "
        "the fish that were only measured were left out. Z is too low if the aged fish were chosen by length. Put the "
        "aged fish's lengths in the same column as the other lengths, or give key=False (--no-key) if they were "
        "chosen at random."
    )
    return [Finding("no_aged_fish_measured", text, samples=unknown)]


def _doubt_keyless(samples: dict[Sample, pd.DataFrame], keys: dict[Sample, AgeLengthKey]) -> list[Finding]:
    """Warn of samples whose measured fish were left out for lack of a key, while other samples have one."""
    only_measured = {sample: _count(fish, aged=False, measured=True) for sample, fish in samples.items()}
    keyless = [sample for sample in samples if sample not in keys and only_measured[sample] > 0]
    if not keyless:
        return []
    left_out = sum(only_measured[sample] for sample in keyless)
    text = (
        f"No fish of {named(keyless)} has both a length and an age, so its {left_out:,.0f} measured fish were "
        "left out. Another year's key would give them that year's age composition."
    )
    return [Finding("sample_without_key", text, samples=keyless, fish=left_out)]


def _doubt_unaged_and_unmeasured(samples: dict[Sample, pd.DataFrame]) -> list[Finding]:
    """Warn of samples with many fish that no key can use."""
    incomplete = []
    for sample, fish in samples.items():
        if _count(fish, aged=False, measured=False) > MANY_UNAGED * fish["number"].sum():
            incomplete.append(sample)
    if not incomplete:
        return []
    text = (
        f"Many fish of {named(incomplete)} have neither an age nor a length, so the key could not use them, and "
        "Z may be too low there. If their lengths are in another column, move them to the one that was used."
    )
    return [Finding("neither_age_nor_length", text, samples=incomplete)]


def _doubt_widths(
    samples: list[Sample], keys: dict[Sample, AgeLengthKey], unit_groups: list[list[int]], given: float | None
) -> list[Finding]:
    """Warn of classes that are too wide for all the samples, or for those in one unit."""
    by_unit = []
    for positions in unit_groups:
        with_key = [samples[position] for position in positions if samples[position] in keys]
        if with_key:
            by_unit.append(with_key)
    if given is not None and len(by_unit) > 1:
        text = (
            f"Fish of one age are several times as long in {named(by_unit[-1])} as in {named(by_unit[0])}, so the "
            f"lengths seem to be in different units, and classes of {given:g} cannot suit both. Give them in one "
            "unit, or leave out length_class= (--length-class)."
        )
        return [Finding("one_width_for_two_units", text, longer=by_unit[-1], shorter=by_unit[0], width=given)]
    doubts = []
    for group in by_unit:
        finest = max((keys[sample] for sample in group), key=_classes_with_ages)
        classes = _classes_with_ages(finest)
        if classes < _FEWEST_CLASSES:
            text = (
                f"Classes of {finest.width:g} leave the key only {classes}. Try a smaller length_class= "
                "(--length-class)."
            )
            doubts.append(Finding("few_length_classes", text, width=finest.width, classes=classes))
    return doubts


def _classes_with_ages(key: AgeLengthKey) -> int:
    return int((key.aged > 0).sum())
