"""The wait of an arrival who finds j waiting, each of whom gives up at the rate theta.

The line ahead is a chain that only falls. With T, D and A the servers' blocks, it loses a customer at the rate j theta,
or when a completion D is followed by an admission A. The wait ends at a completion with nobody ahead. With Q that
generator and u what arrivals find, the means follow from u (sigma - Q)^-1, which is one sweep down the line.

The density of the wait follows from u exp(Q x), by the upwind Galerkin method in x. The method's matrix is
diagonalized, so that an element costs a few such sweeps with complex sigma.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import ztrtrs

from impatient.discretize.servers.density import Density
from impatient.discretize.servers.expansion.elements import Elements, legendre_basis
from impatient.discretize.servers.poisson import event_time
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Measures, Totals, measures_with_blocked
from impatient.model.numerics.floats import TINY, Array, safe_log
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.step_control import step_factor
from impatient.model.waits import WaitLaws, with_blocked_laws

# More polynomials would lose over five digits to the eigenvectors.
_POLYNOMIALS = 8
# An element's last coefficients are within this share of those who wait. The cdf is then within the second.
_ELEMENT_TOL = 1e-8
_LAW_ERROR = 1e-8
# The density is followed until this share still waits. Places with that share of what is left are dropped.
_NEGLIGIBLE = 1e-14
# A flux of this share of the largest source has died out.
_DIED_OUT = 1e-17
_MAX_ELEMENTS = 5000


class Occupancy(NamedTuple):
    """The queue as arrivals find it, or over time. The first entry of a servers' state is probability."""

    free: float  # a server is free
    waiting: Array  # shape (number waiting, servers' states), with all busy


@cache
def _partial_fractions() -> tuple[Array, Array]:
    """Return the poles in the upper half-plane, and the weight of each pole's solution in each coefficient."""
    basis = legendre_basis(_POLYNOMIALS)
    poles, vectors = np.linalg.eig(basis.upwind)
    weights = 2 * vectors * np.linalg.solve(vectors, basis.at_start)
    return poles[poles.imag > 0], weights[:, poles.imag > 0]


def _trimmed(state: Array) -> Array:
    """Return a state without its negligible last places, and with 0 in its negligible first ones."""
    sizes = np.abs(state).max(axis=1)
    least = _NEGLIGIBLE * sizes.sum()
    return np.where((np.cumsum(sizes) > least)[:, None], state, 0.0)[tail_sums(sizes) > least]


class Line:
    """The line ahead of an arrival, given the servers' blocks T, D and A with all busy."""

    def __init__(self, queue: Queue, moves: Array, completions: Array, admissions: Array) -> None:
        self.queue = queue
        self._theta = 1 / queue.patience_law.mean
        self._p_no_work = queue.service.cdf(0)
        self._triangle, self._basis = schur(-moves, "complex")
        self._completions = self._basis.conj().T @ completions
        self._admissions = (1 - self._p_no_work) * admissions @ self._basis

    def _sweep(self, sources: Array, shifts: Array, may_end: bool = False) -> tuple[Array, Array]:
        """Return u (sigma - Q)^-1 for each shift, and the flux that ends the wait. `sources` is (places, states)."""
        # Below the lowest source, the sweep ends when the flux has died out.
        sizes = np.abs(sources).max(axis=1, initial=0)
        lowest = int(np.argmax(sizes > 0)) if sizes.any() else len(sizes)
        least = _DIED_OUT * sizes.max(initial=0)
        sources = sources @ self._basis
        found = np.zeros((len(sources), len(shifts), sources.shape[1]), dtype=complex)
        matrix = np.asfortranarray(self._triangle.copy())
        diagonal = np.einsum("ii->i", matrix)
        shifted = self._triangle.diagonal() + shifts[:, None]
        gave_up = np.zeros(found.shape[1:])
        # The flux of servers that have finished and look for a customer. One who brings no work passes it on.
        vacant = np.zeros((len(shifts), len(self._admissions)))
        for ahead in reversed(range(len(sources))):
            inflows = sources[ahead] + gave_up + vacant @ self._admissions
            if ahead < lowest and may_end and np.abs(inflows).max() <= least:
                vacant = 0 * vacant
                break
            for index, inflow in enumerate(inflows):
                diagonal[:] = shifted[index] + ahead * self._theta
                found[ahead, index] = ztrtrs(matrix, inflow, trans=1)[0]
            gave_up = ahead * self._theta * found[ahead]
            vacant = found[ahead] @ self._completions + self._p_no_work * vacant
        return found.swapaxes(0, 1) @ self._basis.conj().T, vacant[:, 0]

    def totals(self, admitted: Occupancy) -> Totals:
        """Return the averages over those who are let in, given what they find as shares that sum to 1."""
        (undiscounted, once), served = self._sweep(admitted.waiting, np.array([0.0, self._theta]))
        (twice,), wait_served = self._sweep(once, np.array([self._theta]))
        share = admitted.free + served[1].real
        return Totals(
            free=admitted.free,
            lost=self._theta * once[:, 0].real.sum(),
            served=share,
            offered=undiscounted[:, 0].real.sum(),
            wait_served=wait_served[0].real,
            wait_lost=self._theta * twice[:, 0].real.sum(),
            work=share * self.queue.service.mean,
            useful=share * self.queue.service.mean,
        )

    def _element(self, state: Array, width: float) -> tuple[Array, Array, float]:
        """Return the state at the end of an element, the density's coefficients, and the size of the last ones."""
        poles, weights = _partial_fractions()
        solutions, fluxes = self._sweep(state / width, poles / width, may_end=True)
        coefficients = np.tensordot(weights, solutions, 1).real
        density = (weights @ fluxes).real
        last = max(np.abs(np.cumsum(coefficients[-1, :, 0])).max(), width * abs(density[-1]))
        return np.tensordot(legendre_basis(_POLYNOMIALS).at_end, coefficients, 1), density, last

    def density(self, waiting: Array) -> tuple[Elements, Array]:
        """Return elements and coefficients for the density of the wait, of a share that finds all servers busy."""
        mass = waiting[:, 0].sum()
        state = _trimmed(waiting / mass) if mass > TINY else np.zeros((1, waiting.shape[1]))
        width = event_time(self.queue)
        edges = [0.0]
        coefficients = []
        for _ in range(_MAX_ELEMENTS):
            after, density, last = self._element(state, width)
            if last <= _ELEMENT_TOL:
                edges.append(edges[-1] + width)
                coefficients.append(mass * density)
                if np.abs(after).sum() <= _NEGLIGIBLE:
                    return Elements(self.queue.patience_law, np.array(edges), _POLYNOMIALS), np.array(coefficients)
                state = _trimmed(after)
            width *= step_factor(last / _ELEMENT_TOL, _POLYNOMIALS - 1)
        raise OutOfReachError("the law of the wait does not die out")


def _on_elements(mesh: Elements, coefficients: Array, x: Array) -> Array:
    top = mesh.edges[-1]
    return np.where(x < top, mesh.evaluate(coefficients, np.minimum(x, top)), 0.0)


class Waits:
    """The measures and the laws, from the line and from what is found by all attempts and over time."""

    def __init__(self, line: Line, seen: Occupancy, over_time: Occupancy) -> None:
        self._line = line
        self.queue = line.queue
        self._over_time = over_time
        places = len(seen.waiting) if self.queue.room is None else self.queue.room
        self.blocked = abs(float(seen.waiting[places:, 0].sum()))
        self._share = seen.free + float(seen.waiting[:places, 0].sum())
        self._admitted = Occupancy(seen.free / self._share, seen.waiting[:places] / self._share)
        self.totals = line.totals(self._admitted)

    @property
    def values(self) -> Measures:
        """The scalar measures."""
        return measures_with_blocked(self.totals, self.queue, self.blocked, self._share)

    def laws(self, error: float = 0.0) -> WaitLaws:
        """Return the laws of the waits, given the error of what is found."""
        mesh, seen = self._line.density(self._admitted.waiting)
        time_mesh, over_time = self._line.density(self._over_time.waiting)
        # A `Density` counts the atom at 0 as 1.
        offset = -safe_log(self._admitted.free)
        time_factor = math.exp(-offset - safe_log(self._over_time.free))
        density = Density(
            self.queue,
            shape=partial(_on_elements, mesh, seen),
            offset=offset,
            edges=np.union1d(mesh.edges, time_mesh.edges),
            rtol=_ELEMENT_TOL,
            time_shape=partial(_on_elements, time_mesh, time_factor * over_time),
        )
        laws = density.laws(error + _LAW_ERROR, self.totals)
        return with_blocked_laws(laws, self._share * self.totals.lost, self.blocked)
