"""The choice of elements for the offered wait's density, and of where an exponential tail may take over.

In overload the density falls by many powers of ten, and then levels off: some customers are buried until a server next
comes free, which is rare. That level gives the mean offered wait, so each element is resolved relative to its own size.

The constants were set by trial; the rows of benchmarks/accuracy.py for LIFO show a change.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.discretize.lifo.volterra import OfferedDensity, Servers, Step, Steps
from impatient.discretize.servers.density import WaitIntegrals
from impatient.discretize.servers.expansion.meshes import RARE_RTOL, RAREST
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import TINY, Array
from impatient.model.queue import may_give_up

_MAX_ELEMENTS = 160
# After this many elements, the tolerance grows tenfold with every second figure. The check shows what that costs.
_STRICT_ELEMENTS = 60
_ELEMENTS_PER_DIGIT = 12
# No element is shorter than this share of the time between events.
_SHORTEST = 2.0**-12
# The measures' error is about the square of the last coefficients, and the cdf's is this share of them.
_CDF_SHARE = 0.01
# An atom of the patience with this mass is an edge.
_HEAVY_ATOM = 0.01
# The linear equations are solved to this share of the tolerance, but no closer than the second figure.
_SOLVE_SHARE = 1e-4
_CLOSEST_SOLVE = 1e-13
# The probability that is left is found by subtraction only while it is this many times that.
_RESOLVED = 1e3


class Tail(NamedTuple):
    """The exponential tail beyond the last edge."""

    mass: float
    rate: float
    is_endless: bool = False  # the density is too small to follow, though much probability is left


class Marched(NamedTuple):
    """The density from state to state: on a mesh, and as a multiple of the tail's beyond it."""

    edges: Array
    density: Array
    beyond: Array
    tail: Tail


def _jumps(queue: Queue) -> Array:
    """Return the times at which the patience has a jump or a corner that is worth an edge."""
    values, masses = queue.patience_law.atoms
    ends = [end for _, part in queue.patience_law.parts for end in part.support]
    return np.unique([*values[masses >= _HEAVY_ATOM], *ends, math.inf])


def _excess_roughness(step: Step, density: Array, tol: float) -> float:
    """Return the error of an element over what is allowed."""
    size = np.linalg.norm(density) + TINY
    mass = min(size * step.mesh.widths[0], 1.0)
    own = np.abs(density[-2:]).max() / size
    # What the polynomials miss of G W matters only in proportion to the patience's fall within the element.
    of_kernel = np.abs(step.mesh.staying[0, -2:] @ density).max() / size
    return float(max(own**2, _CDF_SHARE * mass * own, mass * of_kernel**2) / tol)


class _Progress:
    """The integrals so far, from which the tail and its error follow."""

    def __init__(self, queue: Queue, rate: float, tol: float, resolved: float) -> None:
        self._queue = queue
        self._rate = rate
        self._tol = tol
        self._resolved = resolved
        self._floor = RAREST * queue.servers / queue.service.mean
        self._integrals = np.zeros(len(WaitIntegrals._fields))
        self._at_top = queue.servers / queue.service.mean
        self.tail = Tail(1.0, self._at_top)

    def _is_negligible(self, top: float, drift: float) -> bool:
        """Return whether the tail's share of each measure, times how far it may yet change, is within the tolerance."""
        queue = self._queue
        mass, rate, _ = self.tail
        so_far = WaitIntegrals(*np.abs(self._integrals))
        offered = abs(mass) * (top + 1 / rate)
        shares = [abs(mass), offered / (so_far.offered + offered)]
        if may_give_up(queue):
            shares.append(abs(mass) / (so_far.lost + abs(mass) + TINY) * min(self._tol / RARE_RTOL, 1))
        # Those who stay beyond the top change the rate.
        staying = min(queue.patience_law.sf(top) / rate, queue.patience_law.excess(top))
        return bool(max(shares) * min(drift + self._rate * abs(mass) * staying, 1) <= self._tol)

    def is_done_after(self, step: Step, density: Array, at_top: float) -> bool:
        """Add an element, and return whether the tail can take over."""
        (width,) = step.mesh.widths
        top = step.mesh.edges[-1]
        self._integrals += step.mesh.integrals[0] @ density
        left = 1 - WaitIntegrals(*self._integrals).mass
        size = abs(at_top) + TINY
        is_left = abs(left) > self._resolved
        rate = size / abs(left) if is_left else max(math.log(self._at_top / size) / width, 1 / top)
        drift = abs(math.log(rate / self.tail.rate)) * top / width
        is_too_small = np.linalg.norm(density) < self._floor
        self._at_top = size
        self.tail = Tail(left if is_left else at_top / rate, max(rate, self._floor), bool(is_left and is_too_small))
        return bool(is_too_small) or self._is_negligible(top, drift)


def march(queue: Queue, servers: Servers, steps: Steps, tol: float) -> Marched:
    """Return the density of the offered wait, from each state in which all servers are busy."""
    rtol = max(_SOLVE_SHARE * tol, _CLOSEST_SOLVE)
    solution = OfferedDensity(servers, steps, _MAX_ELEMENTS, rtol)
    progress = _Progress(queue, servers.rate, tol, _RESOLVED * rtol)
    jumps = _jumps(queue)
    between_events = 1 / (servers.rate + queue.servers / queue.service.mean)
    width = between_events
    while len(solution.edges) <= _MAX_ELEMENTS:
        start = solution.edges[-1]
        jump = float(jumps[jumps > start][0])
        top = min(start + min(width, start or width), jump)
        step, density = solution.trial(top)
        slack = 10 ** (max(len(solution.edges) - _STRICT_ELEMENTS, 0) / _ELEMENTS_PER_DIGIT)
        excess = _excess_roughness(step, density, slack * tol)
        if excess > 1 and top - start > _SHORTEST * between_events:
            width = (top - start) / 2
            continue
        at_top = solution.accept(top)
        if progress.is_done_after(step, density, at_top[0, 0]):
            beyond = progress.tail.mass * at_top / (at_top[0, 0] or 1.0)
            return Marched(np.array(solution.edges), solution.density, beyond, progress.tail)
        # Twice the width multiplies the last coefficients by about 2 to the power of their degree.
        may_grow = excess * 2.0 ** (steps.size - 1) < 1
        width = min(width, between_events) if top == jump else (top - start) * (2 if may_grow else 1)
    raise OutOfReachError(f"the offered wait needs more than {_MAX_ELEMENTS} elements")
