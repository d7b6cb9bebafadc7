"""Turns a study's experiments into what the solver runs, sharing all that they have in common."""

from __future__ import annotations

import functools
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from fastcal.model import expression as ex
from fastcal.model.expression import Expr
from fastcal.model.flat import FlatModel, Start
from fastcal.model.study import PRE_EQUILIBRATION, Experiment, Period


def input_symbol(index: int) -> Expr:
    """A number that a period or a measurement supplies."""
    return ex.symbol(f"#input{index}")


@dataclass(frozen=True, eq=False)
class Template:
    """What periods that differ only in their numbers do."""

    values: dict[Expr, Expr]
    start: Start | None  # for the period that an experiment begins with


@dataclass(frozen=True)
class Stage:
    time: float
    template: Template
    inputs: tuple[float, ...]


@dataclass(frozen=True)
class Course:
    name: str
    parent: int | None  # its pre-equilibration, among the schedule's parents
    stages: tuple[Stage, ...]


class Schedule:
    def __init__(self, model: FlatModel, experiments: Sequence[Experiment]) -> None:
        self._model = model
        self._templates: dict[object, Template] = {}
        self._known: dict[object, tuple[Template, tuple[float, ...]]] = {}
        self._parent_numbers: dict[Stage, int] = {}
        self.parents: list[Course] = []
        self.courses = [self._course(experiment) for experiment in experiments]
        self.templates = list(self._templates.values())

    def _course(self, experiment: Experiment) -> Course:
        stages = [self._stage(period, is_first=not i) for i, period in enumerate(experiment.periods)]
        if experiment.periods[0].start != PRE_EQUILIBRATION:
            return Course(experiment.name, None, tuple(stages))
        if stages[0] not in self._parent_numbers:
            self._parent_numbers[stages[0]] = len(self.parents)
            self.parents.append(Course(experiment.name, None, (stages[0],)))
        return Course(experiment.name, self._parent_numbers[stages[0]], tuple(stages[1:]))

    def _stage(self, period: Period, *, is_first: bool) -> Stage:
        key = (is_first, *period.changes.items())
        if key not in self._known:
            self._known[key] = self._template(dict(sorted(period.changes.items())), is_first=is_first)
        return Stage(0.0 if period.start == PRE_EQUILIBRATION else period.start, *self._known[key])

    def _template(self, changes: dict[str, Expr], *, is_first: bool) -> tuple[Template, tuple[float, ...]]:
        inputs: list[float] = []
        for name, value in changes.items():
            if value.op == "number":
                changes[name] = input_symbol(len(inputs))
                inputs.append(value.value)
        if not is_first:  # doses of all sizes share one template
            nested = [node for node in ex.walk(changes.values()) if node.op == "number"]
            slots = {node: input_symbol(len(inputs) + k) for k, node in enumerate(nested)}
            inputs += [node.value for node in nested]
            changes = dict(zip(changes, ex.substitute(list(changes.values()), slots), strict=True))
        key = (is_first, *changes.items())
        if key not in self._templates:
            if is_first:
                start = self._model.start(changes)
                self._templates[key] = Template(start.values, start)
            else:
                resolved = {name: self._model.resolve(value) for name, value in changes.items()}
                self._templates[key] = Template(self._model.change(resolved, keep_concentrations=True), None)
        return self._templates[key], tuple(inputs)


class Reach:
    """Which estimates can reach each stored value in a course, as bit masks.

    Most estimates of a large study belong to a few experiments, and the others need no derivative by them.
    """

    def __init__(self, model: FlatModel, schedule: Schedule, integers: Collection[int] = ()) -> None:
        self._model = model
        self._schedule = schedule
        self._own = {estimate: 1 << k for k, estimate in enumerate(model.estimates) if k not in integers}
        self._none: dict[Expr, int] = {}
        self._after: dict[tuple[int, Template], Mapping[Expr, int]] = {}
        self._moving: dict[int, int] = {}

    def masks(self, course: Course) -> Mapping[Expr, int]:
        """The mask of each stored value, leaving out what reaches it through the states."""
        masks = self._none if course.parent is None else self.masks(self._schedule.parents[course.parent])
        for stage in course.stages:
            key = (id(masks), stage.template)
            if key not in self._after:
                self._after[key] = self._apply(masks, stage.template)
            masks = self._after[key]
        return masks

    def union(self, masks: Mapping[Expr, int], names: Iterable[Expr]) -> int:
        """The estimates that reach any of the names, which may be estimates themselves."""
        return functools.reduce(
            operator.or_, (masks.get(name) or self._own.get(name, 0) for name in names), 0
        )

    def moving(self, course: Course) -> int:
        """The estimates that can change the course of the states."""
        masks = self.masks(course)
        if id(masks) not in self._moving:
            self._moving[id(masks)] = self.union(masks, self._model.driving_symbols)
        return self._moving[id(masks)]

    def _apply(self, before: Mapping[Expr, int], template: Template) -> Mapping[Expr, int]:
        found = dict(before)
        constraints = template.start.constraints if template.start else []
        for node in ex.walk([*template.values.values(), *constraints]):
            if node.args:
                found[node] = self.union(found, node.args)
        after = dict(before)
        through_unknowns = self.union(found, constraints)
        for name in [*template.values, *self._model.unknowns]:
            value = template.values.get(name, name)
            after[name] = before.get(name, 0) | self.union(found, [value]) | through_unknowns
        return before if after == before else after  # so that a dose is worked out once, not each time


def members(mask: int) -> list[int]:
    found = []
    while mask:
        found.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return found
