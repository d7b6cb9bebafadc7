"""Small likelihoods for tests of what a fit searches and claims."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import fastcal
from fastcal.formats.petab.priors import with_prior
from fastcal.formats.scale import scale_for
from fastcal.model.study import Parameter
from tests.problems.studies import model, solved, study

CASES = Path(__file__).parents[1] / "cases"
TIMES = np.linspace(0.25, 6, 24)
# A fixed pattern in the place of noise, with a standard deviation of about 1.
SCATTER = np.random.default_rng(5).standard_normal(len(TIMES))


def case(name, file="model.xml", **estimate):
    return fastcal.load(CASES / name / file, data=CASES / name / "data.csv", estimate=estimate, threads=1)


def curve(formula, measured, noise, priors=(), times=TIMES, scale=None, **bounds):
    """A formula of the time and of x = exp(-time). All share one kernel."""
    parts = study(
        model({"x": 1}, {"x": "-x"}), dict.fromkeys(bounds, 1), times, formula, noise, measured=measured
    )
    parameters = [
        Parameter(name, low, high, 1, scale or (scale_for(low, high) if high < np.inf else "lin"))
        for name, (low, high) in bounds.items()
    ]
    parameters = [
        with_prior(each, priors[each.name][0], priors[each.name][1:], truncate=True)
        if each.name in priors
        else each
        for each in parameters
    ]
    return solved(replace(parts, parameters=tuple(parameters)), threads=1)


def decay(rate=0.7, size=3.0):
    return size * (np.exp(-rate * TIMES) + 0.01 * SCATTER)


def quiet_fit(*arguments, **options):
    """Checks that the warnings which were issued are the result's."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fastcal.fit(*arguments, **options)
    issued = [str(each.message) for each in caught if each.category is fastcal.FastcalWarning]
    assert issued == list(result.warnings)
    return result
