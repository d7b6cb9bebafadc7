"""Time to the saCeSS thesis's values to reach, by default settings: benchmarks/run thesis [PROBLEM ...]"""

from __future__ import annotations

import argparse
from typing import Any

import gap_genes
from fit_models import COLUMNS, DATA, fits, objective_at, print_header, print_row, summary

import fastcal

FOLDER = DATA / "thesis-benchmarks"
# The value to reach, as chi2, and the thesis's mean seconds on ten cores (its tables 2.5 and 3.1).
THESIS = {
    "circadian": (1e-5, 2.5),
    "nfkb": (1e-2, 6.6),
    "three_step_pathway": (1e-5, 32),
    "b5": (4200, 658),
    "b4": (55, 343),
    "b2": (250, 1694),
    "b6": (108330, 2177),
    "b1": (13753, 2753),
    "b3": (0.37, 229888),
}
HARDEST = ("b1", "b3")  # these run for all of their time, without a target


def load(name: str, threads: int | None) -> Any:
    if name == "b6":
        return gap_genes.load(threads=threads)
    return fastcal.load(FOLDER / name / "problem.yaml", threads=threads)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[name for name in THESIS if name not in HARDEST])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--longest", type=float, default=900, help="seconds for a run")
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    print_header("Problem", *COLUMNS, "Thesis, s", "Worst chi2")
    for name in options.names:
        problem, (chi2, seconds) = load(name, options.threads), THESIS[name]
        target = None if name in HARDEST else objective_at(problem, chi2)
        runs = fits(problem, range(options.seeds), target=target, max_time=options.longest)
        worst = max(problem.chi2(run.result.x) for run in runs)
        print_row(name, *summary(runs), f"{seconds:,}", f"{worst:.6g}")


if __name__ == "__main__":
    main()
