"""Each cohort's survival relative to the baseline, and its recruitment."""

import numpy as np
import pandas as pd
from scipy import special

from safr._data.checks import listed
from safr._errors import DataError
from safr._estimation.result import Result, estimates_table, wald
from safr._types import Floats
from safr.weibull._sample import MOST_RATE, Sample
from safr.weibull._significance import Significance, likelihood_ratio, student
from safr.weibull._survival import require_fishing


def _last_slope(design: Floats, response: Floats) -> Significance:
    """The t test of the last coefficient of an ordinary regression."""
    coefficients = np.linalg.lstsq(design, response)[0]
    df = len(response) - design.shape[1]
    variance = ((response - design @ coefficients) ** 2).sum() / df
    return student(coefficients[-1] / np.sqrt(variance * np.linalg.inv(design.T @ design)[-1, -1] + 1e-300), df)


class RecruitmentIndex(Result):
    """An index of each cohort's size, with two tests of a linear trend.

    ``trend`` is the paper's, over every cell of every cohort. It takes a cohort's cells as independent, so
    it finds trends too readily when recruitment is noisy. ``trend_by_cohort`` has one point a cohort.
    """

    def __init__(self, estimates: pd.DataFrame, births: Floats, x: Floats, y: Floats) -> None:
        years = estimates.index.to_numpy(dtype=float)
        self.trend = _last_slope(np.column_stack([x, x * (births - years.mean())]), y)
        by_cohort = np.column_stack([np.ones_like(years), years - years.mean()])
        self.trend_by_cohort = _last_slope(by_cohort, estimates["estimate"].to_numpy())
        notes = [
            f"Trend over cells, as in the paper: {self.trend}.",
            f"Trend over cohorts: {self.trend_by_cohort}.",
        ]
        super().__init__("Recruitment index", estimates, notes)


class Cohorts(Result):
    """Each cohort's k*, the ratio of its mortality to the baseline's, from :meth:`WeibullFit.cohorts`.

    Attributes
    ----------
    stability
        The likelihood-ratio test that all cohorts share one survival (eq. 1.6.1).

    Examples
    --------
    >>> import safr
    >>> survey = safr.weibull.simulate(years=6, seed=1).survey
    >>> cohorts = safr.weibull.fit(survey["age"], interval=(2, 7), years=survey["year"]).cohorts()
    >>> cohorts.stability.df == len(cohorts.estimates) - 1
    True
    """

    def __init__(self, sample: Sample, baseline_rate: float, alpha: float) -> None:
        if sample.births is None:
            raise DataError("Following cohorts needs the year in which each fish was caught. Fit with years=….")
        self._alpha, self._z = alpha, baseline_rate / sample.span(alpha)
        self._samples = {int(birth): sample.only(cohort) for cohort, birth in enumerate(sample.births)}
        # A cohort seen in a single age group has the same likelihood at every rate.
        informed = {b: s for b, s in self._samples.items() if np.ptp(s.windows) > (sample.width or 0) * 1.5}
        best = {birth: own.best_rate(alpha) for birth, own in informed.items()}
        rates = {birth: (max(x, 0), informed[birth].rate_error(max(x, 0), alpha)) for birth, (x, _) in best.items()}
        rates = {birth: rate for birth, rate in rates.items() if sum(rate) < 0.5 * MOST_RATE}
        if len(rates) < 2:
            raise DataError("Fewer than two cohorts were seen at enough ages to compare. Add years of surveys.")
        null = sample.best_rate(alpha)[0]
        null_nll = sum(own.nll_at(alpha)(null) for own in informed.values())
        self.stability = likelihood_ratio(null_nll, sum(nll for _, nll in best.values()), len(best) - 1)

        notes = [f"Stable survival: {self.stability}.", "The errors take the baseline as known."]
        if left_out := [birth for birth in self._samples if birth not in rates]:
            notes.append(f"Left out, as their fish fall in too few ages to show a rate: {listed(left_out, 30)}.")
        if flat := [birth for birth, (x, _) in rates.items() if x == 0]:
            notes.append(f"No decline was seen, so k* is at zero, for {listed(flat, 30)}.")
        rows = wald(*np.array(list(rates.values())).T / baseline_rate)
        super().__init__("Cohort effects k*", estimates_table(pd.Index(list(rates), name="cohort"), rows), notes)

    def fishing_effects(self, M: float) -> Result:
        """Each cohort's k, the ratio of its fishing mortality to the baseline's (eq. 1.5.5)."""
        require_fishing(self._z, M)
        k = (self.estimates["estimate"] * self._z - M) / (self._z - M)
        rows = wald(k.clip(lower=0), self.estimates["se"] * self._z / (self._z - M))
        notes = [f"Z is not above M, so k is at zero, for {listed(k.index[k <= 0], 30)}."] if (k <= 0).any() else []
        return Result("Cohort effects k on fishing mortality", estimates_table(k.index, rows), notes)

    def recruitment(self, first_capture: float, *, stable: bool = False) -> RecruitmentIndex:
        """An index of recruitment: each cohort's survey catches regressed on eq. 1.7.2, through the origin.

        The weights must already put every year on the same swept area. ``stable`` gives every cohort the
        baseline survival, which is much steadier for cohorts seen only when old. The result has ``trend``,
        the paper's test over all cells, and ``trend_by_cohort``, which allows for noisy recruitment.
        """
        if len(self.estimates) < 3 or not 0 <= first_capture <= next(iter(self._samples.values())).first:
            raise DataError("The index needs three cohorts, and a first capture from age 0 to the interval's start.")
        rows, cells = [], []
        for birth, k_star, k_error in self.estimates[["estimate", "se"]].itertuples():
            own = self._samples[birth]
            window = np.searchsorted(own.windows[:, 0], own.ages, side="right") - 1
            y = np.bincount(window, own.weights, len(own.windows))
            start, end = own.windows.T**self._alpha - first_capture**self._alpha
            z = self._z * ((1 if stable else k_star) + np.array([[0], [1e-6]]))
            x = np.exp(-z * start) * (end - start) * special.exprel(-z * (end - start))
            index, nearby = x @ y / (x**2).sum(axis=1)
            from_counts = index * (x[0] ** 3).sum() / (x[0] ** 2).sum() ** 2
            from_survival = 0 if stable else ((nearby - index) / 1e-6 * k_error) ** 2
            rows.append(wald(index, np.sqrt(from_counts + from_survival), log_scale=True))
            cells.append([np.full(len(y), birth), x[0], y])
        return RecruitmentIndex(estimates_table(self.estimates.index, rows), *np.hstack(cells))
