import pickle

import numpy as np
import pandas as pd
import pytest

import safr
from safr._data.apply_key import apply_keys
from safr._data.key import AgeLengthKey
from safr._data.weighting import effective_counts
from safr._diagnostics.sensitivity import without_youngest

NAN = np.nan
# Length, age and number. Ten are aged in each class, of 100, 40 and 10.
ROWS = [(12, 1, 8), (14, 2, 2), (15, NAN, 90), (21, 2, 5), (25, 3, 5), (29, NAN, 30), (33, 3, 6), (38, 4, 4)]


def rows(values=ROWS, year=2020):
    return pd.DataFrame(values, columns=["length", "age", "number"]).assign(year=year)


def keyed(fish, **options):
    counts = fish.pivot_table("number", "year", "age", "sum").reindex(np.unique(fish["year"]))
    table = safr.CatchAtAge(counts, catch=dict.fromkeys(counts.index, 1.0))
    return apply_keys({"": table}, {"": fish}, **options)[""]


def measured(random, size=1000):
    age = np.minimum(random.geometric(0.4, size), 5)
    return rows({"length": random.normal(10 * age + 20, 4).round(), "age": age, "number": 1})


def by_class(fish, random, quota=10, width=5):
    order = fish.sample(frac=1, random_state=random).groupby(fish["length"] // width).cumcount()
    return fish.assign(age=fish["age"].where(order < quota))


def test_a_key_shares_out_each_class():
    data = keyed(rows(), length_class=10)
    assert data.counts.loc[2020].tolist() == pytest.approx([80, 40, 26, 4])
    assert "classes of 10. Of 150 fish measured, 30 were aged" in data.summary()
    assert data.keys[2020].to_frame().loc[20].tolist() == [40, 10, 0, 0.5, 0.5, 0]


def test_the_ageing_covariance_is_that_of_repeated_subsamples():
    random = np.random.default_rng(1)
    fish = measured(random, 600)
    keys = [AgeLengthKey.of(by_class(fish, random, quota=5), 5, pd.Index(range(1, 6))) for _ in range(150)]
    stated = np.mean([np.diag(key.ageing_covariance()) for key in keys], axis=0)
    assert stated.sum() == pytest.approx(np.var([key.numbers for key in keys], axis=0).sum(), rel=0.25)


def test_a_fit_counts_a_keyed_year_for_less_than_its_fish_measured():
    all_aged = rows([row for row in ROWS if row[1] > 0], year=2021)
    data = keyed(pd.concat([rows(), all_aged]), length_class=10)
    worth = effective_counts(data).sum(axis=1)
    assert 20 < worth[0] < 50
    assert worth[1] == pytest.approx(30)
    assert data.weighted().sum().sum() == pytest.approx(worth.sum())


def test_ageing_by_class_switches_the_key_on_and_shows_the_width():
    random = np.random.default_rng(2)
    fish = by_class(measured(random), random)
    assert keyed(fish).keys[2020].width == 5
    overruled = keyed(fish, key=False)
    assert overruled.counts.sum().sum() == fish["age"].count()
    assert [note.kind for note in overruled.notes] == ["key_declined"]


def test_a_class_is_no_narrower_than_the_step_between_lengths():
    fish = [(10 * age, known, number) for age in range(1, 6) for known, number in [(age, 10), (NAN, 200 // age)]]
    assert keyed(rows(fish)).keys[2020].width == 10


def test_ageing_at_random_leaves_the_counts_alone():
    fish = measured(np.random.default_rng(3))
    fish.loc[200:, "age"] = NAN
    assert keyed(fish).counts.sum().sum() == 200
    data = keyed(fish, key=True)
    left_out = data.keys[2020].without_ages()
    assert data.counts.sum().sum() + left_out["shorter"] + left_out["longer"] == pytest.approx(1000)


def test_a_stratified_sample_without_its_lengths_is_a_warning():
    random = np.random.default_rng(4)
    fish = measured(random)
    aged = by_class(fish, random).dropna()
    assert keyed(aged).warnings[0].kind == "looks_stratified"
    assert keyed(aged.assign(length=aged["length"] + 1)).warnings[0].kind == "looks_stratified"
    assert not keyed(aged, key=False).warnings
    assert not keyed(fish).notes


@pytest.mark.parametrize(
    ("extra", "counts", "words", "warns"),
    [
        ((5, NAN, 2), [80, 40, 26, 4], "2 fish below every aged class: left out", False),
        ((5, NAN, 50), [80, 40, 26, 4], "young fish are undercounted", True),
        ((45, NAN, 2), [80, 40, 26, 4], "2 fish above every aged class: left out. They are 1.3%", True),
        ((NAN, 4, 2), [80, 40, 26, 6], "2 aged fish have no length", False),
        ((0, 4, 2), [80, 40, 26, 6], "2 aged fish have no length", False),
    ],
)
def test_no_fish_is_lost_silently(extra, counts, words, warns):
    data = keyed(rows([*ROWS, extra]), length_class=10)
    assert data.counts.loc[2020].tolist() == pytest.approx(counts)
    assert words in data.summary()
    assert any(words in warning for warning in data.warnings) == warns


def test_a_gap_takes_more_from_the_closer_class():
    data = keyed(rows([(10, 1, 5), (20, NAN, 30), (40, 2, 5)]), length_class=10)
    assert data.counts.loc[2020].tolist() == pytest.approx([25, 15])


def test_a_year_without_ages_borrows_no_key():
    data = keyed(pd.concat([rows(), rows([(15, NAN, 70)], year=2021)]), length_class=10)
    assert data.counts.loc[2021].isna().all()
    assert data.warnings[0].facts == {"samples": [("", 2021)], "fish": 70}
    assert "2021 has both a length and an age, so its 70 measured fish were left out" in data.warnings[0]


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.pool(3),
        lambda data: data.truncate(ages=(1, 3)).pool(2),
        without_youngest,
        lambda data: pickle.loads(pickle.dumps(data)),
        lambda data: safr.CatchAtAge.from_fleets({"a": data, "b": data}).pool(3).fleets["b"],
    ],
)
def test_a_key_follows_its_table(change):
    data = change(keyed(rows(), length_class=10))
    np.testing.assert_allclose(data.keys[2020].numbers, data.counts.loc[2020])


@pytest.mark.parametrize("width", [0, -5, np.nan, np.inf, "ten"])
def test_a_bad_class_width_is_refused(width):
    with pytest.raises(safr.DataError, match="length class"):
        keyed(rows(), length_class=width)


def test_a_key_needs_fish_with_both_a_length_and_an_age():
    fish = rows([(NAN, 1, 5), (NAN, 2, 3), (20, NAN, 30)])
    assert not keyed(fish).keys
    with pytest.raises(safr.DataError, match="both a length and an age"):
        keyed(fish, key=True)


@pytest.mark.parametrize("robust", [False, True])
def test_a_catch_curve_allows_for_the_key(robust):
    """Each class holds two ages, and the expanded numbers halve with age."""
    classes = [(10 * age, age, 640 / 2**age) for age in range(1, 7)]
    fish = [
        row
        for length, age, all_fish in classes
        for row in [(length, age, 5), (length, age + 1, 5), (length, NAN, all_fish - 10)]
    ]
    data = keyed(rows(fish), length_class=10)
    after_key, as_if_aged = (
        safr.catch_curve(counts, ages=(2, 7), robust=robust).estimates.loc["Z"]
        for counts in (data, data.counts.loc[2020].round())
    )
    assert after_key["estimate"] == pytest.approx(as_if_aged["estimate"], abs=0.02)
    assert after_key["se"] > as_if_aged["se"]


def test_the_plot_of_a_key_shows_every_fish_measured():
    data = keyed(rows([*ROWS, (45, NAN, 2)]), length_class=10)
    assert sum(bar.get_height() for bar in safr.plot.key(data).patches) == pytest.approx(152)
    with pytest.raises(safr.DataError, match="no key for 1999"):
        safr.plot.key(data, year=1999)
    with pytest.raises(safr.DataError, match="Pass one fleet"):
        safr.plot.key(safr.CatchAtAge.from_fleets({"a": data, "b": data}))
