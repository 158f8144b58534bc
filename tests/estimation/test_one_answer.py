"""A model has one answer by any route, and says what else the data allow."""

import matplotlib.pyplot as plt
import pytest

import safr

pytestmark = pytest.mark.usefixtures("flagged")
ENDS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def ignoring():
    def fit(data, **options):
        with pytest.warns(safr.FitWarning):
            return safr.fit(data, robust=True, **options)

    return fit


@pytest.fixture(scope="module")
def chosen(mullet, ignoring):
    return ignoring(mullet)


@pytest.fixture(scope="module")
def plateau(mullet, ignoring):
    return ignoring(mullet, selectivity="plateau:4")


def test_fit_auto_and_sensitivity_agree(mullet, chosen, plateau):
    z = plateau.estimates.loc["Z", ENDS].tolist()
    assert z == pytest.approx([0.84, 0.51, 1.17], abs=0.01)
    others = chosen.sensitivity()
    assert others.loc["plateau:4 selectivity", ["Z", "Z_lower", "Z_upper"]].tolist() == pytest.approx(z)
    # M is estimated as zero, so its shape cannot matter.
    assert "tests nothing" in others.loc["M falling with age", "rejected"]
    assert chosen.selectivity_choice.loc["plateau:4", ["Z", "nll"]].tolist() == pytest.approx([z[0], plateau.nll])
    named = safr.fit(mullet, robust=True, selectivity=chosen.selectivity)
    assert named.estimates.to_numpy() == pytest.approx(chosen.estimates.to_numpy(), nan_ok=True)


def test_a_peel_is_the_fit_of_the_shorter_table(mullet, plateau):
    shorter = safr.fit(mullet.truncate(years=(None, 2012)), robust=True, selectivity="plateau:4")
    peel = plateau.retrospective(peels=1).estimates.loc["Z", 2012]
    assert peel.tolist() == pytest.approx(shorter.mortality().estimates.loc["Z", 2012].tolist())


def test_the_curves_that_a_choice_passes_over_do_fit_worse(chosen):
    table = chosen.selectivity_choice
    assert table.index[0] == chosen.selectivity
    assert table.loc["plateau:1", "delta_qaic"] > table.loc["plateau:2", "delta_qaic"] > 4


def test_intervals_hold_those_of_a_second_maximum(chosen):
    # One maximum alone gives 0.69 to 1.20, and the other is 0.1 units below it.
    assert chosen.estimates.loc["Z", ENDS].tolist() == pytest.approx([0.95, 0.50, 1.34], abs=0.02)
    (note,) = [note for note in chosen.notes if "second maximum" in note]
    # These data cannot separate M from F, so the note quotes Z alone.
    assert "Z of 0.95 (0.69 to 1.20)" in note
    assert "M" not in note
    by_year = chosen.mortality().estimates.loc["Z"]
    assert (by_year["upper"] - by_year["estimate"] > 3 * by_year["se"]).any()


def test_without_the_oldest_age_a_robust_fit_really_lacks_it():
    data = safr.simulate(years=20, ages=6, M=0.2, F=0.2, alpha=4, beta=2, seed=1).sample(1000, seed=1)
    table = safr.fit(data, selectivity="logistic", robust=True, fixed={"M": 0.2}).sensitivity()
    assert table.loc["without the oldest age", "F"] == pytest.approx(0.216, abs=0.005)
    lower = safr.fit(data, selectivity="logistic", robust=True, fixed={"M": 0.2 * 0.75})
    assert table.loc["M a quarter lower", "F"] == pytest.approx(lower.estimates.loc["F", "estimate"])


def test_a_rival_curve_is_named_with_its_f(mullet):
    options = {"robust": True, "prior": {"M": safr.longevity_prior(16)}}
    fit = safr.fit(mullet.pool(11), **options)
    other = "plateau:5" if fit.selectivity == "dome" else "dome"
    fishing = safr.fit(mullet.pool(11), selectivity=other, **options).mortality(ages=(3, 6)).estimates["estimate"]["F"]
    expected = f"{other} fits about as well, and gives {fishing.iloc[-1]:.2g} in 2013 and {fishing.mean():.2g} on"
    assert expected in " ".join(fit.summary(ages=(3, 6)).split())
    assert any(expected in note for note in fit.mortality(ages=(3, 6)).notes)


def test_curves_that_agree_are_not_named(stock):
    assert not any("F depends" in note for note in safr.fit(stock.sample(1000, seed=1), fixed={"M": 0.3}).notes)


def test_robust_fits_with_and_without_a_given_m_are_not_compared(mullet, plateau):
    given = [safr.fit(mullet, selectivity="plateau:4", robust=True, fixed={"M": m}) for m in (0.2, 0.3)]
    with pytest.raises(safr.DataError, match=r"only one is given M.*profile"):
        safr.compare([plateau, given[0]])
    assert safr.compare(given)["delta_aic"].max() < 2


def test_a_negative_m_is_explained_wherever_it_is_shown(plateau, stock):
    by_year, peels = plateau.mortality(), plateau.retrospective(peels=1)
    m = by_year.estimates.loc["M"]
    assert m["estimate"][2010] == pytest.approx(-0.26, abs=0.02)
    assert m["estimate"].between(m["lower"], m["upper"]).all()
    for result in plateau, by_year, peels:
        assert any("net immigration" in note for note in result.notes)
    for draw, result, options in (safr.plot.mortality, plateau, {}), (safr.plot.retrospective, peels, {"rate": "M"}):
        ax = draw(result, ax=plt.subplots()[1], **options)
        assert ax.get_ylim()[0] < -0.26
        assert "net immigration" in ax.texts[0].get_text()
    plt.close("all")
    assert "immigration" not in safr.fit(stock.sample(500, seed=1), selectivity="logistic").mortality().summary()
