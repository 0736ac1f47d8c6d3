"""The measures of M/G/1 with a room, from the chain of its departures.

Each service goes with one admitted arrival, and with b blocked ones on average. So the share 1 / (1 + b) is admitted.
Arrivals see time averages, which gives the mean number waiting, and Little's law gives the wait.

If the chain follows fewer places than there are, each measure lies between its value there and that with an unlimited
room, which Pollaczek and Khinchine's formula gives.
"""

import math
from functools import partial

import numpy as np

from impatient.chains.queues.departures import Departures, solve_departures
from impatient.discretize.embedded import EMBEDDED
from impatient.discretize.embedded.mg1_waits import mean_wait, wait_laws
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import BUSY_PERIOD_MEASURES, Measures, Totals, distance, measures_with_blocked
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import UNDERFLOW
from impatient.model.result import make_result

_OF_THE_FULL = ("loss_probability", "blocking_probability", "p_never_served")
_OF_THE_EMPTY = ("p_no_wait", *BUSY_PERIOD_MEASURES)
# An error in the law of the arrivals tilts that of the queue. A mean feels that across this many standard deviations.
_DEVIATIONS = 4


def _measures(queue: Queue, free: float, wait: float, blocked: float) -> Measures:
    """Return the measures, from two averages over the admitted and the number blocked for each of them."""
    free = free if free > UNDERFLOW else 0.0
    work = queue.service.mean
    totals = Totals(free, lost=0.0, served=1.0, offered=wait, wait_served=wait, wait_lost=0.0, work=work, useful=work)
    return measures_with_blocked(totals, queue, blocked / (1 + blocked), 1 / (1 + blocked))


def _rounding(chain: Departures, values: Measures) -> dict[str, float]:
    """Return the errors that the law of the arrivals passes on. They grow with the distance from the usual states."""
    found = chain.found
    states = np.arange(len(found))
    mean = float(found @ states)
    spread = _DEVIATIONS * (1 + math.sqrt(found @ (states - mean) ** 2))
    distances = dict.fromkeys(_OF_THE_EMPTY, mean) | dict.fromkeys(_OF_THE_FULL, chain.places - mean)
    return {
        name: chain.counts.error * (spread + distances.get(name, 0.0)) * (value or 0.0)
        for name, value in values.items()
    }


def _unlimited(queue: Queue, places: int) -> Measures:
    """Return the measures with an unlimited room, or refuse a queue for which they are no bound."""
    if queue.load >= 1 or queue.service.var == math.inf:
        raise OutOfReachError(f"room={queue.room:,} is past the limit of {places:,} places for this service and load")
    wait = queue.arrival_rate * queue.service.moment(2) / 2 / (1 - queue.load)
    return _measures(queue, 1 - queue.load, wait, 0.0)


def solve_mg1(queue: Queue) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    chain = solve_departures(queue)
    blocked = chain.blocked
    is_cut = chain.places != queue.room
    is_rounded = is_cut or blocked < UNDERFLOW
    values = _measures(queue, chain.found[0], mean_wait(queue, chain), 0.0 if is_rounded else blocked)
    errors = _rounding(chain, values)
    notes = []
    neglected = 0.0
    if is_cut and blocked > UNDERFLOW:
        apart = distance(values, _unlimited(queue, chain.places))
        errors = {name: error + apart[name] + blocked * (values[name] or 0.0) for name, error in errors.items()}
        # This share of the arrivals would find more, in an unlimited room.
        neglected = blocked / (1 - queue.load)
    if is_rounded:
        most = max(blocked, UNDERFLOW)
        errors |= dict.fromkeys(_OF_THE_FULL, most)
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, f"the blocking is below {most:.2g}, and is given as 0"))
    if not values["p_no_wait"]:
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, "p_no_wait is below the range of a double, and is given as 0"))
    error = neglected + errors["utilization"]
    laws = partial(wait_laws, queue, chain, error, is_rounded)
    return make_result(queue, values, errors, f"{EMBEDDED} (M/G/1 with a room)", laws, notes, states=chain.places + 1)
