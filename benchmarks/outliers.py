"""How often a slip put into sound data is named, how often sound data are warned of, and what the check costs."""

import copy
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import safr
from benchmarks import assessed, without_effort
from benchmarks.external import FOLDER
from benchmarks.measures import Rows
from safr._diagnostics.outliers import doubts_about_outliers

#: A table, and the options that it is fitted with.
Case = tuple[safr.CatchAtAge, dict[str, Any]]
# Each slip is put into this many of the simulated stocks, and the rest are fitted only as they are.
_FITS = 200
_EDITED = 30


def _rebuilt(data: safr.CatchAtAge, counts: pd.DataFrame, surveys: dict[str, safr.Survey]) -> safr.CatchAtAge:
    return safr.CatchAtAge(
        counts,
        data.effort,
        None if data.raised else data.catch,
        plus_group=data.plus_group,
        catch_in_numbers=data.catch_in_numbers,
        surveys=surveys,
        raised=data.raised,
        stock_weights=data.stock_weights,
        maturity=data.maturity,
    )


def _with_cell_times(data: safr.CatchAtAge, factor: float, last: bool) -> tuple[safr.CatchAtAge, str]:
    """The table with a slip in the largest cell of its last or its middle year, and the words that would name it."""
    counts = data.counts.copy()
    years = counts.index[counts.sum(axis=1) > 0]
    year = years[-1] if last else years[len(years) // 2]
    age = counts.loc[year].idxmax()
    counts.loc[year, age] *= factor
    plus = "+" if data.plus_group and age == counts.columns[-1] else ""
    return _rebuilt(data, counts, data.surveys), f"{'catch' if data.raised else 'count'} for {year}, age {age}{plus} is"


def _with_catch_times(data: safr.CatchAtAge, factor: float) -> tuple[safr.CatchAtAge, str]:
    """The table with a slip in its last year's total catch."""
    table = copy.deepcopy(data)
    year = table.counts.index[-1]
    if table.raised or table.catch is None:
        table.counts.loc[year] *= factor
    else:
        table.catch.loc[year] *= factor
    return _rebuilt(table, table.counts, table.surveys), f"total catch in {year} is"


def _with_survey_times(data: safr.CatchAtAge, factor: float) -> tuple[safr.CatchAtAge, str]:
    """The table with a slip in the middle year of its first survey."""
    surveys = copy.deepcopy(data.surveys)
    name, survey = next(iter(surveys.items()))
    years = survey.index.index[survey.index.sum(axis=1) > 0].intersection(data.counts.index)
    year = years[len(years) // 2]
    survey.index.loc[year] *= factor
    return _rebuilt(data, data.counts, surveys), f"survey {name} in {year} is"


_SLIPS: dict[str, Callable[[safr.CatchAtAge], tuple[safr.CatchAtAge, str]]] = {
    "last cell × 10": partial(_with_cell_times, factor=10, last=True),
    "last cell 0": partial(_with_cell_times, factor=0, last=True),
    "middle cell × 10": partial(_with_cell_times, factor=10, last=False),
    "last total × 10": partial(_with_catch_times, factor=10),
}


def _fit(data: safr.CatchAtAge, options: dict[str, Any]) -> safr.Fit:
    with warnings.catch_warnings(action="ignore"):
        return safr.fit(data, robust=True, **options)


def _unedited(case: Case) -> tuple[bool, float]:
    """Whether the fit has any warning, and the proportion that the search for outliers adds to its processor time."""
    start = time.process_time()
    fit = _fit(*case)
    fitted = time.process_time()
    list(doubts_about_outliers(fit._fit))  # noqa: SLF001
    checking = time.process_time() - fitted
    return bool(fit.warnings), checking / (fitted - start - checking)


def _row(name: str, cases: list[Case]) -> dict[str, Any]:
    warned, costs = zip(*map(_unedited, cases), strict=True)
    row: dict[str, Any] = {"stocks": name, "warned of, unedited": f"{sum(warned)} of {len(cases)}"}
    edited = cases[:_EDITED]
    for slip, edit in _SLIPS.items():
        named = 0
        for data, options in edited:
            table, words = edit(data)
            named += any(words in warning for warning in _fit(table, options).warnings)
        row[slip] = f"{named} of {len(edited)}"
    # This slip is looked for before the fit.
    surveyed = [_with_survey_times(data, 100) for data, _ in edited if data.surveys]
    named = sum(any(words in warning for warning in table.warnings) for table, words in surveyed)
    row["survey year × 100"] = f"{named} of {len(surveyed)}" if surveyed else "–"
    return row | {"time added": f"{np.median(costs):.1%}", "at most": f"{max(costs):.1%}"}


def _with_a_survey(seed: int) -> Case:
    data, m, _ = without_effort.stock(seed, domed=False, surveyed=6)
    return data, {"fixed": {"M": m}}


def _with_effort(seed: int, years: int, fish: int) -> Case:
    fishery = safr.simulate(years=years, ages=12, **safr.scenarios()["ordinary"], seed=[seed, 7])
    return fishery.sample(fish, seed=[seed, 8]), {"selectivity": "logistic"}


def slips() -> Rows:
    folders = sorted(path.parent for path in FOLDER.glob("*assessed/*/about.json"))
    if not folders:
        return []
    real = [(assessed.read(folder), {"fixed": {"M": assessed.natural_mortality(folder)}}) for folder in folders]
    groups: dict[str, list[Case]] = {
        "simulated, with a survey": [_with_a_survey(seed) for seed in range(_FITS)],
        "simulated, with effort": [_with_effort(seed, years=25, fish=800) for seed in range(_FITS)],
        "the same, 8 years of 200 fish": [_with_effort(seed, years=8, fish=200) for seed in range(_FITS)],
        "assessed, with surveys": [case for case in real if case[0].surveys],
        "assessed, catch alone": [case for case in real if not case[0].surveys],
    }
    return [_row(name, cases) for name, cases in groups.items()]
