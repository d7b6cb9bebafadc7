"""What the benchmarks of searches on calibration problems share."""

from __future__ import annotations

import csv
import statistics
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import fastcal

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COLLECTION = DATA / "petab-benchmarks"
# A fit this close to the best known value counts as solved, as in the study that found those values.
SOLVED_WITHIN = 1.92
BOEHM = COLLECTION / "Boehm_JProteomeRes2014" / "problem.yaml"
BOEHM_TARGET = 138.23
COLUMNS = ["Reached", "Median evaluations", "Median s", "Median CPU s", "Longest s"]


class Timed(NamedTuple):
    result: fastcal.Result
    cpu_seconds: float


def collection(folder: Path = COLLECTION) -> dict[str, dict[str, str]]:
    """Each problem's row of index.tsv."""
    with (folder / "index.tsv").open() as index:
        return {row["problem"]: row for row in csv.DictReader(index, delimiter="\t")}


def objective_at(problem: Any, chi2: float) -> float:
    """The objective that goes with a chi2, where no noise parameter is estimated."""
    return problem.objective(problem.nominal) + (chi2 - problem.chi2(problem.nominal)) / 2


def whole_fit(problem: Any, **options: Any) -> fastcal.Result:
    """Ctrl-C only ends a fit early, and such a result must not pass for a measurement."""
    result = fastcal.fit(problem, **options)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    return result


def fits(problem: Any, seeds: Iterable[int], **options: Any) -> list[Timed]:
    runs = []
    for seed in seeds:
        began = time.process_time()
        runs.append(Timed(whole_fit(problem, seed=seed, **options), time.process_time() - began))
    return runs


def summary(runs: Sequence[Timed]) -> list[str]:
    """A row under COLUMNS. A run that missed its target counts with all that it spent."""
    return [
        f"{sum(run.result.success for run in runs)} of {len(runs)}",
        f"{statistics.median(run.result.evaluations for run in runs):,.0f}",
        f"{statistics.median(run.result.seconds for run in runs):.2f}",
        f"{statistics.median(run.cpu_seconds for run in runs):.2f}",
        f"{max(run.result.seconds for run in runs):.2f}",
    ]


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
