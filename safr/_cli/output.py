"""What a command prints, and the status with which it exits.

This file loads no pandas, so that --help is quick.
"""

import json
import math
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from safr._data.text import encodable, visible
from safr._flags import unaccepted

if TYPE_CHECKING:
    import pandas as pd

DONE = 0
FLAGGED = 1
BAD_INPUT = 2
CRASHED = 3
# These two are what a shell reports for a program that SIGINT or SIGPIPE has stopped.
INTERRUPTED = 130
PIPE_CLOSED = 141

#: A report's verdicts, from the best to the worst.
VERDICTS = ("good", "fair", "poor")

STATUS_HELP = (
    "The exit status is 0 on success. It is 1 if --strict finds a flag or a warning, or if the verdict fails "
    "--fail-on. It is 2 for bad input, which is named in one line on standard error, 3 for a bug in safr, and 130 "
    "after an interrupt."
)


def say(message: object) -> None:
    """One line on standard error."""
    line = visible(" ".join(str(message).split()))
    print("safr:", encodable(line, getattr(sys.stderr, "encoding", None)), file=sys.stderr)


def exit_status(
    strict: bool, warnings: Sequence[str], flags: Sequence[str] = (), accepted: Collection[str] = ()
) -> int:
    """The status of a command that has done its work."""
    if not strict:
        return DONE
    flags = unaccepted(flags, accepted)
    warnings = unaccepted(warnings, accepted)
    if not flags and not warnings:
        return DONE
    reasons = [f"Warning: {warning}" for warning in warnings]
    if flags:
        reasons.insert(0, f"the fit is flagged: {', '.join(flags)}.")
    say(" ".join(reasons))
    return FLAGGED


def exit_status_of_verdict(verdict: str, fail_on: str | None) -> int:
    """The status of a report, which fails if its verdict is ``fail_on`` or worse."""
    if fail_on is None or VERDICTS.index(verdict) < VERDICTS.index(fail_on):
        return DONE
    say(f"the verdict is {verdict}. The opening of the report says why.")
    return FLAGGED


def show(text: object) -> None:
    """Print in whatever encoding standard output has."""
    print(encodable(visible(str(text))))


def show_json(whole: object) -> None:
    print(json.dumps(whole, indent=2, allow_nan=False))


def show_note(note: str, *, beside_json: bool) -> None:
    """Print a note. Beside JSON it goes to standard error, so that standard output can still be parsed."""
    if beside_json:
        say(note)
    else:
        show(note)


def json_number(value: float) -> float | None:
    """Strict JSON has no NaN and no infinity, so each becomes null."""
    return value if math.isfinite(value) else None


def json_rows(estimates: "pd.DataFrame") -> dict[str, dict[str, float | None]]:
    """A table of estimates for strict JSON, by row and then by column."""
    rows = {}
    for name, row in estimates.to_dict("index").items():
        rows[str(name)] = {str(column): json_number(value) for column, value in row.items()}
    return rows
