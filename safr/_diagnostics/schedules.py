"""Mortality by year, selectivity by age and the hazard ratios of covariates, with intervals."""

import numpy as np
import pandas as pd
from scipy import special

from safr._data import checks
from safr._data.table import CatchAtAge
from safr._diagnostics.verdict import caveat
from safr._errors import DataError
from safr._estimation.ages import blank_ages
from safr._estimation.inference import Derived, Inference
from safr._estimation.result import ESTIMATE, LOWER, RUNAWAY, SE, UPPER, Z95, Result, Yearly, estimates_table, wald
from safr._findings import Finding
from safr._hazard.kernel import NEVER
from safr._hazard.model import Model
from safr._hazard.rates import Covariate
from safr._hazard.terms import Tables
from safr._types import Bools, Floats

#: The first and last age of a mean, or None for fully selected fish.
Ages = tuple[float, float] | None

# Student's t is as good as normal if its 97.5% quantile is within this factor of the normal's.
_AS_GOOD_AS_NORMAL = 1.0001

BELOW_ZERO = (
    "A negative M means net immigration: by the model's account, more fish joined the cohorts that year than died "
    "naturally, and so F exceeds Z. It can also be a sign that the data do not separate M from F."
)


def ages_used(data: CatchAtAge, ages: tuple[float, float]) -> Bools:
    """Which of the table's ages a mean is taken over. Ages that it lacks are refused."""
    labels = data.counts.columns
    checks.refuse_unless_two_ages(ages)
    if ages[0] == ages[1] and ages[0] in labels:
        return np.asarray(labels == ages[0])
    return checks.ages_between(labels, ages)


def yearly_rates(model: Model, data: CatchAtAge, ages: Ages) -> Derived:
    """The function that gives F, M and Z in each of the table's years, as (vectors, 3, years)."""
    cells = model.cells
    used = None if ages is None else ages_used(data, ages)

    def mean_over_ages(in_cells: Floats) -> Floats:
        return np.asarray(cells.scatter(in_cells)[:, :, used].mean(axis=2))

    def rates(theta: Floats, tables: Tables) -> Floats:
        m_in_cells = np.broadcast_to(model.hazard(theta, tables).natural, (len(theta), len(cells)))
        if used is None:
            fishing = model.fishing(theta, tables)
            natural = m_in_cells[:, cells.oldest]
        else:
            fishing = mean_over_ages(model.rates(theta, tables).fishing)
            natural = mean_over_ages(m_in_cells)
            # The model keeps a closed year's F just above zero, so that it can divide by it.
            is_open = (tables.log_effort > NEVER / 2).any(axis=1)
            fishing = np.where(is_open, fishing, 0)
        stacked = np.stack(np.broadcast_arrays(fishing, natural, natural + fishing), axis=1)
        return stacked[:, :, : len(data.counts)]

    return rates


def immigration(inference: Inference, data: CatchAtAge) -> list[Finding]:
    """The note that goes with an M below zero."""
    if not inference.m_varies:
        return []
    _, natural, _ = yearly_rates(inference.model, data, None)(inference.solution.theta, inference.problem.tables)[0]
    years = data.counts.index[natural < 0].tolist()
    if not years:
        return []
    written = checks.listed(data.year_labels[year] for year in years)
    text = f"The fitted {inference.model.natural.name} is below zero in {written}. {BELOW_ZERO}"
    return [Finding("negative_m", text, years=years)]


def _assumed_ages(data: CatchAtAge, ages: Ages) -> list[Finding]:
    if ages is None:
        return []
    blank = data.counts.columns[blank_ages(data) & ages_used(data, ages)].tolist()
    if not blank:
        return []
    text = f"The catch of age {checks.listed(blank)} is not recorded, so F at that age is an assumption."
    return [Finding("unrecorded_ages", text, ages=blank)]


def mortality(inference: Inference, data: CatchAtAge, ages: Ages = None) -> Result:
    """F, M and Z in each year. A model without catchability has only Z."""
    index = pd.MultiIndex.from_product([["F", "M", "Z"], data.counts.index], names=["rate", "year"])
    table = estimates_table(index, _mortality_rows(inference, data, ages))
    shown = ["F", "M", "Z"] if inference.model.catchability else ["Z"]
    notes = []
    if inference.m_varies:
        text = "M varies from year to year about its mean. The model counts any migration as part of that variation."
        notes.append(Finding("m_varies", text))
    notes += [*immigration(inference, data), *_assumed_ages(data, ages), *caveat(inference)]
    return Yearly(f"Mortality of {_which_fish(inference, ages)}, per year", table.loc[shown], notes, data.year_labels)


def _mortality_rows(inference: Inference, data: CatchAtAge, ages: Ages) -> Floats:
    """The estimate, error and interval of F in each year, and then those of M and of Z."""
    value, se, quantile = inference.derive(yearly_rates(inference.model, data, ages))
    quantile = np.broadcast_to(quantile, value.shape).reshape(3, -1)
    value = value.reshape(3, -1)
    se = np.where(se > 0, se, np.nan).reshape(3, -1)
    # An M that varies includes migration, and is below zero if more fish arrive than die. Then M and Z have no log.
    f_in_logs = inference.rates_in_logs
    m_in_logs = inference.rates_in_logs and not inference.m_varies
    in_logs = np.array([[f_in_logs], [m_in_logs], [m_in_logs]])
    lowest = np.where(value < 0, -np.inf, 0) if inference.m_varies else 0
    fishing, natural, total = wald(value, se, quantile, in_logs, lowest)
    m_is_exact = np.isnan(natural[:, SE]).all()
    if inference.rates_in_logs and m_is_exact:
        # Z is then F plus a constant, and so is its interval.
        total[:, [LOWER, UPPER]] = fishing[:, [LOWER, UPPER]] + natural[:, [ESTIMATE]]
    return np.vstack([inference.widened(fishing, total), inference.widened(natural, total), total])


def _which_fish(inference: Inference, ages: Ages) -> str:
    if ages is not None:
        return f"ages {ages[0]:g} to {ages[1]:g} on average"
    (age,) = best_selected_ages(inference)
    return inference.quoted_for if np.isnan(age) else f"fish of age {age:g}, the best selected"


def last_fishing(inference: Inference, data: CatchAtAge, ages: Ages) -> Floats:
    """The last year's row of F. It is NaN if there is no F, or if the table lacks some of these ages."""
    if inference.model.catchability is None or not set(ages or ()) <= set(data.counts.columns):
        return np.full(4, np.nan)
    return np.asarray(mortality(inference, data, ages).estimates.loc["F"].iloc[-1], dtype=float)


def best_selected_ages(inference: Inference) -> Floats:
    """For each search, the age that F and Z are quoted for if none is near full selection, and otherwise NaN."""
    term = inference.model.selectivity
    own = inference.model.own(term, inference.solution.theta)
    reaches_full = (term.reached(own) == 1).all(axis=(1, 2))
    if reaches_full.all():
        return np.full(len(own), np.nan)
    log_s = term.log_at_age(own).reshape(len(own), len(term.sets), -1)[:, :, : term.ages_used]
    # Of several patterns, the one with the lowest peak is furthest from full selection.
    lowest_pattern = log_s.max(axis=2).argmin(axis=1)
    best_age = log_s[np.arange(len(own)), lowest_pattern].argmax(axis=1)
    return np.where(reaches_full, np.nan, term.curve.ages[best_age])


def selectivity(inference: Inference, ages: pd.Index) -> Result:
    """Selectivity at each age, with intervals that are symmetric in the log and end at 1."""
    model = inference.model
    term = model.selectivity
    (log_s,), (se,), (quantile,) = inference.derive(lambda theta, _: term.log_at_age(model.own(term, theta)))
    value = np.exp(log_s)
    error = np.where((se > 0) & (se < RUNAWAY), se * value, np.nan)
    patterns = [suffix.removeprefix("_") or "base" for suffix in term.suffixes]
    index = ages if len(patterns) == 1 else pd.MultiIndex.from_product([patterns, ages], names=["pattern", "age"])
    rows = wald(value, error, quantile, log_scale=True, highest=1)
    return Result("Selectivity at age", estimates_table(index, rows), caveat(inference))


def hazard_ratios(inference: Inference, robust: bool) -> Result:
    """exp(γ) for each covariate, with its interval, the p-value of γ = 0, and what it means."""
    term = inference.model.covariates
    if term is None:
        raise DataError('This fit has no covariates. Give some, as in safr.fit(data, covariates={"F": closure}).')
    rows = []
    p_values = []
    notes = []
    for covariate in term.covariates:
        coefficient = inference.rows[covariate.label][0]
        # A covariate in a tiny unit can have a ratio too large for a float. Its sentence uses a step that it takes.
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(coefficient[[ESTIMATE, LOWER, UPPER]])
        rows.append([ratio, ratio * coefficient[SE], lower, upper])
        p_values.append(_p_value(coefficient))
        notes.append(_meaning(covariate, coefficient, inference.problem.fixes(covariate.label)))
    table = estimates_table(inference.coefficient_names, rows)
    table["p_value"] = p_values
    notes += [*_limits_of_test(inference, robust), *caveat(inference)]
    return Result("Hazard ratios, for a rise of 1 in each covariate", table, notes)


def _p_value(coefficient: Floats) -> float:
    """The two-sided Wald test of γ = 0, which is below 0.05 just when the 95% interval leaves out 0.

    An interval that allows for estimated variances reaches further than a normal one. The test then uses Student's t,
    with the degrees of freedom at which that has the same reach.
    """
    estimate, se, lower, upper = coefficient
    reach_towards_zero = estimate - lower if estimate > 0 else upper - estimate
    quantile = reach_towards_zero / se
    statistic = abs(estimate) / se
    if quantile < _AS_GOOD_AS_NORMAL * Z95:
        return float(2 * special.ndtr(-statistic))
    freedom = special.stdtridf(0.975, quantile)
    return float(2 * special.stdtr(freedom, -statistic))


def _meaning(covariate: Covariate, coefficient: Floats, is_fixed: bool) -> Finding:
    """One sentence on the size of a hazard ratio, and one on whether the data show any effect."""
    rate = covariate.rate
    if set(covariate.values) == {0, 1}:
        step = 1.0
        start = f"In the years when {covariate.name!r} is 1, {rate} is "
        end = " times what it would otherwise be"
    else:
        step = _usual_step(covariate.values)
        start = f"Each rise of {step:g} in {covariate.name!r} multiplies {rate} by "
        end = ""
    ratio, lower, upper = np.exp(step * coefficient[[ESTIMATE, LOWER, UPPER]])
    size = f"{start}{ratio:.3g}{end}"
    interval = f"(95% interval {lower:.3g} to {upper:.3g})"
    excludes_one = bool(lower > 1 or upper < 1)
    if is_fixed:
        text = f"{size}. That was fixed, and not estimated."
    elif np.isnan(lower):
        text = f"{size}, but the data do not determine that value, so do not read it as an estimate."
    elif excludes_one:
        text = f"{size} {interval}. The interval leaves out 1, the value that would mean no effect."
    else:
        text = f"{size} {interval}. The interval includes 1, so these data neither show an effect nor rule one out."
    return Finding("hazard_ratio", text, covariate=covariate.label, step=step, ratio=ratio, excludes_one=excludes_one)


def _usual_step(values: Floats) -> float:
    """The largest power of ten that is within a covariate's range."""
    spread = np.ptp(values)
    return float(10 ** np.floor(np.log10(spread))) if spread > 0 else 1.0


def _limits_of_test(inference: Inference, robust: bool) -> list[Finding]:
    notes = []
    if not robust:
        if inference.layout.variances:
            assumed = "no process error but independent changes in catchability from year to year"
        else:
            assumed = "no process error, so that only effort and the covariates change mortality between years"
        text = (
            f"These intervals and p-values assume {assumed}. That is seldom true of a real fishery, and a covariate "
            "with no effect then often looks significant. To test a covariate, use --robust (robust=True in Python)."
        )
        notes.append(Finding("no_process_error", text))
    text = (
        "A hazard ratio from one series of years is an association, and does not show a cause. Anything else that "
        "changed in the same years could account for it."
    )
    notes.append(Finding("association", text))
    return notes
