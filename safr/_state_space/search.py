"""Fit the state-space model, by giving the solver its priors, its start and its limits.

The priors are weak. They only keep the model from answers that cannot be true of a fished stock.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from safr._estimation.problem import (
    Problem,
    Solution,
    anchored,
    first_guess,
    set_scales,
    starts,
    tied_entries,
    to_anchored,
    unanchored,
)
from safr._hazard.terms import declared_starts
from safr._progress import progress
from safr._solver.minimise import Score
from safr._solver.mixed import Linear, Point
from safr._solver.pql import Limits, fit_pql
from safr._state_space.likelihood import Likelihood
from safr._state_space.observations import AgeingError, FleetCatch, SurveyAtAge
from safr._state_space.processes import (
    FishingByYear,
    Recruitment,
    TimeVaryingM,
    YearlyProcess,
    correlation_between_ages,
)
from safr._types import Floats

# The standard deviation of a step in a free curve's log, from one age to the next past the commonest.
_SELECTIVITY_STEP = 0.4
# The standard deviation of the log of a component's size.
_PRIOR_LOG_SD = 1.0
# It is smaller for the two components that assessments take as known: the error in a reported total catch, and the
# step in a survey's catchability to its oldest age.
_FIRM_PRIOR_LOG_SD = 0.25

# The maximum step of a parameter in one round, and of a variance beyond four times its size.
_MAX_STEP = 2.0
_MAX_VARIANCE_STEP = 0.02
# The maximum step of M or of the mean F is a quarter of their sum at the start, within these limits.
_MAX_RATE_STEP_LIMITS = (0.05, 1)
# Once one factor of a product is fixed, the others may pass their usual limit by this much in the log.
_LOG_HEADROOM = 10
# A mean F of zero has no log, so it is taken to be at least this.
_LEAST_MEAN_F = 1e-3
# A standard deviation of 1% is as good as none.
_SLIGHT_VARIANCE = 1e-4


@dataclass(frozen=True)
class Found:
    """Where a search ended."""

    solution: Solution
    point: Point
    likelihood: Likelihood
    prior: "_ParameterPrior"

    @cached_property
    def linear(self) -> Linear:
        """The linear model there. It takes most of a fit's memory, so it is built only when it is needed."""
        variance_prior = _variance_prior(self.solution.problem, self.prior.m_given)
        return Linear(self.likelihood.mixed(self.prior, variance_prior), self.point)


def search(problem: Problem, m_given: bool, near: Solution | None = None) -> Found:
    """Fit the model, from a start that may be a ``near`` model's solution."""
    # The search works with other parameters for a logistic curve, which are better behaved.
    searched = anchored(problem)
    vector, effects = _start(problem, near)
    vector = to_anchored(searched, vector).clip(searched.lower, searched.upper)
    limits = _limits(searched, vector, m_given)
    likelihood = Likelihood(searched)
    prior = _ParameterPrior(searched, m_given)
    variance_prior = _variance_prior(problem, m_given)
    start = _first_point(likelihood, vector, effects)
    # The joint mode puts M too low. With M fixed it serves, and is much quicker than the marginal one.
    marginal = not m_given or problem.prior is not None
    end, value, converged = fit_pql(likelihood.mixed(prior, variance_prior), start, limits, marginal=marginal)
    # The prior on the mean F only moves the estimate, and has no place in comparing fits.
    value -= prior.on_mean_f(end.theta)
    log_mean = likelihood.log_mean(end.theta)

    # Go back to the parameters that users know, with the same means.
    layout = problem.layout
    vector = unanchored(searched, np.append(end.theta[layout.head], end.variances)[None])
    pinned = set_scales(problem, vector)
    likelihood = Likelihood(problem)
    prior = _ParameterPrior(problem, m_given)
    theta = likelihood.rescaled(np.append(vector[0, layout.head], end.theta[layout.tail]), log_mean)
    # This family takes its information from the linear model, and so the solution holds none.
    information = np.empty((1, 0, 0))
    solution = Solution(problem, vector, theta[None], np.array([value]), information, np.array([converged]), pinned)
    return Found(solution, end._replace(theta=theta), likelihood, prior)


def search_for_rival(first: Found) -> Found | None:
    """Search again with the process errors that ``first`` found taken away, and those that it did not find put in.

    A change in M and a change in F can explain the same counts. Where their variances have no prior, the likelihood
    then has a maximum for each. The result is None if there is no such variance, or if M is given, since all the
    changes in F then have priors.
    """
    if first.prior.m_given:
        return None
    problem = first.solution.problem
    layout = problem.layout
    is_process = [isinstance(layout.owner(variance.name), YearlyProcess) for variance in layout.variances]
    _, precision = first.linear.model.variance_prior
    swapped = (precision == 0) & ~problem.is_fixed[layout.tail] & is_process
    if not swapped.any():
        return None
    vector = first.solution.vector.copy()
    found = vector[0, layout.tail]
    floor = problem.lower[0, layout.tail]
    opposite = np.where(found > floor + _SLIGHT_VARIANCE, floor, declared_starts(layout.variances, 1)[0])
    vector[0, layout.tail] = np.where(swapped, opposite, found)
    return search(problem, first.prior.m_given, replace(first.solution, vector=vector))


def search_along(best: Found, fixed: Mapping[str, Floats]) -> Iterator[tuple[int, Found]]:
    """Each of these values' place in their list, and the fit there under the variances that ``best`` found.

    They are taken outward from the best fit, so that each starts from a near one.
    """
    problem = best.solution.problem
    head = problem.layout.head
    tail = problem.layout.tail
    profile = problem.fixing(fixed)
    profile.lower[:, tail] = best.solution.vector[0, tail]
    profile.upper[:, tail] = best.solution.vector[0, tail]

    # Distance is measured along the fixed parameters, roughly in standard errors.
    scale = np.sqrt(np.abs(best.linear.curvature.diagonal())) * profile.is_fixed[head]
    from_best = np.abs(profile.lower[:, head] - best.solution.vector[0, head]) @ scale
    done = [best.solution]
    for place in progress(np.argsort(from_best).tolist(), "Profiling"):
        here = replace(problem, lower=profile.lower[[place]], upper=profile.upper[[place]])
        earlier = np.array([solution.vector[0, head] for solution in done])
        distances = np.abs(earlier - here.lower[:, head]) @ scale
        found = search(here, best.prior.m_given, near=done[distances.argmin()])
        done.append(found.solution)
        yield place, found


# The priors


class _ParameterPrior:
    """Any prior that the user gave for M, and two more.

    With M given, the mean F has a boundary-avoiding prior (Chung et al. 2013), since there is a catch.
    A free curve is smoothed over the older ages: its steps are correlated, so a steady fall is likelier than a kink.
    """

    def __init__(self, problem: Problem, m_given: bool) -> None:
        self.problem = problem
        self.m_given = m_given
        self._smoothing = _smoothing_precision(problem)
        #: The place of the mean F among the parameters. The list is empty if the mean F has no prior.
        self._mean_f: list[int] = []
        catchability = problem.model.catchability
        if m_given and catchability and not problem.fixes(catchability.mean_f.name):
            self._mean_f.append(problem.layout.index(catchability.mean_f.name))

    def on_mean_f(self, parameters: Floats) -> float:
        """The penalty of the boundary-avoiding prior, which is −log F."""
        return -float(np.log(parameters[self._mean_f]).sum())

    def __call__(self, parameters: Floats) -> Score:
        """Minus the log of the prior, with its gradient and information."""
        gradient = self._smoothing @ parameters
        information = self._smoothing.copy()
        value = np.array([parameters @ gradient / 2 + self.on_mean_f(parameters)])
        mean_f = parameters[self._mean_f]
        gradient[self._mean_f] -= 1 / mean_f
        information[self._mean_f, self._mean_f] += mean_f**-2
        # This adds the prior on M to the three arrays, in place.
        self.problem.with_penalty(parameters[None], (value, gradient[None], information[None]))
        return value[0], gradient, information


def _smoothing_precision(problem: Problem) -> Floats:
    """The precision matrix of the prior that smooths a free curve. It is zero for every other parameter."""
    layout = problem.layout
    selectivity = problem.model.selectivity
    precision = np.zeros((len(layout.parameters), len(layout.parameters)))
    if not selectivity.curve.has_free_scale:
        return precision
    tied = tied_entries(problem)
    for parameters in selectivity.sets:
        from_commonest = layout.indices(parameters)[_commonest_age(problem) :]
        smoothed = [place for place in from_commonest if not tied[place]]
        steps = np.diff(np.eye(len(smoothed)), axis=0) / _SELECTIVITY_STEP
        correlation = correlation_between_ages(len(steps))
        precision[np.ix_(smoothed, smoothed)] = steps.T @ np.linalg.solve(correlation, steps)
    return precision


def _commonest_age(problem: Problem) -> int:
    """The column with most fish in the catch."""
    return int((problem.tables.counts[0] @ problem.model.cells.at_age).argmax())


def _variance_prior(problem: Problem, m_given: bool) -> tuple[Floats, Floats]:
    """The mean and the precision of a normal prior on the log of each variance.

    Only effort can tell a change in F from an error in the catch. Without it, REML puts one of the two at zero
    by chance, so each component is given a lognormal prior about its start. Where effort is asked to give M, the
    components are left to the data.
    """
    model = problem.model
    variances = problem.layout.variances
    (fishing,) = model.terms_of(FishingByYear)
    total_errors = [fleet.total_error for fleet in model.terms_of(FleetCatch)]
    oldest_steps = [variance for survey in model.terms_of(SurveyAtAge) for variance in survey.effect_variances]
    firm = total_errors + oldest_steps
    log_sd = np.array([_FIRM_PRIOR_LOG_SD if variance in firm else _PRIOR_LOG_SD for variance in variances])

    if fishing.departures_from_effort and not m_given:
        with_prior = {*Recruitment.variances, *oldest_steps}
    else:
        with_prior = set(variances) - {*AgeingError.variances, *TimeVaryingM.variances}
    has_prior = [variance in with_prior for variance in variances]
    # A variance's log is twice its standard deviation's.
    precision = np.where(has_prior, 1 / (2 * log_sd) ** 2, 0.0)
    return np.log(declared_starts(variances, 1)[0]), precision


# The start and the limits


def _start(problem: Problem, near: Solution | None) -> tuple[Floats, Floats]:
    """The parameter vector and the effects, with whatever a ``near`` solution has of them."""
    layout = problem.layout
    vector = _first_vector(problem)
    effects = np.zeros(layout.size - len(layout.parameters))
    if near is None:
        return vector, effects

    near_layout = near.problem.layout
    shared = [parameter for parameter in layout.entries if parameter.name in near_layout]
    of_curve = problem.model.selectivity.parameters
    if of_curve != near.problem.model.selectivity.parameters:
        # Another curve may use the same names with other meanings.
        shared = [parameter for parameter in shared if parameter not in of_curve]
    vector[0, layout.indices(shared)] = near.vector[0, near_layout.indices(shared)]
    near_effects = near.theta[0, near_layout.tail]
    if near_effects.shape == effects.shape:
        effects = near_effects

    catchability = problem.model.catchability
    if catchability and catchability.shares and problem.fixes(catchability.mean_f.name):
        # One fleet's q is fixed, which fixes the mean F. The proportions keep the other fleets as they were.
        place = layout.index(catchability.mean_f.name)
        near_over_fixed = max(vector[0, place], _LEAST_MEAN_F) / problem.upper[0, place]
        vector[:, layout.indices(catchability.shares)] += np.log(near_over_fixed)
    return vector, effects


def _first_vector(problem: Problem) -> Floats:
    """A parameter vector, shape (1, entries), from a catch curve's Z. That is split evenly unless M is given."""
    model = problem.model
    layout = problem.layout
    guess = first_guess(problem, np.arange(1))
    total = guess.natural + guess.fishing
    if problem.prior:
        natural = np.exp([problem.prior.centre]) * model.natural.mean_shape
    elif problem.fixes(model.natural.name):
        natural = problem.lower[:, layout.index(model.natural.name)] * model.natural.mean_shape
    elif model.catchability:
        natural = total / 2
    else:
        natural = total
    # A given M may exceed the catch curve's Z, so F starts at a quarter of Z or more.
    fishing = np.maximum(total - natural, total / 4)
    vector = starts(problem, guess._replace(natural=natural, fishing=fishing))

    if model.selectivity.curve.has_free_scale:
        # The curve reaches 1 at a well sampled age, which then sets its scale.
        for parameters in model.selectivity.sets:
            places = layout.indices(parameters)
            log_selectivity = vector[0, places]
            vector[0, places] = np.minimum(log_selectivity - log_selectivity[_commonest_age(problem)], 0)
    return vector


def _first_point(likelihood: Likelihood, vector: Floats, effects: Floats) -> Point:
    layout = likelihood.model.layout
    theta = np.append(vector[0, layout.head], effects)
    theta = likelihood.with_sizes_matched(theta, each=not effects.any())
    # The errors start by making up the gap to the counts, as in iteratively reweighted least squares. Half a fish
    # is added to each side, so that a zero has a log.
    gap = np.log(likelihood.counts + 0.5) - np.logaddexp(likelihood.log_mean(theta), np.log(0.5))
    return Point(theta, gap * likelihood.seen, vector[0, layout.tail])


def _limits(problem: Problem, vector: Floats, m_given: bool) -> Limits:
    layout = problem.layout
    lower, upper = _bounds(problem, vector)
    rates = [layout.index(name) for name in problem.model.rate_names]
    max_step = np.minimum(problem.max_step, _MAX_STEP)
    # A rate that leaps to zero leaves the effects nothing to move, and is slow to come back.
    max_step[rates] = np.clip(vector[0, rates].sum() / 4, *_MAX_RATE_STEP_LIMITS)
    max_step[layout.tail] = _MAX_VARIANCE_STEP
    positive = np.zeros(len(layout.parameters), dtype=bool)
    if m_given:
        positive[rates] = True
    return Limits(lower, upper, max_step, positive)


def _bounds(problem: Problem, vector: Floats) -> tuple[Floats, Floats]:
    """Where only a product is determined, its largest factor is fixed at 1 and the others may pass it."""
    layout = problem.layout
    lower = problem.lower[0].copy()
    upper = problem.upper[0].copy()
    pinned = set_scales(problem, vector)[0]
    largest_factors = np.flatnonzero(pinned & ~tied_entries(problem))
    their_terms = {layout.owner(layout.entries[place].name) for place in largest_factors}
    for term in their_terms:
        in_logs = [place for place in layout.indices(term.parameters) if layout.logged[place]]
        upper[in_logs] += _LOG_HEADROOM
    lower[pinned] = vector[0, pinned]
    upper[pinned] = vector[0, pinned]
    return lower, upper
