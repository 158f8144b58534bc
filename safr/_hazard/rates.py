"""The terms that set the rates of death: natural mortality, catchability, covariates, and random year effects."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from safr._hazard.cells import Cells
from safr._hazard.terms import Derivatives, Guess, Hazard, HazardTerm, Parameter, Quantity, Tables
from safr._types import Floats

# These rates are far beyond those of any fish or fishery. They are limits only so that a search stays finite.
MOST_M = 20.0
_MOST_F = 1000.0
_PER_EFFORT = "per unit of effort"
# One covariate may multiply or divide a rate by at most the exponential of this, which is about a thousand.
_MOST_LOG_RATIO = 7.0
# This stands in for the scale of a covariate that is constant, as one can be in part of a table.
_LEAST_SCALE = 1e-30
# Past this exponent, a rate that is carried to where the covariates are 0 is too large or small to compute with.
_MOST_EXTRAPOLATION = 300.0


class NaturalMortality(HazardTerm):
    """One rate, times a known ``shape`` for each cell. It is named Z when it has to stand for fishing as well."""

    def __init__(self, name: str = "M", shape: Floats | None = None) -> None:
        self.name = name
        self.shape = np.ones(1) if shape is None else shape
        self.parameters = (Parameter(name, 0.0, MOST_M, unit="per year"),)
        self.mean_shape = float(self.shape.sum()) / len(self.shape)
        self._derivatives = Derivatives(natural=self.shape[None, None])

    def mean_at_oldest_age(self, cells: Cells, years: int) -> float:
        """The shape's mean over the first ``years``, for the fish whose M is added to F to make Z."""
        if len(self.shape) == 1:
            return self.mean_shape
        return float(self.shape[cells.oldest][:years].mean())

    def start(self, guess: Guess) -> Floats:
        return guess.natural[:, None] / self.mean_shape

    def contribute(self, own: Floats, hazard: Hazard) -> None:
        hazard.natural = hazard.natural + own * self.shape

    def derivatives(self, own: Floats) -> Derivatives:
        return self._derivatives


class Catchability(HazardTerm):
    """One q for all fleets. The search uses the mean F, q times the mean effort, which is free of effort's unit."""

    #: The parameter that holds the mean F, and whether users see it.
    mean_f = Parameter("q", 0.0, _MOST_F, unit=_PER_EFFORT)
    shows_mean_f = True
    #: Each fleet's proportion of the mean F, if fleets have a q each.
    shares: tuple[Parameter, ...] = ()

    def __init__(self) -> None:
        self.parameters = (self.mean_f, *self.shares)
        self._derivatives = Derivatives(mean_f=np.ones((1, 1)))

    def start(self, guess: Guess) -> Floats:
        return guess.fishing[:, None]

    def contribute(self, own: Floats, hazard: Hazard) -> None:
        hazard.mean_f = own

    def derivatives(self, own: Floats) -> Derivatives:
        return self._derivatives

    def range_of(self, parameter: Parameter, tables: Tables) -> tuple[float, float]:
        return 0.0, _MOST_F / float(self.mean_effort(parameter, tables).min())

    def fixing(self, parameter: Parameter, value: Floats, tables: Tables) -> dict[str, Floats]:
        return {parameter.name: value * self.mean_effort(parameter, tables)}

    def mean_effort(self, parameter: Parameter, tables: Tables) -> Floats:
        """(tables,): the mean of the effort that this q multiplies."""
        return np.asarray(tables.mean_effort.sum(axis=1))

    def report(self, own: Floats, tables: Tables) -> Iterator[Quantity]:
        (mean_f,) = own.T
        yield Quantity(self.mean_f.name, mean_f / self.mean_effort(self.mean_f, tables))

    def ratios(self, own: Floats, tables: Tables) -> Iterator[Quantity]:
        """Each fleet's q over the first's."""
        yield from ()


class MeanFWithoutEffort(Catchability):
    """With no effort there is no q to report, and only the year effects move F about its mean."""

    mean_f = Parameter("F", 0.0, _MOST_F, unit="per year")
    shows_mean_f = False

    def report(self, own: Floats, tables: Tables) -> Iterator[Quantity]:
        yield from ()


class FleetCatchability(Catchability):
    """A q for each fleet, searched as one mean F and each fleet's log share of it.

    The shares stay estimable when the mean F is zero, which separate values of q would not.
    """

    shows_mean_f = False

    def __init__(self, fleets: Sequence[str]) -> None:
        self.shares = tuple(Parameter(f"q_{fleet}", 0.0, 1.0, scale="log", unit=_PER_EFFORT) for fleet in fleets)
        super().__init__()
        # One row for the mean F, and then one for each fleet.
        identity = np.eye(len(self.parameters))
        self._derivatives = Derivatives(mean_f=identity[:, :1], log_g=identity[None, :, 1:, None])

    def _split(self, own: Floats) -> tuple[Floats, Floats]:
        """The mean F, (vectors, 1), and the log shares, (vectors, fleets)."""
        return own[:, :1], own[:, 1:]

    def start(self, guess: Guess) -> Floats:
        fleets = len(self.shares)
        equal_log_shares = np.zeros((len(guess.fishing), fleets))
        return np.column_stack([guess.fishing / fleets, equal_log_shares])

    def contribute(self, own: Floats, hazard: Hazard) -> None:
        hazard.mean_f, log_shares = self._split(own)
        hazard.log_intensity = hazard.log_intensity + log_shares[:, :, None]

    def fixing(self, parameter: Parameter, value: Floats, tables: Tables) -> dict[str, Floats]:
        # With the mean F fixed at its upper limit, a fleet's proportion alone sets its q.
        share = parameter.to_search(value * self.mean_effort(parameter, tables) / _MOST_F)
        return {self.mean_f.name: np.asarray(_MOST_F), parameter.name: share}

    def mean_effort(self, parameter: Parameter, tables: Tables) -> Floats:
        return tables.mean_effort[:, self.shares.index(parameter)]

    def report(self, own: Floats, tables: Tables) -> Iterator[Quantity]:
        mean_f, log_shares = self._split(own)
        q_by_fleet = mean_f * np.exp(log_shares) / tables.mean_effort
        for share, q in zip(self.shares, q_by_fleet.T, strict=True):
            yield Quantity(share.name, q)

    def ratios(self, own: Floats, tables: Tables) -> Iterator[Quantity]:
        names = tuple(share.name for share in self.shares)
        _, log_shares = self._split(own)
        # The mean F cancels in a ratio, so the ratios are known even when it is zero.
        relative_q = np.exp(log_shares) / tables.mean_effort
        for fleet in range(1, len(names)):
            ratio = relative_q[:, fleet] / relative_q[:, 0]
            yield Quantity(f"{names[fleet]}/{names[0]}", ratio, logged=True, rests_on=names)


class Covariate(NamedTuple):
    """One value for each year, which acts on the rate "F" or "M"."""

    rate: str
    name: str
    values: Floats
    #: Whether the last year is there only for a survey, and was given no value of its own.
    last_is_repeated: bool = False

    @property
    def label(self) -> str:
        """The name of its coefficient, such as ``F: closure``."""
        return f"{self.rate}: {self.name}"

    @property
    def spans_zero(self) -> bool:
        return bool(self.values.min() <= 0 <= self.values.max())


class CovariateEffects(HazardTerm):
    """Proportional hazards (Cox 1972): each covariate x multiplies F or M, at all ages, by exp(γ·x[year]).

    The search sees each covariate less its mean and scaled to lie within ±1, so that no result depends on its unit or
    its offset. The search's M and mean F are then those at the covariates' means, and ``to_zero`` converts them. A
    rate that the user has ``given`` holds where the covariates are 0, so the covariates on it are not centred.
    """

    def __init__(self, cells: Cells, covariates: Sequence[Covariate], given: Collection[str]) -> None:
        self.cells = cells
        self.covariates = tuple(covariates)
        self.parameters = tuple(
            Parameter(covariate.label, -_MOST_LOG_RATIO, _MOST_LOG_RATIO, unit="log hazard ratio")
            for covariate in covariates
        )
        values = np.array([covariate.values for covariate in covariates])
        is_centred = [covariate.rate not in given for covariate in covariates]
        centres = np.where(is_centred, values.mean(axis=1), 0)
        deviations = values - centres[:, None]
        self._scales = np.maximum(np.abs(deviations).max(axis=1), _LEAST_SCALE)
        # For each rate, the scaled values, (covariates, years), and where 0 lies on that scale, (covariates,).
        # Both are zero for a covariate that acts on the other rate.
        self._scaled: dict[str, Floats] = {}
        self._zero: dict[str, Floats] = {}
        for rate in {covariate.rate for covariate in covariates}:
            acts = np.array([covariate.rate == rate for covariate in covariates])
            self._scaled[rate] = np.where(acts[:, None], deviations / self._scales[:, None], 0)
            self._zero[rate] = np.where(acts, -centres / self._scales, 0)
        in_cells = {rate: scaled.take(cells.year, -1) for rate, scaled in self._scaled.items()}
        self._derivatives = Derivatives(
            log_g=in_cells["F"][None, :, None] if "F" in in_cells else None,
            log_m_factor=in_cells["M"][None] if "M" in in_cells else None,
        )

    def acts_on(self, rate: str) -> bool:
        return rate in self._scaled

    def is_centred(self, rate: str) -> bool:
        """Whether the search's value of this rate differs from its value where the covariates are 0."""
        return self.acts_on(rate) and bool(self._zero[rate].any())

    def extrapolates(self, rate: str) -> bool:
        """Whether 0 is outside the range of any covariate on this rate."""
        return any(covariate.rate == rate and not covariate.spans_zero for covariate in self.covariates)

    def factor(self, rate: str, own: Floats) -> Floats:
        """(vectors, years): what the covariates multiply the search's value of this rate by."""
        return np.asarray(np.exp(own @ self._scaled[rate]))

    def to_zero(self, rate: str, own: Floats) -> Floats:
        """(vectors,): that factor where every covariate is 0."""
        exponent = own @ self._zero[rate]
        return np.asarray(np.exp(np.where(np.abs(exponent) < _MOST_EXTRAPOLATION, exponent, np.nan)))

    def contribute(self, own: Floats, hazard: Hazard) -> None:
        if self.acts_on("F"):
            hazard.log_intensity = hazard.log_intensity + (own @ self._scaled["F"])[:, None]
        if self.acts_on("M"):
            hazard.m_factor = self.factor("M", own).take(self.cells.year, -1)

    def derivatives(self, own: Floats) -> Derivatives:
        return self._derivatives

    def _scale_of(self, parameter: Parameter) -> float:
        return float(self._scales[self.parameters.index(parameter)])

    def range_of(self, parameter: Parameter, tables: Tables) -> tuple[float, float]:
        most = _MOST_LOG_RATIO / self._scale_of(parameter)
        return -most, most

    def fixing(self, parameter: Parameter, value: Floats, tables: Tables) -> dict[str, Floats]:
        return {parameter.name: value * self._scale_of(parameter)}

    def report(self, own: Floats, tables: Tables) -> Iterator[Quantity]:
        """Each γ, per unit of the user's covariate."""
        for parameter, coefficient in zip(self.parameters, (own / self._scales).T, strict=True):
            yield Quantity(parameter.name, coefficient, lower=-np.inf, rests_on=(parameter.name,))


class YearEffects(HazardTerm):
    """F in each year is multiplied by exp(effect), and the effects are Normal(0, sigma²)."""

    sigma = Parameter("sigma", 0.0, 3.0, start=0.2, scale="variance")
    variances = (sigma,)

    def __init__(self, cells: Cells) -> None:
        self.effects = cells.years
        in_year = np.equal.outer(np.arange(cells.years), cells.year).astype(float)
        self._derivatives = Derivatives(log_g=in_year[None, :, None])

    def contribute(self, own: Floats, hazard: Hazard) -> None:
        hazard.log_intensity = hazard.log_intensity + own[:, None]

    def derivatives(self, own: Floats) -> Derivatives:
        return self._derivatives
