"""How messages pass between ranks: not at all, by MPI, or on a simulated clock."""

from __future__ import annotations

import functools
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fastcal.errors import InputError
from fastcal.problems import cores
from fastcal.run.transport import ending
from fastcal.run.transport.base import Transport, is_shared

_ALONE = "To run each process on its own, set FASTCAL_MPI=0."
_WAITING = "is waiting for the others to begin the same search. All ranks must make the call."
REMINDER_SECONDS = 60.0


def connect() -> Transport:
    """All ranks of the job. A search within a search, or in a rank's thread or child, is on its own."""
    if threading.current_thread() is not threading.main_thread() or cores.is_child():
        return Transport()
    world = _world()
    return Transport() if world.busy else world


@contextmanager
def together() -> Iterator[None]:
    """If the block raises on one rank, it does on all."""
    try:
        world = connect()
    except InputError:
        # A launcher may end all ranks as soon as one fails, and the first has to say why.
        time.sleep(0 if is_first_rank() else 2)
        raise
    try:
        yield
    except BaseException as error:
        if not is_shared(error):
            world.meet(error)
        raise
    world.meet(None)


@functools.cache
def _world() -> Transport:
    launched = cores.launched_ranks()
    if not cores.may_use_mpi() or (launched == 1 and not ending.mpi_is_running()):
        return Transport()
    with _reminding(f"fastcal: rank {cores.launched_rank()} {_WAITING} {_ALONE}"):
        return _join(launched)


@contextmanager
def _reminding(text: str) -> Iterator[None]:
    """Says why nothing happens. It takes a process: MPI's start waits for all ranks with the GIL held."""
    import subprocess

    code = f"import select, sys; select.select([0], [], [], {REMINDER_SECONDS})[0] or sys.exit(sys.argv[1])"
    with subprocess.Popen([sys.executable, "-I", "-S", "-c", code, text], stdin=subprocess.PIPE) as reminder:
        try:
            yield
        finally:
            reminder.kill()


def _join(launched: int | None) -> Transport:
    started = (
        "A launcher started this process" if launched is None else f"The launcher started {launched} ranks"
    )
    try:
        from fastcal.run.transport.mpi import MpiTransport, world_size
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{started}, but MPI cannot be loaded: {error}. Install fastcal[mpi], or mpi4py alone to use a "
            f"cluster's own MPI. {_ALONE}"
        ) from None
    size, library = world_size()
    if launched not in (None, 1, size):
        raise InputError(
            f"{started}, but MPI's communicator has {size}, so they cannot reach each other. The launcher "
            f"belongs to another MPI than the one that mpi4py loaded ({library}). Start the job with that "
            f"MPI's mpiexec; or, to use a cluster's own MPI, uninstall the package mpich. {_ALONE}"
        )
    if size == 1:
        return Transport()
    # A program that an objective starts inherits the launcher's variables, but is no rank.
    cores.keep_children_out()
    return MpiTransport()


def is_first_rank() -> bool:
    """Also before MPI has started, or if it cannot."""
    if _world.cache_info().currsize and not cores.is_child():
        return _world().rank == 0
    return not cores.may_use_mpi() or cores.launched_rank() == 0
