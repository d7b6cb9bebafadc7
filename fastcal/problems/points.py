"""Turns what users give for a point (a result, linear values by name, or an array) into one."""

from __future__ import annotations

import difflib
import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastcal.errors import FastcalWarning, InputError
from fastcal.problems.base import Floats, Problem, scales_of

_MOST_NAMES_SHOWN = 6


class Fitted(Protocol):
    """A result, one of its alternatives, or an analysis."""

    @property
    def parameters(self) -> Mapping[str, float]: ...


PointLike: TypeAlias = Fitted | Mapping[str, float] | ArrayLike


def as_points(problem: Problem, given: object) -> tuple[Floats, bool]:
    """A row for each point, on the scales that are searched; and whether `given` was a single point."""
    points = _converted(problem, given, partial=False)
    return np.atleast_2d(points), points.ndim == 1


def as_point(problem: Problem, given: object, *, partial: bool = False) -> Floats:
    """One point, on the scales that are searched. It may lie outside the bounds.

    With `partial`, a parameter that is not named is NaN, and a result may be of another problem that
    shares some parameters with this one.
    """
    point = _converted(problem, given, partial=partial)
    if point.ndim != 1:
        raise InputError(f"This takes one point, of shape ({point.shape[1]},), not a batch.")
    return point


def from_linear(problem: Problem, linear: Floats) -> Floats:
    """The inverse of `to_linear`. A value on a bound gives that bound exactly, and NaN stays NaN."""
    ids = problem.parameter_ids
    scales = np.array(scales_of(problem) or ["lin"] * len(ids), dtype=str)
    for *row, k in np.argwhere((scales != "lin") & (linear < 0)).tolist():
        raise InputError(
            f"{ids[k]!r} is {linear[(*row, k)]:g}, but it is estimated on a log scale and cannot be "
            "negative. Values by name are on the linear scale."
        )
    with np.errstate(all="ignore"):
        points = np.select([scales == "log10", scales == "log"], [np.log10(linear), np.log(linear)], linear)
    lower, upper = problem.lower, problem.upper
    least, most = problem.to_linear(lower), problem.to_linear(upper)
    points = np.where((least < linear) & (linear < most), np.clip(points, lower, upper), points)
    return np.where(linear == least, lower, np.where(linear == most, upper, points))


def family_of(name: str) -> str:
    """`ka` for `ka[s1]`, which is its value in one condition."""
    return name.partition("[")[0] if name.endswith("]") else name


def _converted(problem: Problem, given: Any, *, partial: bool) -> Floats:
    if isinstance(given, np.ndarray | list | tuple):
        return _array(problem, given)
    if isinstance(given, Mapping):
        return _named(problem, given, partial=partial)
    if _has_labels(problem, given):
        return _labelled(problem, given, partial=partial)
    if isinstance(getattr(given, "parameters", None), Mapping):
        return _fitted(problem, given, partial=partial)
    return _array(problem, given)


def _array(problem: Problem, given: Any) -> Floats:
    size = len(problem.lower)
    expected = (
        f"x must be numbers of shape ({size},) or (n, {size}), in the order of parameter_ids; "
        "or a result, or values by name"
    )
    try:
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{expected}: {error}.") from None
    if points.ndim not in (1, 2) or points.shape[-1] != size:
        raise InputError(f"{expected}; its shape is {points.shape}.")
    return points


def _fitted(problem: Problem, fitted: Fitted, *, partial: bool) -> Floats:
    values, ids = fitted.parameters, list(problem.parameter_ids)
    if not values and ids:
        raise InputError("The run has found no point, so its result has no parameters.")
    x = getattr(fitted, "x", None)
    # The way back from the linear scale rounds, and the result's own point gives its value exactly.
    if list(values) == ids and x is not None and problem.to_linear(x).tolist() == list(values.values()):
        return np.array(x, dtype=float)
    if partial:
        known = {*ids, *map(family_of, ids)}
        values = {name: value for name, value in values.items() if name in known}
        if not values:
            raise InputError("The result is of another problem: it has none of this one's parameters.")
    elif differing := sorted(set(values) ^ set(ids)):
        raise InputError(f"The result is of another problem: only one of the two has {_listed(differing)}.")
    return _named(problem, values, partial=partial)


def _has_labels(problem: Problem, given: Any) -> bool:
    """Whether it is a pandas Series, or a DataFrame, that names some of the parameters."""
    if not (hasattr(given, "to_numpy") and hasattr(given, "keys")):
        return False
    ids = problem.parameter_ids
    return not {*ids, *map(family_of, ids)}.isdisjoint(given.keys())


def _labelled(problem: Problem, given: Any, *, partial: bool) -> Floats:
    names = list(given.keys())
    if len(set(names)) < len(names):
        raise InputError(f"{next(name for name in names if names.count(name) > 1)!r} is given twice.")
    if names == list(problem.parameter_ids) and _is_array(problem, values := _array(problem, given)):
        return values
    if given.ndim == 1:
        return _named(problem, dict(given.items()), partial=partial)
    rows = [_named(problem, row, partial=partial) for row in given.to_dict("records")]
    return np.array(rows).reshape(-1, len(problem.lower))


def _is_array(problem: Problem, values: Floats) -> bool:
    """Labelled values in the order of the ids have always passed for an array, unless they cannot be one."""
    lower, upper = problem.lower, problem.upper
    could_be_linear = ((problem.to_linear(lower) <= values) & (values <= problem.to_linear(upper))).all()
    could_be_array = ((lower <= values) & (values <= upper)).all()
    if could_be_linear == could_be_array and set(scales_of(problem)) - {"lin"}:
        warnings.warn(
            "These labelled values could be linear or on the scales that are searched, and are read on the "
            "latter. Give dict(values) for linear ones, or values.to_numpy() for the others.",
            FastcalWarning,
            stacklevel=2,
        )
    return bool(could_be_array or not could_be_linear)


def _named(problem: Problem, values: Mapping[Any, Any], *, partial: bool) -> Floats:
    ids = list(problem.parameter_ids)
    places: defaultdict[str, list[int]] = defaultdict(list)
    for k, name in enumerate(ids):
        places[family_of(name)].append(k)
    own_places = {name: [k] for k, name in enumerate(ids)}
    linear = np.full(len(ids), np.nan)
    # `ka` stands for each `ka[...]` that has no value of its own, so it is filled in first.
    for name in sorted(values, key=lambda name: name in own_places):
        if not (place := own_places.get(name) or places.get(name)):
            near = difflib.get_close_matches(str(name), ids, n=1)
            hint = f"Did you mean {near[0]!r}?" if near else f"They are {_listed(ids)}."
            raise InputError(f"{name!r} is not one of the estimated parameters. {hint}")
        linear[place] = _number(name, values[name])
    point = from_linear(problem, linear)
    point = np.where(np.isnan(point) & (problem.lower == problem.upper), problem.lower, point)
    if not partial and (missing := [ids[k] for k in np.flatnonzero(np.isnan(point)).tolist()]):
        raise InputError(
            f"There is no value for {_listed(missing)}. To change some of a result's values, give "
            "result.parameters | {name: value}."
        )
    return point


def _number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, str | bytes) or np.ndim(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"The value of {name!r} must be a finite number, not {value!r}.")
    return number


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(map(repr, names[:_MOST_NAMES_SHOWN])) + (f" and {more:,} more" if more > 0 else "")
