"""What every estimator returns: a table of estimates with their intervals, and notes.

The thresholds by which the fits, their diagnostics and the plots all judge a result are here too.
"""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._data.text import encodable
from safr._types import Floats

#: A 95% interval reaches this many standard errors each way.
Z95 = NormalDist().inv_cdf(0.975)
COLUMNS = pd.Index(["estimate", "se", "lower", "upper"])
#: Those columns' places in an array from ``wald``.
ESTIMATE, SE, LOWER, UPPER = range(4)

#: A standard error above this, on the search's scale, means that a parameter is running off to infinity.
RUNAWAY = 100.0
#: Pearson's χ² is taken over cells that expect more fish than this.
LEAST_EXPECTED = 5
#: Curves within this many units of QAIC of the best fit about as well as it does.
ABOUT_AS_WELL = 4.0
#: An estimate is imprecise if its upper limit is more than this many times its lower.
IMPRECISE = 5

# Titles and notes are wrapped at this many characters.
_WIDTH = 88


def wald(
    estimate: ArrayLike,
    se: ArrayLike,
    quantile: ArrayLike = Z95,
    log_scale: ArrayLike = False,
    lowest: ArrayLike = 0.0,
    highest: ArrayLike = np.inf,
) -> Floats:
    """Estimate, error and 95% Wald interval along a new last axis, kept inside the parameter's range."""
    value = np.asarray(estimate, dtype=float)
    error = np.asarray(se, dtype=float)
    reach = np.multiply(quantile, error)
    ends = np.array([value - reach, value + reach])
    if np.any(log_scale):
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            factor = np.exp(reach / value)
            ends = np.where(log_scale, [value / factor, value * factor], ends)
    lower, upper = np.minimum(np.maximum(ends, lowest), highest)
    return np.stack([value, error, lower, upper], axis=-1)


def estimates_table(names: list[Any] | pd.Index, rows: ArrayLike) -> pd.DataFrame:
    """Rows from ``wald`` as the table that users see."""
    return pd.DataFrame(np.array(rows, dtype=float), index=names, columns=COLUMNS.view(), copy=False)


def show_number(value: float) -> str:
    """Four significant figures, with thousands separators for large values."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def _as_text(table: pd.DataFrame) -> str:
    return table.to_string(float_format=show_number, na_rep="–")


class Summary(str):
    """Text that a prompt or a notebook shows without quotes, and that prints whatever the console's encoding."""

    def __str__(self) -> str:
        return encodable(super().__str__())

    def __repr__(self) -> str:
        return str(self)


class Result:
    """The estimates and notes that every estimator returns. Print it to see them, in a terminal or a notebook.

    Attributes
    ----------
    estimates
        A DataFrame with a row for each quantity. The columns are the ``estimate``, its standard error ``se``, and the
        ``lower`` and ``upper`` limits of its 95% confidence interval. A value that the data cannot determine is NaN.
    notes
        Sentences that say what you should know before you trust the estimates.

    Examples
    --------
    >>> import safr
    >>> result = safr.catch_curve({2: 80, 3: 40, 4: 20, 5: 10})
    >>> list(result.estimates.columns)
    ['estimate', 'se', 'lower', 'upper']
    """

    # How years are written when the table is printed, such as 2004/05. The index itself holds whole numbers.
    _year_labels: Mapping[int, str] = {}

    def __init__(self, title: str, estimates: pd.DataFrame, notes: Iterable[str] = ()) -> None:
        self._title = title
        self.estimates = estimates
        self._stored_notes = tuple(notes)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return self._stored_notes

    @property
    def title(self) -> str:
        """A line that says what was estimated, and by which method.

        Examples
        --------
        >>> import safr
        >>> safr.fit_cohort({2: 80, 3: 40, 4: 20}).profile("Z").title
        'Profile likelihood of Z'
        """
        return self._title

    def to_frame(self) -> pd.DataFrame:
        """The table that printing shows: the estimates, with any columns that this kind of result adds.

        It is a copy, so editing it leaves the result as it was.

        Examples
        --------
        >>> import safr
        >>> safr.fit_cohort({2: 80, 3: 40, 4: 20}).to_frame().round(2)
           estimate    se  lower  upper
        Z      0.69  0.12   0.47   0.92
        """
        return self._shown().copy()

    def _shown(self) -> pd.DataFrame:
        """A subclass overrides this to add columns to the estimates."""
        return self.estimates

    def _printed(self) -> pd.DataFrame:
        """That table, with its years written as the data write them."""
        table = self._shown()
        for level in {"year", "last_year"} & set(table.index.names):
            table = table.rename(index=self._year_labels, level=level)
        return table

    def summary(self) -> str:
        """The title, the estimates and the notes, as the text that printing shows.

        Examples
        --------
        >>> import safr
        >>> safr.fit_cohort({2: 80, 3: 40, 4: 20}).summary()
        One cohort, ages 2 to 4: ...
        * Without effort only Z can be estimated. Give effort to split it into M and F.
        """
        return self._text(self.notes)

    def _text(self, notes: Iterable[str], last_rows: Sequence[str] = (), their_title: str = "") -> Summary:
        """The text that printing shows. Any ``last_rows`` of the table come after the notes, under their own title."""
        printed = self._printed()
        is_last = printed.index.isin(last_rows) if last_rows else np.zeros(len(printed), dtype=bool)
        items = [textwrap.fill(note, _WIDTH, initial_indent="* ", subsequent_indent="  ") for note in notes]
        parts = [textwrap.fill(self._title, _WIDTH), _as_text(printed[~is_last]), *items]
        if last_rows:
            parts += ["", their_title, _as_text(printed[is_last])]
        text = "\n".join(parts)
        # A file opened on Windows has no true minus sign, whatever the console has.
        return Summary(text.replace("−", "-"))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        table = self._printed().to_html(float_format=show_number, na_rep="–", border=0)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        # The classes stop MathJax from reading a dollar sign in a user's label as maths.
        return (
            f'<div class="safr-result tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self._title)}</b></p>'
            f"{table}<ul>{notes}</ul></div>"
        )


class Yearly(Result):
    """Estimates by year, which print with the years as the data write them."""

    def __init__(self, title: str, estimates: pd.DataFrame, notes: Iterable[str], year_labels: Mapping[int, str]):
        super().__init__(title, estimates, notes)
        self._year_labels = year_labels
