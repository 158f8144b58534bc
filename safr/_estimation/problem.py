"""A model, its data and its limits, with the map between users' parameters and the search's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from safr._data.checks import listed
from safr._errors import DataError
from safr._model.hazard import Hazard, Tables
from safr._model.kernel import NEVER, Cells, log_or_never
from safr._model.selectivity import LOG_FLOOR, Curve
from safr._types import Bools, Floats, Ints

# Rates per year far beyond any fish's, so that a search stays finite.
MOST_M = 20.0
MOST_F = 1000.0
# The limits of the year effects' variance. The lowest stands for zero.
LEAST_VARIANCE, MOST_VARIANCE = 1e-10, 9.0
_MOST_DERIVATIVES = 3e7


@dataclass(frozen=True)
class Problem:
    """Everything that a search needs, for one table or for many of one shape.

    The search's vector is the hazard's, with one variance in place of the year effects.
    """

    hazard: Hazard
    tables: Tables
    #: The name of each entry of the search's vector. With a q for each fleet, f has none.
    names: tuple[str, ...]
    #: (tables, catchabilities): the mean effort that each q multiplies.
    mean_effort: Floats
    #: (searches, parameters): equal limits hold a parameter fixed.
    lower: Floats
    upper: Floats
    #: What each selectivity pattern adds to its parameters' names.
    suffixes: tuple[str, ...]
    #: The mean and standard deviation of a normal prior on log M.
    prior: tuple[float, float] | None = None

    @classmethod
    def of(
        cls,
        cells: Cells,
        curve: Curve,
        counts: Floats,
        effort: Floats,
        *,
        sampled: Bools | None = None,
        own_q: Sequence[str] = (),
        pattern: Ints | None = None,
        suffixes: Sequence[str] = ("",),
        year_effects: bool = False,
        total_only: bool = False,
    ) -> "Problem":
        """``counts`` is (tables, cells); ``effort`` and ``sampled`` are (tables, fleets, years)."""
        mean_effort = effort.mean(axis=2)
        if not own_q:
            mean_effort = mean_effort.sum(axis=1, keepdims=True)
        unseen = None if sampled is None or sampled.all() else np.where(sampled, 0, NEVER)
        tables = Tables.of(cells, counts, log_or_never(effort / mean_effort[:, :, None]), unseen)
        pattern = np.zeros(effort.shape[1:], dtype=np.intp) if pattern is None else pattern
        hazard = Hazard(cells, curve, pattern, len(own_q), year_effects)
        if hazard.size * counts.shape[1] > _MOST_DERIVATIVES:
            raise DataError(
                f"{hazard.size:,} parameters on {counts.shape[1]:,} cells need too much memory. "
                "Pool the oldest ages, drop early years, or fit without year effects."
            )
        limits = {"Z" if total_only else "M": (0.0, MOST_M)}
        limits["" if own_q or total_only else "q"] = (0.0, 0.0 if total_only else MOST_F)
        limits |= {f"q_{fleet}": (LOG_FLOOR, 0.0) for fleet in own_q}
        for suffix in suffixes:
            for name, low, high in zip(curve.names, curve.lower, curve.upper, strict=True):
                limits[name + suffix] = (low, high)
        if year_effects:
            limits["sigma"] = (LEAST_VARIANCE, MOST_VARIANCE)
        lower, upper = np.array(list(limits.values())).T
        return cls(hazard, tables, tuple(limits), mean_effort, lower[None], upper[None], tuple(suffixes))

    @property
    def count(self) -> int:
        """How many separate answers are wanted."""
        return max(len(self.lower), len(self.mean_effort))

    @cached_property
    def logged(self) -> Bools:
        """Which entries of the search's vector are logs."""
        hazard = self.hazard
        own = (False, False) + (True,) * hazard.shares + hazard.curve.logged * hazard.patterns
        return np.array(own + (False,) * hazard.year_effects)

    @property
    def stride(self) -> Floats:
        """The longest move in one step. A log that overshoots lands where the likelihood is flat."""
        return np.where(self.logged, 3.0, np.inf)

    @cached_property
    def held(self) -> Bools:
        held: Bools = (self.lower == self.upper).all(axis=0)
        return held

    def __getitem__(self, rows: Ints) -> "Problem":
        def pick(array: Floats) -> Floats:
            return array[rows if len(array) > 1 else np.zeros_like(rows)]

        limits = {"lower": pick(self.lower), "upper": pick(self.upper)}
        return replace(self, tables=self.tables[rows], mean_effort=pick(self.mean_effort), **limits)  # type: ignore[arg-type]

    def holding(self, fixed: Mapping[str, float | Floats]) -> "Problem":
        """The problem with parameters fixed, in the user's units. An array of values makes one search each."""
        if not fixed:
            return self
        count = max([self.count, *(np.size(value) for value in fixed.values())])
        lower, upper = (np.broadcast_to(a, (count, len(self.names))).copy() for a in (self.lower, self.upper))
        for name, given in fixed.items():
            value = self._checked(name, given)
            slot = self.names.index(name)
            if name == "q":
                value = value * self.mean_effort[:, 0]
            elif name == "sigma":
                value = np.maximum(value**2, LEAST_VARIANCE)
            elif 2 <= slot < 2 + self.hazard.shares:
                # With f held, a fleet's share alone sets its q.
                lower[:, 1] = upper[:, 1] = MOST_F
                value = value * self.mean_effort[:, slot - 2] / MOST_F
            lower[:, slot] = upper[:, slot] = np.maximum(log_or_never(value), LOG_FLOOR) if self.logged[slot] else value
        return replace(self, lower=lower, upper=upper)

    def _checked(self, name: str, given: float | Floats) -> Floats:
        low, high = self.range_of(name)
        try:
            value = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"{name} cannot be fixed at {given!r}. Give a number.") from None
        if not ((low <= value) & (value <= high)).all():
            raise DataError(f"{name} cannot be fixed at {given}. It must lie between {low:.4g} and {high:.4g}.")
        return value

    def range_of(self, name: str) -> tuple[float, float]:
        """The values that a parameter may take, in the user's units."""
        if not name or name not in self.names:
            raise DataError(f"This model has no parameter {name!r}. It has {listed(filter(None, self.names), 30)}.")
        slot, hazard = self.names.index(name), self.hazard
        if slot == 0:
            return 0.0, MOST_M
        if slot < hazard.selectivity.start:
            return 0.0, MOST_F / float(self.mean_effort[:, max(slot - 2, 0)].min())
        if name == "sigma":
            return 0.0, MOST_VARIANCE**0.5
        own = (slot - hazard.selectivity.start) % len(hazard.curve.names)
        low, high = hazard.curve.lower[own], hazard.curve.upper[own]
        return (float(np.exp(low)) * (low > LOG_FLOOR), float(np.exp(high))) if self.logged[slot] else (low, high)

    def with_prior(self, mean: float, cv: float) -> "Problem":
        """The problem with a lognormal prior on M of this mean and coefficient of variation."""
        variance = float(np.log1p(cv**2))
        lower = self.lower.copy()
        lower[:, 0] = mean * 1e-6
        return replace(self, lower=lower, prior=(float(np.log(mean)) - variance / 2, variance**0.5))

    def penalty(self, m: Floats) -> tuple[Floats, Floats, Floats]:
        """What the prior adds to −log L, to its slope in M and to the information on M."""
        if self.prior is None:
            return (np.zeros_like(m),) * 3
        centre, spread = self.prior
        m = np.maximum(m, 1e-12)
        distance = (np.log(m) - centre) / spread
        return distance**2 / 2, distance / (spread * m), (spread * m) ** -2

    def score(self, theta: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """−log L with any prior, its gradient and its information, at the hazard's own vectors."""
        # Small batches stay in the processor's cache.
        batch = max(1, 40_000 // (theta.shape[1] * len(self.hazard.cells.year)))
        if len(rows) <= batch:
            value, gradient, information = self.hazard.score(theta, self.tables[rows])
        else:
            cuts = (slice(start, start + batch) for start in range(0, len(rows), batch))
            parts = [self.hazard.score(theta[cut], self.tables[rows[cut]]) for cut in cuts]
            value, gradient, information = map(np.concatenate, zip(*parts, strict=True))
        if self.prior is not None:
            added = self.penalty(theta[:, 0])
            value += added[0]
            gradient[:, 0] += added[1]
            information[:, 0, 0] += added[2]
        return value, gradient, information
