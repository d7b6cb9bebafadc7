"""A folder for other tools: the fitted model as SBML, the problem as PEtab, and the estimates as CSV."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.petab.writer import MODEL_FILE, Identifiers
from fastcal.model.expression import NAN, ONE, symbol
from fastcal.model.study import PRE_EQUILIBRATION, Experiment, Measurements, Observable, Period, Study
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, compiled_of, simulations_of, study_of
from fastcal.problems.origin import file_hash, origin_of

if TYPE_CHECKING:
    from fastcal.formats.sbml.editing import EditedSbml

MOST_CONDITION_FILES = 200


def check_unused(folder: str | os.PathLike[str]) -> Path:
    """An export goes where there is nothing, and so it can replace no input."""
    path = Path(folder).expanduser()
    try:
        if os.path.lexists(path) and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} exists, and is left as it is. Export to a new or empty folder.")
    except OSError as error:
        raise InputError(f"Cannot export to {path}: {error.strerror}.") from None
    return path


def write_folder(folder: str | os.PathLike[str], files: Mapping[str, str]) -> Path:
    path = check_unused(folder)
    try:
        for name, text in files.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            with (path / name).open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"Cannot export to {path}: {error.strerror}.") from None
    return path


def model_files(problem: CalibrationProblem, x: Floats) -> dict[str, str]:
    """The text of each SBML and PEtab file."""
    from fastcal.formats.petab.rewriting import rewritten_petab
    from fastcal.formats.plain.writer import check_expressible, plain_as_petab
    from fastcal.formats.sbml.fitted import fitted_sbml

    study = study_of(problem)
    is_plain = study.experiments[0].protocol is not None
    if is_plain:
        check_expressible(study)
    else:
        _check_unchanged(problem)
    estimates = dict(zip(problem.parameter_ids, problem.to_linear(x).tolist(), strict=True))
    document = fitted_sbml(study, estimates)
    files = _condition_files(problem, x, estimates, document)
    files |= plain_as_petab(study, estimates, document) if is_plain else rewritten_petab(study, estimates)
    return files | {MODEL_FILE: document.text()}


def _check_unchanged(problem: CalibrationProblem) -> None:
    """A PEtab problem's tables are read again, to be written as the user has them."""
    origin = origin_of(problem)
    for file in origin.files if origin else ():
        if origin and origin.inputs[file] != file_hash(file):
            raise InputError(
                f"{file} has changed or moved since it was loaded. Load the problem again, or export from "
                "the run's folder, which has a copy."
            )


def condition_paths(study: Study) -> list[str]:
    """The SBML file of each experiment."""
    names = Identifiers()
    return [
        MODEL_FILE if each.periods == (Period(0.0),) else f"conditions/{names.new(each.name, 'c')}.xml"
        for each in study.experiments
    ]


def _condition_files(
    problem: CalibrationProblem, x: Floats, estimates: Mapping[str, float], fitted: EditedSbml
) -> dict[str, str]:
    from fastcal.formats.sbml.fitted import first_values, set_in_file

    study, files, left_out = study_of(problem), {}, []
    pairs = zip(study.experiments, condition_paths(study), strict=True)
    changing = [(each, path) for each, path in pairs if path != MODEL_FILE]
    settled = _settled_values(problem, x, [each for each, _ in changing[:MOST_CONDITION_FILES]])
    for k, (each, path) in enumerate(changing):
        values = settled.get(k)
        if [period.start for period in each.periods] == [0] and k < MOST_CONDITION_FILES:
            values = first_values(study.model, each.periods[0], estimates)
        if values is None or any(map(math.isnan, values.values())):
            left_out.append(each.name)
        else:
            set_in_file(document := fitted.copy(), study.model, values)
            files[path] = document.text()
    if left_out:
        limit = f", and at most {MOST_CONDITION_FILES} are written" * (len(changing) > MOST_CONDITION_FILES)
        warnings.warn(
            f"{len(left_out):,} of the conditions, such as {left_out[0]!r}, get no SBML file of their own: "
            f"such a file holds only values at time 0{limit}. The PEtab problem has them all.",
            FastcalWarning,
            stacklevel=1,
        )
    return files


def _settled_values(
    problem: CalibrationProblem, x: Floats, experiments: list[Experiment]
) -> dict[int, dict[str, float]]:
    """For the experiments that start from a steady state: every value at time 0."""
    study, model = study_of(problem), study_of(problem).model
    chosen = [
        k for k, each in enumerate(experiments) if [p.start for p in each.periods] == [PRE_EQUILIBRATION, 0]
    ]
    if not chosen or model.events:  # SBML cannot say which triggers are already true
        return {}
    changed = [{name for period in experiments[k].periods for name in period.changes} for k in chosen]
    names = [name for name in model.initial if not name.endswith("#amount")]
    pairs = [
        (row, column)
        for row, targets in enumerate(changed)
        for column, name in enumerate(names)
        if name in targets or model.initial[name] is not NAN
    ]
    rows, columns = np.array(pairs, np.int32).T
    used, observable = np.unique(columns, return_inverse=True)
    zeros = np.zeros(len(pairs))
    at_start = replace(
        study,
        experiments=tuple(experiments[k] for k in chosen),
        observables=tuple(Observable(names[k], symbol(names[k]), ONE) for k in used),
        measurements=Measurements(rows, observable.astype(np.int32), zeros, zeros, np.zeros((len(pairs), 0))),
    )
    values = simulations_of(CalibrationProblem(at_start, compiled_of(problem).settings), x[None])[0, :, 0]
    found: dict[int, dict[str, float]] = {k: {} for k in chosen}
    for (row, column), value in zip(pairs, values.tolist(), strict=True):
        found[chosen[row]][names[column]] = value
    return found
