"""The states that were not measured, as the fit has them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastcal.analysis.bands import Ensemble, bands_of
from fastcal.analysis.plots.predictions import PredictionPlot
from fastcal.analysis.plots.style import COLOURS, Panel
from fastcal.formats.scenario import read_scenario
from fastcal.model.influence import states_of
from fastcal.model.study import Study
from fastcal.problems.calibration import CalibrationProblem, study_of

MOST_STATES = 24
MOST_CONDITIONS = len(COLOURS)


def unmeasured(study: Study) -> list[str]:
    """The states that no observable shows on its own."""
    shown = {each.formula.name for each in study.observables}
    return [name for name in states_of(study.model) if name not in shown and "#" not in name]


def state_panels(problem: CalibrationProblem, ensemble: Ensemble, names: Sequence[str] | None) -> list[Panel]:
    """`names` are conditions, and variables as for `predict`. By default, a few of each are drawn."""
    study = study_of(problem)
    known = [study.experiments[e].name for e in np.unique(study.measurements.experiment)]
    variables = [name for name in names or () if name in study.model or name not in known]
    conditions = [name for name in names or () if name not in variables]
    scenario = read_scenario(
        study, None, variables or unmeasured(study)[:MOST_STATES], None, conditions or _richest(study)
    )
    return PredictionPlot(scenario, bands_of(problem, ensemble, scenario)).panels()


def _richest(study: Study) -> list[str]:
    """The conditions with the most times. Those of a single time come in only where there are no others."""
    measurements = study.measurements
    pairs = np.unique(np.column_stack([measurements.experiment, measurements.time]), axis=0)
    counts = np.bincount(pairs[:, 0].astype(int))
    chosen = np.argsort(-counts, kind="stable")[:MOST_CONDITIONS]
    return [study.experiments[e].name for e in sorted(chosen) if counts[e] >= min(counts.max(), 2)]
