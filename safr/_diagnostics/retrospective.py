"""How the estimates would have looked with the last years left out."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from safr._data import survey
from safr._data.checks import listed
from safr._data.table import CatchAtAge
from safr._diagnostics import schedules
from safr._diagnostics.stock import Abundance
from safr._errors import DataError
from safr._estimation.choice import TableFit
from safr._estimation.design import Design
from safr._estimation.result import COLUMNS, ESTIMATE, Yearly
from safr._findings import Finding
from safr._hazard.selectivity import Curve
from safr._progress import run_jobs

# The shortest fit keeps this many sampled years.
_FEWEST_YEARS = 3
# Assessments usually leave out up to this many.
_USUAL_PEELS = 5


class Peel(NamedTuple):
    """The estimates of one fit. Each table has a row for each quantity and year."""

    rates: pd.DataFrame
    stock: pd.DataFrame


class Retrospective(Yearly):
    """A series of fits that end in successive years, which :meth:`safr.Fit.retrospective` returns.

    ``estimates`` has the mortality rates that each fit gives for its own last year. If a model suits the data, its
    estimate for a year changes little as later years are added, and does not keep moving in one direction (Mohn 1999).

    Attributes
    ----------
    mortality
        The mortality rates in each year. There is a column for each fit, labelled by that fit's last year.
    rho
        Mohn's ρ for each rate. It compares a shortened fit's estimate for its last year with the full fit's estimate
        for the same year, and is the mean of the relative differences. It is NaN if the full fit's rate is zero.
    ssb_rho
        Mohn's ρ for the spawning biomass. It is NaN if the fit does not estimate the spawning biomass.
    recruitment_rho
        Mohn's ρ for recruitment. It is NaN if the fit does not estimate recruitment.
    stock
        The spawning biomass (``"SSB"``) and the ``"recruits"`` in each year, with a column for each fit. They are NaN
        where a fit does not estimate them.
    full_fit
        The full fit's estimates with their 95% intervals, for each row of ``mortality`` and of ``stock``.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=12, ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> list(safr.fit(data, selectivity="logistic").retrospective(peels=3).rho.index)
    ['F', 'M', 'Z']
    """

    def __init__(self, runs: dict[int, Peel], notes: Iterable[str], year_labels: Mapping[int, str]) -> None:
        ends = {last: run.rates.xs(last, level="year") for last, run in runs.items()}
        estimates = pd.concat(ends, names=["last_year"]).swaplevel().sort_index()
        self.mortality = _side_by_side({last: run.rates for last, run in runs.items()})
        self.stock = _side_by_side({last: run.stock for last, run in runs.items()})
        self.full_fit = pd.concat(runs[max(runs)]).rename_axis(["quantity", "year"])
        self.rho = _mohns_rho(self.mortality)
        stock_rho = _mohns_rho(self.stock)
        self.ssb_rho = float(stock_rho["SSB"])
        self.recruitment_rho = float(stock_rho["recruits"])
        notes = [_note_of_rho(self.rho, stock_rho), *notes]
        if (self.mortality < 0).any(axis=None):
            notes.append(Finding("negative_m", schedules.BELOW_ZERO))
        super().__init__("Retrospective analysis", estimates, notes, year_labels)


def _side_by_side(tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """The estimates in each fit's table, as a column under that fit's last year."""
    return pd.concat({last: table["estimate"] for last, table in tables.items()}, axis=1, names=["last_year"])


def _mohns_rho(peels: pd.DataFrame) -> pd.Series:
    """For each quantity, the mean of a shorter fit's last value over the full fit's value for that year, less 1."""
    final_year = peels.columns.max()
    full = peels[final_year]
    changes = peels.div(full.where(full > 0), axis=0) - 1
    in_last_years = [changes[last].xs(last, level="year") for last in peels.columns.drop(final_year)]
    return pd.concat(in_last_years, axis=1).mean(axis=1).sort_index().rename("rho")


def _note_of_rho(rho: pd.Series, stock_rho: pd.Series) -> Finding:
    values = rho.to_dict() | stock_rho.dropna().to_dict()
    each = [f"{name} undefined" if np.isnan(value) else f"{name} {value:+.2f}" for name, value in values.items()]
    return Finding("mohns_rho", f"Mohn's ρ: {', '.join(each)}.", rho=values)


def retrospective(fit: TableFit, peels: int | None, ages: schedules.Ages = None) -> Retrospective:
    """Fit the same model again, one sampled year shorter each time."""
    data = fit.design.data
    options = fit.design.options.by_label(data)
    last_years = _last_years(data, peels)
    runs = {int(data.counts.index[-1]): _peel(fit, ages)}
    held: dict[str, list[int]] = {}
    jobs = []
    for last in last_years:
        shorter = _ending_in(data, last, years_ahead=fit.design.years - len(data.counts))
        changes = [year for year in options.change_years() if year <= last]
        design = fit.design.like(shorter, replace(options.for_surveys(shorter), selectivity_changes=changes))
        unknown = {own.label: fit.inference.rows[own.label][0, ESTIMATE] for own in design.aliased_covariates}
        if unknown:
            design = design.like(shorter, replace(design.options, fixed={**options.fixed, **unknown}))
        for label in unknown:
            held.setdefault(label, []).append(last)
        jobs.append(partial(_refit, design, fit.inference.model.selectivity.curve, ages))
    flagged = {}
    for last, (peel, flags) in zip(last_years, run_jobs(jobs, "Leaving out years", fit.workers), strict=True):
        runs[last] = peel
        if flags:
            flagged[last] = flags
    notes = [*_notes_of_held(held, data.year_labels), *_note_of_flags(flagged, data.year_labels)]
    return Retrospective(runs, notes, data.year_labels)


def _refit(design: Design, curve: Curve, ages: schedules.Ages) -> tuple[Peel, list[str]]:
    """A shorter fit's estimates and flags. It starts afresh, because a start from the full fit would draw it there."""
    inference = design.refit(curve)
    return _peel(TableFit(design, inference), ages), inference.raised_flags()


def _last_years(data: CatchAtAge, peels: int | None) -> list[int]:
    """The year in which each shorter fit ends, the latest first."""
    sampled = data.counts.index[data.counts.sum(axis=1) > 0].tolist()
    most = len(sampled) - _FEWEST_YEARS
    if peels is None:
        peels = min(_USUAL_PEELS, most)
    if not isinstance(peels, Integral):
        raise DataError(f"peels={peels!r} must be a whole number: how many years to leave out.")
    if not 1 <= peels <= most:
        possible = f"1 to {most}" if most > 0 else "none"
        raise DataError(
            f"A retrospective must keep {_FEWEST_YEARS} of the {len(sampled)} sampled years, so it can leave "
            f"out {possible}."
        )
    earlier = sorted(sampled[:-1], reverse=True)
    return earlier[:peels]


def _ending_in(data: CatchAtAge, last: int, years_ahead: int) -> CatchAtAge:
    """The table up to this year. A survey that runs a year past the catch does so in the shorter table too."""
    shorter = data.truncate(years=(None, last))
    shorter.surveys = survey.cut(data.surveys, slice(last + years_ahead), shorter.counts)
    return shorter


def _peel(fit: TableFit, ages: schedules.Ages) -> Peel:
    data = fit.design.data
    ssb = pd.DataFrame(np.nan, data.counts.index, COLUMNS)
    recruits = ssb.copy()
    # Recruits need a catch, and SSB needs weights and maturity too. Not every stock has them.
    with suppress(DataError):
        abundance = Abundance(fit)
        recruits = abundance.recruitment().estimates
        ssb = abundance.biomass(spawning=True).estimates
    stock = pd.concat({"SSB": ssb, "recruits": recruits}, names=["quantity"])
    return Peel(schedules.mortality(fit.inference, data, ages).estimates, stock)


def _notes_of_held(held: dict[str, list[int]], year_labels: Mapping[int, str]) -> list[Finding]:
    """``held`` has, for each covariate, the last years of the shorter fits that could not estimate its coefficient."""
    notes = []
    for label, years in held.items():
        text = (
            f"The fits ending in {listed(year_labels[year] for year in years)} cannot estimate {label!r}, because in "
            "their years that covariate is constant, or collinear with others. Its coefficient was held at the full "
            "fit's value. That affects their mortality rates only if M or q was given and the covariate is not 0 in "
            "those years."
        )
        notes.append(Finding("covariate_held", text, covariate=label, last_years=years))
    return notes


def _note_of_flags(flagged: dict[int, list[str]], year_labels: Mapping[int, str]) -> list[Finding]:
    """``flagged`` has the flags of each shorter fit that has any, by its last year."""
    if not flagged:
        return []
    each = [f"{year_labels[last]} ({', '.join(flags)})" for last, flags in flagged.items()]
    text = f"The shorter fits that end in these years are flagged, but still count in Mohn's ρ: {'; '.join(each)}."
    return [Finding("flagged_peels", text, flags=flagged)]
