"""The steady state of MAP/PH/c+GI under the wait rule.

The Riccati equation is solved at a loose tolerance and a short horizon, and again at tighter
and longer ones. The error is twice the change between the last two runs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import OdeSolution
from scipy.interpolate import CubicHermiteSpline

from impatient.chains.queues.arrivals import arrival_blocks
from impatient.chains.queues.servers import count_states, require_phases
from impatient.discretize.decay import THINNEST_TAIL, estimate_decay
from impatient.discretize.pooling import pooled_queue
from impatient.discretize.servers.density import Density, Exponentiated
from impatient.discretize.servers.riccati import Knot, Piece, Riccati
from impatient.discretize.steps import breakpoints
from impatient.model import MAP, Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import Measures, distance, measures, scales, with_relative_error
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import ROUNDING, TINY, UNDERFLOW, Array
from impatient.model.numerics.uniformization import evolve
from impatient.model.queue import may_give_up, with_poisson_arrivals
from impatient.model.result import make_result

# The largest first-return matrix and chain of free states, and multiplications that take about a minute.
MAX_ENTRIES = 300_000
MAX_FREE_STATES = 300_000
MAX_WORK = 1.5e12
# The cost model: products per step over two runs, and the overheads per entry and per call, in multiplications.
_PRODUCTS_PER_STEP = 12
_ENTRY_COST = 150
_CALL_COST = 3e6
_STEPS_PER_PIECE = 3
# Each run's step control as a share of tol, and its floor. Set by trial; tests/discretize/servers shows a change.
_RUNS = ((3e-2, 3e-12), (1e-3, 3e-13), (2e-5, 3e-13))
_LOOSEST_TOL = 1e-4
# Each run also leaves out this much less mass above its horizon, so that the change shows that error too.
_HORIZON_GAIN = 0.01
# The error is at least this many times the last step control.
_STEP_SAFETY = 20
# A rare loss is first estimated with tails cut at this, and is followed down to exp of minus the second.
_FIRST_TAIL = 1e-60
_MAX_LOSS_RARITY = 200
# Above the horizon, edges lie at these multiples of the pooled service, until the density falls by exp of this.
_FAR_EDGES = np.append(0, 2.0 ** np.arange(-2, 50))
_FAR_LOG_RANGE = 50
# A Gauss panel spans this many steps of the way up.
_STEPS_PER_PANEL = 4


@dataclass(frozen=True, eq=False)
class _LogDensity:
    """The logarithm of the density, from the pieces below the horizon and the matrix exponential above."""

    ends: Array
    paths: list[OdeSolution]
    rates: list[CubicHermiteSpline]  # per piece, the arrival rate on return from each state
    at_horizon: Array
    far_matrix: Array
    far_rates: Array

    def _on_piece(self, piece: int, x: Array, by_arrivals: bool) -> Array:
        if piece < len(self.paths):
            state = self.paths[piece](x).T
            directions = state[:, :-1]
            log_size = state[:, -1]
            rates = self.rates[piece](x)
        else:
            directions = evolve(np.maximum(self.at_horizon[:-1], 0), self.far_matrix, x - self.ends[-1])
            log_size = self.at_horizon[-1]
            rates = self.far_rates
        weights = directions * rates if by_arrivals else directions
        return log_size + np.log(np.maximum(weights.sum(axis=1), TINY))

    def __call__(self, x: Array, shift: float = 0.0, by_arrivals: bool = False) -> Array:
        """Return the logarithm less a shift: over time, or weighted by the rate of arrivals."""
        result = np.empty(len(x))
        pieces = np.searchsorted(self.ends[1:], x, "right")
        order = np.argsort(pieces, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1):
            result[chosen] = self._on_piece(pieces[chosen[0]], x[chosen], by_arrivals)
        return result - shift


def _arrival_rates(knots: list[Knot]) -> CubicHermiteSpline:
    values = [knot.value.sum(axis=1) for knot in knots]
    slopes = [knot.slope.sum(axis=1) for knot in knots]
    return CubicHermiteSpline([knot.x for knot in knots], values, slopes)


def _edges(queue: Queue, logs: _LogDensity) -> Array:
    beyond = logs.ends[-1] + queue.service.mean / queue.servers * _FAR_EDGES
    tail = logs(beyond)
    beyond = beyond[: np.flatnonzero(tail > tail[0] - _FAR_LOG_RANGE)[-1] + 2]
    return np.unique(np.concatenate([logs.ends, beyond, *(path.ts[::_STEPS_PER_PANEL] for path in logs.paths)]))


def _density(equation: Riccati, far: Array, horizon: float, rtol: float) -> Density:
    """Integrate down from the horizon, close the chain of free states, and integrate up."""
    queue = equation.queue
    jumps = breakpoints(queue.patience_law)
    ends = np.unique(np.concatenate([[0.0, horizon], jumps[jumps < horizon]]))
    pieces = [Piece(low, high) for low, high in pairwise(ends)]
    psi = far
    knots = {}
    for piece in reversed(pieces):
        psi, knots[piece] = equation.descend(piece, psi, rtol)

    free = equation.free_states(psi)
    entering = queue.stays(0) * (free[equation.one_free] @ equation.arrival.exits).ravel() @ equation.A
    flow = entering.sum()
    ever_waits = flow > UNDERFLOW
    state = np.append(entering / flow if ever_waits else np.full(len(far), 1 / len(far)), 0.0)
    paths = []
    for piece in pieces:
        paths.append(equation.ascend(piece, knots[piece], state, rtol))
        state = paths[-1](piece.high)

    arriving = equation.on_arrival(far)
    far_matrix = equation.T.toarray() + queue.patience_law.p_infinite * (arriving @ equation.A)
    rates = [_arrival_rates(knots[piece]) for piece in pieces]
    logs = _LogDensity(ends, paths, rates, state, far_matrix, arriving.sum(axis=1))
    edges = _edges(queue, logs)
    peak = float(logs(edges).max())
    rate_while_free = float(free.sum(axis=0) @ equation.arrival.rates)
    return Density(
        queue,
        shape=Exponentiated(partial(logs, shift=peak + math.log(rate_while_free), by_arrivals=True)),
        offset=math.log(flow) + peak if ever_waits else -math.inf,
        edges=edges,
        rtol=10 * rtol,
        time_shape=Exponentiated(partial(logs, shift=peak)),
    )


def _horizon(queue: Queue, tail: float) -> float:
    """Return the wait above which patience no longer matters, for the pooled servers and an exponential stand-in."""
    if not may_give_up(queue):
        return 0.0
    if isinstance(queue.arrival, MAP):
        # No burst is worse than one that never ends.
        queue = with_poisson_arrivals(queue, queue.arrival.state_rates.max())
        if queue.patient_load >= 1:
            return queue.patience_law.reach(tail * _FIRST_TAIL)
    horizon = 0.0
    for pooled in (pooled_queue(queue), pooled_queue(queue, exponential=True)):
        loss = math.exp(max(estimate_decay(pooled, _FIRST_TAIL).log_loss, -_MAX_LOSS_RARITY))
        mass = max(tail * loss, THINNEST_TAIL)
        horizon = max(horizon, estimate_decay(pooled, mass).patience_horizon(math.log(mass)))
    return min(horizon, queue.patience_law.reach(TINY))


def _require_in_reach(queue: Queue, horizon: float) -> None:
    arrival = arrival_blocks(queue.arrival)
    service = require_phases("service", queue.service).T
    c = queue.servers
    k = len(service)
    columns = count_states(k, c - 1)
    entries = count_states(k, c) * columns * arrival.phases * arrival.memories
    if entries > MAX_ENTRIES or count_states(k + 1, c - 1) * arrival.phases > MAX_FREE_STATES:
        raise OutOfReachError(
            f"{k} service phases on {c} servers need matrices past the limit of {MAX_ENTRIES:,} entries"
        )
    fastest_rate = -(c * service.diagonal().min() + arrival.hidden.diagonal().min())
    steps = horizon * fastest_rate + _STEPS_PER_PIECE * np.count_nonzero(breakpoints(queue.patience_law) < horizon)
    if steps * _PRODUCTS_PER_STEP * (entries * (columns + _ENTRY_COST) + _CALL_COST) > MAX_WORK:
        raise OutOfReachError(
            f"waits of up to {horizon:.3g} need about {steps:,.0f} steps of {entries:,} entries each, past the limit"
        )


class _RiccatiRun(NamedTuple):
    """The solution with one step control, and the errors that its change from the last one shows."""

    density: Density
    values: Measures
    errors: dict[str, float]
    least_error: float


def solve_phase_type(queue: Queue, tol: float) -> Result:
    """Return the steady state."""
    rtols = [max(min(tol, _LOOSEST_TOL) * share, floor) for share, floor in _RUNS]
    _require_in_reach(queue, _horizon(queue, rtols[1]))
    equation = Riccati(queue)
    far = equation.far_returns()

    def run(rtol: float, earlier: Sequence[_RiccatiRun]) -> _RiccatiRun:
        density = _density(equation, far, _horizon(queue, rtol * _HORIZON_GAIN ** len(earlier)), rtol)
        values = measures(density.totals, queue)
        # Near zero drift the algebraic equation has a double root, which magnifies rounding.
        least_error = _STEP_SAFETY * rtol + ROUNDING / (1 - queue.patient_load) ** 2
        changes = distance(values, earlier[-1].values) if earlier else {}
        errors = with_relative_error({name: 2 * change for name, change in changes.items()}, values, least_error)
        return _RiccatiRun(density, values, errors, least_error)

    def error(runs: Sequence[_RiccatiRun]) -> float:
        return max(runs[-1].errors[name] / size for name, size in scales(runs[-1].values, queue).items())

    density, values, errors, least_error = converge("the Riccati equation", rtols, run, error, tol).runs[-1]
    laws = partial(density.laws, errors["p_no_wait"] + least_error)
    return make_result(queue, values, errors, "matrix-analytic", laws, matrix=far.shape)
