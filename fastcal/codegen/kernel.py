"""Turns a model's equations into the source of its kernel: rates, their derivatives and the sparse LU."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fastcal.codegen import writer
from fastcal.codegen.hoist import Hoister, Terms
from fastcal.codegen.lu import LUPlan, Position, factor_expressions, plan_lu, solve_expressions
from fastcal.codegen.probe import Probe
from fastcal.model import expression as ex
from fastcal.model.derivative import Dependence, Derivatives
from fastcal.model.expression import TIME, ZERO, Expr

# Past these sizes, loops over tables replace straight-line code, which keeps compile time in bounds.
MOST_STRAIGHT_NODES = 1500
MOST_STRAIGHT_LU_OPERATIONS = 5000
_LINES_PER_FUNCTION = 150
_MOST_FUSED_NODES = 600

_MODEL_ARGUMENTS = "real t, const real* x, const real* q, real* out, real* w"


@dataclass(frozen=True)
class KernelSource:
    cython: str
    tables: str  # a C header of sizes and sparsity patterns
    probe: Probe = field(compare=False)


@dataclass(frozen=True)
class Kernel:
    source: KernelSource
    states: list[Expr]  # in pivot order, which is the order of `x`
    coefficients: dict[Expr, Expr]  # the entries of `q`, with their values
    varying_coefficients: frozenset[Expr]  # those that the kernel differentiates by
    lu_operations: int


def generate_kernel(states: Sequence[Expr], rates: Sequence[Expr], varying: Iterable[Expr]) -> Kernel:
    """`varying` are the symbols, other than states, that sensitivities may flow through."""
    hoister = Hoister([TIME, *states])
    hoisted = [hoister(rate) for rate in rates]
    varies = Dependence(varying)
    coefficients = [q for q, value in hoister.definitions.items() if varies(value)]

    by_state = Derivatives([TIME, *states])
    index = {state: i for i, state in enumerate(states)}
    lu = plan_lu([[index[leaf] for leaf in by_state(rate) if leaf is not TIME] for rate in hoisted])
    states, hoisted = [states[i] for i in lu.order], [hoisted[i] for i in lu.order]
    jacobian = _sparse(hoisted, by_state, {state: i for i, state in enumerate(states)})
    time_slopes = [by_state(rate).get(TIME, ZERO) for rate in hoisted]
    uses_time = any(slope is not ZERO for slope in time_slopes)
    q_index = {q: k for k, q in enumerate(hoister.definitions)}
    forcing = _sparse(hoisted, Derivatives(coefficients), q_index)

    module = _Module(hoister, states)
    module.add_model_function("rates", hoisted)
    module.add_model_function("jacobian", [*jacobian.values(), *(time_slopes if uses_time else [])])
    module.add_model_function("forcing", list(forcing.values()))
    module.add_lu(lu, list(jacobian))
    module.add_pattern("jacobian", list(jacobian))
    module.add_pattern("forcing", list(forcing))
    module.define(STATES=len(states), COEFFICIENTS=len(hoister.definitions), USES_TIME=uses_time)

    values: dict[Expr, Expr] = {}
    for q, value in hoister.definitions.items():
        values[q] = value if q in q_index else ex.substitute([value], values)[0]
    return Kernel(module.source(), states, values, frozenset(coefficients), lu.operations)


def _sparse(roots: Sequence[Expr], partials: Derivatives, column: Mapping[Expr, int]) -> dict[Position, Expr]:
    return {
        (row, column[leaf]): slope
        for row, root in enumerate(roots)
        for leaf, slope in partials(root).items()
        if leaf in column
    }


def _array(name: str, count: int) -> dict[Expr, str]:
    return {ex.symbol(f"#{name}{i}"): f"{name}[{i}]" for i in range(count)}


class _Module:
    """Collects the Cython functions and the C tables that kernel/kernel.h expects."""

    def __init__(self, hoister: Hoister, states: Sequence[Expr]) -> None:
        self._hoister = hoister
        self._moving = {TIME: "t"} | {state: f"x[{i}]" for i, state in enumerate(states)}
        self._functions: list[str] = []
        self._header: list[str] = []
        self._outputs: list[Terms] = []  # of the model functions, in terms of t, x and q
        self._work = len(states)
        self._nodes = 0

    def source(self) -> KernelSource:
        self.define(WORK=self._work, SMALL=self._nodes <= min(_MOST_FUSED_NODES, MOST_STRAIGHT_NODES))
        declarations = "".join(f"    {line}\n" for line in writer.DECLARATIONS)
        parts = [f'cdef extern from "real.h" nogil:\n{declarations}', *self._functions]
        tables = "".join(f"{line}\n" for line in self._header)
        return KernelSource("\n\n".join(parts), tables, Probe(list(self._leaves()), self._outputs))

    def define(self, **values: int) -> None:
        self._header += [f"#define MODEL_{name} {value:d}" for name, value in values.items()]

    def _table(self, name: str, entries: Iterable[int]) -> None:
        # The extra entry keeps an empty table valid C.
        self._header.append(f"static const int model_{name}[] = {{{','.join(map(str, [*entries, 0]))}}};")

    def add_pattern(self, name: str, positions: Sequence[Position]) -> None:
        self.define(**{f"{name.upper()}_ENTRIES": len(positions)})
        self._table(f"{name}_rows", (row for row, _ in positions))
        self._table(f"{name}_columns", (column for _, column in positions))

    def _leaves(self) -> dict[Expr, str]:
        return self._moving | {q: f"q[{k}]" for k, q in enumerate(self._hoister.definitions)}

    def _add_straight(
        self, name: str, arguments: str, roots: Sequence[Expr], leaves: dict[Expr, str]
    ) -> None:
        outputs = [(f"out[{i}]", root) for i, root in enumerate(roots)]
        code = writer.Statements(outputs, leaves, "v{}".format)
        self._functions.append(writer.function(name, arguments, code.lines, code.temporaries))

    def add_model_function(self, name: str, roots: Sequence[Expr]) -> None:
        nodes = len(roots) + sum(len(node.args) - 1 for node in ex.walk(roots) if node.args)
        self._nodes += nodes
        if nodes <= MOST_STRAIGHT_NODES:
            hoisted = [self._hoister(root) for root in roots]
            self._outputs += [[(ex.ONE, root)] for root in hoisted]
            self._add_straight(name, _MODEL_ARGUMENTS, hoisted, self._leaves())
        else:
            self._add_tabulated(name, roots)

    def _add_tabulated(self, name: str, roots: Sequence[Expr]) -> None:
        """Code computes each distinct factor once into `w`; a table weights and sums them."""
        sums = [self._hoister.terms(root) for root in roots]
        self._outputs += sums
        q_index = {q: k for k, q in enumerate(self._hoister.definitions)}
        factors: dict[Expr, int] = {}
        table = []
        for terms in sums:
            table.append(len(terms))
            for coefficient, factor in terms:
                table += [q_index[coefficient], factors.setdefault(factor, len(factors))]
        self._table(f"{name}_sums", table)
        self.define(**{f"{name.upper()}_SUMS": len(sums)})

        outputs = [(f"w[{k}]", factor) for factor, k in factors.items()]
        code = writer.Statements(outputs, self._leaves(), lambda i: f"w[{len(factors) + i}]")
        self._work = max(self._work, len(factors) + code.temporaries)
        calls: list[str] = []
        for first in range(0, len(code.lines), _LINES_PER_FUNCTION):
            part = f"{name}_{len(calls)}"
            lines = code.lines[first : first + _LINES_PER_FUNCTION]
            self._functions.append(writer.function(part, _MODEL_ARGUMENTS, lines))
            calls.append(f"{part}(t, x, q, out, w)")
        self._functions.append(writer.function(name, _MODEL_ARGUMENTS, calls))

    def add_lu(self, plan: LUPlan, jacobian_positions: Sequence[Position]) -> None:
        positions = plan.positions
        entry = {position: k for k, position in enumerate(positions)}
        self.define(LU_ENTRIES=len(positions))
        self._table("lu_starts", [*(entry[i, row[0]] for i, row in enumerate(plan.rows)), len(positions)])
        self._table("lu_columns", (column for _, column in positions))
        self._table("lu_diagonal", (entry[i, i] for i in range(len(plan.rows))))
        self._table("jacobian_to_lu", (entry[position] for position in jacobian_positions))
        if plan.operations + len(positions) > MOST_STRAIGHT_LU_OPERATIONS:
            return
        self.define(STRAIGHT_LU=True)
        shift, jacobian = ex.symbol("#shift"), _array("jacobian", len(jacobian_positions))
        factors = factor_expressions(plan, dict(zip(jacobian_positions, jacobian, strict=True)), shift)
        arguments = "real shift, const real* jacobian, real* out"
        self._add_straight("factor", arguments, factors, jacobian | {shift: "shift"})
        lu, rhs = _array("lu", len(positions)), _array("rhs", len(plan.rows))
        solution = solve_expressions(plan, dict(zip(positions, lu, strict=True)), list(rhs))
        self._add_straight("solve", "const real* lu, const real* rhs, real* out", solution, lu | rhs)
        shared = {entry: f"real_of({text})" for entry, text in lu.items()}
        self._add_straight(
            "solve_shared", "const double* lu, const real* rhs, real* out", solution, shared | rhs
        )
