"""The `fastcal` command.

Each command is one module, listed in `COMMANDS`, whose `add(commands)` calls `options.command` with the
function that returns the output. Only that function imports NumPy and the like, to keep --help instant.
"""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from functools import partial
from typing import TextIO

from fastcal._version import VERSION
from fastcal.cli import (
    check,
    compare,
    examples,
    fit,
    infer,
    minimize,
    predict,
    report,
    resume,
    simulate,
    terminal,
)
from fastcal.cli.options import Output
from fastcal.cli.repeats import Parser
from fastcal.errors import FastcalError, SolveError, UnsavedWarning
from fastcal.problems import cores
from fastcal.run import transport
from fastcal.run.jobs import on_first_rank

COMMANDS = (
    fit,
    infer,
    minimize,
    resume,
    report,
    predict,
    compare,
    simulate,
    check,
    examples,
)
SERIAL_COMMANDS = simulate.run, check.run, examples.run


def main(argv: Sequence[str] | None = None) -> int:
    """Under mpiexec all ranks end with the same status, and only the first prints."""
    with open(os.devnull, "w") as void, ExitStack() as stack:
        # Python has no stream for a descriptor that was closed when it started.
        if sys.stderr is None or not transport.is_first_rank():
            stack.enter_context(redirect_stderr(void))
        if not transport.is_first_rank():
            stack.enter_context(redirect_stdout(void))
        try:
            return _run(argv)
        except SystemExit:
            # What --help has printed is still in the buffer.
            with suppress(OSError):
                _print("")
            raise


def _run(argv: Sequence[str] | None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        text, status = _output(arguments)
        _print(text)
    except (FastcalError, OSError) as error:
        _say(terminal.message("error", error))
        return 1 if isinstance(error, SolveError | OSError) else 2
    except MemoryError:
        _say(terminal.message("error", "There is not enough memory."))
        return 1
    except KeyboardInterrupt:
        _say("fastcal: interrupted\n")
        return 130
    return status


def _output(arguments: argparse.Namespace) -> Output:
    categories: list[type[Warning]] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        categories.append(category)
        terminal.StatusLine(sys.stderr).show("")
        _say(terminal.message("warning", message))

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", UnsavedWarning)
        run, is_serial = partial(arguments.run, arguments), arguments.run in SERIAL_COMMANDS
        if is_serial and not cores.is_under_mpiexec():
            # A task of srun may be a shell, and then no other task runs this command.
            output = run() if transport.is_first_rank() else ""
            return output if isinstance(output, Output) else Output(output, 0)
        with transport.together():
            output = on_first_rank(run) if is_serial else run()
    text, status = output if isinstance(output, Output) else (output, 0)
    is_unsaved = on_first_rank(lambda: UnsavedWarning in categories)
    return Output(text, status or int(is_unsaved))


def _print(text: str) -> None:
    if sys.stdout is None:
        if text:
            raise OSError("The output cannot be printed: standard output is closed.")
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        _give_up(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise OSError(f"The output cannot be printed: {error.strerror}.") from None


def _say(text: str) -> None:
    """A message that nobody can hear must not end a search."""
    try:
        sys.stderr.write(text)
    except OSError:
        _give_up(sys.stderr)


def _give_up(stream: TextIO) -> None:
    # Python flushes once more as it exits, and would complain then.
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="fastcal",
        description="Fast calibration of dynamic models. Try: fastcal fit three-step",
        epilog="The exit status is 2 for bad input and 1 for a failed run.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fastcal {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        module.add(commands)
    return parser
