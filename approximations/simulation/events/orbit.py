"""Those who will return, and the stream of arrivals that they make with the first attempts.

An attempt that would return if lost gets a timer, for the time at which its patience ends. If it has not been served by
then, it joins the orbit. At a tie, customers leave before first attempts come, and returns come last.

The back-off stretches the delay as the customer leaves, and the budget's token is taken then too.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from heapq import heapify, heappop, heappush

import numpy as np

from impatient.approximations.simulation.events.draws import Retry
from impatient.approximations.simulation.events.event_loop import NO_ARRIVAL
from impatient.approximations.simulation.events.table import AttemptTable, Discipline, OpenTable
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.queue import BUCKET_SIZE

# A timer with this in place of the number of an attempt is the end of a patience.
_TIMEOUT = 0
# A table this long takes 60 MB. It is meant to have thousands of rows, or a few for each who waits.
_MAX_ROWS = 1_000_000
# Ten tenths of a token are one, whatever the rounding.
_ONE_TOKEN = 1 - 1e-9
# A back-off stops growing here, long after any run has ended, and before it overflows.
_MAX_BACKOFF = 1e100


def may_yet_return(table: AttemptTable) -> Array:
    """Return who has a timer running, as they would return and are not known to be served."""
    return (table.delays < math.inf) & (table.reached > table.deadlines)


class Orbit:
    """The returns of one sample path.

    Attributes
    ----------
    sizes : list of int
        The number who will return, as each row of first attempts in the last table found it.
    """

    def __init__(self, discipline: Discipline, retries: Sequence[Iterator[Retry]]) -> None:
        self._discipline = discipline
        self._retries = retries
        # Each is a time, the number of the attempt that was lost, and its kind; or a time, `_TIMEOUT` and a row.
        self._timers: list[tuple[float, int, int]] = []
        self.sizes: list[int] = []
        queue = discipline.queue
        self._bucket = math.inf if queue.retry_budget is None else BUCKET_SIZE
        self._tokens = self._bucket
        # A probe is no first attempt, and brings no tokens.
        self._gains = [queue.retry_budget or 0.0] * len(retries) + [0.0] * discipline.line_count
        self._longest_delay = math.inf if queue.max_retry_delay is None else queue.max_retry_delay
        self._backs_off = queue.retry_backoff > 1 or queue.max_retry_delay is not None
        self._last_power = math.log(_MAX_BACKOFF) / math.log(queue.retry_backoff) if queue.retry_backoff > 1 else 0

    def _backed_off(self, delay: float, number: int) -> float:
        """Return the delay after the loss of a customer's attempt of some number."""
        factor = self._discipline.queue.retry_backoff ** min(number - 1, self._last_power)
        return min(delay * factor, self._longest_delay)

    def counts(self) -> Array:
        """Return the number of each class who will return."""
        kinds = np.array([kind for _, _, kind in self._timers], dtype=np.intp)
        return np.bincount(kinds, minlength=len(self._retries))

    def restart_clock(self, now: float) -> None:
        """Count time from now, for a new table. That will set its own timeouts."""
        self._timers = [(time - now, number, kind) for time, number, kind in self._timers if number != _TIMEOUT]

    def arrivals(
        self, firsts: Iterable[tuple[int, float, int]], table: OpenTable, carried: AttemptTable
    ) -> Iterator[tuple[int, float, int]]:
        """Yield the first attempts, and among them the returns, which get new rows.

        The event loop deals with each before the next is chosen. The table begins with the `carried` rows.
        """
        slack = self._discipline.slack
        most_attempts = self._discipline.queue.max_attempts or math.inf
        never = math.inf
        retries = self._retries
        times = table.times
        patience = table.patience
        deadlines = table.deadlines
        reached = table.reached
        delays = table.delays
        kinds = table.kinds
        services = table.services
        numbers = table.numbers
        returns = table.returns
        timers = self._timers
        size = len(timers)
        tokens = self._tokens
        bucket = self._bucket
        gains = self._gains
        backed_off = self._backed_off if self._backs_off else None
        sizes = self.sizes = []
        timers += [
            (times[row] + patience[row], _TIMEOUT, row) for row in np.flatnonzero(may_yet_return(carried)).tolist()
        ]
        # This one never ends, so the heap is never empty.
        timers.append((never, _TIMEOUT, NO_ARRIVAL))
        heapify(timers)

        for first in firsts:
            first_row, first_time, first_kind = first
            while timers[0][0] <= first_time + slack:
                now, number, subject = heappop(timers)
                if number == _TIMEOUT:
                    row = subject
                    if reached[row] == never:
                        yield NO_ARRIVAL, now, 0
                    if reached[row] > deadlines[row]:
                        if tokens >= _ONE_TOKEN:
                            tokens = (tokens if tokens < bucket else bucket) - 1
                            number = numbers[row]
                            delay = backed_off(delays[row], number) if backed_off else delays[row]
                            heappush(timers, (now + delay, number, kinds[row]))
                            returns.append(row)
                            size += 1
                        delays[row] = never
                    continue
                if now >= first_time - slack:
                    heappush(timers, (now, number, subject))
                    break
                size -= 1
                row = len(times)
                if row > _MAX_ROWS:
                    raise OutOfReachError(
                        "customers return too often to simulate; lengthen retry_delay, or set max_attempts"
                    )
                service, own_patience, longest_wait, delay = next(retries[subject])
                times.append(now)
                kinds.append(subject)
                services.append(service)
                patience.append(own_patience)
                deadlines.append(now + longest_wait)
                reached.append(never)
                delays.append(delay if number + 1 < most_attempts else never)
                numbers.append(number + 1)
                yield row, now, subject
                if reached[row] > deadlines[row] and delays[row] < never:
                    heappush(timers, (now + patience[row], _TIMEOUT, row))
            sizes.append(size)
            tokens += gains[first_kind]
            yield first
            if delays[first_row] < never and reached[first_row] > deadlines[first_row]:
                heappush(timers, (first_time + patience[first_row], _TIMEOUT, first_row))
        self._tokens = tokens
