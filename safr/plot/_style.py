"""The one look that all figures share."""

import math
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from safr._data.text import visible

P = ParamSpec("P")
T = TypeVar("T")

PALETTE: list[str] = sns.color_palette("colorblind").as_hex()
BLUE, ORANGE = PALETTE[:2]
GREY = "0.45"
AGE = "Age (years)"
#: The width of a figure in inches, which fills the text of a page.
WIDTH = 6.8
#: A format for ticks that writes numbers with no power of ten.
IN_FULL = "{x:,.15g}"

THEME: dict[Any, Any] = {
    **sns.plotting_context("notebook", font_scale=0.9),
    **sns.axes_style("ticks"),
    "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.use": True,
    "figure.dpi": 120,
    "figure.figsize": (WIDTH, 3.6),
    "font.sans-serif": ["DejaVu Sans"],
    "legend.frameon": False,
}


def theme() -> None:
    """Give your own figures the style of this package: seaborn's ticks and its colour-blind-safe palette.

    Examples
    --------
    >>> import safr
    >>> safr.plot.theme()
    """
    mpl.rcParams.update(THEME)


def themed(draw: Callable[P, T]) -> Callable[P, T]:
    """Draw in the theme without changing the caller's settings."""

    @wraps(draw)
    def inside_theme(*args: P.args, **kwargs: P.kwargs) -> T:
        with mpl.rc_context(THEME):
            return draw(*args, **kwargs)

    return inside_theme


def axes(ax: Axes | None) -> Axes:
    """The axes given, or new ones."""
    return plt.subplots()[1] if ax is None else ax


def sized_figure(figure: Figure | None, width: float, height: float) -> Figure:
    """The figure given, or a new one, at this size in inches."""
    if figure is None:
        figure = plt.figure()
    figure.set_size_inches(width, height)
    return figure


def plain(text: object) -> str:
    """A user's text for a label, where dollar signs would start maths and a control character spoil the file."""
    return visible(str(text)).replace("$", r"\$")


def heading(ax: Axes, title: str, beneath: str) -> None:
    """Give a panel its title, with any line of small print beneath it."""
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", pad=18 if beneath else 6)
    if beneath:
        line = ax.annotate(plain(beneath), (0, 1), (0, 5), "axes fraction", "offset points", fontsize="small")
        # A user's long name for a unit must not squeeze the panel.
        line.set_in_layout(False)


def whole_numbers(axis: Axis, labels: Mapping[int, str] | None = None, most: int = 7) -> None:
    """Put ticks on whole numbers. Given ``labels``, write years as the data do, in no more than ``most`` steps."""
    axis.set_major_locator(MaxNLocator(most if labels else "auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    years = labels or {}
    has_seasons = any(label != str(year) for year, label in years.items())

    def tick_label(value: float, _: int) -> str:
        if has_seasons:
            # A plain year would look odd beside seasons such as 2004/05, so a year beyond the data has no label.
            return plain(years.get(round(value), ""))
        return f"{value:g}"

    axis.set_major_formatter(FuncFormatter(tick_label))


def age_ticks(axis: Axis, ages: pd.Index, plus_group: bool, most: int = 10) -> None:
    """Put ticks on whole ages. A plus group always has a tick, which is written like 6+."""
    if not plus_group:
        whole_numbers(axis)
        return
    step = math.ceil(len(ages) / most)
    ticks = sorted(ages[::-step])
    labels = [f"{age:g}" for age in ticks]
    labels[-1] += "+"
    axis.set_ticks(ticks, labels)


def show_below_zero(ax: Axes, lowest: float) -> None:
    """Extend an axis of mortality down to a negative rate, and say there what that means."""
    if not lowest < 0:
        return
    _, top = ax.get_ylim()
    ax.set_ylim(lowest - 0.12 * (top - lowest), top)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.text(0.02, 0.02, "A rate below zero means net immigration", fontsize="small", transform=ax.transAxes)
