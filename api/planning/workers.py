"""Executors for sweeps: local processes, or a Dask cluster."""

import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from types import ModuleType

from impatient.model import InputError

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
# A scheduler that is up answers well within this many seconds.
_CONNECT_SECONDS = 10


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # Each worker gets one BLAS thread. That is read at start-up, so the workers are spawned, not forked.
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _leave_interrupts_to_the_parent)
    try:
        with ExitStack() as undo:
            for name in unset:
                os.environ[name] = "1"
                undo.callback(os.environ.pop, name)
            # A spawned worker would run the user's script again, and it needs nothing from there.
            undo.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
            sys.modules["__main__"] = ModuleType("__main__")
            for _ in range(jobs):
                pool.submit(int)
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs the dask extra: pip install '.[dask]' in the source folder") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def open_executor(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """Yield the executor that the options ask for, or None to work in this process."""
    if scheduler is None and jobs == 1:
        yield None
        return
    with _processes(jobs) if scheduler is None else _cluster(scheduler) as executor:
        yield executor
