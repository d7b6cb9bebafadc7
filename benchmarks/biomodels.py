"""Simulates the curated BioModels at fastcal's defaults, beside libRoadRunner, with COPASI as referee.

Each model runs in a process of its own, and each outcome is a file under --out. So the command can be
stopped at any time, and goes on where it was. The exit status is 1 if, where the references agree, a result
is silently wrong or more than 2 % of the models get none.
"""

from __future__ import annotations

import argparse
import importlib
import json
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# The models have no common time scale, so early times are sampled more densely.
TIMES = np.unique(np.concatenate([np.linspace(0, 100, 101), np.geomspace(1.1e-3, 97, 30).round(6)]))
TOLERANCE = 1e-3  # of a quantity's largest value
AGREEMENT = 1e-4  # of the references with each other, which leaves most of TOLERANCE to fastcal
ROUNDING = 1e-14
REFERENCE_RTOL = 1e-10
# Times the smallest initial concentration, if that is below 1. A looser one is tried only if a solve fails.
REFERENCE_ATOLS = (1e-20, 1e-16, 1e-12)
REFERENCE_STEPS = 200_000  # between two times
CPU_SECONDS = {"roadrunner": 30, "copasi": 30, "fastcal": 300}
MEMORY_BYTES = 8 << 30
MOST_REFUSED = 0.02

# Where the references differ on some quantities, fastcal is compared on the others.
GROUPS = ("they agree", "they differ", "one gives nothing")
VERDICTS = (
    "right",
    "right, warned",
    "off, warned",
    "silently off",
    "refused",
    "failed",
    "crashed",
    "not compared",
)

Curves = dict[str, list[float]]
Outcome = dict[str, Any]  # "curves" or else "refused", "failed" or "crashed"; "warnings"; "seconds"


def quantities(path: Path) -> tuple[list[str], list[str]]:
    """The species, and all else that has a rate rule."""
    model = ElementTree.parse(path).find("{*}model")
    species = [each.get("id") for each in model.findall("{*}listOfSpecies/{*}species")]
    ruled = [each.get("variable") for each in model.findall("{*}listOfRules/{*}rateRule")]
    return species, [name for name in ruled if name not in species]


def rounding_errors(model: bytes, curves: Curves) -> set[str]:
    """The results of rules, such as `total - free`, that are zero but for the rounding of their operands."""
    sizes = {name: np.nanmax(np.abs(curve), initial=0) for name, curve in curves.items()}
    found = set()
    for rule in ElementTree.fromstring(model).findall("{*}model/{*}listOfRules/{*}assignmentRule"):
        operands = [sizes.get(each.text.strip(), 0) for each in rule.findall(".//{*}ci")]
        is_difference = rule.find("{*}math/{*}apply/{*}minus") is not None
        if is_difference and sizes.get(rule.get("variable"), np.inf) < ROUNDING * max(operands, default=0):
            found.add(rule.get("variable"))
    return found


def tightest(solve: Callable[[float], Curves], concentrations: np.ndarray) -> Curves:
    scale = np.abs(concentrations[np.isfinite(concentrations) & (concentrations != 0)]).min(initial=1.0)
    for atol in REFERENCE_ATOLS:
        try:
            return solve(atol * scale)
        except RuntimeError:
            continue
    return solve(REFERENCE_ATOLS[-1])


def by_roadrunner(path: Path) -> Curves:
    import roadrunner

    species, others = quantities(path)
    runner = roadrunner.RoadRunner(str(path))
    runner.timeCourseSelections = [*(f"[{name}]" for name in species), *others]

    def solve(atol: float) -> Curves:
        runner.resetAll()
        runner.integrator.relative_tolerance = REFERENCE_RTOL
        runner.integrator.absolute_tolerance = float(atol)
        runner.integrator.maximum_num_steps = REFERENCE_STEPS
        values = np.array(runner.simulate(times=TIMES.tolist()))
        return dict(zip([*species, *others], values.T.tolist(), strict=True))

    return tightest(solve, np.array([runner[f"[{name}]"] for name in species]))


def by_copasi(path: Path) -> Curves:
    import basico

    species, others = quantities(path)
    model = basico.load_model(str(path))

    def solve(atol: float) -> Curves:
        table = basico.run_time_course(
            values=TIMES.tolist(),
            use_sbml_id=True,
            r_tol=REFERENCE_RTOL,
            a_tol=float(atol),
            max_steps=REFERENCE_STEPS,
            model=model,
        )
        if len(table) != len(TIMES):
            raise RuntimeError("the simulation ended early")
        return {name: table[name].tolist() for name in [*species, *others] if name in table}

    listed = model.getModel().getMetabolites()
    return tightest(solve, np.array([listed.get(k).getInitialConcentration() for k in range(listed.size())]))


def by_fastcal(path: Path) -> Curves:
    import fastcal

    return fastcal.load_model(path).simulate(TIMES).iloc[:, 1:].to_dict("list")


TOOLS = {"roadrunner": by_roadrunner, "copasi": by_copasi, "fastcal": by_fastcal}


def warm_up(tool: str, folder: Path) -> None:
    """Does once what each model's process would repeat."""
    if tool != "fastcal":
        importlib.import_module("basico" if tool == "copasi" else tool)
        return
    for module in ("pandas", "fastcal.formats.sbml.translation", "fastcal.problems.simulator"):
        importlib.import_module(module)
    (source := folder / "empty.pyx").write_text("cdef double twice(double x): return 2 * x")
    importlib.import_module("Cython.Compiler.Main").compile(str(source), language_level=3)


def attempt(tool: str, path: Path) -> Outcome:
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome: Outcome = {"curves": TOOLS[tool](path)}
        except Exception as error:
            kinds = {kind.__name__ for kind in type(error).__mro__}
            kind = "refused" if "InputError" in kinds else "failed" if "SolveError" in kinds else "crashed"
            outcome = {kind: f"{type(error).__name__}: {error}".replace(f"{path.parent}/", "")[:500]}
    ours = [each for each in caught if each.category.__module__.startswith("fastcal")]
    said = [str(each.message).replace(f"{path.parent}/", "") for each in ours]
    return outcome | {"warnings": said, "seconds": time.process_time() - started}


def in_child(work: Callable[[], None]) -> int:
    """The exit code of a forked process that does `work`, or minus the signal that ended it."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    code = 1
    try:
        work()
        code = 0
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(code)


def save(outcome: Outcome, target: Path) -> None:
    unfinished = target.with_suffix(".partial")
    unfinished.write_text(json.dumps(outcome))
    unfinished.replace(target)


def run_model(tool: str, path: Path, target: Path) -> None:
    def work() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS[tool], CPU_SECONDS[tool] + 1))
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.alarm(100 * CPU_SECONDS[tool])  # for a hang that takes no CPU time
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        save(attempt(tool, path), target)

    code = in_child(work)
    if code in (-signal.SIGINT, -signal.SIGTERM):
        raise KeyboardInterrupt
    if code:
        reason = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        save({"crashed": reason, "warnings": []}, target)


def run_tool(tool: str, archive: Path, names: list[str], out: Path) -> None:
    (out / tool).mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(archive) as models, tempfile.TemporaryDirectory() as folder:
        warm_up(tool, Path(folder))
        for name in names:
            if not (target := out / tool / f"{name}.json").exists():
                run_model(tool, Path(models.extract(f"{name}.xml", folder)), target)


def deviation(curve: list[float], reference: list[float]) -> float:
    """The largest difference, as a share of the reference's largest value."""
    found, expected = np.array(curve), np.array(reference)
    with np.errstate(all="ignore"):
        differs = (found != expected) & ~(np.isnan(found) & np.isnan(expected))
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return float(np.nan_to_num(np.abs(found - expected)[differs] / size, nan=np.inf).max(initial=0))


def judge(model: bytes, ours: Outcome, reference: Outcome, referee: Outcome) -> tuple[str, str, str]:
    """The references' verdict on each other, theirs on fastcal, and the reason for the latter."""
    right, second = reference.get("curves", {}), referee.get("curves", {})
    # COPASI leaves out what is constant.
    disputed = {name for name in right if name in second and deviation(second[name], right[name]) > AGREEMENT}
    if not (right and second):
        group, right = "one gives nothing", {}
    else:
        group = "they differ" if disputed else "they agree"
    for kind in ("refused", "failed", "crashed"):
        if kind in ours:
            return group, kind, ours[kind]
    errors = {name: deviation(ours["curves"][name], right[name]) for name in right if name not in disputed}
    if not errors:
        return group, "not compared", ""
    noise = set()
    if max(errors.values()) > TOLERANCE:
        noise = rounding_errors(model, right) & rounding_errors(model, ours["curves"])
    worst = max(errors.keys() - noise, key=errors.__getitem__)
    reason = " ".join([f"{worst} is off by {errors[worst]:.2g} of its size.", *ours["warnings"]])
    if errors[worst] <= TOLERANCE:
        return group, "right, warned" if ours["warnings"] else "right", reason
    return group, "off, warned" if ours["warnings"] else "silently off", reason


def report(models: zipfile.ZipFile, names: list[str], out: Path) -> bool:
    """Prints the tally. True if the references' models are neither wrong nor too often without a result."""
    tally: dict[str, Counter[str]] = {group: Counter() for group in GROUPS}
    for name in names:
        files = [out / tool / f"{name}.json" for tool in ("fastcal", "roadrunner", "copasi")]
        if all(file.exists() for file in files):
            outcomes = [json.loads(file.read_text()) for file in files]
            group, verdict, reason = judge(models.read(f"{name}.xml"), *outcomes)
            tally[group][verdict] += 1
            if verdict not in ("right", "not compared"):
                print(f"{name} ({group}) {verdict}: {reason[:300]}")
    print(f"\n| libRoadRunner and COPASI | models | {' | '.join(VERDICTS)} |")
    print("| --- " * (2 + len(VERDICTS)) + "|")
    for group, counts in tally.items():
        print(f"| {group} | {counts.total()} | {' | '.join(str(counts[each]) for each in VERDICTS)} |")
    agreed = tally["they agree"]
    without_result = agreed["refused"] + agreed["failed"] + agreed["off, warned"]
    return (
        not (agreed["silently off"] or agreed["crashed"]) and without_result <= MOST_REFUSED * agreed.total()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", default=DATA, help="the folder with biomodels.zip")
    parser.add_argument("--out", type=Path, default=Path("build/biomodels"), help="where outcomes are kept")
    parser.add_argument("--tools", nargs="*", choices=TOOLS, default=list(TOOLS), help="none: only the tally")
    parser.add_argument("--models", nargs="+", type=int, metavar="N", help="by number; by default all")
    parser.add_argument(
        "--again", action="store_true", help="forget fastcal's outcomes, after a change to it"
    )
    arguments = parser.parse_args()
    archive, out = arguments.data / "biomodels.zip", arguments.out
    with zipfile.ZipFile(archive) as models:
        names = sorted(Path(name).stem for name in models.namelist())
    names = [name for name in names if not arguments.models or int(name[5:]) in arguments.models]
    for name in names if arguments.again else ():
        (out / "fastcal" / f"{name}.json").unlink(missing_ok=True)
    for tool in arguments.tools:
        # The tools stay out of each other's processes.
        if in_child(partial(run_tool, tool, archive, names, out)):
            sys.exit(f"{tool} did not get through the models.")
    with zipfile.ZipFile(archive) as models:
        sys.exit(not report(models, names, out))


if __name__ == "__main__":
    main()
