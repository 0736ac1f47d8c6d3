"""The random times of attempts, which are drawn in arrays before any event needs them."""

import math
from collections.abc import Iterator
from itertools import chain, count

import numpy as np

from impatient.approximations.simulation.events.table import AttemptTable, Discipline
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import has_retries

# Probes come at this share of the rate of arrivals, and add about that share to the time of a run.
_PROBE_SHARE = 1 / 16
# Retries are drawn this many at a time, which makes the cost of a call small.
_RETRY_BLOCK = 1024

# The service, the patience, the longest wait, and the delay before the next attempt.
Retry = tuple[float, float, float, float]


def needs_probes(queue: Queue) -> bool:
    """Return whether attempts may see other waits than the time average, which Poisson arrivals do not."""
    return not queue.arrival.is_exponential or bool(queue.arrival.dependence) or has_retries(queue)


class AttemptDraws:
    """The source of all attempts of a run.

    Attributes
    ----------
    retries : list of iterator
        An endless supply for each class.
    """

    def __init__(self, discipline: Discipline, rng: np.random.Generator) -> None:
        self._discipline = discipline
        self._rng = rng
        self._has_retries = has_retries(discipline.queue)
        self._needs_probes = needs_probes(discipline.queue)
        self.retries = [chain.from_iterable(self._retry_blocks(each)) for each in discipline.classes.values()]

    def _delays(self, size: int) -> Array:
        """Return the time from a loss until the return, which is inf for those who would not return."""
        queue = self._discipline.queue
        if queue.retry_delay is None or not self._has_retries:
            return np.full(size, math.inf)
        would_return = self._rng.random(size) < queue.retry_probability
        return np.where(would_return, queue.retry_delay.sample(size, self._rng), math.inf)

    def _retry_blocks(self, alone: Queue) -> Iterator[Iterator[Retry]]:
        for _ in count():
            services = alone.service.sample(_RETRY_BLOCK, self._rng)
            patience = alone.patience_law.sample(_RETRY_BLOCK, self._rng)
            longest_waits = self._discipline.longest_waits(services, patience)
            patience = self._discipline.times_until_lost(services, patience)
            delays = self._delays(_RETRY_BLOCK)
            yield zip(services.tolist(), patience.tolist(), longest_waits.tolist(), delays.tolist())

    def _kinds(self, size: int) -> Array:
        levels = self._rng.random(size)
        kinds = np.zeros(size, dtype=np.int8)
        # With few classes, this is several times quicker than a search.
        for edge in np.cumsum(self._discipline.shares)[:-1]:
            kinds += levels >= edge
        return kinds

    def _with_probes(self, times: Array, kinds: Array) -> tuple[Array, Array]:
        """Return the arrivals with a Poisson stream of probes among them, spread evenly over the lines."""
        discipline = self._discipline
        probes = self._rng.poisson(_PROBE_SHARE * discipline.queue.arrival_rate * times[-1])
        probe_times = np.sort(self._rng.random(probes)) * times[-1]
        probe_kinds = len(discipline.classes) + self._rng.integers(discipline.line_count, size=probes)
        places = np.searchsorted(times, probe_times)
        return np.insert(times, places, probe_times), np.insert(kinds, places, probe_kinds)

    def first_attempts(self, gaps: Array, is_measured: bool) -> AttemptTable:
        """Return the attempts that end some gaps, the first of which starts at time 0."""
        discipline = self._discipline
        times = np.cumsum(gaps)
        kinds = self._kinds(len(times))
        if self._needs_probes and len(times):
            times, kinds = self._with_probes(times, kinds)
        size = len(times)
        services = np.zeros(size)
        patience = np.zeros(size)
        for kind, alone in enumerate(discipline.classes.values()):
            rows = np.flatnonzero(kinds == kind)
            services[rows] = alone.service.sample(len(rows), self._rng)
            patience[rows] = alone.patience_law.sample(len(rows), self._rng)
        deadlines = times + discipline.longest_waits(services, patience)
        delays = self._delays(size)
        probes = np.flatnonzero(kinds >= len(discipline.classes))
        deadlines[probes] = -math.inf
        delays[probes] = math.inf
        return AttemptTable(
            times,
            kinds,
            services,
            discipline.times_until_lost(services, patience),
            deadlines,
            reached=np.full(size, math.inf),
            delays=delays,
            numbers=np.ones(size, dtype=np.intc),
            blocked=np.zeros(size, dtype=bool),
            returns=np.zeros(size, dtype=bool),
            measured=np.full(size, is_measured),
        )
