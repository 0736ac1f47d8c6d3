"""PH/PH/c+GI by a matrix Riccati equation.

While all servers are busy, the offered wait falls at rate 1 and carries the arrival phase and the phase
counts of the other c - 1 servers at the moment that one comes free. An arrival that joins, with
probability G(x), starts a service (A), and the wait climbs while the phases move (T) until a
completion (D). With S the arrival phases and s their exit rates, the law Psi(x) of the state on first
return to the level x solves

    -Psi' = T Psi + D + Psi (S + (1 - G) s alpha) + G (Psi s) A Psi,

integrated down from a horizon. Psi(0) closes the chain of the states with a free server, and the
density then follows from f' = f (T + G (Psi s) A), integrated up.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import RK45, OdeSolution, solve_ivp
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import solve_sylvester

from impatient.chains import MarkovChain
from impatient.chains.matrices import generator_of
from impatient.chains.queues.servers import count_states, require_phases, server_states
from impatient.discretize.decay import outline
from impatient.discretize.lattice.kernel.grid import marks
from impatient.discretize.lattice.problem import pooled_service
from impatient.discretize.servers.density import Density
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import distance, measures, scales
from impatient.model.numerics.floats import Array
from impatient.model.numerics.uniformization import evolve
from impatient.model.result import make_result

MAX_ENTRIES = 300_000
MAX_FREE_STATES = 300_000
MAX_WORK = 1.5e12
MAX_STORED = 1.5e8

Knot = tuple[float, Array, Array]


def _hermite(left: Knot, right: Knot, x: float) -> list[tuple[float, Array]]:
    """Return the weights and matrices whose sum is the cubic through two knots."""
    width = right[0] - left[0]
    t = (x - left[0]) / width
    rise = t * t * (3 - 2 * t)
    return [
        (1 - rise, left[1]),
        (rise, right[1]),
        (width * t * (1 - t) ** 2, left[2]),
        (width * t * t * (t - 1), right[2]),
    ]


class _Model:
    def __init__(self, queue: Queue) -> None:
        self.queue, self.servers = queue, server_states(queue.service, queue.servers)
        self.restart, self.arrival, self.arrives = require_phases("arrival", queue.arrival)
        self.free = int((self.servers.busy < queue.servers).sum())
        top, full = (slice(int((self.servers.busy < queue.servers - 1).sum()), self.free), slice(self.free, None))
        self.T, self.A = self.servers.moves[full, full], self.servers.admissions[top, full]
        self.D = np.kron(self.servers.completions[full, top].toarray(), self.restart)
        self.top = top

    def on_arrival(self, psi: Array) -> Array:
        """Return Psi s."""
        return (
            psi.reshape(len(psi), -1, len(self.arrives)) @ self.arrives if len(self.arrives) > 1 else psi * self.arrives
        )

    def residual(self, psi: Array, staying: float) -> Array:
        between = self.arrival + (1 - staying) * np.outer(self.arrives, self.restart)
        result = self.T @ psi + self.D + self.on_arrival(psi) @ (self.A @ psi * staying)
        result += (psi.reshape(-1, len(between)) @ between).reshape(psi.shape) if len(between) > 1 else psi * between
        return result

    def far_returns(self) -> Array:
        """Return Psi above the horizon, by Newton's method on the algebraic equation."""
        staying, psi = self.queue.patience_law.p_infinite, np.zeros(self.D.shape)
        between = self.arrival + (1 - staying) * np.outer(self.arrives, self.restart)
        falling, joining = (
            np.kron(np.eye(self.A.shape[0]), between),
            staying * np.kron(self.A.toarray(), self.arrives[:, None]),
        )
        for _ in range(60 if staying else 1):
            change = solve_sylvester(
                self.T.toarray() + psi @ joining, falling + joining @ psi, -self.residual(psi, staying)
            )
            psi = psi + change
            if np.abs(change).max() < 1e-13:
                break
        return _stochastic(np.maximum(psi, 0))

    def staying(self, piece: tuple[float, float], x: float) -> float:
        """Return G(x), taking the inner limit at each end of a piece."""
        margin = min(1e-10 * piece[1], (piece[1] - piece[0]) / 2)
        return self.queue.patience_law.sf(min(max(x, piece[0] + margin * (piece[0] > 0)), piece[1] - margin))

    def descend(self, piece: tuple[float, float], psi: Array, accuracy: float) -> tuple[Array, list[Knot]]:
        """Return Psi at the foot of a piece, and enough knots of Psi s to interpolate it."""

        def slope(x: float, flat: Array) -> Array:
            # Return is certain. In overload that solution is unstable, so the row sums are enforced.
            return -self.residual(_stochastic(flat.reshape(psi.shape)), self.staying(piece, x)).ravel()

        stepper = RK45(slope, piece[1], psi.ravel(), piece[0], rtol=accuracy, atol=accuracy / psi.shape[1])
        knots: list[Knot] = []
        while True:
            knot = (
                stepper.t,
                self.on_arrival(stepper.y.reshape(psi.shape)),
                self.on_arrival(stepper.f.reshape(psi.shape)),
            )
            if len(knots) > 1:
                share = (knots[-1][0] - knot[0]) / (knots[-2][0] - knot[0])
                miss = sum(weight * matrix for weight, matrix in _hermite(knot, knots[-2], knots[-1][0])) - knots[-1][1]
                if (
                    np.abs(miss).sum(axis=1).mean()
                    < 3 * accuracy * self.queue.arrival_rate * (4 * share * (1 - share)) ** 2
                ):
                    knots.pop()
            knots.append(knot)
            if 2 * len(knots) * knot[1].size > MAX_STORED or stepper.status == "failed":
                raise OutOfReachError("the Riccati equation needs more steps than fit in memory")
            if stepper.status == "finished":
                return _stochastic(np.maximum(stepper.y.reshape(psi.shape), 0)), knots[::-1]
            stepper.step()

    def ascend(self, piece: tuple[float, float], knots: list[Knot], state: Array, accuracy: float) -> OdeSolution:
        """Return the direction of the density over a piece, followed by the logarithm of its size."""
        places, moves, admit = np.array([knot[0] for knot in knots]), self.T.T.tocsr(), self.A.T.tocsr()

        def slope(x: float, state: Array) -> Array:
            index, direction = (min(max(int(places.searchsorted(x)), 1), len(knots) - 1), state[:-1] / state[:-1].sum())
            arriving = sum(
                weight * (direction @ matrix) for weight, matrix in _hermite(knots[index - 1], knots[index], x)
            )
            change = moves @ direction + admit @ arriving * self.staying(piece, x)
            return np.append(change - change.sum() * direction, change.sum())

        floors = np.append(np.full(len(state) - 1, accuracy / len(state)), accuracy / len(state))
        return solve_ivp(slope, piece, state, rtol=accuracy / 10, atol=floors, dense_output=True).sol

    def free_states(self, psi: Array) -> Array:
        """Return the law of the states with a free server, given that there is one; shape (counts, arrival phase)."""
        joins, free, phases = self.queue.stays(0), slice(self.free), len(self.arrives)
        same = sparse.eye_array(self.free)
        returns = sparse.csr_array(joins * sparse.kron(self.A, self.arrives[:, None], format="csr") @ psi)
        rates = (
            sparse.kron(
                (self.servers.moves + self.servers.completions)[free, free], sparse.eye_array(phases), format="csr"
            )
            + sparse.kron(same, self.arrival, format="csr")
            + sparse.kron(
                joins * self.servers.admissions[free, free] + (1 - joins) * same,
                np.outer(self.arrives, self.restart),
                format="csr",
            )
            + sparse.block_diag([sparse.csr_array((self.top.start * phases,) * 2), returns], format="csr")
        )
        return MarkovChain.from_generator(generator_of(rates)).stationary().reshape(-1, phases)


def _stochastic(matrix: Array) -> Array:
    return matrix / matrix.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class _Profile:
    """The logarithm of the density, from the pieces below the horizon and the matrix exponential above."""

    ends: Array
    paths: list[OdeSolution]
    rates: list[CubicHermiteSpline]  # per piece, the arrival rate on return from each state
    last: Array
    far_matrix: Array
    far_rates: Array

    def logs(self, shift: float, weighted: bool, x: Array) -> Array:
        result, pieces = np.empty(len(x)), np.searchsorted(self.ends[1:], x, "right")
        order = np.argsort(pieces, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1):
            piece, points = pieces[chosen[0]], x[chosen]
            if piece < len(self.paths):
                state = self.paths[piece](points).T
                rows, size, rates = state[:, :-1], state[:, -1], self.rates[piece](points)
            else:
                rows, size, rates = (
                    evolve(self.last[:-1], self.far_matrix, points - self.ends[-1]),
                    self.last[-1],
                    self.far_rates,
                )
            result[chosen] = size + np.log(np.maximum((rows * rates if weighted else rows).sum(axis=1), 1e-320))
        return result - shift


def _density(model: _Model, far: Array, horizon: float, accuracy: float) -> Density:
    queue, jumps = model.queue, marks(model.queue.patience_law)
    ends = np.unique(np.concatenate([[0.0, horizon], jumps[jumps < horizon]]))
    pieces, psi, knots = list(pairwise(ends)), far, []
    for piece in reversed(pieces):
        psi, found = model.descend(piece, psi, accuracy)
        knots.append(found)
    free = model.free_states(psi)
    entering = queue.stays(0) * (free[model.top] @ model.arrives) @ model.A
    log_flow = math.log(entering.sum()) if entering.sum() > 1e-290 else -math.inf
    state = np.append(entering / entering.sum() if log_flow > -math.inf else far[:, 0] * 0 + 1 / len(far), 0.0)
    paths, rates = [], []
    for piece, found in zip(pieces, reversed(knots)):
        paths.append(model.ascend(piece, found, state, accuracy))
        state = paths[-1](piece[1])
        rates.append(
            CubicHermiteSpline(*zip(*((x, value.sum(axis=1), slope.sum(axis=1)) for x, value, slope in found)))
        )
    arriving = model.on_arrival(far)
    far_matrix = model.T.toarray() + queue.patience_law.p_infinite * (arriving @ model.A)
    profile = _Profile(
        ends, paths, rates, np.append(np.maximum(state[:-1], 0), state[-1]), far_matrix, arriving.sum(axis=1)
    )
    beyond = horizon + queue.service.mean / queue.servers * np.append(0, 2.0 ** np.arange(-2, 50))
    tail = profile.logs(0.0, False, beyond)
    beyond = beyond[: np.flatnonzero(tail > tail[0] - 50)[-1] + 2]
    edges = np.unique(np.concatenate([ends, beyond, *(path.ts[::4] for path in paths)]))
    peak, rate = float(profile.logs(0.0, False, edges).max()), float(free.sum(axis=0) @ model.arrives)
    seen, in_time = partial(profile.logs, peak + math.log(rate), True), partial(profile.logs, peak, False)
    return Density(queue, seen, log_flow + peak, edges, 10 * accuracy, in_time)


def _horizon(queue: Queue, tail: float) -> float:
    """Return the wait above which patience no longer matters, for the pooled servers and an exponential stand-in."""
    ends = [0.0]
    for service in (
        (queue.service.scaled(1 / queue.servers), pooled_service(queue)) if queue.patience_law.p_infinite < 1 else ()
    ):
        single = queue.replace(service=service, servers=1)
        level = max(tail * math.exp(max(outline(single, 1e-60).log_loss, -200)), 1e-99)
        ends.append(outline(single, level).upper(math.log(level), patience=True))
    return min(max(ends), queue.patience_law.reach(1e-300))


def _require_in_reach(queue: Queue, horizon: float) -> None:
    arrival, service = (require_phases("arrival", queue.arrival)[1], require_phases("service", queue.service)[1])
    c, k = queue.servers, len(service)
    rows, inner = count_states(k, c), count_states(k, c - 1)
    entries = rows * inner * len(arrival)
    if entries > MAX_ENTRIES or count_states(k + 1, c - 1) * len(arrival) > MAX_FREE_STATES:
        raise OutOfReachError(
            f"{k} service phases on {c} servers need matrices past the limit of {MAX_ENTRIES:,} entries"
        )
    steps = (
        horizon * -(c * service.diagonal().min() + arrival.diagonal().min())
        + 3 * (marks(queue.patience_law) < horizon).sum()
    )
    if steps * 12 * (entries * (inner + 150) + 3e6) > MAX_WORK:
        raise OutOfReachError(
            f"waits of up to {horizon:.3g} need about {steps:,.0f} steps of {entries:,} entries each, past the limit"
        )


def solve_riccati(queue: Queue, tol: float) -> Result:
    """Return the steady state of PH/PH/c+GI under the wait rule.

    The error is the change from a run with a looser step control and a shorter horizon.
    """
    accuracies = [
        max(min(tol, 1e-4) * factor, floor) for factor, floor in ((3e-2, 3e-12), (1e-3, 3e-13), (2e-5, 3e-13))
    ]
    _require_in_reach(queue, _horizon(queue, accuracies[1]))
    model = _Model(queue)
    far, values, errors, floor = model.far_returns(), None, dict[str, float](), 0.0
    for run, accuracy in enumerate(accuracies):
        density = _density(model, far, _horizon(queue, accuracy * 0.01**run), accuracy)
        previous, values = values, measures(density.totals()[0], queue)
        if previous is not None:
            sizes, floor = scales(values, queue), 20 * accuracy + 1e-15 / (1 - queue.patient_load) ** 2
            errors = {name: 2 * gap + floor * (values[name] or 0.0) for name, gap in distance(values, previous).items()}
            if all(errors[name] <= tol * sizes[name] for name in errors):
                break
    assert values is not None
    laws = partial(density.laws, errors["p_no_wait"] + floor)
    return make_result(queue, values, errors, "matrix-analytic", laws, matrix=far.shape)
