"""The variances of a linear mixed model, by restricted maximum likelihood (REML; Patterson and Thompson 1971).

With V the covariance of all the data and P the matrix that turns them into weighted residuals r = Py, the
derivative of the restricted log likelihood in a variance is ½(r'·dV·r − tr(P·dV)): the scatter seen, less that
expected. Neither P nor V is formed.

``REML`` gives that gradient and the information. ``Corrections`` widens intervals, because the variances were
estimated. The functions at the end use r and P to test for structure that the model leaves in its residuals.
"""

from functools import cached_property

import numpy as np
from scipy import special

from safr._solver.mixed import Linear
from safr._types import Bools, Floats

# A squared Pearson residual is wild where the mean is small: for negative binomial counts its variance is in
# proportion to 1 + 3·dispersion/mean. Each count is weighted by the inverse, so a stray one does little harm.
_KURTOSIS = 3.0
# Quantities are worked in batches, so that memory does not grow with their number.
_BATCH = 200
# Satterthwaite's rule is unreliable with fewer degrees of freedom, and its t quantile grows without limit.
_LEAST_FREEDOM = 2.0
# Information that is below this proportion of the whole is taken to be rounding error.
_NEGLIGIBLE = 1e-6
# A pattern with no more information than this has been absorbed by the model's own parameters.
_LEAST_INFORMATION = 1e-4


class REML:
    """The linear model once it is solved for theta. Only ``free`` parameters are estimated."""

    def __init__(self, linear: Linear, free: Bools, step: Floats | None = None) -> None:
        self.linear = linear
        self.model = linear.model
        #: The covariance of theta.
        self.covariance = linear.covariance(free)
        if step is None:
            step = -self.covariance @ linear.gradient
        weighted = linear.weighted_jacobian
        #: (series, steps, slots): r.
        self.residual = linear.weighted_residual - weighted.times(step[:, None])[..., 0]
        explained = weighted.times_covariance(self.covariance) @ weighted.local.mT
        #: (series, steps, slots, slots): the blocks on P's diagonal.
        self.projection = linear.weight - explained
        # Each run of effects times its precision, which is to the effects what r is to the counts.
        theta = linear.point.theta + step
        self._weighted_effects = [
            theta[normal.places] @ precision
            for normal, precision in zip(self.model.normals, linear.precisions, strict=True)
        ]
        #: The mean, raised so that a small one does not give its count's squared residual a great weight.
        self.steady_mean = linear.mean + _KURTOSIS * linear.dispersion

        variances = linear.point.variances
        centre, precision = self.model.variance_prior
        self._prior_gradient = precision * (np.log(variances) - centre) / variances
        self._prior_information = precision / variances**2 + np.maximum(-self._prior_gradient, 0) / variances

    def gradient(self) -> Floats:
        """The gradient in the variances of minus the restricted log likelihood, with any prior."""
        model = self.model
        # Each excess is the scatter expected, less that seen: first in the counts, and then in the effects.
        excess = self.projection - self.residual[..., None] * self.residual[:, :, None]
        gradient = np.tensordot(model.unit_error_covariances, excess.sum(axis=1), 3)
        gradient += np.tensordot(model.dispersions, (excess.diagonal(0, 2, 3) / self.steady_mean).sum(axis=1), 2)
        for normal, precision, effects in zip(
            model.normals, self.linear.precisions, self._weighted_effects, strict=True
        ):
            runs = normal.places
            uncertainty = self.covariance[runs[:, :, None], runs[:, None]].sum(axis=0)
            excess = len(runs) * precision - precision @ uncertainty @ precision - effects.T @ effects
            gradient[normal.variances] += np.tensordot(normal.unit_covariances, excess, 2)
        return np.asarray(gradient / 2 + self._prior_gradient)

    @cached_property
    def _variates_in_theta(self) -> Floats:
        """(theta, variances): J times this is the effects' part of the working variates."""
        in_theta = np.zeros((len(self.covariance), len(self._prior_gradient)))
        for normal, effects in zip(self.model.normals, self._weighted_effects, strict=True):
            in_theta[normal.places[:, :, None], normal.variances] = (normal.unit_covariances @ effects.T).T
        return in_theta

    @cached_property
    def _working_variates(self) -> Floats:
        """(series, steps, slots, variances): dV·r for each variance."""
        of_effects = self.linear.jacobian.times(self._variates_in_theta)
        of_errors = (self.residual @ self.model.unit_error_covariances).transpose(1, 2, 3, 0)
        scaled = self.residual / np.sqrt(self.linear.mean * self.steady_mean)
        of_dispersions = scaled[..., None] * self.model.dispersions.transpose(1, 2, 0)[:, None]
        return np.asarray(of_effects + of_errors + of_dispersions)

    def project(self, patterns: Floats) -> Floats:
        """x'·P·x for each pair of patterns in the data, which are (series, steps, slots, patterns)."""
        count = patterns.shape[3]
        explained = self.linear.weighted_jacobian.transposed_times(patterns)
        whole = patterns.reshape(-1, count).T @ (self.linear.weight @ patterns).reshape(-1, count)
        return np.asarray(whole - explained.T @ self.covariance @ explained)

    @cached_property
    def information(self) -> Floats:
        """The mean of the observed and expected information, which needs no traces (Gilmour et al. 1995)."""
        information = self.project(self._working_variates) / 2 + np.diag(self._prior_information)
        # It is a difference of large numbers, so rounding can leave it short of positive.
        scale = np.sqrt(np.abs(information.diagonal()) + 1e-12)
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        return np.asarray((vectors * np.abs(values)) @ vectors.T * np.outer(scale, scale))

    def bounded(self, ceilings: Floats) -> Floats:
        """The information, plus enough that a variance of which the data say nothing stays below its ceiling."""
        return self.information + np.diag(ceilings**-2.0)

    def standardised(self) -> Floats:
        """(series, steps, slots): each count's distance from what all the others predict, in standard deviations."""
        variance = self.projection.diagonal(0, 2, 3)
        weight = self.linear.weight.diagonal(0, 2, 3)
        # A count that alone decides an effect is fitted exactly, and has no residual.
        judged = self.model.seen & (variance > _NEGLIGIBLE * weight)
        return np.where(judged, self.residual / np.sqrt(np.where(judged, variance, 1)), np.nan)

    @cached_property
    def _derivatives_of_theta(self) -> Floats:
        """(theta, variances): how the estimate of theta changes with each variance."""
        explained = self.linear.weighted_jacobian.transposed_times(self._working_variates)
        return np.asarray(self._variates_in_theta - self.covariance @ explained)

    def sensitivities(self, gradients: Floats) -> tuple[Floats, Floats]:
        """How each quantity's estimate, and its variance, change with each variance: both (quantities, variances).

        ``gradients``, shape (quantities, theta), are the quantities' own.
        """
        # (theta, quantities): the covariance of theta with each quantity.
        with_theta = self.covariance @ gradients.T
        # Each count's weight in each estimate.
        weights = self.linear.weighted_jacobian.times(with_theta)
        of_variance = self.sums_of_squares_in_counts(weights, self.linear.mean)
        for normal, precision in zip(self.model.normals, self.linear.precisions, strict=True):
            of_variance[:, normal.variances] += normal.sums_of_squares(precision @ with_theta[normal.places])
        return gradients @ self._derivatives_of_theta, of_variance

    def sums_of_squares_in_counts(self, vectors: Floats, mean: Floats) -> Floats:
        """(vectors, variances): u'·dV·u for each vector u, in the part of V that the errors and dispersions make.

        ``vectors`` is (series, steps, slots, vectors).
        """
        each = np.ascontiguousarray(vectors.transpose(3, 0, 1, 2))
        sums = np.tensordot(each.mT @ each, self.model.unit_error_covariances, ((1, 2, 3), (1, 2, 3)))
        sums += np.tensordot((each**2 / mean).sum(axis=2), self.model.dispersions, ((1, 2), (1, 2)))
        return sums


class Corrections:
    """The Kackar–Harville and Satterthwaite corrections, which allow for the variances having been estimated.

    The variances that are marked ``uncertain`` have the inverse of their information as a covariance.
    """

    def __init__(self, reml: REML, uncertain: Bools, ceilings: Floats) -> None:
        self.reml = reml
        both = np.ix_(uncertain, uncertain)
        information = reml.bounded(ceilings)[both]
        scale = np.sqrt(information.diagonal() + 1e-12)
        scales = np.outer(scale, scale)
        self.covariance = np.zeros_like(reml.information)
        self.covariance[both] = np.linalg.pinv(information / scales, rtol=_NEGLIGIBLE, hermitian=True) / scales

    def widen(self, gradients: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Standard errors and 97.5% quantiles, for quantities that have these ``errors`` at known variances.

        Other variances would have given another estimate, which adds to its error (Kackar and Harville 1984).
        They would have given another error too, which calls for a t quantile (Satterthwaite 1946).
        """
        # An error's fourth power would overflow for a vast quantity, so each is worked in a unit of its own.
        unit = np.abs(gradients).max(axis=1) + 1e-300
        errors = errors / unit
        of_estimate, of_variance = self._variances_from_estimation(gradients / unit[:, None])
        # The floor keeps the degrees of freedom finite for an error that no variance affects.
        freedom = 2 * errors**4 / np.maximum(of_variance, 1e-9 * errors**4 + 1e-300)
        # A quantity that is fixed keeps its error of zero.
        widened = np.sqrt(errors**2 + np.where(errors > 0, of_estimate, 0))
        return widened * unit, np.asarray(special.stdtrit(np.fmax(freedom, _LEAST_FREEDOM), 0.975))

    def _variances_from_estimation(self, gradients: Floats) -> tuple[Floats, Floats]:
        """The variance that estimating the variances gives to each quantity's estimate, and to its squared error."""
        of_estimate = np.empty(len(gradients))
        of_variance = np.empty(len(gradients))
        for first in range(0, len(gradients), _BATCH):
            batch = slice(first, first + _BATCH)
            estimate_derivatives, variance_derivatives = self.reml.sensitivities(gradients[batch])
            of_estimate[batch] = self.variance_of(estimate_derivatives)
            of_variance[batch] = self.variance_of(variance_derivatives)
        return of_estimate.clip(0), of_variance.clip(0)

    def variance_of(self, derivatives: Floats) -> Floats:
        """The delta-method variance of quantities with these derivatives in the variances, (quantities, variances)."""
        return np.asarray(np.vecdot(derivatives @ self.covariance, derivatives))


def all_together(reml: REML, patterns: Floats) -> float:
    """The p-value of the score test for any sum of these patterns, which are (series, steps, slots, patterns)."""
    values, vectors = np.linalg.eigh(reml.project(patterns))
    # The model's own parameters absorb some patterns wholly.
    testable = values > _NEGLIGIBLE * max(values.max(), 1)
    if not testable.any():
        return 1.0
    scores = np.tensordot(reml.residual, patterns, 3) @ vectors[:, testable]
    statistic = scores @ (scores / values[testable])
    return float(special.chdtrc(testable.sum(), statistic))


def each_alone(reml: REML, patterns: Floats) -> tuple[Floats, Floats]:
    """For each pattern, the size that it would be given and the p-value of the score test of that size."""
    information = reml.project(patterns).diagonal()
    scores = np.tensordot(reml.residual, patterns, 3)
    sizes = scores / np.where(information > _LEAST_INFORMATION, information, np.inf)
    return sizes, np.asarray(special.chdtrc(1, sizes * scores))


def autocorrelation(residuals: Floats) -> tuple[float, float]:
    """The correlation of residuals with those of the step before, and its one-sided p-value.

    ``residuals`` is (series, steps, slots), with NaN in any gaps.
    """
    paired = np.isfinite(residuals[:, 1:] * residuals[:, :-1])
    now = residuals[:, 1:][paired]
    before = residuals[:, :-1][paired]
    correlation = float(now @ before / np.sqrt((now @ now) * (before @ before) + 1e-300))
    return correlation, float(special.ndtr(-correlation * np.sqrt(len(now))))
