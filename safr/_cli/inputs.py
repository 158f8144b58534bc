"""The files that a command reads."""

import hashlib
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from safr._data.table import CatchAtAge, annotate
from safr._errors import DataError
from safr._reading.files import Files
from safr._reading.formats.sources import split_sheet
from safr._reading.measured import Keying
from safr._reading.options import IGNORE, Options
from safr._reading.read import Samples, Stock, assemble, read_covariates, read_rates, read_samples
from safr._reading.tags import read_tags

# The options that can name a file, with what the file holds. --fix M=FILE and --covariate name some too.
_FILE_OPTIONS = {
    "file": "ages",
    "lengths": "lengths",
    "effort": "effort",
    "catch": "catch",
    "weight_at_age": "weight at age",
    "aged": "aged",
    "survey": "survey",
    "stock_weights": "stock weights",
    "maturity": "maturity",
    "m_shape": "M shape",
    "tags": "tags",
}
# What a file of --covariate holds, by its rate.
_COVARIATES = {"F": "covariates on F", "M": "covariates on M"}
# These options change no estimate, so a report does not list them.
_NOT_RECORDED = ("command", "output", "title", "strict", "fail_on", "typed", "jobs", "results", "previous", "accept")


def reader(args: Namespace) -> Files:
    """The reading options, ready to keep the log of each file."""
    where: dict[str, list[str]] = {}
    for heading, value in args.where:
        where.setdefault(heading, []).append(value)
    return Files(Options.checked(_columns(args.column), where, args.missing, args.encoding, args.decimal))


def _columns(pairs: list[tuple[str, str]]) -> dict[str, object]:
    """The heading that ``--column`` gives each role. Any number of columns may be ignored."""
    ignored: list[str] = []
    columns: dict[str, object] = {IGNORE: ignored}
    for role, heading in pairs:
        if role == IGNORE:
            ignored.append(heading)
        elif role in columns:
            raise DataError(f"--column names the {role} twice. Give each role once.")
        elif heading.lower() in ("", "none"):
            columns[role] = None
        else:
            columns[role] = heading
    return columns


def _for_surveys(pairs: list[tuple[str, Any]], option: str) -> Any:
    """One value for all surveys, a value for each by name, or None if the option was not given."""
    by_name = dict(pairs)
    is_repeated = len(by_name) < len(pairs)
    is_for_all = "" in by_name
    if is_repeated or (is_for_all and len(by_name) > 1):
        raise DataError(f"Give {option} once for all surveys, or once for each by name, as NAME=VALUE.")
    if is_for_all:
        return by_name[""]
    return by_name or None


def _keying(args: Namespace) -> Keying:
    return Keying(args.lengths, args.length_class, args.key)


def _pooled(data: CatchAtAge, args: Namespace) -> CatchAtAge:
    return data if args.pool is None else data.pool(args.pool)


def _trimmed(data: CatchAtAge, args: Namespace) -> CatchAtAge:
    if args.years is not None:
        data = data.truncate(years=tuple(args.years))
    return _pooled(data, args)


def load(args: Namespace, files: Files | None = None) -> CatchAtAge:
    """The table that the data options describe, with the notes and warnings of every file named."""
    files = files or reader(args)
    given = {"effort": args.effort, "catch": args.catch, "weight": args.weight_at_age, "aged": args.aged}
    timing = _for_surveys(args.survey_timing, "--survey-timing")
    measures = _for_surveys(args.survey_measures, "--survey-measures")
    stock = Stock(args.survey, timing, measures, args.stock_weights, args.maturity)
    span = None if args.years is None else tuple(args.years)
    data = assemble(
        files, args.file, given, stock, _keying(args), args.plus_group, args.catch_in_numbers, args.raised, span
    )
    # These files are no part of the table. They are read here so that their logs and warnings join the others'.
    for holds, file in _named_files(args):
        if holds in ("M", "M shape"):
            read_rates(file, files)
        elif holds == "tags":
            read_tags(file, files)
        elif holds in _COVARIATES.values():
            read_covariates(file, files)
    files.refuse_unmatched()
    annotate(data, files.notes, files.warnings)
    return _pooled(data, args)


def load_samples(args: Namespace, files: Files) -> Samples:
    """The samples in the file of ages alone."""
    samples = read_samples(files, args.file, plus_group=args.plus_group, aged=args.aged, keying=_keying(args))
    files.refuse_unmatched()
    if args.years is not None and not samples.has_years:
        raise DataError(f"{files.logs[0].name} has no years to choose among. Leave out --years.")
    return replace(samples, tables={name: _trimmed(table, args) for name, table in samples.tables.items()})


def rates(args: Namespace, file: str) -> pd.Series | pd.DataFrame:
    """M from a file, read with the command's reading options."""
    return read_rates(file, reader(args))


def covariates(args: Namespace) -> list[tuple[str, str, pd.DataFrame]]:
    """The rate, the file and the table of each ``--covariate``."""
    return [(rate, file, read_covariates(file, reader(args))) for rate, file in args.covariate]


def no_sample_either(no_years: DataError, as_sample: DataError) -> DataError:
    """The refusal of a file that is neither a table of years nor one sample."""
    return DataError(f"{no_years} Nor can it be read as one sample: {as_sample}")


def blaming(file: str, error: DataError, *notes: str) -> DataError:
    """The refusal with the file's name in front, and any notes that may explain it behind."""
    return DataError(" ".join([f"{file_name(file)}: {error}", *notes]))


def _named_files(args: Namespace) -> list[tuple[str, str]]:
    """Each input file as it was typed, with what it holds."""
    # No command has all of the options.
    options = vars(args)
    given = []
    for option, holds in _FILE_OPTIONS.items():
        value = options.get(option)
        if isinstance(value, list):
            given += [(holds, file) for file in value]
        else:
            given.append((holds, value))
    given += options.get("fix", [])
    given += [(_COVARIATES[rate], file) for rate, file in options.get("covariate", [])]
    # Any other value is a number, or an option that was left out.
    return [(holds, file) for holds, file in given if isinstance(file, str)]


def _path(file: str) -> Path:
    """The file's path, without any sheet that is named after it."""
    path, _ = split_sheet(file)
    return path


def paths(args: Namespace) -> list[Path]:
    return [_path(file) for _, file in _named_files(args)]


def file_name(file: str) -> str:
    return _path(file).name


def _name_with_sheet(file: str) -> str:
    path, sheet = split_sheet(file)
    return f"{path.name}#{sheet}" if sheet else path.name


def provenance(args: Namespace) -> tuple[dict[str, Any], dict[str, str]]:
    """The options chosen and each file's checksum. Folders are left out, so that a report is the same anywhere."""
    chosen = {name: value for name, value in vars(args).items() if _is_recorded(name, value)}
    if "fix" in chosen:
        chosen["fix"] = [(name, _without_folder(value)) for name, value in args.fix]
    if "covariate" in chosen:
        chosen["covariate"] = [(rate, _name_with_sheet(file)) for rate, file in args.covariate]
    checksums: dict[str, str] = {}
    for holds, file in _named_files(args):
        label = f"{holds}: {_name_with_sheet(file)}"
        while label in checksums:
            label += " (another)"
        checksums[label] = hashlib.sha256(_path(file).read_bytes()).hexdigest()
    return chosen, checksums


def _is_recorded(option: str, value: object) -> bool:
    """Whether a report lists this among the options that were chosen."""
    if option in _NOT_RECORDED:
        return False
    if option == "key":
        # --no-key is a choice, although its value is False.
        return value is not None
    if option in _FILE_OPTIONS and not isinstance(value, float):
        # A file is recorded by its checksum. --aged may be a number instead.
        return False
    return bool(value)


def _without_folder(fixed: float | str) -> float | str:
    return _name_with_sheet(fixed) if isinstance(fixed, str) else fixed
