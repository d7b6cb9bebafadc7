"""One process's part of a run: it steps its islands in turn, and carries their letters and news."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from fastcal._ext.meter import Stopped
from fastcal.problems.base import Problem
from fastcal.run.cooperation.base import REFEREE, Letter
from fastcal.run.island import Island
from fastcal.run.messages import AskStates, Done, States, Stop, Verdict
from fastcal.run.plan import Plan, Start
from fastcal.run.spread import Evaluator, Part, SpreadProblem, Task
from fastcal.run.transport import ending
from fastcal.run.transport.base import Transport
from fastcal.run.transport.trouble import Trouble

if TYPE_CHECKING:
    from fastcal.run.coordinator import Coordinator

# A rank sends news this often, or less often so that rank 0 gets no more than so many messages a second.
NEWS_SECONDS = 0.1
NEWS_PER_SECOND = 100
OWN_NEWS_SECONDS = 0.02


def _news_seconds(plan: Plan, rank: int) -> float:
    if rank:
        return max(NEWS_SECONDS, plan.ranks / NEWS_PER_SECOND)
    # What a stopping rule or a referee sees in one process must not depend on the clock.
    is_exact = plan.ranks == 1 and (plan.budget.watches or plan.count > 1)
    return -math.inf if is_exact else OWN_NEWS_SECONDS


class Rank:
    def __init__(self, problem: Problem, start: Start, transport: Transport) -> None:
        self.plan = plan = start.plan
        self.transport, self.number = transport, transport.rank
        self.coordinator: Coordinator | None = None
        self.evaluator = Evaluator(problem, self.number, self._tick) if plan.ranks > plan.count else None
        if self.evaluator is not None and (helpers := plan.helpers(self.number)):
            problem = SpreadProblem(self.evaluator, 1 + len(helpers), self._share)
        self.islands = {number: Island(number, problem, plan) for number in plan.islands(self.number)}
        for number, island in self.islands.items():
            island.meter.on_tick = self._tick
            if number in start.states:
                island.restore(start.states[number])
        if start.best is not None:
            self.islands[0].take_in(start.best)
        self.meters = [part.meter for part in (*self.islands.values(), self.evaluator) if part is not None]
        allowance = plan.allowance(self.number)
        self._left = sys.maxsize // 2 if allowance is None else min(allowance, sys.maxsize // 2)

        self.reason: str | None = None
        self.is_signalled = False
        """Whether it was interrupted, if only after it had stopped for another reason."""
        self.error: BaseException | None = None
        self.verdict: Verdict | None = None
        self.is_evaluating = False
        """Whether an exception from a signal handler would leave all state whole."""
        self._is_done = False
        self._stepping: Island | None = None
        self._unreported = set(self.islands)
        self._tasks: list[Task] = []
        self._parts: dict[int, Part] = {}
        self._working = self._looked = self._reported = 0.0
        self._deadline = math.inf
        self._news_seconds = _news_seconds(plan, self.number)
        self.start_clock()

    def start_clock(self) -> None:
        self._origin = self.transport.now() - self.plan.seconds

    @property
    def seconds(self) -> float:
        return self.transport.now() - self._origin

    @property
    def has_work(self) -> bool:
        ready = self.reason is not None or any(island.is_ready for island in self.islands.values())
        return ready and not self._is_done

    def stop(self, reason: str) -> None:
        """Only sets flags, so a signal handler may call it."""
        self.reason = self.reason or reason
        self.is_signalled |= reason == "interrupted"
        for meter in self.meters:
            meter.stop(reason)

    def run(self) -> Verdict:
        busy_at = self.seconds
        while self.verdict is None:
            try:
                if self.turn():
                    busy_at = self.seconds
                else:
                    self.transport.pause(self.seconds - busy_at)
            except KeyboardInterrupt:
                self.stop("interrupted")
            except BaseException as error:
                if self.error is not None:
                    raise
                self.error, self._is_done = error, False
                self._deadline = self.seconds + ending.ERROR_SECONDS if self.plan.ranks > 1 else math.inf
                self.stop("error")
            if self.error is not None and self.verdict is None and self.seconds > self._deadline:
                raise self.error
        return self.verdict

    def turn(self) -> bool:
        """Does the next piece of work, if there is any."""
        self.poll(eagerly=self.reason is not None or not self.has_work)
        if self.reason is None and self.islands and not self._left:
            self.stop("max_evals")
        if self.reason is not None:
            return self._end()
        if self._tasks and self.evaluator is not None:
            task = self._tasks.pop(0)
            if (part := self.work(self.evaluator.do, task)) is not None:
                self.transport.send(task.host, part)
            return True
        if not (ready := [island for island in self.islands.values() if island.is_ready]):
            return False
        # Evaluations, not the clock, decide whose turn it is, so that a seed repeats a run in one process.
        island = min(ready, key=lambda each: (not each.has_spoken, each.meter.evaluations))
        island.meter.seconds = self.seconds
        for letter in island.exchange():
            self.post(letter)
        if island.has_spoken or self.plan.count == 1:
            self._step(island)
        return True

    def _step(self, island: Island) -> None:
        meter, before, self._stepping = island.meter, island.meter.evaluations, island
        meter.max_evals = before + self._left
        try:
            if (told := self.work(island.evaluate)) is not None:
                began = self.seconds
                island.take(told)
                self._working += self.seconds - began
        finally:
            self._left -= meter.evaluations - before
            self._unreported.add(island.number)
            self._stepping = None
        if (reason := meter.stop_reason) is not None:
            self.stop(reason)

    def work(self, evaluate: Callable[..., Any], *arguments: object) -> Any:
        """None if the run ends within it."""
        began = self.seconds
        try:
            self.is_evaluating = True
            return evaluate(*arguments)
        except Stopped:
            return None
        finally:
            self.is_evaluating = False
            self._working += self.seconds - began

    def _aside(self, chore: Callable[..., object], *arguments: object) -> None:
        """Something other than evaluating, in the middle of an evaluation."""
        began, was_evaluating, self.is_evaluating = self.seconds, self.is_evaluating, False
        chore(*arguments)
        self.is_evaluating = was_evaluating
        self._working -= self.seconds - began

    def _tick(self) -> None:
        if self._stepping is not None:
            self._unreported.add(self._stepping.number)
            if self.evaluator is not None and self._stepping.meter.stop_reason == "max_time":
                self.stop("max_time")
        self._aside(self.poll)

    def _share(self, tasks: Sequence[Task]) -> list[Part]:
        """Does the first task here, and the others on the helpers."""
        assert self.evaluator is not None
        helpers = self.plan.helpers(self.number)[: len(tasks) - 1]
        for helper, task in zip(helpers, tasks[1:], strict=True):
            self._aside(self.transport.send, helper, task)
        own = self.evaluator.do(tasks[0])
        self._aside(self._await_parts, len(helpers))
        return [own, *map(self._parts.pop, helpers)]

    def _await_parts(self, count: int) -> None:
        began = self.seconds
        while True:
            self.poll(eagerly=True)
            if len(self._parts) == count:
                return
            if self.reason is not None:
                raise Stopped
            self.transport.pause(self.seconds - began)

    def poll(self, eagerly: bool = False) -> None:
        seconds = self.seconds
        if eagerly or seconds - self._looked >= self.transport.poll_seconds:
            self._looked = seconds
            self.deliver()
        if seconds - self._reported >= self._news_seconds and not self.transport.congested:
            self._reported = seconds
            self._report()
        if self.coordinator is not None:
            self.coordinator.attend(seconds)

    def deliver(self) -> None:
        for message in self.transport.receive():
            self.take(message)

    def take(self, message: object) -> None:
        if isinstance(message, Letter) and message.to != REFEREE:
            if not self._is_done:
                self.islands[message.to].mail.append(message)
        elif isinstance(message, Task):
            self._tasks.append(message)
        elif isinstance(message, Part):
            self._parts[message.rank] = message
        elif isinstance(message, AskStates):
            self._report()
            self.send(0, self._states())
        elif isinstance(message, Stop):
            self.stop(message.reason)
        elif isinstance(message, Verdict):
            self.verdict = message
        elif self.coordinator is not None:
            self.coordinator.take(message)

    def send(self, rank: int, message: object) -> None:
        if rank == self.number:
            self.take(message)
        else:
            self.transport.send(rank, message)

    def post(self, letter: Letter) -> None:
        self.send(0 if letter.to == REFEREE else self.plan.host(letter.to), letter)

    def _report(self) -> None:
        while self._unreported:
            self._unreported.remove(number := min(self._unreported))
            self.send(0, self.islands[number].news())

    def _states(self) -> States:
        return States(self.number, {number: island.save() for number, island in self.islands.items()})

    def _end(self) -> bool:
        if self._is_done or self.reason is None:
            return False
        self._is_done = True
        self._unreported.update(self.islands)
        self._report()
        trouble = None if self.error is None else Trouble.of(self.number, self.error)
        share = self._working / max(self.seconds - self.plan.seconds, 1e-9)
        self.send(
            0, Done(self.number, self.reason, trouble, self._states() if self.plan.saves else None, share)
        )
        return True
