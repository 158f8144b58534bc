"""What a report says, and how it is laid out.

A decision is tested through the kind and facts of its finding, so that any sentence can be rewritten.
"""

import base64
import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import safr
from book._tools.browser import browsing
from safr._cli import main
from safr._findings import Finding, kind_of
from safr._report import doubts
from safr._report.numbers import cell, percent, signed
from safr._report.of_fit import of_fit
from safr._report.of_sample import of_sample
from safr._report.publish import Destination
from safr._report.tables import rejections

pytestmark = pytest.mark.usefixtures("flagged")


def kinds(findings):
    return [kind_of(finding) for finding in findings]


def one(kind, findings):
    (found,) = [finding for finding in findings if kind_of(finding) == kind]
    return found


def answer(page):
    return html.unescape(re.search('class="finding">(.*?)</p>', page)[1])


def opening(page):
    return html.unescape(re.sub("<[^>]*>", "", re.search("(?s)<header>.*</header>", page)[0]))


def words_of(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())


def sections(page):
    return re.findall("<section.*\n<h2>(.*)</h2>", page)


def panels(page):
    return re.findall('alt="([^,]*)', page.partition("</header>")[0])


@pytest.fixture
def published(monkeypatch):
    """The content of each report that the test has written."""
    contents = []
    publish = Destination.publish

    def recording(destination, content, *others):
        contents.append(content)
        publish(destination, content, *others)

    monkeypatch.setattr(Destination, "publish", recording)
    return contents


@pytest.fixture
def command(tmp_path):
    def write(*words, status=0):
        assert main(["report", *map(str, words), "-o", str(tmp_path / "report.html")]) == status
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


@pytest.fixture
def report(tmp_path):
    return lambda fit, **options: safr.report(fit, tmp_path / "report.html", **options).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def data(stock):
    return stock.sample(2000, seed=1)


@pytest.fixture
def table(data, tmp_path):
    data.counts.assign(catch=data.catch, effort=data.effort).to_csv(tmp_path / "ages.csv")
    return tmp_path / "ages.csv"


@pytest.fixture
def dome_gives(monkeypatch):
    """Make the dome a model that gives these values."""

    def change(**values):
        sensitivity = safr.Fit.sensitivity

        def changed(fit, **options):
            found = sensitivity(fit, **options)
            found.loc["dome selectivity", list(values)] = list(values.values())
            return found

        monkeypatch.setattr(safr.Fit, "sensitivity", changed)

    return change


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ((0.47712, 0.36204, 0.62881), "0.48 (0.36 to 0.63)"),
        ((100_312.0, 81_790.0, 123_020.0), "100,000 (82,000 to 123,000)"),
        ((0.30012, 0.29551, 0.30467), "0.3001 (0.2955 to 0.3047)"),
        ((1.273, 0, 3.106), "1.3 (0 to 3.1)"),
        ((3e-12, 0, 1.204), "0 (0 to 1.2)"),
        ((1.21, 0.004, 2.42), "1.2 (0.004 to 2.4)"),
        ((0.0102, 0, 2.487), "0.010 (0 to 2.49)"),
        ((0.2, np.nan, np.nan), "0.200"),
        ((0.4, 7e-33, 2.28e31), "unknown"),
        ((0.4, 0, np.inf), "unknown"),
        ((np.nan, np.nan, np.nan), "unknown"),
    ],
)
def test_digits_follow_the_interval(row, text):
    assert cell(pd.Series(row, ["estimate", "lower", "upper"])) == text


def test_good_data_get_m_and_f_from_the_robust_model(command, table, published):
    page = command(table, "--catch-in-numbers", "--selectivity", "logistic")
    (content,) = published
    assert kinds(content.answer) == ["z", "m", "f", "f_trend"]
    lower, upper = one("m", content.answer).facts["interval"]
    assert lower < 0.3 < upper
    assert answer(page) == " ".join(content.answer)
    assert "state-space model" in page
    assert panels(page) == ["Catch in numbers", "Fishing mortality F", "Recruits at age 0"]
    assert not re.search("survey|SSB|biomass", re.sub("<[^>]*>", "", page), re.IGNORECASE)


def test_a_new_rule_adds_its_line_and_lowers_the_verdict(report, data, monkeypatch):
    """This follows the recipe at the top of doubts.py."""

    def short_series(opening):
        years = len(opening.fit.data.counts)
        if years < 20:
            yield Finding("short_series", f"There are only {years} years.", years=years)

    fit = safr.fit(data, selectivity="logistic", fixed={"M": 0.3})
    # The usual rules are set aside, so that the verdict rests on the new one alone.
    monkeypatch.setattr(doubts, "_RULES", ())
    before = of_fit(fit, None)
    assert (before.doubts, before.verdict.level) == ([], "good")
    monkeypatch.setattr(doubts, "_RULES", (short_series,))
    page = report(fit)
    assert "<li>There are only 15 years.</li>" in page
    assert 'class="verdict fair"' in page


def test_m_is_not_quoted_when_a_plausible_model_disagrees(report, data, dome_gives, published):
    dome_gives(M=0.05, M_lower=0, M_upper=0.1, rejected="")
    page = report(safr.fit(data, selectivity="logistic"))
    (content,) = published
    assert kinds(content.answer) == ["z", "split_withheld"]
    assert one("split_withheld", content.answer).facts["is_separable"]
    disputed = {doubt.facts["rate"]: doubt.facts["models"] for doubt in content.doubts}
    assert "dome selectivity" in disputed["M"]
    assert (content.verdict.level, content.verdict.kind) == ("poor", "split_failed")
    assert "M (do not use)" in page
    assert panels(page)[1:] == ["Total mortality Z"]


def test_a_plausible_model_widens_the_headline(data, dome_gives):
    dome_gives(last_F=3.3, last_F_lower=2.2, last_F_upper=4.4, rejected="")
    content = of_fit(safr.fit(data, selectivity="logistic", fixed={"M": 0.3}), None)
    fishing = one("f", content.answer)
    assert fishing.facts["over_models"][1] == 3.3
    assert "4.4" in fishing
    assert "dome selectivity" in one("models_disagree", content.doubts).facts["models"]
    assert one("m_fixed", content.answer).facts == {"least": 0.3, "most": 0.3, "quotes_f": True}


def test_a_rejected_model_is_listed_and_widens_nothing(report, data, dome_gives, published):
    dome_gives(last_F=3.3, last_F_lower=2.2, last_F_upper=4.4, rejected="it fits far worse")
    page = report(safr.fit(data, selectivity="logistic", fixed={"M": 0.3}))
    (content,) = published
    assert one("f", content.answer).facts["over_models"][1] < 3.3
    assert "dome selectivity" not in one("models_disagree", content.doubts).facts["models"]
    assert "dome selectivity: it fits far worse." in page


def test_a_model_that_could_not_be_fitted_is_listed_with_the_cause():
    rows = {
        "own": (0.5, "", ""),
        "worse": (0.9, "at_bound", "it is worse"),
        "not shown": (np.nan, "", "it is far worse"),
        "unfitted": (np.nan, "the cause", "it could not be fitted"),
    }
    models = pd.DataFrame.from_dict(rows, "index", columns=["Z", "flags", "rejected"])
    assert rejections(models) == {"worse": "it is worse.", "not shown": "it is far worse.", "unfitted": "the cause"}


def test_m_is_a_finding_only_if_the_data_outweigh_its_prior(report, data, mullet, published):
    prior = {"M": safr.longevity_prior(16)}
    assumed = report(safr.fit(mullet, robust=True, selectivity="plateau:4", prior=prior))
    assert "0.34 (0.18 to 0.62)" in one("m_assumed", published[0].answer)
    assert "M (assumed)" in assumed
    assert "and not the stock's actual size. A missing point means" in opening(assumed)
    assert "flat from age 4" in assumed
    assert "Selectivity at age 0 (s1)" in assumed
    # The data do not say how much of the uncertainty each error causes.
    assert not re.search("% comes from", words_of(assumed))
    # These are never estimated when M is given.
    assert not re.search("M_wander|misreading", words_of(assumed))
    fit = safr.fit(data, selectivity="logistic", prior=prior)
    assert one("m_updated", of_fit(fit, None).answer).facts["variance_removed"] == fit.variance_removed


def test_an_f_of_other_ages_than_the_headlines_says_so(report, mullet, published):
    m = dict.fromkeys(range(16), 0.3) | {0: 0.9}
    fit = safr.fit(mullet, robust=True, selectivity="plateau:4", fixed={"M": m})
    page = report(fit, ages=(2, 3))
    (content,) = published
    given = one("m_fixed", content.answer).facts
    assert (given["least"], given["most"]) == (0.3, 0.9)
    own_explanation = one("imprecise", fit.notes).facts["explanation"]
    assert one("imprecise", content.details["minor_flags"]).facts["explanation"] == own_explanation
    assert html.unescape(page).count(own_explanation) == 1
    assert one("other_ages_in_notes", content.details["assumptions"]).facts["ages"] == (2, 3)
    assert kinds(content.details["about_rows"]) == ["rows_are_means", "m_by_age"]


@pytest.mark.parametrize(("times", "is_tendency"), [([1, 1, 1, 1, 9], False), ([2] * 5, True)])
def test_one_wild_peel_is_not_a_tendency(data, monkeypatch, times, is_tendency):
    fit = safr.fit(data, selectivity="logistic", fixed={"M": 0.3})
    peels = fit.retrospective()
    peels.mortality *= [1, *times]
    monkeypatch.setattr(safr.Fit, "retrospective", lambda *_, **__: peels)
    revised = one("retrospective", of_fit(fit, None).doubts)
    assert revised.facts["rho"]["F"] > 0
    assert revised.facts["is_tendency"] == is_tendency


def test_a_long_retrospective_shows_its_last_years_as_the_data_write_them(report):
    data = safr.simulate(years=40, ages=8, alpha=5, beta=2, seed=1).sample(1000, seed=1)
    seasons = [f"{year}/{(year + 1) % 100:02}" for year in range(1971, 2011)]
    data = safr.CatchAtAge(*(table.set_axis(seasons) for table in (data.counts, data.effort)))
    fit = safr.fit(data, selectivity="logistic", fixed={"M": 0.3}, weighted=False)
    page = report(fit)
    drawn = base64.b64decode(re.search('(?s)id="retrospective".*?base64,([^"]*)', page)[1]).decode()
    assert "1996/97" <= min(re.findall(r">(\d{4}/\d\d)<", drawn)) < "2005/06"
    assert f"these differences, is {signed(fit.retrospective().rho['F'])}" in page
    # The paragraph gives Mohn's ρ, so the note that does is left out.
    assert one("mohns_rho", fit.retrospective().notes) not in html.unescape(page)
    # These data have no catch.
    assert "catch is recorded" not in page


def test_a_share_of_the_average_has_no_spare_digits():
    assert [percent(share) for share in (0.0021, 0.021, 0.29, 3.87)] == ["0.2%", "2%", "29%", "390%"]


def test_z_alone_is_said_to_have_no_trend_as_it_may_still_vary(command, data, tmp_path, published):
    data.counts.to_csv(tmp_path / "ages.csv")
    page = command(tmp_path / "ages.csv", "--selectivity", "logistic")
    (content,) = published
    assert kinds(content.answer) == ["z", "z_alone"]
    assert kinds(content.doubts)[-2:] == ["no_trend_in_z", "no_catch"]
    assert all(doubt in opening(page) for doubt in content.doubts)


def test_an_f_that_cannot_be_told_from_zero_is_unknown(mullet):
    content = of_fit(safr.fit(mullet, selectivity="plateau:4", fixed={"M": 2}), None)
    assert kinds(content.answer) == ["f_unknown", "m_fixed"]
    assert (content.verdict.level, content.verdict.kind) == ("poor", "rate_undetermined")


def test_a_prior_that_the_data_contradict_is_a_doubt(command, table, capsys, published):
    page = command(table, "--plain", "--selectivity", "logistic", "--max-age", "6", "--strict", status=1)
    (content,) = published
    assert "prior_conflict" in kinds(content.doubts)
    warning = one("older_than_max_age", content.doubts)
    assert warning in capsys.readouterr().err
    assert html.unescape(page).count(warning) == 1


def test_a_warning_in_plain_text_is_a_doubt_too(data):
    fit = safr.fit(data, selectivity="logistic", fixed={"M": 0.3})
    fit.warnings = ("The otoliths of one year were lost.",)
    assert one("warning", of_fit(fit, None).doubts) == fit.warnings[0]


def test_an_accepted_flag_or_warning_passes_and_is_still_shown(command, mullet, tmp_path):
    (mullet.counts * 1.01).assign(catch=mullet.catch, effort=mullet.effort).to_csv(tmp_path / "m.csv")
    words = [str(tmp_path / "m.csv"), "--plain", "--selectivity", "plateau:4", "--fix", "M=0.3", "--strict"]
    flag = ["--accept", "overdispersed"]
    warning = ["--accept", "counts have fractions"]
    assert [main(["fit", *words, *more]) for more in (flag, warning, flag + warning)] == [1, 1, 0]
    page = command(*words, *flag, *warning)
    assert "overdispersed (accepted)" in opening(page)
    assert opening(page).count("(accepted)") == 2


def test_a_misspelt_flag_is_refused(report, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["report", "m.csv", "--accept", "imprecize"])
    assert "no flag 'imprecize'" in capsys.readouterr().err
    with pytest.raises(safr.DataError, match="no flag 'a'"):
        report(safr.catch_curve({2: 80, 3: 40, 4: 20}), accept=["a"])


@pytest.mark.parametrize("year", [{}, {"year": 2020}])
def test_one_sample_gets_its_key_and_a_robust_curve(command, report, tmp_path, published, year):
    random = np.random.default_rng(1)
    age = random.geometric(0.4, 3000).astype(float)
    fish = pd.DataFrame(
        {**year, "length": (50 - 40 * np.exp(-0.3 * age) + random.normal(0, 2, 3000)).round(), "age": age}
    )
    fish.loc[fish.groupby("length").cumcount() >= 15, "age"] = np.nan
    fish.to_csv(tmp_path / "fish.csv", index=False)
    page = command(tmp_path / "fish.csv", "--max-age", "20")
    sample = safr.read(fish)
    assert cell(safr.catch_curve(sample, robust=True).estimates.loc["Z"]) in re.sub("<[^>]*>", "", page)
    assert sections(page) == ["What was assumed", "Other methods", "The key", "Tables", "Provenance"]
    assert answer(page).startswith("From the sample of 2020," if year else "From the sample,")
    assert "<dd>--max-age (20)</dd>" in page
    assert "options_unused" in kinds(published[0].doubts)
    assert "no_years" not in kinds(published[0].details["assumptions"])
    assert answer(report(sample)) == answer(page)


@pytest.mark.parametrize(
    ("ages", "robust", "doubted", "verdict"),
    [(12, True, [], "passed"), (4, True, ["few_ages"], "flagged"), (12, False, ["equal_year_classes"], "doubted")],
)
def test_the_verdict_on_a_curve_follows_its_doubts(ages, robust, doubted, verdict):
    curve = safr.catch_curve({age: round(900 * 0.7**age) for age in range(ages)}, robust=robust)
    content = of_sample(curve, None, None)
    assert (kinds(content.doubts), content.verdict.kind) == (doubted, verdict)
    assert "flagged" not in kinds(content.details["assumptions"])


def test_a_table_of_several_years_must_be_fitted_first(report, mullet):
    with pytest.raises(safr.DataError, match=r"result of safr\.fit"):
        report(mullet)


def test_the_garfish_report_does_not_quote_m(command, external, published):
    ages, effort, catch, weights = (
        external / "garfish" / f"Garfish{name}.csv" for name in ("AgeData", "EffortData", "CatchData", "WeightAtAge")
    )
    command(ages, "--effort", effort, "--catch", catch, "--weight-at-age", weights)
    assert kinds(published[0].answer) == ["z", "split_withheld"]


def test_the_cod_report_gives_f_and_ssb_from_the_unedited_files(command, external, monkeypatch, capsys, published):
    monkeypatch.chdir(Path(external, "nscod"))
    line = "cn.dat --raised --plus-group --survey survey.dat --fix M=nm.dat --stock-weights sw.dat --maturity mo.dat"
    page = command(*line.split(), "--mean-ages", 2, 4)
    (content,) = published
    assert kinds(content.answer) == ["f", "f_trend", "stock", "m_fixed"]
    assert answer(page).startswith("In 2014, fishing mortality F at ages 2 to 4")
    lower, upper = one("f", content.answer).facts["interval"]
    # SAM's value.
    assert lower < 0.40 < upper
    assert panels(page) == ["Catch in weight", "Fishing mortality F", "Spawning biomass (SSB)", "Recruits at age 1"]
    assert re.search(r"\d\.\s+For SSB, Mohn(.|&#39;)s ρ is [+−]?0\.\d", page)
    assert page.count("<figcaption>Survey IBTS") == 2
    assert "trying other models" in capsys.readouterr().err


def test_the_answer_is_on_the_first_screen_and_nothing_overflows_a_phone(report, data, tmp_path):
    weights = pd.Series(np.arange(1.0, 9) * 1e4)
    index = data.counts.mul(data.catch / data.effort, axis=0)
    surveys = {"a_long_name_" * 5: safr.Survey(index), "eggs": safr.Survey(index.sum(axis=1), measures="ssb")}
    stock = safr.CatchAtAge(
        data.counts,
        catch=data.catch * 1e6,
        catch_in_numbers=True,
        surveys=surveys,
        stock_weights=weights,
        maturity=weights / 8e4,
    )
    page = report(safr.fit(stock, robust=True, selectivity="logistic", fixed={"M": 0.3}))
    assert page.count("<figure>") == len(re.findall("<figcaption>[^<]", page))
    assert page.count("<table") == len(re.findall("<caption>[^<]", page))
    assert "<th></th>" not in page
    assert page.count("<img") == len(re.findall('alt="[^"]', page))
    with browsing(tmp_path) as (browser, address):
        tab = browser.new_page(viewport={"width": 1280, "height": 800})
        tab.goto(f"{address}report.html")
        assert tab.evaluate("document.querySelector('header').getBoundingClientRect().bottom") < 800
        tab.emulate_media(media="print")
        assert tab.evaluate("document.querySelector('#tables details table').checkVisibility()")
        tab.emulate_media(media="screen")
        tab.set_viewport_size({"width": 360, "height": 740})
        tab.evaluate("document.querySelectorAll('details').forEach(folded => folded.open = true)")
        assert tab.evaluate("document.documentElement.scrollWidth") == 360
        # Only the user's own headings may break inside a word.
        assert tab.evaluate("getComputedStyle(document.querySelector('thead th + th')).overflowWrap") != "anywhere"
