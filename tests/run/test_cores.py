import os

import pytest

from fastcal.problems import cores
from tests.run.launch import run


@pytest.mark.parametrize(
    ("variables", "allowed", "launcher", "expected"),
    [
        ({}, 16, 64, 16),
        ({"SLURM_NTASKS": "4"}, 16, 16, 16),
        ({"MPI_LOCALNRANKS": "4"}, 16, 16, 4),
        ({"MPI_LOCALNRANKS": "40"}, 16, 16, 1),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, 4, 16, 4),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}, 8, 16, 4),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, 1, 16, 1),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2),2", "SLURM_NODEID": "1"}, 16, 16, 4),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2),2", "SLURM_NODEID": "2"}, 16, 16, 8),
        ({"SLURM_STEP_TASKS_PER_NODE": "2", "SLURM_CPUS_PER_TASK": "3"}, 16, 16, 3),
        ({"SLURM_STEP_TASKS_PER_NODE": "1(x4)", "SLURM_CPUS_PER_TASK": "1"}, 16, 16, 1),
        ({"SLURM_CPUS_PER_TASK": "2"}, 16, 16, 2),
        ({"MPI_LOCALNRANKS": "1", "SLURM_CPUS_PER_TASK": "1", "SLURM_TASKS_PER_NODE": "1(x4)"}, 16, 16, 1),
        ({"MPI_LOCALNRANKS": "1", "SLURM_CPUS_PER_TASK": "2", "SLURM_TASKS_PER_NODE": "4"}, 16, 16, 8),
    ],
)
def test_ranks_share_the_cores_of_their_node(monkeypatch, variables, allowed, launcher, expected):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(allowed), raising=False)
    monkeypatch.setattr(cores, "_launcher_cores", lambda: launcher)
    assert cores.own_cores() == expected


SRUN = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_TASKS_PER_NODE": "4", "SLURM_PROCID": "0"}
PTY, PMI = SRUN | {"SLURM_PTY_PORT": "40000"}, {"PMI_SIZE": "4", "PMI_RANK": "0"}


@pytest.mark.parametrize(
    ("variables", "has_terminal", "ranks"),
    [
        (SRUN, False, 4),
        (PTY, True, 1),
        (PTY | PMI, True, 1),
        pytest.param(PTY | PMI, False, 4, id="srun from that shell"),
        pytest.param(PTY | PMI | {"MPI_LOCALNRANKS": "4"}, True, 4, id="mpiexec from that shell"),
    ],
)
def test_the_shell_of_srun_pty_is_no_rank(monkeypatch, variables, has_terminal, ranks):
    real_open = os.open
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", variables)
        patch.setattr(os, "open", lambda _, flags: real_open(os.devnull if has_terminal else "", flags))
        assert cores.launched_ranks() == ranks


def test_a_command_that_shares_no_work_waits_for_no_rank():
    job = run("-m", "fastcal", "examples", **SRUN)
    assert (job.returncode, "three-step" in job.stdout) == (0, True)
