"""How often `converged` is true, and how often it is said: benchmarks/run convergence [PROBLEM ...]

Default fits stop by themselves, on the collection's problems that have a best known value and up to 40
states. Each fit is kept in --results, so the command goes on where it was stopped.
"""

from __future__ import annotations

import argparse
import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from fit_models import COLLECTION, SOLVED_WITHIN, collection, print_header, print_row, whole_fit
from race import CORES, ROOT, Row

import fastcal

MOST_STATES = 40
LEAST_PRECISION, LEAST_RECALL = 0.97, 0.80


class BrokenOff(Exception):
    pass


def measure(problem: Any, seed: int, longest: float, clock: Callable[[], float]) -> Row:
    """`max_time` would take the stopping rule's place, so the progress callback ends a long fit."""
    began = clock()

    def watch(_: object) -> None:
        if clock() - began > longest:
            raise BrokenOff

    try:
        result = whole_fit(problem, seed=seed, progress=watch)
    except BrokenOff:
        return {"stop_reason": "broken off"}
    fields = ("stop_reason", "value", "evaluations", "times_found", "warnings")
    row = {name: getattr(result, name) for name in fields}
    return row | {"alternatives": len(result.alternatives), "seconds": clock() - began}


def counts(rows: list[Row]) -> list[int]:
    """The fits that ended; those that say `converged`; those near the best known value; and both."""
    ended = [row for row in rows if row["stop_reason"] != "broken off"]
    claims = [row["stop_reason"] == "converged" for row in ended]
    solved = [row["value"] <= row["best_known"] + SOLVED_WITHIN for row in ended]
    return [len(ended), sum(claims), sum(solved), sum(map(min, claims, solved))]


def print_tally(rows: dict[str, list[Row]]) -> bool:
    print_header("Problem", "Fits", "Ended", "Say `converged`", f"Within {SOLVED_WITHIN}", "Both", "Median s")
    every = [row for each in rows.values() for row in each]
    for name, each in {**rows, "All": every}.items():
        seconds = [row["seconds"] for row in each if "seconds" in row]
        median = f"{statistics.median(seconds):.2f}" if seconds else ""
        print_row(name, str(len(each)), *map(str, counts(each)), median)
    _, claims, solved, both = counts(every)
    precision, recall = both / max(claims, 1), both / max(solved, 1)
    print(f"{precision:.1%} of the claims are right, and {recall:.1%} of the right fits make the claim.")
    return precision >= LEAST_PRECISION and recall >= LEAST_RECALL


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="the starts of problems' names")
    parser.add_argument("--data", type=Path, default=COLLECTION)
    parser.add_argument("--seeds", type=int, default=10, help="0 only prints what is kept")
    parser.add_argument("--longest", type=float, default=60, help="seconds after which a fit is left out")
    parser.add_argument("--threads", type=int, default=CORES)
    parser.add_argument("--cpu", action="store_true", help="count CPU seconds, as on a busy machine")
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "convergence")
    options = parser.parse_args()
    options.results.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fastcal.FastcalWarning)
    best_known = {
        name: float(entry["best_known"])
        for name, entry in collection(options.data).items()
        if entry["best_known"] and int(entry["states"]) <= MOST_STATES
    }
    load = cache(lambda name: fastcal.load(options.data / name / "problem.yaml", threads=options.threads))
    clock = time.process_time if options.cpu else time.monotonic
    for seed in range(options.seeds):
        for name, value in best_known.items():
            kept = options.results / f"{name}-{seed}.json"
            if name.startswith(tuple(options.names)) and not kept.exists():
                row = measure(load(name), seed, options.longest, clock)
                kept.write_text(json.dumps(row | {"best_known": value}, indent=1))
    rows = {
        name.split("_")[0]: [json.loads(file.read_text()) for file in files]
        for name in best_known
        if (files := sorted(options.results.glob(f"{name}-*.json")))
    }
    return int(not print_tally(rows))


if __name__ == "__main__":
    sys.exit(main())
