"""Each flag in plain words: what happened, and what to try."""

import numpy as np

from safr._data.checks import listed
from safr._estimation.inference import Inference
from safr._estimation.result import ESTIMATE, LOWER, SE
from safr._findings import Finding

# Effort with a lower coefficient of variation than the first varies too little to split Z well.
# Below the second it is called constant.
_LITTLE_CONTRAST = 0.15
_NO_CONTRAST = 0.01
# Z is called well known if its standard error is under this proportion of it.
_WELL_KNOWN = 1 / 4


def flag_notes(inference: Inference, imprecise: Finding | None = None) -> list[Finding]:
    """A note for each flag that is raised, the gravest first.

    A note's kind is the name of its flag, and its text ends with that name in brackets. Its fact ``explanation`` is
    the text without that ending. The reason for ``imprecise`` needs the data, so the caller gives it.
    """
    raised = inference.raised_flags()
    reasons = [describe(inference) for flag, describe in _REASONS.items() if flag in raised]
    reasons += [reason for reason in inference.doubts.values() if reason]
    if imprecise is not None:
        reasons.append(imprecise)
    return [
        Finding(reason.kind, f"{reason} [{reason.kind}]", explanation=str(reason), **reason.facts) for reason in reasons
    ]


def caveat(inference: Inference) -> list[Finding]:
    """The note that goes with any result derived from a flagged fit."""
    flags = inference.raised_flags()
    if not flags:
        return []
    text = f"The fit is flagged ({', '.join(flags)}), so the same doubts apply to these estimates."
    return [Finding("flagged_fit", text, flags=flags)]


def _not_converged(_: Inference) -> Finding:
    text = "The search did not converge, so this may not be the best fit. "
    text += "Try a model with fewer parameters, or fix the value of one."
    return Finding("not_converged", text)


def _not_separable(inference: Inference) -> Finding:
    z, se = inference.rows["Z"][0, [ESTIMATE, SE]]
    effort_cv = inference.effort_cv[0]
    effort_varies = effort_cv != 0
    fishing = "the catchability q" if effort_varies else "F"
    sentences = [f"These data cannot separate natural from fishing mortality, so do not rely on M or {fishing}."]
    if inference.rows["F"][0, LOWER] == 0:
        sentences.append("The interval for F reaches zero.")
    if effort_cv < _NO_CONTRAST:
        sentences.append("Separating M from F takes changes in effort, but effort is constant or was not given.")
    elif effort_cv < _LITTLE_CONTRAST:
        sentences.append(f"Separating M from F takes changes in effort, but effort varies by only {effort_cv:.0%}.")
    elif inference.effort_explains_little[0]:
        sentences.append("Effort explains little of how F changes from year to year.")
    if se < _WELL_KNOWN * z:
        sentences.append(f"Total mortality is better known: Z = {z:.3g} with a standard error of {se:.2g}.")
    else:
        sentences.append("Even total mortality Z is poorly known.")
    sentences.append("To estimate F, give M a prior from longevity or tags, or fix its value.")
    if effort_varies:
        sentences.append("Data from years with much higher or lower effort would also help.")
    return Finding("not_separable", " ".join(sentences), effort_cv=effort_cv, z=z, z_se=se)


def _at_bound(inference: Inference) -> Finding:
    names = [name for name, is_at_bound in inference.at_bound.items() if is_at_bound[0]]
    text = f"These parameters are at the edge of their range, or are not determined by the data: {listed(names)}."
    return Finding("at_bound", f"{text} {_advice_at_bound(inference, names)}", names=names)


def _advice_at_bound(inference: Inference, names: list[str]) -> str:
    if inference.any_at_bound(inference.rate_names)[0]:
        if _estimates_no_fishing(inference):
            return "The best fit has no fishing mortality at all, which cannot be true of a fished stock."
        if inference.rates_in_logs and not inference.at_bound["M"][0]:
            return "With this M the data cannot tell F from zero, so do not rely on F or on the stock's size."
        return "Do not read such a value as an estimate. Check the ages used, give M a prior, or fix its value."
    if all(inference.layout[name] in inference.layout.variances for name in names):
        return "That noise is as large as safr allows, and may be larger, so the intervals may be too narrow."
    return "The intervals are then only rough. Try a selectivity curve with fewer parameters, or fix these values."


def _estimates_no_fishing(inference: Inference) -> bool:
    """Whether F is zero although the user did not fix it there."""
    if "F" not in inference.rows or inference.problem.fixes(inference.rate_names[-1]):
        return False
    return bool(inference.rows["F"][0, ESTIMATE] == 0)


def _overdispersed(inference: Inference) -> Finding:
    dispersion = inference.dispersion[0]
    text = (
        f"The counts scatter about the fit {dispersion:.1f} times as much as the model allows, so the "
        f"standard errors are too small, by a factor of about {np.sqrt(dispersion):.1f} or more. Look at the "
        f"residuals, and try {inference.cure_for_scatter}."
    )
    return Finding("overdispersed", text, dispersion=dispersion)


# The flags that every family of models has, the gravest first.
_REASONS = {
    "not_converged": _not_converged,
    "not_separable": _not_separable,
    "at_bound": _at_bound,
    "overdispersed": _overdispersed,
}
