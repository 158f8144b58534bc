"""Selectivity curves: a log and its Jacobian, for many parameter vectors at once."""

from abc import ABC, abstractmethod

import numpy as np

from safr._model.kernel import log_or_never
from safr._types import Floats

# The lowest log of a selectivity or of a fleet's share. It stands for zero.
LOG_FLOOR = -30.0
LEAST_ALPHA = -50.0


class Curve(ABC):
    """A selectivity over the table's ages, whose largest possible value is 1."""

    label: str
    names: tuple[str, ...] = ()
    #: Limits for the search, on the scale of the search.
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()
    #: Which parameters are searched as logs.
    logged: tuple[bool, ...] = ()

    def __init__(self, ages: Floats) -> None:
        self.ages = ages

    @abstractmethod
    def log(self, theta: Floats) -> tuple[Floats, Floats]:
        """log s, shape (tables, ages), and its Jacobian, shape (tables, parameters, ages)."""

    @abstractmethod
    def imitate(self, half: Floats, slope: Floats) -> Floats:
        """Parameters that resemble a logistic with this age at 50% and this slope, to start a search."""


class Known(Curve):
    label = "known"

    def __init__(self, ages: Floats, values: Floats) -> None:
        super().__init__(ages)
        self.log_values = log_or_never(values)

    def log(self, theta: Floats) -> tuple[Floats, Floats]:
        return np.tile(self.log_values, (len(theta), 1)), np.empty((len(theta), 0, len(self.ages)))

    def imitate(self, half: Floats, slope: Floats) -> Floats:
        return np.empty((len(half), 0))


class Logistic(Curve):
    """1/(1 + exp(alpha − beta·(age + 1)))."""

    label, names, logged = "logistic", ("alpha", "beta"), (False, False)

    def __init__(self, ages: Floats) -> None:
        super().__init__(ages)
        self.lower, self.upper = (LEAST_ALPHA, 0.0), (50.0 * (ages[-1] + 2), 50.0)
        self.design = np.array([-np.ones_like(ages), ages + 1])

    def log(self, theta: Floats) -> tuple[Floats, Floats]:
        logit = theta @ self.design
        log_s = -np.logaddexp(0, -logit)
        return log_s, -np.expm1(log_s)[:, None] * self.design

    def imitate(self, half: Floats, slope: Floats) -> Floats:
        return np.column_stack([slope * (half + 1), slope])


class AnchoredLogistic(Logistic):
    """The logistic over its value at the oldest age, with −log(1 − that value) in place of alpha.

    When selectivity is still rising at the oldest age, q and alpha run off together along a curved ridge.
    In these terms the ridge is straight and ends at a bound, so a search uses them where it can.
    """

    def __init__(self, ages: Floats) -> None:
        super().__init__(ages)
        self.lower = (1e-7, 0.0)
        self.before_oldest = ages[-1] - ages

    def log(self, theta: Floats) -> tuple[Floats, Floats]:
        reach, decay = theta[:, :1], theta[:, 1:] * self.before_oldest
        log_s = -np.logaddexp(np.log(-np.expm1(-reach)), decay - reach)
        jacobian = np.empty((len(theta), 2, len(self.ages)))
        unselected = np.exp(decay - reach + log_s)
        jacobian[:, 0] = unselected - np.exp(log_s - reach)
        jacobian[:, 1] = -unselected * self.before_oldest
        return log_s, jacobian

    def imitate(self, half: Floats, slope: Floats) -> Floats:
        return np.column_stack([np.logaddexp(0, slope * (self.ages[-1] - half)), slope])

    def to_logistic(self, theta: Floats) -> tuple[Floats, Floats]:
        """alpha, and the selectivity of the oldest age."""
        reach, beta = theta[:, 0], theta[:, 1]
        oldest = -np.expm1(-reach)
        return np.maximum(beta * (self.ages[-1] + 1) - reach - np.log(oldest), LEAST_ALPHA), oldest


class Dome(Curve):
    """exp(−½((age − peak)/width)²), with one width below the peak and another above it."""

    label, names, logged = "dome", ("peak", "left", "right"), (False, True, True)

    def __init__(self, ages: Floats) -> None:
        super().__init__(ages)
        self.lower, self.upper = (ages[0], -3.0, -3.0), (ages[-1], 8.0, 8.0)

    def log(self, theta: Floats) -> tuple[Floats, Floats]:
        distance = self.ages - theta[:, :1]
        young = distance < 0
        pull = distance * np.exp(-2 * np.where(young, theta[:, 1:2], theta[:, 2:]))
        square = pull * distance
        return -square / 2, np.stack([pull, square * young, square * ~young], axis=1)

    def imitate(self, half: Floats, slope: Floats) -> Floats:
        # With no age beyond the peak, the likelihood would not feel the right-hand width.
        peak = np.minimum(half + 2 / slope, self.ages[-1] - 0.5)
        return np.column_stack([peak, np.log(2 / slope), np.log((np.ptp(self.ages) + 1) / slope**2)])


class Plateau(Curve):
    """A value of its own, s1, s2, …, for each of the youngest groups, and 1 for the rest."""

    def __init__(self, ages: Floats, groups: int) -> None:
        super().__init__(ages)
        self.label = "free" if groups == len(ages) else f"plateau:{ages[groups]:g}"
        self.names = tuple(f"s{group + 1}" for group in range(groups))
        self.lower, self.upper, self.logged = (LOG_FLOOR,) * groups, (0.0,) * groups, (True,) * groups
        self.design = np.eye(groups, len(ages))

    def log(self, theta: Floats) -> tuple[Floats, Floats]:
        return theta @ self.design, np.broadcast_to(self.design, (len(theta), *self.design.shape))

    def imitate(self, half: Floats, slope: Floats) -> Floats:
        return -np.logaddexp(0, slope[:, None] * (half[:, None] - self.ages[: len(self.names)]))
