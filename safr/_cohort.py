"""The cohort likelihood, in which each cohort's sampled fish are multinomial over its ages.

``CohortDesign`` turns a table and the user's options into a model, and ``solve`` finds the maximum with no starting
values from the user. ``CohortInference`` gives what follows from that maximum, and ``YearEffectInference`` does so
when catchability has random year effects. The file ends with the size of the stock and the case of a single cohort.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from safr._data import checks
from safr._data.table import CatchAtAge
from safr._data.weighting import raised_catch
from safr._errors import DataError
from safr._estimation.ages import as_fitted
from safr._estimation.design import NO_EFFORT, NO_STOCK_SIZE, Design, Numbers
from safr._estimation.inference import Inference
from safr._estimation.options import Specification
from safr._estimation.problem import (
    Problem,
    Solution,
    anchored,
    first_guess,
    further_guesses,
    set_scales,
    starts,
    unanchored,
)
from safr._estimation.result import LEAST_EXPECTED
from safr._findings import Finding
from safr._hazard.cells import Cells
from safr._hazard.kernel import log_survival, normalise
from safr._hazard.model import Model
from safr._hazard.rates import Catchability, NaturalMortality, YearEffects
from safr._hazard.selectivity import Curve, Known, Selectivity
from safr._hazard.terms import Tables, Term, declared_starts
from safr._solver.laplace import Laplace, Marginal
from safr._solver.minimise import Descent, Minimum, Score, improve, minimise
from safr._types import Bools, Floats, Ints

# Fleets whose sampling rates differ by more than this factor get a note, as their q is then biased.
_UNEVEN_SAMPLING = 1.25
# A plus group with no more than this proportion of the fish is too small to need a note.
_SMALL_PLUS_GROUP = 0.01
# The most numbers in the Jacobian of a model with year effects. One copy then takes 240 MB.
_MOST_DERIVATIVES = 3e7
# A maximum is vague if the standard error of M, or that of the mean F, is above these rates per year.
_VAGUE_M = 0.3
_VAGUE_F = 1.0
# To check a sharp maximum on a bound, each further start takes only this many steps.
_TRIAL_STEPS = 12
# The interval of a fit with year effects counts the years, less one each for M, q, sigma and any covariate.
_YEARS_SPENT = 3
# With no more information than this, the variance of the year effects has no standard error.
_LEAST_INFORMATION = 1e-8
# A cohort that had almost no chance of being caught is still given a finite size.
_MOST_LOG_RAISING = 200
# An F this small means that no fleet was sampled in that year.
_NO_FISHING = 1e-100

_SIGMA = YearEffects.sigma


class CohortDesign(Design):
    """How a table and the user's options become a cohort likelihood."""

    def __init__(self, data: CatchAtAge, options: Specification) -> None:
        data = as_fitted(data)
        if data.surveys or options.survey_changes:
            raise DataError("Only the robust model can use a survey. Add robust=True (--robust).")
        if data.effort is None and not options.total_only:
            raise DataError(NO_EFFORT)
        self.method = YearEffectInference if options.year_effects else CohortInference
        years, ages_used = data.counts.shape
        if data.plus_group and not options.approximate_plus_group:
            # A plus group mixes cohorts, so it can be in no cohort's sum. Its fish still weight each year.
            ages_used -= 1
        super().__init__(data, options, years, ages_used)

    def like(self, data: CatchAtAge, options: Specification) -> Design:
        return CohortDesign(data, options)

    def terms(self, curve: Curve) -> list[Term]:
        """The terms of the model that the options stand for."""
        terms: list[Term] = [*self.rate_terms(), self.selectivity(curve)]
        if self.options.year_effects:
            terms.append(YearEffects(self.cells))
        return terms

    def model(self, curve: Curve) -> Model:
        model = Model(self.cells, self.terms(curve))
        if self.options.year_effects:
            _refuse_if_too_large(model)
        return model

    def cohort_counts(self) -> tuple[Floats, Bools]:
        counts = np.array([fleet.counts.to_numpy() for fleet in self.fleets])
        seen = ~np.isnan(counts) & (np.arange(self.cells.ages) < self.ages_used)
        # A year of zeros is an observation in an unweighted fit, but it has no proportions to weight.
        if self.options.weighted:
            seen &= np.fmax(counts, 0).any(axis=2, keepdims=True)
        observed = self.options.observed(self.data)
        # One fleet's missing cell leaves the sum over the fleets missing.
        seen &= ~np.isnan(observed)
        return np.where(seen.any(axis=0), np.fmax(observed, 0), 0), seen

    def numbers(self, inference: Inference) -> Numbers:
        return _StockFromCatch(self, inference).numbers()

    def assumptions(self, inference: Inference, chosen: bool) -> Iterator[str]:
        yield from self._note_on_uneven_sampling()
        yield from self._note_on_plus_group()

    def _note_on_uneven_sampling(self) -> Iterator[Finding]:
        weighted_apart = self.options.weighted and not self.options.weight_fleets_together
        if not (self.data.fleets and weighted_apart):
            return
        sampling_rates = [np.nansum(fleet.counts) / np.nansum(raised_catch(fleet)) for fleet in self.fleets]
        if max(sampling_rates) > _UNEVEN_SAMPLING * min(sampling_rates):
            ratio = float(max(sampling_rates) / min(sampling_rates))
            text = (
                f"One fleet's catch is sampled {ratio:.1f} times as heavily as another's, which "
                "biases their q. Use weight_fleets_together=True (--weight-fleets-together)."
            )
            yield Finding("fleets_sampled_unevenly", text, ratio=ratio)

    def _note_on_plus_group(self) -> Iterator[Finding]:
        if not self.data.plus_group:
            return
        share = float(self.data.counts.iloc[:, -1].sum() / np.nansum(self.data.counts))
        if share > _SMALL_PLUS_GROUP:
            if self.options.approximate_plus_group:
                kind = "plus_group_approximated"
                treatment = (
                    "It was treated as one cohort, which biases M. To avoid that, leave out approximate_plus_group= "
                    "(--approximate-plus-group)."
                )
            else:
                kind = "plus_group_left_out"
                treatment = (
                    "Its fish are counted in each year's catch and in the stock, but are left out of the likelihood."
                )
            text = f"The plus group holds {share:.0%} of the fish, and mixes cohorts. {treatment}"
            yield Finding(kind, text, share=share)


def _refuse_if_too_large(model: Model) -> None:
    if model.layout.size * len(model.cells) > _MOST_DERIVATIVES:
        raise DataError(
            f"{model.layout.size:,} parameters on {len(model.cells):,} cells need too much memory. "
            "Pool the oldest ages, drop early years, or fit without year effects."
        )


def solve(problem: Problem) -> Solution:
    """Maximise a likelihood that has no random effects."""
    searched = anchored(problem)

    def descend(start: Floats, rows: Ints, most_steps: int | None) -> Minimum:
        def objective(theta: Floats, going: Ints) -> Score:
            return searched.score(theta, rows[going])

        lower, upper = searched.limits(rows)
        return minimise(objective, start, lower, upper, searched.max_step, trust_last_step=True, most_steps=most_steps)

    best = _from_many_starts(searched, descend)
    theta = unanchored(searched, best.theta)
    pinned = set_scales(problem, theta)
    value, information, log_chance = problem.summarise(theta)
    return Solution(problem, theta, theta, value, information, best.converged, pinned, log_chance)


def _from_many_starts(problem: Problem, descend: Descent) -> Minimum:
    """Descend from one start, and from further ones wherever the first leaves room for doubt.

    A sharp maximum of a simple model that lies inside its bounds has no rivals in practice, so it needs no more.
    """
    rows = np.arange(problem.count)
    best = descend(starts(problem, first_guess(problem, rows)), rows, None)

    def try_further_starts(in_doubt: Bools, trial_steps: int | None = None) -> None:
        doubtful = np.flatnonzero(in_doubt)
        if doubtful.size:
            improve(best, doubtful, descend, starts(problem, further_guesses(problem, doubtful)), trial_steps)

    if _may_have_rival_maxima(problem.model):
        try_further_starts(np.ones_like(best.converged))
        return best
    vague = _is_vague(problem, best)
    sharp_on_bound = _is_on_bound(problem, best) & ~vague
    # A vague maximum may have a rival far along a ridge, so every start is followed to its end.
    try_further_starts(vague)
    try_further_starts(sharp_on_bound, None if problem.layout.variances else _TRIAL_STEPS)
    return best


def _may_have_rival_maxima(model: Model) -> bool:
    """Whether the model is flexible enough that even a sharp maximum may not be the highest."""
    has_several_curves = len(model.selectivity.sets) > 1
    has_q_by_fleet = model.catchability is not None and bool(model.catchability.shares)
    return model.selectivity.curve.has_rival_maxima or has_several_curves or has_q_by_fleet


def _is_vague(problem: Problem, end: Minimum) -> Bools:
    """Which searches did not converge, or ended where M or the mean F is poorly determined."""
    model = problem.model
    layout = problem.layout
    free = np.ones(layout.size, dtype=bool)
    free[layout.head] = ~problem.is_fixed[layout.head]
    # A huge addition to the diagonal holds a fixed parameter, and a tiny one lets a singular matrix be inverted.
    ridge = (end.information.diagonal(0, 1, 2) + 1) * np.where(free, 1e-10, 1e10)
    variance = np.linalg.inv(end.information + np.eye(len(free)) * ridge[:, None]).diagonal(0, 1, 2)
    vague: Bools = variance[:, layout.index(model.natural.name)] > _VAGUE_M**2
    if model.catchability:
        vague |= variance[:, layout.index(model.catchability.mean_f.name)] > _VAGUE_F**2
    return vague | ~end.converged


def _is_on_bound(problem: Problem, end: Minimum) -> Bools:
    """Which searches ended with an estimated parameter at one of its limits."""
    head = problem.layout.head
    parameters = end.theta[:, head]
    on_bound = (parameters <= problem.lower[:, head]) | (parameters >= problem.upper[:, head])
    return np.asarray((on_bound & ~problem.is_fixed[head]).any(axis=1))


class CohortInference(Inference):
    """What a fit of the cohort likelihood expects of each cell, and how well the counts agree with it."""

    title = "Cohort likelihood, {} selectivity"
    cure_for_scatter = "the state-space model, with robust=True (--robust), on the whole table"

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(solve(problem))

    @staticmethod
    def criteria(fits: Sequence[Inference]) -> Floats:
        """QAIC = 2·(−log L)/ĉ + 2·parameters.

        ĉ is the dispersion of the closest fit, and at least 1. Without it, noise that no curve can explain
        would always favour the curve with most parameters.
        """
        nll = np.array([fit.solution.value[0] for fit in fits])
        parameters = np.array([fit.parameters[0] for fit in fits])
        closest = fits[int(nll.argmin())]
        dispersion = np.fmax(closest.dispersion[0], 1)
        return np.asarray(2 * nll / dispersion + 2 * parameters)

    @cached_property
    def expected(self) -> Floats:
        return self.probabilities * self.problem.tables.totals

    @cached_property
    def residuals(self) -> Floats:
        """Pearson residuals."""
        deviation = np.sqrt(np.where(self.expected > 0, self.expected, np.nan))
        return (self.problem.tables.counts - self.expected) / deviation

    def spent(self) -> Floats:
        """The degrees of freedom that the fit has used."""
        return np.asarray(self.solution.estimated[:, self.layout.head].sum(axis=1), dtype=float)

    @cached_property
    def pearson(self) -> tuple[Floats, Floats]:
        """Pearson's χ², over the cells that expect enough fish, and its degrees of freedom."""
        used = self.expected > LEAST_EXPECTED
        squares = (self.problem.tables.counts - self.expected) ** 2 / np.maximum(self.expected, LEAST_EXPECTED)
        # Each cohort's total is taken as given, which costs one degree of freedom.
        cohorts = (self.model.cells.cohorts.total(used.astype(float)) > 0).sum(axis=1)
        freedom = used.sum(axis=1) - cohorts - self.spent()
        return (squares * used).sum(axis=1), freedom

    def implied_fishing(self) -> Floats:
        if self.layout.variances:
            # The year effects already let F follow each year's catch.
            return super().implied_fishing()
        in_year = np.equal.outer(self.model.cells.year, np.arange(self.model.cells.years))
        observed = self.problem.tables.counts @ in_year
        expected = self.expected @ in_year
        return super().implied_fishing() * observed / np.where(expected > 0, expected, np.inf)


def laplace_for(problem: Problem) -> Laplace:
    """The problem as Laplace's approximation takes it, with one effect for each year."""
    return Laplace(problem.score, problem.model.cells.years, problem.max_step)


def _maximise_marginal(problem: Problem) -> tuple[Minimum, Floats]:
    """The maximum of the likelihood with the year effects integrated out, and the most likely effects there."""
    layout = problem.layout
    laplace = laplace_for(problem)

    def descend(start: Floats, rows: Ints, _: int | None) -> Minimum:
        return laplace.joint_mode(start, rows, *problem.limits(rows))

    # The joint mode is cheap to find and close to the answer, so the many starts are spent on it.
    mode = _from_many_starts(problem, descend).theta
    start = np.hstack([mode[:, layout.head], declared_starts(layout.variances, problem.count)])
    marginal = Marginal(laplace, start, mode[:, layout.tail])
    lower, upper = problem.limits(np.arange(problem.count))
    best = minimise(marginal, start, lower, upper, problem.max_step, tolerance=1e-4, newton=False)
    return best, marginal.effects


class YearEffectInference(CohortInference):
    """The year effects are integrated out by Laplace's approximation, and sigma is estimated with the rest."""

    title = f"{CohortInference.title}, year effects"

    def __init__(self, solution: Solution, information_on_variance: Floats) -> None:
        super().__init__(solution)
        self._information_on_variance = information_on_variance
        self._variance = solution.vector[:, self.layout.index(_SIGMA.name)]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        _refuse_if_too_large(problem.model)
        searched = anchored(problem)
        best, effects = _maximise_marginal(searched)
        vector = unanchored(searched, best.theta)
        pinned = set_scales(problem, vector)

        # The search used other parameters, so the information is worked out again in the problem's own.
        rows = np.arange(problem.count)
        marginal = Marginal(laplace_for(problem), vector, effects)
        value, _, information = marginal(vector, rows)
        end = marginal.mode(vector, rows)
        solution = Solution(problem, vector, end.theta, value, end.information, best.converged, pinned)
        place = problem.layout.index(_SIGMA.name)
        return cls(solution, information[:, place, place])

    @cached_property
    def _sampled_years(self) -> Floats:
        seen = self.model.cells.scatter(self.seen.astype(float))
        return np.asarray(np.nanmax(seen, axis=2).sum(axis=1))

    @cached_property
    def quantile(self) -> Floats:
        """An empirical rule, chosen on simulations, in which the replicates are the years rather than the fish.

        The t quantile allows for the error in σ, and the square root for its being estimated beside M and q.
        """
        if self.problem.fixes(_SIGMA.name):
            return super().quantile
        years = np.maximum(self._sampled_years, self._years_spent + 1)[:, None]
        return np.asarray(special.stdtrit(years - self._years_spent, 0.975) * np.sqrt(years / (years - 2)))

    @property
    def _years_spent(self) -> int:
        estimated = [name for name in self.coefficient_names if not self.problem.fixes(name)]
        return _YEARS_SPENT + len(estimated)

    @cached_property
    def rows(self) -> dict[str, Floats]:
        return self.wald_rows | {_SIGMA.name: self._row_of_sigma()}

    def _row_of_sigma(self) -> Floats:
        """σ, with the interval of a variance component: σ² plus the sampling variance is a scaled χ²."""
        sigma = _SIGMA.from_search(self._variance)
        error_of_variance = self._error_of_variance()
        freedom = np.maximum(self._sampled_years - self._years_spent, 1)
        total_variance = error_of_variance * np.sqrt(self._sampled_years / 2)

        def limit(tail: float) -> Floats:
            variance = sigma**2 + total_variance * (freedom / special.chdtri(freedom, tail) - 1)
            return np.asarray(np.sqrt(np.maximum(variance, 0)))

        error = error_of_variance / np.where(sigma > 0, 2 * sigma, np.nan)
        return np.column_stack([sigma, error, limit(0.025), limit(0.975)])

    def _error_of_variance(self) -> Floats:
        """The standard error of σ². It is NaN if σ is fixed, or if the data say nothing about it."""
        information = self._information_on_variance
        if self.problem.fixes(_SIGMA.name):
            return np.full_like(information, np.nan)
        return np.where(information > _LEAST_INFORMATION, np.maximum(information, _LEAST_INFORMATION) ** -0.5, np.nan)

    def spent(self) -> Floats:
        # An effect that is shrunk halfway to zero spends half a degree of freedom.
        effects = self.layout.tail
        covariance = np.linalg.inv(self.solution.information[:, effects, effects])
        shrinkage = covariance.trace(0, 1, 2) / self._variance
        return np.asarray(super().spent() + self.model.cells.years - shrinkage)


class _StockFromCatch:
    """The stock under the cohort likelihood. A cohort's size is its catch over its fitted chance of being caught."""

    def __init__(self, design: Design, inference: Inference) -> None:
        if design.data.catch is None:
            raise DataError(NO_STOCK_SIZE)
        self.counts = design.data.counts
        self.cells = design.cells
        self.ages_used = design.ages_used
        self.has_plus_group = design.ages_used < design.cells.ages
        self.model = inference.model
        self.theta = inference.solution.theta
        self.tables = inference.problem.tables
        #: (years, ages): the catch in numbers, and in how many years each cell's cohort was sampled.
        self.catch = np.nan_to_num(raised_catch(design.data))
        self.years_seen = self._in_table(self.cells.cohorts.total(inference.seen[0].astype(float)))
        self.catch_by_cohort = self._by_cohort(self.catch)

    def numbers(self) -> Numbers:
        found = self.alive(self.theta, self.tables)[0] > 0
        return Numbers(self.alive, self.years_seen, found, self._sampling_variance())

    def alive(self, theta: Floats, tables: Tables, first_plus_group: float = 1.0) -> Floats:
        """(vectors, years, ages): the fish alive at the start of each year.

        ``first_plus_group`` multiplies the fish that were in the plus group when it was first sampled.
        """
        z = self.model.rates(theta, tables).total
        _, log_chance = normalise(self.cells.cohorts, self.model.log_chance(theta, tables))
        raising = np.exp(np.minimum(-log_chance, _MOST_LOG_RAISING))
        # The model's chances are divided by the mean F.
        sizes = self.catch_by_cohort * raising / self.model.hazard(theta, tables).mean_f
        survival = self.cells.scatter(np.exp(log_survival(self.cells, z)))
        numbers = np.where(self.years_seen > 0, self._in_table(sizes) * survival, np.nan)
        if self.has_plus_group:
            oldest = self.cells.oldest
            sampled_f = self.model.sampled_fishing(theta, tables)[:, oldest]
            numbers[:, :, -1] = self._plus_group(numbers[:, :, -1], z[:, oldest], sampled_f, first_plus_group)
        return numbers

    def _plus_group(self, entering: Floats, z: Floats, sampled_f: Floats, first_plus_group: float) -> Floats:
        """(vectors, years): the fish that enter the plus group in each year, and the survivors of those before."""
        numbers = np.full_like(entering, np.nan)
        for year in range(self.cells.years):
            if year > 0:
                numbers[:, year] = entering[:, year] + numbers[:, year - 1] * np.exp(-z[:, year - 1])
            if np.isnan(numbers[0, year]) and sampled_f[0, year] > _NO_FISHING:
                # Nothing is known of the fish that entered earlier, so Baranov's equation gives them all.
                chance = sampled_f[:, year] / z[:, year] * -np.expm1(-z[:, year])
                numbers[:, year] = first_plus_group * self.catch[year, -1] / chance
        return numbers

    def _sampling_variance(self) -> Floats:
        """(years, ages): the squared relative error of a cohort's catch, which is known only from its aged fish."""
        aged = self._by_cohort(self.counts.to_numpy())
        variance = self._in_table(1 / np.where(aged > 0, aged, np.inf))
        if self.has_plus_group:
            # The first year's plus group rests on that year's sample alone, and the error fades as those fish die.
            whole = self.alive(self.theta, self.tables)[0, :, -1]
            entered_later = self.alive(self.theta, self.tables, first_plus_group=0)[0, :, -1]
            share_from_first = np.nan_to_num(1 - entered_later / np.where(whole > 0, whole, np.nan))
            first_sample = self.counts.iloc[:, -1].dropna().iloc[0]
            variance[:, -1] += share_from_first**2 / max(first_sample, 1)
        return variance

    def _by_cohort(self, table: Floats) -> Floats:
        """Each cohort's sum over the ages that are in the likelihood."""
        is_used = np.arange(self.cells.ages) < self.ages_used
        return self.cells.cohorts.total(self.cells.gather(np.where(is_used, np.nan_to_num(table), 0)))

    def _in_table(self, by_cohort: Floats) -> Floats:
        """(…, cohorts) to (…, years, ages): each cell gets its cohort's value."""
        return self.cells.scatter(self.cells.cohorts.spread(by_cohort))


def cohort_problem(counts: pd.Series, effort: Floats | None, widths: Floats, plus_group: bool) -> Problem:
    """The problem of one cohort that is fully selected at every age. ``counts`` is NaN at an age with no sample."""
    cells = Cells.of_cohort(widths, plus_group)
    rates: list[Term]
    if effort is None:
        # Without effort, fishing cannot be told from natural deaths.
        rates = [NaturalMortality("Z")]
        effort = np.ones(len(counts))
    else:
        rates = [NaturalMortality(), Catchability()]
    fully_selected = Selectivity(cells, Known(counts.index.to_numpy(dtype=float), np.ones(len(counts))))
    seen = counts.notna().to_numpy()[None, None]
    tables = Tables.of(cells, counts.fillna(0).to_numpy()[None], effort[None, None], seen=seen)
    return Problem.of(Model(cells, [*rates, fully_selected]), tables)


def effort_at_age(effort: checks.Keyed, given: checks.Keyed, counts: pd.Series) -> Floats:
    """The effort that the cohort met at each age of ``counts``. A plain sequence follows the ages ``given``."""
    labels = given.index if isinstance(given, pd.Series | pd.DataFrame) else pd.Series(given).index
    series = checks.as_series(effort, list(labels), "effort", "age")
    ages = checks.age_index(series.index, "the effort")[0]
    matched = pd.Series(checks.numbers(series, "effort", "age "), index=ages).reindex(counts.index)
    if matched.isna().any():
        missing = checks.listed(counts.index[matched.isna()])
        raise DataError(f"There is no effort for age {missing}. Index it by the cohort's age, like the counts.")
    idle = counts.index[(matched == 0) & (counts > 0)]
    if len(idle):
        raise DataError(f"Fish were caught at age {checks.listed(idle)} with zero effort. Correct the effort.")
    return np.asarray(matched, dtype=float)
