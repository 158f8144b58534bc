"""The baseline survival, from a survey's ages."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from safr._errors import DataError
from safr._estimation.result import Result, estimates_table, wald
from safr._findings import Finding
from safr._types import Floats
from safr.weibull._cohorts import Cohorts
from safr.weibull._sample import (
    AGE_ROUNDING,
    LEAST_ALPHA,
    MOST_ALPHA,
    Sample,
    Significance,
    best_alpha,
    frequencies,
    least_squares,
    likelihood_covariance,
    likelihood_ratio,
    one_per_fish,
    require_sensible,
)

_METHODS = {"likelihood": "maximum likelihood", "least-squares": "least squares"}
# The step in alpha of a numerical derivative.
_STEP = 1e-6
# It takes three age groups to estimate both Z and alpha, and two to estimate Z alone.
_GROUPS_FOR_BOTH = 3
_GROUPS_FOR_Z = 2
# A scan of intervals ends with the last group that holds this many fish, as Pearson's χ² needs.
_FEWEST_FISH = 5
# A scan's last start is this many groups past the commonest age, by when fish should be fully caught.
_GROUPS_PAST_PEAK = 3


class WeibullFit(Result):
    """The result of :func:`fit`. Its ``estimates`` have rows for Z and alpha.

    Attributes
    ----------
    nll
        The negative log-likelihood, −log L, at the estimates.
    aic
        Akaike's information criterion.
    covariance
        The covariance matrix of the estimates of Z and alpha.

    Examples
    --------
    >>> import safr
    >>> ages = safr.weibull.simulate(alpha=1.4, seed=1).survey["age"]
    >>> safr.weibull.fit(ages, interval=(2, 7)).test_alpha().p_value < 0.05
    True
    """

    def __init__(self, sample: Sample, method: str, alpha: float | None, notes: list[Finding]) -> None:
        alpha_is_free = alpha is None
        self.sample = sample
        self._rate, self._alpha, rate_covariance = _estimate(sample, method, alpha)
        z = self._rate / sample.span(self._alpha)

        # The delta method carries the covariance of the rate and alpha over to Z and alpha.
        log_span_derivative = np.log(sample.span(self._alpha + _STEP) / sample.span(self._alpha)) / _STEP
        jacobian = np.array([[z / self._rate, -z * log_span_derivative], [0, 1]])
        self.covariance = jacobian @ rate_covariance @ jacobian.T
        z_error = np.sqrt(self.covariance[0, 0])
        alpha_error = np.sqrt(self.covariance[1, 1]) if alpha_is_free else np.nan

        self.nll = sample.nll_at(self._alpha)(self._rate)
        parameters = 2 if alpha_is_free else 1
        self.aic = 2 * self.nll + 2 * parameters
        if z_error > z:
            text = (
                "Z is very poorly known, because a change in alpha can make up for a change in Z. Widen the interval "
                "or fix alpha."
            )
            notes = [*notes, Finding("imprecise_z", text, Z=z, se=z_error)]
        title = f"Weibull on ages {sample.first:g} to {sample.last:g}, by {_METHODS[method]}: −log L {self.nll:.3f}"
        rows = wald([z, self._alpha], [z_error, alpha_error], log_scale=[True, False])
        super().__init__(title, estimates_table(["Z", "alpha"], rows), notes)

    def survival(self, ages: ArrayLike) -> Floats:
        """The fitted chance of outliving these ages, given death within the interval (eq. 1.4.5).

        Parameters
        ----------
        ages
            Ages in years. The chance is 1 before the interval, and 0 after it.

        Examples
        --------
        >>> import safr
        >>> fit = safr.weibull.fit([2, 3, 4], (2, 5), weights=[40, 20, 10], width=1, fixed={"alpha": 1})
        >>> fit.survival([2, 3, 5]).round(3).tolist()
        [1.0, 0.429, 0.0]
        """
        inside = np.clip(np.asarray(ages, dtype=float), self.sample.first, self.sample.last)
        return self.sample.survival(inside, self._rate, self._alpha)

    def test_alpha(self) -> Significance:
        """The likelihood-ratio test that alpha is 1, which would mean that the hazard is constant.

        The result has the ``statistic``, its degrees of freedom ``df`` and the ``p_value``.

        Examples
        --------
        >>> import safr
        >>> fit = safr.weibull.fit([2, 3, 4, 5], (2, 6), weights=[80, 40, 20, 10], width=1)
        >>> round(fit.test_alpha().p_value, 2)
        1.0
        """
        _require_spread(self.sample, _GROUPS_FOR_BOTH)
        _, free_nll = self.sample.best_rate(best_alpha(self.sample))
        _, constant_nll = self.sample.best_rate(1.0)
        return likelihood_ratio(constant_nll, free_nll, 1)

    def cohorts(self) -> Cohorts:
        """Each cohort's mortality as a multiple k* of this fit's, over the ages at which the cohort could be seen.

        A cohort's survival is taken to be exp(−k*·Z·t^alpha), and its k* is estimated by maximum likelihood. The fit
        must have been given ``years``.

        Examples
        --------
        >>> import safr
        >>> survey = safr.weibull.simulate(years=6, seed=1).survey
        >>> safr.weibull.fit(survey["age"], (2, 7), years=survey["year"]).cohorts().title
        'Cohort effects k*'
        """
        return Cohorts(self.sample, self._rate, self._alpha, self.covariance)


def _estimate(sample: Sample, method: str, fixed_alpha: float | None) -> tuple[float, float, Floats]:
    """The rate x, alpha, and their covariance. Least squares starts from the most likely values."""
    alpha_is_free = fixed_alpha is None
    alpha = best_alpha(sample) if fixed_alpha is None else fixed_alpha
    rate, _ = sample.best_rate(alpha)
    if method == "least-squares":
        rate, alpha, covariance = least_squares(sample, rate, alpha, alpha_is_free)
        require_sensible(rate, alpha, alpha_is_free)
    else:
        require_sensible(rate, alpha, alpha_is_free)
        covariance = likelihood_covariance(sample, rate, alpha, alpha_is_free)
    if not np.isfinite(covariance).all():
        raise DataError("The likelihood is flat, so these ages do not determine the survival. Add fish or ages.")
    return rate, alpha, covariance


def _require_spread(sample: Sample, groups: int) -> None:
    """Refuse a sample that has no likelihood, or whose interval holds fewer age groups than are needed."""
    if np.ptp(sample.ages) == 0:
        raise DataError(f"All the fish in the interval are in one age group, {sample.ages[0]:g}. Widen the interval.")
    if sample.width is not None and sample.last - sample.first < (groups - 0.5) * sample.width:
        raise DataError('Two age groups cannot give both Z and alpha. Widen the interval, or use fixed={"alpha": 1}.')
    if sample.width is None and sample.ages.min() == 0:
        raise DataError(
            "An exact age of zero has no likelihood. If each age is the lower edge of an age group, give width=1."
        )


def _fixed_alpha(fixed: Mapping[str, float]) -> float | None:
    alpha = fixed.get("alpha")
    out_of_range = alpha is not None and not LEAST_ALPHA <= alpha <= MOST_ALPHA
    if set(fixed) - {"alpha"} or out_of_range:
        raise DataError(f"Only alpha can be fixed, from {LEAST_ALPHA} to {MOST_ALPHA}.")
    return alpha


def _notes_on_sample(sample: Sample, all_fish: float, fixed_alpha: float | None) -> list[Finding]:
    inside = sample.weights.sum()
    outside = all_fish - inside
    text = f"{inside:,.0f} fish lie in the interval, and {outside:,.0f} outside it."
    notes = [Finding("fish_in_interval", text, inside=inside, outside=outside)]
    if sample.width is None and (sample.ages % 1 == 0).all():
        text = "Every age is a whole number. If these are age groups, give width=1, or the fit is biased."
        notes.append(Finding("whole_ages", text))
    if fixed_alpha != 1:
        text = (
            "The sampled ages are read as ages at death. A survey that catches all ages equally samples the living "
            "instead, which biases the estimates unless alpha is 1."
        )
        notes.append(Finding("ages_at_death", text))
    return notes


def fit(
    ages: ArrayLike,
    interval: tuple[float, float],
    *,
    weights: ArrayLike | None = None,
    width: float | None = None,
    years: ArrayLike | None = None,
    method: str = "likelihood",
    fixed: Mapping[str, float] | None = None,
) -> WeibullFit:
    """Estimate the survival curve exp(−Z·t^alpha) from a sample of ages, and return a :class:`WeibullFit`.

    The shape alpha is 1 if the hazard is a constant Z, and above 1 if the hazard rises with age. The fit treats the
    ages as ages at death, and its probabilities are conditional on a fish dying within ``interval``. A survey samples
    living fish, whose ages have the same distribution as the ages at death only when alpha is 1.

    Parameters
    ----------
    ages
        The age in years of each fish. If you give ``weights``, one age may stand for several fish.
    interval
        The ages ``(younger, older)`` over which the sample represents the stock. Fish outside it are not used.
    weights
        How many fish each age stands for. By default each is one fish.
    width
        The width in years of the age groups, if the ages are their lower edges. By default the ages are exact.
    years
        The year in which each fish was caught. The fit then compares ages only within a cohort, over the ages at which
        that cohort could be seen, so that uneven recruitment does not disturb it.
    method
        ``"likelihood"`` maximises the likelihood. ``"least-squares"`` fits the curve to the empirical survival by least
        squares.
    fixed
        ``{"alpha": value}`` fixes the shape, which is otherwise estimated.

    Examples
    --------
    >>> import safr
    >>> fit = safr.weibull.fit([2, 3, 4], (2, 5), weights=[40, 20, 10], width=1, fixed={"alpha": 1})
    >>> print(fit.estimates.loc["Z", "estimate"].round(4))
    0.6931
    """
    if method not in _METHODS or (years is not None and method != "likelihood"):
        raise DataError(f'The method is "likelihood" or, without years, "least-squares"; not {method!r}.')
    alpha = _fixed_alpha(fixed or {})
    sample = Sample.of(ages, interval, weights, width, years)
    _require_spread(sample, _GROUPS_FOR_BOTH if alpha is None else _GROUPS_FOR_Z)
    all_fish = frequencies(weights, np.size(ages)).sum()
    return WeibullFit(sample, method, alpha, _notes_on_sample(sample, all_fish, alpha))


def empirical_survival(
    ages: ArrayLike,
    interval: tuple[float, float],
    *,
    weights: ArrayLike | None = None,
    width: float | None = None,
) -> pd.Series:
    """The proportion of the fish within the interval that reach each observed age (eq. 1.4.2).

    Parameters
    ----------
    ages
        The age in years of each fish. If you give ``weights``, one age may stand for several fish.
    interval
        The ages ``(younger, older)`` over which the sample represents the stock. Fish outside it are not used.
    weights
        How many fish each age stands for. By default each is one fish.
    width
        The width in years of the age groups, if the ages are their lower edges. By default the ages are exact.

    Examples
    --------
    >>> import safr
    >>> safr.weibull.empirical_survival([0.5, 1.5, 2.5, 2.5, 4], (1, 6)).tolist()
    [1.0, 0.75, 0.25]
    """
    distinct, _, survival = Sample.of(ages, interval, weights, width).empirical()
    return pd.Series(survival, index=pd.Index(distinct, name="age"), name="survival")


def scan_intervals(ages: ArrayLike, *, weights: ArrayLike | None = None, width: float | None = None) -> pd.DataFrame:
    """Fit the survival curve from each of several starting ages, to help you choose the interval for :func:`fit`.

    The starting ages run from the youngest age to at most three age groups past the commonest age. Every interval ends
    with the last group that holds at least 5 fish, and exact ages are grouped by year for this purpose. Choose the
    first start after which Z and alpha stop changing and ``p_fit`` is not small. ``p_fit`` is the p-value of Pearson's
    χ² test of the fit to the groups.

    Parameters
    ----------
    ages
        The age in years of each fish. If you give ``weights``, one age may stand for several fish.
    weights
        How many fish each age stands for. By default each is one fish.
    width
        The width in years of the age groups, if the ages are their lower edges. By default the ages are exact.

    Examples
    --------
    >>> import safr
    >>> safr.weibull.scan_intervals(safr.weibull.simulate(seed=1).survey["age"]).index.names
    FrozenList(['first', 'last'])
    """
    values = one_per_fish(ages, "ages")
    step = width or 1.0
    origin = values.min() if width and len(values) else 0.0
    group = np.floor((values - origin) / step + AGE_ROUNDING)
    fish = pd.Series(frequencies(weights, len(values))).groupby(group).sum()
    well_filled = fish.index[fish >= _FEWEST_FISH]
    if len(well_filled) < _GROUPS_FOR_BOTH:
        raise DataError("Fewer than three age groups hold 5 fish, which is too few to choose an interval from.")
    end = int(well_filled[-1]) + 1
    commonest = int(fish.index[int(fish.argmax())])
    last_start = min(commonest + _GROUPS_PAST_PEAK, end - _GROUPS_FOR_BOTH)

    rows = {}
    for start in range(int(fish.index[0]), last_start + 1):
        edges = origin + step * np.arange(start, end + 1)
        interval = (edges[0], edges[-1])
        observed = np.asarray(fish.reindex(range(start, end), fill_value=0), dtype=float)
        row: dict[str, float | str] = {"fish": float(observed.sum()), "problem": ""}
        try:
            result = fit(values, interval, weights=weights, width=width)
        except DataError as error:
            row["problem"] = str(error)
        else:
            row["Z"], row["alpha"] = result.estimates["estimate"]
            row["p_fit"] = _goodness_of_fit(result, edges, observed)
        rows[interval] = row
    table = pd.DataFrame(list(rows.values()), columns=["fish", "Z", "alpha", "p_fit", "problem"])
    return table.set_axis(pd.MultiIndex.from_tuples(list(rows), names=["first", "last"]))


def _goodness_of_fit(result: WeibullFit, edges: Floats, observed: Floats) -> float:
    """The p-value of Pearson's χ² over the groups between these edges."""
    expected = -observed.sum() * np.diff(result.survival(edges))
    chi_square = ((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum()
    # The total, Z and alpha each take one degree of freedom.
    return float(special.chdtrc(len(observed) - 3, chi_square))
