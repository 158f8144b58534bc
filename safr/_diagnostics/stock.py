"""Recruitment, numbers at age and biomass, with their confidence intervals."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from safr._data.weighting import is_in_numbers
from safr._diagnostics.verdict import caveat
from safr._errors import DataError
from safr._estimation.ages import blank_ages
from safr._estimation.choice import TableFit
from safr._estimation.design import Numbers
from safr._estimation.options import stock_weights
from safr._estimation.result import ESTIMATE, LOWER, UPPER, Z95, Yearly, estimates_table, wald
from safr._findings import Finding
from safr._hazard.terms import Tables
from safr._types import Bools, Floats


class Stock(Yearly):
    """Estimates of the size of the stock.

    :meth:`safr.Fit.numbers`, :meth:`safr.Fit.recruitment`, :meth:`safr.Fit.biomass` and
    :meth:`safr.Fit.spawning_biomass` each return one. The confidence intervals are symmetric on the log scale. A size
    that the data cannot determine is NaN.

    Attributes
    ----------
    is_index
        True if the catch is not known in numbers. The estimates are then an index, which shows only the relative size
        of the stock.
    seen
        For each row, the number of years in which its cohort was sampled. The estimate for a cohort that was sampled
        only once or twice is unreliable. For a biomass, this is the mean over that year's cohorts, weighted by their
        biomass.

    Examples
    --------
    >>> import safr
    >>> data = safr.simulate(years=12, ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    >>> safr.fit(data, selectivity="logistic").recruitment().seen.tail(3).tolist()
    [3, 2, 1]
    """

    def __init__(
        self,
        title: str,
        estimates: pd.DataFrame,
        notes: Iterable[str],
        seen: pd.Series,
        is_index: bool,
        year_labels: Mapping[int, str],
    ):
        super().__init__(title, estimates, notes, year_labels)
        self.seen = seen
        self.is_index = is_index

    def _shown(self) -> pd.DataFrame:
        return self.estimates.assign(seen=self.seen)


class Abundance:
    """A fit's numbers at age, from which each kind of ``Stock`` is selected or summed."""

    def __init__(self, fit: TableFit) -> None:
        self.inference = fit.inference
        self.data = fit.design.data
        self.is_index = self.data.catch is not None and not is_in_numbers(self.data)
        self.fished = "F" in self.inference.rows and self.inference.rows["F"][0, ESTIMATE] > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            stock = fit.design.numbers(self.inference)
        self.stock: Numbers = stock._replace(variance=stock.variance + self._from_blank_ages())

    def _from_blank_ages(self) -> Floats:
        """(years, ages): the variance of log numbers that comes of not knowing F at an age with no recorded catch.

        That F is taken to be in doubt by as much as the next recorded age's. Younger ages inherit the doubt.
        """
        blank = blank_ages(self.data)
        variance = np.zeros(self.data.counts.shape)
        if not blank.any():
            return variance
        model = self.inference.model
        fishing = model.rates(self.inference.solution.theta, self.inference.problem.tables).fishing
        hazard = model.cells.scatter(fishing[0] * model.cells.width)[: len(variance)]
        recorded = np.flatnonzero(~blank)
        for age in np.flatnonzero(blank[: recorded[-1]]):
            following = recorded[recorded > age][0]
            variance[:, : age + 1] += (hazard[:, [following]] / Z95) ** 2
        return variance

    def recruitment(self) -> Stock:
        return self._result(
            f"Recruitment at age {self.data.counts.columns[0]:g}",
            self.data.counts.index,
            from_numbers=lambda numbers: numbers[:, :, 0],
            found=self.stock.found[:, 0],
            variance=self.stock.variance[:, 0],
            seen=self.stock.seen[:, 0].astype(int),
        )

    def numbers(self) -> Stock:
        return self._result(
            "Numbers at age",
            pd.MultiIndex.from_product(self.data.counts.axes),
            from_numbers=lambda numbers: numbers,
            found=self.stock.found.ravel(),
            variance=self.stock.variance.ravel(),
            seen=self.stock.seen.ravel().astype(int),
        )

    def biomass(self, spawning: bool = False) -> Stock:
        data = self.data
        what = "Spawning stock biomass (SSB)" if spawning else "Biomass"
        if data.stock_weights is None and data.weight_at_age is None:
            raise DataError(
                f"{what} needs the mean weight of a fish at each age. Give it with --stock-weights or --weight-at-age "
                "(stock_weights= or weight_at_age= in Python)."
            )
        if spawning and data.maturity is None:
            raise DataError(
                f"{what} needs maturity, the proportion of fish that are mature at each age. Give it with --maturity "
                "(maturity= in Python)."
            )
        weights = stock_weights(data)
        if spawning:
            weights = weights * np.asarray(data.maturity)

        def by_age(numbers: Floats) -> Floats:
            # An age with no weight adds nothing, even if its numbers are unknown.
            return np.where(weights > 0, numbers * weights, 0)

        parts = by_age(self._alive(self.inference.solution.theta, self.inference.problem.tables)[0])
        share = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        return self._result(
            f"{what} at the start of the year",
            data.counts.index,
            from_numbers=lambda numbers: by_age(numbers).sum(axis=2),
            # A total is not known if most of it is a guess.
            found=(share * self.stock.found).sum(axis=1) > 0.5,
            variance=(share**2 * self.stock.variance).sum(axis=1),
            seen=(share * self.stock.seen).sum(axis=1).round(1),
        )

    def _alive(self, theta: Floats, tables: Tables) -> Floats:
        if not self.fished:
            return np.full((len(theta), *self.stock.seen.shape), np.nan)
        return self.stock.alive(theta, tables)

    def _result(
        self,
        title: str,
        index: pd.Index,
        from_numbers: Callable[[Floats], Floats],
        found: Bools,
        variance: Floats,
        seen: Floats,
    ) -> Stock:
        """The estimates of a function of the numbers at age. The three arrays are as in ``Numbers``, by row."""

        def quantity(theta: Floats, tables: Tables) -> Floats:
            return from_numbers(self._alive(theta, tables))

        (value,), (se,), (quantile,) = self.inference.derive(quantity)
        rows = wald(value, np.sqrt(se**2 + variance * value**2), quantile, log_scale=True)
        is_unbounded = (rows[:, LOWER] == 0) | np.isinf(rows[:, UPPER])
        is_known = found & (value > 0) & ~is_unbounded
        rows[~is_known] = np.nan
        if self.is_index:
            title += ", as an index"
        times_seen = pd.Series(seen, index=index, name="seen")
        estimates = estimates_table(index, rows)
        return Stock(title, estimates, self._notes(), times_seen, self.is_index, self.data.year_labels)

    def _notes(self) -> list[Finding]:
        if not self.fished:
            text = (
                "There is no estimate of the stock's size. That size is found from the catch and fishing mortality, "
                "and here fishing mortality is zero or was not estimated. With effort data, give M a prior or fix it."
            )
            return [Finding("no_stock_size", text)]
        text = "Estimates for cohorts seen only once or twice are uncertain, and will change as years are added."
        notes = [Finding("seldom_seen_cohorts", text)]
        if self.is_index:
            text = "The catch is not known in numbers, so compare these values only with each other."
            notes.append(Finding("stock_is_index", text))
        return notes + caveat(self.inference)
