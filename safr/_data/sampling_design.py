"""Infer from the fish themselves how a sample was taken, since files seldom say.

Three things matter to an age–length key: the unit of the lengths, the width of the length classes, and whether the
fish to be aged were chosen at random or by a quota for each class. A sample is one year of one fleet, and comes in
one of two forms:

- ``fish`` has rows of ``length``, ``age`` and ``number``, with NaN for a length or an age that was not taken.
- ``lengths`` has rows of ``sample`` (its position in a list), ``length``, and the numbers ``measured`` and ``aged``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from safr._data.key import EDGE_DECIMALS, lower_edges
from safr._types import Floats, Ints

# The unit of length

# Inches, centimetres and millimetres differ by a factor of 2.54 or more. Fish of one age differ by much less.
_ANOTHER_UNIT = np.log(2)
# The shortest fish of an age in one unit is at least this many times the longest in a larger unit.
_GAP = 1.7
# Odd lengths that are fewer than this number, or than this proportion, are slips, which do little to a key.
_FEWEST_ODD = 5
_SHARE_ODD = 0.1


def unit_groups(samples: Sequence[pd.DataFrame]) -> list[list[int]]:
    """The positions of the samples, in a group for each unit of length, from the largest unit."""
    if len(samples) == 1:
        return [[0]]
    at_age = [_log_length_at_age(fish) for fish in samples]
    reference = max(at_age, key=len)
    log_ratios = np.zeros(len(samples))
    for position, log_lengths in enumerate(at_age):
        at_shared_ages = (log_lengths - reference).dropna()
        if not at_shared_ages.empty:
            log_ratios[position] = at_shared_ages.median()
    order = np.argsort(log_ratios, kind="stable")
    starts = np.flatnonzero(np.diff(log_ratios[order]) > _ANOTHER_UNIT) + 1
    return [sorted(group.tolist()) for group in np.split(order, starts)]


def _log_length_at_age(fish: pd.DataFrame) -> pd.Series:
    return fish.groupby("age")["length"].median().dropna().map(np.log)


def mixes_units(fish: pd.DataFrame) -> bool:
    """Whether the fish of each age fall into two sets, one far longer than the other."""
    age = fish["age"].to_numpy(dtype=float)
    length = fish["length"].to_numpy(dtype=float)
    number = fish["number"].to_numpy(dtype=float)
    # The young of the year are left out, because they do grow that much within a season.
    older = np.flatnonzero((age >= 1) & ~np.isnan(length))
    step = np.diff(np.unique(length[older])).min(initial=np.inf)
    in_order = older[np.lexsort((length[older], age[older]))]
    new_ages = np.flatnonzero(np.diff(age[in_order])) + 1
    odd = sum(_fewer_across_gap(length[rows], number[rows], step) for rows in np.split(in_order, new_ages))
    return bool(odd >= max(_FEWEST_ODD, _SHARE_ODD * number[older].sum()))


def _fewer_across_gap(length: Floats, number: Floats, step: float) -> float:
    """The number of fish on the smaller side of the first wide gap in one age's sorted lengths, or zero if none."""
    is_far_longer = length[1:] > _GAP * length[:-1]
    # Lengths in coarse classes, such as 10 and 20, are far apart with no gap between them.
    follows_gap = np.diff(length) > 2 * step
    is_long = np.logical_or.accumulate(is_far_longer & follows_gap)
    long = number[1:][is_long].sum()
    return float(min(long, number.sum() - long))


# A quota for each length class

# Among fish aged at random it is common for fewer classes of a sample than this to tie, for a smaller
# proportion of them to tie, or for them to tie at a smaller count.
_FEWEST_TIES = 4
_SHARE_TIED = 0.3
_SMALLEST_QUOTA = 4
# A class may be 100–109 or 101–110. Moving the lengths down by a tiny proportion of the width gives the second.
_SHIFTS = (0, 1e-6)
# The leading digits of the class widths that people choose.
_QUOTA_DIGITS = [1, 1.5, 2, 2.5, 3, 4, 5]


@dataclass(frozen=True)
class Quota:
    """Evidence that the same number of fish was aged in each length class that had enough."""

    #: The width of the length classes.
    width: float
    #: The number of fish aged in a full class.
    fish: float
    #: The number of classes that hold their sample's largest number of aged fish.
    ties: int
    #: The number of classes that hold any aged fish.
    classes: int

    @property
    def share_tied(self) -> float:
        return self.ties / self.classes


class _Columns(NamedTuple):
    """The columns of ``lengths`` as arrays, which are quick to put in classes of many widths."""

    sample: Ints
    length: Floats
    measured: Floats
    aged: Floats

    @classmethod
    def of(cls, lengths: pd.DataFrame) -> "_Columns":
        return cls(*(lengths[name].to_numpy() for name in cls._fields))


def find_quota(lengths: pd.DataFrame) -> Quota | None:
    """The class width at which most classes tie at their sample's largest number aged, if enough do."""
    aged = lengths[lengths["aged"] > 0]
    if aged.empty:
        return None
    columns = _Columns.of(aged)
    quotas = []
    for width in _round_widths(_span(aged), _QUOTA_DIGITS):
        quota = _quota_at(columns, float(width))
        if quota is not None:
            quotas.append(quota)
    return max(quotas, key=lambda quota: (quota.share_tied, quota.width), default=None)


def _quota_at(aged: _Columns, width: float) -> Quota | None:
    """The evidence for a quota in classes of this width, if there is enough."""
    quotas = []
    for shift in _SHIFTS:
        sample, _, counts = _by_class(aged, width, shift)
        largest = np.zeros(sample.max() + 1)
        np.maximum.at(largest, sample, counts)
        tied = counts[(counts == largest[sample]) & (counts >= _SMALLEST_QUOTA)]
        samples = np.count_nonzero(largest)
        if len(tied) >= _FEWEST_TIES * samples and len(tied) >= _SHARE_TIED * len(counts):
            true_width = max(width, _step(aged.length))
            quotas.append(Quota(true_width, fish=float(np.median(tied)), ties=len(tied), classes=len(counts)))
    return max(quotas, key=lambda quota: quota.share_tied, default=None)


def _by_class(lengths: _Columns, width: float, shift: float = 0) -> tuple[Ints, Floats, Floats]:
    """The sample, the fish measured and the fish aged of each class that has any, in order."""
    shifted = lengths.length - shift * width
    length_class, edges = pd.factorize(lower_edges(shifted, width), sort=True)
    # A cell is one class of one sample, and the cells are numbered sample by sample.
    cell_numbers = lengths.sample * len(edges) + length_class
    cell, occupied = pd.factorize(cell_numbers, sort=True)
    sample = np.asarray(occupied) // len(edges)
    measured = np.bincount(cell, lengths.measured).astype(float)
    aged = np.bincount(cell, lengths.aged).astype(float)
    return sample, measured, aged


# The width of a class

# Without a quota to follow, wider classes than these would mix fish that were aged at different rates, and narrower
# ones would often have no aged fish.
_AGED_IN_A_CLASS = 8
_FEWEST_CLASSES = 12
_MOST_CLASSES = 40
_ROUND_DIGITS: list[float] = [1, 2, 5]


def class_width(lengths: pd.DataFrame) -> float:
    """A round class width for samples that show no quota."""
    span = _span(lengths)
    aged = lengths.groupby("sample")["aged"].sum()
    usual_aged = aged[aged > 0].median()
    classes = np.clip(usual_aged / _AGED_IN_A_CLASS, _FEWEST_CLASSES, _MOST_CLASSES)
    ideal = span / classes
    widths = _round_widths(span, _ROUND_DIGITS)
    nearest = widths[np.abs(np.log(widths / ideal)).argmin()]
    return max(float(nearest), _step(lengths["length"].to_numpy()))


def own_width(lengths: pd.DataFrame, usual: float) -> float:
    """The class width for one sample: the usual one, unless this sample's own ties show another."""
    quota = find_quota(lengths)
    if quota is None:
        return usual
    # Classes that tie still do so when they are joined in pairs, so the narrower width is the true one.
    if usual < quota.width and _quota_at(_Columns.of(lengths[lengths["aged"] > 0]), usual) is not None:
        return usual
    return quota.width


def _span(lengths: pd.DataFrame) -> float:
    """The range of the aged fish's lengths, less 1% at each end, where a mistyped length would lie."""
    low, high = np.quantile(lengths["length"], [0.01, 0.99], weights=lengths["aged"], method="inverted_cdf")
    if high == low:
        return float(high)
    return float(high - low)


def _step(length: Floats) -> float:
    """The smallest difference between two lengths. A class can be no narrower."""
    steps = np.diff(np.unique(length))
    if len(steps) == 0:
        return 0.0
    return round(float(steps.min()), EDGE_DECIMALS)


def _round_widths(span: float, digits: list[float]) -> Floats:
    """The numbers with these leading digits that cut the span into 5 to 100 classes."""
    powers_of_ten = 10.0 ** (np.floor(np.log10(span)) + np.arange(-3, 1))
    widths = np.outer(powers_of_ten, digits).ravel().round(EDGE_DECIMALS)
    return widths[(widths >= span / 100) & (widths <= span / 5)]


# Ageing at random

# This is Cochran's rule for a chi-square test: no cell should expect fewer.
_FEWEST_EXPECTED = 5
# One sample's groups are few and small, which makes the chi-square's tail too thin. So a single sample's evidence must
# be this many times as strong.
_SINGLE_SAMPLE_MARGIN = 10


def chance_if_random(lengths: pd.DataFrame, widths: Mapping[int, float]) -> float:
    """The p-value for the same proportion aged in every length class, with each sample in classes of its own width.

    Pearson's test is added over the samples. One sample that was aged by class could hide among many that were not,
    so the strongest single test counts too, with Bonferroni's correction.
    """
    tests = []
    for sample, width in widths.items():
        test = _pearson_test(lengths[lengths["sample"] == sample], width)
        if test is not None:
            tests.append(test)
    if not tests:
        return 1.0
    freedom, statistics = np.transpose(tests)
    together = special.chdtrc(freedom.sum(), statistics.sum())
    strongest = special.chdtrc(freedom, statistics).min() * len(tests) * _SINGLE_SAMPLE_MARGIN
    return float(min(together, strongest))


def _pearson_test(lengths: pd.DataFrame, width: float) -> tuple[int, float] | None:
    """One sample's degrees of freedom and chi-square, or None if it has nothing to test."""
    _, measured, aged = _by_class(_Columns.of(lengths), width)
    share = aged.sum() / measured.sum()
    if not 0 < share < 1:
        return None
    fewest_measured = _FEWEST_EXPECTED / min(share, 1 - share)
    measured, aged = _merged(np.column_stack([measured, aged]), fewest_measured).T
    if len(measured) < 2:
        return None
    expected = share * measured
    variance = expected * (1 - share)
    return len(measured) - 1, ((aged - expected) ** 2 / variance).sum()


def _merged(classes: Floats, fewest_measured: float) -> Floats:
    """Rows of the fish measured and aged, with neighbouring classes added until each group has enough measured."""
    groups = []
    group = np.zeros(2)
    for measured_and_aged in classes:
        group += measured_and_aged
        if group[0] >= fewest_measured:
            groups.append(group)
            group = np.zeros(2)
    # The fish that are left over are too few for a group of their own.
    if groups:
        groups[-1] += group
    else:
        groups.append(group)
    return np.array(groups)
