"""The survey's survival, carried over to a cohort's commercial catch at age."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from safr._data import checks
from safr._errors import DataError
from safr._estimation.result import Result, estimates_table, wald
from safr._findings import Finding, kind_of
from safr._types import Floats
from safr.weibull._fit import WeibullFit
from safr.weibull._survival import Survival, require_fishing

# The paper's three estimates of the age of first capture, and the equation of each.
_EQUATIONS = {"total": "2.4.5", "early": "2.4.7", "ratio": "2.4.10"}
# Two parameters are fitted to the catch, and one more age group is needed to measure the scatter.
_FEWEST_GROUPS = 3
# The steps of numerical derivatives. The first is wide because each of its points is the end of a search.
_ALPHA_STEP = 1e-3
_RELATIVE_STEP = 1e-7


class _Point(NamedTuple):
    """The four estimates from which every result on a cohort's landings follows."""

    #: The catch from t_p on, which is N_p·(Z − M)/Z.
    caught: float
    z: float
    baseline_z: float
    alpha: float


def _least_squares(observed: Floats, edges: Floats, z: float, alpha: float) -> tuple[Floats, Floats, Floats]:
    """Fit the catch from t_p on and Z. Return those two, the expected catches, and the covariance of the two."""
    elapsed = edges**alpha - edges[0] ** alpha
    # The search works in shares of the observed total, so that both its parameters are near 1.
    total = observed.sum()

    def residuals(point: Floats) -> Floats:
        return np.asarray(-point[0] * np.diff(np.exp(-point[1] * elapsed)) - observed / total)

    best = optimize.least_squares(residuals, [1, z], bounds=(1e-9, np.inf), xtol=1e-12, ftol=1e-12, gtol=1e-14)
    expected = np.maximum(observed + best.fun * total, 1e-12 * total)
    # Large catches vary more than small ones, so each gets a variance in proportion to its size.
    chi_square = ((observed - expected) ** 2 / expected).sum()
    variance = expected * chi_square / (len(observed) - 2)
    influence = np.linalg.pinv(np.asarray(best.jac)) * [[1], [1 / total]]
    return best.x * [total, 1], expected, (influence * variance) @ influence.T


def _joint_covariance(own: Floats, baseline: Floats, by_alpha: Floats) -> Floats:
    """The covariance of a ``_Point``. The fit to the landings moves with the baseline's alpha, by ``by_alpha``."""
    jacobian = np.array([[0, by_alpha[0]], [0, by_alpha[1]], [1, 0], [0, 1]])
    covariance = jacobian @ baseline @ jacobian.T
    covariance[:2, :2] += own
    return np.asarray(covariance)


class Landings(Result):
    """The result of :func:`link_landings`.

    Let t_p be the first age of the landings that lies in the baseline's interval. ``estimates`` has three rows. ``N_p``
    is the size of the cohort at age t_p, ``k_star`` is its total mortality divided by the baseline mortality, and ``Z``
    is its own coefficient of total mortality.

    Attributes
    ----------
    catch
        The ``observed`` catch at each age, and the ``expected`` catch at each age from t_p on.
    r_squared
        The proportion of the variance of the catches that the fit explains.
    correlation
        The correlation between the estimates of ``N_p`` and ``k_star``.

    Examples
    --------
    >>> import safr
    >>> stock = safr.weibull.simulate(seed=1)
    >>> baseline = safr.weibull.fit(stock.survey["age"], interval=(2, 7))
    >>> landings = safr.weibull.link_landings(baseline, stock.landings.loc[1], M=stock.truth.M)
    >>> list(landings.first_capture().estimates.index)
    ['total', 'early', 'ratio']
    """

    def __init__(self, baseline: WeibullFit, catch: pd.Series, end: float, m: float) -> None:
        z, alpha = baseline.estimates["estimate"]
        used = np.asarray(catch.index >= baseline.sample.first)
        observed = catch.to_numpy()[used]
        if np.count_nonzero(observed > 0) < _FEWEST_GROUPS or catch.index[used][0] >= baseline.sample.last:
            raise DataError("The catch needs fish in three age groups from one that starts in the baseline interval.")
        edges = np.append(catch.index[used], end)
        self._m = m
        self._t_p = float(edges[0])
        self._df = len(observed) - 2

        fitted, expected, own_covariance = _least_squares(observed, edges, z, alpha)
        self._point = _Point(caught=fitted[0], z=fitted[1], baseline_z=z, alpha=alpha)
        require_fishing(self._point.z, m)
        nearby, _, _ = _least_squares(observed, edges, z, alpha + _ALPHA_STEP)
        self._covariance = _joint_covariance(own_covariance, baseline.covariance, (nearby - fitted) / _ALPHA_STEP)
        self._early = float(catch[~used].sum())
        # What is caught after the table's last age is taken from the fit.
        self._late = float(observed.sum() + self._point.caught - expected.sum())

        _, covariance = self._delta_method(self._headline)
        self.correlation = float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1] + 1e-300))
        self.r_squared = float(1 - np.mean((observed - expected) ** 2) / (np.var(observed) + 1e-300))
        self.catch = pd.DataFrame({"observed": catch, "expected": pd.Series(expected, index=catch.index[used])})
        table = self._table(["N_p", "k_star", "Z"], self._headline)
        super().__init__(f"Landings from age {self._t_p:g}", table, self._notes_on(baseline))

    def _notes_on(self, baseline: WeibullFit) -> list[Finding]:
        text = (
            f"R² is {self.r_squared:.4f}. The standard errors include the uncertainty of the baseline survival, but "
            "treat M as known."
        )
        notes = [Finding("r_squared", text, r_squared=self.r_squared)]
        if any(kind_of(note) == "ages_at_death" for note in baseline.notes):
            text = (
                "The baseline reads a survey's ages as ages at death. Any bias that this causes is also in these "
                "estimates."
            )
            notes.append(Finding("ages_at_death", text))
        return notes

    def _n_p(self, at: _Point) -> float:
        return at.caught * at.z / (at.z - self._m)

    def _headline(self, at: _Point) -> list[float]:
        return [self._n_p(at), at.z / at.baseline_z, at.z]

    def _delta_method(self, function: Callable[[_Point], ArrayLike]) -> tuple[Floats, Floats]:
        """A function's value at the estimates, and its covariance."""
        point = np.array(self._point)
        value = np.array(function(_Point(*point)), dtype=float)
        moved_points = point * (1 + _RELATIVE_STEP * np.eye(len(point)))
        nearby = np.array([function(_Point(*moved)) for moved in moved_points], dtype=float)
        jacobian = (nearby - value).T / (_RELATIVE_STEP * point)
        return value, jacobian @ self._covariance @ jacobian.T

    def _table(self, names: list[str] | pd.Index, function: Callable[[_Point], ArrayLike]) -> pd.DataFrame:
        """A function's values, with 95% intervals from Student's t."""
        value, covariance = self._delta_method(function)
        errors = np.sqrt(covariance.diagonal().clip(0))
        return estimates_table(names, wald(value, errors, special.stdtrit(self._df, 0.975)))

    def _first_capture(self, method: str, at: _Point) -> float:
        # Each method has its own estimate of the whole catch over the catch from t_p on.
        if method == "total":
            ratio = (self._early + self._late) / at.caught
        elif method == "early":
            ratio = 1 + self._early / at.caught
        else:
            ratio = 1 + self._early / self._late
        power = self._t_p**at.alpha - np.log(ratio) / at.z
        if power < 0:
            raise DataError(
                f"The age of first capture has no real solution (eq. {_EQUATIONS[method]}): more fish were caught "
                f"before age {self._t_p:g} than fishing from birth could give. That implies that young fish are "
                "fished harder than older ones."
            )
        return float(power ** (1 / at.alpha))

    def first_capture(self) -> Result:
        """The effective age of first capture, estimated in three ways.

        This is the age at which full fishing would have to start to produce the catch taken before age t_p. The row
        ``total`` estimates it from the total catch (eq. 2.4.5), and ``early`` from the catch before t_p (eq. 2.4.7).
        The row ``ratio`` uses the ratio of that early catch to the rest (eq. 2.4.10).

        Examples
        --------
        >>> import safr
        >>> baseline = safr.weibull.fit([2, 3, 4], (2, 5), weights=[40, 20, 10], width=1, fixed={"alpha": 1})
        >>> landings = safr.weibull.link_landings(baseline, {1: 800, 2: 400, 3: 200, 4: 100}, M=0)
        >>> landings.first_capture().estimates["estimate"].round(2).to_dict()
        {'total': 1.0, 'early': 1.0, 'ratio': 1.0}
        """

        def by_each_method(at: _Point) -> list[float]:
            return [self._first_capture(method, at) for method in _EQUATIONS]

        notes = []
        if not self._early:
            text = f"Nothing was caught before age {self._t_p:g}. Are the young ages missing?"
            notes.append(Finding("no_early_catch", text, age=self._t_p))
        return Result("Effective age of first capture", self._table(list(_EQUATIONS), by_each_method), notes)

    def _survival(self, first_capture: float | None, at: _Point) -> Survival:
        age = self._first_capture("early", at) if first_capture is None else first_capture
        return Survival(M=self._m, Z=float(at.z), alpha=float(at.alpha), first_capture=age)

    def survival(self, *, first_capture: float | None = None) -> Survival:
        """The cohort's survival from birth (eq. 1.1.1), with its own Z and the baseline's alpha.

        Parameters
        ----------
        first_capture
            The age in years at which fishing starts. By default it is the estimate from the early catch.

        Examples
        --------
        >>> import safr
        >>> baseline = safr.weibull.fit([2, 3, 4], (2, 5), weights=[40, 20, 10], width=1, fixed={"alpha": 1})
        >>> landings = safr.weibull.link_landings(baseline, {1: 800, 2: 400, 3: 200, 4: 100}, M=0)
        >>> landings.survival()([1, 2, 3]).round(2).tolist()
        [1.0, 0.5, 0.25]
        """
        return self._survival(first_capture, self._point)

    def stock(self, ages: ArrayLike, *, first_capture: float | None = None) -> Result:
        """The cohort's numbers at age, N_p·S(age)/S(t_p), where S is its survival.

        Parameters
        ----------
        ages
            One age in years, or several. The number at age 0 is the cohort's initial size (eq. 2.5.2).
        first_capture
            The age in years at which fishing starts. By default it is the estimate from the early catch.

        Examples
        --------
        >>> import safr
        >>> baseline = safr.weibull.fit([2, 3, 4], (2, 5), weights=[40, 20, 10], width=1, fixed={"alpha": 1})
        >>> landings = safr.weibull.link_landings(baseline, {1: 800, 2: 400, 3: 200, 4: 100}, M=0)
        >>> landings.stock([0, 3]).estimates["estimate"].round().tolist()
        [1600.0, 400.0]
        """
        index = pd.Index(np.atleast_1d(np.asarray(ages)), name="age")

        def numbers(at: _Point) -> Floats:
            survival = self._survival(first_capture, at)
            return self._n_p(at) * survival(index) / survival(self._t_p)

        return Result("Numbers at age", self._table(index, numbers))


def link_landings(
    baseline: WeibullFit,
    catch: checks.Keyed,
    *,
    M: float,
    plus_group: bool = False,
    selectivity: Callable[[Floats], ArrayLike] | None = None,
) -> Landings:
    """Estimate a cohort's size and mortality from its catch at age, and return them as :class:`Landings`.

    Two numbers are fitted by least squares (eq. 2.3.4). N_p is the cohort's size at the first age that is used, and k*
    is its total mortality divided by the baseline mortality.

    Parameters
    ----------
    baseline
        The result of :func:`fit` for the survey. It supplies alpha. The fit uses the landings from age t_p on, where
        t_p is their first age that lies in the baseline's interval.
    catch
        The number of fish caught in each age group, from the youngest. Label each group by its youngest age.
    M
        The natural mortality coefficient, from :func:`natural_coefficient`.
    plus_group
        Whether the oldest group holds all older fish too.
    selectivity
        A function that gives the fleet's selectivity at an age. Use it when you have no landings at age, and pass the
        survey's numbers at age as ``catch``. Each number is multiplied by the selectivity at the midpoint of its group.
        N_p is then only a relative index.

    Examples
    --------
    >>> import safr
    >>> baseline = safr.weibull.fit([2, 3, 4], (2, 5), weights=[40, 20, 10], width=1, fixed={"alpha": 1})
    >>> landings = safr.weibull.link_landings(baseline, {1: 300, 2: 400, 3: 200, 4: 100}, M=0)
    >>> landings.estimates["estimate"].round(2).tolist()
    [800.0, 1.0, 0.69]
    """
    series, written_plus = checks.counts_by_age(catch)
    if series.isna().any():
        raise DataError(f"There is no catch for age {checks.listed(series.index[series.isna()])}. Give zero if none.")
    ages = series.index.to_numpy(dtype=float)
    widths = checks.group_widths(series.index, None)
    if selectivity is not None:
        at_midpoints = pd.Series(np.asarray(selectivity(ages + widths / 2)), ages)
        series = series * checks.numbers(at_midpoints, "selectivity", "age ")
    end = np.inf if plus_group or written_plus else ages[-1] + widths[-1]
    return Landings(baseline, series, end, M)
