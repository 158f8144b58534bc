"""The options of a fit, and how what the user wrote for each is checked and matched to the table."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.alignment import align, doubts_about_plus_group
from safr._data.checks import parse_age
from safr._data.table import RAISED_CATCH, CatchAtAge
from safr._data.weighting import effective_counts, every_weight, like_counts, weighted_sample
from safr._errors import DataError
from safr._hazard.selectivity import Curve, Dome, Known, Logistic, Plateau
from safr._hazard.terms import declared_starts
from safr._types import Floats

# M is seldom known better than to a quarter, so a plus group's may be this far from its mean without a warning.
_PLUS_GROUP_TOLERANCE = 0.25
# Rounded proportions add up to nearly the same total each year. Totals with a wider range than this are no proportions.
_ROUNDING = 0.05

#: A curve's name, a class of curve, or a known value for each age.
CurveChoice = str | type[Curve] | checks.Keyed


@dataclass(frozen=True, eq=False)
class Specification:
    """The keywords of ``safr.fit``, which explains them, except for the selectivity curve."""

    #: Numbers, except that M may be a table.
    fixed: Mapping[str, Any] = field(default_factory=dict)
    prior: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    weighted: bool = True
    year_effects: bool = False
    robust: bool = False
    M_shape: Any = None
    total_only: bool = False
    shared_q: bool = False
    shared_selectivity: bool = True
    weight_fleets_together: bool = False
    selectivity_changes: Sequence[int | str] = ()
    approximate_plus_group: bool = False
    survey_changes: Mapping[str, Sequence[int | str]] | None = None
    #: Whether each survey's catchability may drift. Only a sensitivity analysis asks for that.
    survey_drift: bool = False
    #: By rate, a Series or a DataFrame by year.
    covariates: Mapping[str, Any] | None = None
    #: The rates whose covariates are not centred although the rate is estimated. Only a profile asks for that.
    uncentred: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        refuse_several_values({name: value for name, value in self.fixed.items() if name != "M"})
        if not isinstance(self.survey_changes or {}, Mapping):
            raise DataError('Give the changes by survey, as survey_changes={"spring": [2009]}.')
        if self.robust and self.approximate_plus_group:
            raise DataError(
                "A robust fit treats a plus group exactly. Leave out approximate_plus_group= "
                "(--approximate-plus-group) or robust=True (--robust)."
            )
        if self.M_shape is not None and is_table(self.fixed.get("M")):
            raise DataError("M is already fixed by age, so M_shape (--m-shape) would have no effect. Give one of them.")
        if self.M_shape is not None and self.total_only:
            raise DataError(
                "M_shape (--m-shape) describes M, and total_only (--total-only) estimates only Z. Give one of them."
            )

    def observed(self, data: CatchAtAge) -> Floats:
        """The counts that the likelihood sees, years × ages, with NaN in unsampled years."""
        if self.robust:
            return data.counts.to_numpy()
        if not self.weighted:
            return effective_counts(data)
        return weighted_sample(data, self.weight_fleets_together)

    def by_label(self, data: CatchAtAge) -> "Specification":
        """The options with any M or shape as a labelled table, so that it can be matched to a part of the data."""

        def labelled(given: object) -> object:
            if isinstance(given, pd.Series | pd.DataFrame):
                return given
            return like_counts(data, on_the_grid(given, data, len(data.counts), "M"))

        if is_table(self.fixed.get("M")):
            return replace(self, fixed={**self.fixed, "M": labelled(self.fixed["M"])})
        return self if self.M_shape is None else replace(self, M_shape=labelled(self.M_shape))

    def for_surveys(self, data: CatchAtAge) -> "Specification":
        """The options with only those survey changes that fall within a part of the data."""
        changes = {}
        for name in data.surveys.keys() & (self.survey_changes or {}).keys():
            ran = data.surveys[name].index.dropna(how="all").index
            changes[name] = [year for year in self.survey_change_years(name) if ran[0] < year <= ran[-1]]
        return replace(self, survey_changes=changes or None)

    def survey_change_years(self, name: str) -> list[int]:
        years = np.atleast_1d((self.survey_changes or {}).get(name, [])).tolist()
        return sorted(checks.year_index(years, f"the changes of survey {name!r}"))

    def change_years(self) -> list[int]:
        if not self.selectivity_changes:
            return []
        return sorted(checks.year_index(self.selectivity_changes, "the selectivity changes"))


def refuse_several_values(fixed: Mapping[str, Any]) -> None:
    for name, value in fixed.items():
        if is_table(value):
            raise DataError(f"{name} must be fixed at one number. For several values use fit.profile.")


def as_numbers(fixed: Mapping[str, Any]) -> dict[str, Any]:
    """The fixed values, with each single one as a float. It may have been given as text, such as ``"0.3"``."""
    values = dict(fixed)
    for name, value in fixed.items():
        if not is_table(value):
            try:
                values[name] = float(value)
            except (TypeError, ValueError):
                raise DataError(f"{name} cannot be fixed at {value!r}. Give a number.") from None
    return values


def by_name(given: Any, argument: str, example: str) -> dict[str, Any]:
    """A copy of an argument that names parameters."""
    try:
        return {} if given is None else copy.deepcopy(dict(given))
    except (TypeError, ValueError):
        raise DataError(f"{argument}={given!r} names no parameter. Write it as {argument}={example}.") from None


def curve_for(selectivity: CurveChoice, data: CatchAtAge) -> Curve:
    """The curve that a name such as ``plateau:4``, a class, or a sequence of known values stands for."""
    if isinstance(selectivity, Curve):
        raise DataError(f"Give the class itself, as selectivity={type(selectivity).__name__}: safr supplies the ages.")
    if isinstance(selectivity, type):
        if not issubclass(selectivity, Curve):
            raise DataError(f"{selectivity.__name__} is not a selectivity curve. Make it a subclass of safr.Curve.")
        curve = selectivity(data.counts.columns.to_numpy(dtype=float))
        _refuse_infinite_log(curve)
        return curve
    if isinstance(selectivity, str):
        return _named_curve(selectivity, data.counts.columns)
    return _known_curve(selectivity, data)


def _refuse_infinite_log(curve: Curve) -> None:
    """A user's curve that is zero at some age has no derivatives there, so no search could begin."""
    with np.errstate(all="ignore"):
        log_selectivity = curve.log(declared_starts(curve.parameters, 1))[0]
    ages = curve.ages[~np.isfinite(log_selectivity)]
    if len(ages):
        raise DataError(
            f"The log of the curve {type(curve).__name__} is not finite at age {checks.listed(ages)}, at its "
            "parameters' starting values. Selectivity must be above zero at every age."
        )


def _named_curve(name: str, labels: pd.Index) -> Curve:
    ages = labels.to_numpy(dtype=float)
    kind, _, age_written = name.strip().lower().partition(":")
    if kind == "plateau":
        parsed = parse_age(age_written)
        if not parsed or parsed[0] not in labels:
            raise DataError(
                f"{name!r} names no age in the table. Write plateau:AGE, where selection is full from "
                f"AGE, one of {checks.listed(labels, 20)}."
            )
        return Plateau(ages, int(np.searchsorted(ages, parsed[0])))
    if kind == "free" and not age_written:
        return Plateau(ages, len(ages))
    if kind == "logistic" and not age_written:
        return Logistic(ages)
    if kind == "dome" and not age_written:
        return Dome(ages)
    raise DataError(
        f"There is no selectivity {name!r}. Use auto, logistic, dome, free, plateau:AGE, or a known value for each age."
    )


def _known_curve(selectivity: checks.Keyed, data: CatchAtAge) -> Curve:
    labels = data.counts.columns
    given = checks.as_series(selectivity, list(labels), "selectivity", "age")
    values = align(given, data.counts, "selectivity").table.iloc[0]
    caught_but_unselected = (values == 0) & (data.counts.sum() > 0)
    wrong = labels[values.isna() | caught_but_unselected]
    if len(wrong):
        raise DataError(f"Give a selectivity for age {checks.listed(wrong)}, above zero where fish were aged.")
    return Known(labels.to_numpy(dtype=float), np.asarray(values, dtype=float))


def is_table(given: Any) -> bool:
    """Whether a value is given by age, or by year and age, rather than as one number."""
    return isinstance(given, Mapping) or np.ndim(given) > 0


def on_the_grid(given: Any, data: CatchAtAge, years: int, what: str) -> Floats:
    """Values by age, or by year and age, as an array of years × ages that is matched to the table by label.

    A year past the table's last repeats that one, unless it is given.
    """
    is_plain_list = np.ndim(given) == 1 and not isinstance(given, pd.Series)
    if what == "M" and is_plain_list and len(given) != data.counts.shape[1]:
        raise DataError(
            f"M has {len(given)} values for {data.counts.shape[1]} ages. Give one number, a Series by age, or a "
            "DataFrame of years × ages. To try several values of M use fit.profile."
        )
    table = align(given, data.counts, what, pd.RangeIndex(years) + data.counts.index[0]).table
    missing = table.iloc[: len(data.counts)].isna()
    if missing.any(axis=None):
        row, column = np.argwhere(missing.to_numpy())[0]
        year = missing.index[row]
        age = missing.columns[column]
        place = f"age {age:g}" if missing[age].all() else f"{year}, age {age:g}"
        raise DataError(f"There is no {what} for {place}. Give it for every year and age of the catch.")
    values = table.ffill().to_numpy()
    if not values[:, -1].any():
        raise DataError(f"{what} is zero at the oldest age. Give values above zero.")
    return values


def doubts_about_m(data: CatchAtAge, fixed: Mapping[str, Any], shape: Any) -> list[str]:
    """A warning if M, or its shape, is given for ages within the plus group and changes much over them."""
    doubts = []
    for what, given in {"M": fixed.get("M"), "M_shape": shape}.items():
        if data.plus_group and is_table(given):
            doubts += doubts_about_plus_group(align(given, data.counts, what), data.counts, _PLUS_GROUP_TOLERANCE)
    return doubts


def stock_weights(data: CatchAtAge) -> Floats:
    """The weight of a fish in the stock, years × ages. If that was not given, the catch's weights serve."""
    return every_weight(data) if data.stock_weights is None else data.stock_weights.to_numpy()


def is_raised(fleet: CatchAtAge) -> bool:
    """Whether the counts are the catch itself, and not a sample of it."""
    if fleet.raised or fleet.keys:
        return fleet.raised
    counts = np.nan_to_num(fleet.counts.to_numpy())
    totals = counts.sum(axis=1)[counts.any(axis=1)]
    if np.median(totals) > RAISED_CATCH:
        return True
    # Proportions have fractions too, but the same total every year.
    has_fractions_and_varies = (counts != counts.round()).any() and np.ptp(totals) > _ROUNDING * totals.max()
    return fleet.catch is None and bool(fleet.catch_in_numbers or has_fractions_and_varies)
