"""Compare the catch curves of two or more groups, such as lakes, sexes or periods.

``compare_curves`` fits each group's own curve from one common age. One of two tests then asks whether Z is the same:

* Regressions are compared by the analysis of covariance, which pools the scatter about the lines.
* Robust curves are compared by Welch's test, in which each keeps its own standard error.
"""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from safr._data import checks
from safr._data.table import CatchAtAge
from safr._data.weighting import ageing_covariance
from safr._errors import DataError, FitWarning
from safr._estimation.result import Result, estimates_table, wald
from safr._findings import Finding, kind_of
from safr._one_sample.catch_curve import (
    TITLES,
    CatchCurve,
    ages_of,
    fit_curve,
    gathered_notes,
    notes_on_table,
    precision_of,
    sampled_years,
)
from safr._types import Floats

_METHODS = ("regression", "weighted")
# A line through two ages shows nothing of the scatter that a difference must be judged against.
_FEWEST_AGES = 3
_LEVEL = 0.05
# Samples are of unequal size if the largest has this many times the fish of the smallest.
_UNEQUAL_SIZES = 3
# A smaller p-value says more about the model's assumptions than about the fish, so it is not printed.
_LEAST_P_SHOWN = 0.0001
# Invented counts may lie exactly on their lines. Rounding error must not then pass for a difference.
_LEAST_SCATTER = 1e-16

_POOLED_SCATTER = Finding(
    "pooled_scatter",
    "The interval for each Z comes from that group's own line. The test and the differences pool the scatter about "
    "all the lines, and so assume that year classes vary equally in every group. To avoid that assumption, use "
    "robust=True (--robust).",
)
_MANY_DIFFERENCES = Finding(
    "many_differences",
    "Each difference has its own 95% interval, so when there are several, one may exclude zero by chance. Read the "
    "overall test first.",
)
_ASSUMES_NO_TREND = Finding(
    "assumes_no_trend",
    "A trend in recruitment, or a gear that selects the ages differently, can also make one curve steeper.",
)
# The comparison has its own words for these notes of a single curve.
_REPLACED_NOTES = ("constant_recruitment", "assumes_no_trend")


class CurveComparison(Result):
    """The result of :func:`safr.compare_curves`. Its ``estimates`` have a row for the Z of each group.

    If no curve could be fitted to a group, that group's row holds NaN.

    Attributes
    ----------
    differences
        The Z of each group minus the Z of the first group that has a curve. It has the columns of ``estimates``, and
        also ``p_value``. The confidence intervals and p-values are not adjusted for multiple comparisons.
    p_value
        The p-value of the test that every group has the same Z.
    statistic
        The F statistic of the test that every group has the same Z.
    degrees_of_freedom
        The degrees of freedom of the numerator and the denominator of the F statistic.
    first_age
        The age at which every curve starts.
    curves
        The :class:`CatchCurve` of each group that could be fitted.
    left_out
        For each group that could not be fitted, the reason why.
    flags
        The reasons not to trust the result. The only flag is ``few_ages``, for a robust curve with too few ages.

    Examples
    --------
    >>> import safr
    >>> north = {1: 60, 2: 210, 3: 88, 4: 35, 5: 15, 6: 6}
    >>> south = {1: 40, 2: 70, 3: 90, 4: 61, 5: 44, 6: 30}
    >>> safr.compare_curves({"north": north, "south": south}).first_age
    3.0
    """

    def __init__(
        self,
        method: str,
        groups: "dict[Hashable, Group]",
        first_age: float,
        curves: dict[Hashable, CatchCurve],
        left_out: dict[Hashable, str],
    ) -> None:
        test = _welch(list(curves.values())) if method == "robust" else _ancova(list(curves.values()))
        self.curves = curves
        self.left_out = left_out
        self.first_age = first_age
        self.statistic = test.statistic
        self.degrees_of_freedom = (len(curves) - 1, test.freedom)
        self.p_value = float(special.fdtrc(*self.degrees_of_freedom, test.statistic))
        self.differences = _differences(curves, test)
        self.flags = {flag for curve in curves.values() for flag in curve.flags}
        self._names = pd.Index(list(groups), tupleize_cols=False)

        notes: list[str] = [_conclusion(self, test.name)]
        for name, reason in left_out.items():
            notes.append(Finding("group_left_out", f"{name} was left out of the comparison. {reason}", group=name))
        notes += _notes_on_groups(groups, curves)
        if method == "regression":
            notes += _notes_on_sizes(curves)
        if len(curves) > 2:
            notes.append(_MANY_DIFFERENCES)
        if method != "robust":
            notes.append(_POOLED_SCATTER)
        notes.append(_ASSUMES_NO_TREND)
        z = self._by_group({name: curve.estimates for name, curve in curves.items()}, "Z")
        super().__init__(
            f"{TITLES[method]} catch curves of {len(curves)} groups, each from age {first_age:g}", z, notes
        )

    def annual_mortality(self) -> Result:
        """The proportion of each group's fish that die in a year, A = 1 − exp(−Z).

        Examples
        --------
        >>> import safr
        >>> curves = safr.compare_curves({"north": {2: 80, 3: 40, 4: 20}, "south": {2: 90, 3: 30, 4: 10}})
        >>> curves.annual_mortality().estimates["estimate"].round(2).to_dict()
        {'north': 0.5, 'south': 0.67}
        """
        tables = {name: curve.annual_mortality().estimates for name, curve in self.curves.items()}
        return Result("Annual mortality A: the proportion of fish that die in a year", self._by_group(tables, "A"))

    def _by_group(self, tables: dict[Hashable, pd.DataFrame], row: str) -> pd.DataFrame:
        """One row of each group's table, with NaN for a group that has none."""
        rows = [tables[name].loc[row] if name in tables else np.full(4, np.nan) for name in self._names]
        return estimates_table(self._names, np.array(rows))

    def _shown(self) -> pd.DataFrame:
        ages = [ages_of(self.curves[name]) if name in self.curves else "" for name in self._names]
        return self.estimates.assign(ages=ages)

    def _printed(self) -> pd.DataFrame:
        reference = next(iter(self.curves))
        z = self._shown().rename(index=lambda name: f"Z: {name}")
        annual = self.annual_mortality().estimates.rename(index=lambda name: f"A: {name}")
        differences = self.differences[self.estimates.columns].rename(index=lambda name: f"Z: {name} − {reference}")
        return pd.concat([z, differences, annual]).fillna({"ages": ""})


def compare_curves(
    samples: Mapping[Any, checks.Keyed | CatchAtAge],
    *,
    ages: tuple[float, float | None] | None = None,
    method: str = "regression",
    plus_group: bool = False,
    robust: bool = False,
) -> CurveComparison:
    """Test whether total mortality Z differs between groups, such as lakes, sexes or periods.

    The result is a :class:`CurveComparison`. The default method is the analysis of covariance (Miranda and Bettoli
    2007). The log count of group g at age a is b[g] − Z[g] a plus an error, and an F test compares that model with one
    in which every Z[g] is the same. The test assumes that the groups are independent. If they have the same strong and
    weak year classes, as the sexes of one stock do, the test is conservative: it is less likely to find a real
    difference.

    A group is left out of the test if no curve can be fitted to it, for example because it has fish at fewer than three
    of the ages. The result names that group, and a :class:`FitWarning` is issued. It is an error if fewer than two
    groups remain.

    Parameters
    ----------
    samples
        The number of fish at each age in each group, as a mapping from the groups' names. The other groups are compared
        with the first. A group may be a :class:`CatchAtAge`, whose years are then added together. If the ages come from
        an age–length key, pass the table, so that a robust curve can allow for the key.
    ages
        The first and last age to use. If a group has no fish as old as the last age, or if the last age is None, the
        curve ends at that group's oldest age. By default safr finds the commonest age in each group, and starts every
        curve at the oldest of these.
    method
        ``"regression"`` fits a straight line to the log counts against age. ``"weighted"`` repeats that regression with
        each age weighted by its fitted log count. Both methods leave out zero counts and a plus group.
    plus_group
        Whether the last age of each group also holds all older fish. Writing the last age like ``7+`` has the same
        effect.
    robust
        Whether to fit the robust curve of :func:`catch_curve` to each group, instead of using ``method``, and to
        compare the curves by Welch's (1951) test. Robust curves can use zero counts and plus groups. They also allow
        for an age–length key, and for recruitment that varies more in one group than in another.

    Examples
    --------
    >>> import safr
    >>> a = {2: 818, 3: 243, 4: 67, 5: 48, 6: 5, 7: 30, 8: 42, 9: 22}
    >>> b = {2: 491, 3: 155, 4: 100, 5: 30, 6: 49, 7: 16, 8: 6}
    >>> lakes = safr.compare_curves({"A": a, "B": b})
    >>> lakes.estimates["estimate"].round(2).to_dict()
    {'A': 0.46, 'B': 0.66}
    >>> round(lakes.p_value, 2)
    0.37
    """
    method = method_of_comparison(method, robust)
    comparison = compare_groups(_groups(samples, plus_group, robust), ages, method)
    doubts = []
    if comparison.left_out:
        doubts.append(f"The comparison leaves out {checks.listed(comparison.left_out)}.")
    if comparison.flags:
        doubts.append(f"The comparison is flagged: {checks.listed(sorted(comparison.flags))}.")
    if doubts:
        warnings.warn(" ".join([*doubts, "Its summary says why."]), FitWarning, stacklevel=2)
    return comparison


def compare_groups(
    groups: "dict[Hashable, Group]", ages: tuple[float, float | None] | None, method: str
) -> CurveComparison:
    """The work of ``compare_curves``, once each group's sample has been checked."""
    if ages is None:
        first = _oldest_peak(groups, method)
        last = np.inf
    else:
        first, last = _checked_ages(ages)
    curves, left_out = _fit_each(groups, dict.fromkeys(groups, first), last, method)
    _refuse_fewer_than_two(curves, left_out)
    return CurveComparison(method, groups, first, curves, left_out)


def method_of_comparison(method: str, robust: bool) -> str:
    """The kind of curve that the two options ask for."""
    if method not in _METHODS:
        raise DataError(
            f"Curves cannot be compared by the method {method!r}. The test must allow for strong and weak year "
            f"classes, so use {checks.listed(_METHODS)}, or robust=True (--robust)."
        )
    if robust and method != "regression":
        raise DataError(f"The robust curve is a method of its own. Ask for it or for {method!r}, not both.")
    return "robust" if robust else method


def _checked_ages(ages: tuple[float, float | None]) -> tuple[float, float]:
    if isinstance(ages, tuple | list) and len(ages) == 2 and ages[1] is None:
        ages = (ages[0], np.inf)
    checks.refuse_unless_two_ages(ages)
    first, last = np.array(ages, dtype=float).tolist()
    if not first < last:
        raise DataError(f"The ages to use run from {first:g} to {last:g}. Give two different ages, the younger first.")
    return first, last


# The groups, and their curves


@dataclass(frozen=True)
class Group:
    """One group's sample."""

    counts: pd.Series
    plus_group: bool
    #: The covariance that age–length keys add to the counts.
    ageing: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    @property
    def single_ages(self) -> pd.Series:
        """The counts without any plus group."""
        return self.counts.iloc[:-1] if self.plus_group else self.counts

    @property
    def peak(self) -> float:
        """The commonest age."""
        if self.single_ages.empty:
            return 0.0
        return float(self.single_ages.index[int(self.single_ages.argmax())])


def _groups(samples: Mapping[Any, checks.Keyed | CatchAtAge], plus_group: bool, robust: bool) -> dict[Hashable, Group]:
    if not isinstance(samples, Mapping) or any(np.isscalar(sample) for sample in samples.values()):
        raise DataError(
            'Give each group\'s counts at age under its name, as {"north": counts, "south": counts}. '
            'From a file with a column of groups, give safr.read(file, columns={"fleet": "lake"}).fleets.'
        )
    if len(samples) < 2:
        raise DataError(f"A comparison needs two groups or more, and was given {len(samples)}.")
    groups = {}
    for name, sample in samples.items():
        try:
            groups[name] = _group(sample, plus_group, robust)
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
    return groups


def _group(sample: checks.Keyed | CatchAtAge, plus_group: bool, robust: bool) -> Group:
    if isinstance(sample, CatchAtAge):
        group = group_of_years(sample, sampled_years(sample), plus_group)
        return replace(group, notes=group.notes + notes_on_table(sample, robust))
    counts, written_plus = checks.counts_by_age(sample)
    has_plus_group = (plus_group or written_plus) and pd.notna(counts.iloc[-1])
    return Group(counts.dropna(), has_plus_group)


def group_of_years(sample: CatchAtAge, years: list[int], plus_group: bool = False) -> Group:
    """The fish of these years of a table, added together."""
    counts = sample.counts.loc[years].sum(skipna=False)
    has_plus_group = (plus_group or sample.plus_group) and pd.notna(counts.iloc[-1])
    covariances = [ageing_covariance(sample, year) for year in years]
    of_keys = [covariance for covariance in covariances if covariance is not None]
    ageing = sum(of_keys[1:], start=of_keys[0]) if of_keys else None
    notes = []
    if len(years) > 1:
        span = f"{sample.year_labels[years[0]]} to {sample.year_labels[years[-1]]}"
        text = f"The samples of {len(years)} years, from {span}, were added together."
        notes.append(Finding("years_added", text, years=years))
    return Group(counts.dropna(), has_plus_group, ageing, tuple(notes))


def _oldest_peak(groups: dict[Hashable, Group], method: str) -> float:
    """The oldest of the commonest ages. A group with no curve even from its own peak has no say in it."""
    peaks = {name: group.peak for name, group in groups.items()}
    curves, left_out = _fit_each(groups, peaks, np.inf, method)
    _refuse_fewer_than_two(curves, left_out)
    return max(peaks[name] for name in curves)


def _fit_each(
    groups: dict[Hashable, Group], first_ages: dict[Hashable, float], last: float, method: str
) -> tuple[dict[Hashable, CatchCurve], dict[Hashable, str]]:
    """The curve of each group that gives one, and the reason why each of the others does not."""
    curves = {}
    left_out = {}
    for name, group in groups.items():
        try:
            curves[name] = _curve(group, first_ages[name], last, method)
        except DataError as error:
            left_out[name] = str(error)
    return curves, left_out


def _curve(group: Group, first: float, last: float, method: str) -> CatchCurve:
    usable = group.counts if method == "robust" else group.single_ages
    in_range = usable.loc[first:last]
    with_fish = in_range[in_range > 0]
    if len(with_fish) < _FEWEST_AGES:
        raise DataError(_too_few_ages(len(with_fish), "with fish", first))
    # A regression cannot use the zeros past the oldest fish.
    oldest = in_range.index[-1] if method == "robust" else with_fish.index[-1]
    counts = group.counts
    curve = fit_curve(counts, (first, oldest), method, group.plus_group, group.ageing)
    ages_used = int(curve.counts["used"].sum())
    if ages_used < _FEWEST_AGES:
        raise DataError(_too_few_ages(ages_used, "with any weight", first))
    if method != "robust" and group.plus_group and counts.index[-1] <= last:
        text = (
            f"The plus group, {counts.index[-1]:g}+, was left out, because it holds several ages and so does not lie "
            "on the line."
        )
        curve.notes += (Finding("plus_group_left_out", text, age=counts.index[-1]),)
    return curve


def _too_few_ages(count: int, which: str, first: float) -> str:
    return f"It has too few ages {which}: {count} from age {first:g} on, where {_FEWEST_AGES} are needed."


def _refuse_fewer_than_two(curves: dict[Hashable, CatchCurve], left_out: dict[Hashable, str]) -> None:
    if len(curves) >= 2:
        return
    reasons = [f"{name}: {reason}" for name, reason in left_out.items()]
    raise DataError(" ".join(["Fewer than two groups give a catch curve, so there is nothing to compare.", *reasons]))


# The tests


@dataclass(frozen=True)
class _Test:
    """An F test that every Z is the same, with what the differences from the first Z need."""

    name: str
    statistic: float
    #: The degrees of freedom of the statistic's denominator.
    freedom: float
    #: The variance that the test gives each Z.
    variances: Floats
    #: The degrees of freedom of each later Z less the first.
    freedom_of_differences: Floats


def _column(curves: list[CatchCurve], column: str) -> Floats:
    """Each curve's Z, or its standard error."""
    return np.array([curve.estimates[column]["Z"] for curve in curves])


def _mean_square_between(z: Floats, variances: Floats) -> float:
    """How far the groups' Z lie from their weighted mean. It is near 1 if they differ only by chance."""
    common_z = np.average(z, weights=1 / variances)
    return float(((z - common_z) ** 2 / variances).sum() / (len(z) - 1))


def _ancova(curves: list[CatchCurve]) -> _Test:
    """The test of equal slopes, which is the same as the F test of a group × age term in one linear model."""
    lines = [precision_of(curve) for curve in curves]
    freedom = sum(line.freedom for line in lines)
    scatter = max(sum(line.residual_squares for line in lines) / freedom, _LEAST_SCATTER)
    variances = np.array([scatter / line.age_squares for line in lines])
    statistic = _mean_square_between(_column(curves, "estimate"), variances)
    return _Test("analysis of covariance", statistic, freedom, variances, np.full(len(curves) - 1, freedom))


def _welch(curves: list[CatchCurve]) -> _Test:
    """Welch's (1951) test of equal means whose variances are estimated apart. For two groups it is his t test."""
    groups = len(curves)
    variances = _column(curves, "se") ** 2
    freedoms = np.array([precision_of(curve).freedom for curve in curves])
    shares = (1 / variances) / (1 / variances).sum()
    # This grows as the variances, and so the weights, become less certain.
    uncertainty = ((1 - shares) ** 2 / freedoms).sum() / (groups**2 - 1)
    statistic = _mean_square_between(_column(curves, "estimate"), variances) / (1 + 2 * (groups - 2) * uncertainty)
    # Satterthwaite's degrees of freedom for a sum of two variances.
    parts = variances**2 / freedoms
    of_differences = (variances[1:] + variances[0]) ** 2 / (parts[1:] + parts[0])
    return _Test("Welch's test", float(statistic), float(1 / (3 * uncertainty)), variances, of_differences)


def _differences(curves: dict[Hashable, CatchCurve], test: _Test) -> pd.DataFrame:
    z = _column(list(curves.values()), "estimate")
    difference = z[1:] - z[0]
    se = np.sqrt(test.variances[1:] + test.variances[0])
    freedom = test.freedom_of_differences
    rows = wald(difference, se, special.stdtrit(freedom, 1 - _LEVEL / 2), lowest=-np.inf)
    table = estimates_table(pd.Index(list(curves)[1:], tupleize_cols=False), rows)
    table["p_value"] = 2 * special.stdtr(freedom, -np.abs(difference) / se)
    return table


# The notes


def p_in_words(p_value: float) -> str:
    """A p-value as it is quoted, such as "p = 0.37"."""
    if p_value < _LEAST_P_SHOWN:
        return f"p < {_LEAST_P_SHOWN:g}"
    return f"p = {p_value:.2g}"


def _conclusion(comparison: CurveComparison, test: str) -> Finding:
    between, within = comparison.degrees_of_freedom
    evidence = (
        f"{test}: F = {comparison.statistic:,.2f} on {between} and {round(within, 1):g} degrees of freedom, "
        f"{p_in_words(comparison.p_value)}"
    )
    if comparison.p_value < _LEVEL:
        text = f"Z differs between the groups by more than chance would explain ({evidence})."
    else:
        text = (
            f"These samples do not show that Z differs between the groups ({evidence}). "
            "It may still differ by as much as the interval of a difference allows."
        )
    return Finding("test_of_equal_z", text, p_value=comparison.p_value)


def _notes_on_sizes(curves: dict[Hashable, CatchCurve]) -> list[Finding]:
    """A line has no use for zeros, so it flattens where the fish run out, which is sooner in a small sample."""
    fish = [curve.counts["count"][curve.counts["used"]].sum() for curve in curves.values()]
    if max(fish) < _UNEQUAL_SIZES * min(fish):
        return []
    text = (
        f"The groups have from {min(fish):,.0f} to {max(fish):,.0f} fish of these ages. A line through a small sample "
        "tends to be too flat, so this test may find a difference where there is none. Prefer robust=True (--robust)."
    )
    return [Finding("unequal_samples", text, fewest=min(fish), most=max(fish))]


def _notes_on_groups(groups: dict[Hashable, Group], curves: dict[Hashable, CatchCurve]) -> list[str]:
    notes = {}
    for name, curve in curves.items():
        own = [_reworded(note) for note in curve.notes if kind_of(note) not in _REPLACED_NOTES]
        notes[str(name)] = [*groups[name].notes, *own]
    return gathered_notes(notes)


def _reworded(note: str) -> str:
    """A single curve's note on zeros points to Chapman–Robson, which a comparison does not offer."""
    if not isinstance(note, Finding) or note.kind != "zeros_left_out":
        return note
    text = (
        f"A count of zero has no logarithm, so the fit left out {checks.listed_after('age', note.facts['ages'])}, "
        "which tends to lower Z. To use the zeros, give robust=True (--robust)."
    )
    return Finding(note.kind, text, **note.facts)
