"""The command line's grammar: its commands, their options, and the options that cannot go together.

This file loads no pandas, so that --help is quick.
"""

import argparse
import re
from typing import NoReturn

from safr._cli import output
from safr._errors import DataError
from safr._flags import acceptable
from safr._version import __version__

#: The commands that take the options of a model.
MODEL_COMMANDS = ("check", "fit", "report")


class _Parser(argparse.ArgumentParser):
    """A parser whose refusals take one line, like all other bad input."""

    def error(self, message: str) -> NoReturn:
        self.exit(output.BAD_INPUT, f"safr: {' '.join(message.split())}. See '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = _Parser(
        prog="safr",
        description="Estimate fish mortality from catch at age by survival analysis.",
        epilog="To try it: safr template mullet.csv, then safr report mullet.csv -o report.html",
    )
    top.add_argument("--version", action="version", version=f"safr {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, epilog=output.STATUS_HELP, allow_abbrev=False
        )

    _add_check_options(command("check", "show how the files are read and check the options, without fitting"))
    _add_fit_options(command("fit", "fit the model and print its estimates"))
    _add_report_options(command("report", "write a report as one HTML file"))
    _add_curve_options(command("catch-curve", "estimate Z from one sample or each year of a table, or compare groups"))
    _add_tag_options(command("tags", "estimate M, and F by year, from tag returns"))
    _add_template_options(command("template", "write the sea mullet data, as an example of the layout to copy"))
    return top


def report_is_robust(args: argparse.Namespace) -> bool:
    """A report rests on the robust fit, unless another model is named."""
    names_another_model = args.plain or args.year_effects or args.approximate_plus_group
    return bool(args.robust or not names_another_model)


def refuse_conflicts(args: argparse.Namespace) -> None:
    """Stop at model options that cannot go together, before any file is read."""
    if len(dict(args.fix)) < len(args.fix):
        raise DataError("A parameter is fixed twice. Give each --fix once.")
    if args.plain and (args.robust or args.year_effects):
        raise DataError(
            "--plain asks for the cohort likelihood alone, so it cannot be combined with --robust or --year-effects. "
            "Give one."
        )
    about_m = {
        "--fix M": dict(args.fix).get("M"),
        "--prior": args.prior,
        "--max-age": args.max_age,
        "--tags": args.tags,
    }
    given = [option for option, value in about_m.items() if value is not None]
    if len(given) > 1:
        raise DataError(f"{' and '.join(given)} each say what is known of M. Give one.")
    if args.tags is not None and args.reporting is None:
        raise DataError("--tags needs the reporting rate, such as --reporting 0.18.")
    if args.tags is None and args.reporting is not None:
        raise DataError("--reporting is the reporting rate of tags. Give their file with --tags.")


# The options of each command.


def _add_check_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--strict", action="store_true", help="exit with status 1 on a warning")
    _add_data_options(command)
    # With these, any fit's command can be checked as it stands, including its files of M.
    add_model_options(command)
    _add_accept_option(command)


def _add_fit_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON, and send any notes to standard error")
    _add_fitting_options(command)


def _add_report_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", metavar="HTML", default="report.html", help="the file to write; default: report.html")
    add("--title", help="the report's heading")
    units = "name a unit of the data: numbers=thousands or weight=kg, for example; may repeat"
    add("--unit", metavar="KIND=NAME", type=_pair, action="append", default=[], help=units)
    add("--results", metavar="DIR", help="also save the estimates in this folder, as CSV")
    add("--previous", metavar="DIR", help="say what changed since the results saved in this folder")
    add("--fail-on", choices=["poor", "fair"], help="exit with status 1 if the verdict is this, or worse")
    _add_fitting_options(command)


def _add_curve_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    methods = ["chapman-robson", "regression", "weighted"]
    add(
        "--robust",
        action="store_true",
        help="use the curve that allows for strong and weak year classes, in place of a --method",
    )
    add("--method", choices=methods, help="how to fit the curve; default: chapman-robson, or regression with --by")
    add("--by", metavar="COLUMN", help="test whether Z differs between this column's groups, such as lake, sex or year")
    add(
        "--ages",
        metavar=("FIRST", "LAST"),
        nargs=2,
        type=float,
        help="the ages to use; default: from the commonest age to the oldest",
    )
    add(
        "--aged",
        metavar="N",
        type=float,
        help="the number of fish aged each year, if the counts are a raised catch or proportions",
    )
    add("--json", action="store_true", help="print JSON, and send notes about the file to standard error")
    add("--plot", "-o", metavar="PICTURE", help="draw the curves in a .png, .svg or .pdf file")
    add("--strict", action="store_true", help="exit with status 1 on a warning, or if a year or group gives no curve")
    _add_reading_options(command)
    _add_accept_option(command)


def _add_tag_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        help="the tag returns, with a row for each release under a header such as: released, tags, 1960, 1961, 1962",
    )
    _add_reporting_option(command, required=True)
    add("--json", action="store_true", help="print JSON, and send notes about the file to standard error")
    add("--strict", action="store_true", help="exit with status 1 on a flag or a warning")
    _add_file_options(command)
    _add_accept_option(command)


def _add_template_options(command: argparse.ArgumentParser) -> None:
    formats = "a new .csv, .tsv or .xlsx file; default: standard output"
    command.add_argument("output", metavar="FILE", nargs="?", help=formats)


# The options that several commands share.


def _add_fitting_options(command: argparse.ArgumentParser) -> None:
    """The options that ``fit`` and ``report`` share."""
    command.add_argument("--strict", action="store_true", help="exit with status 1 on a flag or a warning")
    # Each process needs memory of its own, and there are seldom more than ten fits to share at a time.
    jobs = "the most processes to use when the table is large, or -1 for one on each core; default: 4"
    command.add_argument("--jobs", metavar="N", type=_jobs, default=4, help=jobs)
    _add_data_options(command)
    add_model_options(command)
    _add_accept_option(command)


def _add_accept_option(command: argparse.ArgumentParser) -> None:
    known = "let --strict ignore this flag, or a warning with this phrase of two or more words; may repeat"
    command.add_argument("--accept", metavar="FLAG", type=_accepted, action="append", default=[], help=known)


def _add_file_options(command: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The options that apply to any file."""
    group = command.add_argument_group("reading")
    add = group.add_argument
    roles = "say what a column holds, such as age=oto_age, count=none or ignore=slot; may repeat"
    add("--column", metavar="ROLE=HEADING", type=_pair, action="append", default=[], help=roles)
    add(
        "--where",
        metavar="HEADING=VALUE",
        type=_pair,
        action="append",
        default=[],
        help="keep only the rows with this value; may repeat",
    )
    add(
        "--missing",
        metavar="CODE",
        action="append",
        default=[],
        help="a code that stands for a missing value, such as -9; may repeat",
    )
    add("--encoding", metavar="NAME", help="the encoding of the text files, such as cp1251, if safr guesses it wrongly")
    add("--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark, if the numbers do not show it")
    return group


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    """The file of ages, and the options of every command that reads one."""
    command.add_argument("file", metavar="FILE", help="fish by year and age: CSV, TSV, Lowestoft, or BOOK.xlsx[#SHEET]")
    add = _add_file_options(command).add_argument
    add("--plus-group", action="store_true", help="the oldest group holds all older fish too")
    add("--pool", metavar="AGE", type=float, help="pool this age and older into a plus group")
    add("--years", metavar=("FIRST", "LAST"), nargs=2, type=int, help="use only these years")
    add = command.add_argument_group("age-length keys").add_argument
    add(
        "--lengths",
        metavar="FILE",
        help="the fish that were measured but not aged, as a row for each fish or as length frequencies",
    )
    add("--length-class", metavar="WIDTH", type=float, help="the width of a length class; default: found from the data")
    keys = "whether to apply a key to each year and fleet; default: only if the proportion aged depends on length"
    add("--key", action=argparse.BooleanOptionalAction, help=keys)


def _add_data_options(command: argparse.ArgumentParser) -> None:
    """The reading options, and all that may go with the ages."""
    _add_reading_options(command)
    add = command.add_argument_group("data").add_argument
    add("--effort", metavar="FILE", help="effort by year, if it is not in the file of ages")
    add("--catch", metavar="FILE", help="total catch by year, if it is not in the file of ages")
    add(
        "--weight-at-age",
        metavar="FILE",
        help="mean weights at age, in the same unit as the catch, to convert the catch to numbers",
    )
    add("--catch-in-numbers", action="store_true", help="the total catch is in numbers of fish, not in weight")
    add(
        "--raised",
        action="store_true",
        help="the table is the whole catch in numbers, not a sample; a blank cell is then a missing value, not zero",
    )
    add(
        "--aged",
        metavar="N|FILE",
        type=_number_or_file,
        help="the number of fish aged each year, if the counts are a raised catch",
    )
    add("--stock-weights", metavar="FILE", help="mean weights in the stock, by age or by year and age")
    add("--maturity", metavar="FILE", help="the proportion mature, by age or by year and age")
    surveys = "an index at age or of biomass, as a table or a Lowestoft tuning file; may repeat"
    add("--survey", metavar="FILE", action="append", default=[], help=surveys)
    timing = (
        "when a survey takes place, as a fraction of the year (0.5 is midyear); without NAME, it applies to every "
        "survey whose file does not say; may repeat"
    )
    add("--survey-timing", metavar="[NAME=]FRACTION", type=_timing, action="append", default=[], help=timing)
    kinds = (
        "what a survey without ages measures: ssb, biomass or exploitable; without NAME, it applies to every such "
        "survey; may repeat"
    )
    add("--survey-measures", metavar="[NAME=]KIND", type=_measures, action="append", default=[], help=kinds)


def add_model_options(command: argparse.ArgumentParser) -> None:
    """The options that choose the model, and say what is known of M."""
    group = command.add_argument_group("model")
    add = group.add_argument
    add(
        "--robust",
        action="store_true",
        help="fit the state-space model, which allows for process and observation error; the default for 'report'",
    )
    add(
        "--plain",
        action="store_true",
        help="fit the cohort likelihood, which allows only for random sampling; the default for 'fit'",
    )
    add("--mean-ages", metavar=("FIRST", "LAST"), nargs=2, type=float, help="quote mortality as a mean over these ages")
    curves = (
        "the selectivity curve: auto (the default), logistic, dome, free, plateau:AGE, or known values by age such as "
        "0.1,0.6,1,1"
    )
    add("--selectivity", metavar="CURVE", type=_selectivity, default="auto", help=curves)
    changes = "start a new selectivity curve in this year; may repeat"
    add("--selectivity-change", metavar="YEAR", action="append", default=[], help=changes)
    breaks = "give this survey a new catchability from this year on; may repeat"
    add("--survey-change", metavar="NAME=YEAR", type=_survey_change, action="append", default=[], help=breaks)
    fixing = "fix a parameter, as in M=0.33, or M=FILE for M by age or by year and age; may repeat"
    add("--fix", metavar="NAME=VALUE", type=_fixed, action="append", default=[], help=fixing)
    add(
        "--m-shape",
        metavar="FILE",
        help="how M changes with age: M at each age is the parameter M times this file's value",
    )
    add("--prior", metavar="M=MEAN,CV", type=_prior, help="a lognormal prior on M, such as M=0.33,0.2")
    longevity = "a prior on M from the greatest age known; it tends to be too high if that age is from a fished stock"
    add("--max-age", metavar="YEARS", type=float, help=longevity)
    add("--tags", metavar="FILE", help="a prior on M from tag returns, laid out as for 'safr tags'")
    _add_reporting_option(group)
    yearly = (
        "covariates on F or on M, as F=FILE or M=FILE; the file has a column of years and a column for each "
        "covariate; may repeat"
    )
    add("--covariate", metavar="RATE=FILE", type=_covariate, action="append", default=[], help=yearly)
    add("--year-effects", action="store_true", help="let catchability vary from year to year in the cohort likelihood")
    add(
        "--approximate-plus-group",
        action="store_true",
        help="treat a plus group as if it were one cohort, which biases M",
    )
    add("--unweighted", action="store_true", help="do not weight each year's sample by that year's catch")
    add("--total-only", action="store_true", help="estimate only the total mortality Z, which needs no effort data")
    add("--shared-q", action="store_true", help="estimate one catchability for all fleets")
    add("--separate-selectivity", action="store_true", help="estimate a selectivity for each fleet")
    add(
        "--weight-fleets-together",
        action="store_true",
        help="scale each fleet's sample to its part of the catch; use it if fleets are sampled at different rates",
    )


def _add_reporting_option(command: argparse._ActionsContainer, required: bool = False) -> None:
    rate = (
        "the proportion of recaptured tags that are reported, times the proportion of fish that survive tagging; such "
        "as 0.18, or 0.18,0.2 with a CV"
    )
    command.add_argument("--reporting", metavar="RATE[,CV]", type=_reporting, required=required, help=rate)


# Each function below turns the text of one option into its value.


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not written like NAME=VALUE")
    return name.strip(), value.strip()


def _timing(text: str) -> tuple[str, float]:
    name, _, share = text.rpartition("=")
    try:
        return name.strip(), float(share)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not written like 0.25 or NAME=0.25") from None


def _measures(text: str) -> tuple[str, str]:
    name, _, kind = text.rpartition("=")
    return name.strip(), kind.strip().lower()


def _named_numbers(text: str, example: str) -> tuple[str, list[float]]:
    """A name, with as many numbers as the example has."""
    name, _, values = text.partition("=")
    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        numbers = []
    if not name.strip() or len(numbers) != len(example.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is not written like {example}")
    return name.strip(), numbers


def _fixed(text: str) -> tuple[str, float | str]:
    """A name with its value, or M with the file that holds it."""
    name, _, given = text.partition("=")
    # A mistyped number, such as 0,2, is refused below, and is not taken for a file.
    is_a_file = re.search(r"[^\d\s.,eE+-]", given)
    if name.strip() == "M" and is_a_file:
        return "M", given
    name, (value,) = _named_numbers(text, "M=0.33")
    return name, value


def _covariate(text: str) -> tuple[str, str]:
    rate, _, file = text.partition("=")
    if rate.strip() not in ("F", "M") or not file:
        raise argparse.ArgumentTypeError(f"{text!r} is not written like F=closure.csv or M=temperature.csv")
    return rate.strip(), file


def _prior(text: str) -> tuple[str, tuple[float, float]]:
    name, (mean, cv) = _named_numbers(text, "M=0.33,0.2")
    return name, (mean, cv)


def _selectivity(text: str) -> str | list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        return text


def _reporting(text: str) -> float | tuple[float, ...]:
    try:
        rate, *cv = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not written like 0.18, or 0.18,0.2 with a CV") from None
    return (rate, *cv) if cv else rate


def _survey_change(text: str) -> tuple[str, int | str]:
    name, _, year = text.rpartition("=")
    name = name.strip()
    year = year.strip()
    if not (name and year):
        raise argparse.ArgumentTypeError(f"{text!r} is not written like spring=2009")
    return name, int(year) if year.isdecimal() else year


def _jobs(text: str) -> int:
    is_count = text.isdecimal() and int(text) > 0
    if not (is_count or text == "-1"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of processes, such as 2, or -1 for one a core")
    return int(text)


def _accepted(text: str) -> str:
    try:
        return acceptable(text)
    except DataError as error:
        # The parser adds its own full stop.
        raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None
