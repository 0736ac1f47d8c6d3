"""The first-return matrix of MAP/PH/c+GI, from a matrix Riccati equation.

While all servers are busy, the offered wait falls at rate 1 and carries the arrival phase and the phase
counts of the other c - 1 servers at the moment that one comes free. An arrival that joins, with
probability G(x), starts a service (A), and the wait climbs while the phases move (T) until a
completion (D). Let S, s and R be the hidden moves, the exits and the restarts of the arrival phase. The climb
also carries what the arrival remembers. The law Psi(x) of the state on first
return to the level x solves

    -Psi' = T Psi + D R + Psi (S + (1 - G) s R) + G (Psi s) A Psi,

integrated down from a horizon. Psi(0) closes the chain of the states with a free server, and the
density then follows from f' = f (T + G (Psi s) A), integrated up.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import RK45, OdeSolution, solve_ivp
from scipy.linalg import solve_sylvester

from impatient.chains import MarkovChain
from impatient.chains.matrices import generator_of, kron
from impatient.chains.queues.arrivals import arrival_blocks
from impatient.chains.queues.servers import server_states
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE

# Numbers kept for the way up: 1.2 GB.
MAX_STORED = 1.5e8
# Newton's method halves the error at worst, at zero drift, and stops at a change that is rounding.
_NEWTON_STEPS = 60
_NEWTON_CHANGE = 1e-13
# G is read this far inside a piece, relative to its end, so that a jump there counts as outside.
_INWARD = 10 * TIE
# A knot is dropped if the cubic through its neighbours misses it by less than this many tolerances.
_KNOT_SLACK = 3


class Piece(NamedTuple):
    """A range of offered waits on which G is smooth."""

    low: float
    high: float


class Knot(NamedTuple):
    """Psi s and its derivative at an offered wait."""

    x: float
    value: Array
    slope: Array


def _hermite(left: Knot, right: Knot, x: float) -> list[tuple[float, Array]]:
    """Return the weights and matrices whose sum is the cubic through two knots."""
    width = right.x - left.x
    t = (x - left.x) / width
    rise = t * t * (3 - 2 * t)
    return [
        (1 - rise, left.value),
        (rise, right.value),
        (width * t * (1 - t) ** 2, left.slope),
        (width * t * t * (t - 1), right.slope),
    ]


def _is_redundant(left: Knot, middle: Knot, right: Knot, allowed: float) -> bool:
    """Return whether the cubic through the outer knots is within a tolerance all the way between them."""
    miss = sum(weight * matrix for weight, matrix in _hermite(left, right, middle.x)) - middle.value
    share = (middle.x - left.x) / (right.x - left.x)
    share_of_worst_miss = (4 * share * (1 - share)) ** 2
    return bool(np.abs(miss).sum(axis=1).mean() < allowed * share_of_worst_miss)


def _stochastic(matrix: Array) -> Array:
    return matrix / matrix.sum(axis=1, keepdims=True)


class Riccati:
    """The equation for one queue.

    The rows of Psi have c busy servers and an arrival's memory. Its columns have c - 1, and an arrival phase.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self.arrival = arrival_blocks(queue.arrival)
        self._servers = server_states(queue.service, queue.servers)
        self._free = self._servers.with_busy(0, queue.servers - 1)
        self.one_free = self._servers.with_busy(queue.servers - 1, queue.servers - 1)
        full = self._servers.with_busy(queue.servers, queue.servers)
        same_memory = sparse.eye_array(self.arrival.memories)
        self._admissions = self._servers.admissions[self.one_free, full]
        self.T = kron(self._servers.moves[full, full], same_memory)
        self.A = kron(self._admissions, same_memory)
        self.D = np.kron(self._servers.completions[full, self.one_free].toarray(), self.arrival.restarts)

    def on_arrival(self, psi: Array) -> Array:
        """Return Psi s."""
        exits = self.arrival.exits
        return (psi.reshape(-1, len(exits)) @ exits).reshape(len(psi), -1) if len(exits) > 1 else psi * exits

    def _right_side(self, psi: Array, staying: float) -> Array:
        between = self.arrival.without_joining(staying)
        result = self.T @ psi + self.D + self.on_arrival(psi) @ (self.A @ psi * staying)
        result += (psi.reshape(-1, len(between)) @ between).reshape(psi.shape) if len(between) > 1 else psi * between
        return result

    def far_returns(self) -> Array:
        """Return Psi above the horizon, by Newton's method on the algebraic equation."""
        staying = self.queue.patience_law.p_infinite
        falling = np.kron(np.eye(self._admissions.shape[0]), self.arrival.without_joining(staying))
        joining = staying * np.kron(self._admissions.toarray(), self.arrival.exits)
        psi = np.zeros(self.D.shape)
        # If nobody joins, the equation is linear.
        for _ in range(_NEWTON_STEPS if staying else 1):
            residual = self._right_side(psi, staying)
            change = solve_sylvester(self.T.toarray() + psi @ joining, falling + joining @ psi, -residual)
            psi = psi + change
            if np.abs(change).max() < _NEWTON_CHANGE:
                break
        return _stochastic(np.maximum(psi, 0))

    def _staying(self, piece: Piece, x: float) -> float:
        """Return G(x), taking the inner limit at each end of a piece."""
        margin = min(_INWARD * piece.high, (piece.high - piece.low) / 2)
        low = piece.low + margin if piece.low else 0.0
        return self.queue.patience_law.sf(min(max(x, low), piece.high - margin))

    def descend(self, piece: Piece, psi: Array, rtol: float) -> tuple[Array, list[Knot]]:
        """Return Psi at the foot of a piece, and enough knots of Psi s to interpolate it."""
        shape = psi.shape

        def slope(x: float, flat: Array) -> Array:
            # Return is certain. In overload that solution is unstable, so the row sums are enforced.
            return -self._right_side(_stochastic(flat.reshape(shape)), self._staying(piece, x)).ravel()

        stepper = RK45(slope, piece.high, psi.ravel(), piece.low, rtol=rtol, atol=rtol / shape[1])
        allowed = _KNOT_SLACK * rtol * self.queue.arrival_rate
        knots: list[Knot] = []
        while True:
            knot = Knot(stepper.t, self.on_arrival(stepper.y.reshape(shape)), self.on_arrival(stepper.f.reshape(shape)))
            if len(knots) > 1 and _is_redundant(knot, knots[-1], knots[-2], allowed):
                knots.pop()
            knots.append(knot)
            if 2 * len(knots) * knot.value.size > MAX_STORED or stepper.status == "failed":
                raise OutOfReachError("the Riccati equation needs more steps than fit in memory")
            if stepper.status == "finished":
                return _stochastic(np.maximum(stepper.y.reshape(shape), 0)), knots[::-1]
            stepper.step()

    def ascend(self, piece: Piece, knots: list[Knot], state: Array, rtol: float) -> OdeSolution:
        """Return the direction of the density over a piece, followed by the logarithm of its size."""
        places = np.array([knot.x for knot in knots])
        move = self.T.T.tocsr()
        admit = self.A.T.tocsr()

        def slope(x: float, state: Array) -> Array:
            index = min(max(int(places.searchsorted(x)), 1), len(knots) - 1)
            direction = state[:-1] / state[:-1].sum()
            terms = _hermite(knots[index - 1], knots[index], x)
            arriving = sum(weight * (direction @ matrix) for weight, matrix in terms)
            change = move @ direction + admit @ arriving * self._staying(piece, x)
            growth = change.sum()
            return np.append(change - growth * direction, growth)

        # The way up is cheap, and its errors add up in the logarithm, so it is held ten times tighter.
        return solve_ivp(slope, piece, state, rtol=rtol / 10, atol=rtol / len(state), dense_output=True).sol

    def free_states(self, psi: Array) -> Array:
        """Return the law of the states with a free server, given that there is one; shape (counts, arrival phase)."""
        servers = self._servers
        free = self._free
        arrival = self.arrival
        joins = self.queue.stays(0)
        same_counts = sparse.eye_array(free.stop)
        on_arrival = joins * servers.admissions[free, free] + (1 - joins) * same_counts
        through_a_wait = sparse.csr_array(joins * kron(self._admissions, arrival.exits) @ psi)
        several_free = self.one_free.start * arrival.phases
        rates = (
            kron((servers.moves + servers.completions)[free, free], sparse.eye_array(arrival.phases))
            + kron(same_counts, arrival.hidden)
            + kron(on_arrival, arrival.arrivals)
            + sparse.block_diag([sparse.csr_array((several_free, several_free)), through_a_wait], format="csr")
        )
        return MarkovChain.from_generator(generator_of(rates)).stationary().reshape(-1, arrival.phases)
