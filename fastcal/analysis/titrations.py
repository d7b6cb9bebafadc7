"""Finds dose responses: measurements at one time, in conditions that differ in one number."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastcal.model.expression import ZERO, Expr, number
from fastcal.model.periods import periods_of
from fastcal.model.protocol import Dose
from fastcal.model.series import Rows, kinds_of
from fastcal.model.study import Experiment, Study
from fastcal.problems.base import Floats

_LEAST_DOSES = 3
_STEPS = 30
# Doses that span more than this factor were chosen by dilution, and are drawn on a log scale.
_WIDE = 30


class Setting(NamedTuple):
    """A value that is set at a time, or the amount that is added then."""

    name: str
    time: float
    is_added: bool = False


@dataclass(frozen=True)
class Titration:
    setting: Setting
    rows: Rows
    """The measurements, by increasing dose."""
    doses: Floats
    """Of each of them."""
    shared: dict[str, Expr]
    """What else is set, and tells it from the other titrations of its observable."""
    grid: Floats
    """The doses at which to draw the model."""
    experiments: list[Experiment]
    """One for each of those."""

    @property
    def is_wide(self) -> bool:
        return _is_wide(self.doses)


def titrations_of(study: Study, series: Sequence[Rows]) -> list[Titration]:
    measurements, kinds = study.measurements, kinds_of(study)
    groups: defaultdict[tuple[int, float], list[Rows]] = defaultdict(list)
    for rows in series:
        if measurements.time[rows[0]] == measurements.time[rows[-1]]:
            groups[kinds[rows[0]], measurements.time[rows[0]]].append(rows)
    singles = {int(rows[0]) for group in groups.values() for rows in group}
    # A time course that passes through that time is one more dose.
    for rows in series:
        for time in np.unique(measurements.time[rows]) if rows[0] not in singles else ():
            if group := groups.get((kinds[rows[0]], time)):
                group.append(rows[measurements.time[rows] == time])
    found = (each for group in groups.values() for each in _titrations(study, group))
    return [each for each in found if len(singles.intersection(each.rows.tolist())) > 1]


def _titrations(study: Study, group: Sequence[Rows]) -> Iterator[Titration]:
    """The dose is the number that takes the most values. The other settings tell the titrations apart."""
    experiments = [study.experiments[study.measurements.experiment[rows[0]]] for rows in group]
    settings = [_settings(each) for each in experiments]
    keys = list(dict.fromkeys(key for each in settings for key in each))
    for each in settings:
        each |= {key: ZERO for key in keys if key.is_added and key not in each}
    numbers = [{key: v.value for key, v in each.items() if v.op == "number"} for each in settings]
    dose = max(keys, key=lambda key: len({each[key] for each in numbers if key in each}), default=None)
    if dose is None:
        return
    others = [key for key in keys if key != dose and len({each.get(key) for each in settings}) > 1]
    members: defaultdict[object, list[int]] = defaultdict(list)
    for k, experiment in enumerate(experiments):
        if dose in numbers[k]:
            members[_timing(experiment), *map(settings[k].get, others)].append(k)
    for own in members.values():
        own.sort(key=lambda k: numbers[k][dose])
        doses = np.concatenate([np.full(len(group[k]), numbers[k][dose]) for k in own])
        if len(set(doses.tolist())) >= _LEAST_DOSES:
            shared = {key.name: settings[own[0]][key] for key in others if key in settings[own[0]]}
            grid = _grid(np.unique(doses))
            along = [_with(experiments[own[-1]], dose, value, study) for value in grid.tolist()]
            yield Titration(dose, np.concatenate([group[k] for k in own]), doses, shared, grid, along)


def _timing(experiment: Experiment) -> object:
    """What is no setting, and must be the same along a titration: the start, inputs and infusions' ends."""
    if (protocol := experiment.protocol) is None:
        return None
    ends = frozenset((each.target, each.time, each.end) for each in protocol.doses if each.end is not None)
    return protocol.start, protocol.inputs, ends


def _settings(experiment: Experiment) -> dict[Setting, Expr]:
    if (protocol := experiment.protocol) is None:
        return {
            Setting(name, p.start): value for p in experiment.periods for name, value in p.changes.items()
        }
    found = {Setting(name, protocol.start): value for name, value in protocol.values.items()}
    found |= {Setting(name, -np.inf): value for name, value in (protocol.preequilibration or {}).items()}
    for dose in protocol.doses:
        key = Setting(dose.target, dose.time, is_added=True)
        found[key] = found.get(key, ZERO) + dose.amount
    return found


def _with(experiment: Experiment, setting: Setting, value: float, study: Study) -> Experiment:
    name, change = f"{setting.name}={value:.6g}", {setting.name: number(value)}
    if (protocol := experiment.protocol) is None:
        periods = (
            replace(p, changes=p.changes | change) if p.start == setting.time else p
            for p in experiment.periods
        )
        return Experiment(name, tuple(periods))
    if setting.is_added:
        kept = (each for each in protocol.doses if (each.target, each.time) != setting[:2])
        end = next((each.end for each in protocol.doses if (each.target, each.time) == setting[:2]), None)
        protocol = replace(protocol, doses=(*kept, Dose(setting.name, setting.time, number(value), end)))
    elif setting.time == protocol.start:
        protocol = replace(protocol, values=protocol.values | change)
    else:
        protocol = replace(protocol, preequilibration=(protocol.preequilibration or {}) | change)
    return Experiment(name, periods_of(protocol, study.model, {p.name for p in study.parameters}), protocol)


def _is_wide(doses: Floats) -> bool:
    return bool(doses[0] >= 0 and doses[-1] > _WIDE * doses[doses > 0][0])


def _grid(doses: Floats) -> Floats:
    """Doses that are 0, 1, 2 and so on may number the cases of a switch, and nothing lies between those."""
    if (np.diff(doses) == 1).all() and doses[0] in (0, 1):
        return doses
    if not _is_wide(doses):
        return np.union1d(doses, np.linspace(doses[0], doses[-1], _STEPS))
    least = doses[doses > 0][0]
    return np.unique([*doses, *np.linspace(doses[0], least, 6), *np.geomspace(least, doses[-1], _STEPS)])
