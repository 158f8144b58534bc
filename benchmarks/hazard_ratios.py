"""Coverage and power of hazard ratios, and what covariates cost. A fit that fails, or has no interval, is a miss."""

import time
from typing import Any

import numpy as np
import pandas as pd

import safr
from benchmarks.measures import Rows
from safr._studies.population import autocorrelated, project

_DRAWS = 300
_YEARS = 25
_FOLLOWED = 40
_AGED = 800
_AUTOCORRELATION = 0.6
_TIMED_TABLES = 30
_ROUNDS = 3
#: The rate that the covariate acts on, its true coefficient, and the standard deviation of other noise in log M.
CASES = [("F", 0.0, 0.0), ("F", 0.3, 0.0), ("M", 0.0, 0.0), ("M", 0.3, 0.0), ("M", 0.0, 0.2)]


def stock(seed: int, rate: str, beta: float, m_noise: float = 0.0) -> tuple[safr.CatchAtAge, float, pd.Series]:
    """The ordinary scenario, with one rate multiplied by exp(γ·x): the data, M where x is 0, and x.

    The covariate x has a standard deviation of 1.
    """
    settings: dict[str, Any] = safr.scenarios()["ordinary"] | {"M_noise": m_noise}
    plain = safr.simulate(years=_YEARS + _FOLLOWED, ages=9, **settings, seed=[seed, 1])
    random = np.random.default_rng([seed, 2])
    covariate = autocorrelated(random, _YEARS + _FOLLOWED, 1.0, _AUTOCORRELATION)
    was = plain.population
    rates = {"F": was.fishing, "M": was.natural}
    rates[rate] = rates[rate] * np.exp(beta * covariate)[:, None]
    # The first years are dropped, so that every cohort has lived under the covariate.
    population = project(was.numbers[:, 0], rates["M"], rates["F"], was.effort, _FOLLOWED)
    data = safr.Fishery(plain.truth, population, plain.sampling).sample(_AGED, seed=random)
    return data, plain.truth["M"], pd.Series(covariate[_FOLLOWED:], data.counts.index, name="x")


def _scored(seed: int, rate: str, beta: float, m_noise: float, robust: bool) -> dict[str, float]:
    data, m, covariate = stock(seed, rate, beta, m_noise)
    try:
        fit = safr.fit(data, selectivity="logistic", fixed={"M": m}, covariates={rate: covariate}, robust=robust)
    except (safr.DataError, np.linalg.LinAlgError):
        return {"covers": False, "significant": False, "failed": True, "estimate": np.nan}
    ratio = fit.hazard_ratios().estimates.iloc[0]
    failed = "not_converged" in fit.flags or np.isnan(ratio["lower"])
    return {
        "covers": not failed and ratio["lower"] <= np.exp(beta) <= ratio["upper"],
        "significant": ratio["p_value"] < 0.05,
        "failed": failed,
        "estimate": np.log(ratio["estimate"]),
    }


def coverage(draws: int = _DRAWS) -> Rows:
    """Where γ is 0, the proportion that is significant is the rate of false positives. Elsewhere it is the power."""
    rows = []
    for rate, beta, m_noise in CASES:
        robust = pd.DataFrame([_scored(seed, rate, beta, m_noise, robust=True) for seed in range(draws)])
        cohort = pd.DataFrame([_scored(seed, rate, beta, m_noise, robust=False) for seed in range(draws)])
        rows.append(
            {
                "covariate on": rate,
                "true γ": beta,
                "other noise in log M": m_noise,
                "draws": draws,
                # Adding zero turns −0.0 into 0.0.
                "robust: median γ": round(robust["estimate"].median(), 2) + 0.0,
                "robust: covers": f"{robust['covers'].mean():.1%}",
                "robust: p < 0.05": f"{robust['significant'].mean():.1%}",
                "robust: failed": int(robust["failed"].sum()),
                "cohort: covers": f"{cohort['covers'].mean():.1%}",
                "cohort: p < 0.05": f"{cohort['significant'].mean():.1%}",
                "cohort: failed": int(cohort["failed"].sum()),
            }
        )
    return rows


def _cpu_seconds(data: safr.CatchAtAge, **options: Any) -> float:
    start = time.process_time()
    safr.fit(data, selectivity="logistic", **options)
    return time.process_time() - start


def cost() -> Rows:
    """Each table is fitted in turn without covariates and with two, so that both fits meet the same load."""
    stocks = [stock(seed, "F", 0.0) for seed in range(_TIMED_TABLES + 1)]
    rows = []
    for model, robust in {"cohort": False, "robust": True}.items():
        seconds: dict[str, float] = {"none": 0, "both on F": 0, "one on F, one on M": 0}
        for place, (data, m, first) in enumerate(_ROUNDS * stocks[:-1]):
            # The second covariate is borrowed from the next stock.
            _, _, borrowed = stocks[place % _TIMED_TABLES + 1]
            second = borrowed.rename("y")
            choices = [None, {"F": pd.concat([first, second], axis=1)}, {"F": first, "M": second}]
            for name, covariates in zip(seconds, choices, strict=True):
                seconds[name] += _cpu_seconds(data, fixed={"M": m}, robust=robust, covariates=covariates)
        for name, total in seconds.items():
            milliseconds = 1e3 * total / (_ROUNDS * _TIMED_TABLES)
            rows.append({"model": model, "covariates": name, "CPU ms": milliseconds, "ratio": total / seconds["none"]})
    return rows
