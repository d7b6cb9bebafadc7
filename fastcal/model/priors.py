"""The families of prior distributions: their densities as expressions, their tails and their quantiles."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastcal.model import expression as ex
from fastcal.model.expression import Expr
from fastcal.model.study import Parameter, PriorDistribution

_LARGEST_EXPONENT = 709.0  # whose exponential is finite


@dataclass(frozen=True)
class Family:
    arguments: tuple[str, ...]
    cost: Callable[..., Expr]  # minus the log density, from x and the arguments
    tails: Callable[..., tuple[float, float]]  # the probabilities below and above x
    quantile: Callable[..., float]  # x, from those two probabilities, of which the smaller has the digits
    lowest: float = -math.inf


def _log(x: Expr) -> Expr:
    return ex.call("log", x)


def _normal_tails(x: float, mean: float, deviation: float) -> tuple[float, float]:
    z = (x - mean) / deviation / math.sqrt(2)
    return math.erfc(-z) / 2, math.erfc(z) / 2


def _normal_quantile(below: float, above: float, mean: float, deviation: float) -> float:
    from statistics import NormalDist

    return mean + deviation * math.copysign(NormalDist().inv_cdf(min(below, above)), below - above)


def _laplace_tails(x: float, location: float, scale: float) -> tuple[float, float]:
    smaller = math.exp(-abs(x - location) / scale) / 2
    return (smaller, 1 - smaller) if x < location else (1 - smaller, smaller)


def _laplace_quantile(below: float, above: float, location: float, scale: float) -> float:
    return location + scale * math.copysign(math.log(2 * min(below, above)), below - above)


def _cauchy_tails(x: float, location: float, scale: float) -> tuple[float, float]:
    return math.atan2(scale, location - x) / math.pi, math.atan2(scale, x - location) / math.pi


def _cauchy_quantile(below: float, above: float, location: float, scale: float) -> float:
    return location + math.copysign(scale / math.tan(math.pi * min(below, above)), below - above)


def _gamma_cost(x: Expr, shape: float, scale: float) -> Expr:
    return x / scale - (shape - 1) * _log(x) + (math.lgamma(shape) + shape * math.log(scale))


def _gamma_tails(x: float, shape: float, scale: float) -> tuple[float, float]:
    from scipy.special import gammainc, gammaincc

    return float(gammainc(shape, x / scale)), float(gammaincc(shape, x / scale))


def _gamma_quantile(below: float, above: float, shape: float, scale: float) -> float:
    from scipy.special import gammainccinv, gammaincinv

    return scale * float(gammaincinv(shape, below) if below < above else gammainccinv(shape, above))


def _decay_tails(exponent: float) -> tuple[float, float]:
    return -math.expm1(-exponent), math.exp(-exponent)


def _decay_exponent(below: float, above: float) -> float:
    return -math.log1p(-below) if below < above else -math.log(above)


def _of_logarithm(family: Family) -> Family:
    return Family(
        family.arguments,
        lambda x, *arguments: ex.select(ex.less(0, x), family.cost(_log(x), *arguments) + _log(x), math.inf),
        lambda x, *arguments: family.tails(math.log(x) if x > 0 else -math.inf, *arguments),
        lambda *arguments: math.exp(min(family.quantile(*arguments), _LARGEST_EXPONENT)),
        lowest=0,
    )


_NORMAL = Family(
    ("mean", "standard deviation"),
    lambda x, mean, deviation: 0.5 * ((x - mean) / deviation) ** 2 + math.log(deviation * math.tau**0.5),
    _normal_tails,
    _normal_quantile,
)
_LAPLACE = Family(
    ("location", "scale"),
    lambda x, location, scale: ex.call("abs", x - location) / scale + math.log(2 * scale),
    _laplace_tails,
    _laplace_quantile,
)
FAMILIES = {
    "normal": _NORMAL,
    "laplace": _LAPLACE,
    "log-normal": _of_logarithm(_NORMAL),
    "log-laplace": _of_logarithm(_LAPLACE),
    "cauchy": Family(
        ("location", "scale"),
        lambda x, location, scale: _log(1 + ((x - location) / scale) ** 2) + math.log(math.pi * scale),
        _cauchy_tails,
        _cauchy_quantile,
    ),
    "gamma": Family(("shape", "scale"), _gamma_cost, _gamma_tails, _gamma_quantile, lowest=0),
    "chisquare": Family(
        ("degrees of freedom",),
        lambda x, freedom: _gamma_cost(x, freedom / 2, 2),
        lambda x, freedom: _gamma_tails(x, freedom / 2, 2),
        lambda below, above, freedom: _gamma_quantile(below, above, freedom / 2, 2),
        lowest=0,
    ),
    "exponential": Family(
        ("scale",),
        lambda x, scale: x / scale + math.log(scale),
        lambda x, scale: _decay_tails(x / scale),
        lambda below, above, scale: scale * _decay_exponent(below, above),
        lowest=0,
    ),
    "rayleigh": Family(
        ("scale",),
        lambda x, scale: 0.5 * (x / scale) ** 2 - _log(x) + 2 * math.log(scale),
        lambda x, scale: _decay_tails((x / scale) * (x / scale) / 2),
        lambda below, above, scale: scale * math.sqrt(2 * _decay_exponent(below, above)),
        lowest=0,
    ),
}


def prior_quantiles(parameter: Parameter, shares: Iterable[float]) -> NDArray[np.float64]:
    """The linear values below which these shares of the prior lie, within the bounds.

    They are finite for shares strictly between 0 and 1, so uniform shares give draws. A parameter without a
    prior is uniform on its search scale, and needs finite bounds.
    """
    lower, upper, part = parameter.lower, parameter.upper, np.fromiter(shares, float)
    flat = PriorDistribution("uniform" if parameter.scale == "lin" else "log-uniform", ())
    prior = parameter.prior_distribution or flat
    if prior.name == "uniform":
        values = (1 - part) * lower + part * upper
    elif prior.name == "log-uniform":
        values = lower ** (1 - part) * upper**part
    else:
        family = FAMILIES[prior.name]
        ends = np.array([family.tails(bound, *prior.arguments) for bound in (lower, upper)])
        tails = np.maximum(np.outer(1 - part, ends[0]) + np.outer(part, ends[1]), sys.float_info.min)
        values = np.array([family.quantile(*pair, *prior.arguments) for pair in tails.tolist()])
    return np.asarray(np.clip(values, lower, upper), float)
