"""A model is a list of terms. This joins them into the hazard, and hands that to the kernel."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from safr._hazard.cells import Cells
from safr._hazard.kernel import LEAST_EXPONENT, Multinomial, log_exposure, log_survival, log_time_at_risk
from safr._hazard.rates import Catchability, CovariateEffects, NaturalMortality
from safr._hazard.selectivity import AnchoredLogistic, Logistic, Selectivity
from safr._hazard.terms import Hazard, HazardTerm, Layout, Tables, Term
from safr._types import Floats

Kind = TypeVar("Kind", bound=Term)
_NOTHING = np.zeros((1, 1))


class Rates(NamedTuple):
    """The hazard in every cell."""

    #: (vectors, fleets, cells): log G, which is F over the mean F, for each fleet.
    log_g_by_fleet: Floats
    #: (vectors, cells): log G, G, F and Z over all fleets.
    log_g: Floats
    g: Floats
    fishing: Floats
    total: Floats
    #: (vectors, cells): M, and the factor in it that is due to any covariates.
    natural: Floats
    m_factor: Floats | None


class Model:
    """Terms on a table's cells. Every method takes ``theta``, shape (vectors, layout.size)."""

    def __init__(self, cells: Cells, terms: Sequence[Term]) -> None:
        self.cells = cells
        self.terms = tuple(terms)
        self.layout = Layout(terms)
        (self.natural,) = self.terms_of(NaturalMortality)
        (self.selectivity,) = self.terms_of(Selectivity)
        #: None when one rate stands for all deaths.
        self.catchability = next(iter(self.terms_of(Catchability)), None)
        self.covariates = next(iter(self.terms_of(CovariateEffects)), None)
        # Each term of the hazard, with its part of theta and its rows of the Jacobian.
        self._hazard_terms: list[tuple[HazardTerm, slice, slice]] = []
        self._jacobian_rows = 0
        for term in self.terms_of(HazardTerm):
            rows = slice(self._jacobian_rows, self._jacobian_rows + term.rows)
            self._hazard_terms.append((term, self.layout.span[term], rows))
            self._jacobian_rows = rows.stop

    def terms_of(self, kind: type[Kind]) -> list[Kind]:
        return [term for term in self.terms if isinstance(term, kind)]

    @property
    def rate_names(self) -> tuple[str, ...]:
        """The names of the parameters for natural mortality and the mean F."""
        if self.catchability is None:
            return (self.natural.name,)
        return self.natural.name, self.catchability.mean_f.name

    def has_covariates_on(self, rate: str) -> bool:
        return self.covariates is not None and self.covariates.acts_on(rate)

    def with_terms(self, terms: Sequence[Term]) -> "Model":
        return Model(self.cells, terms)

    @cached_property
    def anchored(self) -> "Model":
        """The same model with any logistic anchored at the oldest age."""
        curve = self.selectivity.curve
        if not isinstance(curve, Logistic):
            return self
        new = self.selectivity.with_curve(AnchoredLogistic(curve))
        return self.with_terms([new if term is self.selectivity else term for term in self.terms])

    def own(self, term: Term, theta: Floats) -> Floats:
        """A term's part of theta."""
        return theta[:, self.layout.span[term]]

    def hazard(self, theta: Floats, tables: Tables) -> Hazard:
        """The parts of Z, once every term has made its contribution."""
        hazard = Hazard(tables.log_effort, log_selectivity=_NOTHING, natural=_NOTHING, mean_f=_NOTHING)
        for term, span, _ in self._hazard_terms:
            term.contribute(theta[:, span], hazard)
        if hazard.m_factor is not None:
            hazard.natural = hazard.natural * hazard.m_factor
        return hazard

    def fishing(self, theta: Floats, tables: Tables) -> Floats:
        """(vectors, years): the F of fully selected fish, or of the best selected if none in the table is."""
        hazard = self.hazard(theta, tables)
        reached = self.selectivity.reached(self.own(self.selectivity, theta))
        return np.asarray(hazard.mean_f * (np.exp(hazard.log_intensity) * reached).sum(axis=1))

    def rates(self, theta: Floats, tables: Tables) -> Rates:
        """Z = M + mean F · Σ intensity · selectivity."""
        hazard = self.hazard(theta, tables)
        by_fleet = hazard.log_intensity.take(self.cells.year, -1) + hazard.log_selectivity
        log_g = _log_sum_over_fleets(by_fleet)
        g = np.exp(np.maximum(log_g, LEAST_EXPONENT))
        fishing = hazard.mean_f * g
        return Rates(by_fleet, log_g, g, fishing, hazard.natural + fishing, hazard.natural, hazard.m_factor)

    def sampled_fishing(self, theta: Floats, tables: Tables) -> Floats:
        """(vectors, cells): the F of the fleets whose ages were sampled in each cell's year."""
        log_g = self.rates(theta, tables).log_g_by_fleet
        if tables.unseen is not None:
            # A fleet is unseen in a year only if it is unseen at every age.
            unseen_in_year = self.cells.scatter(tables.unseen).max(axis=-1)
            log_g = log_g + unseen_in_year.take(self.cells.year, -1)
        return self.hazard(theta, tables).mean_f * np.exp(_log_sum_over_fleets(log_g))

    def derivatives(self, theta: Floats, rates: Rates) -> tuple[Floats, list[tuple[slice, Floats]]]:
        """The Jacobian of Z, and a list with one pair for each term that moves G.

        A pair is the term's rows of the Jacobian, and its derivatives of each fleet's log G.
        """
        dz = np.zeros((len(theta), self._jacobian_rows, len(self.cells)))
        moves_g = []
        for term, span, rows in self._hazard_terms:
            natural, mean_f, log_g, log_m_factor = term.derivatives(theta[:, span])
            own = dz[:, rows]
            # dZ = G · d(mean F) + F · d log G + factor · d(M before the factor) + M · d log factor
            if log_g is not None:
                moves_g.append((rows, log_g))
                np.multiply(_over_fleets(log_g, rates.log_g_by_fleet), rates.fishing[:, None], out=own)
            if mean_f is not None:
                own += mean_f * rates.g[:, None]
            if natural is not None:
                own += natural if rates.m_factor is None else natural * rates.m_factor[:, None]
            if log_m_factor is not None:
                own += log_m_factor * rates.natural[:, None]
        return dz, moves_g

    def log_catch(self, theta: Floats, tables: Tables) -> tuple[Floats, Floats]:
        """log(p / mean F) = log(G·S·T) in each cell, and its Jacobian up to a constant for each cohort."""
        rates = self.rates(theta, tables)
        dz, moves_g = self.derivatives(theta, rates)
        log_p, jacobian = log_exposure(self.cells, rates.total, dz)
        sampled = _sampled(rates, tables)
        for rows, derivatives in moves_g:
            jacobian[:, rows] += _over_fleets(derivatives, sampled)
        return log_p + _log_sum_over_fleets(sampled), jacobian

    def log_chance(self, theta: Floats, tables: Tables) -> Floats:
        """The same log(p / mean F), for when no Jacobian is needed. It is near NEVER in a cell that is unseen."""
        rates = self.rates(theta, tables)
        log_time, _ = log_time_at_risk(self.cells, rates.total)
        return _log_sum_over_fleets(_sampled(rates, tables)) + log_survival(self.cells, rates.total) + log_time

    def by_cohort(self, theta: Floats, tables: Tables) -> Multinomial:
        """P, the chance that a sampled fish of a cohort is in each of its cells."""
        return Multinomial.within(self.cells.cohorts, *self.log_catch(theta, tables))

    def score(self, theta: Floats, tables: Tables) -> tuple[Floats, Floats, Floats]:
        """−log L, its gradient and the Fisher information."""
        return self.by_cohort(theta, tables).score(tables.counts, tables.totals)


def _sampled(rates: Rates, tables: Tables) -> Floats:
    """Each fleet's log G where it was sampled. Every fleet kills fish, but only a sampled one adds to the counts."""
    return rates.log_g_by_fleet if tables.unseen is None else rates.log_g_by_fleet + tables.unseen


def _log_sum_over_fleets(log_g: Floats) -> Floats:
    """(vectors, fleets, cells) to (vectors, cells)."""
    return log_g[:, 0] if log_g.shape[1] == 1 else np.asarray(np.logaddexp.reduce(log_g, axis=1))


def _over_fleets(derivatives: Floats, log_g: Floats) -> Floats:
    """The derivatives of log ΣG, which are those of each fleet's log G, weighted by its proportion of the sum."""
    if derivatives.shape[2] == 1:
        return derivatives[:, :, 0]
    share = np.exp(log_g - _log_sum_over_fleets(log_g)[:, None])
    return np.asarray((derivatives * share[:, None]).sum(axis=2))
