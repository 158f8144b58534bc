"""The variance components that a state-space fit found: how large each is, and how much it matters."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from safr._estimation.result import ESTIMATE, SE, Result, estimates_table, wald
from safr._findings import Finding
from safr._state_space.inference import StateSpaceInference
from safr._state_space.observations import TYPICAL_CV, AgeingError, Observation, Record, SurveyDrift
from safr._state_space.population import TINY
from safr._state_space.processes import Recruitment
from safr._types import Floats

# How the notes describe each kind of process error, and each kind of observation error.
_PROCESS_WORDS = {
    "sigma": "fishing that jumps from year to year{beyond_effort}",
    "drift": "fishing that drifts{beyond_effort}",
    "disproportion": "fishing that is out of proportion to effort",
    "shift": "selectivity that shifts from year to year",
    "shift_drift": "selectivity that drifts",
    "age_sigma": "F at age that strays from the selectivity curve from year to year",
    "age_drift": "F at age that drifts from the selectivity curve",
    "creep": "a steady trend in fishing{beyond_effort}",
    "M_wander": "natural mortality or migration that changes from year to year",
    "recruitment": "recruitment that varies from year to year",
    "recruitment_drift": "recruitment that drifts",
    "misreading": "misread ages",
}
_OBSERVATION_WORDS = {
    "clustering": "clustered samples",
    "cell_noise": "noise in single ages",
    "young_noise": "further noise at the youngest age",
    "old_noise": "further noise at the two oldest ages",
    "correlated_noise": "noise shared by neighbouring ages",
    "oldest_step": "the step in catchability to the oldest age",
    "survey_drift": "catchability that drifts",
    "total_error": "error in the yearly total",
}
# A search comes to rest just above its floor, so a size below this is shown as zero.
_NO_NOISE = 0.004
# A component is named in the summary if it causes this share of the uncertainty.
_WORTH_NAMING = 0.1


class Noise(Result):
    """The process and observation errors that a robust fit estimated, which it keeps as :attr:`safr.Fit.noise`.

    ``estimates`` has a row for each source of error, estimated by restricted maximum likelihood (REML). Each value is a
    standard deviation on the log scale, with two exceptions. ``clustering`` is a multiple of the sampling variance, and
    ``M_wander`` is in the units of M.

    Attributes
    ----------
    share
        The proportion of the variance of the estimate of M that each source of error causes. If M is fixed, it refers
        to the estimate of the mean F. The rest of the variance comes from random sampling, recruitment and any prior.
    effective_sample_size
        For each fleet or survey, the size of a simple random sample of fish that would be as precise as a typical
        year's sample of ages (McAllister and Ianelli 1997).

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=25, ages=12, **safr.scenarios()["clustered samples"], seed=1).sample(800, seed=1)
    >>> noise = safr.fit(data, robust=True, selectivity="logistic", fixed={"M": 0.3}).noise
    >>> print(noise.effective_sample_size.item() < 200)
    True
    """

    def __init__(self, fit: StateSpaceInference) -> None:
        estimates = _estimates(fit)
        rate = _rate_of_interest(fit)
        share = pd.Series(_shares(fit, rate), estimates.index, name="share")
        sample_sizes = _effective_sizes(fit)
        self.effective_sample_size = pd.Series(sample_sizes, name="effective sample size")
        notes = [
            _what_mattered(fit, rate, share),
            _note_on_sample_sizes(fit, sample_sizes),
            *_notes_on_ageing(fit),
            *_notes_on_varying_m(fit, estimates),
        ]
        # Recruitment varies in every stock, and fit.recruitment() shows how.
        of_recruits = [variance.name for variance in Recruitment.variances]
        self.share = share.drop(of_recruits)
        super().__init__("The noise in the data", estimates.drop(of_recruits), notes)

    def _shown(self) -> pd.DataFrame:
        return self.estimates.assign(share=self.share.round(2))


def _estimates(fit: StateSpaceInference) -> pd.DataFrame:
    """The size of each component, with its standard error and interval."""
    tail = fit.layout.tail
    errors = np.sqrt(fit.corrections.covariance.diagonal())
    errors = np.where(errors > 0, errors, np.nan)
    lowest = fit.problem.lower[0, tail]
    highest = fit.problem.upper[0, tail]
    rows = wald(fit.linear.point.variances, errors, lowest=lowest, highest=highest)
    for place, variance in enumerate(fit.layout.variances):
        if variance.scale == "variance":
            rows[place] = _as_standard_deviation(rows[place])
    return estimates_table([variance.name for variance in fit.layout.variances], rows)


def _as_standard_deviation(of_variance: Floats) -> Floats:
    """The row of a variance, as the row of its square root. The standard error is by the delta method."""
    row = np.where(of_variance <= _NO_NOISE**2, 0.0, np.sqrt(of_variance))
    row[SE] = of_variance[SE] / (2 * row[ESTIMATE]) if row[ESTIMATE] > 0 else np.nan
    return row


def _rate_of_interest(fit: StateSpaceInference) -> str:
    """The name of the rate whose uncertainty is shared out: F if M is fixed, and otherwise M or Z."""
    natural = fit.model.natural.name
    return "F" if fit.problem.fixes(natural) and fit.model.catchability else natural


def _shares(fit: StateSpaceInference, rate: str) -> Floats:
    """The share of the rate's variance that each component causes."""
    gradient = fit.headline_gradients[rate][None]
    # The rate's variance is a sum over the components, of each one's variance times the derivative in it.
    # What a component causes at its floor is put down to random sampling.
    derivatives = fit.reml.sensitivities(gradient)[1][0]
    floors = np.array([variance.to_search(variance.lower) for variance in fit.layout.variances])
    of_rate = max(fit.errors(gradient)[0] ** 2, TINY)
    return np.asarray(derivatives * (fit.linear.point.variances - floors) / of_rate)


def _series_name(record: Record) -> str:
    return record.name or "catch"


def _effective_sizes(fit: StateSpaceInference) -> dict[str, float]:
    """The effective sample size of each fleet and survey that has ages."""
    sizes = {}
    for number, observation in enumerate(fit.likelihood.observations):
        if observation.record.seen[:, :-1].any():
            sizes[_series_name(observation.record)] = _effective_size(fit, number)
    return sizes


def _effective_size(fit: StateSpaceInference, number: int) -> float:
    """The multinomial sample whose shares vary as much as a typical year's do (McAllister and Ianelli 1997)."""
    counts = fit.likelihood.counts[number, :, :-1]
    counts = counts[counts.sum(axis=1) > 0]
    aged = counts.sum(axis=1)
    shares = counts / aged[:, None]
    # An error moves a share by: d share = share · (error − the mean error).
    jacobian = shares[:, :, None] * (np.eye(shares.shape[1]) - shares[:, None])
    error_covariance = fit.linear.error_covariance[number, 0, :-1, :-1]
    from_errors = ((jacobian @ error_covariance) * jacobian).sum(axis=(1, 2))
    from_one_fish = np.maximum((shares * (1 - shares)).sum(axis=1), TINY)
    dispersion = fit.linear.dispersion[number, 0, 0]
    return float(np.median(1 / (dispersion / aged + from_errors / from_one_fish)))


def _what_mattered(fit: StateSpaceInference, rate: str, share: pd.Series) -> Finding:
    """Name the largest cause of the rate's uncertainty, and any other that is worth naming."""
    shares = {str(name): float(part) for name, part in share.items() if part > 0}
    causes = [(_in_words(fit, name), part) for name, part in shares.items()]
    causes.append((_the_rest_in_words(fit), 1 - share.sum()))
    causes.sort(key=lambda cause: cause[1], reverse=True)

    words, part = causes[0]
    rate_in_words = "mean F" if rate == "F" else rate
    sentences = [f"Of the uncertainty in {rate_in_words}, {part:.0%} comes from {words}."]
    for words, part in causes[1:]:
        if part >= _WORTH_NAMING:
            sentences.append(f"Another {part:.0%} comes from {words}.")
    return Finding("sources_of_uncertainty", " ".join(sentences), rate=rate, shares=shares)


def _the_rest_in_words(fit: StateSpaceInference) -> str:
    """What causes the uncertainty that no component does."""
    if fit.problem.prior:
        return "its prior, and random sampling"
    if fit.model.selectivity.curve.has_free_scale:
        return "random sampling, and the freedom of the selectivity curve"
    return "the chance of random sampling"


def _in_words(fit: StateSpaceInference, name: str) -> str:
    """Describe a component. Its size is left to the table, since it would be mistaken for its share."""
    term = fit.layout.owner(name)
    if isinstance(term, SurveyDrift):
        return _observation_error_in_words(term.survey.record, name)
    if isinstance(term, Observation):
        return _observation_error_in_words(term.record, name)
    kind = name.removeprefix("common_")
    beyond_effort = ", beyond what effort explains" if fit.effort_cv[0] > 0 else ""
    words = _PROCESS_WORDS[kind].format(beyond_effort=beyond_effort)
    if name.startswith("common_"):
        return f"{words}, in all fleets together"
    return words


def _observation_error_in_words(record: Record, name: str) -> str:
    kind = name.removesuffix(f"_{record.name}") if record.name else name
    if kind == "clustering" and not record.in_fish:
        words = "noise that is greatest where fish are scarce"
    else:
        words = _OBSERVATION_WORDS[kind]
    if record.name:
        return f"{words} in {record.name}"
    if kind == "total_error":
        return f"{words} in the catch"
    return words


def _note_on_sample_sizes(fit: StateSpaceInference, sizes: dict[str, float]) -> Finding:
    clauses = []
    for fleet in fit.likelihood.observations[: fit.fleets]:
        name = _series_name(fleet.record)
        if name in sizes:
            clauses.append(_sample_size_in_words(fleet.record, sizes[name]))
    text = f"The effective sample size is about {'; and '.join(clauses)}."
    return Finding("effective_sample_size", text, sizes=sizes)


def _sample_size_in_words(record: Record, size: float) -> str:
    words = f"{size:,.0f} fish a year"
    if record.name:
        words += f" for {record.name}"
    aged = record.counts[:, :-1].sum(axis=1)
    # After a key the counts are what the two stages of sampling are worth, and not otoliths.
    are_otoliths = record.in_fish and np.allclose(aged, record.yearly)
    if are_otoliths:
        words += f", of {np.median(aged[aged > 0]):,.0f} aged"
    return words


def _notes_on_ageing(fit: StateSpaceInference) -> Iterator[Finding]:
    for term in fit.model.terms_of(AgeingError):
        amount = max(fit.model.own(term, fit.solution.theta).item(), 0)
        cv = TYPICAL_CV * amount**0.5
        if cv > TYPICAL_CV / 2:
            text = f"Cohorts spread as if ages were read with a CV of {cv:.0%}. The fit allows for that ageing error."
            yield Finding("ageing_error", text, cv=cv)


def _notes_on_varying_m(fit: StateSpaceInference, estimates: pd.DataFrame) -> Iterator[Finding]:
    if estimates["lower"]["M_wander"] > 0:
        size = estimates["estimate"]["M_wander"]
        yield Finding("m_varies", f"The data show {_in_words(fit, 'M_wander')}, by {size:.2f} a year.", size=size)
