"""Simulates the tables of the manual's five jobs with SciPy: python benchmarks/make_jobs.py

Each job has its true values, and the true answer to what its page predicts. The tests compare with those.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import solve_ivp

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "jobs"

Floats = NDArray[np.float64]

ORAL_DOSES = {
    "V": 32.0, "sd_conc": 0.12,
    "ka[S1]": 1.1, "ka[S2]": 0.7, "ka[S3]": 1.6, "ka[S4]": 0.9, "ka[S5]": 2.0, "ka[S6]": 1.3,
    "CL[S1]": 3.0, "CL[S2]": 4.2, "CL[S3]": 2.4, "CL[S4]": 5.5, "CL[S5]": 3.6, "CL[S6]": 4.8,
}  # fmt: skip
OUTBREAK = {"beta": 0.9, "g": 0.3, "I": 2.0, "sd_I": 0.12}
HARE_AND_LYNX = {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024, "Hare": 33.0, "Lynx": 6.0}
ENZYME = {"kcat": 900.0, "Km": 40.0, "Ki": 60.0, "sd_P": 0.8}
WESTERN_BLOT = {"kon": 0.25, "koff": 0.3, "kact": 1.2, "kde": 0.4, "basal": 0.02, "sd_pERK_pERK_0": 0.1}


def solved(rates: Callable[[float, Floats], Sequence[float]], start: ArrayLike, times: ArrayLike) -> Floats:
    """From time 0, with a row for each state."""
    times = np.asarray(times, float)
    span = 0, times[-1]
    found = solve_ivp(
        rates, span, np.asarray(start, float), "LSODA", times, rtol=1e-10, atol=1e-12, max_step=span[1] / 500
    )
    return np.asarray(found.y)


def concentration(
    subject: str, doses: dict[float, float], times: ArrayLike, values: dict[str, float] = ORAL_DOSES
) -> Floats:
    volume, ka = values["V"], values[f"ka[{subject}]"]
    ke = values[f"CL[{subject}]"] / volume
    since = np.maximum(np.subtract.outer(np.asarray(times, float), list(doses)), 0)
    each = ka / (ka - ke) / volume * (np.exp(-ke * since) - np.exp(-ka * since))
    return np.asarray(each @ list(doses.values()))


def oral_doses(rng: np.random.Generator) -> str:
    lines = ["Subject,Weight (kg),Time (h),Dose (mg),conc (mg/L)"]
    for number, dose in enumerate([100, 100, 200, 200, 400, 400], 1):
        subject, times = f"S{number}", [0.5, 1, 2, 4, 8, 12, 24, 25, 28, 36, 48, 60]
        values = concentration(subject, {0: dose, 24: dose}, times)
        values *= rng.lognormal(0, ORAL_DOSES["sd_conc"], len(times))
        who = f"{subject},{rng.integers(55, 90)}"
        lines.append(f"{who},0,{dose},.")
        for time, value in zip(times, values, strict=True):
            cell = "." if (number, time) == (3, 8) else "<0.1" if value < 0.1 else f"{value:.3g}"
            lines.append(f"{who},{time},{dose if time == 24 else '.'},{cell}")
    return "\n".join(lines)


def infected(times: ArrayLike, halved_from: float = np.inf) -> Floats:
    def rates(time: float, state: Floats) -> list[float]:
        infections = OUTBREAK["beta"] / (2 if time >= halved_from else 1) * state[0] * state[1] / 800
        return [-infections, infections - OUTBREAK["g"] * state[1]]

    return solved(rates, [800 - OUTBREAK["I"], OUTBREAK["I"]], times)[1]


def outbreak(rng: np.random.Generator) -> str:
    days, size = np.arange(25), OUTBREAK["sd_I"] ** -2
    counts = rng.negative_binomial(size, size / (size + infected(days)))
    lines, remarks = ["Date;In bed;Remarks"], {0: "first cases", 5: "not counted", 12: "not counted"}
    for day, count in zip(days.tolist(), counts, strict=True):
        date, remark = datetime.date(2024, 1, 22) + datetime.timedelta(day), remarks.get(day, "")
        lines.append(f"{date};{'' if remark == 'not counted' else count};{remark}")
    return "\n".join(lines)


def populations(years: ArrayLike, hunted_from: float = np.inf) -> Floats:
    a, b, c, d, *start = HARE_AND_LYNX.values()

    def rates(time: float, state: Floats) -> list[float]:
        hare, lynx = state
        return [hare * (a - b * lynx), lynx * (d * hare - c - 0.3 * (time + 1900 >= hunted_from))]

    return solved(rates, start, np.asarray(years) - 1900)


def hare_and_lynx(rng: np.random.Generator) -> str:
    years = np.arange(1900, 1921)
    hares, lynxes = populations(years) * rng.lognormal(0, 0.15, (2, len(years)))
    rows = (
        f"{year}  {hare:6.1f}  {lynx:6.1f}" for year, hare, lynx in zip(years, hares, lynxes, strict=True)
    )
    return "\n".join(["# Pelts traded, in thousands (simulated)", "Year    Hare    Lynx", *rows])


def product(substrate: float, minutes: ArrayLike, enzyme: float = 0.01) -> Floats:
    def rates(_: float, state: Floats) -> list[float]:
        left = substrate - state[0]
        return [ENZYME["kcat"] * enzyme * left / (ENZYME["Km"] * (1 + state[0] / ENZYME["Ki"]) + left)]

    return solved(rates, [0], minutes)[0]


def enzyme(rng: np.random.Generator) -> str:
    minutes, substrates = np.arange(0, 41, 2), [10, 25, 50, 100, 200]
    values = np.array([product(each, minutes) for each in substrates]).T
    values += rng.normal(0, ENZYME["sd_P"], values.shape)
    lines = ["Kinetic read, product in µM", "", ";".join(["Time", "Temp", *(f"{s} µM" for s in substrates)])]
    for minute, row in zip(minutes, values, strict=True):
        cells = [f"{rng.normal(30, 0.1):.1f}", *(f"{value:.2f}" for value in row)]
        lines.append(";".join([f"0:{minute:02}:00", *cells]).replace(".", ","))
    return "\n".join(lines)


def fold_change(dose: float, minutes: ArrayLike, without: tuple[float, float] = (0, 0)) -> Floats:
    kon, koff, kact, kde, basal, _ = WESTERN_BLOT.values()

    def rates(time: float, state: Floats) -> list[float]:
        free, bound, erk = state
        binding = kon * dose * (not without[0] <= time < without[1]) * free
        return [-binding, binding - koff * bound, (basal + kact * bound) * (1 - erk) - kde * erk]

    resting = basal / (basal + kde)
    return solved(rates, [1, 0, resting], minutes)[2] / resting


def western_blot(rng: np.random.Generator) -> str:
    lines = ["Blot\tEGF (ng/ml)\tTime (min)\tpERK (fold change)"]
    plans = [(dose, [2, 5, 10, 15, 20, 30, 45]) for dose in (0.3, 10)]
    plans += [(dose, [5]) for dose in (0, 0.01, 0.03, 0.1, 1, 3)]
    for blot in (1, 2, 3):
        for dose, minutes in plans:
            values = fold_change(dose, minutes) * rng.lognormal(
                0, WESTERN_BLOT["sd_pERK_pERK_0"], len(minutes)
            )
            lines += [f"{blot}\t{dose}\t{t}\t{value:.2f}" for t, value in zip(minutes, values, strict=True)]
    return "\n".join(lines)


TABLES = {
    "oral-doses.csv": oral_doses,
    "outbreak.csv": outbreak,
    "hare-and-lynx.txt": hare_and_lynx,
    "enzyme.csv": enzyme,
    "western-blot.tsv": western_blot,
}


def main() -> None:
    for name, make in TABLES.items():
        (FOLDER / name).write_text(make(np.random.default_rng(0)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
