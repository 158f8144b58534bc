"""A survey's index of the living fish, at age or as a biomass, and how it is matched to the catch.

Users' pickles name ``Survey`` with this module, so it must stay here, and a new attribute needs a default in the class.
"""

import copy
import warnings
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from safr._data import checks
from safr._errors import DataError, DataWarning
from safr._findings import Finding

#: What an index without ages can follow.
MEASURES = {"ssb": "spawning biomass", "biomass": "total biomass", "exploitable": "exploitable biomass"}
# Rounded proportions sum to within this proportion of their whole. A real survey's totals vary ten times as much.
_ROUNDING = 0.03
# Fewer totals than this may agree by chance.
_FEWEST_ALIKE = 5
# A few years may break the pattern, so it is enough for this proportion of the totals to agree.
_SHARE_ALIKE = 0.75
_SAME_SIZE = "The fit would take the stock to be the same size in every year."
_TO_NUMBERS = (
    "Multiply each year's proportions by that year's total index in numbers, or give that total beside them in the "
    "file, headed 'index'."
)


class Survey:
    """An index of abundance, such as a research survey or a catch per unit of effort.

    safr assumes that a survey samples the living fish and kills none of them. Its index at an age is a catchability
    multiplied by the number of fish alive when the survey runs. If N fish began the year, that number is N exp(−timing
    × Z). Pass surveys by name to :class:`CatchAtAge`, and fit them with ``robust=True``.

    Parameters
    ----------
    index
        The index, as a DataFrame of years × ages, in any unit that is proportional to the number of fish. A NaN, or a
        year left out, is a missing value, but a zero is an observation. For an index without ages, give a Series by
        year and set ``measures``. safr warns you if the values look like proportions at age, which say nothing about
        abundance, or if an index of biomass hardly changes.
    timing
        The fraction of the year that has passed when the survey runs, from 0 to 1.
    plus_group
        Whether the last age group also holds all older fish. Naming the last column like ``5+`` has the same effect.
    measures
        The quantity that an index without ages measures. ``"ssb"`` is the spawning biomass, and ``"biomass"`` is the
        biomass of all the ages in the catch table. Both use the table's ``stock_weights``. ``"exploitable"`` is the
        biomass that the fishery selects, which suits a catch per unit of effort, and it uses the table's
        ``weight_at_age``. If the table has only one kind of weight, that kind is used.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> safr.Survey(pd.DataFrame({1: [9.1, 4.0], "2+": [3.2, 5.5]}, index=[2020, 2021]), timing=0.25)
    Survey for years 2020 to 2021, ages 1 to 2+, at 0.25 of the year.
    >>> safr.Survey(pd.Series({2019: 410, 2022: 380}), timing=0.4, measures="ssb")
    Survey for years 2019 to 2022, spawning biomass, at 0.4 of the year.
    """

    index: pd.DataFrame
    timing: float
    plus_group: bool
    #: What an index without ages follows, which also names its one column. None for an index at age.
    measures: str | None = None

    def __init__(
        self,
        index: pd.DataFrame | pd.Series | Mapping[int, float],
        *,
        timing: float = 0.5,
        plus_group: bool = False,
        measures: str | None = None,
    ) -> None:
        if not (isinstance(timing, Real) and 0 <= float(timing) <= 1):
            raise DataError(
                f"A survey's timing is {timing!r}, which is outside the year. Give the fraction of the year that has "
                "passed, from 0 to 1, so that 0.5 is midyear."
            )
        if measures is None:
            table, written_plus = _at_age(index)
            self.plus_group = bool(plus_group or written_plus)
        else:
            table = _by_year(index, measures)
            self.plus_group = False
        given = checks.year_index(table.index, "the survey")
        self.index = table.set_axis(given).reindex(checks.year_span(given))
        if not (self.index > 0).any(axis=None):
            raise DataError("The survey caught no fish. Give an index above zero in some year.")
        self.timing = float(timing)
        self.measures = measures
        for doubt in _lacks_abundance(self, "This survey"):
            warnings.warn(doubt, DataWarning, stacklevel=2)

    def __repr__(self) -> str:
        return f"Survey for {extent(self)}, at {self.timing:g} of the year."


def _at_age(index: object) -> tuple[pd.DataFrame, bool]:
    """An index at age in order of age, and whether its oldest age is written as a plus group."""
    if not isinstance(index, pd.DataFrame) or index.empty:
        raise DataError(
            "A survey's index must be a DataFrame, years × ages. For one age, give one column named for it. "
            f"For an index without ages, say what it follows, with measures= one of {checks.listed(MEASURES)}."
        )
    ages, written_plus = checks.age_index(index.columns, "the survey")
    table = pd.DataFrame(checks.numbers(index, "survey index"), index.index, ages)
    return table.sort_index(axis=1), written_plus


def _by_year(index: object, measures: str) -> pd.DataFrame:
    """An index without ages, as one column that is named for what it measures."""
    if not isinstance(measures, str) or measures not in MEASURES:
        raise DataError(f"A survey cannot measure {measures!r}. Use one of {checks.listed(MEASURES)}.")
    if isinstance(index, pd.DataFrame) and index.shape[1] == 1:
        index = index.iloc[:, 0]
    if not isinstance(index, pd.Series | Mapping) or not len(index):
        raise DataError(f"An index of {MEASURES[measures]} has no ages. Give one value a year, as a Series by year.")
    series = pd.Series(index)
    return pd.DataFrame({measures: checks.numbers(series, "survey index")}, series.index)


def extent(survey: Survey) -> str:
    """The survey's years and ages, in words."""
    years = survey.index.index
    ages = survey.index.columns
    what = MEASURES[survey.measures] if survey.measures else f"ages {ages[0]:g} to {ages[-1]:g}"
    if survey.plus_group:
        what += "+"
    return f"years {years[0]} to {years[-1]}, {what}"


# Values that cannot be an index


def doubts(survey: Survey, name: str) -> list[Finding]:
    """The warnings that a table keeps about one of its surveys."""
    found = _lacks_abundance(survey, f"Survey {name}")
    empty_years = survey.index.index[survey.index.sum(axis=1, min_count=1) == 0]
    # One age may well be absent from a year's hauls, but hardly every age, or the whole biomass.
    covers_several_ages = survey.measures or survey.index.shape[1] > 1
    if covers_several_ages and not empty_years.empty:
        text = f"Survey {name} found no fish at all in {checks.listed(empty_years)}. If it did not run, write NA."
        found.append(Finding("survey_found_no_fish", text, survey=name, years=empty_years.tolist()))
    if _is_same_at_every_age(survey):
        text = f"Survey {name} has the same value at every age, as a year's total would. Give the index at age."
        found.append(Finding("survey_same_at_every_age", text, survey=name))
    return found


def _lacks_abundance(survey: Survey, subject: str) -> list[Finding]:
    """An index must rise and fall with the stock. Proportions at age, or a column of codes, do not."""
    totals = survey.index.sum(axis=1).to_numpy()
    totals = totals[totals > 0]
    if len(totals) < 2:
        return []
    has_ages = survey.index.shape[1] > 1
    for whole in 1, 100:
        if has_ages and np.allclose(totals, whole, rtol=_ROUNDING, atol=0):
            found = f"{subject} has rows that sum to {whole}, so they are proportions at age."
            return [Finding("survey_is_proportions", f"{found} {_SAME_SIZE} {_TO_NUMBERS}", total=whole)]

    usual = float(np.median(totals))
    is_alike = np.isclose(totals, usual, rtol=_ROUNDING, atol=0)
    if is_alike.sum() < _FEWEST_ALIKE or is_alike.mean() < _SHARE_ALIKE:
        return []
    if not survey.measures and _is_at_equilibrium(survey):
        return []
    if has_ages:
        found = f"{subject} has rows that sum to about {usual:.4g} year after year, as proportions at age do."
        return [Finding("survey_is_proportions", f"{found} {_SAME_SIZE} {_TO_NUMBERS}", total=usual)]
    found = f"{subject} has an index that hardly changes: it is about {usual:.4g} year after year."
    return [Finding("survey_is_constant", f"{found} {_SAME_SIZE} Check that these values are the index.", total=usual)]


def _is_at_equilibrium(survey: Survey) -> bool:
    """Whether each age has one value in every year, as in an exercise. Proportions vary within their fixed total."""
    found = survey.index.where(survey.index > 0)
    return bool(np.allclose(found.min(), found.max(), atol=0, equal_nan=True))


def _is_same_at_every_age(survey: Survey) -> bool:
    """Whether each complete year has one value at all its ages, in too many years and ages for that to be chance."""
    complete = survey.index.dropna()
    years, ages = complete.shape
    if ages < 3 or years < _FEWEST_ALIKE:
        return False
    steps_between_ages = complete.diff(axis=1).abs()
    return bool(steps_between_ages.max().max() == 0)


# Matching surveys to the catch


def _shares_a_year(survey: Survey, counts: pd.DataFrame) -> bool:
    return bool(np.nansum(survey.index.reindex(counts.index)) > 0)


def _shares_an_age(survey: Survey, counts: pd.DataFrame, plus_group: bool) -> bool:
    """Whether the survey found fish of an age that the catch has, by itself or within a plus group."""
    if survey.measures:
        return True
    ages = survey.index.columns.to_numpy()
    catch_ages = counts.columns.to_numpy()
    is_shared = np.isin(ages, catch_ages)
    if plus_group:
        is_shared |= ages > catch_ages[-1]
    if survey.plus_group and ages[-1] <= catch_ages[-1]:
        is_shared[-1] = True
    return bool(np.nansum(survey.index.reindex(counts.index).loc[:, is_shared]) > 0)


def matched(surveys: Mapping[str, Survey] | Survey | None, counts: pd.DataFrame, plus_group: bool) -> dict[str, Survey]:
    """The surveys by name, each checked to overlap the catch."""
    if isinstance(surveys, Survey):
        surveys = {"survey": surveys}
    # A pandas object cannot be tested for truth, and is refused below.
    if not isinstance(surveys, pd.DataFrame | pd.Series) and not surveys:
        return {}
    if not isinstance(surveys, Mapping) or not all(isinstance(survey, Survey) for survey in surveys.values()):
        raise DataError('Give surveys by name, as surveys={"spring": safr.Survey(index, timing=0.3)}.')
    for name, survey in surveys.items():
        if not _shares_a_year(survey, counts):
            raise _no_overlap("year", name, survey, counts)
        if not _shares_an_age(survey, counts, plus_group):
            raise _no_overlap("age", name, survey, counts)
    return {str(name): survey for name, survey in surveys.items()}


def _no_overlap(what: str, name: str, survey: Survey, counts: pd.DataFrame) -> DataError:
    years = counts.index
    ages = counts.columns
    return DataError(
        f"Survey {name!r} has no {what} in common with the catch. It has {extent(survey)}, and the catch has years "
        f"{years[0]} to {years[-1]}, ages {ages[0]:g} to {ages[-1]:g}."
    )


def cut(surveys: Mapping[str, Survey], years: slice, counts: pd.DataFrame) -> dict[str, Survey]:
    """The surveys within these years, less any that no longer shares one with the catch."""
    kept = {}
    for name, survey in surveys.items():
        shorter = copy.copy(survey)
        shorter.index = survey.index.loc[years]
        if _shares_a_year(shorter, counts):
            kept[name] = shorter
    return kept


def within(surveys: Mapping[str, Survey], counts: pd.DataFrame, plus_group: bool) -> dict[str, Survey]:
    """The surveys that share an age with the catch."""
    return {name: survey for name, survey in surveys.items() if _shares_an_age(survey, counts, plus_group)}
