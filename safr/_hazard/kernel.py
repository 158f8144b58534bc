"""The kernel behind every likelihood of the cohort family. The chapter "The separable matrix" derives it.

For a cell of width w in which fish die at the rate Z, of which F is fishing:

    survival to the cell    S = exp(−Σ Z·w over the cohort's earlier cells)
    time at risk in it      T = (1 − exp(−Z·w)) / Z
    chance of capture       p = F · S · T
    given capture at all    P = p / Σ p over the cohort's sampled cells
    the likelihood          −log L = −Σ count · log P

Everything is in logs, so that a cell whose chance underflows still counts. A *Jacobian* holds derivatives
in the parameters, and has shape (vectors, parameters, cells).
"""

from dataclasses import dataclass

import numpy as np

from safr._hazard.cells import Cells, Groups
from safr._types import Floats

# The log of zero, finite so that a cell with no fish and no chance adds 0 rather than NaN.
NEVER = -1e5
# exp() is many times slower where its result is subnormal, so arguments stop here.
LEAST_EXPONENT = -500.0
# Below this Z·w, 1 − exp(−Z·w) loses digits to cancellation.
_SMALL_HAZARD = 0.01


def log_or_never(values: Floats) -> Floats:
    """The log, with ``NEVER`` for zero."""
    return np.where(values > 0, np.log(np.maximum(values, 1e-300)), NEVER)


def log_survival(cells: Cells, z: Floats) -> Floats:
    """log S, from Z: both (…, cells). It is linear in Z, so it turns Z's Jacobian into log S's too."""
    hazard = cells.accumulated(z)
    # A diagonal may hold several cohorts, and each one's sum starts at its own first cell.
    return cells.cohorts.first(hazard) - hazard


def log_time_at_risk(cells: Cells, z: Floats) -> tuple[Floats, Floats]:
    """log T, and its derivative in Z·w, from Z: all (vectors, cells). T is 1/Z in a cell that never ends."""
    # The tiny addition avoids 0/0. Z may be a little below zero, where fish migrate in.
    x = z * cells.width + 1e-12
    # T = w · change · inverse, where the change in the proportion of fish alive and the inverse are both negative.
    change = np.exp(-np.minimum(x, -LEAST_EXPONENT)) - 1
    inverse = -1 / x
    derivative = inverse - 1 / change - 1
    if x.min() < _SMALL_HAZARD:
        # expm1 is exact for a small x but several times slower, so only those cells use it. The derivative's
        # first two terms also cancel there, so its Taylor series takes their place.
        small = x < _SMALL_HAZARD
        change[small] = np.expm1(-x[small])
        derivative[small] = x[small] / 12 - x[small] ** 3 / 720 - 0.5
    if len(cells.endless):
        change[:, cells.endless] = -1
        derivative[:, cells.endless] = inverse[:, cells.endless]
    return np.log(change * inverse * cells.width), derivative


def log_exposure(cells: Cells, z: Floats, dz: Floats) -> tuple[Floats, Floats]:
    """log(S·T), shape (vectors, cells), and its Jacobian, from Z and Z's Jacobian, which is overwritten.

    The Jacobian is right only up to a constant for each cohort, which dividing by Σ p cancels. That lets
    the sum along a whole diagonal stand for ``log_survival(cells, dz)``, at half the cost.
    """
    log_time, derivative = log_time_at_risk(cells, z)
    earlier = cells.accumulated(dz)
    dz *= (derivative * cells.width)[:, None]
    dz -= earlier
    return log_survival(cells, z) + log_time, dz


def normalise(groups: Groups, log_p: Floats) -> tuple[Floats, Floats]:
    """P = p / Σ p, shape (vectors, cells), and log Σ p, shape (vectors, groups), from log p."""
    # Dividing by each group's largest p first keeps Σ p from underflowing.
    top = groups.largest(log_p)
    shifted = np.exp(np.maximum(log_p - groups.spread(top), LEAST_EXPONENT))
    total = groups.total(shifted)
    return shifted / groups.spread(total), top + np.log(total)


@dataclass(frozen=True)
class Multinomial:
    """P = p / Σ p within each group of cells."""

    #: (vectors, cells)
    log_probability: Floats
    probability: Floats
    #: The Jacobian of log P.
    jacobian: Floats
    #: (vectors, groups): log Σ p.
    log_total: Floats

    @classmethod
    def within(cls, groups: Groups, log_p: Floats, jacobian: Floats) -> "Multinomial":
        """From log p, shape (vectors, cells), and its Jacobian."""
        probability, log_total = normalise(groups, log_p)
        # d log P = d log p − Σ P · d log p
        mean = groups.spread(groups.total(jacobian * probability[:, None]))
        # The result overwrites the mean, which saves allocating another array of that size.
        centred = np.subtract(jacobian, mean, out=mean)
        return cls(log_p - groups.spread(log_total), probability, centred, log_total)

    def score(self, counts: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
        """−log L = −Σ count · log P, its gradient, and the Fisher information Σ total · P · (d log P)².

        ``counts`` and ``totals``, the count of each cell's whole group, are (vectors, cells). The results
        are (vectors,), (vectors, parameters) and (vectors, parameters, parameters).
        """
        value = -np.vecdot(counts, self.log_probability)
        gradient = -(self.jacobian @ counts[:, :, None])[:, :, 0]
        weighted = self.jacobian * (totals * self.probability)[:, None]
        information = weighted @ self.jacobian.mT
        return value, gradient, information
