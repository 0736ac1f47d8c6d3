"""The window of the chain with retries. It starts around the point at which slow retries balance."""

import math

import numpy as np

from impatient.chains.retries.elimination import MAX_STATES
from impatient.chains.retries.moves import Rates, Window
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import UNDERFLOW, Array

# These were set by trial, as a second window costs more than a generous first; benchmarks/retries.py shows a change.
# The first reaches this many standard deviations of k, and this many counts more.
_DEVIATIONS = 8
_SPARE = 8
# It follows n this far, in the logarithm, beyond the tolerance, and lower for the slack times when k is this far down.
_SPARE_RARITY = 14
_SLACK_DEVIATIONS = 5
# An edge moves out by this many times what the decay towards it suggests, and by these shares of the window.
_OVERSHOOT = 1.2
_GROWTH = (0.1, 3.0)
# That decay is measured over this share of the window.
_DECAY_SHARE = 0.25
# A longer line would leave the window too few counts of k.
_LONGEST_LINE = MAX_STATES / _SPARE
# The attempt rate is bracketed by at most this many doublings, and a slope is taken over this share of it.
_MAX_DOUBLINGS = 60
_SLOPE_STEP = 1e-3


def _log_present(rates: Rates, attempt_rate: float) -> Array:
    """Return the logarithms of the law of n under Poisson attempts, with a peak of 0."""
    longest = _LONGEST_LINE
    if rates.patience:
        in_line = attempt_rate / rates.patience
        backlog = max(in_line - rates.servers * rates.service / rates.patience, 0)
        longest = min(backlog + _DEVIATIONS * (math.sqrt(in_line) + _DEVIATIONS), longest)
    n = np.arange(1, int(min(rates.capacity, rates.servers + longest)) + 1)
    logs = np.append(0, np.cumsum(np.log(attempt_rate / (rates.completions(n) + rates.giving_up(n)))))
    return logs - logs.max()


def _surplus(attempt_rate: float, rates: Rates) -> float:
    """Return the rate at which customers leave for good under Poisson attempts, less that of first attempts."""
    law = np.exp(_log_present(rates, attempt_rate))
    served = law @ rates.completions(np.arange(len(law))) / law.sum()
    return float((1 - rates.p_return) * attempt_rate + rates.p_return * served - rates.arrival)


def _balancing_rate(rates: Rates) -> float:
    from scipy.optimize import brentq

    if _surplus(rates.arrival, rates) >= 0:
        return rates.arrival
    for power in range(1, _MAX_DOUBLINGS):
        if _surplus(high := rates.arrival * 2.0**power, rates) > 0:
            return brentq(_surplus, rates.arrival, high, (rates,), rtol=_SLOPE_STEP**3)
    raise OutOfReachError("the load is too near 1 for the chain with retries")


def _returning_moments(rates: Rates, attempt_rate: float, logs: Array) -> tuple[float, float]:
    """Return the mean and the standard deviation of k in the linear noise approximation."""
    if not rates.retry:
        return 0.0, 0.0
    mean = (attempt_rate - rates.arrival) / rates.retry
    # While all servers are busy, k also takes up their noise.
    all_busy = np.exp(logs[rates.servers :]).sum() / np.exp(logs).sum()
    noise = mean + all_busy * rates.p_return**2 * rates.servers * rates.service / rates.retry
    step = _SLOPE_STEP * attempt_rate
    slope = (_surplus(attempt_rate + step, rates) - _surplus(attempt_rate, rates)) / step
    return mean, min(math.sqrt(noise / max(slope, UNDERFLOW)), MAX_STATES)


def first_window(rates: Rates, tol: float) -> Window:
    """Return a window that is likely to do."""
    attempt_rate = _balancing_rate(rates)
    logs = _log_present(rates, attempt_rate)
    mean, deviation = _returning_moments(rates, attempt_rate, logs)
    reach = _DEVIATIONS * deviation + _SPARE if rates.retry else 0
    returning = range(max(int(mean - reach), 0), int(mean + reach) + 1)

    rarity = _SPARE_RARITY - math.log(tol)
    slack = _log_present(rates, rates.arrival + rates.retry * max(mean - _SLACK_DEVIATIONS * deviation, 0))
    slack_rarity = rarity - (min(mean / deviation, _SLACK_DEVIATIONS) ** 2 / 2 if deviation else 0)
    lowest = min(np.argmax(logs > -rarity), np.argmax(slack > -slack_rarity)) - _SPARE
    highest = np.flatnonzero(logs >= max(logs[rates.servers :].max() - rarity, math.log(UNDERFLOW)))[-1] + _SPARE
    # With one server, the chance that it is free gives the busy period.
    present = range(0 if rates.servers == 1 else max(int(lowest), 0), int(min(highest, rates.capacity)) + 1)
    return Window(present, returning)


def edge_errors(rates: Rates, window: Window, law: Array) -> Array:
    """Return what the least and the greatest n, and the same of k, may each add to a measure."""
    present, returning = window
    is_cut = np.array([present.start, present[-1] < rates.capacity, returning.start, rates.retry]) > 0
    # A law that has fallen to nearly 0 across the window holds less beyond it than its edge times that width.
    beyond = np.concatenate([marginal[[0, -1]] * len(marginal) for marginal in (law.sum(axis=0), law.sum(axis=1))])
    largest = 1 + max(present[-1] - rates.servers, 0) + returning[-1] * rates.retry / rates.arrival
    # A customer who is dropped at an edge would have gone on to make this many attempts, each in the way of others.
    attempts = 1 + law.sum(axis=1) @ returning * rates.retry / rates.arrival
    return np.where(is_cut, beyond * largest * attempts, 0.0)


def _extension(law: Array, excess: float) -> int:
    """Return how far the last edge of a law must move out to fall by a factor."""
    if excess <= 1:
        return 0
    inner = min(int(_DECAY_SHARE * len(law)) + 1, len(law) - 1)
    decay = math.log(max(law[-1 - inner], UNDERFLOW) / max(law[-1], UNDERFLOW)) / max(inner, 1)
    least, most = (share * len(law) for share in _GROWTH)
    return math.ceil(np.clip(_OVERSHOOT * math.log(excess) / decay if decay > 0 else most, least, most))


def _widened(counts: range, law: Array, excesses: Array, most: float) -> range:
    start = counts.start - _extension(law[::-1], excesses[0])
    return range(max(start, 0), int(min(counts.stop + _extension(law, excesses[1]), most + 1)))


def wider_window(rates: Rates, window: Window, law: Array, excesses: Array) -> Window:
    """Return a window whose `edge_errors` should be smaller by some factors."""
    present = _widened(window.present, law.sum(axis=0), excesses[:2], rates.capacity)
    return Window(present, _widened(window.returning, law.sum(axis=1), excesses[2:], math.inf))
