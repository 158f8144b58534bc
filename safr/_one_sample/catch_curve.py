"""Catch curves: total mortality from the fall in numbers with age, in one sample.

``catch_curve`` chooses the ages and hands them to one of the methods, which follow it in this order:

* Two regressions of log count on age, and Chapman and Robson's estimator. These assume constant recruitment.
* The robust curve, which is a Poisson model with a random effect for each age (Millar 2015).
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from safr._data import checks
from safr._data.key import mean_age_design_effect
from safr._data.table import CatchAtAge, warnings_for
from safr._data.weighting import ageing_covariance
from safr._errors import DataError, FitWarning
from safr._estimation.result import ESTIMATE, LOWER, SE, UPPER, Result, estimates_table, wald
from safr._findings import Finding
from safr._types import Floats

_METHODS = {"chapman-robson": "Chapman–Robson", "regression": "Regression", "weighted": "Weighted regression"}
#: Every kind of curve, by the name that it has in results.
TITLES = _METHODS | {"robust": "Robust"}
# These methods model the counts themselves, so they can use a plus group and allow for an age–length key.
_COUNT_METHODS = ("chapman-robson", "robust")

_NO_DECLINE = "The counts do not fall with age, so they give no mortality. Start from an older age."
_CONSTANT_RECRUITMENT = Finding(
    "constant_recruitment",
    "This method assumes constant recruitment, and its interval is too narrow if year classes vary. To allow for "
    "that, use robust=True (--robust).",
)
_NO_TREND = Finding(
    "assumes_no_trend",
    "The interval allows for strong and weak year classes, but not for a trend in recruitment or selection.",
)

# Cochran's rule for a chi-square is that no cell should expect fewer fish than this.
_FEWEST_EXPECTED = 5
# A line through fewer ages leaves at most one to show how year classes vary.
_FEWEST_AGES = 4
# A table whose oldest age has more fish than this was cut off there, and says nothing of older ones.
_LAST_OF_THE_FISH = 3
# Proportions that have been rounded can add up to a little over 1.
_LARGEST_SUM_OF_PROPORTIONS = 1.01
# A robust curve whose mortality per step of age is no higher than this is flat.
_FLAT = 1e-3
# A smaller standard deviation of log year-class strength would print as 0.00.
_LEAST_SD_SHOWN = 0.005
# Log recruitment in a typical stock has about this standard deviation and this correlation from one year to the
# next (Thorson, Jensen and Zipkin 2014, Table 2). They enter only the confidence interval.
_TYPICAL_SD = 0.7
_AUTOCORRELATION = 0.4
# A note that several samples share names up to this many of them.
_MOST_LABELS = 100


@dataclass(frozen=True)
class Precision:
    """What a curve's standard error rests on, which a comparison of curves needs."""

    #: The degrees of freedom of the standard error.
    freedom: float = np.inf
    #: A regression's weighted sum of squared residuals.
    residual_squares: float = np.nan
    #: A regression's weighted sum of squares of the ages about their mean.
    age_squares: float = np.nan


class CatchCurve(Result):
    """The result of :func:`safr.catch_curve`. Its ``estimates`` have rows for Z and the annual survival S.

    The confidence limits of S are those of Z, transformed by S = exp(−Z). Printing the result also shows
    :meth:`annual_mortality`.

    Attributes
    ----------
    counts
        A table with a row for every age that was given. It has the ``count``, whether that age was ``used``, and the
        ``fitted`` count.
    inflation
        The factor by which the Chapman–Robson standard errors were multiplied, to allow for overdispersion and for any
        age–length key.
    plus_group
        Whether the last age holds all older fish too.
    flags
        The reasons not to trust the result. The only flag is ``few_ages``, for a robust curve with too few ages.

    Examples
    --------
    >>> import safr
    >>> safr.catch_curve({1: 30, 2: 80, 3: 40, 4: 20}).counts["used"].tolist()
    [False, True, True, True]
    """

    def __init__(
        self,
        method: str,
        ages: str,
        rows: Floats,
        notes: list[str],
        counts: pd.DataFrame,
        inflation: float,
        plus_group: bool,
        precision: Precision,
    ) -> None:
        super().__init__(f"{TITLES[method]} catch curve, ages {ages}", estimates_table(["Z", "S"], rows), notes)
        self._method = method
        self._ages = ages
        self._precision = precision
        self.counts = counts
        self.inflation = inflation
        self.plus_group = plus_group
        self.flags: set[str] = set()

    def annual_mortality(self) -> Result:
        """The proportion of fish that die in a year, A = 1 − S, in a row named ``A``.

        The confidence limits of A are those of Z, transformed by A = 1 − exp(−Z).

        Examples
        --------
        >>> import safr
        >>> safr.catch_curve({2: 112, 3: 45, 4: 58, 5: 12, 6: 8}, method="regression").annual_mortality()
        Annual mortality A: the proportion of fish that die in a year
           estimate      se  lower  upper
        A    0.4831 0.07068 0.2013 0.6655
        """
        survival = self.estimates.loc["S"].to_numpy()
        row = [1 - survival[ESTIMATE], survival[SE], 1 - survival[UPPER], 1 - survival[LOWER]]
        return Result("Annual mortality A: the proportion of fish that die in a year", estimates_table(["A"], [row]))

    def _printed(self) -> pd.DataFrame:
        return rates_of(self)


def catch_curve(
    counts: checks.Keyed | CatchAtAge,
    *,
    ages: tuple[float, float] | None = None,
    method: str = "chapman-robson",
    plus_group: bool = False,
    robust: bool = False,
) -> CatchCurve:
    """Estimate Z from the counts at age of one year or one cohort, and return a :class:`CatchCurve`.

    Every method assumes that mortality is constant, and that each age used is fully selected. Every method except the
    robust curve also assumes that recruitment is constant. The expected count at age a is then proportional to exp(−Z
    a).

    Parameters
    ----------
    counts
        The number of fish at each age, in any order, or a :class:`CatchAtAge` with one sampled year. If the ages come
        from an age–length key, pass the table, so that the confidence interval can allow for the key.
    ages
        The first and last age to use. By default the curve runs from the commonest age to the oldest, and a robust
        curve starts one age later. If you end before the oldest fish, the Chapman–Robson estimate of Z is too high, and
        a note says by how much.
    method
        ``"chapman-robson"`` estimates Z from the mean age, with corrections for bias and overdispersion.
        ``"regression"`` fits a straight line to the log counts against age. ``"weighted"`` repeats that regression with
        each age weighted by its fitted log count.
    plus_group
        Whether the last age group also holds all older fish. Writing the last age like ``7+`` has the same effect. The
        Chapman–Robson method then uses its maximum-likelihood form for a pooled group, and the regressions leave the
        group out.
    robust
        Whether to fit a Poisson model with a random effect for each age (Millar 2015), instead of using ``method``. Its
        confidence interval allows for strong and weak year classes, and it can use zero counts and a plus group. With
        fewer than four ages the result is flagged, and a :class:`FitWarning` is issued.

    Examples
    --------
    >>> import safr
    >>> counts = {1: 93, 2: 112, 3: 45, 4: 58, 5: 12, 6: 8}
    >>> print(safr.catch_curve(counts, ages=(2, 6), method="regression").estimates.loc["Z", "estimate"].round(3))
    0.66
    >>> safr.catch_curve(counts, robust=True).title
    'Robust catch curve, ages 3 to 6'
    """
    method = chosen_method(method, robust)
    if isinstance(counts, CatchAtAge):
        year = _only_year(counts)
        ageing = ageing_covariance(counts, year)
        curve = fit_curve(counts.counts.loc[year], ages, method, plus_group or counts.plus_group, ageing)
        curve.notes += notes_on_table(counts, robust)
    else:
        curve = fit_curve(counts, ages, method, plus_group)
    if curve.flags:
        warnings.warn(
            "This catch curve is flagged: few_ages. Its Z is imprecise, so quote the interval.",
            FitWarning,
            stacklevel=2,
        )
    return curve


def chosen_method(method: str, robust: bool) -> str:
    """The kind of curve that the two options ask for."""
    if method not in _METHODS:
        raise DataError(f"There is no method {method!r}. Use {checks.listed(_METHODS)}, or robust=True.")
    if robust and method != "chapman-robson":
        raise DataError(f"The robust curve is a method of its own. Ask for it or for {method!r}, not both.")
    return "robust" if robust else method


def method_of(curve: CatchCurve) -> str:
    """Which of ``TITLES`` a curve was fitted by. A report needs this, and it is not public."""
    return curve._method  # noqa: SLF001


def ages_of(curve: CatchCurve) -> str:
    """A curve's range of ages as its title gives it, such as "2 to 7+"."""
    return curve._ages  # noqa: SLF001


def rates_of(curve: CatchCurve) -> pd.DataFrame:
    """The rows for Z, S and A, which are shown together."""
    return pd.concat([curve.estimates, curve.annual_mortality().estimates])


def precision_of(curve: CatchCurve) -> Precision:
    """What a curve's standard error rests on."""
    return curve._precision  # noqa: SLF001


def gathered_notes(notes_by_label: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note of several samples once, behind the labels of those that have it, unless they all do."""
    labels_by_note: dict[str, list[str]] = {}
    for label, notes in notes_by_label.items():
        for note in dict.fromkeys(notes):
            labels_by_note.setdefault(note, []).append(label)
    gathered = []
    for note, labels in labels_by_note.items():
        prefix = f"{checks.listed(labels, _MOST_LABELS)}: "
        if len(labels) == len(notes_by_label):
            gathered.append(note)
        elif isinstance(note, Finding):
            gathered.append(note.prefixed(prefix))
        else:
            gathered.append(prefix + note)
    return gathered


def sampled_years(data: CatchAtAge) -> list[int]:
    """The years that have any fish."""
    return data.counts.index[data.counts.sum(axis=1) > 0].tolist()


def _only_year(data: CatchAtAge) -> int:
    years = sampled_years(data)
    if len(years) > 1:
        raise DataError(
            f"A catch curve takes one sample, and this table has {len(years)} years. Choose one, as with "
            f"data.truncate(years=({years[-1]}, {years[-1]})), or fit them together with safr.fit."
        )
    return years[0]


def notes_on_table(data: CatchAtAge, robust: bool) -> tuple[str, ...]:
    """The table's own notes that concern this kind of curve, and one more if its fleets were added together."""
    harmless = set(data.warnings) - set(warnings_for(data, robust=robust))
    notes = [note for note in data.notes if note not in harmless]
    if data.fleets:
        text = (
            f"The samples of {checks.listed(data.fleets)} were added together. If their gears select different ages, "
            "fit one fleet at a time, chosen with data.fleets[name] (--where)."
        )
        notes.append(Finding("fleets_added", text, fleets=list(data.fleets)))
    return tuple(notes)


@dataclass(frozen=True)
class _Sample:
    """The counts that a curve is fitted to."""

    #: The counts in the range of ages used.
    counts: pd.Series
    #: The years between one age and the next.
    step: float
    #: Whether the last of those ages is a plus group.
    pooled: bool
    #: The number of fish that are older than the range.
    older: float
    #: The covariance that an age–length key adds to the counts.
    ageing: pd.DataFrame | None


@dataclass(frozen=True)
class _Estimate:
    """What each method returns."""

    #: The estimate of Z, its standard error, and the two ends of its interval.
    z: Floats
    survival: float
    #: The fitted count at each age of the sample.
    fitted: Floats
    #: The ages that the estimate rests on.
    ages: Floats
    notes: list[str]
    inflation: float = 1.0
    precision: Precision = Precision()


def fit_curve(
    counts: checks.Keyed,
    ages: tuple[float, float] | None,
    method: str,
    plus_group: bool,
    ageing: pd.DataFrame | None = None,
) -> CatchCurve:
    """The work of ``catch_curve``, by any of ``TITLES``. ``ageing`` is the covariance that a key adds to the counts."""
    series, written_plus = checks.counts_by_age(counts)
    plus_group = bool((plus_group or written_plus) and pd.notna(series.iloc[-1]))
    used = _counts_in_range(series.dropna(), plus_group, ages, method)
    sample = _Sample(
        counts=used,
        step=_step_between(used.index),
        pooled=plus_group and series.index[-1] in used.index,
        older=series[series.index > used.index[-1]].sum(),
        ageing=ageing,
    )
    if method == "chapman-robson":
        estimate = _chapman_robson(sample)
    elif method == "robust":
        estimate = _robust(sample)
    else:
        estimate = _regression(used, weighted=method == "weighted")

    notes = list(estimate.notes)
    if method in _COUNT_METHODS:
        if ageing is not None:
            notes.append(_key_note(sample))
    elif plus_group and ages is None:
        text = (
            f"The plus group, {series.index[-1]:g}+, was left out, because it holds several ages and so does not lie "
            "on the line."
        )
        notes.append(Finding("plus_group_left_out", text, age=series.index[-1]))

    flags = set()
    ages_with_fish = int((used > 0).sum())
    if method != "robust":
        notes.append(_CONSTANT_RECRUITMENT)
    elif ages_with_fish < _FEWEST_AGES:
        flags.add("few_ages")
        text = (
            f"Flagged few_ages: {ages_with_fish} ages are too few to separate mortality from the effect of strong and "
            "weak year classes."
        )
        notes.append(Finding("flagged", text, flag="few_ages", ages=ages_with_fish))

    table = pd.DataFrame({"count": series, "used": series.index.isin(estimate.ages)})
    table["fitted"] = pd.Series(estimate.fitted, index=used.index)
    span = _ages_in_words(sample)
    curve = CatchCurve(method, span, _rows(estimate), notes, table, estimate.inflation, plus_group, estimate.precision)
    curve.flags = flags
    return curve


def _counts_in_range(series: pd.Series, plus_group: bool, ages: tuple[float, float] | None, method: str) -> pd.Series:
    """The counts at the ages asked for, or at the method's default ages."""
    if ages is None:
        used = _default_range(series, plus_group, method)
    else:
        used = series[checks.ages_between(series.index, ages)]
    if plus_group and series.index[-1] in used.index and method not in _COUNT_METHODS:
        raise DataError(
            f"Age {series.index[-1]:g}+ is a plus group. End the range of ages before it, or use Chapman–Robson."
        )
    if (used > 0).sum() < 2:
        past = " past the commonest age" if method == "robust" and ages is None else ""
        raise DataError(f"A catch curve needs fish at two or more ages{past}. Use a wider range of ages.")
    return used


def _default_range(series: pd.Series, plus_group: bool, method: str) -> pd.Series:
    """The counts from the commonest age to the oldest that the method can use."""
    single_ages = series.iloc[:-1] if plus_group else series
    if single_ages.empty:
        return single_ages
    usable = series if method in _COUNT_METHODS else single_ages
    from_commonest = usable.loc[single_ages.idxmax() :]
    if method == "robust":
        # The commonest age may not be fully selected, and is likelier than most to be a strong year class.
        return from_commonest.iloc[1:]
    return from_commonest


def _step_between(ages: pd.Index) -> float:
    """The step between the ages, which is at most a year. No age may be skipped."""
    step: float = min(1.0, np.diff(ages).min())
    wanted = np.arange(ages[0], ages[-1] + step / 2, step)
    absent = [age for age in wanted if not np.isclose(age, ages).any()]
    if absent:
        raise DataError(
            f"The range of ages used has no count for {checks.listed_after('age', absent)}. Give a zero if no such "
            "fish was caught."
        )
    return step


def _are_fish(sample: _Sample) -> bool:
    """Whether the counts are numbers of fish, which are whole unless a key has shared them among the ages."""
    if sample.ageing is not None:
        return True
    return bool(np.allclose(sample.counts, sample.counts.round(), rtol=0, atol=1e-6))


def _key_note(sample: _Sample) -> Finding:
    fish = sample.counts.sum()
    worth = fish / mean_age_design_effect(sample.counts, sample.ageing)
    text = (
        f"Because an age–length key was used, the {fish:,.0f} fish of these ages give the same precision as "
        f"{worth:,.0f} fish aged at random."
    )
    return Finding("effective_sample_size", text, fish=fish, worth=worth)


def _ages_in_words(sample: _Sample) -> str:
    ages = sample.counts.index
    plus = "+" if sample.pooled else ""
    return f"{ages[0]:g} to {ages[-1]:g}{plus}"


def _rows(estimate: _Estimate) -> Floats:
    """The rows for Z and S. The upper limit of Z gives the lower limit of S."""
    z = estimate.z
    survival = [estimate.survival, estimate.survival * z[SE], np.exp(-z[UPPER]), np.exp(-z[LOWER])]
    return np.array([z, survival])


# The regressions


def _regression(counts: pd.Series, weighted: bool) -> _Estimate:
    """Z as minus the slope of log count on age."""
    notes: list[str] = []
    empty = counts.index[counts == 0]
    if len(empty):
        text = (
            f"A count of zero has no logarithm, so the fit left out {checks.listed_after('age', empty)}, which tends "
            "to lower Z. The Chapman–Robson method can use zeros."
        )
        notes.append(Finding("zeros_left_out", text, ages=list(empty)))

    caught = counts[counts > 0]
    age = caught.index.to_numpy(dtype=float)
    log_count = np.log(caught.to_numpy())
    line, precision = _fit_line(age, log_count, np.ones(len(age)))
    if weighted:
        weights, notes_on_weights = _regression_weights(np.polyval(line, age), age)
        notes += notes_on_weights
        # An age with no weight adds no degree of freedom.
        kept = weights > 0
        age = age[kept]
        line, precision = _fit_line(age, log_count[kept], weights[kept])
    z = -line[0]
    if z <= 0:
        raise DataError(_NO_DECLINE)
    if precision.freedom:
        se = np.sqrt(precision.residual_squares / precision.freedom / precision.age_squares)
    else:
        se = np.nan
        notes.append(Finding("no_standard_error", "A line through two ages has no standard error."))

    row = wald(z, se, special.stdtrit(precision.freedom, 0.975))
    fitted = np.exp(np.polyval(line, counts.index.to_numpy(dtype=float)))
    return _Estimate(row, np.exp(-row[ESTIMATE]), fitted, age, notes, precision=precision)


def _fit_line(age: Floats, log_count: Floats, weights: Floats) -> tuple[Floats, Precision]:
    """The line's slope and intercept, and the sums that give the slope's standard error."""
    line, covariance = np.polyfit(age, log_count, 1, w=np.sqrt(weights), cov="unscaled")
    residuals = log_count - np.polyval(line, age)
    return line, Precision(len(age) - 2, weights @ residuals**2, 1 / covariance[0, 0])


def _regression_weights(fitted_logs: Floats, age: Floats) -> tuple[Floats, list[Finding]]:
    """The first line's log counts, with zero for any that is negative, and any note on them."""
    if (fitted_logs > 0).sum() < 2:
        text = "Fewer than two fitted counts are above 1, so the weights were left equal."
        return np.ones(len(age)), [Finding("equal_weights", text)]
    notes = []
    unweighted = age[fitted_logs <= 0]
    if len(unweighted):
        text = f"No weight was given to {checks.listed_after('age', unweighted)}, where the fitted count is 1 or less."
        notes.append(Finding("no_weight", text, ages=list(unweighted)))
    return np.maximum(fitted_logs, 0), notes


# Chapman and Robson's estimator


def _chapman_robson(sample: _Sample) -> _Estimate:
    """Z from the mean age. Mortality and survival are worked per step of age, and returned per year."""
    if not _are_fish(sample):
        raise DataError(
            "The Chapman–Robson method needs counts of fish, and these are not whole numbers. Round them if they are "
            "fish. For a raised catch, use robust=True (--robust). For proportions or catch rates, use "
            'method="regression" or "weighted" (--method). If the counts came from an age–length key, pass the whole '
            "table and not just its counts."
        )
    observed = sample.counts.to_numpy()
    single_ages = slice(-1) if sample.pooled else slice(None)
    if _fails_to_decline(observed[single_ages]):
        raise DataError(_NO_DECLINE)

    # Each fish has lived x steps past the first age.
    x = np.arange(len(observed))
    n = observed.sum()
    if sample.pooled:
        survival = _pooled_survival(observed)
        z = -np.log(survival)
        share_aged_exactly = 1 - survival ** x[-1]
    else:
        total = x @ observed
        survival = total / (n + total - 1)
        bias = (n - 1) * (n - 2) / (n * (total + 1) * (n + total - 1))
        z = -np.log(survival) - bias
        share_aged_exactly = 1
    expected = n * survival**x
    expected[single_ages] *= 1 - survival

    design_effect = mean_age_design_effect(sample.counts, sample.ageing)
    excess = _excess_dispersion(sample.counts, expected, sample.ageing)
    inflation = float(np.sqrt(design_effect + excess))
    se = -np.expm1(-z) / np.sqrt(n * np.exp(-z) * share_aged_exactly) * inflation

    notes: list[str] = []
    empty = sample.counts.index[sample.counts == 0]
    if len(empty):
        text = f"No fish was found at {checks.listed_after('age', empty)}. A zero is used like any other count."
        notes.append(Finding("zeros_used", text, ages=list(empty)))
    if excess:
        factor = inflation / np.sqrt(design_effect)
        text = f"The standard errors were multiplied by {factor:.2f} to allow for overdispersion."
        notes.append(Finding("errors_raised", text, factor=factor))
    if sample.older:
        notes.append(_older_fish_note(sample))

    step = sample.step
    ages = sample.counts.index.to_numpy()
    return _Estimate(wald(z / step, se / step), survival ** (1 / step), expected, ages, notes, inflation)


def _fails_to_decline(counts: Floats) -> bool:
    """Whether the mean age of the fish is at or past the middle of the range."""
    x = np.arange(len(counts))
    return len(counts) > 1 and bool(np.average(x, weights=counts) >= x.mean())


def _pooled_survival(observed: Floats) -> float:
    """The most likely S when the last group holds all older fish: survivals seen, over those and the deaths seen."""
    survivals = np.arange(len(observed)) @ observed
    deaths = observed[:-1].sum()
    return float(survivals / (survivals + deaths))


def _excess_dispersion(counts: pd.Series, expected: Floats, ageing: pd.DataFrame | None) -> float:
    """Pearson's chi-square per degree of freedom, less what sampling alone would make it.

    Ages past the oldest fish are left out, so that it does not matter how far the table runs. The oldest of the
    rest are added together until they expect enough fish, or one stray old fish would take over the sum.
    """
    ages = np.flatnonzero(counts)[-1] + 1
    from_here_on = np.cumsum(expected[:ages][::-1])
    cells = max(int(np.count_nonzero(from_here_on >= _FEWEST_EXPECTED)), 2)
    cell_of_age = np.minimum(np.arange(ages), cells - 1)
    adding = np.eye(cells)[cell_of_age]
    observed = counts.to_numpy()[:ages] @ adding
    expected = expected[:ages] @ adding
    chi_square = ((observed - expected) ** 2 / expected).sum()
    if ageing is not None:
        covariance = ageing.loc[counts.index[:ages], counts.index[:ages]].to_numpy()
        chi_square -= (np.diag(adding.T @ covariance @ adding) / expected).sum()
    return max(0.0, float(chi_square / (cells - 1) - 1))


def _older_fish_note(sample: _Sample) -> Finding:
    """Say what Z would be with the older fish, since Chapman–Robson assumes that there are none past its range."""
    z = -np.log(_pooled_survival(np.append(sample.counts, sample.older))) / sample.step
    text = (
        f"The range leaves out {sample.older:,.0f} older fish, which biases Z upward. "
        f"With them as a plus group, {sample.counts.index[-1] + sample.step:g}+, Z is {z:.3g}."
    )
    return Finding("older_fish_left_out", text, fish=sample.older, z=z)


# The robust curve


def _robust(sample: _Sample) -> _Estimate:
    """Z from a Poisson model in which the log of the expected count, x steps past the first age, is b − z x + u.

    Each u stands for the strength of one year class, and is normal with the standard deviation sigma.
    """
    counts = sample.counts
    design_effect = mean_age_design_effect(counts, sample.ageing)
    if not _are_fish(sample) and counts.sum() <= _LARGEST_SUM_OF_PROPORTIONS:
        raise DataError(
            "These counts look like proportions. Multiply them by the number of fish aged, or give that number with "
            "aged= (--aged)."
        )

    notes: list[str] = []
    effective = counts.to_numpy() / design_effect
    if _ends_on_the_oldest_fish(sample):
        # To end on the oldest fish would hide that none was older, and flatten the curve.
        empty_ages = min(int(counts.index[-1] / sample.step), checks.MAX_AGES)
        effective = np.append(effective, np.zeros(empty_ages))
        notes.append(Finding("zeros_added", "Ages beyond that of the oldest fish were given counts of zero."))

    b, z, sigma = _most_likely_curve(effective, sample.pooled)
    se, freedom = _error_of_z(b, z, sigma, effective, sample)
    if z <= _FLAT:
        raise DataError(_NO_DECLINE)
    notes += [_year_class_note(sigma), _NO_TREND]

    row = wald(z / sample.step, se / sample.step, special.stdtrit(freedom, 0.975))
    log_fitted, _ = _log_moments(b, z, sigma, len(effective), sample.pooled)
    fitted = np.exp(log_fitted)[: len(counts)] * design_effect
    return _Estimate(row, np.exp(-row[ESTIMATE]), fitted, counts.index.to_numpy(), notes, precision=Precision(freedom))


def _ends_on_the_oldest_fish(sample: _Sample) -> bool:
    """Whether the ages stop because the fish ran out, and not because the table or the range was cut off."""
    if sample.older or sample.pooled:
        return False
    return _are_fish(sample) and sample.counts.iloc[-1] <= _LAST_OF_THE_FISH


def _year_class_note(sigma: float) -> Finding:
    if sigma >= _LEAST_SD_SHOWN:
        text = f"The logarithm of year-class strength has a standard deviation of {sigma:.2f}."
    else:
        text = "These ages show no more variation in year-class strength than random sampling would explain."
    return Finding("year_class_variation", text, sd=sigma)


def _log_moments(b: float, z: float, sigma: float, ages: int, plus_group: bool) -> tuple[Floats, Floats]:
    """The mean and variance of each age's log expected count."""
    mean = b - z * np.arange(ages)
    variance = np.full(ages, sigma**2)
    if plus_group:
        # A plus group is a geometric sum of year classes, which varies less than one does. Match a lognormal to it.
        variance[-1] = np.log1p(np.expm1(sigma**2) * np.tanh(z / 2))
        mean[-1] += (sigma**2 - variance[-1]) / 2 - np.log(-np.expm1(-z))
    return mean, variance


def _nll(parameters: Floats, counts: Floats, plus_group: bool) -> float:
    """Minus the log-likelihood, up to a constant, with each u integrated out by Laplace's approximation."""
    b, z, sigma = parameters
    mean, variance = _log_moments(b, z, sigma, len(counts), plus_group)
    # The most likely u solves count − exp(mean + u) = u / variance, and Wright's omega function gives it.
    omega = np.real(special.wrightomega(np.log(variance) + mean + variance * counts))
    u = variance * counts - omega
    of_counts = special.kl_div(counts, omega / variance)
    of_effects = u**2 / (2 * variance)
    of_curvature = np.log1p(omega) / 2
    return float((of_counts + of_effects + of_curvature).sum())


def _most_likely_curve(counts: Floats, plus_group: bool) -> tuple[float, float, float]:
    """The maximum-likelihood estimates of b, z and sigma. The search starts from a regression."""
    x = np.arange(len(counts), dtype=float)
    slope, intercept = np.polyfit(x[counts > 0], np.log(counts[counts > 0]), 1)
    start = np.array([intercept, np.clip(-slope, 0.05, 10), _TYPICAL_SD])
    # The sum over a plus group is finite only if z is positive.
    lowest_z = 1e-4 if plus_group else -20.0
    bounds = [(-np.inf, np.inf), (lowest_z, 20.0), (1e-3, 5.0)]
    # The first simplex moves each parameter far enough to matter, even one that starts at zero.
    simplex = start + np.vstack([np.zeros(3), 0.2 * np.eye(3)])
    options: Any = {"initial_simplex": simplex, "xatol": 1e-6, "maxfev": 5000}
    b, z, sigma = optimize.minimize(_nll, start, (counts, plus_group), "Nelder-Mead", bounds=bounds, options=options).x
    return b, z, sigma


def _error_of_z(b: float, z: float, sigma: float, counts: Floats, sample: _Sample) -> tuple[float, int]:
    """The standard error of z, and the degrees of freedom of its t distribution."""
    # A few ages can fall on a line by luck. So the variance is corrected for the two parameters of the line,
    # and a typical stock's counts as one more age.
    ages = int(np.count_nonzero(counts))
    freedom = ages - 2 + 1
    corrected_sigma = np.sqrt((ages * sigma**2 + _TYPICAL_SD**2) / freedom)
    log_fitted, _ = _log_moments(b, z, sigma, len(counts), sample.pooled)
    _, variance = _log_moments(b, z, corrected_sigma, len(counts), sample.pooled)
    x = np.arange(len(counts), dtype=float)
    if sample.pooled:
        # Put the plus group at the mean age of its fish.
        x[-1] += 1 / np.expm1(z)
    return _slope_error(x, np.exp(log_fitted), variance, sample.step), freedom


def _slope_error(x: Floats, fitted: Floats, variance: Floats, step: float) -> float:
    """The standard error of the slope of a weighted regression of log counts on age, which z nearly is."""
    weights = fitted / (1 + fitted * variance)
    centred = x - np.average(x, weights=weights)
    # The slope is the sum of these coefficients times the log counts.
    coefficients = weights * centred / (weights @ centred**2)
    correlation = _AUTOCORRELATION ** (step * np.abs(np.subtract.outer(x, x)))
    scaled = coefficients * np.sqrt(variance)
    from_year_classes = scaled @ correlation @ scaled
    from_counting = (coefficients**2 / np.maximum(fitted, np.finfo(float).tiny)).sum()
    return float(np.sqrt(from_year_classes + from_counting))
