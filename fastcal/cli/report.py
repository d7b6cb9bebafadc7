"""`fastcal report`."""

from __future__ import annotations

import argparse
import os
import sys
import textwrap
from typing import TYPE_CHECKING

from fastcal.cli import options, terminal
from fastcal.errors import InputError
from fastcal.markup import printable

if TYPE_CHECKING:
    from fastcal.analysis.uncertainty import Effort


def add(commands: options.Commands) -> None:
    parser = options.command(commands, "report", "analyse a run, and write one HTML page about it", run)
    parser.add_argument("folder", help="what --out named")
    parser.add_argument("--out", metavar="FILE", help="default: report.html in the run's folder")
    parser.add_argument(
        "--export", metavar="FOLDER", help="also write SBML, PEtab and CSV into this new folder"
    )
    group = parser.add_argument_group("uncertainty, for a calibration")
    choice = "all (the default), none, or parameters' ids with commas between"
    group.add_argument("--profiles", default="all", metavar="NAMES", help=choice)
    derived = "a formula of the parameters that gets an interval too, as in 'R0=beta/g'; may be repeated"
    group.add_argument("--derived", action="append", metavar="NAME=FORMULA", help=derived)
    add_effort_options(group)


def add_effort_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--bootstrap", type=options.count, metavar="N", help="data sets to fit (default: 200)")
    group.add_argument(
        "--max-time",
        type=float,
        metavar="SECONDS",
        help="for profiles and bootstrap (default: 60; inf for no limit)",
    )
    group.add_argument("--seed", type=int, metavar="N", help="of the bootstrap (default: 0)")
    group.add_argument("--threads", type=int, metavar="N", help="default: as the run was started")


def effort_of(arguments: argparse.Namespace) -> Effort:
    from fastcal.analysis.uncertainty import Effort

    names = [name.strip() for name in arguments.profiles.split(",")]
    derived: dict[str, str] = {}
    for text in arguments.derived or ():
        name, _, formula = map(str.strip, text.partition("="))
        if not name or not formula:
            raise InputError(f"--derived takes a name and a formula, as in 'R0=beta/g'; it is {text!r}.")
        if name in derived:
            raise InputError(f"--derived names {name!r} twice. Remove one.")
        derived[name] = formula
    given = {"bootstrap": arguments.bootstrap, "max_time": arguments.max_time, "seed": arguments.seed}
    return Effort(
        {"all": True, "none": False}.get(arguments.profiles, names),
        derived=derived or None,
        **{name: value for name, value in given.items() if value is not None},
    )


def run(arguments: argparse.Namespace) -> str:
    from fastcal.analysis.export import check_unused
    from fastcal.analysis.public import analysis_of
    from fastcal.analysis.report.page import check_target
    from fastcal.analysis.start import assess
    from fastcal.run.reader import StoredRun
    from fastcal.run.result import json_lines

    # Checked first, so that a slip does not have to wait for the profiles.
    StoredRun(arguments.folder)
    page = check_target(arguments.out or os.path.join(arguments.folder, "report.html"))
    if arguments.export is not None:
        check_unused(arguments.export)
    effort = effort_of(arguments)
    with terminal.status_line(sys.stderr, f"analysing {arguments.folder}") as line:
        assessment = assess(arguments.folder, None, effort, arguments.threads)
        analysis = analysis_of(assessment)
        line.show(f"drawing {page}")
        written = {"report": os.fspath(analysis.report(page))}
        if arguments.export is not None:
            written["export"] = os.fspath(analysis.export(arguments.export))
    if arguments.json:
        return json_lines(assessment.record() | written)
    headings, rows, alignment = assessment.table()
    warnings = (
        textwrap.fill(printable(text), 100, initial_indent="- ", subsequent_indent="  ")
        for text in analysis.warnings
    )
    blocks = [
        terminal.columns([headings, *rows], alignment),
        f"Objective {analysis.value:.10g}. {assessment.summary()}\n"
        + "".join(text + "\n" for text in warnings),
        terminal.columns(list(written.items()), "<<"),
    ]
    return "\n".join(blocks)
