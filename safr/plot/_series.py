"""A stock's history: its catch, mortality, biomass and recruits by year."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from safr._data.table import CatchAtAge
from safr._data.weighting import every_weight, is_weighed, like_counts, sum_of_fleets
from safr._errors import DataError
from safr._estimation.options import is_raised
from safr._estimation.result import COLUMNS
from safr._fit import Fit
from safr._types import Bools
from safr.plot._style import BLUE, GREY, IN_FULL, ORANGE, heading, sized_figure, themed, whole_numbers

#: An estimate is as good as unknown if its upper limit is this many times as large.
_VAGUE = 10
# These units of numbers, times these of weight, have a name of their own.
_PRODUCTS = {("thousands", "kg"): "tonnes", ("millions", "g"): "tonnes", ("fish", "kg"): "kg"}


class Series(NamedTuple):
    """One quantity by year."""

    #: What it is, in words.
    label: str
    #: By year, with the columns of any estimates.
    table: pd.DataFrame
    #: Whether the values were recorded and not estimated, as the catch is. They are then drawn as bars.
    is_recorded: bool = False
    #: Whether a stock's size is known only up to a constant factor.
    is_index: bool = False
    #: The words that follow "in", such as "tonnes". A rate or an index has none. The values are never rescaled.
    unit: str = ""

    @property
    def heading(self) -> str:
        """The label with its unit."""
        return f"{self.label}, in {self.unit}" if self.unit else self.label


class Units(NamedTuple):
    """The user's names for the unit of numbers of fish, and for that of weights. Either is empty if not given."""

    numbers: str = ""
    weight: str = ""

    def of_numbers(self, data: CatchAtAge) -> str:
        """The unit of recruits. It is never taken to be one fish, because a catch is often in thousands."""
        if self.numbers:
            return self.numbers
        if is_weighed(data):
            return "units of catch ÷ weight"
        return "the unit of the catch in numbers"

    def of_biomass(self, data: CatchAtAge) -> str:
        """The unit of numbers times that of weight."""
        if self.numbers and self.weight:
            return _PRODUCTS.get((self.numbers, self.weight), f"{self.numbers} × {self.weight}")
        if is_weighed(data):
            return self.weight or "the unit of the catch"
        if self.numbers:
            return f"{self.numbers} × the unit of the weights"
        if self.weight:
            return f"the unit of the catch × {self.weight}"
        return "units of catch × weight"

    def of_catch(self, data: CatchAtAge) -> str:
        """The unit of the catch as it was given."""
        if data.catch_in_numbers:
            return self.numbers or "the unit of the table"
        if is_weighed(data) and self.weight:
            return self.of_biomass(data)
        return self.weight or self.numbers


NO_UNITS = Units()


def is_known(table: pd.DataFrame) -> pd.Series:
    """Which estimates are worth quoting."""
    return pd.Series(is_worth_quoting(table["estimate"], table["lower"], table["upper"]), table.index)


def is_worth_quoting(estimate: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Bools:
    """The rule of ``is_known``, for arrays or for single numbers. A table of one row would be slow to make."""
    estimate, lower, upper = np.array([estimate, lower, upper], dtype=float)
    wide = upper > _VAGUE * estimate
    # A rate near zero has a wide interval in proportion to itself, and yet is known to be small.
    not_bounded_near_zero = (lower > 0) | (upper > _VAGUE)
    return np.asarray(~np.isnan(estimate) & ~(wide & not_bounded_near_zero))


def fishing_is_lost(fit: Fit) -> bool:
    """Whether the fit cannot tell how much of the mortality is fishing. The stock's size is then unknown too."""
    # A parameter of one fleet has a name such as q_trawl.
    at_bound = {name.partition("_")[0] for name in fit.at_bound}
    return "not_separable" in fit.flags or "q" in at_bound or "F" in at_bound


def ages_in_words(ages: tuple[float, float]) -> str:
    return f"age {ages[0]:g}" if ages[0] == ages[1] else f"ages {ages[0]:g} to {ages[1]:g}"


def history(fit: Fit, ages: tuple[float, float] | None, units: Units = NO_UNITS) -> dict[str, Series]:
    """Every series that this fit gives, under its name in saved results."""
    found = {}
    if fit.data.catch is not None or is_raised(fit.data):
        found["catch"] = _catch(fit.data, units)
    found |= _catch_in_weight(fit.data, units)
    rates = fit.mortality(ages=ages).estimates
    over_ages = "" if ages is None else f", {ages_in_words(ages)}"
    for rate, kind in ("F", "Fishing"), ("Z", "Total"):
        if rate in rates.index:
            found[rate] = Series(f"{kind} mortality {rate}{over_ages}", pd.DataFrame(rates.loc[rate]))
    for name, label, estimate in (
        ("SSB", "Spawning biomass (SSB)", fit.spawning_biomass),
        ("biomass", "Biomass", fit.biomass),
        ("recruits", f"Recruits at age {fit.data.counts.columns[0]:g}", fit.recruitment),
    ):
        try:
            stock = estimate()
        except DataError:
            # Each of these needs data that not every stock has.
            continue
        if stock.estimates["estimate"].isna().all():
            continue
        if stock.is_index:
            found[name] = Series(f"{label}, as an index", stock.estimates, is_index=True)
        elif name == "recruits":
            found[name] = Series(label, stock.estimates, unit=units.of_numbers(fit.data))
        else:
            found[name] = Series(label, stock.estimates, unit=units.of_biomass(fit.data))
    return found


def _catch(data: CatchAtAge, units: Units) -> Series:
    """The total catch as it was given, or else the sum of a raised table."""
    catch = data.counts.sum(axis=1, min_count=1) if data.catch is None else data.catch
    label = "Catch in numbers" if data.catch is None or data.catch_in_numbers else "Catch"
    return _recorded(label, catch, units.of_catch(data))


def _catch_in_weight(data: CatchAtAge, units: Units) -> dict[str, Series]:
    """A raised catch times its weights, if there are any. The stock's weights stand in for those in the catch."""
    if not data.raised:
        return {}
    fleets = list(data.fleets.values()) or [data]
    if all(fleet.weight_at_age is not None for fleet in fleets):
        label = "Catch in weight"
        by_age = like_counts(data, sum_of_fleets([fleet.counts.to_numpy() * every_weight(fleet) for fleet in fleets]))
    elif data.stock_weights is not None:
        label = "Catch in weight, from stock weights"
        by_age = data.counts * data.stock_weights
    else:
        return {}
    return {"catch_weight": _recorded(label, by_age.sum(axis=1, min_count=1), units.of_biomass(data))}


def _recorded(label: str, values: pd.Series, unit: str) -> Series:
    return Series(label, values.to_frame("estimate").reindex(columns=COLUMNS), is_recorded=True, unit=unit)


def leading(fit: Fit, series: Mapping[str, Series], splits: bool = True) -> list[str]:
    """The names of the few series to show first. Z stands in for F unless the fit ``splits`` it reliably."""

    def worth_showing(name: str) -> bool:
        return name in series and bool(is_known(series[name].table).any())

    shows_f = "F" in series and splits and "not_separable" not in fit.flags
    rate = "F" if shows_f else "Z"
    catch = "catch_weight" if "catch_weight" in series else "catch"
    names = [catch] if worth_showing(catch) else []
    if rate in series:
        names.append(rate)
    if shows_f and not fishing_is_lost(fit):
        biomass = "SSB" if "SSB" in series else "biomass"
        names += [name for name in (biomass, "recruits") if worth_showing(name)]
    return names


def draw_series(series: Series, labels: Mapping[int, str], earlier: pd.DataFrame | None = None, *, ax: Axes) -> None:
    """Draw one panel, with any ``earlier`` estimates. A year that is as good as unknown has its band, and no line."""
    table = series.table
    line = table["estimate"].where(is_known(series.table))
    marker = "o" if len(table) < 16 else "."
    if series.is_recorded and earlier is None:
        ax.bar(line.index, line, color=GREY, linewidth=0)
    else:
        ax.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(line, marker=marker, markersize=4, color=BLUE, label="Now")
    # One wide interval should not flatten the rest.
    heights = [line.max(), min(table["upper"].max(), 2 * line.max())]
    if earlier is not None:
        before = earlier["estimate"].where(is_known(earlier))
        ax.plot(before, "--", marker=marker, markersize=3, color=ORANGE, label="Before")
        ax.legend(ncols=2, loc="upper right", borderaxespad=0)
        heights.append(before.max())
        # The legend needs room above the lines.
        heights = [1.15 * height for height in heights]
    if line.isna().all():
        ax.text(0.5, 0.5, "Unknown", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
    heading(ax, series.label, f"In {series.unit}" if series.unit else "")
    margin = 0.6 + len(table) / 50
    highest = np.nan_to_num(heights).max()
    top = 1.06 * highest if highest else 1
    ax.set(xlim=(table.index[0] - margin, table.index[-1] + margin), ylim=(0, top))
    ax.yaxis.set_major_formatter(IN_FULL)
    whole_numbers(ax.xaxis, labels, most=6 if len(table) > 40 else 5)


def draw_judged(series: Series, labels: Mapping[int, str], unreliable_from: int | None, *, ax: Axes) -> None:
    """Draw one panel, and hatch the years whose estimates are not to be relied on."""
    draw_series(series, labels, ax=ax)
    if unreliable_from is None or series.is_recorded:
        return
    left, right = ax.get_xlim()
    start = max(left, unreliable_from - 0.5)
    ax.axvspan(start, right, facecolor="none", edgecolor=ORANGE, hatch="////", linewidth=0, alpha=0.6, zorder=0.9)


@themed
def overview(fit: Fit, *, ages: tuple[float, float] | None = None, figure: Figure | None = None) -> list[Axes]:
    """The catch, the fishing mortality, the biomass and the recruitment by year, in one figure.

    A panel is left out if the data cannot give it. The biomass is the spawning biomass (SSB) if that is known, and Z is
    drawn if F is not known. The bands are 95% confidence intervals, and the rates are per year.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit`.
    ages
        The youngest and oldest ages to average the rates over. By default the rates are those of well selected fish.
    figure
        An empty Matplotlib figure to draw on, which is resized. By default a new one is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> safr.plot.overview(safr.fit(data, selectivity="logistic"))[1].get_title("left")
    'Fishing mortality F'
    """
    series = history(fit, ages)
    names = leading(fit, series)
    rows = math.ceil(len(names) / 2)
    columns = min(len(names), 2)
    figure = sized_figure(figure, 7.6, 2.4 * rows)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]
    for name, ax in zip(names, panels, strict=True):
        draw_series(series[name], fit.data.year_labels, ax=ax)
    return panels
