"""``safr fit``, and the keywords that the model options stand for."""

from argparse import Namespace
from typing import Any

import pandas as pd

import safr
from safr._cli import inputs, output, tags
from safr._cli.before_fit import mean_ages, refuse_unfit
from safr._errors import DataError
from safr._estimation.result import Yearly


def run(args: Namespace) -> int:
    data = inputs.load(args)
    keywords = keywords_for(data, args)
    refuse_unfit(data, args, keywords)
    fit = safr.fit(data, n_jobs=args.jobs, **keywords)
    by_year = fit.mortality(ages=mean_ages(args)) if _wants_years(data, args) else None
    ssb = fit.spawning_biomass() if _gives_ssb(fit, args) else None
    if args.json:
        output.show_json(_as_json(fit, by_year, ssb))
        for warning in fit.warnings:
            output.say(f"Warning: {warning}")
        for note in data.notes:
            if note not in data.warnings:
                output.say(note)
    else:
        output.show(fit.summary(ages=mean_ages(args)))
        if fit.covariates:
            output.show(f"\n{fit.hazard_ratios()}")
        if by_year:
            output.show(f"\n{_first_rate(by_year, data)}")
        if ssb:
            output.show(f"\n{ssb}")
    return output.exit_status(args.strict, fit.warnings, sorted(fit.flags), args.accept)


def _wants_years(data: safr.CatchAtAge, args: Namespace) -> bool:
    """Whether to print mortality by year. Without effort, F by year is the result that was asked for."""
    if args.mean_ages:
        return True
    return data.effort is None and not args.total_only


def _gives_ssb(fit: safr.Fit, args: Namespace) -> bool:
    """Spawning biomass needs maturity and weights, and the size of the stock, which comes from the catch and F."""
    data = fit.data
    has_weights = data.stock_weights is not None or data.weight_at_age is not None
    has_stock_size = fit.weighted and not args.total_only
    return data.maturity is not None and has_weights and has_stock_size


def _first_rate(by_year: safr.Result, data: safr.CatchAtAge) -> Yearly:
    """F by year, or Z if the fit does not split it."""
    rate, _ = by_year.estimates.index[0]
    rows = by_year.estimates.loc[[rate]].droplevel(0)
    return Yearly(f"{by_year.title}: {rate}", rows, (), data.year_labels)


def _as_json(fit: safr.Fit, by_year: safr.Result | None, ssb: safr.Result | None) -> dict[str, Any]:
    whole = {"estimates": output.json_rows(fit.estimates), "nll": fit.nll, "aic": fit.aic, "flags": sorted(fit.flags)}
    if fit.warnings:
        whole["warnings"] = list(fit.warnings)
    if fit.noise:
        whole["noise"] = output.json_rows(fit.noise.estimates)
    if fit.covariates:
        ratios = fit.hazard_ratios()
        whole["hazard_ratios"] = output.json_rows(ratios.estimates)
        whole["hazard_ratio_notes"] = list(ratios.notes)
    if by_year:
        rates = by_year.estimates.groupby(level="rate")
        whole["mortality"] = {str(rate): output.json_rows(rows.droplevel("rate")) for rate, rows in rates}
        whole["mortality_notes"] = list(by_year.notes)
    if ssb:
        whole["spawning_biomass"] = output.json_rows(ssb.estimates)
    return whole


def keywords_for(data: safr.CatchAtAge, args: Namespace) -> dict[str, Any]:
    """The model's keywords, with any prior from tags."""
    keywords = model_keywords(args)
    if args.tags is not None:
        keywords["prior"] = {"M": tags.prior_for(data, args)}
    return keywords


def model_keywords(args: Namespace) -> dict[str, Any]:
    """The keywords of ``safr.fit`` that the model options stand for."""
    keywords = {
        "selectivity": args.selectivity,
        "fixed": _fixed(args),
        "prior": dict([args.prior]) if args.prior else None,
        "weighted": not args.unweighted,
        "year_effects": args.year_effects,
        "total_only": args.total_only,
        "shared_q": args.shared_q,
        "shared_selectivity": not args.separate_selectivity,
        "weight_fleets_together": args.weight_fleets_together,
        "selectivity_changes": args.selectivity_change,
        "robust": args.robust,
        "approximate_plus_group": args.approximate_plus_group,
    }
    if args.m_shape:
        keywords["M_shape"] = _shape(args, args.m_shape)
    if args.covariate:
        keywords["covariates"] = _covariates(args)
    if args.max_age is not None:
        keywords["prior"] = {"M": safr.longevity_prior(args.max_age)}
    for name, year in args.survey_change:
        by_survey = keywords.setdefault("survey_changes", {})
        by_survey.setdefault(name, []).append(year)
    return keywords


def _fixed(args: Namespace) -> dict[str, Any]:
    """The value of each fixed parameter, with any file of M read."""
    fixed = dict(args.fix)
    if isinstance(fixed.get("M"), str):
        fixed["M"] = inputs.rates(args, fixed["M"])
    return fixed


def _covariates(args: Namespace) -> dict[str, pd.DataFrame]:
    """For each rate, the columns of all its files side by side."""
    tables: dict[str, list[pd.DataFrame]] = {}
    for rate, _, table in inputs.covariates(args):
        tables.setdefault(rate, []).append(table)
    return {rate: pd.concat(own, axis=1) for rate, own in tables.items()}


def _shape(args: Namespace, file: str) -> pd.Series:
    """The values by age in the file of ``--m-shape``, which may repeat them for each year."""
    rates = inputs.rates(args, file)
    if isinstance(rates, pd.Series):
        return rates
    if len(rates.drop_duplicates()) > 1:
        raise DataError(
            f"{file} changes over the years, and --m-shape takes one value for each age. Use --fix M={file}."
        )
    return rates.iloc[0].rename("M")
