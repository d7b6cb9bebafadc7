"""A decay under each noise model, and SciPy's distribution of its measurements."""

from dataclasses import replace

import numpy as np
from scipy import stats

from .studies import model, study

TIMES = np.array([0.0, 0.5, 1, 1.5, 2, 3, 4, 6])
POINT = {"a": 40.0, "k": 0.5, "s": 0.3}
COUNTS = ("poisson", "negative_binomial")
KINDS = {
    "normal": {"noise": "10 * s"},
    "log": {"noise": "s", "transformation": "log"},
    "log10": {"noise": "s", "transformation": "log10"},
    "proportional": {"noise": "s * abs(x)"},
    "combined": {"noise": "sqrt(4 + (s * x)^2)"},
    "laplace": {"noise": "10 * s", "distribution": "laplace"},
    "log-laplace": {"noise": "s", "distribution": "laplace", "transformation": "log"},
    "poisson": {"noise": 0, "distribution": "poisson"},
    "negative_binomial": {"noise": "s", "distribution": "negative_binomial"},
}


def decay(kind, values, censoring=None, weight=None, times=TIMES, point=POINT, **changes):
    plain = study(model({"x": "a"}, {"x": "-k * x"}), point, times, measured=values, **KINDS[kind] | changes)
    censoring = None if censoring is None else np.resize(np.array(censoring, np.int8), len(times))
    weight = None if weight is None else np.resize(np.array(weight, float), len(times))
    return replace(plain, measurements=replace(plain.measurements, censoring=censoring, weight=weight))


def reference(kind, mean, s, weight=1.0):
    """For counts, it is the distribution of their sum."""
    s, root = s / np.sqrt(weight), np.sqrt(weight)
    return {
        "normal": lambda: stats.norm(mean, 10 * s),
        "log": lambda: stats.lognorm(s, scale=mean),
        "log10": lambda: stats.lognorm(s * np.log(10), scale=mean),
        "proportional": lambda: stats.norm(mean, s * mean),
        "combined": lambda: stats.norm(mean, np.hypot(2 / root, s * mean)),
        "laplace": lambda: stats.laplace(mean, 10 * s),
        "log-laplace": lambda: stats.loglaplace(1 / s, scale=mean),
        "poisson": lambda: stats.poisson(weight * mean),
        "negative_binomial": lambda: stats.nbinom(1 / s**2, 1 / (1 + s**2 * weight * mean)),
    }[kind]()


def reference_nllh(kind, measurements, point):
    a, k, s = point
    weights, values = measurements.weights, measurements.value
    codes = measurements.sides if measurements.censoring is None else measurements.censoring
    law = reference(kind, a * np.exp(-k * measurements.time), s, weights)
    if kind in COUNTS:
        values = values * weights
        edge = values - np.isin(codes, (-1, 2))
        return -np.select(
            [codes < 0, codes > 0], [law.logcdf(edge), law.logsf(edge)], law.logpmf(values)
        ).sum()
    return -np.select(
        [codes < 0, codes > 0], [law.logcdf(values), law.logsf(values)], law.logpdf(values)
    ).sum()
