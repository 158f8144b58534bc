"""The hazard kernel behind every likelihood of the cohort family.

Cells lie along the last axis, cohort after cohort. A Jacobian has shape (tables, parameters, cells).
"""

from dataclasses import dataclass

import numpy as np

from safr._types import Floats, Ints

# The log of zero, finite so that a cell with no fish and no chance adds 0 rather than NaN.
NEVER = -1e5
_TINY = 1e-300


class Groups:
    """Runs of neighbouring cells whose probabilities sum to 1."""

    def __init__(self, sorted_labels: Ints) -> None:
        _, self.starts, self.sizes = np.unique(sorted_labels, return_index=True, return_counts=True)

    def total(self, cells: Floats) -> Floats:
        return np.add.reduceat(cells, self.starts, axis=-1)

    def largest(self, cells: Floats) -> Floats:
        return np.maximum.reduceat(cells, self.starts, axis=-1)

    def spread(self, groups: Floats) -> Floats:
        return groups.repeat(self.sizes, axis=-1)

    def earlier(self, cells: Floats) -> Floats:
        """The sum over the earlier cells of the same group."""
        before: Floats = cells.cumsum(axis=-1) - cells
        return before - self.spread(before[..., self.starts])


@dataclass(frozen=True)
class Cells:
    """A table's cells in cohort order, with the row and column of each."""

    year: Ints
    age: Ints
    width: Floats
    #: The cells of the plus group, which lasts for ever.
    endless: Ints
    cohorts: Groups

    @classmethod
    def of_table(cls, years: int, widths: Floats, plus_group: bool) -> "Cells":
        year, age = np.divmod(np.arange(years * len(widths)), len(widths))
        order = np.argsort(year - age, kind="stable")
        return cls._at(year[order], age[order], widths, plus_group)

    @classmethod
    def of_cohort(cls, widths: Floats, plus_group: bool) -> "Cells":
        diagonal = np.arange(len(widths))
        return cls._at(diagonal, diagonal, widths, plus_group)

    @classmethod
    def _at(cls, year: Ints, age: Ints, widths: Floats, plus_group: bool) -> "Cells":
        endless = np.flatnonzero((age == len(widths) - 1) & plus_group)
        return cls(year, age, widths[age], endless, Groups(year - age))

    def gather(self, table: Floats) -> Floats:
        return table[..., self.year, self.age]

    def scatter(self, cells: Floats) -> Floats:
        table = np.full((*cells.shape[:-1], self.year.max() + 1, self.age.max() + 1), np.nan)
        table[..., self.year, self.age] = cells
        return table


def log_exposure(cells: Cells, z: Floats, dz: Floats) -> tuple[Floats, Floats]:
    """The log of the years that a fish of each cohort can expect to spend in each cell, and its Jacobian.

    That is survival to the cell times (1 − exp(−Z·w))/Z. Times F it is the chance of being caught there.
    The Jacobian leaves out a constant for each cohort, which conditioning on the cohort cancels.
    """
    x = np.maximum(z * cells.width, 1e-12)
    dying = -np.expm1(-x)
    # The slope of log((1 − exp(−x))/x), plus 1. Its two terms cancel near zero, where a series serves.
    slope = 1 / dying - 1 / x
    if x.min() < 1e-4:
        slope = np.where(x < 1e-4, 0.5 + x / 12, slope)
    if len(cells.endless):
        dying[:, cells.endless] = 1
        slope[:, cells.endless] = 1 - 1 / x[:, cells.endless]
    dx = dz * cells.width
    jacobian = dx * slope[:, None]
    jacobian -= dx.cumsum(axis=-1, out=dx)
    return np.log(dying * cells.width / x) - cells.cohorts.earlier(x), jacobian


@dataclass(frozen=True)
class Multinomial:
    """Cell probabilities that sum to 1 in each group, and the centred Jacobian of their logs."""

    log_probability: Floats
    probability: Floats
    jacobian: Floats
    #: The log of each group's sum before it was scaled to 1.
    log_total: Floats

    @classmethod
    def within(cls, groups: Groups, log_p: Floats, jacobian: Floats) -> "Multinomial":
        top = groups.largest(log_p)
        # The floor keeps exp() out of the slow subnormal range; the logs below stay exact.
        shifted = np.exp(np.maximum(log_p - groups.spread(top), -500))
        total = groups.total(shifted)
        log_total = top + np.log(total)
        probability = shifted / groups.spread(total)
        centred = groups.spread(groups.total(jacobian * probability[:, None]))
        np.subtract(jacobian, centred, out=centred)
        return cls(log_p - groups.spread(log_total), probability, centred, log_total)

    def score(self, counts: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
        """−log L, its gradient and the Fisher information. ``totals`` is each cell's group's count."""
        weighted = self.jacobian * (totals * self.probability)[:, None]
        return (
            -np.vecdot(counts, self.log_probability),
            -(self.jacobian @ counts[:, :, None])[:, :, 0],
            weighted @ self.jacobian.mT,
        )


def log_or_never(values: Floats) -> Floats:
    """The log, with ``NEVER`` for zero."""
    return np.where(values > 0, np.log(np.maximum(values, _TINY)), NEVER)
