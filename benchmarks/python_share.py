"""The share of a fit's CPU time that goes to Python and NumPy: benchmarks/run python_share [PROBLEM ...]

It needs Linux's `perf`. Everything but fastcal's compiled code, the maths and C libraries and the operating
system counts as Python. The fit has one thread, so that waiting threads do not thin that share out.
"""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path
from statistics import median
from typing import Any

from fit_models import COLLECTION, collection, print_header, print_row

import fastcal
from fastcal.codegen.build import cache_folder

PARTS = ("Python and NumPy", "The model's code", "The core", "C libraries and system")


def part_of(library: Path) -> str:
    if library.is_relative_to(cache_folder()):
        return PARTS[1]
    if library.is_relative_to(Path(fastcal.__file__).parent):
        return PARTS[2]
    return PARTS[3] if library.name.startswith(("libm.", "libc.", "libgomp", "[")) else PARTS[0]


def sample_fit(problem: Any, seconds: float) -> Counter[str]:
    fastcal.fit(problem, max_time=0.2, seed=0)  # what is imported or compiled late is no part of a search
    with tempfile.TemporaryDirectory() as folder:
        samples = Path(folder, "samples")
        command = ["perf", "record", "-q", "-e", "cpu-clock", "-o", samples, "-p", str(os.getpid())]
        with subprocess.Popen(command) as recorder:
            time.sleep(1)
            fastcal.fit(problem, max_time=seconds, seed=0)
            recorder.send_signal(signal.SIGINT)
        lines = subprocess.check_output(["perf", "script", "-i", samples, "-F", "ip,dso"], text=True)
    return Counter(part_of(Path(line.partition("(")[2][:-1])) for line in lines.splitlines())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="the starts of problems' names")
    parser.add_argument("--seconds", type=float, default=3)
    options = parser.parse_args()
    print_header("Problem", *PARTS)
    shares = []
    for name in collection():
        if name.startswith(tuple(options.names)):
            counts = sample_fit(fastcal.load(COLLECTION / name / "problem.yaml", threads=1), options.seconds)
            shares.append(counts[PARTS[0]] / counts.total())
            print_row(name.split("_")[0], *(f"{counts[part] / counts.total():.1%}" for part in PARTS))
    print(f"Median share of Python: {median(shares):.1%}")


if __name__ == "__main__":
    main()
