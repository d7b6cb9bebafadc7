"""A problem beside its measurements at one point, or with other measurements."""

from __future__ import annotations

from dataclasses import replace

from fastcal.codegen.likelihood import transformed_measurements
from fastcal.errors import SolveError
from fastcal.model.comparison import Comparison as Comparison
from fastcal.model.study import Measurements
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, compiled_of, simulations_of, study_of
from fastcal.problems.compiled import Compiled


def compare(problem: CalibrationProblem, x: Floats) -> Comparison:
    study, simulations = study_of(problem), simulations_of(problem, x[None])[0]
    if failures := problem.failures:
        raise SolveError(f"{study.source}: the simulation failed: {failures[0]}.")
    return Comparison.of(study, simulations)


def with_measurements(problem: CalibrationProblem, measurements: Measurements, threads: int) -> Compiled:
    """The problem with other values, censoring or weights in the same rows, without planning it again."""
    compiled = compiled_of(problem)
    measured, constant = transformed_measurements(replace(study_of(problem), measurements=measurements))
    tables = compiled.plan.tables | {"measured": measured[compiled.plan.order]}
    plan = replace(compiled.plan, tables=tables, likelihood_constant=constant)
    return compiled.variant(replace(compiled.settings, threads=threads), plan)
