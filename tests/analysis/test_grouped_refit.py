"""Many subjects with a level each and one common slope: least squares gives every profile exactly."""

import numpy as np
import pandas as pd
import pytest

import fastcal
from fastcal.analysis import grouped_refit
from fastcal.analysis.report import calibration
from fastcal.analysis.start import assess
from fastcal.analysis.uncertainty import Effort
from fastcal.analysis.walks import RISE_95, Z_95

SUBJECTS, NOISE = 40, 0.1


def study(times):
    """The logarithm of x is linear in log(x0) and k."""
    rng = np.random.default_rng(0)
    subject, time = np.repeat(np.arange(SUBJECTS), len(times)), np.tile(times, SUBJECTS)
    design = np.column_stack([np.eye(SUBJECTS)[subject], -time])
    logs = design @ np.append(rng.normal(size=SUBJECTS), 0.3) + NOISE * rng.normal(size=len(time))
    table = pd.DataFrame({"condition": [f"s{k}" for k in subject], "time": time, "x": np.exp(logs)})
    problem = fastcal.load(
        "x' = -k * x; x = x0; x0 = 1; k = 1",
        data=table,
        estimate={"x0": (1e-3, 1e3), "k": (0, 2)},
        per_condition=["x0"],
        noise="log",
        start=0,
        threads=1,
    )
    best, (squares,), *_ = np.linalg.lstsq(design, logs, rcond=None)
    names = [*(f"x0[s{k}]" for k in range(SUBJECTS)), "k"]
    point = dict(zip(names, [*np.exp(best[:-1]), best[-1]], strict=True))
    point["sd_x"] = np.sqrt(squares / len(time))
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares)
    return problem, point, pd.Series(errors * np.sqrt(np.expm1(2 * RISE_95 / len(time))), names)


# Late, close times tie each level to the slope, so the other subjects are no small correction.
@pytest.mark.parametrize(("times", "is_tied"), [([0.0, 0.1, 0.2, 3], False), ([9.0, 9.3, 9.6, 10], True)])
def test_profiles_of_many_subjects_are_exact(times, is_tied, monkeypatch):
    problem, point, reach = study(times)
    holds, refit_all = set(), grouped_refit.GroupedRefitter._refit_all

    def counted(self, box, guesses, hold, level):
        holds.add(hold)
        return refit_all(self, box, guesses, hold, level)

    monkeypatch.setattr(grouped_refit.GroupedRefitter, "_refit_all", counted)
    analysis = fastcal.analyze(
        problem, point, profiles=["k", "x0[s3]"], derived={"twice": "2 * x0[s7]"}, bootstrap=0, max_time=None
    )
    ends = analysis.estimates[["lower", "upper"]]
    for found, name in (
        (ends.loc["k"] - point["k"], "k"),
        (np.log(ends.loc["x0[s3]"] / point["x0[s3]"]), "x0[s3]"),
        (np.log(ends.loc["twice"] / 2 / point["x0[s7]"]), "x0[s7]"),
    ):
        assert list(found) == pytest.approx([-reach[name], reach[name]], rel=0.005)
    assert (problem.parameter_ids.index("x0[s3]") in holds) == is_tied


def test_the_report_of_many_subjects_draws_a_sample_with_the_worst(monkeypatch):
    monkeypatch.setattr(calibration, "_MANY_SUBJECTS", SUBJECTS - 1)
    problem, point, _ = study([0.0, 0.1, 0.2, 3])
    assessment = assess(problem, point, Effort(profiles=False, bootstrap=0))
    monkeypatch.setattr(calibration, "full_width", lambda panels: [each.title for each in panels])
    _, titles = calibration._fit(assessment, assessment.plots()["fit"])
    rows = problem.simulate(point)
    squares = (np.log(rows["measurement"] / rows["simulation"]) ** 2).to_numpy().reshape(SUBJECTS, -1)
    assert len(titles) == 12
    assert f"s{squares.sum(axis=1).argmax()}" in titles


def test_the_bootstrap_of_many_subjects_scatters_as_least_squares_do():
    problem, point, reach = study([0.0, 1, 2, 3])
    analysis = fastcal.analyze(problem, point, profiles=False, bootstrap=30, max_time=None)
    samples = analysis.samples
    assert samples["sd_x"].mean() / point["sd_x"] == pytest.approx(1 - 0.14, abs=0.03)
    assert any("sd_x are about 14% too low" in text for text in analysis.warnings)
    assert np.log(samples.filter(like="x0")).std().mean() == pytest.approx(reach.iloc[0] / Z_95, rel=0.15)
    assert samples["k"].std() == pytest.approx(reach["k"] / Z_95, rel=0.35)
