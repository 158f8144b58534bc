"""Random year effects in catchability, integrated out by Laplace's approximation."""

import numpy as np

from safr._estimation.optimiser import Minimum, Score, minimise
from safr._estimation.problem import Problem
from safr._types import Floats, Ints

_LARGEST_EFFECT = 20.0


def with_effects(outer: Floats, years: int, effect: float) -> Floats:
    """A search's vectors with the variance replaced by one value for every year."""
    return np.hstack([outer[:, :-1], np.full((len(outer), years), effect)])


def joint_mode(problem: Problem, variance: Floats, start: Floats, lower: Floats, upper: Floats) -> Minimum:
    """The most likely parameters and effects together, at a given variance and within the search's bounds."""
    split, years = problem.hazard.selectivity.stop, problem.hazard.years
    precision = 1 / variance[:, None]

    def joint(theta: Floats, rows: Ints) -> Score:
        value, gradient, information = problem.score(theta, rows)
        pull = theta[:, split:] * precision[rows]
        gradient[:, split:] += pull
        information[:, split:, split:] += np.eye(years) * precision[rows, :, None]
        return value + np.vecdot(pull, theta[:, split:]) / 2, gradient, information

    lower, upper = with_effects(lower, years, -_LARGEST_EFFECT), with_effects(upper, years, _LARGEST_EFFECT)
    stride = np.append(problem.stride[:-1], np.ones(years))
    return minimise(joint, start, lower, upper, stride, tolerance=1e-4, newton=False)


class Marginal:
    """The objective for the search's vector, whose last entry is the variance of the year effects.

    It is the joint −log L at the most likely effects plus ½ log det(1 + variance · I), where I is the
    Fisher information on the effects. At zero variance that is the plain −log L.
    """

    def __init__(self, problem: Problem, outer: Floats, effects: Floats) -> None:
        self.problem = problem
        self.split, self.years = problem.hazard.selectivity.stop, problem.hazard.years
        # Each search guesses its effects from where it was last, and from how they move with the rest.
        self._outer, self.effects = outer.copy(), effects.copy()
        self._slopes = np.zeros((*outer.shape, self.years))

    def mode(self, outer: Floats, rows: Ints) -> Minimum:
        """The hazard's vector with the most likely effects, and the joint information there."""
        drift = ((outer - self._outer[rows])[:, None] @ self._slopes[rows])[:, 0]
        start = np.hstack([outer[:, :-1], self.effects[rows] + drift.clip(-0.5, 0.5)])
        return joint_mode(self.problem[rows], outer[:, -1], start, outer, outer)

    def __call__(self, outer: Floats, rows: Ints) -> Score:
        split, count, variance = self.split, len(rows), outer[:, -1]
        mode = self.mode(outer, rows)
        block, cross = mode.information[:, split:, split:], mode.information[:, split:, :split]
        covariance = np.linalg.inv(block)
        on_effects = block - np.eye(self.years) / variance[:, None, None]
        # Finishing the inner search by one more step makes the gradient accurate enough to converge on.
        effects = mode.theta[:, split:] - (covariance @ mode.gradient[:, split:, None])[:, :, 0]
        pull = effects / variance[:, None]
        # How the whole vector moves with each outer parameter, as the effects follow it.
        follow = np.zeros((count, split + 1, split + self.years))
        follow[:, :split, :split] = np.eye(split)
        follow[:, :split, split:] = -(covariance @ cross).mT
        follow[:, split, split:] = (covariance @ pull[:, :, None])[:, :, 0] / variance[:, None]
        self._outer[rows], self.effects[rows], self._slopes[rows] = outer, effects, follow[:, :, split:]

        shift = 1e-6 / np.maximum(np.abs(follow).max(axis=2, keepdims=True), 1)
        moved = (mode.theta[:, None] + shift * follow).reshape(-1, follow.shape[2])
        nearby = self.problem.score(moved, rows.repeat(split + 1))[2][:, split:, split:]
        change = nearby.reshape(count, split + 1, -1) - on_effects.reshape(count, 1, -1)
        gradient = (change @ covariance.reshape(count, -1, 1) / shift)[:, :, 0] / 2
        gradient[:, :split] += (follow[:, :split] @ mode.gradient[:, :, None])[:, :, 0]
        shrunk = covariance @ on_effects / variance[:, None, None]
        gradient[:, split] += (shrunk.trace(0, 1, 2) - np.vecdot(pull, pull)) / 2

        information = np.zeros((count, split + 1, split + 1))
        information[:, :split, :split] = follow[:, :split] @ mode.information[:, :, :split]
        information[:, split, split] = (shrunk**2).sum(axis=(1, 2)) / 2
        finish = np.vecdot(effects - mode.theta[:, split:], mode.gradient[:, split:]) / 2
        value = mode.value + finish + np.linalg.slogdet(block * variance[:, None, None])[1] / 2
        return value, gradient, information
