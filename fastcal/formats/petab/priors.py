"""PEtab's prior distributions, as the terms that they add to the objective."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from fastcal.formats.faults import Complaint
from fastcal.model import expression as ex
from fastcal.model.expression import Expr
from fastcal.model.priors import FAMILIES
from fastcal.model.study import Parameter, PriorDistribution

_ROUNDING = 1e-13  # how far a value may stray from an edge on its way through a log scale
_UNIFORM = ("uniform", "log-uniform", "parameterScaleUniform")
_ON_SCALE = {"parameterScaleNormal": "normal", "parameterScaleLaplace": "laplace"}

# Each version's spellings of the kinds of prior.
KINDS = {
    1: {
        **{name: name for name in ("uniform", "normal", "laplace", "parameterScaleUniform", *_ON_SCALE)},
        "logNormal": "log-normal",
        "logLaplace": "log-laplace",
    },
    2: {name: name for name in sorted((*FAMILIES, "uniform", "log-uniform"))},
}


def with_prior(parameter: Parameter, kind: str, arguments: Sequence[float], *, truncate: bool) -> Parameter:
    """`parameter` with a prior, and without the part of its range that the prior rules out.

    With `truncate`, the density is scaled so that it integrates to 1 within the bounds.
    """
    if kind in _UNIFORM:
        return _with_uniform(parameter, kind, arguments, truncate)
    family, x = FAMILIES[_ON_SCALE.get(kind, kind)], ex.symbol(parameter.name)
    _check_count(arguments, family.arguments)
    for name, value in zip(family.arguments, arguments, strict=True):
        if value <= 0 and name not in ("mean", "location"):
            raise Complaint(f"The prior's {name} must be above 0, not {{}}.", value)
    distribution = PriorDistribution(_ON_SCALE.get(kind, kind), tuple(arguments))
    if kind in _ON_SCALE and parameter.scale != "lin":
        log_base = math.log(10) if parameter.scale == "log10" else 1
        x = ex.call("log", x) / log_base
        distribution = PriorDistribution(f"log-{distribution.name}", tuple(log_base * a for a in arguments))
    cost = family.cost(x, *arguments)
    lower, upper = _overlap(parameter, family.lowest, math.inf)
    if truncate and lower < upper:
        (below_lower, above_lower), (below_upper, above_upper) = (
            family.tails(bound, *arguments) for bound in (lower, upper)
        )
        # The difference of the smaller tails keeps its digits.
        weight = below_upper - below_lower if below_upper < above_lower else above_lower - above_upper
        if not weight > 0:
            raise Complaint("The prior has next to no weight within the bounds. Move it, or the bounds.")
        cost += math.log(weight)
    return _confined(replace(parameter, prior_distribution=distribution), cost, lower, upper)


def _with_uniform(parameter: Parameter, kind: str, arguments: Sequence[float], truncate: bool) -> Parameter:
    start, end = parameter.lower, parameter.upper
    if arguments:
        _check_count(arguments, ("lower end", "upper end"))
        start, end = arguments
        if start >= end:
            raise Complaint("The prior's lower end, {}, must be below its upper end, {}.", start, end)
        if kind == "parameterScaleUniform" and parameter.scale != "lin":
            base = 10 if parameter.scale == "log10" else math.e
            start, end = (ex.power(base, edge).value for edge in arguments)
    if kind == "log-uniform" and start <= 0:
        raise Complaint("A log-uniform prior must start above 0, not at {}.", start)
    lower, upper = _overlap(parameter, start, end)
    if truncate:
        start, end = lower, upper
    if kind == "parameterScaleUniform" or start == end:
        cost = ex.ZERO  # version 1 defines this kind as no prior
    elif math.isinf(end - start):
        raise Complaint("With priors in the table, a parameter with an infinite bound needs one too. Add it.")
    elif kind == "uniform":
        cost = ex.number(math.log(end - start))
    else:
        cost = ex.call("log", ex.symbol(parameter.name)) + math.log(math.log(end / start))
    if kind != "parameterScaleUniform" and start < end:
        parameter = replace(parameter, prior_distribution=PriorDistribution(kind, (start, end)))
    return _confined(parameter, cost, lower, upper)


def _check_count(arguments: Sequence[float], names: Sequence[str]) -> None:
    if len(arguments) != len(names):
        raise Complaint(f"This prior takes `{';'.join(names)}`, but has {{}} values.", len(arguments))


def _overlap(parameter: Parameter, start: float, end: float) -> tuple[float, float]:
    lower, upper = max(parameter.lower, start), min(parameter.upper, end)
    if lower > upper:
        raise Complaint("The prior rules out every value within the bounds. Move it, or the bounds.")
    return lower, upper


def _confined(parameter: Parameter, cost: Expr, lower: float, upper: float) -> Parameter:
    x = ex.symbol(parameter.name)
    if lower > parameter.lower:
        cost = ex.select(ex.less(x, lower - _ROUNDING * abs(lower)), math.inf, cost)
    if upper < parameter.upper:
        cost = ex.select(ex.less(upper + _ROUNDING * abs(upper), x), math.inf, cost)
    return replace(parameter, lower=lower, upper=upper, prior=None if cost is ex.ZERO else cost)
