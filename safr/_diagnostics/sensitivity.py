"""Fit again under the alternatives that a reviewer would try."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from safr._data import survey
from safr._data.biology import lorenzen
from safr._data.table import CatchAtAge, with_counts, with_fleets
from safr._data.weighting import is_weighed
from safr._diagnostics.assumptions import QUARTER_HIGHER, QUARTER_LOWER, m_times
from safr._diagnostics.schedules import Ages, ages_used, last_fishing
from safr._errors import DataError
from safr._estimation.choice import Candidates, TableFit
from safr._estimation.design import Design
from safr._estimation.inference import Inference, estimate_of
from safr._estimation.options import Specification, curve_for, is_table
from safr._estimation.result import ABOUT_AS_WELL, ESTIMATE, LOWER, UPPER
from safr._hazard.selectivity import Curve, Dome, Known, Logistic, Plateau
from safr._progress import run_jobs

#: The labels of the two rows that move a fixed M. A report looks them up.
LOWER_M = "M a quarter lower"
HIGHER_M = "M a quarter higher"

# Every reviewer asks for these curves, so they are shown however badly they fit.
_USUAL_CURVES = ("logistic", "dome")
_RATES = ("M", "F", "Z")
_COLUMNS = [f"{rate}{end}" for rate in (*_RATES, "last_F") for end in ("", "_lower", "_upper")]
_FACTORS_OF_M = {LOWER_M: QUARTER_LOWER, HIGHER_M: QUARTER_HIGHER}
_FALLING_M = "M falling with age"
_CONSTANT_M = "M the same at all ages"
# These alternatives only multiply M, by one factor or by a factor for each age.
_MULTIPLES_OF_M = (_FALLING_M, _CONSTANT_M, *_FACTORS_OF_M)
# A search comes to rest just above a bound, so an M below this is zero.
_ZERO_M = 1e-6

# This gives a fit, and the data that it was fitted to.
_Refit = Callable[[], tuple[Inference, CatchAtAge]]


class _Alternative(NamedTuple):
    """A row of the table, before its work is done. One with no ``refit`` is too poor to be worth showing."""

    name: str
    refit: _Refit | None
    rejected: str = ""


def sensitivity(fit: TableFit, ages: Ages = None) -> pd.DataFrame:
    """One row for each alternative. One that cannot be fitted keeps its row, with the reason in place of flags."""
    data = fit.design.data
    options = fit.design.options.by_label(data)
    if ages is not None:
        # This refuses ages that the table lacks, before any time is spent.
        ages_used(data, ages)
    alternatives = [*_other_curves(fit, _with_curve_free(fit, options)), *_other_assumptions(fit, options)]
    jobs = [partial(_try, alternative, ages) for alternative in alternatives]
    tried = run_jobs(jobs, "Trying other models", fit.workers)
    rows = {"as fitted": _row(fit.inference, data, ages)}
    for alternative, (row, inference) in zip(alternatives, tried, strict=True):
        rows[alternative.name] = row
        if alternative.name in _FACTORS_OF_M and inference is not None:
            fit.with_other_m[_FACTORS_OF_M[alternative.name]] = inference
    table = pd.DataFrame.from_dict(rows, "index", columns=[*_COLUMNS, "flags", "rejected"]).rename_axis("model")
    table.loc[_multiplies_zero(table), "rejected"] = "it tests nothing, because M is zero with or without this change"
    return table


def _multiplies_zero(table: pd.DataFrame) -> pd.Series:
    """Which rows differ from the fit only in multiplying an M that is zero in both.

    They are judged after they are fitted, because an M that falls with age may rise from zero, and is then a real test.
    """
    is_zero = table["M"].abs() < _ZERO_M
    return is_zero & is_zero["as fitted"] & table.index.isin(_MULTIPLES_OF_M)


def _try(alternative: _Alternative, ages: Ages) -> tuple[list[object], Inference | None]:
    """The alternative's row, and its fit if it has one."""
    if alternative.refit is None:
        return _blank_row(flags="", rejected=alternative.rejected), None
    try:
        inference, data = alternative.refit()
    except DataError as error:
        return _blank_row(flags=f"not fitted: {error}", rejected="it could not be fitted"), None
    return _row(inference, data, ages, alternative.rejected), inference.light_copy()


def _row(inference: Inference, data: CatchAtAge, ages: Ages, rejected: str = "") -> list[object]:
    rates = [inference.rows[rate][0] if rate in inference.rows else np.full(4, np.nan) for rate in _RATES]
    numbers = np.array([*rates, last_fishing(inference, data, ages)])[:, [ESTIMATE, LOWER, UPPER]]
    if not rejected and inference.flags["not_converged"][0]:
        rejected = "its search did not converge"
    return [*numbers.ravel(), ", ".join(inference.raised_flags()), rejected]


def _blank_row(flags: str, rejected: str) -> list[object]:
    return [*np.full(len(_COLUMNS), np.nan), flags, rejected]


def _with_curve_free(fit: TableFit, options: Specification) -> Specification:
    """The options without any fixed parameter of the fit's own selectivity curve."""
    of_curve = {parameter.name for parameter in fit.inference.model.selectivity.parameters}
    return replace(options, fixed={name: value for name, value in options.fixed.items() if name not in of_curve})


def _other_curves(fit: TableFit, options: Specification) -> Iterator[_Alternative]:
    """Each other curve, the best first."""
    data = fit.design.data
    design = fit.design.like(data, options)
    own = fit.inference.model.selectivity.curve.label
    candidates = _candidates(fit, design).fit_all()
    fits = {candidate.model.selectivity.curve.label: candidate for candidate in candidates}
    added = [label for label in _USUAL_CURVES if label != own and label not in fits]
    jobs = [partial(_light_refit, design, curve_for(label, data)) for label in added]
    fits.update(zip(added, run_jobs(jobs, "Trying curves", fit.workers), strict=True))
    qaic = pd.Series(design.method.criteria(list(fits.values())), index=list(fits))
    ranked = qaic.drop(added).sort_values(kind="stable")
    for label in [*ranked.index, *added]:
        if label == own:
            continue
        name = f"{label} selectivity"
        refit = partial(_already_made, fits[label], data)
        behind = qaic[label] - ranked.min()
        if behind < ABOUT_AS_WELL:
            yield _Alternative(name, refit)
            continue
        z = estimate_of("Z", fits[label].solution)
        reason = f"it fits worse than the best curve by {behind:.0f} units of QAIC, and gives a mean Z of {z:.2f}"
        yield _Alternative(name, refit if label in _USUAL_CURVES else None, reason)


def _candidates(fit: TableFit, design: Design) -> Candidates:
    """The curves that an automatic choice tries in this design, with whichever of their fits have been made."""
    if fit.choice is not None:
        return fit.choice.candidates
    candidates = Candidates(design, fit.n_jobs)
    has_same_fixed_values = design.fixed.keys() == fit.design.fixed.keys()
    # A user's own curve could have the label of a candidate without being that candidate.
    if has_same_fixed_values and type(fit.inference.model.selectivity.curve) in (Logistic, Dome, Plateau):
        candidates.add(fit.inference)
    return candidates


def _other_assumptions(fit: TableFit, options: Specification) -> Iterator[_Alternative]:
    """Each alternative that keeps the fit's kind of curve."""
    design = fit.design
    data = design.data
    curve = fit.inference.model.selectivity.curve

    def with_options(**changes: Any) -> _Refit:
        return partial(_refit, design, replace(options, **changes), curve, data)

    # A plateau's values are numbered from the youngest age, so a fixed one would land on another age.
    for_fewer_ages = _with_curve_free(fit, options) if isinstance(curve, Plateau) else options

    def with_fewer_ages(shorten: Callable[[CatchAtAge], CatchAtAge]) -> _Refit:
        return partial(_refit_to_fewer_ages, design, for_fewer_ages, curve, shorten)

    yield _Alternative("without the youngest age", with_fewer_ages(without_youngest))
    yield _Alternative("without the oldest age", with_fewer_ages(partial(_without_oldest, options=options)))
    if data.surveys:
        yield _Alternative("survey catchability drifts", with_options(survey_drift=True))
    if options.M_shape is not None:
        yield _Alternative(_CONSTANT_M, with_options(M_shape=None))
    elif not (options.total_only or is_table(options.fixed.get("M"))):
        yield _Alternative(_FALLING_M, with_options(M_shape=_typical_shape_of_m(data)))
    if "M" not in options.fixed:
        return
    for name, factor in _FACTORS_OF_M.items():
        if factor in fit.with_other_m:
            yield _Alternative(name, partial(_already_made, fit.with_other_m[factor], data))
        else:
            yield _Alternative(name, partial(_refit, design, m_times(design, factor), curve, data))


def _typical_shape_of_m(data: CatchAtAge) -> pd.Series:
    """Lorenzen's curve, which is 1 at the mean age of the fish.

    Growth is not known, so length is taken to reach 95% of its limit, which is 1 − exp(−3), by the oldest age.
    """
    ages = data.counts.columns.to_numpy(dtype=float)
    counts = data.counts.sum().to_numpy()
    mean_age = ages @ counts / counts.sum()
    return lorenzen(ages, K=3 / (ages[-1] + 1), t0=-0.5, reference=mean_age)


def _already_made(inference: Inference, data: CatchAtAge) -> tuple[Inference, CatchAtAge]:
    """A copy is given out, so that the arrays which its row needs are not kept."""
    return inference.light_copy(), data


def _light_refit(design: Design, curve: Curve) -> Inference:
    return design.refit(curve).light_copy()


def _refit(design: Design, options: Specification, curve: Curve, data: CatchAtAge) -> tuple[Inference, CatchAtAge]:
    return design.like(data, options.for_surveys(data)).refit(curve), data


def _refit_to_fewer_ages(
    design: Design, options: Specification, curve: Curve, shorten: Callable[[CatchAtAge], CatchAtAge]
) -> tuple[Inference, CatchAtAge]:
    data = shorten(design.data)
    return _refit(design, replace(options, approximate_plus_group=False), _for_fewer_ages(curve, data), data)


def _for_fewer_ages(curve: Curve, data: CatchAtAge) -> Curve:
    ages = data.counts.columns.to_numpy(dtype=float)
    if isinstance(curve, Known):
        return Known(ages, np.exp(curve.log_values)[np.isin(curve.ages, ages)])
    if isinstance(curve, Plateau):
        before_plateau = curve.ages[: len(curve.parameters)]
        return Plateau(ages, int(np.isin(ages, before_plateau).sum()))
    return type(curve)(ages)


def without_youngest(data: CatchAtAge) -> CatchAtAge:
    """The table without its youngest age, and without those fish in its catch."""
    return _with_ages(data, slice(1, None))


def _without_oldest(data: CatchAtAge, options: Specification) -> CatchAtAge:
    """The table with the oldest age that the fit follows taken out of its likelihood."""
    if data.plus_group:
        return data.pool(float(data.counts.columns[-2]))
    if options.robust:
        # If it were called a plus group, this age would be fitted as if it held all the older fish too.
        return _with_ages(data, slice(-1))
    # The cohort likelihood leaves a plus group out, and its fish still count in the catch.
    return data.pool(float(data.counts.columns[-1]))


def _with_ages(data: CatchAtAge, kept: slice) -> CatchAtAge:
    """The table with only these ages, and with its catch reduced in proportion."""
    table = with_counts(data, data.counts.iloc[:, kept], data.plus_group)
    if data.catch is not None and not data.raised:
        amounts = data.counts * np.asarray(data.weight_at_age) if is_weighed(data) else data.counts
        proportion = amounts.iloc[:, kept].sum(axis=1) / amounts.sum(axis=1)
        # A year with no fish aged is taken to have the usual proportion.
        table.catch = data.catch * proportion.fillna(proportion.mean())
    table.surveys = survey.within(data.surveys, table.counts, table.plus_group)
    return with_fleets(table, lambda fleet: _with_ages(fleet, kept))
