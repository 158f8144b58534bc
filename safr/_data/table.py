"""The table of catch at age: how it is built, joined, cut and pooled, and what it says of itself.

Users keep pickles of tables, and a pickle names each class with its module. So ``CatchAtAge`` and ``UntilPooled`` must
stay in this module, and an attribute that is added to ``CatchAtAge`` needs a default in the class.
"""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from safr._data import biology, checks, slips, survey
from safr._data.alignment import AtAge, is_about_plus_group
from safr._data.key import AgeLengthKey
from safr._data.survey import Survey
from safr._data.text import encodable
from safr._data.weighting import is_in_numbers, like_counts, sum_of_fleets, weighted_sample
from safr._errors import DataError, DataWarning
from safr._findings import Finding, kind_of
from safr._types import Bools, Floats

#: This is more otoliths than any laboratory reads for one stock in a year.
RAISED_CATCH = 20_000
# Dropping more than this proportion of the fish, and none of their catch, distorts the weighting and the stock sizes.
_COMMON_SHARE = 0.05
# Rounded percentages can sum to a little over 100.
_LARGEST_SUM_OF_PERCENTAGES = 101
# Rounding the cells can move a year's total this far from a whole number of fish.
_ROUNDING_OF_TOTAL = 0.05
# A group this many years wide, when no widths were given, means that an age was left out.
_WIDTH_OF_A_GAP = 2

_NO_FISH = "The table holds no fish. Give the number aged in each year and age group."
_SAY_WHICH = (
    "If they are the catch in numbers, say raised=True (--raised). Give the number of fish aged with aged= (--aged)"
)
_RAISED_AND_PLAIN = Finding(
    "raised_and_plain",
    "The counts are a raised catch, not a sample, so a plain fit's standard errors will be far too small. "
    "Use robust=True (--robust), or give the number of fish aged with aged= (--aged).",
)

#: The first and the last year, or age, to keep. None leaves that end open.
Span = tuple[float | None, float | None]


class CatchAtAge:
    """A table of the fish aged in each year and age group, with the fishery's effort and catch.

    This is the table that :func:`fit` takes. Build it from pandas objects, or let :func:`read` build it from a file. A
    cohort moves one row down and one column to the right each year, so the table has a row for every year from the
    first to the last. Print the table to see what it holds, with any notes and warnings. Its data are attributes with
    the names of the parameters, such as ``data.counts`` and ``data.effort``.

    Parameters
    ----------
    counts
        The number of fish aged, as a DataFrame of years × ages in any order. Label each age group by its youngest age.
        A row of NaN, or a year left out, is a year without a sample. A NaN in a sampled year is read as zero, unless
        the table is ``raised``.
    effort
        The fishing effort of each year, in any unit, as a Series or a mapping by year, or a list in the order of the
        rows. It is needed for every year, because fishing thins a cohort even in a year without a sample.
    catch
        The total catch of each year, as a Series or a mapping by year, or a list in the order of the rows. It is used
        to weight the samples, so it is needed only for the years that were sampled.
    weight_at_age
        The mean weight of a fish in the catch, in the unit of ``catch``, as years × ages or as one Series by age. It is
        used to convert the catch from weight to numbers. A last age written like ``5+`` applies to every older age too.
    plus_group
        Whether the last age group also holds all older fish. Naming the last column like ``10+`` has the same effect.
    widths
        The width of each age group in years, from the youngest. By default a group reaches to the next age, and the
        last group is as wide as the one before it.
    aged
        The number of fish aged, as one number for every year or as a Series by year. Give it when ``counts`` is a
        raised catch or proportions. Each row is then scaled to sum to it.
    catch_in_numbers
        Whether ``catch`` is a number of fish, and not a weight. Without this or ``weight_at_age``, safr can estimate
        only the relative size of the stock.
    surveys
        The surveys of the stock, as a mapping from a name to each :class:`Survey`. Only a fit with ``robust=True`` can
        use them.
    raised
        Whether ``counts`` is the total catch at age in numbers, as in a stock assessment, and not a sample. A NaN is
        then a missing value, and a zero means that no fish were caught. The total of each row becomes that year's
        catch, and the argument ``catch`` is not used.
    stock_weights
        The mean weight of a fish in the stock, as years × ages or as one Series by age. It is used to convert numbers
        to biomass. A blank cell is interpolated between years, with a note. A last age written like ``5+`` applies to
        every older age too.
    maturity
        The proportion of fish that are mature, from 0 to 1, as years × ages or as one Series by age. It is used with
        the weights to give the spawning biomass. A blank cell is interpolated between years, with a note. A last age
        written like ``5+`` applies to every older age too.

    Examples
    --------
    >>> import pandas as pd, safr
    >>> counts = pd.DataFrame([[60, 30, 10], [50, 40, 10]], index=[2020, 2021], columns=[1, 2, 3])
    >>> data = safr.CatchAtAge(counts, effort={2020: 90, 2021: 120}, catch={2020: 1.0, 2021: 3.0})
    >>> data.weighted().sum(axis=1).round().tolist()
    [50.0, 150.0]
    """

    counts: pd.DataFrame
    effort: pd.Series | None
    catch: pd.Series | None
    weight_at_age: pd.DataFrame | None
    #: True if ``counts`` is the total catch at age. Passing ``aged`` rescales the counts and sets this to False.
    raised: bool = False
    stock_weights: pd.DataFrame | None = None
    maturity: pd.DataFrame | None = None
    #: The :class:`AgeLengthKey` of each year that has one. In those years, ``counts`` holds the measured fish, divided
    #: among the ages by the key. With several fleets, the keys are in each fleet's own table.
    keys: Mapping[int, AgeLengthKey] = {}
    #: Each fleet's own table, by name. It is empty if there is only one fleet. With several fleets, ``counts``,
    #: ``effort`` and ``catch`` are the sums over the fleets.
    fleets: dict[str, "CatchAtAge"]
    surveys: dict[str, Survey]
    #: How each year is written, such as ``2004/05``.
    year_labels: dict[int, str]
    #: What a reader of the results should know about these data.
    notes: tuple[str, ...]
    #: The notes that report a possible fault in the data, which could change the answer.
    warnings: tuple[str, ...]

    def __init__(
        self,
        counts: pd.DataFrame,
        effort: checks.Keyed | None = None,
        catch: checks.Keyed | None = None,
        weight_at_age: pd.DataFrame | checks.Keyed | None = None,
        plus_group: bool = False,
        *,
        widths: ArrayLike | None = None,
        aged: float | checks.Keyed | None = None,
        catch_in_numbers: bool = False,
        surveys: Mapping[str, Survey] | None = None,
        raised: bool = False,
        stock_weights: AtAge | None = None,
        maturity: AtAge | None = None,
    ) -> None:
        _refuse_unless_table(counts)
        given_years = checks.year_index(counts.index, "the counts")
        years = checks.year_span(given_years)
        ages, written_plus = checks.age_index(counts.columns, "the counts")
        values = checks.numbers(counts, "count")
        if not raised:
            # In a sampled year, a blank cell means that no fish of that age was found.
            is_unsampled = np.isnan(values).all(axis=1, keepdims=True)
            values = np.where(is_unsampled, np.nan, np.nan_to_num(values))
        self.counts = _in_order(values, given_years, years, ages)
        self.year_labels = _year_labels(counts.index, given_years, years)
        self.plus_group = bool(plus_group or written_plus)
        self.raised = bool(raised and aged is None)
        self.fleets = {}
        self.surveys = {}
        self.notes = ()
        self.warnings = ()

        totals = self.counts.sum(axis=1, min_count=1)
        is_sampled = totals.to_numpy() > 0
        sampled_years = years[is_sampled]
        if sampled_years.empty:
            raise DataError(_NO_FISH)

        self.widths = checks.group_widths(self.counts.columns, widths)
        if widths is None:
            self._refuse_skipped_ages()

        if raised:
            if catch is not None:
                text = "The table is the catch in numbers, so the total catch given with it was not used."
                annotate(self, [Finding("total_catch_unused", text)])
            catch = totals
            catch_in_numbers = True
        self.catch_in_numbers = catch_in_numbers
        self.effort = None if effort is None else checks.by_year(effort, given_years, years, years, "effort")
        self.catch = None if catch is None else checks.by_year(catch, given_years, years, sampled_years, "catch")
        _refuse_zero(self.effort, is_sampled, "effort")
        _refuse_zero(self.catch, is_sampled, "catch")

        self.weight_at_age = None
        if weight_at_age is not None:
            self.weight_at_age, notes, doubts = biology.catch_weights(weight_at_age, self.counts, self.plus_group)
            annotate(self, notes, doubts)

        if aged is not None:
            aged_by_year = pd.Series(aged, index=years) if np.isscalar(aged) else aged
            self._scale_to(aged_by_year, given_years, sampled_years)
        elif not raised:
            self._doubt_sample(totals.to_numpy()[is_sampled])
        _describe_stock(self, surveys, stock_weights, maturity)

    def _refuse_skipped_ages(self) -> None:
        for age, width in zip(self.counts.columns.to_numpy(dtype=float), self.widths, strict=True):
            if width >= _WIDTH_OF_A_GAP:
                raise DataError(
                    f"Age {age + 1:g} is missing, and a cohort moves one column a year. Add a column of "
                    f"zeros, or give widths if the group from age {age:g} really spans {width:g} years."
                )

    def _scale_to(self, aged: checks.Keyed, given_years: list[int], sampled_years: pd.Index) -> None:
        """Scale each year's counts to sum to the number of fish aged."""
        size = checks.by_year(aged, given_years, self.counts.index, sampled_years, "number aged")
        if not (size[sampled_years] > 0).all():
            raise DataError("The number aged must be above zero in each year that has fish.")
        totals = self.counts.sum(axis=1)
        totals = totals.where(totals > 0)
        exceed_sample = (totals[sampled_years] > size[sampled_years]).all()
        exceed_percentages = totals.max() > _LARGEST_SUM_OF_PERCENTAGES
        if self.catch is None and exceed_sample and exceed_percentages:
            self.catch = totals.rename("catch")
            self.catch_in_numbers = True
            text = "The counts were taken as the catch in numbers, then scaled to the number aged."
            annotate(self, [Finding("counts_taken_as_catch", text)])
        self.counts = self.counts.mul(size / totals, axis=0)

    def _doubt_sample(self, totals: Floats) -> None:
        """Warn of counts that cannot be fish aged."""
        fish_a_year = float(np.median(totals))
        typical = f"{fish_a_year:,.0f} fish a year"
        if fish_a_year > RAISED_CATCH:
            text = (
                f"The counts look like a raised catch ({typical}), not a sample, so a plain fit's standard errors "
                f"will be far too small. {_SAY_WHICH}, or use the robust model."
            )
            annotate(self, doubts=[Finding("looks_raised", text, fish_a_year=fish_a_year)])
        elif self.catch is not None and _has_fractions(self.counts.to_numpy(), totals):
            text = f"The counts have fractions, but were taken for a sample of {typical}. {_SAY_WHICH}."
            annotate(self, doubts=[Finding("fractional_counts", text, fish_a_year=fish_a_year)])

    @classmethod
    def from_fleets(
        cls,
        fleets: Mapping[str, "CatchAtAge"],
        *,
        surveys: Mapping[str, Survey] | None = None,
        stock_weights: AtAge | None = None,
        maturity: AtAge | None = None,
    ) -> "CatchAtAge":
        """Join fleets or habitats that fish one stock, each with its own sample, effort and catch.

        The joined table keeps each fleet's own table in ``fleets``. Its counts, effort and catch are the sums over the
        fleets.

        Parameters
        ----------
        fleets
            The table of each fleet, by name. The tables must have the same years and age groups. Either all of them
            have effort or none has, and the same holds for the catch.
        surveys
            Further surveys of the stock, by name. The surveys in the fleets' own tables are kept too.
        stock_weights
            The mean weight of a fish in the stock, as years × ages or as one Series by age. By default it is taken
            from the fleets' tables, which must then agree.
        maturity
            The proportion mature, from 0 to 1, as years × ages or as one Series by age. By default it is taken from
            the fleets' tables, which must then agree.

        Examples
        --------
        >>> import safr
        >>> habitats = safr.datasets.mullet_by_habitat().fleets
        >>> list(safr.CatchAtAge.from_fleets(habitats).fleets)
        ['estuaries', 'ocean']
        """
        by_name = {str(name): fleets[name] for name in sorted(fleets, key=str)}
        _refuse_unlike_fleets(by_name)
        tables = list(by_name.values())
        joined = _added(by_name) if len(tables) > 1 else copy.copy(tables[0])

        joined.surveys = {}
        for table in tables:
            joined.surveys.update(table.surveys)
        if stock_weights is None:
            joined.stock_weights = _agreed([table.stock_weights for table in tables], "stock_weights")
        if maturity is None:
            joined.maturity = _agreed([table.maturity for table in tables], "maturity")
        _describe_stock(joined, surveys, stock_weights, maturity)
        return joined

    @property
    def cohorts(self) -> pd.DataFrame:
        """The number of the cohort that each cell belongs to, which is the same along each diagonal.

        Counting from 1, the cell in row i and column j is in cohort c = i − j + A, where A is the number of ages. So
        the cohorts are numbered from the top right corner to the bottom left.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> counts = pd.DataFrame([[60, 30, 10], [50, 40, 10]], index=[2020, 2021], columns=[1, 2, 3])
        >>> safr.CatchAtAge(counts).cohorts.to_numpy().tolist()
        [[3, 2, 1], [4, 3, 2]]
        """
        years, ages = self.counts.shape
        row_less_column = np.subtract.outer(np.arange(years), np.arange(ages))
        return like_counts(self, row_less_column + ages)

    def weighted(self) -> pd.DataFrame:
        """The counts, rescaled so that the size of each year's sample is proportional to that year's catch.

        The cohort likelihood compares the numbers caught in different years, but the size of a year's sample seldom
        follows its catch. So each year's sample is raised to that year's catch, and the whole table is then scaled down
        to the number of fish aged. Where an age–length key was used, the effective sample size takes the place of that
        number.

        With several fleets, each fleet is weighted by its own catch and keeps its own total number of fish. The fleets
        are then added together.

        Examples
        --------
        >>> import pandas as pd, safr
        >>> counts = pd.DataFrame([[60, 40], [80, 20]], index=[2020, 2021], columns=[1, 2])
        >>> safr.CatchAtAge(counts, catch={2020: 1.0, 2021: 3.0}).weighted().round().to_numpy().tolist()
        [[30.0, 20.0], [120.0, 30.0]]
        """
        return like_counts(self, weighted_sample(self))

    def truncate(self, *, years: Span = (None, None), ages: Span = (None, None)) -> "CatchAtAge":
        """A new table that keeps only the years and ages between two limits.

        Like the manuscript, safr does not reduce the total catch when ages are dropped. This does little harm if you
        drop a few old fish. If you drop common ages, safr warns you to give the catch of the ages that you keep. In a
        ``raised`` table the catch is always the sum over the ages that are kept.

        Parameters
        ----------
        years
            The first and the last year to keep, both included. None leaves that end open. The surveys are cut to the
            same years.
        ages
            The youngest and the oldest age to keep, both included. None leaves that end open. The older fish are
            dropped, so use :meth:`pool` to keep them as a plus group.

        Examples
        --------
        >>> import safr
        >>> safr.datasets.mullet().truncate(years=(None, 2012), ages=(0, 9)).counts.shape
        (6, 10)
        """
        table = self._cut(years, ages)
        dropped = 1 - np.nansum(table.counts.to_numpy()) / np.nansum(self.counts.loc[slice(*years)].to_numpy())
        if self.catch is not None and not self.raised and dropped > _COMMON_SHARE:
            text = (
                f"The ages left out hold {dropped:.0%} of the fish, but the catch still includes them. "
                "Give the catch of the ages kept, or pool old ages instead."
            )
            doubt = Finding("common_ages_dropped", text, share=float(dropped))
            annotate(table, doubts=[doubt])
            warnings.warn(doubt, DataWarning, stacklevel=2)

        first = table.counts.index[0]
        # With the end left open, a survey keeps its years after the last catch.
        last = np.inf if years[1] is None else years[1]
        withdraw(table, lambda note: slips.concerns_other_years(note, first, last))

        in_years = survey.cut(self.surveys, slice(*years), table.counts)
        table.surveys = survey.within(in_years, table.counts, table.plus_group)
        annotate(table, notes_on_dropped_surveys(self.surveys, table.surveys))
        return table

    def _cut(self, years: Span, ages: Span) -> "CatchAtAge":
        kept = self.counts.loc[slice(*years), slice(*ages)]
        if kept.empty:
            asked = f"{_span_in_words('years', years)} and {_span_in_words('ages', ages)}"
            raise DataError(f"Nothing lies in {asked}. The table has {extent(self)}.")
        keeps_oldest_age = kept.columns[-1] == self.counts.columns[-1]
        table = with_counts(self, kept, self.plus_group and keeps_oldest_age)
        return with_fleets(table, partial(CatchAtAge._cut, years=years, ages=ages))

    def pool(self, age: float) -> "CatchAtAge":
        """A new table in which the fish of one age and older are pooled into a plus group.

        Pooling keeps the old fish where they are too few, or too hard to age, to be fitted one age at a time. The
        plus group's count is the sum over its ages, and is missing in a year where any of them is. Its mean weight is
        the average over those ages, in which each age counts in proportion to its number of fish. Its maturity is
        averaged in the same way, or in proportion to each age's biomass if the table has stock weights.

        Parameters
        ----------
        age
            The youngest age of the plus group. It must be one of the table's ages.

        Examples
        --------
        >>> import safr
        >>> print(safr.datasets.mullet().pool(10).counts.loc[2008, 10])
        6.0
        """
        table = with_fleets(self._pooled(age), lambda fleet: fleet.pool(age))
        withdraw(table, lambda note: _is_settled_by_pooling(note, age))
        return table

    def _pooled(self, age: float) -> "CatchAtAge":
        if age not in self.counts.columns:
            raise DataError(f"There is no age {age} to pool from. The table has {extent(self)}.")
        counts = _pooled_from(self.counts, age)
        table = with_counts(self, counts, plus_group=True)
        table.keys = {year: key.regrouped(partial(_pooled_from, age=age)) for year, key in self.keys.items()}

        lost = self.counts.loc[:, age:].sum(axis=1).where(counts[age].isna(), 0)
        if table.catch is not None and not self.raised and lost.any():
            # The fish of a missing plus group leave the catch too, or they would be spread over the other ages.
            share_kept = 1 - lost / self.counts.sum(axis=1)
            table.catch = table.catch * share_kept.fillna(1)

        if self.weight_at_age is not None:
            table.weight_at_age = biology.pooled(self.weight_at_age, age, self.counts)
        # The catch stands for the numbers at sea, as old fish are caught alike.
        numbers = self.counts.fillna(self.counts.mean())
        if self.stock_weights is not None:
            table.stock_weights = biology.pooled(self.stock_weights, age, numbers)
        if self.maturity is not None:
            biomass = numbers if self.stock_weights is None else numbers * self.stock_weights
            table.maturity = biology.pooled(self.maturity, age, biomass)
        return table

    def summary(self) -> str:
        """What the table holds, in a sentence or two, followed by its warnings and notes.

        Read it before a fit, to check that the years, the ages and the number of fish are those that you expect.

        Examples
        --------
        >>> import safr
        >>> safr.datasets.mullet().summary()
        'Catch at age for years 2007 to 2013, ages 0 to 15: 11,764 fish, with effort and catch.'
        """
        return " ".join([*_description(self), *self.notes])

    def __repr__(self) -> str:
        return encodable(self.summary())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled table, which may have been stored by an earlier version."""
        self.__dict__.update(state)
        self.notes = tuple(_as_finding(note) for note in self.notes)
        self.warnings = tuple(_as_finding(note) for note in self.warnings)


# Building a table


def _refuse_unless_table(counts: object) -> None:
    if not isinstance(counts, pd.DataFrame):
        raise DataError("The counts must be a DataFrame, years × ages. For one cohort use safr.fit_cohort.")
    if counts.empty:
        raise DataError("The table of counts is empty. Give a row for each year and a column for each age.")
    if counts.shape[1] > checks.MAX_AGES:
        raise DataError(f"The table has over {checks.MAX_AGES} ages. Pool the oldest into a plus group.")


def _in_order(values: Floats, given_years: list[int], years: pd.Index, ages: pd.Index) -> pd.DataFrame:
    """The counts with a row for each of the ``years``, and with the ages from the youngest."""
    if given_years == years.tolist() and ages.is_monotonic_increasing:
        return pd.DataFrame(values, years, ages)
    return pd.DataFrame(values, given_years, ages).reindex(index=years, columns=ages.sort_values())


def _year_labels(given_labels: pd.Index, given_years: list[int], years: pd.Index) -> dict[int, str]:
    """Each year as the user wrote it, if that was as text, and otherwise as its number."""
    labels = {year: str(year) for year in years.tolist()}
    for year, label in zip(given_years, given_labels, strict=True):
        if isinstance(label, str):
            labels[year] = label.strip()
    return labels


def _refuse_zero(by_year: pd.Series | None, is_sampled: Bools, what: str) -> None:
    """Refuse an effort or a catch of zero in a year that has fish."""
    if by_year is None:
        return
    is_zero = is_sampled & (by_year.to_numpy() == 0)
    if is_zero.any():
        raise DataError(
            f"Fish were aged in {checks.listed(by_year.index[is_zero])}, but the {what} is zero. "
            f"Correct the {what}, or blank that year's counts."
        )


def _has_fractions(counts: Floats, totals: Floats) -> bool:
    """Whether most cells have fractions, and so does some year's total.

    A sample that was expanded by an age–length key has fractions too, but its years sum to whole numbers.
    """
    cells = counts[counts > 0]
    share_fractional = (cells != cells.round()).mean()
    from_whole_number = np.abs(totals - totals.round())
    return bool(share_fractional > 0.5 and (from_whole_number > _ROUNDING_OF_TOTAL).any())


def _describe_stock(
    data: CatchAtAge,
    surveys: Mapping[str, Survey] | None,
    weights: AtAge | None,
    maturity: AtAge | None,
) -> None:
    """Add the surveys, weights and maturity, which belong to the stock and not to any one fleet."""
    if weights is not None:
        data.stock_weights, notes, doubts = biology.stock_weights(weights, data.counts, data.plus_group)
        annotate(data, notes, doubts)
    if maturity is not None:
        data.maturity, notes, doubts = biology.maturity(maturity, data.counts, data.plus_group)
        annotate(data, notes, doubts)
    data.surveys = data.surveys | survey.matched(surveys, data.counts, data.plus_group)
    for name, one_survey in data.surveys.items():
        annotate(data, doubts=survey.doubts(one_survey, name))
        if one_survey.measures:
            _refuse_unknown_biomass(data, name, one_survey.measures)
    # A fleet's own table could not say which fleet it is, so its slips are looked for again.
    withdraw(data, slips.is_slip)
    annotate(data, doubts=_slips_in_catch(data))
    annotate(data, doubts=_slips_in_surveys(data))
    annotate(data, doubts=_slips_in_weights(data))


def _refuse_unknown_biomass(data: CatchAtAge, name: str, measures: str) -> None:
    """Refuse a survey of a biomass that the table lacks the weights or the maturity to work out."""
    lacking = []
    if data.stock_weights is None and data.weight_at_age is None:
        lacking.append("stock_weights= (--stock-weights)")
    if measures == "ssb" and data.maturity is None:
        lacking.append("maturity= (--maturity)")
    if lacking:
        raise DataError(f"Survey {name!r} follows the {survey.MEASURES[measures]}. Give {' and '.join(lacking)}.")


def _each_fleet(data: CatchAtAge) -> dict[str, CatchAtAge]:
    """The fleets by name. A table without fleets is itself one fleet, whose name is ""."""
    return data.fleets or {"": data}


def _yearly_catch(fleet: CatchAtAge) -> pd.Series | None:
    """The catch by year, if it is known. The size of a sample says nothing of it."""
    if fleet.catch is not None and not fleet.raised:
        return fleet.catch
    if fleet.keys:
        return None
    totals = slips.yearly_totals(fleet.counts)
    if fleet.raised or totals.median() > RAISED_CATCH:
        return totals
    return None


def _slips_in_catch(data: CatchAtAge) -> Iterator[Finding]:
    for name, fleet in _each_fleet(data).items():
        catch = _yearly_catch(fleet)
        if catch is None:
            continue
        what = f"The total catch of {name}" if name else "The total catch"
        one_age = fleet.raised and fleet.counts.shape[1] == 1
        yield from slips.in_totals(catch, what, name, data.year_labels, effort=fleet.effort, one_age=one_age)


def _slips_in_surveys(data: CatchAtAge) -> Iterator[Finding]:
    # A fit uses a survey in the years of the catch, and in the year after them.
    first = data.counts.index[0]
    last = data.counts.index[-1] + 1
    for name, one_survey in data.surveys.items():
        totals = slips.yearly_totals(one_survey.index.loc[first:last])
        sums_ages = one_survey.measures or one_survey.plus_group
        one_age = one_survey.index.shape[1] == 1 and not sums_ages
        yield from slips.in_totals(totals, f"The total of survey {name}", name, data.year_labels, one_age=one_age)


def _slips_in_weights(data: CatchAtAge) -> Iterator[Finding]:
    tables = {"stock weight": data.stock_weights}
    for name, fleet in _each_fleet(data).items():
        tables[f"{name} weight".strip()] = fleet.weight_at_age
    for what, weights in tables.items():
        if weights is not None:
            yield from slips.in_weights(weights, what, data.year_labels)
            yield from slips.maturity_as_weights(weights, data.maturity, what)


# Joining fleets


def _refuse_unlike_fleets(fleets: dict[str, CatchAtAge]) -> None:
    if not fleets or any(fleet.fleets for fleet in fleets.values()):
        raise DataError("Give one or more fleets, each a table of a single fleet.")
    first_name, *other_names = fleets
    for name in other_names:
        difference = _first_difference(fleets[first_name], fleets[name])
        if difference is not None:
            raise DataError(
                f"Fleets {first_name!r} and {name!r} differ in their {difference}. Give both fleets the same ages and "
                "the same years, leaving an unsampled year blank. Give their effort and catch in the same way, too."
            )


def _first_difference(one: CatchAtAge, other: CatchAtAge) -> str | None:
    """What keeps two fleets from being joined, in words, or None if nothing does."""
    if not one.counts.index.equals(other.counts.index):
        return "years"
    same_ages = one.counts.columns.equals(other.counts.columns)
    if not (same_ages and one.plus_group == other.plus_group and np.array_equal(one.widths, other.widths)):
        return "age groups"
    if (one.effort is None) != (other.effort is None):
        return "effort"
    if (one.catch is None) != (other.catch is None) or is_in_numbers(one) != is_in_numbers(other):
        return "catch"
    return None


def _agreed(of_each_fleet: list[pd.DataFrame | None], parameter: str) -> pd.DataFrame | None:
    """The stock's weights or maturity, on which all the fleets that have them must agree."""
    tables = [table for table in of_each_fleet if table is not None]
    if not tables:
        return None
    if not all(np.allclose(table, tables[0]) for table in tables):
        raise DataError(
            f"The fleets differ in their {parameter}, but they fish one stock. Pass a single {parameter}= to "
            "from_fleets."
        )
    return tables[0]


def _added(fleets: dict[str, CatchAtAge]) -> CatchAtAge:
    """One table of these fleets, with the sums of their counts, effort and catch, and the mean of their weights."""
    first, *others = fleets.values()
    joined = copy.copy(first)
    joined.fleets = fleets
    joined.raised = all(fleet.raised for fleet in fleets.values())
    joined.keys = {}
    each_counts = [fleet.counts.to_numpy() for fleet in fleets.values()]
    joined.counts = like_counts(first, sum_of_fleets(each_counts))
    for fleet in others:
        annotate(joined, fleet.notes, fleet.warnings)
        if joined.effort is not None and fleet.effort is not None:
            joined.effort = joined.effort.add(fleet.effort, fill_value=0)
        if joined.catch is not None and fleet.catch is not None:
            joined.catch = joined.catch.add(fleet.catch, fill_value=0)
    weights = [fleet.weight_at_age for fleet in fleets.values() if fleet.weight_at_age is not None]
    joined.weight_at_age = pd.concat(weights).groupby(level=0).mean() if weights else None
    return joined


# Cutting and pooling


def with_counts(data: CatchAtAge, counts: pd.DataFrame, plus_group: bool) -> CatchAtAge:
    """A copy of the table with these counts, and with everything else cut to their years and ages."""
    if not (counts.to_numpy() > 0).any():
        raise DataError(_NO_FISH)
    table = copy.copy(data)
    table.counts = counts.copy()
    table.plus_group = bool(plus_group)
    table.widths = data.widths[data.counts.columns.isin(counts.columns)]
    table.year_labels = {year: data.year_labels[year] for year in counts.index.tolist()}
    if data.effort is not None:
        table.effort = data.effort.reindex(counts.index)
    if data.raised:
        table.catch = counts.sum(axis=1, min_count=1).rename("catch")
    elif data.catch is not None:
        table.catch = data.catch.reindex(counts.index)
    if data.weight_at_age is not None:
        table.weight_at_age = data.weight_at_age.reindex_like(counts)
    if data.stock_weights is not None:
        table.stock_weights = data.stock_weights.reindex_like(counts)
    if data.maturity is not None:
        table.maturity = data.maturity.reindex_like(counts)
    table.keys = {
        year: key.regrouped(lambda at_age: at_age[counts.columns])
        for year, key in data.keys.items()
        if year in counts.index
    }
    if not plus_group:
        withdraw(table, is_about_plus_group)
    return table


def with_fleets(table: CatchAtAge, change: Callable[[CatchAtAge], CatchAtAge]) -> CatchAtAge:
    """The table with each of its fleets changed, if it has any, and their sums worked out again."""
    if table.fleets:
        added = _added({name: change(fleet) for name, fleet in table.fleets.items()})
        table.fleets = added.fleets
        table.counts = added.counts
        table.catch = added.catch
        table.weight_at_age = added.weight_at_age
    return table


def _pooled_from(counts: pd.DataFrame, age: float) -> pd.DataFrame:
    pooled = counts.loc[:, :age].copy()
    pooled[age] = counts.loc[:, age:].sum(axis=1, skipna=False)
    return pooled


# Notes and warnings


def annotate(table: CatchAtAge, notes: Iterable[str] = (), doubts: Iterable[str] = ()) -> None:
    """Add notes and warnings to a table, each once. A warning is a note too."""
    table.warnings = tuple(dict.fromkeys([*table.warnings, *doubts]))
    table.notes = tuple(dict.fromkeys([*table.warnings, *table.notes, *notes]))


def withdraw(table: CatchAtAge, settled: Callable[[str], bool]) -> None:
    """Take back the notes and warnings that no longer hold."""
    table.warnings = tuple(note for note in table.warnings if not settled(note))
    table.notes = tuple(note for note in table.notes if not settled(note))


def looks_raised(note: str) -> bool:
    """Whether this is a warning that counts which were taken for a sample look like a raised catch."""
    return kind_of(note) == "looks_raised"


def doubts_values(note: str) -> bool:
    """Whether this is a warning of a value that looks wrong, which a table finds for itself when it is built."""
    return slips.is_slip(note) or is_about_plus_group(note)


def _is_settled_by_pooling(note: str, age: float) -> bool:
    """A finding of the kind ``until_pooled`` is settled by pooling from its own ``age``, or from a younger one."""
    return isinstance(note, Finding) and note.kind == "until_pooled" and age <= note.facts["age"]


def notes_on_dropped_surveys(before: Mapping[str, Survey], after: Mapping[str, Survey]) -> list[str]:
    """A note that names the surveys which were lost in cutting a table, if any were."""
    lost = [name for name in before if name not in after]
    if not lost:
        return []
    text = f"Survey {checks.listed(lost)} lies outside the years and ages kept, and was dropped."
    return [Finding("surveys_dropped", text, surveys=lost)]


def warnings_for(table: CatchAtAge, *, robust: bool) -> list[str]:
    """The warnings that bear on a fit. A robust one estimates the noise, so a raised catch does it no harm."""
    if robust:
        return [warning for warning in table.warnings if not looks_raised(warning)]
    if any(fleet.raised for fleet in [table, *table.fleets.values()]):
        return [*table.warnings, _RAISED_AND_PLAIN]
    return list(table.warnings)


# Describing a table


def summary_for(table: CatchAtAge, robust: bool) -> str:
    """The table's summary, with just the warnings that concern this kind of fit."""
    concerns = warnings_for(table, robust=robust)
    harmless = [warning for warning in table.warnings if warning not in concerns]
    notes = [note for note in table.notes if note not in harmless]
    further_warnings = [warning for warning in concerns if warning not in table.warnings]
    return " ".join([*_description(table), *notes, *further_warnings])


def _description(table: CatchAtAge) -> list[str]:
    """The sentences that say what the table holds and what it lacks."""
    total = np.nansum(table.counts.to_numpy())
    if table.raised:
        # A raised catch is often in thousands, so its total is no count of fish.
        opening = f"Catch at age for {extent(table)}: a raised catch of {total:,.0f} in the unit of the table"
    else:
        opening = f"Catch at age for {extent(table)}: {total:,.0f} fish"
    extras = _extras(table)
    if len(extras) == 1:
        opening += f", with {extras[0]}"
    elif extras:
        opening += f", with {', '.join(extras[:-1])} and {extras[-1]}"

    sentences = [f"{opening}."]
    if table.fleets:
        sentences.append(f"Fleets: {checks.listed(table.fleets)}.")
    for name, fleet in _each_fleet(table).items():
        sentences += _gaps(fleet, name)
    for name, one_survey in table.surveys.items():
        sentences.append(f"Survey {name}: {survey.extent(one_survey)}.")
    return sentences


def _extras(table: CatchAtAge) -> list[str]:
    """The names of what the table has besides its counts. A raised table's catch is only the sum of its counts."""
    extras = {
        "effort": table.effort,
        "catch": None if table.raised else table.catch,
        "weight at age": table.weight_at_age,
        "stock weights": table.stock_weights,
        "maturity": table.maturity,
    }
    return [name for name, values in extras.items() if values is not None]


def _gaps(fleet: CatchAtAge, name: str) -> list[str]:
    """The sentences that list one fleet's empty years, and the missing cells of its other years."""
    is_blank = fleet.counts.isna()
    if fleet.raised:
        is_empty = is_blank.all(axis=1)
        heading = "Missing years"
    else:
        is_empty = fleet.counts.sum(axis=1) == 0
        heading = "Unsampled years"
    years = [fleet.year_labels[year] for year in is_empty.index[is_empty]]
    cells = []
    for year in is_empty.index[~is_empty]:
        for age in is_blank.columns[is_blank.loc[year]]:
            cells.append(f"{fleet.year_labels[year]} age {age:g}")

    whose = f" for {name}" if name else ""
    sentences = []
    if years:
        sentences.append(f"{heading}{whose}: {checks.listed(years, most=30)}.")
    if cells:
        sentences.append(f"Missing cells{whose}: {checks.listed(cells)}.")
    return sentences


def _span_in_words(noun: str, span: Span | None) -> str:
    """The years or ages that were asked for, in words that suit both Python and the command line."""
    first, last = span or (None, None)
    if first is None and last is None:
        return f"all {noun}"
    if first is None:
        return f"{noun} up to {last}"
    if last is None:
        return f"{noun} from {first}"
    return f"{noun} {first} to {last}"


def extent(table: CatchAtAge) -> str:
    """The table's years and ages, in words."""
    labels = list(table.year_labels.values())
    years = f"years {labels[0]} to {labels[-1]}" if len(labels) > 1 else f"year {labels[0]}"
    ages = _age_labels(table)
    return f"{years}, ages {table.counts.columns[0]:g} to {ages[-1]}"


def _age_labels(table: CatchAtAge) -> list[str]:
    labels = [f"{age:g}" for age in table.counts.columns]
    if table.plus_group:
        labels[-1] += "+"
    return labels


def as_read(table: CatchAtAge) -> pd.DataFrame:
    """The counts, catch and effort side by side, with the years and ages as people write them."""
    labels = dict(zip(table.counts.columns, _age_labels(table), strict=True))
    counts = table.counts.rename(columns=labels)
    yearly = [series for series in (table.catch, table.effort) if series is not None]
    return pd.concat([counts, *yearly], axis=1).rename(index=table.year_labels)


# Tables that were pickled by an earlier version


class UntilPooled(str):
    """The class that old pickles name for a finding of the kind ``until_pooled``. Nothing else uses it."""

    age: float


def _as_finding(note: str) -> str:
    """A note from an old pickle, with its kind if anything is decided by that kind. Other notes stay as they are.

    Old notes had no kinds, so this is the one place where a note is recognised by its words. They are the words that
    were stored, and must not follow any change to today's warning.
    """
    if isinstance(note, UntilPooled):
        return Finding("until_pooled", str(note), age=note.age)
    if not isinstance(note, Finding) and note.startswith("The counts look like a raised catch"):
        return Finding("looks_raised", note)
    return note
