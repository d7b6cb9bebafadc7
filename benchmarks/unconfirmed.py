"""Default fits where the best known value is not confirmed: benchmarks/run unconfirmed [PROBLEM ...]

Results are kept problem by problem in --results. A vector that beats the best known value goes to --records.
"""

from __future__ import annotations

import argparse
import math
from functools import partial
from pathlib import Path

from fit_models import COLLECTION, SOLVED_WITHIN, print_header, print_row
from race import CORES, ROOT, Row, own_run, resumed_rows

import fastcal

LEAST_GAIN = 0.01


def measure(yaml: Path, best_known: float, longest: float, threads: int) -> Row:
    return own_run(fastcal.load(yaml, threads=threads), yaml, None, longest, 0) | {"best_known": best_known}


def is_record(row: Row) -> bool:
    return row["value"] < row["best_known"] - LEAST_GAIN


def keep_record(row: Row, path: Path) -> None:
    """The first line holds the value, so that a worse run does not replace a better one."""
    if path.exists() and float(path.read_text().split()[2]) <= row["value"]:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [f"{name}\t{value!r}\n" for name, value in row["parameters"].items()]
    path.write_text(f"# objective {row['value']!r}\nparameterId\tvalue\n{''.join(lines)}")


def print_rows(rows: dict[str, Row]) -> None:
    print_header("Problem", "Best known", "Reached", f"Within {SOLVED_WITHIN} of that after, s")
    for name, row in rows.items():
        final = row["history"][-1][1]
        seconds = next(seconds for seconds, value in row["history"] if value <= final + SOLVED_WITHIN)
        known = "" if math.isnan(row["best_known"]) else f"{row['best_known']:.2f}"
        print_row(name, known, f"{row['value']:.2f}{' (lower)' * is_record(row)}", f"{seconds:.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="the starts of problems' names")
    parser.add_argument("--data", type=Path, default=COLLECTION)
    parser.add_argument("--longest", type=float, default=180, help="seconds for a run")
    parser.add_argument("--threads", type=int, default=CORES)
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "unconfirmed")
    parser.add_argument("--records", type=Path, default=ROOT / "benchmarks" / "records")
    options = parser.parse_args()
    rows = resumed_rows(options, "no", partial(measure, longest=options.longest, threads=options.threads))
    print_rows(rows)
    for name, row in rows.items():
        if is_record(row):
            keep_record(row, options.records / f"{name}.tsv")


if __name__ == "__main__":
    main()
