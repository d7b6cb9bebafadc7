"""A plan made ready to run: its integrator chosen, its kernel built and its engine started."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastcal._ext.engine import Engine, default_threads
from fastcal.codegen.build import Variant, load_kernel
from fastcal.codegen.plan import Plan, Workload
from fastcal.errors import FastcalWarning, SolveError, UnsupportedError
from fastcal.problems.base import Floats
from fastcal.problems.confirmation import Confirmation, Solution, confirm
from fastcal.problems.cores import own_cores
from fastcal.problems.failure import Failure, describe_failure
from fastcal.problems.settings import SolverSettings

# Rodas5P factors a matrix in every step, and CVODES in about one of ten.
_MOST_LANE_LU_OPERATIONS = 30_000
_STEPS_AT_DEFAULT_RTOL = 20_000
_STEPS_PER_OUTPUT = 20
_DECADES_PER_LIMIT = 30  # following the states down by so many more takes as many steps again
_ROUGHNESS, _ATOL_ROUGHNESS, _ROUGHEST_RTOL = 1e4, 1e3, 1e-4
_WIDEST_RANGE = 1e-20  # a measurement still smaller beside the others stands for 0


class Compiled:
    def __init__(
        self, source: str, plan: Plan, settings: SolverSettings, addresses: tuple[int, int] | None = None
    ) -> None:
        self.source, self.plan = source, plan
        self.settings = self._given = settings
        self.integrator, self.integrator_reason = self._choose_integrator()
        self._addresses = addresses or self._load_kernel()
        self.engine = self._start_engine(is_rough=False)

    def variant(self, settings: SolverSettings, plan: Plan | None = None) -> Compiled:
        """With other tolerances or threads, or other data for the same kernel, which is not loaded again."""
        plan = plan or self.plan
        is_same = plan.kernel is self.plan.kernel and settings.integrator == self.settings.integrator
        return Compiled(self.source, plan, settings, self._addresses if is_same else None)

    @cached_property
    def rough_engine(self) -> Engine:
        """For searches: loose tolerances, no second tries, and closed forms for scales, offsets and noise."""
        return self._start_engine(is_rough=True)

    def check(self, x: ArrayLike) -> Confirmation:
        """Simulates one point, and confirms that by a tighter solve."""
        return confirm(self.plan, self.settings, partial(self._solve, np.asarray(x, float)))

    def confirm(self, x: ArrayLike) -> Confirmation:
        """As `check`, and tolerances that prove too loose are tightened in place."""
        confirmation = self.check(x)
        if confirmation.is_tightened:
            self._adopt(replace(confirmation.solution.settings, max_steps=self.settings.max_steps))
        return confirmation

    def simulate(self, x: ArrayLike) -> Floats:
        """One point's confirmed values in the study's order. It raises a failure, and issues a doubt."""
        confirmation = self.check(x)
        solution = confirmation.solution
        if solution.failure:
            raise SolveError(f"{self.source}: the simulation failed: {solution.failure}.")
        if confirmation.warning:
            warnings.warn(f"{self.source}: {confirmation.warning}", FastcalWarning, stacklevel=3)
        values = np.empty_like(solution.values)
        values[self.plan.order] = confirmation.tightest.values
        return values

    def reset_tolerances(self) -> None:
        if self.settings != self._given:
            self._adopt(self._given)

    def _solve(self, x: Floats, settings: SolverSettings) -> Solution:
        solver = self if settings == self.settings else self.variant(settings)
        before = solver.engine.steps
        values, noise = solver.engine.simulations(x[None])[0].T
        cause = next((record[1] for record in solver.engine.failures), "")
        return Solution(
            settings, values, noise, solver.engine.steps - before, next(iter(solver.failures), None), cause
        )

    def _adopt(self, settings: SolverSettings) -> None:
        self.settings = settings
        self._set_tolerances(self.engine, is_rough=False)
        if "rough_engine" in vars(self):
            self._set_tolerances(self.rough_engine, is_rough=True)

    def _load_kernel(self) -> tuple[int, int]:
        variants: list[Variant] = ["scalar", "lanes"] if self.integrator == "lanes" else ["scalar"]
        addresses = [*(load_kernel(self.plan.kernel, variants) if self.plan.kernel else []), 0, 0]
        return addresses[0], addresses[1]

    def _start_engine(self, *, is_rough: bool) -> Engine:
        plan, settings, (scalar, lanes) = self.plan, self.settings, self._addresses
        threads = settings.threads or _allowed_threads()
        engine = Engine(
            plan.layout,
            plan.tables,
            plan.likelihood_constant,
            scalar,
            lanes,
            threads,
            settings.starts_explicit,
            is_rough,
        )
        self._set_tolerances(engine, is_rough=is_rough)
        return engine

    def _set_tolerances(self, engine: Engine, *, is_rough: bool) -> None:
        plan, settings = self.plan, self.settings
        rtol, atol = settings.rtol, settings.atol or 0.0
        if is_rough:
            rtol, atol = max(rtol, min(_ROUGHNESS * rtol, _ROUGHEST_RTOL)), _ATOL_ROUGHNESS * atol
        atol_per_scale = 0.0 if atol else rtol * settings.floor * max(plan.ranges.widest, _WIDEST_RANGE)
        choices = [(self._step_limit(each, rtol), self._prefers_adjoint(each)) for each in plan.workloads]
        experiments = np.hstack([plan.tables["experiments"], np.array(choices, np.int32).reshape(-1, 2)])
        engine.set_tolerances(rtol, atol, atol_per_scale, experiments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self.source, self.plan, self.settings)

    @property
    def failures(self) -> list[Failure]:
        return [describe_failure(self.plan, *record) for record in self.engine.failures]

    def _choose_integrator(self) -> tuple[str, str]:
        asked = self.settings.integrator
        if self.plan.kernel is None:
            if asked == "lanes":
                raise UnsupportedError(
                    f"{self.source}: the lanes cannot solve algebraic rules. Leave the integrator at auto."
                )
            return "idas", "the model has algebraic rules"
        if asked != "auto":
            return asked, "it was asked for"
        cost = f"a factorisation takes {self.plan.lu_operations:,} operations"
        if self.plan.lu_operations > _MOST_LANE_LU_OPERATIONS:
            return "cvodes", f"{cost}, too many to repeat in every step"
        return "lanes", f"{cost}, few enough to repeat in every step"

    def _step_limit(self, workload: Workload, rtol: float) -> int:
        tightest = self.settings.rtol
        steps = _STEPS_AT_DEFAULT_RTOL * (max(1e-8 / tightest, 1) * tightest / rtol) ** 0.25
        steps *= 1 + math.log10(SolverSettings.floor / self.settings.floor) / _DECADES_PER_LIMIT
        return self.settings.max_steps or min(
            int(steps) + _STEPS_PER_OUTPUT * workload.output_times, 2**31 - 1
        )

    def _prefers_adjoint(self, workload: Workload) -> bool:
        """Compares rough costs, in CVODES solves. The backward solve starts afresh at each output time."""
        per_direction = 0.06 if self.integrator == "lanes" else 0.7
        return 4 + 0.1 * workload.output_times < per_direction * workload.moving_estimates


def _allowed_threads() -> int:
    # OpenMP reads the affinity once, when it is loaded; a launcher may have narrowed it since.
    cores = own_cores()
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return max(1, min(int(asked) if asked.isdecimal() else default_threads(), cores))
