"""Tests a new kernel against the expression graph, so that a faulty compiler gives no wrong result."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.codegen.hoist import Terms
from fastcal.model import expression as ex
from fastcal.model.expression import Expr

Floats = NDArray[np.float64]

# Inputs are drawn from here, where all functions but acosh are defined and none overflows.
_INPUT_RANGE = (0.2, 0.9)
# To learn how far rounding can move a result, the graph is also evaluated a few times with this relative
# error in every operation. The kernel's coarsest functions have nine digits.
_DISTURBANCE, _DISTURBED_COPIES = 1e-7, 4
_MARGIN = 100
_UNDERFLOW = 1e-290  # the lanes take what is nearly subnormal for zero

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **ex.FUNCTIONS,
    "gamma": np.vectorize(ex.FUNCTIONS["gamma"]),
    "add": lambda *terms: reduce(np.add, terms),
    "neg": np.negative, "mul": np.multiply, "div": np.divide, "pow": np.power,
    "min": np.minimum, "max": np.maximum, "lt": np.less, "le": np.less_equal, "eq": np.equal,
    "select": np.where,
}  # fmt: skip
# These can hide a NaN, which the kernel need not have in the same place.
_HIDING = frozenset({"pow", "select", *ex.COMPARISONS})


class Probe:
    """What a kernel must compute at one point. `leaves` are t, x and q; `outputs` are as in kernel/probe.c.

    The values are worked out only if a kernel is built, or the probe is pickled.
    """

    def __init__(self, leaves: Sequence[Expr], outputs: Sequence[Terms]) -> None:
        self._leaves, self._outputs = leaves, outputs

    def __getstate__(self) -> dict[str, object]:
        return {"_sample": self._sample}

    @cached_property
    def _sample(self) -> tuple[Floats, Floats, Floats]:
        """The inputs, the outputs, and how far each output may be off."""
        random = np.random.default_rng(0)
        inputs = random.uniform(*_INPUT_RANGE, len(self._leaves))
        roots = [ex.add(*(q * factor for q, factor in terms)) for terms in self._outputs]
        nodes = ex.walk(roots)
        factors = 1 + _DISTURBANCE * random.standard_normal((len(nodes), 1 + _DISTURBED_COPIES))
        factors[:, 0] = 1
        given = dict(zip(self._leaves, inputs, strict=True))
        values: dict[Expr, Floats] = {}
        with np.errstate(all="ignore"):
            for node, factor in zip(nodes, factors, strict=True):
                args = [values[arg] for arg in node.args]
                value = _OPERATIONS[node.op](*args) if args else given.get(node, node.value)
                values[node] = factor * (value + 0 * sum(args) if node.op in _HIDING else value)
            outputs = np.array([values[root] for root in roots])
            return inputs, outputs[:, 0], _MARGIN * np.ptp(outputs, axis=1) + _UNDERFLOW

    def fault_in(self, library: ctypes.CDLL) -> str | None:
        """What the kernel gets wrong, if anything."""
        if not library.fastcal_is_ieee(ctypes.c_double(0.25), ctypes.c_double(math.nan)):
            return "it reorders sums or ignores NaN, as with -ffast-math"
        inputs, expected, tolerance = self._sample
        width = ctypes.c_int.in_dll(library, "fastcal_kernel").value  # the table's first member
        found = np.empty((len(expected), width))
        if not library.fastcal_probe(inputs.ctypes, len(expected), found.ctypes):
            raise MemoryError
        for row in np.flatnonzero(np.isfinite(tolerance)):
            for value in found[row]:
                if not abs(value - expected[row]) <= tolerance[row]:
                    return f"it computes {value:.9g} where {expected[row]:.9g} is right"
        return None
