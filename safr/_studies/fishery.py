"""A simulated fishery, projected by Baranov's equation.

It shares no code with the likelihood, so that each can catch the other's mistakes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from safr._data.checks import MAX_AGES, MAX_YEARS, listed
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._types import Floats

STRATEGIES = ("whole", "fixed", "weighted")

#: A tuple is a uniform range to draw from, and a number is used as it is.
Setting = float | tuple[float, float]
Seed = int | Sequence[int] | np.random.Generator | None


@dataclass(frozen=True, repr=False, eq=False)
class Fishery:
    """A stock whose truth is known, from :func:`simulate`. Its tables are years × ages.

    >>> import safr
    >>> fishery = safr.simulate(years=5, ages=3, M=0.2, seed=1)
    >>> fishery.truth["M"], fishery.catch_at_age.shape
    (0.2, (5, 3))
    """

    #: The true M, q, Z and sigma, and alpha and beta if selectivity is logistic.
    truth: dict[str, float]
    _effort: Floats
    _numbers: Floats
    _fishing: Floats
    _catch: Floats

    def _table(self, values: Floats) -> pd.DataFrame:
        years, ages = values.shape
        return pd.DataFrame(values, pd.RangeIndex(1, years + 1, name="year"), pd.RangeIndex(ages, name="age"))

    @property
    def effort(self) -> pd.Series:
        """Effort by year."""
        return self._table(self._effort[:, None])[0].rename("effort")

    @property
    def numbers(self) -> pd.DataFrame:
        """The fish alive at the start of each year."""
        return self._table(self._numbers)

    @property
    def fishing_mortality(self) -> pd.DataFrame:
        """F in each year at each age."""
        return self._table(self._fishing)

    @property
    def catch_at_age(self) -> pd.DataFrame:
        """The fish caught."""
        return self._table(self._catch)

    def _draw(self, size: int, strategy: str, seed: Seed) -> Floats:
        if strategy not in STRATEGIES:
            raise DataError(f"There is no strategy {strategy!r}. Use {listed(STRATEGIES)}.")
        if not (size >= 1 and size == int(size)):
            raise DataError(f"The sample size is {size}. It must be a whole number of fish, 1 or more.")
        random, catch = np.random.default_rng(seed), self._catch
        yearly = catch.sum(axis=1, keepdims=True)
        if not yearly.any():
            raise DataError("This fishery catches nothing. Give q, effort and selectivity above zero.")
        if strategy == "whole":
            whole = random.multinomial(int(size) * len(catch), (catch / catch.sum()).ravel())
            return whole.reshape(catch.shape).astype(float)
        counts = random.multinomial(int(size) * (yearly[:, 0] > 0), catch / np.where(yearly > 0, yearly, 1))
        weights = yearly / yearly[yearly > 0].mean() if strategy == "weighted" else 1.0
        return np.asarray(counts * weights)

    def sample(self, size: int, *, strategy: str = "fixed", seed: Seed = None) -> CatchAtAge:
        """Age ``size`` fish a year, and return them with the effort and the catch in numbers.

        ``"fixed"`` draws that many from each year's catch, as real programmes do. ``"weighted"`` is the
        same sample weighted by catch, which :func:`fit` does by default. ``"whole"`` draws from all years'
        catch at once.
        """
        counts = self._table(self._draw(size, strategy, seed))
        return CatchAtAge(counts, self._effort, self._catch.sum(axis=1), catch_in_numbers=True)

    def __repr__(self) -> str:
        truth = ", ".join(f"{name} = {value:.4g}" for name, value in self.truth.items())
        return "Simulated fishery of {} years and {} ages: {}".format(*self._catch.shape, truth)


def _drawn(random: np.random.Generator, name: str, setting: Setting | Sequence[float], years: int, lead: int) -> Floats:
    """Values for the table's years, after those for the ``lead`` years before it."""
    values = np.asarray(setting, dtype=float)
    if not all((0 if name != "alpha" else -1e9) <= value < np.inf for value in values.ravel().tolist()):
        raise DataError(f"{name} is {setting}. It must be finite, and zero or more.")
    if isinstance(setting, tuple) and len(setting) == 2 and setting[0] <= setting[1]:
        return random.uniform(values[0], values[1], lead + years)
    if values.ndim == 0:
        return np.full(lead + years, values)
    if values.shape != (years,) or isinstance(setting, tuple):
        raise DataError(f"{name} must be a number, a tuple (low, high), or for yearly settings a list by year.")
    return np.concatenate([np.full(lead, values[0]), values])


def simulate(
    *,
    years: int = 20,
    ages: int = 12,
    M: Setting = (0.1, 0.8),
    q: Setting = (3e-4, 1e-3),
    alpha: Setting = (8, 12),
    beta: Setting = (1, 3),
    effort: Setting | Sequence[float] = (1e3, 5e3),
    recruitment: Setting | Sequence[float] = (1e6, 1e7),
    selectivity: Sequence[float] | None = None,
    sigma: float = 0.0,
    seed: Seed = None,
) -> Fishery:
    """Simulate a fishery. The defaults are the ranges of the manuscript's Table 1.

    Parameters
    ----------
    years, ages
        The size of the table. Years count from 1 and ages from 0.
    M, q, alpha, beta
        A number, or a tuple ``(low, high)`` to draw one value from.
    effort, recruitment
        A number, a tuple to draw each year's value from, or a list by year whose first value also holds
        before the table begins.
    selectivity
        A value for each age, in place of the logistic.
    sigma
        The standard deviation of yearly deviations in log catchability.

    Examples
    --------
    >>> import safr
    >>> safr.simulate(years=10, ages=8, M=0.3, seed=1).sample(500, seed=2)
    Catch at age for years 1 to 10, ages 0 to 7: 5,000 fish, with effort and catch.
    """
    if not (1 <= years <= MAX_YEARS and 1 <= ages <= MAX_AGES):
        raise DataError(f"Simulate 1 to {MAX_YEARS} years and 1 to {MAX_AGES} ages, not {years} and {ages}.")
    random, lead = np.random.default_rng(seed), ages - 1
    settings = {"M": M, "q": q, "alpha": alpha, "beta": beta, "sigma": sigma}
    truth = {name: float(_drawn(random, name, setting, 1, 0)[0]) for name, setting in settings.items()}
    efforts = _drawn(random, "effort", effort, years, lead)
    if selectivity is None:
        selected = 1 / (1 + np.exp(np.minimum(truth["alpha"] - truth["beta"] * np.arange(1, ages + 1), 700)))
    else:
        selected = np.asarray(selectivity, dtype=float)
        if selected.shape != (ages,) or not (selected >= 0).all():
            raise DataError(f"Give {ages} selectivities, zero or more: one for each age.")
        del truth["alpha"], truth["beta"]
    numbers = np.zeros((lead + years, ages))
    numbers[:, 0] = _drawn(random, "recruitment", recruitment, years, lead)
    fully_selected = truth["q"] * efforts * np.exp(truth["sigma"] * random.standard_normal(lead + years))
    fishing = np.outer(fully_selected, selected)
    total = truth["M"] + fishing
    survival = np.exp(-total)
    for age in range(1, ages):
        numbers[1:, age] = numbers[:-1, age - 1] * survival[:-1, age - 1]
    catch = numbers * fishing / np.where(total > 0, total, 1) * -np.expm1(-total)
    truth["Z"] = truth["M"] + float(fully_selected[lead:].mean())
    return Fishery(truth, efforts[lead:], numbers[lead:], fishing[lead:], catch[lead:])
