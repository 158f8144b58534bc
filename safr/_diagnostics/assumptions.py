"""Notes on what a fit took on trust, where that could mislead: above all, a prior or a fixed value for M."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from safr._data.checks import listed
from safr._data.table import CatchAtAge
from safr._data.weighting import is_in_numbers
from safr._diagnostics.schedules import best_selected_ages
from safr._estimation.ages import blank_ages
from safr._estimation.choice import Choice, TableFit
from safr._estimation.design import Design
from safr._estimation.inference import Inference, estimate_of
from safr._estimation.options import Specification, is_table
from safr._estimation.result import Z95
from safr._findings import Finding
from safr._hazard.rates import MOST_M
from safr._one_sample.longevity import LongevityPrior

#: Below this proportion of the prior's variance removed, the prior counts for more than the data.
MOSTLY_PRIOR = 0.5
#: A fixed M is moved by a quarter each way to show how much it matters, since M is seldom known better than that.
QUARTER_LOWER = 0.75
QUARTER_HIGHER = 1.25
# A prior with this CV spans a thousandfold, which nobody believes of M.
_CV_LIKE_A_PERCENTAGE = 5
# The range of a rate over the curves is written to two decimals, so a narrower range than this is not quoted.
_RANGE_WORTH_QUOTING = 0.02


def assumptions(fit: TableFit) -> Iterator[str]:
    """Every note on the fit's assumptions, but for the costly one from ``if_m_is_wrong``."""
    design = fit.design
    yield from _which_fish(fit.inference)
    yield from _prior_and_result(fit)
    yield from _form_of_mortality(design.options)
    yield from _covariates(design)
    yield from _weighting(design.data, design.options)
    yield from _assumed_selectivity(fit)
    yield from design.assumptions(fit.inference, chosen=fit.choice is not None)
    if fit.choice is not None and len(fit.choice.problems) > 1:
        yield _choice_of_curve(fit.choice)


def _which_fish(inference: Inference) -> Iterator[Finding]:
    age = best_selected_ages(inference)[0]
    if not math.isnan(age):
        text = (
            f"No age in the table is near full selection, so F and Z are those of age {age:g}, the best selected. "
            "The catchability q is an extrapolation, because it refers to older fish than any that were seen."
        )
        yield Finding("no_full_selection", text, age=age)
    elif inference.rates_in_logs:
        text = f"The estimates of F and Z are means over all years, for {inference.quoted_for}."
        yield Finding("rows_are_means", text)


def _form_of_mortality(options: Specification) -> Iterator[Finding]:
    if options.M_shape is not None:
        text = (
            "Natural mortality at each age is M multiplied by that age's value in the shape that was given. Z is F "
            "plus the natural mortality of the oldest age."
        )
        yield Finding("m_shape", text)
    elif is_table(options.fixed.get("M")):
        text = "M was given by age. The M shown is that of the oldest age, averaged over years, and Z is F plus that M."
        yield Finding("m_by_age", text)
    if options.total_only:
        how = "and the value shown is its mean over years" if options.robust else "as one rate for all years"
        text = f"Z alone was estimated, {how}. Splitting it into M and F needs data on fishing effort."
        yield Finding("total_only", text)


def _covariates(design: Design) -> Iterator[Finding]:
    if not design.covariates:
        return
    labels = [covariate.label for covariate in design.covariates]
    text = (
        f"A covariate x multiplies F or M by exp(γ·x). The coefficient γ is shown under {listed(labels)}, and exp(γ) "
        "is the hazard ratio. M, and any catchability q, are the values that apply when every covariate is 0."
    )
    yield Finding("covariates", text, covariates=labels)
    last_of_model = design.data.counts.index[0] + design.years - 1
    for covariate in design.covariates:
        if covariate.last_is_repeated:
            text = (
                f"A survey runs to {last_of_model}, for which the covariate {covariate.name!r} has no value. It was "
                "taken to be the same as in the year before, which affects only the deaths before that last survey."
            )
            yield Finding("covariate_repeated", text, covariate=covariate.label, year=int(last_of_model))


def _weighting(data: CatchAtAge, options: Specification) -> Iterator[Finding]:
    if not options.weighted:
        text = (
            "The samples are not weighted by catch. That biases the fit, unless the number of fish aged each year is "
            "proportional to that year's catch."
        )
        yield Finding("unweighted", text)
    elif data.catch is not None and not is_in_numbers(data):
        text = (
            "If the catch is a weight, give the mean weights at age with --weight-at-age (weight_at_age= in Python). "
            "Without them each year's sample is weighted by tonnes and not by numbers, which can bias M."
        )
        yield Finding("catch_may_be_weight", text)


def _assumed_selectivity(fit: TableFit) -> Iterator[Finding]:
    data = fit.design.data
    blank = data.counts.columns[blank_ages(data)].tolist()
    if blank:
        text = (
            f"The catch of age {listed(blank)} is not recorded in any year. F at that age is therefore an "
            "assumption. Any mean F that includes that age depends on this assumption, and so do the estimated "
            "numbers of fish of that age and younger."
        )
        yield Finding("unrecorded_ages", text, ages=blank)
    selectivity = fit.inference.model.selectivity
    in_likelihood = [parameter.name for own in selectivity.sets for parameter in own[: selectivity.ages_used]]
    tied = [own.name for own, is_tied in zip(selectivity.parameters, selectivity.tied, strict=True) if is_tied]
    names = [name for name in tied if name in in_likelihood]
    if names:
        text = (
            f"There is no catch from which to estimate {listed(names)}. Selectivity is taken to be zero before the "
            "first recorded age, to lie on a line between recorded ages, and to be level after the last."
        )
        yield Finding("assumed_selectivity", text, names=names)


def _choice_of_curve(choice: Choice) -> Finding:
    """The fact ``quotes_range`` says whether the note gives the range of ``rate`` over the plausible curves."""
    rate = "M" if choice.best.splits_z else "Z"
    values = [estimate_of(rate, solution) for solution in [choice.best.solution, *choice.close]]
    least = min(values)
    most = max(values)
    quotes_range = bool(most - least > _RANGE_WORTH_QUOTING)
    text = (
        f"The selectivity curve was chosen as the best of {len(choice.problems)} by QAIC, a form of Akaike's "
        "information criterion. The intervals do not include the uncertainty of that choice."
    )
    if quotes_range:
        text += f" Curves that fit about as well give {rate} from {least:.2f} to {most:.2f}."
    return Finding("chosen_selectivity", text, rate=rate, least=least, most=most, quotes_range=quotes_range)


def variance_removed(inference: Inference) -> float | None:
    """One less the variance of log M over its prior's variance. It is None if M has no prior."""
    prior = inference.problem.prior
    if prior is None:
        return None
    estimate, se, _, _ = inference.rows["M"][0]
    variance_left = (se / estimate / prior.spread) ** 2
    return float(np.nan_to_num(1 - variance_left).clip(0, 1))


def _prior_and_result(fit: TableFit) -> Iterator[Finding]:
    """What the data added to a prior on M, and any reason to doubt that prior."""
    options = fit.design.options
    prior = fit.inference.problem.prior
    removed = variance_removed(fit.inference)
    if prior is None or removed is None:
        return
    least, median, most = np.exp(prior.centre + Z95 * prior.spread * np.array([-1, 0, 1]))
    estimate, _, lower, upper = fit.inference.rows["M"][0]
    is_assumption = removed < MOSTLY_PRIOR
    ending = ", so M is an assumption here: it comes mostly from the prior." if is_assumption else "."
    text = (
        f"The prior on M is {median:.2g} (95% interval {least:.2g} to {most:.2g}), and the estimate is "
        f"{estimate:.2g} ({lower:.2g} to {upper:.2g}). The data removed {removed:.0%} of the prior's "
        f"variance{ending}"
    )
    yield Finding("prior_and_result", text, median=median, variance_removed=removed, is_assumption=is_assumption)
    if not least <= estimate <= most:
        text = "The data conflict with the prior: they pull M outside the prior's 95% range."
        if not options.robust:
            text += " An overdispersed fit overrules a prior too easily: try --robust (robust=True in Python)."
        yield Finding("prior_conflict", text, estimate=estimate, least=least, most=most)
    if isinstance(options.prior["M"], LongevityPrior):
        text = (
            "This prior on M may be too high, because fishing removes old fish, and so the oldest fish seen "
            "understates longevity."
        )
        yield Finding("longevity_understated", text)
    yield from doubts_about_prior(fit.design.data, options.prior)


def doubts_about_prior(data: CatchAtAge, prior: Mapping[str, tuple[float, float]] | None) -> Iterator[Finding]:
    """The warnings about a prior on M that need no fit."""
    if not prior:
        return
    on_m = prior["M"]
    cv = float(on_m[1])
    if cv >= _CV_LIKE_A_PERCENTAGE:
        text = f"The prior on M has a CV of {cv:g}, which is {cv:,.0%}. If {cv:g}% was meant, write {cv / 100:g}."
        yield Finding("cv_like_a_percentage", text, cv=cv)
    if not isinstance(on_m, LongevityPrior):
        return
    oldest = _oldest_fish(data)
    if oldest > on_m.max_age:
        text = (
            f"The data hold fish of age {oldest:g}, older than the maximum age of {on_m.max_age:g} that the prior on "
            "M rests on, so that prior is too high. Give the oldest age ever recorded for the species."
        )
        yield Finding("older_than_max_age", text, oldest=oldest, max_age=on_m.max_age)


def _oldest_fish(data: CatchAtAge) -> float:
    """The greatest age at which the catch or a survey has any fish."""
    surveys_at_age = [survey.index for survey in data.surveys.values() if not survey.measures]
    return max(float(table.columns[table.sum() > 0].max()) for table in [data.counts, *surveys_at_age])


def if_m_is_wrong(fit: TableFit) -> Iterator[Finding]:
    """What a fixed M does to the mean F. This takes two more fits, unless the sensitivity table has made them."""
    fixed = fit.design.fixed
    if "M" not in fixed or not fixed["M"] > 0 or "q" in fixed:
        return
    inference = fit.inference

    def with_m_times(factor: float) -> Inference:
        if factor not in fit.with_other_m:
            design = fit.design.like(fit.design.data, m_times(fit.design, factor))
            fit.with_other_m[factor] = design.refit(inference.model.selectivity.curve).light_copy()
        return fit.with_other_m[factor]

    lower = with_m_times(QUARTER_LOWER)
    facts = {"f": _mean_f(inference), "f_with_lower_m": _mean_f(lower)}
    others = f"{_written_mean_f(lower)} with M a quarter lower"
    if QUARTER_HIGHER * fixed["M"] <= MOST_M:
        higher = with_m_times(QUARTER_HIGHER)
        facts["f_with_higher_m"] = _mean_f(higher)
        others += f", and {_written_mean_f(higher)} with M a quarter higher"
    text = (
        f"The intervals take M as exact. Mean F over the years is {_written_mean_f(inference)}; it would be {others}. "
        "To include the uncertainty of M in the intervals, give M a prior instead of a fixed value."
    )
    yield Finding("m_taken_as_exact", text, **facts)


def m_times(design: Design, factor: float) -> Specification:
    """The design's options, with their fixed M multiplied by this factor."""
    options = design.options.by_label(design.data)
    return replace(options, fixed={**options.fixed, "M": options.fixed["M"] * factor})


def _mean_f(inference: Inference) -> float:
    return estimate_of("F", inference.solution)


def _written_mean_f(inference: Inference) -> str:
    text = f"{_mean_f(inference):.2g}"
    return text if inference.solution.converged[0] else f"{text} (not converged)"
