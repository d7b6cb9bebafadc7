"""An external program as a problem."""

from __future__ import annotations

import contextlib
import math
import os
import re
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fastcal.problems.base import Floats, Traits
from fastcal.problems.blackbox import BlackBox, Finished, Outcome, Scoring, timed
from fastcal.problems.command_process import Launcher
from fastcal.problems.records import Stream

# {name} is replaced, and {{name}} stands for itself in single braces. Other braces are the program's.
PLACEHOLDER = re.compile(r"\{\{(\w+)\}\}|\{([^\W\d]\w*)\}")
RESERVED = ("python", "scratch", "seed")
GIVE_UP_AFTER = 50

_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)", re.IGNORECASE | re.ASCII
)


@dataclass(frozen=True)
class Parameter:
    name: str
    lower: float
    upper: float
    integer: bool = False
    scale: str = "lin"


@dataclass(frozen=True)
class Output:
    name: str
    kind: str = "objective"
    """Or "<=0", ">=0" or "=0", for a constraint."""
    weight: float = 1.0


@dataclass(frozen=True)
class Program:
    command: tuple[str, ...]
    folder: Path
    parameters: tuple[Parameter, ...]
    outputs: tuple[Output, ...] = (Output("value"),)
    combine: str = "sum"
    equality_tolerance: float = 1e-6
    timeout: float | None = None
    noisy: bool = False
    residuals: bool = False
    """Whether the objectives are squared and summed. With no `outputs`, all numbers are residuals."""


def placeholders(command: Sequence[str]) -> set[str]:
    return {match[2] for word in command for match in PLACEHOLDER.finditer(word) if match[2]}


def printed_numbers(output: str, count: int | None) -> list[float] | None:
    """The numbers on the last lines, if they are `count`; for None, all that follow the last line of text.

    R's "[1]" and Fortran's "1D-3" are understood.
    """
    numbers: list[float] = []
    for line in reversed(output.splitlines()):
        words = re.sub(r"^\s*\[\d+\](?=\s+\S)", "", line).replace(",", " ").split()
        if len(numbers) >= (count or math.inf) or not all(map(_NUMBER.fullmatch, words)):
            break
        numbers[:0] = [float(word.lower().replace("d", "e")) for word in words]
    return numbers if numbers and count in (None, len(numbers)) else None


class CommandProblem(BlackBox):
    def __init__(self, program: Program, workers: int, cores: int) -> None:
        self.program, parameters = program, program.parameters
        self.scales = tuple(parameter.scale for parameter in parameters)
        self._logarithmic = np.array(self.scales) == "log10"
        self._linear_bounds = np.array(
            [(parameter.lower, parameter.upper) for parameter in parameters], float
        ).T
        lower, upper = np.log10(self._linear_bounds, out=self._linear_bounds.copy(), where=self._logarithmic)
        objectives = [output for output in program.outputs if output.kind == "objective"]
        is_weighed = len(objectives) > 1 and not program.residuals
        traits = Traits(
            derivatives="residuals" if program.residuals else "none",
            # A program may print few digits.
            smooth=False,
            integers=tuple(k for k, parameter in enumerate(parameters) if parameter.integer),
            constrained=len(objectives) < len(program.outputs),
            objectives=tuple(output.name for output in objectives) if is_weighed else (),
            noisy=program.noisy,
            give_up_after=GIVE_UP_AFTER,
        )
        weights = tuple(output.weight for output in objectives)
        scoring = Scoring(program.residuals, weights, program.combine, program.equality_tolerance)
        super().__init__([parameter.name for parameter in parameters], lower, upper, workers, scoring, traits)
        self._used = placeholders(program.command)
        self._recorder.objective_repeats |= "seed" in self._used
        self._environment = {"OMP_NUM_THREADS": str(max(1, cores // workers)), **os.environ}
        self._queue: tuple[Launcher, ThreadPoolExecutor] | None = None

    def to_linear(self, x: Floats) -> Floats:
        linear: Floats = np.power(10.0, x, out=np.array(x, dtype=float), where=self._logarithmic)
        lower, upper = self._linear_bounds
        return np.where(self._logarithmic, np.clip(linear, lower, upper), x)

    def close(self) -> None:
        if self._queue is not None:
            launcher, pool = self._queue
            launcher.cancel()
            pool.shutdown(cancel_futures=True)
            self._queue = None

    def _abandon(self, tasks: Sequence[Future[Finished]]) -> None:
        self.close()

    def _stream(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        if self._queue is None:
            launcher = Launcher(self.program.folder, self._environment, self.program.timeout)
            self._queue = launcher, ThreadPoolExecutor(self.threads)
        launcher, pool = self._queue
        # Consecutive, so never twice the same in a run; positive and below 2^31, which R needs.
        origin = int(np.random.SeedSequence(seed).generate_state(1)[0]) + first

        def submit(rows: range) -> Future[Finished]:
            own_seed = 1 + (origin + rows.start) % (2**31 - 2)
            return pool.submit(timed, lambda _: self._evaluate(launcher, points[rows.start], own_seed), 1)

        return self._queued(points, submit, 1)

    def _evaluate(self, launcher: Launcher, x: Floats, seed: int) -> Outcome:
        program = self.program
        values = {
            parameter.name: str(int(value)) if parameter.integer else repr(value)
            for parameter, value in zip(program.parameters, self.to_linear(x).tolist(), strict=True)
        }
        with contextlib.ExitStack() as stack:
            words = {**values, "seed": str(seed), "python": sys.executable}
            if "scratch" in self._used:
                scratch = tempfile.TemporaryDirectory(prefix="fastcal-", ignore_cleanup_errors=True)
                words["scratch"] = stack.enter_context(scratch)
            arguments = [
                PLACEHOLDER.sub(lambda match: words[match[2]] if match[2] else f"{{{match[1]}}}", word)
                for word in program.command
            ]
            trouble, output, errors = launcher.run(
                [*arguments, *(values.values() if self._used.isdisjoint(values) else ())]
            )

        count = len(program.outputs) or None
        numbers = None if trouble else printed_numbers(output, count)
        if numbers is not None and all(map(math.isfinite, numbers)):
            return self._sorted(numbers)
        wanted = (
            "one finite number" if count == 1 else f"{count} finite numbers" if count else "its residuals"
        )
        trouble = trouble or f"must end its output with {wanted}, but printed {output.strip()[-200:]!r}"
        point = ", ".join(f"{name}={value}" for name, value in values.items())
        point += f", seed={seed}" if "seed" in self._used else ""
        said = f"\nIts error output ends:\n{errors.rstrip()}" if errors.strip() else ""
        return Outcome(failure=f"the program {trouble}, at {point}.{said}")

    def _sorted(self, numbers: Sequence[float]) -> Outcome:
        if not self.program.outputs:
            return Outcome(np.array(numbers))
        pairs = list(zip(self.program.outputs, numbers, strict=True))
        signs = {"<=0": 1, ">=0": -1}
        objectives = np.array([number for output, number in pairs if output.kind == "objective"])
        return Outcome(
            objectives * self.scoring.weights if self.program.residuals else objectives,
            np.array(
                [
                    signs[output.kind] * output.weight * number
                    for output, number in pairs
                    if output.kind in signs
                ]
            ),
            np.array([output.weight * number for output, number in pairs if output.kind == "=0"]),
        )
