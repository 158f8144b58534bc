"""The page's tables, as text that fits a phone."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from safr._fit import Fit
from safr._flags import FLAGS
from safr._report.numbers import as_given, cell, number
from safr._report.opening import of_models
from safr.plot._series import Series

# How many characters fit across a phone, and how many of them the gap after each cell takes.
_ACROSS = 44
_GAP = 2
# A smaller p-value than this rests on the far tail of an approximation, so it is not written out.
_LEAST_P = 0.001
# What each parameter is, apart from those of the selectivity curve.
_PARAMETERS = {
    "M": "Natural mortality M",
    "F": "Fishing mortality F",
    "Z": "Total mortality Z",
    "q": "Catchability q",
    "sigma": "Yearly variation in log catchability (sigma)",
}
_OF_CURVES = {
    "logistic": {
        "alpha": "Intercept of the logistic selectivity (alpha)",
        "beta": "Steepness of the logistic selectivity (beta)",
    },
    "dome": {
        "peak": "Age of peak selectivity (peak)",
        "left": "Width of the dome below its peak (left)",
        "right": "Width of the dome above its peak (right)",
    },
}
# What each kind of error is, and the scale on which its size is given. SD is standard deviation.
_OF_LOGS = "SD of logs"
_ERRORS = {
    "sigma": ("One-year deviations in F", _OF_LOGS),
    "drift": ("Random walk in F", _OF_LOGS),
    "age_sigma": ("One-year deviations in F at age", _OF_LOGS),
    "age_drift": ("Random walk in F at age", _OF_LOGS),
    "creep": ("A steady trend in catchability", "SD of the yearly change in its log"),
    "disproportion": ("F not proportional to effort", "SD of the power of effort, around 1"),
    "shift": ("One-year deviations in selectivity", "SD of logits"),
    "shift_drift": ("Random walk in selectivity", "SD of logits"),
    "M_wander": ("Yearly changes in M or migration", "SD of M, per year"),
    "misreading": ("Misread ages", "1 is an ageing error of 10%"),
    "clustering": ("Clustered samples", "Multiple of the variance of sampling"),
    "cell_noise": ("Noise in single ages", _OF_LOGS),
    "correlated_noise": ("Noise shared by neighbouring ages", _OF_LOGS),
    "young_noise": ("Further noise at the youngest age", _OF_LOGS),
    "old_noise": ("Further noise at the two oldest ages", _OF_LOGS),
    "total_error": ("Error in the yearly total of all ages", _OF_LOGS),
    "oldest_step": ("The step in catchability to the oldest age", _OF_LOGS),
    "survey_drift": ("Random walk in survey catchability", _OF_LOGS),
}


def by_year(series: Mapping[str, Series], names: Sequence[str], labels: Mapping[int, str]) -> pd.DataFrame:
    """A column for each of the named series that the fit has."""
    columns = {}
    for name in names:
        if name in series:
            columns[series[name].heading] = series[name].table.apply(cell, axis=1)
    return pd.DataFrame(columns).rename(index=labels).rename_axis("Year")


def estimates(table: pd.DataFrame, heading: str) -> pd.DataFrame:
    return table.apply(cell, axis=1).rename_axis(heading).to_frame("Estimate (95% interval)")


def parameters(fit: Fit, marks: Mapping[str, str]) -> pd.DataFrame:
    """A fit's estimates, named in words. ``marks`` has a remark to follow some of the names."""
    names = _PARAMETERS | _OF_CURVES.get(fit.selectivity, {})
    if fit.selectivity == "free" or fit.selectivity.startswith("plateau:"):
        for place, age in enumerate(fit.data.counts.columns, start=1):
            names[f"s{place}"] = f"Selectivity at age {age:g} (s{place})"
    for name, mark in marks.items():
        names[name] += f" ({mark})"
    return estimates(fit.estimates.rename(lambda name: _in_words(name, names)), "Parameter")


def _in_words(name: str, names: Mapping[str, str]) -> str:
    """A parameter of one fleet or period has that after an underscore. Any name that is not known stays as it is."""
    general, _, whose = name.partition("_")
    if general not in names:
        return name
    return f"{names[general]}, {whose}" if whose else names[general]


def hazard_ratios(table: pd.DataFrame) -> pd.DataFrame:
    ratios = table.apply(cell, axis=1)
    p_values = [f"under {_LEAST_P}" if value < _LEAST_P else number(value) for value in table["p_value"]]
    return pd.DataFrame({"Hazard ratio (95% interval)": ratios, "p-value": p_values}).rename_axis("Covariate")


def errors(table: pd.DataFrame) -> pd.DataFrame:
    """The errors that the fit has. A zero may be one that was never estimated, and must not read as a finding."""
    # Clustering multiplies a variance, so it is absent at 1. Every other error is absent at 0.
    value_if_absent = np.where(table.index.str.startswith("clustering"), 1, 0)
    is_present = (table["estimate"] != value_if_absent) | table["upper"].notna()
    rows = {}
    for name, row in table[is_present].iterrows():
        meaning, scale = _ERRORS[_kind_of_error(str(name))]
        rows[f"{meaning} ({name})"] = (cell(row), scale)
    return pd.DataFrame.from_dict(rows, "index", columns=["Estimate (95% interval)", "Scale"]).rename_axis("Error")


def _kind_of_error(name: str) -> str:
    """An error's name without its fleet or survey, which comes after it, or the "common" that comes before."""
    name = name.removeprefix("common_")
    kinds = [kind for kind in _ERRORS if name == kind or name.startswith(f"{kind}_")]
    return max(kinds, key=len)


def models(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """The rows of a sensitivity table that have numbers, with a column for each rate in ``headings``."""
    table = table[table["Z"].notna()]
    columns = {}
    for rate, heading in headings.items():
        cells = of_models(table, rate).apply(cell, axis=1)
        columns[heading] = cells.where(table[rate].notna(), "–")
    columns["Flags"] = table["flags"].replace("", "none")
    names = [f"{name}, rejected" if why else name for name, why in table["rejected"].items()]
    return pd.DataFrame(columns).set_axis(pd.Index(names, name="Model"))


def flags_of(table: pd.DataFrame) -> list[str]:
    """The flags that are shown in the table of models, the gravest first."""
    shown = ", ".join(table.loc[table["Z"].notna(), "flags"]).split(", ")
    return [flag for flag in FLAGS if flag in shown]


def rejections(table: pd.DataFrame) -> dict[str, str]:
    """Why each rejected model of a sensitivity table was rejected."""
    reasons = {}
    for name, row in table[table["rejected"] != ""].iterrows():
        # A row with no numbers has no flags either, unless the model could not be fitted. The cause then stands there.
        has_numbers = row.drop(["flags", "rejected"]).notna().any()
        if row["flags"] and not has_numbers:
            reasons[str(name)] = row["flags"]
        else:
            reasons[str(name)] = f"{row['rejected']}."
    return reasons


def blocks(table: pd.DataFrame | pd.Series, rows: str) -> Iterator[pd.DataFrame]:
    """A user's numbers, with as many columns at a time as fit beside the rows' labels, which ``rows`` heads."""
    text = pd.DataFrame(table).astype(float).map(as_given)
    text = text.rename(columns=str, index=str).rename_axis(index=rows)
    room = _ACROSS - _longest([rows, *text.index])
    widths = [_GAP + _longest([str(heading), *column]) for heading, column in text.items()]
    first = 0
    for end in range(1, len(widths) + 1):
        next_overflows = sum(widths[first : end + 1]) > room
        if end == len(widths) or next_overflows:
            yield text.iloc[:, first:end]
            first = end


def _longest(texts: Iterable[str]) -> int:
    return max(len(text) for text in texts)
