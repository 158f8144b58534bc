"""A stock with Weibull lifetimes, made fish by fish."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from safr._errors import DataError
from safr._types import Floats, Ints
from safr.weibull._survival import Survival

# The hauls in each year's survey.
_HAULS = 20
# The area of a haul is the product of two factors drawn from this range: one for its year and one of its own.
_AREA_RANGE = (0.8, 1.2)
# The landings are recorded for this many years of age.
_AGE_GROUPS = 12
# Lengths follow von Bertalanffy's curve, with normal errors.
_LINF = 60.0
_GROWTH = 0.3
_LENGTH_CV = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedStock:
    """The result of :func:`simulate`."""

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
    """Draw a lifetime and a cause of death for every fish of a stock, and survey the stock once a year.

    The hazard of being caught by the survey rises with age in the same way as the other hazards, as the method assumes.
    The survey takes the proportion ``survey_share`` of the fish that would otherwise die of natural causes. Its hauls
    vary in area, and it misses some fish younger than 1. Lengths follow von Bertalanffy's curve with L∞ = 60 and a
    growth coefficient of 0.3, and vary about it by 5%.

    Parameters
    ----------
    years
        The number of yearly surveys. The years count from 1.
    M
        The coefficient of natural mortality.
    Z
        The baseline coefficient of total mortality, from first capture on.
    alpha
        The Weibull shape: 1 is a constant hazard, and above 1 the hazard rises with age.
    first_capture
        The age in years at which fishing starts.
    recruits
        The size at birth of the middle cohort.
    recruitment_sd
        The standard deviation of the log of a cohort's size.
    trend
        The change in recruitment each year, as a proportion of ``recruits``.
    k
        The fishing mortality of some cohorts relative to the rest, by year of birth.
    survey_share
        The proportion of natural deaths that the survey takes instead, up to 0.5.
    seed
        A seed or a NumPy generator, which makes the stock repeatable.

    Returns
    -------
    SimulatedStock
        An object with four attributes. ``truth`` is the baseline :class:`Survival`. ``cohorts`` is a table of each
        cohort's ``recruits``, ``k`` and ``k_star``. ``survey`` has a row for each fish sampled, with its ``year``,
        ``age`` and ``length``, and the ``area`` of its haul. ``landings`` is the catch, as cohorts × ages.

    Examples
    --------
    >>> import safr
    >>> list(safr.weibull.simulate(seed=1).survey.columns)
    ['year', 'age', 'length', 'area']
    """
    truth = Survival(M=M, Z=Z, alpha=alpha, first_capture=first_capture)
    random = np.random.default_rng(seed)
    births = np.arange(1 - _AGE_GROUPS, years + 1)
    sizes = recruits * (1 + trend * (births - births.mean())) * random.lognormal(0, recruitment_sd, len(births))
    if not (years >= 1 and M > 0 and 0 < survey_share <= 0.5 and (sizes >= 1).all()):
        raise DataError("Give years and M above zero, a survey_share up to 0.5, and fish in every cohort.")
    given_effects = k or {}
    effect = np.array([given_effects.get(birth, 1.0) for birth in births.tolist()])
    cohort_z = M + effect * (Z - M)
    born = sizes.astype(int)

    # From here on, each array has one value for every fish.
    cohort = np.arange(len(births)).repeat(born)
    age, cause = _deaths(random, truth, cohort_z[cohort])
    year = births[cohort] + age.astype(int)
    area = _haul_areas(random, year, years)

    taken_by_gear = cause < survey_share * M * area * np.minimum(age, 1)
    surveyed = taken_by_gear & (year >= 1) & (year <= years)
    length = _LINF * -np.expm1(-_GROWTH * age[surveyed]) * random.normal(1, _LENGTH_CV, surveyed.sum())
    survey = pd.DataFrame({"year": year[surveyed], "age": age[surveyed], "length": length, "area": area[surveyed]})

    landed = (cause >= M) & (age < _AGE_GROUPS)
    cell = cohort[landed] * _AGE_GROUPS + age[landed].astype(int)
    caught = np.bincount(cell, minlength=len(births) * _AGE_GROUPS).reshape(-1, _AGE_GROUPS)
    index = pd.Index(births, name="cohort")
    landings = pd.DataFrame(caught, index, pd.RangeIndex(_AGE_GROUPS, name="age"))
    cohorts = pd.DataFrame({"recruits": born, "k": effect, "k_star": cohort_z / Z}, index)
    return SimulatedStock(truth, cohorts, survey, landings)


def _deaths(random: np.random.Generator, truth: Survival, z: Floats) -> tuple[Floats, Floats]:
    """Each fish's age at death, and a draw for its cause: below M the death is natural, and otherwise by fishing."""
    # A fish dies when its cumulative hazard reaches an exponential draw.
    at_death = random.exponential(size=len(z))
    first_capture_power = truth.first_capture**truth.alpha
    at_first_capture = truth.M * first_capture_power
    coefficient = np.where(at_death > at_first_capture, z, truth.M)
    age = (first_capture_power + (at_death - at_first_capture) / coefficient) ** (1 / truth.alpha)
    cause = random.uniform(size=len(z)) * coefficient
    return age, cause


def _haul_areas(random: np.random.Generator, year: Ints, years: int) -> Floats:
    """For each fish, the area of a haul chosen at random from the survey nearest to the year of its death."""
    by_year = random.uniform(*_AREA_RANGE, (years, 1))
    areas = by_year * random.uniform(*_AREA_RANGE, (years, _HAULS))
    survey = (year - 1).clip(0, years - 1)
    haul = random.integers(_HAULS, size=len(year))
    return np.asarray(areas[survey, haul])
