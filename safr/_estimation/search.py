"""Find the maximum of the likelihood with no starting values from the user."""

from dataclasses import dataclass, replace

import numpy as np

from safr._estimation.optimiser import Minimum, minimise
from safr._estimation.problem import MOST_F, Problem
from safr._estimation.year_effects import Marginal, joint_mode, with_effects
from safr._model.selectivity import AnchoredLogistic, Dome, Logistic, Plateau
from safr._types import Bools, Floats

# M, F, the age at 50% selection less the commonest age, and the slope of selectivity there.
_FIRST_START = [(0.4, 1.5, 0.0, 2.0)]
_MORE_STARTS = [
    (0.8, 0.05, -0.5, 2.0),
    (0.05, 1.0, 0.0, 1.0),
    (0.1, 4.0, 1.0, 1.5),
    (0.3, 0.4, -1.5, 4.0),
    (1.5, 1.0, 2.5, 1.0),
    (3.0, 2.0, 3.0, 3.0),
]
# A dome's right-hand limb can stand in for mortality, which gives its likelihood more local maxima.
_DOME_STARTS = [(0.05, 0.05, -0.5, 3.0), (0.3, 0.3, 0.5, 3.0), (0.2, 1.0, -1.0, 3.0), (0.1, 0.1, -2.0, 1.5)]
_FIRST_VARIANCE = 0.2**2


@dataclass(frozen=True)
class Solution:
    """The maximum for each of a problem's searches."""

    problem: Problem
    #: The search's vector, and the hazard's. They differ only with year effects.
    outer: Floats
    theta: Floats
    #: −log L with any prior, and the information on each of the two vectors.
    value: Floats
    outer_information: Floats
    information: Floats
    converged: Bools
    #: Entries held at 1 only to set a scale, such as the largest of free selectivities.
    pinned: Bools

    @property
    def nll(self) -> Floats:
        return self.value - self.problem.penalty(self.theta[:, 0])[0]

    @property
    def estimated(self) -> Bools:
        return ~(self.problem.held | self.pinned)


def _starts(problem: Problem, guesses: list[tuple[float, float, float, float]]) -> Floats:
    """Starting vectors, guess by guess within each search."""
    hazard, cells = problem.hazard, problem.hazard.cells
    by_age = problem.tables.counts @ np.equal.outer(cells.age, np.arange(len(hazard.curve.ages)))
    commonest = np.broadcast_to(hazard.curve.ages[by_age.argmax(axis=1)], problem.count).repeat(len(guesses))
    m, f, offset, slope = np.tile(guesses, (problem.count, 1)).T
    shares = [np.log(f / MOST_F / hazard.shares) if problem.held[1] else 0 * f for _ in range(hazard.shares)]
    curves = [hazard.curve.imitate(commonest + offset, slope)] * hazard.patterns
    variance = [np.full_like(f, _FIRST_VARIANCE)] * hazard.year_effects
    return np.column_stack([m, f / max(hazard.shares, 1), *shares, *curves, *variance])


def _descend(problem: Problem, start: Floats) -> Minimum:
    """The best end point of each search's starts."""
    each = len(start) // problem.count
    many = problem[np.arange(problem.count).repeat(each)]
    if many.hazard.year_effects:
        variance = start[:, -1].clip(many.lower[:, -1], many.upper[:, -1])
        ends = joint_mode(many, variance, with_effects(start, many.hazard.years, 0), many.lower, many.upper)
    else:
        ends = minimise(many.score, start, many.lower, many.upper, many.stride)
    return ends[ends.value.reshape(-1, each).argmin(axis=1) + each * np.arange(problem.count)] if each > 1 else ends


def _in_doubt(problem: Problem, end: Minimum) -> Bools:
    """Where another start may do better. A sharp maximum of a simple model has no rivals in practice."""
    hazard = problem.hazard
    if isinstance(hazard.curve, Dome) or hazard.patterns > 1 or hazard.shares:
        return np.ones(len(end.value), dtype=bool)
    own = slice(hazard.selectivity.stop)
    free = np.ones(hazard.size, dtype=bool)
    free[own] = ~problem.held[own]
    information = np.where(np.outer(free, free), end.information, 0)
    ridge = 1e-10 * information.diagonal(0, 1, 2) + np.where(free, 1e-10, 1e10)
    variance = np.linalg.inv(information + np.eye(len(free)) * ridge[:, None]).diagonal(0, 1, 2)
    vague = (variance[:, 0] > 0.3**2) | (variance[:, 1] > 1)
    on_bound = (end.theta[:, own] <= problem.lower[:, own]) | (end.theta[:, own] >= problem.upper[:, own])
    doubt: Bools = vague | (on_bound & free[own]).any(axis=1) | ~end.converged
    return doubt


def _set_scales(problem: Problem, outer: Floats) -> Bools:
    """Where only a product is determined, make the largest factor 1 and move its size into the other."""
    hazard, held, rows = problem.hazard, problem.held, np.arange(len(outer))
    pinned = np.zeros(outer.shape, dtype=bool)

    def pin(slots: list[int], into: int) -> None:
        if held[slots].any() or (held[into] and outer[:, into].any()):
            return
        largest = np.array(slots)[outer[:, slots].argmax(axis=1)]
        size = outer[rows, largest]
        outer[:, slots] -= size[:, None]
        outer[:, into] = outer[:, into] * np.exp(size) if into == 1 else outer[:, into] + size
        pinned[rows, largest] = True

    if isinstance(hazard.curve, Plateau) and hazard.curve.label == "free":
        slots = np.arange(len(held))[hazard.selectivity].reshape(hazard.patterns, -1)
        if hazard.shares and hazard.pattern[0, 0] != hazard.pattern[-1, 0]:
            for fleet, patterns in enumerate(hazard.pattern):
                pin(slots[np.unique(patterns)].ravel().tolist(), 2 + fleet)
        else:
            pin(slots.ravel().tolist(), 1)
    if hazard.shares:
        pin(list(range(2, 2 + hazard.shares)), 1)
    return pinned


def _anchored(problem: Problem) -> Problem | None:
    """The same problem with an anchored logistic, if neither q nor alpha is held."""
    hazard, alpha = problem.hazard, problem.hazard.selectivity.start
    scale_is_free = not problem.held[1] or not problem.upper[:, 1].any()
    if not (isinstance(hazard.curve, Logistic) and hazard.patterns == 1 and scale_is_free) or problem.held[alpha]:
        return None
    curve, lower = AnchoredLogistic(hazard.curve.ages), problem.lower.copy()
    lower[:, alpha] = curve.lower[0]
    return replace(problem, hazard=replace(hazard, curve=curve), lower=lower)


def solve(problem: Problem) -> Solution:
    """Maximise the likelihood, from further starts wherever the first leaves room for doubt."""
    searched = _anchored(problem) or problem
    best = _descend(searched, _starts(searched, _FIRST_START))
    if (doubtful := np.flatnonzero(_in_doubt(searched, best))).size:
        again = searched[doubtful]
        rival = _descend(again, _starts(again, _MORE_STARTS + _DOME_STARTS * isinstance(again.hazard.curve, Dome)))
        better = np.flatnonzero(rival.value < best.value[doubtful] - 1e-6 * best.converged[doubtful])
        best[doubtful[better]] = rival[better]

    rows, own = np.arange(problem.count), problem.hazard.selectivity
    effects = best.theta[:, own.stop :]
    if problem.hazard.year_effects:
        searched = searched[rows]
        start = np.column_stack([best.theta[:, : own.stop], np.full(len(rows), _FIRST_VARIANCE)])
        marginal = Marginal(searched, start, effects)
        best = minimise(marginal, start, searched.lower, searched.upper, searched.stride, tolerance=1e-4, newton=False)
        effects = marginal.effects

    outer = best.theta
    if isinstance(searched.hazard.curve, AnchoredLogistic):
        outer[:, own.start], oldest = searched.hazard.curve.to_logistic(outer[:, own])
        outer[:, 1] /= oldest
    pinned = _set_scales(problem, outer)
    if problem.hazard.year_effects:
        marginal = Marginal(problem, outer, effects)
        value, _, outer_information = marginal(outer, rows)
        mode = marginal.mode(outer, rows)
        return Solution(problem, outer, mode.theta, value, outer_information, mode.information, best.converged, pinned)
    value, _, information = problem.score(outer, rows)
    return Solution(problem, outer, outer, value, information, information, best.converged, pinned)
