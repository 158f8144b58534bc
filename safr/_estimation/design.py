"""From a table and the options of a fit to the problem that is searched.

A ``Design`` holds what every family of models has in common. The families are in ``_cohort`` and ``_state_space``.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from safr._data import checks
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._estimation.ages import recorded_cells, unfished_ages
from safr._estimation.covariates import Aliased, aliased, on_the_years
from safr._estimation.inference import Derived, Inference
from safr._estimation.options import Specification, is_table, on_the_grid
from safr._estimation.problem import Problem
from safr._hazard.cells import Cells
from safr._hazard.model import Model
from safr._hazard.rates import (
    MOST_M,
    Catchability,
    CovariateEffects,
    FleetCatchability,
    MeanFWithoutEffort,
    NaturalMortality,
)
from safr._hazard.selectivity import Curve, Dome, Gaps, Logistic, Plateau, Selectivity
from safr._hazard.terms import Tables, Term
from safr._types import Bools, Floats, Ints

# Plateaus are tried from this many groups below the commonest age to this many above it.
_PLATEAUS_BELOW = 2
_PLATEAUS_ABOVE = 5
# These are several times the longest and the most divided of real assessments. A search past them would take hours.
_MOST_CELLS = 40_000
_MOST_FLEETS = 50
# A prior's CV outside this range is too near to zero or infinity to compute with.
_LEAST_CV = 1e-6
_MOST_CV = 100

NO_STOCK_SIZE = (
    "The size of the stock is estimated from the total catch, which this fit did not use. Give the total catch by year."
)
NO_EFFORT = (
    "There is no effort, so natural and fishing mortality cannot be told apart. Give the effort by year if you have "
    "it. Otherwise, for F by year, use robust=True (--robust) and say what is known of M: give it a prior, as "
    'prior={"M": safr.longevity_prior(AGE)} (--max-age AGE), or a value, as fixed={"M": …} (--fix M=…). Or estimate '
    "only the total mortality Z, with total_only=True (--total-only)."
)


class Numbers(NamedTuple):
    """A fit's stock. Its arrays are years × ages."""

    #: Gives the fish alive at the start of each year, as (vectors, years, ages).
    alive: Derived
    #: In how many years each cell's cohort was sampled, and whether any of its fish were found.
    seen: Floats
    found: Bools
    #: A squared relative error that the fit's own covariance leaves out.
    variance: Floats


def _refuse_too_many(count: int, most: int, what: str, cure: str) -> None:
    if count > most:
        raise DataError(f"The table has {count:,} {what}, and a fit takes at most {most:,}. {cure}")


class Design:
    """Everything about a fit to a table but its selectivity curve. Each family of models has a subclass."""

    #: How the model is searched, and its intervals found.
    method: type[Inference]

    def __init__(self, data: CatchAtAge, options: Specification, years: int, ages_used: int) -> None:
        fewer_cells = "Pool the oldest ages, or drop early years."
        _refuse_too_many(data.counts.size, _MOST_CELLS, "cells (years × ages)", fewer_cells)
        _refuse_too_many(len(data.fleets), _MOST_FLEETS, "fleets", "Combine some of them.")
        self.data = data
        self.options = options
        self.fleets = list(data.fleets.values()) or [data]
        #: How many years the model has. A survey can add one to the table's.
        self.years = years
        #: How many age groups, from the youngest, enter the likelihood.
        self.ages_used = ages_used
        self.cells = Cells.of_table(self.years, data.widths, data.plus_group and options.approximate_plus_group)
        self._q_by_fleet = bool(data.fleets) and not (options.shared_q or options.total_only)
        #: The parameters to fix, one number each.
        self.fixed = dict(options.fixed)
        self._shape = self._shape_of_m()
        self.tables = self._tables()
        self._recorded = np.array([recorded_cells(fleet) for fleet in self.fleets])
        self._unfished = unfished_ages(data)
        self.covariates = [] if options.covariates is None else on_the_years(options.covariates, data, years)
        if self.covariates and options.total_only:
            raise DataError(
                "A covariate acts on F or on M, and total_only (--total-only) estimates only their sum. Leave out "
                "that option, and give effort or a value for M."
            )

    def like(self, data: CatchAtAge, options: Specification) -> "Design":
        """The same family's design for other data or options."""
        raise NotImplementedError

    def model(self, curve: Curve) -> Model:
        """The model that the options stand for, with this selectivity curve."""
        raise NotImplementedError

    def cohort_counts(self) -> tuple[Floats, Bools]:
        """The counts, years × ages, and which cells each fleet saw, fleets × years × ages."""
        raise NotImplementedError

    def numbers(self, inference: Inference) -> Numbers:
        """The stock that this fit implies."""
        raise NotImplementedError

    def assumptions(self, inference: Inference, chosen: bool) -> Iterator[str]:
        """What this family takes on trust. The curve was ``chosen`` by safr, or else by the user."""
        raise NotImplementedError

    def _shape_of_m(self) -> Floats | None:
        """M in each cell relative to the parameter M, or None if M is the same everywhere.

        A table of M becomes such a shape, and the parameter is then fixed at the table's mean at the oldest age.
        """
        if is_table(self.fixed.get("M")):
            table = on_the_grid(self.fixed["M"], self.data, self.years, "M")
            self.fixed["M"] = float(table[: len(self.data.counts), -1].mean())
            return self.cells.gather(table) / float(self.fixed["M"])
        if self.options.M_shape is None:
            return None
        return self.cells.gather(on_the_grid(self.options.M_shape, self.data, self.years, "M_shape"))

    def effort(self) -> Floats:
        """(fleets, years): the effort, or 1 if none was given. A year past the table's last repeats that one."""
        given = [np.ones(1) if fleet.effort is None else fleet.effort.to_numpy() for fleet in self.fleets]
        return np.array([own.take(np.arange(self.years), mode="clip") for own in given])

    def _tables(self) -> Tables:
        counts, seen = self.cohort_counts()
        single_ages = self.cells.ages
        if self.data.plus_group and not self.options.approximate_plus_group:
            single_ages -= 1
        sampled_years = np.count_nonzero(counts.sum(axis=1))
        if single_ages < 2 or sampled_years < 2:
            raise DataError(
                "Following cohorts needs at least two sampled years and two ages, not counting a plus group. For "
                "one year's ages use safr.catch_curve (safr catch-curve), and for one cohort safr.fit_cohort."
            )
        return Tables.of(
            self.cells,
            self.cells.gather(counts)[None],
            self.effort()[None],
            seen=self.cells.gather(seen)[None],
            q_by_fleet=self._q_by_fleet,
            years=len(self.data.counts),
        )

    def candidates(self) -> list[Curve]:
        """The curves that an automatic choice tries."""
        ages = self.data.counts.columns.to_numpy(dtype=float)
        plateaus = [Plateau(ages, groups) for groups in self._plateau_starts()]
        return [Logistic(ages), Dome(ages), *plateaus]

    def _plateau_starts(self) -> range:
        """For each plateau that is worth trying, how many age groups come before it."""
        last_recorded = int(np.flatnonzero(self._recorded.any(axis=(0, 1)))[-1])
        used = min(self.ages_used, last_recorded + 1)
        commonest = int(self.data.counts.sum().iloc[:used].argmax())
        # Only the fall in numbers along the plateau measures Z, so it keeps three ages, and a third of them all.
        latest = min(used - 3, 2 * used // 3)
        # In a table too short for that, the youngest age may still differ if two ages are left for the plateau.
        latest = max(latest, min(used - 2, 1))
        last = min(commonest + _PLATEAUS_ABOVE, latest)
        first = max(commonest - _PLATEAUS_BELOW, 0)
        return range(min(first, last), last + 1)

    def rate_terms(self) -> list[Term]:
        """Natural mortality; and unless one rate stands for all deaths, catchability and any covariates."""
        if self.options.total_only:
            return [NaturalMortality("Z", self._shape)]
        terms: list[Term] = [NaturalMortality("M", self._shape), self._catchability()]
        if self.covariates:
            terms.append(self._covariate_effects)
        return terms

    @cached_property
    def _covariate_effects(self) -> CovariateEffects:
        """This is built once, because it is the same for every curve."""
        return CovariateEffects(self.cells, self.covariates, {*self.given_rates(), *self.options.uncentred})

    def given_rates(self) -> list[str]:
        """Which of F and M have a level that the user gave: by fixing a q, or by fixing M or giving it a prior."""
        rates = []
        if any(parameter.name in self.fixed for parameter in self._catchability().parameters):
            rates.append("F")
        if "M" in self.fixed or self.options.prior:
            rates.append("M")
        return rates

    @cached_property
    def aliased_covariates(self) -> list[Aliased]:
        """The covariates whose coefficients are to be estimated, and cannot be."""
        estimated = [covariate for covariate in self.covariates if covariate.label not in self.fixed]
        if not estimated:
            return []
        fished = self.effort()[:, : len(self.data.counts)] > 0
        return list(aliased(estimated, fished, self._q_by_fleet))

    def _catchability(self) -> Catchability:
        if self._q_by_fleet:
            return FleetCatchability(list(self.data.fleets))
        return Catchability() if self.data.effort is not None else MeanFWithoutEffort()

    def selectivity(self, curve: Curve) -> Selectivity:
        """The curve, with a pattern for each period, and for each fleet if they do not share."""
        data = self.data
        changes = self.options.change_years()
        first = data.counts.index[0]
        last = data.counts.index[-1]
        outside = [year for year in changes if not first < year <= last]
        if outside:
            raise DataError(
                f"Selectivity cannot change in {checks.listed(outside)}. Name a year from {first + 1} to {last}, "
                "which is the first year of the new selectivity."
            )
        # Each pattern's parameters have a suffix to their names. ``pattern`` numbers the one for each fleet and year.
        suffixes = ["", *(f"_{year}" for year in changes)]
        pattern = np.searchsorted(changes, first + np.arange(self.years), side="right")[None]
        if data.fleets and not self.options.shared_selectivity:
            pattern = pattern + len(suffixes) * np.arange(len(data.fleets))[:, None]
            suffixes = [f"_{fleet}{period}" for fleet in data.fleets for period in suffixes]
        gaps = Gaps(self._unrecorded(pattern, len(suffixes)), self._unfished, set(self.fixed))
        return Selectivity(self.cells, curve, pattern, tuple(suffixes), self.ages_used, gaps)

    def _unrecorded(self, pattern: Ints, patterns: int) -> Bools:
        """(patterns, ages): where no fleet has a count in the likelihood, in any year of that pattern."""
        in_table = np.broadcast_to(pattern[:, : len(self.data.counts)], self._recorded.shape[:2])
        unrecorded = np.array([~self._recorded[in_table == number].any(axis=0) for number in range(patterns)])
        unrecorded[:, self.ages_used :] = True
        return unrecorded

    def unfixed_problem(self, curve: Curve) -> Problem:
        """The problem with its prior, before any parameter is fixed."""
        impossible = self.aliased_covariates
        if impossible:
            raise DataError(impossible[0].reason)
        problem = Problem.of(self.model(curve), self.tables)
        return self._with_prior(problem) if self.options.prior else problem

    def problem(self, curve: Curve) -> Problem:
        return self.unfixed_problem(curve).fixing(self.fixed)

    def infer(self, curve: Curve) -> Inference:
        """Fit the model with this curve."""
        return self.method.of(self.problem(curve))

    def refit(self, curve: Curve) -> Inference:
        """Fit a variant of the user's model. Fixed values are dropped if it lacks their parameters."""
        problem = self.unfixed_problem(curve)
        kept = {name: value for name, value in self.fixed.items() if name in problem.names}
        return self.method.of(problem.fixing(kept))

    def _with_prior(self, problem: Problem) -> Problem:
        prior = self.options.prior
        if self.options.total_only:
            raise DataError("A prior describes M, and total_only (--total-only) estimates only Z. Give one of them.")
        if set(prior) != {"M"} or "M" in self.fixed:
            raise DataError(
                'Only an estimated M takes a prior, as prior={"M": (mean, cv)} (--prior M=MEAN,CV). Do not fix it too.'
            )
        try:
            mean, cv = map(float, prior["M"])
        except (TypeError, ValueError):
            mean = np.nan
            cv = np.nan
        if not (0 < mean < MOST_M and _LEAST_CV < cv < _MOST_CV):
            raise DataError(f"The prior {prior['M']} needs a mean and a CV above zero, such as (0.3, 0.2).")
        return problem.with_prior("M", mean, cv)
