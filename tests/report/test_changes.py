"""What a report says has changed since the previous one."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import safr
from safr._findings import Finding
from safr._report import saved
from safr._report.changes import changes, shown
from safr._report.content import Provenance
from safr._report.numbers import cell, change
from safr._report.of_fit import of_fit
from safr._report.of_sample import of_sample
from safr.plot._series import history

pytestmark = pytest.mark.usefixtures("flagged")


@pytest.fixture
def sample():
    return of_sample(safr.catch_curve({2: 80, 3: 40, 4: 20, 5: 10}), None, None)


def record(content, options=None):
    return saved.record(content, Provenance(options or {}, {}))


def as_saved(content, options=None):
    return saved.Saved(json.loads(json.dumps(record(content, options))), content.series)


def notes(before, now, about, options=None):
    return [note for note in changes(before, now, record(now, options))["notes"] if note.kind.startswith(about)]


def test_a_change_of_curve_is_not_called_a_revision(mullet):
    def fit(data, curve):
        return safr.fit(data, selectivity=curve, fixed={"M": 0.3})

    shorter = mullet.truncate(years=(None, 2012))
    now = of_fit(fit(mullet, "plateau:5"), None)
    options = {"selectivity": "auto"}
    earlier = replace(now, model="Another curve", series=history(fit(shorter, "plateau:3"), None))
    section = changes(as_saved(earlier, options), now, record(now, options))
    (warning,) = section["warnings"]
    assert warning.kind == "another_model"
    assert "--selectivity" in warning
    assert "Revision" not in section["revisions"]
    # The revision that it gives in its place is that between two fits with this year's curve.
    alike = history(fit(shorter, "plateau:5"), None)["F"].table["estimate"][2012]
    assert f"F in 2012 by {change(now.series['F'].table['estimate'][2012] / alike - 1)}," in warning


@pytest.mark.parametrize(
    ("old", "new", "is_another_model"),
    [
        ({"fix": [["M", 0.2]]}, {"fix": [("M", 0.3)]}, True),
        ({"max_age": 16.0}, {}, True),
        ({"selectivity": [0.5, 1, 1]}, {"selectivity": [0.2, 1, 1]}, True),
        ({"max_age": 16.0}, {"max_age": 16}, False),
        ({"selectivity": "auto"}, {"selectivity": "plateau:5"}, False),
        ({"years": [1963, 2013]}, {"encoding": "cp1251"}, False),
    ],
)
def test_an_assumption_is_part_of_the_model_and_a_way_of_reading_is_not(sample, old, new, is_another_model):
    section = changes(as_saved(sample, old), sample, record(sample, new))
    assert bool(section["warnings"]) == is_another_model
    assert ("Difference" in section["revisions"]) == is_another_model


def test_a_shape_for_m_is_part_of_the_model(sample):
    run = saved.record(sample, Provenance({}, {"M shape: lorenzen.csv": "c0ffee"}))
    (warning,) = changes(as_saved(sample), sample, run)["warnings"]
    assert warning.facts["options"] == ["M shape"]


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("years", [1963, 2013], "1963 to 2013"),
        ("fix", [["M", "nm.dat"], ["q", 2.0]], "M=nm.dat; q=2"),
        ("prior", ("M", (0.33, 0.2)), "M=0.33, 0.2"),
        ("prior", {"M": [0.33, 0.2]}, "M=0.33, 0.2"),
        ("survey_timing", [["", 0.25]], "0.25"),
        ("missing", ["-9", "NA"], "-9, NA"),
        ("weighted", False, "no"),
    ],
)
def test_an_option_is_shown_as_it_is_typed(name, value, text):
    assert shown(name, value) == text


def test_options_that_came_or_went_are_named_in_words(sample):
    assert notes(as_saved(sample, {"years": [1963, 2013]}), sample, "option", {"raised": True}) == [
        "An option is new: raised",
        "An option is no longer given: years (1963 to 2013)",
    ]


def test_a_changed_option_is_named_as_the_user_writes_it(sample):
    before = as_saved(sample, {"max_age": 16, "plus_group": True})
    spellings = {"max_age": "--max-age", "plus_group": "--plus-group"}
    section = changes(before, sample, record(sample, {"max_age": 20}), spellings)
    assert section["warnings"][0].count("--max-age, --plus-group") == 1
    assert [note for note in section["notes"] if note.kind == "option_changed"] == [
        "The option --max-age has changed from “16” to “20”.",
        "An option is no longer given: --plus-group",
    ]


def test_a_hazard_ratio_that_both_runs_have_is_compared(stock, tmp_path):
    data = stock.sample(500, seed=1)
    years = data.counts.index
    covariates = pd.DataFrame({"closure": years >= years[8], "cold": years % 3 == 0}, years).astype(float)

    def fit(table, names):
        given = {"F": covariates.loc[table.counts.index, names]}
        return safr.fit(table, selectivity="logistic", fixed={"M": 0.3}, covariates=given)

    before = fit(data.truncate(years=(None, years[-4])), ["closure"])
    now = fit(data, ["closure", "cold"])
    safr.report(before, tmp_path / "before.html", results=tmp_path / "before")
    page = safr.report(now, tmp_path / "now.html", previous=tmp_path / "before").read_text(encoding="utf-8")
    old, new = (one.hazard_ratios().estimates.loc["F: closure"] for one in (before, now))
    section = re.sub("<[^>]*>", "", re.search('(?s)id="what-changed".*?</section>', page)[0])
    assert f"F: closure{cell(old)}{cell(new)}{change(new['estimate'] / old['estimate'] - 1)}" in section
    assert "F: cold" not in section


def outlier(year, age, residual):
    text = f"The catch for {year}, age {age} is an outlier, with a residual of {residual}."
    return Finding("outlier", text, source="", year=year, age=str(age), residual=residual)


@pytest.mark.parametrize("has_subjects", [True, False])
def test_a_warning_whose_numbers_move_is_neither_gone_nor_new(sample, has_subjects):
    before = as_saved(replace(sample, warnings=[outlier(2005, 3, 6.1), outlier(2006, 3, 5.2), "Mine."]))
    if not has_subjects:
        del before.run["warning_subjects"]
    now = replace(sample, warnings=[outlier(2013, 3, 7.0), outlier(2005, 3, 5.8), "Mine."])
    assert [(note.kind, note.facts["doubt"]) for note in notes(before, now, "warning")] == [
        ("warning_new", outlier(2013, 3, 7.0)),
        ("warning_remains", outlier(2005, 3, 5.8)),
        ("warning_gone", outlier(2006, 3, 5.2)),
    ]


def test_an_outlier_at_another_age_is_another_warning(sample):
    before = as_saved(replace(sample, warnings=[outlier(2005, 3, 6.1)]))
    now = replace(sample, warnings=[outlier(2005, 4, 6.1)])
    assert [note.kind for note in notes(before, now, "warning")] == ["warning_new", "warning_gone"]


def test_a_real_outlier_remains_when_a_year_is_added(sample, mullet):
    counts = mullet.counts.copy()
    counts.loc[2009, 7] *= 30
    data = safr.CatchAtAge(counts, mullet.effort, mullet.catch)
    contents = []
    for last in 2012, 2013:
        with pytest.warns(safr.DataWarning, match="outlier"):
            fit = safr.fit(data.truncate(years=(None, last)), robust=True, selectivity="plateau:5", fixed={"M": 0.3})
        contents.append(replace(sample, warnings=list(fit.warnings)))
    (note,) = notes(as_saved(contents[0]), contents[1], "warning")
    assert note.kind == "warning_remains"
    assert note.facts["doubt"].facts["age"] == "7"


def test_the_versions_are_saved_and_compared(sample):
    before = as_saved(sample)
    assert (before.run["versions"]["NumPy"], before.run["versions"]["pandas"]) == (np.__version__, pd.__version__)
    assert [note.kind for note in notes(before, sample, "libraries")] == ["libraries_same"]
    before.run["versions"]["NumPy"] = "1.0"
    (note,) = notes(before, sample, "libraries")
    assert note.endswith(f": NumPy from 1.0 to {np.__version__}.")
    del before.run["versions"]
    assert [note.kind for note in notes(before, sample, "libraries")] == ["libraries_unknown"]
