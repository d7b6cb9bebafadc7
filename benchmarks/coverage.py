"""How often 95 % intervals and bands hold the truth: python benchmarks/coverage.py [CASE ...]

SciPy solves the models and draws the data. A local fit from the true values stands in for the global search.
"""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

import fastcal
from fastcal.problems.base import Floats

WANTED = (0.91, 0.99)


@dataclass(frozen=True)
class Case:
    model: str
    variable: str
    bounds: dict[str, tuple[float, float]]
    truth: dict[str, float]
    curve: Callable[[Floats], Floats]
    times: Floats
    new_times: Floats
    noise: str
    law: Callable[[Floats], Any]  # SciPy's distribution around a curve
    limit: float = -np.inf  # of detection


def concentration(times: Floats) -> Floats:
    ka, ke, volume = 1.2, 0.15, 20
    return 100 / volume * ka / (ka - ke) * (np.exp(-ke * times) - np.exp(-ka * times))


def infected(times: Floats) -> Floats:
    def rates(_: float, y: Floats) -> list[float]:
        return [-0.6 * y[0] * y[1] / 1000, 0.6 * y[0] * y[1] / 1000 - 0.2 * y[1]]

    return solve_ivp(rates, (0, times[-1]), [1000, 3], "DOP853", times, rtol=1e-11, atol=1e-11).y[1]


ORAL = Case(
    "gut -> body; ka * gut; body -> ; ke * body; conc := body / V\n"
    "gut = 100; body = 0; ka = 1; ke = 0.1; V = 10",
    "conc",
    {"ka": (0.4, 40), "ke": (0.003, 0.35), "V": (1, 200)},
    {"ka": 1.2, "ke": 0.15, "V": 20, "sd_conc": 0.25},
    concentration,
    np.repeat([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 30], 2),
    np.array([0.4, 2.5, 9, 18, 36]),
    "log",
    lambda curve: stats.lognorm(0.25, scale=curve),
)
OUTBREAK = Case(
    "S -> I; beta * S * I / 1000; I -> ; g * I; S = 1000; I = 3; beta = 0.5; g = 0.1",
    "I",
    {"beta": (0.05, 5), "g": (0.01, 2), "I": (0.1, 100)},
    {"beta": 0.6, "g": 0.2, "I": 3},
    infected,
    np.arange(0.0, 60, 2),
    np.array([3.0, 9, 15, 25, 37]),
    "poisson",
    stats.poisson,
)
CASES = {
    "log": ORAL,
    "poisson": OUTBREAK,
    "negative-binomial": replace(
        OUTBREAK,
        truth=OUTBREAK.truth | {"sd_I": 0.3},
        noise="negative_binomial",
        law=lambda curve: stats.nbinom(1 / 0.3**2, 1 / (1 + 0.3**2 * curve)),
    ),
    "log-censored": replace(ORAL, limit=0.38),
    "normal-censored": replace(
        ORAL,
        truth=ORAL.truth | {"sd_conc": 0.3},
        noise="normal",
        law=lambda curve: stats.norm(curve, 0.3),
        limit=0.42,
    ),
}


def trial(case: Case, seed: int, bootstrap: int) -> dict[str, Any]:
    """For one data set: which intervals hold the truth, and how much of a new measurement each band holds."""
    values = case.law(case.curve(case.times)).rvs(random_state=np.random.default_rng([1, seed]))
    cells = [f"<{case.limit}" if value < case.limit else repr(float(value)) for value in values]
    table = pd.DataFrame({"time": case.times, case.variable: cells})
    problem = fastcal.load(case.model, data=table, estimate=case.bounds, noise=case.noise, threads=1)
    analysis = fastcal.analyze(problem, case.truth, bootstrap=bootstrap, seed=seed)

    found: dict[str, Any] = {"censored": np.mean(values < case.limit)}
    for name, true in case.truth.items():
        row = analysis.estimates.loc[name]
        found[f"interval of {name}"] = not (true < row["lower"] or true > row["upper"])
    if bootstrap:
        bands, curve = analysis.predict(case.new_times), case.curve(case.new_times)
        found["band of the curve"] = ((bands["lower"] <= curve) & (curve <= bands["upper"])).to_numpy()
        law, just_below = case.law(curve), np.nextafter(bands["prediction_lower"].to_numpy(), -np.inf)
        found["band of a measurement"] = law.cdf(bands["prediction_upper"]) - law.cdf(just_below)
    return found


def report(name: str, sets: int, bootstrap: int) -> bool:
    began, trials = time.process_time(), defaultdict(list)
    for seed in range(sets):
        for key, value in trial(CASES[name], seed, bootstrap).items():
            trials[key].append(value)
    censored, seconds = np.mean(trials.pop("censored")), time.process_time() - began
    print(f"{name}: {sets} data sets, {censored:.0%} of the values censored, {seconds:.0f} CPU s")
    is_met = True
    for key, values in trials.items():
        share, by_time = np.mean(values), np.mean(values, axis=0)
        is_met &= bool(WANTED[0] <= share <= WANTED[1])
        each = f"  (by time: {', '.join(f'{100 * part:.1f}' for part in by_time)})" if by_time.ndim else ""
        print(f"  {key:<24}{100 * share:5.1f} %{each}", flush=True)
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--bootstrap", type=int, default=200, help="0 leaves out the bands")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    warnings.simplefilter("ignore", fastcal.FastcalWarning)
    met = [report(name, arguments.sets, arguments.bootstrap) for name in arguments.cases or CASES]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
