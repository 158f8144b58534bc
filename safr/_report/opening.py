"""What the opening of a fit's report rests on, and the answer with which it begins.

The doubts and the verdict that follow the answer are in ``doubts.py``.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from safr._diagnostics.assumptions import MOSTLY_PRIOR
from safr._diagnostics.retrospective import Retrospective
from safr._diagnostics.sensitivity import HIGHER_M, LOWER_M
from safr._estimation.options import is_table, on_the_grid
from safr._estimation.result import Z95
from safr._findings import Finding
from safr._fit import Fit, options_of
from safr._report.numbers import cell, is_quotable, number, per_year, percent, row_of, share_dying, span
from safr._report.saved import Saved
from safr.plot._series import Series, ages_in_words, fishing_is_lost, is_known, leading

# M is not quoted if a plausible model's is outside the fit's interval, and differs from the fit's by this proportion.
_MATERIAL = 1 / 3
#: A revision is large beyond this proportion, either way, and so is a Mohn's ρ. For the ρ of a long-lived stock,
#: Hurtado-Ferro et al. (2015) suggest limits of −0.15 and 0.20, and for a short-lived one −0.22 and 0.30.
LARGE_REVISION = 0.2
# The recent years are this many. The trend in F is taken over them, and a survey must reach into them to inform them.
_RECENT_YEARS = 5
# F is said to have hardly changed if it has moved by less than this proportion.
_LITTLE_CHANGE = 0.1


@dataclass
class Opening:
    """A fit and the other fits that test it, with what the report decides from them."""

    fit: Fit
    #: The first and last age of mean mortality, if they were chosen.
    ages: tuple[float, float] | None
    #: The estimates by year, under their names in saved results.
    series: dict[str, Series]
    #: The table from ``fit.sensitivity``, whose first row is the fit's own.
    models: pd.DataFrame
    #: This is None if there are too few years to leave any out.
    retrospective: Retrospective | None
    #: The results of the previous report, if they were given.
    previous: Saved | None = None

    @property
    def prior(self) -> tuple[float, float] | None:
        """The mean and CV of any prior on M."""
        return options_of(self.fit).prior.get("M")

    @property
    def fixed_m(self) -> Any:
        """A fixed M as it was given, which is a number or a table."""
        return options_of(self.fit).fixed.get("M")

    @property
    def m_is_given(self) -> bool:
        return "M" in self.fit.fixed or self.prior is not None

    @property
    def m_is_assumed(self) -> bool:
        """Whether M is fixed, or owes more to its prior than to the data."""
        removed = self.fit.variance_removed
        return "M" in self.fit.fixed or (removed is not None and removed < MOSTLY_PRIOR)

    @property
    def estimates_m(self) -> bool:
        """Whether M rests on the data alone."""
        return "M" in self.fit.estimates.index and not self.m_is_given

    @cached_property
    def splits(self) -> bool:
        """Whether M and F can be quoted apart."""
        if not self.estimates_m:
            return "M" in self.fit.estimates.index
        # With a covariate on M, the row M depends on where that is 0, so the models are compared on the mean F.
        rate = "F" if "M" in self.fit.covariates else "M"
        return "not_separable" not in self.fit.flags and not self.outside(rate, by=_MATERIAL)

    @cached_property
    def rests_on_catch_alone(self) -> bool:
        """Whether the recent F has neither effort nor a survey to go by."""
        data = self.fit.data
        if not self.m_is_given or data.effort is not None:
            return False
        first_recent = data.counts.index[-_RECENT_YEARS:][0]
        return not any(survey.index.loc[first_recent:].notna().any(axis=None) for survey in data.surveys.values())

    @property
    def quoted_year(self) -> int | None:
        """The year whose F and biomass are the answer. It is None if no year's can be."""
        if self.rests_on_catch_alone:
            return self.settled_year
        return int(self.fit.data.counts.index[-1])

    @property
    def quoted_f(self) -> pd.Series | None:
        """The row of F in that year, unless it is as good as unknown."""
        if self.quoted_year is None or fishing_is_lost(self.fit):
            return None
        row = self.series["F"].table.T[self.quoted_year]
        return row if is_quotable(row) else None

    @cached_property
    def leading(self) -> list[str]:
        """The names of the series that the opening draws."""
        return leading(self.fit, self.series, self.splits)

    @property
    def rate(self) -> str:
        """The mortality that the report gives by year."""
        return "F" if "F" in self.leading else "Z"

    @property
    def headline(self) -> str:
        """The column of the sensitivity table that the report leads with."""
        return "last_F" if self.m_is_given else "Z"

    @property
    def mean_ages(self) -> str:
        """The chosen ages in words. It is empty if none were chosen."""
        return "" if self.ages is None else ages_in_words(self.ages)

    @property
    def year_labels(self) -> Mapping[int, str]:
        return self.fit.data.year_labels

    @cached_property
    def last_year(self) -> str:
        return list(self.year_labels.values())[-1]

    @cached_property
    def revisions(self) -> pd.Series:
        """How far each shorter fit's last year is from the full fit's, as a proportion. Mohn's ρ is their mean."""
        if self.retrospective is None:
            return pd.Series(dtype=float)
        # There is a column for each fit, headed by its last year, and the full fit comes first.
        peels = pd.DataFrame(self.retrospective.mortality.loc[self.rate])
        full = peels.iloc[:, 0]
        ends = pd.Series({last: peels[last][last] for last in peels.columns[1:]}, dtype=float)
        return (ends / full.where(full > 0) - 1).dropna()

    @cached_property
    def large_rho(self) -> dict[str, float]:
        """Mohn's ρ for the mortality and for the SSB that the report shows, where it is large."""
        if self.retrospective is None:
            return {}
        rho = {self.rate: float(self.revisions.mean())}
        if "SSB" in self.leading:
            rho["SSB"] = self.retrospective.ssb_rho
        return {name: value for name, value in rho.items() if abs(value) > LARGE_REVISION}

    @cached_property
    def settled_year(self) -> int | None:
        """The latest year whose mortality is near the full fit's in every shorter fit.

        The shortest fit must reach that year, so it is never one of the years that the retrospective leaves out.
        """
        if self.retrospective is None:
            return None
        peels = pd.DataFrame(self.retrospective.mortality.loc[self.rate])
        revisions = peels.div(peels.iloc[:, 0], axis=0) - 1
        settled = peels.index[(revisions.abs() <= LARGE_REVISION).all(axis=1)]
        return None if settled.empty else int(settled[-1])

    def plausible(self, rate: str) -> pd.DataFrame:
        """This rate under the fit itself, and under each other model that was not rejected."""
        is_the_fit = self.models.index == self.models.index[0]
        kept = self.models["rejected"].eq("") | is_the_fit
        return of_models(self.models[kept], rate).dropna(subset="estimate")

    def outside(self, rate: str, by: float = 0) -> list[str]:
        """The plausible models whose estimate is outside the fit's interval, and this fraction away from the fit's."""
        estimate, lower, upper = of_models(self.models, rate).iloc[0]
        others = self.plausible(rate)["estimate"]
        is_outside = (others < lower) | (others > upper)
        is_far = (others - estimate).abs() > by * estimate
        return [str(name) for name in others.index[is_outside & is_far]]


def of_models(models: pd.DataFrame, rate: str) -> pd.DataFrame:
    """One rate of a sensitivity table, with the columns of any estimates."""
    return models[[rate, f"{rate}_lower", f"{rate}_upper"]].set_axis(["estimate", "lower", "upper"], axis=1)


def answer(opening: Opening) -> list[Finding]:
    """What the report finds. It leads with F if M was given, and otherwise with Z."""
    if opening.m_is_given:
        natural = _fixed_m(opening) if opening.prior is None else _m_with_prior(opening, *opening.prior)
        return [_fishing(opening), *_trend(opening), *_stock(opening), natural, *_m_at_zero(opening)]
    z = row_of(opening.fit, "Z")
    is_flagged_without_error = pd.isna(z["se"]) and opening.fit.flags
    if not is_quotable(z) or is_flagged_without_error:
        text = "Mortality is unknown: under this model, the data do not determine even total mortality Z."
        return [Finding("z_unknown", text)]
    return [_total(opening, z), *_split(opening)]


def _quoted(kind: str, sentence: str, row: pd.Series, opening: Opening, rate: str) -> Finding:
    """End a sentence that quotes an estimate, adding the range over plausible models if any is outside its interval."""
    over_models = None
    if opening.outside(rate):
        rows = opening.plausible(rate)
        over_models = (rows["estimate"].min(), rows["estimate"].max())
        sentence += f". The estimates from all the plausible models run from {span(*over_models)}"
        if is_known(rows).all():
            sentence += f", and their intervals from {span(rows['lower'].min(), rows['upper'].max())}"
        else:
            sentence += ", and some of those models cannot determine it"
    interval = (row["lower"], row["upper"])
    return Finding(kind, f"{sentence}.", estimate=row["estimate"], interval=interval, over_models=over_models)


def _total(opening: Opening, z: pd.Series) -> Finding:
    first_year = next(iter(opening.year_labels.values()))
    sentence = (
        f"From {first_year} to {opening.last_year}, total mortality Z of well selected fish averaged {per_year(z)}, "
        f"so {share_dying(z['estimate'])}"
    )
    return _quoted("z", sentence, z, opening, "Z")


def _split(opening: Opening) -> list[Finding]:
    """What can be said of M and F, when nothing was given about M."""
    fit = opening.fit
    if "M" not in fit.estimates.index:
        return [Finding("z_alone", "Z was not split into natural and fishing mortality.")]
    if opening.splits:
        m = row_of(fit, "M")
        natural = _quoted("m", f"Natural mortality M is {cell(m)}", m, opening, "M")
        return [natural, *_m_at_zero(opening), _fishing(opening), *_trend(opening)]
    is_separable = "not_separable" not in fit.flags
    why = "Plausible models disagree on" if is_separable else "The data cannot say"
    text = (
        f"{why} how much of that is natural mortality M and how much is fishing mortality F, so neither is quoted. "
        "To estimate F, give M a prior from tagging data, or from the stock's maximum age with --max-age "
        "(safr.longevity_prior in Python)."
    )
    return [Finding("split_withheld", text, is_separable=is_separable)]


def _fishing(opening: Opening) -> Finding:
    whose = f"at {opening.mean_ages}" if opening.mean_ages else "of well selected fish"
    if opening.rests_on_catch_alone:
        return _settled_fishing(opening, whose)
    subject = f"In {opening.last_year}, fishing mortality F {whose}"
    last = opening.quoted_f
    if last is not None:
        return _quoted("f", f"{subject} was {per_year(last)}", last, opening, "last_F")
    table = opening.series["F"].table
    text = f"{subject} is unknown: these data cannot tell it from a much higher or lower one."
    known = table[is_known(table)]
    if fishing_is_lost(opening.fit) or known.empty:
        return Finding("f_unknown", text, last_known_year=None)
    year = known.index[-1]
    text += f" The last year with an estimate is {opening.year_labels[year]}, at {per_year(known.iloc[-1])}."
    return Finding("f_unknown", text, last_known_year=year)


def _settled_fishing(opening: Opening, whose: str) -> Finding:
    """From the catch alone the last years can be many times out, so an earlier year is quoted in their place."""
    row = opening.quoted_f
    if row is None or opening.quoted_year is None:
        text = (
            f"Fishing mortality F {whose} is not quoted, because no year has an estimate that is precise enough and "
            "that stays about the same as years of data are added."
        )
        return Finding("f_unknown", text, last_known_year=None)
    year = opening.year_labels[opening.quoted_year]
    text = (
        f"The latest year whose estimate stays about the same as data are added is {year}, when fishing mortality F "
        f"{whose} was {per_year(row)}."
    )
    return Finding("settled_f", text, year=opening.quoted_year, estimate=row["estimate"])


def _trend(opening: Opening) -> list[Finding]:
    """Compare the F that was just quoted with that of some years before."""
    row = opening.quoted_f
    if row is None:
        return []
    table = opening.series["F"].table
    earlier = table.loc[: opening.quoted_year].tail(_RECENT_YEARS + 1).iloc[:-1]
    earlier = earlier[is_known(earlier)]
    if earlier.empty:
        return []
    was = earlier["estimate"].iloc[0]
    then = f"{number(was)} in {opening.year_labels[earlier.index[0]]}"
    if abs(row["estimate"] - was) <= _LITTLE_CHANGE * was:
        return [Finding("f_trend", f"That is little changed from {then}.", direction="level", was=was)]
    direction = "up" if row["estimate"] > was else "down"
    text = f"That is {direction} from {then}"
    if row["lower"] <= was <= row["upper"]:
        text += ", although the change is smaller than the uncertainty in F"
    return [Finding("f_trend", f"{text}.", direction=direction, was=was)]


def _stock(opening: Opening) -> list[Finding]:
    """The stock's size in the year whose F is quoted, if the fit gives one."""
    name = "SSB" if "SSB" in opening.series else "biomass"
    if name not in opening.series or opening.quoted_f is None or opening.quoted_year is None:
        return []
    year = opening.year_labels[opening.quoted_year]
    subject = "Spawning stock biomass (SSB)" if name == "SSB" else "Biomass"
    series = opening.series[name]
    last = series.table.T[opening.quoted_year]
    if not is_quotable(last):
        return [Finding("stock_unknown", f"{subject} in {year} is unknown.", name=name)]
    if series.is_index:
        subject += " as an index"
    else:
        subject += f", in {series.unit},"
    text = f"{subject} was {cell(last)} at the start of {year}"
    if opening.rests_on_catch_alone:
        # The average would take in the years that are not to be relied on.
        return [Finding("stock", f"{text}.", name=name, estimate=last["estimate"], share_of_average=None)]
    known = series.table["estimate"][is_known(series.table)]
    share = known.iloc[-1] / known.mean()
    first_year = opening.year_labels[known.index[0]]
    text += f", about {percent(share)} of its average since {first_year}."
    return [Finding("stock", text, name=name, estimate=last["estimate"], share_of_average=share)]


def _m_at_zero(opening: Opening) -> list[Finding]:
    if "M" not in opening.fit.covariates:
        return []
    text = "That value of M applies when its covariates are all 0. The hazard ratios below show how they change M."
    return [Finding("m_at_zero", text)]


def _fixed_m(opening: Opening) -> Finding:
    given = opening.fixed_m
    data = opening.fit.data
    values = on_the_grid(given, data, len(data.counts), "M") if is_table(given) else np.array(given)
    # Values that agree to the digits shown are written as one number.
    least = f"{values.min():.3g}"
    most = f"{values.max():.3g}"
    how = f"as {least}" if least == most else f"as a table of values from {least} to {most}"
    text = f"Natural mortality M was given {how}, and the intervals assume that it is exact"
    last_f = opening.models["last_F"].reindex([LOWER_M, HIGHER_M])
    quotes_last_f = opening.quoted_f is not None and not opening.rests_on_catch_alone
    quotes_f = quotes_last_f and bool(last_f.notna().all())
    if quotes_f:
        with_lower, with_higher = last_f
        text += (
            f". F would be {number(with_lower)} if M were a quarter lower, "
            f"and {number(with_higher)} if M were a quarter higher"
        )
    return Finding("m_fixed", f"{text}.", least=values.min(), most=values.max(), quotes_f=quotes_f)


def _m_with_prior(opening: Opening, mean: float, cv: float) -> Finding:
    # The prior is lognormal, so its 95% interval is its median divided and multiplied by one factor.
    median = mean / math.hypot(1, cv)
    factor = math.exp(Z95 * math.sqrt(math.log1p(cv**2)))
    prior = cell(pd.Series({"estimate": median, "lower": median / factor, "upper": median * factor}))
    result = cell(row_of(opening.fit, "M"))
    removed = opening.fit.variance_removed
    if opening.m_is_assumed:
        kind = "m_assumed"
        text = (
            f"Natural mortality M is {result}, but that is mostly an assumption: the prior on M was {prior}, and "
            f"the data reduced its variance by only {removed:.0%}."
        )
    else:
        kind = "m_updated"
        text = (
            f"Natural mortality M is {result}. The prior on M was {prior}, and the data reduced its variance by "
            f"{removed:.0%}."
        )
    return Finding(kind, text, prior_median=median, variance_removed=removed)
