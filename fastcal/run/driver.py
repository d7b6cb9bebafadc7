"""Runs any method on any problem, on all the ranks that there are."""

from __future__ import annotations

import math
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from types import FrameType
from typing import Any

from fastcal.errors import FastcalWarning, InputError
from fastcal.problems.base import Problem, diagnostics_of
from fastcal.run.budget import Budget
from fastcal.run.folder import RunFolder
from fastcal.run.island import answer, is_new_guess
from fastcal.run.messages import Verdict
from fastcal.run.rank import Rank
from fastcal.run.result import Progress, Result
from fastcal.run.settings import Identity
from fastcal.run.signals import stopping_on_signals
from fastcal.run.sitting import Sitting, with_stored_atol
from fastcal.run.transport import connect
from fastcal.run.transport.base import shared
from fastcal.search import checks
from fastcal.search.base import MethodOptions
from fastcal.search.guess import read_guess

__all__ = ["answer", "search"]


def search(
    problem: Problem,
    method: MethodOptions,
    budget: Budget,
    *,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Progress], object] | None = None,
    guess: object = None,
) -> Result:
    """Every rank calls this, and gets the same result or an error. Rank 0's seed and folder count."""
    transport = connect()
    seed = None if seed is None else checks.whole_number("seed", seed, 0)
    checks.choice("resume", resume, (True, False))
    if resume and out is None and not transport.rank:
        raise InputError("resume=True needs out, the folder of the run.")
    checks.choice("overwrite", overwrite, (True, False))
    if resume and overwrite:
        raise InputError("resume goes on with a run, and overwrite replaces it. Give one of the two.")
    folder = None if out is None else RunFolder(out)
    problem = with_stored_atol(problem, folder if resume else None, transport)
    sitting = Sitting(problem, method, seed, folder, resume, overwrite)
    identity = Identity.of(problem, method) if out is not None or transport.size > 1 else None

    guesses = None if guess is None else read_guess(problem, guess)[None, sitting.space.variables]
    if guesses is not None:
        sitting.note_guess(guesses[0])
    diagnostics = diagnostics_of(problem)
    if diagnostics is not None:
        diagnostics.reset()

    with ExitStack() as stack:
        stack.callback(sitting.close)
        start: Any = transport.meet((identity, budget), sitting.starts)
        if isinstance(start, Result):
            if diagnostics is not None:
                diagnostics.confirm(start.x)
            if sitting.checkpoint is not None and is_new_guess(guesses, sitting.checkpoint["islands"][0]):
                text = (
                    "The run has ended, so the new guess is not tried. Raise its limit, or start a new run."
                )
                warnings.warn(text, FastcalWarning, stacklevel=_callers_level())
            return _with_warnings_issued(start)
        try:
            if guesses is not None:
                start = start._replace(plan=replace(start.plan, guesses=guesses))
            rank = Rank(problem, start, transport)
        except BaseException as error:
            transport.meet(error)
            raise
        del start
        stack.enter_context(stopping_on_signals(rank))
        transport.meet(None, _on_first_rank(sitting.open, rank, progress))
        with transport.traffic():
            rank.start_clock()
            verdict = rank.run()
        # No rank returns before the folder is complete.
        transport.meet(None, _on_first_rank(sitting.close))
    if verdict.trouble is not None:
        raise shared(_error(rank, verdict))
    if rank.coordinator is not None:
        rank.coordinator.show_end(verdict.result)
    elif verdict.is_tightened and diagnostics is not None:
        diagnostics.confirm(verdict.result.x)
    return _with_warnings_issued(verdict.result)


def _with_warnings_issued(result: Result) -> Result:
    for text in result.warnings:
        warnings.warn(text, FastcalWarning, stacklevel=_callers_level())
    return result


def _callers_level() -> int:
    """The stack level, as the calling function counts, of the first frame outside this package."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "fastcal":
        frame, level = frame.f_back, level + 1
    return level


def _on_first_rank(action: Callable[..., None], *arguments: object) -> Callable[[list[None]], list[None]]:
    def decide(offers: list[None]) -> list[None]:
        action(*arguments)
        return offers

    return decide


def _error(rank: Rank, verdict: Verdict) -> BaseException:
    assert verdict.trouble is not None
    error, result = rank.error or verdict.trouble.error(), verdict.result
    if math.isfinite(result.value):
        vars(error)["fastcal_result"] = result
        error.add_note(f"The best point so far, of value {result.value:g}, is this error's fastcal_result.")
    return error
