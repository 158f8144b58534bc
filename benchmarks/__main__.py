"""Print every measurement. With --record, also rewrite the record that the book shows."""

import argparse
import os
import platform
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import safr
from benchmarks import measures

RECORD = Path(__file__).parents[1] / "book" / "using" / "benchmark_results.md"
MEASURES = {
    "speed": ("Speed against the peer", measures.speed),
    "scaling": ("One fit, by the size of the table", measures.scaling),
    "year-effects": ("The cost of year effects", measures.year_effects_cost),
    "coverage": ("Coverage with year effects", measures.coverage),
    "weibull": ("One Weibull fit, by the number of ages", measures.weibull),
    "commands": ("Whole jobs", measures.commands),
}


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()} under {platform.system()}, "
        f"with Python {platform.python_version()}, NumPy {np.__version__} and safr {safr.__version__}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", choices=MEASURES)
    choice.add_argument("--record", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", safr.FitWarning)
    parts = [_machine()]
    for title, measure in [MEASURES[args.only]] if args.only else MEASURES.values():
        table = pd.DataFrame(measure()).map(lambda v: f"{v:.3g}" if isinstance(v, float) else str(v))
        lines = [list(table.columns), ["---:"] * table.shape[1], *table.to_numpy().tolist()]
        parts.append(f"**{title}**\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines))
        print(parts[-1], end="\n\n", flush=True)
    print(parts[0])
    if args.record:
        RECORD.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
