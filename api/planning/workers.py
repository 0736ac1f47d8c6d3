"""Executors for sweeps: local processes, or a Dask cluster."""

import logging
import os
import pickle
import signal
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any

from impatient.model import InputError

_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
# A scheduler that is up answers well within this many seconds.
_CONNECT_SECONDS = 10
# A cluster that may scale with demand gets this long to start a worker. New machines take minutes.
_SCALING_SECONDS = 600
# ProcessPoolExecutor refuses more on Windows, which can wait on only 63 objects at once.
_MAX_WINDOWS_JOBS = 61


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    if sys.platform == "win32":
        jobs = min(jobs, _MAX_WINDOWS_JOBS)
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
        yield _executor_of(client)


def _gets_worker(client: Any, seconds: float | None) -> bool:
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError:
        return False
    return True


def _require_worker(client: Any) -> None:
    """Wait for the first worker, and say so if that takes long."""
    if _gets_worker(client, _CONNECT_SECONDS):
        return
    # A client that has only an address cannot see whether its cluster scales.
    scales = getattr(client.cluster, "_adaptive", None)
    if client.cluster is not None and not scales:
        raise InputError(f"the Dask cluster has no workers, after {_CONNECT_SECONDS} s; start some first")
    how_long = "until one starts" if scales else f"up to {_SCALING_SECONDS} s for one to start"
    # The command line shows warnings only at its end, and this must be seen now.
    logging.getLogger("impatient").warning("the Dask cluster has no workers yet; waiting %s (Ctrl-C stops)", how_long)
    if not _gets_worker(client, None if scales else _SCALING_SECONDS):
        raise InputError(f"the Dask cluster has no workers, after {_SCALING_SECONDS} s more; start some first")


def _executor_of(client: Any) -> Executor:
    """Return the executor of a Dask client, on which a sweep would otherwise wait for ever if it has no workers."""
    if client.status != "running":
        raise InputError("the Dask client is closed")
    # A cluster that scales with demand starts its workers only once there are tasks.
    demand = client.submit(int, pure=False)
    try:
        _require_worker(client)
    finally:
        demand.release()
    return client.get_executor(pure=False)


def is_loss_of_workers(error: BaseException) -> bool:
    """Return whether an error speaks of the executor, and not of the points that it was given."""
    names = {base.__name__ for base in type(error).__mro__}
    return bool(names & {"BrokenExecutor", "CancelledError", "KilledWorker", "CommClosedError", "ClosedClientError"})


def require_importable(objects: Iterable[Any]) -> None:
    """Refuse objects that a spawned worker could not rebuild. It would die without saying why."""
    advice = "define it at the top of a module that can be imported, or pass a ThreadPoolExecutor as executor"
    try:
        names_the_script = b"__main__" in pickle.dumps([item for item in objects if not isinstance(item, int | float)])
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"the workers cannot import a class or function in this sweep ({error}); {advice}") from None
    if names_the_script:
        raise InputError(f"the workers cannot import a class or function that the main script defines; {advice}")


@contextmanager
def open_executor(given: Any, jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """Yield the executor that the options ask for, or None to work in this process."""
    if given is not None:
        yield _executor_of(given) if hasattr(given, "get_executor") else given
    elif scheduler is None and jobs == 1:
        yield None
    else:
        with _processes(jobs) if scheduler is None else _cluster(scheduler) as executor:
            yield executor
