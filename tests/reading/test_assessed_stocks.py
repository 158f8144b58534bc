"""What an assessment has: a raised catch with gaps, the stock's weights and maturity, and indices of biomass."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import safr
from safr._cli import inputs, main
from safr._cli.arguments import parser

FILES = Path(__file__).with_name("files")
AGES = "year,1,2,3+\n2001,6,4,2\n2002,8,2,4\n"
STOCK = {"stock_weights": {1: 0.1, 2: 0.3, 3: 0.6}, "maturity": {1: 0, 2: 0.5, 3: 1}}
TUNING = "Dab\n102\nTrawl\n2001 2003\n1 1 0.2 0.3\n1 2\n1 3 2\n1 5 4\n1 6 1\n"
EGGS = "Eggs\n2000 2002\n1 1 0.4 0.4\n-1 -1\n1 70\n1 -1\n2 180\n"


@pytest.mark.parametrize("name", ["raised_with_NA.csv", "lowestoft_NA_cell.dat"])
def test_a_missing_cell_of_a_raised_catch_stays_missing(name):
    data = safr.read(FILES / name, raised=True)
    assert (data.raised, data.counts.isna().sum().sum(), data.counts.loc[2012].isna().sum()) == (True, 1, 1)
    assert data.counts.loc[2012, 3] == 784.2


def test_a_list_of_fish_is_no_raised_catch():
    with pytest.raises(safr.DataError, match="Leave out raised="):
        safr.read(FILES / "fish_agecap.csv", raised=True)


@pytest.mark.parametrize(
    ("weights", "maturity"),
    [
        ("age,weight\n1,.1\n2,.3\n3+,.6", "age,maturity\n1,0\n2,.5\n3+,1"),
        ("1,2,3\n.1,.3,.6", "age,prop_mature\n1,0\n2,.5\n3,1"),
        ("year,1,2,3\n2001,.1,.3,.6\n2002,.1,.3,.6\n2003,1,2,3", "age,2001,2002\n1,0,0\n2,.5,.5\n3,1,1"),
        ("Dab\n1 4\n2001 2002\n1 3\n2\n.1 .3 .6", "Dab\n1 6\n2001 2002\n1 3\n1\n0 .5 1\n0 .5 1"),
        ["age,catch weight,stock weight,M,mat\n1,.2,.1,.2,0\n2,.4,.3,.2,.5\n3,.7,.6,.2,1"] * 2,
    ],
)
def test_stock_weights_and_maturity_in_any_layout(write, weights, maturity):
    data = safr.read(write(AGES), stock_weights=write(weights, "a.txt"), maturity=write(maturity, "b.txt"))
    assert data.stock_weights.to_numpy().tolist() == [[0.1, 0.3, 0.6]] * 2
    assert data.maturity.to_numpy().tolist() == [[0, 0.5, 1]] * 2


@pytest.mark.parametrize(
    "content",
    [
        "year,index\n2000,70\n2002,90",
        "Year;SSB (t);CV\n2000;70;0,2\n2001;;\n2002;90;0,3",
        "year,2000,2001,2002\nbiomass,70,,90",
        "year,catch,effort\n2000,140,2\n2002,270,3",
        "year,cpue,effort\n2000,70,2\n2002,90,3",
        f"Dab\n101\n{EGGS}",
    ],
)
def test_an_index_without_ages_must_say_what_it_measures(write, content):
    ages, index = write(AGES), write(content, "Eggs.csv")
    with pytest.raises(safr.DataError, match="--survey-measures Eggs=ssb"):
        safr.read(ages, surveys=index, **STOCK)
    survey = safr.read(ages, surveys=index, survey_measures="ssb", **STOCK).surveys["Eggs"]
    assert survey.index["ssb"].dropna().to_dict() == {2000: 70, 2002: 90}


def test_a_tuning_file_with_both_kinds_of_survey(write):
    ages, tuning = write(AGES), write(TUNING + EGGS, "survey.dat")
    with pytest.warns(UserWarning, match="'Eggs' has no ages, and was not used.*--survey-measures"):
        assert list(safr.read(ages, surveys=tuning).surveys) == ["Trawl"]
    trawl, eggs = safr.read(ages, surveys=tuning, survey_measures={"Eggs": "biomass"}, **STOCK).surveys.values()
    assert (trawl.measures, trawl.index.loc[2003].tolist()) == (None, [6, 1])
    assert (eggs.timing, eggs.index["biomass"].dropna().to_dict()) == (0.4, {2000: 70, 2002: 90})
    with pytest.raises(safr.DataError, match="for 'Trawl' matches no survey"):
        safr.read(ages, surveys=tuning, survey_measures={"Eggs": "ssb", "Trawl": "ssb"}, **STOCK)


@pytest.mark.parametrize(
    "content",
    [
        "survey,year,age,index\na,2001,1,5\na,2001,2+,4\nb,2001,2,3\nb,2001,3,1",
        "survey,year,1,2+,2,3\na,2001,5,4,,\nb,2001,,,3,1",
    ],
)
def test_each_survey_of_a_file_has_its_own_plus_group(write, content):
    surveys = safr.read(write(AGES), surveys=write(content, "s.csv")).surveys.values()
    assert [(s.index.loc[2001].to_dict(), s.plus_group) for s in surveys] == [
        ({1: 5, 2: 4}, True),
        ({2: 3, 3: 1}, False),
    ]


def test_a_survey_of_the_plus_group_alone():
    data = safr.read(FILES / "base_ages.csv", plus_group=True, surveys=FILES / "surveys_one_plus_only.dat")
    assert data.surveys["Old fish"].index.to_dict("list") == {5: [4.1, 3.6, 5.2, 3.9]}


def test_a_whole_stock_in_one_workbook(tmp_path):
    book = tmp_path / "stock.xlsx"
    sheets = {
        "Catch": {"year": [2001, 2002], 1: [6.5, None], 2: [4, 2], "3+": [2, 4]},
        "Stock weights": {"age": [1, 2, 3], "kg": [0.1, 0.3, 0.6]},
        "Maturity": {"age": [1, 2, 3], "maturity": [0, 0.5, 1]},
        "Eggs": {"year": [2001, 2003], "SSB": [70, 90]},
    }
    with pd.ExcelWriter(book) as writer:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=name, index=False)
    catch, weights, maturity, eggs = (f"{book}#{name}" for name in sheets)
    data = safr.read(catch, raised=True, stock_weights=weights, maturity=maturity, surveys=eggs, survey_measures="ssb")
    np.testing.assert_array_equal(data.counts, [[6.5, 4, 2], [np.nan, 2, 4]])
    assert (data.stock_weights.loc[2002, 3], data.maturity.loc[2001, 2]) == (0.6, 0.5)
    assert data.surveys["Eggs"].index.loc[2003, "ssb"] == 90


def test_check_shows_the_stock_and_a_report_records_its_files(write, capsys):
    files = {"stock-weights": "1,2,3\n.1,.3,.6", "maturity": "1,2,3\n0,.55,1", "survey": "year,index\n2001,77"}
    words = [str(write(AGES)), "--raised", "--survey-measures", "ssb"]
    words += [f"--{option}={write(text, f'{option}.csv')}" for option, text in files.items()]
    assert main(["check", *words, "--strict"]) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("Stock weights:", "Maturity:", "0.55", "spawning biomass", "77"))
    options, record = inputs.provenance(parser().parse_args(["report", *words]))
    assert {"stock weights: stock-weights.csv", "maturity: maturity.csv"} <= record.keys()
    assert options["raised"]


# The Icelandic cod's file has 0.75 between weights of 7.31 and 8.51, and the same age weighs 7.97 a year earlier.
@pytest.mark.filterwarnings("ignore:The stock weight for 1961, age 11 is 0.75")
def test_assessed_stocks_read_unedited(external):
    folders = [path.parent for path in external.glob("assessed/*/about.json")]
    assert folders
    for folder in folders:
        about = json.loads((folder / "about.json").read_text(encoding="utf-8"))
        indices = about.get("indices", {})
        surveys = {path.stem.partition("_")[2]: path for path in [*folder.glob("survey_*"), *folder.glob("index_*")]}
        data = safr.read(
            folder / "catch.csv",
            weight_at_age=folder / "catch_weights.csv",
            raised=True,
            stock_weights=folder / "weights.csv",
            maturity=folder / "maturity.csv",
            surveys=surveys,
            survey_measures={name: how["kind"] for name, how in indices.items()},
        )
        np.testing.assert_array_equal(data.counts, pd.read_csv(folder / "catch.csv", index_col=0))
        for name, path in surveys.items():
            given = pd.read_csv(path, index_col=0).dropna(how="all").dropna(how="all", axis=1)
            np.testing.assert_allclose(data.surveys[name].index.dropna(how="all").dropna(how="all", axis=1), given)


def test_north_sea_cod_reads_unedited(external):
    cod = external / "nscod"
    data = safr.read(
        cod / "cn.dat", raised=True, plus_group=True, stock_weights=cod / "sw.dat", maturity=cod / "mo.dat"
    )
    for table, name in (data.stock_weights, "sw.dat"), (data.maturity, "mo.dat"):
        np.testing.assert_array_equal(table, np.loadtxt(cod / name, skiprows=5)[:-1])
