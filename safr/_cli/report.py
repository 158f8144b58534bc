"""``safr report``: fit the model that the data support, and write its report."""

from argparse import Namespace

import safr
from safr._cli import inputs, output
from safr._cli.arguments import report_is_robust
from safr._cli.before_fit import mean_ages, refuse_unfit, supported
from safr._cli.fit import keywords_for, model_keywords
from safr._errors import DataError
from safr._findings import Finding
from safr._one_sample.catch_curve import sampled_years
from safr._reading.layouts.labels import NoYearsError
from safr._report.content import Content, Provenance
from safr._report.of_fit import of_fit
from safr._report.of_sample import of_sample
from safr._report.publish import Destination, checked_units
from safr._report.saved import Saved
from safr.plot._series import Units


def run(args: Namespace) -> int:
    units = _units(args)
    destination = Destination(args.output, args.results, args.previous, inputs.paths(args))
    content = _content(args, destination.previous, units)
    title = args.title or _default_title(content)
    options, checksums = inputs.provenance(args)
    spellings = {name: "--" + name.replace("_", "-") for name in vars(args)}
    destination.publish(content, title, Provenance(options, checksums, args.accept, units, spellings))
    written = str(destination.path)
    if destination.results:
        written += f" and {destination.results}"
    output.show(f"Wrote {written}. Verdict: {content.verdict.level}. Flags: {', '.join(content.flags) or 'none'}.")
    for warning in content.warnings:
        output.show(f"Warning: {warning}")
    of_flags = output.exit_status(args.strict, content.warnings, content.flags, args.accept)
    of_verdict = output.exit_status_of_verdict(content.verdict.level, args.fail_on)
    return max(of_flags, of_verdict)


def _units(args: Namespace) -> Units:
    if len(dict(args.unit)) < len(args.unit):
        raise DataError("A unit is named twice. Give each --unit once.")
    return checked_units(dict(args.unit))


def _default_title(content: Content) -> str:
    """The heading names the years, since a file's name, such as cn.dat, seldom tells a reader anything."""
    years = [label for label in content.year_labels.values() if label]
    if not years:
        return "Mortality report"
    if len(years) == 1:
        return f"Mortality report, {years[0]}"
    return f"Mortality report, {years[0]} to {years[-1]}"


def _content(args: Namespace, previous: Saved | None, units: Units) -> Content:
    """Fit a catch curve to one sample, or else a model to the whole table."""
    try:
        data = inputs.load(args)
    except NoYearsError as no_years:
        return _of_sample(_sample_without_year(args, no_years), args)
    keywords = keywords_for(data, args)
    if len(sampled_years(data)) == 1:
        return _of_sample(data, args)
    options, reasons = supported(data, keywords | {"robust": report_is_robust(args)})
    refuse_unfit(data, args, options)
    fit = safr.fit(data, n_jobs=args.jobs, **options)
    content = of_fit(fit, mean_ages(args), reasons, output.say, previous, units=units)
    output.say("drawing")
    return content


def _sample_without_year(args: Namespace, no_years: NoYearsError) -> safr.CatchAtAge:
    needs_years = isinstance(args.aged, str) or args.effort or args.catch or args.survey or args.raised
    if needs_years:
        raise no_years
    try:
        samples = inputs.load_samples(args, inputs.reader(args))
        return safr.CatchAtAge.from_fleets(samples.tables)
    except DataError as error:
        raise inputs.no_sample_either(no_years, error) from None


def _of_sample(data: safr.CatchAtAge, args: Namespace) -> Content:
    curve = safr.catch_curve(data, ages=mean_ages(args), robust=report_is_robust(args))
    keywords = model_keywords(args)
    says_something_of_m = keywords["fixed"] or keywords["prior"] or args.tags or args.m_shape
    reasons = []
    if says_something_of_m or args.selectivity != "auto" or data.surveys or args.covariate:
        text = (
            "One sample gives only a catch curve, which uses nothing given about M, selectivity, surveys or covariates."
        )
        reasons.append(Finding("options_unused", text))
    return of_sample(curve, data, mean_ages(args), reasons)
