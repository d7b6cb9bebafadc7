"""Lays a study out in the tables of _ext/solver/plan.h, and generates the kernel that goes with them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.codegen.closed_forms import find_closed_forms
from fastcal.codegen.kernel import Kernel, KernelSource, generate_kernel
from fastcal.codegen.likelihood import observable_table, transformed_measurements
from fastcal.codegen.program import NONE, Assembler
from fastcal.codegen.ranges import DataRanges, data_ranges
from fastcal.codegen.schedule import Course, Reach, Schedule, Template, input_symbol, members
from fastcal.codegen.settling import Influences
from fastcal.model import expression as ex
from fastcal.model.derivative import Dependence, Derivatives
from fastcal.model.expression import TIME, ZERO, Expr, symbol
from fastcal.model.flat import FlatModel
from fastcal.model.ode import Event
from fastcal.model.study import SCALES, Observable, Study, to_scale


@dataclass(frozen=True)
class Workload:
    """The size of one experiment, from which its step limit and its way to a gradient are chosen."""

    moving_estimates: int
    output_times: int


@dataclass(frozen=True)
class Plan:
    """Plain data, so that it can be pickled."""

    layout: dict[str, int]
    tables: dict[str, NDArray[Any]]  # `experiments` lacks the two last columns, which depend on the settings
    likelihood_constant: float
    kernel: KernelSource | None  # None with algebraic rules
    lu_operations: int
    workloads: list[Workload]
    ranges: DataRanges
    order: NDArray[np.intp]  # the study's index of each measurement in the tables
    # For messages:
    experiment_names: list[str]
    state_names: list[str]
    event_names: list[str]
    observable_names: list[str]
    estimate_names: list[str]


def build_plan(study: Study) -> Plan:
    return _Planner(study).plan()


def _assigned_symbol(index: int) -> Expr:
    """The value of an event's assignment. It shares a slot with an input, but has a derivative."""
    return symbol(f"#assigned{index}")


def _leaves(roots: Iterable[Expr]) -> list[Expr]:
    return [symbol(name) for name in ex.symbol_names(roots)]


class _Planner:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._used = np.unique(study.measurements.experiment)
        experiments = [study.experiments[i] for i in self._used]
        changed = {name for each in experiments for period in each.periods for name in period.changes}
        self._model = model = FlatModel(study.model, [p.name for p in study.parameters], changed)
        self._schedule = Schedule(model, experiments)
        self._courses = [*self._schedule.parents, *self._schedule.courses]
        self._integers = {k for k, parameter in enumerate(study.parameters) if parameter.is_integer}
        self._reach = Reach(model, self._schedule, self._integers)
        self._formulas = [self._resolve_observable(observable) for observable in study.observables]
        self._applied = [self._apply_event(event) for event in model.events]

        varying = self._varying_symbols()
        self._kernel: Kernel | None = None
        if not model.unknowns:
            self._kernel = generate_kernel(model.states, model.rates, varying)
        self._states = self._kernel.states if self._kernel else model.states
        self._coefficients = self._kernel.coefficients if self._kernel else {}
        self._lists: list[int] = []
        self._layout: dict[str, int] = {}
        self._slots = self._lay_out_slots()
        assigned = map(_assigned_symbol, range(self._layout["most_assignments"]))
        varying += [TIME, *self._states, *assigned]
        self._assembler = Assembler(self._slots, self._layout["slots"], varying)

    def _resolve_observable(self, observable: Observable) -> list[Expr]:
        inputs = {symbol(name): input_symbol(i) for i, name in enumerate(observable.placeholders)}
        formulas = [
            self._model.resolve(f) for f in ex.substitute([observable.formula, observable.noise], inputs)
        ]
        self._model.require_given(formulas)
        return formulas

    def _apply_event(self, event: Event) -> dict[Expr, Expr]:
        values = {name: _assigned_symbol(i) for i, name in enumerate(event.assignments)}
        return self._model.change(values, keep_concentrations=False)

    def _varying_symbols(self) -> list[Expr]:
        """The real estimates, and the parameters whose values can depend on them."""
        model = self._model
        if not model.estimates:
            return []
        distinct = {id(masks): masks for masks in map(self._reach.masks, self._courses)}.values()
        varying = {name for masks in distinct for name, mask in masks.items() if mask}
        varying.update(name for values in self._applied for name in values)
        is_stored = Dependence([*model.states, *model.parameters])
        for template in self._schedule.templates:
            varying.update(name for name, value in template.values.items() if is_stored(value))
        estimates = (estimate for k, estimate in enumerate(model.estimates) if k not in self._integers)
        return [*estimates, *(name for name in model.parameters if name in varying)]

    def _lay_out_slots(self) -> dict[Expr, int]:
        model, layout = self._model, self._layout
        layout["most_assignments"] = max((len(event.assignments) for event in model.events), default=0)
        layout["placeholders"] = self._study.measurements.placeholders.shape[1]
        stage_inputs = (len(stage.inputs) for course in self._courses for stage in course.stages)
        inputs = max([layout["most_assignments"], layout["placeholders"], *stage_inputs])
        names = [TIME, *self._states, *model.parameters]
        for first, group in (
            ("first_switch", [switch.symbol for switch in model.switches]),
            ("first_estimate", model.estimates),
            ("first_coefficient", list(self._coefficients)),
            ("first_input", [input_symbol(i) for i in range(inputs)]),
        ):
            layout[first] = len(names)
            names += group
        layout["slots"] = len(names)
        slots = {name: slot for slot, name in enumerate(names)}
        return slots | {_assigned_symbol(i): layout["first_input"] + i for i in range(inputs)}

    def _list(self, entries: Iterable[int]) -> tuple[int, int]:
        first = len(self._lists)
        self._lists += entries
        return first, len(self._lists)

    def _states_in(self, roots: Iterable[Expr]) -> tuple[int, int]:
        states = set(self._states)
        return self._list(sorted(self._slots[leaf] - 1 for leaf in _leaves(roots) if leaf in states))

    def _model_blocks(self) -> dict[str, int]:
        model, assembler = self._model, self._assembler
        computed = {q: value for q, value in self._coefficients.items() if value.op != "number"}
        jumps = Dependence(
            [*(s.symbol for s in model.switches), *(n for each in self._applied for n in each)]
        )
        outdated = ex.add(*(switch.outdated for switch in model.switches))
        self._layout["watched_states"], self._layout["watched_states_end"] = self._states_in([outdated])
        blocks = {
            "set_coefficients": assembler.assignment(computed),
            "update_coefficients": assembler.assignment({q: v for q, v in computed.items() if jumps(v)}),
            "switch_updates": assembler.values([switch.update for switch in model.switches]),
            "stop_times": assembler.values(list({t: 0 for s in model.switches for t in s.stop_times})),
            "outdated": NONE if outdated is ZERO else assembler.values([outdated]),
            "triggers": assembler.values([event.trigger for event in model.events]),
            "rates": NONE,
            "constraints": NONE,
            "priors": self._priors(),
        }
        if model.unknowns:
            blocks["rates"] = assembler.values([*model.rates, *model.constraints], with_partials=True)
            blocks["constraints"] = assembler.values(model.constraints, with_partials=True)
        return blocks

    def _priors(self) -> int:
        roots, targets = [], []
        for parameter, estimate in zip(self._study.parameters, self._model.estimates, strict=True):
            if parameter.prior is not None:
                (prior,) = ex.substitute([parameter.prior], {symbol(parameter.name): estimate})
                derivatives = Derivatives([estimate])
                slope = derivatives(prior).get(estimate, ZERO)
                roots += [prior, slope, derivatives(slope).get(estimate, ZERO)]
                targets += [self._slots[estimate]] * 3
        return self._assembler.block(roots, targets, with_partials=False) if roots else NONE

    def _event_row(self, event: Event, applied: dict[Expr, Expr]) -> tuple[int, ...]:
        assembler, layout = self._assembler, self._layout
        offsets = (self._slots[leaf] - layout["first_switch"] for leaf in _leaves([event.trigger]))
        return (
            assembler.values(list(event.assignments.values()), with_partials=True),
            assembler.assignment(applied),
            assembler.values([event.delay], with_partials=True) if event.delay else NONE,
            assembler.values([event.priority]) if event.priority else NONE,
            event.persistent,
            event.initially_true,
            event.values_at_trigger,
            *self._list(offset for offset in offsets if 0 <= offset < len(self._model.switches)),
        )

    def _template_blocks(self, template: Template) -> tuple[int, int, int]:
        assembler, start = self._assembler, template.start
        if start is None or not start.constraints:
            return NONE, NONE, assembler.assignment(template.values)
        constraints = assembler.values(start.constraints, with_partials=True)
        return assembler.assignment(start.guesses), constraints, assembler.assignment(template.values)

    def _directions(self, course: Course, observed_symbols: Iterable[Expr] | None) -> list[int]:
        masks = self._reach.masks(course)
        if observed_symbols is None:  # a pre-equilibration hands on all that it stores
            return members(self._reach.moving(course) | self._reach.union(masks, self._model.parameters))
        found = members(self._reach.moving(course) | self._reach.union(masks, observed_symbols))
        if course.parent is None:
            return found
        return sorted({*found, *self._directions(self._schedule.parents[course.parent], None)})

    def _settling_states(self) -> list[tuple[int, int]]:
        """For each course, the list of states that its steady state waits for."""
        measurements, parents = self._study.measurements, len(self._schedule.parents)
        is_steady = np.isinf(measurements.time)
        if not parents and not is_steady.any():
            return [(0, 0)] * len(self._courses)
        influences = Influences(self._model)
        observed: dict[tuple[int, bool], set[int]] = defaultdict(set)
        columns = measurements.experiment.tolist(), is_steady.tolist(), measurements.observable.tolist()
        for experiment, at_rest, observable in zip(*columns, strict=True):
            observed[experiment, at_rest].add(observable)

        @cache
        def reaching(observables: frozenset[int], templates: tuple[Template, ...]) -> set[Expr]:
            roots = [formula for o in observables for formula in self._formulas[o]]
            found = influences.before(roots, templates) if templates else influences.on(roots)
            return found.intersection(self._states)

        needed: list[set[Expr]] = [set() for _ in range(parents)]
        for experiment, course in zip(self._used.tolist(), self._schedule.courses, strict=True):
            needed.append(reaching(frozenset(observed[experiment, True]), ()))
            if course.parent is not None:
                every = frozenset(observed[experiment, True] | observed[experiment, False])
                needed[course.parent] |= reaching(every, tuple(stage.template for stage in course.stages))
        return [self._list(sorted(self._slots[state] - 1 for state in states)) for states in needed]

    def _experiment_tables(self, order: NDArray[np.intp]) -> tuple[dict[str, NDArray[Any]], list[Workload]]:
        measurements, parents = self._study.measurements, len(self._schedule.parents)
        ends = np.searchsorted(measurements.experiment[order], self._used, side="right").tolist()
        ranges = [(0, 0)] * parents + list(zip([0, *ends], ends, strict=False))
        blocks = {template: self._template_blocks(template) for template in self._schedule.templates}
        symbols = [_leaves(formulas) for formulas in self._formulas]
        observed, times = measurements.observable[order].tolist(), measurements.time[order].tolist()
        experiments, periods, workloads = [], [], []
        starts: list[float] = []
        inputs: list[float] = []
        for course, (first, end), settling in zip(
            self._courses, ranges, self._settling_states(), strict=True
        ):
            needed = {leaf for o in set(observed[first:end]) for leaf in symbols[o]} if end else None
            parent = NONE if course.parent is None else course.parent
            stages = len(starts), len(starts) + len(course.stages)
            directions = self._list(self._directions(course, needed))
            experiments.append((parent, *stages, first, end, *directions, *settling))
            workloads.append(Workload(self._reach.moving(course).bit_count(), len(set(times[first:end]))))
            for stage in course.stages:
                periods.append((*blocks[stage.template], len(inputs), len(inputs) + len(stage.inputs)))
                starts.append(stage.time)
                inputs += stage.inputs
        tables = {"experiments": _integers(experiments, 9), "periods": _integers(periods, 5)}
        return tables | {"starts": np.array(starts, float), "inputs": np.array(inputs, float)}, workloads

    def _closed_forms(self, order: NDArray[np.intp]) -> list[tuple[int, ...]]:
        study, model = self._study, self._model
        elsewhere = [*model.driving_symbols]
        for template in self._schedule.templates:
            elsewhere += [*template.values.values(), *(template.start.constraints if template.start else [])]
        taken = set(_leaves(elsewhere))
        index = {
            estimate: k
            for k, (estimate, parameter) in enumerate(zip(model.estimates, study.parameters, strict=True))
            if estimate not in taken and parameter.prior is None and not parameter.is_integer
        }
        observed = study.measurements.observable[order]
        by_observable = np.argsort(observed, kind="stable")
        ends = np.cumsum(np.bincount(observed, minlength=len(study.observables)))
        places = np.split(by_observable, ends[:-1])
        return [
            (
                form.kind,
                index[form.estimate],
                NONE if form.offset is None else index[form.offset],
                *self._list(np.concatenate([places[o] for o in form.observables]).tolist()),
            )
            for form in find_closed_forms(study.observables, self._formulas, index)
        ]

    def plan(self) -> Plan:
        study, model, assembler, layout = self._study, self._model, self._assembler, self._layout
        order = np.lexsort((study.measurements.time, study.measurements.experiment))
        layout |= self._model_blocks()
        observed = self._states_in(formula for formulas in self._formulas for formula in formulas)
        layout["observed_states"], layout["observed_states_end"] = observed
        tables, workloads = self._experiment_tables(order)
        switches = [
            (assembler.values([s.crossing], with_partials=True), s.at_equality) for s in model.switches
        ]
        events = [self._event_row(*pair) for pair in zip(model.events, self._applied, strict=True)]
        blocks = [assembler.values(formulas, with_partials=True) for formulas in self._formulas]
        closed_forms = self._closed_forms(order)
        measured, likelihood_constant = transformed_measurements(study)
        tables |= _parameter_tables(study) | {
            "code": _integers(assembler.code, 5),
            "blocks": _integers(assembler.blocks, 6),
            "outputs": _integers(assembler.outputs, 4),
            "partials": _integers(assembler.partials, 2),
            "switches": _integers(switches, 2),
            "events": _integers(events, 9),
            "observables": observable_table(study.observables, blocks),
            "closed_forms": _integers(closed_forms, 5),
            "lists": np.array(self._lists, np.int32),
            "registers": self._first_registers(),
            "observed": study.measurements.observable[order].astype(np.int32),
            "times": study.measurements.time[order].astype(float),
            "measured": measured[order],
            "placeholders": np.ascontiguousarray(study.measurements.placeholders[order], float),
        }
        layout |= {
            "states": len(self._states),
            "unknowns": len(model.unknowns),
            "switches": len(switches),
            "estimates": len(model.estimates),
            "coefficients": len(self._coefficients),
            "constants": len(assembler.constants),
            "registers": assembler.registers,
            "most_outputs": assembler.most_outputs,
            "events": len(events),
            "experiments": len(self._courses),
            "parents": len(self._schedule.parents),
            "measurements": len(order),
            "closed_forms": len(closed_forms),
        }
        follows_states = Dependence(self._states)
        return Plan(
            layout,
            tables,
            likelihood_constant,
            kernel=self._kernel.source if self._kernel else None,
            lu_operations=self._kernel.lu_operations if self._kernel else 0,
            workloads=workloads,
            ranges=data_ranges(study, [follows_states(formulas[1]) for formulas in self._formulas]),
            order=order,
            experiment_names=[course.name for course in self._courses],
            state_names=[state.name for state in self._states],
            event_names=[event.name for event in model.events],
            observable_names=[observable.name for observable in study.observables],
            estimate_names=[parameter.name for parameter in study.parameters],
        )

    def _first_registers(self) -> NDArray[np.float64]:
        slots = np.zeros(self._layout["slots"])
        for q, value in self._coefficients.items():
            slots[self._slots[q]] = value.value
        return np.concatenate([[number.value for number in reversed(self._assembler.constants)], slots])


def _integers(rows: Sequence[Sequence[int]], columns: int) -> NDArray[np.int32]:
    return np.array(rows, np.int32).reshape(len(rows), columns)


def _parameter_tables(study: Study) -> dict[str, NDArray[Any]]:
    bounds = [
        (to_scale(p.lower, p.scale), to_scale(p.upper, p.scale), p.lower, p.upper) for p in study.parameters
    ]
    scales = [SCALES.index(parameter.scale) for parameter in study.parameters]
    return {"bounds": np.array(bounds, float).reshape(-1, 4), "scales": np.array(scales, np.int32)}
