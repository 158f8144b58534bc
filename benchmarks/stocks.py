"""safr on other people's stocks, beside their own assessments."""

from typing import Any

import numpy as np
import pandas as pd

import safr
from benchmarks import external
from benchmarks.measures import Rows


def _with_interval(row: Any) -> str:
    return f"{row['estimate']:.2f} ({row['lower']:.2f}–{row['upper']:.2f})"


def natural_mortality() -> Rows:
    """Every stock that has effort, with the curve chosen automatically."""
    rows = []
    for name, stock in external.STOCKS.items() if external.FOLDER.is_dir() else ():
        data = external.read(name)
        if data.effort is None:
            continue
        cohort = safr.fit(data)
        robust = safr.fit(data, robust=True)
        rows.append(
            {
                "stock": name,
                "reference M": stock.reference_m,
                "cohort M": _with_interval(cohort.estimates.loc["M"]),
                "robust M": _with_interval(robust.estimates.loc["M"]),
                "robust Z": _with_interval(robust.estimates.loc["Z"]),
                "curve": robust.selectivity,
                "robust flags": ", ".join(sorted(robust.flags)) or "none",
            }
        )
    return rows


def _against(name: str, how: str, survey: bool, aged: int | None = None, selectivity: str = "auto") -> dict[str, Any]:
    data = external.read(name, survey, effort=False, aged=aged)
    fixed = {"M": external.natural_mortality(name)}
    fit = safr.fit(data, robust=True, fixed=fixed, selectivity=selectivity)
    ours = pd.DataFrame(fit.mortality(ages=external.STOCKS[name].ages).estimates.loc["F"])
    both = ours.assign(recruits=fit.recruitment().estimates["estimate"]).join(external.reference(name), how="inner")
    # The cod's surveys begin in 1983. A cohort of which no fish was caught has no log.
    both = both.loc[1983:] if name == "nscod" else both
    logs = np.log(both.loc[both["recruits"] > 0, ["recruits", "recruitment"]].to_numpy())
    return {
        "stock": name,
        "data": how,
        "curve": fit.selectivity,
        "median gap in F": f"{(both['estimate'] / both['F'] - 1).abs().median():.0%}",
        "theirs inside": f"{both['F'].between(both['lower'], both['upper']).mean():.0%}",
        "r of F": round(both["estimate"].corr(both["F"]), 2),
        "r of log R": round(np.corrcoef(logs.T)[0, 1], 2),
        "last F": _with_interval(both.iloc[-1]),
        "theirs": f"{both['F'].iloc[-1]:.2f}",
        "flags": ", ".join(sorted(fit.flags)) or "none",
    }


def fishing_mortality() -> Rows:
    """Every stock that has a survey, with its assessment's M and without its effort."""
    rows = []
    for name in ("nscod", "noaa_C0", "noaa_C1", "plaice_7a", "nsplaice") if external.FOLDER.is_dir() else ():
        rows += [_against(name, "catch alone", False), _against(name, "with survey", True)]
        if name == "nscod":
            rows += [_against(name, f"as {aged} aged", True, aged) for aged in (100, 500)]
            rows.append(_against(name, "curve given", True, selectivity="logistic"))
    return rows
