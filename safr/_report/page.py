"""Draw the figures and fill the template."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from safr import plot
from safr._data.table import as_read
from safr._diagnostics.retrospective import Retrospective
from safr._flags import FLAGS, is_accepted
from safr._report import changes, numbers, tables
from safr._report.content import Content, Provenance
from safr._report.saved import Saved, record
from safr.plot._diagnostics import draw_peels, rho_in_words
from safr.plot._series import Series, draw_judged, draw_series, is_known
from safr.plot._style import THEME, heading

# Text stays text in the SVG, and its ids do not change from run to run.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "safr", "font.family": ["DejaVu Sans", "sans-serif"]}
# A panel's width in inches. Panels this narrow sit in pairs on a desktop, and can still be read on a phone.
_WIDTH = 4.6


def render(content: Content, title: str, provenance: Provenance, previous: Saved | None) -> str:
    """The page. The same arguments give the same text."""
    template = _templates().get_template(content.template)
    run = record(content, provenance)
    with warnings.catch_warnings(), mpl.rc_context():
        # The reader's browser supplies any missing glyph.
        warnings.filterwarnings("ignore", "Glyph")
        mpl.rcdefaults()
        mpl.rcParams.update(THEME | _SVG)
        return template.render(
            content.details,
            content=content,
            title=title,
            run=run,
            units=provenance.units,
            version=changes.version(run),
            options=[changes.with_value(name, run, provenance.spellings) for name in provenance.options],
            changes=None if previous is None else changes.changes(previous, content, run, provenance.spellings),
        )


def _templates() -> jinja2.Environment:
    """The templates, with the modules and functions that they may use."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("safr._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        FLAGS=FLAGS,
        as_read=as_read,
        described=_described,
        draw_peels=_draw_peels,
        draw_judged=draw_judged,
        draw_series=draw_series,
        image=_image,
        is_accepted=is_accepted,
        numbers=numbers,
        plot=plot,
        rho_in_words=rho_in_words,
        tables=tables,
    )
    templates.filters["change"] = numbers.change
    return templates


def _image(draw: Callable[..., object], *args: object, height: float | None = None, **options: object) -> str:
    """A panel as a data URL, which needs no file of its own. One with no ``height`` lays out its own figure."""
    if height is None:
        figure = Figure((_WIDTH, 1))
        draw(*args, figure=figure, **options)
    else:
        figure = Figure((_WIDTH, height))
        draw(*args, ax=figure.subplots(), **options)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _draw_peels(
    result: Retrospective, name: str, series: Series, labels: dict[int, str], most_years: int, *, ax: Axes
) -> None:
    """One panel of the retrospective, headed like the opening's panel of the same series."""
    draw_peels(result, name, labels, most_years, ax=ax)
    heading(ax, f"{series.label}: ρ {rho_in_words(result, name)}", f"In {series.unit}" if series.unit else "")


def _described(series: Series, labels: dict[int, str]) -> str:
    """A series in words, for a reader who cannot see it."""
    known = series.table["estimate"][is_known(series.table)]
    if known.empty:
        return f"{series.label} is unknown in every year."

    def point(place: int) -> str:
        return f"{numbers.number(known.iloc[place])} in {labels[known.index[place]]}"

    highest = int(known.argmax())
    return f"{series.heading}, by year: from {point(0)} to {point(-1)}. The highest is {point(highest)}."
