"""The offered wait of the classes that share one priority, by a discontinuous Galerkin method.

Class k is a share w_k of the arrivals. It stays with the probability G_k(x), and starts its service by the block A_k.
Let p(x) be the density of the offered wait, and q(x) the flux of slots that climb past x. With the arrivals' s and R,

    q' = q T + u E,        u = sum w_k G_k (p s) A_k,        -p' = p (S + (1 - sum w_k G_k) s R - z) + (q D) R.

A sweep down gives Psi, with p = q Psi. For z = 0 it is the law of the state on first return to a level. Otherwise it is
the Laplace transform of the time until then, so E Psi(0) is the transform of the next priority's slot.

Beside Psi goes phi = (1 - Psi 1) / z, the discounted time until that return. It is a sum, and so keeps the digits that
the subtraction would lose if a busy period is very long.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from impatient.chains.queues.arrivals import ArrivalBlocks
from impatient.discretize.classes.slots import Slot
from impatient.discretize.servers.expansion.elements import Elements, legendre_basis
from impatient.discretize.servers.expansion.free_levels import keep_mass, restarted
from impatient.discretize.servers.expansion.galerkin import kron
from impatient.model.numerics.floats import TINY, Array, ceil_divide

# Points of the transform are taken together, as long as their matrices hold at most this many numbers.
_BATCH = 2**19
# A mean time is cut off here, which is long past the point at which those below are never served.
_LONGEST_TIME = 1e150


class Joiners(NamedTuple):
    """One class in a line."""

    mesh: Elements  # with its own patience
    share: float  # of all arrivals, counting only those who bring work
    admissions: Array  # A_k


class _Element(NamedTuple):
    """One element at some points z. The *sources* of p are its value at the top, and the slots that end inside."""

    response: Array  # from those sources to the coefficients of p
    joined: Array  # the same to the rate at which each class joins, shape (classes, points, coefficients, sources)
    from_above: Array  # to the first sources, and to phi, from the flux that enters and from the admissions u
    system: Array  # I less the loop from u to itself
    psi: Array  # at its foot, with phi as a last column


class Ascent(NamedTuple):
    """The density that some flux causes, and the flux of admissions, both over exp(log_scale)."""

    coefficients: Array  # shape (elements, polynomials, arrival phases)
    admitted: Array
    log_scale: float


def _real_times(matrix: Array, columns: Array) -> Array:
    """Return a real matrix times some that may be complex, at half the cost of making it complex."""
    return (matrix @ np.ascontiguousarray(columns).view(float)).view(columns.dtype)


class PriorityLine:
    """The classes of one priority on a common mesh, above which nobody joins.

    Attributes
    ----------
    returns : ndarray
        From the servers' state after an admission, the state in which a server first finds this line empty.
    mean_times : ndarray
        The mean time until then.
    """

    def __init__(self, arrival: ArrivalBlocks, slot: Slot, joiners: Sequence[Joiners]) -> None:
        self._arrival = arrival
        self.slot = slot
        self._joiners = joiners
        self.mesh = joiners[0].mesh
        self._admissions = np.array([each.admissions for each in joiners])
        self._crossings = [slot.crossing(width, self.mesh.size) for width in self.mesh.widths]
        self._ends = restarted(slot.ends.reshape(slot.size, -1), arrival)
        # The probability that each state of the slot holds.
        self._mass = (
            slot.resolvent(np.zeros(1), self._ends)[0].reshape(slot.size, arrival.phases, -1)[..., 0] @ arrival.mass
        )
        self._elements = list(self._descend(np.zeros(1)))[::-1]
        at_foot = slot.from_start(self._elements[0].psi)[0]
        self.returns = at_foot[:, :-1]
        self.mean_times = at_foot[:, -1]

    def _response(self, element: int, z: Array) -> tuple[Array, Array]:
        """Return the maps from p's sources to p and to the joining. They leave the servers' state alone."""
        arrival = self._arrival
        _, at_end, upwind = legendre_basis(self.mesh.size)
        width = self.mesh.widths[element]
        same = np.eye(self.mesh.size)
        joining = [each.share * each.mesh.staying[element] for each in self._joiners]
        falling = kron(upwind.T, np.eye(arrival.phases))
        falling -= width * (kron(same, arrival.hidden.T) + kron(same - sum(joining), arrival.arrivals.T))
        sources = np.hstack([kron(at_end[:, None], np.eye(arrival.phases)), width * kron(same, arrival.restarts.T)])
        response = np.linalg.solve(falling + width * z[:, None, None] * np.eye(len(falling)), sources[None])
        return response, np.array([width * kron(each, arrival.exits.T) @ response for each in joining])

    def _admitted(self, sources: Array, joined: Array) -> Array:
        """Return the admissions u that rows of sources cause, at each point."""
        points, rows, _ = sources.shape
        by_state = sources.reshape(-1, self._admissions.shape[1])
        started = ((by_state @ block).reshape(points, rows, joined.shape[3], -1) for block in self._admissions)
        return reduce(np.add, (rates[:, None] @ each for rates, each in zip(joined, started))).reshape(points, rows, -1)

    def _by_source(self, by_admission: Array, joined: Array) -> Array:
        """Return what each source leads to through the admissions that it causes, given what each of those does."""
        points, _, columns = by_admission.shape
        by_coefficient = by_admission.reshape(points, joined.shape[2], -1)
        weighted = (rates.transpose(0, 2, 1) @ by_coefficient for rates in joined)
        parts = (
            block @ each.reshape(points, joined.shape[3], -1, columns)
            for block, each in zip(self._admissions, weighted)
        )
        return reduce(np.add, parts).reshape(points, -1, columns)

    def _wanted(self, element: int, response: Array) -> Array:
        """Return the map from the sources to p at the foot, and in a last column to the integral of p."""
        points = len(response)
        same = np.eye(self._admissions.shape[1])
        by_polynomial = response.reshape(points, self.mesh.size, self._arrival.phases, -1)
        at_foot = np.tensordot(legendre_basis(self.mesh.size).at_start, by_polynomial, axes=(0, 1)).transpose(0, 2, 1)
        at_foot = at_foot[:, :, None, :, None] * same[:, None, :]
        time = self.mesh.widths[element] * np.multiply.outer(self._arrival.mass @ by_polynomial[:, 0], same[0])
        return np.concatenate([at_foot.reshape(points, time[0].size, -1), time.reshape(points, -1, 1)], axis=2)

    def _through(self, element: int, z: Array, psi: Array) -> _Element:
        """Solve one element, given Psi and phi at its upper edge."""
        size = self.slot.size
        tops = psi.shape[2] - 1
        response, joined = self._response(element, z)
        wanted = self._wanted(element, response)
        from_above = self._crossings[element].onward_times(psi)
        freed = self._crossings[element].freed

        freed_by_admission = np.broadcast_to(freed[size:], (len(z), *freed[size:].shape))
        of_admissions = np.concatenate([from_above[:, size:, :-1], freed_by_admission], axis=2)
        system = np.eye(of_admissions.shape[1]) - self._admitted(of_admissions, joined)
        by_admission = of_admissions @ wanted
        by_admission[..., -1] += from_above[:, size:, -1]
        by_source = wanted + self._by_source(np.linalg.solve(system, by_admission), joined)

        below = from_above[:, :size, :-1] @ by_source[:, :tops] + _real_times(freed[:size], by_source[:, tops:])
        below[..., -1] += from_above[:, :size, -1]
        return _Element(response, joined, from_above, system, self._made_certain(below, z))

    def _made_certain(self, psi: Array, z: Array) -> Array:
        """Return Psi with the probability that phi implies. In overload, rounding would otherwise grow."""
        psi[..., -1] /= np.maximum(np.abs(psi[..., -1]).max(axis=1, keepdims=True) / _LONGEST_TIME, 1)
        if self._arrival.phases == 1:
            psi[..., 0] = self._mass - z[:, None] * psi[..., -1]
        else:
            psi[0, :, :-1] = keep_mass(psi[0, :, :-1], np.ones(self._arrival.memories), self._arrival.mass)
        return psi

    def _descend(self, z: Array) -> Iterator[_Element]:
        psi = self.slot.resolvent(z, np.column_stack([self._ends, self._mass]))
        for element in reversed(range(len(self.mesh.widths))):
            solved = self._through(element, z, psi)
            psi = solved.psi
            yield solved

    def survival_transform(self, z: Array) -> Array:
        """Return (B(0) - B(z)) / z for the next priority's slot, under Poisson arrivals."""
        batches = np.array_split(z, min(ceil_divide(len(z) * self._crossings[0].freed.size, _BATCH), len(z)))
        feet = [deque(self._descend(batch), maxlen=1)[0].psi for batch in batches]
        found = self.slot.from_start(np.concatenate(feet))
        survival = (self.returns - found[..., :-1]) / z[:, None, None]
        survival[..., 0] = found[..., -1]
        return survival

    def ascend(self, flux: Array) -> Ascent:
        """Return what follows from a flux of slots that begin while this line is empty."""
        inflow = self.slot.started(flux)
        states = self._admissions.shape[1]
        coefficients = []
        admitted = []
        # In overload the density grows beyond the range of a double, so each element has its own scale.
        log_scales = [0.0]
        for element, crossing in zip(self._elements, self._crossings):
            sources = np.hstack([element.from_above[0, :, :-1], crossing.freed])
            at_once = self._admitted((inflow @ sources[: len(inflow)])[None, None], element.joined)
            admissions = np.linalg.solve(element.system[0].T, at_once[0, 0])
            entering = np.concatenate([inflow, admissions])
            coefficients.append(element.response[0] @ (entering @ sources[:, ::states]))
            admitted.append(admissions[: len(flux)])
            inflow = crossing.times_onward(entering)
            size = np.abs(inflow).max() + TINY
            inflow /= size
            log_scales.append(log_scales[-1] + math.log(size))
        peak = max(log_scales[:-1])
        factors = np.exp(np.array(log_scales[:-1]) - peak)
        density = np.array(coefficients) * factors[:, None]
        return Ascent(density.reshape(len(density), self.mesh.size, -1), factors @ np.array(admitted), peak)
