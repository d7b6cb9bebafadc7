"""Users' scripts, to run under mpiexec: python -m tests.run.scripts NAME FOLDER [ARGUMENT ...]"""

import json
import multiprocessing
import os
import pickle
import signal
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import fastcal
from fastcal.run import keeper, transport
from fastcal.run.jobs import on_first_rank, shared_out
from fastcal.run.result import to_record
from fastcal.run.transport import connect, ending

RANK = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)
BOX = [-3] * 3, [4] * 3
EVALUATIONS = 1201
METHODS = {
    **{name: name for name in ("auto", "ess", "sacess", "de", "deep", "sres", "cmaes", "multistart")},
    **{
        f"{method} {rule}": fastcal.Islands(method, cooperation=rule, interval=2)
        for method, rule in [
            ("ess", "independent"),
            ("ess", "synchronous"),
            ("ess", "asynchronous"),
            ("de", "synchronous"),
            ("de", "shuffle"),
        ]
    },
    "cmaes groups": fastcal.Islands("cmaes", count=2),
}
LOOSE = {"rtol": 1e-3, "atol": 1e-4, "max_steps": 3000}


def bowl(x):
    return float(np.sum(np.square(x - 0.5) * [1, 3, 9]))


def slow_bowl(x):
    time.sleep(0.002)
    return bowl(x)


def each_method(folder):
    found = {}
    for name, method in METHODS.items():
        seen = []
        result = fastcal.minimize(
            lambda x, seen=seen: seen.append(x.tolist()) or bowl(x),
            *BOX,
            method=method,
            max_evals=EVALUATIONS,
            seed=0,
            out=folder / name,
        )
        found[name] = {"result": to_record(result), "seen": seen}
    return found


def each_ending(folder):
    def noisy(x, rng):
        return bowl(x) + 0.01 * rng.normal()

    results = {
        "target": fastcal.minimize(bowl, *BOX, target=1e-8, max_evals=10**8),
        "max_time": fastcal.minimize(slow_bowl, *BOX, method=METHODS["de synchronous"], max_time=0.2),
        "converged": fastcal.minimize(lambda x: x - 0.5, *BOX, residuals=True, seed=0),
        "max_evals": fastcal.minimize(bowl, *BOX, max_evals=1),
        "all_fixed": fastcal.minimize(bowl, [1] * 3, [1] * 3),
        "noisy": fastcal.minimize(noisy, *BOX, noisy=True, max_evals=1500, seed=0),
        "shared": fastcal.minimize(bowl, *BOX, method=fastcal.Islands("de", count=1), max_evals=500, seed=0),
    }
    return {name: to_record(result) for name, result in results.items()}


def each_refusal(folder):
    fastcal.minimize(bowl, *BOX, max_evals=10, out=folder / "used")
    calls = {
        "used": lambda: fastcal.minimize(bowl, *BOX, max_evals=10, out=folder / "used"),
        "bounds": lambda: fastcal.minimize(bowl, BOX[0], [4 + RANK] * 3, max_evals=10),
        "budget": lambda: fastcal.minimize(bowl, *BOX, max_evals=10 + RANK),
        "nan": lambda: fastcal.minimize(lambda x: np.nan, *BOX, max_evals=10),
        "raised": lambda: fastcal.minimize(lambda x: slow_bowl(x) / (RANK - 1), *BOX, max_time=1e6),
        "job": lambda: shared_out([1, 0, 2], lambda share: [1 / job for job in share]),
    }
    messages = {}
    for name, call in calls.items():
        try:
            call()
        except Exception as error:
            messages[name] = f"{type(error).__name__}: {error}"
    return messages


def jobs(folder):
    def work(share):
        return [[job, RANK, fastcal.minimize(bowl, *BOX, max_evals=job).evaluations] for job in share]

    return {"spread": shared_out(range(1, 6), work), "once": on_first_rank(os.getpid)}


def own_optimum(centre):
    result = fastcal.minimize(lambda x: x - centre, [-9], [9], residuals=True, target=1e-16, seed=0)
    return [result.x[0], result.ranks]


def children(folder, start="fork"):
    with multiprocessing.get_context(start).Pool(1) as pool:
        return pool.apply(own_optimum, [RANK + 1])


def children_first(folder):
    found = [children(folder, start) for start in ("fork", "spawn")]
    return [*found, own_optimum(5)]


def all_of(folder):
    parts = each_method, each_ending, each_refusal, jobs, children
    return {each.__name__: each(folder) for each in parts}


def compiled(folder):
    problem = fastcal.load("oscillator", threads=2, **LOOSE)
    copy = pickle.loads(pickle.dumps(problem))
    methods = [name for name in METHODS if " " not in name]
    warnings.simplefilter("ignore", fastcal.FastcalWarning)  # so few evaluations confirm no optimum
    results = {name: fastcal.fit(copy, name, max_evals=200, seed=0) for name in methods}
    return {"threads": copy.threads, "results": {name: to_record(each) for name, each in results.items()}}


def many_variables(folder):
    def fun(points):
        return np.einsum("ij,ij->i", points, points)

    box, found = ([-1] * 50_000, [2] * 50_000), []
    # Without local searches, so that the islands soon exchange points.
    for method in fastcal.ScatterSearch(local=None, members=4), fastcal.DifferentialEvolution(members=6):
        out, islands = folder / method.name, fastcal.Islands(method, interval=1)
        result = fastcal.minimize(fun, *box, method=islands, vectorized=True, max_evals=200, seed=0, out=out)
        found.append([result.value, float(fun(result.x[None])[0]), result.evaluations])
    channel = connect()._traffic
    return {
        "found": found,
        "undelivered": len(channel.receive()) + len(channel.sending) + len(channel.arriving),
    }


def endless(folder, resume_to=None):
    """Prints each best value that it is shown."""
    keeper.CHECKPOINT_SECONDS, keeper.PATIENCE = (0.05, 0.05), 1
    (folder / f"process-{RANK}").write_text(str(os.getpid()))
    result = fastcal.minimize(
        slow_bowl,
        *BOX,
        method="de",
        max_evals=int(resume_to or 10**9),
        seed=0,
        out=folder / "run",
        resume=True,
        progress=lambda now: print(now.value, flush=True),
    )
    return to_record(result)


def fails(folder, how):
    """Rank 1 fails. The others would go on for ever."""
    ending.ERROR_SECONDS, calls = 0.5, []

    def fail():
        if RANK == 1:
            if how == "killed":
                os.kill(os.getpid(), signal.SIGKILL)
            raise ValueError("the model is broken")

    def fun(x):
        calls.append(x)
        if len(calls) > 20:
            fail()
            time.sleep(1e6 if how == "beside a hung rank" else 0)
        return slow_bowl(x)

    if how == "after a search":
        fastcal.minimize(bowl, *BOX, max_evals=10)
        fail()
        time.sleep(1e6)
    if how == "after starting MPI":
        import mpi4py.MPI  # noqa: F401
    if how in ("before a search", "after starting MPI"):
        fail()
    fastcal.minimize(fun, *BOX, max_time=1e6, out=folder / "run")


def alone(folder):
    transport.REMINDER_SECONDS = 0.1
    if RANK == 0:
        fastcal.minimize(bowl, *BOX)


if __name__ == "__main__":
    name, folder, *arguments = sys.argv[1:]
    report = globals()[name](Path(folder), *arguments)
    Path(folder, f"rank-{RANK}.json").write_text(json.dumps(report))
