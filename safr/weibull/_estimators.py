"""The rate x and the shape α of a sample, with their covariance."""

import numpy as np
from scipy import optimize, special

from safr._errors import DataError
from safr._types import Floats
from safr.weibull._sample import LEAST_RATE, MOST_RATE, Sample

LEAST_ALPHA, MOST_ALPHA = 0.05, 12.0


def _appendix_alpha(sample: Sample) -> float:
    """Solve the appendix's equation in α alone (A.11): the Z of eq. A.4 must equal that of eq. 1.4.9.

    Eq. 1.4.9 is multiplied out by its denominator, which can pass through zero.
    """
    share, log_age = sample.weights / sample.weights.sum(), np.log(sample.ages)
    a = share @ log_age

    def mismatch(alpha: float) -> float:
        power, start, end = np.exp(alpha * log_age), sample.first**alpha, sample.last**alpha
        log_start = special.xlogy(start, sample.first)
        c = (special.xlogy(end, sample.last) - log_start) / (end - start)
        d, e = share @ (power * log_age) - log_start, share @ power - start

        def excess_mean(x: float) -> float:
            return float((1 / x - 1 / np.expm1(x) if abs(x) > 1e-5 else 0.5 - x / 12) - e / (end - start))

        beyond = MOST_RATE if excess_mean(MOST_RATE) > 0 else LEAST_RATE if excess_mean(LEAST_RATE) < 0 else None
        x = optimize.brentq(excess_mean, LEAST_RATE, MOST_RATE) if beyond is None else beyond
        return float(x / (end - start) * (d - e * c) - (a + 1 / alpha - c))

    # The mismatch is the slope of the profile −log L, so walk downhill from α = 1 until it changes sign.
    alpha, rising = 1.0, mismatch(1.0) > 0
    while LEAST_ALPHA < alpha < MOST_ALPHA:
        previous, alpha = alpha, min(max(alpha * (0.6 if rising else 1.5), LEAST_ALPHA), MOST_ALPHA)
        if (mismatch(alpha) > 0) != rising:
            return float(optimize.brentq(mismatch, previous, alpha, xtol=1e-10))
    return alpha


def best_alpha(sample: Sample) -> float:
    """The most likely α. The appendix covers exact ages seen over the whole interval."""
    if sample.width is None and sample.births is None:
        return _appendix_alpha(sample)
    limits = np.log([LEAST_ALPHA, MOST_ALPHA])
    best = optimize.minimize_scalar(
        lambda log: sample.best_rate(np.exp(log))[1], bounds=tuple(limits), options={"xatol": 1e-8}
    )
    return float(np.exp(best.x))


def require_sensible(x: float, alpha: float, estimated: bool) -> None:
    if x <= 1e-6:
        raise DataError(
            "The ages show no mortality over this interval: the best Z is zero or less. Start the interval at "
            "an older age, where fish are fully caught" + ", or fix alpha." * estimated + "." * (not estimated)
        )
    if x > 0.99 * MOST_RATE or (estimated and not LEAST_ALPHA * 1.01 < alpha < MOST_ALPHA / 1.01):
        raise DataError(
            "These ages do not determine a Weibull survival: its parameters run to the end of their range. "
            'Choose an interval that the ages fill, add fish, or hold the shape with fixed={"alpha": 1}.'
        )


def likelihood_covariance(sample: Sample, x: float, alpha: float, estimated: bool) -> Floats:
    """The inverse of the observed information on (x, α)."""
    if not estimated:
        return np.diag([sample.rate_error(x, alpha) ** 2, 0])
    step = np.array([-1e-3, 0, 1e-3])
    grid = np.array([list(map(sample.nll_at(a), x + step)) for a in alpha + step]).T
    cross = (grid[0, 0] + grid[2, 2] - grid[0, 2] - grid[2, 0]) / 4
    hessian = np.array([[np.diff(grid[:, 1], 2)[0], cross], [cross, np.diff(grid[1], 2)[0]]]) / step[2] ** 2
    return np.linalg.inv(hessian) if np.linalg.eigvalsh(hessian)[0] > 1e-4 else np.full((2, 2), np.inf)


def least_squares(sample: Sample, x: float, alpha: float, estimated: bool) -> tuple[float, float, Floats]:
    """Fit the empirical survival, one residual a fish, starting from the given values.

    Its points share their fish, so a regression's own errors would be far too small. The covariance comes
    instead from each fish's influence on the estimates.
    """
    ages, shares, observed = sample.empirical()

    def residuals(point: Floats) -> Floats:
        return np.sqrt(shares) * (sample.survival(ages, point[0], point[1] if estimated else alpha) - observed)

    size = 1 + estimated
    bounds = [LEAST_RATE, LEAST_ALPHA][:size], [MOST_RATE, MOST_ALPHA][:size]
    best = optimize.least_squares(residuals, [x, alpha][:size], bounds=bounds, xtol=1e-12, ftol=1e-12, gtol=1e-14)
    slopes = np.asarray(best.jac)
    influence = (slopes * np.sqrt(shares)[:, None]).cumsum(axis=0) @ np.linalg.pinv(slopes.T @ slopes)
    influence -= shares @ influence
    covariance = np.zeros((2, 2))
    covariance[:size, :size] = (influence.T * shares) @ influence / sample.weights.sum()
    return float(best.x[0]), float(best.x[1]) if estimated else alpha, covariance
