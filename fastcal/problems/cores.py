"""How many cores this process may fill, when a launcher has put other ranks on its node."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

# Of Open MPI; of MPICH, Intel MPI and MVAPICH; of srun. A Slurm script outside srun has none of them.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_NODE_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
# Limits that overlapped could be taken back in the wrong order.
_BLAS_LIMIT = threading.Lock()
_IMPORTING_PROCESS = os.getpid()


def _count(*names: str) -> int | None:
    values = (os.environ.get(name, "").split(",")[0].strip() for name in names)
    return next((int(value) for value in values if value.isdecimal() and int(value)), None)


def launched_ranks() -> int | None:
    """1 without a launcher; None if one does not say."""
    if _is_in_slurm_terminal():
        return 1
    return _count(*_SIZE_VARIABLES) or (None if "PMIX_RANK" in os.environ else 1)


def _is_in_slurm_terminal() -> bool:
    """`srun -n 4 --pty bash` gives its first task a shell, whose commands no other task runs."""
    if "SLURM_PTY_PORT" not in os.environ or launched_rank() or _count(*_NODE_VARIABLES):
        return False
    if "PMI_RANK" not in os.environ and "PMIX_RANK" not in os.environ:
        return True
    # An srun from that shell passes the variable on to its tasks, but not the terminal.
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def is_under_mpiexec() -> bool:
    """Unlike srun, it tells each rank how many share the node."""
    return _count(*_NODE_VARIABLES) is not None


def launched_rank() -> int:
    values = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    return next((int(value) for value in values if value.isdecimal()), 0)


def may_use_mpi() -> bool:
    return os.environ.get("FASTCAL_MPI") != "0" and not is_child()


def is_child() -> bool:
    """A fork, or a worker of `multiprocessing`, has its parent's variables and memory, but is no rank."""
    multiprocessing = sys.modules.get("multiprocessing")
    is_worker = multiprocessing is not None and multiprocessing.parent_process() is not None
    return is_worker or os.getpid() != _IMPORTING_PROCESS


def keep_children_out() -> None:
    os.environ["FASTCAL_MPI"] = "0"


def own_cores() -> int:
    if not hasattr(os, "sched_getaffinity"):
        return max(1, (os.cpu_count() or 1) // _ranks_on_node())
    allowed, ranks = len(os.sched_getaffinity(0)), _ranks_on_node()
    if granted := _count("SLURM_CPUS_PER_TASK"):
        if not _count(*_NODE_VARIABLES):
            return min(allowed, granted)
        # mpiexec need not start one rank for each of the job's tasks.
        tasks = _tasks_on_node("SLURM_TASKS_PER_NODE") or ranks
        return min(_share(allowed, ranks), max(1, granted * tasks // ranks))
    return _share(allowed, ranks)


def _share(allowed: int, ranks: int) -> int:
    if ranks == 1:
        return allowed
    # A launcher may have bound each rank to its own cores, or several to one socket, or none at all.
    return max(1, min(allowed, max(allowed, _launcher_cores()) // ranks))


def _ranks_on_node() -> int:
    if ranks := _count(*_NODE_VARIABLES):
        return ranks
    return 1 if _is_in_slurm_terminal() else _tasks_on_node("SLURM_STEP_TASKS_PER_NODE") or 1


def _tasks_on_node(variable: str) -> int | None:
    # Such as "4(x2),3": 4 tasks on each of the first two nodes, and 3 on the last.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get(variable, ""))
    tasks = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]
    node = _count("SLURM_NODEID") or 0
    return tasks[node] if node < len(tasks) else None


def _launcher_cores() -> int:
    """Each rank leads a process group, whose parent is the launcher even if a shell stands between."""
    try:
        parent = int(Path(f"/proc/{os.getpgrp()}/stat").read_text().rpartition(")")[2].split()[1])
        return len(os.sched_getaffinity(parent))
    except (OSError, ValueError):
        return 0


def _find_blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_numpy_blas = cache(_find_blas)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a brief call. BLAS's threads would spin long after it, on the cores that the next batch needs."""
    with _BLAS_LIMIT, _numpy_blas().limit(limits=1):
        yield


@contextlib.contextmanager
def limited_libraries() -> Iterator[None]:
    """NumPy's BLAS starts a thread for each core of the node, in every rank."""
    blas = _find_blas()
    with blas.limit(limits=min([own_cores(), *(library["num_threads"] for library in blas.info())])):
        yield
