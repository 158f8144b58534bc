"""What a term of a model is: its parameters, the data that it sees, and its place in the parameter vector.

The terms together build the hazard

    Z = M + F,    F = mean F · G,    G = Σ over fleets of intensity[year] · selectivity[cell].

Covariates multiply M, or the intensity, by a factor for each year.

The mean F is q times the mean effort. It is kept apart from G because it cancels within a cohort. The likelihood
then sees it only through Z, and a mean F of zero is an ordinary point.

To add to the hazard, subclass ``HazardTerm``. Declare its ``parameters``, change the parts of a ``Hazard`` in
``contribute``, and return the derivatives of those parts from ``derivatives``.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from safr._errors import DataError
from safr._hazard.cells import Cells
from safr._hazard.kernel import NEVER, log_or_never
from safr._types import Bools, Floats, Ints

# On the scale of the search, these stand for zero.
LOG_FLOOR = -30.0
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class Parameter:
    """One number that a model estimates. Use it to declare the parameters of your own :class:`Curve`.

    Give the limits and the starting value in the parameter's own units. The search for the maximum likelihood works on
    the value, its log or its square, according to ``scale``.

    Parameters
    ----------
    name
        The label of its row in ``estimates``, and its name in ``fixed`` and ``profile``. It must differ from the
        names of the model's other parameters, such as ``M`` and ``q``.
    lower
        The lowest value that it may take. This must be finite, so that a search cannot run away, and it may be
        below zero only if the scale is linear.
    upper
        The highest value that it may take. This must be finite, and no less than ``lower``.
    start
        The value at which a search begins. By default, it is midway between the limits on the scale of the search.
    scale
        ``"linear"`` searches the value itself. ``"log"`` searches its log, which suits a positive number of unknown
        size, and gives an interval that is symmetric in the log. ``"variance"`` searches its square, which suits a
        standard deviation.
    unit
        The unit that follows its name in axis labels and messages, such as ``"years"``.

    Examples
    --------
    >>> import safr
    >>> safr.Parameter("width", 0.1, 50, start=2, scale="log", unit="years").label
    'width (years)'
    """

    name: str
    lower: float
    upper: float
    _: KW_ONLY
    start: float | None = None
    scale: Literal["linear", "log", "variance"] = "linear"
    unit: str = ""

    def __post_init__(self) -> None:
        if self.scale not in ("linear", "log", "variance"):
            raise DataError(f"{self.name} has the scale {self.scale!r}. Use linear, log or variance.")
        finite_and_in_order = -math.inf < self.lower <= self.upper < math.inf
        negative_on_positive_scale = self.scale != "linear" and self.lower < 0
        if not finite_and_in_order or negative_on_positive_scale:
            raise DataError(
                f"{self.name} has the limits {self.lower} and {self.upper}. Give finite ones, the lower first, "
                "and none below zero unless the scale is linear."
            )

    @property
    def label(self) -> str:
        """The name, with any unit in brackets."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def limits(self) -> tuple[float, float]:
        """The lower and upper limits, on the scale of the search."""
        if self.scale == "linear":
            return self.lower, self.upper
        return float(self.to_search(self.lower)), float(self.to_search(self.upper))

    def to_search(self, value: float | Floats) -> Floats:
        """From the user's units to the scale of the search."""
        if self.scale == "log":
            return np.asarray(np.log(np.maximum(value, math.exp(LOG_FLOOR))))
        if self.scale == "variance":
            return np.asarray(np.maximum(np.square(value), _LEAST_VARIANCE))
        return np.asarray(value)

    def from_search(self, value: Floats) -> Floats:
        """From the scale of the search to the user's units."""
        if self.scale == "log":
            return np.exp(value)
        if self.scale == "variance":
            return np.sqrt(np.where(value <= _LEAST_VARIANCE, 0, value))
        return value


@dataclass(frozen=True)
class Tables:
    """The data as the model sees them, for any number of tables of one shape.

    There is one table for each vector of parameters, or else a single table serves them all.
    """

    #: (tables, cells): the counts, and the total of each cell's cohort.
    counts: Floats
    totals: Floats
    #: (tables, fleets, years): the log of effort over ``mean_effort``, so that the search is free of its unit.
    log_effort: Floats
    #: (tables, catchabilities): the mean effort that each q multiplies.
    mean_effort: Floats
    #: How many of the model's years are the table's. One after them is there only for a survey.
    years: int
    #: (tables, fleets, cells): 0 where fish could be counted and NEVER where not. None if they could everywhere.
    unseen: Floats | None = None

    @classmethod
    def of(
        cls,
        cells: Cells,
        counts: Floats,
        effort: Floats,
        *,
        seen: Bools | None = None,
        q_by_fleet: bool = False,
        years: int | None = None,
    ) -> "Tables":
        """``counts`` is (tables, cells), ``effort`` (tables, fleets, years) and ``seen`` (tables, fleets, cells)."""
        mean_effort = effort.sum(axis=2) / effort.shape[2]
        if not q_by_fleet:
            mean_effort = mean_effort.sum(axis=1, keepdims=True)
        unseen = None if seen is None or seen.all() else np.where(seen, 0, NEVER)
        totals = cells.cohorts.spread(cells.cohorts.total(counts))
        log_effort = log_or_never(effort / mean_effort[:, :, None])
        return cls(counts, totals, log_effort, mean_effort, years or cells.years, unseen)

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: Ints) -> "Tables":
        if len(self.counts) == 1:
            return self
        unseen = None if self.unseen is None else self.unseen[rows]
        return Tables(
            self.counts[rows], self.totals[rows], self.log_effort[rows], self.mean_effort[rows], self.years, unseen
        )


@dataclass
class Hazard:
    """The parts of Z, which the terms fill in. An axis along which a part is constant may have length 1."""

    #: (vectors, fleets, years). It starts as the log of effort.
    log_intensity: Floats
    #: (vectors, fleets, cells)
    log_selectivity: Floats
    #: (vectors, cells)
    natural: Floats
    #: (vectors, 1)
    mean_f: Floats
    #: (vectors, cells): what covariates multiply M by, once all the terms have added to it. None if they do not.
    m_factor: Floats | None = None


class Derivatives(NamedTuple):
    """The derivatives of the hazard's parts in a term's own values. A part that they leave alone is None."""

    #: (vectors, own, cells)
    natural: Floats | None = None
    #: (own, 1)
    mean_f: Floats | None = None
    #: (vectors, own, fleets, cells): the log of intensity times selectivity.
    log_g: Floats | None = None
    #: (vectors, own, cells)
    log_m_factor: Floats | None = None


class Guess(NamedTuple):
    """A rough picture of a fishery, from which each term takes its own start. Each part is (vectors,)."""

    natural: Floats
    fishing: Floats
    #: The age at which half the fish are selected, and the slope of the logit of selectivity there.
    half: Floats
    slope: Floats


class Quantity(NamedTuple):
    """A row of the estimates."""

    name: str
    #: (vectors,), in the user's units.
    value: Floats
    #: The range of its interval, and whether that is symmetric in the log.
    lower: float = 0.0
    upper: float = np.inf
    logged: bool = False
    #: It has no standard error if any of these parameters is at a bound.
    rests_on: tuple[str, ...] = ()


class Term:
    """One part of a model. Its methods take ``own``: its parameters and then its effects, (vectors, own)."""

    parameters: tuple[Parameter, ...] = ()
    #: How many further values it has, which are integrated out rather than estimated.
    effects: int = 0
    #: Its variance components.
    variances: tuple[Parameter, ...] = ()

    def start(self, guess: Guess) -> Floats:
        """(vectors, parameters), on the scale of the search."""
        return declared_starts(self.parameters, len(guess.natural))

    def range_of(self, parameter: Parameter, tables: Tables) -> tuple[float, float]:
        """The values at which a user may fix a parameter."""
        return parameter.lower, parameter.upper

    def fixing(self, parameter: Parameter, value: Floats, tables: Tables) -> dict[str, Floats]:
        """What the search must hold, by name and on its own scale, to fix a parameter at the user's value."""
        return {parameter.name: parameter.to_search(value)}

    def report(self, own: Floats, tables: Tables) -> Iterator[Quantity]:
        """Its rows of the estimates."""
        for parameter, column in zip(self.parameters, own.T, strict=False):
            value = parameter.from_search(column)
            logged = parameter.scale == "log"
            yield Quantity(parameter.name, value, parameter.lower, parameter.upper, logged, (parameter.name,))


class HazardTerm(Term):
    """A term that is part of the hazard Z."""

    @property
    def rows(self) -> int:
        """How many rows its derivatives have: one for each of its values, unless effects share them."""
        return len(self.parameters) + self.effects

    def contribute(self, own: Floats, hazard: Hazard) -> None:
        """Add this term to the hazard."""
        raise NotImplementedError

    def derivatives(self, own: Floats) -> Derivatives:
        """The derivatives of that contribution, on the scale of the search."""
        raise NotImplementedError


def declared_starts(parameters: tuple[Parameter, ...], count: int) -> Floats:
    """(count, parameters): each parameter's own start, on the scale of the search."""
    starts = np.array([_declared_start(parameter) for parameter in parameters], dtype=float)
    return np.tile(starts, (count, 1))


def _declared_start(parameter: Parameter) -> Floats:
    if parameter.start is None:
        return (parameter.to_search(parameter.lower) + parameter.to_search(parameter.upper)) / 2
    return parameter.to_search(parameter.start)


class Layout:
    """Where each of the terms' values sits in two flat vectors, which begin alike.

    ``theta``, which the model takes, is the parameters and then the effects. The *parameter vector*, whose entries
    have names and limits and may be fixed, is the parameters and then the variances. The two vectors are the same
    in a model with no random effects.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.parameters = tuple(parameter for term in terms for parameter in term.parameters)
        self.variances = tuple(variance for term in terms for variance in term.variances)
        #: The entries of the parameter vector.
        self.entries = self.parameters + self.variances
        self._position = {entry.name: place for place, entry in enumerate(self.entries)}
        for place, entry in enumerate(self.entries):
            if self._position[entry.name] != place:
                raise DataError(f"Two of the model's parameters are named {entry.name!r}. Rename your curve's.")
        self._owner = {entry.name: term for term in terms for entry in term.parameters + term.variances}
        #: Each term's part of theta, and the length of theta.
        self.span: dict[Term, slice] = {}
        self.size = 0
        for term in terms:
            if term.parameters and self.size + len(term.parameters) > len(self.parameters):
                raise ValueError("A term with effects must come after those with parameters.")
            self.span[term] = slice(self.size, self.size + len(term.parameters) + term.effects)
            self.size = self.span[term].stop
        #: The part that both vectors share.
        self.head = slice(len(self.parameters))
        #: The rest: the effects in theta, and the variances in the parameter vector.
        self.tail = slice(len(self.parameters), None)

    def __contains__(self, name: str) -> bool:
        return name in self._position

    def __getitem__(self, name: str) -> Parameter:
        return self.entries[self._position[name]]

    def index(self, name: str) -> int:
        """Where a name sits in the parameter vector, and so in theta too unless it is a variance."""
        return self._position[name]

    def indices(self, parameters: Iterable[Parameter]) -> list[int]:
        return [self._position[parameter.name] for parameter in parameters]

    def effects_of(self, term: Term) -> slice:
        """Where a term's effects sit in theta."""
        return slice(self.span[term].stop - term.effects, self.span[term].stop)

    def owner(self, name: str) -> Term:
        """The term that declared a parameter or a variance."""
        return self._owner[name]

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The parameter vector's lowest and highest values, on the scale of the search."""
        lower, upper = np.array([parameter.limits for parameter in self.entries]).T
        return lower, upper

    @cached_property
    def logged(self) -> Bools:
        """Which entries of the parameter vector are searched as logs."""
        return np.array([parameter.scale == "log" for parameter in self.entries])

    def start(self, guess: Guess) -> Floats:
        """(vectors, entries): the parameter vectors at which searches from these guesses begin."""
        starts = [term.start(guess) for term in self.terms if term.parameters]
        if self.variances:
            starts.append(declared_starts(self.variances, len(guess.natural)))
        return np.concatenate(starts, axis=1)
