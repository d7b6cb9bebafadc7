"""`fastcal fit`."""

from __future__ import annotations

import argparse
import os
import sys
from typing import Any

from fastcal import api
from fastcal.cli import options, terminal
from fastcal.cli.data_options import add_data_options, data_options
from fastcal.errors import InputError


def add(commands: options.Commands) -> None:
    parser = options.command(commands, "fit", "estimate a problem's parameters", run)
    parser.add_argument("problem", help="a PEtab YAML file, a bundled example's name, or SBML with --data")
    add_data_options(parser)
    options.add_search_options(parser)
    summary = 'a start beside the random ones: NAME=VALUE, once for each; a run\'s folder; or "nominal"'
    parser.add_argument("--guess", action="append", metavar="NAME=VALUE", help=summary)
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> str:
    from fastcal.problems.calibration import study_of
    from fastcal.run.result import to_json

    search = options.search_options(arguments) | {"guess": _guess(arguments.guess)}
    with terminal.status_line(sys.stderr, f"loading {arguments.problem}") as line:
        problem = api.load(arguments.problem, **data_options(arguments), **options.solver_options(arguments))
        result = api.fit(problem, progress=line.show_progress, **search)
    if arguments.json:
        return to_json(result)
    reading = "".join(f"{note}\n" for note in study_of(problem).notes)
    return reading + "\n" * bool(reading) + terminal.fit_report(result, problem)


def _guess(texts: list[str] | None) -> Any:
    from fastcal.run.reader import StoredRun

    if not texts:
        return None
    if texts == ["nominal"]:
        return "nominal"
    if len(texts) == 1 and os.path.isdir(texts[0]):
        if (result := StoredRun(texts[0]).result) is None:
            raise InputError(f"--guess: the run in {texts[0]} has no result yet.")
        return result
    values: dict[str, float] = {}
    for text in texts:
        name, _, value = map(str.strip, text.rpartition("="))
        if name in values:
            raise InputError(f"--guess names {name!r} twice. Remove one.")
        try:
            values[name] = float(value if name else "")
        except ValueError:
            raise InputError(
                f"--guess takes a name and a value, as in k1=0.5; or else one run's folder, or nominal. "
                f"It is {text!r}."
            ) from None
    return values
