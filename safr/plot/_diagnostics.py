"""How well a model fits, and how well the data determine it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from safr._data.checks import listed
from safr._diagnostics.profile import THRESHOLD, Profile
from safr._diagnostics.retrospective import Retrospective
from safr._errors import DataError
from safr._estimation.result import LEAST_EXPECTED
from safr._fit import Fit
from safr.plot._samples import bubbles, make_room_for_rows, year_and_age_axes
from safr.plot._style import (
    AGE,
    BLUE,
    GREY,
    IN_FULL,
    ORANGE,
    WIDTH,
    age_ticks,
    axes,
    plain,
    show_below_zero,
    sized_figure,
    themed,
    whole_numbers,
)

_RATES = ("M", "F", "Z")
_UNITS = {
    "M": "M (per year)",
    "F": "F (per year)",
    "Z": "Z (per year)",
    "last_F": "Last F (per year)",
    "q": "q (per unit of effort)",
    "SSB": "SSB",
    "recruits": "Recruits",
}
_RISE = "Rise in −log L"
# Bubbles stop growing at this residual, so that one extreme cell cannot shrink the rest.
_LARGEST_RESIDUAL = 4
# Such a bubble is about as large as a cell of a panel with this many square points, and its diameter in points stays
# within these limits.
_PANEL_AREA = 56_000
_DIAMETERS = (7, 20)
# Six rows of four panels fill a page.
_MOST_PANELS = 24
_PANELS_ACROSS = 4
# A row of the fitted plot reaches this proportion of the rows' spacing either side of its tick, which leaves a gap.
_HALF_ROW = 0.42
# The rises in −log L that bound the bands of a surface. A rise of 3 bounds the 95% region of two parameters.
_CONTOURS = (0, 3, 10, 30, 100, 300)


@themed
def ages(fit: Fit, *, figure: Figure | None = None) -> list[Axes]:
    """Observed and fitted counts at age, in a panel for each of the last 24 sampled years.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit`.
    figure
        An empty Matplotlib figure to draw on, which is resized. By default a new one is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=8, ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> len(safr.plot.ages(safr.fit(data, selectivity="logistic")))
    8
    """
    observed = fit.observed.dropna(how="all").tail(_MOST_PANELS)
    expected = fit.expected
    rows = math.ceil(len(observed) / _PANELS_ACROSS)
    figure = sized_figure(figure, WIDTH, 0.9 + 1.25 * rows)
    panels = figure.subplots(rows, _PANELS_ACROSS, sharex=True, squeeze=False).ravel().tolist()
    for ax, year in zip(panels, observed.index, strict=False):
        ax.bar(observed.columns, observed.loc[year], color=BLUE, alpha=0.6, linewidth=0, label="Observed")
        ax.plot(expected.loc[year], ".-", color=ORANGE, label="Fitted")
        ax.set_title(plain(fit.data.year_labels[year]), fontsize="small", pad=2)
        ax.tick_params(labelsize="x-small")
        whole_numbers(ax.xaxis)
        ax.locator_params(nbins=4)
    if fit.data.plus_group:
        # The panels share this axis.
        age_ticks(panels[0].xaxis, observed.columns, plus_group=True, most=4)
    for spare in range(len(observed), len(panels)):
        panels[spare].remove()
        above = max(spare - _PANELS_ACROSS, 0)
        panels[above].tick_params(labelbottom=True)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.supxlabel(AGE, fontsize="medium")
    figure.supylabel("Fish", fontsize="medium")
    return list(panels[: len(observed)])


def _cells(fit: Fit, catch: pd.DataFrame, surveys: dict[str, pd.DataFrame], survey: str | None) -> pd.DataFrame:
    """The catch's table, or a survey's over the years and ages that it has."""
    if survey is None:
        return catch
    if survey not in surveys:
        raise DataError(f"There is no survey {survey!r}. The fit has {listed(surveys) or 'none'}.")
    seen = fit.survey_observed[survey].dropna(how="all").dropna(how="all", axis=1)
    if seen.empty:
        return surveys[survey]
    return surveys[survey].loc[seen.index[0] : seen.index[-1], seen.columns]


def _has_no_ages(fit: Fit, survey: str | None) -> bool:
    """Whether this is a survey with one value a year, such as an index of biomass."""
    return survey is not None and bool(fit.data.surveys[survey].measures)


def _ends_in_plus_group(fit: Fit, survey: str | None) -> bool:
    """Whether the oldest age that is drawn holds all older fish too."""
    data = fit.data
    if survey is None or not data.plus_group:
        return data.plus_group
    ages_seen = fit.survey_observed[survey].dropna(how="all", axis=1).columns
    return data.surveys[survey].plus_group or data.counts.columns[-1] in ages_seen


def _bubble_scale(fit: Fit) -> float:
    """The scale of all this fit's residuals. The catch's table sets it, so that a survey's panel can be compared."""
    room = math.sqrt(_PANEL_AREA / fit.data.counts.size)
    diameter = np.clip(room, *_DIAMETERS)
    return float(diameter**2 / _LARGEST_RESIDUAL)


def _draw_index(ax: Axes, observed: pd.DataFrame, expected: pd.DataFrame, labels: Mapping[int, str]) -> None:
    ax.plot(observed, "o", color=BLUE, markersize=4, label="Observed")
    ax.plot(expected.dropna(), color=ORANGE, label="Fitted")
    ax.set(xlabel="Year", ylabel="Index", ylim=(0, None))
    ax.yaxis.set_major_formatter(IN_FULL)
    whole_numbers(ax.xaxis, labels, most=5)


def _draw_rows(ax: Axes, observed: pd.DataFrame, expected: pd.DataFrame) -> None:
    """Draw each row of the tables around its own tick, on a square-root scale that its largest value fills."""
    largest = np.fmax(observed.max(axis=1), expected.max(axis=1))
    spacing = np.diff(observed.index).min(initial=1)

    def positions(table: pd.DataFrame) -> pd.DataFrame:
        height = table.div(largest, axis=0) ** 0.5
        # The vertical axis runs downwards, so a greater height is a smaller offset.
        offset: pd.DataFrame = spacing * (_HALF_ROW - 2 * _HALF_ROW * height)
        return offset.add(table.index, axis=0).T

    baselines = observed.index + _HALF_ROW * spacing
    ax.hlines(baselines, observed.columns[0], observed.columns[-1], color="0.88", linewidth=0.6)
    dots = ax.plot(positions(observed), ".", color=BLUE, markersize=4)
    lines = ax.plot(positions(expected), color=ORANGE, linewidth=1.1)
    dots[0].set_label("Observed")
    lines[0].set_label("Fitted")


@themed
def fitted(fit: Fit, *, survey: str | None = None, years_across: bool = False, ax: Axes | None = None) -> Axes:
    """The observed (dots) and fitted (lines) counts of the catch or a survey, in a row for each year or each age.

    Each row has its own square-root scale, which starts at zero.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit`.
    survey
        The name of the survey to draw. By default the catch is drawn.
    years_across
        Whether to put the years across and the ages down, which suits a long series.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.fitted(safr.fit(data, selectivity="logistic"), years_across=True)
    """
    observed = _cells(fit, fit.observed, fit.survey_observed, survey)
    expected = _cells(fit, fit.expected, fit.survey_expected, survey)
    ax = axes(ax)
    if _has_no_ages(fit, survey):
        _draw_index(ax, observed, expected, fit.data.year_labels)
    else:
        if years_across:
            observed = observed.T
            expected = expected.T
        _draw_rows(ax, observed, expected)
        year_and_age_axes(ax, fit.data, observed, _ends_in_plus_group(fit, survey))
    ax.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2, handletextpad=0.4)
    return ax


@themed
def residuals(fit: Fit, *, survey: str | None = None, years_across: bool = False, ax: Axes | None = None) -> Axes:
    """The residuals of the catch or a survey, as bubbles by year and age.

    A run of one colour through a year suggests that something unusual happened in that year. A run of one colour along
    an age suggests that the selectivity curve has the wrong shape.

    Residuals larger than 4 are all drawn at one size and marked with a cross, so that one extreme cell cannot shrink
    the other bubbles. The catch and every survey of one fit are drawn on the same scale.

    Parameters
    ----------
    fit
        The result of :func:`safr.fit`.
    survey
        The name of the survey to draw. By default the catch is drawn.
    years_across
        Whether to put the years across and the ages down, which suits a long series.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.residuals(safr.fit(data, selectivity="logistic"))
    """
    table = _cells(fit, fit.residuals, fit.survey_residuals, survey)
    ax = axes(ax)
    if _has_no_ages(fit, survey):
        by_year = table.iloc[:, 0]
        ax.bar(by_year.index, by_year, color=np.where(by_year > 0, BLUE, ORANGE), linewidth=0)
        ax.set(xlabel="Year", ylabel="Residual (SD)")
        whole_numbers(ax.xaxis, fit.data.year_labels, most=5)
        return ax
    if years_across:
        table = table.T
    sizes = table.abs().clip(upper=_LARGEST_RESIDUAL)
    make_room_for_rows(ax, len(sizes))
    bubbles(ax, sizes, np.where(table > 0, BLUE, ORANGE), _bubble_scale(fit), legend_size=2, unit="SD")
    year_and_age_axes(ax, fit.data, sizes, _ends_in_plus_group(fit, survey))
    rows, columns = np.nonzero(table.abs().to_numpy() > _LARGEST_RESIDUAL)
    ax.plot(table.columns[columns], table.index[rows], "x", color="black", markersize=4)
    title = "Blue: more fish. Orange: fewer."
    if rows.size:
        title += f" ×: over {_LARGEST_RESIDUAL}."
    ax.set_title(title, loc="left", fontsize="small")
    return ax


@themed
def dispersion(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The residuals against normal quantiles. If the points rise faster than the line, the counts are overdispersed.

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
    >>> ax = safr.plot.dispersion(safr.fit(data, selectivity="logistic"))
    """
    ax = axes(ax)
    values = fit.residuals.to_numpy()[fit.expected.to_numpy() > LEAST_EXPECTED]
    values = np.sort(values[np.isfinite(values)])
    quantiles = special.ndtri((np.arange(len(values)) + 0.5) / max(len(values), 1))
    ax.plot(quantiles, values, ".", color=BLUE, label=f"Dispersion {fit.dispersion:.1f}")
    ax.axline((0, 0), slope=1, color=GREY, linestyle="--", label="The fitted noise" if fit.noise else "Random sampling")
    ax.set(xlabel="Normal quantile", ylabel="Residual" if fit.noise else "Pearson residual")
    ax.legend()
    return ax


@themed
def profile(result: Profile, *, ax: Axes | None = None) -> Axes:
    """A profile likelihood, with its 95% interval shaded.

    The interval holds the values at which −log L is within 1.92 of its minimum. A dashed line marks that limit.

    Parameters
    ----------
    result
        The result of ``fit.profile()``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> ax = safr.plot.profile(safr.fit_cohort({2: 80, 3: 40, 4: 20, 5: 10}).profile("Z"))
    """
    ax = axes(ax)
    values = result.curve.index
    lower, upper = result.estimates.iloc[0][["lower", "upper"]].clip(values.min(), values.max())
    ax.axvspan(lower, upper, color=BLUE, alpha=0.15, linewidth=0, label="95% profile interval")
    ax.plot(result.curve["delta"], color=BLUE)
    ax.axhline(THRESHOLD, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel=plain(result.label), ylabel=_RISE, ylim=(0, None))
    ax.legend()
    return ax


@themed
def surface(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The likelihood surface over M and q.

    The darkest band is the 95% confidence region, in which −log L is less than 3 above its minimum.

    Parameters
    ----------
    table
        The result of ``fit.surface()``: the rise in −log L, with M down the rows and q across.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=8, ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.surface(safr.fit(data, selectivity="logistic").surface())
    """
    ax = axes(ax)
    levels = np.sqrt(_CONTOURS)
    colours = sns.color_palette("mako", len(levels))[: len(levels) - 1]
    # The root of the rise is nearly straight across a valley, so it contours smoothly on a coarse grid.
    bands = ax.contourf(table.index, table.columns, np.sqrt(table.clip(lower=0).T), levels, colors=colours)
    bar = ax.figure.colorbar(bands, ax=ax, label=_RISE)
    bar.set_ticks(levels.tolist(), labels=[str(rise) for rise in _CONTOURS])
    ax.set(xlabel=_UNITS["M"], ylabel=_UNITS["q"])
    ax.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    return ax


@themed
def retrospective(result: Retrospective, *, rate: str | None = None, ax: Axes | None = None) -> Axes:
    """The mortality, spawning biomass or recruitment from each shortened fit, with a dot on that fit's last year.

    The band is the full fit's 95% confidence interval, and the title gives Mohn's ρ.

    Parameters
    ----------
    result
        The result of ``fit.retrospective()``.
    rate
        What to draw: ``"F"``, ``"M"``, ``"Z"``, ``"SSB"`` or ``"recruits"``. By default it is F, or Z if there is no F.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> ax = safr.plot.retrospective(safr.fit(data, selectivity="logistic").retrospective(), rate="recruits")
    """
    ax = axes(ax)
    rate = rate or str(result.rho.index[0])
    draw_peels(result, rate, {}, ax=ax)
    ax.set(xlabel="Year", ylabel=_UNITS[rate], title=f"Mohn's ρ: {rho_in_words(result, rate)}")
    return ax


def rho_in_words(result: Retrospective, name: str) -> str:
    """Mohn's ρ for a rate, for SSB or for recruits."""
    rho = {**result.rho.to_dict(), "SSB": result.ssb_rho, "recruits": result.recruitment_rho}[name]
    return "undefined" if np.isnan(rho) else f"{rho:+.2f}".replace("-", "−")


def draw_peels(
    result: Retrospective, name: str, labels: Mapping[int, str], most_years: int | None = None, *, ax: Axes
) -> None:
    """One quantity by year from each fit, over the full fit's band. Only the last ``most_years`` are drawn."""
    known = pd.concat([result.mortality, result.stock]).dropna(how="all")
    if name not in known.index:
        raise DataError(f"This retrospective has no {name!r} to draw. It has {listed(known.index.unique(0))}.")
    band = pd.DataFrame(result.full_fit.loc[name])
    if most_years is not None:
        band = band.tail(most_years)
    table = pd.DataFrame(known.loc[name]).reindex(band.index)
    ax.fill_between(band.index, band["lower"], band["upper"], color=GREY, alpha=0.2, linewidth=0)
    top = _top_of_peels(table, band["upper"])
    # The full fit is the first column, and has the darkest line.
    for last, colour in zip(table.columns.to_numpy(), sns.color_palette("viridis", table.shape[1]), strict=True):
        line = table[last].loc[:last]
        label = plain(labels.get(last, last))
        runs_off = bool(line.max() > top)
        ax.plot(line, "o-", color=colour, markevery=line.index == last, label=label, clip_on=runs_off)
    ax.set_ylim(0, top)
    ax.yaxis.set_major_formatter(IN_FULL)
    show_below_zero(ax, table.min().min())
    year_labels = labels or {year: str(year) for year in table.index}
    whole_numbers(ax.xaxis, year_labels, most=4)
    ax.legend(title="Last year", loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1, borderaxespad=0)


def _top_of_peels(table: pd.DataFrame, upper: pd.Series) -> float:
    """The height of the axis. Neither one runaway fit nor one wide interval should flatten the rest."""
    highest = table.max().max()
    typical_peak = table.max().median()
    if typical_peak:
        highest = min(highest, 4 * typical_peak)
    highest = np.fmax(highest, min(upper.max(), 1.5 * highest))
    return float(1.1 * highest) if highest > 0 else 1


@themed
def sensitivity(table: pd.DataFrame, *, rates: Sequence[str] = _RATES, figure: Figure | None = None) -> list[Axes]:
    """The mortality rates from each model of a sensitivity table, with their 95% confidence intervals.

    A flagged fit is drawn as a hollow dot, and a rejected model is drawn in grey.

    Parameters
    ----------
    table
        The result of ``fit.sensitivity()``.
    rates
        The rates to draw, each in its own panel. Choose from ``"M"``, ``"F"``, ``"Z"`` and ``"last_F"``.
    figure
        An empty Matplotlib figure to draw on, which is resized. By default a new one is made.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=12, ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> len(safr.plot.sensitivity(safr.fit(data, selectivity="logistic").sensitivity()))
    3
    """
    # A curve that was rejected outright has a row, and no numbers.
    table = table[table["Z"].notna() | (table["flags"] != "")]
    rates = [rate for rate in rates if table[rate].notna().any()]
    figure = sized_figure(figure, WIDTH if len(rates) > 1 else 4.8, 0.9 + 0.3 * len(table))
    panels = figure.subplots(1, len(rates), sharey=True, squeeze=False).ravel().tolist()
    places = np.arange(len(table))
    flagged = (table["flags"] != "").to_numpy()
    colours = np.where(table["rejected"] == "", BLUE, GREY)
    for ax, rate in zip(panels, rates, strict=True):
        ax.axvline(table[rate].iloc[0], color=GREY, linestyle=":", linewidth=1)
        ax.hlines(places, table[f"{rate}_lower"], table[f"{rate}_upper"], color=colours)
        faces = np.where(flagged, "white", colours)
        ax.scatter(table[rate], places, c=faces, edgecolors=colours, zorder=3, clip_on=False)
        # One wide interval should not flatten the rest.
        reach = np.nanmax([3 * table[rate].max(), 1.05 * table["Z"].max()])
        ax.set(xlabel=_UNITS[rate], xlim=(0, min(ax.get_xlim()[1], reach)))
    panels[0].set(yticks=places, yticklabels=[plain(name) for name in table.index], ylim=(len(table) - 0.5, -0.5))
    return list(panels)
