"""Times fits of many subjects, each with two parameters of its own and repeated oral doses.

The data come from the closed form of a one-compartment model, with log-normal noise. For each size it prints
the time to load, that of one iteration of the local search, and a default fit beside the true point.
"""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import fastcal
from fastcal.problems.calibration import CalibrationProblem
from fastcal.run.island import meter_for
from fastcal.search.base import LocalSearch
from fastcal.search.local.grouped_newton import GroupedNewton
from fastcal.search.space import Space

MODEL = """
gut' = -ka * gut; body' = ka * gut - ke * body; conc := body / V
gut = 0; body = 0; ka = 1; ke = 0.1; V = 20
"""
INTERVAL, SAMPLES, VOLUME, NOISE = 12.0, np.array([0.5, 1, 2, 4, 8, 11.5]), 20.0, 0.1
ITERATIONS = 5


def simulated_study(subjects: int, doses: int, seed: int = 0) -> tuple[pd.DataFrame, dict[str, float]]:
    """A table with samples after the first and the last dose, and the true values."""
    random, tables, truth = np.random.default_rng(seed), [], {"V": VOLUME, "sd_conc": NOISE}
    given, sampled = INTERVAL * np.arange(doses), np.append(SAMPLES, INTERVAL * (doses - 1) + SAMPLES)
    for subject in (f"s{number}" for number in range(subjects)):
        ka, ke, amount = np.array([1.2, 0.1, 100]) * np.exp(0.3 * random.standard_normal(3))
        truth |= {f"ka[{subject}]": ka, f"ke[{subject}]": ke}
        since = np.maximum(sampled[:, None] - given, 0)
        exact = amount / VOLUME * ka / (ka - ke) * (np.exp(-ke * since) - np.exp(-ka * since)).sum(axis=1)
        measured = exact * np.exp(NOISE * random.standard_normal(len(exact)))
        tables.append(pd.DataFrame({"condition": subject, "time": given, "add(gut)": amount}))
        tables.append(pd.DataFrame({"condition": subject, "time": sampled, "conc": measured}))
    return pd.concat(tables, ignore_index=True), truth


def load(table: pd.DataFrame, threads: int | None = None) -> CalibrationProblem:
    estimate = {"ka": (0.05, 20), "ke": (0.005, 2), "V": (1, 500)}
    return fastcal.load(
        MODEL, data=table, estimate=estimate, per_condition=["ka", "ke"], noise="log", threads=threads
    )


def seconds_per_iteration(problem: CalibrationProblem) -> float:
    meter, space = meter_for(problem, 0), Space.of(problem)
    start = (space.lower + space.width / 2)[None]
    solver = GroupedNewton(max_iterations=ITERATIONS, tolerance=0)
    request = LocalSearch(solver, start, meter.evaluate(start), 1000)
    began = time.perf_counter()
    solver.minimize(meter, space, request)
    return (time.perf_counter() - began) / ITERATIONS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sizes", nargs="*", default=["200x20", "2000x20", "200x200"], metavar="SUBJECTSxDOSES"
    )
    parser.add_argument("--threads", type=int)
    parser.add_argument("--no-fit", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fastcal.FastcalWarning)
    for size in arguments.sizes:
        table, truth = simulated_study(*map(int, size.split("x")))
        began = time.perf_counter()
        problem = load(table, arguments.threads)
        line = f"{size}: load {time.perf_counter() - began:.1f} s"
        line += f", iteration {seconds_per_iteration(problem):.3f} s"
        if not arguments.no_fit:
            began = time.perf_counter()
            result = fastcal.fit(problem, seed=0)
            line += f", fit {time.perf_counter() - began:.1f} s ({result.stop_reason})"
            line += f", value {result.value:.2f} against {problem.objective(truth):.2f} at the true point"
        print(line, flush=True)


if __name__ == "__main__":
    main()
