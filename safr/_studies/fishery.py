"""A simulated fishery whose truth is known, and ready-made settings for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from safr._data.biology import lorenzen
from safr._data.checks import MAX_AGES, MAX_YEARS
from safr._data.survey import Survey
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._studies.population import Population, Setting, autocorrelated, by_age, by_year, one_value, project
from safr._studies.sampling import Sample, Sampling
from safr._types import Floats

Seed = int | Sequence[int] | np.random.Generator | None
# A standard deviation above this is most likely a percentage.
_LARGEST_SD = 10
# The exponential of a number much above this overflows.
_LARGEST_EXPONENT = 700


def _table(values: Floats) -> pd.DataFrame:
    years, ages = values.shape
    return pd.DataFrame(values, pd.RangeIndex(1, years + 1, name="year"), pd.RangeIndex(ages, name="age"))


def as_table(sample: Sample, plus_group: bool) -> CatchAtAge:
    """A sample as the table that users fit."""
    return CatchAtAge(_table(sample.counts), sample.effort, sample.catch, plus_group=plus_group, catch_in_numbers=True)


@dataclass(frozen=True, repr=False, eq=False)
class Fishery:
    """A simulated fishery, which :func:`simulate` returns. It holds the true values, and you can draw data from it.

    Examples
    --------
    >>> import safr
    >>> fishery = safr.simulate(years=5, ages=3, M=0.2, seed=1)
    >>> fishery.truth["M"], fishery.catch_at_age.shape
    (0.2, (5, 3))
    """

    #: The true values of M, q, F, Z and sigma, by name, and of alpha and beta if selectivity is logistic. F and Z are
    #: means over the years, for fully selected fish.
    truth: dict[str, float]
    population: Population
    sampling: Sampling

    @property
    def effort(self) -> pd.Series:
        """The true fishing effort in each year."""
        return _table(self.population.effort[:, None])[0].rename("effort")

    @property
    def numbers(self) -> pd.DataFrame:
        """The true number of fish alive at the start of each year, as years × ages."""
        return _table(self.sampling.grouped(self.population.numbers))

    @property
    def fishing_mortality(self) -> pd.DataFrame:
        """The true fishing mortality F, as years × ages."""
        return _table(self.population.fishing[:, : self.sampling.groups])

    @property
    def catch_at_age(self) -> pd.DataFrame:
        """The true number of fish caught, as years × ages."""
        return _table(self.sampling.grouped(self.population.catch))

    def sample(self, size: int, *, strategy: str = "fixed", seed: Seed = None) -> CatchAtAge:
        """Draw a multinomial sample of ages from the catch, and return it with the effort and the catch in numbers.

        Parameters
        ----------
        size
            The number of fish aged each year.
        strategy
            How to draw the sample. ``"fixed"`` draws ``size`` fish from each year's catch, as real sampling programmes
            do. ``"weighted"`` draws the same sample and then weights it by the catch, as :func:`fit` does by default.
            ``"whole"`` draws from the combined catch of all the years, so that years with larger catches have larger
            samples.
        seed
            A seed or a NumPy generator, which makes the draws repeatable.

        Examples
        --------
        >>> import safr
        >>> safr.simulate(years=3, seed=1).sample(200, seed=2).counts.sum(axis=1).tolist()
        [200.0, 200.0, 200.0]
        """
        sample = self.sampling.draw(self.population, size, strategy, np.random.default_rng(seed))
        return as_table(sample, self.sampling.plus_group)

    def survey(
        self, *, timing: float = 0.5, size: int = 500, noise: float = 0.2, year_noise: float = 0.15, seed: Seed = None
    ) -> Survey:
        """Simulate a :class:`Survey` of the living fish, with gear that catches all ages equally well.

        Each count is Poisson. Its mean is proportional to the number alive, N·exp(−timing·Z), multiplied by lognormal
        errors.

        Parameters
        ----------
        timing
            The fraction of the year that has passed when the survey is made.
        size
            The number of fish that the survey takes in an average year, before errors.
        noise
            The standard deviation of the log error in each cell.
        year_noise
            The standard deviation of the log error that is common to all ages in a year.
        seed
            A seed or a NumPy generator, which makes the draws repeatable.

        Examples
        --------
        >>> import safr
        >>> safr.simulate(seed=1).survey(timing=0.25, seed=2).timing
        0.25
        """
        random = np.random.default_rng(seed)
        stock = self.population
        alive = self.sampling.grouped(stock.numbers * np.exp(-timing * (stock.natural + stock.fishing)))
        cell_errors = autocorrelated(random, alive.shape, noise)
        year_errors = autocorrelated(random, (len(alive), 1), year_noise)
        expected = alive * size / alive.sum(axis=1).mean()
        index = random.poisson(expected * np.exp(cell_errors + year_errors))
        return Survey(_table(index.astype(float)), timing=timing, plus_group=self.sampling.plus_group)

    def __repr__(self) -> str:
        truth = ", ".join(f"{name} = {value:.4g}" for name, value in self.truth.items())
        return f"Simulated fishery of {len(self.population.effort)} years and {self.sampling.groups} ages: {truth}"


def refuse_unless_whole(**arguments: object) -> None:
    for name, value in arguments.items():
        if not isinstance(value, Integral):
            raise DataError(f"{name}={value!r} must be one whole number.")


def _check_shape(years: int, ages: int, followed: int, pool: int | None) -> None:
    if not (1 <= years <= MAX_YEARS and 1 <= ages <= MAX_AGES):
        raise DataError(f"Simulate 1 to {MAX_YEARS} years and 1 to {MAX_AGES} ages, not {years} and {ages}.")
    pool_is_in_table = pool is None or 0 < pool < ages
    if not (ages <= followed <= MAX_AGES and pool_is_in_table):
        raise DataError(f"With {ages} ages, oldest must be {ages - 1} to {MAX_AGES - 1}, and pool 1 to {ages - 1}.")


def _check_deviations(**deviations: float) -> None:
    for name, value in deviations.items():
        if not 0 <= value <= _LARGEST_SD:
            raise DataError(f"{name} is {value}. It must be from 0 to {_LARGEST_SD}: 0.2 is about 20%.")


def _check_correlations(**correlations: float) -> None:
    for name, value in correlations.items():
        if not -1 < value < 1:
            raise DataError(f"{name} is {value}. A correlation lies between −1 and 1.")


def _logistic(alpha: float, beta: float, ages: int, shifts: Floats | float) -> Floats:
    """Selectivity at each age, moved ``shifts`` years older. The manuscript counts its age groups from 1."""
    logit = beta * (np.arange(1, ages + 1) - shifts) - alpha
    return np.asarray(1 / (1 + np.exp(np.minimum(-logit, _LARGEST_EXPONENT))))


def simulate(
    *,
    years: int = 20,
    ages: int = 12,
    M: Setting = (0.1, 0.8),
    q: Setting = (3e-4, 1e-3),
    alpha: Setting = (8, 12),
    beta: Setting = (1, 3),
    effort: Setting | Sequence[float] = (1e3, 5e3),
    recruitment: Setting | Sequence[float] = (1e6, 1e7),
    selectivity: Sequence[float] | None = None,
    F: Setting | None = None,
    midpoint: Setting | None = None,
    oldest: int | None = None,
    pool: int | None = None,
    effort_sd: float = 0.0,
    effort_correlation: float = 0.0,
    recruitment_sd: float = 0.0,
    recruitment_correlation: float = 0.0,
    sigma: float = 0.0,
    sigma_correlation: float = 0.0,
    creep: float = 0.0,
    shift: float = 0.0,
    shift_correlation: float = 0.0,
    M_shape: Sequence[float] | None = None,
    M_noise: float = 0.0,
    clusters: float = 1.0,
    cell_noise: float = 0.0,
    cell_correlation: float = 0.0,
    catch_error: float = 0.0,
    effort_error: float = 0.0,
    ageing_error: float = 0.0,
    seed: Seed = None,
) -> Fishery:
    """Simulate a fishery, and return it as a :class:`Fishery`.

    Each cohort is projected forward with F = q × effort × selectivity, and its catch follows Baranov's equation. For M,
    q, alpha, beta, F and midpoint, give either a number or a tuple ``(low, high)`` from which one value is drawn at
    random.

    The defaults are the ranges in the manuscript's Table 1, and the fishery then meets every assumption of the cohort
    likelihood. The later arguments, from ``sigma`` to ``ageing_error``, break those assumptions. :func:`scenarios` has
    ready-made combinations of them.

    Parameters
    ----------
    years
        The number of years in the table, which count from 1.
    ages
        The number of ages in the table, which count from 0.
    M
        The natural mortality, per year.
    q
        The catchability: the F of fully selected fish for each unit of effort.
    alpha
        The intercept of the logistic selectivity, 1/(1 + exp(alpha − beta·(age + 1))).
    beta
        The steepness of that logistic, per year of age.
    effort
        The fishing effort. Give a number, a tuple ``(low, high)`` to draw each year's value from, or a list by year.
        The list's first value is also used for the years before the table begins.
    recruitment
        The fish that enter age 0. Give a number, a tuple ``(low, high)`` to draw each year's value from, or a list by
        year. The list's first value is also used for the years before the table begins.
    selectivity
        The selectivity at each age. Give it to replace the logistic curve.
    F
        The mean F of fully selected fish. If you give it, q is chosen to produce this mean.
    midpoint
        The age at which the logistic selectivity is 50%. If you give it, alpha is chosen to match.
    oldest
        The oldest age to which fish are followed. By default it is the last age in the table.
    pool
        The age from which the table pools fish in a plus group. Without it, fish older than the table are left out of
        the samples and the catch.
    effort_sd
        The standard deviation of yearly noise that is added to the log of ``effort``.
    effort_correlation
        The correlation of the noise in effort from one year to the next.
    recruitment_sd
        The standard deviation of yearly noise that is added to the log of ``recruitment``.
    recruitment_correlation
        The correlation of the noise in recruitment from one year to the next.
    sigma
        The standard deviation of yearly deviations in log catchability.
    sigma_correlation
        The correlation of the deviations in catchability from one year to the next.
    creep
        The steady rise in log catchability each year.
    shift
        The standard deviation, in years of age, of yearly shifts in the logistic's midpoint.
    shift_correlation
        The correlation of the shifts in the midpoint from one year to the next.
    M_shape
        M at each age, as a multiple of ``M``.
    M_noise
        The standard deviation of yearly noise in log M.
    clusters
        The variance of a sample, as a multiple of the variance of a simple random sample of the same size. Above 1, the
        sample is Dirichlet-multinomial, as when fish of similar ages are caught together.
    cell_noise
        The standard deviation of noise in the log of the proportion at each age in a year's sample.
    cell_correlation
        The correlation of ``cell_noise`` between neighbouring ages.
    catch_error
        The standard deviation of errors in the log of each year's reported catch.
    effort_error
        The standard deviation of errors in the log of each year's reported effort.
    ageing_error
        The coefficient of variation of a reading of age.
    seed
        A seed or a NumPy generator, which makes the draws repeatable.

    Examples
    --------
    >>> import safr
    >>> safr.simulate(years=10, ages=8, M=0.3, seed=1).sample(500, seed=2)
    Catch at age for years 1 to 10, ages 0 to 7: 5,000 fish, with effort and catch.
    """
    refuse_unless_whole(years=years, ages=ages)
    followed = ages if oldest is None else oldest + 1
    _check_shape(years, ages, followed, pool)
    if selectivity is not None and (shift or midpoint is not None):
        raise DataError("shift and midpoint describe a logistic curve. Leave them out, or leave selectivity out.")
    _check_deviations(
        cell_noise=cell_noise,
        catch_error=catch_error,
        effort_error=effort_error,
        ageing_error=ageing_error,
        effort_sd=effort_sd,
        recruitment_sd=recruitment_sd,
        shift=shift,
        M_noise=M_noise,
    )
    _check_correlations(
        effort_correlation=effort_correlation,
        recruitment_correlation=recruitment_correlation,
        sigma_correlation=sigma_correlation,
        shift_correlation=shift_correlation,
        cell_correlation=cell_correlation,
    )
    if not 1 <= clusters < np.inf:
        raise DataError(f"clusters is {clusters}. It multiplies the variance, so it must be 1 or more.")

    # The stock starts this many years before the table, so that the table's first year has fish of every age.
    lead = followed - 1
    all_years = lead + years
    groups = ages if pool is None else pool + 1

    # A seed's data depend on the order of the draws from here on, so the optional ones come last.
    random = np.random.default_rng(seed)
    settings = {"M": M, "q": q, "alpha": alpha, "beta": beta, "sigma": sigma}
    truth = {name: one_value(random, name, setting) for name, setting in settings.items()}
    efforts = by_year(random, "effort", effort, years, lead)
    recruits = by_year(random, "recruitment", recruitment, years, lead)
    log_q_deviations = autocorrelated(random, all_years, truth["sigma"], sigma_correlation)
    if creep:
        years_from_middle = np.arange(-lead, years) - (years - 1) / 2
        log_q_deviations += one_value(random, "creep", creep) * years_from_middle
    if effort_sd:
        efforts = efforts * np.exp(autocorrelated(random, all_years, effort_sd, effort_correlation))
    if recruitment_sd:
        recruits = recruits * np.exp(autocorrelated(random, all_years, recruitment_sd, recruitment_correlation))

    # The F of fully selected fish.
    if F is not None:
        effective_effort = efforts * np.exp(log_q_deviations)
        truth["q"] = one_value(random, "F", F) / float(effective_effort[lead:].mean())
    fully_selected = truth["q"] * efforts * np.exp(log_q_deviations)
    truth["F"] = float(fully_selected[lead:].sum()) / years

    # Selectivity.
    if midpoint is not None:
        truth["alpha"] = truth["beta"] * (one_value(random, "midpoint", midpoint) + 1)
    if selectivity is None:
        shifts = autocorrelated(random, (all_years, 1), shift, shift_correlation) if shift else 0
        selected = _logistic(truth["alpha"], truth["beta"], followed, shifts)
    else:
        selected = by_age("selectivities", selectivity, ages, followed)
        del truth["alpha"], truth["beta"]

    # Natural mortality. Z is quoted with the M of the table's oldest group.
    natural = np.asarray(truth["M"])
    oldest_m = truth["M"]
    if M_shape is not None:
        natural = truth["M"] * by_age("values of M_shape", M_shape, ages, followed)
        oldest_m = float(natural[groups - 1])
    truth["Z"] = oldest_m + truth["F"]
    if M_noise:
        # Half the variance is taken off, so that the noise leaves the mean of M unchanged.
        natural = natural * np.exp(autocorrelated(random, (all_years, 1), M_noise) - M_noise**2 / 2)

    population = project(recruits, natural, fully_selected[:, None] * selected, efforts, lead)
    sampling = Sampling(
        groups=groups,
        plus_group=pool is not None,
        clusters=clusters,
        cell_noise=cell_noise,
        cell_correlation=cell_correlation,
        catch_error=catch_error,
        effort_error=effort_error,
        ageing_error=ageing_error,
    )
    return Fishery(truth, population, sampling)


def scenarios() -> dict[str, dict[str, Any]]:
    """Ready-made settings for :func:`simulate` and :func:`run_study`, as a dictionary by name.

    The scenario ``"clean"`` meets the assumptions of the cohort likelihood. ``"ordinary"`` breaks several of them at
    once, as a real fishery would, and each other scenario adds one complication.

    In every scenario, M is drawn from 0.15 to 0.5 and the mean F from 0.2 to 0.6. Effort and recruitment are
    autocorrelated, and the midpoint of the logistic selectivity is drawn from 1.5 to 3.5 years. The book's studies use
    these settings with 25 years, 12 ages and 800 fish aged each year.

    Examples
    --------
    >>> import safr
    >>> safr.simulate(years=25, ages=12, **safr.scenarios()["ordinary"], seed=1).sample(800, seed=1)
    Catch at age for years 1 to 25, ages 0 to 8+: 20,000 fish, with effort and catch.
    """
    clean = {
        "M": (0.15, 0.5),
        "F": (0.2, 0.6),
        "midpoint": (1.5, 3.5),
        "beta": (1.5, 3),
        "oldest": 39,
        "effort": 1e3,
        "effort_sd": 0.4,
        "effort_correlation": 0.8,
        "recruitment": 1e6,
        "recruitment_sd": 0.6,
        "recruitment_correlation": 0.3,
    }
    faults: dict[str, dict[str, Any]] = {
        "clean": {},
        "q jumps": {"sigma": 0.2},
        "q wanders": {"sigma": 0.25, "sigma_correlation": 0.8},
        "q creeps": {"sigma": 0.1, "creep": 0.02},
        "clustered samples": {"clusters": 8},
        "correlated ages": {"cell_noise": 0.3, "cell_correlation": 0.6},
        "catch error": {"catch_error": 0.15},
        "ageing error": {"ageing_error": 0.1},
        "selectivity shifts": {"shift": 0.4, "shift_correlation": 0.5},
        "plus group": {"pool": 6},
        "ordinary": {
            "sigma": 0.2,
            "sigma_correlation": 0.6,
            "shift": 0.25,
            "shift_correlation": 0.5,
            "clusters": 4,
            "cell_noise": 0.2,
            "cell_correlation": 0.6,
            "catch_error": 0.1,
            "pool": 8,
        },
        "M falls with age": {"M_shape": lorenzen(range(40), K=0.3, t0=-0.5, reference=6).tolist()},
    }
    return {name: clean | fault for name, fault in faults.items()}
