"""Print every measurement. With --record, also rewrite the records that the book's validation page reads."""

import argparse
import warnings

import safr
from benchmarks import (
    assessed,
    constants,
    coverage,
    hazard_ratios,
    measures,
    one_sample,
    outliers,
    reading,
    recording,
    stocks,
    tags,
    verdicts,
    without_effort,
)
from benchmarks.external import ABSENT

MEASURES = {
    "faults": ("Coverage on each test fishery", coverage.faults),
    "beyond": ("Coverage on shorter series, and under other faults", coverage.beyond),
    "without-effort": ("Coverage of F without effort, with M given", without_effort.m_given),
    "prior": ("Coverage of F without effort, when M is uncertain", without_effort.m_from_a_prior),
    "tags": ("Coverage of M from tag returns", tags.coverage),
    "hazard-ratios": ("Coverage and power of hazard ratios", hazard_ratios.coverage),
    "real-keys": ("Z from real samples aged by length class", one_sample.real_keys),
    "keyed-curves": ("Coverage of Z after an age–length key", one_sample.keyed_curves),
    "keyed-fits": ("Coverage of M after age–length keys", one_sample.keyed_fits),
    "key-switch": ("How often a key is applied", one_sample.key_switch),
    "catch-curves": ("Coverage of Z from one year's sample", one_sample.catch_curves),
    "compared-curves": ("Size and power of the comparison of catch curves", one_sample.compared_curves),
    "year-effects-coverage": ("Coverage with year effects alone, on the manuscript's design", coverage.year_effects),
    "stocks": ("M in other people's stocks", stocks.natural_mortality),
    "assessed": ("Mean F against official assessments", assessed.stock_by_stock),
    "assessed-summary": ("The same, in summary", assessed.summary),
    "assessed-ratios": ("The same, as ratios for the book's figure", assessed.ratios),
    "verdicts-summary": ("The report's verdict on the assessed stocks", verdicts.summary),
    "verdicts": ("The same, for each stock with surveys", verdicts.with_surveys),
    "verdicts-catch-alone": ("The same, for each stock without", verdicts.catch_alone),
    "verdicts-simulated": ("The last year's error under each verdict", verdicts.simulated),
    "assessed-speed": ("Speed on the assessed stocks, against the peer", assessed.speed),
    "constants": ("The same, under other constants", constants.sensitivity),
    "outliers": ("Slips that are named, and false alarms", outliers.slips),
    "assessments": ("F by year against other assessments", stocks.fishing_mortality),
    "speed": ("Speed against the peer", measures.speed),
    "robust": ("The cost of a robust fit", measures.robust_cost),
    "scaling": ("One fit of the cohort likelihood, by the size of the table", measures.scaling),
    "year-effects": ("The cost of year effects", measures.year_effects_cost),
    "covariates": ("The cost of two covariates", hazard_ratios.cost),
    "weibull": ("One Weibull fit, by the number of ages", measures.weibull),
    "reading": ("Reading a million fish", reading.reading),
    "commands": ("Whole jobs", measures.commands),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=MEASURES, nargs="+", default=list(MEASURES))
    parser.add_argument("--record", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", safr.FitWarning)
    warnings.simplefilter("ignore", safr.DataWarning)
    for name in args.only:
        title, measure = MEASURES[name]
        rows = measure()
        if not rows:
            print(f"{title}: skipped, as {ABSENT}.\n")
            continue
        print(f"**{title}**\n\n{recording.markdown(rows)}\n", flush=True)
        if args.record:
            recording.write(name, rows)
    print(recording.this_machine())


if __name__ == "__main__":
    main()
