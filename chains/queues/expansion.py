"""The joint phases of many servers, expanded about product form.

Write the law of the phase counts of n busy servers as a homogeneous polynomial of degree n, and change to the
variables y_0, for the equilibrium, and y_1, y_2, ... for the modes. The state m is the coefficient of
y_0^(n - |m|) y^m, and the one with m = 0 is the probability. Independent servers in equilibrium have no other, so a few
states of low order carry nearly everything. On polynomials

    phase moves are  sum T_ij y_j d/dy_i,    completions  sum t_i d/dy_i,    and an admission multiplies by alpha.y.

Each state is scaled by sqrt(m!) / c^(|m| / 2), as Hermite functions are, which keeps all of them near 1.
"""

import copy
import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from impatient.chains.queues.modes import Modes, ranked_modes
from impatient.chains.queues.rational import TransformFit, fit_transform
from impatient.chains.queues.servers import count_states
from impatient.model import InputError
from impatient.model.errors import OutOfReachError
from impatient.model.laws.text import independent_law
from impatient.model.numerics.floats import Array
from impatient.model.quantities import whole

# A block of this order takes 200 MB.
MAX_BLOCK_STATES = 5000


class ServerBlocks:
    """The matrices that move the busy servers' joint state, for each number busy. They act on row vectors.

    Their entries have signs. State 0 holds the probability, so column 0 plays the part of the row sums.

    Attributes
    ----------
    servers : int
    states : ndarray, shape (states, modes)
        The order of each state in each mode, by increasing total. With n busy, those of total up to n exist.
    """

    def __init__(self, modes: Modes, states: Array, servers: int) -> None:
        self.servers = servers
        self.states = states
        self._rate = modes.rate
        self._orders = states.sum(axis=1)
        size = len(states)
        index = {state: position for position, state in enumerate(map(tuple, states.tolist()))}
        # Each edge joins a state to the one of one order less in a mode, and carries the root of the higher order.
        upper, mode = np.nonzero(states)
        lowered = states[upper] - np.eye(states.shape[1], dtype=int)[mode]
        lower = np.array([index[state] for state in map(tuple, lowered.tolist())], dtype=int)
        weights = np.sqrt(states[upper, mode])

        self._edges = (lower, upper, mode, weights / math.sqrt(servers))
        self._admit = self._admitting(modes.start)
        # Each server at the centre completes a service, or drifts into a mode.
        self._from_centre = -modes.rate * self._admit
        self._from_centre[lower, upper] += weights * modes.drift[mode] / math.sqrt(servers)
        self._lower = np.zeros((size, size))
        self._lower[upper, lower] = weights * modes.exits[mode] * math.sqrt(servers)
        # A move between modes goes down one edge and up another from the same state.
        down, up = np.nonzero(lower[:, None] == lower)
        rates = modes.phases().T[1:, 1:][mode[down], mode[up]]
        self._between = -self._lower
        np.add.at(self._between, (upper[down], upper[up]), weights[down] * rates * weights[up])

    def _admitting(self, start: Array) -> Array:
        lower, upper, mode, weights = self._edges
        matrix = np.eye(len(self.states))
        matrix[lower, upper] = weights * start[mode]
        return matrix

    def _with_start(self, start: Array) -> "ServerBlocks":
        """Return the same servers, whose new services begin with other weights of the modes."""
        blocks = copy.copy(self)
        blocks._admit = self._admitting(start)
        return blocks

    def __repr__(self) -> str:
        return f"<ServerBlocks: {self.servers:,} servers, {len(self.states):,} states, {self.states.shape[1]} modes>"

    def _size(self, busy: int) -> int:
        return int(self._orders.searchsorted(busy, "right"))

    def _at_centre(self, busy: int) -> Array:
        """Return the number of busy servers that are in no mode, in each state."""
        if not 0 <= busy <= self.servers:
            raise InputError(f"busy must lie from 0 to {self.servers}, not {busy}")
        return busy - self._orders[: self._size(busy)]

    def moves(self, busy: int) -> Array:
        """Return the rates that keep this many busy, with minus the rates of completion on the diagonal."""
        at_centre = self._at_centre(busy)
        size = len(at_centre)
        return self._between[:size, :size] + at_centre[:, None] * self._from_centre[:size, :size]

    def completions(self, busy: int) -> Array:
        """Return the rates from this many busy to one fewer."""
        rates = self._rate * self._at_centre(busy)
        return (self._lower[: len(rates), : len(rates)] + np.diag(rates))[:, : self._size(busy - 1)]

    def admissions(self, busy: int) -> Array:
        """Return the weights from this many busy to one more, when a service starts."""
        if not 0 <= busy < self.servers:
            raise InputError(f"busy must lie from 0 to {self.servers - 1}, not {busy}")
        return self._admit[: self._size(busy), : self._size(busy + 1)].copy()


class StackedBlocks(NamedTuple):
    """The blocks for several numbers busy, all padded to one size. A state that does not exist only decays."""

    moves: Array
    completions: Array
    admissions: Array


def stacked_blocks(blocks: ServerBlocks, busy: Array) -> StackedBlocks:
    """Return the blocks for each of some numbers busy."""
    at_centre = (busy[:, None] - blocks._orders)[:, :, None]
    exists = at_centre >= 0
    rates = blocks._rate * at_centre
    identity = np.eye(len(blocks.states))
    moves = (blocks._between + at_centre * blocks._from_centre) * exists.transpose(0, 2, 1)
    completions = (blocks._lower + rates * identity) * exists
    return StackedBlocks(np.where(exists, moves, -identity), completions, blocks._admit * exists)


def leading_states(costs: Array, servers: int, higher: int) -> Array:
    """Return the states of order 0 and 1, and the `higher` ones whose sum of order times cost is least."""
    modes = len(costs)
    chosen = [(0,) * modes]
    # A state is reached only by raising its modes in increasing order, so none comes twice.
    frontier: list[tuple[float, tuple[int, ...], int]] = []

    def add(state: tuple[int, ...], cost: float, last: int) -> None:
        chosen.append(state)
        for mode in range(last, modes if sum(state) < servers else 0):
            raised = (*state[:mode], state[mode] + 1, *state[mode + 1 :])
            heapq.heappush(frontier, (cost + costs[mode], raised, mode))

    for mode, first_order in enumerate(np.eye(modes, dtype=int).tolist()):
        add(tuple(first_order), costs[mode], mode)
    while frontier and len(chosen) <= modes + higher:
        cost, state, last = heapq.heappop(frontier)
        add(state, cost, last)
    return np.array(sorted(chosen, key=sum), dtype=int).reshape(len(chosen), modes)


def server_blocks(service: Any, servers: int, order: int) -> ServerBlocks:
    """Return the blocks of the chain of the busy servers, truncated at an order.

    Parameters
    ----------
    service : Law, scipy law, str or TransformFit
        A law that is not of phase type is first given to `fit_transform`.
    servers : int
    order : int
        Order 0 is exponential service, and an order of `servers` or more is exact. Erlang's loss formula is exact at
        every order.

    Raises
    ------
    InputError
        If the law has no stable fit, or the blocks would have more than 5,000 states.

    Examples
    --------
    >>> blocks = server_blocks("erlang(k=3, mean=1)", servers=100, order=2)
    >>> blocks.moves(100).shape, round(float(blocks.completions(100)[0, 0]), 9)
    ((6, 6), 100.0)
    """
    servers = whole("servers", servers)
    order = min(whole("order", order, 0), servers)
    form = None if isinstance(service, TransformFit) else independent_law(service, "service").phases()
    if form is None:
        fitted = service if isinstance(service, TransformFit) else fit_transform(service)
        form = (fitted.alpha, fitted.T)
    modes = ranked_modes(*form)
    count = modes.size
    size = count_states(count + 1, order)
    if size > MAX_BLOCK_STATES:
        raise OutOfReachError(
            f"order={order} in {count} modes gives {size:,} states, past the limit of {MAX_BLOCK_STATES:,}"
        )
    states = leading_states(np.ones(count), order, size)[:size]
    return ServerBlocks(modes, states, servers)
