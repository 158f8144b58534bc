"""Match values by age to the years and ages of the catch: M, its shape, weights, maturity and a known selectivity.

There is one rule for a plus group: it stands for every age from its own upward. So a value written ``5+`` serves each
older age of the catch. And a plus group in the catch needs one value for all its ages. It is given that of its
youngest age, with a warning if the values of its older ages show that to be far from the mean.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from safr._data import checks
from safr._errors import DataError
from safr._findings import Finding, kind_of

#: Years × ages, or one value for each age.
AtAge = pd.DataFrame | checks.Keyed
# This yearly survival is assumed within a plus group when the catch cannot show it.
_DEFAULT_SURVIVAL = 0.5


class Aligned(NamedTuple):
    """Values on the grid of the catch, with NaN where none was given."""

    #: What the values are, as a message names them.
    what: str
    table: pd.DataFrame
    #: The values of any ages beyond the last of the catch.
    older: pd.DataFrame


def _labelled(given: AtAge, counts: pd.DataFrame, what: str, years: pd.Index) -> pd.DataFrame:
    """The numbers by year, under the ages as they were written. One value for each age serves every year."""
    is_plain_matrix = not isinstance(given, pd.DataFrame | Mapping) and np.shape(given) == counts.shape
    if is_plain_matrix:
        given = pd.DataFrame(np.asarray(given), counts.index, counts.columns)
    if isinstance(given, pd.DataFrame):
        own_years = checks.year_index(given.index, f"the {what} at age")
        return pd.DataFrame(checks.numbers(given, what), own_years, given.columns)
    if not isinstance(given, pd.Series | Mapping) and np.shape(given) != counts.columns.shape:
        raise DataError(
            f"The {what} has {np.size(given)} values for {counts.shape[1]} ages. Give a Series by age, or a DataFrame "
            "of years × ages."
        )
    row = checks.as_series(given, list(counts.columns), what, "age")
    by_age = checks.numbers(row, what, "age ")
    return pd.DataFrame(np.tile(by_age, (len(years), 1)), years, row.index)


def align(given: AtAge, counts: pd.DataFrame, what: str, years: pd.Index | None = None) -> Aligned:
    """The values for the ages of the counts, matched by label, in their years or else in these ``years``."""
    if years is None:
        years = counts.index
    table = _labelled(given, counts, what, years)
    ages, ends_in_plus_group = checks.age_index(table.columns, f"the {what} at age")
    table = table.set_axis(ages, axis=1).sort_index(axis=1).reindex(years)
    wanted = np.minimum(counts.columns, ages.max()) if ends_in_plus_group else counts.columns
    values = table.reindex(columns=wanted).set_axis(counts.columns, axis=1)
    older = table.loc[:, table.columns > counts.columns[-1]]
    return Aligned(what, values, older)


def _mean_of_plus_group(by_age: pd.Series, counts: pd.DataFrame) -> float:
    """The mean over the plus group's ages, if its fish dwindle at a steady rate. The last value serves all older fish.

    At a steady survival S, a plus group holds the share S of itself and the age before it together.
    """
    caught = counts.iloc[:, -2:].sum()
    shows_survival = len(caught) == 2 and caught.all()
    survival = caught.iloc[-1] / caught.sum() if shows_survival else _DEFAULT_SURVIVAL
    reaching = survival ** np.arange(len(by_age))
    shares = reaching - np.append(reaching[1:], 0)
    return float(shares @ by_age.to_numpy())


def doubts_about_plus_group(aligned: Aligned, counts: pd.DataFrame, tolerance: float) -> list[str]:
    """A warning if the value given to the counts' plus group differs from its mean by more than this proportion."""
    if aligned.older.empty:
        return []
    in_group = pd.concat([aligned.table.iloc[:, -1:], aligned.older], axis=1)
    # A zero at an old age says that no fish was measured.
    by_age = in_group.where(in_group > 0).mean().ffill()
    used = by_age.iloc[0]
    mean = _mean_of_plus_group(by_age, counts)
    if not abs(used - mean) > tolerance * mean:
        return []
    age = counts.columns[-1]
    what = aligned.what
    text = (
        f"The plus group {age:g}+ was given the {what} of age {age:g}, which is {used:.3g}. It also holds the "
        f"older ages, and with them its mean {what} is about {mean:.2g}. Give {age:g}+ its own mean {what}, and "
        "leave the older ages out."
    )
    return [Finding("plus_group_mean_differs", text, what=what, age=float(age), used=float(used), mean=mean)]


def is_about_plus_group(note: str) -> bool:
    """Whether this is a warning that holds only while the table has its plus group."""
    return kind_of(note) == "plus_group_mean_differs"
