"""Selectivity at age: the curves, and the term that puts one into the hazard.

A model has one kind of ``Curve``. ``Selectivity`` gives that curve its own parameters for each fleet or period that
needs them.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from safr._hazard.cells import Cells
from safr._hazard.kernel import log_or_never
from safr._hazard.terms import LOG_FLOOR, Derivatives, Guess, Hazard, HazardTerm, Parameter, declared_starts
from safr._types import Bools, Floats, Ints

# A logistic with this alpha is 1 at every age, and one with this beta is a knife edge.
_LEAST_ALPHA = -50.0
_MOST_BETA = 50.0
# The step of the central differences that give the derivatives of a user's curve.
_DIFFERENCE_STEP = 1e-6
# exp() overflows a little above this.
_MOST_EXPONENT = 600
# F is quoted for fully selected fish only if some age in the likelihood is selected at least this well.
_NEARLY_FULL = 0.8


class Curve:
    """Selectivity at age. To fit a curve of your own, subclass this and pass the class as ``selectivity``.

    The selectivity s at an age is the proportion of the full fishing mortality that fish of that age suffer, so that F
    = q · effort · s. The curve's largest possible value should be 1, since q is the catchability of fully selected
    fish.

    A subclass needs a ``label`` to name it in results, a tuple of :class:`Parameter` called ``parameters``, and the
    method :meth:`log_selectivity`. safr creates the curve from your class, and finds its derivatives numerically.

    Parameters
    ----------
    ages
        The youngest age of each of the table's age groups, in years. safr passes these in, and your method can read
        them as ``self.ages``.

    Examples
    --------
    >>> import numpy as np, safr
    >>> class Gompertz(safr.Curve):
    ...     label = "gompertz"
    ...     parameters = (safr.Parameter("middle", 0, 8, unit="years"), safr.Parameter("rate", 0.1, 9, scale="log"))
    ...     def log_selectivity(self, middle, rate):
    ...         return -np.exp(rate * (middle - self.ages))
    >>> data = safr.simulate(ages=8, selectivity=np.exp(-np.exp(1.5 - np.arange(8))), seed=1).sample(900, seed=1)
    >>> list(safr.fit(data, selectivity=Gompertz).estimates.index)
    ['M', 'q', 'Z', 'middle', 'rate']
    """

    label = "custom"
    parameters: tuple[Parameter, ...] = ()
    #: Whether the likelihood may have several maxima, so that a search should try many starts.
    has_rival_maxima = True
    #: Whether every age has a value of its own, so that only their products with q are determined.
    has_free_scale = False

    def __init__(self, ages: Floats) -> None:
        #: The lower edge of each age group.
        self.ages = ages

    def log_selectivity(self, *values: Floats) -> Floats:
        """The natural log of selectivity at each of ``self.ages``. A subclass must define this.

        The log must be finite at every age, and the first age may be 0.

        safr tries many sets of values at once, so each parameter arrives as a column with a row for each set. The
        result must have the shape (sets, ages), which ordinary NumPy arithmetic with ``self.ages`` gives it.

        Parameters
        ----------
        *values
            One argument for each of ``parameters``, in the same order and in the parameter's own units. Each is
            a column of shape (sets, 1).

        Examples
        --------
        >>> import numpy as np, safr
        >>> class Saturating(safr.Curve):
        ...     parameters = (safr.Parameter("half", 0.1, 10, unit="years"),)
        ...     def log_selectivity(self, half):
        ...         return np.log((self.ages + 1) / (self.ages + 1 + half))
        >>> curve = Saturating(np.array([0.0, 2.0]))
        >>> np.exp(curve.log_selectivity(np.array([[1.0]]))).round(2).tolist()
        [[0.5, 0.75]]
        """
        raise NotImplementedError(f"{type(self).__name__} needs a log_selectivity method.")

    def log(self, own: Floats) -> Floats:
        """log s, shape (vectors, ages), from the search's values, shape (vectors, parameters)."""
        columns = own.T[:, :, None]
        values = [parameter.from_search(column) for parameter, column in zip(self.parameters, columns, strict=True)]
        return np.broadcast_to(self.log_selectivity(*values), (len(own), len(self.ages)))

    def slopes(self, own: Floats) -> Floats:
        """The Jacobian of log s, shape (vectors, parameters, ages). By default, from central differences."""
        vectors, parameters = own.shape
        jacobian = np.empty((parameters, vectors, len(self.ages)))
        for place, step in enumerate(_DIFFERENCE_STEP * np.eye(parameters)):
            jacobian[place] = (self.log(own + step) - self.log(own - step)) / (2 * _DIFFERENCE_STEP)
        return jacobian.swapaxes(0, 1)

    def start(self, guess: Guess) -> Floats:
        """(vectors, parameters): where searches from these guesses begin, on the scale of the search."""
        return declared_starts(self.parameters, len(guess.half))


# The built-in curves work on the scale of the search and give exact derivatives, for speed.


class Known(Curve):
    """The selectivity at each age is given, so the curve has no parameters."""

    label = "known"
    has_rival_maxima = False

    def __init__(self, ages: Floats, values: Floats) -> None:
        super().__init__(ages)
        self.log_values = log_or_never(values)

    def log_selectivity(self, *values: Floats) -> Floats:
        return self.log_values


class Logistic(Curve):
    """s = 1/(1 + exp(alpha − beta·(age + 1)))."""

    label = "logistic"
    has_rival_maxima = False

    def __init__(self, ages: Floats) -> None:
        super().__init__(ages)
        self.alpha = Parameter("alpha", _LEAST_ALPHA, _MOST_BETA * (ages[-1] + 2))
        self.beta = Parameter("beta", 0.0, _MOST_BETA, unit="per year of age")
        self.parameters = (self.alpha, self.beta)
        #: (parameters, ages): the logit of s is the parameters times this.
        self._design = np.array([-np.ones_like(ages), ages + 1])

    def log(self, own: Floats) -> Floats:
        return np.asarray(-np.logaddexp(0, -own @ self._design))

    def slopes(self, own: Floats) -> Floats:
        # d log s = (1 − s) · d logit
        return np.asarray(-np.expm1(self.log(own))[:, None] * self._design)

    def start(self, guess: Guess) -> Floats:
        return np.column_stack([guess.slope * (guess.half + 1), guess.slope])


class AnchoredLogistic(Curve):
    """The logistic over its value at the oldest age. ``reach``, −log(1 − that value), takes alpha's place.

    When selectivity is still rising at the oldest age, q and alpha run off together along a curved ridge.
    In these terms the ridge is straight and ends at a bound, so a search uses them where it can.
    """

    label = Logistic.label
    has_rival_maxima = False

    def __init__(self, logistic: Logistic) -> None:
        super().__init__(logistic.ages)
        self.parameters = (Parameter("reach", 1e-7, logistic.alpha.upper), logistic.beta)
        self._before_oldest = self.ages[-1] - self.ages

    def log(self, own: Floats) -> Floats:
        reach = own[:, :1]
        beta = own[:, 1:]
        return np.asarray(-np.logaddexp(np.log(-np.expm1(-reach)), beta * self._before_oldest - reach))

    def slopes(self, own: Floats) -> Floats:
        reach = own[:, :1]
        decay = own[:, 1:] * self._before_oldest
        # The second part's share of 1/s = (1 − exp(−reach)) + exp(decay − reach).
        unselected = 1 / (1 - np.expm1(-reach) * np.exp(np.minimum(reach - decay, _MOST_EXPONENT)))
        jacobian = np.empty((len(own), 2, len(self.ages)))
        jacobian[:, 0] = -unselected * np.expm1(-decay)
        jacobian[:, 1] = -unselected * self._before_oldest
        return jacobian

    def start(self, guess: Guess) -> Floats:
        reach = np.logaddexp(0, guess.slope * (self.ages[-1] - guess.half))
        return np.column_stack([reach, guess.slope])

    def from_logistic(self, own: Floats) -> Floats:
        """This curve's parameters, from the logistic's."""
        alpha, beta = own.T
        reach = np.logaddexp(0, beta * (self.ages[-1] + 1) - alpha)
        return np.column_stack([reach, beta])

    def to_logistic(self, own: Floats) -> tuple[Floats, Floats]:
        """The logistic's own parameters, and its selectivity at the oldest age."""
        reach, beta = own.T
        oldest = -np.expm1(-reach)
        alpha = np.maximum(beta * (self.ages[-1] + 1) - reach - np.log(oldest), _LEAST_ALPHA)
        return np.column_stack([alpha, beta]), oldest


class Dome(Curve):
    """s = exp(−½((age − peak)/width)²), with one width left of the peak and another right of it.

    The right-hand limb can stand in for mortality, which gives the likelihood rival maxima.
    """

    label = "dome"

    def __init__(self, ages: Floats) -> None:
        super().__init__(ages)
        # The widths run from a knife edge to a limb that is flat over any lifespan.
        narrowest = math.exp(-3)
        widest = math.exp(8)
        self.parameters = (
            Parameter("peak", ages[0], ages[-1], unit="years"),
            Parameter("left", narrowest, widest, scale="log", unit="years"),
            Parameter("right", narrowest, widest, scale="log", unit="years"),
        )

    def _distance_and_precision(self, own: Floats) -> tuple[Floats, Floats]:
        peak, log_left, log_right = own.T[:, :, None]
        distance = self.ages - peak
        return distance, np.exp(-2 * np.where(distance < 0, log_left, log_right))

    def log(self, own: Floats) -> Floats:
        distance, precision = self._distance_and_precision(own)
        return -precision * distance**2 / 2

    def slopes(self, own: Floats) -> Floats:
        distance, precision = self._distance_and_precision(own)
        square = precision * distance**2
        in_peak = precision * distance
        in_left = np.where(distance < 0, square, 0)
        in_right = np.where(distance >= 0, square, 0)
        return np.stack([in_peak, in_left, in_right], axis=1)

    def start(self, guess: Guess) -> Floats:
        # With no age beyond the peak, the likelihood would not feel the right-hand width.
        peak = np.minimum(guess.half + 2 / guess.slope, self.ages[-1] - 0.5)
        log_left = np.log(2 / guess.slope)
        log_right = np.log((np.ptp(self.ages) + 1) / guess.slope**2)
        return np.column_stack([peak, log_left, log_right])


class Plateau(Curve):
    """A value of its own, s1, s2, …, for each of the youngest groups, and 1 for the rest."""

    has_rival_maxima = False

    def __init__(self, ages: Floats, groups: int) -> None:
        super().__init__(ages)
        self.has_free_scale = groups == len(ages)
        self.label = "free" if self.has_free_scale else f"plateau:{ages[groups]:g}"
        self.parameters = tuple(Parameter(f"s{group + 1}", 0.0, 1.0, scale="log") for group in range(groups))
        self._design = np.eye(groups, len(ages))

    def log(self, own: Floats) -> Floats:
        return own @ self._design

    def slopes(self, own: Floats) -> Floats:
        return np.broadcast_to(self._design, (len(own), *self._design.shape))

    def start(self, guess: Guess) -> Floats:
        young = self.ages[: len(self.parameters)]
        return np.asarray(-np.logaddexp(0, guess.slope[:, None] * (guess.half[:, None] - young)))


class Gaps(NamedTuple):
    """The ages at which the catch cannot shape a curve."""

    #: (patterns, ages): the likelihood has no count of this age under this pattern.
    unrecorded: Bools
    #: (ages,): the fishery takes no fish so young.
    unfished: Bools
    #: The parameters that the user gave values for, which therefore need no counts.
    given: Collection[str]


class Selectivity(HazardTerm):
    """The term that multiplies each cell's F by a curve, with one set of the curve's parameters for each pattern.

    ``pattern``, shape (fleets, years), says which set applies. ``suffixes`` are what each set adds to its parameters'
    names, as in ``alpha_ocean_2010``. Only the first ``ages_used`` groups enter the likelihood, which leaves out a
    plus group.

    Where a curve has a value for each age, that of an unrecorded age has no catch to hold it. Left free, it could
    put any F on that age. So it is interpolated between the recorded ages, is zero before the first of them, and
    is level after the last.
    """

    def __init__(
        self,
        cells: Cells,
        curve: Curve,
        pattern: Ints | None = None,
        suffixes: tuple[str, ...] = ("",),
        ages_used: int | None = None,
        gaps: Gaps | None = None,
    ) -> None:
        self.cells = cells
        self.curve = curve
        self.suffixes = suffixes
        self.ages_used = ages_used or cells.ages
        self.pattern = np.zeros((1, cells.years), dtype=np.intp) if pattern is None else pattern
        #: Each pattern's parameters.
        self.sets = [_with_suffix(curve.parameters, suffix) for suffix in suffixes]
        self.parameters = sum(self.sets, ())
        # (fleets, cells): where each cell is, among the patterns' ages laid end to end.
        self._place = self.pattern[:, cells.year] * cells.ages + cells.age
        self.gaps = gaps
        self._ties, self._constant = self._interpolation()
        #: (parameters,): those that follow others, and so are not estimated.
        self.tied = self._ties.diagonal() == 0
        self._has_ties = bool(self.tied.any())
        self._log_fished = self._log_of_fished()

    def _interpolation(self) -> tuple[Floats, Floats]:
        """The selectivities that the curve takes are the search's times this matrix, plus this constant."""
        ties = np.eye(len(self.parameters))
        constant = np.zeros(len(self.parameters))
        if self.gaps is None or not isinstance(self.curve, Plateau):
            return ties, constant
        ages = self.curve.ages
        groups = len(self.curve.parameters)
        for number, parameters in enumerate(self.sets):
            known = ~self.gaps.unrecorded[number]
            known[:groups] |= np.array([parameter.name in self.gaps.given for parameter in parameters], dtype=bool)
            if known.all() or not known.any():
                continue
            # Each row is how one age's value spreads to all the ages.
            spread = np.array([np.interp(ages, ages[known], one[known], left=0) for one in np.eye(len(ages))])
            own = slice(number * groups, (number + 1) * groups)
            ties[own, own] = spread[:groups, :groups]
            # The ages on the plateau are 1.
            constant[own] = spread[groups:, :groups].sum(axis=0)
        return ties, constant

    def _log_of_fished(self) -> Floats:
        """(ages,): added to log s, this takes an unfished age to zero where the curve has no value of its own there."""
        if self.gaps is None or isinstance(self.curve, Known):
            return np.zeros(self.cells.ages)
        log_fished = np.where(self.gaps.unfished, LOG_FLOOR, 0.0)
        if isinstance(self.curve, Plateau):
            log_fished[: len(self.curve.parameters)] = 0
        return log_fished

    def with_ties(self, own: Floats) -> Floats:
        """(vectors, parameters): the parameters, with each tied one at the value that it takes from the others."""
        values = own[:, : len(self.parameters)]
        if not self._has_ties:
            return values
        interpolated = np.exp(values) @ self._ties + self._constant
        return np.where(self.tied, np.log(np.maximum(interpolated, np.exp(LOG_FLOOR))), values)

    def _through_ties(self, own: Floats, jacobian: Floats) -> Floats:
        """From a Jacobian in the values that the curve takes to one in the search's values, by the chain rule."""
        if not self._has_ties:
            return jacobian
        searched = np.exp(own[:, : len(self.parameters), None])
        taken = np.exp(self.with_ties(own)[:, None])
        return np.asarray((searched * self._ties / taken) @ jacobian)

    def with_curve(self, curve: Curve) -> "Selectivity":
        return Selectivity(self.cells, curve, self.pattern, self.suffixes, self.ages_used, self.gaps)

    def _by_pattern(self, own: Floats) -> Floats:
        """(vectors · patterns, the curve's parameters), so that the curve works every pattern in one call."""
        return self.with_ties(own).reshape(len(own) * len(self.sets), len(self.curve.parameters))

    def start(self, guess: Guess) -> Floats:
        return np.concatenate([self.curve.start(guess)] * len(self.sets), axis=1)

    def log_at_age(self, own: Floats) -> Floats:
        """log s, shape (vectors, patterns · ages)."""
        return (self.curve.log(self._by_pattern(own)) + self._log_fished).reshape(len(own), -1)

    def derivatives_at_age(self, own: Floats) -> Floats:
        """The Jacobian of ``log_at_age``, shape (vectors, parameters, patterns · ages)."""
        jacobian = self.curve.slopes(self._by_pattern(own))
        patterns = len(self.sets)
        if patterns == 1:
            return self._through_ties(own, jacobian)
        # A pattern's parameters move only its own ages.
        each = jacobian.reshape(len(own), patterns, len(self.curve.parameters), self.cells.ages)
        apart = np.einsum("vkpa,kl->vkpla", each, np.eye(patterns))
        return self._through_ties(own, apart.reshape(len(own), len(self.parameters), patterns * self.cells.ages))

    def in_cells(self, at_age: Floats) -> Floats:
        """(…, patterns · ages) to (…, fleets, cells)."""
        return at_age.take(self._place, -1)

    def reached(self, own: Floats) -> Floats:
        """(vectors, fleets, years): the selectivity of the fish that F is quoted for.

        That is 1, unless no age in the likelihood comes near it. Full selection is then an extrapolation,
        which can be a million times any real fish's, and the best selected age takes its place.
        """
        if isinstance(self.curve, Known):
            return np.ones((1, 1, 1))
        log_s = self.log_at_age(own).reshape(len(own), len(self.sets), -1)
        best = np.exp(log_s[:, :, : self.ages_used].max(axis=2))
        if best.min() >= _NEARLY_FULL:
            return np.ones((1, 1, 1))
        best = best[:, self.pattern]
        never_full = best.max(axis=2, keepdims=True) < _NEARLY_FULL
        return np.where(never_full, best, 1)

    def contribute(self, own: Floats, hazard: Hazard) -> None:
        hazard.log_selectivity = hazard.log_selectivity + self.in_cells(self.log_at_age(own))

    def derivatives(self, own: Floats) -> Derivatives:
        return Derivatives(log_g=self.in_cells(self.derivatives_at_age(own)))


def _with_suffix(parameters: tuple[Parameter, ...], suffix: str) -> tuple[Parameter, ...]:
    if not suffix:
        return tuple(parameters)
    return tuple(replace(parameter, name=parameter.name + suffix) for parameter in parameters)
