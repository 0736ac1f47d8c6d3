"""How long a server who goes off duty works on, to finish a customer.

Let T be the matrix of the service's phases, for a mean of 1, and m = (-T)^-1 1 the work left in each phase. A row's
handle time s sets the speed of every server, on duty or not. The mean time to finish from the start of a row is then

    h = s m + exp(T length / s) (h' - s m),

where h' is that from the start of the next row. After a closing the last speed holds, and h' = s m.
"""

import math

import numpy as np
from scipy.linalg import expm

from impatient.chains.queues.expansion import ServerBlocks
from impatient.discretize.day.state import State
from impatient.model.day import Day
from impatient.model.numerics.floats import Array


def busy_phases(state: State, blocks: ServerBlocks) -> Array:
    """Return the mean number of busy servers in each phase: the gradient of the expansion's polynomials."""
    all_busy = state.mesh.widths[: len(state.density)] @ state.density[:, 0] + state.atoms.sum(axis=0)
    by_number = np.vstack([state.free, all_busy])
    numbers = np.arange(state.servers - len(state.free), state.servers + 1)
    is_first_order = blocks.states.sum(axis=1) == 1
    in_modes = by_number.sum(axis=0)[is_first_order] @ blocks.states[is_first_order]
    return np.append(numbers @ by_number[:, 0], math.sqrt(blocks.servers) * in_modes)


def work_by_phase(moves: Array) -> Array:
    """Return m. Phase 0 is the one that holds the probability, as in `Modes`."""
    return np.linalg.solve(-moves, np.eye(len(moves))[0])


def _from_each_row(day: Day, moves: Array, after_the_last: Array) -> Array:
    work = work_by_phase(moves)
    times = np.zeros((len(day.periods), len(moves)))
    later = after_the_last
    for row, period in reversed(list(enumerate(day.periods))):
        times[row] = period.aht * work
        if day.next_row(row) is not None:
            times[row] += expm(moves * period.length / period.aht) @ (later - times[row])
        later = times[row]
    return times


def finishing_times(day: Day, moves: Array) -> Array:
    """Return h for each row, shape (rows, phases)."""
    times = _from_each_row(day, moves, np.zeros(len(moves)))
    if day.start != "periodic":
        return times
    first = times[0]
    if day.never_closes:
        # A service may outlast any number of cycles, which gives a geometric series.
        cycle = sum(period.length / period.aht for period in day.periods)
        first = np.linalg.solve(np.eye(len(moves)) - expm(moves * cycle), first)
    return _from_each_row(day, moves, first)
