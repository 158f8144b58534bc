"""What the fleets and surveys record of the stock. Each kind of observation is one class.

Every count is a weighted sum over the ages of the fish that are available to its gear:

    mean[year, slot] = catchability · Σ over ages of weight[year, slot, age] · N · exp(log_share)

A year has a slot for each age group, and then one for a total. The last two classes are effects that bias these
counts: ageing error, and drift in a survey's catchability.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from safr._hazard.terms import Parameter
from safr._state_space.population import TINY, State, StateDerivatives
from safr._state_space.processes import VAGUE, RandomTerm, component, correlation_between_ages, random_walk
from safr._types import Bools, Floats, Ints

#: The ageing error that its pattern is worked out for. An effect of k stands for about √k times this CV.
TYPICAL_CV = 0.1
# Where sample sizes have to stand in for the catch, they are taken to be at least this far out.
_UNKNOWN_CATCH = 0.3
# A sample is seldom worth more than a few hundred random fish (Francis 2011). So clustering starts at what would
# make the largest sample worth this many, and at no less than the second number.
_USUAL_WORTH = 500
_LEAST_CLUSTERING_START = 1.5
# Past the table's oldest age, each age is taken to have at most this proportion of the fish of the one before.
_SLOWEST_FALL = 0.9


@dataclass(frozen=True)
class Record:
    """One fleet's or survey's data on the model's years × slots."""

    name: str
    counts: Floats
    seen: Bools
    #: (years, slots, ages)
    weights: Floats
    #: Whether the counts are fish aged. An index or a raised catch is scaled to a nominal size.
    in_fish: bool
    #: (years,): each year's label, and the sum of its counts at age in the user's own units.
    years: Ints
    yearly: Floats
    #: How the catch's years are written, such as ``2004/05``.
    year_labels: Mapping[int, str] = field(default_factory=dict)
    #: The age of each slot of a fleet, but for the last, which holds the total.
    ages: tuple[float, ...] = ()


class Observation(RandomTerm):
    """A record, how it depends on the stock, and its observation error. Its effects are log catchabilities."""

    #: (years, slots): which of its effects is each count's catchability. None if it has none.
    catchabilities: Ints | None = None
    #: Any variance component of those effects.
    effect_variances: tuple[Parameter, ...] = ()

    def __init__(self, record: Record) -> None:
        self.record = record
        slots = record.counts.shape[1]
        largest = _largest_sample(record)
        start = max(largest / _USUAL_WORTH, _LEAST_CLUSTERING_START)
        #: The multiple of the Poisson variance. Its ceiling is a year's sample that is worth one fish.
        self.overdispersion = Parameter(self.component_name("clustering"), 1, max(largest, 2), start=start)
        #: (slots,): the counts that it applies to.
        self.overdispersed = np.ones(slots, dtype=bool)
        #: The covariance of a year's log errors, (slots, slots), is the known part + Σ variance · unit covariance.
        self.known_error = np.zeros((slots, slots))
        self.unit_error_covariances: dict[Parameter, Floats] = {}

    @property
    def variances(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return (self.overdispersion, *self.unit_error_covariances, *self.effect_variances)

    def component_name(self, kind: str) -> str:
        return f"{kind}_{self.record.name}" if self.record.name else kind

    def log_share(self, state: State) -> Floats:
        """(years, ages): the log of what one fish alive at the start of the year adds to the count."""
        raise NotImplementedError

    def share_derivatives(self, state: State, derivatives: StateDerivatives) -> Floats:
        """The derivatives of ``log_share``, in the same columns as the hazard's."""
        raise NotImplementedError

    def _add_error(self, kind: str, unit_covariance: Floats) -> None:
        self.unit_error_covariances[component(self.component_name(kind))] = unit_covariance

    def _add_errors_at_age(self) -> None:
        """Add error in single ages, and error that neighbours share. The youngest and two oldest may have more."""
        slots = self.record.seen.shape[1]
        is_age = np.arange(slots) < slots - 1
        self._add_error("cell_noise", _independent(slots, np.flatnonzero(is_age)))
        self._add_error("correlated_noise", correlation_between_ages(slots) * np.outer(is_age, is_age))
        # Each of these needs other ages to be compared with.
        recorded = np.flatnonzero(self.record.seen[:, :-1].any(axis=0))
        if len(recorded) >= 2:
            self._add_error("young_noise", _independent(slots, recorded[:1]))
        if len(recorded) >= 4:
            self._add_error("old_noise", _independent(slots, recorded[-2:]))


def _largest_sample(record: Record) -> float:
    """The most fish at age in any one year. For an index with no ages, it is the largest value."""
    at_age = (record.counts * record.seen)[:, :-1].sum(axis=1).max()
    return float(at_age if at_age > 0 else record.counts.max())


def _independent(size: int, places: Ints | list[int]) -> Floats:
    """The covariance of independent errors that have variance 1 at these places, and 0 at the others."""
    covariance = np.zeros((size, size))
    covariance[places, places] = 1
    return covariance


class FleetCatch(Observation):
    """The ages in a fleet's catch and its total, both by Baranov's equation."""

    def __init__(self, record: Record, fleet: int, knows_total: bool) -> None:
        super().__init__(record)
        self.fleet = fleet
        # The size of a sample was chosen, and says nothing of the fish. A vague effect on all its ages takes
        # that up, which turns Poisson counts into a multinomial.
        self.known_error[:-1, :-1] = VAGUE
        self._add_errors_at_age()

        # The total is no sample of fish, so it has an error of its own in place of clustering.
        self.overdispersed[-1] = False
        self.total_error = component(self.component_name("total_error"), start=0.1)
        if not knows_total:
            self.total_error = replace(self.total_error, lower=_UNKNOWN_CATCH, start=_UNKNOWN_CATCH)
        self.unit_error_covariances[self.total_error] = _independent(record.seen.shape[1], [-1])

    def log_share(self, state: State) -> Floats:
        return np.asarray(state.log_g[self.fleet] + state.log_time)

    def share_derivatives(self, state: State, derivatives: StateDerivatives) -> Floats:
        return np.asarray(derivatives.log_g[self.fleet] + state.log_time_derivative[:, :, None] * derivatives.hazard)


class SurveyIndex(Observation):
    """An index of the fish alive when the proportion ``timing`` of the year has gone. With weights, it is of biomass.

    Catchability is constant within each of the ``periods``, which number the years.
    """

    def __init__(self, record: Record, timing: float, periods: Ints) -> None:
        super().__init__(record)
        self.timing = timing
        slots = record.seen.shape[1]
        # The counts of one period and one slot form a group, which has one catchability.
        groups = periods[:, None] * slots + np.arange(slots)
        # Where no fish was ever caught the catchability is zero, and then the zeros say nothing.
        with_fish = np.unique(groups[record.seen & (record.counts > 0)])
        self.record = replace(record, seen=record.seen & np.isin(groups, with_fish))
        self.effects = len(with_fish)
        self.catchabilities = np.searchsorted(with_fish, groups).clip(max=len(with_fish) - 1)
        self._add_error("total_error", np.ones((slots, slots)))

    def log_share(self, state: State) -> Floats:
        return -self.timing * state.hazard

    def share_derivatives(self, state: State, derivatives: StateDerivatives) -> Floats:
        return -self.timing * derivatives.hazard


class SurveyAtAge(SurveyIndex):
    """An index for each age group, each with a catchability of its own.

    Were they all free, no count of old fish could show a dome in the fleets' selectivity. So the oldest group's is
    near the one before, if both are past the ``commonest`` age of the catch and of the survey.
    """

    def __init__(self, record: Record, timing: float, periods: Ints, commonest: int) -> None:
        super().__init__(record, timing, periods)
        self._add_errors_at_age()
        later_peak = max(record.counts.sum(axis=0).argmax(), commonest)
        follows = self._followed_effects(periods, later_peak)
        oldest = np.flatnonzero(follows != np.arange(self.effects))
        if len(oldest):
            # An oldest group shares a vague effect with the group that it follows, and adds a small step.
            self.known = VAGUE**2 * np.equal.outer(follows, follows)
            self.effect_variances = (component(self.component_name("oldest_step"), start=0.1),)
            self.unit_covariances = _independent(self.effects, oldest)[None]

    def _followed_effects(self, periods: Ints, youngest: int) -> Ints:
        """For each log catchability, the one that it stays near. Most follow only themselves."""
        follows = np.arange(self.effects)
        for period in np.unique(periods):
            in_period = periods == period
            last_two = np.flatnonzero(self.record.seen[in_period].any(axis=0))[-2:]
            if len(last_two) == 2 and last_two[0] >= youngest:
                before, oldest = np.asarray(self.catchabilities)[in_period][0, last_two]
                follows[oldest] = before
        return follows


class ExploitableIndex(SurveyIndex):
    """An index of the biomass that the fleets can catch, such as CPUE. Each age counts by its share of the year's F."""

    def log_share(self, state: State) -> Floats:
        log_g = special.logsumexp(state.log_g, axis=0)
        return np.asarray(super().log_share(state) + special.log_softmax(log_g, axis=1))

    def share_derivatives(self, state: State, derivatives: StateDerivatives) -> Floats:
        share_of_age = special.softmax(state.log_g, axis=0)
        share_of_year = special.softmax(state.log_g, axis=(0, 2))
        by_age = (share_of_age[..., None] * derivatives.log_g).sum(axis=0)
        mean = (share_of_year[..., None] * derivatives.log_g).sum(axis=(0, 2))
        return np.asarray(super().share_derivatives(state, derivatives) + by_age - mean[:, None])


class AgeingError(RandomTerm):
    """Misread ages spread each cohort into its neighbours, which flattens the fall with age and so lowers Z.

    The model knows the change that readings with the typical CV would make in the log of each count. One effect
    says how much of that change is there.
    """

    effects = 1
    unit_covariances = np.ones((1, 1, 1))
    variances = (component("misreading", start=0.5, most=2.0),)

    def __init__(self, ages: Floats, counts: Floats, plus_group: bool) -> None:
        # Fish go on past the table's oldest age, and some of them are read as younger.
        last = len(ages) - 1
        true_ages = np.append(ages[:-1], ages[-1] + np.arange(len(ages)))
        read = _chances_of_readings(true_ages, len(ages), plus_group)
        from_oldest = read[:, last:] @ _older_fish(counts, plus_group)
        #: (read age, true age): the ageing-error matrix.
        self.matrix = np.column_stack([read[:, :last], from_oldest])


def _chances_of_readings(true_ages: Floats, groups: int, plus_group: bool) -> Floats:
    """(read age, true age): the chance of each reading, if its error is normal with the typical CV."""
    # These are the edges between the age groups, in years from each true age.
    edges = np.arange(groups + 1)[:, None] - 0.5 - np.arange(len(true_ages))
    # The floor lets age 0 be read without error.
    sd = np.maximum(TYPICAL_CV * true_ages, 1e-9)
    below = special.ndtr(edges / sd)
    # No reading is younger than the first group, or older than a plus group.
    below[0] = 0
    if plus_group:
        below[-1] = 1
    return np.diff(below, axis=0)


def _older_fish(counts: Floats, plus_group: bool) -> Floats:
    """The fish at the oldest age and past it, for each fish in the last group. They fall as the last counts do."""
    before = counts[-2] + counts[-1] if plus_group else counts[-2]
    fall = min(counts[-1] / max(before, TINY), _SLOWEST_FALL)
    older = fall ** np.arange(len(counts))
    return np.asarray(older / older.sum() if plus_group else older)


class SurveyDrift(RandomTerm):
    """A random walk in one survey's log catchability."""

    def __init__(self, survey: SurveyIndex) -> None:
        self.survey = survey
        self.variances = (component(survey.component_name("survey_drift"), start=0.05),)
        self.effects = len(survey.record.years)
        # The catchability takes up the walk's mean, so adding a variance for that mean changes no estimate.
        # It only makes the covariance invertible.
        self.unit_covariances = (random_walk(np.arange(self.effects)) + 1)[None]
