import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import reference
from reference import estimate

import safr

pytestmark = pytest.mark.usefixtures("flagged")


def fishery(name="ordinary", seed=1, years=25, **settings):
    return safr.simulate(years=years, ages=12, **safr.scenarios()[name] | settings, seed=seed)


def robust(data, **options):
    return safr.fit(data, **{"robust": True, "selectivity": "logistic"} | options)


def holds(row, truth):
    return row["lower"] <= truth <= row["upper"]


@pytest.fixture(scope="module")
def ordinary():
    return fishery().sample(800, seed=1)


def test_exact_counts_return_the_truth_and_no_noise(stock):
    fit = robust(reference.exact(stock))
    truth = {name: stock.truth[name] for name in fit.estimates.index}
    assert fit.estimates["estimate"].to_dict() == pytest.approx(truth, rel=2e-3)
    assert fit.noise.estimates["estimate"].drop("clustering").max() < 0.01
    np.testing.assert_allclose(fit.numbers().estimates["estimate"], stock.numbers.stack(), rtol=0.01)
    np.testing.assert_allclose(fit.expected, fit.observed, rtol=0.01)


def test_intervals_hold_where_the_plain_ones_fail():
    design = {"ages": [12], "cohorts": [36], "sizes": [800], "populations": 40, "strategies": ["weighted"]}
    plain, ours = (
        safr.run_study(**design, **safr.scenarios()["ordinary"], robust=on, n_jobs=1) for on in (False, True)
    )
    assert plain["true_M"].between(plain["M_lower"], plain["M_upper"]).mean() < 0.4
    for name in "M", "F":
        assert ours[f"true_{name}"].between(ours[f"{name}_lower"], ours[f"{name}_upper"]).mean() > 0.85
    assert (ours["M_upper"] - ours["M_lower"]).median() < 0.7
    assert not ours["not_converged"].any()
    assert (ours["patterned"] | ours["overdispersed"]).mean() < 0.1


@pytest.mark.parametrize(
    ("name", "noise", "size"),
    [
        ("clustered samples", "clustering", 8),
        ("catch error", "total_error", 0.15),
        ("q jumps", "sigma", 0.2),
        ("correlated ages", "correlated_noise", 0.3),
        ("ageing error", "misreading", 1),
    ],
)
def test_each_noise_is_found(name, noise, size):
    fits = [robust(fishery(name, seed, years=35).sample(800, seed=seed)) for seed in range(5)]
    # The kinds overlap, so each size is rough: a third of the clustering passes for noise in the cells.
    assert np.median([fit.noise.estimates["estimate"][noise] for fit in fits]) == pytest.approx(size, rel=0.4)
    if noise == "misreading":
        assert sum("read with a CV of" in " ".join(fit.notes) for fit in fits) >= 3
    else:
        assert sum(fit.noise.share[noise] >= 0.1 for fit in fits) >= 3


def test_no_kind_of_error_is_blamed_for_the_uncertainty():
    fit = robust(fishery("catch error", 0).sample(800, seed=0))
    (note,) = [note for note in fit.notes if note.kind == "sources_of_uncertainty"]
    assert "cannot say which kind matters most" in note
    assert "%" not in note
    assert "that the fit assigns to each kind" in " ".join(str(fit.noise).split())


def test_m_varies_by_year_where_it_does_and_hardly_where_it_does_not():
    def sizes(**settings):
        stocks = [fishery("clean", seed, M=0.4, **settings) for seed in range(7)]
        return np.array([robust(stock.sample(800, seed=1)).noise.estimates["estimate"]["M_wander"] for stock in stocks])

    assert np.median(sizes(M_noise=0.3)) == pytest.approx(0.4 * 0.3, rel=0.4)
    assert np.median(sizes(sigma=0.2)) < 0.03


def test_a_fit_with_time_varying_m_has_every_diagnostic():
    tables = (fishery("clean", seed, M=0.4, M_noise=0.4).sample(800, seed=1) for seed in range(5))
    fit = next(fit for fit in map(robust, tables) if fit.noise.estimates["lower"]["M_wander"] > 0)
    steady = robust(fit.data, fixed={"M_wander": 0})
    assert "m_varies" in [note.kind for note in fit.noise.notes]
    assert fit.nll < steady.nll - 2
    for ages in None, (3, 6):
        by_year = fit.mortality(ages=ages).estimates["estimate"]["M"]
        assert by_year.std() > 0.03
        assert by_year.mean() == pytest.approx(estimate(fit, "M"), abs=0.03)
    ends = ["lower", "upper"]
    np.testing.assert_allclose(fit.profile("M").estimates.loc["M", ends], fit.estimates.loc["M", ends], atol=0.04)
    assert fit.recruitment().estimates.notna().all(axis=None)
    assert fit.retrospective(peels=1).rho.notna().all()
    assert robust(fit.data, selectivity="auto").selectivity_choice["nll"].min() == pytest.approx(fit.nll, abs=5)


def test_the_effective_sample_size_is_that_of_the_clusters():
    clustered, clean = (robust(fishery(n, years=60).sample(800, seed=1)) for n in ("clustered samples", "clean"))
    assert clustered.noise.effective_sample_size.item() == pytest.approx(100, rel=0.2)
    assert clean.noise.effective_sample_size.item() == pytest.approx(800, rel=0.15)


def test_residuals_allow_for_the_noise_and_a_wrong_curve_is_flagged(ordinary):
    fit = robust(ordinary)
    assert fit.residuals.stack().std() == pytest.approx(1, abs=0.15)
    assert not fit.flags & {"patterned", "overdispersed"}
    dome = np.exp(-(((np.arange(12) - 3) / np.where(np.arange(12) < 3, 1, 2)) ** 2) / 2)
    domed = [
        fishery("correlated ages", seed, selectivity=dome, midpoint=None).sample(800, seed=seed) for seed in range(5)
    ]
    assert sum("patterned" in robust(data).flags for data in domed) >= 4
    assert not any("patterned" in robust(data, selectivity="dome").flags for data in domed)


@pytest.mark.parametrize("selectivity", ["auto", "dome", "plateau:4", "free", [0.01, 0.1, 0.5, 0.9, 1, 1, 1, 1, 1]])
def test_every_curve_is_fitted(ordinary, selectivity):
    fit = robust(ordinary, selectivity=selectivity, fixed={"M": 0.33})
    assert "not_converged" not in fit.flags
    assert fit.selectivity_at_age().estimates["estimate"].max() == pytest.approx(1, abs=0.05)
    assert np.isfinite(fit.aic)


def test_a_weighed_catch_is_as_good_as_a_counted_one():
    """Numbers worked out from a small sample's mean weight would look like shifts in selectivity."""
    weights, shifts = pd.Series(np.arange(1, 13) ** 2 / 10), []
    for seed in range(5):
        stock = fishery("clean", seed, years=40)
        tonnes = (stock.catch_at_age * weights).sum(axis=1)
        fit = robust(safr.CatchAtAge(stock.sample(200, seed=seed).counts, stock.effort, tonnes, weights))
        shifts.append(fit.noise.estimates["estimate"][["shift", "total_error"]])
        assert (fit.recruitment().estimates["estimate"] / stock.numbers[0]).median() == pytest.approx(1, abs=0.25)
    assert np.median(shifts, axis=0).max() < 0.02


def test_unsampled_and_closed_years():
    effort = np.tile([1e3, 4e3, 2e3, 5e3, 1e3], 3)
    effort[6] = 0
    stock = safr.simulate(years=15, ages=8, M=0.3, q=2e-4, alpha=5, beta=2, effort=effort.tolist(), seed=1)
    whole = reference.exact(stock)
    fit = robust(safr.CatchAtAge(whole.counts.drop([3, 11]), whole.effort, whole.catch))
    assert estimate(fit, "M") == pytest.approx(0.3, rel=5e-3)
    assert fit.residuals.loc[[3, 7, 11]].isna().all(axis=None)
    assert [fit.mortality(ages=ages).estimates.loc[("F", 7), "estimate"] for ages in (None, (3, 5))] == [0, 0]


@pytest.mark.parametrize("options", [{}, {"shared_selectivity": False}, {"fixed": {"q_b": 3e-4}}])
def test_fleets_sampled_at_different_rates_get_their_own_q(options):
    efforts = dict(zip("ab", np.random.default_rng(1).uniform(300, 2000, (2, 15)), strict=True))
    fishing = {"a": 1e-4 * efforts["a"], "b": 3e-4 * efforts["b"]}
    total = fishing["a"] + fishing["b"]
    stock = safr.simulate(years=15, ages=8, M=0.3, q=1, alpha=5, beta=2, effort=total.tolist(), seed=1)
    fleets = {}
    for name, aged in ("a", 5000), ("b", 500):
        catch = stock.catch_at_age.mul(fishing[name] / total, axis=0)
        fleets[name] = safr.CatchAtAge(catch, efforts[name], catch.sum(axis=1), aged=aged, catch_in_numbers=True)
    fit = robust(safr.CatchAtAge.from_fleets(fleets), **options)
    assert fit.estimates["estimate"][["M", "q_a", "q_b"]].tolist() == pytest.approx([0.3, 1e-4, 3e-4], rel=0.01)
    assert holds(fit.profile("q_a").estimates.iloc[0], 1e-4)


def test_a_prior_narrows_m_and_a_profile_agrees_with_the_interval(ordinary):
    free, guided = robust(ordinary), robust(ordinary, prior={"M": (0.3, 0.1)})
    assert guided.estimates.loc["M", "se"] < 0.035 < free.estimates.loc["M", "se"]
    fit = robust(fishery("q jumps").sample(800, seed=1))
    ends = ["lower", "upper"]
    profile = fit.profile("M")
    np.testing.assert_allclose(profile.estimates.loc["M", ends], fit.estimates.loc["M", ends], atol=0.04)
    assert profile.curve["converged"].all()
    assert profile.curve["delta"].min() > -0.05
    with pytest.raises(safr.DataError, match="does not profile"):
        fit.profile("drift")


def test_the_other_diagnostics_and_plots_work(ordinary):
    fit = robust(ordinary, selectivity_changes=[12], fixed={"M": 0.33})
    of_q = fit.profile("q")
    assert of_q.curve["delta"].min() == pytest.approx(0, abs=0.1)
    assert of_q.estimates.loc["q", "lower"] == pytest.approx(fit.estimates.loc["q", "lower"], rel=0.1)
    assert fit.retrospective(peels=2, ages=(3, 6)).rho.notna().all()
    assert fit.surface(M=[0.2, 0.4], q=[3e-4, 5e-4]).min(axis=None) > -0.05
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    for draw in safr.plot.residuals, safr.plot.dispersion, safr.plot.mortality, safr.plot.selectivity:
        assert draw(fit).has_data()
    assert len(safr.plot.ages(fit)) == 24


def test_z_alone_needs_no_effort():
    stock = fishery("clustered samples", effort_sd=0)
    data = stock.sample(800, seed=1)
    fit = robust(safr.CatchAtAge(data.counts, catch=data.catch), total_only=True)
    assert list(fit.estimates.index) == ["Z", "alpha", "beta"]
    assert fit.estimates.loc["Z", "se"] < 0.1


def test_on_a_bound_m_may_be_any_share_of_z(mullet):
    fit = robust(mullet, selectivity="plateau:4")
    assert fit.at_bound >= {"M"}
    assert fit.estimates.loc["M", ["lower", "upper"]].tolist() == [0, fit.estimates.loc["Z", "upper"]]
    assert "not_separable" in fit.flags


def test_a_vast_quantity_has_the_same_relative_error_as_a_small_one(ordinary):
    inference = robust(ordinary)._inference
    _, small, quantile = inference.derive(lambda theta, _: theta[:, :1])
    _, vast, same_quantile = inference.derive(lambda theta, _: 1e100 * theta[:, :1])
    np.testing.assert_allclose([vast / 1e100, same_quantile], [small, quantile], rtol=1e-6)


def test_compare_ranks_robust_fits_and_refuses_the_rest(ordinary):
    fits = {curve: robust(ordinary, selectivity=curve) for curve in ("plateau:1", "logistic")}
    assert safr.compare(fits).index[0] == "logistic"
    with pytest.raises(safr.DataError, match="only one is robust"):
        safr.compare([fits["logistic"], safr.fit(ordinary, selectivity="logistic", weighted=False)])
    other_catch = safr.CatchAtAge(ordinary.counts, ordinary.effort, ordinary.catch**0.9, plus_group=True)
    with pytest.raises(safr.DataError, match="different data"):
        safr.compare([fits["logistic"], robust(other_catch)])


@pytest.mark.parametrize("seed", range(12))
def test_scraps_of_data_give_a_flagged_fit_and_no_crash(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 6), random.integers(3, 7)
    counts = pd.DataFrame(random.poisson(random.gamma(0.7, 10 ** random.uniform(0, 3), shape)) + np.eye(*shape))
    data = safr.CatchAtAge(counts, random.uniform(1, 3, shape[0]), random.uniform(1, 9, shape[0]))
    fit = safr.fit(data, robust=True)
    assert "not_separable" in fit.flags
    assert "Z" in fit.summary()


def test_memory_does_not_grow_with_the_square_of_the_cells():
    data = safr.simulate(years=60, ages=60, M=0.08, F=0.05, midpoint=5, seed=1).sample(2000, seed=1)
    tracemalloc.start()
    robust(data, fixed={"M": 0.08, "alpha": 10, "beta": 2})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # One matrix of cells × cells would take this, on top of all else.
    assert peak < 1.5 * 8 * data.counts.size**2
