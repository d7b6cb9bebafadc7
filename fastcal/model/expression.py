"""One expression graph with shared nodes.

Equal expressions are the same object, so `is` compares them and a dict can hold them. Truth values
are the numbers 0 and 1, and any non-zero number counts as true. The constructors fold constants.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np


class Expr:
    """A node. Build it with the functions of this module or with `+ - * / **`."""

    __slots__ = ("__weakref__", "args", "name", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: float  # of a number
    name: str  # of a symbol

    def __add__(self, other: Operand) -> Expr:
        return add(self, other)

    def __radd__(self, other: float) -> Expr:
        return add(other, self)

    def __sub__(self, other: Operand) -> Expr:
        return add(self, negate(other))

    def __rsub__(self, other: float) -> Expr:
        return add(other, negate(self))

    def __mul__(self, other: Operand) -> Expr:
        return multiply(self, other)

    def __rmul__(self, other: float) -> Expr:
        return multiply(other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return divide(self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return divide(other, self)

    def __pow__(self, other: Operand) -> Expr:
        return power(self, other)

    def __rpow__(self, other: float) -> Expr:
        return power(other, self)

    def __neg__(self) -> Expr:
        return negate(self)

    def __repr__(self) -> str:
        return _describe(self, depth=6)

    def __reduce__(self) -> tuple[Callable[..., Expr], tuple[object, ...]]:
        """Through the constructors, so that equal expressions are one node after unpickling too."""
        if self.op == "number":
            return number, (self.value,)
        return (symbol, (self.name,)) if self.op == "symbol" else (_node, (self.op, *self.args))


Operand: TypeAlias = Expr | float

_nodes: weakref.WeakValueDictionary[object, Expr] = weakref.WeakValueDictionary()


def _intern(key: object, op: str, args: tuple[Expr, ...], value: float = math.nan, name: str = "") -> Expr:
    node = _nodes.get(key)
    if node is None:
        node = Expr()
        node.op, node.args, node.value, node.name = op, args, value, name
        _nodes[key] = node
    return node


def _node(op: str, *args: Expr) -> Expr:
    # Keyed by identity: a key that held the operands would free a deep graph by deep recursion.
    return _intern((op, *map(id, args)), op, args)


def number(value: float) -> Expr:
    value = float(value) + 0.0  # one zero, whatever its sign
    return _intern(value if value == value else None, "number", (), value=value)


def symbol(name: str) -> Expr:
    return _intern(name, "symbol", (), name=name)


ZERO, ONE, NAN = number(0), number(1), number(math.nan)
TIME = _node("time")


def as_expr(operand: Operand) -> Expr:
    return operand if isinstance(operand, Expr) else number(operand)


def _gamma(value: float) -> float:
    try:
        return math.gamma(value)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan


FUNCTIONS: dict[str, Callable[[float], float]] = {
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": abs, "floor": np.floor, "gamma": _gamma,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "log2": np.log2, "log10": np.log10,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
    # For logic models. The rough ones have nine digits on the lanes, and only the range of kernel/rough.h.
    "clip": lambda a: np.clip(a, 0, 1), "rough_log2": np.log2, "rough_exp2": np.exp2,
    "rough_inverse": lambda a: np.divide(1, a),
}  # fmt: skip
_BINARY: dict[str, Callable[[float, float], float]] = {
    "div": np.divide, "pow": np.power, "min": np.minimum, "max": np.maximum,
    "lt": np.less, "le": np.less_equal, "eq": np.equal,
}  # fmt: skip
COMPARISONS = frozenset({"lt", "le", "eq"})


def _binary(op: str, left: Operand, right: Operand) -> Expr:
    a, b = as_expr(left), as_expr(right)
    if a.op == b.op == "number":
        with np.errstate(all="ignore"):
            return number(_BINARY[op](a.value, b.value))
    return _node(op, a, b)


def call(function: str, operand: Operand) -> Expr:
    """One of FUNCTIONS, applied to `operand`."""
    evaluate, a = FUNCTIONS[function], as_expr(operand)
    if a.op == "number":
        with np.errstate(all="ignore"):
            return number(evaluate(a.value))
    return _node(function, a)


def logarithm(operand: Operand, base: Operand) -> Expr:
    """Exact at the powers of 2 and 10, where a floor or a comparison would show a rounding error."""
    function = {2.0: "log2", 10.0: "log10"}.get(as_expr(base).value)
    return call(function, operand) if function else call("log", operand) / call("log", base)


def add(*operands: Operand) -> Expr:
    """A sum. Pass many terms at once: a chain of `+` is slower to differentiate."""
    constant, terms = 0.0, []
    for term in map(as_expr, operands):
        if term.op == "number":
            constant += term.value
        else:
            terms.append(term)
    if constant != 0 or not terms:
        terms.append(number(constant))
    return terms[0] if len(terms) == 1 else _node("add", *terms)


def negate(operand: Operand) -> Expr:
    a = as_expr(operand)
    if a.op == "number":
        return number(-a.value)
    return a.args[0] if a.op == "neg" else _node("neg", a)


def multiply(left: Operand, right: Operand) -> Expr:
    a, b = as_expr(left), as_expr(right)
    if b.op == "number":
        if a.op == "number":
            return number(a.value * b.value)
        a, b = b, a
    if a is ZERO:
        return ZERO
    if a is ONE:
        return b
    if a.value == -1:
        return negate(b)
    if a.op == "neg":
        return negate(multiply(a.args[0], b))
    if b.op == "neg":
        return negate(multiply(a, b.args[0]))
    return _node("mul", a, b)


def divide(left: Operand, right: Operand) -> Expr:
    a, b = as_expr(left), as_expr(right)
    if b is ONE or (a is ZERO and b.op != "number"):
        return a
    return _binary("div", a, b)


def power(base: Operand, exponent: Operand) -> Expr:
    a, b = as_expr(base), as_expr(exponent)
    if b is ZERO or a is ONE:
        return ONE
    if b is ONE:
        return a
    if a.op != "number" and b.value == 0.5:
        return call("sqrt", a)
    if a.op != "number" and b.value.is_integer() and abs(b.value) <= 16:
        if b.value < 0:
            return divide(ONE, power(a, -b.value))
        half = power(a, b.value // 2)
        return half * half * a if b.value % 2 else half * half
    return _binary("pow", a, b)


def minimum(left: Operand, right: Operand) -> Expr:
    return _binary("min", left, right)


def maximum(left: Operand, right: Operand) -> Expr:
    return _binary("max", left, right)


def less(left: Operand, right: Operand) -> Expr:
    return _binary("lt", left, right)


def less_equal(left: Operand, right: Operand) -> Expr:
    return _binary("le", left, right)


def equal(left: Operand, right: Operand) -> Expr:
    return _binary("eq", left, right)


def select(condition: Operand, if_true: Operand, if_false: Operand) -> Expr:
    """The branch not taken never affects the value, even where it is NaN."""
    test, a, b = as_expr(condition), as_expr(if_true), as_expr(if_false)
    if test.op == "number":
        return a if test.value != 0 else b
    if a is b:
        return a
    if a is ONE and b is ZERO and test.op in COMPARISONS:
        return test
    return _node("select", test, a, b)


def logical_not(operand: Operand) -> Expr:
    return select(operand, ZERO, ONE)


def logical_and(left: Operand, right: Operand) -> Expr:
    return select(left, select(right, ONE, ZERO), ZERO)


def logical_or(left: Operand, right: Operand) -> Expr:
    return select(left, ONE, select(right, ONE, ZERO))


def rate_of(operand: Operand) -> Expr:
    """The derivative with respect to time. It is worked out when the model's rules are resolved."""
    a = as_expr(operand)
    return ZERO if a.op == "number" else _node("rate_of", a)


_BUILDERS: dict[str, Callable[..., Expr]] = {
    "add": add, "neg": negate, "mul": multiply, "div": divide, "pow": power, "min": minimum, "max": maximum,
    "lt": less, "le": less_equal, "eq": equal, "select": select, "rate_of": rate_of,
}  # fmt: skip


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    """The operation of `node` on other operands."""
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    return call(node.op, args[0]) if node.op in FUNCTIONS else _BUILDERS[node.op](*args)


def walk(roots: Iterable[Expr], skip: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node below `roots` once, operands first. What `skip` accepts is left out with its operands."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            if skip is None or not skip(node):
                stack.append((node, True))
                stack.extend([(arg, False) for arg in reversed(node.args)])
    return order


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """`roots` with all `replacements` made at once; what is put in is not searched again."""
    done: dict[Expr, Expr] = {}
    for node in walk(roots):
        done[node] = replacements.get(node) or rebuild(node, [done[arg] for arg in node.args])
    return [done[root] for root in roots]


def symbol_names(roots: Iterable[Expr]) -> list[str]:
    """The symbols that `roots` mention, in order of appearance."""
    return [node.name for node in walk(roots) if node.op == "symbol"]


def _describe(node: Expr, depth: int) -> str:
    if not node.args:
        return repr(node.value) if node.op == "number" else node.name or node.op
    if depth == 0:
        return "..."
    return f"{node.op}({', '.join(_describe(arg, depth - 1) for arg in node.args)})"
