"""libsbml's syntax trees as expressions, with function definitions written out. Nothing here recurses."""

from __future__ import annotations

import math
import warnings
from collections.abc import Container, Mapping
from typing import NamedTuple

import libsbml

from fastcal.errors import FastcalWarning, InputError, UnsupportedError
from fastcal.formats.sbml import limits
from fastcal.formats.sbml.document import Document, Element, own
from fastcal.formats.sbml.mathml import CONSTANTS, OPERATORS
from fastcal.model.expression import NAN, Expr, number, rate_of, substitute, symbol, walk

# Stands for rateOf in a submodel, whose time is its second argument.
RATE_BY_CLOCK = "#rateOf"

_NUMBERS = frozenset({libsbml.AST_INTEGER, libsbml.AST_REAL, libsbml.AST_REAL_E, libsbml.AST_RATIONAL})
_OPERATOR_NAMES = {libsbml.AST_MINUS: "minus", libsbml.AST_DIVIDE: "divide", libsbml.AST_POWER: "power"}


class Step(NamedTuple):
    """One node of a tree in postfix order."""

    kind: int
    operands: int
    node: Element


class _Function(NamedTuple):
    arguments: tuple[Expr, ...]
    body: Expr
    size: int


class Formulas:
    """Reads the math of one model. `names` are the identifiers that stand for a value in it."""

    def __init__(self, document: Document, names: Container[str], functions: Mapping[str, Element]) -> None:
        self._document = document
        self._names = names
        self._definitions = functions
        self._functions: dict[str, _Function] = {}
        self._calls: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._expanded = 0
        self.used: set[str] = set()  # those of `names` that some formula has read

    def read(self, element: Element, local_names: Mapping[str, Expr] | None = None) -> Expr | None:
        """The math of `element`. Level 3 Version 2 lets it, or the element itself, be absent."""
        tree = None if element is None else element.getMath()
        if tree is None:
            return None
        steps = postfix(tree)
        for name in self._undefined_calls(steps):
            self._define(name)
        return self._evaluate(element, steps, local_names or {}, self._names)

    def _undefined_calls(self, steps: list[Step]) -> list[str]:
        called = [step.node.getName() for step in steps if step.kind == libsbml.AST_FUNCTION]
        return [name for name in called if name in self._definitions and name not in self._functions]

    def _define(self, first: str) -> None:
        """Reads a function after those that it calls. One that nothing calls is never read."""
        pending = [first]
        callers: dict[str, list[Step]] = {}  # the chain of calls that is being followed
        while pending:
            name = pending[-1]
            definition = self._definitions[name]
            if name in self._functions:
                pending.pop()
            elif name in callers:
                self._functions[name] = self._read_function(definition, callers.pop(name))
            elif definition.getBody() is None:
                raise self._document.fault(definition, f"the function {name!r} has no math. Give it a body.")
            else:
                callers[name] = postfix(definition.getBody())
                for called in self._undefined_calls(callers[name]):
                    if called in callers:
                        cycle = [*callers][[*callers].index(called) :]
                        raise self._document.fault(
                            definition,
                            f"the function {called!r} calls itself ({' -> '.join([*cycle, called])}). "
                            "SBML allows no recursion: write the formula out.",
                        )
                    pending.append(called)

    def _read_function(self, definition: Element, steps: list[Step]) -> _Function:
        names = [own(definition.getArgument(k)).getName() for k in range(definition.getNumArguments())]
        if len(set(names)) < len(names):
            raise self._document.fault(
                definition, f"two arguments of the function {definition.getId()!r} share a name. Rename one."
            )
        arguments = tuple(symbol(f"#{index}") for index in range(len(names)))
        body = self._evaluate(definition, steps, dict(zip(names, arguments, strict=True)), ())
        body = self._meant(definition, arguments, body)
        size = len(walk([body]))
        if size > limits.MAX_FUNCTION_SIZE:
            raise self._too_large(definition, limits.MAX_FUNCTION_SIZE)
        return _Function(arguments, body, size)

    def _meant(self, definition: Element, arguments: tuple[Expr, ...], body: Expr) -> Expr:
        """Where SBML's level lacks a function, COPASI and libsbml write a stand-in, and annotate it."""
        name = definition.getId()
        if stands_for_rate(definition):
            return rate_of(arguments[0])
        if body is NAN:
            raise self._document.fault(
                definition,
                f"the function {name!r} is a stand-in for something that its SBML level lacks, such as a "
                "random number, and is always NaN. Replace its calls with a formula or a parameter.",
                UnsupportedError,
            )
        if "annotations/distribution" in definition.getAnnotationString():
            warnings.warn(
                f"{self._document.place(definition)}: in COPASI, {name!r} draws a random number. Here it is "
                "the formula that the file gives in its place, usually the mean.",
                FastcalWarning,
                stacklevel=1,
            )
        return body

    def _evaluate(
        self, element: Element, steps: list[Step], local_names: Mapping[str, Expr], names: Container[str]
    ) -> Expr:
        stack: list[Expr] = []
        for kind, count, node in steps:
            first = len(stack) - count
            operands = stack[first:]
            if kind in OPERATORS:
                operator = OPERATORS[kind]
                if not operator.fewest <= count <= operator.most:
                    name = _OPERATOR_NAMES.get(kind) or node.getName()
                    raise self._document.fault(
                        element, f"<{name}> cannot take {count} operand(s). Mend the formula."
                    )
                value = operator.build(*operands)
            elif kind == libsbml.AST_FUNCTION:
                value = self._call(element, node.getName(), tuple(operands))
            elif count or not (kind == libsbml.AST_NAME or kind in _NUMBERS or kind in CONSTANTS):
                raise self._unsupported(element, node)
            elif kind == libsbml.AST_NAME:
                name = node.getName()
                if name not in local_names and name not in names:
                    raise self._unknown(element, name)
                if name not in local_names:
                    self.used.add(name)
                value = local_names.get(name) or symbol(name)
            else:
                value = CONSTANTS.get(kind) or _number(kind, node)
            stack[first:] = [value]
        return stack[0]

    def _call(self, element: Element, name: str, operands: tuple[Expr, ...]) -> Expr:
        if name == RATE_BY_CLOCK and len(operands) == 2:
            return rate_of(operands[0]) / rate_of(operands[1])
        function = self._functions.get(name)
        if function is None:
            raise self._document.fault(
                element, f"the formula calls {name!r}, which is no function. Define it, or mend the spelling."
            )
        if len(operands) != len(function.arguments):
            raise self._document.fault(
                element,
                f"the function {name!r} takes {len(function.arguments)} argument(s), "
                f"but is given {len(operands)}. Mend the call.",
            )
        if (name, operands) not in self._calls:
            self._expanded += function.size
            if self._expanded > limits.MAX_EXPANDED_CALLS:
                raise self._too_large(element, limits.MAX_EXPANDED_CALLS)
            replacements = dict(zip(function.arguments, operands, strict=True))
            self._calls[name, operands] = substitute([function.body], replacements)[0]
        return self._calls[name, operands]

    def _unknown(self, element: Element, name: str) -> InputError:
        if element.getTypeCode() == libsbml.SBML_FUNCTION_DEFINITION:
            problem = f"which is not an argument of the function {element.getId()!r}. Pass it as one"
        else:
            problem = "which is no species, parameter, compartment or reaction. Define it"
        return self._document.fault(element, f"the formula uses {name!r}, {problem}, or mend the spelling.")

    def _unsupported(self, element: Element, node: Element) -> InputError:
        if node.getType() == libsbml.AST_FUNCTION_DELAY:
            message = "delay() is not supported. Replace it with a chain of intermediate states."
        else:
            message = (
                f"{node.getName() or 'an operator'!r} is not supported in this place. Rewrite the formula."
            )
        return self._document.fault(element, message, UnsupportedError)

    def _too_large(self, element: Element, limit: int) -> InputError:
        return self._document.fault(
            element,
            f"written out, the function calls pass the limit of {limit:,} operations. "
            "Nest fewer functions, or keep shared results in assignment rules.",
        )


def stands_for_rate(definition: Element) -> bool:
    if definition.getNumArguments() != 1:
        return False
    # Tools that drop annotations leave the name, and NaN for a body.
    body = own(definition.getBody())
    is_bare = definition.getId().endswith("rateOf") and body is not None and body.isNaN()
    return is_bare or "wikipedia.org/wiki/Derivative" in definition.getAnnotationString()


def postfix(tree: Element) -> list[Step]:
    steps = []
    pending = [own(tree)]
    while pending:
        node = pending.pop()
        kind = node.getType()
        operands = _terms(node) if kind == libsbml.AST_PLUS else _children(node)
        steps.append(Step(kind, len(operands), node))
        pending += operands
    return steps[::-1]


def _children(node: Element) -> list[Element]:
    return [own(node.getChild(index)) for index in range(node.getNumChildren())]


def _terms(total: Element) -> list[Element]:
    """The terms of a sum, which libsbml keeps as a chain of pairs."""
    terms = []
    pending = [total]
    while pending:
        node = pending.pop()
        if node.getType() == libsbml.AST_PLUS:
            pending += _children(node)
        else:
            terms.append(node)
    return terms[::-1]


def _number(kind: int, node: Element) -> Expr:
    if kind == libsbml.AST_INTEGER:
        return number(node.getInteger())
    if kind == libsbml.AST_RATIONAL:
        return number(node.getNumerator()) / number(node.getDenominator())
    if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        # libsbml multiplies by a power of ten, which makes 3e-1 differ from 0.3.
        digits, _, exponent = repr(node.getMantissa()).partition("e")
        return number(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
    return number(node.getReal())
