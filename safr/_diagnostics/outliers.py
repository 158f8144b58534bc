"""The warnings that name a robust fit's outliers, in the user's own years, ages and units."""

from collections.abc import Iterator
from typing import NamedTuple

from safr._data.slips import times_as_large, totals_doubted_in
from safr._data.table import CatchAtAge
from safr._estimation.choice import TableFit
from safr._findings import Finding
from safr._state_space.inference import StateSpaceInference
from safr._state_space.observations import Record
from safr._state_space.outliers import Outlier, outliers


class _Value(NamedTuple):
    """An outlier as the user knows it."""

    name: str
    #: The user's units in one of the model's nominal counts.
    unit: float
    #: Whether it is all that its fleet or survey gave that year, or their sum.
    is_total: bool
    #: Its age as that is written, unless it has none.
    age: str | None = None


def doubts_about_outliers(fit: TableFit) -> Iterator[Finding]:
    """A warning for each outlier of a robust fit. The cohort likelihood has no errors to judge one by."""
    inference = fit.inference
    if not isinstance(inference, StateSpaceInference):
        return
    data = fit.design.data
    weighted = fit.design.options.weighted
    # Whether each fleet's or survey's total is just the sum of its cells, and not a separate record.
    adds_up = [fleet.raised or fleet.catch is None or not weighted for fleet in fit.design.fleets]
    adds_up += [False for _ in data.surveys]
    for outlier in outliers(inference, adds_up):
        record = inference.likelihood.observations[outlier.observation].record
        year = int(record.years[outlier.year])
        is_fleet = outlier.observation < inference.fleets
        describe = _of_fleet if is_fleet else _of_survey
        value = describe(record, outlier, data, data.year_labels.get(year, str(year)))
        # An unweighted fit has sample sizes in place of totals, and those are the sampler's choice.
        is_sample_size = is_fleet and not weighted
        if value.is_total and is_sample_size:
            continue
        if _follows_from_a_slip(value, record.name, year, data):
            continue
        yield _warning(value, record, outlier)


def _age(record: Record, outlier: Outlier, data: CatchAtAge) -> str:
    ages = data.counts.columns
    ages_counted = record.weights[outlier.year, outlier.slot].nonzero()[0]
    is_plus_group = data.plus_group and ages_counted[-1] == len(ages) - 1
    return f"{ages[outlier.slot]:g}+" if is_plus_group else f"{ages[outlier.slot]:g}"


def _of_fleet(record: Record, outlier: Outlier, data: CatchAtAge, year: str) -> _Value:
    fleet = data.fleets.get(record.name, data)
    whose = f" of {record.name}" if record.name else ""
    counts = record.counts[outlier.year]
    # The slot after the last age holds the year's total.
    if outlier.slot == data.counts.shape[1]:
        total = record.yearly[outlier.year] if fleet.catch is None else fleet.catch.iloc[outlier.year]
        return _Value(f"The total catch{whose} in {year}", total / counts[-1], is_total=True)
    kind = "count" if record.in_fish else "catch"
    age = _age(record, outlier, data)
    name = f"The {kind}{whose} for {year}, age {age}"
    return _Value(name, record.yearly[outlier.year] / counts[:-1].sum(), is_total=False, age=age)


def _of_survey(record: Record, outlier: Outlier, data: CatchAtAge, year: str) -> _Value:
    name = f"The index of survey {record.name} for {year}"
    age = None
    if not data.surveys[record.name].measures:
        age = _age(record, outlier, data)
        name += f", age {age}"
    is_total = record.seen[outlier.year].sum() == 1
    return _Value(name, record.yearly.sum() / record.counts.sum(), is_total, age)


def _written(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _warning(value: _Value, record: Record, outlier: Outlier) -> Finding:
    count = record.counts[outlier.year, outlier.slot]
    # The prediction is rough, so it is rounded to two significant figures.
    predicted = _written(float(f"{outlier.predicted * value.unit:.2g}"))
    if count == 0:
        found = f"It is zero, where the rest of the data predict about {predicted}"
        advice = (
            "A zero means that no fish were found. In a raised catch or a survey, leave it blank if it was not "
            "recorded."
        )
    else:
        ratio = times_as_large(count / outlier.predicted)
        found = f"It is {_written(count * value.unit)}, {ratio} the {predicted} that the rest of the data predict"
        advice = "Check that it was entered correctly."
    text = (
        f"{value.name} is an outlier. {found}, and its deletion residual is {outlier.residual:.1f} standard "
        f"deviations. It was kept in the fit, so the estimates may be badly wrong. {advice}"
    )
    return Finding(
        "outlier",
        text,
        source=record.name,
        year=int(record.years[outlier.year]),
        age=value.age,
        is_total=bool(value.is_total),
        observed=count * value.unit,
        predicted=outlier.predicted * value.unit,
        residual=outlier.residual,
    )


def _follows_from_a_slip(value: _Value, name: str, year: int, data: CatchAtAge) -> bool:
    """Whether a total that was doubted before the fit accounts for the outlier.

    A catch in another unit makes the other data of its year look wrong too. A cell of the same total is still named,
    since it may be the cause.
    """
    doubted = totals_doubted_in(year, data.warnings)
    if name in doubted:
        return value.is_total
    # The catch of a table that is not divided into fleets has an empty name.
    return any(fleet in doubted for fleet in data.fleets or [""])
