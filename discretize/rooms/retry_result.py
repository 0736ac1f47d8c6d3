"""The result of a queue with retries, from its chain. Those who return later do not delay an attempt."""

from functools import partial

import numpy as np

from impatient.chains.retries.builder import RAREST, rarest_share, retry_chain
from impatient.discretize.rooms.line import Line, Occupancy, Waits
from impatient.model import Queue, Result
from impatient.model.measures import BUSY_PERIOD_MEASURES, scales, with_relative_error
from impatient.model.numerics.floats import Array
from impatient.model.result import make_result

# The window may use this share of the tolerance.
_WINDOW_SHARE = 0.1
# The relative error from rounding. Slow retries magnify it, as a level is then left only after many moves.
_ROUNDING_ERROR = 1e-11
_ROUNDING_PER_MOVE = 1e-15
# These are ratios to a probability that may be small.
_RATIOS = ("mean_wait_lost", *BUSY_PERIOD_MEASURES)


def _found(queue: Queue, law: Array) -> Occupancy:
    waiting = law[queue.servers :] if len(law) > queue.servers else np.zeros(1)
    return Occupancy(float(law[: queue.servers].sum()), waiting[:, None])


def solve_retries(queue: Queue, tol: float) -> Result:
    """Return the steady state of M/M/c+M with exponential delays and no limit on the attempts."""
    assert queue.retry_delay is not None
    model = retry_chain(queue, _WINDOW_SHARE * tol)
    completions = np.array([[queue.servers / queue.service.mean]])
    line = Line(queue, -completions, completions, np.eye(1))
    waits = Waits(line, _found(queue, model.found_law), _found(queue, model.present_law))
    values = waits.values
    absolute = model.truncation + _ROUNDING_ERROR * RAREST
    relative = absolute / rarest_share(model)
    cut = {name: size * (relative if name in _RATIOS else absolute) for name, size in scales(values, queue).items()}
    moves = queue.arrival_rate * model.attempts_per_customer * queue.retry_delay.mean
    errors = with_relative_error(cut, values, _ROUNDING_ERROR + _ROUNDING_PER_MOVE * moves)
    laws = partial(waits.laws, relative)
    details = {"states": model.stationary().size, "mean_returning": model.mean_returning}
    return make_result(queue, values, errors, "exact chain with retries", laws, (), **details)
