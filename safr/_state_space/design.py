"""Build the state-space model for a table and its surveys, and say what it assumes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from safr._data import checks
from safr._data.survey import Survey
from safr._data.table import CatchAtAge
from safr._errors import DataError
from safr._estimation.ages import as_fitted
from safr._estimation.design import NO_EFFORT, NO_STOCK_SIZE, Design, Numbers
from safr._estimation.inference import Inference
from safr._estimation.options import Specification
from safr._estimation.problem import Problem
from safr._findings import Finding
from safr._hazard.selectivity import Curve, Dome, Plateau
from safr._hazard.terms import Tables, Term
from safr._state_space import records
from safr._state_space.inference import StateSpaceInference
from safr._state_space.observations import AgeingError, SurveyDrift
from safr._state_space.population import LARGEST_LOG, Population
from safr._state_space.processes import (
    Absent,
    FishingByAge,
    FishingByYear,
    InitialNumbers,
    Recruitment,
    ShiftingSelectivity,
    TimeVaryingM,
)
from safr._types import Bools, Floats

# F at age is described by at most this many cosines a year, and by at most this many effects in all.
# Eight describe ten ages exactly, and carry over 92% of the variance of a random walk along any number of ages.
_MOST_COSINES = 8
_MOST_AGE_EFFECTS = 700
# Each survey has seven variances to estimate. Real assessments seldom have ten surveys.
_MOST_SURVEYS = 30
# With Python and its libraries, a fit whose arrays take this much stays within 2 GB.
_MOST_BYTES = 1.2e9
# The catch that gives the search its start is scaled to this many fish, so that its unit does not matter.
_STARTING_FISH = 1e4


class StateSpaceDesign(Design):
    """A table and the user's options, ready to become a state-space model under any selectivity curve."""

    method = StateSpaceInference

    def __init__(self, data: CatchAtAge, options: Specification) -> None:
        data = as_fitted(data)
        self._knows_m = bool("M" in options.fixed or options.prior)
        if data.effort is None and not (options.total_only or self._knows_m or data.surveys):
            raise DataError(NO_EFFORT)
        _check_survey_names(data, options)
        years = _years_modelled(data)
        ages = data.counts.shape[1]
        fleets = data.fleets or {"": data}
        _refuse_if_too_large(years, ages, len(fleets), len(data.surveys))

        #: (fleets, years, ages)
        self._catch = np.array([records.catch_at_age(fleet, options.weighted) for fleet in fleets.values()])
        super().__init__(data, options, years, ages)
        #: The model counts fish in multiples of a year's catch, so that vague priors suit any unit.
        self.unit = float(np.nansum(self._catch)) / years
        self._catches = [
            records.fleet_catch(name, fleet, number, years, options.weighted, self.unit)
            for number, (name, fleet) in enumerate(fleets.items())
        ]
        self._surveys = [records.survey_index(name, data, years, self._change_years(name)) for name in data.surveys]

    def like(self, data: CatchAtAge, options: Specification) -> Design:
        return StateSpaceDesign(data, options)

    def _change_years(self, name: str) -> list[int]:
        """The years in which the user says that this survey's catchability changed."""
        years = self.options.survey_change_years(name)
        surveyed = self.data.surveys[name].index.dropna(how="all").index
        outside = [year for year in years if not surveyed[0] < year <= surveyed[-1]]
        if outside:
            raise DataError(
                f"Survey {name!r} cannot change in {checks.listed(outside)}. Name a year from {surveyed[0] + 1} to "
                f"{surveyed[-1]}, which is the first year of the new catchability."
            )
        return years

    def effort(self) -> Floats:
        """Each fleet's effort. Without effort data, a catch of zero marks a closed year."""
        effort = super().effort()
        for by_year, fleet in zip(effort, self.fleets, strict=True):
            if fleet.effort is None and fleet.catch is not None:
                by_year[np.flatnonzero(fleet.catch == 0)] = 0
        return effort

    def cohort_counts(self) -> tuple[Floats, Bools]:
        """The catch at age. It gives the search its start, and ``probabilities`` their cells."""
        years_past_catch = self.years - len(self.data.counts)
        catch = np.pad(np.nan_to_num(self._catch), ((0, 0), (0, years_past_catch), (0, 0)))
        seen = np.broadcast_to(catch.any(axis=2, keepdims=True), catch.shape).copy()
        if self.data.plus_group:
            seen[:, :, -1] = False
        counts = np.where(seen.any(axis=0), catch.sum(axis=0), 0)
        return counts * _STARTING_FISH / catch.sum(), seen

    def candidates(self) -> list[Curve]:
        """Surveys can shape a free curve. The catch alone cannot show a dome, unless effort comes with it."""
        curves = super().candidates()
        if self._fixes_part_of_a_formula(curves):
            return curves
        if self.data.surveys:
            ages = self.data.counts.columns.to_numpy(dtype=float)
            return [Plateau(ages, len(ages))]
        if self.data.effort is None:
            return [curve for curve in curves if not isinstance(curve, Dome)]
        return curves

    def _fixes_part_of_a_formula(self, curves: list[Curve]) -> bool:
        """A user who fixes a parameter of the logistic or the dome has asked for that curve."""
        formulas = [curve for curve in curves if not isinstance(curve, Plateau)]
        their_parameters = {parameter.name for curve in formulas for parameter in curve.parameters}
        # A fixed name may have a fleet or a year after it.
        return any(name.partition("_")[0] in their_parameters for name in self.fixed)

    def model(self, curve: Curve) -> Population:
        """The model's terms. Their order is that of their values in theta."""
        fleets = len(self.fleets)
        steady = self.selectivity(curve)
        self._refuse_two_ages(steady)
        terms: list[Term] = [*self.rate_terms()]

        # Shifts in selectivity, ageing error and a varying M protect an estimate of M. With M given, they only
        # stand in for other misfits, and so are left out by default.
        estimates_m = not self._knows_m
        shifting = ShiftingSelectivity(steady, fleets)
        if self._is_present(shifting, by_default=estimates_m and not curve.has_free_scale):
            terms.append(shifting)
        else:
            terms += [steady, Absent(shifting)]

        terms.append(FishingByYear(self.tables.log_effort[0]))
        cosines = _cosines_for(self.years, self.cells.ages, fleets)
        if cosines:
            terms.append(FishingByAge(self.cells, fleets, cosines))
        terms += [InitialNumbers(self.cells.ages), Recruitment(self.years), *self._catches, *self._surveys]

        ageing = AgeingError(curve.ages, np.nansum(self._catch, axis=(0, 1)), self.data.plus_group)
        terms.append(self._optional(ageing, by_default=estimates_m))
        m_shape = np.ones(1) if self._shape is None else self._shape
        # A covariate on M has to be judged against M's other changes, or it would be given the credit for them.
        m_has_covariates = any(covariate.rate == "M" for covariate in self.covariates)
        terms.append(self._optional(TimeVaryingM(self.cells, m_shape), by_default=estimates_m or m_has_covariates))
        for survey in self._surveys:
            terms.append(self._optional(SurveyDrift(survey), by_default=self.options.survey_drift))
        return Population(self.cells, terms, self.data.plus_group)

    def _refuse_two_ages(self, selectivity: Term) -> None:
        """The catch alone gives one ratio of the two ages, and both Z and selectivity would have to come from it."""
        estimates_curve = any(parameter.name not in self.fixed for parameter in selectivity.parameters)
        if self.cells.ages == 2 and estimates_curve and self._has_only_catch():
            raise DataError(
                "Two ages are too few. With no effort and no survey, the fall in numbers from one age to the next "
                "could be due to mortality or to selectivity. Give more ages, a survey, or known selectivities, as in "
                "selectivity=[1, 1] (--selectivity 1,1)."
            )

    def _has_only_catch(self) -> bool:
        return self.data.effort is None and not self.data.surveys

    def _is_present(self, term: Term, by_default: bool) -> bool:
        """Fixing a component above zero brings its term in, and fixing them all at zero leaves it out."""
        return any(self.fixed.get(variance.name, by_default) for variance in term.variances)

    def _optional(self, term: Term, by_default: bool) -> Term:
        return term if self._is_present(term, by_default) else Absent(term)

    def unfixed_problem(self, curve: Curve) -> Problem:
        problem = super().unfixed_problem(curve)
        absent = [variance.name for term in problem.model.terms_of(Absent) for variance in term.variances]
        return problem.fixing(dict.fromkeys(absent, 0.0))

    def numbers(self, inference: Inference) -> Numbers:
        assert isinstance(inference, StateSpaceInference)
        if not self.options.weighted:
            raise DataError(NO_STOCK_SIZE)
        likelihood = inference.likelihood
        model = likelihood.model
        years = len(self.data.counts)

        def alive(theta: Floats, tables: Tables) -> Floats:
            """The numbers at age in the user's units. The model's own are multiplied by the mean F."""
            log_numbers = model.log_numbers(theta, model.rates(theta, tables).total)[:, :years]
            mean_f = model.hazard(theta, tables).mean_f[:, :, None]
            return np.asarray(np.exp(log_numbers.clip(max=LARGEST_LOG)) * self.unit / mean_f)

        def count_by_cohort(marked: Bools) -> Floats:
            """For each year and age, how many of its cohort's cells are marked in any fleet or survey."""
            in_any = marked[:, :, :-1].any(axis=0)
            totals = np.bincount(model.cohort.ravel(), in_any.ravel())
            return np.asarray(totals[model.cohort[:years]], dtype=float)

        found = count_by_cohort(likelihood.counts > 0) > 0
        if self.data.plus_group:
            found[:, -1] = found[:, -1].any()
        return Numbers(alive, count_by_cohort(likelihood.seen), found, np.zeros(found.shape))

    def assumptions(self, inference: Inference, chosen: bool) -> Iterator[Finding]:
        data = self.data
        if data.catch is None and self.options.weighted:
            yield Finding("counts_are_catch", "The counts were taken as the catch itself.")
        for name, survey in data.surveys.items():
            yield from self._notes_on_survey(name, survey)
        if chosen and data.surveys and all(survey.measures for survey in data.surveys.values()):
            yield Finding(
                "no_survey_ages",
                "No survey has ages, so the selectivity of old fish rests mostly on its prior. That matters because F "
                "is lower under a dome-shaped curve than under a flat-topped one. To compare the curves, use "
                "fit.sensitivity() (safr report).",
            )
        if self._has_only_catch() and not self.options.total_only:
            yield _note_on_catch_alone(chosen)

    def _notes_on_survey(self, name: str, survey: Survey) -> Iterator[Finding]:
        """Say which parts of a survey the model could not use."""
        surveyed = survey.index.dropna(how="all").index
        modelled = records.year_numbers(self.data, self.years)
        if surveyed.isin(modelled).sum() < 2:
            text = (
                f"Survey {name} has only one year, so it says nothing about the stock. That year is needed to "
                "estimate the survey's catchability."
            )
            yield Finding("survey_of_one_year", text, survey=name)

        years = list(surveyed.difference(pd.Index(modelled)))
        ages = records.unused_ages(survey, self.data)
        left_out = []
        if years:
            left_out.append(checks.listed_after("year", years))
        if ages:
            left_out.append(checks.listed_after("age", ages))
        if left_out:
            text = f"Survey {name} was used without {' or '.join(left_out)}."
            yield Finding("survey_partly_used", text, survey=name, years=years, ages=ages)


def _note_on_catch_alone(chosen: bool) -> Finding:
    """``chosen`` says whether safr chose the curve, or the user did."""
    if chosen:
        assumed = "Selectivity was assumed to be flat-topped"
    else:
        assumed = "The selectivity curve's shape at old ages is an assumption"
    text = (
        f"{assumed}, because the catch alone cannot show a dome. If the true curve is dome-shaped, F is lower in "
        "every year. With no effort and no survey the last years are also poorly known, since less fishing looks the "
        "same as a smaller stock. After a sharp change in the catch, the true F can be far outside its interval. A "
        "survey would help."
    )
    return Finding("catch_alone", text, chosen=chosen)


def _check_survey_names(data: CatchAtAge, options: Specification) -> None:
    shared = set(data.fleets) & set(data.surveys)
    if shared:
        raise DataError(f"{shared.pop()!r} names both a fleet and a survey. Rename one.")
    for name in options.survey_changes or ():
        if name not in data.surveys:
            known = checks.listed(data.surveys) or "none"
            raise DataError(f"There is no survey {name!r} to change. The data have {known}.")


def _years_modelled(data: CatchAtAge) -> int:
    """The table's years, and one more if a survey counted the survivors of its last."""
    year_after = data.counts.index[-1] + 1
    for survey in data.surveys.values():
        if survey.index.reindex([year_after]).notna().any(axis=None):
            return len(data.counts) + 1
    return len(data.counts)


def _cosines_for(years: int, ages: int, fleets: int) -> int:
    """How many cosines F at age can have. The two oldest ages share one effect."""
    return max(min(ages - 2, _MOST_COSINES, _MOST_AGE_EFFECTS // (fleets * years)), 0)


def _refuse_if_too_large(years: int, ages: int, fleets: int, surveys: int) -> None:
    """Refuse a model that would not fit in memory, before any of it is built."""
    if surveys > _MOST_SURVEYS:
        raise DataError(
            f"There are {surveys} surveys, and a fit takes at most {_MOST_SURVEYS}. Combine some, or drop some."
        )
    needed = _bytes_needed(years, ages, fleets, surveys)
    if needed > _MOST_BYTES:
        # Round up, so that a table just over the limit is not said to need the limit itself.
        gigabytes = np.ceil(needed / 1e8) / 10
        raise DataError(
            f"A robust fit of {years:,} years and {ages} ages, with {fleets + surveys} series of catch and survey "
            f"data, needs about {gigabytes:.1f} GB. The limit is {_MOST_BYTES / 1e9} GB. Pool old ages, drop "
            "early years, or combine fleets."
        )


def _bytes_needed(years: int, ages: int, fleets: int, surveys: int) -> int:
    """The solver holds a few copies of each of three kinds of array, at 8 bytes a number."""
    series = fleets + surveys
    # Each fleet has a year effect, a shift and its cosines. The stock has an effect on M, and its recruits.
    effects_a_year = fleets * (2 + _cosines_for(years, ages, fleets)) + 2
    effects = years * effects_a_year + ages * series
    columns_a_year = effects_a_year + (3 if surveys else 1) * ages

    information = 10 * effects**2
    derivatives_of_numbers = 7 * years * ages * effects
    yearly_blocks = 6 * series * years * (columns_a_year**2 + 7 * series * ages)
    return 8 * (information + derivatives_of_numbers + yearly_blocks)
