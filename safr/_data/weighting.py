"""From a sample of ages to the catch at age, and to the sample weighted by catch."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._data.key import AgeLengthKey
from safr._errors import DataError
from safr._types import Floats


class Sampled(Protocol):
    """The attributes of a ``CatchAtAge`` that are used here. That class imports this module, and documents them."""

    counts: pd.DataFrame
    catch: pd.Series | None
    weight_at_age: pd.DataFrame | None
    catch_in_numbers: bool
    raised: bool
    keys: Mapping[int, AgeLengthKey]

    @property
    def fleets(self) -> Mapping[str, "Sampled"]: ...


def like_counts(data: Sampled, values: ArrayLike) -> pd.DataFrame:
    """Years × ages values with the table's labels."""
    return pd.DataFrame(np.asarray(values), index=data.counts.index, columns=data.counts.columns)


def is_in_numbers(data: Sampled) -> bool:
    """Whether the catch is known in numbers of fish."""
    return data.catch_in_numbers or data.weight_at_age is not None


def is_weighed(data: Sampled) -> bool:
    """Whether the catch is a weight that weight at age turns into numbers."""
    return data.weight_at_age is not None and not data.catch_in_numbers


def every_weight(data: Sampled) -> Floats:
    """Weight at age with no gaps. Where no fish was aged there may be none: use the age's mean, or a neighbour's."""
    given = like_counts(data, np.asarray(data.weight_at_age))
    known = given.where(given > 0)
    filled_from_other_years = known.fillna(known.mean())
    return filled_from_other_years.ffill(axis=1).bfill(axis=1).to_numpy()


def raised_catch(data: Sampled) -> Floats:
    """The catch at age: in numbers where they can be had, and NaN in a missing cell or a year without fish aged."""
    if data.fleets:
        return sum_of_fleets([raised_catch(fleet) for fleet in data.fleets.values()])
    if data.raised:
        return data.counts.to_numpy(copy=True)
    if data.catch is None:
        raise DataError(
            "There is no catch to weight the samples by. Give the total catch by year, or say that the counts are the "
            "catch in numbers with raised=True (--raised). You can also fit without the catch, with weighted=False "
            "(--unweighted), but that is biased unless each year's sample size is proportional to its catch."
        )
    counts = data.counts.to_numpy()
    in_unit_of_catch = counts * np.asarray(data.weight_at_age) if is_weighed(data) else counts
    sampled = np.nansum(in_unit_of_catch, axis=1)
    raising_factor = data.catch.to_numpy() / np.where(sampled > 0, sampled, np.nan)
    raised: Floats = counts * raising_factor[:, None]
    return raised


def effective_counts(data: Sampled) -> Floats:
    """The counts, scaled in each keyed year to the number of fish aged at random that they are worth."""
    if data.fleets:
        return sum_of_fleets([effective_counts(fleet) for fleet in data.fleets.values()])
    counts: Floats = data.counts.to_numpy()
    if not data.keys:
        return counts
    design_effects = np.ones(len(counts))
    for row, year in enumerate(data.counts.index):
        if year in data.keys:
            design_effects[row] = data.keys[year].design_effect()
    return counts / design_effects[:, None]


def ageing_covariance(data: Sampled, year: int) -> pd.DataFrame | None:
    """The covariance that keys add to one year's counts, or None if it has no key."""
    tables = [data, *data.fleets.values()]
    covariances = [table.keys[year].ageing_covariance() for table in tables if year in table.keys]
    if not covariances:
        return None
    return sum(covariances[1:], start=covariances[0])


def weighted_sample(data: Sampled, fleets_together: bool = False) -> Floats:
    """The catch at age, scaled down to the number of fish aged."""
    if data.fleets and not fleets_together:
        return sum_of_fleets([weighted_sample(fleet) for fleet in data.fleets.values()])
    raised = raised_catch(data)
    sample_size = np.nansum(effective_counts(data))
    return raised * float(sample_size / np.nansum(raised))


def sum_of_fleets(tables: Sequence[Floats]) -> Floats:
    """The sum of the fleets' tables of years × ages.

    A fleet adds nothing in a year that it lacks. One missing cell of a year that it has leaves the sum missing.
    """
    each = np.array(tables)
    lacks_year = np.isnan(each).all(axis=2, keepdims=True)
    total = np.where(lacks_year, 0, each).sum(axis=0)
    all_lack_year = lacks_year.all(axis=0)
    return np.where(all_lack_year, np.nan, total)
