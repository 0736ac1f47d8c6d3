"""The assumptions of the papers, as tests and as refusals."""

import math

import numpy as np
from numpy.typing import ArrayLike

from impatient.model import InputError, Queue
from impatient.model.numerics.floats import Array
from impatient.model.quantities import floats
from impatient.model.rules import ADMISSION, SOJOURN, WAIT
from impatient.model.scope import MANY_SERVERS, ONE_SERVER, Scope
from impatient.model.steady_state import require_stable

# Baccelli et al. and Bae: GI/GI/1+GI, with a patience that ends when service starts.
SINGLE_WAIT = Scope(ONE_SERVER, (WAIT,))
# Daley, and Cosmetatos and Prastacos: a patience that runs to the end of service.
SINGLE_SOJOURN = Scope(ONE_SERVER, (SOJOURN,))
# Results that hold, or that stand in, under each of these rules.
SINGLE_SERVER = Scope(ONE_SERVER, (WAIT, SOJOURN, ADMISSION))
ANY_SERVERS = Scope(MANY_SERVERS, (WAIT, SOJOURN, ADMISSION))


def is_daley(queue: Queue) -> bool:
    """Return whether a queue has one server and a constant, positive, finite sojourn limit."""
    patience = queue.patience_law
    return SINGLE_SOJOURN.covers(queue) and patience.is_constant and 0 < patience.mean < math.inf


def require_daley(queue: Queue, what: str) -> float:
    """Return the sojourn limit K, refusing a queue that is not of Daley's kind."""
    SINGLE_SERVER.require(queue, what)
    if not is_daley(queue):
        raise InputError(f"{what} needs rule='sojourn' and a constant patience such as det(3), not {queue}")
    return queue.patience_law.mean


def require_poisson(queue: Queue, what: str) -> None:
    """Refuse a queue whose arrivals are not Poisson."""
    if not queue.arrival.is_exponential:
        raise InputError(f"{what} needs Poisson arrivals, not arrival={queue.arrival!r}")


def require_mg1(queue: Queue, what: str) -> None:
    """Refuse a queue that is not a stable M/GI/1+GI under the wait rule."""
    SINGLE_WAIT.require(queue, what)
    require_stable(queue)
    require_poisson(queue, what)


def workload_points(name: str, x: ArrayLike) -> Array:
    """Return finite workloads of at least 0."""
    points = floats(name, x)
    bad = points[(points < 0) | (points == np.inf)]
    if bad.size:
        raise InputError(f"{name} must be finite and at least 0, not {bad[0]:g}")
    return points
