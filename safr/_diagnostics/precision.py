"""Notes on how well mortality is known: a wide interval, a rival curve, and a second maximum of the likelihood."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from safr._data.checks import listed
from safr._data.table import CatchAtAge
from safr._diagnostics.schedules import Ages, mortality, yearly_rates
from safr._estimation.choice import TableFit
from safr._estimation.inference import Inference
from safr._estimation.problem import Solution
from safr._estimation.result import IMPRECISE
from safr._findings import Finding
from safr._types import Floats

# An interval that spans this factor gives no digit of its estimate, and is not worth quoting.
_UNKNOWN = 1000
# A rival curve is named if its F is this many times the chosen curve's, or the other way round.
_VERY_DIFFERENT = 4 / 3


def imprecise(fit: TableFit, ages: Ages) -> Finding | None:
    """The reason for that flag, if it is raised, with the intervals that ``mortality`` gives.

    Its fact ``quantity`` is "F" if the flag was judged on the last year's F, and "Z" if on the mean Z.
    """
    if "imprecise" not in fit.inference.raised_flags():
        return None
    return _imprecise_f(fit, ages) if fit.inference.rates_in_logs else _imprecise_z(fit.inference)


def _imprecise_z(inference: Inference) -> Finding:
    _, _, lower, upper = inference.rows["Z"][0]
    known = "any positive value" if np.isnan(upper) else f"anywhere from {lower:.2g} to {upper:.2g}"
    text = (
        f"Mean Z could be {known}, so no single year's Z is well known either. A prior on M, from longevity or tags, "
        "would help most. More years of data, or more fish aged, would also help."
    )
    return Finding("imprecise", text, quantity="Z", lower=lower, upper=upper)


def _imprecise_f(fit: TableFit, ages: Ages) -> Finding:
    data = fit.design.data
    fishing = pd.DataFrame(mortality(fit.inference, data, ages).estimates.loc["F"])
    precise = _is_precise(fishing)
    lower, upper = fishing[["lower", "upper"]].iloc[-1]
    what = f"F in {data.year_labels[fishing.index[-1]]}"
    if ages is not None:
        what += f" {_whose(ages)}"
    if ages is not None and precise.iloc[-1]:
        # The flag is judged on the well selected fish, so it is their interval that explains it.
        prefix = f"{what} lies from {lower:.2g} to {upper:.2g}. For well selected fish, "
        return _imprecise_f(fit, None).prefixed(prefix)
    known = f"could be anywhere from {lower:.2g} to {upper:.2g}" if upper < _UNKNOWN * lower else "is unknown"
    survey = "A survey that covers the last years more closely" if data.surveys else "A survey of recent years"
    cure = f"{survey} would help"
    if fit.inference.problem.prior:
        cure += ", and so would firmer evidence on M"
    years = "every year"
    if precise.any():
        wide = _spans(fishing.index[~precise], data.year_labels)
        years = f"{wide}, but not in {_spans(fishing.index[precise], data.year_labels)}"
    text = f"{what} {known}. The upper limit of F is over five times its lower limit in {years}. {cure}."
    return Finding("imprecise", text, quantity="F", lower=lower, upper=upper)


def _is_precise(fishing: pd.DataFrame) -> pd.Series:
    """Whether each year's F has a narrow interval. A closed year's F is known to be zero."""
    return (fishing["upper"] <= IMPRECISE * fishing["lower"]) | (fishing["estimate"] == 0)


def _whose(ages: Ages) -> str:
    if ages is None:
        return "of well selected fish"
    if ages[0] == ages[1]:
        return f"at age {ages[0]:g}"
    return f"at ages {ages[0]:g} to {ages[1]:g}"


def _spans(years: pd.Index, labels: Mapping[int, str]) -> str:
    """The years in words, with each unbroken run written as its first and last."""
    if years.empty:
        return "no year"
    after_gaps = np.flatnonzero(np.diff(years) > 1) + 1
    runs = np.split(years.to_numpy(), after_gaps)
    return listed([f"{labels[run[0]]}–{labels[run[-1]]}" if len(run) > 1 else labels[run[0]] for run in runs])


def rival_curves(fit: TableFit, ages: Ages) -> Iterator[Finding]:
    """A note of the curves that fit about as well as the chosen one, and give a very different F."""
    inference = fit.inference
    data = fit.design.data
    # Where M and F cannot be told apart, the flag has already said that F is not to be relied on.
    if fit.choice is None or inference.model.catchability is None or inference.flags["not_separable"][0]:
        return
    own = _last_and_mean_f(inference.solution, data, ages)
    rivals = {}
    for solution in fit.choice.close:
        other = _last_and_mean_f(solution, data, ages)
        if (np.maximum(own, other) > _VERY_DIFFERENT * np.minimum(own, other)).any():
            rivals[solution.problem.model.selectivity.curve.label] = other
    if not rivals:
        return
    year = data.year_labels[data.counts.index[-1]]
    others = [
        f"The curve {label} fits about as well, and gives {last:.2g} in {year} and {mean:.2g} on average."
        for label, (last, mean) in rivals.items()
    ]
    text = (
        f"F depends on the selectivity curve, and the data do not show which curve is right. With the chosen curve, "
        f"{inference.model.selectivity.curve.label}, F {_whose(ages)} is {own[0]:.2g} in {year} and {own[1]:.2g} on "
        f"average over the years. {' '.join(others)}"
    )
    yield Finding("rival_curves", text, curves=list(rivals))


def _last_and_mean_f(solution: Solution, data: CatchAtAge, ages: Ages) -> Floats:
    rates = yearly_rates(solution.problem.model, data, ages)
    fishing, _, _ = rates(solution.theta, solution.problem.tables)[0]
    return np.array([fishing[-1], fishing.mean()])


def second_maximum(inference: Inference) -> Iterator[Finding]:
    """A note that the intervals were widened to hold another maximum of the likelihood, if they were.

    Its text gives only Z, since a fit with two maxima often has an M that should not be quoted. Its facts have both.
    """
    if inference.rival is None:
        return
    own = _rates_at_maximum(inference)
    rival = _rates_at_maximum(inference.rival)
    text = (
        "The intervals have been widened because the likelihood has a second maximum, which fits about as well but "
        f"explains the changes between years differently. Taken alone, the best fit gives a mean Z of "
        f"{_written(own['Z'])}, and the second maximum gives {_written(rival['Z'])}. The widened intervals cover both."
    )
    yield Finding("second_maximum", text, own=own, rival=rival)


def _rates_at_maximum(inference: Inference) -> dict[str, Floats]:
    rows = inference.rows_at_maximum
    return {name: rows[name][0] for name in ("M", "Z") if name in rows}


def _written(row: Floats) -> str:
    value, _, lower, upper = row
    return f"{value:.2f} ({lower:.2f} to {upper:.2f})"
