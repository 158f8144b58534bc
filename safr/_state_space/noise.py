"""The variance components that a state-space fit found: how large each is, and what the samples are worth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from safr._estimation.result import ESTIMATE, SE, Result, estimates_table, wald
from safr._findings import Finding
from safr._state_space.inference import StateSpaceInference
from safr._state_space.observations import TYPICAL_CV, AgeingError, Record
from safr._state_space.population import TINY
from safr._state_space.processes import Recruitment
from safr._types import Floats

# A search comes to rest just above its floor, so a size below this is shown as zero.
_NO_NOISE = 0.004


class Noise(Result):
    """The process and observation errors that a robust fit estimated, which it keeps as :attr:`safr.Fit.noise`.

    ``estimates`` has a row for each source of error, estimated by restricted maximum likelihood (REML). Most values are
    standard deviations on the log scale. But ``clustering`` is a multiple of the sampling variance, ``M_wander`` is in
    the units of M, shifts in selectivity are in logits, and ``misreading`` is 1 when ages are read with a coefficient
    of variation of 10%.

    Attributes
    ----------
    share
        The proportion of the variance of the estimate of M that the fit assigns to each source of error. If M is
        fixed, it refers to the estimate of the mean F. The rest is assigned to random sampling, recruitment and any
        prior. The fit can mistake one source for another, so these proportions do not show which data to improve.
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
            _note_on_sources(rate, share),
            _note_on_sample_sizes(fit, sample_sizes),
            *_notes_on_ageing(fit),
            *_notes_on_varying_m(estimates),
        ]
        # Recruitment varies in every stock, and fit.recruitment() shows how.
        of_recruits = [variance.name for variance in Recruitment.variances]
        self.share = share.drop(of_recruits)
        rate_in_words = "mean F" if rate == "F" else rate
        title = (
            f"The noise in the data. The column 'share' is the proportion of the variance of {rate_in_words} that "
            "the fit assigns to each kind of error."
        )
        super().__init__(title, estimates.drop(of_recruits), notes)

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
    """The proportion of the rate's variance that the fit assigns to each component."""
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
    # An error moves a proportion p by: dp = p · (error − the mean error).
    jacobian = shares[:, :, None] * (np.eye(shares.shape[1]) - shares[:, None])
    error_covariance = fit.linear.error_covariance[number, 0, :-1, :-1]
    from_errors = ((jacobian @ error_covariance) * jacobian).sum(axis=(1, 2))
    from_one_fish = np.maximum((shares * (1 - shares)).sum(axis=1), TINY)
    dispersion = fit.linear.dispersion[number, 0, 0]
    return float(np.median(1 / (dispersion / aged + from_errors / from_one_fish)))


def _note_on_sources(rate: str, share: pd.Series) -> Finding:
    """Name no largest source: in simulation the fit blames errors that are absent, and misses some that are there."""
    text = (
        "The intervals allow for several kinds of process and observation error. The fit can mistake one kind for "
        "another, so it cannot say which kind matters most."
    )
    shares = {str(name): float(part) for name, part in share.items() if part > 0}
    return Finding("sources_of_uncertainty", text, rate=rate, shares=shares)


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
        words += f", out of {np.median(aged[aged > 0]):,.0f} aged"
    return words


def _notes_on_ageing(fit: StateSpaceInference) -> Iterator[Finding]:
    for term in fit.model.terms_of(AgeingError):
        amount = max(fit.model.own(term, fit.solution.theta).item(), 0)
        cv = TYPICAL_CV * amount**0.5
        if cv > TYPICAL_CV / 2:
            text = (
                f"Strong year classes spread into the neighbouring ages as if ages were read with a CV of {cv:.0%}. "
                "The fit allows for an ageing error of that size."
            )
            yield Finding("ageing_error", text, cv=cv)


def _notes_on_varying_m(estimates: pd.DataFrame) -> Iterator[Finding]:
    if estimates["lower"]["M_wander"] > 0:
        size = estimates["estimate"]["M_wander"]
        text = (
            f"The fit lets M vary from year to year, with a standard deviation of {size:.2f}. Migration or another "
            "kind of error could look the same, so this does not show that natural mortality changes."
        )
        yield Finding("m_varies", text, size=size)
