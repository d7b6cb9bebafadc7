"""Times all profiles of a PEtab problem, and compares their intervals with pyPESTO's.

python benchmarks/profiles.py [YAML] [--threads N] [--alone]

Both start from the nominal values. Ends are compared on the scale that is searched.
"""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import fastcal
from fastcal.analysis.walks import RISE_95
from fastcal.model.study import to_scale
from fastcal.problems.base import Floats

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BOEHM = DATA / "petab-benchmarks" / "Boehm_JProteomeRes2014" / "problem.yaml"
TOLERANCE = 0.02  # of an interval's width; pyPESTO interpolates between its steps


def pypesto_ends(yaml: Path, x: Floats) -> Floats:
    """NaN where a profile does not close."""
    import fides
    import pypesto
    from amici_peer import AmiciProblem
    from pypesto import optimize, profile

    problem = AmiciProblem(yaml).pypesto_problem("forward")
    problem.set_x_guesses([problem.get_full_vector(x)])
    optimizer = optimize.FidesOptimizer(verbose=40, options={fides.Options.FATOL: 1e-5})
    engine = pypesto.engine.SingleCoreEngine()
    result = optimize.minimize(problem, optimizer, n_starts=1, engine=engine, progress_bar=False)
    started = time.process_time()
    profile.parameter_profile(problem, result, optimizer, engine=engine, progress_bar=False)
    print(f"pyPESTO: {time.process_time() - started:.1f} CPU seconds")
    ends, level = [], np.exp(-RISE_95)
    for k in problem.x_free_indices:
        path = result.profile_result.list[0][k]
        pair = profile.calculate_approximate_ci(path.x_path[k], path.ratio_path, level)
        ends.append(np.where(path.ratio_path[[0, -1]] < level, pair, np.nan))
    return np.array(ends)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("yaml", nargs="?", type=Path, default=BOEHM)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--alone", action="store_true", help="without pyPESTO")
    options = parser.parse_args()
    problem = fastcal.load(options.yaml, threads=options.threads)
    for call in ("first call, with its imports", "second call"):
        wall, cpu = time.perf_counter(), time.process_time()
        analysis = fastcal.analyze(problem, problem.nominal, bootstrap=0, max_time=None)
        print(f"fastcal, {call}: {time.perf_counter() - wall:.2f} s, {time.process_time() - cpu:.2f} s CPU")
    if options.alone:
        return 0

    table = analysis.estimates
    ours = np.array(
        [[to_scale(row.lower, row.scale), to_scale(row.upper, row.scale)] for row in table.itertuples()]
    )
    theirs = pypesto_ends(options.yaml, analysis.x)
    is_closed = table[["lower", "upper"]].to_numpy() != table[["lower_bound", "upper_bound"]].to_numpy()
    gaps = np.where(is_closed, np.abs(ours - theirs) / np.diff(ours), np.nan)
    print(f"{'':24}{'fastcal':>20}{'pyPESTO':>20}")
    for name, *pairs in zip(table.index, ours, theirs, strict=True):
        print(f"{name:24}" + "".join(f"{end:10.4f}" for pair in pairs for end in pair))
    print(
        f"{np.isfinite(gaps).sum()} ends close in both; they differ by up to {np.nanmax(gaps):.2%} of a width"
    )
    return int(not np.nanmax(gaps) < TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
