"""Fit a mixed model by penalised quasi-likelihood and REML, a step of each in turn (Breslow and Clayton 1993)."""

from typing import NamedTuple

import numpy as np

from safr._progress import progress
from safr._solver.minimise import bounded_step, movable
from safr._solver.mixed import Linear, Mixed, Point, times
from safr._solver.reml import REML
from safr._types import Bools, Floats

_MOST_ROUNDS = 200
# A round that promises less than this in the log likelihood, in theta and in the variances, is the last.
_TOLERANCE = 0.015
# A step may do worse by this much, for rounding. Any more would let the search go round in circles.
_SLACK = 7.5e-4
# The variances wait until theta promises less than this, or they would mistake a poor start for noise.
_ROUGHLY = 20.0
# In the last round, no mean may move by more than a fifth of its count's standard deviation. This is the square.
_SETTLED = 0.04
# The longest moves in one round, of the log of a mean and of an effect.
_MAX_MEAN_STEP = 3.0
_MAX_EFFECT_STEP = 20.0
# The log of the worst ratio of a count to its mean may rise by this much in one round. The deviance hardly minds
# a mean that is far too small, but the next step grows with that ratio, and the search could not come back.
_MAX_SHORTFALL_STEP = 3.0
# A step that does no better is halved, until this many lengths have been tried.
_MOST_TRIES = 12
# A step overshot if it ended going uphill at more than this proportion of the rate at which it began going downhill.
_OVERSHOOT = 0.3
# The proportion of a learnt curvature that is kept from one round to the next.
_MEMORY = 0.8
# A search that outlasts this many rounds is going in circles. It then keeps all that it learns, and shortens its steps.
_USUAL_ROUNDS = 25
# The damping of the parameters' steps starts at the first of these, and stays between the other two.
_FIRST_DAMPING = 1e-6
_LEAST_DAMPING = 1e-8
_MOST_DAMPING = 1.0
# The damping of the variances' steps does not change.
_VARIANCE_DAMPING = 1e-3


class Limits(NamedTuple):
    """The limits of a search, for the parameters and then the variances. Equal limits fix an entry."""

    lower: Floats
    upper: Floats
    #: The longest move in one round.
    max_step: Floats
    #: The parameters that have no use for zero, and so may only halve in one round.
    positive: Bools


def fit_pql(model: Mixed, start: Point, limits: Limits, marginal: bool) -> tuple[Point, float, bool]:
    """The estimates, minus the log of the marginal likelihood there, and whether the search converged.

    The variances maximise the restricted likelihood. The parameters maximise the ``marginal`` one, or else the
    joint density.
    """
    # The two parts of each of the limits.
    fixed = slice(model.parameters)
    rest = slice(model.parameters, None)
    estimated = limits.lower < limits.upper
    parameter_steps = _Steps(_FIRST_DAMPING)
    variance_steps = _Steps(_VARIANCE_DAMPING)
    point = start
    for count in progress(range(1, _MOST_ROUNDS + 1), "Fitting", open_ended=True):
        # Propose a step in the effects alone.
        linear = Linear(model, point)
        step = linear.effects_step()
        promised = -float(step @ linear.gradient) / 2

        # Add a step in the parameters, which the effects follow.
        laplace_gradient = np.zeros(model.parameters)
        if marginal and promised < _ROUGHLY:
            laplace_gradient = linear.log_determinant_gradient(np.flatnonzero(estimated[fixed]))
        gradient = linear.follow @ linear.gradient + laplace_gradient
        parameters = point.theta[fixed]
        down, up = _room_for_parameters(parameters, limits, fixed)
        parameter_step, gain = parameter_steps.propose(parameters, gradient, linear.curvature, down, up)
        step += parameter_step @ linear.follow
        promised += gain

        # Step in the variances, once theta is roughly right.
        variances = point.variances
        if estimated[rest].any() and promised < _ROUGHLY:
            reml = REML(linear, movable(gradient, down, up), step)
            down, up = _room_for_variances(variances, limits, rest)
            information = reml.bounded(limits.upper[rest])
            variance_step, gain = variance_steps.propose(variances, reml.gradient(), information, down, up)
            # With few fish, two kinds of noise can chase each other round. Shorter steps let them converge.
            variances = variances + variance_step * min(1, _USUAL_ROUNDS / count) ** 2
            promised += gain

        # Take as much of the step in theta as does better.
        theta, errors, share = _line_search(linear, step, laplace_gradient)
        theta[fixed] = theta[fixed].clip(limits.lower[fixed], limits.upper[fixed])
        if promised < _TOLERANCE and _largest_squared_move(linear, theta, errors) < _SETTLED * share:
            return Point(theta, errors, point.variances), linear.marginal(), True
        parameter_steps.adjust_damping(took_whole_step=share == 1)
        point = Point(theta, errors, variances.clip(limits.lower[rest], limits.upper[rest]))
    return linear.point, linear.marginal(), False


def _room_for_parameters(parameters: Floats, limits: Limits, part: slice) -> tuple[Floats, Floats]:
    """How far each parameter may move down and up in one round."""
    longest_fall = np.where(limits.positive, parameters / 2, limits.max_step[part])
    down = np.maximum(limits.lower[part] - parameters, -longest_fall)
    up = np.minimum(limits.upper[part] - parameters, limits.max_step[part])
    return down, up


def _room_for_variances(variances: Floats, limits: Limits, part: slice) -> tuple[Floats, Floats]:
    """In one round a variance may fall to a tenth, or grow to four times its size plus its maximum step."""
    down = np.maximum(limits.lower[part] - variances, -0.9 * variances)
    up = np.minimum(limits.upper[part] - variances, 3 * variances + limits.max_step[part])
    return down, up


def _largest_squared_move(linear: Linear, theta: Floats, errors: Floats) -> float:
    """The square of the furthest that any mean has moved, in standard deviations of its count."""
    moved = linear.model.predictor(theta) + errors - linear.predicted - linear.point.errors
    return float((moved**2 * linear.mean * linear.model.seen / linear.dispersion).max())


def _line_search(linear: Linear, step: Floats, laplace_gradient: Floats) -> tuple[Floats, Floats, float]:
    """Theta and the errors after as much of the step as does better, and the proportion that was taken.

    ``laplace_gradient`` is the gradient in the parameters of what Laplace's approximation adds to the joint density.
    """
    model = linear.model
    theta, errors, _ = linear.point
    # The linear model foresees this change in the predictor, and this cov(e)⁻¹·e, after the whole step.
    foreseen = linear.jacobian.times(step[:, None])[..., 0]
    pull = linear.weighted_residual - times(linear.weight, foreseen)
    change_in_log_mean = times(linear.error_covariance, pull) - errors + foreseen
    longest = np.abs(change_in_log_mean)[model.counts > 0].max()
    share = 1 / max(1, longest / _MAX_MEAN_STEP, np.abs(step).max() / _MAX_EFFECT_STEP)
    allowed_shortfall = _shortfall(model, linear.predicted + errors) + _MAX_SHORTFALL_STEP
    for _ in range(_MOST_TRIES):
        moved = theta + share * step
        predicted = model.predictor(moved)
        # The errors also take up their part of whatever the linear model did not foresee.
        unforeseen = (predicted - linear.predicted - share * foreseen) * model.seen
        moved_pull = linear.error_pull + share * (pull - linear.error_pull) - times(linear.weight, unforeseen)
        moved_errors = times(linear.error_covariance, moved_pull)
        log_mean = predicted + moved_errors
        value = linear.misfit(moved, log_mean) + np.vdot(moved_errors, moved_pull) / 2
        is_better = value + share * laplace_gradient @ step[linear.fixed] <= linear.joint + _SLACK
        if is_better and _shortfall(model, log_mean) <= allowed_shortfall:
            return moved, moved_errors, share
        share /= 2
    return theta, errors, 0.0


def _shortfall(model: Mixed, log_mean: Floats) -> float:
    """The log of the largest ratio of a count to its mean, or zero if no count is above its mean."""
    counted = model.seen & (model.counts > 0)
    return float((np.log(model.counts[counted]) - log_mean[counted]).max(initial=0))


class _Steps:
    """Newton steps whose curvature learns from the step before, as in a quasi-Newton method.

    The curvature that is offered can be far too low along a ridge, so that the steps swing from side to side.
    The change in the gradient over a step shows that, and the missing curvature is added back.
    """

    def __init__(self, damping: float) -> None:
        self._damping = damping
        self._taken = 0
        self._learnt: Floats | float = 0.0
        # Where the last step began, and the gradient there.
        self._last: tuple[Floats, Floats] | None = None

    def propose(
        self, at: Floats, gradient: Floats, curvature: Floats, down: Floats, up: Floats
    ) -> tuple[Floats, float]:
        """The best step from ``at`` within bounds, and the gain that it promises."""
        self._taken += 1
        if self._taken < _USUAL_ROUNDS:
            self._learnt = self._learnt * _MEMORY
        if self._last is not None:
            last_at, last_gradient = self._last
            self._learn(at - last_at, last_gradient, gradient, curvature)
        self._last = (at, gradient)
        curvature = curvature + self._learnt
        step = bounded_step(gradient[None], curvature[None], np.array([self._damping]), down[None], up[None])[0]
        return step, -float(step @ (gradient + curvature @ step / 2))

    def _learn(self, moved: Floats, last_gradient: Floats, gradient: Floats, curvature: Floats) -> None:
        """If the last step overshot, add the curvature that was missing along it."""
        overshot = moved @ gradient > -_OVERSHOOT * (moved @ last_gradient) > 0
        missing = moved @ (gradient - last_gradient) - moved @ (curvature + self._learnt) @ moved
        if overshot and missing > 0:
            along = moved * (curvature.diagonal() + 1e-12)
            self._learnt = self._learnt + missing * np.outer(along, along) / (along @ moved) ** 2

    def adjust_damping(self, took_whole_step: bool) -> None:
        if took_whole_step:
            self._damping = max(self._damping / 10, _LEAST_DAMPING)
        else:
            self._damping = min(self._damping * 10, _MOST_DAMPING)
