"""What is settled before any search: what is refused or doubted, and which model a report can rest on.

``check``, ``fit`` and ``report`` all ask here, so that they agree.
"""

from argparse import Namespace
from typing import Any

from safr._cli.inputs import blaming, covariates
from safr._data.table import CatchAtAge, warnings_for
from safr._diagnostics.schedules import ages_used
from safr._errors import DataError
from safr._estimation.covariates import on_the_years
from safr._estimation.options import is_raised, on_the_grid
from safr._findings import Finding
from safr._fit import check_fit


def mean_ages(args: Namespace) -> tuple[float, float] | None:
    """The first and last age of mean mortality, if they were chosen."""
    if args.mean_ages is None:
        return None
    first, last = args.mean_ages
    return first, last


def _refuse_unfit_rates(data: CatchAtAge, args: Namespace, keywords: dict[str, Any]) -> None:
    """A file of M that does not cover the catch is itself at fault, so the refusal names it."""
    files = [
        ("M", dict(args.fix).get("M"), keywords["fixed"].get("M")),
        ("value of --m-shape", args.m_shape, keywords.get("M_shape")),
    ]
    for what, file, rates in files:
        if isinstance(file, str) and rates is not None:
            try:
                on_the_grid(rates, data, len(data.counts), what)
            except DataError as error:
                raise blaming(file, error) from None


def _refuse_unfit_covariates(data: CatchAtAge, args: Namespace) -> None:
    """A file of covariates that lacks a year of the catch is named in the same way."""
    for rate, file, table in covariates(args):
        try:
            on_the_years({rate: table}, data, len(data.counts))
        except DataError as error:
            raise blaming(file, error) from None


def refuse_unfit(data: CatchAtAge, args: Namespace, keywords: dict[str, Any]) -> list[str]:
    """Stop at whatever ``safr.fit(data, **keywords)`` would refuse, and at mean ages that the table lacks.

    Return the warnings that the fit would have before its search.
    """
    _refuse_unfit_rates(data, args, keywords)
    _refuse_unfit_covariates(data, args)
    try:
        warnings = check_fit(data, **keywords)
        ages = mean_ages(args)
        if ages is not None:
            ages_used(data, ages)
    except DataError as error:
        # A column that was passed over is the usual reason for missing effort or catch.
        notes = [note for note in data.notes if note not in data.warnings]
        raise blaming(args.file, error, *warnings_for(data, robust=keywords["robust"]), *notes) from None
    return warnings


def supported(data: CatchAtAge, asked: dict[str, Any]) -> tuple[dict[str, Any], list[Finding]]:
    """The keywords of a fit that these data can support, and why they differ from those asked for."""
    keywords = dict(asked)
    reasons = []
    m_is_given = "M" in asked["fixed"] or asked["prior"]
    splits_without_effort = asked["robust"] and (m_is_given or data.surveys)
    # A covariate needs F and M apart. If the data cannot give those, the fit is refused and says what would.
    has_covariates = bool(asked.get("covariates"))
    if data.effort is None and not splits_without_effort and not has_covariates:
        text = (
            "Z was taken to have no trend over the years, so a trend in fishing would bias it. For F by year, give "
            "the robust model a prior on M, as in --max-age 20, or else its value, as in --fix M=0.2."
        )
        reasons.append(Finding("no_trend_in_z", text))
        # A model of Z alone has no room for anything given about M or q.
        kept = {name: value for name, value in asked["fixed"].items() if not _is_m_or_q(name)}
        if m_is_given or len(kept) < len(asked["fixed"]):
            text = "This model needs effort to split Z, so what was given for M or q was not used."
            reasons.append(Finding("options_unused", text))
        keywords |= {"total_only": True, "fixed": kept, "prior": None, "M_shape": None}
    if asked["weighted"] and not _has_catch(data, asked["robust"]):
        text = (
            "The table was taken for samples, each weighted by its own size and not by the year's catch. If it is the "
            "catch itself, say --raised. Otherwise give the yearly totals with --catch."
        )
        reasons.append(Finding("no_catch", text))
        keywords["weighted"] = False
    return keywords, reasons


def _is_m_or_q(parameter: str) -> bool:
    """A fleet's own catchability has a name such as q_ocean."""
    return parameter.partition("_")[0] in ("M", "q")


def _has_catch(data: CatchAtAge, robust: bool) -> bool:
    """Whether the model can find the yearly totals. The robust one needs each fleet's, and can sum a raised catch."""
    if not robust:
        return data.catch is not None
    fleets = data.fleets.values() or [data]
    return all(fleet.catch is not None or is_raised(fleet) for fleet in fleets)
