import numpy as np
import pandas as pd
import pytest

import safr
from safr._reading.read import read_rates

AGES = "year,1,2,3\n2001,6,4,2\n2002,8,2,4\n"
INDEX = [[1.5, np.nan], [0, 2]]
TUNING = """Dab surveys
105
Spring trawl
2001 2002
1 1 0.2 0.3
1 2
2 3 -1
4 0 8 99
Acoustic
2002 2003
1 1 0.5 1
3 3
1 7
-1 5
"""


@pytest.mark.parametrize(
    "content",
    [
        "year,1,2\n2001,1.5,\n2002,0,2",
        "age,2001,2002\n2,NA,2\n1,1.5,0",
        "year,age,cpue\n2001,1,1.5\n2002,1,0\n2002,2,2",
        "year,age,number,effort\n2001,1,3,2\n2002,1,0,4\n2002,2,8,4",
    ],
)
def test_a_survey_reads_from_any_layout_and_a_blank_is_a_gap(write, content):
    data = safr.read(write(AGES), surveys=write(content, "spring.csv"))
    np.testing.assert_array_equal(data.surveys["spring"].index, INDEX)
    assert data.surveys["spring"].timing == 0.5
    assert "midyear" in data.summary()


def test_in_a_list_of_fish_an_age_not_seen_is_a_zero(write):
    fish = write("year,age\n2001,1\n2001,1\n2001,3\n2002,1", "s.csv")
    index = safr.read(write(AGES), surveys=fish).surveys["s"].index
    assert index.to_numpy().tolist() == [[2, 0, 1], [1, 0, 0]]


def test_a_tuning_file_gives_each_fleet_per_unit_of_effort(write):
    surveys = safr.read(write(AGES), surveys=write(TUNING, "tuning.dat")).surveys
    assert {name: survey.timing for name, survey in surveys.items()} == {"Spring trawl": 0.25, "Acoustic": 0.75}
    np.testing.assert_array_equal(surveys["Spring trawl"].index, INDEX)
    assert surveys["Acoustic"].index.fillna(-1).to_dict() == {3: {2002: 7, 2003: -1}}


@pytest.mark.filterwarnings("ignore:.*is missing")
def test_one_of_several_tuning_fleets_must_be_chosen_as_the_ages(write):
    with pytest.raises(safr.DataError, match="--where 'fleet=Spring trawl'"):
        safr.read(write(TUNING))
    assert safr.read(write(TUNING), where={"fleet": "Spring trawl"}).effort.tolist() == [2, 4]


def test_columns_give_several_surveys_and_their_timing(write):
    table = write("survey,year,timing,1,2+\na,2001,0.1,1,2\nb,2001,,3,\nb,2002,,4,", "s.csv")
    surveys = safr.read(write(AGES), surveys=table, survey_timing=0.9).surveys
    assert [(s.timing, s.plus_group, s.index.shape) for s in surveys.values()] == [
        (0.1, True, (1, 2)),
        (0.9, False, (2, 1)),
    ]
    assert safr.read(write(AGES), surveys=table, survey_timing={"a": 0}).surveys["a"].timing == 0


def test_a_slip_in_a_surveys_name_is_doubted(write):
    rows = "".join(f"Spring,{year},{age},5\n" for year in (2001, 2002) for age in (1, 2, 3))
    with pytest.warns(UserWarning, match=r"'Spring\.' stands in one row only"):
        safr.read(write(AGES), surveys=write("survey,year,age,index\n" + rows.replace("g", "g.", 1), "s.csv"))


def test_lists_and_mappings_name_the_surveys(write):
    ages, file = write(AGES), write("year,1\n2001,3", "s.csv")
    ready = safr.Survey(pd.DataFrame({1: [2.0]}, index=[2002]))
    assert list(safr.read(ages, surveys=[file, file, ready]).surveys) == ["s", "s (2)", "survey"]
    named = safr.read(ages, surveys={"x": file, "y": ready, "z": write(TUNING, "t.dat")})
    assert list(named.surveys) == ["x", "y", "z Spring trawl", "z Acoustic"]


@pytest.mark.parametrize(
    ("content", "timing", "message"),
    [
        ("year,1\n2001,-3", None, "row 2, column '1': '-3'"),
        ("year,1\n1990,3", None, "no year in common"),
        ("year,9\n2001,3", None, "no age in common"),
        ("year,1\n2001,3", 6, "s.csv: .*outside the year"),
        ("year,timing,1\n2001,6,3", None, "outside the year"),
        ("year,1\n2001,3", {"t": 0.2}, "'t' matches no survey.*The surveys are: 's'"),
        ("year,quarter,1\n2001,1,3\n2001,3,4", None, "--column survey=quarter"),
        (TUNING, 0.2, "needed by no survey"),
        (TUNING.replace("0.5 1", "6 9"), None, "row 11: the season 6 to 9"),
        (TUNING.replace("2 3 -1\n", ""), None, "1 rows of values from row 7"),
    ],
)
def test_a_bad_survey_is_named(write, content, timing, message):
    with pytest.raises(safr.DataError, match=message):
        safr.read(write(AGES), surveys=write(content, "s.csv"), survey_timing=timing)


@pytest.mark.parametrize(
    "content", ["age,M\n2,0.2\n1,0.5", "1,2\n0.5,0.2", "Age;natural mortality;note\n1;0,5;a\n2;0,2;b"]
)
def test_natural_mortality_by_age(write, content):
    assert read_rates(write(content)).to_dict() == {1: 0.5, 2: 0.2}


@pytest.mark.parametrize(
    "content",
    [
        "year,1,2\n2001,.5,\n2002,.4,.2",
        "year,age,data\n2001,1,.5\n2002,1,.4\n2002,2,.2",
        "M\n1 5\n2001 2002\n1 2\n1\n.5 -1\n.4 .2",
    ],
)
def test_natural_mortality_by_year_and_age(write, content):
    assert read_rates(write(content)).fillna(-1).to_dict() == {1: {2001: 0.5, 2002: 0.4}, 2: {2001: -1, 2002: 0.2}}


def test_other_peoples_surveys_and_rates_load_unedited(external):
    cod = external / "nscod"
    surveys = safr.read(cod / "cn.dat", aged=500, surveys=cod / "survey.dat").surveys
    assert {name: (s.timing, s.index.shape) for name, s in surveys.items()} == {
        "IBTS_Q1_gam": (0.125, (33, 5)),
        "IBTS_Q3_gam": (0.625, (23, 4)),
    }
    np.testing.assert_array_equal(
        surveys["IBTS_Q1_gam"].index, np.loadtxt(cod / "survey.dat", skiprows=6, max_rows=33)[:, 1:]
    )
    np.testing.assert_array_equal(read_rates(cod / "nm.dat"), np.loadtxt(cod / "nm.dat", skiprows=5))
    for file in external.glob("stocks/*/survey.csv"):
        survey = safr.read(file.with_name("ages.csv"), aged=500, surveys=file).surveys["survey"]
        np.testing.assert_allclose(survey.index, pd.read_csv(file, index_col="year"))
