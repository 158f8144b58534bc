"""Each measurement gives the rows of one table."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import safr
from benchmarks import external
from benchmarks.peers import best_peer
from safr._studies.fishery import as_table
from safr._studies.study import batches

Rows = list[dict[str, Any]]
_ROUNDS = 3
_DESIGN: dict[str, Any] = {"ages": (8, 12, 16), "cohorts": (25, 35, 45), "sizes": (125, 250, 500, 1000, 2000)}


def seconds_for(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_memory(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def time_and_memory(work: Callable[[], object]) -> dict[str, float]:
    seconds = float(np.median([seconds_for(work) for _ in range(_ROUNDS)]))
    return {"ms": 1e3 * seconds, "peak MB": peak_memory(work)}


def _tables(populations: int, **settings: float) -> list[safr.CatchAtAge]:
    work = batches(**_DESIGN, populations=populations, strategies=["weighted"], seed=0, settings=settings)
    return [as_table(sample, plus_group=False) for batch in work for _, _, sample in batch.samples()]


def _fit_each(tables: list[safr.CatchAtAge], year_effects: bool = False) -> list[float]:
    return [safr.fit(data, selectivity="logistic", year_effects=year_effects).nll for data in tables]


def speed() -> Rows:
    name, peer = best_peer()
    populations = 50
    tables = _tables(populations)
    study = partial(
        safr.run_study, **_DESIGN, populations=populations, strategies=["weighted"], n_jobs=1, progress=False
    )
    ours: dict[str, Callable[[], Any]] = {
        "safr.fit": partial(_fit_each, tables),
        "safr.run_study": lambda: study()["nll"],
    }
    times: dict[str, list[float]] = {method: [] for method in (name, *ours)}
    for _ in range(_ROUNDS):
        milliseconds, peer_nll = peer([np.column_stack([np.asarray(data.effort), data.counts]) for data in tables])
        times[name].append(milliseconds)
        for method, work in ours.items():
            times[method].append(1e3 * seconds_for(work) / len(tables))
    excess = {name: 0 * peer_nll} | {method: np.asarray(work()) - peer_nll for method, work in ours.items()}
    return [
        {
            "method": method,
            "tables": len(tables),
            "ms a fit": np.median(own),
            "times faster than the peer": np.median(np.divide(times[name], own)),
            "worst excess −log L": excess[method].max(),
            "tables better by 0.001": int((excess[method] < -1e-3).sum()),
        }
        for method, own in times.items()
    ]


def scaling() -> Rows:
    rows = []
    for years in 7, 70, 700:
        data = safr.simulate(years=years, ages=16, M=0.3, q=2e-4, alpha=8, beta=2.5, seed=0).sample(1700, seed=0)
        rows.append({"cells": 16 * years, **time_and_memory(partial(_fit_each, [data]))})
    return rows


def year_effects_cost() -> Rows:
    rows = []
    for sigma in 0, 0.2:
        tables = _tables(populations=4, sigma=sigma)
        cohort, effects = (1e3 * seconds_for(partial(_fit_each, tables, on)) / len(tables) for on in (False, True))
        rows.append({"true σ": sigma, "cohort ms": cohort, "year effects ms": effects, "ratio": effects / cohort})
    return rows


def robust_cost() -> Rows:
    """Each job in turn with the peer's cohort fits, so that both meet the same load."""
    name, peer = best_peer()
    peers_tables = [np.column_stack([np.asarray(data.effort), data.counts]) for data in _tables(populations=8)]

    def ordinary(years: int, ages: int, count: int) -> list[safr.CatchAtAge]:
        settings: dict[str, Any] = safr.scenarios()["ordinary"] | {"pool": None, "M": 3 / ages, "F": 4 / ages}
        return [safr.simulate(years=years, ages=ages, **settings, seed=s).sample(800, seed=s) for s in range(count)]

    logistic: dict[str, Any] = {"selectivity": "logistic"}
    jobs = {
        "25 years, 12 ages": (ordinary(25, 12, 20), logistic),
        "250 years, 12 ages": (ordinary(250, 12, 2), logistic),
        "80 years, 38 ages": (ordinary(80, 38, 2), logistic),
    }
    if external.FOLDER.is_dir():
        cod = [external.read("nscod", survey=True)]
        fixed = {"M": external.natural_mortality("nscod")}
        jobs["North Sea cod, logistic"] = (cod, logistic | {"fixed": fixed})
        jobs["North Sea cod, curve chosen"] = (cod, {"fixed": fixed})

    def work(tables: list[safr.CatchAtAge], options: dict[str, Any]) -> None:
        for data in tables:
            safr.fit(data, robust=True, **options)

    times = np.zeros((_ROUNDS, len(jobs) + 1))
    for row in times:
        row[0] = peer(peers_tables)[0]
        row[1:] = [1e3 * seconds_for(partial(work, tables, options)) / len(tables) for tables, options in jobs.values()]
    return [
        {
            "fit": job,
            "ms": np.median(own),
            f"cohort fits of {name}": np.median(own / times[:, 0]),
            "peak MB": peak_memory(partial(work, tables[:1], options)),
        }
        for (job, (tables, options)), own in zip(jobs.items(), times.T[1:], strict=True)
    ]


def weibull() -> Rows:
    samples = (2 * np.random.default_rng(0).weibull(1.3, size) for size in (10**4, 10**5, 10**6))
    return [{"ages": len(ages), **time_and_memory(partial(safr.weibull.fit, ages, (0, 30)))} for ages in samples]


def commands() -> Rows:
    """Whole processes, from start-up. The peak is the process's own high-water mark, on Linux."""
    jobs = {
        "The full study, one core": "safr.run_study(n_jobs=1, progress=False)",
        "The mullet report": "from safr._cli import main; main(['template', 'm.csv']); main(['report', 'm.csv'])",
        "A report on 100 years and 40 ages": (
            "from safr._cli import main; d = safr.simulate(years=100, ages=40, M=0.08, F=0.1, midpoint=5, beta=1, "
            "sigma=0.2, seed=1).sample(2000, seed=1); d.counts.assign(catch=d.catch, effort=d.effort).to_csv('d.csv'); "
            "main(['report', 'd.csv'])"
        ),
    }
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0] if sys.platform == 'linux' else 'nan')"
    rows = []
    for job, code in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            output = subprocess.check_output([sys.executable, "-c", f"import safr, sys; {code}; {peak}"], cwd=folder)
            rows.append(
                {"job": job, "seconds": time.perf_counter() - start, "peak MB": float(output.split()[-1]) / 1e3}
            )
    return rows
