"""Read surveys from tables and from Lowestoft tuning files."""

import os
import shlex
import warnings
from collections.abc import Container, Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from safr._data import checks
from safr._data.survey import Survey
from safr._errors import DataError, DataWarning
from safr._findings import Finding
from safr._reading import headings
from safr._reading.files import Files
from safr._reading.formats.sources import Source
from safr._reading.layouts import indices
from safr._reading.layouts.contents import Contents

Surveys = Source | Survey | list[Source | Survey] | tuple[Source | Survey, ...] | Mapping[str, Source | Survey]
Timing = float | Mapping[str, float]
Measures = str | Mapping[str, str]

_MIDYEAR = 0.5
# Proportions add up to about 1 and percentages to about 100, so a total above this shows percentages.
_MOST_TOTAL_OF_PROPORTIONS = 2


class _Setting:
    """One value for the surveys that need it, or a mapping that sets it for those named."""

    def __init__(self, keyword: str, given: Any, example: object) -> None:
        self.keyword = keyword
        self.example = example
        self.by_name = dict(given) if isinstance(given, Mapping) else {}
        self.common = None if isinstance(given, Mapping) else given
        self.common_was_needed = False

    def of(self, name: str, own: object = None) -> Any:
        """The value for a survey, whose file may give its ``own``. A value given by name is used up."""
        if name in self.by_name:
            return self.by_name.pop(name)
        if own is not None:
            return own
        self.common_was_needed = True
        return self.common

    def refuse_unused(self, names: list[str]) -> None:
        if self.by_name:
            fault = f"for {checks.listed(map(repr, self.by_name))} matches no survey's name"
        elif self.common is not None and not self.common_was_needed:
            fault = "is needed by no survey"
        else:
            return
        raise DataError(
            f"The survey_{self.keyword}= (--survey-{self.keyword}) given {fault}. The surveys are: "
            f"{checks.listed(map(repr, names), 20) or 'none'}. To set it for one survey, name that survey: "
            f"survey_{self.keyword}={{NAME: {self.example!r}}} (--survey-{self.keyword} NAME={self.example})."
        )


def read_surveys(
    files: Files, surveys: Surveys | None, timing: Timing | None, measures: Measures | None
) -> dict[str, Survey]:
    """The surveys by name."""
    timing_setting = _Setting("timing", timing, example=0.25)
    measures_setting = _Setting("measures", measures, example="ssb")
    # A survey that could not be used is None here, so that it keeps its name.
    found: dict[str, Survey | None] = {}
    for given_name, source in _sources(surveys):
        if isinstance(source, Survey):
            found[_unique(given_name or "survey", found)] = source
            continue
        contents = files.read(source, "survey")
        fleets = contents.fleets
        for fleet in fleets:
            if given_name and len(fleets) > 1:
                name = f"{given_name} {fleet}"
            else:
                name = given_name or fleet or _name_of_file(source)
            name = _unique(name, found)
            found[name] = _survey(contents, fleet, name, timing_setting, measures_setting)
    timing_setting.refuse_unused(list(found))
    measures_setting.refuse_unused(list(found))
    return {name: survey for name, survey in found.items() if survey is not None}


def _sources(surveys: Surveys | None) -> list[tuple[str, Source | Survey]]:
    """Each file or ready-made survey, after the name that the user gave it, which may be empty."""
    if surveys is None:
        return []
    if isinstance(surveys, Mapping):
        return [(str(name), source) for name, source in surveys.items()]
    if isinstance(surveys, list | tuple):
        return [("", source) for source in surveys]
    return [("", surveys)]


def _name_of_file(source: Source) -> str:
    if not isinstance(source, str | os.PathLike):
        return "survey"
    sheet = os.fspath(source).partition(".xlsx#")[2]
    return sheet or PurePath(source).stem


def _unique(name: str, taken: Container[str]) -> str:
    """The name, with a number after it if it is taken."""
    unique = name
    copies = 1
    while unique in taken:
        copies += 1
        unique = f"{name} ({copies})"
    return unique


def _survey(contents: Contents, fleet: str, name: str, timing: _Setting, measures: _Setting) -> Survey | None:
    """One fleet of a file as a survey, or None if it has to be left out."""
    has_ages = _at_age(contents, fleet) is not None
    biomass = None if has_ages else measures.of(name)
    time = timing.of(name, _own_timing(contents, fleet))
    if not has_ages and biomass is None:
        _ask_what_it_measures(contents, name)
        return None
    if not has_ages and indices.speaks_of_one_age(contents.headings["index"]):
        heading = contents.headings["index"]
        text = (
            f"{heading!r} seems to name one age, but was read as an index of the stock's biomass. If it counts fish "
            "of one age, head its column with that age, as 'age 1'."
        )
        contents.log.warn(Finding("index_of_one_age", text, survey=name, heading=heading))
    if time is None:
        time = _MIDYEAR
        text = (
            f"survey {name!r} has no timing, and was put at midyear, {_MIDYEAR}. Give the share of the year "
            "gone with survey_timing= (--survey-timing), or in a column headed 'timing'."
        )
        contents.log.note(Finding("timing_assumed", text, survey=name, timing=time))
    try:
        # The table repeats any warning, with the survey's name.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return Survey(_index(contents, fleet), timing=time, measures=biomass)
    except DataError as error:
        place = f"{contents.name}, {fleet}" if fleet else contents.name
        raise DataError(f"{place}: {error}") from None


def _ask_what_it_measures(contents: Contents, name: str) -> None:
    """Refuse a survey with no ages, or only warn if its file has surveys with ages that can be used."""
    question = (
        "Say whether it follows the spawning biomass (ssb), the total (biomass) or what the fishery selects "
        f"(exploitable), as with survey_measures= (--survey-measures {shlex.quote(f'{name}=ssb')}). If it counts "
        "fish of one age, such as recruits, head its column with that age, as 'age 1'."
    )
    if "survey" not in contents.values:
        raise DataError(f"{contents.name}: survey {name!r} has no ages. {question}")
    text = f"survey {name!r} has no ages, and was not used. {question}"
    contents.log.warn(Finding("survey_without_ages", text, survey=name))


def _own_timing(contents: Contents, fleet: str) -> float | None:
    """The timing that the file gives a survey, if any."""
    if "timing" not in contents.values:
        return None
    times = contents.yearly("timing", fleet).dropna().to_numpy()
    if not len(times):
        return None
    if times.max() > 1:
        return float(times.max())  # Survey refuses it.
    if times.min() == times.max():
        return float(times[0])
    mean = float(times.mean())
    text = f"the timing of {fleet or 'the survey'} varies, and its mean of {mean:.3g} was used."
    contents.log.note(Finding("timing_varies", text, survey=fleet, timing=mean))
    return mean


def _index(contents: Contents, fleet: str) -> pd.DataFrame:
    """One survey's values by year, per unit of any effort."""
    table = _at_age(contents, fleet)
    if table is None:
        table = contents.yearly("index", fleet).to_frame()
        is_rate = headings.role(contents.headings["index"]) not in ("count", "catch")
    elif indices.TOTAL_INDEX in contents.values:
        table = _times_total(contents, fleet, table)
        is_rate = headings.role(contents.headings[indices.TOTAL_INDEX]) == "index"
    else:
        is_rate = headings.role(contents.headings.get("survey")) == "index"
    if is_rate or "effort" not in contents.values:
        return table
    return _per_effort(contents, fleet, table)


def _at_age(contents: Contents, fleet: str) -> pd.DataFrame | None:
    """One survey's years × ages, without the ages that belong to the file's other surveys. None if it has no ages."""
    if "survey" not in contents.values:
        return None
    table = pd.DataFrame(contents.table.xs(fleet))
    seen = table.columns[table.notna().any()]
    if seen.empty:
        return None if "index" in contents.values else table
    ages, _ = checks.age_index(seen, fleet or contents.name)
    skipped = []
    if ages.dtype.kind == "i":
        skipped = [str(age) for age in range(ages.min(), ages.max()) if age not in ages]
    table = table.reindex(columns=[*seen, *skipped])
    if contents.per_fish:
        # In a list of fish, an age with no row in a year that was sampled had no fish.
        return table.dropna(how="all").fillna(0)
    return table


def _times_total(contents: Contents, fleet: str, proportions: pd.DataFrame) -> pd.DataFrame:
    """Numbers at age, from proportions or percentages and each year's total."""
    heading = contents.headings[indices.TOTAL_INDEX]
    text = f"the ages hold proportions, and were multiplied by {heading!r}, which was taken to be in numbers."
    contents.log.note(Finding("proportions_times_total", text, heading=heading))
    whole = 100 if proportions.sum(axis=1).max() > _MOST_TOTAL_OF_PROPORTIONS else 1
    return proportions.mul(contents.yearly(indices.TOTAL_INDEX, fleet) / whole, axis=0)


def _per_effort(contents: Contents, fleet: str, table: pd.DataFrame) -> pd.DataFrame:
    effort = contents.yearly("effort", fleet)
    if (effort.dropna() != 1).any():
        contents.log.note(Finding("divided_by_effort", "the index is the numbers over the effort.", survey=fleet))
    has_fish = (table > 0).any(axis=1)
    has_effort = effort.reindex(table.index) > 0
    gaps = table.index[has_fish & ~has_effort].tolist()
    if gaps:
        text = f"{fleet or 'the survey'} has no effort in {checks.listed(gaps)}, which is left as a gap."
        contents.log.note(Finding("survey_without_effort", text, survey=fleet, years=gaps))
    return table.div(effort.where(effort > 0), axis=0)
