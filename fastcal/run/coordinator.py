"""What rank 0 does for the whole job, between its own evaluations: referee, count, stop, show and save."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from fastcal.errors import SolveError
from fastcal.problems.base import diagnostics_of
from fastcal.problems.blackbox import doubts_about
from fastcal.run import cautions, cooperation, noise
from fastcal.run.continuation import Continuation
from fastcal.run.cooperation.base import Letter
from fastcal.run.island import meter_for
from fastcal.run.keeper import Keeper
from fastcal.run.ledger import Ledger
from fastcal.run.messages import AskStates, Done, News, States, Stop, Verdict
from fastcal.run.pooling import is_pooled
from fastcal.run.rank import Rank
from fastcal.run.result import CUT_SHORT, Progress, Result
from fastcal.run.review import Review
from fastcal.run.settings import FORMAT_VERSION
from fastcal.run.stopping import StoppingRule
from fastcal.run.transport.trouble import Trouble
from fastcal.run.zoom import may_zoom, zoom

REPORT_SECONDS = 0.1
ATTEND_SECONDS = 0.02


class Coordinator:
    def __init__(self, rank: Rank, ledger: Ledger, progress: Callable[[Progress], object] | None) -> None:
        self.rank, self.plan, self.ledger, self.progress = rank, rank.plan, ledger, progress
        plan, space = self.plan, ledger.space
        rng = np.random.default_rng(plan.island_seed(plan.count))
        self.referee = cooperation.rule(plan.options)[1](plan.options, plan.count, space, rng)
        self.stopping = None
        if plan.budget.watches:
            self.stopping = StoppingRule.of(space.dimension, space.traits, plan.budget.stagnation)
        self.keeper: Keeper | None = None
        self.reason: str | None = None
        self.stopped_at = math.inf
        self.trouble: Trouble | None = None
        self.done: dict[int, Done] = {}
        self._states: dict[int, States] | None = None
        """Those that have come for the next checkpoint."""
        self._attended = self._shown = plan.seconds
        self._checkpoint_cost = 0.0
        self._is_tightened, self._searched_until = False, math.inf

    def take(self, message: object) -> None:
        if isinstance(message, News):
            self._take_news(message)
        elif isinstance(message, Letter):
            self._post(self.referee.read(message, self.ledger.evaluations))
        elif isinstance(message, States) and self._states is not None:
            self._states[message.rank] = message
        elif isinstance(message, Done):
            self._take_done(message)

    def _post(self, letters: list[Letter]) -> None:
        self.ledger.record(self.referee.events, self.rank.seconds)
        self.referee.events = []
        for letter in letters:
            self.rank.post(letter)

    def _take_news(self, news: News) -> None:
        ledger = self.ledger
        ledger.take(news, self.rank.seconds)
        for step in news.steps:
            ledger.optima.take(step)
            if self.stopping is not None and (
                reason := self.stopping.observe(step, ledger.evaluations, ledger.optima, ledger.best.score)
            ):
                self.stop(reason)
        hopeless = ledger.failed_evaluations == ledger.evaluations >= ledger.space.traits.give_up_after
        if hopeless:
            self.stop("all_failed")

    def _take_done(self, done: Done) -> None:
        self.done[done.rank] = done
        if done.trouble is not None and self.trouble is None:
            self.trouble = done.trouble
            if self.keeper is not None and self.plan.ranks > 1:
                # At once, since a rank that does not answer will have the job aborted.
                self.keeper.write_result(lambda: self._result("error"))
        if done.reason != "max_evals" or all(host in self.done for host in self.plan.hosts):
            self.stop(done.reason)
        elif self.reason is None:
            for island in self.plan.islands(done.rank):
                self._post(self.referee.leave(island))

    def stop(self, reason: str) -> None:
        if self.reason is None:
            self.reason, self.stopped_at = reason, self.rank.seconds
            for rank in range(self.plan.ranks):
                self.rank.send(rank, Stop(reason))

    def attend(self, seconds: float) -> None:
        if len(self.done) == self.plan.ranks and self.rank.verdict is None:
            self._conclude()
        elif seconds - self._attended >= ATTEND_SECONDS and self.rank.verdict is None:
            self._attended = seconds
            if self.keeper is not None and self.trouble is None:
                self._keep(self.keeper, seconds)
            self._show_if_due()

    @property
    def _value(self) -> float:
        best = self.ledger.best
        return math.inf if best.violation else best.value

    def _result(self, reason: str) -> Result:
        return self.ledger.result(reason, min(self.rank.seconds, self._searched_until))

    def _keep(self, keeper: Keeper, seconds: float) -> None:
        if keeper.result_is_due(seconds, self._value):
            keeper.write_result(lambda: self._result("running"))
        # The last checkpoint is on its way, but a rank that hangs may keep it from ever coming.
        if self.reason is not None or self.rank.reason not in (None, "max_evals"):
            return
        began = time.thread_time()
        if self._states is None and keeper.checkpoint_is_due(seconds):
            self._states = {}
            for host in self.plan.hosts:
                self.rank.send(host, AskStates())
            self._checkpoint_cost = time.thread_time() - began
        if self._states is not None and len(self._states) == len(self.plan.hosts):
            self._write_checkpoint(keeper, list(self._states.values()), self._result("running"))
            self._states = None

    def _write_checkpoint(self, keeper: Keeper, parts: list[States], result: Result) -> None:
        islands = {number: state for part in parts for number, state in part.islands.items()}
        if None in islands.values():
            return
        state = {
            "format_version": FORMAT_VERSION,
            "ranks": self.plan.ranks,
            "islands": [islands[number] for number in range(self.plan.count)],
            "referee": self.referee.save(),
            "stopping": self.stopping and asdict(self.stopping),
            "ledger": self.ledger.save(),
        }
        keeper.write_checkpoint(state, result, self._checkpoint_cost)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        # Where another version saved other fields, the rules start afresh.
        with contextlib.suppress(KeyError, TypeError):
            self.referee.restore(checkpoint["referee"])
        if not self.plan.replays:
            self.referee.forget_letters()
        if self.stopping is not None and checkpoint["stopping"] is not None:
            self.stopping.restore(checkpoint["stopping"])

    def _show(self, seconds: float, value: float) -> None:
        progress, budget, evaluations = self.progress, self.plan.budget, self.ledger.evaluations
        if progress is None:
            return
        left = math.inf if budget.max_time is None else max(budget.max_time - seconds, 0.0)
        if budget.max_evals is not None and evaluations:
            left = min(left, seconds * max(min(budget.max_evals, 2**63) - evaluations, 0) / evaluations)
        # A function that has raised is not called again.
        self.progress = None
        progress(Progress(value, evaluations, seconds, left if left < math.inf else None))
        self.progress = progress

    def show_end(self, result: Result) -> None:
        self._show(result.seconds, math.inf if result.violation else result.value)

    def _conclude(self) -> None:
        reasons = [done.reason for done in self.done.values()]
        reason = "error" if self.trouble else "target" if "target" in reasons else self.reason or "error"
        if self.plan.noisy and reason not in ("target", *CUT_SHORT):
            reason = self._measure_afresh(reason)
        if self.ledger.best.score == math.inf and reason not in ("interrupted", "error"):
            reason = "all_failed"
        ledger, diagnostics = self.ledger, diagnostics_of(self.ledger.problem)
        if diagnostics is not None and reason not in CUT_SHORT:
            reason = self._check(lambda further: Review(further, diagnostics).run(), reason)
        elif self.plan.budget.open_ended and reason in ("converged", "stagnation") and may_zoom(ledger.space):
            reason = self._check(zoom, reason)
        if reason not in CUT_SHORT:
            ledger.warnings += doubts_about(ledger.problem, ledger.whole(ledger.best.point))
        if reason in ("converged", "stagnation") and ledger.optima.is_plateau(ledger.best.score):
            reason = "stagnation"
            ledger.warnings.append(cautions.NO_BETTER_THAN_RANDOM)
        elif reason == "converged" and ledger.optima.times_found(ledger.best.score) < 2:
            # A better point came in while the ranks were stopping.
            reason = "stagnation"
        result = self._result(reason)
        if reason == "all_failed":
            cause = result.failures[0] if result.failures else "the objective is not finite"
            error = SolveError(f"All {result.evaluations} evaluations failed. The first: {cause}")
            self.rank.error, self.trouble = error, Trouble.of(0, error)
        elif reason == "interrupted" and not math.isfinite(result.value):
            self.trouble = Trouble.of(0, KeyboardInterrupt())
        if self.keeper is not None:
            self.keeper.write_result(lambda: result)
            self._write_checkpoint(
                self.keeper, [done.states for done in self.done.values() if done.states], result
            )
        for rank in range(self.plan.ranks):
            self.rank.send(rank, Verdict(result, self.trouble, self._is_tightened))

    def _check(self, checks: Callable[[Continuation], None], reason: str) -> str:
        """Checks the best point, which may send the search on. Returns why it stopped in the end."""
        further = Continuation(self.rank, self.ledger, reason, self._show_if_due)
        cut_short = self._attempt(lambda: self.rank.work(checks, further))
        self._is_tightened, self._searched_until = further.is_tightened, further.searched_until
        return cut_short or ("interrupted" if self.rank.is_signalled else further.reason)

    def _attempt(self, task: Callable[[], object]) -> str | None:
        """Returns the reason to stop if the task was cut short. The other ranks must still get a verdict."""
        try:
            task()
        except KeyboardInterrupt:
            return "interrupted"
        except BaseException as error:
            self.rank.error, self.trouble = error, Trouble.of(0, error)
            return "error"
        return None

    def _show_if_due(self) -> None:
        if (seconds := self.rank.seconds) - self._shown >= REPORT_SECONDS:
            self._shown = seconds
            self._show(seconds, self._value if self.keeper is None else self.keeper.safe(self._value))

    def _measure_afresh(self, reason: str) -> str:
        """Spends the reserve of the budget on a mean at the best island's point."""
        ledger, budget = self.ledger, self.plan.budget
        if ledger.best.score == math.inf:
            return reason
        meter = meter_for(ledger.problem, self.plan.seed)
        meter.evaluations, meter.seconds = ledger.evaluations, self.rank.seconds
        meter.max_time = budget.max_time or math.inf
        meter.max_evals = min(meter.max_evals, budget.max_evals or meter.max_evals)
        meter.restore_best(ledger.best.score, ledger.best.point)
        self.rank.meters.append(meter)
        arguments = meter, ledger.best.point, noise.replicates(budget), ledger.space.batch_size

        def measure() -> None:
            ledger.final = self.rank.work(noise.fresh_mean, *arguments, is_pooled(ledger.space.traits))

        cut_short = self._attempt(measure)
        ledger.evaluations = meter.evaluations
        ledger.failed_evaluations += meter.failures
        return cut_short or ("interrupted" if meter.stop_reason == "interrupted" else reason)
