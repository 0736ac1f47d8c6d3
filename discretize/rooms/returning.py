"""The result of a queue with retries, from its chain. Those who return later do not delay an attempt."""

from functools import partial

import numpy as np

from impatient.chains.queues.retries import rarest_share, retry_chain
from impatient.discretize.rooms.line import Found, Line, Waits
from impatient.model import Queue, Result
from impatient.model.measures import BUSY_PERIOD_MEASURES, scales, with_relative_error
from impatient.model.numerics.floats import Array
from impatient.model.result import make_result

# The window may use this share of the tolerance. State reduction and the sums round to the second figure.
_WINDOW_SHARE = 0.1
_ROUNDING_ERROR = 1e-12
# These are ratios to a probability that may be small.
_RATIOS = ("mean_wait_lost", *BUSY_PERIOD_MEASURES)


def _found(queue: Queue, present: Array, weights: Array) -> Found:
    law = np.bincount(present, weights, queue.servers + 1) / weights.sum()
    return Found(float(law[: queue.servers].sum()), law[queue.servers :, None])


def solve_retries(queue: Queue, tol: float) -> Result:
    """Return the steady state of M/M/c+M with exponential delays and no limit on the attempts."""
    model = retry_chain(queue, _WINDOW_SHARE * tol)
    completions = np.array([[queue.servers / queue.service.mean]])
    waits = Waits(
        Line(queue, -completions, completions, np.eye(1)),
        _found(queue, model.present, model.attempt_flow),
        _found(queue, model.present, model.stationary()),
    )
    values = waits.values
    relative = model.truncation / rarest_share(model)
    cut = {
        name: size * (relative if name in _RATIOS else model.truncation) for name, size in scales(values, queue).items()
    }
    errors = with_relative_error(cut, values, _ROUNDING_ERROR)
    laws = partial(waits.laws, relative)
    details = {"states": len(model.chain), "mean_returning": model.mean_returning}
    return make_result(queue, values, errors, "exact chain with retries", laws, (), **details)
