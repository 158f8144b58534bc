"""A survey's index is told from the columns beside it, and from proportions at age."""

import numpy as np
import pandas as pd
import pytest

import safr

YEARS = pd.Index(range(2008, 2016), name="year")
INDEX = np.array([211.6, 235.8, 214.5, 175.3, 189.3, 140.2, 260.9, 301.4])
ERRORS = np.array([0.18, 0.19, 0.31, 0.14, 0.26, 0.2, 0.22, 0.17])
SHARES = pd.DataFrame([[0.5, 0.3, 0.2], [0.6, 0.25, 0.15]] * 4, YEARS, [1, 2, 3])
AT_AGE = SHARES.mul(INDEX, axis=0)
CATCH = pd.DataFrame([[60, 40, 20]] * 8, YEARS, [1, 2, 3])


def read(table, **options):
    table = pd.DataFrame(table, YEARS) if isinstance(table, dict) else table
    table = table if "year" in table else table.reset_index(allow_duplicates=True)
    weights = pd.Series([1, 2, 3], [1, 2, 3])
    return safr.read(CATCH.reset_index(), surveys=table, stock_weights=weights, **options)


def index(table, **options):
    return read(table, **options).surveys["survey"].index


def long(**columns):
    return pd.DataFrame({"year": YEARS.repeat(3), "age": [1, 2, 3] * 8} | columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"seas": 1, "index": 2, "obs": INDEX, "se_log": ERRORS},
        {"index": range(8), "value": INDEX},
        {"index": [3, 7, 10, 11, 15, 19, 22, 23], "cpue": INDEX},
        {"index": YEARS, "estimate": INDEX},
        {"biomass": INDEX, "index_se": ERRORS},
        {"CV of CPUE": ERRORS, "SSB": INDEX},
        {"biomass": INDEX, "IndexCV (%)": 100 * ERRORS},
        {"index": INDEX, "index_lower": INDEX - 9, "index_upper": INDEX + 9},
        {"biomass": INDEX, "biomass_var": ERRORS},
        {"obs": INDEX, "std.err": ERRORS},
        {"Upper Bay index": INDEX, "cv": ERRORS},
        {"std CPUE": INDEX, "tows": [30, 31, 29, 35, 30, 33, 28, 30]},
        {"age": "all", "data": INDEX},
        {"log book cpue": INDEX},
        {"age 1+ index": INDEX},
        {"biomass of age 3+": INDEX},
        {"index": INDEX, "biomass": 40 * INDEX + 9},
        {"index age 2-5": INDEX},
    ],
    ids=" | ".join,
)
def test_the_index_is_found_among_its_labels_and_errors(columns):
    np.testing.assert_array_equal(index(columns, survey_measures="biomass")["biomass"], INDEX)


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"index": [2] * 8}, "hardly changes: it is about 2 "),
        ({"index": 2, "se": ERRORS}, "hardly changes"),
        ({"index_se": ERRORS}, "'index_se' was taken for the index"),
        ({"log_index": np.log(INDEX) - 4}, "seems to hold logarithms"),
        ({"recruitment index": INDEX}, "seems to name one age"),
        ({"age 1 biomass": INDEX}, "seems to name one age"),
        ({"logcpue": np.log(INDEX)}, "seems to hold logarithms"),
        ({"biomass": INDEX, "condition index": 1 + ERRORS}, "does not rise and fall with 'biomass'"),
    ],
)
def test_a_column_that_can_hardly_be_the_index_is_doubted(columns, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(columns, survey_measures="biomass")


def test_the_user_is_asked_if_only_a_heading_speaks_against_a_column():
    columns = {"SE index": INDEX, "stations": [30, 31, 29, 35, 30, 33, 28, 30]}
    with pytest.raises(safr.DataError, match="It could be 'SE index', 'stations'"):
        read(columns, survey_measures="biomass")
    found = index(columns, survey_measures="biomass", columns={"index": "SE index"})
    np.testing.assert_array_equal(found["biomass"], INDEX)


def test_whole_numbers_that_may_be_labels_or_an_index_are_asked_about():
    columns = {"index": [10, 12, 15, 17, 20, 22, 25, 27], "obs": INDEX}
    with pytest.raises(safr.DataError, match="It could be 'index', 'obs'"):
        read(columns, survey_measures="biomass")
    assert index({"index": columns["index"], "cv": ERRORS}, survey_measures="biomass").iloc[0].item() == 10


def test_numbered_surveys_in_one_file_are_told_apart():
    table = pd.DataFrame({"year": [*YEARS, *YEARS], "index": [2] * 8 + [3] * 8, "obs": [*INDEX, *INDEX[::-1]]})
    with pytest.raises(safr.DataError, match="--column survey=index"):
        read(table, survey_measures="biomass", columns={"index": "obs"})
    surveys = read(table, survey_measures="biomass", columns={"survey": "index"}).surveys
    np.testing.assert_array_equal(surveys["3"].index["biomass"], INDEX[::-1])


@pytest.mark.parametrize(
    "table",
    [
        SHARES.assign(index=INDEX),
        (100 * SHARES).assign(**{"fish per tow": INDEX, "index_cv": ERRORS, "hours": 7}),
        SHARES.assign(index=INDEX).T.rename_axis("age").reset_index().rename(columns={"age": "year"}),
        long(cpue=INDEX.repeat(3), proportion=SHARES.to_numpy().ravel()),
        long(number=AT_AGE.to_numpy().ravel(), index_se=ERRORS.repeat(3)),
        long(index=2, number=AT_AGE.to_numpy().ravel()),
        AT_AGE.assign(index=INDEX),
        AT_AGE.add_prefix("cpue_age").assign(hours=7),
    ],
    ids=["total", "per cent", "turned", "long", "long with errors", "long with a label", "numbers", "worded ages"],
)
def test_an_index_at_age_is_read_however_it_is_split(table):
    np.testing.assert_allclose(index(table), AT_AGE)


def test_a_total_with_an_unknown_heading_can_be_named():
    np.testing.assert_allclose(index(SHARES.assign(N=INDEX), columns={"index": "N"}), AT_AGE)


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (SHARES, "sum to 1, so they are proportions"),
        (100 * SHARES, "sum to 100, so they are proportions"),
        (1000 * SHARES, "sum to about 1000 year after year"),
        (SHARES.assign(index=range(8)), "sum to 1,"),
        (SHARES.assign(n=range(200, 208)), "sum to 1,"),
        (SHARES.assign(**{"kg per tow": INDEX}), "sum to 1,"),
        (long(biomass_index=INDEX.repeat(3), proportion=SHARES.to_numpy().ravel()), "sum to 1,"),
        (long(index=INDEX.repeat(3)), "same value at every age"),
    ],
)
def test_proportions_are_not_taken_for_an_index(table, doubt):
    with pytest.warns(UserWarning, match=doubt) as issued:
        read(table)
    assert len(issued) == 1


def test_a_real_index_may_have_small_values():
    np.testing.assert_allclose(index(AT_AGE / INDEX.mean()), AT_AGE / INDEX.mean())


def test_a_survey_made_in_python_is_doubted_too():
    with pytest.warns(UserWarning, match="This survey has rows that sum to 1,"):
        survey = safr.Survey(SHARES)
    (warning,) = safr.CatchAtAge(CATCH, surveys={"spring": survey}).warnings
    assert warning.startswith("Survey spring has rows that sum to 1,")
    with pytest.warns(UserWarning, match="hardly changes"):
        safr.Survey(pd.Series(2, YEARS), measures="ssb")


@pytest.mark.parametrize(
    "heading", ["age 1 index", "Age-1 CPUE", "index_age1", "Recruits (age 1)", "1-group index", "N age 1", "R_age1"]
)
def test_an_index_of_one_age_is_read_at_that_age(heading):
    assert index({heading: INDEX, "age 1 se": ERRORS}).to_dict("list") == {1: INDEX.tolist()}
    with pytest.raises(safr.DataError, match="needed by no survey"):
        read({heading: INDEX}, survey_measures="biomass")


def test_an_index_without_ages_is_told_how_to_give_one():
    with pytest.raises(safr.DataError, match="head its column with that age"):
        read({"YOY index": INDEX})
