"""From parameters to the hazard in each cell: Z = M + Σ q·effort·s over fleets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from safr._model.kernel import Cells, Multinomial, log_exposure
from safr._model.selectivity import Curve
from safr._types import Floats, Ints


@dataclass(frozen=True)
class Tables:
    """Data for tables of one shape. A single table serves any number of parameter vectors."""

    #: (tables, cells): the counts, and the total of each cell's cohort.
    counts: Floats
    totals: Floats
    #: (tables, fleets, years): the log of effort, scaled to a mean of 1.
    log_effort: Floats
    #: (tables, fleets, years): 0 where sampled and NEVER where not; None where all is sampled.
    unseen: Floats | None = None

    @classmethod
    def of(cls, cells: Cells, counts: Floats, log_effort: Floats, unseen: Floats | None = None) -> "Tables":
        return cls(counts, cells.cohorts.spread(cells.cohorts.total(counts)), log_effort, unseen)

    def __getitem__(self, rows: Ints) -> "Tables":
        if len(self.counts) == 1:
            return self
        unseen = None if self.unseen is None else self.unseen[rows]
        return Tables(self.counts[rows], self.totals[rows], self.log_effort[rows], unseen)


@dataclass(frozen=True)
class Hazard:
    """One model's structure.

    A parameter vector is M, the level of fishing f, each fleet's log share (if there are several and
    each has its own q), the parameters of each selectivity pattern, and the year effects (if any).
    F = f·G, where G is effort times selectivity. The factor f cancels within a cohort, so the
    likelihood sees it only through Z, and f = 0 is an ordinary point.
    """

    cells: Cells
    curve: Curve
    #: (fleets, years): which selectivity pattern applies.
    pattern: Ints
    shares: int = 0
    year_effects: bool = False

    @cached_property
    def patterns(self) -> int:
        return int(self.pattern.max()) + 1

    @cached_property
    def selectivity(self) -> slice:
        return slice(2 + self.shares, 2 + self.shares + self.patterns * len(self.curve.names))

    @property
    def years(self) -> int:
        return int(self.pattern.shape[1])

    @property
    def size(self) -> int:
        return int(self.selectivity.stop + self.year_effects * self.years)

    def log_selectivity(self, theta: Floats) -> tuple[Floats, Floats]:
        """log s and its Jacobian, with the patterns' ages end to end along the last axis."""
        if self.patterns == 1:
            return self.curve.log(theta[:, self.selectivity])
        own = np.split(theta[:, self.selectivity], self.patterns, axis=1)
        logs, blocks = zip(*map(self.curve.log, own), strict=True)
        log_s = np.concatenate(logs, axis=1)
        jacobian = np.einsum("ktpa,kl->tkpla", np.array(blocks), np.eye(self.patterns))
        return log_s, jacobian.reshape(len(theta), self.patterns * len(self.curve.names), log_s.shape[1])

    @cached_property
    def _pattern_age(self) -> Ints:
        return self.pattern[:, self.cells.year] * len(self.curve.ages) + self.cells.age

    def log_intensity(self, theta: Floats, log_effort: Floats) -> Floats:
        """The log of each fleet's fully selected F/f in each year."""
        if self.shares:
            log_effort = log_effort + theta[:, 2 : 2 + self.shares, None]
        return log_effort + theta[:, None, self.selectivity.stop :] if self.year_effects else log_effort

    def _log_g(self, theta: Floats, log_effort: Floats) -> tuple[Floats, Floats]:
        """log G in each cell, and its Jacobian in the parameters after M and f."""
        log_s, dlog_s = self.log_selectivity(theta)
        by_fleet = self.log_intensity(theta, log_effort).take(self.cells.year, -1)
        by_fleet = by_fleet + log_s.take(self._pattern_age, -1)
        dlog_s = dlog_s.take(self._pattern_age, -1)
        if len(self.pattern) == 1:
            log_g, jacobian = by_fleet[:, 0], dlog_s[:, :, 0]
        else:
            log_g = np.logaddexp.reduce(by_fleet, axis=1)
            share = np.exp(by_fleet - log_g[:, None])
            jacobian = np.concatenate([share[:, : self.shares], (dlog_s * share[:, None]).sum(axis=2)], axis=1)
        if self.year_effects:
            by_year = np.broadcast_to(self._in_year, (len(theta), *self._in_year.shape))
            jacobian = np.concatenate([jacobian, by_year], axis=1)
        return log_g, jacobian

    @cached_property
    def _in_year(self) -> Floats:
        return np.equal.outer(np.arange(self.years), self.cells.year).astype(float)

    def log_sampled(self, theta: Floats, tables: Tables) -> Floats:
        """log G of the sampled fleets alone."""
        return self._log_g(theta, tables.log_effort + (0 if tables.unseen is None else tables.unseen))[0]

    def mortality(self, theta: Floats, tables: Tables) -> tuple[Floats, Floats]:
        """F and Z in each cell."""
        fishing = theta[:, 1:2] * np.exp(self._log_g(theta, tables.log_effort)[0])
        return fishing, theta[:, :1] + fishing

    def log_catch(self, theta: Floats, tables: Tables) -> tuple[Floats, Floats]:
        """The log of the chance of being caught in each cell, over f, and its Jacobian."""
        log_g, dlog_g = self._log_g(theta, tables.log_effort)
        dz = np.empty((len(theta), theta.shape[1], log_g.shape[1]))
        dz[:, 0] = 1
        fishing = theta[:, 1:2] * np.exp(np.maximum(log_g, -500), out=dz[:, 1])
        np.multiply(dlog_g, fishing[:, None], out=dz[:, 2:])
        log_p, jacobian = log_exposure(self.cells, theta[:, :1] + fishing, dz)
        if tables.unseen is not None:
            # Every fleet kills, but only the sampled ones put fish in the table.
            log_g, dlog_g = self._log_g(theta, tables.log_effort + tables.unseen)
        jacobian[:, 2:] += dlog_g
        return log_p + log_g, jacobian

    def by_cohort(self, theta: Floats, tables: Tables) -> Multinomial:
        return Multinomial.within(self.cells.cohorts, *self.log_catch(theta, tables))

    def score(self, theta: Floats, tables: Tables) -> tuple[Floats, Floats, Floats]:
        """−log L, its gradient and the Fisher information."""
        return self.by_cohort(theta, tables).score(tables.counts, tables.totals)
