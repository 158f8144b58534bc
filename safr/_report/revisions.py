"""The doubts that revisions raise: those in the retrospective, and those since the previous report."""

from collections.abc import Iterator

from safr._findings import Finding
from safr._fit import model_of
from safr._report.changes import last_revisions
from safr._report.numbers import change, percent, signed
from safr._report.opening import LARGE_REVISION, Opening

# One wild fit can make the mean revision large. It is a tendency only if the median is over this proportion
# of the mean.
_TENDENCY = 1 / 3


def retrospective_pattern(opening: Opening) -> Iterator[Finding]:
    """Say which way the estimates have been revised and by how much, if Mohn's ρ is large."""
    if opening.retrospective is None:
        text = "There are too few years to test whether the estimates stay the same as years are added."
        yield Finding("no_retrospective", text)
        return
    large = opening.large_rho
    if not large:
        return
    is_tendency = True
    if opening.rate in large:
        is_tendency = bool(opening.revisions.median() / large[opening.rate] > _TENDENCY)
    directions = [f"{name} {'down' if rho > 0 else 'up'}" for name, rho in large.items()]
    sizes = [_size_in_words(name, rho) for name, rho in large.items()]
    sentences = [
        f"Adding years of data has revised {' and '.join(directions)}.",
        f"In fits that end in earlier years, the last year's {', and its '.join(sizes)}.",
    ]
    if not is_tendency:
        sentences.append("Most of that difference is due to one or two of those fits.")
    # The revised estimate need not be the nearer to the truth, so no correction is offered.
    sentences.append(f"The estimates for {opening.last_year} may be wrong by as much or more, in either direction.")
    yield Finding("retrospective", " ".join(sentences), rho=large, is_tendency=is_tendency)


def _size_in_words(name: str, rho: float) -> str:
    side = "above" if rho > 0 else "below"
    return (
        f"{name} was on average {percent(abs(rho))} {side} the present estimate for that year (Mohn's ρ {signed(rho)})"
    )


def revised_since_previous(opening: Opening) -> Iterator[Finding]:
    """A line if the mortality or the biomass that the previous report ended with has been revised a long way."""
    previous = opening.previous
    if previous is None:
        return
    large = {}
    clauses = []
    for name, (year, revision) in last_revisions(previous, opening).items():
        # The catch is not an estimate, the last recruits are always revised a long way, and an index has no scale.
        series = opening.series[name]
        should_hold = not series.is_recorded and name != "recruits" and not series.is_index
        if name in opening.leading and should_hold and abs(revision) > LARGE_REVISION:
            large[name] = revision
            clauses.append(f"{name} for {opening.year_labels[year]} has changed by {change(revision)}")
    if not large:
        return
    if previous.run["model"] == model_of(opening.fit):
        advice = "Check the new data, and read “What changed”."
    else:
        advice = "The model has changed too, as “What changed” explains."
    text = f"Since the previous report, {', and '.join(clauses)}. {advice}"
    yield Finding("large_revision", text, revisions=large)
