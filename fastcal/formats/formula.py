"""PEtab's formula language, parsed straight to the expression graph.

The grammar is that of PEtab v2. Version 1 left it open, and its files use SymPy's spellings, so those
are read too: `**`, `Abs`, `Min`, `Max`, `asin`, `Piecewise((value, condition), ...)`, `And`, `Or`, `Not`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial, reduce

from fastcal.formats.faults import Complaint
from fastcal.model import expression as ex
from fastcal.model.expression import Expr

MAX_NESTING = 100
MAX_LENGTH = 5_000_000  # characters

NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{NAME.pattern})|\*\*|[<>=!]=|&&|\|\||\S")
_TIME = re.compile(rf"\( *(?:t(?:ime)? *= *)?(-?{_NUMBER}) *\)")

_CONSTANTS = {
    "time": ex.TIME, "inf": ex.number(math.inf), "pi": ex.number(math.pi),
    "true": ex.ONE, "True": ex.ONE, "false": ex.ZERO, "False": ex.ZERO,
}  # fmt: skip
_LOGICAL: dict[str, Callable[[Expr, Expr], Expr]] = {"&&": ex.logical_and, "||": ex.logical_or}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": ex.less,
    "<=": ex.less_equal,
    ">": lambda a, b: ex.less(b, a),
    ">=": lambda a, b: ex.less_equal(b, a),
    "==": ex.equal,
    "!=": lambda a, b: ex.logical_not(ex.equal(a, b)),
}
_PRODUCTS: dict[str, Callable[[Expr, Expr], Expr]] = {"*": ex.multiply, "/": ex.divide}
_PREFIXES: dict[str, Callable[[Expr], Expr]] = {"+": ex.as_expr, "-": ex.negate, "!": ex.logical_not}


def _log(operand: Expr, base: ex.Operand | None = None) -> Expr:
    return ex.call("log", operand) if base is None else ex.logarithm(operand, base)


def _piecewise(*operands: Expr) -> Expr:
    if len(operands) % 2 == 0:
        raise Complaint("piecewise takes pairs of a value and a condition, then the value for other cases.")
    result = operands[-1]
    for index in range(len(operands) - 3, -1, -2):
        result = ex.select(operands[index + 1], operands[index], result)
    return result


def _reciprocal_of(function: str, operand: Expr) -> Expr:
    return 1 / ex.call(function, operand)


def _of_reciprocal(function: str, operand: Expr) -> Expr:
    return ex.call(function, 1 / operand)


def _fold(combine: Callable[[Expr, Expr], Expr], *operands: Expr) -> Expr:
    return reduce(combine, operands)


def _functions() -> dict[str, tuple[Callable[..., Expr], int, float]]:
    """Each function by name, with its fewest and most arguments."""
    unary: dict[str, Callable[[Expr], Expr]] = {
        **{name: partial(ex.call, name) for name in ("exp", "sqrt", "abs", "floor")},
        "Abs": partial(ex.call, "abs"),
        "ceiling": lambda x: -ex.call("floor", -x),
        "ln": _log,
        "log2": partial(_log, base=2),
        "log10": partial(_log, base=10),
        "sign": lambda x: ex.less(0, x) - ex.less(x, 0),
        "Not": ex.logical_not,
    }
    for name, reciprocal in (("sin", "csc"), ("cos", "sec"), ("tan", "cot")):
        for h in ("", "h"):
            unary[name + h] = partial(ex.call, name + h)
            unary[reciprocal + h] = partial(_reciprocal_of, name + h)
            for arc in ("arc", "a"):
                unary[arc + name + h] = partial(ex.call, f"a{name}{h}")
                unary[arc + reciprocal + h] = partial(_of_reciprocal, f"a{name}{h}")
    folded = {"min": ex.minimum, "Min": ex.minimum, "max": ex.maximum, "Max": ex.maximum}
    folded |= {"And": ex.logical_and, "Or": ex.logical_or}
    return {
        **{name: (function, 1, 1) for name, function in unary.items()},
        **{name: (partial(_fold, combine), 2, math.inf) for name, combine in folded.items()},
        "log": (_log, 1, 2),
        "pow": (ex.power, 2, 2),
        "Eq": (ex.equal, 2, 2),
        "Ne": (_COMPARISONS["!="], 2, 2),
        "piecewise": (_piecewise, 1, math.inf),
        "Piecewise": (_piecewise, 1, math.inf),
    }


_FUNCTIONS = _functions()


@dataclass(frozen=True)
class Formula:
    value: Expr
    names: tuple[str, ...]  # every identifier in the text, also those that fold away, as in `0 * x`


ValueAt = Callable[[str, float], Expr]


def parse_formula(text: str, defined: Container[str] = (), value_at: ValueAt | None = None) -> Formula:
    """Parse `text`, or raise a Complaint. Names in `defined` are symbols even if they spell a constant.

    With `value_at`, a name that is no function may be followed by a time, as in `B(2)` or `B(t=2)`.
    """
    if len(text) > MAX_LENGTH:
        raise Complaint("The formula is longer than {} characters. Split it up with rules.", MAX_LENGTH)
    if not text.strip():
        raise Complaint("The formula is empty. Write a number or an expression.")
    parser = _Parser(text, defined, value_at)
    value = parser.expression()
    if parser.token:
        raise parser.unexpected("an operator")
    return Formula(value, tuple(parser.names))


class _Parser:
    """Recursive descent: one method for each level of precedence, loosest first."""

    def __init__(self, text: str, defined: Container[str], value_at: ValueAt | None) -> None:
        self.text, self.defined, self.value_at = text, defined, value_at
        self.names: dict[str, None] = {}
        self.depth = 0
        self.matches = _TOKEN.finditer(text)
        self.token = ""  # empty at the end
        self.advance()

    def advance(self) -> str:
        """Move on, and return the token that was passed."""
        passed, match = self.token, next(self.matches, None)
        self.token, self.kind = (match[0], match.lastgroup) if match else ("", None)
        self.position = match.start() if match else len(self.text)
        return passed

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected(f"'{token}'")
        self.advance()

    def unexpected(self, wanted: str) -> Complaint:
        if not self.token:
            return Complaint(f"The formula {{}} ends where {wanted} should follow.", self.text)
        hints = {",": "decimals with a point", "=": "==", "&": "&&", "|": "||", "~": "!"}
        hint = f" Write {hints[self.token]} instead." if self.token in hints else ""
        template = f"The formula {{}} has {{}} at character {{}}, where {wanted} should be.{hint}"
        return Complaint(template, self.text, self.token, self.position + 1)

    def expression(self) -> Expr:
        value = self.comparison()
        while self.token in _LOGICAL:  # in PEtab, && binds no tighter than ||
            value = _LOGICAL[self.advance()](value, self.comparison())
        return value

    def comparison(self) -> Expr:
        value = self.sum()
        while self.token in _COMPARISONS:
            value = _COMPARISONS[self.advance()](value, self.sum())
        return value

    def sum(self) -> Expr:
        terms = [self.product()]
        while self.token in ("+", "-"):
            terms.append(_PREFIXES[self.advance()](self.product()))
        return ex.add(*terms)

    def product(self) -> Expr:
        value = self.factor()
        while self.token in _PRODUCTS:
            value = _PRODUCTS[self.advance()](value, self.factor())
        return value

    def factor(self) -> Expr:
        if self.depth > MAX_NESTING:
            template = "The formula {} is nested more than {} levels deep. Split it up with rules."
            raise Complaint(template, self.text, MAX_NESTING)
        self.depth += 1
        if self.token in _PREFIXES:
            value = _PREFIXES[self.advance()](self.factor())
        else:
            value = self.atom()
            if self.token in ("^", "**"):
                self.advance()
                value = ex.power(value, self.factor())
        self.depth -= 1
        return value

    def atom(self) -> Expr:
        if self.kind == "number":
            return ex.number(float(self.advance()))
        if self.kind == "name":
            name = self.advance()
            if self.token == "(":
                return self.call(name)
            if name in _CONSTANTS and name not in self.defined:
                return _CONSTANTS[name]
            self.names[name] = None
            return ex.symbol(name)
        if self.token != "(":
            raise self.unexpected("a number, a name or '('")
        self.advance()
        value = self.expression()
        self.expect(")")
        return value

    def call(self, name: str) -> Expr:
        if name not in _FUNCTIONS and self.value_at and (time := _TIME.match(self.text, self.position)):
            while self.token and self.position < time.end():
                self.advance()
            return self.value_at(name, float(time[1]))
        if name not in _FUNCTIONS:
            raise Complaint("{} is not a function that formulas can use.", name, known=_FUNCTIONS)
        function, fewest, most = _FUNCTIONS[name]
        arguments: list[Expr] = []
        while not arguments or self.token == ",":
            self.advance()
            arguments += self.pair() if name == "Piecewise" else [self.expression()]
        self.expect(")")
        if name == "Piecewise":
            arguments.append(ex.NAN)
        if not fewest <= len(arguments) <= most:
            wanted = f"{fewest}" if fewest == most else f"{fewest} or {'more' if most > 2 else most}"
            plural = "s" * (most > 1)
            raise Complaint(f"{{}} takes {wanted} argument{plural}, not {{}}.", name, len(arguments))
        return function(*arguments)

    def pair(self) -> list[Expr]:
        self.expect("(")
        value = self.expression()
        self.expect(",")
        condition = self.expression()
        self.expect(")")
        return [value, condition]
