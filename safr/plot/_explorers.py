"""Figures with sliders, as Vega-Lite charts over values computed here."""

import json
import os
from typing import Any

import numpy as np
import pandas as pd

from safr._estimation.result import Z95
from safr._fit import Fit
from safr._studies.population import M, Q, errors_of_m
from safr.plot._style import AGE, BLUE, ORANGE

Spec = dict[str, Any]
# The years that effort takes to rise and fall, in the explorer of M's interval.
_CYCLE = 8
# The slider along the ridge moves M in these steps, up to Z but no further than this.
_M_STEP = 0.02
_HIGHEST_M = 5


class Explorer:
    """A chart that JupyterLab draws itself, and that the book's pages draw with their own copy of Vega."""

    def __init__(self, description: str, sliders: list[Spec], panels: list[Spec]) -> None:
        self.spec = {
            "$schema": "https://vega.github.io/schema/vega-lite/v5.json",
            "description": description,
            "params": sliders,
            "vconcat": [{"width": 460, "height": 170, **panel} for panel in panels],
            "config": {"view": {"stroke": None}, "axis": {"labelFontSize": 12, "titleFontSize": 13, "grid": False}},
        }

    def _repr_mimebundle_(self, **_: object) -> Spec:
        bundle: Spec = {"application/vnd.vegalite.v5+json": self.spec}
        # JupyterLab would prefer the script, but only the book's pages have the library that it calls.
        if "SAFR_BUILDING_SITE" not in os.environ:
            return bundle
        spec = json.dumps(self.spec, separators=(",", ":")).replace("<", r"\u003c")
        embed = (
            'vegaEmbed(document.currentScript.insertAdjacentElement("afterend", document.createElement("div")), '
            f'{spec}, {{actions: false, renderer: "svg"}});'
        )
        return bundle | {"application/javascript": embed}

    def __repr__(self) -> str:
        return f"{self.spec['description']} Open this in JupyterLab to use it."


def _slider(name: str, label: str, values: np.ndarray, start: int) -> Spec:
    """A slider over evenly spaced values, which opens at the one in position ``start``."""

    def tidy(value: float) -> float:
        return round(float(value), 6)

    limits = {"min": tidy(values[0]), "max": tidy(values[-1]), "step": tidy(values[1] - values[0])}
    return {"name": name, "value": tidy(values[start]), "bind": {"input": "range", **limits, "name": label}}


def _grid(**values: np.ndarray) -> pd.DataFrame:
    """A table with a column for each keyword, and a row for every combination of their values."""
    return pd.MultiIndex.from_product(list(values.values()), names=list(values)).to_frame(index=False)


def _data(table: pd.DataFrame, **sliders: str) -> Spec:
    """A table's rows, cut down to those at the sliders' values."""
    chosen = [{"filter": f"abs(datum.{column} - {slider}) < 1e-4"} for column, slider in sliders.items()]
    return {
        "data": {
            "values": table.round(4).to_csv(index=False),
            "format": {"type": "csv", "parse": dict.fromkeys(table, "number")},
        },
        "transform": chosen,
    }


def _xy(x: str, x_title: str, y: str, y_title: str, top: float) -> Spec:
    """The columns that go along and up a chart, whose vertical axis runs from 0 to ``top``."""
    along = {"type": "ordinal", "axis": {"labelAngle": 0}} if x == "age" else {"type": "quantitative"}
    up = {"field": y, "type": "quantitative", "title": y_title, "scale": {"domain": [0, float(top)]}}
    return {"encoding": {"x": {"field": x, "title": x_title, **along}, "y": up}}


def _caption(data: Spec, expression: str) -> Spec:
    """Text above a chart, which a Vega expression writes from the first of the chosen rows."""
    first = [
        {"window": [{"op": "row_number", "as": "n"}]},
        {"filter": "datum.n == 1"},
        {"calculate": expression, "as": "t"},
    ]
    place = {"x": {"value": "width"}, "y": {"value": -8}, "text": {"field": "t"}}
    return {
        **data,
        "transform": data["transform"] + first,
        "mark": {"type": "text", "align": "right", "fontSize": 14},
        "encoding": place,
    }


def explore_catch() -> Explorer:
    """An interactive figure of the ages in a cohort's catch, with sliders for a constant M and F.

    The proportion of the catch at age a is exp(−Z·a)·(1 − exp(−Z)), which depends on M and F only through their sum Z.
    Open the figure in JupyterLab to use the sliders.

    Examples
    --------
    >>> import safr
    >>> [slider["name"] for slider in safr.plot.explore_catch().spec["params"]]
    ['natural', 'fishing']
    """
    rates = np.arange(1, 11) / 10
    table = _grid(M=rates, F=rates, age=np.arange(13))
    total = table["M"] + table["F"]
    table = table.assign(share=np.exp(-total * table["age"]) * -np.expm1(-total), mean=1 / total)
    data = _data(table, M="natural", F="fishing")
    bars = {
        **data,
        "mark": {"type": "bar", "color": BLUE},
        **_xy("age", AGE, "share", "Proportion of the catch", table["share"].max()),
    }
    caption = _caption(
        data, "'Z = ' + format(datum.M + datum.F, '.1f') + ', mean age in the catch ' + format(datum.mean, '.2f')"
    )
    sliders = [
        _slider("natural", "Natural mortality M ", rates, 2),
        _slider("fishing", "Fishing mortality F ", rates, 2),
    ]
    return Explorer("The ages in the catch as M and F change.", sliders, [{"layer": [bars, caption], "height": 220}])


def explore_ridge(fit: Fit) -> Explorer:
    """An interactive figure of how a fit changes with M, which you set with a slider.

    It shows the fitted counts at age, summed over the years, and the profile likelihood of M.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit`. Its other parameters are fitted again at each M.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=8, ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> safr.plot.explore_ridge(safr.fit(data, selectivity="logistic"))
    The fit as M slides along the ridge. Open this in JupyterLab to use it.
    """
    ages = fit.data.counts.columns
    highest = min(fit.estimates["estimate"]["Z"], _HIGHEST_M)
    values = np.arange(0, highest + _M_STEP / 2, _M_STEP)
    along = fit.profile("M", values=values)
    fitted = along.expected.to_numpy()
    ridge = along.curve.reset_index().rename(columns={"delta": "rise"})[["M", "Z", "rise"]]
    by_age = pd.DataFrame({"M": values.repeat(len(ages)), "age": np.tile(ages, len(values)), "fish": fitted.ravel()})
    observed = pd.DataFrame({"age": ages, "fish": fit.observed.sum().to_numpy()})
    counts = _xy("age", AGE, "fish", "Fish, all years", 1.1 * max(fitted.max(), observed["fish"].max()))
    rise = _xy("M", "M (per year)", "rise", "Rise in −log L", 1.05 * ridge["rise"].max())
    here = _data(ridge, M="natural")
    ages_panel = [
        {**_data(observed), "mark": {"type": "bar", "color": BLUE, "opacity": 0.6}, **counts},
        {**_data(by_age, M="natural"), "mark": {"type": "line", "color": ORANGE, "point": {"color": ORANGE}}, **counts},
        _caption(
            here,
            "'M = ' + format(datum.M, '.2f') + ', F = ' + format(datum.Z - datum.M, '.2f')"
            " + ', Z = ' + format(datum.Z, '.2f')",
        ),
    ]
    ridge_panel = [
        {**_data(ridge), "mark": {"type": "line", "color": BLUE}, **rise},
        {**here, "mark": {"type": "circle", "color": ORANGE, "size": 120, "opacity": 1}, **rise},
    ]
    slider = _slider("natural", "Natural mortality M ", values, len(values) // 3)
    return Explorer(
        "The fit as M slides along the ridge.", [slider], [{"layer": ages_panel}, {"layer": ridge_panel, "height": 110}]
    )


def _cycling_effort(contrast: float, years: int) -> np.ndarray:
    """Effort by year that has a mean of 1, and this coefficient of variation, over any whole number of cycles."""
    return np.asarray(1 + contrast * np.sqrt(2) * np.sin(2 * np.pi * np.arange(years) / _CYCLE))


def _fishing_panel(contrasts: np.ndarray, years: int) -> list[Spec]:
    """The F that effort implies in each year, inside the band that holds 95% of the years' true F."""
    table = _grid(cv=contrasts, year=np.arange(1, years + 1))
    effort = np.concatenate([_cycling_effort(cv, years) for cv in contrasts])
    data = _data(table.assign(F=Q * effort), cv="cv")
    data["transform"] += [
        {"filter": "datum.year <= years"},
        {"calculate": f"datum.F * exp(-{Z95} * sigma)", "as": "low"},
        {"calculate": f"datum.F * exp({Z95} * sigma)", "as": "high"},
    ]
    line = _xy("year", "Year", "F", "F (per year)", 4 * Q)["encoding"]
    line["x"]["scale"] = {"domain": [1, years], "nice": False}
    band = line | {"y": line["y"] | {"field": "low"}, "y2": {"field": "high"}}
    return [
        {**data, "mark": {"type": "area", "color": BLUE, "opacity": 0.25, "clip": True}, "encoding": band},
        {**data, "mark": {"type": "line", "color": BLUE}, "encoding": line},
    ]


def explore_interval() -> Explorer:
    """An interactive figure of the 95% confidence interval for M that a fishery's data would give.

    The sliders set how much effort varies, the number of years, and the size of the process error. The stock has M =
    0.3, a mean F of 0.4, 12 ages and 800 fish aged each year. The interval is computed from the Fisher information of
    the cohort likelihood, with year effects whose standard deviation is known. It is cut off at 0 and at Z.

    Examples
    --------
    >>> import safr
    >>> [slider["name"] for slider in safr.plot.explore_interval().spec["params"]]
    ['cv', 'years', 'sigma']
    """
    contrasts = np.arange(13) / 20
    lengths = _CYCLE * np.arange(1, 7)
    sigmas = np.arange(9) / 20
    errors = []
    for cv in contrasts:
        for years in lengths:
            errors.append(errors_of_m(_cycling_effort(cv, int(years)), sigmas))
    half_width = Z95 * np.concatenate(errors)
    total = M + Q
    table = _grid(cv=contrasts, years=lengths, sigma=sigmas)
    table = table.assign(lower=(M - half_width).clip(min=0), upper=(M + half_width).clip(max=total))

    ends = _xy("cv", "Contrast in effort (CV)", "lower", "M (per year)", total)
    ends["encoding"]["y2"] = {"field": "upper"}
    funnel = _data(table, years="years", sigma="sigma")
    here = _data(table, cv="cv", years="years", sigma="sigma")
    truth = {"data": {"values": [{}]}, "encoding": {"y": {"datum": M}}}
    interval_panel = [
        {**funnel, "mark": {"type": "area", "color": ORANGE, "opacity": 0.25}, **ends},
        {**truth, "mark": {"type": "rule", "color": "grey", "strokeDash": [4, 4]}},
        {**here, "mark": {"type": "rule", "color": ORANGE, "strokeWidth": 5}, **ends},
        _caption(here, "'95% interval for M: ' + format(datum.lower, '.3f') + ' to ' + format(datum.upper, '.3f')"),
    ]
    sliders = [
        _slider("cv", "Contrast in effort ", contrasts, 6),
        _slider("years", "Years of data ", lengths, 2),
        _slider("sigma", "Process error σ ", sigmas, 4),
    ]
    panels: list[Spec] = [
        {"layer": _fishing_panel(contrasts, int(lengths[-1])), "height": 110},
        {"layer": interval_panel},
    ]
    return Explorer("The confidence interval for M as effort, years and process error change.", sliders, panels)
