"""A search and standard errors like the manuscript's. Neither is a way to analyse new data.

The authors' script is not public. The search's settings are R's defaults; its start and bounds are ours.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from safr._cohort import CohortDesign
from safr._data.checks import listed
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._estimation.options import Specification, curve_for
from safr._estimation.result import Result, estimates_table, wald
from safr._findings import Finding
from safr._types import Bools, Floats

# R's optim differences the objective over this step, whatever the size of the parameter.
_R_STEP = 1e-3
# The Hessian differences the gradient over this proportion of each parameter.
_RELATIVE_STEP = 1e-5


class _Setting(NamedTuple):
    """Where the search starts one kind of parameter, and its bounds, in the printed units."""

    start: float
    lower: float
    upper: float


_SETTINGS = {
    "M": _Setting(0.3, 0.05, 1),
    "q": _Setting(7, 1, 20),
    "s1": _Setting(0.01, 1e-6, 1),
    "s2": _Setting(0.1, 1e-6, 1),
    "s3": _Setting(0.4, 1e-6, 1),
    "s4": _Setting(0.9, 1e-6, 1),
}
_OLDER_SELECTIVITY = _Setting(1, 0.9, 1)


def _printed_unit(name: str) -> float:
    """The unit in which the authors print a parameter."""
    if name == "q_ocean":
        return 1e-4
    if name.startswith("q"):
        return 1e-5
    return 1


class _AuthorsModel:
    """The authors' model: M, the catchabilities and a selectivity for each age group, in the printed units."""

    def __init__(self, data: CatchAtAge, specification: Specification) -> None:
        design = CohortDesign(data, replace(specification, approximate_plus_group=True))
        self.problem = design.problem(curve_for("free", data))
        self.names = self.problem.names
        self.units = np.array([_printed_unit(name) for name in self.names])
        #: Each parameter's name without its fleet, such as q for q_ocean.
        self.kinds = [name.partition("_")[0] for name in self.names]
        layout = self.problem.layout
        self._places = [layout.index(name) for name in self.names]
        self._logged = layout.logged[self._places]

    def _score(self, points: Floats) -> tuple[Floats, Floats]:
        """−log L and its gradient in the printed units, at points of shape (points, names)."""
        values = dict(zip(self.names, (points * self.units).T, strict=True))
        fixed = self.problem.fixing(values, checked=False)
        # With every parameter fixed, the lower bounds are the points on the scale of safr's search.
        theta = fixed.lower
        value, gradient, _ = fixed.score(theta, np.zeros(len(points), dtype=int))
        # Each entry of theta is in proportion to the printed value, or is the log of one that is.
        per_unit = np.where(self._logged, 1, theta[:, self._places]) / points
        return value, gradient[:, self._places] * per_unit

    def nll(self, points: Floats) -> Floats:
        return self._score(points)[0]

    def gradient(self, points: Floats) -> Floats:
        return self._score(points)[1]

    def hessian(self, point: Floats, free: Bools) -> Floats:
        """The Hessian of −log L in the free parameters, by central differences of the gradient."""
        steps = _RELATIVE_STEP * point
        shift = np.diag(steps)[free]
        differences = self.gradient(point + shift) - self.gradient(point - shift)
        hessian = differences[:, free] / (2 * steps[free, None])
        return np.asarray((hessian + hessian.T) / 2)

    def point(self, values: Mapping[str, float]) -> Floats:
        """A user's values, in the model's order and the printed units."""
        if set(values) != set(self.names):
            wrong = sorted(set(values) ^ set(self.names))
            raise DataError(f"Missing or unknown: {listed(wrong)}. The model has {listed(self.names, 40)}.")
        return np.asarray([values[name] for name in self.names] / self.units)


class PaperFit(Result):
    """A point with standard errors computed as the manuscript's appear to be.

    Attributes
    ----------
    nll
        −log L at the point.
    lowest_eigenvalue
        Of the Hessian, in the manuscript's units. At a maximum of the likelihood it cannot be negative.
    """

    def __init__(self, title: str, model: _AuthorsModel, point: Floats) -> None:
        self.nll = float(model.nll(point[None])[0])
        free = np.array([kind != "s1" for kind in model.kinds])
        hessian = model.hessian(point, free)
        self.lowest_eigenvalue = float(np.linalg.eigvalsh(hessian)[0])
        se = np.full(len(point), np.nan)
        se[free] = np.sqrt(np.abs(np.linalg.inv(hessian).diagonal()))
        highest = [1 if kind.startswith("s") else np.inf for kind in model.kinds]
        rows = wald(point * model.units, se * model.units, highest=highest)
        text = (
            "These standard errors do not measure real uncertainty. They come from the absolute values of the "
            "diagonal of an inverse Hessian."
        )
        note = Finding("absolute_hessian", text, lowest_eigenvalue=self.lowest_eigenvalue)
        super().__init__(f"{title}: −log L {self.nll:.3f}", estimates_table(model.names, rows), [note])


def hessian_errors(data: CatchAtAge, point: Mapping[str, float], *, weighted: bool = True) -> PaperFit:
    """Standard errors at given parameter values, by the method that the manuscript appears to have used.

    The Hessian of −log L is inverted with the selectivity s1 held fixed. Each standard error is the square root of the
    absolute value of a diagonal element. These errors match the published ones, but they are not a valid measure of
    uncertainty unless the point is a maximum of the likelihood.

    The result also has ``nll``, which is −log L at the point, and the Hessian's ``lowest_eigenvalue``. A negative
    eigenvalue shows that the point is not a maximum.

    Parameters
    ----------
    data
        The table of catch at age with its effort, such as ``safr.datasets.mullet()``.
    point
        A value for every parameter by name, such as :func:`printed_point` gives.
    weighted
        Whether each year's sample is weighted by that year's catch.

    Examples
    --------
    >>> import safr
    >>> errors = safr.paper.hessian_errors(safr.datasets.mullet(), safr.paper.printed_point("weighted"))
    >>> errors.lowest_eigenvalue < 0
    True
    """
    model = _AuthorsModel(data, Specification(weighted=weighted))
    return PaperFit("The given point", model, model.point(point))


def replay(
    data: CatchAtAge,
    *,
    weighted: bool = True,
    start: Mapping[str, float] | None = None,
    shared_q: bool = False,
    shared_selectivity: bool = True,
) -> PaperFit:
    """Repeat the authors' search of the sea mullet likelihood, and return the estimates at which it stops.

    The search uses the algorithm L-BFGS-B with R's default numerical gradient. It measures q in units of 1e-5, or 1e-4
    for the ocean fleet, and keeps q between 1 and 20 units. It keeps M between 0.05 and 1, the selectivities s1 to s4
    between 1e-6 and 1, and the other selectivities between 0.9 and 1.

    Unless ``start`` gives other values, the search starts with q at 7 units, M at 0.3, and the selectivities at 0.01,
    0.1, 0.4, 0.9 and then 1. The result has the standard errors, ``nll`` and ``lowest_eigenvalue`` that
    :func:`hessian_errors` describes.

    Parameters
    ----------
    data
        The sea mullet data, from ``safr.datasets.mullet()`` or ``safr.datasets.mullet_by_habitat()``.
    weighted
        Whether each year's sample is weighted by that year's catch.
    start
        Starting values for some parameters by name, with q per unit of effort.
    shared_q
        Whether all fleets have one catchability.
    shared_selectivity
        Whether all fleets have one selectivity.

    Examples
    --------
    >>> import safr
    >>> mullet = safr.datasets.mullet()
    >>> stopped = safr.paper.replay(mullet, start={"q": 5e-5})
    >>> list(stopped.estimates.index[:4])
    ['M', 'q', 's1', 's2']
    """
    specification = Specification(weighted=weighted, shared_q=shared_q, shared_selectivity=shared_selectivity)
    model = _AuthorsModel(data, specification)
    settings = [_SETTINGS.get(kind, _OLDER_SELECTIVITY) for kind in model.kinds]
    usual_start, lower, upper = np.array(settings).T
    start_values = dict(zip(model.names, usual_start * model.units, strict=True))
    start_values.update(start or {})

    def value_and_coarse_gradient(point: Floats) -> tuple[float, Floats]:
        shift = _R_STEP * np.eye(len(point))
        above = np.minimum(point + shift, upper)
        below = np.maximum(point - shift, lower)
        values = model.nll(np.vstack([point, above, below]))
        nll_above, nll_below = values[1:].reshape(2, -1)
        return values[0], (nll_above - nll_below) / (above - below).diagonal()

    end = minimize(
        value_and_coarse_gradient,
        model.point(start_values),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(lower, upper, strict=True)),
        # These are R's defaults, under SciPy's names.
        options={"maxcor": 5, "ftol": 2.2e-9, "gtol": 0, "maxiter": 100},
    )
    return PaperFit("Replayed search", model, end.x)
