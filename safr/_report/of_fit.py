"""The content of the report of a fit to a table of several years."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from safr._data.table import summary_for
from safr._errors import DataError
from safr._estimation.result import Result
from safr._findings import Finding, kind_of
from safr._fit import Fit, model_of
from safr._report.content import Content, residual_rows
from safr._report.doubts import about_fit, minor_flags, notes_not_among, verdict_on_fit
from safr._report.opening import Opening, answer
from safr._report.saved import Saved
from safr.plot._series import NO_UNITS, Units, history, is_known

# These notes explain the rows of the table of parameters, so they stand beside it.
_ABOUT_ROWS = ("rows_are_means", "m_by_age", "covariates")


def of_fit(
    fit: Fit,
    ages: tuple[float, float] | None,
    reasons: Sequence[Finding] = (),
    say: Callable[[str], object] = str,
    previous: Saved | None = None,
    units: Units = NO_UNITS,
) -> Content:
    """Test the fit against other fits, and gather what its report says.

    ``reasons`` are why the model is not the one asked for, and ``say`` is told of each slow step. ``previous``
    holds the results of an earlier report, against which a large revision is a doubt.
    """
    series = history(fit, ages, units)
    say("trying other models")
    models = fit.sensitivity(ages=ages)
    say("leaving out the last years")
    try:
        retrospective = fit.retrospective(ages=ages)
    except DataError:
        # There are too few years to leave any out.
        retrospective = None
    opening = Opening(fit, ages, series, models, retrospective, previous)
    doubts = about_fit(opening, reasons)
    return Content(
        template="fit.html",
        details=_details(opening, notes_not_among(doubts, fit.notes)),
        model=model_of(fit),
        answer=answer(opening),
        verdict=verdict_on_fit(opening, doubts),
        doubts=doubts,
        flags=sorted(fit.flags),
        warnings=list(fit.warnings),
        series=series,
        leading=opening.leading,
        year_labels=fit.data.year_labels,
        tables=partial(_tables, fit),
        peels=None if retrospective is None else pd.DataFrame(retrospective.mortality.loc[opening.rate]),
        hazard_ratios=fit.hazard_ratios().estimates if fit.covariates else None,
    )


def _details(opening: Opening, notes: list[str]) -> dict[str, Any]:
    """The values that ``fit.html`` uses. ``notes`` are those that the opening has not given."""
    fit = opening.fit
    about_noise = fit.noise.notes if fit.noise else ()
    about_rows = [note for note in notes if kind_of(note) in _ABOUT_ROWS]
    assumptions = [note for note in notes if note not in about_noise and note not in about_rows]
    if opening.mean_ages and any(_quotes_f_or_z(note) for note in assumptions):
        text = (
            f"The notes above give F and Z for well selected fish, those of the ages that the gear catches best, and "
            f"not for {opening.mean_ages}."
        )
        assumptions.append(Finding("other_ages_in_notes", text, ages=opening.ages))
    return {
        "fit": fit,
        "data": fit.data,
        "opening": opening,
        "with_gaps": [name for name in opening.leading if not is_known(opening.series[name].table).all()],
        "assumptions": assumptions,
        "about_rows": about_rows,
        "about_noise": about_noise,
        "minor_flags": minor_flags(opening),
        "profile": _profile_of_m(opening),
        "data_summary": summary_for(fit.data, robust=fit.noise is not None),
        "by_age": _given_by_age(opening),
    }


def _profile_of_m(opening: Opening) -> Result | None:
    """There is none if M was given, or if a covariate on M is never 0, where the row M is quoted."""
    if not opening.estimates_m:
        return None
    on_m = opening.fit.covariates.get("M")
    if on_m is not None and not ((on_m.min() <= 0) & (on_m.max() >= 0)).all():
        return None
    return opening.fit.profile("M")


def _quotes_f_or_z(note: str) -> bool:
    """Whether a note gives a value of F or of Z, which is then that of well selected fish."""
    if not isinstance(note, Finding):
        return False
    if note.kind == "chosen_selectivity":
        return bool(note.facts["quotes_range"] and note.facts["rate"] == "Z")
    return note.kind in ("m_taken_as_exact", "second_maximum")


def _given_by_age(opening: Opening) -> dict[str, pd.Series | pd.DataFrame]:
    """The tables of biology that the user gave, by their headings on the page."""
    data = opening.fit.data
    given = {
        "Weights in the catch": data.weight_at_age,
        "Weights in the stock": data.stock_weights,
        "Maturity": data.maturity,
        "Natural mortality": opening.fixed_m,
    }
    tables = {heading: table for heading, table in given.items() if isinstance(table, pd.Series | pd.DataFrame)}
    if data.plus_group:
        oldest = data.counts.columns[-1]
        for heading, table in tables.items():
            # A file of M may go on beyond the catch's oldest age.
            if isinstance(table, pd.DataFrame) and table.columns[-1] == oldest:
                tables[heading] = table.rename(columns={oldest: f"{oldest:g}+"})
    return tables


def _tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables that saved results hold beside the summary."""
    tables = {"residuals": _residuals(fit)}
    if "M" in fit.estimates.index:
        ages = fit.data.counts.columns.to_numpy().tolist()
        by_age = {age: fit.mortality(ages=(age, age)).estimates.loc["F"] for age in ages}
        tables["F_at_age"] = pd.concat(by_age, names=["age"]).swaplevel().sort_index().reset_index()
    if fit.covariates:
        tables["hazard_ratios"] = fit.hazard_ratios().estimates.rename_axis("covariate").reset_index()
    # Not every fit gives the size of the stock.
    with suppress(DataError):
        numbers = fit.numbers().estimates
        if numbers["estimate"].notna().any():
            tables["numbers_at_age"] = numbers.reset_index()
    return tables


def _residuals(fit: Fit) -> pd.DataFrame:
    parts = [residual_rows("catch", fit.observed, fit.expected, fit.residuals)]
    for name, observed in fit.survey_observed.items():
        # With a word in front, a spreadsheet takes no survey's name for a formula, a number or a date.
        parts.append(residual_rows(f"survey {name}", observed, fit.survey_expected[name], fit.survey_residuals[name]))
    return pd.concat(parts)
