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
    """Refuse coefficients that leave no fishing mortality."""
    if not 0 <= m < z:
        raise DataError(
            f"Z ({z:.3g}) is not above M ({m:.3g}), which leaves no fishing mortality. M must be zero or more, "
            "and the coefficient from natural_coefficient rather than a rate per year."
        )


def natural_coefficient(rate: float, alpha: float) -> float:
    """The coefficient M that gives an unfished stock the same mean lifetime as a constant ``rate`` does.

    This is eq. 1.4.11: M = (rate·Γ(1/alpha)/alpha)^alpha.

    Parameters
    ----------
    rate
        The natural mortality as a constant rate per year.
    alpha
        The Weibull shape. At 1 the coefficient equals the rate.

    Examples
    --------
    >>> import safr
    >>> round(safr.weibull.natural_coefficient(0.3, alpha=1.4), 3)
    0.163
    """
    if not (0 < rate < np.inf and 0 < alpha < np.inf):
        raise DataError(f"The rate ({rate}) and alpha ({alpha}) must both be above zero.")
    return float((rate * special.gamma(1 + 1 / alpha)) ** alpha)


@dataclass(frozen=True, kw_only=True)
class Survival:
    """A Weibull survival curve from birth, for a stock that is fished from the age of first capture (eq. 1.1.1).

    The hazard at age t is M·alpha·t^(alpha − 1) before first capture, and Z·alpha·t^(alpha − 1) afterwards. Call the
    curve with a list of ages to get the proportion of fish that survive to each.

    Parameters
    ----------
    M
        The coefficient of natural mortality, from :func:`natural_coefficient`.
    Z
        The coefficient of total mortality. It must be above M.
    alpha
        The Weibull shape: 1 is a constant hazard, and above 1 the hazard rises with age.
    first_capture
        The age in years at which fishing starts.

    Examples
    --------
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

    def _cumulative_hazard(self, ages: ArrayLike) -> Floats:
        power = _checked(ages) ** self.alpha
        since_first_capture = np.maximum(power - self.first_capture**self.alpha, 0)
        return np.asarray(self.M * power + (self.Z - self.M) * since_first_capture)

    def __call__(self, ages: ArrayLike) -> Floats:
        return np.exp(-self._cumulative_hazard(ages))

    def hazard(self, ages: ArrayLike) -> Floats:
        """The rate of death per year: M·alpha·t^(alpha − 1) before first capture, and Z·alpha·t^(alpha − 1) after.

        Parameters
        ----------
        ages
            The ages t, in years.

        Examples
        --------
        >>> import safr
        >>> safr.weibull.Survival(M=0.2, Z=0.5, alpha=1, first_capture=2).hazard([1, 3]).tolist()
        [0.2, 0.5]
        """
        t = _checked(ages)
        coefficient = np.where(t < self.first_capture, self.M, self.Z)
        with np.errstate(divide="ignore"):
            return np.asarray(coefficient * self.alpha * t ** (self.alpha - 1))

    def _over_life(self, gain: Callable[[float], float], age: float) -> float:
        """The integral of gain(t)·S(t)/S(age) over all later ages t, where S is the survival."""
        so_far = self._cumulative_hazard(age)

        def integrand(t: float) -> float:
            return float(gain(t) * np.exp(so_far - self._cumulative_hazard(t)))

        # The hazard jumps at first capture, so each side is integrated separately.
        jump = max(age, self.first_capture)
        return integrate.quad(integrand, age, jump)[0] + integrate.quad(integrand, jump, np.inf)[0]

    def life_expectancy(self, age: float = 0) -> float:
        """The mean number of years that a fish of a given age has left to live.

        It is the integral of S(t)/S(age) over all later ages t, where S is the survival curve.

        Parameters
        ----------
        age
            The age in years that the fish has reached.

        Examples
        --------
        >>> import safr
        >>> round(safr.weibull.Survival(M=0.2, Z=0.5, alpha=1, first_capture=2).life_expectancy(3), 3)
        2.0
        """
        return self._over_life(lambda _: 1, age)

    def per_recruit(self, weight: Callable[[float], float], *, recruitment_age: float = 0) -> pd.Series:
        """The ``yield`` and ``biomass`` per recruit.

        The biomass is the integral of weight × survival over a recruit's life. The yield is the same integral with
        the hazard of fishing as a further factor.

        Parameters
        ----------
        weight
            A function that gives a fish's weight from its age in years.
        recruitment_age
            The age in years at which the recruits are counted.

        Examples
        --------
        >>> import safr
        >>> survival = safr.weibull.Survival(M=0.2, Z=0.5, alpha=1, first_capture=2)
        >>> survival.per_recruit(lambda age: 1.0, recruitment_age=2).round(3).to_dict()
        {'yield': 0.6, 'biomass': 2.0}
        """

        def landed(t: float) -> float:
            if t < self.first_capture:
                return 0.0
            return float(weight(t) * self.hazard(t) * (1 - self.M / self.Z))

        gains = {"yield": landed, "biomass": weight}
        return pd.Series({name: self._over_life(gain, recruitment_age) for name, gain in gains.items()})


def _checked(ages: ArrayLike) -> Floats:
    values = np.asarray(ages, dtype=float)
    if not (values >= 0).all():
        raise DataError("Ages must be numbers, zero or more.")
    return values
