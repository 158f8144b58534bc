"""The lines of a report's opening: the reasons for doubt, and the verdict that follows from them.

To add a line, write a rule like ``_catch_at_age_alone`` below, and put it in ``_RULES``. A rule looks at the
``Opening`` and yields a ``Finding`` for each thing that is wrong, or nothing. The page lists the findings in the order
of the rules, and any of them turns a good verdict into a fair one. ``verdict_on_fit`` says what makes it poor. A line
about one sample goes in ``about_sample``.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import pandas as pd

from safr._data.checks import listed
from safr._estimation.result import IMPRECISE
from safr._findings import Finding, kind_of
from safr._flags import FLAGS
from safr._one_sample.catch_curve import CatchCurve, method_of
from safr._report.content import Verdict
from safr._report.numbers import change, is_quotable, row_of
from safr._report.opening import Opening
from safr._report.revisions import retrospective_pattern, revised_since_previous
from safr.plot._series import fishing_is_lost, is_known

# F has parted from effort if F per unit of effort has changed by this factor, from the first years to the last.
_PARTED = 2
# That is judged on the means of this many years at each end.
_YEARS_AT_AN_END = 3


def _warnings_about_data(opening: Opening) -> Iterator[Finding]:
    yield from _as_findings(opening.fit.warnings)


def _flags(opening: Opening) -> Iterator[Finding]:
    """Each flag that bears on the answer, the gravest first. The page folds the fit's own explanation beneath it."""
    for flag in FLAGS:
        for note in _notes_of_kind(opening, flag):
            if not _is_minor(opening, note):
                yield Finding(flag, _line_of_flag(note), explanation=note.facts["explanation"])


def _line_of_flag(note: Finding) -> str:
    patterns = note.facts["patterns"] if note.kind == "patterned" else []
    surveys = [pattern.facts["survey"] for pattern in patterns if pattern.kind == "survey_change"]
    if surveys:
        subject = f"Survey {surveys[0]} disagrees" if len(surveys) == 1 else f"The surveys {listed(surveys)} disagree"
        return f"{subject} with the other data on the stock's trend."
    if patterns:
        return "The fit stays too high or too low for years at a time, so the intervals may be too narrow."
    return FLAGS[note.kind]


def _is_minor(opening: Opening, note: Finding) -> bool:
    """Whether a flag's note is a matter for the diagnostics, and leaves the verdict alone."""
    if note.kind == "patterned":
        # Nearly every real stock has a pattern by age, whether or not its F is near the official one.
        patterns = note.facts["patterns"]
        return all(pattern.kind == "residual_pattern" and not pattern.facts["by_year"] for pattern in patterns)
    # This flag is judged on the last year's F of well selected fish. If another F is quoted, the next rule judges that.
    return note.kind == "imprecise" and _quotes_another_f(opening)


def _quotes_another_f(opening: Opening) -> bool:
    return opening.m_is_given and (opening.ages is not None or opening.rests_on_catch_alone)


def _quoted_f_is_imprecise(opening: Opening) -> Iterator[Finding]:
    if not _quotes_another_f(opening) or opening.quoted_year is None:
        return
    row = opening.series["F"].table.T[opening.quoted_year]
    # A closed year's F is known to be zero.
    if row["estimate"] != 0 and not row["upper"] <= IMPRECISE * row["lower"]:
        year = opening.year_labels[opening.quoted_year]
        text = f"F in {year} is imprecise: the upper limit of its interval is over five times the lower limit."
        yield Finding("imprecise", text, explanation="")


def minor_flags(opening: Opening) -> list[Finding]:
    """The notes of the flags that are raised, and yet are not among the doubts."""
    notes = [note for flag in FLAGS for note in _notes_of_kind(opening, flag)]
    return [note for note in notes if _is_minor(opening, note)]


def _conflict_with_prior(opening: Opening) -> Iterator[Finding]:
    yield from _notes_of_kind(opening, "prior_conflict")


def _models_that_disagree(opening: Opening) -> Iterator[Finding]:
    """A line for each rate that the report quotes, if a plausible model puts it outside its interval."""
    if opening.rests_on_catch_alone:
        # The other models are compared in the last year, whose F is then not quoted.
        return
    columns = {"F": "last_F"} if opening.m_is_given else {"Z": "Z"}
    if opening.estimates_m:
        columns["M"] = "M"
    for rate, column in columns.items():
        models = opening.outside(column)
        if models:
            text = f"Other plausible models put {rate} outside its confidence interval. They are: {'; '.join(models)}."
            yield Finding("models_disagree", text, rate=rate, models=models)


def _catch_at_age_alone(opening: Opening) -> Iterator[Finding]:
    if opening.rests_on_catch_alone:
        text = (
            "In the last years, F and the stock's size may be many times too high or too low, whatever their "
            "intervals say. Those years have no survey or effort data, and the catch alone cannot tell less fishing "
            "from a smaller stock. After a sharp change in the catch, earlier years can be badly wrong too. A survey "
            "would help."
        )
        yield Finding("catch_at_age_alone", text)


def _f_parts_from_effort(opening: Opening) -> Iterator[Finding]:
    """The cohort likelihood holds F in proportion to effort, and a reader of the paper would expect the same here."""
    data = opening.fit.data
    # The efforts of several fleets have no common unit.
    if not opening.fit.noise or data.effort is None or len(data.fleets) > 1 or opening.rate != "F":
        return
    fishing = opening.series["F"].table
    both = pd.DataFrame({"F": fishing["estimate"][is_known(fishing)], "effort": data.effort})
    both = both[(both > 0).all(axis=1)]
    ratio = both.tail(_YEARS_AT_AN_END).mean() / both.head(_YEARS_AT_AN_END).mean()
    if ratio.max() > _PARTED * ratio.min():
        text = (
            f"The estimated F does not follow fishing effort. From the first years to the last, effort changed by "
            f"{change(ratio['effort'] - 1)} and F by {change(ratio['F'] - 1)}. If catchability has not changed, the "
            "trend in F is wrong."
        )
        yield Finding("f_parts_from_effort", text, f_ratio=ratio["F"], effort_ratio=ratio["effort"])


# What makes the last years unreliable comes first. Then come the warnings, since a slip in the data is the likeliest
# cause of the rest.
_RULES: tuple[Callable[[Opening], Iterator[Finding]], ...] = (
    retrospective_pattern,
    _catch_at_age_alone,
    revised_since_previous,
    _warnings_about_data,
    _flags,
    _quoted_f_is_imprecise,
    _conflict_with_prior,
    _models_that_disagree,
    _f_parts_from_effort,
)


def about_fit(opening: Opening, reasons: Sequence[Finding]) -> list[Finding]:
    """What every rule finds, and then the ``reasons`` why the model is not the one that was asked for."""
    doubts: list[Finding] = []
    for rule in _RULES:
        doubts += rule(opening)
    return [*doubts, *reasons]


def verdict_on_fit(opening: Opening, doubts: Sequence[Finding]) -> Verdict:
    """The first verdict that applies, from the worst to the best."""
    fit = opening.fit
    first_year = int(fit.data.counts.index[0])
    if "not_converged" in fit.flags:
        return Verdict("poor", "not_converged", "Do not use these estimates.", first_year)
    unsettled = _first_unsettled_year(opening)
    split_has_failed = not opening.splits or "M" in fit.at_bound or fishing_is_lost(fit)
    if opening.estimates_m and split_has_failed:
        advice = "Do not use the separate estimates of natural and fishing mortality."
        return Verdict("poor", "split_failed", advice, first_year if opening.rate == "F" else unsettled)
    if fit.at_bound & {"M", "Z"} or fishing_is_lost(fit):
        return Verdict("poor", "rate_undetermined", "Do not use these estimates.", first_year)
    if unsettled == first_year:
        return Verdict("poor", "unsettled", "Do not rely on the estimates for any year.", unsettled)
    if unsettled is not None:
        advice = f"Do not rely on the estimates from {fit.data.year_labels[unsettled]} on."
        return Verdict("poor", "unsettled", advice, unsettled)
    if doubts:
        return Verdict("fair", "doubted", f"The estimates are usable, with {_reservations(doubts)}.")
    if fit.noise:
        unseen = "steady emigration, and may not detect that the gear catches old fish poorly"
    else:
        unseen = "migration, ageing error or a drift in catchability"
    return Verdict("good", "passed", f"The fit passed safr's checks. They cannot detect {unseen}.")


def _first_unsettled_year(opening: Opening) -> int | None:
    """The year from which the estimates are not to be relied on. It is None if there is no such year."""
    if not opening.large_rho and not opening.rests_on_catch_alone:
        return None
    years = opening.fit.data.counts.index
    if opening.settled_year is not None:
        years = years[years > opening.settled_year]
    return int(years[0])


def _reservations(doubts: Sequence[Finding]) -> str:
    return "this reservation" if len(doubts) == 1 else "these reservations"


def about_sample(curve: CatchCurve, warnings: Sequence[str], reasons: Sequence[Finding]) -> list[Finding]:
    """The doubts about a catch curve, among them these warnings about its data and ``reasons`` about its options."""
    doubts = [Finding(flag, FLAGS[flag], explanation="") for flag in sorted(curve.flags)]
    doubts += _as_findings(warnings)
    doubts += reasons
    if method_of(curve) != "robust":
        text = "The interval is probably too narrow, because this method assumes that recruitment was constant."
        doubts.append(Finding("equal_year_classes", text, method=method_of(curve)))
    return doubts


def verdict_on_sample(curve: CatchCurve, doubts: Sequence[Finding]) -> Verdict:
    if not is_quotable(row_of(curve, "Z")):
        return Verdict("poor", "rate_undetermined", "Do not use this estimate: the sample does not determine Z.")
    if curve.flags:
        return Verdict("fair", "flagged", "Quote the interval, and not Z alone.")
    if doubts:
        return Verdict("fair", "doubted", f"The estimate is usable, with {_reservations(doubts)}.")
    advice = "The curve passed safr's checks. They cannot detect a trend in recruitment or in selectivity."
    return Verdict("good", "passed", advice)


def notes_not_among(doubts: Sequence[Finding], notes: Iterable[str]) -> list[str]:
    """The notes that the opening has not already given, each once. Every flag's note has its own place."""
    return [note for note in dict.fromkeys(notes) if note not in doubts and kind_of(note) not in FLAGS]


def _notes_of_kind(opening: Opening, kind: str) -> list[Finding]:
    return [note for note in opening.fit.notes if isinstance(note, Finding) and note.kind == kind]


def _as_findings(warnings: Iterable[str]) -> list[Finding]:
    """A warning is plain text if a user added it, or if its table was pickled by an earlier release."""
    return [warning if isinstance(warning, Finding) else Finding("warning", warning) for warning in warnings]
