"""From a survey's lengths and hauls to weighted ages."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._data import checks
from safr._errors import DataError
from safr._types import Floats
from safr.weibull._sample import frequencies, one_per_fish


@dataclass(frozen=True, repr=False, eq=False)
class Aged:
    """Ages with their weights, and the lengths that could not be given one."""

    ages: Floats
    weights: Floats
    #: The position among the lengths that each age came from.
    source: np.ndarray
    #: The weight of the fish that were given no age, by reason.
    unaged: dict[str, float]

    def __repr__(self) -> str:
        lost = "".join(f" Not aged: {count:,.0f} {reason}." for reason, count in self.unaged.items() if count)
        return f"{self.weights.sum():,.0f} fish were aged.{lost}"


def ages_from_lengths(
    lengths: ArrayLike, *, linf: float, k: float, t0: float = 0, weights: ArrayLike | None = None
) -> Aged:
    """Ages by the inverse von Bertalanffy curve, t0 − ln(1 − length/linf)/k.

    The result has ``ages``, ``weights``, the ``source`` position of each, and a count of the ``unaged``.

    >>> import safr
    >>> safr.weibull.ages_from_lengths([20, 40, 61], linf=60, k=0.3)
    2 fish were aged. Not aged: 1 at or past L∞.
    """
    length = one_per_fish(lengths, "lengths")
    weight = frequencies(weights, len(length))
    if not (0 < linf < np.inf and 0 < k < np.inf and np.isfinite(t0)):
        raise DataError(f"linf ({linf}) and k ({k}) must be above zero, and t0 ({t0}) a number.")
    too_long = length >= linf
    ages = t0 - np.log1p(-np.where(too_long, 0, length) / linf) / k
    too_short = (ages < 0) & ~too_long
    source = np.flatnonzero(~too_long & ~too_short)
    unaged = {
        "at or past L∞": float(weight @ too_long),
        "below the length at birth": float(weight @ too_short),
    }
    return Aged(ages[source], weight[source], source, unaged)


def ages_from_key(lengths: ArrayLike, key: pd.DataFrame, *, weights: ArrayLike | None = None) -> Aged:
    """Share each fish among age groups by an age–length key. Fit the result with ``width``.

    ``key`` has the length classes' lower edges down the rows and ages across, as counts or proportions.
    The last class is as wide as the one before. The result is like that of :func:`ages_from_lengths`.

    >>> import pandas as pd, safr
    >>> key = pd.DataFrame({1: [3, 1], 2: [1, 1]}, index=[10, 20])
    >>> safr.weibull.ages_from_key([12, 25], key).weights.tolist()
    [0.75, 0.25, 0.5, 0.5]
    """
    length = one_per_fish(lengths, "lengths")
    weight = frequencies(weights, len(length))
    edges = one_per_fish(key.index, "key's length classes")
    if len(edges) < 2 or len(set(edges)) < len(edges):
        raise DataError("The key needs two or more length classes, each once, down its rows.")
    ages = checks.age_index(key.columns, "the key")[0].to_numpy(dtype=float)
    table = np.nan_to_num(checks.numbers(key, "key", "length "))[edges.argsort()]
    edges = np.sort(edges)
    # Rows of zeros stand for the lengths below and above the key.
    table = np.pad(table, ((1, 1), (0, 0)))
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
    classes = np.searchsorted(np.append(edges, 2 * edges[-1] - edges[-2]), length, side="right")
    source, age = np.nonzero((shares > 0)[classes])
    unaged = {"in length classes that the key lacks": float(weight @ ~shares.any(axis=1)[classes])}
    return Aged(ages[age], weight[source] * shares[classes[source], age], source, unaged)


def swept_area_weights(areas: ArrayLike) -> Floats:
    """Weights that put every haul on the same swept area, given the area of each fish's haul.

    They average 1, so that they still add up to the number of fish.

    >>> import safr
    >>> safr.weibull.swept_area_weights([1, 3]).tolist()
    [1.5, 0.5]
    """
    area = one_per_fish(areas, "swept areas")
    if not (len(area) and area.all()):
        raise DataError("Every fish needs a swept area above zero.")
    return np.asarray(1 / area / (1 / area).mean())
