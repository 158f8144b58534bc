"""Inference from the ages inside the baseline interval: their likelihood, and the estimates and tests that use it.

Let the interval run from t1 to t2. On the scaled age u = (t^α − t1^α)/(t2^α − t1^α), a Weibull lifetime is
exponential on [0, 1] with the rate x = Z·(t2^α − t1^α). Unlike Z, x hardly moves with α, which keeps the searches
well behaved. Throughout this file, "the rate" means x.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from safr._errors import DataError
from safr._types import Floats, Ints

# The limits of the searches. A rate may be negative, so that ages which do not decline can be recognised.
_LEAST_RATE = -50.0
MOST_RATE = 500.0
LEAST_ALPHA = 0.05
MOST_ALPHA = 12.0
#: An age this close below the edge of a group is on the edge, but for rounding.
AGE_ROUNDING = 1e-9
# The steps of the second differences of −log L: in the rate alone, and in the rate and α together.
_RATE_STEP = 0.01
_HESSIAN_STEP = 1e-3
# The likelihood is flat if its curvature is below these, which are near the rounding error of those differences.
_LEAST_CURVATURE = 1e-5
_LEAST_EIGENVALUE = 1e-4
# A rate no larger than this is zero, to the precision of the search.
_ZERO_RATE = 1e-6


def one_per_fish(values: ArrayLike, what: str, count: int | None = None) -> Floats:
    """The values as a flat array of finite numbers, zero or more."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {what} must be numbers: {error}.") from None
    wrong_length = count is not None and array.size != count
    if array.ndim != 1 or wrong_length:
        of_length = f" of {count} values, one a row" if count else ""
        raise DataError(f"The {what} must be a flat sequence{of_length}.")
    wrong = np.flatnonzero(~np.isfinite(array) | (array < 0))
    if wrong.size:
        raise DataError(
            f"{len(wrong)} of the {what} are missing, negative or infinite; the first is {array[wrong[0]]:g}, at "
            f"position {wrong[0]}. Correct or remove them."
        )
    return array


def frequencies(weights: ArrayLike | None, count: int) -> Floats:
    """The number of fish that each row stands for, which is 1 if no weights are given."""
    return np.ones(count) if weights is None else one_per_fish(weights, "weights", count)


def _are_group_edges(ages: Floats, first: float, width: float) -> bool:
    """Whether every age is a whole number of groups past the first."""
    if not width > 0:
        return False
    groups = (ages - first) / width
    return np.allclose(groups, groups.round(), rtol=0, atol=1e-6)


def _log_mass(x: float, start: Floats, length: Floats) -> Floats:
    """The log of the integral of exp(−x·u) from ``start`` over ``length``."""
    return np.asarray(np.log(length * special.exprel(-x * length)) - x * start)


@dataclass(frozen=True)
class Sample:
    """The fish whose ages lie from ``first`` to ``last``. If their years are not known, they form one cohort."""

    ages: Floats
    weights: Floats
    first: float
    last: float
    #: The width of the age groups, or None if the ages are exact.
    width: float | None
    #: Each fish's cohort, counted from 0.
    cohort: Ints
    #: The cohort that each window belongs to.
    window_cohort: Ints
    #: A row for each range of ages at which a cohort could be seen, with its start and end.
    windows: Floats
    #: The year of birth of each cohort, if the years of the surveys are known.
    births: Ints | None = None

    @classmethod
    def of(
        cls,
        ages: ArrayLike,
        interval: tuple[float, float],
        weights: ArrayLike | None,
        width: float | None,
        years: ArrayLike | None = None,
    ) -> "Sample":
        """Check a user's ages, and keep those inside the interval."""
        ages = one_per_fish(ages, "ages")
        weights = frequencies(weights, len(ages))
        if np.shape(interval) != (2,) or not 0 <= interval[0] < interval[1] < np.inf:
            raise DataError(f"The interval {interval} is reversed, empty or not finite. Give (younger, older) ages.")
        first, last = map(float, interval)
        # A group is named by its lower edge, so the group that starts at the interval's end lies outside it.
        young_enough = ages <= last if width is None else ages < last - AGE_ROUNDING
        inside = (ages >= first) & young_enough & (weights > 0)
        if not inside.any():
            seen = f"They run from {ages.min():g} to {ages.max():g}." if len(ages) else "There are none."
            raise DataError(f"No fish has an age in the interval {first:g} to {last:g}. {seen}")
        if width is not None and not _are_group_edges(np.append(ages[inside], last), first, width):
            raise DataError(
                f"With width={width}, the ages and the interval's ends must be edges of groups that wide. "
                "For exact ages leave width out."
            )
        sample = cls(
            ages[inside],
            weights[inside],
            first,
            last,
            width,
            cohort=np.zeros(inside.sum(), dtype=np.intp),
            window_cohort=np.zeros(1, dtype=np.intp),
            windows=np.array([[first, last]]),
        )
        if years is not None:
            whole_years = one_per_fish(years, "years", len(ages)).astype(np.intp)
            sample = sample._by_cohort(whole_years[inside], np.unique(whole_years))
        return sample if width is None else sample.merged()

    def _by_cohort(self, years: Ints, survey_years: Ints) -> "Sample":
        """A fish of age a in year y was born in y − floor(a), and its cohort is seen only in survey years."""
        if self.width is not None and not all((value / self.width).is_integer() for value in (1, self.first)):
            raise DataError("To follow cohorts, age groups must fit evenly into whole years of age.")
        # A fish at the very end of the interval belongs to the year of age that ends there.
        whole_ages = np.minimum(self.ages, np.nextafter(self.last, 0)).astype(np.intp)
        births, cohort = np.unique(years - whole_ages, return_inverse=True)
        age_at_survey = survey_years - births[:, None]
        windows = np.stack([age_at_survey, age_at_survey + 1], axis=-1).clip(self.first, self.last)
        seen = windows[..., 1] > windows[..., 0]
        return replace(self, cohort=cohort, window_cohort=np.nonzero(seen)[0], windows=windows[seen], births=births)

    def merged(self) -> "Sample":
        """The same sample with one row for each cohort and age group, which makes the likelihood quicker."""
        ages, age_number = np.unique(self.ages, return_inverse=True)
        cells, cell_number = np.unique(self.cohort * len(ages) + age_number, return_inverse=True)
        weights = np.bincount(cell_number, self.weights).astype(float)
        return replace(self, ages=ages[cells % len(ages)], weights=weights, cohort=cells // len(ages))

    def only(self, cohort: int) -> "Sample":
        """The fish of one cohort, as a sample of their own."""
        own_fish = self.cohort == cohort
        own_windows = self.window_cohort == cohort
        return replace(
            self,
            ages=self.ages[own_fish],
            weights=self.weights[own_fish],
            cohort=np.zeros_like(self.cohort[own_fish]),
            window_cohort=np.zeros_like(self.window_cohort[own_windows]),
            windows=self.windows[own_windows],
        )

    def span(self, alpha: float) -> float:
        """t2^α − t1^α, which turns Z into x."""
        return float(self.last**alpha - self.first**alpha)

    def _scaled(self, ages: Floats, alpha: float) -> Floats:
        """The scaled ages u, which run from 0 to 1 over the interval."""
        return np.asarray((ages**alpha - self.first**alpha) / self.span(alpha))

    def survival(self, ages: Floats, x: float, alpha: float) -> Floats:
        """The chance of outliving these ages, given death within the interval (eq. 1.4.5)."""
        u = self._scaled(ages, alpha)
        return np.asarray(np.exp(-x * u) * (1 - u) * special.exprel(-x * (1 - u)) / special.exprel(-x))

    def empirical(self) -> tuple[Floats, Floats, Floats]:
        """The distinct ages, their shares of the fish, and the proportion at least that old (eq. 1.4.2)."""
        ages, index = np.unique(self.ages, return_inverse=True)
        shares = np.bincount(index, self.weights) / self.weights.sum()
        return ages, shares, shares[::-1].cumsum()[::-1]

    def nll_at(self, alpha: float) -> Callable[[float], float]:
        """−log L as a function of x. The pass over the fish is made once, here.

        Each fish contributes the density of its age, or the probability of its group, divided by the probability
        of the windows in which its cohort could be seen.
        """
        fish_by_cohort = np.bincount(self.cohort, self.weights)
        start, end = self._scaled(self.windows, alpha).T
        u = self._scaled(self.ages, alpha)
        if self.width is None:
            total_u = self.weights @ u
            # The sum of log(du/dt), which turns the density of u into that of age.
            log_jacobian = (
                fish_by_cohort.sum() * np.log(alpha / self.span(alpha))
                + special.xlogy((alpha - 1) * self.weights, self.ages).sum()
            )
        else:
            group_length = self._scaled(self.ages + self.width, alpha) - u

        def nll(x: float) -> float:
            seen = np.bincount(self.window_cohort, np.exp(_log_mass(x, start, end - start)))
            if self.width is None:
                log_density = log_jacobian - x * total_u
            else:
                log_density = self.weights @ _log_mass(x, u, group_length)
            return float(fish_by_cohort @ np.log(seen) - log_density)

        return nll

    def best_rate(self, alpha: float) -> tuple[float, float]:
        """The most likely x at this α, and −log L there."""
        best = optimize.minimize_scalar(self.nll_at(alpha), bounds=(_LEAST_RATE, MOST_RATE), options={"xatol": 1e-9})
        return float(best.x), float(best.fun)

    def rate_error(self, x: float, alpha: float) -> float:
        """The standard error of x with α known. It is infinite where the likelihood is flat."""
        nll = self.nll_at(alpha)
        curvature = (nll(x - _RATE_STEP) - 2 * nll(x) + nll(x + _RATE_STEP)) / _RATE_STEP**2
        return float(curvature**-0.5) if curvature > _LEAST_CURVATURE else np.inf


def best_alpha(sample: Sample) -> float:
    """The most likely α. The paper's appendix covers exact ages seen over the whole interval."""
    if sample.width is None and sample.births is None:
        return _appendix_alpha(sample)

    def profile_nll(log_alpha: float) -> float:
        return sample.best_rate(np.exp(log_alpha))[1]

    limits = np.log([LEAST_ALPHA, MOST_ALPHA])
    best = optimize.minimize_scalar(profile_nll, bounds=tuple(limits), options={"xatol": 1e-8})
    return float(np.exp(best.x))


def _appendix_alpha(sample: Sample) -> float:
    """Solve the appendix's equation in α alone (A.11): the Z of eq. A.4 must equal that of eq. 1.4.9.

    Eq. 1.4.9 is multiplied out by its denominator, which can pass through zero.
    """
    share = sample.weights / sample.weights.sum()
    log_age = np.log(sample.ages)
    a = share @ log_age

    def mismatch(alpha: float) -> float:
        power = np.exp(alpha * log_age)
        start = sample.first**alpha
        end = sample.last**alpha
        start_derivative = special.xlogy(start, sample.first)
        c = (special.xlogy(end, sample.last) - start_derivative) / (end - start)
        d = share @ (power * log_age) - start_derivative
        e = share @ power - start
        x = _rate_with_mean(e / (end - start))
        return float(x / (end - start) * (d - e * c) - (a + 1 / alpha - c))

    # The mismatch is the derivative of the profile −log L, so walk downhill from α = 1 until it changes sign.
    alpha = 1.0
    rising = mismatch(alpha) > 0
    factor = 0.6 if rising else 1.5
    while LEAST_ALPHA < alpha < MOST_ALPHA:
        previous = alpha
        alpha = min(max(alpha * factor, LEAST_ALPHA), MOST_ALPHA)
        if (mismatch(alpha) > 0) != rising:
            return float(optimize.brentq(mismatch, previous, alpha, xtol=1e-10))
    return alpha


def _rate_with_mean(mean: float) -> float:
    """The rate at which an exponential on [0, 1] has this mean, or the nearer limit of the search."""

    def excess(x: float) -> float:
        # The exact form cancels near zero, so its series is used there.
        expected = 1 / x - 1 / np.expm1(x) if abs(x) > 1e-5 else 0.5 - x / 12
        return float(expected - mean)

    if excess(MOST_RATE) > 0:
        return MOST_RATE
    if excess(_LEAST_RATE) < 0:
        return _LEAST_RATE
    return float(optimize.brentq(excess, _LEAST_RATE, MOST_RATE))


def least_squares(sample: Sample, x: float, alpha: float, alpha_is_free: bool) -> tuple[float, float, Floats]:
    """Fit the empirical survival, with one residual a fish, and return x, α and their covariance.

    The points of the empirical survival share their fish, so a regression's own errors would be far too small. The
    covariance comes instead from each fish's influence on the estimates.
    """
    ages, shares, observed = sample.empirical()

    def alpha_at(point: Floats) -> float:
        return float(point[1]) if alpha_is_free else alpha

    def residuals(point: Floats) -> Floats:
        return np.sqrt(shares) * (sample.survival(ages, point[0], alpha_at(point)) - observed)

    free = 2 if alpha_is_free else 1
    start = [x, alpha][:free]
    lower = [_LEAST_RATE, LEAST_ALPHA][:free]
    upper = [MOST_RATE, MOST_ALPHA][:free]
    best = optimize.least_squares(residuals, start, bounds=(lower, upper), xtol=1e-12, ftol=1e-12, gtol=1e-14)

    jacobian = np.asarray(best.jac)
    # A fish raises the empirical survival at every age up to its own, hence the cumulative sum.
    influence = (jacobian * np.sqrt(shares)[:, None]).cumsum(axis=0) @ np.linalg.pinv(jacobian.T @ jacobian)
    influence -= shares @ influence
    covariance = np.zeros((2, 2))
    covariance[:free, :free] = (influence.T * shares) @ influence / sample.weights.sum()
    return float(best.x[0]), alpha_at(best.x), covariance


def require_sensible(x: float, alpha: float, alpha_is_free: bool) -> None:
    """Refuse estimates that show no mortality, or that lie within 1% of a limit of the search."""
    if x <= _ZERO_RATE:
        alternative = ", or fix alpha" if alpha_is_free else ""
        raise DataError(
            "The ages show no mortality over this interval: the best Z is zero or less. Start the interval at "
            f"an older age, where fish are fully caught{alternative}."
        )
    rate_at_limit = x > 0.99 * MOST_RATE
    alpha_at_limit = alpha_is_free and not LEAST_ALPHA * 1.01 < alpha < MOST_ALPHA / 1.01
    if rate_at_limit or alpha_at_limit:
        raise DataError(
            "These ages do not determine a Weibull survival: its parameters run to the end of their range. "
            'Choose an interval that the ages fill, add fish, or hold the shape with fixed={"alpha": 1}.'
        )


def likelihood_covariance(sample: Sample, x: float, alpha: float, alpha_is_free: bool) -> Floats:
    """The inverse of the observed information on (x, α). It is infinite where the likelihood is flat."""
    if not alpha_is_free:
        return np.diag([sample.rate_error(x, alpha) ** 2, 0])
    steps = np.array([-_HESSIAN_STEP, 0, _HESSIAN_STEP])
    # The grid holds −log L around the estimates, with x down the rows and α across.
    grid = np.empty((3, 3))
    for column, nearby_alpha in enumerate(alpha + steps):
        nll = sample.nll_at(nearby_alpha)
        grid[:, column] = [nll(nearby_x) for nearby_x in x + steps]
    in_x = np.diff(grid[:, 1], 2)[0]
    in_alpha = np.diff(grid[1], 2)[0]
    in_both = (grid[0, 0] + grid[2, 2] - grid[0, 2] - grid[2, 0]) / 4
    hessian = np.array([[in_x, in_both], [in_both, in_alpha]]) / _HESSIAN_STEP**2
    if np.linalg.eigvalsh(hessian)[0] > _LEAST_EIGENVALUE:
        return np.linalg.inv(hessian)
    return np.full((2, 2), np.inf)


class Significance(NamedTuple):
    """A test's statistic, its degrees of freedom, and the chance of one as extreme under the null."""

    statistic: float
    df: int
    p_value: float

    def __repr__(self) -> str:
        degrees = "1 degree" if self.df == 1 else f"{self.df} degrees"
        return f"statistic {self.statistic:.4g} on {degrees} of freedom, p = {self.p_value:.3g}"


def likelihood_ratio(null_nll: float, nll: float, df: int) -> Significance:
    """The likelihood-ratio test of a null model that has ``df`` fewer parameters."""
    statistic = max(2 * (null_nll - nll), 0.0)
    return Significance(statistic, df, float(special.chdtrc(df, statistic)))


def student(statistic: float, df: int) -> Significance:
    """Student's two-sided t test."""
    return Significance(float(statistic), df, float(2 * special.stdtr(df, -abs(statistic))))
