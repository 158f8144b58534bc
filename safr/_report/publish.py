"""Write a report, and save its results."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from safr._data.table import CatchAtAge
from safr._errors import DataError, FitWarning
from safr._estimation.options import is_table
from safr._fit import Fit, curve_was_chosen, options_of
from safr._flags import acceptable
from safr._one_sample.catch_curve import CatchCurve, catch_curve, sampled_years
from safr._report import files, page, saved
from safr._report.content import Content, Provenance
from safr._report.of_fit import of_fit
from safr._report.of_sample import of_sample
from safr.plot._series import Units

Place = str | os.PathLike[str]


def report(
    fit: Fit | CatchCurve | CatchAtAge,
    path: Place,
    *,
    results: Place | None = None,
    previous: Place | None = None,
    accept: str | Iterable[str] = (),
    ages: tuple[float, float] | None = None,
    title: str = "Mortality report",
    units: Mapping[str, str] | None = None,
) -> Path:
    """Write a report as one HTML file that opens offline, and return its path.

    The report opens with the estimates, and with a verdict of good, fair or poor. To reach that verdict, safr repeats
    the fit under other plausible models (:meth:`Fit.sensitivity`) and with its last years left out
    (:meth:`Fit.retrospective`, after Mohn 1999). A report therefore takes longer than its fit. The rest of the page
    shows what was assumed, the fit to the data, the estimates by year, and the data as they were read.

    Parameters
    ----------
    fit
        The result of :func:`fit` or of :func:`catch_curve`. You can also give a :class:`CatchAtAge` with one sampled
        year. The report then fits a robust catch curve, and shows any age–length key and the estimates from the other
        catch-curve methods.
    path
        The file to write, such as ``"report.html"``. It replaces an earlier report, but a name that looks like a data
        file is refused.
    results
        A folder in which to save the estimates as CSV files, with a file ``run.json`` that says how they were made. If
        either the folder or the page cannot be written, both are left as they were. By default only the page is saved.
    previous
        A folder of results that an earlier report saved. This report then says what changed since that one.
    accept
        The flags and warnings that you already know about. Give a flag by its name, and a warning by a phrase of two or
        more words from it. The report still shows them, marked as known.
    ages
        The first and last age over which to average F and Z. By default the report gives the rates of well selected
        fish. For a table with one sample, these are the first and last age of the catch curve.
    title
        The heading of the page.
    units
        The names of the data's units, such as ``{"numbers": "thousands", "weight": "kg"}``. ``numbers`` is the unit in
        which the catch counts fish, and ``weight`` is that of the weights at age. The unit of biomass is the product of
        the two. These names label the page and are saved with the results, and they change no value.

    Examples
    --------
    >>> import tempfile, safr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     safr.report(safr.catch_curve({2: 80, 3: 40, 4: 20, 5: 10}), f"{folder}/report.html").name
    'report.html'
    """
    if isinstance(accept, str):
        accept = [accept]
    accepted = [acceptable(text) for text in accept]
    named = checked_units({} if units is None else units)
    destination = Destination(path, results, previous)
    # The page explains the flags itself.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        if isinstance(fit, Fit):
            content = of_fit(fit, ages, previous=destination.previous, units=named)
            options, tables = _made_from(fit)
        elif isinstance(fit, CatchAtAge) and len(sampled_years(fit)) == 1:
            content = of_sample(catch_curve(fit, ages=ages, robust=True), fit, ages)
            options = {}
            tables = _tables_of(fit)
        elif isinstance(fit, CatchCurve):
            if ages is not None:
                raise DataError("This curve's ages are settled. Give ages= to safr.catch_curve instead.")
            content = of_sample(fit, None, None)
            options = {"curve": fit.title}
            tables = {"ages": fit.counts["count"]}
        else:
            raise DataError("safr.report takes the result of safr.fit or safr.catch_curve, or a table of one sample.")
    options["mean_ages"] = ages
    options["units"] = units
    checksums = {name: _checksum(table) for name, table in tables.items() if table is not None}
    provenance = Provenance(_as_json(options), checksums, accepted, named, spellings={"mean_ages": "ages"})
    destination.publish(content, title, provenance)
    return destination.path


def checked_units(units: Mapping[str, str]) -> Units:
    """The user's names for units. They may be any text."""
    if not isinstance(units, Mapping):
        raise DataError('Give the units as a dictionary, such as units={"numbers": "thousands", "weight": "kg"}.')
    for kind, name in units.items():
        if kind not in Units._fields:
            raise DataError(f"There is no unit for {kind!r} to name. Name that of 'numbers', of 'weight', or of both.")
        if not isinstance(name, str) or not name.strip():
            raise DataError(f"The unit of {kind} needs a name in words, such as 'thousands' or 'kg', and not {name!r}.")
    return Units(**{kind: " ".join(name.split()) for kind, name in units.items()})


class Destination:
    """Where a report goes. Whatever would fail there is refused now, before the work is done."""

    def __init__(self, path: Place, results: Place | None, previous: Place | None, inputs: Iterable[Path] = ()) -> None:
        self.path = Path(path)
        self.results = None if results is None else Path(results)
        is_in_results = False
        if self.results is not None:
            file = self.path.resolve()
            folder = self.results.resolve()
            if file == folder or file in folder.parents:
                raise DataError(f"{self.path} cannot be both the report and a folder of results. Give two names.")
            saved.check_folder(self.results)
            is_in_results = file.parent == folder
        # The report may go in the folder of results, which need not exist yet because it is made first.
        if self.path.parent.exists() or not is_in_results:
            files.check_writable(self.path, inputs)
        files.check_page(self.path)
        self.previous = None if previous is None else saved.load(Path(previous))

    def publish(self, content: Content, title: str, provenance: Provenance) -> None:
        text = page.render(content, title, provenance, self.previous).encode(errors="replace")
        if self.results is None:
            files.replace_file(self.path, text)
        else:
            saved.save(self.results, content, provenance, self.path, text)


# The command records its files and its flags. A report from Python has neither, so it records tables and keywords.


def _made_from(fit: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that were not left at their defaults, and the tables."""
    given = options_of(fit)
    data = fit.data
    options = {}
    for field in fields(given):
        value = getattr(given, field.name)
        if value is not field.default:
            options[field.name] = value
    tables = _tables_of(data)
    tables["M shape"] = options.pop("M_shape", None)
    options["covariates"] = {rate: list(table.columns) for rate, table in fit.covariates.items()}
    tables |= {f"covariates on {rate}": table for rate, table in fit.covariates.items()}
    if is_table(given.fixed.get("M")):
        tables["M"] = given.fixed["M"]
        options["fixed"] = {**given.fixed, "M": "by age"}
    options["selectivity"] = "auto" if curve_was_chosen(fit) else fit.selectivity
    switches = {"raised": data.raised, "plus_group": data.plus_group, "catch_in_numbers": data.catch_in_numbers}
    options |= {name: True for name, is_on in switches.items() if is_on}
    options["survey_timing"] = {name: survey.timing for name, survey in data.surveys.items()}
    options["survey_measures"] = {name: survey.measures for name, survey in data.surveys.items() if survey.measures}
    return options, tables


def _tables_of(data: CatchAtAge) -> dict[str, Any]:
    """Every table of the data by what it holds. One that was not given is None."""
    tables: dict[str, Any] = {"stock weights": data.stock_weights, "maturity": data.maturity}
    for name, fleet in (data.fleets or {"": data}).items():
        whose = f": {name}" if name else ""
        tables[f"ages{whose}"] = fleet.counts
        tables[f"effort{whose}"] = fleet.effort
        tables[f"catch{whose}"] = fleet.catch
        tables[f"weight at age{whose}"] = fleet.weight_at_age
    for name, survey in data.surveys.items():
        tables[f"survey: {name}"] = survey.index
    return tables


def _checksum(table: Any) -> str:
    if isinstance(table, Mapping):
        table = pd.Series(table)
    text = pd.DataFrame(table).to_csv(lineterminator="\n")
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _as_json(value: Any) -> Any:
    """The value in the types that JSON has. A mapping loses its entries that are None or empty."""
    if isinstance(value, Mapping):
        entries = {str(name): _as_json(entry) for name, entry in value.items() if entry is not None}
        return {name: entry for name, entry in entries.items() if entry not in ({}, [])}
    if np.ndim(value) > 0:
        return [_as_json(item) for item in value]
    return np.asarray(value).item()
