"""Join the contents of the user's files into tables that can be fitted.

``read`` makes one table of ages with its effort, catch, weights and surveys. ``read_samples`` reads ages alone, for a
catch curve. ``read_rates`` reads M, maturity or weights by age, and ``read_covariates`` reads covariates by year.
"""

import os
import shlex
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from safr._data import checks, survey
from safr._data.table import CatchAtAge, Span, annotate, looks_raised, notes_on_dropped_surveys, withdraw
from safr._errors import DataError, DataWarning
from safr._findings import Finding
from safr._reading import headings
from safr._reading.files import Files
from safr._reading.finding.grid import Grid, NoTableError
from safr._reading.finding.header import TITLE_ROWS, YEARLY, is_comment
from safr._reading.finding.rows import keep_rows_of_data
from safr._reading.formats.sources import Source, open_sheets
from safr._reading.layouts import plausibility
from safr._reading.layouts.contents import Contents
from safr._reading.layouts.labels import EVERY_YEAR, NoYearsError
from safr._reading.measured import Keying, keyed, list_fleets
from safr._reading.options import IGNORE, Options, column_hint, missing_hint, spelling
from safr._reading.parse_log import Entry, ParseLog
from safr._reading.sheet import Cell, Sheet, parse_number
from safr._reading.surveys import Measures, Surveys, Timing, read_surveys

# What is read as a table. Anything else that the user gives, such as a Series, is used as it is.
_FILE_OR_FRAME = (str, os.PathLike, pd.DataFrame)
# How R and spreadsheets write a covariate that is either on or off.
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}


def read(
    source: Source,
    effort: Source | checks.Keyed | None = None,
    catch: Source | checks.Keyed | None = None,
    weight_at_age: Source | checks.Keyed | None = None,
    *,
    plus_group: bool = False,
    aged: Source | checks.Keyed | float | None = None,
    catch_in_numbers: bool = False,
    decimal: str | None = None,
    columns: Mapping[str, object] | None = None,
    where: Mapping[str, object] | None = None,
    missing: Iterable[float | str] | float | str | None = None,
    encoding: str | None = None,
    surveys: Surveys | None = None,
    survey_timing: Timing | None = None,
    survey_measures: Measures | None = None,
    raised: bool = False,
    stock_weights: Source | checks.Keyed | None = None,
    maturity: Source | checks.Keyed | None = None,
    lengths: Source | None = None,
    length_class: float | None = None,
    key: bool | None = None,
) -> CatchAtAge:
    """Read catch at age from a CSV, TSV, .xlsx or Lowestoft file, or from a DataFrame.

    The table may have a row for each year and a column for each age, or the reverse. It may instead have a row for each
    year and age, or a row for each fish. It may also have columns for fleet, length, effort and catch. A file with no
    years is read as one sample.

    Print the result to see what was read. Its ``notes`` say what was skipped or added together. Its ``warnings`` list
    the guesses and possible faults that could change the answer, and each is also issued as a :class:`DataWarning`.

    Parameters
    ----------
    source
        The table of ages. Give the path of a file, ``"book.xlsx#Sheet"`` for one sheet of a workbook, or a DataFrame.
    effort
        The fishing effort in every year, as a file, a DataFrame or a Series by year. It takes the place of any
        column of effort in ``source``. With several fleets, give a file or DataFrame that has a column of fleets.
    catch
        The total catch in each year that was sampled, as a file, a DataFrame or a Series by year. It takes the place
        of any column of catch in ``source``. With several fleets, give a file or DataFrame that has a column of fleets.
    weight_at_age
        The mean weight of a fish in the catch, in the unit of the catch. It is used to convert the catch from weight to
        numbers. Give a file or a DataFrame by age or by year and age, or a Series by age.
    plus_group
        Whether the last age group also holds all older fish. Writing the last age like ``10+`` has the same effect.
    aged
        The number of fish that were aged, when the table holds a raised catch or proportions. Each year's row is
        scaled to it. Give one number for every year, or a file, a DataFrame or a Series by year.
    catch_in_numbers
        Whether the catch is a number of fish, and not a weight. A heading such as ``catch (numbers)`` has the same
        effect. Without this or ``weight_at_age``, safr can estimate only the relative size of the stock.
    decimal
        The decimal mark, ``"."`` or ``","``, for the rare file whose numbers do not show which it uses.
    columns
        A mapping that says which column holds each kind of value, as in ``{"age": "oto_age"}``. The keys are ``year``,
        ``date``, ``cohort``, ``age``, ``count``, ``fleet``, ``effort``, ``catch``, ``aged``, ``weight``, ``length`` and
        ``maturity``, and for surveys ``survey``, ``index`` and ``timing``. Give None to say that there is no such
        column: for example, ``{"count": None}`` makes each row one fish. The key ``ignore`` takes one heading or a list
        of them, and rows that differ only in those columns are added together.
    where
        The rows to keep, as in ``{"species": "perch"}``. Give a list to keep several values. The filter applies to
        every file that has the column.
    missing
        Codes that stand for a missing value, such as ``[-9, 99]``.
    encoding
        The encoding of the text files, such as ``"cp1251"``, if it is not UTF-8 and is guessed wrongly.
    surveys
        The surveys of the stock. Give a file, a list of files, or a mapping from each survey's name to a file or a
        :class:`Survey`. A file may be a Lowestoft tuning file, or a table in any of the layouts above, in which a blank
        is a missing value. Only a fit with ``robust=True`` can use surveys.
    survey_timing
        The fraction of the year that has passed when a survey runs, for the surveys whose file does not say. Give one
        number, or a mapping by the surveys' names. A survey with no timing is put at midyear, with a note.
    survey_measures
        The quantity that a survey without ages measures: the spawning biomass (``"ssb"``), the total biomass
        (``"biomass"``), or the biomass that the fishery selects (``"exploitable"``). Give one of these, or a mapping by
        the surveys' names.
    raised
        Whether the table is the total catch at age in numbers, as in a stock assessment, and not a sample. A blank is
        then a missing value, a zero means that no fish were caught, and each year's total is its catch.
    stock_weights
        The mean weight of a fish in the stock, which gives the biomass. Give a file or a DataFrame by age or by year
        and age, or a Series by age.
    maturity
        The proportion of fish that are mature, which with the weights gives the spawning biomass. Give a file or a
        DataFrame by age or by year and age, or a Series by age.
    lengths
        A file or DataFrame of the fish that were measured but not aged, with a row for each fish or with the number of
        fish at each length. safr adds the aged fish to these, so do not include them twice.
    length_class
        The width of the length classes in the age–length key. Each class starts at a multiple of this width. By default
        the width is chosen from the data.
    key
        Whether to apply an age–length key to each year and fleet. By default a key is applied if the proportion
        of fish that were aged depends on length, or if ``lengths`` or ``length_class`` is given.

    Returns
    -------
    CatchAtAge
        The table, checked and ready for :func:`fit`.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> safr.read(pd.DataFrame({"Year": ["2004/05", "2006/07"], "age 1": [60, 50], "2+": [30, 40]}))
    Catch at age for years 2004/05 to 2006/07, ages 1 to 2+: 180 fish. Unsampled years: 2005.
    """
    files = Files(Options.checked(columns, where, missing, encoding, decimal))
    given = {"effort": effort, "catch": catch, "weight": weight_at_age, "aged": aged}
    stock = Stock(surveys, survey_timing, survey_measures, stock_weights, maturity)
    keying = Keying(lengths, length_class, key)
    try:
        try:
            data = assemble(files, source, given, stock, keying, plus_group, catch_in_numbers, raised)
        except NoYearsError:
            needs_years = raised or stock.is_given or any(value is not None for value in given.values())
            if needs_years:
                raise
            data = _one_sample(files, source, plus_group, keying)
    except NoTableError as error:
        raise DataError(str(error)) from None
    files.refuse_unmatched()
    for doubt in data.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return data


def _one_sample(files: Files, source: Source, plus_group: bool, keying: Keying) -> CatchAtAge:
    samples = read_samples(files, source, plus_group=plus_group, keying=keying)
    data = CatchAtAge.from_fleets(samples.tables)
    text = (
        "There are no years, so this is one sample, in year 0. It suits a catch curve, with safr.catch_curve (safr "
        "catch-curve)."
    )
    annotate(data, [Finding("no_years", text)])
    return data


@dataclass
class Stock:
    """What is given of the stock itself, whichever fleets fish it."""

    surveys: Surveys | None
    timing: Timing | None
    measures: Measures | None
    weights: Source | checks.Keyed | None
    maturity: Source | checks.Keyed | None

    @property
    def is_given(self) -> bool:
        parts = (self.surveys, self.timing, self.measures, self.weights, self.maturity)
        return any(part is not None for part in parts)

    def read(self, files: Files) -> dict[str, Any]:
        """The keywords of ``CatchAtAge.from_fleets``."""

        def at_age(given: Any, purpose: str) -> Any:
            return read_rates(given, files, purpose) if isinstance(given, _FILE_OR_FRAME) else given

        return {
            "surveys": read_surveys(files, self.surveys, self.timing, self.measures),
            "stock_weights": at_age(self.weights, "stock weight"),
            "maturity": at_age(self.maturity, "maturity"),
        }


def assemble(
    files: Files,
    source: Source,
    given: Mapping[str, Any],
    stock: Stock,
    keying: Keying,
    plus_group: bool,
    catch_in_numbers: bool,
    raised: bool,
    span: Span | None = None,
) -> CatchAtAge:
    """The work of ``read``. ``given`` has the effort, catch, weight and aged, and ``files`` keeps the logs.

    With a ``span``, only those years are kept, and the other files need cover no more.
    """
    given_roles = [role for role, value in given.items() if value is not None]
    main = files.read(source, "counts", skip=given_roles)
    fleets = list(main.table.index.unique(0))
    origins = _read_other_files(files, main, given)
    _doubt_unused_sheets(main, {*origins, *given_roles}, raised)
    if len(fleets) > 1 and any(role in given_roles and role not in origins for role in ("effort", "catch")):
        raise DataError(f"{main.name} has several fleets. Give the effort and catch in tables with a fleet column.")
    _refuse_effort_as_catch(origins)
    has_aged = "aged" in given_roles or "aged" in origins
    plausibility.check_counts(main, plus_group, has_aged, raised)

    years = checks.year_span(list(main.table.index.unique(1)))
    _note_unused_years(origins, years)
    # Keys are made from the fish of every year, so a table with lengths is cut only afterwards.
    if span is not None and main.fish is None:
        within_span = years[years.slice_indexer(*span)]
        if len(within_span):
            years = within_span
    if "catch" in origins and headings.counts_fish(origins["catch"].headings["catch"]):
        catch_in_numbers = True

    tables = {}
    for fleet in fleets:
        parts = dict(given)
        for role, contents in origins.items():
            parts[role] = _of_fleet(contents, role, fleet, fleets)
        try:
            tables[fleet] = CatchAtAge(
                parts["counts"].reindex(years).rename(index=main.year_labels),
                parts["effort"],
                parts["catch"],
                parts["weight"],
                plus_group,
                aged=parts["aged"],
                catch_in_numbers=catch_in_numbers,
                raised=raised,
            )
        except DataError as error:
            place = _place_of_fleet(origins, fleet, fleets)
            raise DataError(" ".join([f"{place}: {error}", *files.warnings])) from None

    is_sample = not (has_aged or raised)
    tables = keyed(files, main, tables, keying, is_sample)
    plausibility.check_last_age(main.log, tables.values())
    data = _joined(tables, stock.read(files), span)
    _check_units_of_catch(data, origins)
    _check_units_of_counts(data, main, is_sample)
    annotate(data, files.notes, files.warnings)
    return data


def _read_other_files(files: Files, main: Contents, given: Mapping[str, Any]) -> dict[str, Contents]:
    """The file that each role's values come from. A role that was given as a Series or a number has none."""
    origins = dict.fromkeys(main.values, main)
    fleets = list(main.table.index.unique(0))
    for role, value in given.items():
        if value is None:
            continue
        if role in origins:
            del origins[role]
            text = f"The {role} given separately was used, not that in {main.name}."
            main.log.notes.append(Finding("given_separately", text, role=role))
        if isinstance(value, _FILE_OR_FRAME):
            origins[role] = files.read(value, role, fleets=fleets)
        elif role != "aged" and not isinstance(value, pd.Series | Mapping):
            raise DataError(f"The {role} must be a file, a DataFrame or a labelled Series, so that it can be matched.")
    return origins


def _doubt_unused_sheets(main: Contents, roles_found: set[str], raised: bool) -> None:
    """Warn if the effort or the catch is lacking, and another sheet of the workbook seems to hold it."""
    # A raised table is its own catch.
    needed = ["effort"] if raised else ["effort", "catch"]
    for role in needed:
        if role in main.elsewhere and role not in roles_found:
            sheet = main.elsewhere[role]
            text = (
                f"{sheet} seems to hold the {role}, and was not used. To use it, give {role}= (--{role} "
                f"{shlex.quote(sheet)}). To do without, name the sheet of ages as {main.name}."
            )
            main.log.warnings.append(Finding("sheet_not_used", text, sheet=sheet, role=role))


def _refuse_effort_as_catch(origins: Mapping[str, Contents]) -> None:
    """One file may be given for both the effort and the catch, but one column cannot be both."""
    if "effort" not in origins or "catch" not in origins:
        return
    effort = origins["effort"]
    catch = origins["catch"]
    heading = effort.headings["effort"]
    is_same_column = effort.name == catch.name and heading == catch.headings["catch"]
    if is_same_column and np.array_equal(effort.values["effort"], catch.values["catch"]):
        raise DataError(
            f"{effort.name}: {heading!r} cannot be both the effort and the catch. Name each, with "
            f"{column_hint('effort')} and {column_hint('catch')}."
        )


def _note_unused_years(origins: Mapping[str, Contents], years: Iterable[int]) -> None:
    for role in YEARLY:
        if role not in origins:
            continue
        contents = origins[role]
        unused = sorted(set(contents.values[role].index.unique(1)) - set(years))
        if unused:
            text = (
                f"The {role} for {checks.listed(unused)} was not used, because the table of ages does not cover that "
                "time."
            )
            contents.log.notes.append(Finding("years_not_used", text, role=role, years=unused))


def _of_fleet(contents: Contents, role: str, fleet: str, fleets: list[str]) -> Any:
    """One fleet's part of a file. Only weights and numbers aged may be common to all fleets."""
    values = contents.values[role]
    names = {name.casefold(): name for name in values.index.unique(0)}
    is_common = list(names) == [""] and role in ("weight", "aged")
    if len(names) == len(fleets) == 1 or is_common:
        own = values.droplevel(0)
    elif set(names) == {name.casefold() for name in fleets}:
        own = values.loc[names[fleet.casefold()]]
    else:
        raise DataError(
            f"{contents.name} gives the {role} for {list_fleets(names.values())}, but the ages have "
            f"{list_fleets(fleets)}. Use the same fleets."
        )
    return own.iloc[0] if list(own.index) == [EVERY_YEAR] else own


def _place_of_fleet(origins: Mapping[str, Contents], fleet: str, fleets: list[str]) -> str:
    """The files and the fleet, to stand before an error that could come from any of them."""
    names = list(dict.fromkeys(contents.name for contents in origins.values()))
    if fleet:
        names.append(f"fleet {fleet!r} (of {checks.listed(fleets)})")
    return ", ".join(names)


def _joined(tables: dict[str, CatchAtAge], of_stock: dict[str, Any], span: Span | None) -> CatchAtAge:
    """The fleets and the stock's own tables as one, within any ``span`` of years."""
    if span is None:
        return CatchAtAge.from_fleets(tables, **of_stock)
    tables = {name: table.truncate(years=span) for name, table in tables.items()}
    first_fleet = next(iter(tables.values()))
    surveys = survey.cut(of_stock["surveys"], slice(*span), first_fleet.counts)
    within_span: dict[str, Any] = of_stock | {"surveys": surveys}
    data = CatchAtAge.from_fleets(tables, **within_span)
    annotate(data, notes_on_dropped_surveys(of_stock["surveys"], surveys))
    return data


def _check_units_of_catch(data: CatchAtAge, origins: Mapping[str, Contents]) -> None:
    """Note what the units in the headings of the catch and the weights mean for the table."""
    heading_of = {role: contents.headings.get(role) for role, contents in origins.items()}
    catch_unit, kind_of_unit = headings.unit(heading_of.get("catch"))
    weight_unit, _ = headings.unit(heading_of.get("weight"))
    if data.catch_in_numbers:
        if kind_of_unit == "weight":
            text = f"The catch was said to be in numbers, but its heading has it in {catch_unit}."
            annotate(data, doubts=[Finding("catch_headed_as_weight", text, unit=catch_unit)])
    elif data.weight_at_age is not None and data.catch is not None:
        text = "The catch and the weights at age were taken to be in the same unit."
        if catch_unit and weight_unit and catch_unit != weight_unit:
            text += f" They are headed {catch_unit} and {weight_unit}, so numbers of fish will be out by that factor."
        annotate(data, [Finding("same_unit_assumed", text, catch_unit=catch_unit, weight_unit=weight_unit)])


def _check_units_of_counts(data: CatchAtAge, main: Contents, is_sample: bool) -> None:
    """The file may show that the counts are a sample, or that they are not, where their size alone could not."""
    heading = main.headings.get("counts")
    if main.per_fish:
        # These fish were counted here, however many they are.
        for table in [data, *data.fleets.values()]:
            withdraw(table, looks_raised)
    elif is_sample and headings.in_multiples(heading) and not data.warnings:
        text = (
            f"The counts look like a raised catch (they are headed {heading!r}), not a sample. "
            "Say raised=True (--raised), or give the number of fish aged with aged= (--aged)."
        )
        annotate(data, doubts=[Finding("looks_raised", text, heading=heading)])


@dataclass
class Samples:
    """The ages in one file, for catch curves."""

    #: Each fleet's table. A lone fleet's name is "", and a sample with no year stands in year 0.
    tables: dict[str, CatchAtAge]
    has_years: bool
    #: Whether the counts were scaled to a number aged.
    scaled: bool


def read_samples(
    files: Files, source: Source, *, plus_group: bool = False, aged: float | None = None, keying: Keying | None = None
) -> Samples:
    """Read samples of ages, which need no effort or catch and may have no year."""
    contents = files.read(source, "sample")
    scaled = aged is not None or "aged" in contents.values
    plausibility.check_counts(contents, plus_group, scaled, False)
    tables = {fleet: _sample(contents, fleet, plus_group, aged) for fleet in contents.table.index.unique(0)}
    tables = keyed(files, contents, tables, keying or Keying(), is_sample=not scaled)
    plausibility.check_last_age(contents.log, tables.values())
    for table in tables.values():
        annotate(table, files.notes, files.warnings)
    has_years = EVERY_YEAR not in contents.table.index.unique(1)
    return Samples(tables, has_years, scaled)


def _sample(contents: Contents, fleet: str, plus_group: bool, aged: float | pd.Series | None) -> CatchAtAge:
    """One fleet's table of ages alone."""
    labels = contents.year_labels | {EVERY_YEAR: "0"}
    counts = contents.table.loc[[fleet]].droplevel(0).rename(index=labels)
    if aged is None and "aged" in contents.values:
        aged = contents.yearly("aged", fleet).rename({EVERY_YEAR: 0})
    try:
        table = CatchAtAge(counts, plus_group=plus_group, aged=aged)
    except DataError as error:
        place = f"{contents.name}, fleet {fleet}" if fleet else contents.name
        raise DataError(f"{place}: {error}") from None
    # The table's own warning names options that a catch curve lacks. A list of fish needs no warning at all.
    seems_raised = any(looks_raised(note) for note in table.warnings)
    withdraw(table, looks_raised)
    if seems_raised and not contents.per_fish:
        text = (
            "The counts look like a raised catch, not a sample. "
            "Use robust=True (--robust), or give the number aged with aged= (--aged)."
        )
        annotate(table, doubts=[Finding("looks_raised", text)])
    return table


def read_rates(source: Source, files: Files | None = None, purpose: str = "M") -> pd.Series | pd.DataFrame:
    """Read M, maturity or weights of the stock, as a Series by age or a DataFrame of years × ages.

    A missing cell is NaN. ``files`` gives the options for reading, and takes the file's log.
    """
    contents = (files or Files()).read(source, purpose)
    fleets = contents.table.index.unique(0)
    if len(fleets) > 1:
        raise DataError(
            f"{contents.name} gives {purpose} for each of {checks.listed(fleets)}. All fleets fish one stock, so keep "
            "the rows of just one of them."
        )
    table = contents.by_year_and_age()
    _, has_plus_group = checks.age_index(contents.table.columns, contents.name)
    if has_plus_group:
        # The sign says that this value serves the older ages too.
        oldest = table.columns[-1]
        table = table.rename(columns={oldest: f"{oldest:g}+"})
    table = table.droplevel(0).sort_index().rename_axis("year")
    return table.iloc[0].rename(purpose) if list(table.index) == [EVERY_YEAR] else table


def read_covariates(source: Source, files: Files) -> pd.DataFrame:
    """Read a column of years, and a column for each covariate. A blank is NaN, and a value may be negative."""
    sheets = open_sheets(source, "covariates", files.options)
    if len(sheets) > 1:
        names = checks.listed(sheet.name for sheet in sheets)
        raise DataError(f"Several sheets could hold the covariates. Name one as the file: {names}.")
    grid, year = _grid_by_year(sheets[0], files.options)
    files.logs.append(grid.log)
    keep_rows_of_data(grid)
    used = _covariate_columns(grid, year)
    if not used or not len(grid):
        raise DataError(f"{grid.name} has no covariate. Give a row for each year, and a column for each covariate.")
    if not grid[year].filled.all():
        raise DataError(f"{grid.place(int(grid[year].filled.argmin()), year)}: the year is missing.")
    years = checks.year_index([grid[year][row] for row in range(len(grid))], grid.name)
    grid.settle_decimal(used)
    values = np.column_stack([_covariate_values(grid, at) for at in used])
    return pd.DataFrame(values, pd.Index(years, name="year"), [str(grid.header[at]) for at in used])


def _grid_by_year(sheet: Sheet, options: Options) -> tuple[Grid, int]:
    """The table under the first row that has a heading for the year, and the place of that heading."""
    for row in range(min(len(sheet), TITLE_ROWS)):
        header = sheet.row(row)
        if len(header) < 2 or is_comment(header[0]):
            continue
        named = [at for at, cell in enumerate(header) if options.role_of(cell) == "year"]
        plain = [at for at, cell in enumerate(header) if spelling(cell) == "year"]
        likely = [at for at, cell in enumerate(header) if headings.role(cell) == "year"]
        candidates = named or plain or likely
        if not candidates:
            continue
        log = ParseLog(
            sheet.name, "covariates", sheet.form, "a row for each year", notes=sheet.notes, warnings=sheet.warnings
        )
        if row:
            log.record(sheet.numbers[:row].tolist(), "stands above the header, and was not used.")
        log.header = [str(cell) for cell in header if cell is not None]
        log.matched = {spelling(cell) for cell in header}
        return Grid(header, sheet.take(slice(row + 1, None)), log, options), candidates[0]
    raise DataError(
        f"{sheet.name} needs a column of years and a column for each covariate, under a header such as "
        f"'year, temperature'. If the years have another heading, name it with {column_hint('year')}."
    )


def _covariate_columns(grid: Grid, year: int) -> list[int]:
    """The columns that hold covariates. The log is told what became of every column."""
    selecting = [spelling(heading) for heading in grid.options.where]
    used = []
    for at, heading in enumerate(grid.header):
        if at == year:
            entry = Entry(grid.heading(at), "the year", used=True)
        elif heading is None:
            entry = Entry(grid.heading(at), "not used, as it has no heading", used=False, overlooked=True)
        elif grid.options.role_of(heading) == IGNORE:
            entry = Entry(grid.heading(at), "ignored, as you asked", used=False)
        elif spelling(heading) in selecting:
            entry = Entry(grid.heading(at), "used to choose rows", used=True)
        else:
            entry = Entry(grid.heading(at), "a covariate", used=True)
            used.append(at)
        grid.log.columns[at] = entry
    return used


def _covariate_values(grid: Grid, column: int) -> np.ndarray:
    def value(cell: Cell) -> float:
        if grid.options.is_missing(cell):
            return np.nan
        number = _TRUTH_VALUES.get(spelling(cell), parse_number(cell, grid.decimal))
        if number is None:
            raise DataError(
                f"{grid.place_of(cell, column)}: {cell!r} is not a number. Write a category as 1 in the years that "
                f"are in it and 0 in the others. If it stands for a missing value, give {missing_hint(cell)}. If this "
                f"column is not a covariate, give {column_hint(IGNORE, grid.header[column])}."
            )
        return number

    return grid[column].floats(value)
