"""The yearly covariates of a fit: how they are matched to the table, and which of them have to be refused.

The term that puts them in the hazard is ``CovariateEffects``.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._findings import Finding
from safr._hazard.rates import Covariate
from safr._types import Bools, Floats

#: The rates that a covariate can multiply, in the order of their rows.
RATES = ("F", "M")
_EXAMPLE = 'covariates={"F": closure, "M": temperature}'
# A covariate whose range is below this proportion of its size is constant but for rounding.
_ROUNDING = 1e-10
# A covariate is collinear with others if they leave less than this proportion of its standard deviation unexplained.
# That is a correlation above 0.9999, as between one temperature in two units after each has been rounded.
_UNEXPLAINED = 0.014


def on_the_years(given: Any, data: CatchAtAge, years: int) -> list[Covariate]:
    """What the user gave as ``covariates``, with each one's value in each of the model's years."""
    if not isinstance(given, Mapping):
        raise DataError(f"Say which rate each covariate acts on, as in {_EXAMPLE}.")
    for rate in given:
        if rate not in RATES:
            raise DataError(f"A covariate acts on F or on M, and not on {rate!r}. Write it as {_EXAMPLE}.")
    covariates = []
    for rate in RATES:
        if rate not in given:
            continue
        columns = _columns(given[rate], rate)
        own_years = checks.year_index(given[rate].index.tolist(), f"the covariates on {rate}")
        for name, cells in columns.items():
            by_year = {year: _as_number(cell, name, year) for year, cell in zip(own_years, cells, strict=True)}
            covariates.append(_matched(rate, name, by_year, data, years))
    return covariates


def _columns(given: Any, rate: str) -> dict[str, list[Any]]:
    """The cells of each covariate on one rate, by its name."""
    if not isinstance(given, pd.Series | pd.DataFrame) or given.empty:
        raise DataError(
            f"Give the covariates on {rate} as a named Series indexed by year, or as a DataFrame indexed by year with "
            "a column for each."
        )
    if isinstance(given, pd.Series):
        name = "covariate" if given.name is None else str(given.name)
        return {name: given.tolist()}
    columns: dict[str, list[Any]] = {}
    for heading, cells in zip(given.columns, given.to_numpy().T, strict=True):
        if str(heading) in columns:
            raise DataError(f"Two covariates on {rate} are named {str(heading)!r}. Rename one.")
        columns[str(heading)] = cells.tolist()
    return columns


def _as_number(cell: Any, name: str, year: int) -> float:
    """True and False count as 1 and 0, and a blank is NaN."""
    if cell is None or cell is pd.NA:
        return math.nan
    try:
        number = float(cell)
    except (TypeError, ValueError):
        raise DataError(
            f"The covariate {name!r} is {cell!r} in {year}, which is not a number. Write a category as 1 in the "
            "years that are in it and 0 in the others."
        ) from None
    if math.isinf(number):
        raise DataError(f"The covariate {name!r} is infinite in {year}. Give a finite number.")
    return number


def _matched(rate: str, name: str, by_year: Mapping[int, float], data: CatchAtAge, years: int) -> Covariate:
    """A survey can add a year after the table's last. If that has no value it repeats the last, and a note says so."""
    table_years = data.counts.index.tolist()
    first = table_years[0]
    values = [by_year.get(year, math.nan) for year in range(first, first + years)]
    missing = [year for year in table_years if math.isnan(values[year - first])]
    if missing:
        labels = data.year_labels
        raise DataError(
            f"The covariate {name!r} has no value for {checks.listed(labels[year] for year in missing)}. Fish die even "
            f"in a year without a sample, so give it for every year from {labels[first]} to "
            f"{labels[table_years[-1]]}, indexed by year."
        )
    last_is_repeated = math.isnan(values[-1])
    if last_is_repeated:
        values[-1] = values[-2]
    return Covariate(rate, name, np.array(values), last_is_repeated)


class Aliased(NamedTuple):
    """A covariate whose coefficient no data could determine, and the reason in a sentence."""

    label: str
    reason: str


def aliased(covariates: list[Covariate], fished: Bools, q_by_fleet: bool) -> Iterator[Aliased]:
    """The covariates that add nothing to their rate's own level and to the covariates before them.

    ``fished`` is (fleets, the table's years). A covariate on F acts only where a fleet fished.
    """
    fleet_fishing, year_fished = np.nonzero(fished)
    every_year = np.arange(fished.shape[1])
    for rate in RATES:
        years = year_fished if rate == "F" else every_year
        # The levels that the model estimates anyway: M, q, or a q for each fleet.
        levels = np.ones((len(years), 1))
        if rate == "F" and q_by_fleet:
            levels = np.eye(len(fished))[fleet_fishing]
        earlier: dict[str, Floats] = {}
        for covariate in covariates:
            if covariate.rate != rate:
                continue
            values = covariate.values[years]
            if _is_constant(values):
                yield Aliased(covariate.label, _why_constant(covariate, len(every_year)))
                continue
            standardised = _standardised(values)
            reason = _why_collinear(covariate, standardised, levels, earlier)
            if reason:
                yield Aliased(covariate.label, reason)
            else:
                earlier[covariate.name] = standardised


def _is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def _standardised(values: Floats) -> Floats:
    deviations = values - values.mean()
    return np.asarray(deviations / math.sqrt(deviations @ deviations / len(values)))


def _why_constant(covariate: Covariate, years: int) -> str:
    if _is_constant(covariate.values[:years]):
        return (
            f"The covariate {covariate.name!r} is {covariate.values[0]:g} in every year of the table, so its effect "
            f"cannot be told from the level of {covariate.rate}. Leave it out, or add years in which it differs."
        )
    return (
        f"The covariate {covariate.name!r} is the same in every year with any fishing, so its effect cannot be told "
        "from q. A year with no effort already has an F of zero, so leave the covariate out."
    )


def _why_collinear(covariate: Covariate, values: Floats, levels: Floats, earlier: Mapping[str, Floats]) -> str:
    """The reason to refuse a covariate that varies, or no words if there is none."""
    has_several_levels = levels.shape[1] > 1
    if has_several_levels and _is_explained(values, [levels]):
        return (
            f"The covariate {covariate.name!r} does not change within the years that any one fleet fished, so its "
            "effect cannot be told from each fleet's q. Leave it out, or give the fleets one q with shared_q=True "
            "(--shared-q)."
        )
    if not earlier or not _is_explained(values, [levels, *earlier.values()]):
        return ""
    twins = [name for name, other in earlier.items() if _is_explained(values, [levels, other])]
    others = checks.listed(repr(name) for name in twins or earlier)
    return (
        f"The covariate {covariate.name!r} on {covariate.rate} is collinear with {others}: it can be worked out from "
        "the rest, so their effects cannot be told apart. Leave one out. If they mark categories, the one that is left "
        "out is the baseline."
    )


def _is_explained(values: Floats, others: list[Floats]) -> bool:
    """Whether a linear regression on the others gives these standardised values almost exactly."""
    predictors = np.column_stack(others)
    coefficients, *_ = np.linalg.lstsq(predictors, values)
    return bool((values - predictors @ coefficients).std() < _UNEXPLAINED)


def doubts_about_zero(covariates: list[Covariate], given: Collection[str]) -> Iterator[Finding]:
    """A warning for each covariate that is never near 0, if the rate that it multiplies was ``given`` by the user."""
    for covariate in covariates:
        if covariate.rate not in given or covariate.spans_zero:
            continue
        level = "M" if covariate.rate == "M" else "q"
        least = covariate.values.min()
        most = covariate.values.max()
        text = (
            f"The {level} that was given is taken to hold where {covariate.name!r} is 0, but that covariate runs from "
            f"{least:g} to {most:g}. The hazard ratio then has to set the level of {covariate.rate} as well as its "
            f"changes, and may be far out. Subtract the value at which your {level} holds, such as the mean of "
            f"{covariate.values.mean():g}."
        )
        yield Finding("zero_outside_covariate", text, covariate=covariate.label, least=least, most=most)
