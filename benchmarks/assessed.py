"""The default robust fit beside official assessments. Each stock gets its M and its surveys, and no option."""

import json
import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import safr
from benchmarks.external import FOLDER
from benchmarks.measures import Rows

_PEER = FOLDER.parent / "peers" / "population.R"
_PEELS = 5
_ROUNDS = 2


def folders(group: str = "assessed") -> list[Path]:
    """The stocks in "assessed" guided the model's design, and those in "more_assessed" did not."""
    return sorted(path.parent for path in (FOLDER / group).glob("*/about.json"))


def all_folders() -> list[Path]:
    return [*folders(), *folders("more_assessed")]


def _table(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


def _about(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "about.json").read_text(encoding="utf-8")))


def read(folder: Path) -> safr.CatchAtAge:
    about = _about(folder)
    surveys = {name: safr.Survey(_table(folder, f"survey_{name}"), **how) for name, how in about["surveys"].items()}
    for name, how in about["indices"].items():
        surveys[name] = safr.Survey(
            _table(folder, f"index_{name}")["index"], timing=how["timing"], measures=how["kind"]
        )
    stock = {"stock_weights": _table(folder, "weights"), "maturity": _table(folder, "maturity")}
    return safr.CatchAtAge(_table(folder, "catch"), raised=True, surveys=surveys, **stock)  # type: ignore[arg-type]


def natural_mortality(folder: Path) -> pd.DataFrame:
    return _table(folder, "M")


def mean_ages(folder: Path) -> tuple[float, float]:
    first, last = _about(folder)["mean_ages"]
    return first, last


def fitted(folder: Path, data: safr.CatchAtAge) -> tuple[safr.Fit, pd.DataFrame]:
    """The fit, and its mean F by year."""
    fit = safr.fit(data, robust=True, fixed={"M": natural_mortality(folder)})
    return fit, pd.DataFrame(fit.mortality(ages=mean_ages(folder)).estimates.loc["F"])


def against_official(folder: Path) -> tuple[dict[str, Any], safr.Fit, pd.DataFrame]:
    """The scores of mean F, with the fit and that F."""
    (fit, found) = fitted(folder, read(folder))
    official = _table(folder, "reference")["F"].dropna()
    ours = found.reindex(official.index)
    ratio = ours["estimate"] / official
    scores = {
        "error": (ratio - 1).abs().median(),
        "last": ratio.iloc[-1],
        "inside": official.between(ours["lower"], ours["upper"]).mean(),
        "width": (ours["upper"] / ours["lower"]).median(),
    }
    return scores, fit, found


#: The same, kept for the measures that share it.
compared = cache(against_official)


def official_series(folder: Path) -> pd.DataFrame:
    return _table(folder, "reference")


def scored(folder: Path) -> dict[str, Any]:
    (scores, fit, ours) = compared(folder)
    official = official_series(folder)
    earlier = fitted(folder, fit.data.truncate(years=(None, ours.index[-1 - _PEELS])))[1].iloc[-1]
    later = ours["estimate"].iloc[-1 - _PEELS]
    ssb = fit.spawning_biomass().estimates["estimate"]
    return {
        "stock": folder.name,
        "guided": "yes" if folder in folders() else "no",
        "surveys": len(fit.data.surveys),
        **scores,
        "shorter fit covers": "yes" if earlier["lower"] <= later <= earlier["upper"] else "no",
        "SSB r": ssb.apply(np.log).corr(official["SSB"].apply(np.log)) if "SSB" in official else np.nan,
        "flags": ", ".join(sorted(fit.flags)) or "none",
    }


@cache
def _scores() -> pd.DataFrame:
    return pd.DataFrame(map(scored, all_folders()))


def stock_by_stock() -> Rows:
    table = _scores().round(2)
    in_order = table.sort_values("surveys", key=lambda surveys: surveys == 0, kind="stable") if len(table) else table
    return [{str(name): value for name, value in row.items()} for _, row in in_order.iterrows()]


def ratios() -> Rows:
    """Our mean F over the official one: its spread over the years, and its interval in the last year."""
    rows = []
    for folder in all_folders():
        official = official_series(folder)["F"].dropna()
        ours = compared(folder)[2].reindex(official.index)
        ratio = ours.div(official, axis=0)
        rows.append(
            {
                "stock": folder.name,
                "name": _about(folder)["title"],
                "lowest": ratio["estimate"].min(),
                "lower quartile": ratio["estimate"].quantile(0.25),
                "median": ratio["estimate"].median(),
                "upper quartile": ratio["estimate"].quantile(0.75),
                "highest": ratio["estimate"].max(),
                "last year's lower limit": ratio["lower"].iloc[-1],
                "last year's upper limit": ratio["upper"].iloc[-1],
            }
        )
    return rows


def in_summary(scores: pd.DataFrame) -> dict[str, Any]:
    return {
        "median error": scores["error"].median(),
        "over 40%": int((scores["error"] > 0.4).sum()),
        "last year off twofold": int((~scores["last"].between(0.5, 2)).sum()),
        "inside": scores["inside"].mean(),
        "width": scores["width"].median(),
    }


def summary() -> Rows:
    table = _scores()
    if table.empty:
        return []
    rows: Rows = []
    has_surveys = table["surveys"] > 0
    guided = table["guided"] == "yes"
    parts = {
        "with surveys, which guided the design": table[has_surveys & guided],
        "with surveys, which did not": table[has_surveys & ~guided],
        "catch alone": table[~has_surveys],
    }
    for name, part in parts.items():
        if len(part):
            covers = (part["shorter fit covers"] == "yes").mean()
            rows.append({"data": name, "stocks": len(part), **in_summary(part), "shorter fit covers": covers})
    return rows


def _time_peer(built: Path, folder: Path) -> float:
    run = subprocess.run(["Rscript", _PEER, built, folder], capture_output=True, text=True, check=True)
    # The script prints a time even when its fit has failed, but then writes no estimates.
    if not (built / f"{folder.name}.csv").exists():
        raise RuntimeError(f"The peer did not fit {folder.name}: {run.stderr}")
    return float(run.stdout.split()[-1])


def speed() -> Rows:
    """Processor time for a fit and its mean F. The two take turns on each stock, so that both meet the same load."""
    if not (shutil.which("Rscript") and _PEER.exists()):
        return []
    rows = []
    with tempfile.TemporaryDirectory() as built:
        for folder in folders():
            data = read(folder)
            if not data.surveys:
                continue
            times = np.zeros((_ROUNDS, 2))
            for turn in times:
                peer_seconds = _time_peer(Path(built), folder)
                start = time.process_time()
                fitted(folder, data)
                turn[:] = time.process_time() - start, peer_seconds
            ours, theirs = times.min(axis=0)
            rows.append({"stock": folder.name, "safr, s": ours, "TMB, s": theirs, "times faster": theirs / ours})
    return [*rows, {"stock": "median", **pd.DataFrame(rows).median(numeric_only=True).to_dict()}]  # type: ignore[dict-item]
