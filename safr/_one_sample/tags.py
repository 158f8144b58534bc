"""Natural and fishing mortality from tag returns, by the instantaneous-rates model of Hoenig et al. (1998).

A tag comes back in a year with the chance λ·F·S·T: the reporting rate times the kernel's chance of capture. The
number released is known, so nothing is divided by Σ p. The tags that never come back have a cell of their own.
The chapter "Tag returns" derives the model.

The parameter vector theta holds M, then F in each year, then λ.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from safr._data import checks
from safr._errors import DataError, FitWarning
from safr._estimation.result import Z95, Result, estimates_table
from safr._findings import Finding
from safr._hazard.cells import Cells
from safr._hazard.kernel import log_survival, log_time_at_risk
from safr._solver.minimise import Covariance, Minimum, Score, minimise
from safr._types import Bools, Floats, Ints

#: A reporting rate, or its mean and CV.
Reporting = float | tuple[float, float]

# The place of M in theta.
_M = 0
# At this rate, fewer than one fish in 20,000 lives a year.
_HIGHEST_RATE = 10.0
# No finite F catches every fish, so an exploitation rate stops here.
_HIGHEST_EXPLOITATION = 0.9999
# Newton's method finds F from an exploitation rate in far fewer steps than this.
_MOST_NEWTON_STEPS = 100
# Each rate starts here, and moves by at most the second number in one step of the search.
_STARTING_RATE = 0.2
_MAX_STEP = 0.5
# This is added to every chance, to keep its log finite.
_TRACE = 1e-12
# An uncertain reporting rate stays this far from 0 and 1, for the same reason.
_MARGIN = 1e-6
# A reporting rate whose CV is no larger than this is taken as known.
_NEGLIGIBLE_CV = 1e-6
# A cell that expects next to no tags would make the information infinite, and hold its F at zero. So the information
# takes each cell to expect at least this many.
_LEAST_TAGS = 0.01
# The Hessian comes from differences of the gradient over this step.
_DIFFERENCE = 1e-7
# A profile is tried at these distances from the estimate. The last is past the highest rate.
_PROFILE_DISTANCES = 0.1 * 2.0 ** np.arange(8)
# In Pearson's χ², cells that expect fewer tags than this are pooled with the tags never returned.
_FEWEST_EXPECTED = 2
# A fit is overdispersed above this dispersion, at which a 95% interval covers 89%, and at this significance level.
# A table of tags has few degrees of freedom, so a stricter level would seldom find anything.
_OVERDISPERSED = 1.5
_SIGNIFICANCE = 0.05


class TagFit(Result):
    """The result of :func:`safr.fit_tags`. Its ``estimates`` have a row for M, and a row for F in each year.

    The confidence intervals are from the profile likelihood. Printing the result also shows :meth:`exploitation_rate`.

    Attributes
    ----------
    nll
        −log L, without the multinomial constant or any prior on the reporting rate.
    dispersion
        Pearson's χ² divided by its degrees of freedom. It is near 1 if the returns vary as much as the model expects,
        and is NaN if the table is too small to estimate it.
    flags
        The reasons not to trust the fit. The possible flags are ``not_converged``, ``not_separable``, ``at_bound`` and
        ``overdispersed``.
    expected
        The fitted returns, as release years × return years.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> returns = pd.DataFrame({2021: [150, 0], 2022: [90, 148]}, index=[2021, 2022])
    >>> safr.fit_tags({2021: 1000, 2022: 1000}, returns, reporting=0.6).estimates.index.tolist()
    ['M', 'F_2021', 'F_2022']
    """

    def __init__(self, released: pd.Series, returns: pd.DataFrame, reporting: Reporting) -> None:
        never_returned = released - returns.sum(axis=1)
        counts = np.column_stack([returns, never_returned])
        at_large = _at_large(returns)
        rate, trials = _rate_and_trials(reporting)
        self._model = _TagLikelihood(counts, at_large, rate, trials)
        best = self._model.fit()
        theta = best.theta[0]
        self._theta = theta
        estimates = _estimates(self._model, best, returns.columns)

        chances, _ = self._model.chances(theta)
        expected = chances * released.to_numpy()[:, None]
        self.expected = pd.DataFrame(expected[:, :-1], returns.index, returns.columns).where(at_large)
        self.nll = float(-np.sum(counts * np.log(chances)))
        chi_square, freedom = _pearson(counts, expected)
        self.dispersion = chi_square / freedom if freedom > 0 else np.nan

        self._at_bound = list(estimates.index[estimates["estimate"].isin([0, _HIGHEST_RATE])])
        self.flags: set[str] = set()
        if not best.converged[0]:
            self.flags.add("not_converged")
        if _leaves_m_open(estimates):
            self.flags.add("not_separable")
        if self._at_bound:
            self.flags.add("at_bound")
        if self.dispersion > _OVERDISPERSED and special.chdtrc(freedom, chi_square) < _SIGNIFICANCE:
            self.flags.add("overdispersed")

        title = f"{released.sum():,.0f} tags, of which {returns.sum().sum():,.0f} were returned: −log L {self.nll:.3f}"
        super().__init__(title, estimates, self._findings())

    def prior(self) -> tuple[float, float]:
        """The estimate of M as a pair ``(mean, cv)``, which :func:`safr.fit` can use as its prior on M.

        The mean is the estimate of M, and the coefficient of variation (CV) is the standard error divided by that mean.
        The standard error is first increased if the dispersion is above 1. If the estimate is smaller than its standard
        error, the mean is raised to equal the standard error. Otherwise the CV would exceed 1, and the lognormal prior
        would favour values near zero far more than the tags do.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> returns = pd.DataFrame({2021: [150, 0], 2022: [90, 148]}, index=[2021, 2022])
        >>> mean, cv = safr.fit_tags({2021: 1000, 2022: 1000}, returns, reporting=0.6).prior()
        >>> print(f"{mean:.2f} {cv:.2f}")
        0.18 0.60
        """
        if self.flags & {"not_converged", "not_separable"}:
            raise DataError("These tag returns give no prior, as they do not determine M.")
        model, best = self._quasi_likelihood_fit()
        estimate = best.theta[0, _M]
        if estimate == 0:
            raise DataError("These tag returns give no prior, as they put M at zero. Check the reporting rate.")
        error = model.errors(best)[_M]
        mean = max(estimate, error)
        return float(mean), float(error / mean)

    def exploitation_rate(self) -> Result:
        """The exploitation rate u: the proportion of the fish alive at the start of each year that are caught in it.

        By Baranov's catch equation, u = (F/Z) (1 − exp(−Z)), where Z = M + F. Each confidence interval is from the
        profile likelihood of u itself, so it allows for the uncertainty in M and in any uncertain reporting rate.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> returns = pd.DataFrame({2021: [150, 0], 2022: [90, 148]}, index=[2021, 2022])
        >>> tags = safr.fit_tags({2021: 1000, 2022: 1000}, returns, reporting=0.6)
        >>> tags.exploitation_rate().estimates["estimate"].round(3).to_dict()
        {2021: 0.25, 2022: 0.247}
        """
        return Result(
            "Exploitation rate u: the proportion of fish that are caught in a year", self._u.copy(), self.notes
        )

    @cached_property
    def _u(self) -> pd.DataFrame:
        """The table of exploitation rates, whose profiles take as long as the rest of the fit."""
        model = _LikelihoodOfExploitation(**vars(self._model))
        start = self._theta.copy()
        u, _, _ = _exploitation(start[_M], start[1:-1])
        start[1:-1] = np.minimum(u, _HIGHEST_EXPLOITATION)
        best = model.fit(start)
        errors = model.errors(best)
        years = self.expected.columns.rename("year")
        rows = [
            [best.theta[0, place], errors[place], *model.interval(best, place)] for place in range(1, len(years) + 1)
        ]
        return estimates_table(years, rows).replace({"upper": {_HIGHEST_EXPLOITATION: 1.0}})

    def _printed(self) -> pd.DataFrame:
        return pd.concat([self.estimates, self._u.rename(index=lambda year: f"u_{year}")])

    def _quasi_likelihood_fit(self) -> tuple["_TagLikelihood", Minimum]:
        """The fit in which the counts weigh less if they scatter more than the model allows."""
        model = replace(self._model, dispersion=np.fmax(self.dispersion, 1))
        return model, model.fit()

    def _findings(self) -> Iterator[Finding]:
        if "not_converged" in self.flags:
            yield _flag_note("not_converged", "The search did not converge, so this may not be the best fit.")
        if "not_separable" in self.flags:
            text = "These returns cannot give M. To estimate M, some years must have returns from two releases or more."
            yield _flag_note("not_separable", text)
        if "at_bound" in self.flags:
            yield self._note_on_bounds()
        if "overdispersed" in self.flags:
            yield self._note_on_scatter()
        if np.isnan(self.dispersion):
            text = "There are too few returns, or too few years, to test how well the model fits."
            yield Finding("fit_untested", text)
        if not self._model.trials:
            rate = self._model.reporting
            text = (
                f"The reporting rate is taken as exactly {rate:g}. If it is an estimate, give its CV too, because M "
                "depends on the rate and the returns say little about it."
            )
            yield Finding("reporting_taken_as_known", text, rate=rate)

    def _note_on_bounds(self) -> Finding:
        if "M" in self._at_bound:
            cause = "The returns leave no room for natural deaths, so the reporting rate may be too low."
        else:
            cause = "Too few tags came back to estimate it."
        text = (
            f"At the edge of the possible range: {checks.listed(self._at_bound)}. {cause} Rely on the interval rather "
            "than the estimate."
        )
        return _flag_note("at_bound", text, names=self._at_bound)

    def _note_on_scatter(self) -> Finding:
        model, best = self._quasi_likelihood_fit()
        lower, upper = model.interval(best, _M)
        text = (
            f"The returns scatter about the fit {self.dispersion:.1f} times as much as the model allows, so these "
            f"intervals are too narrow. Allowing for that, M lies between {lower:.3g} and {upper:.3g}. A prior "
            "from this fit allows for it too."
        )
        return _flag_note("overdispersed", text, dispersion=self.dispersion, lower=lower, upper=upper)


def fit_tags(released: pd.Series | Mapping[int, float], returns: pd.DataFrame, *, reporting: Reporting) -> TagFit:
    """Estimate a constant M, and F in each year, from the tags that fishers return (Hoenig et al. 1998).

    The model assumes that fish are tagged at the start of each year, that they mix at once with the untagged fish, and
    that fishing goes on all year. The probability that a tag is returned in a given year is then λ S (F/Z) (1 −
    exp(−Z)). Here λ is the reporting rate, and S is the probability of surviving from release to the start of that
    year.

    The result is a :class:`TagFit`. A fit that cannot be trusted has ``flags``, and issues one :class:`FitWarning`.

    Parameters
    ----------
    released
        The number of tagged fish released in each year, as a Series or a mapping by year. A year may have no releases.
    returns
        The number of tags returned, as release years × return years, with NaN or 0 before each release.
    reporting
        The reporting rate λ. It is the probability that a tag is reported when its fish is caught, multiplied by the
        probability that the fish survived tagging and kept its tag. If the rate is uncertain, give ``(mean, cv)``, and
        it then has a beta prior with that mean and coefficient of variation.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> returns = pd.DataFrame({2021: [150, 0], 2022: [90, 148]}, index=[2021, 2022])
    >>> tags = safr.fit_tags({2021: 1000, 2022: 1000}, returns, reporting=0.6)
    >>> print("M {:.2f}, CV {:.2f}".format(*tags.prior()))
    M 0.18, CV 0.60
    """
    tags, table = _tag_table(released, returns)
    fit = TagFit(tags, table, reporting)
    if fit.flags:
        message = f"This fit is flagged: {', '.join(sorted(fit.flags))}. Its summary says why."
        warnings.warn(message, FitWarning, stacklevel=2)
    return fit


def _flag_note(flag: str, text: str, **facts: object) -> Finding:
    """The note that explains a flag ends with the flag's name, which is also its kind."""
    return Finding(flag, f"{text} [{flag}]", **facts)


def _estimates(model: "_TagLikelihood", best: Minimum, years: pd.Index) -> pd.DataFrame:
    names = ["M", *(f"F_{year}" for year in years)]
    if model.trials:
        names.append("reporting")
    errors = model.errors(best)
    rows = [[best.theta[0, place], errors[place], *model.interval(best, place)] for place in range(len(names))]
    # An interval that reaches the highest rate has no upper limit.
    return estimates_table(names, rows).replace({"upper": {_HIGHEST_RATE: np.inf}})


def _leaves_m_open(estimates: pd.DataFrame) -> bool:
    """Whether M has no upper limit, or has no standard error although it is above zero."""
    estimate, se, _, upper = estimates.to_numpy()[_M]
    return bool(np.isinf(upper) or (estimate > 0 and np.isnan(se)))


def _pearson(counts: Floats, expected: Floats) -> tuple[float, int]:
    """χ² and its degrees of freedom."""
    kept = expected[:, :-1] >= _FEWEST_EXPECTED

    def pooled(table: Floats) -> Floats:
        """The cells that are kept, and then the rest of each release's tags."""
        returns = table[:, :-1]
        rest = table.sum(axis=1) - returns.sum(axis=1, where=kept)
        return np.concatenate([returns[kept], rest])

    observed = pooled(counts)
    fitted = pooled(expected)
    # The parameters are M, and an F for each year that has a cell.
    parameters = 1 + kept.any(axis=0).sum()
    return float(np.sum((observed - fitted) ** 2 / fitted)), int(kept.sum() - parameters)


# The likelihood


@dataclass(frozen=True)
class _TagLikelihood:
    """The fates of each release's tags are multinomial."""

    #: (releases, years + 1): the returns, and last the tags never returned.
    counts: Floats
    #: (releases, years)
    at_large: Bools
    reporting: float
    #: An uncertain λ is beta distributed, which weighs as much as this many trials of it. 0 if λ is known.
    trials: float = 0.0
    #: The counts' −log L is divided by this.
    dispersion: float = 1.0

    def chances(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each count's chance, and its derivatives, with shape (parameters, releases, years + 1)."""
        m = theta[_M]
        f = theta[1:-1]
        reporting = theta[-1]
        # A name that begins with d holds the derivatives of that value in theta.
        identity = np.eye(len(theta))[:, None]
        dm = identity[..., :1]
        df = identity[..., 1:-1]
        dreporting = identity[..., -1:]

        # A fish meets no hazard before its release.
        z = (m + f) * self.at_large
        dz = (dm + df) * self.at_large
        cells = Cells.of_cohort(np.ones(len(f)))
        log_time, log_time_derivative = log_time_at_risk(cells, z)
        exposure = np.exp(log_survival(cells, z) + log_time) * self.at_large
        dlog_exposure = log_survival(cells, dz) + log_time_derivative * dz

        p = reporting * f * exposure
        dp = (dreporting * f + reporting * df) * exposure + p * dlog_exposure
        never = np.maximum(1 - p.sum(axis=-1), 0)
        dnever = -dp.sum(axis=-1, keepdims=True)
        return np.column_stack([p, never]) + _TRACE, np.concatenate([dp, dnever], axis=-1)

    def score(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """−log L with any prior on λ, its gradient, and the Fisher information."""
        p, dp = self.chances(theta)
        counts = self.counts / self.dispersion
        value = -np.sum(counts * np.log(p))
        gradient = -np.tensordot(dp, counts / p)
        released = counts.sum(axis=1, keepdims=True)
        weighted = dp * released / np.maximum(p, _LEAST_TAGS / released)
        information = np.tensordot(weighted, dp, axes=([1, 2], [1, 2]))
        if self.trials:
            rate = theta[-1]
            reported = self.trials * self.reporting
            unreported = self.trials * (1 - self.reporting)
            value -= reported * np.log(rate) + unreported * np.log(1 - rate)
            gradient[-1] -= reported / rate - unreported / (1 - rate)
            information[-1, -1] += reported / rate**2 + unreported / (1 - rate) ** 2
        return float(value), gradient, information

    def _scores(self, thetas: Floats, _: Ints) -> Score:
        """``score`` in the form that the search takes, which has a row for each of several searches."""
        values, gradients, informations = zip(*(self.score(theta) for theta in thetas), strict=True)
        return np.array(values), np.array(gradients), np.array(informations)

    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper bounds of theta. A known λ is fixed by making its two bounds equal."""
        rates = self.counts.shape[1]
        lower = np.append(np.zeros(rates), self.reporting)
        upper = np.append(np.full(rates, _HIGHEST_RATE), self.reporting)
        if self.trials:
            lower[-1] = _MARGIN
            upper[-1] = 1 - _MARGIN
        return lower, upper

    def fit(self, start: Floats | None = None, fixed: tuple[int, float] | None = None) -> Minimum:
        """The best theta. ``fixed`` may give the place of one entry, and the value to fix it at."""
        lower, upper = self.bounds()
        if start is None:
            start = np.append(np.full(len(lower) - 1, _STARTING_RATE), self.reporting)
        if fixed:
            place, value = fixed
            lower[place] = value
            upper[place] = value
        return minimise(self._scores, start[None], lower[None], upper[None], max_step=_MAX_STEP)

    def errors(self, best: Minimum) -> Floats:
        """Standard errors from the observed information. NaN at a bound, or where the data leave a value open."""
        theta = best.theta[0]
        lower, upper = self.bounds()
        free = (lower < best.theta) & (best.theta < upper)
        identity = np.eye(len(theta))
        nearby_gradients = np.array([self.score(theta + step)[1] for step in _DIFFERENCE * identity])
        hessian = (nearby_gradients - best.gradient[0]) / _DIFFERENCE
        observed = np.where(free & free.T, (hessian + hessian.T) / 2, identity)
        from_observed = Covariance(observed[None], free).errors(identity[None])
        # Only the Fisher information is exactly singular along a ridge.
        from_fisher = Covariance(best.information, free).errors(identity[None])
        determined = free & np.isfinite(from_fisher)
        return np.asarray(np.where(determined, from_observed, np.nan)[0])

    def interval(self, best: Minimum, place: int) -> tuple[float, float]:
        """The 95% profile likelihood interval of one entry of theta, which stops at its bounds."""
        lower, upper = self.bounds()
        return self._limit(best, place, lower[place]), self._limit(best, place, upper[place])

    def _limit(self, best: Minimum, place: int, bound: float) -> float:
        """The end of that interval on the side of this bound."""

        def excess(value: float) -> float:
            rise = self.fit(best.theta[0], (place, value)).value[0] - best.value[0]
            # The square root of the rise is nearly a straight line, so its crossing is soon found.
            return float(np.sqrt(2 * max(rise, 0)) - Z95)

        estimate = best.theta[0, place]
        inside = estimate
        # Move outward by stages, since a search far from the data is slow and may stop at the wrong minimum.
        for distance in _PROFILE_DISTANCES:
            tried = np.clip(bound, estimate - distance, estimate + distance)
            if excess(tried) > 0:
                return float(optimize.brentq(excess, inside, tried, xtol=1e-6))
            if tried == bound:
                break
            inside = tried
        return bound


class _LikelihoodOfExploitation(_TagLikelihood):
    """The same likelihood, with each year's exploitation rate u in theta in the place of its F."""

    def chances(self, theta: Floats) -> tuple[Floats, Floats]:
        rates = theta.copy()
        rates[1:-1] = _fishing_mortality(theta[_M], theta[1:-1])
        p, dp = super().chances(rates)
        # The chain rule. With u held, a higher M needs a higher F to catch the same proportion.
        _, du_dm, du_df = _exploitation(rates[_M], rates[1:-1])
        dp[1:-1] /= du_df[:, None, None]
        dp[_M] -= np.tensordot(du_dm, dp[1:-1], axes=1)
        return p, dp

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = super().bounds()
        upper[1:-1] = _HIGHEST_EXPLOITATION
        return lower, upper


def _exploitation(m: float, f: Floats) -> tuple[Floats, Floats, Floats]:
    """Each year's exploitation rate, which is F times the time at risk, and its derivatives in M and in F."""
    log_time, log_time_derivative = log_time_at_risk(Cells.of_cohort(np.ones(len(f))), (m + f)[None])
    time = np.exp(log_time[0])
    u = f * time
    du_dm = u * log_time_derivative[0]
    return u, du_dm, time + du_dm


def _fishing_mortality(m: float, u: Floats) -> Floats:
    """The F that gives each exploitation rate, by Newton's method from the F that would give it if M were zero."""
    f = -np.log1p(-u)
    for _ in range(_MOST_NEWTON_STEPS):
        reached, _, du_df = _exploitation(m, f)
        f = f + (u - reached) / du_df
        if np.abs(u - reached).max() < _TRACE:
            break
    return f


# The user's numbers


def _rate_and_trials(reporting: Reporting) -> tuple[float, float]:
    """The mean of the reporting rate, and the sum of its beta distribution's two shapes: 0 if it is known."""
    try:
        pair = reporting if np.ndim(reporting) else (reporting, 0)
        mean, cv = map(float, np.ravel(pair))
    except (TypeError, ValueError):
        raise DataError(
            f"The reporting rate {reporting!r} must be one number, such as 0.18, or a number and its CV, such as "
            "(0.18, 0.2)."
        ) from None
    if not 0 < mean <= 1:
        raise DataError(f"The reporting rate is {mean:g}. It must be above 0 and at most 1: write 18% as 0.18.")
    widest = np.sqrt(1 / mean - 1)
    if cv and not 0 < cv < widest:
        raise DataError(f"A reporting rate of {mean:g} can have a CV from 0 to under {widest:.3g}, and not {cv:g}.")
    if cv <= _NEGLIGIBLE_CV:
        return mean, 0.0
    return mean, (widest / cv) ** 2 - 1


def _tag_table(released: pd.Series | Mapping[int, float], returns: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """The releases that had tags at large, and their returns in every year from the first of them."""
    if not (isinstance(released, pd.Series | Mapping) and isinstance(returns, pd.DataFrame)):
        raise DataError("Give the tags released as a Series by year, and the returns as a DataFrame of years × years.")
    tags = _by_release(pd.Series(released), "number of tags").sort_index()
    years = checks.year_index(returns.columns, "the return years")
    columns = {year: _by_release(returns.iloc[:, place], f"count in {year}") for place, year in enumerate(years)}
    table = pd.DataFrame(columns)
    unknown = table.index.union(tags.index).difference(tags.dropna().index)
    if len(unknown):
        raise DataError(f"The number of tags released in {checks.listed(unknown)} is missing. Write 0 if none were.")

    table = table.reindex(tags.index).sort_index(axis=1)
    _check_returns(tags, table)
    before_last_returns = np.asarray(_at_large(table).any(axis=1))
    tags = tags[(tags > 0) & before_last_returns]
    if len(tags) < 2:
        raise DataError("Survival is estimated by comparing releases, so tags must be released in at least two years.")

    span = checks.year_span([tags.index[0], *years])
    span = span[span >= tags.index[0]]
    absent = span.difference(years)
    if len(absent):
        raise DataError(
            f"The returns have no column for {checks.listed(absent)}. Every year from the first release needs one, "
            "with zeros if nobody fished."
        )
    table = table.loc[tags.index, span].fillna(0.0)
    if not table.any(axis=None):
        raise DataError("No tag was returned, so there is nothing to estimate mortality from.")
    return tags, table.rename_axis(index="released", columns="returned")


def _by_release(values: pd.Series, what: str) -> pd.Series:
    """These values as numbers, by year of release."""
    years = checks.year_index(values.index, "the release years")
    return pd.Series(checks.numbers(values, what, by="the release of "), index=years)


def _at_large(returns: pd.DataFrame) -> Bools:
    """For each release and each return year, whether the release had been made by then."""
    return np.asarray(np.less_equal.outer(returns.index.to_numpy(), returns.columns.to_numpy()))


def _check_returns(tags: pd.Series, returns: pd.DataFrame) -> None:
    """Refuse returns that come before their release, that outnumber it, or that are missing."""
    at_large = _at_large(returns)
    early = (returns > 0) & ~at_large
    if early.any(axis=None):
        release, year = _first_marked(early)
        raise DataError(
            f"Tags released in {release} are returned in {year}, before their release. "
            "Give a row for each release year, and a column for each return year."
        )
    totals = returns.sum(axis=1)
    outnumbered = tags.index[totals > tags]
    if len(outnumbered):
        release = outnumbered[0]
        raise DataError(
            f"The release of {release} has more returns ({totals[release]:g}) than tags ({tags[release]:g})."
        )
    has_tags = (tags > 0).to_numpy()[:, None]
    blank = returns.isna() & at_large & has_tags
    if blank.any(axis=None):
        release, year = _first_marked(blank)
        raise DataError(f"The returns in {year} of tags released in {release} are missing. Write 0 if there were none.")


def _first_marked(cells: pd.DataFrame) -> tuple[int, int]:
    """The release year and the return year of the first cell that is true."""
    row, column = np.argwhere(cells)[0]
    return cells.index[row], cells.columns[column]
