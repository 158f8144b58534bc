"""Turn the years, ages and numbers that users pass into clean pandas objects, or say which of them is wrong."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._errors import DataError
from safr._types import Bools, Floats

#: A series by year or by age: one that has its own labels, or plain values in the order of the counts.
Keyed = pd.Series | Mapping[Any, float] | ArrayLike

#: No real table is this large, and a mistyped year or age must not make one that fills the memory.
MAX_YEARS = 1000
MAX_AGES = 200
TOO_LONG = f"Year {{}} makes the table span over {MAX_YEARS:,} years. Correct it if it is mistyped."
# With fewer values than this, their pattern cannot tell a list of fish from counts at age.
_FEWEST_ROWS_OF_FISH = 20

_NUMBER = r"\d{1,9}(?:[.,]\d+)?"
_AGE = re.compile(
    # A word for age, or the letter that a program puts before a number: "Age group", "edad", "X".
    r"(?:(?:[aâ]ges?(?:[ _]?(?:group|class))?|edad|idade|alder|alter)-?|x|a)?"
    # The age or the range of ages: "3", "3-4", ">=10".
    rf"[\s_.:=]*(?P<at_least>>=|≥)?\s*(?P<lower>{_NUMBER})\s*(?:[-–—−]\s*(?P<upper>{_NUMBER}))?"
    # Its unit: "years", "(yr)", "-ringers".
    r"\s*(?:\(?(?:years?|yrs?|y|ans?|años?|jahre?|år|wr|-?group|-?ringers?)\)?)?"
    # The mark of a plus group.
    r"[\s_]*(?P<plus>\+|plus|and over|and older|or older)?"
    # A unit after that mark, or what the column counts: "years", "(n)".
    r"\s*(?:\(?(?:years?|yrs?|y|n|no\.?|numbers?|count|fish)\)?)?",
    re.IGNORECASE,
)
_YEAR = re.compile(
    # The year, perhaps with a thousands separator: "2007", "X2007", "2,007". But "2.000" is the number 2.
    r"x?(?P<start>\d[,. ']\d{3}(?<!000)|\d{1,9})"
    # Decimal zeros, or the year that a season ends in: "2007.0", "2004/05", "2004-2005".
    r"(?:[.,]0*|\s*[/–—-]\s*(?P<end>\d{1,2}|\d{4}))?",
    re.IGNORECASE,
)
_SCIENTIFIC_NOTATION = re.compile(r"[0-9]+(\.[0-9]*)?[eE][+-]?[0-9]+")


def listed(values: Iterable[object], most: int = 8) -> str:
    """The values joined by commas, cut short when there are many."""
    words = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    text = ", ".join(words[:most])
    if len(words) > most:
        text += f" and {len(words) - most} more"
    return text


def listed_after(noun: str, values: Iterable[object], most: int = 8) -> str:
    """The values after their noun, which is plural if they are several: "age 3", or "ages 3, 4"."""
    every = list(values)
    plural = "" if len(every) == 1 else "s"
    return f"{noun}{plural} {listed(every, most)}"


# Years and ages as people write them


def _text(label: object) -> str:
    """The label as text, with a number such as ``2.007e3`` written out."""
    text = str(label).strip()
    if _SCIENTIFIC_NOTATION.fullmatch(text):
        return f"{float(text):.10g}"
    return text


@lru_cache(maxsize=4096, typed=True)
def parse_year(label: object) -> int | None:
    """The year that a label such as ``2007`` or ``2004/05`` starts in, or None if it is no year."""
    match = _YEAR.fullmatch(_text(label))
    if match is None:
        return None
    year = int(re.sub(r"\D", "", match["start"]))
    next_year = f"{year + 1:04}"
    if match["end"] and not next_year.endswith(match["end"]):
        return None
    return year


@lru_cache(maxsize=4096, typed=True)
def parse_age(label: object) -> tuple[float, bool] | None:
    """A group's lower edge and whether it is a plus group, or None if the label is no single age group."""
    match = _AGE.fullmatch(_text(label))
    if match is None:
        return None
    age = float(match["lower"].replace(",", "."))
    if match["upper"]:
        width = float(match["upper"].replace(",", ".")) - age
        # "3-4" is one age group, but "3-5" is several.
        if not 0 < width < 2:
            return None
    return age, bool(match["at_least"] or match["plus"])


def _refuse_repeats(values: Sequence[float], kind: str, where: str) -> None:
    if len(set(values)) < len(values):
        index = pd.Index(values)
        repeated = listed(index[index.duplicated()].unique())
        raise DataError(f"{kind} {repeated} is repeated in {where}. Keep one entry, or add them up.")


def year_index(labels: Iterable[object], where: str) -> list[int]:
    """The years that the labels stand for, each once."""
    years = []
    for label in labels:
        year = parse_year(label)
        if year is None:
            raise DataError(f"{label!r} in {where} is not a year. Write years as 2007 or 2004/05.")
        years.append(year)
    _refuse_repeats(years, "Year", where)
    return years


def stray_year(years: Sequence[int]) -> int | None:
    """The year furthest from the rest, if they span too many to be real."""
    if max(years) - min(years) < MAX_YEARS:
        return None
    middle = sorted(years)[(len(years) - 1) // 2]
    return max(years, key=lambda year: abs(year - middle))


def year_span(years: Sequence[int]) -> pd.Index:
    """Every year from the first to the last, so that no cohort slides across a gap."""
    stray = stray_year(years)
    if stray is not None:
        raise DataError(TOO_LONG.format(stray))
    return pd.Index(np.arange(min(years), max(years) + 1), name="year")


def age_index(labels: Iterable[object], where: str) -> tuple[pd.Index, bool]:
    """The lower edges that the labels stand for, and whether the oldest is written as a plus group."""
    ages = []
    open_ended = []
    for label in labels:
        parsed = parse_age(label)
        if parsed is None:
            raise DataError(f"{label!r} in {where} is not an age. Write ages as 3, 3-4 or 10+.")
        age, has_plus = parsed
        ages.append(age)
        if has_plus:
            open_ended.append(age)
    _refuse_repeats(ages, "Age", where)
    if len(open_ended) == len(ages) > 1:
        # Freshwater biologists write every age as 0+, 1+, 2+.
        open_ended = []
    if open_ended and min(open_ended) != max(ages):
        raise DataError(f"Age {min(open_ended):g}+ in {where} is not the oldest. Pool the older ages into it.")
    dtype = int if all(age.is_integer() for age in ages) else float
    return pd.Index(np.array(ages, dtype=dtype), name="age"), bool(open_ended)


# Values by year and by age


def numbers(values: pd.DataFrame | pd.Series, what: str, by: str = "") -> Floats:
    """The values as floats, with NaN for blanks. Text, negative and infinite values are refused.

    A message calls the values ``what``, and puts ``by`` before the label of the row, as in "age 3".
    """
    try:
        parsed: Floats = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        wrong = (parsed < 0) | np.isinf(parsed)
    except (TypeError, ValueError):
        raw = values.to_numpy(dtype=object)
        parsed = np.asarray(pd.to_numeric(raw.ravel(), errors="coerce"), dtype=float).reshape(raw.shape)
        wrong = (parsed < 0) | np.isinf(parsed) | (np.isnan(parsed) & pd.notna(raw))
    if wrong.any():
        position = tuple(np.argwhere(wrong)[0])
        place = f"{by}{values.index[position[0]]}"
        if isinstance(values, pd.DataFrame):
            place += f", age {values.columns[position[1]]}"
        is_text = np.isnan(parsed[position])
        shown = repr(values.to_numpy()[position]) if is_text else f"{parsed[position]:g}"
        raise DataError(f"The {what} for {place} is {shown}. It must be a number, zero or more.")
    return parsed


def as_series(values: Keyed, index: Sequence[object], what: str, unit: str) -> pd.Series:
    """A Series or mapping keeps its own labels; a plain sequence takes those of the counts."""
    if isinstance(values, pd.Series | Mapping):
        return pd.Series(values)
    plain = np.asarray(values)
    if plain.shape != (len(index),):
        raise DataError(
            f"The {what} has {plain.size} values for {len(index)} {unit}s. Give one value for each {unit} (in Python, "
            f"as a Series indexed by {unit})."
        )
    return pd.Series(plain, index=list(index))


def by_year(values: Keyed, given: Sequence[int], years: pd.Index, needed: pd.Index, what: str) -> pd.Series:
    """Yearly values matched to the table's ``years`` by label. Each of the ``needed`` years must have one.

    Plain values are taken to be those of the ``given`` years, which are the rows of the counts as they were passed.
    """
    series = as_series(values, given, what, "year")
    own_years = year_index(series.index, f"the {what}")
    value_in = dict(zip(own_years, numbers(series, what).tolist(), strict=True))
    missing = [year for year in needed.tolist() if math.isnan(value_in.get(year, np.nan))]
    if missing:
        reason = " Fishing removes fish even in a year without a sample." if what == "effort" else ""
        raise DataError(
            f"There is no {what} for {listed(missing)}.{reason} "
            f"Give the {what} for the table's years, {years[0]} to {years[-1]}, labelled by year."
        )
    matched = np.array([value_in.get(year, np.nan) for year in years.tolist()])
    return pd.Series(matched, index=years, name=what)


# The counts of one cohort or one year


def _names_age(name: object) -> bool:
    words = re.findall(r"[^\W\d_]+", str(name).lower())
    return any(word in ("age", "ages", "âge", "annuli", "rings") for word in words)


def _is_age_of_each_fish(series: pd.Series) -> bool:
    """Whether the values are ages and the labels only number the rows, as in a column from a list of fish."""
    is_numeric = pd.api.types.is_numeric_dtype
    if _names_age(series.index.name) or not is_numeric(series):
        return False
    values = series.dropna().to_numpy()
    if str(series.name).strip().lower() in ("age", "ages"):
        return True
    if len(values) < _FEWEST_ROWS_OF_FISH or not is_numeric(series.index):
        return False
    # Counts over so many ages would have dwindled to a few fish by the oldest.
    last_fifth = series.dropna().sort_index().to_numpy()[-len(values) // 5 :]
    stays_high = np.median(last_fifth) >= max(np.median(values) / 2, 1)
    labels_exceed_values = values.max() < series.index.max()
    return bool(labels_exceed_values and stays_high)


def counts_by_age(counts: Keyed) -> tuple[pd.Series, bool]:
    """One cohort's or one year's counts in order of age, and whether the oldest is written ``10+``."""
    if isinstance(counts, pd.DataFrame) and counts.shape[1] == 1:
        counts = counts.iloc[:, 0]
    if not isinstance(counts, pd.Series | Mapping):
        if np.ndim(np.asarray(counts, dtype=object)) == 1:
            raise DataError("The counts have no ages. Give a Series indexed by age.")
        raise DataError(
            "These counts are not one series of ages. For a years × ages matrix use safr.fit, "
            "or pass one cohort or year as a Series indexed by age."
        )
    series = pd.Series(counts)
    if series.empty:
        raise DataError("The counts are empty. Give the number of fish at each age.")
    if isinstance(counts, pd.Series) and _is_age_of_each_fish(series):
        raise DataError(
            "These values look like the age of each fish, and their labels like row numbers. Give the number of fish "
            "at each age, as from ages.value_counts(). If they are counts already, name their index 'age', with "
            "rename_axis('age')."
        )
    ages, plus_group = age_index(series.index, "the counts")
    return pd.Series(numbers(series, "count", "age "), index=ages).sort_index(), plus_group


def group_widths(ages: pd.Index, widths: ArrayLike | None) -> Floats:
    """Each group's width in years: up to the next lower edge, the last as wide as the one before."""
    if widths is None:
        gaps = np.diff(ages.to_numpy(dtype=float))
        last_width = gaps[-1] if len(gaps) else 1.0
        return np.append(gaps, last_width)
    given = np.asarray(widths, dtype=float)
    if given.shape != (len(ages),) or not (np.isfinite(given) & (given > 0)).all():
        raise DataError(f"Give {len(ages)} widths above zero, one for each age group from the youngest.")
    return given


def refuse_unless_two_ages(ages: Any) -> None:
    """Refuse an ``ages`` option that is not a pair of numbers."""
    is_pair = np.shape(np.asarray(ages, dtype=object)) == (2,)
    if not is_pair or not all(isinstance(age, Real) for age in ages):
        raise DataError(f"ages={ages!r} must be two numbers, the first and the last age to use, such as (3, 5).")


def ages_between(present: pd.Index, ages: tuple[float, float] | None) -> Bools:
    """Which ages lie from the first to the last asked for. Both ends must be present."""
    if ages is None:
        return np.ones(len(present), dtype=bool)
    refuse_unless_two_ages(ages)
    first, last = ages
    if not first < last:
        raise DataError(f"The ages to use run from {first:g} to {last:g}. Give two different ages, the younger first.")
    if not all(age in present for age in ages):
        last_to_list = min(last, first + MAX_AGES)
        whole_ages = range(int(np.ceil(first)), int(last_to_list) + 1)
        absent = sorted(age for age in {first, last, *whole_ages} if age not in present)
        raise DataError(
            f"The counts lack {listed_after('age', absent)}, which you asked for. They have ages {present[0]:g} to "
            f"{present[-1]:g}: choose among those, or add the absent ages as zeros."
        )
    return np.asarray((present >= first) & (present <= last))
