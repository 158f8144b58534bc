"""Time two reports in this checkout and in another, such as that of an earlier release.

    python -m benchmarks.reports OTHER_CHECKOUT [--record]

The times are by the clock, so the machine should be doing nothing else. Memory is read from /proc, so needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import safr
from benchmarks import external, recording
from safr._cli import THREAD_LIMITS

HERE = Path(__file__).parents[1]
_COD = (
    "cn.dat --raised --plus-group --survey survey.dat --fix M=nm.dat "
    "--stock-weights sw.dat --maturity mo.dat --mean-ages 2 4"
)
# A short report is timed this many times in each checkout, in turn, because its time varies.
_ROUNDS = 5
# The seconds between readings of the memory.
_READ_EVERY = 0.1


class Cost(NamedTuple):
    seconds: float
    #: The sum of every process's own peak, which is no less than the peak of their sum.
    megabytes: float


def _family(pid: int) -> list[int]:
    """A process, and all that descend from it."""
    family = [pid]
    # A process may end at any moment.
    with suppress(OSError):
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in listing.read_text().split():
                family += _family(int(child))
    return family


def _megabytes(pid: int) -> float:
    """The most memory that a process has held so far, or 0 if it has ended."""
    with suppress(OSError, IndexError):
        kibibytes = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
        return int(kibibytes) * 1024 / 1e6
    return 0


def _cost(checkout: Path, folder: Path, arguments: list[str], page: Path) -> Cost:
    """Run one report as a user would, with no limit set on the threads."""
    environment = {name: value for name, value in os.environ.items() if name not in THREAD_LIMITS}
    environment["PYTHONPATH"] = str(checkout)
    command = [sys.executable, "-m", "safr", "report", *arguments, "-o", str(page)]
    peaks: dict[int, float] = {}
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as process:
        while process.returncode is None:
            for pid in _family(process.pid):
                peaks[pid] = max(peaks.get(pid, 0), _megabytes(pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(_READ_EVERY)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start, sum(peaks.values()))


def _compare(other: Path, folder: Path, arguments: list[str], page: Path, rounds: int) -> dict[str, Any]:
    own = []
    others = []
    for _ in range(rounds):
        own.append(_cost(HERE, folder, arguments, page))
        others.append(_cost(other, folder, arguments, page))
    own_seconds = median(cost.seconds for cost in own)
    other_seconds = median(cost.seconds for cost in others)
    return {
        "seconds": own_seconds,
        "seconds before": other_seconds,
        "ratio": own_seconds / other_seconds,
        "peak MB": max(cost.megabytes for cost in own),
        "peak MB before": max(cost.megabytes for cost in others),
    }


def _write_table(path: Path, years: int, ages: int) -> None:
    fishery = safr.simulate(years=years, ages=ages, M=0.08, F=0.1, midpoint=5, beta=1, sigma=0.2, seed=1)
    data = fishery.sample(2000, seed=1)
    data.counts.assign(catch=data.catch, effort=data.effort).to_csv(path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reports", description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--years", type=int, default=100, help="of the simulated table")
    parser.add_argument("--ages", type=int, default=40, help="of the simulated table")
    parser.add_argument("--rounds", type=int, default=_ROUNDS, help="of the cod's report")
    parser.add_argument("--record", action="store_true", help="rewrite the record")
    args = parser.parse_args()
    other = args.other.resolve()
    if not (other / "safr" / "__main__.py").exists():
        parser.error(f"{other} is not a checkout of safr")
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        page = folder / "report.html"
        if external.FOLDER.is_dir():
            costs = _compare(other, external.FOLDER / "nscod", _COD.split(), page, args.rounds)
            rows.append({"report": "North Sea cod", **costs})
        else:
            print(f"The cod is skipped, as {external.ABSENT}.")
        _write_table(folder / "ages.csv", args.years, args.ages)
        costs = _compare(other, folder, ["ages.csv"], page, rounds=1)
        rows.append({"report": f"{args.years} years, {args.ages} ages", **costs})
    print(recording.markdown(rows))
    if args.record:
        recording.write("reports", rows)


if __name__ == "__main__":
    main()
