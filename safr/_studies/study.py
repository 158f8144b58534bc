"""A simulation study, which fits thousands of simulated fisheries.

The study is cut into batches, and a worker takes one batch at a time. It simulates and samples each population, fits
the samples all at once if the model allows that and otherwise one by one, and returns a row for each fit.
"""

import inspect
import itertools
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from safr._cohort import CohortInference, YearEffectInference
from safr._diagnostics.schedules import best_selected_ages
from safr._errors import DataError
from safr._estimation.choice import fit_table
from safr._estimation.inference import Inference
from safr._estimation.options import Specification
from safr._estimation.problem import Problem
from safr._fit import design_for, fit
from safr._hazard.cells import Cells
from safr._hazard.kernel import log_or_never
from safr._hazard.model import Model
from safr._hazard.rates import Catchability, NaturalMortality, YearEffects
from safr._hazard.selectivity import Logistic, Selectivity
from safr._hazard.terms import Tables, Term
from safr._studies.fishery import Fishery, as_table, refuse_unless_whole, simulate
from safr._studies.sampling import STRATEGIES, Sample
from safr._types import Floats

# Populations of one shape are fitted together. The batches never depend on the number of workers.
_BATCH = 250
# Fits that are made one by one go in smaller batches, so that every worker has some.
_SLOW_BATCH = 10


def _suits_one_search(options: dict[str, Any]) -> bool:
    """Whether the model is the cohort likelihood with a logistic curve, with or without year effects."""
    return set(options) <= {"year_effects", "robust"} and not options.get("robust")


def _fit_together(samples: Sequence[Sample], cells: Cells, year_effects: bool) -> Inference:
    """Fit samples of one shape in a single search, which is far quicker than a search for each."""
    counts = np.array([sample.counts for sample in samples])
    effort = np.array([sample.effort for sample in samples])
    curve = Logistic(np.arange(float(cells.ages)))
    terms: list[Term] = [NaturalMortality(), Catchability(), Selectivity(cells, curve)]
    if year_effects:
        terms.append(YearEffects(cells))
    problem = Problem.of(Model(cells, terms), Tables.of(cells, cells.gather(counts), effort[:, None]))
    if year_effects:
        return YearEffectInference.of(problem)
    return CohortInference.of(problem)


def _fit_one(sample: Sample, plus_group: bool, strategy: str, options: dict[str, Any]) -> Inference:
    """Fit one sample as ``safr.fit`` would."""
    # The cohort likelihood takes the counts as the strategy leaves them. A robust fit always uses the catch.
    weighted = options.get("robust", False) or strategy == "weighted"
    keywords = {"weighted": weighted, **options}
    selectivity = keywords.pop("selectivity", "logistic")
    data = as_table(sample._replace(weights=1.0), plus_group)
    return fit_table(design_for(data, Specification(**keywords)), selectivity).inference


def _estimates(inference: Inference) -> pd.DataFrame:
    """A row for each search, with its estimates and flags, and the age that F is quoted for if not all."""
    columns: dict[str, Any] = {}
    for name, rows in inference.rows.items():
        estimate, se, lower, upper = rows.T
        columns[name] = estimate
        columns[f"{name}_se"] = se
        columns[f"{name}_lower"] = lower
        columns[f"{name}_upper"] = upper
    columns["nll"] = inference.nll
    columns.update(inference.flags)
    columns["quoted_age"] = best_selected_ages(inference)
    return pd.DataFrame(columns)


def _generator(seed: list[int]) -> np.random.Generator:
    """The same generator as ``default_rng(seed)``, which is slow to turn a list of small numbers into an array."""
    if min(seed) >= 0 and max(seed) < 2**32:
        return np.random.default_rng(np.array(seed, dtype=np.uint32))
    return np.random.default_rng(seed)


def _truth(fishery: Fishery, quoted_age: float) -> dict[str, float]:
    """Where a fit quotes F and Z for the best selected age, so does the truth."""
    if math.isnan(quoted_age):
        return fishery.truth
    fishing = float(fishery.population.fishing[:, int(quoted_age)].mean())
    natural = fishery.truth["Z"] - fishery.truth["F"]
    return fishery.truth | {"F": fishing, "Z": natural + fishing}


def _beside_the_truth(estimates: pd.DataFrame, fisheries: Sequence[Fishery]) -> dict[str, Any]:
    """The columns of the estimates, with each parameter's true value in front of its own."""
    ages = estimates["quoted_age"]
    truth = pd.DataFrame([_truth(fishery, age) for fishery, age in zip(fisheries, ages, strict=True)])
    columns: dict[str, Any] = {}
    for name, column in estimates.items():
        is_parameter = f"{name}_se" in estimates
        if is_parameter:
            columns[f"true_{name}"] = truth.get(name, np.nan)
        columns[str(name)] = column
    return columns


def _true_nlls(samples: Sequence[Sample], catch: Floats, cells: Cells) -> dict[str, Floats]:
    """Each sample's −log L at its true catch, with probabilities that sum to 1 by cohort and by year."""
    counts = np.array([sample.counts for sample in samples])
    log_catch = log_or_never(catch)

    def nll(totals: Floats) -> Floats:
        return np.asarray(-(counts * (log_catch - log_or_never(totals))).sum(axis=(1, 2)))

    by_cohort = cells.cohorts.total(cells.gather(catch))
    cohort_totals = cells.scatter(cells.cohorts.spread(by_cohort))
    return {"true_nll": nll(cohort_totals), "true_nll_by_year": nll(catch.sum(axis=2, keepdims=True))}


@dataclass(frozen=True)
class Batch:
    """Some populations of one shape, each a sample size and a replicate number."""

    ages: int
    cohorts: int
    members: Sequence[tuple[int, int]]
    strategies: Sequence[str]
    seed: int
    settings: dict[str, Any]

    def samples(self) -> Iterator[tuple[dict[str, Any], Fishery, Sample]]:
        """Each fit's labels, fishery and sample. A population's seed is made of its own labels."""
        years = self.cohorts - self.ages + 1
        for size, population in self.members:
            seed = [self.seed, self.ages, self.cohorts, size, population]
            fishery = simulate(years=years, ages=self.ages, seed=_generator([*seed, 1]), **self.settings)
            labels = {"ages": self.ages, "cohorts": self.cohorts, "size": size, "population": population}
            for strategy in self.strategies:
                # Every strategy starts from the same state, so that they differ in nothing else.
                random = _generator([*seed, 2])
                sample = fishery.sampling.draw(fishery.population, size, strategy, random)
                yield labels | {"strategy": strategy}, fishery, sample

    def run(self, options: dict[str, Any]) -> pd.DataFrame:
        """Simulate, sample and fit the batch, and return a row for each fit."""
        labels, fisheries, samples = zip(*self.samples(), strict=True)
        catch = np.array([fishery.sampling.grouped(fishery.population.catch) for fishery in fisheries])
        _, years, groups = catch.shape
        cells = Cells.of_table(years, np.ones(groups))
        plus_group = fisheries[0].sampling.plus_group
        if plus_group or not _suits_one_search(options):
            fits = [
                _fit_one(sample, plus_group, own["strategy"], options)
                for own, sample in zip(labels, samples, strict=True)
            ]
        else:
            fits = [_fit_together(samples, cells, options.get("year_effects", False))]
        estimates = pd.concat([_estimates(inference) for inference in fits], ignore_index=True)
        columns = _beside_the_truth(estimates, fisheries) | _true_nlls(samples, catch, cells)
        return pd.concat([pd.DataFrame(labels), pd.DataFrame(columns)], axis=1)


def batches(
    ages: Sequence[int],
    cohorts: Sequence[int],
    sizes: Sequence[int],
    populations: int,
    strategies: Sequence[str],
    seed: int,
    settings: dict[str, Any],
    most: int = _BATCH,
) -> list[Batch]:
    """Cut a study into batches, each of one shape and with no more than ``most`` populations."""
    members = list(itertools.product(sizes, range(populations)))
    has_some_of_each = all(len(values) for values in (members, ages, cohorts, strategies))
    if not has_some_of_each or min(ages) < 2 or max(ages) >= min(cohorts):
        raise DataError("A study needs a size, a strategy, a population, two or more ages, and more cohorts than ages.")
    return [
        Batch(groups, count, members[start : start + most], strategies, seed, settings)
        for groups, count, start in itertools.product(ages, cohorts, range(0, len(members), most))
    ]


def _refuse_unknown(settings: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    if "years" in settings:
        raise DataError("run_study takes cohorts in place of years: a table has cohorts − ages + 1 years.")
    for name in settings:
        if name not in inspect.signature(simulate).parameters:
            raise DataError(
                f"{name} is not an argument of run_study or of simulate. Put the arguments of safr.fit in options=."
            )
    for name in options:
        if name not in inspect.signature(fit).parameters:
            raise DataError(f"options has {name!r}, which is not a keyword of safr.fit.")


def _refuse_single_values(**lists: Any) -> None:
    for name, values in lists.items():
        if not pd.api.types.is_list_like(values):
            raise DataError(f"{name}={values!r} must be a list, such as {name}=[{values!r}].")


def _can_show_progress() -> bool:
    """Whether there is a terminal or a notebook. Under pythonw there is no standard error at all."""
    if sys.stderr is None:
        return False
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def _run_batches(work: Sequence[Batch], options: dict[str, Any], n_jobs: int, progress: bool) -> list[pd.DataFrame]:
    """Each batch's table, in order."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    tasks = (delayed(batch.run)(options) for batch in work)
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        # Some backends, such as multiprocessing, return their results only at the end, so there is no progress to show.
        return list(Parallel(n_jobs=n_jobs)(tasks))
    tables = parallel(tasks)
    if progress and _can_show_progress():
        tables = tqdm(tables, total=len(work), unit="batch")
    return list(tables)


def run_study(
    *,
    ages: Sequence[int] = (8, 12, 16),
    cohorts: Sequence[int] = (25, 35, 45),
    sizes: Sequence[int] = (125, 250, 500, 1000, 2000),
    populations: int = 100,
    strategies: Sequence[str] = STRATEGIES,
    year_effects: bool = False,
    robust: bool = False,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    n_jobs: int = -1,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Simulate fisheries, sample them and fit a logistic selectivity. The defaults are the manuscript's study.

    Parameters
    ----------
    ages
        The numbers of age groups to try.
    cohorts
        The numbers of cohorts to try. A table has cohorts − ages + 1 years.
    sizes
        The sample sizes to try, as numbers of fish aged each year.
    populations
        The number of populations to simulate for each combination of ``ages``, ``cohorts`` and ``sizes``. Every
        sampling strategy is applied to the same populations.
    strategies
        The sampling strategies to try. ``"fixed"`` ages the same number of fish each year, and ``"weighted"`` weights
        that sample by the catch. ``"whole"`` draws from the combined catch of all the years.
    year_effects
        Whether the fits let catchability vary at random from year to year.
    robust
        Whether to fit the state-space model, which estimates its own process and observation errors.
    options
        Other keywords of :func:`fit`, such as ``{"selectivity": "auto"}``.
    seed
        A whole number that makes the study repeatable. One seed gives the same results on any number of workers.
    n_jobs
        The number of workers, or −1 to use every core. The workers are run by joblib, so you can choose where they run
        with ``joblib.parallel_config``.
    progress
        Whether to show a progress bar in a terminal or notebook. No bar is shown with joblib's multiprocessing backend.
    settings
        Keywords of :func:`simulate`, such as ``sigma=0.2`` or one of the :func:`scenarios`.

    Returns
    -------
    DataFrame
        A row for every fit, including any that failed. Each parameter, and the mean F, has five columns with names like
        ``true_M``, ``M``, ``M_se``, ``M_lower`` and ``M_upper``. Each flag also has a column. ``true_nll`` is −log L of
        the cohort likelihood, computed with the true probabilities in place of the fitted ones. ``true_nll_by_year`` is
        the same for the yearly multinomial. If no age is near full selection, F and Z and their true values refer to
        the age in the column ``quoted_age``.

    Examples
    --------
    >>> import safr
    >>> study = safr.run_study(ages=[12], cohorts=[25], sizes=[500], populations=2, n_jobs=1)
    >>> study["strategy"].tolist()
    ['whole', 'fixed', 'weighted', 'whole', 'fixed', 'weighted']
    """
    _refuse_unknown(settings, options or {})
    refuse_unless_whole(populations=populations)
    _refuse_single_values(ages=ages, cohorts=cohorts, sizes=sizes, strategies=strategies)
    keywords = {"year_effects": year_effects, "robust": robust, **(options or {})}
    batch_size = _BATCH if _suits_one_search(keywords) else _SLOW_BATCH
    work = batches(ages, cohorts, sizes, populations, strategies, seed, settings, batch_size)
    return pd.concat(_run_batches(work, keywords, n_jobs, progress), ignore_index=True)
