"""Estimates with their 95% intervals."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from safr._diagnostics.stock import Stock
from safr._estimation.result import Result
from safr._fit import Fit
from safr.plot._style import (
    AGE,
    BLUE,
    GREY,
    IN_FULL,
    ORANGE,
    PALETTE,
    WIDTH,
    age_ticks,
    axes,
    plain,
    show_below_zero,
    sized_figure,
    themed,
    whole_numbers,
)

# The size of a cohort that was seen no more often than this is weakly known.
_SEEN_RARELY = 2
# A legend takes another column for each this many ages.
_AGES_IN_A_COLUMN = 13
# An axis of hazard ratios reaches at most this factor each way from 1.
_WIDEST_RATIO = 1000


def _band(ax: Axes, table: pd.DataFrame, colour: str, label: str, style: str = "o-") -> None:
    """Draw the estimates as a line, and their intervals as a band around it."""
    ax.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)
    ax.plot(table["estimate"], style, color=colour, label=plain(label), markersize=4, clip_on=False)


def _is_empty(result: Result) -> bool:
    return bool(result.estimates["estimate"].isna().all())


def _say_no_estimate(ax: Axes) -> None:
    ax.text(0.5, 0.5, "No estimate: print the result to see why.", ha="center", transform=ax.transAxes)
    ax.set_axis_off()


@themed
def mortality(fit: Fit, *, ages: tuple[float, float] | None = None, ax: Axes | None = None) -> Axes:
    """F and M by year with their 95% intervals, or Z if it was estimated alone.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit`.
    ages
        The youngest and oldest ages to average the rates over. By default the rates are those of well selected fish.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.mortality(safr.fit(data, selectivity="logistic"))
    """
    ax = axes(ax)
    table = fit.mortality(ages=ages).estimates
    if "F" in table.index:
        _band(ax, pd.DataFrame(table.loc["F"]), BLUE, "Fishing, F")
        _band(ax, pd.DataFrame(table.loc["M"]), ORANGE, "Natural, M", "--")
    else:
        _band(ax, pd.DataFrame(table.loc["Z"]), BLUE, "Total, Z")
    top = ax.get_ylim()[1] * 1.15
    highest = table["estimate"].max()
    if highest:
        # One vague year should not flatten the rest.
        top = min(top, 4 * highest)
    ax.set(xlabel="Year", ylabel="Mortality (per year)", ylim=(0, top))
    show_below_zero(ax, table["estimate"].min())
    whole_numbers(ax.xaxis, fit.data.year_labels)
    ax.legend(ncols=2, loc="upper right")
    return ax


@themed
def hazard_ratios(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each covariate's hazard ratio with its 95% confidence interval, on a log scale.

    The dotted line marks a ratio of 1, which means no effect. Each ratio is for a rise of 1 in its covariate, so two
    ratios can be compared only if their covariates have comparable units.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit` with ``covariates``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> late = pd.Series(data.counts.index > 10, data.counts.index, name="late")
    >>> ax = safr.plot.hazard_ratios(safr.fit(data, selectivity="logistic", covariates={"F": late}))
    """
    table = fit.hazard_ratios().estimates[["estimate", "lower", "upper"]]
    if ax is None:
        ax = sized_figure(None, WIDTH, 1.2 + 0.4 * len(table)).subplots()
    # An interval that passes these limits runs off the edge.
    table = table.clip(1 / _WIDEST_RATIO**2, _WIDEST_RATIO**2)
    rows = np.arange(len(table))
    colours = [BLUE if label.startswith("F") else ORANGE for label in table.index]
    ax.axvline(1, color=GREY, linestyle=":")
    ax.hlines(rows, table["lower"], table["upper"], color=colours)
    ax.scatter(table["estimate"], rows, color=colours, zorder=3)
    # The axis is symmetric about 1, so that halving and doubling look alike.
    furthest = float(np.nanmax(np.abs(np.log(table.to_numpy())))) or 1.0
    reach = min(np.exp(1.15 * furthest), _WIDEST_RATIO)
    ax.set(xscale="log", xlim=(1 / reach, reach), xlabel="Hazard ratio", ylim=(len(table) - 0.5, -0.5))
    ax.set_yticks(rows, [plain(label) for label in table.index])
    _tick_ratios(ax, reach)
    return ax


def _tick_ratios(ax: Axes, reach: float) -> None:
    """Put round numbers on a log axis that reaches this factor each way from 1."""
    if reach < 2:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif reach < 10:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(IN_FULL)


@themed
def selectivity(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Selectivity at age, with a line for each fleet or period that has its own.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit`.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.selectivity(safr.fit(data, selectivity="logistic"))
    """
    ax = axes(ax)
    table = fit.selectivity_at_age().estimates
    # A fixed selectivity has no interval, so its band closes on the estimate.
    table = table.T.fillna(table["estimate"]).T
    if table.index.nlevels == 1:
        _band(ax, table, BLUE, "Fitted")
    else:
        for number, (name, own) in enumerate(table.groupby(level=0, sort=False)):
            _band(ax, own.droplevel(0), PALETTE[number % len(PALETTE)], str(name))
        # The labels are passed in, or Matplotlib would leave out a name that starts with an underscore.
        ax.legend(ax.lines, [str(line.get_label()) for line in ax.lines])
    ax.set(xlabel=AGE, ylabel="Selectivity", ylim=(0, 1.05 * max(1, table["estimate"].max())))
    age_ticks(ax.xaxis, fit.data.counts.columns, fit.data.plus_group)
    return ax


@themed
def intervals(result: Result, *, ax: Axes | None = None) -> Axes:
    """Estimates as dots with their 95% intervals. Cohorts that were seen only once or twice are hollow.

    Parameters
    ----------
    result
        Any result that is indexed by year, cohort or age, such as ``fit.recruitment()`` or ``fit.biomass()``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.intervals(safr.fit(data, selectivity="logistic").recruitment())
    """
    ax = axes(ax)
    table = result.estimates
    if _is_empty(result):
        _say_no_estimate(ax)
        return ax
    weak = result.seen <= _SEEN_RARELY if isinstance(result, Stock) else pd.Series(False, index=table.index)
    ax.vlines(table.index, table["lower"], table["upper"], color=np.where(weak, GREY, BLUE).tolist(), linewidth=1.2)
    ax.plot(table["estimate"][~weak], "o", color=BLUE, label="Estimate")
    if weak.any():
        ax.plot(table["estimate"][weak], "o", color=GREY, markerfacecolor="white", label="Seen once or twice")
        ax.legend()
    # One vague estimate should not flatten the rest.
    top = min(ax.get_ylim()[1], 2.5 * table["estimate"].max())
    ax.set(xlabel=str(table.index.name or "").capitalize(), ylabel=plain(result.title), ylim=(0, top))
    if table.index.dtype.kind in ("i", "f"):
        whole_numbers(ax.xaxis)
    return ax


@themed
def numbers(stock: Stock, *, ax: Axes | None = None) -> Axes:
    """Numbers at age by year on a log scale, with a line and a 95% band for each age.

    Parameters
    ----------
    stock
        The result of ``fit.numbers()``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.numbers(safr.fit(data, selectivity="logistic").numbers())
    """
    ax = axes(ax)
    if _is_empty(stock):
        _say_no_estimate(ax)
        return ax
    by_age = stock.estimates.where(stock.estimates > 0).groupby(level="age")
    for (age, own), colour in zip(by_age, sns.color_palette("viridis", by_age.ngroups).as_hex(), strict=True):
        _band(ax, own.droplevel("age"), colour, str(age), "-")
    ax.set(xlabel="Year", ylabel="Index of numbers" if stock.is_index else "Fish", yscale="log")
    whole_numbers(ax.xaxis)
    ax.legend(title="Age", loc="center left", bbox_to_anchor=(1, 0.5), ncols=1 + by_age.ngroups // _AGES_IN_A_COLUMN)
    return ax
