"""What a report has to say, whether of a fit or of one sample."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from safr._findings import Finding
from safr.plot._series import NO_UNITS, Series, Units

#: The year in which a sample with no year stands.
NO_YEAR = 0


@dataclass(frozen=True)
class Verdict:
    """How far to trust the answer."""

    #: Poor is not to be relied on, fair is usable with a reservation, and good has failed no check.
    level: Literal["good", "fair", "poor"]
    #: Why it has that level, as a short name in snake case.
    kind: str
    #: The sentence that the reader sees.
    advice: str
    #: The first year whose estimates are not to be relied on, if there is one.
    unreliable_from: int | None = None


@dataclass
class Content:
    """All that goes into a report and its saved results."""

    #: The template of the page's body.
    template: str
    #: The values that only that template uses.
    details: dict[str, Any]
    #: What was fitted, with any curve that was chosen.
    model: str
    #: The few sentences that say what was found.
    answer: list[Finding]
    verdict: Verdict
    #: The lines beneath the verdict. A flag's line has the flag as its kind, and a fact ``explanation``.
    doubts: list[Finding]
    #: The flags and the warnings are the doubts that ``--strict`` fails on.
    flags: list[str]
    warnings: list[str]
    #: The estimates by year, under their names in saved results.
    series: dict[str, Series]
    #: The names of the series that the page leads with.
    leading: list[str]
    year_labels: Mapping[int, str]
    #: This gives the other tables to save, by name. They take time, and the page does not need them.
    tables: Callable[[], dict[str, pd.DataFrame]]
    #: The leading rate by year in each retrospective fit, headed by its last year. The full fit comes first.
    peels: pd.DataFrame | None = None
    #: Each covariate's hazard ratio with its interval, if the fit has covariates.
    hazard_ratios: pd.DataFrame | None = None


@dataclass(frozen=True)
class Provenance:
    """What a report was made from."""

    options: dict[str, Any]
    #: Each input's SHA-256, by what it holds and its name.
    inputs: dict[str, str]
    accepted: Collection[str] = ()
    units: Units = NO_UNITS
    #: How the user writes each option, where that differs from the name under which it is saved.
    spellings: Mapping[str, str] = field(default_factory=dict)


def residual_rows(source: str, observed: pd.DataFrame, expected: pd.DataFrame, residual: pd.DataFrame) -> pd.DataFrame:
    """Three tables of years × ages as one table, with a row for each cell that was observed."""
    columns = {}
    for name, table in {"observed": observed, "expected": expected, "residual": residual}.items():
        columns[name] = table.rename_axis(index="year", columns="age").stack(future_stack=True)
    rows = pd.DataFrame(columns).dropna(subset="observed").reset_index()
    # An index of biomass has no age.
    rows["age"] = pd.to_numeric(rows["age"], errors="coerce")
    rows.insert(0, "source", source)
    return rows
