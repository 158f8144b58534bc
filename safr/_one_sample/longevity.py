"""A prior on M from the greatest age that a species reaches."""

import math
from typing import Self

from safr._errors import DataError

# Hamel and Cope (2022), Fisheries Research 256:106477.
_MEDIAN_TIMES_AGE = 5.40
_LOG_SD = 0.31


class LongevityPrior(tuple[float, float]):
    """A (mean, cv) that remembers its ``max_age``, so that a fit can tell when its own fish are older."""

    max_age: float

    def __new__(cls, max_age: float) -> Self:
        mean = _MEDIAN_TIMES_AGE / max_age * math.exp(_LOG_SD**2 / 2)
        cv = math.sqrt(math.expm1(_LOG_SD**2))
        prior = super().__new__(cls, (mean, cv))
        prior.max_age = max_age
        return prior

    def __getnewargs__(self) -> tuple[float]:
        return (self.max_age,)


def longevity_prior(max_age: float) -> LongevityPrior:
    """A lognormal prior on M from the maximum age, as a pair ``(mean, cv)``.

    The prior's median is 5.40 / ``max_age``, and the standard deviation of log M is 0.31 (Hamel and Cope 2022). Pass it
    to :func:`fit` as ``prior={"M": safr.longevity_prior(max_age)}``.

    Parameters
    ----------
    max_age
        The greatest age reliably recorded for the stock, in years. Take it from before heavy fishing if you can,
        because the oldest fish of a fished stock understates longevity, and so makes M too high.

    Examples
    --------
    >>> import safr
    >>> mean, cv = safr.longevity_prior(16)
    >>> print(f"{mean:.3f} {cv:.3f}")
    0.354 0.318
    """
    try:
        years = float(max_age)
    except (TypeError, ValueError):
        years = math.nan
    if not 0 < years < math.inf:
        raise DataError(f"The maximum age is {max_age!r}. It must be a number of years above zero, such as 16.")
    return LongevityPrior(years)
