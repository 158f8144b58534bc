"""The likelihood written out plainly, sharing nothing with the package."""

import numpy as np

import safr


def nll(counts, fishing, m, widths=None, plus_group=False):
    """``counts`` and ``fishing`` are years × ages; a row of NaN counts is a year without a sample."""
    years, ages = counts.shape
    widths = np.ones(ages) if widths is None else widths
    z = m + fishing
    dying = -np.expm1(-z * widths)
    if plus_group:
        dying[:, -1] = 1
    before = np.zeros((years, ages))
    for age in range(1, ages):
        before[1:, age] = before[:-1, age - 1] + z[:-1, age - 1] * widths[age - 1]
    seen = ~np.isnan(counts)
    log_p = (np.log(fishing / z * dying) - before)[seen]
    cohort = (np.subtract.outer(np.arange(years), np.arange(ages)) + ages)[seen]
    total = np.full(years + ages, -np.inf)
    np.logaddexp.at(total, cohort, log_p)
    return -(counts[seen] * (log_p - total[cohort])).sum()


def logistic(alpha, beta, ages):
    return np.exp(-np.logaddexp(0, alpha - beta * (np.arange(ages) + 1)))


def exact(fishery, fish=1e5, **options):
    """A table that holds exactly the expected counts."""
    catch = fishery.catch_at_age
    counts = catch * fish / catch.to_numpy().sum()
    return safr.CatchAtAge(counts, fishery.effort, catch.sum(axis=1), catch_in_numbers=True, **options)


def estimate(result, name):
    return result.estimates.loc[name, "estimate"]
