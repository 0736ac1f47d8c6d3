"""Moyal's recursions on given sequences, and exact stationary samples by backward coupling."""

import math

import numpy as np
from numpy.typing import ArrayLike

from impatient.model import InputError, Queue
from impatient.model.errors import OutOfReachError, unknown
from impatient.model.numerics.floats import Array
from impatient.model.quantities import floats, positive, whole
from impatient.model.queue import rule_of
from impatient.model.scope import require_one_server

MAX_PAST = 200_000
MAX_DRAWS = 2e9


def _sequences(**given: ArrayLike) -> list[list[float]]:
    arrays = {name: floats(name, values) for name, values in given.items()}
    for name, array in arrays.items():
        if array.ndim > 1 or (array < 0).any() or (name != "patience" and np.isinf(array).any()):
            raise InputError(f"{name} must be a number or a flat sequence of times of at least 0")
    if len({len(array) for array in arrays.values() if array.ndim}) != 1:
        raise InputError(
            "the sequences must have one length, not "
            + ", ".join(f"{array.size} {name}" for name, array in arrays.items())
        )
    return [array.tolist() for array in np.broadcast_arrays(*arrays.values())]


def y_recursion(alpha: ArrayLike, gaps: ArrayLike, start: float = 0.0) -> Array:
    """Return Y_0, ..., Y_n of Y' = (max(Y, alpha) - gap)+, equation (1)."""
    path = [positive("start", start, zero=True)]
    for top, gap in zip(*_sequences(alpha=alpha, gaps=gaps)):
        path.append(max(max(path[-1], top) - gap, 0.0))
    return np.array(path)


def wait_recursion(
    gaps: ArrayLike, services: ArrayLike, patience: ArrayLike, start: float = 0.0, ties: str = "stay"
) -> Array:
    """Return W_0, ..., W_n of (9), where patience ends when service starts.

    Parameters
    ----------
    gaps, services, patience : array_like
        For each customer: the time to the next arrival, the service time and the patience. They
        need not be independent, and a single number stands for a constant.
    start : float
        The workload that the first customer finds.
    ties : {"stay", "leave"}
        What a customer does whose patience equals the wait.
    """
    if ties not in ("stay", "leave"):
        raise unknown("ties", ties, ["stay", "leave"])
    path = [positive("start", start, zero=True)]
    for gap, service, limit in zip(*_sequences(gaps=gaps, services=services, patience=patience)):
        w = path[-1]
        path.append(max(w + service * (w <= limit if ties == "stay" else w < limit) - gap, 0.0))
    return np.array(path)


def sojourn_recursion(gaps: ArrayLike, services: ArrayLike, patience: ArrayLike, start: float = 0.0) -> Array:
    """Return S_0, ..., S_n of (17), where patience runs to the end of service; see `wait_recursion`."""
    path = [positive("start", start, zero=True)]
    for gap, service, limit in zip(*_sequences(gaps=gaps, services=services, patience=patience)):
        w = path[-1]
        path.append(max(max(w, min(w + service, limit)) - gap, 0.0))
    return np.array(path)


def _couple(queue: Queue, past: Array, horizon: float, rng: np.random.Generator) -> Array:
    """Return the present workloads, extending the past of each sample until it shows a renovating event.

    `past` has shape (3, customers, samples): gaps, services and patience, the latest customer first.
    """
    count = past.shape[1]
    ages, stays = np.cumsum(past[0], axis=0), past[2] + (past[1] if queue.rule == "wait" else 0)
    slack = 1e-9 * min(queue.service.mean, queue.arrival.mean)
    latest = np.maximum.accumulate((stays - ages)[::-1], axis=0)[::-1]
    since = np.vstack([np.zeros(past.shape[2]), ages[:-1]])
    renovating = (latest <= slack - since) & (ages[-1] - since >= horizon)
    done, first, workloads = renovating.any(axis=0), renovating.argmax(axis=0), np.zeros(past.shape[2])
    for n in reversed(range(first.max())):
        work = rule_of(queue).outcome(workloads, past[1, n], past[2, n], queue.ties, slack)[1]
        workloads = np.maximum(workloads + work - past[0, n], 0) * (n < first)
    if count > MAX_PAST and not done.all():
        raise OutOfReachError(f"no renovating event in {count:,} customers: they are too rare for backward coupling")
    pending = np.flatnonzero(~done)
    for rows in np.array_split(pending, math.ceil(len(pending) * count / 1e6)) if pending.size else ():
        older = _draw(queue, count, len(rows), rng)
        workloads[rows] = _couple(queue, np.concatenate([past[:, :, rows], older], axis=1), horizon, rng)
    return workloads * (workloads > slack)


def _draw(queue: Queue, customers: int, samples: int, rng: np.random.Generator) -> Array:
    return np.array(
        [law.sample((customers, samples), rng) for law in (queue.arrival, queue.service, queue.patience_law)]
    )


def coupled_samples(queue: Queue, size: int, seed: int | None, renovation: float) -> Array:
    """Return stationary workloads, given the probability of a renovating event."""
    require_one_server(queue, "backward coupling")
    size, rng = whole("size", size), np.random.default_rng(seed)
    # A customer from further back matters with a probability below the resolution of the random numbers.
    horizon = queue.patience_law.reach(1e-18) + (queue.service.reach(1e-18) if queue.rule == "wait" else 0)
    count = math.ceil(min(1.2 * horizon * queue.arrival_rate + 16, 1e12))
    if (needed := count + 1 / max(renovation, 1e-300)) > MAX_PAST / 10 or needed * size > MAX_DRAWS:
        raise OutOfReachError(
            f"each sample needs about {needed:.1e} customers of the past, too many for size={size}; use simulate()"
        )
    batch = max(1_000_000 // count, 1)
    return np.concatenate(
        [
            _couple(queue, _draw(queue, count, min(batch, size - done), rng), horizon, rng)
            for done in range(0, size, batch)
        ]
    )
