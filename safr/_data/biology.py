"""The biology of each age: its weight in the catch and in the stock, its maturity, and its relative M."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._data import checks
from safr._data.alignment import Aligned, AtAge, align, doubts_about_plus_group
from safr._errors import DataError
from safr._findings import Finding

# A plus group's biomass is out by as much as its weight or maturity. Below this proportion, a note is enough.
_PLUS_GROUP_TOLERANCE = 0.05
# A fish is on average half way through its year of age.
_MIDYEAR = 0.5


class Described(NamedTuple):
    """Values on the grid of the counts, with the notes and the warnings on how they were got."""

    table: pd.DataFrame
    notes: list[str]
    doubts: list[str]


def catch_weights(given: AtAge, counts: pd.DataFrame, plus_group: bool) -> Described:
    """The weights of the catch. Only a cell with fish needs one."""
    aligned = align(given, counts, "weight")
    has_fish = counts.to_numpy() > 0
    has_weight = aligned.table.to_numpy() > 0
    lacking = has_fish & ~has_weight
    if lacking.any():
        row, column = np.argwhere(lacking)[0]
        raise DataError(
            f"There is no weight for {counts.index[row]}, age {counts.columns[column]}, where fish were aged. "
            "Give a weight above zero."
        )
    notes, doubts = _on_older_ages(aligned, counts, plus_group)
    return Described(aligned.table, notes, doubts)


def stock_weights(given: AtAge, counts: pd.DataFrame, plus_group: bool) -> Described:
    """The weights of the stock, with no gaps."""
    aligned = _complete(given, counts, "stock weight")
    weights = aligned.table
    has_weight = (weights > 0).any(axis=1)
    if not has_weight.all():
        years = weights.index[~has_weight]
        raise DataError(f"Every stock weight for {checks.listed(years)} is zero. Give weights above zero.")
    # The youngest may weigh nothing as the year starts. At an older age a zero says that none was weighed.
    follows_a_weight = weights.fillna(0).cummax(axis=1) > 0
    was_not_weighed = (weights == 0) & follows_a_weight
    weights, on_gaps = _filled(weights.mask(was_not_weighed), "stock weight")
    notes, doubts = _on_older_ages(aligned, counts, plus_group)
    return Described(weights, notes + on_gaps, doubts)


def maturity(given: AtAge, counts: pd.DataFrame, plus_group: bool) -> Described:
    """The proportions mature, with no gaps."""
    aligned = _complete(given, counts, "maturity")
    mature = aligned.table
    if (mature > 1).any(axis=None):
        row, column = np.argwhere(mature > 1)[0]
        raise DataError(
            f"The maturity for {mature.index[row]}, age {mature.columns[column]:g} is {mature.iloc[row, column]:g}. "
            "It must be a proportion, from 0 to 1. Divide percentages by 100."
        )
    if not (mature > 0).any(axis=None):
        raise DataError("The maturity is zero at every age. Give the proportion mature, from 0 to 1.")
    mature, on_gaps = _filled(mature, "maturity")
    notes, doubts = _on_older_ages(aligned, counts, plus_group)
    return Described(mature, notes + on_gaps, doubts)


def _complete(given: AtAge, counts: pd.DataFrame, what: str) -> Aligned:
    """The values for the years and ages of the counts. A year or an age with none is refused."""
    aligned = align(given, counts, what)
    is_blank = aligned.table.isna()
    blank_years = counts.index[is_blank.all(axis=1)]
    blank_ages = counts.columns[is_blank.all(axis=0)]
    if blank_years.empty and blank_ages.empty:
        return aligned
    absent = f"age {checks.listed(blank_ages)}" if blank_years.empty else checks.listed(blank_years)
    raise DataError(
        f"There is no {what} for {absent}. Give it for years {counts.index[0]} to {counts.index[-1]} "
        f"and ages {counts.columns[0]:g} to {counts.columns[-1]:g}, or by age alone."
    )


def _on_older_ages(aligned: Aligned, counts: pd.DataFrame, plus_group: bool) -> tuple[list[str], list[str]]:
    """The notes and the warnings on any values beyond the last age of the catch."""
    if aligned.older.empty:
        return [], []
    ages = aligned.older.columns.tolist()
    text = f"The {aligned.what} for {checks.listed_after('age', ages)} was not used"
    if plus_group:
        doubts = doubts_about_plus_group(aligned, counts, _PLUS_GROUP_TOLERANCE)
        if doubts:
            return [], doubts
        text += f". The value for age {counts.columns[-1]:g} is close enough to stand for the whole plus group."
    else:
        text += ", because the catch ends at a younger age."
    return [Finding("older_ages_unused", text, what=aligned.what, ages=ages, plus_group=plus_group)], []


def _filled(values: pd.DataFrame, what: str) -> tuple[pd.DataFrame, list[str]]:
    """The values with each gap filled from the same age in the years on either side, and a note if there were gaps."""
    filled = values.interpolate(limit_direction="both").ffill(axis=1)
    gaps = [(int(values.index[row]), float(values.columns[column])) for row, column in np.argwhere(values.isna())]
    if not gaps:
        return filled, []
    cells = [f"{year} age {age:g}" for year, age in gaps]
    text = f"The {what} for {checks.listed(cells, most=3)} is missing, and was interpolated between years."
    return filled, [Finding("interpolated", text, what=what, cells=gaps)]


def pooled(values: pd.DataFrame, age: float, amounts: pd.DataFrame) -> pd.DataFrame:
    """The values up to ``age``, where they are now the mean over the older ages, weighted by ``amounts``."""
    older = amounts.loc[:, age:]
    mean = (values.loc[:, age:] * older).sum(axis=1) / older.sum(axis=1)
    kept = values.loc[:, :age].copy()
    kept[age] = mean.fillna(values[age])
    return kept


def lorenzen(ages: ArrayLike, *, K: float, t0: float = 0.0, reference: float | None = None) -> pd.Series:
    """The relative natural mortality at each age, if M is inversely proportional to length (Lorenzen 2000).

    Small fish die faster than large ones. Pass the result to :func:`fit` as ``M_shape`` to let M fall with age in that
    way. Growth follows von Bertalanffy's curve, so the length in the middle of a year of age is proportional to 1 −
    exp(−K·(age + 0.5 − t0)). The value at each age is the length at the ``reference`` age divided by the length at that
    age. The asymptotic length cancels in this ratio, so it is not needed.

    Parameters
    ----------
    ages
        The ages to give the shape for, in years. They become the index of the Series that is returned.
    K
        The von Bertalanffy growth coefficient, per year. It must be above zero.
    t0
        The age, in years, at which the growth curve has zero length. It must be less than the youngest age + 0.5.
    reference
        The age at which the shape is 1, so that a fit's M is the rate at that age. By default it is the oldest of
        ``ages``.

    Examples
    --------
    >>> import safr
    >>> safr.lorenzen([0, 1, 2, 6], K=0.3).round(2).tolist()
    [6.16, 2.37, 1.63, 1.0]
    """
    index = pd.Index(np.atleast_1d(ages), name="age")
    reference_age = index.max() if reference is None else reference
    # The reference age goes last.
    midyear_ages = np.append(index.to_numpy(dtype=float), reference_age) + _MIDYEAR
    youngest = midyear_ages.min()
    if not (0 < K < np.inf and t0 < youngest):
        raise DataError(f"K must be above zero, and t0 below {youngest:g}, so that every fish has a length.")
    lengths = -np.expm1(-K * (midyear_ages - t0))
    return pd.Series(lengths[-1] / lengths[:-1], index=index, name="M_shape")
