"""Mortality from one sample: age–length keys and catch curves. A refusal counts as an interval that misses."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import safr
from benchmarks.external import FOLDER
from benchmarks.measures import Rows

SAMPLES = 500
COMPARISONS = 300
#: For each real sample: its file, how to read it, the class width, the ages, and Z from a key made by hand, in
#: which classes with no aged fish are left out.
_KEYED: dict[str, tuple[str, dict[str, Any], float, tuple[int, int], float]] = {
    "creek chub": ("CreekChub.csv", {}, 10, (1, 4), 1.2851),
    "spot": ("SpotVA2.csv", {}, 1, (1, 4), 1.0436),
    "snapper, KAH8810": ("SnapperHG1.csv", {"where": {"survey": "KAH8810"}}, 1, (3, 20), 0.3415),
    "snapper, KAH0012": ("SnapperHG1.csv", {"where": {"survey": "KAH0012"}}, 1, (2, 20), 0.2275),
    "Westrheim and Ricker": ("WR79.csv", {}, 5, (4, 11), 0.5135),
    "Guy and Brown": ("box5_1_Aged.txt", {"lengths": FOLDER / "keys" / "box5_1_Length.txt"}, 20, (4, 10), 0.2972),
}


def _quietly(work: Callable[..., Any], *args: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return work(*args, **options)


def _z(counts: Any, **options: Any) -> pd.Series:
    try:
        return pd.Series(_quietly(safr.catch_curve, counts, **options).estimates.loc["Z"])
    except safr.DataError:
        return pd.Series(np.nan, ["estimate", "se", "lower", "upper"])


def _scored(found: list[pd.Series], truth: list[float]) -> dict[str, float]:
    ratios = pd.DataFrame(found).reset_index(drop=True).div(truth, axis=0)
    return {
        "bias": round(ratios["estimate"].mean() - 1, 3) + 0.0,
        "coverage": float(((ratios["lower"] <= 1) & (ratios["upper"] >= 1)).mean()),
        "relative width": float((ratios["upper"] - ratios["lower"]).median()),
        # The relative width at which intervals centred on these estimates, all equally wide, would cover 88%.
        "needed for 88%": 2 * float((ratios["estimate"] - 1).abs().quantile(0.88)),
        "refused": int(ratios["estimate"].isna().sum()),
    }


def _lengths(random: np.random.Generator, ages: Any) -> Any:
    """Von Bertalanffy growth to 60 cm, with a CV of 8%, measured to the millimetre."""
    return np.round(600 * (1 - np.exp(-0.25 * (ages + 0.5))) * random.lognormal(0, 0.08, len(ages)))


def _measured(random: np.random.Generator, z: float, size: int) -> pd.DataFrame:
    """A random sample of fish from age 1, with constant recruitment."""
    ages = random.geometric(1 - np.exp(-z), size)
    return pd.DataFrame({"year": 2020, "length": _lengths(random, ages), "age": ages})


def _aged_by_class(fish: pd.DataFrame, quota: int = 10, width: float = 20) -> pd.DataFrame:
    place = fish.groupby(["year", fish["length"] // width]).cumcount()
    return fish.assign(age=fish["age"].where(place < quota))


def real_keys() -> Rows:
    """Chapman–Robson's Z on real samples that were aged by length class."""
    rows: Rows = []
    for name, (file, options, width, ages, by_hand) in _KEYED.items() if FOLDER.exists() else ():
        read = partial(_quietly, safr.read, FOLDER / "keys" / file, **options)
        stated = read(length_class=width)
        chosen = read()
        aged_only = read(key=False)
        found = [_z(data, ages=ages)["estimate"] for data in (stated, chosen, aged_only)]
        widths = [f"{key.width:g}" for key in chosen.keys.values()] or ["no key"]
        z = dict(
            zip(["Z at that width", "Z by default", "Z without a key"], (f"{one:.4f}" for one in found), strict=True)
        )
        rows.append({"sample": name, "width": width, "Z by hand": f"{by_hand:.4f}", **z, "default width": widths[0]})
    return rows


def keyed_curves() -> Rows:
    """Z from 3,000 fish measured and 10 aged in each class of 20 mm. The true Z is from 0.3 to 0.8."""
    truth = []
    keyed = []
    aged_only = []
    for seed in range(SAMPLES):
        random = np.random.default_rng([1, seed])
        truth.append(random.uniform(0.3, 0.8))
        fish = _aged_by_class(_measured(random, truth[-1], 3000))
        keyed.append(_quietly(safr.read, fish))
        aged_only.append(_quietly(safr.read, fish, key=False))
    curves = {
        "Chapman–Robson, aged fish alone": [_z(data) for data in aged_only],
        "Chapman–Robson, as if all were aged": [_z(data.counts.iloc[0].round()) for data in keyed],
        "Chapman–Robson, with the key": [_z(data) for data in keyed],
        "robust, with the key": [_z(data, robust=True) for data in keyed],
    }
    return [{"curve": name, **_scored(found, truth)} for name, found in curves.items()]


def keyed_fits() -> Rows:
    """The cohort likelihood's M from 15 clean years, each with 3,000 fish measured and 10 aged in each class."""
    truth = []
    found = dict[str, list[pd.Series]]()
    for seed in range(SAMPLES):
        random = np.random.default_rng([2, seed])
        fishery = safr.simulate(years=15, ages=12, **safr.scenarios()["clean"], seed=random)
        sample = fishery.sample(3000, seed=random)
        numbers = sample.counts.to_numpy().astype(int).ravel()
        order = random.permutation(numbers.sum())
        years, ages = (np.repeat(cells.ravel(), numbers)[order] for cells in np.indices(sample.counts.shape))
        fish = _aged_by_class(pd.DataFrame({"year": years + 2001, "length": _lengths(random, ages), "age": ages}))
        effort, catch = (pd.Series(values).set_axis(range(2001, 2016)) for values in (sample.effort, sample.catch))
        keyed = _quietly(safr.read, fish, effort, catch, catch_in_numbers=True)
        truth.append(fishery.truth["M"])
        tables = {"as if all were aged": safr.CatchAtAge(keyed.counts, effort, catch), "with the key": keyed}
        for name, data in tables.items():
            found.setdefault(name, []).append(_quietly(safr.fit, data, selectivity="logistic").estimates.loc["M"])
    return [{"sample size": name, **_scored(own, truth)} for name, own in found.items()]


def key_switch() -> Rows:
    """How often a key is applied, and how often the aged fish alone are said to look stratified."""
    rows: Rows = []
    for measured, aged, years in (3000, 300, 1), (300, 100, 1), (100, 30, 1), (500, 100, 10):
        for design in "at random", "10 a class":
            applied = warned = 0
            for seed in range(SAMPLES):
                random = np.random.default_rng([3, measured, seed])
                fish = _measured(random, 0.5, measured * years).assign(year=2001 + np.arange(measured * years) % years)
                at_random = fish.assign(age=fish["age"].where(fish.index < aged * years))
                fish = at_random if design == "at random" else _aged_by_class(fish)
                applied += bool(_quietly(safr.read, fish).keys)
                warned += "looks stratified" in _quietly(safr.read, fish.dropna()).summary()
            shares = {"key applied": applied / SAMPLES, "aged fish look stratified": warned / SAMPLES}
            how = f"{aged} at random" if design == "at random" else design
            rows.append({"years": years, "measured a year": measured, "aged": how, **shares})
    return rows


def catch_curves() -> Rows:
    """Z from 800 fish of the last of 25 years. The truth is the mean Z of fully selected fish over those years."""
    clean, ordinary = (safr.scenarios()[name] for name in ("clean", "ordinary"))
    fisheries = {
        "constant recruitment, steady F": clean | {"effort_sd": 0, "recruitment_sd": 0},
        "clean, steady F": clean | {"effort_sd": 0},
        "ordinary, steady effort": ordinary | {"effort_sd": 0},
        "ordinary": ordinary,
    }
    rows: Rows = []
    for number, (name, settings) in enumerate(fisheries.items()):
        truth = []
        samples = []
        for seed in range(SAMPLES):
            random = np.random.default_rng([4, number, seed])
            fishery = safr.simulate(years=25, ages=12, **settings, seed=random)
            truth.append(fishery.truth["Z"])
            samples.append(fishery.sample(800, seed=random).truncate(years=(25, 25)))
        for curve, robust in ("Chapman–Robson", False), ("robust", True):
            rows.append(
                {"fishery": name, "curve": curve, **_scored([_z(data, robust=robust) for data in samples], truth)}
            )
    return rows


@dataclass(frozen=True)
class _Lake:
    """A stock with ages 1 to 15, and the size of its sample. Half of age 2 is selected, and all from age 3."""

    fish: int = 400
    recruitment_sd: float = 0.6
    autocorrelation: float = 0.0

    def sample(self, z: float, random: np.random.Generator) -> pd.Series:
        ages = np.arange(1, 16)
        correlation = self.autocorrelation ** np.abs(np.subtract.outer(ages, ages))
        year_classes = self.recruitment_sd * np.linalg.cholesky(correlation) @ random.normal(size=len(ages))
        selectivity = np.interp(ages, [1, 2, 3], [0.1, 0.5, 1])
        caught = selectivity * np.exp(year_classes - z * ages)
        return pd.Series(random.multinomial(self.fish, caught / caught.sum()), ages)


def _p_value(samples: list[pd.Series], options: dict[str, Any]) -> float:
    """The p-value of equal Z, or NaN if the comparison was refused or left a group out."""
    try:
        comparison = _quietly(safr.compare_curves, dict(enumerate(samples)), **options)
    except safr.DataError:
        return np.nan
    return np.nan if comparison.left_out else float(comparison.p_value)


def compared_curves() -> Rows:
    """How often equal Z is rejected at 5%, when every lake has a Z of 0.4, and when the last has 0.7.

    Each share is of all the draws, and the comparisons that failed are counted beside it.
    """
    designs = {
        "two lakes": ([_Lake(), _Lake()], None),
        "two lakes, from age 3": ([_Lake(), _Lake()], (3, None)),
        "four lakes": ([_Lake()] * 4, None),
        "100 fish and 1,000": ([_Lake(fish=100), _Lake(fish=1000)], None),
        "recruitment SD 0.3 and 0.9": ([_Lake(recruitment_sd=0.3), _Lake(recruitment_sd=0.9)], None),
        "recruitment autocorrelation 0.4": ([_Lake(autocorrelation=0.4)] * 2, None),
    }
    methods: dict[str, dict[str, Any]] = {
        "regression": {},
        "weighted": {"method": "weighted"},
        "robust": {"robust": True},
    }
    rows: Rows = []
    for number, (design, (lakes, ages)) in enumerate(designs.items()):
        same = []
        different = []
        for seed in range(COMPARISONS):
            random = np.random.default_rng([5, number, seed])
            samples = [lake.sample(0.4, random) for lake in lakes]
            same.append(samples)
            different.append([*samples[:-1], lakes[-1].sample(0.7, random)])
        for method, options in methods.items():
            if_same = np.array([_p_value(samples, options | {"ages": ages}) for samples in same])
            if_different = np.array([_p_value(samples, options | {"ages": ages}) for samples in different])
            rows.append(
                {
                    "samples": design,
                    "method": method,
                    "rejected, same Z": float(np.mean(if_same < 0.05)),
                    "failed, same Z": int(np.isnan(if_same).sum()),
                    "power": float(np.mean(if_different < 0.05)),
                    "failed, different Z": int(np.isnan(if_different).sum()),
                }
            )
    return rows
