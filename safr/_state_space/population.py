"""The numbers at age, which every fleet and survey observes.

    N[year + 1, age + 1] = N[year, age] · exp(−Z)          along each cohort, from the kernel
    N[year + 1, plus]   += N[year, plus] · exp(−Z)         a plus group keeps its own survivors too

The model stores the numbers multiplied by the mean F. The catch then has G, which is F over that mean, in place of F,
and so the likelihood stays finite where the mean F is zero.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from safr._hazard.cells import Cells
from safr._hazard.kernel import log_survival, log_time_at_risk
from safr._hazard.model import Model
from safr._hazard.terms import HazardTerm, Tables, Term
from safr._solver.jacobian import Recursion
from safr._state_space.processes import FishingByAge, InitialNumbers, Recruitment
from safr._types import Floats, Ints

#: The log of a number of fish is cut off here, so that a poor start cannot overflow.
LARGEST_LOG = 200
#: This stands in for zero in a divisor or a log.
TINY = 1e-300
# The log of an age's weight is cut off here, so that the weights of a year are never all zero.
_LEAST_LOG_WEIGHT = -600


class State(NamedTuple):
    """The stock under one vector theta. Every array ends in (years, ages)."""

    log_numbers: Floats
    #: Z · w, the hazard over the whole of a cell.
    hazard: Floats
    #: log T, the time at risk, and its derivative in the hazard.
    log_time: Floats
    log_time_derivative: Floats
    #: (fleets, years, ages): log G, which is F over the mean F.
    log_g: Floats


class StateDerivatives(NamedTuple):
    """Derivatives of a ``State``, along a last axis."""

    #: These are in all of theta.
    log_numbers: Recursion
    #: These are in the year's own ``Population.columns``.
    hazard: Floats
    log_g: Floats


class Population(Model):
    """A hazard, and the stock that lives under it."""

    def __init__(self, cells: Cells, terms: Sequence[Term], plus_group: bool) -> None:
        super().__init__(cells, terms)
        self.plus_group = plus_group
        #: (years, ages): each cell's place in the kernel's order.
        self._places = np.argsort(cells.year * cells.ages + cells.age).reshape(cells.years, cells.ages)
        #: (years, ages): the entry of theta that holds the log size of each cell's cohort.
        self.cohort = self._cohort_entries()

    def _cohort_entries(self) -> Ints:
        (initial,) = self.terms_of(InitialNumbers)
        (recruits,) = self.terms_of(Recruitment)
        entries = np.arange(self.layout.size)
        # The first year's oldest fish are the earliest cohort, and the last year's recruits are the latest.
        by_birth = np.append(entries[self.layout.span[initial]][::-1], entries[self.layout.span[recruits]])
        year_less_age = np.subtract.outer(np.arange(self.cells.years), np.arange(self.cells.ages))
        return np.asarray(by_birth[year_less_age + self.cells.ages - 1])

    def with_terms(self, terms: Sequence[Term]) -> "Population":
        return Population(self.cells, terms, self.plus_group)

    @cached_property
    def columns(self) -> Ints:
        """(years, rows): the entries of theta that move each year's hazard."""
        years = self.cells.years
        blocks = []
        for term in self.terms_of(HazardTerm):
            # A term's parameters act in every year, and each of its effects in one year only.
            parameters = np.tile(np.arange(len(term.parameters)), (years, 1))
            effects = len(term.parameters) + np.arange(term.effects).reshape(-1, years).T
            blocks.append(self.layout.span[term].start + np.hstack([parameters, effects]))
        return np.hstack(blocks)

    def as_table(self, cells: Floats) -> Floats:
        """Rearrange values from the shape (…, cells) to (…, years, ages)."""
        return cells.take(self._places, -1)

    def log_numbers(self, theta: Floats, z: Floats) -> Floats:
        """(vectors, years, ages), from Z in the cells."""
        log_n = theta[:, self.cohort] + self.as_table(log_survival(self.cells, z))
        if self.plus_group:
            # The plus group is the sum of each year's arrivals, thinned by its hazard ever since.
            hazard = (z * self.cells.width)[:, self.cells.oldest]
            before = hazard.cumsum(axis=1) - hazard
            log_n[:, :, -1] = np.logaddexp.accumulate(log_n[:, :, -1] + before, axis=1) - before
        return np.asarray(log_n)

    def state(self, theta: Floats, tables: Tables) -> State:
        rates = self.rates(theta[None], tables)
        log_time, log_time_derivative = log_time_at_risk(self.cells, rates.total)
        return State(
            log_numbers=self.log_numbers(theta[None], rates.total)[0],
            hazard=self.as_table(rates.total[0] * self.cells.width),
            log_time=self.as_table(log_time[0]),
            log_time_derivative=self.as_table(log_time_derivative[0]),
            log_g=self.as_table(rates.log_g_by_fleet[0]),
        )

    def state_derivatives(self, theta: Floats, tables: Tables, state: State) -> StateDerivatives:
        rates = self.rates(theta[None], tables)
        (dz,), moves_g = self.derivatives(theta[None], rates)
        dlog_g = np.zeros((len(dz), *rates.log_g_by_fleet.shape[1:]))
        for rows, derivatives in moves_g:
            dlog_g[rows] = derivatives[0]
        of_hazard = np.moveaxis(self.as_table(dz * self.cells.width), 0, -1)
        of_log_g = np.moveaxis(self.as_table(dlog_g), 0, -1)
        return StateDerivatives(self._derivatives_of_numbers(state, of_hazard), of_hazard, of_log_g)

    def _derivatives_of_numbers(self, state: State, of_hazard: Floats) -> Recursion:
        """A year's survivors inherit the derivatives of their log numbers, less those of their hazard."""
        years, ages = self.cohort.shape
        # Each age moves up by one from a year to the next.
        carried = np.tile(np.eye(ages, k=-1), (years - 1, 1, 1))
        if self.plus_group:
            # This is the log of the proportion of each year's plus group that was in it the year before.
            log_staying = state.log_numbers[:-1, -1] - state.hazard[:-1, -1] - state.log_numbers[1:, -1]
            carried[:, -1, -1] = np.exp(log_staying.clip(max=0))
            carried[:, -1, -2] = 1 - carried[:, -1, -1]
        recruited = np.tile(np.eye(ages, 1), (years - 1, 1, 1))
        entries = np.hstack([self.columns[:-1], self.cohort[1:, :1]])
        added = np.concatenate([-carried @ of_hazard[:-1], recruited], axis=2)
        return Recursion(self.layout.size, self.cohort[0], carried, entries, added)

    def fishing(self, theta: Floats, tables: Tables) -> Floats:
        """The F that, times the year's selectivity curve, comes closest to F at age by least squares."""
        hazard = self.hazard(theta, tables)
        selectivity = self._quoted_selectivity(self.own(self.selectivity, theta))
        fully_selected = np.exp(hazard.log_intensity) * selectivity
        for term in self.terms_of(FishingByAge):
            deviations = term.deviations(self.own(term, theta))
            # Least squares weights each age by the square of the curve's selectivity there.
            weights = np.exp(np.maximum(2 * (hazard.log_selectivity - deviations), _LEAST_LOG_WEIGHT))
            with_deviations = self.as_table(weights * np.exp(deviations)).sum(axis=3)
            without_deviations = self.as_table(weights).sum(axis=3)
            fully_selected = fully_selected * with_deviations / without_deviations
        return np.asarray(hazard.mean_f * fully_selected.sum(axis=1))

    def _quoted_selectivity(self, own: Floats) -> Floats:
        """A free curve's highest point is partly chance, so its F is quoted for the median well selected age."""
        term = self.selectivity
        if not term.curve.has_free_scale:
            return term.reached(own)
        at_age = np.exp(term.log_at_age(own).reshape(len(own), len(term.sets), -1))
        well_selected = np.where(at_age < at_age.max(axis=2, keepdims=True) / 2, np.nan, at_age)
        return np.asarray(np.nanmedian(well_selected, axis=2)[:, term.pattern])
