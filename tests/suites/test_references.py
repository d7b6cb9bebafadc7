import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import fastcal
from benchmarks import references


@pytest.mark.parametrize("integrator", ["lanes", "cvodes"])
@pytest.mark.parametrize(
    "name",
    ["Boehm", "Crauste", "Elowitz", "Fujita", "Bachmann", "Lucarelli", "Bertozzi", "Brannmark", "Blasi"],
)
def test_published_problems_match_amici(shared_data, name, integrator):
    (folder,) = (shared_data / "petab-benchmarks").glob(f"{name}*")
    value, gradient = references.petab_errors(folder, integrator)
    assert value <= references.VALUE_TOLERANCE
    assert gradient <= references.GRADIENT_TOLERANCE


@pytest.mark.parametrize("name", ["circadian", "nfkb"])
def test_thesis_problems_match_roadrunner(shared_data, name):
    assert (
        references.thesis_error(shared_data / "thesis-benchmarks" / name, "auto")
        <= references.VALUE_TOLERANCE
    )


def test_lius_control_gets_no_virus(shared_data):
    """The reference has the dose in both conditions, although the table sets it to 0 in one."""
    (folder,) = (shared_data / "petab-benchmarks").glob("Liu*")
    problem = fastcal.load(folder / "problem.yaml")
    rho, kappa, psi, phi, beta, alpha, delta, floor, share = problem.to_linear(problem.nominal)
    data = pd.read_csv(folder / "measurements.tsv", sep="\t")

    def slope(t, state):
        cells, virus = state[:-1], state[-1]
        onward = cells * [psi * virus, phi, phi, phi, phi, alpha]
        growth = rho * cells * (1 - cells.sum() / kappa)
        return [*(growth - onward + [0, *onward[:-1]]), beta * onward[-1] - onward[0] - delta * virus]

    def nllh(doses):
        total = 0
        for condition, rows in data.groupby("simulationConditionId"):
            start = [kappa / (1 + (kappa / 400 - 1) * np.exp(-rho)), 0, 0, 0, 0, 0, doses[condition]]
            course = solve_ivp(slope, (0, 4), start, rtol=1e-10, atol=1e-10, dense_output=True).sol
            size = course(rows.time)[:-1].sum(axis=0)
            total -= stats.norm(size, np.hypot(floor, share * size)).logpdf(rows.measurement).sum()
        return total

    assert problem.nllh(problem.nominal) == pytest.approx(nllh({"vvDD": 1e9, "ctrl": 0}), abs=1e-4)
    assert np.abs(problem.gradient(problem.nominal)).max() < 0.01  # the authors' optimum
    reference = json.loads((folder / "reference.json").read_text())["points"][0]["nllh"]
    assert reference == pytest.approx(nllh({"vvDD": 1e9, "ctrl": 1e9}), abs=1e-4)


@pytest.mark.parametrize(("name", "amici_nllh"), [("Beer", -61867.217982), ("Isensee", 3949.375620)])
def test_a_record_has_its_stated_value_and_amicis(shared_data, name, amici_nllh):
    record = Path(references.__file__).with_name("records") / f"{name}.tsv"
    (folder,) = (shared_data / "petab-benchmarks").glob(f"{name}*")
    problem = fastcal.load(folder / "problem.yaml")
    linear = pd.read_csv(record, sep="\t", comment="#", index_col=0).value
    x = [references.to_scale(linear[p.name], p.scale) for p in problem._study.parameters]
    assert problem.objective(x) == pytest.approx(float(record.read_text().split()[2]), abs=0.01)
    assert problem.nllh(x) == pytest.approx(amici_nllh, abs=0.01)
