"""The classes' service laws as one set of modes, centred on the mix of customers that the servers really admit."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from impatient.chains.queues.modes import Modes, mixed_modes
from impatient.discretize.servers.expansion.fits import StandIn, successive_fits
from impatient.model import Law, Queue
from impatient.model.numerics.floats import Array
from impatient.model.numerics.monotone import first_below
from impatient.model.queue import class_queues

# A law that is hardly ever served keeps this weight, so that its own modes are not lost to rounding.
_LEAST_WEIGHT = 1e-4
# A mode that matters less than this share of the fits' own error, or than what they may fail to show, is dropped.
_DROPPED_SHARE = 0.01
# A time this share below another does not tie with it.
_JUST_BELOW = 1e-9


def _staying_load(queues: Sequence[Queue], waits: Array) -> Array:
    return sum((each.load * each.stays(waits) for each in queues), np.zeros(len(waits)))


def _served_in_line(queues: Sequence[Queue], capacity: float) -> list[float]:
    """Return the share of each class that outlasts the wait at which their load falls to a capacity."""
    (wait,) = first_below(partial(_staying_load, queues), np.array([capacity]))
    # A constant patience may end just there, and then only some of those customers are served.
    waits = np.array([wait, wait * (1 - _JUST_BELOW)])
    loads = _staying_load(queues, waits)
    return [float(np.interp(capacity, loads, each.stays(waits))) for each in queues]


def fluid_admissions(queue: Queue) -> Array:
    """Return the share of each class that is served in the fluid limit, where the priorities fill the servers in turn.

    The centre matters most with many servers, and that is where this limit is close.
    """
    assert queue.classes is not None
    queues = class_queues(queue)
    served: dict[str, float] = {}
    for names in queue.classes.lines:
        capacity = max(1 - sum(share * queues[name].load for name, share in served.items()), 0.0)
        served |= zip(names, _served_in_line([queues[name] for name in names], capacity))
    return np.array([served[name] for name in queues])


class Services:
    """The distinct service laws of some classes, weighted by how often each class starts a service."""

    def __init__(self, laws: Sequence[Law], admitted: Array) -> None:
        self._laws = list(dict.fromkeys(laws))
        self._law_of_class = [self._laws.index(law) for law in laws]
        weights = np.bincount(self._law_of_class, admitted)
        weights = np.maximum(weights / weights.sum(), _LEAST_WEIGHT)
        self.weights = weights / weights.sum()

    def fits(self, tol: float) -> Iterator[StandIn[Modes]]:
        """Yield the mixture as modes, with each fit improved every time, for as long as all can be."""
        # A low priority waits out the long services of those above it.
        sources = [successive_fits(law, long_memory=True, tol=tol) for law in self._laws]
        latest = [next(source, None) for source in sources]
        while fitted := [each for each in latest if each] if all(latest) else []:
            error = max(each.error for each in fitted)
            unseen = max(each.unseen for each in fitted)
            modes = mixed_modes([each.form for each in fitted], self.weights, max(_DROPPED_SHARE * error, unseen))
            yield StandIn(modes, error, unseen)
            if not error:
                return
            latest = [next(source, None) if each.error else each for source, each in zip(sources, fitted)]

    def starts(self, modes: Modes) -> Array:
        """Return the weights of the modes with which each class begins a service."""
        of_laws = modes.start + modes.departures / np.sqrt(self.weights)[:, None]
        return of_laws[self._law_of_class]
