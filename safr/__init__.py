"""Fish mortality from catch-at-age data by survival analysis."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from safr import datasets
from safr._data.reading.read import read
from safr._data.table import CatchAtAge
from safr._errors import DataError, FitWarning
from safr._estimation.catch_curve import catch_curve
from safr._estimation.cohort import fit_cohort
from safr._estimation.comparison import compare
from safr._estimation.matrix import Fit, fit
from safr._estimation.result import Result
from safr._studies.fishery import Fishery, simulate
from safr._studies.study import run_study
from safr._version import __version__

if TYPE_CHECKING:
    from safr import paper as paper
    from safr import plot as plot
    from safr import weibull as weibull

__all__ = [
    "CatchAtAge",
    "DataError",
    "Fishery",
    "Fit",
    "FitWarning",
    "Result",
    "__version__",
    "catch_curve",
    "compare",
    "datasets",
    "fit",
    "fit_cohort",
    "read",
    "run_study",
    "simulate",
]


def __getattr__(name: str) -> ModuleType:
    # Loaded on first use, so that importing safr is quick and brings in no plotting library.
    if name in ("paper", "plot", "weibull"):
        return importlib.import_module(f"safr.{name}")
    raise AttributeError(f"module 'safr' has no attribute {name!r}")
