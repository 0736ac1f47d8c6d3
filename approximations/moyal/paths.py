"""Moyal's recursions on given sequences."""

import numpy as np
from numpy.typing import ArrayLike

from impatient.model import InputError
from impatient.model.errors import require_choice
from impatient.model.numerics.floats import Array
from impatient.model.quantities import floats, positive
from impatient.model.rules import TIES


def _sequences(**given: ArrayLike) -> list[list[float]]:
    arrays = {name: floats(name, values) for name, values in given.items()}
    for name, array in arrays.items():
        if array.ndim > 1 or (array < 0).any() or (name != "patience" and np.isinf(array).any()):
            raise InputError(f"{name} must be a number or a flat sequence of times of at least 0")
    if len({len(array) for array in arrays.values() if array.ndim}) != 1:
        lengths = ", ".join(f"{array.size} {name}" for name, array in arrays.items())
        raise InputError(f"the sequences must have one length, not {lengths}")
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
    require_choice("ties", ties, TIES)
    path = [positive("start", start, zero=True)]
    for gap, service, deadline in zip(*_sequences(gaps=gaps, services=services, patience=patience)):
        w = path[-1]
        joins = w <= deadline if ties == "stay" else w < deadline
        raised = w + service if joins else w
        path.append(max(raised - gap, 0.0))
    return np.array(path)


def sojourn_recursion(gaps: ArrayLike, services: ArrayLike, patience: ArrayLike, start: float = 0.0) -> Array:
    """Return S_0, ..., S_n of (17), where patience runs to the end of service; see `wait_recursion`."""
    path = [positive("start", start, zero=True)]
    for gap, service, deadline in zip(*_sequences(gaps=gaps, services=services, patience=patience)):
        w = path[-1]
        raised = max(w, min(w + service, deadline))
        path.append(max(raised - gap, 0.0))
    return np.array(path)
