"""The two-phase Weibull survival, and what follows from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import integrate, special

from safr._errors import DataError
from safr._types import Floats


def require_fishing(z: float, m: float) -> None:
    if not 0 <= m < z:
        raise DataError(
            f"Z ({z:.3g}) is not above M ({m:.3g}), which leaves no fishing mortality. M must be zero or more, "
            "and the coefficient from natural_coefficient rather than a rate per year."
        )


def natural_coefficient(rate: float, alpha: float) -> float:
    """The coefficient M that gives an unfished stock the same mean lifetime as a constant ``rate`` does.

    This is eq. 1.4.11: M = (rate·Γ(1/alpha)/alpha)^alpha.

    >>> import safr
    >>> round(safr.weibull.natural_coefficient(0.3, alpha=1.4), 3)
    0.163
    """
    if not (0 < rate < np.inf and 0 < alpha < np.inf):
        raise DataError(f"The rate ({rate}) and alpha ({alpha}) must both be above zero.")
    return float((rate * special.gamma(1 + 1 / alpha)) ** alpha)


@dataclass(frozen=True, kw_only=True)
class Survival:
    """Survival to age t (eq. 1.1.1): the hazard is M·alpha·t^(alpha − 1), with Z for M from first capture on.

    Call it with ages for the share that survives to them.

    >>> import safr
    >>> survival = safr.weibull.Survival(M=0.2, Z=0.5, alpha=1, first_capture=2)
    >>> survival([2, 3]).round(3).tolist(), round(survival.life_expectancy(2), 3)
    ([0.67, 0.407], 2.0)
    """

    M: float
    Z: float
    alpha: float
    first_capture: float

    def __post_init__(self) -> None:
        require_fishing(self.Z, self.M)
        if not (0 < self.alpha < np.inf and 0 <= self.first_capture < np.inf):
            raise DataError("alpha must be above zero, and the age of first capture zero or more.")

    def _cumulative(self, ages: ArrayLike) -> Floats:
        power = self._checked(ages) ** self.alpha
        return np.asarray(self.M * power + (self.Z - self.M) * np.maximum(power - self.first_capture**self.alpha, 0))

    @staticmethod
    def _checked(ages: ArrayLike) -> Floats:
        values = np.asarray(ages, dtype=float)
        if not (values >= 0).all():
            raise DataError("Ages must be numbers, zero or more.")
        return values

    def __call__(self, ages: ArrayLike) -> Floats:
        return np.exp(-self._cumulative(ages))

    def hazard(self, ages: ArrayLike) -> Floats:
        """The rate of death per year at these ages."""
        t = self._checked(ages)
        with np.errstate(divide="ignore"):
            return np.asarray(np.where(t < self.first_capture, self.M, self.Z) * self.alpha * t ** (self.alpha - 1))

    def _over_life(self, gain: Callable[[float], float], age: float) -> float:
        """What a fish of this age can expect to gain, at a given rate, before it dies."""
        so_far, switch = self._cumulative(age), max(age, self.first_capture)

        def rate(t: float) -> float:
            return float(gain(t) * np.exp(so_far - self._cumulative(t)))

        return integrate.quad(rate, age, switch)[0] + integrate.quad(rate, switch, np.inf)[0]

    def life_expectancy(self, age: float = 0) -> float:
        """The years that a fish of this age can expect still to live."""
        return self._over_life(lambda _: 1, age)

    def per_recruit(self, weight: Callable[[float], float], *, recruitment_age: float = 0) -> pd.Series:
        """The ``yield`` and ``biomass`` per recruit, given a fish's weight as a function of its age."""

        def landed(t: float) -> float:
            return float(weight(t) * self.hazard(t) * (1 - self.M / self.Z)) if t >= self.first_capture else 0.0

        gains = {"yield": landed, "biomass": weight}
        return pd.Series({name: self._over_life(gain, recruitment_age) for name, gain in gains.items()})
