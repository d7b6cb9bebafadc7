"""Simulated time to a target on 1, 10 and 40 islands: python benchmarks/islands.py [PROBLEM ...]

All islands run in this process, each on a clock that counts its own CPU time. Messages take no time.
"""

import argparse
import sys
from collections import defaultdict
from statistics import geometric_mean
from typing import Any

import thesis
from fit_models import COLLECTION, SOLVED_WITHIN, collection, objective_at, print_header, print_row
from logic_cases import load_case

import fastcal
from fastcal.run.budget import Budget
from fastcal.run.transport.simulated import simulate

RULES = "independent", "synchronous", "adaptive"


def load(name: str) -> tuple[Any, float]:
    """A problem of any collection, and its target."""
    if name == "SSP":
        return load_case("ToyPB/ssp", threads=1), 10
    if name in thesis.THESIS:
        problem = fastcal.load(thesis.FOLDER / name / "problem.yaml", threads=1)
        return problem, objective_at(problem, thesis.THESIS[name][0])
    row = next(row for problem, row in collection().items() if problem.startswith(name))
    problem = fastcal.load(COLLECTION / row["problem"] / "problem.yaml", threads=1)
    return problem, float(row["best_known"]) + SOLVED_WITHIN


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=["SSP", "three_step_pathway"])
    parser.add_argument("--islands", type=int, nargs="*", default=[10, 40], help="beside one alone")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--max-time", type=float, default=40, help="for one island; n have 1/sqrt(n) of it")
    arguments = parser.parse_args()
    cases = [(1, RULES[0]), *((count, rule) for count in arguments.islands for rule in RULES)]
    runs = defaultdict(list)
    for name in arguments.problems:
        problem, target = load(name)
        for seed in range(arguments.seeds):
            for count, rule in cases:
                budget = Budget(max_time=arguments.max_time / count**0.5, target=target)
                result = simulate(
                    problem, fastcal.Islands("ess", cooperation=rule), count, budget, seed
                ).result
                runs[name, count, rule].append(result)
                print(
                    name,
                    seed,
                    count,
                    rule,
                    result.stop_reason,
                    f"{result.seconds:.3f}",
                    result.evaluations,
                    file=sys.stderr,
                )

    # A run that missed the target counts with its limit.
    seconds = {case: geometric_mean(run.seconds for run in found) for case, found in runs.items()}
    print_header("Problem", "Islands", "Cooperation", "Reached", "Simulated s", "Speed-up")
    for (name, count, rule), found in runs.items():
        reached = f"{sum(run.stop_reason == 'target' for run in found)} of {len(found)}"
        own, alone = seconds[name, count, rule], seconds[name, *cases[0]]
        print_row(name, str(count), rule, reached, f"{own:.2f}", f"{alone / own:.1f}")
    for rule in RULES[1:] if arguments.islands else ():
        gains = (seconds[*case[:2], RULES[0]] / seconds[case] for case in seconds if case[2] == rule)
        print(f"{rule} islands are {geometric_mean(gains):.2f} times as fast as independent ones")


if __name__ == "__main__":
    main()
