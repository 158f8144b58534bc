"""``safr check``: what was done with each row and column, the table as read, and whether it can be fitted."""

import os
import shlex
import subprocess
import textwrap
from argparse import ArgumentParser, Namespace
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from safr._cli import inputs, output
from safr._cli.arguments import add_model_options, parser, report_is_robust
from safr._cli.before_fit import refuse_unfit, supported
from safr._cli.fit import keywords_for
from safr._data import checks
from safr._data.table import CatchAtAge, annotate, as_read, extent, looks_raised, withdraw
from safr._errors import DataError
from safr._one_sample.catch_curve import sampled_years
from safr._reading.files import Files
from safr._reading.layouts.labels import NoYearsError
from safr._reading.parse_log import ParseLog

# The width of the text, in characters.
_WIDTH = 100
# From here on, six significant digits would be written with an exponent.
_WRITTEN_IN_FULL = 1e6
# What a file was read for, where "the" and its purpose would not say it well.
_WANTED = {
    "counts": "the ages",
    "sample": "the ages",
    "weight": "the weights at age",
    "stock weight": "the stock weights",
    "aged": "the number aged",
}


def run(args: Namespace) -> int:
    files = inputs.reader(args)
    try:
        data = inputs.load(args, files)
    except NoYearsError as no_years:
        warnings = _check_sample_without_year(args, no_years)
    else:
        warnings = _check_table(data, args, files)
    return output.exit_status(args.strict, warnings, accepted=args.accept)


def _check_table(data: CatchAtAge, args: Namespace, files: Files) -> list[str]:
    """Show a table of years, and return its warnings."""
    if args.robust:
        withdraw(data, looks_raised)
    tables = [*_tables(data), _in_all(data)]
    try:
        advice = _next_step(data, args)
    except DataError:
        # How the files were read often explains the refusal.
        _show(files, tables, [data], "")
        raise
    return _show(files, tables, [data], advice)


def _check_sample_without_year(args: Namespace, no_years: NoYearsError) -> list[str]:
    """Show the file as one sample, and return its warnings."""
    # A sample is the file of ages and any file of lengths. Every other file needs years.
    files_of_sample = 2 if args.lengths else 1
    if len(inputs.paths(args)) > files_of_sample:
        raise no_years
    try:
        files = inputs.reader(args)
        fleets = inputs.load_samples(args, files).tables
    except DataError as error:
        raise inputs.no_sample_either(no_years, error) from None
    rows = {name or "fish": as_read(fleet).iloc[0] for name, fleet in fleets.items()}
    tables = [*_keys(fleets), _printed("The sample as read:", pd.concat(rows, axis=1).T)]
    advice = f"There is one sample with no year, which suits a catch curve:\n{_curve_command(args)}"
    return _show(files, tables, list(fleets.values()), advice)


# How the files were read.


def _show(files: Files, tables: list[str], parts: list[CatchAtAge], advice: str) -> list[str]:
    """Print the logs, the tables, the notes and warnings of these parts, and the advice. Return the warnings."""
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    remarks = [_wrapped(note, "Note: ") for note in notes if note not in warnings]
    remarks += [_wrapped(warning, "Warning: ") for warning in warnings]
    if warnings and advice:
        advice = f"Look into the warnings first. {advice}"
    logs = [_logged(log) for log in files.logs]
    paragraphs = [*logs, *tables, "\n".join(remarks), advice]
    output.show("\n\n".join(paragraph for paragraph in paragraphs if paragraph))
    return warnings


def _wrapped(text: str, prefix: str = "") -> str:
    indent = " " * len(prefix)
    return textwrap.fill(text, _WIDTH, initial_indent=prefix, subsequent_indent=indent, break_on_hyphens=False)


def _logged(log: ParseLog) -> str:
    wanted = _WANTED.get(log.purpose, f"the {log.purpose}")
    lines = [f"{log.name}, read for {wanted}: {log.form}; {log.layout}."]
    # Neighbours with one fate, such as the age groups, share a line.
    for fate, entries in groupby(log.columns.values(), key=lambda entry: entry.fate):
        headings = [entry.heading for entry in entries]
        columns = checks.listed_after(log.column_word, headings, most=checks.MAX_AGES)
        lines.append(_wrapped(f"{columns}: {fate}", "  "))
    lines += [_wrapped(entry, "  ") for entry in log.rows]
    return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= _WRITTEN_IN_FULL else f"{value:.6g}"


def _printed(title: str, table: pd.DataFrame) -> str:
    text = table.rename_axis(index=None, columns=None).to_string(float_format=_number, na_rep="-")
    return f"{title}\n{text}"


def _keys(fleets: dict[str, CatchAtAge]) -> list[str]:
    """Each age–length key as a printed table."""
    printed = []
    for fleet, table in fleets.items():
        for year, key in table.keys.items():
            title = "Age-length key"
            if fleet:
                title += f" {fleet}"
            # A sample with no year stands in year 0.
            if year:
                title += f" {table.year_labels[year]}"
            title += f": fish in length classes of {key.width:g}, and the proportion at each age"
            printed.append(_printed(title, key.to_frame().round(2).rename(index="{:g}".format)))
    return printed


def _tables(data: CatchAtAge) -> list[str]:
    """Everything that was read, as printed tables."""
    printed = _keys(data.fleets or {"": data})
    if data.fleets:
        printed += [_printed(f"Fleet {name}:", as_read(fleet)) for name, fleet in data.fleets.items()]
    else:
        printed.append(_printed("The table as read:", as_read(data)))
    at_age = {"Weights at age:": data.weight_at_age, "Stock weights:": data.stock_weights, "Maturity:": data.maturity}
    for title, table in at_age.items():
        if table is not None:
            printed.append(_printed(title, table.rename(index=data.year_labels)))
    for name, survey in data.surveys.items():
        printed.append(_printed(f"{name}: {survey}", survey.index))
    return printed


def _in_all(data: CatchAtAge) -> str:
    unit = "caught, in the unit of the table" if data.raised else "fish"
    text = f"In all: {extent(data)}, {data.counts.sum().sum():,.0f} {unit}."
    if not data.plus_group:
        text += " If the oldest group holds all older fish too, add --plus-group."
    return text


# What to run next.


def _next_step(data: CatchAtAge, args: Namespace) -> str:
    """Check the model as ``fit`` and ``report`` would, and say what to run. Options that neither takes are refused.

    The two can differ, because a report is robust by default and falls back on a model that the data support.
    """
    keywords = keywords_for(data, args)
    is_one_sample = len(sampled_years(data)) == 1
    has_other_data = data.surveys or args.effort or args.catch or args.weight_at_age or isinstance(args.aged, str)
    if is_one_sample and not has_other_data:
        return f"There is one sample, which suits a catch curve:\n{_curve_command(args)}"

    for_report, _ = supported(data, keywords | {"robust": report_is_robust(args)})
    fit = _outcome(data, args, keywords)
    # A report of one sample is a catch curve, which has no model to refuse.
    report = _Outcome(None, []) if is_one_sample else _outcome(data, args, for_report)

    if fit.refusal and report.refusal:
        if not _leaves_model_open(data, args):
            raise report.refusal
        refused = _wrapped(f"The files can be read, but a report would refuse them as they stand. {report.refusal}")
        return f"{refused}\n{_advice_without_effort(data, args)}"
    if report.refusal:
        annotate(data, doubts=fit.warnings)
        refused = _wrapped(f"A report would refuse these options. {report.refusal}")
        return f"{refused}\nThey can be fitted without a report:\n{_command('fit', args)}"

    annotate(data, doubts=report.warnings)
    m_is_given = keywords["prior"] or "M" in keywords["fixed"]
    if data.effort is None and not m_is_given:
        return _advice_without_effort(data, args)
    advice = f"Next, fit the model and write its report:\n{_command('report', args)}"
    if fit.refusal:
        refused = _wrapped(f"A report chooses a model that suits the data, but 'safr fit' would refuse. {fit.refusal}")
        return f"{refused}\n{advice}"
    return advice


class _Outcome(NamedTuple):
    """The refusal that a fit would give before its search, or else its warnings."""

    refusal: DataError | None
    warnings: list[str]


def _outcome(data: CatchAtAge, args: Namespace, keywords: dict[str, Any]) -> _Outcome:
    try:
        return _Outcome(None, refuse_unfit(data, args, keywords))
    except DataError as error:
        return _Outcome(error, [])


def _leaves_model_open(data: CatchAtAge, args: Namespace) -> bool:
    """Whether there is only a table of ages, with no effort, survey or option from which a model would follow."""
    model = ArgumentParser()
    add_model_options(model)
    defaults = vars(model.parse_args([]))
    given = vars(args)
    has_options = any(given[option] != default for option, default in defaults.items())
    return data.effort is None and not data.surveys and not has_options


def _advice_without_effort(data: CatchAtAge, args: Namespace) -> str:
    lines = [
        "There is no effort. For F by year, replace 20 with the greatest age known for your stock:",
        _command("report", args, "--max-age", "20"),
        "Or replace 0.2 with your stock's M:",
        _command("report", args, "--fix", "M=0.2"),
    ]
    if not data.surveys:
        lines += ["Or, for total mortality alone:", _command("report", args)]
    return "\n".join(lines)


def _command(verb: str, args: Namespace, *more: str) -> str:
    """The command as it was typed, with another verb."""
    options = [word for word in args.typed[1:] if word != "--strict"]
    return _quoted(["safr", verb, *options, *more])


def _curve_command(args: Namespace) -> str:
    """The command as it was typed, for a catch curve. That takes the reading options, and none of a model's."""
    words = [word for word in args.typed[1:] if word != args.file]
    _, unknown = parser().parse_known_args(["catch-curve", args.file, *words])
    kept = []
    keeps_option = True
    for word in words:
        # The values of an option are kept or dropped with it.
        if word.startswith("--"):
            keeps_option = word not in unknown and word != "--strict"
        if keeps_option:
            kept.append(word)
    if "--robust" not in kept and not args.plain:
        # The other methods take all year classes as equal, so their intervals are too narrow.
        kept.append("--robust")
    return _quoted(["safr", "catch-curve", args.file, *kept])


def _quoted(words: list[str]) -> str:
    """An indented command that can be pasted into this system's shell."""
    line = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return f"  {line}"
