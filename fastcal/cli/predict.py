"""`fastcal predict`."""

from __future__ import annotations

import argparse
import math
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from fastcal import api
from fastcal.cli import export, options, terminal
from fastcal.cli.report import add_effort_options
from fastcal.errors import FastcalWarning, InputError

if TYPE_CHECKING:
    import pandas as pd

    from fastcal.model.study import Study

_SET_EXAMPLES = 'k=2, "k=k/2", "add(A)=0:100,12:100" or "input(u)=0:1,5:0"'


def add(commands: options.Commands) -> None:
    parser = options.command(
        commands, "predict", "predict with a run's fitted model, with 95 percent bands", run
    )
    parser.add_argument("folder", help="what --out named")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a new file for the table: .csv with commas, else with tabs"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the prediction: .png, .svg or .pdf")
    group = parser.add_argument_group(
        "what to predict", "By default, the observables, as far as the data go."
    )
    times = group.add_mutually_exclusive_group()
    times.add_argument("--times", nargs="+", metavar="T", help="the times to report; inf is the steady state")
    times.add_argument(
        "--end", type=float, metavar="T", help="report evenly spaced times from the start to T"
    )
    group.add_argument(
        "--points", type=options.count, metavar="N", help=f"with --end (default: {options.DEFAULT_POINTS})"
    )
    group.add_argument("--variables", nargs="+", metavar="NAME", help="observables, ids or formulas")
    group.add_argument("--condition", nargs="+", metavar="NAME", help="default: all")
    group.add_argument(
        "--set",
        action="append",
        metavar="NAME=VALUE",
        help=f"in the place of the condition's own value, doses or input: {_SET_EXAMPLES}",
    )
    add_effort_options(parser.add_argument_group("bands"))


def run(arguments: argparse.Namespace) -> str:
    from fastcal.run.jobs import on_first_rank

    if (out := arguments.out) is not None and out.is_file() and out.stat().st_size:
        raise InputError(f"{out} exists, and is left as it is. Choose another name, or remove it.")
    with terminal.status_line(sys.stderr, f"predicting with {arguments.folder}"):
        table = _predict(arguments)
    if out is not None:
        text = export.as_text(table, "," if out.suffix.lower() == ".csv" else "\t")
        on_first_rank(lambda: export.write_new(out, text))
    if arguments.json:
        return export.as_json(table)
    return export.as_text(table) if out is None else ""


def _predict(arguments: argparse.Namespace) -> pd.DataFrame:
    from fastcal.analysis.prediction import Request
    from fastcal.analysis.public import CalibrationAnalysis
    from fastcal.problems.calibration import CalibrationProblem, study_of
    from fastcal.run.reader import StoredRun

    stored, changes = StoredRun(arguments.folder), _changes(arguments.set or ())
    variables = arguments.variables and [each for text in arguments.variables for each in _items(text)]
    with stored.problem(arguments.threads) as problem:
        if not isinstance(problem, CalibrationProblem):
            raise InputError(f"The run in {arguments.folder} is no calibration, so it cannot predict.")
        if stored.result is None:
            raise InputError(f"The run in {arguments.folder} has found no point yet.")
        asked = _times(arguments, study_of(problem)), variables, changes, arguments.condition
        # Checked first, so that a slip does not have to wait for the bootstrap.
        with warnings.catch_warnings(action="ignore"):
            Request.of(problem, *asked, arguments.plot)
        effort = {"bootstrap": arguments.bootstrap, "max_time": arguments.max_time, "seed": arguments.seed}
        analysis = api.analyze(problem, stored.result, **{k: v for k, v in effort.items() if v is not None})
        assert isinstance(analysis, CalibrationAnalysis)
        for text in analysis.warnings:
            warnings.warn(text, FastcalWarning, stacklevel=1)
        return analysis.predict(*asked, plot=arguments.plot)


def _times(arguments: argparse.Namespace, study: Study) -> list[float] | None:
    from fastcal.model.series import start_of

    if arguments.end is not None:
        chosen = [each for each in study.experiments if each.name in (arguments.condition or ())]
        start = max(map(start_of, chosen or study.experiments))
        points = options.DEFAULT_POINTS if arguments.points is None else arguments.points
        if not start < arguments.end < math.inf or not 2 <= points <= 1e6:
            raise InputError(
                f"--end must be a finite time after the start at {start:g}, and --points 2 to 1e6."
            )
        return [start + (arguments.end - start) * k / (points - 1) for k in range(points - 1)] + [
            arguments.end
        ]
    if arguments.points is not None:
        raise InputError("--points goes with --end.")
    if arguments.times is None:
        return None
    return [_number(text, "--times") for text in options.items(arguments.times)]


def _changes(texts: Iterable[str]) -> dict[str, str | dict[float, str]]:
    changes: dict[str, str | dict[float, str]] = {}
    for text in texts:
        name, equals, value = map(str.strip, text.partition("="))
        if not (name and equals):
            raise InputError(f"--set takes a name and a value, as in {_SET_EXAMPLES}; it is {text!r}.")
        if name in changes:
            raise InputError(f"--set names {name!r} twice. Give it once, with commas between its times.")
        if value and ":" not in value:
            changes[name] = value
            continue
        pairs = [item.partition(":") for item in _items(value)]
        changes[name] = {_number(time, f"The times of --set {name}"): amount for time, _, amount in pairs}
        if len(changes[name]) < len(pairs):
            raise InputError(f"--set {name} has a time twice. Give each once.")
    return changes


def _items(text: str) -> list[str]:
    """Split at the commas that are not within a function's brackets."""
    items, depth = [""], 0
    for piece in re.split(r"([,()])", text):
        depth += (piece == "(") - (piece == ")")
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items if item.strip()]


def _number(text: str, subject: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{subject} must be numbers; {text!r} is none.") from None
