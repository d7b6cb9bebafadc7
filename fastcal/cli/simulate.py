"""`fastcal simulate`."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from fastcal import api
from fastcal.cli import export, options, terminal
from fastcal.cli.data_options import named_values
from fastcal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def add(commands: options.Commands) -> None:
    parser = options.command(
        commands, "simulate", "simulate a model, or a problem at its nominal values", run
    )
    parser.add_argument("source", help="a model, a PEtab YAML file, or the name of a bundled example")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a new file: .csv with commas, else with tabs"
    )
    group = parser.add_argument_group("for a model", "Separate the items of a list by commas or spaces.")
    times = group.add_mutually_exclusive_group()
    times.add_argument("--times", nargs="+", metavar="T", help="the times to report")
    times.add_argument("--end", type=float, metavar="T", help="report evenly spaced times from 0 to T")
    group.add_argument(
        "--points", type=options.count, metavar="N", help=f"with --end (default: {options.DEFAULT_POINTS})"
    )
    group.add_argument("--variables", nargs="+", metavar="ID", help="what to report")
    group.add_argument("--amounts", nargs="+", metavar="ID", help="species to report as amounts")
    example = "a parameter or initial value, as in k1=2; give the option once for each"
    group.add_argument("--set", action="append", metavar="NAME=VALUE", help=example)
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> str:
    from fastcal.formats.sources import is_model

    with terminal.status_line(sys.stderr, "simulating"):
        table = _simulate_model(arguments) if is_model(arguments.source) else _simulate_problem(arguments)
    if arguments.out is not None:
        separator = "," if arguments.out.suffix.lower() == ".csv" else "\t"
        export.write_new(arguments.out, export.as_text(table, separator))
    if arguments.json:
        return export.as_json(table)
    return export.as_text(table) if arguments.out is None else ""


def _simulate_model(arguments: argparse.Namespace) -> pd.DataFrame:
    solver = options.solver_options(arguments)
    solver.pop("threads", None)
    times = _times(arguments)
    variables = None if arguments.variables is None else options.items(arguments.variables)
    model = api.load_model(arguments.source, **solver)
    values = named_values("--set", arguments.set or ())
    return model.simulate(times, variables, options.items(arguments.amounts or []), set=values)


def _simulate_problem(arguments: argparse.Namespace) -> pd.DataFrame:
    for name in ("times", "end", "points", "variables", "amounts", "set"):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name} is for a model. A problem is simulated at its measurements.")
    problem = api.load(arguments.source, **options.solver_options(arguments))
    missing = [name for name, x in zip(problem.parameter_ids, problem.nominal, strict=True) if math.isnan(x)]
    if missing:
        raise InputError(f"{arguments.source}: give a nominal value to simulate at for {', '.join(missing)}.")
    return problem.simulate(problem.nominal)


def _times(arguments: argparse.Namespace) -> list[float]:
    if arguments.end is not None:
        points = options.DEFAULT_POINTS if arguments.points is None else arguments.points
        if not 0 < arguments.end < math.inf or points < 2:
            raise InputError("--end must be a finite time after 0, and --points at least 2.")
        return [arguments.end * k / (points - 1) for k in range(points - 1)] + [arguments.end]
    if arguments.times is None or arguments.points is not None:
        raise InputError(
            f"To simulate {arguments.source}, give either --times, or --end and perhaps --points."
        )
    try:
        return [float(item) for item in options.items(arguments.times)]
    except ValueError:
        raise InputError(f"--times must be numbers; it is {' '.join(arguments.times)!r}.") from None
