"""`fastcal check`."""

from __future__ import annotations

import argparse
import dataclasses
import json
import math
import sys
from typing import TYPE_CHECKING

from fastcal import api
from fastcal.cli import options, terminal
from fastcal.cli.data_options import add_data_options, data_options

if TYPE_CHECKING:
    from fastcal.analysis.check import Check


def add(commands: options.Commands) -> None:
    parser = options.command(
        commands, "check", "list a problem's faults, or try it and its gradient out", run
    )
    parser.add_argument("problem", help="a PEtab YAML file, a bundled example, or a model with --data")
    add_data_options(parser)
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> options.Output:
    from fastcal.analysis.check import check_problem
    from fastcal.problems.calibration import study_of

    with terminal.status_line(sys.stderr, f"checking {arguments.problem}"):
        problem = api.load(arguments.problem, **data_options(arguments), **options.solver_options(arguments))
        check = check_problem(problem)
    notes = study_of(problem).notes
    text = _as_json(check, notes) if arguments.json else _as_text(check, notes)
    return options.Output(text, int(not check.passed))


def _as_json(check: Check, notes: tuple[str, ...]) -> str:
    fields = dataclasses.asdict(check) | {"passed": check.passed, "notes": notes}
    finite = {name: None if value == math.inf else value for name, value in fields.items()}
    return json.dumps(finite, indent=2) + "\n"


def _as_text(check: Check, notes: tuple[str, ...]) -> str:
    from fastcal.analysis.check import GRADIENT_TOLERANCE

    rows = [
        [name.replace("pre_", "pre-").replace("_", " "), f"{size:,}"] for name, size in check.sizes.items()
    ]
    rows.append(["integrator", f"{check.integrator}: {check.integrator_reason}"])
    if check.without_nominal:
        rows.append(["no nominal value", f"{', '.join(check.without_nominal)}: the bounds' middle is used"])
    rows.append(
        [
            "at the nominal point",
            f"objective {check.objective:.9g}, nllh {check.nllh:.9g}, chi2 {check.chi2:.9g}",
        ]
    )
    if gradient := check.gradient:
        verdict = "agrees with" if gradient.error <= GRADIENT_TOLERANCE else "DIFFERS from"
        detail = f"by {gradient.compared} parameters, to {gradient.error:.1e} of its norm"
        rows.append(["gradient", f"{verdict} central differences {detail}"])
        if gradient.error > GRADIENT_TOLERANCE:
            remedy = "Lower --rtol and --atol, and look for a jump or kink of the objective near this point."
            rows.append(["", f"It differs most by {gradient.worst_parameter}. {remedy}"])
    if check.failure:
        rows.append(["FAILED", check.failure])
    reading = "".join(f"{note}\n" for note in notes)
    return f"{reading}The files have no faults.\n\n" + terminal.columns(rows, "<<")
