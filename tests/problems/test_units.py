"""A change of units changes no curve, estimate, interval or warning."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fastcal

# Binding, a signal that it sets off, and cells that the signal kills until it has faded.
MODEL = """
L' = -kon * L * R + koff * C; R' = -kon * L * R + koff * C; C' = kon * L * R - koff * C - kint * C
S' = ks * C - kd * S
N' = N * (r * (1 - N / K) - kill * S)
"""
# Each value, with its powers of the units of molecules, of the signal, of cells and of time.
QUANTITIES = {
    "L": (5, 1, 0, 0, 0),
    "R": (1, 1, 0, 0, 0),
    "C": (0, 1, 0, 0, 0),
    "S": (0, 0, 1, 0, 0),
    "N": (0.5, 0, 0, 1, 0),
    "kon": (0.3, -1, 0, 0, -1),
    "koff": (0.2, 0, 0, 0, -1),
    "kint": (0.25, 0, 0, 0, -1),
    "ks": (2, -1, 1, 0, -1),
    "kd": (0.8, 0, 0, 0, -1),
    "r": (0.9, 0, 0, 0, -1),
    "K": (4, 0, 0, 1, 0),
    "kill": (3, 0, -1, 0, -1),
}
STATES = ["L", "R", "C", "S", "N"]
TIMES = np.array([0.25, 0.5, 1, 2, 3, 5, 8, 12, 16, 20, 25, 30, 40])
# One range starts at 0, and one ends below the true value, so that there is something to warn of.
BOUNDS = {"kon": (0.01, 10), "kint": (0, 50), "ks": (0.1, 100), "r": (0.05, 5), "K": (0.5, 3.8)}
NOISE = {"C": 0.02, "S": 0.03, "N": 0.1}

exponents = st.tuples(st.floats(-18, 18), st.floats(-18, 18), st.floats(-18, 18), st.floats(-6, 6))


def factors(exponents):
    return {name: 10.0 ** np.dot(powers, exponents) for name, (_, *powers) in QUANTITIES.items()}


def model_text(factor):
    return MODEL + "\n".join(
        f"{name} = {value * factor[name]:.17g}" for name, (value, *_) in QUANTITIES.items()
    )


@cache
def exact_curves():
    kon, koff, kint, ks, kd, r, capacity, kill = (value for value, *_ in list(QUANTITIES.values())[5:])

    def rates(_, x):
        ligand, receptor, bound, signal, cells = x
        binding = kon * ligand * receptor - koff * bound
        growth = cells * (r * (1 - cells / capacity) - kill * signal)
        return [-binding, -binding, binding - kint * bound, ks * bound - kd * signal, growth]

    start = [QUANTITIES[name][0] for name in STATES]
    solved = solve_ivp(rates, (0, TIMES[-1]), start, "DOP853", TIMES, rtol=1e-12, atol=1e-20)
    return pd.DataFrame(solved.y.T, columns=STATES)


@cache
def study(exponents, integrator):
    """What a user would see, taken back to the first units."""
    factor, random = factors(exponents), np.random.default_rng(5)
    data = {
        name: (exact_curves()[name] + noise * random.standard_normal(len(TIMES))) * factor[name]
        for name, noise in NOISE.items()
    }
    table = pd.DataFrame({"time": TIMES * 10.0 ** exponents[3], **data})
    estimate = {name: (low * factor[name], high * factor[name]) for name, (low, high) in BOUNDS.items()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = fastcal.load(model_text(factor), data=table, estimate=estimate, integrator=integrator)
        result = fastcal.fit(problem, seed=0)
        analysis = fastcal.analyze(problem, result, bootstrap=0, max_time=None)
    factor |= {f"sd_{name}": factor[name] for name in NOISE}
    estimates = analysis.estimates
    numbers = estimates[["estimate", "lower", "upper"]].div(pd.Series(factor)[estimates.index], axis=0)
    sentences = [*(str(each.message) for each in caught), *result.warnings, *analysis.warnings]
    words = [[word for word in each.split() if not any(map(str.isdigit, word))] for each in sentences]
    claims = result.stop_reason, result.at_bounds, len(result.alternatives), estimates["verdict"].to_dict()
    return numbers, words, claims


@pytest.mark.filterwarnings("error::fastcal.FastcalWarning")
@pytest.mark.parametrize("integrator", ["lanes", "cvodes"])
@settings(max_examples=25)
@given(exponents)
@example((-18, 18, -18, 6))
@example((18, -18, 18, -6))
def test_curves(integrator, exponents):
    factor, times = factors(exponents), TIMES * 10.0 ** exponents[3]
    table = fastcal.load_model(model_text(factor), integrator=integrator).simulate([*times, np.inf], STATES)
    curves = (table[STATES] / pd.Series(factor)[STATES]).to_numpy()
    assert curves[:-1] == pytest.approx(exact_curves().to_numpy(), rel=1e-6, abs=0)
    assert curves[-1] == pytest.approx([4, 0, 0, 0, 4], abs=1e-6)


@pytest.mark.parametrize("integrator", ["lanes", "cvodes"])
@settings(max_examples=2)
@given(exponents)
@example((-18, -18, -18, 6))
@example((18, -18, 18, -6))
def test_estimates_intervals_and_warnings(integrator, exponents):
    numbers, words, claims = study(exponents, integrator)
    usual_numbers, usual_words, usual_claims = study((0, 0, 0, 0), "lanes")
    assert usual_claims[:2] == ("converged", {"K": "upper"})
    assert usual_words
    assert (words, claims) == (usual_words, usual_claims)
    assert numbers["estimate"].to_numpy() == pytest.approx(usual_numbers["estimate"].to_numpy(), rel=1e-3)
    assert numbers.to_numpy() == pytest.approx(usual_numbers.to_numpy(), rel=1e-2, nan_ok=True)
