"""Each cohort's survival relative to the baseline, and its recruitment."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from safr._data.checks import listed
from safr._errors import DataError
from safr._estimation.result import Result, estimates_table, wald
from safr._findings import Finding
from safr._types import Floats
from safr.weibull._sample import MOST_RATE, Sample, Significance, likelihood_ratio, student
from safr.weibull._survival import require_fishing

# The step in Z and in alpha of a numerical derivative.
_STEP = 1e-6
# A cohort's rate is undetermined if it lies within one standard error of this, half the limit of the search.
_RUNAWAY_RATE = 0.5 * MOST_RATE
# A note names at most this many cohorts.
_MOST_LISTED = 30
# A test of a trend fits a line, and needs one more cohort to measure the scatter.
_COHORTS_FOR_TREND = 3


class _Rate(NamedTuple):
    """One cohort's rate x, which is not allowed below zero, and its standard error."""

    estimate: float
    error: float


class _CohortIndex(NamedTuple):
    """One cohort's index of recruitment, with what the tests of a trend need."""

    value: float
    #: The variance of the index's log that comes from the cohort's own fish.
    variance: float
    #: The derivatives of the index's log with respect to the baseline's Z and alpha.
    derivatives: Floats
    #: A column for each survey of the cohort, and rows for the year of birth, the regressor and the catch.
    cells: Floats


class RecruitmentIndex(Result):
    """An index of each cohort's size, with two tests of a trend."""

    def __init__(self, index: pd.Series, covariance: Floats, cells: Floats) -> None:
        values = index.to_numpy(dtype=float)
        self.trend = _trend_over_cells(*cells)
        self.trend_by_cohort = _trend_over_cohorts(index.index.to_numpy(dtype=float), np.log(values), covariance)
        notes = [
            Finding("trend_over_cohorts", f"Trend over cohorts: {self.trend_by_cohort}.", test=self.trend_by_cohort),
            Finding("trend_over_cells", f"The paper's test, over cells: {self.trend}.", test=self.trend),
        ]
        rows = wald(values, values * np.sqrt(covariance.diagonal()), log_scale=True)
        super().__init__("Recruitment index", estimates_table(index.index, rows), notes)


class Cohorts(Result):
    """The result of :meth:`WeibullFit.cohorts`.

    Its ``estimates`` have each cohort's k*, which is that cohort's total mortality divided by the baseline mortality.

    Attributes
    ----------
    stability
        The likelihood-ratio test that all cohorts have the same survival curve (eq. 1.6.1), with its ``statistic``, its
        degrees of freedom ``df`` and its ``p_value``.

    Examples
    --------
    >>> import safr
    >>> survey = safr.weibull.simulate(years=6, seed=1).survey
    >>> cohorts = safr.weibull.fit(survey["age"], interval=(2, 7), years=survey["year"]).cohorts()
    >>> cohorts.stability.df == len(cohorts.estimates) - 1
    True
    """

    def __init__(self, sample: Sample, baseline_rate: float, alpha: float, covariance: Floats) -> None:
        if sample.births is None:
            raise DataError("Following cohorts needs the year in which each fish was caught. Fit with years=….")
        self._alpha = alpha
        self._z = baseline_rate / sample.span(alpha)
        self._covariance = covariance
        self._first_age = sample.first
        self._samples = {int(birth): sample.only(cohort) for cohort, birth in enumerate(sample.births)}

        informative = {birth: own for birth, own in self._samples.items() if _spans_several_ages(own)}
        rates = {}
        separate_nlls = []
        for birth, own in informative.items():
            x, nll = own.best_rate(alpha)
            separate_nlls.append(nll)
            x = max(x, 0)
            error = own.rate_error(x, alpha)
            if x + error < _RUNAWAY_RATE:
                rates[birth] = _Rate(x, error)
        if len(rates) < 2:
            raise DataError("Fewer than two cohorts were seen at enough ages to compare. Add years of surveys.")

        shared_rate, _ = sample.best_rate(alpha)
        shared_nll = sum(own.nll_at(alpha)(shared_rate) for own in informative.values())
        self.stability = likelihood_ratio(shared_nll, sum(separate_nlls), len(informative) - 1)

        k_star, errors = np.array(list(rates.values())).T / baseline_rate
        table = estimates_table(pd.Index(list(rates), name="cohort"), wald(k_star, errors))
        super().__init__("Cohort effects k*", table, self._notes_on(rates))

    def _notes_on(self, rates: dict[int, _Rate]) -> list[Finding]:
        notes = [
            Finding("stability", f"Stable survival: {self.stability}.", test=self.stability),
            Finding("baseline_taken_as_known", "The standard errors treat the baseline survival as known."),
        ]
        left_out = [birth for birth in self._samples if birth not in rates]
        if left_out:
            text = (
                "These cohorts were left out, because their fish fall in too few ages to show a rate: "
                f"{listed(left_out, _MOST_LISTED)}."
            )
            notes.append(Finding("cohorts_left_out", text, cohorts=left_out))
        flat = [birth for birth, rate in rates.items() if rate.estimate == 0]
        if flat:
            text = f"For these cohorts no decline was seen, so k* is at zero: {listed(flat, _MOST_LISTED)}."
            notes.append(Finding("no_decline", text, cohorts=flat))
        return notes

    def fishing_effects(self, M: float) -> Result:
        """Each cohort's k, which is that cohort's fishing mortality divided by the baseline fishing mortality.

        This is eq. 1.5.5: k = (k*·Z − M)/(Z − M).

        Parameters
        ----------
        M
            The coefficient of natural mortality, from :func:`natural_coefficient`. It is taken as known.

        Examples
        --------
        >>> import safr
        >>> survey = safr.weibull.simulate(years=6, seed=1).survey
        >>> cohorts = safr.weibull.fit(survey["age"], (2, 7), years=survey["year"]).cohorts()
        >>> cohorts.fishing_effects(M=0.15).estimates.index.name
        'cohort'
        """
        require_fishing(self._z, M)
        k = (self.estimates["estimate"] * self._z - M) / (self._z - M)
        rows = wald(k.clip(lower=0), self.estimates["se"] * self._z / (self._z - M))
        notes = []
        unfished = k.index[k <= 0].tolist()
        if unfished:
            text = f"For these cohorts Z is not above M, so k is at zero: {listed(unfished, _MOST_LISTED)}."
            notes.append(Finding("no_fishing", text, cohorts=unfished))
        return Result("Cohort effects k on fishing mortality", estimates_table(k.index, rows), notes)

    def recruitment(self, first_capture: float, *, stable: bool = False) -> RecruitmentIndex:
        """An index of each cohort's recruitment.

        The cohort's survey catches are regressed, through the origin, on the values that its survival curve predicts.
        The slope is the index (eq. 1.7.2). The weights given to :func:`fit` must already correct for any differences in
        swept area between years.

        The result has two tests of a trend in recruitment. ``trend`` is the test of Ferrandis and Hernández, which
        treats each age in each year as an observation. ``trend_by_cohort`` treats each cohort as an observation, and so
        allows for random variation in recruitment.

        Parameters
        ----------
        first_capture
            The age in years at which fishing starts, from 0 to the start of the interval. The index is of the
            fish that reach this age.
        stable
            Whether to use the baseline survival curve for every cohort, instead of each cohort's own curve. This makes
            the index much less variable for cohorts that were seen only when old.

        Examples
        --------
        >>> import safr
        >>> survey = safr.weibull.simulate(years=6, seed=1).survey
        >>> cohorts = safr.weibull.fit(survey["age"], (2, 7), years=survey["year"]).cohorts()
        >>> index = cohorts.recruitment(1.5, stable=True)
        >>> index.trend_by_cohort.df == len(index.estimates) - 2
        True
        """
        if len(self.estimates) < _COHORTS_FOR_TREND or not 0 <= first_capture <= self._first_age:
            raise DataError("The index needs three cohorts, and a first capture from age 0 to the interval's start.")
        indices = []
        for birth, k_star, k_error in self.estimates[["estimate", "se"]].itertuples():
            if stable:
                indices.append(self._index_of(birth, first_capture, k_star=1, k_error=0))
            else:
                indices.append(self._index_of(birth, first_capture, k_star, k_error))
        # An error in the baseline moves every cohort that was seen only when old the same way, like a trend.
        jacobian = np.array([index.derivatives for index in indices])
        covariance = np.diag([index.variance for index in indices]) + jacobian @ self._covariance @ jacobian.T
        values = pd.Series([index.value for index in indices], index=self.estimates.index)
        return RecruitmentIndex(values, covariance, np.hstack([index.cells for index in indices]))

    def _index_of(self, birth: int, first_capture: float, k_star: float, k_error: float) -> _CohortIndex:
        own = self._samples[birth]
        window = np.searchsorted(own.windows[:, 0], own.ages, side="right") - 1
        catches = np.bincount(window, own.weights, len(own.windows))

        # The regressor has three rows: at the estimates, with Z moved a little, and with alpha moved a little.
        z = self._z * k_star + np.array([[0], [_STEP], [0]])
        alpha = self._alpha + np.array([[0], [0], [_STEP]])
        start = own.windows[:, 0] ** alpha - first_capture**alpha
        end = own.windows[:, 1] ** alpha - first_capture**alpha
        regressors = np.exp(-z * start) * (end - start) * special.exprel(-z * (end - start))
        indices = regressors @ catches / (regressors**2).sum(axis=1)
        index = indices[0]
        regressor = regressors[0]
        by_z, by_alpha = np.log(indices[1:] / index) / _STEP

        # The catches are taken to be Poisson.
        from_counts = (regressor**3).sum() / (regressor**2).sum() ** 2 / index
        from_k_star = (by_z * self._z * k_error) ** 2
        cells = np.array([np.full(len(catches), birth), regressor, catches])
        return _CohortIndex(index, from_counts + from_k_star, np.array([by_z * k_star, by_alpha]), cells)


def _spans_several_ages(cohort: Sample) -> bool:
    """A cohort that was seen in a single age group has the same likelihood at every rate."""
    return bool(np.ptp(cohort.windows) > 1.5 * (cohort.width or 0))


def _trend_over_cells(births: Floats, x: Floats, y: Floats) -> Significance:
    """The paper's test, in which the catches y are regressed on x and on x times the year of birth."""
    design = np.column_stack([x, x * (births - births.mean())])
    coefficients = np.linalg.lstsq(design, y)[0]
    df = len(y) - 2
    variance = ((y - design @ coefficients) ** 2).sum() / df
    trend_error = np.sqrt(variance * np.linalg.inv(design.T @ design)[1, 1] + 1e-300)
    return student(coefficients[1] / trend_error, df)


def _trend_over_cohorts(births: Floats, log_index: Floats, covariance: Floats) -> Significance:
    """A test by generalised least squares, with just enough variance in recruitment to explain the scatter."""
    design = np.column_stack([np.ones(len(births)), births - births.mean()])
    df = len(births) - 2

    def regress(variance: float) -> tuple[float, float]:
        """The trend's t statistic and the residual χ², at this variance in log recruitment."""
        precision = np.linalg.inv(covariance + variance * np.eye(len(births)))
        line_covariance = np.linalg.inv(design.T @ precision @ design)
        line = line_covariance @ design.T @ precision @ log_index
        residuals = log_index - design @ line
        return line[1] / np.sqrt(line_covariance[1, 1]), float(residuals @ precision @ residuals)

    def excess_scatter(variance: float) -> float:
        return regress(variance)[1] - df

    variance = 0.0
    if excess_scatter(0) > 0:
        more_than_enough = np.ptp(log_index) ** 2 * len(births)
        variance = optimize.brentq(excess_scatter, 0, more_than_enough)
    statistic, _ = regress(variance)
    return student(statistic, df)
