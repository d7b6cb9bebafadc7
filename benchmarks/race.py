"""Time to the best known fit, beside pyPESTO with fides and pyscat: benchmarks/run race [PROBLEM ...]

Results are kept problem by problem in --results, so the command goes on where it was stopped.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any
from unittest.mock import patch

from fit_models import COLLECTION, SOLVED_WITHIN, collection, print_header, print_row, whole_fit

import fastcal

ROOT = Path(__file__).resolve().parents[1]
PEERS = {"fides": "pyPESTO, fides", "pyscat": "pyscat"}
CORES, SEEDS = 2, 3
PEER_FACTOR = 50
Row = dict[str, Any]


def load_afresh(yaml: Path) -> tuple[Any, float]:
    """The problem, and the CPU seconds that it takes with nothing in the cache."""
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, FASTCAL_CACHE_DIR=cache):
        began = sum(os.times()[:4])
        fastcal.load(yaml)
        seconds = sum(os.times()[:4]) - began
    return fastcal.load(yaml, threads=CORES), seconds


def own_run(problem: Any, yaml: Path, target: float | None, limit: float, seed: int) -> Row:
    result = whole_fit(problem, target=target, max_time=limit, seed=seed)
    value = fastcal.load(yaml, rtol=1e-11, atol=1e-14).objective(result.x)
    reached = target is not None and value <= target
    history = [(seconds, best) for _, seconds, best in result.history]
    run = {"seconds": result.seconds if reached else limit, "reached": reached, "value": value}
    return run | {"parameters": result.parameters, "history": history}


def peer_run(peer: str, yaml: Path, target: float, limit: float, seed: int) -> Row:
    command = [sys.executable, Path(__file__).with_name("race_peers.py"), peer, yaml, target, limit, seed]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        list(map(str, command)), env=one_thread, capture_output=True, text=True, check=False
    )
    if done.returncode:
        sys.exit(f"{peer} failed on {yaml}:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def mean_seconds(runs: list[Row]) -> float:
    return fmean(run["seconds"] for run in runs)


def race(yaml: Path, best_known: float, longest: float) -> Row:
    (problem, build_seconds), target = load_afresh(yaml), best_known + SOLVED_WITHIN
    ours = [own_run(problem, yaml, target, longest, seed) for seed in range(SEEDS)]
    limit = min(PEER_FACTOR * mean_seconds(ours), longest)
    theirs = {peer: [peer_run(peer, yaml, target, limit, seed) for seed in range(SEEDS)] for peer in PEERS}
    return {"fastcal": ours, "build_seconds": build_seconds, "is_capped": limit == longest, **theirs}


def ratio(row: Row) -> tuple[float, bool]:
    """Beside the better peer, and whether that is only a lower bound."""
    better = min((row[peer] for peer in PEERS), key=mean_seconds)
    return mean_seconds(better) / mean_seconds(row["fastcal"]), not all(run["reached"] for run in better)


def time_cell(runs: list[Row]) -> str:
    reached = sum(run["reached"] for run in runs)
    return f"{'≥ ' * (reached < len(runs))}{mean_seconds(runs):.3g} ({reached}/{len(runs)})"


def print_race(rows: dict[str, Row]) -> None:
    print_header(
        "Problem", "fastcal, s", *(f"{name}, s" for name in PEERS.values()), "Ratio", "Builds, CPU s"
    )
    counted = []
    for name, row in rows.items():
        factor, is_bound = ratio(row)
        is_hidden = is_bound and row["is_capped"]
        counted += [] if is_hidden else [(factor, is_bound)]
        verdict = f"{'≥ ' * is_bound}{factor:.0f}{' (not in the mean)' * is_hidden}"
        builds = f"{row['build_seconds']:.0f} and {row['fides'][0]['build_seconds']:.0f}"
        print_row(name, *(time_cell(row[tool]) for tool in ("fastcal", *PEERS)), verdict, builds)
    if counted:
        factors, bounds = zip(*counted, strict=True)
        print(f"Geometric mean of {len(factors)} ratios: {'≥ ' * any(bounds)}{geometric_mean(factors):.0f}")


def plot_race(rows: dict[str, Row], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 1.3 + 0.35 * len(rows)), layout="constrained")
    axes = figure.subplots()
    tools = zip(
        ("fastcal", *PEERS), ("fastcal", *PEERS.values()), ("#0072B2", "#E69F00", "#009E73"), strict=True
    )
    for shift, (tool, label, colour) in enumerate(tools, -1):
        axes.plot([], [], "o", color=colour, label=label)
        for place, row in enumerate(rows.values()):
            for run in row[tool]:
                axes.plot(
                    run["seconds"], place + 0.22 * shift, "o" if run["reached"] else ">", color=colour, ms=4
                )
    axes.plot([], [], ">", color="grey", label="stopped short of it")
    axes.set(
        xscale="log", xlabel="seconds to the best known fit", yticks=range(len(rows)), yticklabels=list(rows)
    )
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "race"}):
        figure.savefig(path, metadata={"Date": None})


def resumed_rows(
    options: argparse.Namespace, confirmed: str, measure: Callable[[Path, float], Row]
) -> dict[str, Row]:
    """Measures the named problems that have no result yet, and returns all results."""
    options.results.mkdir(parents=True, exist_ok=True)
    rows = {}
    for name, entry in collection(options.data).items():
        if entry["confirmed"] != confirmed:
            continue
        kept = options.results / f"{name}.json"
        if name.startswith(tuple(options.names)) and not kept.exists():
            row = measure(options.data / name / "problem.yaml", float(entry["best_known"] or "nan"))
            kept.write_text(json.dumps(row, indent=1))
        if kept.exists():
            rows[name.split("_")[0]] = json.loads(kept.read_text())
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="the starts of problems' names")
    parser.add_argument("--data", type=Path, default=COLLECTION)
    parser.add_argument("--longest", type=float, default=600, help="seconds for a run")
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "race")
    parser.add_argument("--plot", type=Path, default=ROOT / "docs" / "race.svg")
    options = parser.parse_args()
    rows = resumed_rows(options, "yes", partial(race, longest=options.longest))
    if rows:
        print_race(rows)
        plot_race(rows, options.plot)


if __name__ == "__main__":
    main()
