"""Derived quantities: formulas of the estimated parameters, such as R0 or a half-life."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fastcal.errors import InputError
from fastcal.formats.faults import Complaint
from fastcal.formats.formula import NAME, parse_formula
from fastcal.model import expression as ex
from fastcal.model.derivative import Derivatives
from fastcal.model.expression import Expr
from fastcal.model.flat import estimate_symbol
from fastcal.model.noise import LOG_BASES
from fastcal.model.series import start_of
from fastcal.model.study import PRE_EQUILIBRATION, Experiment, Study
from fastcal.problems.base import Floats

MOST_DERIVED = 10_000
# ka[s1] is one condition's parameter, and S(0) an initial value. The language of formulas has neither.
_SPECIAL = re.compile(rf"(?<![\w.])({NAME.pattern})(?:(\[[^\]]*\])|\s*\(\s*0\s*\))")


class Derived:
    """A function of points on the scales that are searched."""

    def __init__(self, name: str, formula: Expr, study: Study) -> None:
        self.name = name
        used = set(ex.symbol_names([formula]))
        self.indices = [k for k, each in enumerate(study.parameters) if each.name in used]
        """Of the parameters that it depends on."""
        self._leaves, linear = [], {}
        for each in (study.parameters[k] for k in self.indices):
            self._leaves.append(leaf := ex.symbol(each.name))
            linear[leaf] = leaf if each.scale == "lin" else ex.call("exp", LOG_BASES[each.scale] * leaf)
        (self._formula,) = ex.substitute([formula], linear)
        slopes = Derivatives(self._leaves)(self._formula)
        self._slopes = [slopes.get(leaf, ex.ZERO) for leaf in self._leaves]

    def __call__(self, x: Floats) -> float:
        return self._evaluate([self._formula], x)[0]

    def gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        gradient[self.indices] = self._evaluate(self._slopes, x)
        return gradient

    def _evaluate(self, roots: Sequence[Expr], x: Floats) -> list[float]:
        numbers = dict(zip(self._leaves, map(ex.number, x[self.indices]), strict=True))
        return [each.value for each in ex.substitute(roots, numbers)]


def derived_of(study: Study, formulas: Mapping[str, str]) -> list[Derived]:
    """A formula whose value differs between conditions gives one quantity for each, such as `half[s1]`."""
    found: dict[str, Expr] = {}
    earlier: dict[Expr, Expr] = {}
    estimated = {each.name for each in study.parameters}
    constants = _Constants(study)
    for name, text in formulas.items():
        try:
            if name in estimated:
                raise Complaint("An estimated parameter has that name. Choose another.")
            (formula,) = ex.substitute([_parsed(text, study, [*estimated, *formulas])], earlier)
            earlier[ex.symbol(name)] = formula
            found |= constants.rows(name, formula)
        except Complaint as complaint:
            raise InputError(f"derived {name!r}: {complaint}") from None
        if len(found) > MOST_DERIVED:
            raise InputError(f"derived gives more than {MOST_DERIVED:,} quantities. Ask for fewer.")
    return [Derived(name, formula, study) for name, formula in found.items()]


def _parsed(text: str, study: Study, names: Sequence[str]) -> Expr:
    defined = {*names, *study.model.initial, *study.model.rules}
    stand_ins: dict[Expr, Expr] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[2] and match[1] not in defined:
            return match[0]  # a function of 0
        # As long as what it stands for, so that a complaint's position holds.
        name = f"_{len(stand_ins)}".ljust(len(match[0]), "_")
        stand_ins[ex.symbol(name)] = ex.symbol(match[0] if match[2] else f"{match[1]}(0)")
        return name

    return ex.substitute([parse_formula(_SPECIAL.sub(stand_in, text), defined).value], stand_ins)[0]


class _Constants:
    """Writes formulas in terms of the estimated parameters alone."""

    def __init__(self, study: Study) -> None:
        self._study, self._model = study, study.model
        self._estimated = {each.name for each in study.parameters}
        self._estimates = {estimate_symbol(name): ex.symbol(f"{name}#model") for name in self._estimated}
        model = study.model
        self._moving = {*model.rates, *model.constraints, *(n for e in model.events for n in e.assignments)}

    def rows(self, name: str, formula: Expr) -> dict[str, Expr]:
        by_condition = {each.name: self._resolved(formula, each) for each in self._study.experiments}
        if len(distinct := set(by_condition.values())) == 1:
            return {name: distinct.pop()}
        return {f"{name}[{condition}]": each for condition, each in by_condition.items()}

    def _resolved(self, formula: Expr, experiment: Experiment) -> Expr:
        """Each pass replaces the names that are not estimated by what defines them."""
        changes = experiment.periods[0].changes
        # In its own change, a name stands for the model's value.
        changed = {
            name: ex.substitute([value], {ex.symbol(name): ex.symbol(f"{name}#model")})[0]
            for name, value in changes.items()
        }
        for _ in range(3 * (len(self._model.initial) + len(self._model.rules)) + 2):
            if not (definitions := dict(self._definitions(formula, experiment, changed))):
                return formula
            (formula,) = ex.substitute([formula], definitions)
        raise Complaint("The model defines its quantities in a circle.")

    def _definitions(
        self, formula: Expr, experiment: Experiment, changed: Mapping[str, Expr]
    ) -> Iterator[tuple[Expr, Expr]]:
        """`name#first` is a value as the first period begins, which may be a pre-equilibration."""
        model, (first, *later), start = self._model, experiment.periods, start_of(experiment)
        treated: Mapping[str, Expr] = {}
        if first.start == PRE_EQUILIBRATION:
            treated = next((each.changes for each in later if each.start == start), {})
            later = [each for each in later if each.start > start]
        for node in ex.walk([formula]):
            if node.op in ("time", "rate_of"):
                raise Complaint("It changes in time. predict gives such a formula with bands.")
            if node.op != "symbol" or node.name in self._estimated:
                continue
            name = node.name.removesuffix("(0)").removesuffix("#model").removesuffix("#first")
            name = name if name in model or name in self._estimated else model.aliases.get(name, name)
            if name not in model and name not in self._estimated:
                known = [*self._estimated, *model.initial, *model.rules]
                raise Complaint("The problem has no {}.", name, known=known)
            is_first = node.name.endswith(("#first", "#model"))
            at_start = is_first or node.name.endswith("(0)")
            if at_start and name in self._moving and first.start == PRE_EQUILIBRATION:
                raise Complaint("{} starts from a steady state. predict gives its value with a band.", name)
            if not at_start and (name in self._moving or any(name in each.changes for each in later)):
                remedy = "Write {} for its initial value, or use predict."
                raise Complaint("{} changes in time. " + remedy, name, f"{name}(0)")
            if name in treated and not is_first:
                (definition,) = ex.substitute([treated[name]], self._estimates)
            elif name in changed and not node.name.endswith("#model"):
                definition = changed[name]
            elif name in self._estimated:
                definition = ex.symbol(name)
            elif name in model.rules and not (at_start and name in model.initial):
                definition = model.rules[name]
                if not is_first:
                    yield node, self._at_start(definition, start, "(0)") if at_start else definition
                    continue
            elif (definition := model.initial[name]) is ex.NAN:
                raise Complaint("{} has no value in the condition {}.", name, experiment.name)
            yield (
                node,
                definition if definition is ex.symbol(name) else self._at_start(definition, first.start),
            )

    def _at_start(self, definition: Expr, start: float, suffix: str = "#first") -> Expr:
        """In an initial value, each name stands for its own initial value."""
        names = [name for name in ex.symbol_names([definition]) if not name.endswith("#model")]
        initial = {ex.symbol(name): ex.symbol(name + suffix) for name in names}
        time = ex.number(0 if start == PRE_EQUILIBRATION else start)
        return ex.substitute([definition], initial | {ex.TIME: time})[0]
