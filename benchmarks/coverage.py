"""How often confidence intervals cover the true M. Every fit is kept, and a missing interval is a miss."""

from typing import Any

import pandas as pd

import safr
from benchmarks.measures import Rows

# Rows that take longer, or that no target rests on, have fewer.
FITS = 500
_FEWER = 200
_AGES = 12
_FISH = 800


def _study(seed: int, settings: dict[str, Any], years: int = 25, fits: int = FITS, **model: Any) -> pd.DataFrame:
    design: dict[str, Any] = {"ages": [_AGES], "cohorts": [years + _AGES - 1], "sizes": [_FISH]}
    return safr.run_study(**design, populations=fits, strategies=["weighted"], seed=seed, **model, **settings)


def _covers(study: pd.DataFrame, name: str) -> float:
    return float(study[f"true_{name}"].between(study[f"{name}_lower"], study[f"{name}_upper"]).mean())


def _width(study: pd.DataFrame) -> float:
    return float((study["M_upper"] - study["M_lower"]).median())


def row(name: str, seed: int, settings: dict[str, Any], years: int = 25, fits: int = FITS, **options: Any) -> Rows:
    cohort = _study(seed, settings, years, fits, options=options)
    robust = _study(seed, settings, years, fits, options=options, robust=True)
    found = {
        "cohort: covers M": _covers(cohort, "M"),
        "cohort: width": _width(cohort),
        "covers M": _covers(robust, "M"),
        "covers F": _covers(robust, "F"),
        "bias of M": round((robust["M"] - robust["true_M"]).median(), 3) + 0.0,
        "width": _width(robust),
        "not converged": int(robust["not_converged"].sum()),
        "poor fit": float((robust["patterned"] | robust["overdispersed"]).mean()),
    }
    return [{"fishery": name, "fits": fits, **found}]


def faults() -> Rows:
    """Each of the scenarios, and then the last with its true shape of M and the ordinary one with a chosen curve."""
    scenarios = safr.scenarios()
    rows = []
    for seed, (name, settings) in enumerate(scenarios.items()):
        rows += row(name, seed, settings)
    falling = scenarios["M falls with age"]
    seeds = {name: seed for seed, name in enumerate(scenarios)}
    rows += row("the same, given the shape", seeds["M falls with age"], falling, M_shape=falling["M_shape"][:_AGES])
    return rows + row(
        "ordinary, curve chosen", seeds["ordinary"], scenarios["ordinary"], fits=_FEWER, selectivity="auto"
    )


def beyond() -> Rows:
    """Shorter series, and faults that the scenarios do not have."""
    clean, wanders, ordinary = (safr.scenarios()[name] for name in ("clean", "q wanders", "ordinary"))
    return [
        *row("ordinary, 12 years", 20, ordinary, years=12, fits=_FEWER),
        *row("q wanders, 12 years", 21, wanders, years=12, fits=_FEWER),
        *row("M varies 25% by year", 22, clean | {"M_noise": 0.25}, fits=_FEWER),
        *row("effort has 25% error", 23, clean | {"effort_error": 0.25}, fits=_FEWER),
        *row("ordinary, with misread ages", 24, ordinary | {"ageing_error": 0.1}, fits=_FEWER),
    ]


def year_effects() -> Rows:
    rows = []
    for seed, sigma in enumerate((0, 0.1, 0.2, 0.3)):
        study = safr.run_study(
            sizes=(125, 500, 2000), populations=112, strategies=["weighted"], year_effects=True, sigma=sigma, seed=seed
        )
        for size, cell in study.groupby("size"):
            covers = {f"covers {name}": _covers(cell, name) for name in "Mq"}
            rest = {
                "median bias of M": (cell["M"] - cell["true_M"]).median(),
                "not converged": cell["not_converged"].sum(),
            }
            rows.append({"true σ": sigma, "fish a year": size, "fits": len(cell), **covers, **rest})
    return rows
