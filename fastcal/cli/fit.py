"""`fastcal fit`."""

from __future__ import annotations

import argparse
import sys

from fastcal import api
from fastcal.cli import options, terminal
from fastcal.cli.data_options import add_data_options, data_options


def add(commands: options.Commands) -> None:
    parser = options.command(commands, "fit", "estimate a problem's parameters", run)
    parser.add_argument("problem", help="a PEtab YAML file, a bundled example's name, or SBML with --data")
    add_data_options(parser)
    options.add_search_options(parser)
    options.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> str:
    from fastcal.run.result import to_json

    search = options.search_options(arguments)
    with terminal.status_line(sys.stderr, f"loading {arguments.problem}") as line:
        problem = api.load(arguments.problem, **data_options(arguments), **options.solver_options(arguments))
        result = api.fit(problem, progress=line.show_progress, **search)
    return to_json(result) if arguments.json else terminal.fit_report(result, problem)
