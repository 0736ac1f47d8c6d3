"""Random paths of a Markovian arrival process, many at once.

While the hidden chain keeps its state, arrivals are Poisson, and their number until it moves is geometric. So the paths
advance together by one move at a time, and the gaps between those moves are all drawn at the end.
"""

from typing import NamedTuple

import numpy as np

from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import TINY, Array

# Each move is a step in Python, so a process that moves this often between arrivals would take hours.
_MAX_MOVES_PER_GAP = 2000


class GapPaths(NamedTuple):
    """Arrays of shape (gaps, paths)."""

    gaps: Array
    states: Array  # just after the arrival that ends each gap


def draw_gaps(D0: Array, D1: Array, starts: Array, steps: int, rng: np.random.Generator) -> GapPaths:
    """Return the next gaps of paths that have just had an arrival, and are in the states `starts`."""
    size = len(D0)
    event_rates = -D0.diagonal()
    # A move is to any other state, first with no arrival and then with one.
    moves = np.hstack([D0, D1]) * np.tile(1 - np.eye(size), 2)
    edges = np.cumsum(moves, axis=1)
    p_move = np.clip(edges[:, -1] / event_rates, TINY, 1)

    gaps = np.zeros((len(starts), steps))
    # Each stay is written at its first gap, and carried forward at the end.
    stays = np.full((len(starts), steps + 1), -1)
    ends_in_move = np.zeros(gaps.shape, dtype=bool)
    path = np.arange(len(starts))
    state = starts
    done = np.zeros(len(starts), dtype=np.int64)
    stays[:, 0] = starts
    for _ in range(_MAX_MOVES_PER_GAP * (steps + 1)):
        done = done + np.minimum(rng.geometric(p_move[state]) - 1, steps - done)
        goes_on = done < steps
        path, state, done = (each[goes_on] for each in (path, state, done))
        if not path.size:
            break
        gaps[path, done] += rng.standard_exponential(path.size) / event_rates[state]
        move = (edges[state] <= (rng.random(path.size) * edges[state, -1])[:, None]).sum(axis=1)
        brings_arrival, state = np.divmod(move, size)
        stays[path, done] = state
        ends_in_move[path, done] = brings_arrival
        done = done + brings_arrival
    else:
        raise OutOfReachError(
            f"the arrivals switch state over {_MAX_MOVES_PER_GAP:,} times a gap, too often to simulate"
        )

    last_written = np.maximum.accumulate(np.where(stays >= 0, np.arange(steps + 1), 0), axis=1)
    states = np.take_along_axis(stays, last_written, axis=1)[:, :-1]
    gaps += ~ends_in_move * rng.standard_exponential(gaps.shape) / event_rates[states]
    return GapPaths(np.ascontiguousarray(gaps.T), states.T)
