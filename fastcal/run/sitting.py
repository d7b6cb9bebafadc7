"""How rank 0 begins and ends one sitting of a run: a new one, or one that goes on from its folder."""

from __future__ import annotations

import math
import platform
import secrets
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastcal._version import VERSION
from fastcal.errors import FastcalRuntimeWarning, InputError, UnsavedWarning
from fastcal.problems.base import Floats, Problem
from fastcal.problems.blackbox import recorder_of
from fastcal.problems.origin import origin_of
from fastcal.problems.records import Record
from fastcal.run import changes, cooperation, reload
from fastcal.run.budget import Budget
from fastcal.run.coordinator import Coordinator
from fastcal.run.copies import write_copies
from fastcal.run.folder import RunFolder
from fastcal.run.keeper import Keeper
from fastcal.run.ledger import Ledger, estimate_of
from fastcal.run.overwrite import Replacement
from fastcal.run.plan import Plan, Start
from fastcal.run.rank import Rank
from fastcal.run.reader import StoredRun
from fastcal.run.result import CUT_SHORT, Progress, Result
from fastcal.run.settings import FORMER_ATOL, Identity, Settings, has_former_atol
from fastcal.run.transport.base import Transport
from fastcal.search.base import MethodOptions
from fastcal.search.space import Space


def with_stored_atol(problem: Problem, resumed: RunFolder | None, transport: Transport) -> Problem:
    """A run that was stored when `atol` had another default goes on with that. Rank 0's folder counts."""
    origin = origin_of(problem)

    def decide(offers: list[None]) -> list[bool]:
        is_stored = resumed is not None and resumed.settings_file.exists()
        stored = StoredRun(resumed).settings.identity.origin if resumed and is_stored else None
        return [bool(stored and origin and has_former_atol(stored, origin))] * len(offers)

    if not transport.meet(None, decide) or origin is None:
        return problem
    return reload.load(origin, origin.contents | {path: path for path in origin.files}, {"atol": FORMER_ATOL})


class Sitting:
    def __init__(
        self,
        problem: Problem,
        method: MethodOptions,
        seed: int | None,
        folder: RunFolder | None,
        resume: bool,
        overwrite: bool = False,
    ) -> None:
        self.problem, self.method, self.seed = problem, method, seed
        self.folder, self.resume, self.overwrite = folder, resume, overwrite
        self.replacement: Replacement | None = None
        self.guess: dict[str, float] | None = None
        self.space = Space.of(problem)
        self.stored: StoredRun | None = None
        self.checkpoint: dict[str, Any] | None = None
        self.earlier: Result | None = None
        self.coordinator: Coordinator | None = None

    def note_guess(self, guessed: Floats) -> None:
        """For run.json. `guessed` has the variables that are searched, with NaN where there is no guess."""
        variables, x = self.space.variables, np.array(self.problem.lower)
        is_given = ~np.isnan(guessed)
        x[variables] = np.where(is_given, guessed, self.space.lower)
        linear, names = self.problem.to_linear(x).tolist(), self.problem.parameter_ids
        self.guess = {names[k]: linear[k] for k in variables[is_given].tolist()}

    def starts(self, wishes: list[tuple[Identity | None, Budget]]) -> list[Start] | list[Result]:
        """From what each rank was asked to do. A run that has nothing left to do gives its result."""
        (identity, budget), ranks = wishes[0], len(wishes)
        _check_agreement(wishes)
        seed = secrets.randbits(32) if self.seed is None else self.seed
        if self.folder is not None and identity is not None:
            self.settings = Settings(identity, budget, seed, str(self.folder.path), guess=self.guess)
            if self.resume and self.folder.settings_file.exists():
                if finished := self._reopen(self.folder):
                    return [finished] * ranks
                budget, seed = self.settings.budget, self.settings.seed
            elif self.overwrite and self.folder.settings_file.exists():
                self.replacement = Replacement(self.folder, identity.origin)
            else:
                self.folder.check_unused()
        saved = self.checkpoint["islands"] if self.checkpoint else []
        options = cooperation.arrange(self.method, self.space, ranks, len(saved))
        plan = Plan(options, budget, seed, ranks, self.space.traits.noisy, saves=self.folder is not None)
        if self.earlier is not None:
            plan = self._continued(plan, self.earlier)
        best = None if plan.replays or self.earlier is None else estimate_of(self.earlier, self.space)
        return [
            Start(plan, {k: saved[k] for k in plan.islands(rank) if k < len(saved)}, None if rank else best)
            for rank in range(ranks)
        ]

    def _reopen(self, folder: RunFolder) -> Result | None:
        folder.lock()
        self.stored = stored = StoredRun(folder)
        old, given = stored.settings, self.settings.budget
        stored.check(self.settings.identity)
        if self.seed not in (None, old.seed):
            raise reload.changed(folder.path, [f"the seed ({old.seed}, then {self.seed})"])
        self.checkpoint = stored.checkpoint
        results: list[Result | None] = [stored.result, self.checkpoint["result"] if self.checkpoint else None]
        self.earlier = earlier = max(filter(None, results), key=lambda each: each.seconds, default=None)
        budget = old.budget.extended(given, earlier)
        self.settings = replace(
            self.settings, budget=budget, seed=old.seed, sittings=old.sittings, guess=old.guess
        )
        if old.copies:
            identity = replace(self.settings.identity, origin=old.identity.origin)
            self.settings = replace(self.settings, identity=identity, folder=old.folder, copies=old.copies)
        if earlier is None:
            return None
        origin = self.settings.identity.origin
        if origin is None or origin.kind == "command":
            self._check_values(folder, earlier)
        elif old.predates_copies and self._starts_again(earlier):
            return None
        if budget != old.budget and (reached := budget.reached(earlier)):
            text = (
                f"The run has reached its {reached[0]} already. A limit counts the whole run, from its start."
            )
            warnings.warn(text, FastcalRuntimeWarning, stacklevel=2)
        elif earlier.stop_reason in CUT_SHORT or budget != old.budget:
            return None
        if earlier is not stored.result or not folder.result_file.exists():
            folder.write_result(earlier)
        return earlier

    def _check_values(self, folder: RunFolder, earlier: Result) -> None:
        """A function has no hash, and a program may read any file. So they are evaluated again."""
        saved = (self.checkpoint or {}).get("records")
        traits, recorder = self.space.traits, recorder_of(self.problem)
        if recorder is not None and saved:
            if found := changes.changes_in(recorder, [Record(*each) for each in saved], traits.noisy):
                raise reload.changed(folder.path, found)
        elif traits.constrained and self.checkpoint is not None and saved is None:
            text = (
                f"The run in {folder.path} has no record of its constraints, which are taken to be the same. "
                "If they have changed, start a new run."
            )
            warnings.warn(text, FastcalRuntimeWarning, stacklevel=2)
        if change := changes.change_at_best(self.problem, earlier):
            raise reload.changed(folder.path, [change])

    def _starts_again(self, earlier: Result) -> bool:
        """If an earlier fastcal got the problem wrong, none of the values that it stored can be trusted."""
        if change := changes.change_at_best(self.problem, earlier, changes.VERSION_LEEWAY):
            text = (
                f"The version of fastcal that began this run read or solved its problem wrongly: {change}. "
                "The search starts again."
            )
            warnings.warn(text, FastcalRuntimeWarning, stacklevel=2)
            self.checkpoint = self.earlier = None
        return change is not None

    def _continued(self, plan: Plan, earlier: Result) -> Plan:
        checkpoint, spent = self.checkpoint, 0
        if checkpoint is not None:
            counts = (island["evaluations"] for island in checkpoint["islands"])
            spent = checkpoint["ledger"]["lost_evaluations"] + sum(counts)
        alone = plan.ranks == earlier.ranks == 1 and (checkpoint is None or checkpoint["ranks"] == 1)
        # Against the clock, repeating what was done since the checkpoint would only waste time.
        replays = alone and (plan.budget.max_evals is not None or plan.budget.max_time is None)
        evaluations = spent if replays else max(spent, earlier.evaluations)
        return replace(plan, seconds=earlier.seconds, evaluations=evaluations, replays=replays)

    def open(self, rank: Rank, progress: Callable[[Progress], object] | None) -> None:
        """Writes the first files, once every rank is known to be able to search."""
        plan, folder = rank.plan, self.folder
        ledger = Ledger(self.problem, plan)
        ledger.restore(self.checkpoint, self.earlier)
        self.coordinator = rank.coordinator = coordinator = Coordinator(rank, ledger, progress)
        if self.checkpoint is not None:
            coordinator.restore(self.checkpoint)
        self.checkpoint = None
        if folder is None:
            return
        sitting = {
            "fastcal_version": VERSION,
            "python_version": platform.python_version(),
            "numpy_version": np.__version__,
            "ranks": plan.ranks,
            "threads": self.problem.threads,
            "islands": plan.count,
            "cooperation": plan.options.cooperation,
        }
        self.settings = replace(self.settings, sittings=(*self.settings.sittings, sitting))
        if self.replacement is not None:
            self.replacement.begin()
        if self.stored is None:
            folder.claim(self.settings)
        elif self.earlier is None:
            folder.drop_checkpoints()
        if not self.settings.copies:
            self.settings = replace(self.settings, copies=write_copies(origin_of(self.problem), folder.path))
        if self.stored is not None or self.settings.copies:
            folder.write_settings(self.settings)
        self.stored = None
        coordinator.keeper = Keeper(folder, plan.seconds, self.earlier, recorder_of(self.problem))
        coordinator.keeper.write_result(lambda: ledger.result("running", plan.seconds))

    def close(self) -> None:
        """Waits for the last files, and lets go of the folder."""
        coordinator, self.coordinator = self.coordinator, None
        replacement, self.replacement = self.replacement, None
        keeper = None if coordinator is None else coordinator.keeper
        try:
            if coordinator is not None and keeper is not None:
                keeper.close(lambda: self._with_costs(coordinator, keeper))
            if replacement is not None:
                if coordinator is not None and coordinator.ledger.best.score < math.inf:
                    replacement.finish()
                else:
                    replacement.undo(self.settings.copies.values())
        finally:
            if self.folder is not None:
                self.folder.unlock()
        if keeper is not None and keeper.loss:
            warnings.warn(keeper.loss, UnsavedWarning, stacklevel=2)

    def _with_costs(self, coordinator: Coordinator, keeper: Keeper) -> Settings:
        *before, last = self.settings.sittings
        costs = {
            "seconds": coordinator.rank.seconds - coordinator.plan.seconds,
            "working_shares": [round(done.working_share, 4) for _, done in sorted(coordinator.done.items())],
            "writing_cpu_seconds": round(keeper.cpu_seconds, 4),
        }
        return replace(self.settings, sittings=(*before, last | costs))


def _check_agreement(wishes: list[tuple[Identity | None, Budget]]) -> None:
    first, limits = wishes[0]
    for rank, (identity, budget) in enumerate(wishes[1:], 1):
        differences = list(first.differences(identity)) if first and identity else []
        if differences := differences + ["the budget"] * (budget != limits):
            raise InputError(
                f"Ranks 0 and {rank} differ in {'; '.join(differences)}. All ranks cooperate on one search. "
                "To run each process on its own, set FASTCAL_MPI=0."
            )
