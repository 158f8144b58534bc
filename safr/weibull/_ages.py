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
        sentences = [f"{self.weights.sum():,.0f} fish were aged."]
        for reason, count in self.unaged.items():
            if count:
                sentences.append(f"Not aged: {count:,.0f} {reason}.")
        return " ".join(sentences)


def ages_from_lengths(
    lengths: ArrayLike, *, linf: float, k: float, t0: float = 0, weights: ArrayLike | None = None
) -> Aged:
    """Give each fish an age by the inverse von Bertalanffy curve, t0 − ln(1 − length/linf)/k.

    The result has the ``ages`` and their ``weights``, which you can pass to :func:`fit`. Its attribute ``source`` is
    the position in ``lengths`` that each age came from, and ``unaged`` counts the fish that could not be aged, by
    reason.

    Parameters
    ----------
    lengths
        The length of each fish. If you give ``weights``, one length may stand for several fish.
    linf
        The asymptotic length L∞, in the unit of the lengths. A fish at or past it is given no age.
    k
        The growth coefficient, per year.
    t0
        The age at which the growth curve has a length of zero.
    weights
        How many fish each length stands for. By default each is one fish.

    Examples
    --------
    >>> import safr
    >>> safr.weibull.ages_from_lengths([20, 40, 61], linf=60, k=0.3)
    2 fish were aged. Not aged: 1 at or past L∞.
    """
    length = one_per_fish(lengths, "lengths")
    weight = frequencies(weights, len(length))
    if not (0 < linf < np.inf and 0 < k < np.inf and np.isfinite(t0)):
        raise DataError(f"linf ({linf}) and k ({k}) must be above zero, and t0 ({t0}) a number.")
    too_long = length >= linf
    share_of_linf = np.where(too_long, 0, length) / linf
    ages = t0 - np.log1p(-share_of_linf) / k
    too_short = (ages < 0) & ~too_long
    source = np.flatnonzero(~too_long & ~too_short)
    unaged = {
        "at or past L∞": float(weight @ too_long),
        "below the length at birth": float(weight @ too_short),
    }
    return Aged(ages[source], weight[source], source, unaged)


def ages_from_key(lengths: ArrayLike, key: pd.DataFrame, *, weights: ArrayLike | None = None) -> Aged:
    """Divide each fish among the age groups, in the proportions that an age–length key gives for its length class.

    The result has the ``ages`` and their ``weights``, which you can pass to :func:`fit`. These ages are groups, so pass
    ``width`` too. The result's ``source`` is the position in ``lengths`` that each age came from, and ``unaged`` counts
    the fish that could not be aged, by reason.

    Parameters
    ----------
    lengths
        The length of each fish. If you give ``weights``, one length may stand for several fish.
    key
        Counts or proportions, with the lower edges of the length classes down the rows and ages across. The last
        class is as wide as the one before it.
    weights
        How many fish each length stands for. By default each is one fish.

    Examples
    --------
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
    labels, _ = checks.age_index(key.columns, "the key")
    ages = labels.to_numpy(dtype=float)
    table = np.nan_to_num(checks.numbers(key, "key", "length "))[edges.argsort()]
    edges = np.sort(edges)
    top_edge = 2 * edges[-1] - edges[-2]
    # Rows of zeros stand for the lengths below and above the key.
    table = np.pad(table, ((1, 1), (0, 0)))
    shares = table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
    classes = np.searchsorted(np.append(edges, top_edge), length, side="right")
    source, column = np.nonzero((shares > 0)[classes])
    is_in_key = shares.any(axis=1)[classes]
    unaged = {"in length classes that the key lacks": float(weight @ ~is_in_key)}
    return Aged(ages[column], weight[source] * shares[classes[source], column], source, unaged)


def swept_area_weights(areas: ArrayLike) -> Floats:
    """A weight for each fish that corrects for the different areas that the hauls swept.

    Each weight is proportional to 1/area. The weights average 1, so that they still add up to the number of fish.

    Parameters
    ----------
    areas
        For each fish, the area swept by the haul that caught it, in any one unit.

    Examples
    --------
    >>> import safr
    >>> safr.weibull.swept_area_weights([1, 3]).tolist()
    [1.5, 0.5]
    """
    area = one_per_fish(areas, "swept areas")
    if not (len(area) and area.all()):
        raise DataError("Every fish needs a swept area above zero.")
    return np.asarray(1 / area / (1 / area).mean())
