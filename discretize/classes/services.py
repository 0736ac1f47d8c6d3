"""The classes' service laws as one set of modes, centred on the mix of customers that the servers really admit."""

from collections.abc import Iterator, Sequence

import numpy as np

from impatient.chains.queues.modes import Modes, mixed_modes
from impatient.discretize.servers.expansion.fits import StandIn, successive_fits
from impatient.model import Law
from impatient.model.numerics.floats import Array

# A law that is hardly ever served keeps this weight, so that its own modes are not lost to rounding.
_LEAST_WEIGHT = 1e-4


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
            modes = mixed_modes([each.form for each in fitted], self.weights)
            yield StandIn(modes, error, max(each.unseen for each in fitted))
            if not error:
                return
            latest = [next(source, None) if each.error else each for source, each in zip(sources, fitted)]

    def starts(self, modes: Modes) -> Array:
        """Return the weights of the modes with which each class begins a service."""
        of_laws = modes.start + modes.departures / np.sqrt(self.weights)[:, None]
        return of_laws[self._law_of_class]
