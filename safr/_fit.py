"""Fits by maximum likelihood, as the user meets them: ``fit``, ``fit_cohort`` and ``compare``, and their results.

This module only joins the steps. ``_cohort`` and ``_state_space`` build and search the models, with what they share
in ``_estimation``, and ``_diagnostics`` works out what a result goes on to report.
"""

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._cohort import CohortDesign, CohortInference, cohort_problem, effort_at_age
from safr._data import checks
from safr._data.checks import Keyed, listed
from safr._data.table import CatchAtAge, doubts_values, summary_for, warnings_for
from safr._data.weighting import like_counts
from safr._diagnostics import schedules
from safr._diagnostics.assumptions import assumptions, doubts_about_prior, if_m_is_wrong, variance_removed
from safr._diagnostics.outliers import doubts_about_outliers
from safr._diagnostics.precision import imprecise, rival_curves, second_maximum
from safr._diagnostics.profile import Profile, profile, surface
from safr._diagnostics.retrospective import Retrospective, retrospective
from safr._diagnostics.sensitivity import sensitivity
from safr._diagnostics.stock import Abundance, Stock
from safr._diagnostics.verdict import flag_notes
from safr._errors import DataError, DataWarning, FitWarning
from safr._estimation.choice import TableFit, check_table, fit_table
from safr._estimation.covariates import doubts_about_zero
from safr._estimation.design import Design
from safr._estimation.inference import Inference
from safr._estimation.options import (
    CurveChoice,
    Specification,
    as_numbers,
    by_name,
    doubts_about_m,
    refuse_several_values,
)
from safr._estimation.problem import Problem
from safr._estimation.result import Result
from safr._findings import Finding
from safr._state_space.design import StateSpaceDesign
from safr._state_space.inference import StateSpaceInference
from safr._state_space.noise import Noise
from safr._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Two widths of age groups, or two tables' values, are the same if they differ by less than this.
_ROUNDING = 1e-9
# If selectivity has more parameters than this, a summary prints them last, so that they do not bury the notes.
_MOST_CURVE_ROWS = 8


def design_for(data: CatchAtAge, options: Specification) -> Design:
    """The design of the family of models that the options ask for."""
    return StateSpaceDesign(data, options) if options.robust else CohortDesign(data, options)


def _warnings_before_search(design: Design) -> list[str]:
    """The warnings about a fit's data and options that do not depend on its estimates."""
    data = design.data
    options = design.options
    return [
        *warnings_for(data, robust=options.robust),
        *doubts_about_m(data, options.fixed, options.M_shape),
        *doubts_about_prior(data, options.prior),
        *doubts_about_zero(design.covariates, design.given_rates()),
    ]


def check_fit(data: CatchAtAge, selectivity: CurveChoice, **options: Any) -> list[str]:
    """Go as far as ``safr.fit`` does before it searches: refuse what it would refuse, and return its warnings."""
    design = design_for(data, Specification(**options))
    check_table(design, selectivity)
    return _warnings_before_search(design)


class LikelihoodFit(Result):
    """The part that ``Fit`` and ``CohortFit`` share."""

    #: The negative log-likelihood, −log L, without the multinomial constant or any prior.
    nll: float
    #: Akaike's information criterion, which is twice ``nll`` plus twice the number of estimated parameters.
    aic: float
    #: The reasons not to trust this fit, as a set of names. The possible flags are ``not_converged``, ``at_bound``,
    #: ``not_separable``, ``overdispersed``, ``patterned`` and ``imprecise``. The summary explains each one raised.
    flags: set[str]
    #: Pearson's χ² divided by its degrees of freedom, over the cells whose expected count is above 5. It is near 1 if
    #: the counts vary as much as the model expects, and larger if they vary more.
    dispersion: float
    #: How many parameters were estimated.
    parameters: int
    #: The parameters that were fixed, with their values.
    fixed: dict[str, float]
    #: The names of the estimates that are at the edge of their range, or running off towards it.
    at_bound: set[str]
    # How many processes share the refits of this model.
    _workers = 1

    def __init__(
        self,
        title: str,
        inference: Inference,
        unfixed: Problem,
        fixed: Mapping[str, float],
        notes: Iterable[str],
    ) -> None:
        self._inference = inference
        # A profile needs the problem as it was before anything was fixed.
        self._unfixed = unfixed
        self.fixed = dict(fixed)
        self.nll = float(inference.nll[0])
        self.parameters = int(inference.parameters[0])
        self.aic = 2 * self.nll + 2 * self.parameters
        self.at_bound = {name for name, is_at_bound in inference.at_bound.items() if is_at_bound[0]}
        self.flags = set(inference.raised_flags())
        self.dispersion = float(inference.dispersion[0])
        if fixed:
            notes = [Finding("fixed", f"Fixed, not estimated: {listed(fixed)}.", names=list(fixed)), *notes]
        title = f"{title}: −log L {self.nll:.3f}, AIC {self.aic:.1f}"
        super().__init__(title, inference.estimates(), notes)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (*flag_notes(self._inference), *self._stored_notes)

    def _releasing(self, *names: str) -> Inference:
        """The fit in which these parameters are estimated, even if this one fixes them."""
        for name in names:
            # This refuses a name that the model lacks.
            self._unfixed.range_of(name)
        kept = {name: value for name, value in self.fixed.items() if name not in names}
        return self._inference if kept == self.fixed else self._inference.of(self._unfixed.fixing(kept))

    def profile(self, parameter: str, *, values: ArrayLike | None = None) -> Profile:
        """The profile likelihood of one parameter, as a :class:`Profile`.

        The parameter is held at each of a series of values, and all the other parameters are fitted again. The 95%
        confidence interval holds the values at which −log L is less than 1.92 above its minimum. You can also profile a
        parameter that the fit held fixed, to see what the data say about it.

        Parameters
        ----------
        parameter
            The parameter's name in ``estimates``, such as ``"M"`` or ``"q"``.
        values
            The values at which to give the curve. By default they span the plausible range. They do not change the
            interval.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> interval = fit.profile("M").estimates.loc["M"]
        >>> print(interval["lower"] < 0.3 < interval["upper"])
        True
        """
        return profile(self._releasing(parameter), parameter, values, self._workers)

    def surface(self, *, M: ArrayLike | None = None, q: ArrayLike | None = None) -> pd.DataFrame:
        """The rise in −log L above the best fit, with M down the rows and q across the columns.

        Every other parameter is fitted again at each point. A long valley shows that the data determine the sum of
        natural and fishing mortality better than either part.

        Parameters
        ----------
        M
            The values of natural mortality, per year. By default 31 values span its plausible range.
        q
            The values of catchability, per unit of effort. By default 31 values span its plausible range.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.surface(M=[0.2, 0.3, 0.4]).shape
        (3, 31)
        """
        return surface(self._releasing("M", "q"), M, q)


def _warn_if_flagged(fit: LikelihoodFit) -> None:
    """One warning, at the line of the user's code that asked for the fit."""
    if fit.flags:
        message = f"This fit is flagged: {', '.join(sorted(fit.flags))}. Its summary says what to try."
        warnings.warn(message, FitWarning, stacklevel=3)


class Fit(LikelihoodFit):
    """The result of :func:`fit`. Like every :class:`Result`, it has ``estimates`` and ``notes``.

    ``estimates`` has rows for the natural mortality M, the catchability q, the total mortality Z and the parameters of
    selectivity. q is per unit of your effort, and Z is the mean over the years for well selected fish, those of the
    ages that the gear catches most readily. A robust fit also has a row for the mean F. Each covariate has a row for
    its coefficient γ, with a name such as ``F: closure``. A fixed parameter has no standard error.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> fit = safr.fit(data, selectivity="logistic")
    >>> list(fit.estimates.index), fit.flags
    (['M', 'q', 'Z', 'alpha', 'beta'], set())
    """

    #: The fit's own copy of the table that was fitted.
    data: CatchAtAge
    #: The name of the selectivity curve that was fitted, such as ``plateau:4``.
    selectivity: str

    #: The process and observation errors that a robust fit estimated, as a :class:`Noise`. It is None for other fits.
    noise: Noise | None
    #: Each survey's index as it was fitted, by the survey's name. Each is a table of years × the ages of the catch, or
    #: has one column if the index has no ages.
    survey_observed: dict[str, pd.DataFrame]
    #: The fitted values of each survey's index, in the shape and units of ``survey_observed``.
    survey_expected: dict[str, pd.DataFrame]
    #: The residuals of each survey's index, in units of their estimated standard deviation.
    survey_residuals: dict[str, pd.DataFrame]
    #: The proportion of the prior variance of log M that the data removed. Near 0, the estimate of M only repeats the
    #: prior. It is None if M has no prior.
    variance_removed: float | None
    #: Whether each year's sample was weighted by that year's catch.
    weighted: bool
    #: Whether the fish in the plus group were treated as if they all belonged to one cohort.
    approximates_plus_group: bool
    #: Every warning about the data. These are the table's warnings and any that the fit adds, such as for an outlier.
    warnings: tuple[str, ...]

    def __init__(self, fit: TableFit) -> None:
        design = fit.design
        options = design.options
        inference = fit.inference
        curve = inference.model.selectivity.curve
        self._fit = fit
        self._workers = fit.workers
        self.data = design.data
        self.selectivity = curve.label
        self.weighted = options.weighted
        self.approximates_plus_group = self.data.plus_group and options.approximate_plus_group
        self.variance_removed = variance_removed(inference)

        self.noise = None
        self.survey_observed = {}
        self.survey_expected = {}
        self.survey_residuals = {}
        if isinstance(inference, StateSpaceInference):
            self.noise = Noise(inference)
            for name in self.data.surveys:
                self._add_survey(name, inference)

        outliers = list(doubts_about_outliers(fit))
        self.warnings = (*_warnings_before_search(design), *outliers)
        notes = [*outliers, *doubts_about_m(self.data, options.fixed, options.M_shape)]
        notes += doubts_about_zero(design.covariates, design.given_rates())
        if self.noise is not None:
            notes += self.noise.notes
        unfixed = design.unfixed_problem(curve) if design.fixed else inference.problem
        super().__init__(inference.title.format(self.selectivity), inference, unfixed, design.fixed, notes)

    def _releasing(self, *names: str) -> Inference:
        """M and q are profiled where the covariates are 0, which takes a search that does not centre them."""
        model = self._inference.model
        owners = {model.layout.owner(name) for name in names if name in model.layout}
        levels = {"F": model.catchability, "M": model.natural}
        rates = tuple(rate for rate, term in levels.items() if term in owners and model.has_covariates_on(rate))
        if not rates:
            return super()._releasing(*names)
        design = self._fit.design
        for covariate in design.covariates:
            if covariate.rate in rates and not covariate.spans_zero:
                raise DataError(
                    f"M and q are the values where every covariate is 0, but {covariate.name!r} is never 0. To "
                    "profile them, subtract a typical value from that covariate, such as its mean, and fit again."
                )
        uncentred = design.like(design.data, replace(design.options, uncentred=rates))
        unfixed = uncentred.unfixed_problem(model.selectivity.curve)
        kept = {name: value for name, value in self.fixed.items() if name not in names}
        return self._inference.of(unfixed.fixing(kept))

    def _add_survey(self, name: str, inference: StateSpaceInference) -> None:
        measures = self.data.surveys[name].measures
        columns = pd.Index([measures]) if measures else self.data.counts.columns
        tables = inference.survey_tables(name, columns)
        self.survey_observed[name] = tables.observed
        self.survey_expected[name] = tables.expected
        self.survey_residuals[name] = tables.residuals

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        """The covariates that were fitted, as a table by year under the key ``"F"`` or ``"M"``.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> late = pd.Series(data.counts.index > 10, data.counts.index, name="late")
        >>> safr.fit(data, selectivity="logistic", covariates={"F": late}).covariates["F"].shape
        (20, 1)
        """
        years = self.data.counts.index
        by_rate: dict[str, dict[str, Floats]] = {}
        for covariate in self._fit.design.covariates:
            by_rate.setdefault(covariate.rate, {})[covariate.name] = covariate.values[: len(years)]
        return {rate: pd.DataFrame(columns, years) for rate, columns in by_rate.items()}

    @property
    def selectivity_choice(self) -> pd.DataFrame | None:
        """A table of the curves that ``selectivity="auto"`` chose from, with the best first.

        It is None if you chose the curve yourself. The curves are ranked by QAIC = 2·(−log L)/ĉ + 2·parameters. Here ĉ
        is the dispersion of the curve that fits most closely, or 1 if that dispersion is below 1. A robust fit ranks
        them by AIC. The first use of this attribute is slow, because it fits every curve again.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data)
        >>> fit.selectivity_choice.index[0] == fit.selectivity
        True
        """
        return None if self._fit.choice is None else self._fit.choice.table

    @cached_property
    def _if_m_is_wrong(self) -> list[str]:
        """Saying what a fixed M does to F takes two more fits, so it waits until the notes are read."""
        return list(if_m_is_wrong(self._fit))

    def _notes_for(self, ages: schedules.Ages) -> tuple[str, ...]:
        return (
            *flag_notes(self._inference, imprecise(self._fit, ages)),
            *rival_curves(self._fit, ages),
            *second_maximum(self._inference),
            *schedules.immigration(self._inference, self.data),
            *self._stored_notes,
            *assumptions(self._fit),
            *self._if_m_is_wrong,
        )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return self._notes_for(None)

    def summary(self, *, ages: tuple[float, float] | None = None) -> str:
        """The estimates, what each flag means and what to try, and the data that were fitted.

        Parameters
        ----------
        ages
            The first and last age, such as ``(3, 6)``, over which to average F when a note quotes it for one year. By
            default the notes quote the F of well selected fish.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.summary()
        Cohort likelihood, logistic selectivity: ...
        """
        notes = self.notes if ages is None else self._notes_for(ages)
        notes = (*notes, summary_for(self.data, robust=self.noise is not None))
        model = self._inference.model
        parameters = [name for name in self.estimates.index if name in model.layout]
        of_curve = [name for name in parameters if model.layout.owner(name) is model.selectivity]
        if len(of_curve) > _MOST_CURVE_ROWS:
            return self._text(notes, of_curve, "The parameters of selectivity")
        return self._text(notes)

    def _table(self, cells: Floats) -> pd.DataFrame:
        """Values by cell as years × ages, with NaN in unsampled years and in a plus group that was left out."""
        values = self._inference.model.cells.scatter(cells[0])[: len(self.data.counts)]
        values[:, self._fit.design.ages_used :] = np.nan
        return like_counts(self.data, np.where(np.isnan(self.observed), np.nan, values))

    @property
    def observed(self) -> pd.DataFrame:
        """The counts that were fitted, years × ages.

        Unless the fit is unweighted or robust, each year's sample is scaled so that its size follows that year's
        catch.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.observed.shape
        (20, 8)
        """
        return like_counts(self.data, self._fit.design.options.observed(self.data))

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability that a sampled fish of a cohort was caught in each cell, as years × ages.

        It is the chance of surviving to that cell and being caught in it, divided by the sum of those chances over all
        of the cohort's sampled cells. Each diagonal therefore sums to 1.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> print(fit.probabilities.to_numpy().diagonal().sum().round(6))
        1.0
        """
        table = self._table(self._inference.probabilities)
        # A plus group mixes cohorts, and is in no diagonal.
        if self.data.plus_group and not self.approximates_plus_group:
            table.iloc[:, -1] = np.nan
        return table

    @property
    def expected(self) -> pd.DataFrame:
        """The fitted counts, as years × ages.

        Under the cohort likelihood, they are each cohort's total count multiplied by its ``probabilities``. In a robust
        fit, they are each year's total count multiplied by that year's fitted proportions at age.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> first_cohort = fit.expected.to_numpy().diagonal()
        >>> print(round(first_cohort.sum() / fit.observed.to_numpy().diagonal().sum(), 6))
        1.0
        """
        return self._table(self._inference.expected)

    @property
    def residuals(self) -> pd.DataFrame:
        """The standardised differences between the observed and the fitted counts, as years × ages.

        Under the cohort likelihood they are Pearson residuals, (observed − expected)/√expected. In a robust fit, each
        count is compared with the value that all the other counts predict for it, and the difference is divided by its
        estimated standard deviation.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> print(fit.residuals.abs().max(axis=None) < 4)
        True
        """
        return self._table(self._inference.residuals)

    def mortality(self, *, ages: tuple[float, float] | None = None) -> Result:
        """F, M and Z = F + M in each year, indexed by rate and year, with 95% confidence intervals.

        The standard errors are derived from those of the parameters by a linear approximation, the delta method. A fit
        with ``total_only=True`` has only Z.

        Parameters
        ----------
        ages
            The first and last age, such as ``(3, 6)``, over which the mortality rates are averaged. By default the
            rates are those of well selected fish.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fishing = fit.mortality(ages=(3, 6)).estimates.loc["F"]
        >>> fishing.shape
        (20, 4)
        """
        result = schedules.mortality(self._inference, self.data, ages)
        result.notes += tuple(rival_curves(self._fit, ages))
        return result

    def hazard_ratios(self) -> Result:
        """The factor exp(γ) by which a rise of 1 in each covariate multiplies F or M (Cox 1972).

        The rows have names such as ``F: closure``, and the notes say what each ratio means. Each confidence interval is
        symmetric on the log scale. The extra column ``p_value`` is from the two-sided Wald test that the ratio is 1.
        Trust that test only in a robust fit, because only a robust fit allows for the changes in mortality that happen
        from year to year without any covariate.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> late = pd.Series(data.counts.index > 10, data.counts.index, name="late")
        >>> fit = safr.fit(data, selectivity="logistic", covariates={"F": late})
        >>> ratio = fit.hazard_ratios().estimates.loc["F: late"]
        >>> print(ratio["lower"] < 1 < ratio["upper"])
        True
        """
        return schedules.hazard_ratios(self._inference, robust=self.noise is not None)

    def selectivity_at_age(self) -> Result:
        """The fitted selectivity at each age, which is F at that age divided by the F of fully selected fish.

        The rows are indexed by age. If fleets or periods have separate curves, they are indexed by curve and age.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.selectivity_at_age().estimates["estimate"].head(3).round(1).tolist()
        [0.0, 0.3, 0.7]
        """
        return schedules.selectivity(self._inference, self.data.counts.columns)

    def recruitment(self) -> Stock:
        """The number of fish that enter the table's first age in each year, as a :class:`Stock`.

        These are the values of :meth:`numbers` at the first age.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.recruitment().seen.tail(3).tolist()
        [3, 2, 1]
        """
        return Abundance(self._fit).recruitment()

    def numbers(self) -> Stock:
        """The number of fish alive at the start of each year, as a :class:`Stock` indexed by year and age.

        Under the cohort likelihood, a cohort's initial size is its catch divided by its fitted chance of being caught.
        The cohort then shrinks by the factor exp(−Z) each year. A robust fit estimates the size of each cohort together
        with its other parameters.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.numbers().estimates["estimate"].unstack().shape
        (20, 8)
        """
        return Abundance(self._fit).numbers()

    def biomass(self) -> Stock:
        """The weight of the stock at the start of each year, as a :class:`Stock`.

        It is the sum over the table's ages of numbers × weight, so the table must have ``stock_weights`` or
        ``weight_at_age``.

        Examples
        --------
        >>> import safr
        >>> sample = safr.simulate(years=20, ages=6, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> biology = {"stock_weights": [0.1, 0.3, 0.6, 1.0, 1.4, 1.8]}
        >>> data = safr.CatchAtAge(sample.counts, sample.effort, sample.catch, catch_in_numbers=True, **biology)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.biomass().estimates.shape
        (20, 4)
        """
        return Abundance(self._fit).biomass()

    def spawning_biomass(self) -> Stock:
        """The weight of the mature fish (SSB) at the start of each year, as a :class:`Stock`.

        It is the sum over ages of numbers × weight × maturity, before any of that year's deaths. The table must have
        weights and ``maturity``.

        Examples
        --------
        >>> import safr
        >>> sample = safr.simulate(years=20, ages=6, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> biology = {"stock_weights": [0.1, 0.3, 0.6, 1.0, 1.4, 1.8], "maturity": [0, 0.2, 0.7, 1, 1, 1]}
        >>> data = safr.CatchAtAge(sample.counts, sample.effort, sample.catch, catch_in_numbers=True, **biology)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> mature = fit.spawning_biomass().estimates["estimate"] / fit.biomass().estimates["estimate"]
        >>> print(mature.between(0, 1).all())
        True
        """
        return Abundance(self._fit).biomass(spawning=True)

    def retrospective(self, *, peels: int | None = None, ages: tuple[float, float] | None = None) -> Retrospective:
        """Fit the same model again with the last years left out, to see how much later data revise an estimate.

        The result is a :class:`Retrospective`. It includes Mohn's ρ (Mohn 1999), the mean relative difference between a
        shortened fit's estimate for its last year and the full fit's estimate for the same year.

        Parameters
        ----------
        peels
            The number of shortened fits to make. Each has one sampled year fewer than the one before. By default there
            are five, or fewer in a short table, because each fit must keep three sampled years.
        ages
            The first and last age, such as ``(3, 6)``, over which the mortality rates are averaged. By default the
            rates are those of well selected fish.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> print(abs(fit.retrospective(peels=2).rho["F"]) < 0.3)
        True
        """
        return retrospective(self._fit, peels, ages)

    def sensitivity(self, *, ages: tuple[float, float] | None = None) -> pd.DataFrame:
        """Fit other plausible models to the same data, and return a table of the mortality that each one estimates.

        The first row is this fit. The other rows each change one assumption. They use another selectivity curve, leave
        out the youngest age, leave out the oldest age, let M fall with age, or let the surveys' catchability drift.
        When M falls with age, the table gives M at the mean age of the fish. If you fixed M, two more rows raise and
        lower it by a quarter.

        The columns give M, the mean F and the mean Z with their confidence limits, under names such as ``M``,
        ``M_lower`` and ``M_upper``, and each fit's flags. ``last_F`` is F in the last year. ``rejected`` is empty if
        the model is plausible, and otherwise gives the reason for rejecting it.

        Parameters
        ----------
        ages
            The first and last age, such as ``(3, 6)``, over which ``last_F`` is averaged. By default ``last_F`` is the
            F of well selected fish.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> fit.sensitivity().loc[["as fitted", "without the oldest age"], "M"].round(1).tolist()
        [0.3, 0.3]
        """
        return sensitivity(self._fit, ages)

    def plot(self, *, ages: tuple[float, float] | None = None, figure: "Figure | None" = None) -> "list[Axes]":
        """Draw the figure that opens a report, as :func:`safr.plot.overview` does, and return its axes.

        Parameters
        ----------
        ages
            The first and last age, such as ``(3, 6)``, over which the mortality rates are averaged. By default the
            rates are those of well selected fish.
        figure
            The Matplotlib figure to draw on. By default a new one is made.

        Examples
        --------
        >>> import safr
        >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
        >>> fit = safr.fit(data, selectivity="logistic")
        >>> from matplotlib.figure import Figure
        >>> figure = Figure()
        >>> fit.plot(figure=figure)[0].figure is figure
        True
        """
        # Imported only now, so that a fit loads no plotting library.
        from safr.plot import overview

        return overview(self, ages=ages, figure=figure)


# A report records these three things about a fit. They are functions, so that they do not become public with ``Fit``.


def options_of(fit: Fit) -> Specification:
    """The options that a fit was given."""
    return fit._fit.design.options  # noqa: SLF001


def model_of(fit: Fit) -> str:
    """The name of a fit's model and curve, with which its title begins."""
    return fit._fit.inference.title.format(fit.selectivity)  # noqa: SLF001


def curve_was_chosen(fit: Fit) -> bool:
    """Whether the selectivity was "auto". ``selectivity_choice`` would tell as much, but may fit more curves."""
    return fit._fit.choice is not None  # noqa: SLF001


def _with_m_read(fixed: dict[str, Any]) -> dict[str, Any]:
    """The fixed values, with a table in place of M if that is the name of a file."""
    given = fixed.get("M")
    if not isinstance(given, str | PathLike):
        return fixed
    # The reader is imported only now, because most fits need no file and it takes time to load.
    from safr._reading.files import Files
    from safr._reading.read import read_rates
    from safr._reading.sheet import is_number

    if is_number(str(given)):
        return fixed
    files = Files()
    table = read_rates(given, files)
    for doubt in files.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return fixed | {"M": table}


def fit(
    data: CatchAtAge,
    *,
    selectivity: CurveChoice = "auto",
    fixed: Mapping[str, Any] | None = None,
    prior: Mapping[str, tuple[float, float]] | None = None,
    weighted: bool = True,
    year_effects: bool = False,
    robust: bool = False,
    M_shape: Keyed | None = None,
    total_only: bool = False,
    shared_q: bool = False,
    shared_selectivity: bool = True,
    weight_fleets_together: bool = False,
    selectivity_changes: Sequence[int | str] = (),
    approximate_plus_group: bool = False,
    survey_changes: Mapping[str, Sequence[int | str]] | None = None,
    covariates: Mapping[str, pd.Series | pd.DataFrame] | None = None,
    n_jobs: int = 1,
) -> Fit:
    """Estimate natural mortality, catchability and selectivity by maximum likelihood, and return a :class:`Fit`.

    A fish of age j in year i dies at the rate M + q·effort[i]·s[j], where q is the catchability and s is the
    selectivity. By default safr uses the cohort likelihood. This describes how the sampled fish of each cohort are
    spread over the years, so recruitment need not be estimated.

    A fit that cannot be trusted has ``flags``, and issues one :class:`FitWarning`. A robust fit also issues a
    :class:`DataWarning` for each outlier, and keeps the message in its ``warnings``.

    Parameters
    ----------
    data
        The table of catch at age, with any effort, catch, fleets and surveys. The fit keeps its own copy.
    selectivity
        The form of the selectivity curve. ``"logistic"`` is 1/(1 + exp(alpha − beta·(age + 1))). ``"dome"`` is a bell
        curve that is highest at the age ``peak``. The parameters ``left`` and ``right`` are its widths below and above
        that age. ``"plateau:4"`` estimates a value (s1, s2, …) for each age below 4, and fixes the selectivity at 1
        from age 4 on. ``"free"`` estimates a value for every age group. You can also give the known value at each age,
        or a subclass of :class:`Curve`. The default, ``"auto"``, chooses the best of the logistic, the dome and the
        plateaus. In a robust fit, ``"auto"`` uses ``"free"`` if there are surveys, and does not try the dome if there
        are neither surveys nor effort.
    fixed
        The parameters to hold at given values, by their names in ``estimates``, as in ``{"M": 0.2}``. M may also be a
        Series by age, a DataFrame of years × ages, or the name of a file that holds either.
    prior
        A lognormal prior on M, as ``{"M": (mean, cv)}``, where cv is the coefficient of variation.
        :func:`longevity_prior` and :meth:`TagFit.prior` each return such a pair.
    weighted
        Whether to weight each year's sample by that year's catch. Turn this off only if the sample sizes are already
        proportional to the catch.
    year_effects
        Whether to let catchability vary at random from year to year. The fit then estimates ``sigma``, the standard
        deviation of log catchability. A robust fit always lets catchability vary, and so ignores this option.
    robust
        Whether to fit the state-space model, which estimates the process and observation errors along with mortality.
        Use it for real data. It uses any surveys, and it needs no effort if M is fixed or has a prior. Its likelihood
        averages over the random effects, so its −log L and AIC can be compared only with those of other robust fits.
    M_shape
        The relative natural mortality at each age, such as :func:`lorenzen` returns. The natural mortality at an age is
        then M multiplied by the value for that age.
    total_only
        Whether to estimate a single total mortality Z for all years, instead of M and q. This needs no effort.
    shared_q
        Whether all the fleets have the same catchability, which makes sense only if their efforts are in the same unit.
        By default each fleet has its own catchability.
    shared_selectivity
        Whether all the fleets have the same selectivity, as they do by default. If this is false, each fleet has its
        own parameters for the same kind of curve.
    weight_fleets_together
        Whether to rescale the fleets' samples so that a fleet with twice the catch has twice the sample. By default
        each fleet keeps its own sample size, as in Kienzle (2016). The default suits fleets that are sampled at about
        the same rate.
    selectivity_changes
        The years in which a new selectivity begins. Each period has its own parameters for the same kind of curve.
    approximate_plus_group
        Whether to treat all the fish in a plus group as members of one cohort, as Kienzle (2016) does. This biases M,
        because the group really mixes several cohorts. By default the plus group counts towards each year's catch but
        is left out of every cohort, which avoids the bias.
    survey_changes
        For each survey, the years in which its catchability changes, as in ``{"spring": [2009]}``. By default a
        survey's catchability is constant.
    covariates
        Yearly values x that multiply F or M by exp(γ·x), as in ``{"F": closure, "M": temperature}``. Give a named
        Series, or a DataFrame with a column for each covariate, indexed by year. A covariate on F acts on every fleet.
        M and q, whether estimated or given, are then the values when every covariate is 0. :meth:`Fit.hazard_ratios`
        reports the effects.
    n_jobs
        The greatest number of processes to use for a large robust fit, or −1 to use every core. The processes try the
        selectivity curves, and later make the refits for a profile, a sensitivity table, a retrospective analysis or a
        report. A small table, or a :class:`Curve` of your own, is always fitted in one process. The number of processes
        can change a result in about its eighth digit, unless Python was started with ``OMP_NUM_THREADS=1``.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> m = safr.fit(data, selectivity="logistic").estimates.loc["M"]
    >>> print(m["lower"] < 0.3 < m["upper"])
    True
    """
    if not isinstance(data, CatchAtAge):
        raise DataError("safr.fit takes a CatchAtAge. Make one with safr.CatchAtAge(counts, …) or safr.read(file).")
    if isinstance(prior, tuple) and prior and np.isscalar(prior[0]):
        raise DataError('Say that the prior is for M, as in prior={"M": safr.longevity_prior(16)}.')
    if not isinstance(n_jobs, int | np.integer) or not (n_jobs >= 1 or n_jobs == -1):
        raise DataError(f"n_jobs={n_jobs!r} must be a number of processes, such as 2, or −1 for one on each core.")
    if isinstance(selectivity_changes, int | float | np.number | str):
        selectivity_changes = [selectivity_changes]
    # The fit keeps copies of all that it was given, so that editing those later cannot change it.
    specification = Specification(
        fixed=as_numbers(_with_m_read(by_name(fixed, "fixed", '{"M": 0.2}'))),
        prior=by_name(prior, "prior", '{"M": (0.2, 0.3)}'),
        weighted=weighted,
        year_effects=year_effects,
        robust=robust,
        M_shape=copy.deepcopy(M_shape),
        total_only=total_only,
        shared_q=shared_q,
        shared_selectivity=shared_selectivity,
        weight_fleets_together=weight_fleets_together,
        selectivity_changes=tuple(selectivity_changes),
        approximate_plus_group=approximate_plus_group,
        survey_changes=copy.deepcopy(survey_changes),
        covariates=copy.deepcopy(covariates),
    )
    design = design_for(copy.deepcopy(data), specification)
    result = Fit(fit_table(design, selectivity, int(n_jobs)))
    # A table that was built by hand has issued none of its warnings, so those of wrong values are issued here.
    of_reading = [doubt for doubt in warnings_for(data, robust=robust) if not doubts_values(doubt)]
    for doubt in result.warnings:
        if doubt not in of_reading:
            warnings.warn(doubt, DataWarning, stacklevel=2)
    _warn_if_flagged(result)
    return result


class CohortFit(LikelihoodFit):
    """The result of :func:`safr.fit_cohort`.

    Its ``estimates`` have a row for Z, and also rows for M and q if effort was given. It also has ``nll``, ``aic``,
    ``flags`` and the method ``profile``, which are described under :class:`safr.Fit`.

    Examples
    --------
    >>> import safr
    >>> safr.fit_cohort({0: 80, 1: 20}).probabilities.round(2).tolist()
    [0.8, 0.2]
    """

    def __init__(self, problem: Problem, fixed: Mapping[str, float], ages: pd.Index, notes: Iterable[str]) -> None:
        inference = CohortInference.of(problem.fixing(fixed))
        super().__init__(f"One cohort, ages {ages[0]:g} to {ages[-1]:g}", inference, problem, fixed, notes)
        #: The chance that a fish in the sample is of each age.
        self.probabilities = pd.Series(inference.probabilities[0], index=ages, name="probability")


def fit_cohort(
    counts: checks.Keyed,
    effort: checks.Keyed | None = None,
    plus_group: bool = False,
    *,
    ages: tuple[float, float] | None = None,
    widths: ArrayLike | None = None,
    fixed: Mapping[str, float] | None = None,
) -> CohortFit:
    """Estimate the mortality of one cohort from its counts at age, and return a :class:`CohortFit`.

    Without effort, the total mortality Z is taken to be constant, and only Z is estimated. With effort, the hazard is M
    + q·effort, and M and q are estimated. The likelihood is conditional on a fish being caught at one of the ages used.

    Parameters
    ----------
    counts
        The number of fish in each age group, as a Series or a mapping by age. Label each group by its youngest age. NaN
        marks an age that was not sampled.
    effort
        The fishing effort per year while the cohort was at each age.
    plus_group
        Whether the oldest group holds all older fish too.
    ages
        The first and last age to use. Younger fish are often not fully selected.
    widths
        The width of each age group in years. By default a group reaches to the next age.
    fixed
        Parameters to fix at given values, by their names in ``estimates``, as in ``{"M": 0.2}``.

    Examples
    --------
    >>> import safr
    >>> fit = safr.fit_cohort({2: 80, 3: 40, 4: 20, 5: 20}, plus_group=True)
    >>> print(fit.estimates.loc["Z", "estimate"].round(4))
    0.6931
    """
    series, written_plus = checks.counts_by_age(counts)
    used = checks.ages_between(series.index, ages)
    # A plus group that is outside the ages used is no part of the fit.
    plus_group = (plus_group or written_plus) and bool(used[-1])
    width = checks.group_widths(series.index, widths)[used]
    series = series[used]
    if series.count() < 2 or not series.sum() > 0:
        raise DataError("A cohort needs some fish, and at least two sampled ages. Use a wider range of ages.")
    yearly = None if effort is None else effort_at_age(effort, counts, series)
    problem = cohort_problem(series, yearly, width, plus_group)
    notes = []
    if effort is None:
        text = "Without effort only Z can be estimated. Give effort to split it into M and F."
        notes.append(Finding("no_effort", text))
    if widths is None and np.ptp(width) > _ROUNDING:
        text = f"The groups were taken as {listed(width, 30)} years wide. Give absent ages as zeros."
        notes.append(Finding("uneven_groups", text, widths=width.tolist()))
    fixed = as_numbers(by_name(fixed, "fixed", '{"M": 0.2}'))
    refuse_several_values(fixed)
    result = CohortFit(problem, fixed, series.index, notes)
    _warn_if_flagged(result)
    return result


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Rank fits to the same data by AIC = 2·(−log L) + 2·parameters, in a table with the best fit first.

    Fits whose likelihoods cannot be compared are refused. The fits must have the same data and the same weighting, and
    either all of them or none must be robust. Robust fits must also have the same covariates, and a robust fit that is
    given M cannot be compared with one that estimates M. To test a covariate in a robust fit, use
    :meth:`Fit.hazard_ratios`. The AIC of a robust fit is approximate, so ignore a difference of one or two units.

    Parameters
    ----------
    fits
        The results of :func:`fit`, as a dictionary or a list. The keys of a dictionary label the rows. In a list, each
        fit is labelled by its position and its selectivity.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> fits = {f"M = {m}": safr.fit(data, selectivity="logistic", fixed={"M": m}) for m in (0.3, 0.45)}
    >>> safr.compare(fits).index[0]
    'M = 0.3'
    """
    if not isinstance(fits, Mapping):
        fits = {f"{place}: {fit.selectivity}": fit for place, fit in enumerate(fits, 1)}
    if not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError("Give one or more results of safr.fit to compare.")
    first_name, *other_names = fits
    for name in other_names:
        _refuse_unless_comparable(fits[first_name], fits[name], f"{first_name!r} and {name!r}")
    rows = [(fit.parameters, fit.nll, fit.aic) for fit in fits.values()]
    table = pd.DataFrame(rows, index=list(fits), columns=["parameters", "nll", "aic"])
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["flags"] = [", ".join(sorted(fit.flags)) for fit in fits.values()]
    return table.sort_values("aic", kind="stable")


def _refuse_unless_comparable(one: Fit, other: Fit, names: str) -> None:
    if _is_robust(one) != _is_robust(other):
        raise DataError(
            f"The AICs of fits {names} cannot be compared, because only one is robust. Its likelihood is of the "
            "counts as they were sampled, and averages over random effects."
        )
    if _is_robust(one) and _is_m_given(one) != _is_m_given(other):
        raise DataError(
            f"The AICs of the robust fits {names} cannot be compared, because only one is given M. Giving M changes "
            'which errors the model has, and their priors. To test a value of M, use profile("M") on the fit that '
            "estimates it."
        )
    if _is_robust(one) and not _same_covariates(one, other):
        raise DataError(
            f"The AICs of the robust fits {names} cannot be compared, because the fits have different covariates. A "
            "covariate takes over part of the process error, whose size is estimated by restricted maximum "
            "likelihood. To test a covariate, use hazard_ratios() on a fit that has it. To choose between two "
            "covariates, put both in one fit."
        )
    if not _same_data(one, other):
        raise DataError(
            f"Fits {names} are to different data, so their AIC cannot be compared. Use the same years, ages, effort, "
            "surveys, plus group and weighting."
        )


def _is_robust(fit: Fit) -> bool:
    return fit.noise is not None


def _is_m_given(fit: Fit) -> bool:
    has_prior = fit.variance_removed is not None
    return has_prior or "M" in fit.fixed


def _same_covariates(one: Fit, other: Fit) -> bool:
    """Whether two fits have the same covariates, and estimate the same ones."""
    if list(one.covariates) != list(other.covariates):
        return False
    for rate, table in one.covariates.items():
        if not _same_values(table.sort_index(axis=1), other.covariates[rate].sort_index(axis=1)):
            return False
    labels = [covariate.label for covariate in one._fit.design.covariates]  # noqa: SLF001
    return all((label in one.fixed) == (label in other.fixed) for label in labels)


def _same_data(one: Fit, other: Fit) -> bool:
    if _is_robust(one) and not _same_totals(one, other):
        return False
    return (
        _same_values(one.observed, other.observed)
        and one.data.plus_group == other.data.plus_group
        and one.approximates_plus_group == other.approximates_plus_group
        and _same_surveys(one.data, other.data)
        and _same_effort(one.data, other.data)
    )


def _same_totals(one: Fit, other: Fit) -> bool:
    """A robust fit keeps its counts as sampled, so they do not show what catch it used."""
    if one.weighted != other.weighted or list(one.data.fleets) != list(other.data.fleets):
        return False
    if not one.weighted:
        return True
    # A catch of None becomes NaN, and so equals only another None.
    own_catch = np.asarray(one.data.catch, dtype=float)
    other_catch = np.asarray(other.data.catch, dtype=float)
    return np.array_equal(own_catch, other_catch, equal_nan=True)


def _same_surveys(one: CatchAtAge, other: CatchAtAge) -> bool:
    if list(one.surveys) != list(other.surveys):
        return False
    return all(_same_values(survey.index, other.surveys[name].index) for name, survey in one.surveys.items())


def _same_effort(one: CatchAtAge, other: CatchAtAge) -> bool:
    """A fit without effort can be compared with a fit that has any."""
    if one.effort is None or other.effort is None:
        return True
    return _same_values(one.effort, other.effort)


def _same_values(one: pd.DataFrame | pd.Series, other: pd.DataFrame | pd.Series) -> bool:
    same_labels = all(map(pd.Index.equals, one.axes, other.axes))
    return same_labels and bool(np.allclose(one, other, rtol=_ROUNDING, atol=0, equal_nan=True))
