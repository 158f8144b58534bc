"""What a fit of the state-space model shows: its estimates, their intervals, and its residuals and their patterns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from safr._data.checks import listed
from safr._estimation.inference import Derived, Inference, Trace, headline
from safr._estimation.problem import Problem
from safr._estimation.result import ABOUT_AS_WELL, ESTIMATE, IMPRECISE, LEAST_EXPECTED, LOWER, SE, UPPER, Z95, wald
from safr._findings import Finding
from safr._solver.mixed import Linear
from safr._solver.reml import REML, Corrections, all_together, autocorrelation, each_alone
from safr._state_space.likelihood import Likelihood
from safr._state_space.observations import FleetCatch, Record, SurveyAtAge, SurveyIndex
from safr._state_space.population import LARGEST_LOG, TINY
from safr._state_space.processes import TimeVaryingM
from safr._state_space.search import Found, search, search_along, search_for_rival
from safr._types import Bools, Floats

# A second maximum matters if it would widen the interval of M or of Z by this proportion.
_MATERIALLY_WIDER = 0.1
# A search comes to rest this near above the floor of a variance.
_AT_REST = 1e-5
# A negative binomial needs some variance beyond the Poisson's, so it is given at least this proportion more.
_LEAST_EXCESS = 1e-6

# The significance level of the tests by age. With hundreds of cells a slight misfit would pass a laxer one.
_AGE_LEVEL = 0.001
# Once those have found a pattern, an age is named if its own test is significant at this level.
_NAMING_LEVEL = 0.01
# The significance level of the test for a change in catchability, over all the surveys and years tried.
_SURVEY_LEVEL = 0.05
# Weaker autocorrelation than this does the intervals little harm, however sure a long series makes it.
_STRONG_AUTOCORRELATION = 0.4
# A step needs this many years on each side, or it is only an odd year.
_FEWEST_YEARS = 3


class SurveyTables(NamedTuple):
    """One survey's index in its own units, the fitted index, and the residuals. Each has a row for each year."""

    observed: pd.DataFrame
    expected: pd.DataFrame
    residuals: pd.DataFrame


class StateSpaceInference(Inference):
    """One search of the state-space model. Its intervals allow for the variances having been estimated."""

    title = "State-space model, {} selectivity, robust"
    cure_for_scatter = "another selectivity, or leave out the years or ages that stand out"

    def __init__(self, found: Found) -> None:
        super().__init__(found.solution)
        self.found = found
        self.likelihood = found.likelihood
        #: How many fleets there are. They come before the surveys among the observations.
        self.fleets = len(self.model.terms_of(FleetCatch))
        if self.model.selectivity.curve.has_free_scale:
            self.quoted_for = "well selected fish (the median of the ages with over half the highest selectivity)"
        if self.model.terms_of(TimeVaryingM):
            variance_of_m = self.solution.vector[0, self.layout.indices(TimeVaryingM.variances)]
            self.m_varies = bool(variance_of_m.item() > _AT_REST)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(search(problem, _is_m_given(problem)))

    def light_copy(self) -> Self:
        # A copy of ``found`` has the same fields, and no linear model yet.
        light = type(self)(replace(self.found))
        light.nll = self.nll
        return light

    @property
    def linear(self) -> Linear:
        return self.found.linear

    @staticmethod
    def criteria(fits: Sequence[Inference]) -> Floats:
        """AIC, with any prior on M. Each fit has variances of its own, so that a near tie shows as one.

        Only the parameters are counted: the fits share their variances, unless a free curve leaves one out.
        """
        parameters = [fit.solution.estimated[0, fit.layout.head].sum() for fit in fits]
        with_prior = np.concatenate([fit.nll + fit.problem.penalty(fit.solution.theta) for fit in fits])
        return np.asarray(2 * (with_prior + parameters))

    @cached_property
    def reml(self) -> REML:
        return REML(self.linear, self.solution.estimated[0, self.layout.head])

    @cached_property
    def corrections(self) -> Corrections:
        tail = self.layout.tail
        variances = self.linear.point.variances
        # A variance that has come to rest on its floor is as good as known.
        uncertain = self.solution.estimated[0, tail] & (variances > self.problem.lower[0, tail] + _AT_REST)
        return Corrections(self.reml, uncertain, self.problem.upper[0, tail])

    def errors(self, gradient: Floats) -> Floats:
        return np.asarray(np.sqrt(np.vecdot(gradient @ self.reml.covariance, gradient).clip(0)))

    def uncertainty(self, gradient: Floats) -> tuple[Floats, Floats]:
        se, quantile = self.corrections.widen(np.nan_to_num(gradient[0]), self.errors(gradient)[0])
        return se[None], quantile[None]

    @cached_property
    def nll(self) -> Floats:
        """The marginal −log L, with each count negative binomial: that has the variance that the fit assumes."""
        counts = self.likelihood.counts
        excess = np.maximum(self.linear.dispersion - 1, _LEAST_EXCESS)
        size = self.linear.mean / excess
        log_chance = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
        log_chance += counts * np.log(excess) - (counts + size) * np.log1p(excess)
        # The search used the quasi-likelihood of the counts, which is taken out again.
        quasi = self.linear.deviance(self.linear.predicted + self.linear.point.errors)
        return np.asarray(super().nll - quasi - log_chance[self.likelihood.seen].sum())

    @property
    def rates_in_logs(self) -> bool:
        return self.found.prior.m_given

    @cached_property
    def rival(self) -> Self | None:
        """A second maximum that is about as high as this one, and would widen the interval of M, Z or a coefficient."""
        found = search_for_rival(self.found)
        if found is None or not found.solution.converged[0]:
            return None
        other = type(self)(found)
        if 2 * (other.nll[0] - self.nll[0]) > ABOUT_AS_WELL:
            return None
        for name in {"Z", self.model.natural.name, *self.coefficient_names}:
            if self._depends_on_covariates(name):
                # Its width depends on where the user put the covariates' zero, and this choice must not.
                continue
            own = self.rows_at_maximum[name]
            both = _spanning(own, other.rows_at_maximum[name])
            if _width(both) > (1 + _MATERIALLY_WIDER) * _width(own):
                return other
        return None

    def derive(self, function: Derived) -> tuple[Floats, Floats, Floats]:
        """Each interval reaches far enough to hold the rival's too."""
        values, se, quantile = super().derive(function)
        if self.rival is None:
            return values, se, quantile
        with np.errstate(divide="ignore", invalid="ignore"):
            other_values, gradient = self.rival.differentiate(function)
            other_se, other_quantile = self.rival.uncertainty(gradient)
            reach = np.abs(other_values - values) + other_quantile * other_se
            return values, se, np.where(se > 0, np.fmax(quantile, reach / se), quantile)

    @cached_property
    def rows(self) -> dict[str, Floats]:
        if self.rival is None:
            return self.rows_at_maximum
        return {name: _spanning(row, self.rival.rows_at_maximum[name]) for name, row in self.rows_at_maximum.items()}

    @cached_property
    def rows_at_maximum(self) -> dict[str, Floats]:
        rows = dict(self.wald_rows)
        if self.rates_in_logs and self.problem.fixes("M") and not self.model.has_covariates_on("M"):
            # Z is then F plus a constant, and so is its interval.
            natural = rows["Z"][:, ESTIMATE] - rows["F"][:, ESTIMATE]
            rows["Z"] = rows["F"].copy()
            rows["Z"][:, [ESTIMATE, LOWER, UPPER]] += natural[:, None]
        if not self.splits_z:
            return rows
        rows["M"] = self.widened(rows["M"], rows["Z"] / self.z_per_m)
        for name, row in self.wald_rows.items():
            if name == "F":
                rows[name] = self.widened(row, rows["Z"])
            elif self._is_catchability(name):
                # A q is F over some effort, and so its error is F's over the same.
                per_f = row[0, SE] / self.wald_rows["F"][0, SE]
                rows[name] = self.widened(row, rows["Z"] * np.nan_to_num(per_f))
        for name, row in self.wald_rows.items():
            if self._depends_on_covariates(name):
                # The mean Z sets no limit to a rate at other values of the covariates.
                rows[name] = _spanning(rows[name], row)
        return rows

    def _depends_on_covariates(self, name: str) -> bool:
        """Whether a row is M or a q, and is quoted where the covariates on it are 0."""
        if name == "M":
            return self.model.has_covariates_on("M")
        return self._is_catchability(name) and self.model.has_covariates_on("F")

    def _is_catchability(self, name: str) -> bool:
        return name in self.layout and self.layout.owner(name) is self.model.catchability

    @property
    def shown_rows(self) -> dict[str, Floats]:
        return self.rows

    @cached_property
    def at_bound(self) -> dict[str, Bools]:
        found = super().at_bound
        if self.rates_in_logs:
            # The prior keeps F above zero. It gives over half of the information only if the data would put F there.
            quantities, values, gradients = self._headline
            place = [quantity.name for quantity in quantities].index("F")
            rests_on_prior = self.errors(gradients[:, place]) ** 2 > values[:, place] ** 2 / 2
            _, mean_f = self.rate_names
            found[mean_f] |= rests_on_prior
        return found

    def widened(self, rows: Floats, total: Floats) -> Floats:
        """Rows of M or of F, whose upper limits may not pass that of Z. ``total`` has the rows of Z.

        If either rate is on a bound, the curvature says nothing, and each may be any share of Z.
        """
        if not self.splits_z:
            return rows
        estimate, se, lower, upper = rows.T
        most = np.fmax(total[:, UPPER], total[:, ESTIMATE])
        if self.any_at_bound(self.rate_names)[0]:
            # A year's M is below zero if it includes immigration, and its interval must still hold it.
            lower = np.where(estimate < 0, lower, 0)
            upper = most
        return np.column_stack([estimate, se, lower, np.minimum(upper, np.fmax(most, estimate))])

    def rise(self, fixed: Mapping[str, Floats]) -> Floats:
        return self.trace(fixed).rise

    def trace(self, fixed: Mapping[str, Floats]) -> Trace:
        """The variances stay as fitted, and the rise is scaled down to allow for their having been estimated."""
        # Only these few values are kept from each fit, because a whole fit is large.
        ends = {}
        for place, found in search_along(self.found, fixed):
            end = found.solution
            ends[place] = (end.theta, end.value, end.converged, StateSpaceInference(found).expected)
        in_order = [ends[place] for place in sorted(ends)]
        theta, value, converged, expected = (np.concatenate(column) for column in zip(*in_order, strict=True))

        profiled = next(iter(fixed))
        rise = (value - self.solution.value[0]) * self._profile_scale(profiled)
        estimates = {row.name: row.value for row in headline(self.model, theta, self.problem.tables)}
        return Trace(rise, self.nll[0] + rise, estimates, converged, expected)

    def _profile_scale(self, name: str) -> float:
        """The factor on the rise that widens a parameter's profile as much as the corrections widen its interval."""
        gradient = np.zeros((1, 1, self.layout.size))
        gradient[..., self.layout.index(name)] = 1
        plain_reach = Z95 * self.errors(gradient).item()
        se, quantile = self.uncertainty(gradient)
        corrected_reach = (quantile * se).item()
        return float(np.nan_to_num(plain_reach / corrected_reach, nan=1) ** 2)

    @cached_property
    def predicted(self) -> Floats:
        """(observations, years, slots): each count's mean, without its observation error."""
        log_mean = self.likelihood.log_mean(self.found.point.theta)
        return np.asarray(np.exp(log_mean.clip(max=LARGEST_LOG)))

    @cached_property
    def expected(self) -> Floats:
        """The fleets' fitted counts, scaled to the fish that each has in each year."""
        fleets = self.likelihood.observations[: self.fleets]
        mean = (self.predicted * self.likelihood.seen)[: self.fleets, :, :-1]
        totals = np.array([fleet.record.yearly for fleet in fleets])[:, :, None]
        scaled = mean * totals / np.maximum(mean.sum(axis=2, keepdims=True), TINY)
        return self.model.cells.gather(scaled.sum(axis=0))[None]

    @cached_property
    def standardised(self) -> Floats:
        """(observations, years, slots): residuals that allow for the fitted errors. NaN where there is none."""
        return self.reml.standardised()

    @cached_property
    def residuals(self) -> Floats:
        """Each cell's residuals, added over the fleets that have one and scaled to a variance of 1."""
        fleets = self.standardised[: self.fleets, :, :-1]
        present = np.isfinite(fleets).sum(axis=0)
        combined = np.nansum(fleets, axis=0) / np.sqrt(np.where(present > 0, present, np.nan))
        return self.model.cells.gather(combined)[None]

    def survey_tables(self, name: str, columns: pd.Index) -> SurveyTables:
        """A survey's tables. ``columns`` labels the catch's ages, or the one column of an index that has no ages."""
        (survey,) = [survey for survey in self.model.terms_of(SurveyIndex) if survey.record.name == name]
        number = self.likelihood.observations.index(survey)
        record = survey.record
        slots = slice(-1) if isinstance(survey, SurveyAtAge) else slice(-1, None)

        def table(values: Floats) -> pd.DataFrame:
            return pd.DataFrame(values[:, slots], pd.Index(record.years, name="year"), columns)

        to_own_units = np.where(record.seen, record.yearly.sum() / record.counts.sum(), np.nan)
        return SurveyTables(
            observed=table(record.counts * to_own_units),
            expected=table(self.predicted[number] * to_own_units),
            residuals=table(self.standardised[number]),
        )

    @cached_property
    def _well_filled(self) -> Bools:
        """The counts whose residuals are near enough to normal to test."""
        expects_enough = self.predicted > np.maximum(LEAST_EXPECTED, self.linear.dispersion)
        return np.asarray(np.isfinite(self.standardised) & expects_enough)

    @cached_property
    def pearson(self) -> tuple[Floats, Floats]:
        squares = self.standardised[self._well_filled] ** 2
        return np.array([squares.sum()]), np.array([len(squares)], dtype=float)

    def _is_imprecise(self) -> bool:
        """Judged on the last year's F where M is given, and on the mean Z otherwise."""
        if self.rates_in_logs:
            rows = wald(*self.derive(self.model.fishing), log_scale=True)[0]
            estimate, _, lower, upper = rows[self.problem.tables.years - 1]
            # A closed year's F is known to be zero.
            if estimate == 0:
                return False
        else:
            _, _, lower, upper = self.rows["Z"][0]
        return not upper <= IMPRECISE * lower

    @cached_property
    def doubts(self) -> dict[str, Finding]:
        patterns = list(_patterns(self.reml, self.likelihood, self._well_filled))
        return {"patterned": Finding("patterned", " ".join(patterns), patterns=patterns)}

    @cached_property
    def flags(self) -> dict[str, Bools]:
        return super().flags | {"imprecise": np.array([self._is_imprecise()])}


def _is_m_given(problem: Problem) -> bool:
    return problem.model.catchability is not None and (problem.fixes("M") or problem.prior is not None)


def _spanning(own: Floats, other: Floats) -> Floats:
    """Rows with their intervals stretched to hold the other's. A row that has no interval is left without one."""
    both = own.copy()
    both[:, LOWER] = np.where(other[:, LOWER] < own[:, LOWER], other[:, LOWER], own[:, LOWER])
    both[:, UPPER] = np.where(other[:, UPPER] > own[:, UPPER], other[:, UPPER], own[:, UPPER])
    return both


def _width(rows: Floats) -> float:
    return float(rows[0, UPPER] - rows[0, LOWER])


# Score tests for patterns in the residuals


def _patterns(reml: REML, likelihood: Likelihood, used: Bools) -> Iterator[Finding]:
    """The patterns that the fitted errors do not explain. The tests by age take only the ``used`` counts."""
    surveys = likelihood.model.terms_of(SurveyIndex)
    for survey in surveys:
        yield from _survey_change(reml, likelihood, survey, _SURVEY_LEVEL / len(surveys))

    correlation, p_value = autocorrelation(np.where(used, reml.standardised(), np.nan))
    by_year = bool(correlation > _STRONG_AUTOCORRELATION and p_value < _AGE_LEVEL)
    ages = _ages_always_off(reml, likelihood, used)
    found = []
    if ages:
        found.append(f"in most years the catch is {' and '.join(_offsets_in_words(ages))}")
    if by_year:
        found.append("the residuals at an age stay high or low for several years in a row")
    if found:
        text = (
            f"The residuals have a pattern that the fitted errors do not explain: {', and '.join(found)}. The "
            "intervals may be too narrow. Look at the residuals, and try another selectivity, a change of selectivity "
            "in some year, or an M that falls with age."
        )
        yield Finding("residual_pattern", text, by_age=bool(ages), ages=ages, by_year=by_year)


def _ages_always_off(reml: REML, likelihood: Likelihood, used: Bools) -> dict[tuple[str, float], float]:
    """Test whether an offset at each age of each fleet, the same in every year, would improve the fit.

    If so, give the offsets that matter, by fleet and age. Those are the clearest, and any other that is significant.
    """
    is_fleet = np.array([isinstance(observation, FleetCatch) for observation in likelihood.observations])
    series, _, slots = used.shape
    every_offset = np.eye(series * slots).reshape(series, 1, slots, series, slots)
    offsets = every_offset[:, :, :, is_fleet, :-1].reshape(series, 1, slots, -1)
    patterns = offsets * used[..., None]
    if not all_together(reml, patterns) < _AGE_LEVEL:
        return {}
    sizes, p_values = each_alone(reml, patterns)
    fleets = [observation.record for observation in likelihood.observations if isinstance(observation, FleetCatch)]
    places = [(fleet.name, age) for fleet in fleets for age in fleet.ages]
    named = np.flatnonzero(p_values <= max(_NAMING_LEVEL, p_values.min()))
    return {places[place]: float(sizes[place]) for place in named}


def _offsets_in_words(offsets: dict[tuple[str, float], float]) -> list[str]:
    """A clause for the ages of a fleet that are above the fit, and another for those below it."""
    groups: dict[tuple[str, str], list[float]] = {}
    for (fleet, age), size in offsets.items():
        side = "above" if size > 0 else "below"
        groups.setdefault((fleet, side), []).append(age)
    clauses = []
    for (fleet, side), ages in groups.items():
        noun = "age" if len(ages) == 1 else "ages"
        whose = f" of {fleet}" if fleet else ""
        clauses.append(f"{side} the fit at {noun} {listed(ages)}{whose}")
    return clauses


def _survey_change(reml: REML, likelihood: Likelihood, survey: SurveyIndex, level: float) -> Iterator[Finding]:
    """Try a step in catchability in each year, and a steady trend. Bonferroni's rule allows for so many tries."""
    number = likelihood.observations.index(survey)
    surveyed = np.flatnonzero(likelihood.seen[number].any(axis=1))
    step_years = surveyed[_FEWEST_YEARS : 1 - _FEWEST_YEARS]
    if not len(step_years):
        return
    trend = np.arange(len(survey.record.years))[:, None]
    steps = trend >= step_years
    patterns = np.zeros((*likelihood.seen.shape, len(step_years) + 1))
    patterns[number] = np.hstack([steps, trend])[:, None]

    sizes, p_values = each_alone(reml, patterns)
    if p_values.min() < level / len(p_values):
        best_step = p_values[:-1].argmin()
        yield _note_on_survey_change(
            survey.record,
            year=int(survey.record.years[step_years[best_step]]),
            direction="up" if sizes[p_values.argmin()] > 0 else "down",
            is_trend=bool(p_values[-1] < p_values[best_step]),
        )


def _note_on_survey_change(record: Record, year: int, direction: str, is_trend: bool) -> Finding:
    name = record.name
    written = record.year_labels.get(year, year)
    how = f"trend {direction}, most sharply in {written}" if is_trend else f"step {direction} in {written}"
    text = (
        f"The residuals of survey {name} {how}, so the survey disagrees with the other data on the stock's trend. If "
        f"its gear or area changed, split it with survey_changes={{{name!r}: [{year}]}} (--survey-change "
        f"{name}={year}). A change in M or in unreported catch would leave the same pattern, and in that case recent "
        "F may lie outside its interval."
    )
    return Finding("survey_change", text, survey=name, year=year, direction=direction, is_trend=is_trend)
