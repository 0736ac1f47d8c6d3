"""Replications with a room or retries, advanced together by one attempt per step.

In order of arrival, an attempt's whole fate is known when it comes: when it gives back its place, and when it returns.
So the state gains the time until each place is free, and until each return. The next attempt is the earliest return or
the next first attempt. Places and slots for returns are allocated as they are needed.
"""

import math

import numpy as np

from impatient.approximations.simulation.arrivals import next_gaps
from impatient.approximations.simulation.replications import Customers, Replications
from impatient.approximations.simulation.soonest import Soonest
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.queue import has_retries, path_slack, rule_of

_FIRST_SLOTS = 8
# Slots grow by this factor. The most in one replication, and in all when they are copied.
_GROWTH = 1.5
MAX_SLOTS = 200_000
_MAX_COPIED_SLOTS = 2_000_000
# A step has several times the array operations of a plain one, so more copies pay.
# It was set by trial; benchmarks/retries.py shows a change.
_MAX_COPIES = 64


def _padded(array: Array, size: int, filler: float) -> Array:
    return np.pad(array, ((0, 0), (0, size - array.shape[1])), constant_values=filler)


def _grown(size: int, most: float, who: str) -> int:
    if size >= MAX_SLOTS:
        raise OutOfReachError(f"the number {who} passed the limit of {MAX_SLOTS:,} for a simulation")
    return int(min(_GROWTH * size, most, MAX_SLOTS))


class _Room:
    """When each place is next free."""

    def __init__(self, free_at: Array, room: int) -> None:
        self._room = room
        self.places = Soonest(free_at)

    def admit(self, must_wait: Array, now: Array) -> Array:
        """Return who is blocked. The others may then `hold` a place."""
        if not self._room:
            return must_wait
        self._place, self._free_at = self.places.first()
        is_blocked = must_wait & (self._free_at > now)
        if self.places.size < self._room and is_blocked.any():
            self.places = Soonest(_padded(self.places.times, _grown(self.places.size, self._room, "waiting"), -np.inf))
            return self.admit(must_wait, now)
        return is_blocked

    def hold(self, until: Array) -> None:
        """Take the place that was found. A time that has passed takes nothing."""
        if self._room:
            self.places.put(self._place, np.maximum(self._free_at, until))


class _Returns:
    """When each slot's customer returns, or inf if it is empty, and how many attempts they have made."""

    def __init__(self, times: Array, attempts: Array) -> None:
        self.slots = Soonest(times)
        self.attempts = attempts
        self.count = np.isfinite(times).sum(axis=1)
        # From place `count` on, each row lists the empty slots.
        self._empty = np.argsort(np.isinf(times), axis=1, kind="stable")
        self._row_starts = np.arange(len(times)) * times.shape[1]

    def with_a_spare(self) -> "_Returns":
        """Return the same returns, with an empty slot in every replication."""
        if self.count.max() < self.slots.size:
            return self
        size = _grown(self.slots.size, math.inf, "who will return")
        return _Returns(_padded(self.slots.times, size, np.inf), _padded(self.attempts, size, 0))

    def begin(self, earliest: Array, is_retry: Array) -> Array:
        """Give each attempt its own slot or an empty one, and return its number."""
        self.count -= is_retry
        first_empty = self._row_starts + self.count
        self._slot = np.where(is_retry, earliest, self._empty.take(first_empty))
        self._empty.put(first_empty, self._slot)
        numbers = self.attempts.take(self._row_starts + self._slot) * is_retry + 1
        self.attempts.put(self._row_starts + self._slot, numbers)
        return numbers

    def end(self, returns: Array, times: Array) -> None:
        """Fill that slot for those who will return, and empty it for the others."""
        self.slots.put(self._slot, np.where(returns, times, np.inf))
        self.count += returns


class Attempts(Replications):
    """Copies of a queue with a room or retries. Times count from the next attempt, which each copy has chosen."""

    def __init__(self, queue: Queue, count: int, rng: np.random.Generator) -> None:
        super().__init__(queue, count, rng)
        self._first_in = np.zeros((count, 1))
        self._places = np.zeros((count, max(min(queue.room or 0, _FIRST_SLOTS), 1)))
        self._returns = np.full((count, _FIRST_SLOTS if has_retries(queue) else 1), np.inf)
        self._attempts = np.zeros(self._returns.shape, dtype=np.int64)

    @property
    def most_copies(self) -> int:
        """How often each replication may be copied."""
        slots = self.free_in.size + self._places.size + self._returns.size
        return min(max(_MAX_COPIED_SLOTS // slots, 1), _MAX_COPIES)

    def state(self) -> list[Array]:
        """Return a copy of the state, as arrays with a row for each replication."""
        own = (self._first_in, self._places, self._returns, self._attempts)
        return [*super().state(), *(array.copy() for array in own)]

    def _set_state(self, state: list[Array]) -> None:
        self.free_in, self._arrival_states, self._first_in, self._places, self._returns, self._attempts = state

    def restore(self, chosen: Array, earlier: list[Array]) -> None:
        """Put some replications back in an earlier state, which may have had fewer slots."""
        fillers = (0, 0, 0, -np.inf, np.inf, 0)
        super().restore(
            chosen, [_padded(old, new.shape[1], filler) for old, new, filler in zip(earlier, self.state(), fillers)]
        )

    def _advance(self, steps: int) -> Customers:
        queue = self.queue
        rule = rule_of(queue)
        slack = path_slack(queue)
        shape = (steps, len(self))
        gaps, arrival_states = next_gaps(queue.arrival, self._arrival_states[:, 0], steps, self.rng)
        services = queue.service.sample(shape, self.rng)
        patience = queue.patience_law.sample(shape, self.rng)
        delays = queue.retry_delay.sample(shape, self.rng) if queue.retry_delay and has_retries(queue) else None
        would_return = self.rng.random(shape) < queue.retry_probability if delays is not None else None
        offered, earliest, work = np.empty((3, *shape))
        served, blocked, returns = np.zeros((3, *shape), dtype=bool)
        returning = np.zeros(shape, dtype=np.int32)
        clocks = np.empty((steps + 1, len(self)))

        servers = Soonest(self.free_in)
        room = None if queue.room is None else _Room(self._places, queue.room)
        orbit = _Returns(self._returns, self._attempts)
        next_first = self._first_in[:, 0].copy()
        lanes = np.arange(len(self))
        first_attempts = np.zeros(len(self), dtype=np.intp)
        server, free_at = servers.first()
        slot, next_return = orbit.slots.first()
        for n in range(steps):
            now = clocks[n] = np.minimum(next_first, next_return)
            is_retry = next_return < next_first
            if queue.arrival.dependence:
                # Gaps that depend on each other must be used in order, with none left out.
                gaps_now = gaps[first_attempts, lanes]
                first_attempts += ~is_retry
            else:
                gaps_now = gaps[n]
            next_first += gaps_now * ~is_retry
            wait = offered[n] = np.maximum(free_at - now, 0)
            is_served, brought = self._outcome(wait, services[n], patience[n])
            is_admitted: Array | bool = True
            if room is not None:
                blocked[n] = room.admit(wait > slack, now + slack)
                is_admitted = ~blocked[n]
                is_served &= is_admitted
                brought = brought * is_admitted
                room.hold(now + rule.time_in_line(wait, patience[n], is_served) * is_admitted)
            served[n] = is_served
            work[n] = brought
            servers.put(server, now + wait + brought)
            server, free_at = servers.first()
            earliest[n] = free_at
            if delays is not None and would_return is not None:
                orbit = orbit.with_a_spare()
                may_return = orbit.begin(slot, is_retry) < (queue.max_attempts or math.inf)
                returns[n] = would_return[n] & may_return & ~is_served
                orbit.end(returns[n], now + np.where(is_admitted, rule.time_until_lost(patience[n]), 0) + delays[n])
                returning[n] = orbit.count
                slot, next_return = orbit.slots.first()

        clocks[-1] = np.minimum(next_first, next_return)
        times = (servers.times, next_first[:, None], room.places.times if room else self._places, orbit.slots.times)
        self.free_in, self._first_in, self._places, self._returns = (each - clocks[-1][:, None] for each in times)
        self._attempts = orbit.attempts
        self._arrival_states = np.vstack([self._arrival_states.T, arrival_states])[first_attempts, lanes, None]
        offered *= offered > slack
        waited = rule.time_waited(offered, patience, served) * ~blocked
        left = np.maximum(earliest - clocks[:-1], 0)
        return Customers(offered, left, waited, served, work, np.diff(clocks, axis=0), blocked, returns, returning)
