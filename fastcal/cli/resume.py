"""`fastcal resume`."""

from __future__ import annotations

import argparse
import sys

from fastcal import api
from fastcal.cli import infer, options, terminal


def add(commands: options.Commands) -> None:
    parser = options.command(commands, "resume", "go on with a run that was stopped", run)
    parser.add_argument("folder", help="what --out named")
    parser.add_argument(
        "--threads", "--workers", type=int, metavar="N", help="default: as the run was started"
    )
    summary = "A limit replaces the run's own, and counts from the run's start."
    options.add_limit_options(parser.add_argument_group("limits", summary))


def run(arguments: argparse.Namespace) -> options.Output:
    from fastcal.problems.network import NetworkProblem
    from fastcal.run.reader import StoredRun
    from fastcal.run.result import to_json

    limits, stored = options.limit_options(arguments), StoredRun(arguments.folder)
    with (
        terminal.status_line(sys.stderr, f"loading {arguments.folder}") as line,
        stored.problem(arguments.threads, resuming=True) as problem,
    ):
        method = stored.settings.method
        result = api.fit(
            problem, method, out=arguments.folder, resume=True, progress=line.show_progress, **limits
        )
    if isinstance(problem, NetworkProblem):
        return options.Output(infer.conclude(problem, result, arguments.folder, arguments.json), 0)
    text = to_json(result) if arguments.json else terminal.fit_report(result, problem)
    return options.Output(text, 1 if result.violation else 0)
