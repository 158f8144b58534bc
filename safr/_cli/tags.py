"""``safr tags``, and the prior that ``--tags`` gives a fit."""

from argparse import Namespace

from safr._cli import inputs, output
from safr._data.table import CatchAtAge, annotate
from safr._errors import DataError
from safr._findings import Finding
from safr._one_sample.tags import TagFit, fit_tags
from safr._reading.files import Files
from safr._reading.tags import read_tags


def run(args: Namespace) -> int:
    files = inputs.reader(args)
    fit = _fit(args.file, args, files)
    files.refuse_unmatched()
    flags = sorted(fit.flags)
    prior = _prior_if_any(fit)
    if args.json:
        output.show_json(
            {
                "estimates": output.json_rows(fit.estimates),
                "nll": fit.nll,
                "dispersion": output.json_number(fit.dispersion),
                "flags": flags,
                "prior": prior,
                "exploitation_rate": output.json_rows(fit.exploitation_rate().estimates),
            }
        )
    else:
        output.show(fit.summary())
        if prior:
            output.show(f"As a prior for 'safr fit' or 'safr report': --prior M={prior['mean']:.3g},{prior['cv']:.3g}")
    for note in files.notes:
        output.show_note(note, beside_json=args.json)
    for warning in files.warnings:
        output.show_note(f"Warning: {warning}", beside_json=args.json)
    return output.exit_status(args.strict, files.warnings, flags, args.accept)


def prior_for(data: CatchAtAge, args: Namespace) -> tuple[float, float]:
    """The prior on M from ``--tags``. The table's notes then say where it came from."""
    files = inputs.reader(args)
    name = inputs.file_name(args.tags)
    fit = _fit(args.tags, args, files)
    prior = fit.prior()
    doubts = []
    # The prior allows for overdispersion, and for no other flag.
    flags = sorted(fit.flags - {"overdispersed"})
    if flags:
        text = f"{name}: the fit to the tags is flagged ({', '.join(flags)}). 'safr tags' says why."
        doubts.append(Finding("tags_flagged", text, file=name, flags=flags))
    annotate(data, [_source_of_prior(fit, name, args.reporting), *files.notes], [*doubts, *files.warnings])
    return prior


def _source_of_prior(fit: TagFit, name: str, reporting: float | tuple[float, float]) -> Finding:
    text = f"The prior on M is from the tag returns in {name}."
    if isinstance(reporting, float):
        text += f" It takes their reporting rate as exactly {reporting:g}."
    if fit.dispersion > 1:
        text += f" It was widened because the returns scatter {fit.dispersion:.1f} times as much as the model allows."
    return Finding("prior_from_tags", text, file=name, reporting=reporting, dispersion=fit.dispersion)


def _fit(file: str, args: Namespace, files: Files) -> TagFit:
    released, returns = read_tags(file, files)
    try:
        return fit_tags(released, returns, reporting=args.reporting)
    except DataError as error:
        raise inputs.blaming(file, error, *files.warnings) from None


def _prior_if_any(fit: TagFit) -> dict[str, float] | None:
    try:
        mean, cv = fit.prior()
    except DataError:
        return None
    return {"mean": mean, "cv": cv}
