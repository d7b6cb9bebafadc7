"""The `noise` argument: how the measurements of each quantity scatter around the simulation."""

from __future__ import annotations

import math
import re
import warnings
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint, Faults, quoted, refusal
from fastcal.formats.formula import NAME, parse_formula
from fastcal.formats.plain.data import Series
from fastcal.formats.plain.quantities import Quantities
from fastcal.formats.table import Table
from fastcal.model import expression as ex
from fastcal.model.expression import NAN, ZERO, Expr, symbol
from fastcal.model.study import BELOW, COUNTS, Measurements, Observable, Parameter

SOURCE = "noise"
MODELS = ("normal", "log", "proportional", "combined", "laplace", "poisson", "negative_binomial")
GIVEN_NOISE = "#placeholder0"  # the table's standard deviation: the first of Measurements.placeholders

# Of an estimated standard deviation, relative to the largest value measured, or as a share. With noise-free
# data it ends on the lower bound, well above the solver's error so that the objective stays smooth there.
NOISE_BOUNDS = (1e-6, 10.0)
_NOMINAL_NOISE = 0.1
# Beyond this, not every whole number is a float.
MOST_COUNTS = 2.0**53
_ROUNDING = 1e-12  # of a count that a spreadsheet has computed
_ALL = "*"  # the key of the model for all that have none of their own
_SYNONYMS = {"log_normal": "log", "lognormal": "log"}

Column = tuple[Table, Series]


class NoiseModels:
    """Makes the observables, and appends the noise that is to be estimated to `parameters`.

    `new` has the names in `estimate` and `fixed` that the model did not have; they are in `model.initial`.
    """

    def __init__(
        self,
        option: object,
        quantities: Quantities,
        parameters: list[Parameter],
        new: Collection[str],
        faults: Faults,
    ) -> None:
        self._quantities, self._parameters, self._new, self._faults = quantities, parameters, new, faults
        choices = option.items() if isinstance(option, Mapping) else [(_ALL, option)]
        self._choices = {str(key): _text(choice) for key, choice in choices}
        self._measured: dict[str, None] = {}
        self._matched = {_ALL}
        self._symbols: dict[tuple[Expr, str], Expr] = {}

    def observable(self, name: str, formula: Expr, columns: Sequence[Column]) -> Observable:
        """`columns` hold the values of one quantity, and either all have standard deviations or none has."""
        first = columns[0][1]
        plain = Observable(name, formula, NAN, label=first.label, unit=first.unit)
        choice = self._choice(name, columns)
        kind = _kind(choice)
        for column in columns:
            _check_values(kind, name, *column)
        if not np.isnan(first.deviations).all():
            _check_given_noise(kind, name, *columns[0])
            return _with_noise(replace(plain, placeholders=(GIVEN_NOISE,)), kind, symbol(GIVEN_NOISE))
        if kind is None:
            return replace(plain, noise=self._formula(choice))
        if kind == "poisson":
            return _with_noise(plain, kind, ZERO)

        size = max(float(np.abs(series.values).max()) for _, series in columns) or 1.0
        is_share = kind in ("log", "proportional", "negative_binomial")
        deviation = self._deviation(plain, "", 1.0 if is_share else size)
        if kind == "combined":
            proportional = self._deviation(plain, "_proportional", 1.0) * formula
            return replace(plain, noise=(deviation**2 + proportional**2) ** 0.5)
        return _with_noise(plain, kind, deviation)

    def check_names(self) -> None:
        """After the last observable: refuses an entry for something that is not measured."""
        for key in self._choices:
            if key not in self._matched:
                template = "{} is not measured. Name a column of values, such as {}, or remove this entry."
                example = next(iter(self._measured), "A")
                self._faults.add(Complaint(template, key, example, known=self._measured), SOURCE, None)

    def _choice(self, name: str, columns: Sequence[Column]) -> str:
        spellings = {name: None}
        for table, series in columns:
            spellings |= dict.fromkeys([series.label, table.headings.get(series.column, name)])
        self._measured |= spellings
        value = columns[0][1].quantity.value
        keys = [key for key in self._choices if key in spellings or self._value_of(key) is value]
        self._matched.update(keys)
        if len({self._choices[key] for key in keys}) > 1:
            self._faults.add(Complaint("{} has several noise models. Keep one.", name), SOURCE, None)
        return self._choices[keys[0]] if keys else self._choices.get(_ALL, "normal")

    def _value_of(self, key: str) -> Expr | None:
        if key == _ALL:
            return None
        used = set(self._quantities.used)
        try:
            return self._quantities.quantity(key).value
        except Complaint:
            return None
        finally:
            self._quantities.used.intersection_update(used)

    def _formula(self, text: str) -> Expr:
        model = self._quantities.model
        try:
            formula = parse_formula(text, ChainMap(model.initial, model.rules))
            for name in formula.names:
                if name not in model:
                    raise _unknown(text, name, self._quantities.names)
            if formula.value.op == "number" and not 0 < formula.value.value < math.inf:
                raise Complaint("A standard deviation must be finite and above 0, not {}.", text)
        except Complaint as complaint:
            self._faults.add(complaint, SOURCE, None)
            return NAN
        self._quantities.used.update(formula.names)
        return formula.value

    def _deviation(self, observable: Observable, suffix: str, size: float) -> Expr:
        """The symbol sd_X, which is estimated unless the user has fixed it."""
        if known := self._symbols.get((observable.formula, suffix)):
            return known
        quantities, parameters = self._quantities, self._parameters
        name = "sd_" + re.sub(r"\W+", "_", observable.name, flags=re.ASCII).strip("_") + suffix
        while name in quantities.model and (name not in self._new or name in quantities.used):
            name += "_"
        quantities.used.add(name)
        position = next((index for index, each in enumerate(parameters) if each.name == name), None)
        nominal = size * _NOMINAL_NOISE
        if position is not None:
            given = parameters[position]
            if given.lower < 0 or (given.lower == 0 and math.isfinite(given.upper)):
                complaint = Complaint("{} is a standard deviation, so its bounds must be above 0.", name)
                self._faults.add(complaint, "estimate", None)
            parameters[position] = replace(given, nominal=min(max(nominal, given.lower), given.upper))
        elif name not in self._new:
            parameters.append(
                Parameter(name, size * NOISE_BOUNDS[0], size * NOISE_BOUNDS[1], nominal, "log10")
            )
            quantities.model.initial[name] = NAN
        elif quantities.model.initial[name].value <= 0:
            complaint = Complaint("{} is a standard deviation, so it must be above 0.", name)
            self._faults.add(complaint, "fixed", None)
        return self._symbols.setdefault((observable.formula, suffix), symbol(name))


def with_noise_columns(measurements: Measurements, series: Sequence[Series]) -> Measurements:
    """`measurements`, which are the values of `series` in turn, with what those say of their noise."""
    deviations = np.concatenate([each.deviations for each in series])[:, None]
    censoring = np.concatenate([each.censoring for each in series])
    weights = np.concatenate([each.weights for each in series])
    return replace(
        measurements,
        placeholders=deviations[:, :0] if np.isnan(deviations).all() else np.nan_to_num(deviations),
        censoring=censoring if censoring.any() else None,
        weight=None if (weights == 1).all() else weights,
    )


def read_options(texts: Iterable[str]) -> str | dict[str, str] | None:
    """The `noise` argument that the command's `--noise MODEL` and `--noise NAME=MODEL` stand for."""
    choices: dict[str, str] = {}
    for text in texts:
        named = re.fullmatch(r"(.*?[^<>=!])=(?!=)(.*)", text)
        key, choice = (named[1].strip(), named[2].strip()) if named else (_ALL, text.strip())
        if choices.setdefault(key, choice) != choice:
            subject = f"{quoted(key)} has" if named else "There are"
            raise refusal(SOURCE, f"{subject} several noise models. Keep one, or write each as NAME=MODEL.")
    return choices[_ALL] if list(choices) == [_ALL] else choices or None


def _text(choice: object) -> str:
    if choice is None:
        return "normal"
    if isinstance(choice, Real) and not isinstance(choice, bool):
        return repr(float(choice))
    if not isinstance(choice, str):
        example = 'noise="log", or noise={"A": "log", "B": "0.1 + 0.05 * B"}'
        raise refusal(SOURCE, f"Give the name of a noise model, or a formula: {example}.")
    return choice


def _kind(choice: str) -> str | None:
    """One of MODELS, or None for a formula."""
    word = re.sub(r"[- ]", "_", choice.strip().lower())
    return word if word in MODELS else _SYNONYMS.get(word)


def _unknown(text: str, name: str, known: Sequence[str]) -> Complaint:
    if NAME.fullmatch(text.strip().replace("-", "_")):
        template = f"{{}} is no noise model. Use {', '.join(MODELS)}, "
        return Complaint(template + "or a formula for the standard deviation.", text, known=[*MODELS, *known])
    template = "{} is not in the model. To estimate it, give its bounds in estimate; or give it in fixed."
    return Complaint(template, name, known=known)


def _with_noise(observable: Observable, kind: str | None, deviation: Expr) -> Observable:
    for distribution in ("laplace", *COUNTS):
        if kind == distribution:
            return replace(observable, noise=deviation, distribution=distribution)
    if kind == "proportional":
        return replace(observable, noise=deviation * ex.call("abs", observable.formula))
    return replace(observable, noise=deviation, transformation="log" if kind == "log" else "lin")


def _check_given_noise(kind: str | None, name: str, table: Table, series: Series) -> None:
    if kind in ("log", "proportional"):
        meaning = "those of its natural logarithm" if kind == "log" else "shares of its value"
        warnings.warn(
            f"{table.source}: under {kind} noise, the standard deviations of {name} are read as {meaning}. "
            "If they have its unit, divide them by the values, or use normal noise.",
            FastcalWarning,
            stacklevel=1,
        )
    elif kind not in ("normal", "laplace"):
        template = "{} has standard deviations, and its noise model would ignore them. "
        remedy = "Use normal noise for it, or leave their column out with the option columns."
        table.fault(None, series.column, Complaint(template + remedy, name))


def _check_values(kind: str | None, name: str, table: Table, series: Series) -> None:
    def refuse(is_bad: NDArray[np.bool_], template: str) -> None:
        if is_bad.any():
            first = int(is_bad.argmax())
            complaint = Complaint(template, name, float(series.values[first]))
            table.fault(int(series.rows[first]), series.column, complaint, int(is_bad.sum()))

    values, is_measured = series.values, series.censoring == 0
    remedy = (
        "If it is below a detection limit, write that, as in <0.05. If it is known beforehand, as before a "
        "first dose, leave it out. Otherwise use combined noise."
    )
    if kind == "log":
        refuse(values <= 0, "Under log noise, {} cannot be {}. " + remedy)
    elif kind == "proportional":
        refuse(values == 0, "Under proportional noise, {} cannot be {}. " + remedy)
    elif kind in COUNTS:
        totals = values * series.weights  # a value with a weight is a mean of so many counts
        is_fraction = np.minimum(*(np.abs(v - np.round(v)) for v in (values, totals))) > _ROUNDING * totals
        is_outside = (values < 0) | (totals > MOST_COUNTS) | ((values == 0) & (series.censoring == BELOW))
        refuse(is_outside, "{} is a count, from 0 to 9e15, which rules out this cell's {}. Use normal noise.")
        template = "{} is a count, so it cannot be {}. Give the counts themselves, not rates or means, "
        refuse(is_fraction & is_measured & ~is_outside, template + "or use log or combined noise.")
