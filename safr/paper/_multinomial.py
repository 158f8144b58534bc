"""The usual alternative: a multinomial for each year, with a recruitment for each cohort."""

import numpy as np

from safr._cohort import CohortDesign, solve
from safr._data.table import CatchAtAge
from safr._data.weighting import raised_catch
from safr._errors import DataError
from safr._estimation.inference import headline
from safr._estimation.options import Specification, curve_for
from safr._estimation.problem import Problem
from safr._estimation.result import Result, estimates_table, wald
from safr._findings import Finding
from safr._hazard.cells import Groups
from safr._hazard.kernel import Multinomial
from safr._hazard.terms import Guess
from safr._solver.minimise import Score, minimise
from safr._types import Floats, Ints

# The longest move of each parameter in one step, and that of a cohort's log size.
_MAX_STEPS = {"M": 1.0, "q": np.inf, "alpha": 10.0, "beta": 10.0}
_MAX_SIZE_STEP = 3.0
# A cohort's log size stays within this distance of its start, which only keeps its exponential finite.
_SIZE_RANGE = 60
# Each cohort starts with this proportion of the whole catch more than it had, so that an empty one has a log.
_EMPTY_COHORT = 1e-9


class _Objective:
    """−log L of the ages and the total catch, with its gradient and information.

    Theta holds the parameters of the cohort likelihood, and then each cohort's log size. That size is the cohort's
    catch in its first cell, which determines its recruitment.
    """

    def __init__(self, problem: Problem, counts: Floats, raised: Floats, catch_cv: float | None) -> None:
        cells = problem.model.cells
        self._problem = problem
        self._catch_cv = catch_cv
        # The model's cells are in order of cohort, and this multinomial needs them in order of year.
        self._by_year = np.argsort(cells.year, kind="stable")
        self._years = Groups(cells.year[self._by_year])
        self._cohort = cells.cohorts.spread(np.arange(len(cells.cohorts), dtype=float)).astype(int)
        self._in_cohort = np.eye(len(cells.cohorts))[:, self._cohort]
        self._counts = cells.gather(counts)[None, self._by_year]
        self._totals = self._years.spread(self._years.total(self._counts))
        self._observed_log_catch = np.log(raised.sum(axis=1))

    def _log_catch(self, theta: Floats) -> tuple[Floats, Floats]:
        """The log catch in each cell and its Jacobian, in order of year."""
        model = self._problem.model
        cohorts = model.cells.cohorts
        shared = self._problem.layout.size
        log_catch, jacobian = model.log_catch(theta[:, :shared], self._problem.tables)
        log_catch += theta[:, shared + self._cohort] - cohorts.first(log_catch)
        jacobian -= cohorts.first(jacobian)
        by_size = np.tile(self._in_cohort, (len(theta), 1, 1))
        jacobian = np.concatenate([jacobian, by_size], axis=1)
        return log_catch[:, self._by_year], jacobian[..., self._by_year]

    def __call__(self, theta: Floats, _: Ints) -> Score:
        log_catch, jacobian = self._log_catch(theta)
        ages = Multinomial.within(self._years, log_catch, jacobian)
        value, gradient, information = ages.score(self._counts, self._totals)
        if self._catch_cv is None:
            return value, gradient, information
        residuals = (ages.log_total - self._observed_log_catch) / self._catch_cv
        derivatives = self._years.total(jacobian * ages.probability[:, None]) / self._catch_cv
        return (
            value + np.vecdot(residuals, residuals) / 2,
            gradient + np.vecdot(derivatives, residuals[:, None]),
            information + derivatives @ derivatives.mT,
        )


def _starts(problem: Problem, commonest_age: float) -> Floats:
    """Two starts: the cohort likelihood's answer and a neutral guess, so that neither is favoured."""
    answer = np.minimum(solve(problem).theta, problem.upper)
    neutral = Guess(
        natural=np.array([0.4]), fishing=np.array([1.5]), half=np.array([commonest_age]), slope=np.array([2.0])
    )
    return np.vstack([answer, problem.layout.start(neutral)])


def _starting_log_sizes(problem: Problem, starts: Floats, raised: Floats) -> Floats:
    """For each start, the log sizes that give every cohort its observed catch."""
    cells = problem.model.cells
    log_first_share = problem.model.by_cohort(starts, problem.tables).log_probability[:, cells.cohorts.starts]
    caught = cells.cohorts.total(cells.gather(raised)) + raised.sum() * _EMPTY_COHORT
    return np.asarray(log_first_share + np.log(caught))


def fit_multinomial(data: CatchAtAge, *, catch_cv: float | None = 0.05) -> Result:
    """Fit Fournier and Archibald's model with logistic selectivity, for comparison with :func:`safr.fit`.

    In this model each year's sample of ages is multinomial and is not weighted, and the total catch is lognormal. The
    result has estimates of M and q without standard errors, and a note if the search failed.

    Parameters
    ----------
    data
        The table of catch at age, with its effort and total catch. It must be of one fleet, sampled every year.
    catch_cv
        The coefficient of variation of each year's total catch. None leaves the catch out of the likelihood.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=20, ages=8, M=0.3, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> print(safr.paper.fit_multinomial(data).estimates.loc["M", "estimate"].round(1))
    0.3
    """
    if data.fleets or not (data.counts.sum(axis=1) > 0).all():
        raise DataError("This comparison takes a single fleet with a sample in every year.")
    problem = CohortDesign(data, Specification(approximate_plus_group=True)).problem(curve_for("logistic", data))
    raised = raised_catch(data)
    objective = _Objective(problem, data.counts.to_numpy(), raised, catch_cv)

    commonest_age = data.counts.columns[int(data.counts.sum().argmax())]
    starts = _starts(problem, float(commonest_age))
    log_sizes = _starting_log_sizes(problem, starts, raised)
    lower = np.hstack([np.tile(problem.lower, (len(starts), 1)), log_sizes - _SIZE_RANGE])
    upper = np.hstack([np.tile(problem.upper, (len(starts), 1)), log_sizes + _SIZE_RANGE])
    max_step = np.append([_MAX_STEPS[name] for name in problem.names], np.full(log_sizes.shape[1], _MAX_SIZE_STEP))
    ends = minimise(objective, np.hstack([starts, log_sizes]), lower, upper, max_step, tolerance=1e-4, newton=False)

    best = int(ends.value.argmin())
    found = {row.name: row.value[best] for row in headline(problem.model, ends.theta, problem.tables)}
    estimates = wald([found["M"], found["q"]], [np.nan, np.nan])
    notes = [] if ends.converged[best] else [Finding("not_converged", "The search did not converge.")]
    return Result("Multinomial by year", estimates_table(["M", "q"], estimates), notes)
