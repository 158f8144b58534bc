"""Slips that show before any fit: a year's total or a weight in another unit, and maturity given as weights."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from safr._data import checks
from safr._findings import Finding, kind_of
from safr._types import Bools, Floats

# The chance that a sound series has a year further out than its own changes allow: the family-wise error rate.
_SIGNIFICANCE = 0.01
#: A total that is out by a decimal place is still this many times off after a real twofold change the other way.
LEAST_JUMP = 5.0
#: In the log, this is midway to the commonest change of unit, a thousandfold. No test is needed beyond it.
CHANGE_OF_UNIT = 1000**0.5
# In the log, this is midway to a slip of a decimal place. Fish do not gain so much in a year and then lose it.
_ODD_WEIGHT = 10**0.5
# The youngest fish may well treble their weight in a year.
_FAST_GROWING_AGES = 3
# Fewer changes than this say too little of how much a series usually changes.
_FEWEST_CHANGES = 3
# A value can be compared with two neighbours only in a series this long.
_SHORTEST_SERIES = 3
# The kinds of finding made here. Each has the fact ``years``, which are the years that it depends on.
_KINDS = {"total_out_of_line", "total_changes_unit", "weight_out_of_line", "weights_equal_maturity", "weights_end_at_1"}


def is_slip(note: str) -> bool:
    """Whether this is a warning of values that look mistyped."""
    return kind_of(note) in _KINDS


def concerns_other_years(note: str, first: float, last: float) -> bool:
    """Whether this is a slip that involves a year outside these limits, and so lapses when a table is cut to them."""
    if not isinstance(note, Finding) or not is_slip(note):
        return False
    return any(year < first or year > last for year in note.facts["years"])


def totals_doubted_in(year: int, warnings: Iterable[str]) -> set[str]:
    """The fleets and surveys whose total for this one year looks mistyped. A lone fleet's name is ""."""
    names = set()
    for warning in warnings:
        if isinstance(warning, Finding) and warning.kind == "total_out_of_line" and year in warning.facts["years"]:
            names.add(warning.facts["name"])
    return names


def times_as_large(ratio: float) -> str:
    """A ratio in words, to go before the thing that it is compared with."""
    larger_over_smaller = max(ratio, 1 / ratio)
    factor = float(f"{larger_over_smaller:.2g}")
    written = f"{factor:,.0f}" if factor >= 10 else f"{factor:g}"
    if ratio > 1:
        return f"about {written} times"
    return f"about 1/{written} of"


def yearly_totals(table: pd.DataFrame) -> pd.Series:
    """The sums over ages. A missing cell counts as its age's median, so that a gap is not taken for a fall."""
    if pd.isna(table.to_numpy()).any():
        table = table.dropna(how="all").dropna(how="all", axis=1)
        table = table.fillna(table.median())
    return pd.Series(table.to_numpy().sum(axis=1), table.index)


# Yearly totals


def _beyond_neighbours(logs: Floats) -> Floats:
    """How far each value is above both its neighbours, or below both, along the last axis. Otherwise zero.

    The neighbours of the first value are the two that follow it, and those of the last are the two before it.
    """
    before = np.concatenate([logs[..., 2:3], logs[..., :-1]], axis=-1)
    after = np.concatenate([logs[..., 1:], logs[..., -3:-2]], axis=-1)
    above = logs - np.maximum(before, after)
    below = logs - np.minimum(before, after)
    beyond: Floats = np.select([above > 0, below < 0], [above, below], default=0)
    return beyond


def _largest_usual_jump(logs: Floats, is_suspect: Bools) -> float:
    """The limit of a two-sided t test, with Bonferroni's correction for the number of years.

    The usual size of a yearly change is estimated without the suspect years, and without any change of unit.
    """
    changes = np.diff(logs[~is_suspect])
    changes = changes[np.abs(changes) < np.log(CHANGE_OF_UNIT)]
    if len(changes) < _FEWEST_CHANGES:
        return np.inf
    tail = _SIGNIFICANCE / 2 / len(logs)
    quantile = special.stdtrit(len(changes), 1 - tail)
    usual_change = np.sqrt(np.mean(changes**2))
    return float(quantile * usual_change)


def _odd_years(totals: pd.Series, one_age: bool) -> pd.Series:
    """Each year that stands far from both its neighbours, with its ratio to the nearer in size."""
    if len(totals) < _SHORTEST_SERIES:
        return totals.iloc[:0]
    logs = np.log(totals.to_numpy(dtype=float))
    jumps = _beyond_neighbours(logs)
    is_suspect = np.abs(jumps) > np.log(LEAST_JUMP)
    if not is_suspect.any():
        return totals.iloc[:0]
    limit = _largest_usual_jump(logs, is_suspect)
    # A single age is a single year class, which can be any number of times the last.
    if not one_age:
        limit = min(limit, np.log(CHANGE_OF_UNIT))
    is_odd = is_suspect & (np.abs(jumps) > limit)
    return pd.Series(np.exp(jumps[is_odd]), totals.index[is_odd])


def _lasting_changes(totals: pd.Series, one_age: bool) -> pd.Series:
    """Each year from which the totals are in another unit, with its ratio to the year before."""
    logs = np.log(totals.to_numpy(dtype=float))
    changes = np.diff(logs)
    limit = np.log(CHANGE_OF_UNIT)
    if one_age:
        no_suspects = np.zeros(len(logs), dtype=bool)
        limit = max(limit, _largest_usual_jump(logs, no_suspects))
    is_odd = np.abs(changes) > limit
    return pd.Series(np.exp(changes[is_odd]), totals.index[1:][is_odd])


def _follows_effort(effort: pd.Series | None, year: int, other_years: pd.Index, ratio: float) -> bool:
    """Whether effort accounts for over half, in the log, of this ratio of a year's catch to that of other years."""
    if effort is None or not (effort[[year, *other_years]] > 0).all():
        return False
    jump_in_catch = np.log(ratio)
    jump_in_effort = np.log(effort[year] / effort[other_years].median())
    return bool(abs(jump_in_catch - jump_in_effort) < abs(jump_in_catch) / 2)


def in_totals(
    totals: pd.Series,
    what: str,
    name: str,
    labels: Mapping[int, str],
    *,
    effort: pd.Series | None = None,
    one_age: bool = False,
) -> Iterator[Finding]:
    """Warn of each year whose total looks to be in another unit. Zeros have warnings of their own.

    ``what`` begins the sentence, ``name`` is that of the fleet or survey, and ``labels`` says how each year is written.
    A catch that jumps with its ``effort`` is no slip, and totals of ``one_age`` are allowed to jump further.
    """
    values = totals.to_numpy()
    is_positive = values > 0
    if not is_positive.any() or values[is_positive].max() < LEAST_JUMP * values[is_positive].min():
        return
    totals = totals[is_positive]
    odd = _odd_years(totals, one_age)
    rest = totals.drop(odd.index)
    lasting = _lasting_changes(rest, one_age)

    for year, ratio in zip(odd.index, odd, strict=True):
        years_away = np.abs(rest.index - year)
        nearest = rest.index[np.argsort(years_away)[:2]]
        if not _follows_effort(effort, year, nearest, ratio):
            text = (
                f"{what} in {labels.get(year, year)} is {times_as_large(ratio)} that of the years next to it. It may "
                "be in another unit, or mistyped. Check that year."
            )
            yield Finding("total_out_of_line", text, name=name, years=(year,), ratio=ratio)
    for year, ratio in zip(lasting.index, lasting, strict=True):
        before = rest.index[rest.index < year][-1:]
        if not _follows_effort(effort, year, before, ratio):
            text = (
                f"{what} in {labels.get(year, year)} is {times_as_large(ratio)} that in "
                f"{labels.get(before[0], before[0])}. The unit may have changed. Give every year in one unit."
            )
            yield Finding("total_changes_unit", text, name=name, years=(int(before[0]), year), ratio=ratio)


# Weights at age


def _off_the_growth_curve(logs: Floats) -> Bools:
    """The weights that are far above or far below those of both the ages next to them."""
    if logs.shape[-1] < _SHORTEST_SERIES:
        return np.zeros(logs.shape, dtype=bool)
    beyond = _beyond_neighbours(logs)
    # Growth alone makes the youngest age far the lightest, and a young fish far heavier than it was.
    beyond[..., 0] = beyond[..., 0].clip(min=0)
    if logs.shape[-1] <= _FAST_GROWING_AGES:
        beyond[..., -1] = beyond[..., -1].clip(max=0)
    return np.asarray(np.abs(beyond) > np.log(_ODD_WEIGHT))


def _odd_weights(logs: Floats) -> Bools:
    """The cells that are out of line with both their year and their age, and the ages that are so in every year."""
    usual = pd.DataFrame(logs).median().to_numpy()
    from_usual = pd.DataFrame(logs - usual)
    # A whole year in another unit is one slip, and not a slip in each cell.
    year_effect = from_usual.median(axis=1)
    distance = from_usual.sub(year_effect, axis=0).abs().to_numpy()
    is_mistyped = _off_the_growth_curve(logs) & (distance > np.log(_ODD_WEIGHT))
    is_in_another_unit = distance > np.log(CHANGE_OF_UNIT)
    is_odd_age = _off_the_growth_curve(usual)
    return np.asarray(is_mistyped | is_in_another_unit | is_odd_age)


def in_weights(weights: pd.DataFrame, what: str, labels: Mapping[int, str]) -> Iterator[Finding]:
    """Warn of each age that has a weight far out of line with the rest."""
    values = weights.to_numpy()
    logs = np.log(np.where(values > 0, values, np.nan))
    is_odd = _odd_weights(logs)
    for column in np.flatnonzero(is_odd.any(axis=0)).tolist():
        rows = np.flatnonzero(is_odd[:, column])
        years = weights.index[rows].tolist()
        place = f"age {weights.columns[column]:g}"
        if len(years) < len(weights):
            written_years = checks.listed([labels[year] for year in years], most=4)
            place = f"{written_years}, {place}"
        text = (
            f"The {what} for {place} is {values[rows[-1], column]:g}, which is far out of line with the other ages and "
            "years. It may be in another unit, or mistyped. Check it."
        )
        # A warning about several years stays when only some of them are dropped.
        depends_on = tuple(years) if len(years) == 1 else ()
        yield Finding("weight_out_of_line", text, what=what, age=float(weights.columns[column]), years=depends_on)


def _level_off_at_1(values: Floats) -> bool:
    """Small fish weigh under 1 too, but their weights do not level off at exactly 1, as maturity does."""
    if values.shape[1] < _SHORTEST_SERIES:
        return False
    rise_to_1 = np.nanmax(values) == 1 and np.nanmin(values) < 1
    two_oldest_ages = values[:, -2:]
    return bool(rise_to_1 and (two_oldest_ages == 1).mean() > 0.5)


def maturity_as_weights(weights: pd.DataFrame, maturity: pd.DataFrame | None, what: str) -> Iterator[Finding]:
    """Warn of weights that look like proportions mature."""
    values = weights.to_numpy()
    if maturity is not None and np.allclose(values, maturity):
        text = f"The {what}s are the same as the maturity, so one table seems to have been given for both."
        yield Finding("weights_equal_maturity", text, what=what, years=())
    elif _level_off_at_1(values):
        text = f"The {what}s level off at exactly 1, as proportions mature do. Check that they are weights."
        yield Finding("weights_end_at_1", text, what=what, years=())
