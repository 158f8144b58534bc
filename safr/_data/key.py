"""The forward age–length key of one sample.

Users' pickles name ``AgeLengthKey`` with this module, so it must stay here, and a new attribute needs a default.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from safr._data.text import encodable
from safr._types import Floats

#: Class edges are rounded to this many decimals, which is finer than any measurement and hides floating-point error.
EDGE_DECIMALS = 9
# In floating point 0.3 / 0.1 is just under 3. Adding this keeps a length of 0.3 out of the class of 0.2.
_EDGE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class AgeLengthKey:
    """The age–length key of one year and fleet, which a table from :func:`safr.read` keeps as ``data.keys[year]``.

    Ageing is costly, so many fish are measured and only some of each length class are aged. The key gives the
    proportion of the aged fish in each length class that have each age. These proportions are then used to divide all
    the measured fish among the ages (Quinn and Deriso 1999, chapter 8).

    If a length class has no aged fish, its proportions are interpolated between the nearest class on each side that has
    some. Fish that are shorter or longer than every class with aged fish are left out, because nothing shows how old
    they are.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> fish = pd.DataFrame({"year": 2020, "length": [11, 11, 11, 12, 13, 14, 15, 16]})
    >>> fish["age"] = [1, 2, None, 2, 2, 3, 3, 3]
    >>> fish["number"] = [3, 1, 36, 5, 5, 4, 2, 1]
    >>> key = safr.read(fish, length_class=1).keys[2020]
    >>> key.numbers.tolist()
    [30.0, 20.0, 7.0]
    """

    #: The width of a length class. Classes start at its multiples, and are named by their lower edge.
    width: float
    #: The fish measured in each class, aged or not.
    measured: pd.Series
    #: The fish aged in each class.
    aged: pd.Series
    #: Those fish by class and age.
    at_age: pd.DataFrame
    #: The aged fish with no length, by age. Each stands for itself alone.
    unmeasured: pd.Series

    @classmethod
    def of(cls, fish: pd.DataFrame, width: float, ages: pd.Index) -> "AgeLengthKey":
        """The key from rows of ``length``, ``age`` and ``number``, with NaN for what was not found out."""
        lengths = fish["length"].to_numpy(dtype=float)
        row, edges = pd.factorize(lower_edges(lengths, width), sort=True)
        age_group = np.searchsorted(ages, fish["age"].to_numpy(dtype=float), side="right") - 1
        # A fish with no length has row -1, and one with no age has column -1. The table has a spare one of each.
        column = np.where(fish["age"].notna().to_numpy(), np.maximum(age_group, 0), -1)
        table = np.zeros((len(edges) + 1, len(ages) + 1))
        np.add.at(table, (row, column), fish["number"].to_numpy(dtype=float))

        classes = pd.Index(edges, name="length")
        at_age = pd.DataFrame(table[:-1, :-1], classes, ages)
        return cls(
            width=width,
            measured=pd.Series(table[:-1].sum(axis=1), classes),
            aged=at_age.sum(axis=1),
            at_age=at_age,
            unmeasured=pd.Series(table[-1, :-1], ages),
        )

    @property
    def shares(self) -> pd.DataFrame:
        """The proportion of the fish in each length class that have each age, as length classes × ages.

        Each proportion is the number of fish of that age in the class, divided by the number aged in the class. A class
        with no aged fish is interpolated between its neighbours, and a class that is left out has NaN.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> fish = pd.DataFrame({"year": 2020, "length": [11, 11, 11, 12, 13, 14, 15, 16]})
        >>> fish["age"] = [1, 2, None, 2, 2, 3, 3, 3]
        >>> fish["number"] = [3, 1, 36, 5, 5, 4, 2, 1]
        >>> key = safr.read(fish, length_class=1).keys[2020]
        >>> key.shares.loc[11].tolist()
        [0.75, 0.25, 0.0]
        """
        return self.at_age.div(self.aged, axis=0).interpolate(method="index", limit_area="inside")

    @property
    def numbers(self) -> pd.Series:
        """The estimated number of measured fish at each age. These are the table's counts for the year.

        In each length class, the number of fish measured is multiplied by the proportion at that age, and the products
        are summed over the classes. Any aged fish that have no length are then added, once each.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> fish = pd.DataFrame({"year": 2020, "length": [11, 11, 11, 12, 13, 14, 15, 16]})
        >>> fish["age"] = [1, 2, None, 2, 2, 3, 3, 3]
        >>> fish["number"] = [3, 1, 36, 5, 5, 4, 2, 1]
        >>> key = safr.read(fish, length_class=1).keys[2020]
        >>> key.numbers.to_dict()
        {1: 30.0, 2: 20.0, 3: 7.0}
        """
        return self.shares.mul(self.measured, axis=0).sum() + self.unmeasured

    def without_ages(self) -> dict[str, float]:
        """The fish in classes with none aged: ``shorter`` than all aged classes, ``between`` them, and ``longer``."""
        edges = self.aged.index.to_numpy()
        has_ages = self.aged.to_numpy() > 0
        is_shorter = edges < edges[has_ages][0]
        is_longer = edges > edges[has_ages][-1]
        fish = np.where(has_ages, 0, self.measured.to_numpy())
        return {
            "shorter": float(fish[is_shorter].sum()),
            "between": float(fish[~is_shorter & ~is_longer].sum()),
            "longer": float(fish[is_longer].sum()),
        }

    def ageing_covariance(self) -> pd.DataFrame:
        """The covariance of ``numbers`` that comes from ageing only some fish of each class.

        This is the second stage of sampling (Quinn and Deriso 1999, chapter 8). The first, the measuring of a
        random sample, adds the variance that any count has. A class of N fish, of which n were aged and gave the
        shares p, adds N (N/n − 1) × n/(n − 1) × (diag(p) − p pᵀ).
        """
        has_ages = self.aged > 0
        at_age = self.at_age[has_ages].to_numpy()
        aged = self.aged[has_ages].to_numpy()
        represented = self._fish_represented()
        weight = represented * (represented / aged - 1)

        # One otolith shows no spread of ages, so such a class borrows its neighbours' aged fish.
        is_lone = aged < 2
        at_age = np.where(is_lone[:, None], _with_neighbours(at_age), at_age)
        aged = np.where(is_lone, _with_neighbours(aged), aged)
        shares = at_age / aged[:, None]
        weight = weight * aged / np.maximum(aged - 1, 1)
        covariance = np.diag(weight @ shares) - shares.T @ (weight[:, None] * shares)
        return pd.DataFrame(covariance, self.at_age.columns, self.at_age.columns)

    def _fish_represented(self) -> Floats:
        """The fish that each class with ages stands for: its own, and its part of those in the gaps beside it."""
        aged_edges = self.aged.index[self.aged > 0]
        inside = self.measured.loc[aged_edges[0] : aged_edges[-1]]
        # A class at position 2.25 gives three quarters of its fish to aged class 2, and a quarter to aged class 3.
        position = np.interp(inside.index, aged_edges, np.arange(len(aged_edges)))
        below, share_above = np.divmod(position, 1)
        receivers = np.append(below, below + 1).astype(int)
        fish = np.append(inside * (1 - share_above), inside * share_above)
        # The last bin lies beyond the last aged class, and is empty.
        return np.bincount(receivers, fish)[:-1].astype(float)

    def design_effect(self) -> float:
        """The variance of a proportion at age over that if every fish measured had been aged, as a mean over ages.

        This is Rao and Scott's first-order correction, which gives Pearson's chi-square its usual mean.
        """
        numbers = self.numbers.to_numpy()
        has_fish = numbers > 0
        added_variance = np.diag(self.ageing_covariance())[has_fish] / numbers[has_fish]
        freedom = max(len(added_variance) - 1, 1)
        return float(1 + added_variance.sum() / freedom)

    def regrouped(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "AgeLengthKey":
        """The key with its ages cut or pooled by a function of any table that has them as columns."""
        unmeasured_as_row = self.unmeasured.to_frame().T
        return replace(self, at_age=change(self.at_age), unmeasured=change(unmeasured_as_row).iloc[0])

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each length class: the fish measured, the fish aged, and the proportion at each age.

        Use it to look over the key, or to save it.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> fish = pd.DataFrame({"year": 2020, "length": [11, 11, 11, 12, 13, 14, 15, 16]})
        >>> fish["age"] = [1, 2, None, 2, 2, 3, 3, 3]
        >>> fish["number"] = [3, 1, 36, 5, 5, 4, 2, 1]
        >>> key = safr.read(fish, length_class=1).keys[2020]
        >>> key.to_frame().loc[11].to_dict()
        {'measured': 40.0, 'aged': 4.0, 1: 0.75, 2: 0.25, 3: 0.0}
        """
        return pd.concat([self.measured.rename("measured"), self.aged.rename("aged"), self.shares], axis=1)

    def __repr__(self) -> str:
        table = self.to_frame().round(2).to_string(float_format="{:g}".format, na_rep="–")
        return encodable(f"Age–length key, in classes of {self.width:g}\n{table}")


def mean_age_design_effect(counts: pd.Series, ageing: pd.DataFrame | None) -> float:
    """The variance of the mean age after a key, over that if every fish measured had been aged."""
    if ageing is None:
        return 1.0
    ages = np.arange(len(counts))
    centred = ages - np.average(ages, weights=counts)
    covariance = ageing.loc[counts.index, counts.index].to_numpy()
    from_ageing = centred @ covariance @ centred
    from_measuring = centred**2 @ counts
    return float(1 + from_ageing / from_measuring)


def lower_edges(lengths: Floats, width: float) -> Floats:
    """The lower edge of the class that each length falls in."""
    whole_widths = np.floor(lengths / width + _EDGE_TOLERANCE)
    return np.round(whole_widths * width, EDGE_DECIMALS)


def _with_neighbours(values: Floats) -> Floats:
    """Each row added to those on either side."""
    total = values.copy()
    total[1:] += values[:-1]
    total[:-1] += values[1:]
    return total
