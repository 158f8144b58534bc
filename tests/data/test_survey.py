import numpy as np
import pandas as pd
import pytest

import safr

COUNTS = pd.DataFrame(10.0, index=range(2001, 2006), columns=[1, 2, 3])


def index(years=(2002, 2003, 2005, 2006), ages=(0, 1, "2+"), value=1.0):
    return pd.DataFrame(value, index=list(years), columns=list(ages))


def test_a_survey_keeps_its_gaps_zeros_and_plus_group():
    given = index()
    given.iloc[0] = [0, np.nan, 2]
    survey = safr.Survey(given, timing=0.25)
    assert survey.plus_group
    np.testing.assert_array_equal(survey.index.loc[[2002, 2004]], [[0, np.nan, 2], [np.nan] * 3])


@pytest.mark.parametrize(
    ("given", "timing", "message"),
    [
        (index(), 6, "timing is 6, which is outside the year"),
        (index(), np.nan, "outside the year"),
        (index(value=-3), 0.5, "survey index for 2002, age 0 is -3"),
        (index(value=0), 0.5, "caught no fish"),
        (index()[1], 0.5, "must be a DataFrame"),
        (index(years=[1990, 1991]), 0.5, "'spring' has no year in common with the catch"),
        (index(ages=[7, 8]), 0.5, "'spring' has no age in common with the catch"),
    ],
)
def test_a_bad_survey_is_named(given, timing, message):
    with pytest.raises(safr.DataError, match=message):
        safr.CatchAtAge(COUNTS, surveys={"spring": safr.Survey(given, timing=timing)})


@pytest.mark.parametrize("bare", [index(), index()[1]], ids=["at age", "by year"])
def test_an_index_given_in_place_of_a_survey_is_refused(bare):
    with pytest.raises(safr.DataError, match="Give surveys by name"):
        safr.CatchAtAge(COUNTS, surveys=bare)


def test_surveys_follow_the_table_through_truncating_pooling_and_joining():
    surveys = {"spring": safr.Survey(index()), "late": safr.Survey(index(years=[2005]))}
    data = safr.CatchAtAge.from_fleets(dict.fromkeys("ab", safr.CatchAtAge(COUNTS)), surveys=surveys)
    assert list(data.pool(2).surveys) == ["spring", "late"]
    shorter = data.truncate(years=(None, 2003))
    assert {name: survey.index.index[-1] for name, survey in shorter.surveys.items()} == {"spring": 2003}
    assert "late lies outside" in shorter.summary()
