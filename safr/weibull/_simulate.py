"""A stock with Weibull lifetimes, made fish by fish."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from safr._errors import DataError
from safr.weibull._survival import Survival

_HAULS, _OLDEST = 20, 12
_LINF, _GROWTH, _LENGTH_CV = 60.0, 0.3, 0.05


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedStock:
    truth: Survival
    cohorts: pd.DataFrame
    survey: pd.DataFrame
    landings: pd.DataFrame

    def __repr__(self) -> str:
        return f"Simulated stock with {len(self.survey):,} fish in its surveys: {self.truth}"


def simulate(
    *,
    years: int = 12,
    M: float = 0.15,
    Z: float = 0.4,
    alpha: float = 1.3,
    first_capture: float = 1.5,
    recruits: int = 50_000,
    recruitment_sd: float = 0.0,
    trend: float = 0.0,
    k: Mapping[int, float] | None = None,
    survey_share: float = 0.1,
    seed: int | np.random.Generator | None = None,
) -> SimulatedStock:
    """Draw a lifetime and a cause of death for every fish of a stock, and survey it in years 1 to ``years``.

    As the method assumes, the survey's hazard rises with age like the others: it takes ``survey_share`` of
    what natural causes would, in hauls of varying area, and misses some fish under age 1. Lengths follow
    von Bertalanffy's curve with L∞ = 60 and k = 0.3, give or take 5%.

    Parameters
    ----------
    recruits, recruitment_sd, trend
        A middle cohort's size at birth, the standard deviation of its log, and its relative change a year.
    k
        The fishing mortality of some cohorts relative to the rest, by year of birth.

    Returns
    -------
    SimulatedStock
        ``truth``, the baseline :class:`Survival`; ``cohorts``, each one's ``recruits``, ``k`` and ``k_star``;
        ``survey``, each fish's ``year``, ``age``, ``length`` and haul's ``area``; and ``landings``, cohorts × ages.

    Examples
    --------
    >>> import safr
    >>> list(safr.weibull.simulate(seed=1).survey.columns)
    ['year', 'age', 'length', 'area']
    """
    truth, random = Survival(M=M, Z=Z, alpha=alpha, first_capture=first_capture), np.random.default_rng(seed)
    births = np.arange(1 - _OLDEST, years + 1)
    sizes = recruits * (1 + trend * (births - births.mean())) * random.lognormal(0, recruitment_sd, len(births))
    if not (years >= 1 and M > 0 and 0 < survey_share <= 0.5 and (sizes >= 1).all()):
        raise DataError("Give years and M above zero, a survey_share up to 0.5, and fish in every cohort.")
    effect = np.array([(k or {}).get(birth, 1.0) for birth in births.tolist()])
    born, total = sizes.astype(int), M + effect * (Z - M)
    cohort = np.arange(len(births)).repeat(born)

    # A fish dies when its cumulative hazard reaches an exponential draw.
    budget, switch = random.exponential(size=len(cohort)), first_capture**alpha
    hazard = np.where(budget > M * switch, total[cohort], M)
    age = (switch + (budget - M * switch) / hazard) ** (1 / alpha)
    cause = random.uniform(size=len(cohort)) * hazard
    year = births[cohort] + age.astype(int)

    areas = random.uniform(0.8, 1.2, (years, 1)) * random.uniform(0.8, 1.2, (years, _HAULS))
    area = areas[(year - 1).clip(0, years - 1), random.integers(_HAULS, size=len(cohort))]
    surveyed = (cause < survey_share * M * area * np.minimum(age, 1)) & (year >= 1) & (year <= years)
    length = _LINF * -np.expm1(-_GROWTH * age[surveyed]) * random.normal(1, _LENGTH_CV, surveyed.sum())
    survey = pd.DataFrame({"year": year[surveyed], "age": age[surveyed], "length": length, "area": area[surveyed]})

    landed = (cause >= M) & (age < _OLDEST)
    caught = np.bincount(cohort[landed] * _OLDEST + age[landed].astype(int), minlength=len(births) * _OLDEST)
    index = pd.Index(births, name="cohort")
    landings = pd.DataFrame(caught.reshape(-1, _OLDEST), index, pd.RangeIndex(_OLDEST, name="age"))
    return SimulatedStock(
        truth, pd.DataFrame({"recruits": born, "k": effect, "k_star": total / Z}, index), survey, landings
    )
