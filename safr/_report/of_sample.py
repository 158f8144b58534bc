"""The content of the report of one sample, from its catch curve."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from safr._data.table import CatchAtAge, warnings_for
from safr._data.weighting import ageing_covariance
from safr._errors import DataError
from safr._findings import Finding, kind_of
from safr._one_sample.catch_curve import TITLES, CatchCurve, ages_of, fit_curve, method_of, rates_of, sampled_years
from safr._report.content import NO_YEAR, Content, residual_rows
from safr._report.doubts import about_sample, notes_not_among, verdict_on_sample
from safr._report.numbers import cell, is_quotable, per_year, row_of, share_dying
from safr.plot._series import Series

# These notes are left out, because a flag has its own line, and it is plain when there is no year.
_NEEDLESS_NOTES = ("flagged", "no_years")


def of_sample(
    curve: CatchCurve, data: CatchAtAge | None, ages: tuple[float, float] | None, reasons: Sequence[Finding] = ()
) -> Content:
    """Gather what the report of a curve says. ``reasons`` are why any options were not used.

    Without the sample's own table there is no year or key, and no other method is tried.
    """
    year = NO_YEAR
    label = ""
    warnings = []
    if data is not None:
        year = sampled_years(data)[0]
        if year != NO_YEAR:
            label = data.year_labels[year]
        warnings = warnings_for(data, robust=method_of(curve) == "robust")
    doubts = about_sample(curve, warnings, reasons)
    notes = [note for note in notes_not_among(doubts, curve.notes) if kind_of(note) not in _NEEDLESS_NOTES]
    z = curve.estimates.loc[["Z"]].set_axis(pd.Index([year], name="year"))
    return Content(
        template="sample.html",
        details={"curve": curve, "rates": rates_of(curve), "assumptions": notes, **_from_table(data, year, ages)},
        model=curve.title,
        answer=_answer(curve, label),
        verdict=verdict_on_sample(curve, doubts),
        doubts=doubts,
        flags=sorted(curve.flags),
        warnings=warnings,
        series={"Z": Series(f"Total mortality Z, ages {ages_of(curve)}", z)},
        leading=["Z"],
        year_labels={year: label},
        tables=lambda: {"residuals": _residuals(curve, year)},
    )


def _answer(curve: CatchCurve, year_label: str) -> list[Finding]:
    sample = f"the sample of {year_label}" if year_label else "the sample"
    subject = f"From {sample}, total mortality Z of fish aged {ages_of(curve)}"
    limit = Finding("one_sample", "One sample cannot show how much of Z is due to fishing, or whether Z is changing.")
    z = row_of(curve, "Z")
    if not is_quotable(z):
        return [Finding("z_unknown", f"{subject} is unknown."), limit]
    survival = row_of(curve, "S")
    least = 100 * (1 - survival["upper"])
    most = 100 * (1 - survival["lower"])
    text = (
        f"{subject} is {per_year(z)}. That means that {share_dying(z['estimate'])} (95% confidence interval "
        f"{least:.0f}% to {most:.0f}%)."
    )
    return [Finding("z", text, estimate=z["estimate"], interval=(z["lower"], z["upper"])), limit]


def _from_table(data: CatchAtAge | None, year: int, ages: tuple[float, float] | None) -> dict[str, Any]:
    """The values of ``sample.html`` that only the sample's own table can give."""
    if data is None:
        return {"methods": None, "keyed": {}, "fleets": []}
    fleets = data.fleets or {"": data}
    return {
        "methods": _other_methods(data, year, ages),
        "keyed": {name: fleet for name, fleet in fleets.items() if fleet.keys},
        "fleets": list(data.fleets),
    }


def _other_methods(data: CatchAtAge, year: int, ages: tuple[float, float] | None) -> pd.DataFrame:
    rows = {}
    for method, title in TITLES.items():
        try:
            curve = fit_curve(data.counts.loc[year], ages, method, data.plus_group, ageing_covariance(data, year))
            rows[title] = (ages_of(curve), cell(row_of(curve, "Z")))
        except DataError as error:
            rows[title] = ("–", f"Not fitted. {error}")
    return pd.DataFrame.from_dict(rows, "index", columns=["Ages", "Z per year"]).rename_axis("Method")


def _residuals(curve: CatchCurve, year: int) -> pd.DataFrame:
    """Pearson residuals, in the layout of a fit's."""
    observed = curve.counts["count"].to_frame(year).T
    expected = curve.counts["fitted"].to_frame(year).T
    return residual_rows("catch", observed, expected, (observed - expected) / expected**0.5)
