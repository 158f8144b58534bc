"""Numbers as a person would write them: with the digits that their interval supports."""

import math

import pandas as pd

from safr._estimation.result import Result
from safr.plot._series import is_worth_quoting

# A number is written with an exponent if it needs more decimal places than this, or is this large.
_MOST_PLACES = 8
_HUGE = 1e15
# From here on, a user's number is written whole.
_WHOLE = 1e5
# A search comes to rest just above a bound of zero. A value is written as 0 if its range is this many times as large.
_NEGLIGIBLE = 1000
# A proportion from here on rounds to 10% or more, and so has two digits before the point.
_TEN_PERCENT = 0.095
# "About 100%" would say that no fish survives.
_MOST_DYING = 0.99


def _place(size: float, digits: int) -> int:
    """The decimal place of the last of so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(size))) if size else 0


def _rounded(value: float, place: int) -> str:
    if place > _MOST_PLACES or abs(value) >= _HUGE:
        return f"{value:.1e}"
    # Adding zero turns −0.0 into 0.0.
    rounded = round(value, place) + 0.0
    return f"{rounded:,.{max(place, 0)}f}".replace("-", "−")


def _zero_if_negligible(value: float, size: float) -> float:
    return 0.0 if abs(value) <= size / _NEGLIGIBLE else value


def number(value: float, digits: int = 2) -> str:
    """A number that has no interval."""
    if not math.isfinite(value):
        return "–"
    # The place is found after rounding, since 0.996 becomes 1.0 and not 1.00.
    rounded = float(f"{value:.{digits}g}")
    return _rounded(value, _place(rounded, digits))


def signed(value: float) -> str:
    return f"{value:+.2f}".replace("-", "−")


def percent(share: float) -> str:
    """In two digits at most, and whole unless that would make it zero."""
    digits = 2 if share >= _TEN_PERCENT else 1
    return number(100 * share, digits) + "%"


def change(share: float) -> str:
    """A whole percentage with its sign. Zero has none."""
    if round(share, 2) == 0:
        return "0%"
    return f"{share:+,.0%}".replace("-", "−")


def as_given(value: float) -> str:
    """A user's own number."""
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= _WHOLE else f"{value:,.6g}"


def share_dying(z: float) -> str:
    """A total mortality as the proportion of fish that die in a year, 1 − exp(−Z)."""
    share = min(-math.expm1(-z), _MOST_DYING)
    return f"about {share:.0%} of them die each year"


def row_of(result: Result, name: str) -> pd.Series:
    return result.estimates.T[name]


def is_quotable(row: pd.Series) -> bool:
    """Whether one estimate is known well enough to be written as a number."""
    return bool(is_worth_quoting(row["estimate"], row["lower"], row["upper"]))


def written(row: pd.Series) -> tuple[str, str]:
    """An estimate, and its interval if it has one. Both stop at the second digit of the interval's width."""
    if not is_quotable(row):
        return "unknown", ""
    estimate = float(row["estimate"])
    lower = float(row["lower"])
    upper = float(row["upper"])
    width = upper - lower
    if math.isnan(width) or width <= 0:
        return number(estimate, 3), ""
    estimate = _zero_if_negligible(estimate, width)
    lower = _zero_if_negligible(lower, width)
    place_of_width = _place(width, 2)
    # An estimate far below the width keeps two digits of its own.
    shared_place = _place(min(width, abs(estimate) or width), 2)

    def text(value: float) -> str:
        if value == 0:
            return "0"
        # Each number keeps at least one digit, and no more than three unless the width needs them.
        place = max(shared_place, _place(value, 1))
        last_place = max(place_of_width, _place(value, 3))
        return _rounded(value, min(place, last_place))

    return text(estimate), f"{text(lower)} to {text(upper)}"


def cell(row: pd.Series) -> str:
    """An estimate with its interval in brackets, as in a table."""
    estimate, interval = written(row)
    return f"{estimate} ({interval})" if interval else estimate


def per_year(row: pd.Series) -> str:
    """A rate in a sentence."""
    estimate, interval = written(row)
    if not interval:
        return f"{estimate} per year"
    return f"{estimate} per year (95% confidence interval {interval})"


def span(lowest: float, highest: float) -> str:
    """A range of rates in a sentence."""
    return f"{number(_zero_if_negligible(lowest, highest))} to {number(highest)}"
