"""Times the objective and its gradient beside AMICI: benchmarks/run objective [PROBLEM ...]

Half of the points are near the nominal vector and half are uniform in the bounds. A point counts if both
sides solve it. One-core times are CPU times, the best of several rounds that alternate between the sides.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from amici_peer import AmiciProblem, Floats
from fit_models import COLLECTION, collection

import fastcal
from fastcal.problems.calibration import CalibrationProblem

DEFAULT = ["Boehm", "Crauste", "Elowitz", "Fujita", "Bachmann", "Lucarelli"]
MOST_SMALL_STATES = 40
GRADIENT_POINTS = 8
ROUNDS = 3
TRIAL_SECONDS = 20


def sample(problem: CalibrationProblem, count: int) -> Floats:
    """Near and uniform points in turn."""
    random, lower, upper = np.random.default_rng(0), problem.lower, problem.upper
    points = random.uniform(lower, upper, (count, len(lower)))
    spread = np.where(np.array(problem.scales) == "lin", 0.1 * np.abs(problem.nominal), 0.1)
    points[::2] = np.clip(random.normal(problem.nominal, spread, points[::2].shape), lower, upper)
    return points


def errors(simulations: Floats, exact: Floats, observables: Floats) -> Floats:
    """For each point, the worst error of any measurement, relative to its observable's largest value."""
    worst = np.zeros(len(exact))
    for observable in np.unique(observables):
        ours, theirs = simulations[:, observables == observable], exact[:, observables == observable]
        largest = np.abs(theirs).max(axis=1)
        worst = np.maximum(worst, np.abs(ours - theirs).max(axis=1) / np.where(largest > 0, largest, 1))
    return worst


def least_seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    """The best of as many repeats as fit in a third of a second."""
    best, until = np.inf, time.perf_counter() + 0.3
    while time.perf_counter() < until:
        started = clock()
        work()
        best = min(best, clock() - started)
    return best


def compare_values(ours: CalibrationProblem, peer: AmiciProblem, points: Floats) -> dict[str, float]:
    solver, own, alone = peer.solver(), np.inf, np.full(len(points), np.inf)
    pypesto = peer.pypesto_problem().objective
    through_pypesto = np.inf
    for _ in range(ROUNDS):
        alone = np.minimum(alone, [peer.solver_seconds(solver, x) for x in points])
        own = min(own, least_seconds(lambda: ours.objective(points)))
        through_pypesto = min(through_pypesto, least_seconds(lambda: [pypesto(x) for x in points]))
    return {"us": 1e6 * own / len(points), "x solver": alone.sum() / own, "x pyPESTO": through_pypesto / own}


def contenders(peer: AmiciProblem, x: Floats) -> list[Any]:
    """AMICI's solvers for gradients, without one that is far behind at this point: it might take hours."""
    solvers, seconds = [peer.solver(sensitivities=method) for method in ("forward", "adjoint")], []
    for solver in solvers:
        solver.set_max_time(TRIAL_SECONDS)
        seconds.append(peer.solver_seconds(solver, x))
        solver.set_max_time(0)
    return [solver for solver, each in zip(solvers, seconds, strict=True) if each <= 3 * min(seconds)]


def compare_gradients(ours: CalibrationProblem, peer: AmiciProblem, points: Floats) -> dict[str, float]:
    """Beside the faster of AMICI's two methods."""
    seconds = np.array(
        [[peer.solver_seconds(each, x) for x in points] for each in contenders(peer, points[0])]
    )
    seconds = seconds[np.isfinite(seconds).any(axis=1)]
    solved = np.isfinite(seconds).all(axis=0) & np.isfinite(ours.gradient(points)).all(axis=1)
    own = least_seconds(lambda: ours.gradient(points[solved]))
    return {"gradient us": 1e6 * own / solved.sum(), "gradient x": seconds[:, solved].sum(axis=1).min() / own}


def compare_threads(one: CalibrationProblem, two: CalibrationProblem, points: Floats) -> dict[str, float]:
    batch = np.tile(points, (4, 1))
    seconds = [
        [least_seconds(lambda each=each: each.objective(batch), time.perf_counter) for each in (one, two)]
        for _ in range(ROUNDS)
    ]
    alone, together = np.min(seconds, axis=0)
    return {"2 threads": alone / together}


def measure(yaml: Path, options: argparse.Namespace) -> dict[str, float]:
    ours, peer = fastcal.load(yaml, threads=1), AmiciProblem(yaml)
    points = sample(ours, options.points)
    exact = np.array([peer.simulation(x, 1e-12, 1e-16) for x in points])
    theirs = np.array([peer.simulation(x, 1e-8, 1e-12) for x in points])
    peer_solved, we_solved = np.isfinite(exact + theirs).all(axis=1), np.isfinite(ours.objective(points))
    points, exact, theirs = (each[peer_solved & we_solved] for each in (points, exact, theirs))
    observables = peer.observables
    our_errors = errors(ours._simulations(points)[:, :, 0], exact, observables)
    their_errors = errors(theirs, exact, observables)
    row = {"points": len(points), "only AMICI": (peer_solved & ~we_solved).sum()}
    row |= compare_values(ours, peer, points)
    row |= {"median error": np.median(our_errors), "AMICI's": np.median(their_errors)}
    row |= {"worst error": our_errors.max(), "AMICI's worst": their_errors.max()}
    # At uniform points an observable can stay far below atol throughout, and then has no relative accuracy.
    is_near = np.flatnonzero(peer_solved & we_solved) % 2 == 0
    row |= {"worst near": our_errors[is_near].max(), "AMICI's near": their_errors[is_near].max()}
    if options.gradients:
        row |= compare_gradients(ours, peer, points[:GRADIENT_POINTS])
    if options.threads:
        row |= compare_threads(ours, fastcal.load(yaml, threads=2), points)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=DEFAULT, help="starts of names, or 'small' for all small")
    parser.add_argument("--data", type=Path, default=COLLECTION, help="a folder of PEtab problems")
    parser.add_argument("--points", type=int, default=64)
    parser.add_argument("--gradients", action="store_true")
    parser.add_argument("--threads", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    rows = []
    for name, entry in collection(options.data).items():
        is_small = int(entry["states"]) <= MOST_SMALL_STATES
        if name.startswith(tuple(options.names)) or ("small" in options.names and is_small):
            rows.append(measure(options.data / name / "problem.yaml", options))
            if len(rows) == 1:
                print(f"| problem | {' | '.join(rows[0])} |\n{'| --- ' * (len(rows[0]) + 1)}|")
            cells = (f"{value:.0f}" if 100 <= value < 1e7 else f"{value:.3g}" for value in rows[-1].values())
            print(f"| {name.split('_')[0]} | {' | '.join(cells)} |", flush=True)
    for column in ("x solver", "x pyPESTO", "gradient x", "2 threads"):
        if rows and column in rows[0]:
            print(f"geometric mean, {column}: {np.exp(np.mean([np.log(row[column]) for row in rows])):.2f}")
    print("equal accuracy:", sum(row["median error"] <= row["AMICI's"] for row in rows), "of", len(rows))


if __name__ == "__main__":
    main()
