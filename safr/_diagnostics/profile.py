"""Profile likelihoods, and the surface over M and q."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._errors import DataError
from safr._estimation.inference import Inference, Trace
from safr._estimation.result import ESTIMATE, LOWER, SE, UPPER, Z95, Result, estimates_table
from safr._findings import Finding
from safr._hazard.rates import Catchability
from safr._progress import run_jobs
from safr._types import Floats

#: The rise in −log L at the ends of a 95% interval.
THRESHOLD = Z95**2 / 2
# The default grid has this many points, and reaches this many standard errors each way.
_POINTS = 31
_REACH = 4
# A grid along the ridge of M and q takes Z as at most this, since next to no fish would survive it.
_HIGHEST_Z = 10
# An end that lies beyond the grid is sought at these multiples of the distance so far, this many times over.
_FURTHER = np.array([1.5, 2, 4])
_MOST_EXTENSIONS = 12
# The two points that bracket an end have this many more put between them.
_POINTS_BETWEEN = 5


class Profile(Result):
    """The profile likelihood of one parameter, which :meth:`safr.Fit.profile` returns.

    The 95% confidence interval in ``estimates`` holds the values at which −log L is less than 1.92 above its minimum.
    The number 1.92 is half of the 95% point of χ² with one degree of freedom. Unlike a Wald interval, this interval
    follows the shape of the likelihood, so it need not be symmetric.

    Attributes
    ----------
    curve
        A table with a row for each value of the parameter. The column ``nll`` is −log L, and ``delta`` is its rise
        above the best fit, counting any prior. The other columns give the estimates of the other parameters at that
        value, and whether the search ``converged``.
    expected
        The fitted count in each age group, summed over the years. It has the same rows as ``curve``, and a column for
        each age group from the youngest.
    label
        The parameter's name and unit.

    Examples
    --------
    >>> import safr
    >>> profile = safr.fit_cohort({2: 80, 3: 40, 4: 20, 5: 10}).profile("Z")
    >>> profile.estimates.round(2)
       estimate    se  lower  upper
    Z      0.69  0.09   0.53   0.87
    """

    def __init__(
        self, estimates: pd.DataFrame, curve: pd.DataFrame, expected: pd.DataFrame, label: str, notes: Iterable[str]
    ) -> None:
        super().__init__(f"Profile likelihood of {estimates.index[0]}", estimates, notes)
        self.curve = curve
        self.expected = expected
        self.label = label


def profile(best: Inference, name: str, values: ArrayLike | None, workers: int = 1) -> Profile:
    """The profile of a parameter that ``best`` estimates. The interval does not depend on the user's ``values``."""
    low, high = best.problem.range_of(name)
    grid = _grid(best, name)
    estimate, se, fit_lower, fit_upper = best.rows[name][0]
    # The two sides of the estimate do not depend on each other.
    light = best.light_copy()
    below = partial(_one_side, light, name, estimate, grid[grid < estimate], low)
    above = partial(_one_side, light, name, estimate, grid[grid >= estimate], high)
    (traced_below, lower), (traced_above, upper) = run_jobs([below, above], "Profiling", workers)
    along = _joined([trace for trace in (traced_below, traced_above) if trace is not None])
    if values is not None:
        grid = _axis(values, name)
        along = best.trace({name: grid})
    others = {other: row for other, row in along.estimates.items() if other != name}
    columns = {"nll": along.nll, "delta": along.rise, **others, "converged": along.converged}
    curve = pd.DataFrame(columns, pd.Index(grid, name=name))
    expected = pd.DataFrame(np.nansum(best.model.cells.scatter(along.expected), axis=1), curve.index)

    notes = []
    if _was_widened(best, name):
        lower = min(lower, fit_lower)
        upper = max(upper, fit_upper)
        notes.append(_why_widened(best))
    if lower == low or upper == high:
        notes.append(Finding("reaches_limit", f"The interval reaches the end of the possible range of {name}."))
    if best.flags["overdispersed"][0]:
        dispersion = best.dispersion[0]
        text = f"The fit is overdispersed, with a dispersion of {dispersion:.1f}, so this interval is too narrow."
        notes.append(Finding("profile_too_narrow", text, dispersion=dispersion))
    failures = np.count_nonzero(~along.converged)
    if failures:
        text = f"The search did not converge at {failures} of the points."
        notes.append(Finding("points_not_converged", text, points=failures))
    estimates = estimates_table([name], [[estimate, se, lower, upper]])
    return Profile(estimates, curve, expected, best.layout[name].label, notes)


def surface(best: Inference, m: ArrayLike | None, q: ArrayLike | None) -> pd.DataFrame:
    """The rise in −log L over a grid of M and q, with everything else fitted again at each point."""
    m = _grid(best, "M") if m is None else _axis(m, "M")
    q = _grid(best, "q") if q is None else _axis(q, "q")
    rise = best.rise({"M": m.repeat(len(q)), "q": np.tile(q, len(m))}).reshape(len(m), len(q))
    return pd.DataFrame(rise, index=pd.Index(m, name="M"), columns=pd.Index(q, name="q"))


def _was_widened(best: Inference, name: str) -> bool:
    """Whether the fit's own interval reaches beyond its Wald interval."""
    if name not in best.wald_rows:
        return False
    own = best.rows[name][0]
    plain = best.wald_rows[name][0]
    return bool(own[LOWER] < plain[LOWER] or own[UPPER] > plain[UPPER])


def _why_widened(best: Inference) -> Finding:
    has_rival = best.rival is not None
    if has_rival:
        why = "the likelihood has a second maximum, which the profile does not reach"
    else:
        why = "M or F is near zero, where a profile gives too narrow an interval"
    text = f"The profile's interval has been widened to cover the fit's own interval, because {why}."
    return Finding("profile_widened", text, has_rival=has_rival)


def _grid(best: Inference, name: str) -> Floats:
    """Values that span the plausible range: the whole ridge, if M and q lie on one."""
    low, high = best.problem.range_of(name)
    if name not in best.rows:
        raise DataError(f"{name} is the size of a noise, which a robust fit does not profile. See fit.noise.")
    value, se = best.rows[name][0, [ESTIMATE, SE]]
    term = best.layout.owner(name)
    if term in (best.model.natural, best.model.catchability) and best.flags["not_separable"][0]:
        # The ridge ends where this rate is the whole of Z. The grid goes a little past that, and past the estimate.
        end_of_ridge = min(best.rows["Z"][0, ESTIMATE], _HIGHEST_Z)
        if isinstance(term, Catchability):
            end_of_ridge /= term.mean_effort(best.layout[name], best.problem.tables)[0]
        end = max(1.2 * end_of_ridge, 1.1 * value)
        return np.linspace(0, min(end, high), _POINTS)
    # With no standard error to go by, the grid reaches as far as the estimate is from zero.
    reach = abs(value) or 1.0
    if se > 0:
        reach = _REACH * se * np.sqrt(np.fmax(best.dispersion[0], 1))
    return np.linspace(max(low, value - reach), min(high, value + reach), _POINTS)


def _one_side(best: Inference, name: str, estimate: float, grid: Floats, limit: float) -> tuple[Trace | None, float]:
    """The fits on the grid, if it has any points on this side of the estimate, and that end of the interval."""
    if not grid.size:
        return None, _crossing(best, name, estimate, grid, np.empty(0), limit)
    along = best.trace({name: grid})
    return along, _crossing(best, name, estimate, grid, along.rise, limit)


def _joined(traces: list[Trace]) -> Trace:
    """Several traces, end to end."""
    return Trace(
        rise=np.concatenate([trace.rise for trace in traces]),
        nll=np.concatenate([trace.nll for trace in traces]),
        estimates={name: np.concatenate([trace.estimates[name] for trace in traces]) for name in traces[0].estimates},
        converged=np.concatenate([trace.converged for trace in traces]),
        expected=np.concatenate([trace.expected for trace in traces]),
    )


def _crossing(best: Inference, name: str, value: float, grid: Floats, rise: Floats, limit: float) -> float:
    """Where the profile last passes the threshold on the way from the estimate, ``value``, to one end of the range."""
    on_this_side = (grid - value) * (limit - value) > 0
    outward = np.argsort(np.abs(grid[on_this_side] - value))
    points = np.append(value, grid[on_this_side][outward])
    rises = np.append(0, rise[on_this_side][outward])
    for _ in range(_MOST_EXTENSIONS):
        inside = np.flatnonzero(rises < THRESHOLD)[-1]
        if inside < len(points) - 1:
            bracket = slice(inside, inside + 2)
            return _crossing_between(best, name, points[bracket], rises[bracket])
        if points[-1] == limit:
            break
        distance = points[-1] - value
        if distance == 0:
            # The grid has no point on this side, so begin with a small step.
            distance = (limit - value) / 1000
        further = (value + distance * _FURTHER).clip(min(value, limit), max(value, limit))
        points = np.append(points, further)
        rises = np.append(rises, best.rise({name: further}))
    return limit


def _crossing_between(best: Inference, name: str, ends: Floats, rise_at_ends: Floats) -> float:
    """Where the profile passes the threshold, between a value inside the interval and one outside it."""
    points = np.linspace(ends[0], ends[1], _POINTS_BETWEEN + 2)
    rises = np.concatenate([rise_at_ends[:1], best.rise({name: points[1:-1]}), rise_at_ends[1:]])
    # The square root of the rise is nearly straight, so it interpolates well.
    roots = np.maximum.accumulate(np.sqrt(rises.clip(0)))
    return float(np.interp(THRESHOLD**0.5, roots, points))


def _axis(values: ArrayLike, name: str) -> Floats:
    """The values that the user gave for a parameter, as a flat array."""
    try:
        axis = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise DataError(f"The values of {name} must be numbers, and {values!r} is not.") from None
    if axis.ndim > 1 or not axis.size:
        raise DataError(f"Give a flat sequence of values of {name}.")
    return axis
