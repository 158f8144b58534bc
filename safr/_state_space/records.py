"""Turn a table's fleets and surveys into the model's observations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from safr._data.survey import Survey
from safr._data.table import CatchAtAge
from safr._data.weighting import effective_counts, every_weight, is_weighed, raised_catch
from safr._errors import DataError
from safr._estimation.options import is_raised, stock_weights
from safr._state_space.observations import ExploitableIndex, FleetCatch, Record, SurveyAtAge, SurveyIndex
from safr._types import Bools, Floats, Ints

# Numbers that are not fish aged are scaled to this many a year. A Poisson count so large has an error under 1%,
# and the fit estimates how much more there is.
_NOMINAL = 20_000


def year_numbers(data: CatchAtAge, years: int) -> Ints:
    """The model's years, as the table numbers them."""
    return np.asarray(data.counts.index[0] + np.arange(years))


def catch_at_age(fleet: CatchAtAge, weighted: bool = True) -> Floats:
    """The fleet's catch, years × ages. Unless they are ``weighted``, the samples stand in for it."""
    if weighted and fleet.catch is not None:
        return raised_catch(fleet)
    if weighted and not is_raised(fleet):
        raise DataError(
            "There is no catch. Give the total catch by year, or say that the counts are the catch itself with "
            "raised=True (--raised). You can also fit without the catch, with weighted=False (--unweighted), but that "
            "is biased unless each year's sample size is proportional to its catch."
        )
    return fleet.counts.to_numpy()


def fleet_catch(name: str, fleet: CatchAtAge, number: int, years: int, weighted: bool, unit: float) -> FleetCatch:
    """A fleet's ages and its yearly total. The model counts its fish in multiples of ``unit``."""
    counts = _to_years(effective_counts(fleet), years)
    sampled = np.nansum(counts, axis=1) > 0
    seen = sampled[:, None] & ~np.isnan(counts)
    counts = np.nan_to_num(counts)
    caught = np.nan_to_num(_to_years(catch_at_age(fleet, weighted), years))

    raised = is_raised(fleet)
    if raised:
        counts = counts * _ratio(_NOMINAL, counts.sum(axis=1, keepdims=True))
    aged_per_fish = _ratio(counts.sum(axis=1), caught.sum(axis=1))
    weights_at_age = aged_per_fish[:, None, None] * np.eye(counts.shape[1])

    total, per_fish = _yearly_total(fleet, caught, seen, weighted)
    weights_in_total = per_fish * _ratio(_NOMINAL, total)[:, None]

    record = Record(
        name,
        counts=np.column_stack([counts, np.full(years, _NOMINAL)]),
        seen=np.column_stack([seen, total > 0]),
        weights=unit * np.concatenate([weights_at_age, weights_in_total[:, None]], axis=1),
        in_fish=not raised,
        years=year_numbers(fleet, years),
        yearly=np.nan_to_num(_to_years(fleet.counts.to_numpy(), years)).sum(axis=1),
        ages=tuple(fleet.counts.columns.to_numpy(dtype=float).tolist()),
    )
    return FleetCatch(record, number, knows_total=weighted)


def _yearly_total(fleet: CatchAtAge, caught: Floats, seen: Bools, weighted: bool) -> tuple[Floats, Floats]:
    """The total catch in each year, and what one fish of each year and age adds to it."""
    years = len(caught)
    has_total = weighted and fleet.catch is not None
    # Numbers worked out from a sample's mean weight would carry its error, so a weighed total stays a weight.
    is_weight = has_total and is_weighed(fleet)
    per_fish = np.nan_to_num(_to_years(every_weight(fleet), years)) if is_weight else np.ones(caught.shape)

    # A sampled year's total is of the ages that were recorded. Any other year's is of every age.
    sampled = np.asarray(seen.any(axis=1))
    per_fish[sampled[:, None] & ~seen] = 0
    total = (caught * per_fish).sum(axis=1)
    if has_total:
        reported = np.nan_to_num(_to_years(np.asarray(fleet.catch), years))
        total = np.where(sampled, total, reported)
    return total, per_fish


def _to_years(values: Floats, years: int) -> Floats:
    """The table's rows, and a row of NaN for a year that only a survey has."""
    missing = np.full((years - len(values), *values.shape[1:]), np.nan)
    return np.concatenate([values, missing])


def _ratio(top: Floats | float, bottom: Floats) -> Floats:
    """The ratio, or zero where the bottom is not positive."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


def survey_index(name: str, data: CatchAtAge, years: int, changes: Sequence[int]) -> SurveyIndex:
    """A survey's index. ``changes`` has the first year of each new catchability."""
    survey = data.surveys[name]
    labels = year_numbers(data, years)
    if survey.measures:
        values, weights = _index_of_biomass(survey, data, labels)
    else:
        values, weights = _index_at_age(survey, data, labels)

    counts = np.nan_to_num(values)
    if not counts.any():
        message = f"Survey {name!r} has no fish at any age that the fit can use."
        if survey.plus_group and not data.plus_group:
            message += " Its plus group can be used only if the catch has one too."
        raise DataError(message)
    years_with_fish = counts.any(axis=1).sum()
    scale = _NOMINAL * years_with_fish / counts.sum()
    record = Record(
        name,
        counts=counts * scale,
        seen=~np.isnan(values),
        weights=weights,
        in_fish=False,
        years=labels,
        yearly=counts.sum(axis=1),
        year_labels=data.year_labels,
    )

    periods = np.searchsorted(changes, labels, side="right")
    if survey.measures == "exploitable":
        return ExploitableIndex(record, survey.timing, periods)
    if survey.measures:
        return SurveyIndex(record, survey.timing, periods)
    return SurveyAtAge(record, survey.timing, periods, commonest=int(data.counts.sum().argmax()))


def _empty_slots(years: int, ages: int) -> tuple[Floats, Floats]:
    """Values, shape (years, slots), and weights, shape (years, slots, ages), for a survey that saw nothing."""
    return np.full((years, ages + 1), np.nan), np.zeros((years, ages + 1, ages))


def _index_of_biomass(survey: Survey, data: CatchAtAge, labels: Ints) -> tuple[Floats, Floats]:
    """The values and weights of an index with one number a year, which takes the slot of the total."""
    values, weights = _empty_slots(len(labels), data.counts.shape[1])
    values[:, -1] = survey.index.iloc[:, 0].reindex(labels)
    per_fish = _biomass_per_fish(survey, data)
    # A year past the catch has the weights of the year before.
    rows = np.minimum(np.arange(len(labels)), len(per_fish) - 1)
    weights[:, -1] = per_fish[rows]
    return values, weights


def _biomass_per_fish(survey: Survey, data: CatchAtAge) -> Floats:
    if survey.measures == "exploitable" and data.weight_at_age is not None:
        return every_weight(data)
    if survey.measures == "ssb":
        return np.asarray(stock_weights(data) * np.asarray(data.maturity))
    return stock_weights(data)


def _index_at_age(survey: Survey, data: CatchAtAge, labels: Ints) -> tuple[Floats, Floats]:
    """The values and weights of an index at age."""
    ages = data.counts.columns
    values, weights = _empty_slots(len(labels), len(ages))
    index = _on_the_catchs_ages(survey, data)
    values[:, :-1] = index.reindex(index=labels, columns=ages)
    weights[:, :-1] = np.eye(len(ages))
    if data.plus_group and survey.plus_group and len(index.columns):
        # The survey's plus group may begin at a younger age than the catch's, and then holds several of its ages.
        first = ages.get_loc(index.columns[-1])
        weights[:, first, first:] = 1
    return values, weights


def _on_the_catchs_ages(survey: Survey, data: CatchAtAge) -> pd.DataFrame:
    """The part of an index at age that the population can predict. Its oldest ages are pooled as the catch's are."""
    index = survey.index.copy()
    oldest = data.counts.columns[-1]
    if data.plus_group and oldest in index:
        index[oldest] = index.loc[:, index.columns >= oldest].sum(axis=1, min_count=1)
    if survey.plus_group and not data.plus_group:
        index = index.iloc[:, :-1]
    return index.loc[:, index.columns.isin(data.counts.columns)]


def unused_ages(survey: Survey, data: CatchAtAge) -> list[float]:
    """A survey's ages that are neither used as they are nor pooled into the plus group."""
    if survey.measures:
        return []
    ages = survey.index.columns
    used = _on_the_catchs_ages(survey, data).columns
    oldest = data.counts.columns[-1]
    if data.plus_group and oldest in used:
        ages = ages[ages <= oldest]
    return [float(age) for age in ages.difference(used)]
