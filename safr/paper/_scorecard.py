"""Each printed result beside ours.

Where a replayed search stops differs between processors, so no verdict rests on one stopping point.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from safr import datasets, likelihood
from safr._data.table import CatchAtAge
from safr._diagnostics.profile import THRESHOLD
from safr._errors import FitWarning
from safr._fit import fit
from safr._studies.study import run_study
from safr._types import Floats
from safr.paper._figures import compare_figures
from safr.paper._printed import S1, printed, printed_point
from safr.paper._replay import hessian_errors, replay

Point = dict[str, float]

# A standard error that is a tenth too small turns a 95% interval into a 92% one, which changes no conclusion.
_SE_TOLERANCE = 0.1
# The article argues from the ratio's first figure alone.
_RATIO_TOLERANCE = 0.1
# The median of a hundred estimates strays by about a fifth of the way to the edge of its box, so a faithful rerun with
# other random numbers should miss hardly any box.
_BOXES_NEEDED = 0.95
# The same data and model should give the same estimate, so a whole standard error is generous.
_ONE_SE = "1 printed SE"

# Each value of s1 that is tried, and half a unit in its last digit.
_S1_CASES = {"": (S1, 5e-5), ", s1 as printed": (0.002, 5e-4)}
# The corners of a box around the replay's own start.
_OTHER_STARTS = [(m, q) for m in (0.1, 0.6) for q in (2e-5, 14e-5)]

# The short form's rows, and where they are in the long one.
_SHORT = {
    ("Figure 1", "Medians"): "Figure 1: medians",
    ("Figure 2", "Medians"): "Figure 2: medians",
    ("Figure 3", "Medians"): "Figure 3: medians",
    ("Table 3", "Cells"): "Table 3: probabilities",
    ("Table 3", "Cells, s₁ as printed"): "Table 3: probabilities, s1 as printed",
    ("Table 4", "q, converged"): "Table 4: q, converged",
    ("Table 5", "M, converged"): "Table 5: M, converged",
    ("Table 6", "SE of M"): "Table 6, weighted: SE of M",
    ("Table 6", "−log L above its minimum"): "Table 6, weighted: −log L above its minimum",
    ("Table 6", "M, replayed"): "Table 6, weighted: M, replayed",
    ("Table 6", "M, converged"): "Table 6, weighted: M, converged",
    ("Article", "−log L"): "Article: −log L at its estimates",
    ("Article", "M, replayed"): "Article: M, replayed",
    ("Article", "M, converged"): "Article: M, converged",
    ("Article", "q ratio, replayed"): "Article: ocean q over estuary q, replayed",
    ("Article", "q ratio, converged"): "Article: ocean q over estuary q, converged",
}


class _Row(NamedTuple):
    result: str
    printed: str
    ours: str
    verdict: str
    tolerance: str
    over_starts: str = ""


def _reproduced(agrees: bool | np.bool_) -> str:
    return "Reproduced" if agrees else "Not reproduced"


def _shown(name: str, value: float) -> str:
    return format(value, {"M": ".3f", "q": ".4g", "ratio": ".1f"}[name])


def _span(name: str, values: pd.Series) -> str:
    return f"{_shown(name, values.min())} to {_shown(name, values.max())}"


def _half_a_printed_digit(name: str, value: float) -> float:
    """Catchabilities are printed to four significant figures, and the rest to three decimal places."""
    if name.startswith("q"):
        return float(5e-4 * 10 ** np.floor(np.log10(value)))
    return 5e-4


def _rounding_error(result_at: Callable[[Point], Floats], point: Point, s1_rounding: float) -> Floats:
    """How far a result can move because the estimates that it is computed from were rounded for printing."""
    result = result_at(point)
    error = np.zeros_like(result)
    for name, value in point.items():
        rounding = s1_rounding if name == "s1" else _half_a_printed_digit(name, value)
        error += np.abs(result_at(point | {name: value - rounding}) - result)
    return error


def _replayed_estimates(data: CatchAtAge, q: str, weighted: bool = True) -> pd.DataFrame:
    """Where the replay stops, from its own start and then from each of the others."""
    starts = [{}, *({"M": m, q: value} for m, value in _OTHER_STARTS)]
    return pd.DataFrame([replay(data, weighted=weighted, start=start).estimates["estimate"] for start in starts])


def _steadiness(replayed: pd.Series, limit: float) -> str:
    return "Follows the start" if replayed.max() - replayed.min() > limit else "Steady"


def _estimate_rows(
    what: str, name: str, value: float, replayed: pd.Series, converged: float, limit: float, tolerance: str = _ONE_SE
) -> Iterator[_Row]:
    shown = _shown(name, value)
    first = _shown(name, replayed.iloc[0])
    yield _Row(f"{what}, replayed", shown, first, _steadiness(replayed, limit), tolerance, _span(name, replayed))
    verdict = f"Within {tolerance}" if abs(converged - value) < limit else "Differs"
    yield _Row(f"{what}, converged", shown, _shown(name, converged), verdict, tolerance)


def _figures() -> Iterator[_Row]:
    boxes = compare_figures(run_study(n_jobs=1, progress=False))
    for number, inside in boxes.groupby("figure")["inside"]:
        verdict = _reproduced(inside.mean() >= _BOXES_NEEDED)
        tolerance = f"{_BOXES_NEEDED:.0%} inside"
        yield _Row(f"Figure {number}: medians", f"{len(inside)} boxes", f"{inside.sum()} inside", verdict, tolerance)


def _table3(mullet: CatchAtAge) -> Iterator[_Row]:
    def probabilities_at(point: Point) -> Floats:
        selectivity = [point[f"s{group}"] for group in range(1, 17)]
        return likelihood.matrix_probabilities(point["M"], point["q"], selectivity, np.asarray(mullet.effort))

    for label, (s1, s1_rounding) in _S1_CASES.items():
        point = printed_point("weighted") | {"s1": s1}
        gap = np.abs(probabilities_at(point) - printed("table3").to_numpy())
        # The table itself is rounded to four decimal places.
        allowed = _rounding_error(probabilities_at, point, s1_rounding) + 5e-5
        verdict = _reproduced(np.all(gap <= allowed))
        ours = f"all within {gap.max():.4f}"
        yield _Row(f"Table 3: probabilities{label}", f"{gap.size} cells", ours, verdict, "rounding")


def _table6(mullet: CatchAtAge, analysis: str, replayed: pd.DataFrame) -> Iterator[_Row]:
    point = printed_point(analysis)
    what = f"Table 6, {analysis}"
    weighted = analysis == "weighted"
    at_point = hessian_errors(mullet, point, weighted=weighted)
    converged = fit(mullet, selectivity="plateau:4", weighted=weighted).estimates["estimate"]
    for name, row, unit in ("M", "M", 1), ("q", "q_e5", 1e-5):
        se = printed("table6")[f"{analysis}_se"][row] * unit
        ours = at_point.estimates["se"][name]
        verdict = _reproduced(abs(ours / se - 1) < _SE_TOLERANCE)
        yield _Row(f"{what}: SE of {name}", _shown(name, se), _shown(name, ours), verdict, f"{_SE_TOLERANCE:.0%}")
        yield from _estimate_rows(f"{what}: {name}", name, point[name], replayed[name], converged[name], se)
    # This judges the search, since the excess is zero at a maximum. It is no test of the printed M.
    excess = at_point.nll - fit(mullet, selectivity="free", weighted=weighted).nll
    verdict = "Not the best fit" if excess > THRESHOLD else "Near the best fit"
    yield _Row(f"{what}: −log L above its minimum", "–", f"{excess:.0f}", verdict, f"{THRESHOLD:.2f}")


def _tables4_5(mullet: CatchAtAge, over_starts: pd.DataFrame) -> Iterator[_Row]:
    """The whole table is one of the fourteen, so its replays stand for how far theirs follow the start."""
    tables = printed("tables4_5")
    shortened = [mullet.truncate(years=(None, last), ages=(0, groups - 1)) for last, groups in tables.index]
    replayed = pd.DataFrame([replay(data).estimates["estimate"] for data in shortened])
    converged = pd.DataFrame([fit(data, selectivity="plateau:4").estimates["estimate"] for data in shortened])
    for number, name, column, unit in (4, "q", "q_e5", 1e-5), (5, "M", "M", 1):
        values = tables[column] * unit
        se = tables[f"{column}_se"].median() * unit
        what = f"Table {number}: {name}"
        span = _span(name, values)
        yield _Row(f"{what}, replayed", span, _span(name, replayed[name]), _steadiness(over_starts[name], se), _ONE_SE)
        verdict = f"Within {_ONE_SE}" if abs(converged[name].median() - values.median()) < se else "Differs"
        yield _Row(f"{what}, converged", span, _span(name, converged[name]), verdict, _ONE_SE)


def _manuscript() -> Iterator[_Row]:
    mullet = datasets.mullet()
    weighted = _replayed_estimates(mullet, "q")
    unweighted = _replayed_estimates(mullet, "q", weighted=False)
    yield from _table3(mullet)
    yield from _tables4_5(mullet, weighted)
    yield from _table6(mullet, "weighted", weighted)
    yield from _table6(mullet, "unweighted", unweighted)


def _article_likelihood(data: CatchAtAge) -> Iterator[_Row]:
    def nll_at(point: Point) -> Floats:
        return np.array(fit(data, selectivity="free", fixed=point, approximate_plus_group=True).nll)

    theirs = printed("journal_models")["nll"][2]
    for label, (s1, s1_rounding) in _S1_CASES.items():
        point = printed_point("journal") | {"s1": s1}
        ours = nll_at(point)
        # The printed −log L is itself rounded to two decimal places.
        allowed = _rounding_error(nll_at, point, s1_rounding) + 5e-3
        verdict = _reproduced(abs(ours - theirs) <= allowed)
        yield _Row(f"Article: −log L at its estimates{label}", f"{theirs:.2f}", f"{ours:.2f}", verdict, "rounding")


def _article() -> Iterator[_Row]:
    data = datasets.mullet_by_habitat().pool(13)
    yield from _article_likelihood(data)
    point = printed_point("journal")
    replayed = _replayed_estimates(data, "q_estuaries")
    converged = fit(data, selectivity="plateau:4", approximate_plus_group=True).estimates["estimate"]
    se = printed("journal_estimates")["se"]["M"]
    yield from _estimate_rows("Article: M", "M", point["M"], replayed["M"], converged["M"], se)
    ratio = point["q_ocean"] / point["q_estuaries"]
    yield from _estimate_rows(
        "Article: ocean q over estuary q",
        "ratio",
        ratio,
        replayed["q_ocean"] / replayed["q_estuaries"],
        converged["q_ocean/q_estuaries"],
        _RATIO_TOLERANCE * ratio,
        f"{_RATIO_TOLERANCE:.0%}",
    )


def scorecard(*, short: bool = False) -> pd.DataFrame:
    """A table that compares each published result with ours. It is computed afresh, in a few seconds.

    The column ``printed`` is the published value and ``ours`` is the value that safr computes. ``verdict`` says whether
    they agree to within the ``tolerance``. A tolerance of "rounding" is the largest difference that the rounding of the
    published values could cause.

    Our probabilities, standard errors and −log L are computed at the published estimates, as :func:`printed_point`
    gives them. The rows for the figures come from :func:`compare_figures`, after running the whole simulation study
    again.

    A row marked "replayed" repeats the authors' search with :func:`replay`, and ``over_starts`` is the range of the
    estimates from five starting points. If that range is wider than the tolerance, the verdict says that the answer
    depends on the starting point. A row marked "converged" is the maximum likelihood estimate of our flat-topped model,
    ``selectivity="plateau:4"``. We use that model because the authors' model, with 16 selectivities, has no single best
    value of M.

    Parameters
    ----------
    short
        Whether to keep only the main rows, grouped by table or figure. The column ``ours`` of a replayed row is then
        the range over the starting points.

    Examples
    --------
    >>> import safr
    >>> safr.paper.scorecard().loc["Table 3: probabilities", "verdict"]
    'Reproduced'
    """
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        card = pd.DataFrame([*_manuscript(), *_article(), *_figures()]).set_index("result")
    if not short:
        return card
    card = card.loc[list(_SHORT.values())].set_axis(pd.MultiIndex.from_tuples(list(_SHORT)))
    card["ours"] = card["over_starts"].where(card["over_starts"] != "", card["ours"])
    return card.drop(columns="over_starts")
