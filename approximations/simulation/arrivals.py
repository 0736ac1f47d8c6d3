"""The gaps between arrivals in each replication, and what the arrivals remember from one batch to the next."""

import math

import numpy as np

from impatient.model import MAP, Law
from impatient.model.laws.markovian_paths import GapPaths, draw_gaps
from impatient.model.numerics.floats import Array

# An average over bursts is near enough to normal once each state has been visited this often.
_LEAST_VISITS = 100
# With fewer visits than this to be expected, the spread between replications says nothing of the error.
_SURELY_SEEN = 20


def first_states(arrival: Law, count: int, rng: np.random.Generator) -> Array:
    """Return the state of the arrivals in each replication, as one arrival sees it. Independent gaps have one state."""
    if isinstance(arrival, MAP):
        return rng.choice(len(arrival.alpha), count, p=arrival.alpha)
    return np.zeros(count, dtype=np.intp)


def next_gaps(arrival: Law, states: Array, steps: int, rng: np.random.Generator) -> GapPaths:
    """Return some more gaps of each replication."""
    if isinstance(arrival, MAP):
        return draw_gaps(arrival.D0, arrival.D1, states, steps, rng)
    shape = (steps, len(states))
    return GapPaths(arrival.sample(shape, rng), np.broadcast_to(states, shape))


def burst_count(arrival: Law, customers: int) -> float:
    """Return how often the rarest state of the arrivals comes among this many customers; inf if there are no bursts."""
    if not isinstance(arrival, MAP) or not arrival.dependence:
        return math.inf
    time = customers * arrival.mean
    return float(min((time * arrival.state_shares / arrival.mean_stays).min(), time / arrival._memory))


def has_few_bursts(arrival: Law, customers: int) -> bool:
    """Return whether that is too seldom for an interval to hold."""
    return burst_count(arrival, customers) < _LEAST_VISITS


def with_unseen_bursts(errors: dict[str, float], arrival: Law, customers: int) -> dict[str, float]:
    """Return the errors of a run, or inf if it may well have missed a state altogether."""
    return dict.fromkeys(errors, math.inf) if burst_count(arrival, customers) < _SURELY_SEEN else errors
