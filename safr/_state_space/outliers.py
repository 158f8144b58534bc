"""Outliers: single values that lie far beyond what the rest of the data and the fitted errors allow.

A value is an outlier if its deletion residual fails a t test, with Bonferroni's rule for the number of values, and if
it is far enough from its prediction to be a slip. Real errors have longer tails than the model's, and the second
condition keeps a value that is merely odd from being named.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from safr._data.slips import CHANGE_OF_UNIT, LEAST_JUMP
from safr._estimation.result import LEAST_EXPECTED
from safr._solver.deletion import Deleted, Places, delete_each
from safr._state_space.inference import StateSpaceInference
from safr._state_space.population import TINY
from safr._types import Bools, Floats, Ints

# The chance that a fit to sound data names any outlier: the family-wise error rate.
_LEVEL = 0.01
# The last years of the catch, where an outlier moves the advice most. They get half of that chance to themselves.
_RECENT_YEARS = 3
# The least ratio of a recent outlier to its prediction. In the log it is midway to a slip of a decimal place.
_LEAST_RATIO = 10**0.5
# Only so many values, the furthest out at the fitted variances, are worth the work of deleting.
_CANDIDATES = 12
# A value whose residual is smaller than this at the fitted variances is no candidate.
_LEAST_RESIDUAL = 2.0


class Outlier(NamedTuple):
    """A value's place among the observations, years and slots, and what the other data say of it."""

    observation: int
    year: int
    slot: int
    #: In the model's nominal counts.
    predicted: float
    residual: float


def outliers(fit: StateSpaceInference, adds_up: Sequence[bool]) -> Iterator[Outlier]:
    """The outliers, the furthest first. Each is deleted before the next is judged, so that it accuses no neighbour.

    ``adds_up`` says of each fleet and survey whether its yearly total is the sum of its values at age.
    """
    levels = _levels(fit)
    on_total = _effects_on_total(fit, adds_up)
    candidates = _candidates(fit, on_total, levels)
    # Where the user has fixed the errors too low, every residual is too large by the same factor.
    scatter = np.sqrt(fit.dispersion[0]) if fit.flags["overdispersed"][0] else 1.0
    removed = np.zeros((*levels.shape, 0))
    while len(candidates):
        places = (candidates[:, 0], candidates[:, 1], candidates[:, 2])
        patterns = _patterns(places, on_total)
        deleted = delete_each(fit.corrections, places, patterns, removed)
        deleted = deleted._replace(residual=deleted.residual / scatter)
        p_values = 2 * special.stdtr(deleted.freedom, -np.abs(deleted.residual))
        is_outlier = (p_values < levels[places]) & _could_be_a_slip(fit, places, deleted)
        if not is_outlier.any():
            return
        worst = int(np.argmax(np.where(is_outlier, np.abs(deleted.residual), 0)))
        observation, year, slot = candidates[worst].tolist()
        yield Outlier(observation, year, slot, float(deleted.predicted[worst]), float(deleted.residual[worst]))
        removed = np.concatenate([removed, patterns[..., [worst]]], axis=3)
        candidates = np.delete(candidates, worst, axis=0)


def _effects_on_total(fit: StateSpaceInference, adds_up: Sequence[bool]) -> Floats:
    """How far the log of a year's total moves, as a proportion of a tenfold slip in the log of one count.

    The slip is upward for a count that is above its fitted value. A total moves only if it is the sum of the counts.
    """
    counts = fit.likelihood.counts.copy()
    counts[:, :, -1] = 0
    counts[np.logical_not(adds_up)] = 0
    share = counts / counts.sum(axis=2, keepdims=True).clip(TINY)
    correction = np.where(fit.reml.residual > 0, 0.1, 10)
    return np.asarray(np.log1p(share * (correction - 1)) / np.log(correction))


def _patterns(places: Places, on_total: Floats) -> Floats:
    """(observations, years, slots, values): what a slip in each of these values does to the data."""
    observations, years, _ = places
    each = np.arange(len(years))
    patterns = np.zeros((*on_total.shape, len(each)))
    patterns[observations, years, -1, each] = on_total[places]
    patterns[(*places, each)] = 1
    return patterns


def _recent(fit: StateSpaceInference) -> Bools:
    """The values of the catch's last years, and of a survey that runs after them."""
    is_recent = np.zeros(fit.likelihood.seen.shape, dtype=bool)
    is_recent[:, max(fit.problem.tables.years - _RECENT_YEARS, 0) :] = True
    return is_recent


def _levels(fit: StateSpaceInference) -> Floats:
    """Each value's own two-sided level, by Bonferroni's rule within the recent years and within the earlier ones."""
    is_judged = np.isfinite(fit.standardised)
    is_recent = _recent(fit)
    tests = np.where(is_recent, (is_judged & is_recent).sum(), (is_judged & ~is_recent).sum())
    return np.asarray(_LEVEL / 2 / tests.clip(1))


def _candidates(fit: StateSpaceInference, on_total: Floats, levels: Floats) -> Ints:
    """(values, 3): the places of those that come nearest to their limits, judged quickly at the fitted variances."""
    residual = fit.reml.residual
    projection = fit.reml.projection
    # A slip moves its own value by 1 and the year's total by ``on_total``, so its precision has three parts.
    of_value = projection.diagonal(axis1=2, axis2=3)
    with_total = projection[..., -1]
    of_total = projection[..., -1:, -1]
    precision = of_value + on_total * (2 * with_total + on_total * of_total)
    precision = np.where(np.isfinite(fit.standardised) & (precision > 0), precision, np.nan)
    shift = (residual + on_total * residual[..., -1:]) / precision
    size = np.abs(shift) * np.sqrt(precision)

    is_far = (np.abs(shift) > np.log(_LEAST_RATIO)) | (fit.likelihood.counts == 0)
    is_suspect = is_far & (size > _LEAST_RESIDUAL)
    limits = -special.ndtri(levels[is_suspect] / 2)
    nearness = size[is_suspect] / limits
    return np.argwhere(is_suspect)[np.argsort(-nearness)[:_CANDIDATES]]


def _least_ratios(fit: StateSpaceInference, places: Places, deleted: Deleted) -> Floats:
    """How many times too high or too low each value must be. An odd value long ago does little harm."""
    observations, _, slots = places
    counts = fit.likelihood.counts
    is_recent = _recent(fit)[places]
    least = np.where(is_recent, _LEAST_RATIO, LEAST_JUMP)
    # A real catch often falls far short at one age, though seldom to nothing.
    is_low = (deleted.residual < 0) & (counts[places] > 0)
    least[is_low & ~is_recent] = CHANGE_OF_UNIT
    # Quotas move a fleet's total, so it is held to the same limit as before the fit.
    is_fleets_total = (observations < fit.fleets) & (slots == counts.shape[2] - 1)
    least[is_fleets_total] = LEAST_JUMP
    return least


def _could_be_a_slip(fit: StateSpaceInference, places: Places, deleted: Deleted) -> Bools:
    """Whether each value is several times off, and by more than a few fish."""
    counts = fit.likelihood.counts
    # A table is rounded, so its zeros stand for anything below its smallest value.
    smallest = np.where(counts > 0, counts, np.inf).min(axis=(1, 2))
    observations, _, _ = places
    values = np.maximum(counts[places], smallest[observations])
    log_ratio = np.log(values / deleted.predicted)
    is_far = log_ratio * np.sign(deleted.residual) > np.log(_least_ratios(fit, places, deleted))
    has_fish = np.maximum(counts[places], deleted.predicted) > LEAST_EXPECTED * deleted.dispersion
    return np.asarray(is_far & has_fish)
