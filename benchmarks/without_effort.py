"""Coverage of mean F by year with M given and no effort. Every fit is kept, and a missing interval is a miss."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import safr
from benchmarks.measures import Rows
from safr._studies.population import autocorrelated, project

_YEARS = 25
_FOLLOWED = 40
_AGED = 800
MEAN_AGES = (3, 5)
# We count the fits with an interval that spans more than this factor before the last five years.
_USELESS_SPAN = 20
# Its prior has a median M of 0.3, as the ordinary scenario has.
_MAX_AGE = 18
#: Whether selectivity is domed, and the oldest age that the survey counts.
FISHERIES = {
    "a survey of ages 1–6": (False, 6),
    "a dome, and a survey of ages 1–4": (True, 4),
    "a dome, and a survey of ages 1–7": (True, 7),
    "no survey": (False, None),
    "a dome, and no survey": (True, None),
}


def stock(seed: int, domed: bool, surveyed: int | None, **settings: Any) -> tuple[safr.CatchAtAge, float, pd.Series]:
    """The ordinary scenario, with a dome laid over its selectivity: the data, M, and the true mean F."""
    flat = safr.simulate(years=_YEARS + _FOLLOWED, ages=9, **safr.scenarios()["ordinary"] | settings, seed=[seed, 1])
    ages = np.arange(_FOLLOWED)
    random = np.random.default_rng([seed, 2])
    was = flat.population
    fishing = was.fishing * (1 - 0.6 * domed * expit(1.5 * (ages - 6)))
    # The first years are dropped, so that every cohort has lived under the dome.
    population = project(was.numbers[:, 0], was.natural, fishing, was.effort, _FOLLOWED)
    fishery = safr.Fishery(flat.truth, population, flat.sampling)
    sample = fishery.sample(_AGED, seed=random)
    surveys = {}
    if surveyed:
        alive = population.numbers * np.exp(-(population.natural + population.fishing) / 2) * expit(1.5 * ages - 2)
        index = alive * np.exp(autocorrelated(random, alive.shape, 0.25) + autocorrelated(random, (_YEARS, 1), 0.15))
        surveys["survey"] = safr.Survey(pd.DataFrame(index, sample.counts.index).loc[:, 1:surveyed], timing=0.5)
    data = safr.CatchAtAge(sample.counts, catch=sample.catch, plus_group=True, catch_in_numbers=True, surveys=surveys)
    return data, flat.truth["M"], fishery.fishing_mortality.loc[:, slice(*MEAN_AGES)].mean(axis=1)


def scored(data: safr.CatchAtAge, truth: pd.Series, **options: Any) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=safr.FitWarning):
        fit = safr.fit(data, robust=True, **options)
    found = fit.mortality(ages=MEAN_AGES).estimates.loc["F"]
    covers = truth.between(found["lower"], found["upper"])
    span = (found["upper"] / found["lower"]).fillna(np.inf)
    return {
        "covers F": covers.mean(),
        "in the last year": covers.iloc[-1],
        "error": (found["estimate"] / truth - 1).abs().median(),
        "bias": (found["estimate"] / truth - 1).median(),
        "upper over lower": span.median(),
        "the last year's": span.iloc[-1],
        "over twentyfold": span.iloc[:-5].max() > _USELESS_SPAN,
        "patterned": "patterned" in fit.flags,
        "imprecise": "imprecise" in fit.flags,
        "not converged": "not_converged" in fit.flags,
    }


def summary(name: str, fits: list[dict[str, float]]) -> dict[str, Any]:
    table = pd.DataFrame(fits).astype(float)
    medians = table[["error", "bias", "upper over lower", "the last year's"]].median().round(2)
    return {"fishery": name, **table.mean(), **medians, "not converged": int(table["not converged"].sum())}


def _with_true_m(seed: int, domed: bool, surveyed: int | None) -> dict[str, float]:
    data, m, truth = stock(seed, domed, surveyed)
    return scored(data, truth, fixed={"M": m})


def _under_a_steep_dome(seed: int) -> dict[str, float]:
    """Selectivity peaks at age 3, and is a quarter of that by the plus group. The survey counts every age."""
    ages = np.arange(12)
    curve = np.exp(-(((ages - 3) / np.where(ages < 3, 1.2, 3)) ** 2) / 2)
    settings = safr.scenarios()["ordinary"]
    settings |= {"selectivity": curve, "midpoint": None, "shift": 0, "M": (0.1, 0.3)}
    fishery = safr.simulate(years=_YEARS, ages=len(ages), **settings, seed=[seed, 4])
    sample = fishery.sample(_AGED, seed=[seed, 5])
    surveys = {"survey": fishery.survey(seed=[seed, 6])}
    data = safr.CatchAtAge(sample.counts, catch=sample.catch, plus_group=True, catch_in_numbers=True, surveys=surveys)
    return scored(
        data, fishery.fishing_mortality.loc[:, slice(*MEAN_AGES)].mean(axis=1), fixed={"M": fishery.truth["M"]}
    )


def m_given(fits: int = 200) -> Rows:
    run = Parallel(n_jobs=-1)
    one = delayed(_with_true_m)
    rows = [summary(name, run(one(seed, *how) for seed in range(fits))) for name, how in FISHERIES.items()]
    return [
        *rows,
        summary("a steep dome, and a survey of all ages", run(map(delayed(_under_a_steep_dome), range(fits)))),
    ]


def _with_m_from_the_prior(seed: int, surveyed: int | None, is_fixed: bool) -> dict[str, float]:
    mean, cv = prior = safr.longevity_prior(_MAX_AGE)
    spread = np.sqrt(np.log1p(cv**2))
    median = mean / np.exp(spread**2 / 2)
    data, _, truth = stock(seed, False, surveyed, M=median * np.random.default_rng([seed, 3]).lognormal(0, spread))
    evidence = {"fixed": {"M": median}} if is_fixed else {"prior": {"M": prior}}
    return scored(data, truth, selectivity="auto" if surveyed else "logistic", **evidence)


def m_from_a_prior(fits: int = 500) -> Rows:
    """The true M is drawn from a longevity prior. The fit is given that prior, or else is told its median as exact."""
    cases = {"a survey, M fixed": (6, True), "a survey, a prior": (6, False), "no survey, a prior": (None, False)}
    run = Parallel(n_jobs=-1)
    return [
        summary(name, run(delayed(_with_m_from_the_prior)(seed, *how) for seed in range(fits)))
        for name, how in cases.items()
    ]
