"""Samples, with the curves fitted to them. All the data are shown, and those used are marked."""

import math
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from numpy.typing import ArrayLike

from safr._data import checks
from safr._data.key import AgeLengthKey
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._one_sample.catch_curve import CatchCurve
from safr._one_sample.comparison import CurveComparison, p_in_words
from safr.plot._style import (
    AGE,
    BLUE,
    GREY,
    IN_FULL,
    ORANGE,
    PALETTE,
    THEME,
    age_ticks,
    axes,
    plain,
    themed,
    whole_numbers,
)
from safr.weibull import Landings, WeibullFit

# A bubble plot is given this many inches for each row, up to the height of a page.
_INCHES_A_ROW = 0.15
_PAGE_HEIGHT = 9
_POINTS_AN_INCH = 72
# The largest bubble's diameter in points: it may overlap its neighbours to reach the first, and stops at the second.
_LEGIBLE_DIAMETER = 12
_LARGEST_DIAMETER = 26
# The colour bar of a key labels no more than about this many ages.
_MOST_AGE_LABELS = 12
# Groups differ in their markers as well as their colours, so that they can be told apart in grey.
_MARKERS = "o^DPX<>"
# A legend starts another column after this many entries.
_LEGEND_ROWS = 14


def year_and_age_axes(ax: Axes, data: CatchAtAge, table: pd.DataFrame, plus_group: bool) -> None:
    """Lay the axes out like the table: years down and ages across, or the other way round."""
    for axis, labels, most_ticks in (ax.yaxis, table.index, 7), (ax.xaxis, table.columns, 5):
        if labels.name == "year":
            axis.set_label_text("Year")
            whole_numbers(axis, data.year_labels, most_ticks)
        else:
            axis.set_label_text(AGE)
            age_ticks(axis, labels, plus_group)
    ax.set_ylim(table.index[-1] + 0.7, table.index[0] - 0.7)


def make_room_for_rows(ax: Axes, rows: int) -> None:
    """Make the figure of a long series taller, or its circles would be dots. A user's own layout is left alone."""
    figure = ax.get_figure(root=True)
    default_height = THEME["figure.figsize"][1]
    if figure and len(figure.axes) == 1 and figure.get_figheight() == default_height:
        figure.set_figheight(min(max(default_height, _INCHES_A_ROW * rows), _PAGE_HEIGHT))


def _largest_diameter(ax: Axes, shape: tuple[int, int]) -> float:
    """The diameter in points of the largest bubble in a table of this shape."""
    cell = np.array([ax.bbox.height, ax.bbox.width]) * _POINTS_AN_INCH / ax.figure.dpi / shape
    # Circles may overlap a little along the crowded side, and more where they would otherwise be too small to see.
    overlapping = max(1.6 * cell.min(), _LEGIBLE_DIAMETER)
    return float(min(np.sqrt(cell.prod()), overlapping, _LARGEST_DIAMETER))


def bubbles(ax: Axes, sizes: pd.DataFrame, colours: ArrayLike, scale: float, legend_size: float, unit: str) -> None:
    """Draw a circle in each cell of the table. Its diameter in points is the square root of its size × ``scale``."""
    down, across = np.meshgrid(sizes.index, sizes.columns, indexing="ij")
    ax.scatter(across, down, np.nan_to_num(sizes) * scale, np.ravel(colours).tolist(), alpha=0.8, linewidths=0)
    sample = ax.scatter([], [], legend_size * scale, GREY, linewidths=0, label=f"{legend_size:,.15g} {unit}")
    ax.legend(handles=[sample], loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2, handletextpad=0.4)


@themed
def counts(data: CatchAtAge, *, cohort: int | None = None, ax: Axes | None = None) -> Axes:
    """The fish aged in each year and age group, as bubbles whose areas are in proportion to the counts.

    Parameters
    ----------
    data
        The table of catch at age.
    cohort
        A cohort whose diagonal is picked out in orange, numbered as in ``data.cohorts``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> ax = safr.plot.counts(safr.datasets.mullet(), cohort=15)
    """
    ax = axes(ax)
    # The legend shows half the largest count, to one significant figure.
    legend_size = float(f"{np.nanmax(data.counts) / 2:.1g}")
    make_room_for_rows(ax, len(data.counts))
    scale = _largest_diameter(ax, data.counts.shape) ** 2 / np.nanmax(data.counts)
    unit = "caught" if data.raised else "fish"
    bubbles(ax, data.counts, np.where(data.cohorts == cohort, ORANGE, BLUE), scale, legend_size, unit)
    year_and_age_axes(ax, data, data.counts, data.plus_group)
    return ax


@themed
def key(data: CatchAtAge, *, year: int | None = None, ax: Axes | None = None) -> Axes:
    """An age–length key, drawn as the number of fish measured in each length class, coloured by estimated age.

    A line marks the number of fish that were aged in each class.

    Parameters
    ----------
    data
        A table that was made through an age–length key. For one of several fleets, pass ``data.fleets[name]``.
    year
        The year whose key is drawn. By default it is the last that has one.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> fish = pd.DataFrame({"year": 2020, "length": [11, 12, 13, 14, 15, 16, 16], "age": [1, 1, 2, 2, 3, 3, None]})
    >>> ax = safr.plot.key(safr.read(fish, length_class=1))
    """
    own = _key_of(data, year)
    ax = axes(ax)
    fish = own.shares.mul(own.measured, axis=0)
    edges = own.measured.index.to_numpy()
    ages = fish.columns
    colours = sns.color_palette("viridis", len(ages))
    for age, colour in zip(ages, colours, strict=True):
        below = fish.loc[:, ages < age].sum(axis=1)
        ax.bar(edges, fish[age].fillna(0), own.width, below, align="edge", color=colour, linewidth=0.3)
    left_out = own.shares.isna().all(axis=1)
    if left_out.any():
        ax.bar(edges[left_out], own.measured[left_out], own.width, align="edge", color="0.8", label="Left out")
    ax.hlines(own.aged, edges, edges + own.width, color=ORANGE, linewidth=2.5, label="Aged")
    _age_colour_bar(ax, ages, ListedColormap(colours), data.plus_group)
    ax.set(xlabel=f"Length, in classes of {own.width:g}", ylabel="Fish measured", ylim=(0, 1.05 * own.measured.max()))
    ax.legend()
    return ax


def _key_of(data: CatchAtAge, year: int | None) -> AgeLengthKey:
    keys = data.keys
    if not keys:
        fix = "Pass one fleet, as data.fleets[name]." if data.fleets else "Read the fish with lengths, and key=True."
        raise DataError(f"This table has no age–length key. {fix}")
    if year is None:
        year = max(keys)
    if year not in keys:
        raise DataError(f"There is no key for {year}. These years have one: {checks.listed(keys, 30)}.")
    return keys[year]


def _age_colour_bar(ax: Axes, ages: pd.Index, colours: ListedColormap, plus_group: bool) -> None:
    # The ticks count down from the oldest age, so that a plus group always has its label.
    step = len(ages) // _MOST_AGE_LABELS + 1
    ticks = range(len(ages) - 1, -1, -step)
    labels = [f"{ages[tick]:g}" for tick in ticks]
    if plus_group:
        labels[0] += "+"
    shades = ScalarMappable(Normalize(-0.5, len(ages) - 0.5), colours)
    ax.figure.colorbar(shades, ax=ax, label=AGE).set_ticks(ticks, labels=labels)


def _marked(ax: Axes, values: pd.Series, used: pd.Series, fitted: pd.Series) -> None:
    """Draw the values as dots, which are hollow where the fit did not use them, and the fit as a line."""
    ax.plot(values[used], "o", color=BLUE, label="Used")
    if not used.all():
        ax.plot(values[~used], "o", color=GREY, markerfacecolor="none", label="Not used")
    ax.plot(fitted.dropna(), color=ORANGE, label="Fitted", zorder=1)
    whole_numbers(ax.xaxis)


@themed
def catch_curve(result: CatchCurve | CurveComparison, *, ax: Axes | None = None) -> Axes:
    """The counts at age on a log scale, with the fitted catch curve. Zero counts are marked along the bottom.

    Parameters
    ----------
    result
        The result of :func:`safr.catch_curve`. A result of :func:`safr.compare_curves` is also accepted, and is drawn
        by :func:`catch_curves`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> ax = safr.plot.catch_curve(safr.catch_curve({1: 30, 2: 80, 3: 40, 4: 0, 5: 9}))
    """
    if isinstance(result, CurveComparison):
        return catch_curves(result, ax=ax)
    ax = axes(ax)
    table = result.counts
    caught = table["count"].where(table["count"] > 0)
    single_ages = slice(-1) if result.plus_group else slice(None)
    _marked(ax, caught.iloc[single_ages], table["used"].iloc[single_ages], table["fitted"].iloc[single_ages])
    if result.plus_group:
        # The plus group holds many ages, so it stands off the line.
        look: dict[str, Any] = {"color": BLUE} if table["used"].iloc[-1] else {"color": GREY, "fillstyle": "none"}
        ax.plot(caught.iloc[-1:], "s", label="Plus group", **look)
        ax.plot(table["fitted"].iloc[-1:], "_", color=ORANGE, markersize=16, zorder=1)
    zeros = table.index[table["count"] == 0]
    if len(zeros):
        ax.plot(zeros, np.full(len(zeros), 0.02), "v", color=GREY, transform=ax.get_xaxis_transform(), label="Zero")
    _log_axis_of_fish(ax)
    age_ticks(ax.xaxis, table.index, result.plus_group)
    ax.legend()
    return ax


def _log_axis_of_fish(ax: Axes) -> None:
    ax.set(xlabel=AGE, ylabel="Fish", yscale="log")
    ax.yaxis.set_major_formatter(IN_FULL)
    powers_of_ten = np.ptp(np.log10(ax.get_ylim()))
    if powers_of_ten < 2:
        # There may be only one power of ten to read the scale from.
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter("")


@themed
def catch_curves(comparison: CurveComparison, *, ax: Axes | None = None) -> Axes:
    """The catch curves of several groups on one log scale, where equal mortality makes the lines parallel.

    Ages that were not used are hollow, a plus group is a square, and zeros are not drawn.

    Parameters
    ----------
    comparison
        The result of :func:`safr.compare_curves`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> north = {1: 60, 2: 210, 3: 88, 4: 35, 5: 15, 6: 6}
    >>> south = {1: 40, 2: 120, 3: 90, 4: 61, 5: 44, 6: 30}
    >>> ax = safr.plot.catch_curves(safr.compare_curves({"north": north, "south": south}))
    """
    ax = axes(ax)
    legend = []
    for place, (name, curve) in enumerate(comparison.curves.items()):
        colour = PALETTE[place % len(PALETTE)]
        marker = _MARKERS[place % len(_MARKERS)]
        _draw_group(ax, curve, colour, marker)
        z = curve.estimates["estimate"]["Z"]
        legend.append((Line2D([], [], color=colour, marker=marker), f"{plain(name)}: Z = {z:.2f}"))
    for name in comparison.left_out:
        legend.append((Line2D([], [], linestyle=""), f"{plain(name)}: no curve"))
    curves = comparison.curves.values()
    if any((curve.counts["count"][~curve.counts["used"]] > 0).any() for curve in curves):
        legend.append((Line2D([], [], color=GREY, marker="o", fillstyle="none", linestyle=""), "Not used"))
    if any(curve.plus_group for curve in curves):
        legend.append((Line2D([], [], color=GREY, marker="s", linestyle=""), "Plus group"))

    _log_axis_of_fish(ax)
    whole_numbers(ax.xaxis)
    marks, labels = zip(*legend, strict=True)
    columns = math.ceil(len(legend) / _LEGEND_ROWS)
    title = f"Equal Z: {p_in_words(comparison.p_value)}"
    ax.legend(marks, labels, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    return ax


def _draw_group(ax: Axes, curve: CatchCurve, colour: str, marker: str) -> None:
    table = curve.counts
    single_ages = table.iloc[:-1] if curve.plus_group else table
    _draw_counts(ax, single_ages, colour, marker)
    if curve.plus_group:
        _draw_counts(ax, table.iloc[-1:], colour, "s")
    # Past the oldest fish the line would only stretch the axis.
    oldest = table.index[table["count"] > 0][-1]
    ax.plot(single_ages["fitted"].loc[:oldest].dropna(), color=colour, zorder=1)


def _draw_counts(ax: Axes, table: pd.DataFrame, colour: str, marker: str) -> None:
    caught = table[table["count"] > 0]
    ax.plot(caught["count"][caught["used"]], marker, color=colour)
    ax.plot(caught["count"][~caught["used"]], marker, color=colour, fillstyle="none")


@themed
def survival(fit: WeibullFit, *, ax: Axes | None = None) -> Axes:
    """The empirical and the fitted survival, conditional on death within the interval.

    Parameters
    ----------
    fit
        The result of :func:`safr.weibull.fit`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> ax = safr.plot.survival(safr.weibull.fit(safr.weibull.simulate(seed=1).survey["age"], (2, 7)))
    """
    ax = axes(ax)
    sample = fit.sample
    observed_ages, _, observed = sample.empirical()
    if sample.width is None:
        ax.step(observed_ages, observed, color=BLUE, linewidth=3.5, alpha=0.6, label="Observed")
    else:
        ax.plot(observed_ages, observed, "o", color=BLUE, label="Observed")
    grid = np.linspace(sample.first, sample.last, 200)
    ax.plot(grid, fit.survival(grid), color=ORANGE, label="Fitted")
    ax.set(xlabel=AGE, ylabel="Proportion of the interval's\nfish that reach this age")
    ax.legend()
    return ax


@themed
def landings(result: Landings, *, ax: Axes | None = None) -> Axes:
    """A cohort's observed catch at age, and the catch that its fitted survival curve predicts.

    Parameters
    ----------
    result
        The result of :func:`safr.weibull.link_landings`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> stock = safr.weibull.simulate(seed=1)
    >>> baseline = safr.weibull.fit(stock.survey["age"], (2, 7))
    >>> ax = safr.plot.landings(safr.weibull.link_landings(baseline, stock.landings.loc[1], M=0.15))
    """
    ax = axes(ax)
    table = result.catch
    _marked(ax, table["observed"], table["expected"].notna(), table["expected"])
    ax.set(xlabel=AGE, ylabel="Catch (fish)")
    ax.legend()
    return ax
