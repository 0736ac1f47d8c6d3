"""The transition kernel of the workload found by successive arrivals.

One transition is a step up, by an arrival, and a step down, by the time to the next, reflected at 0.
A vector of masses holds the atoms (only the empty state, unless the laws keep atoms on nodes), then
the spread mass, then one state for the flow that passes above the top node. That flow drains and
comes back with the equilibrium overshoot of the arrivals.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from impatient.discretize.lattice.kernel.arrivals import ATOM, LATTICE_RULES, SPREAD, Arrival
from impatient.discretize.lattice.kernel.grid import Grid, has_long_tail, moving_laws, on_lattice
from impatient.discretize.lattice.kernel.operators import Shift, Step, Term, Transfer
from impatient.discretize.lattice.kernel.projection import Projection, project
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import rule_of

_ONE = np.ones(1)


def _gaps(queue: Queue, grid: Grid) -> Projection:
    """Return the time between arrivals on the lattice."""
    if not has_long_tail(queue.arrival):
        return project(queue.arrival, grid.step, grid.unit, grid.nodes, moments=4)
    # A gap far longer than the lattice empties the queue either way; capping it keeps its moments tame.
    return project(queue.arrival, grid.step, grid.unit, 2 * grid.nodes)


class Kernel:
    """The kernel of a single-server queue on a grid.

    With `longest`, the jumps up and down are capped at that many nodes and only the empty state is
    an atom, so that the matrix is banded. `keep_atoms` holds both kinds of mass at every node.
    """

    def __init__(
        self, queue: Queue, grid: Grid, longest: tuple[int, int] | None = None, *, keep_atoms: bool = False
    ) -> None:
        self.queue, self.grid, n = queue, grid, grid.nodes
        aligned = [on_lattice(law.atoms[0], grid.unit) for law in moving_laws(queue)]
        layered = longest is None and bool(aligned[0].any()) and any(mask.any() for mask in aligned[1:])
        self.exact: bool = layered and all(
            mask.all() and not law.parts for mask, law in zip(aligned, moving_laws(queue))
        )
        layered, self.exact = layered or keep_atoms, self.exact and not keep_atoms
        self.lengths = (n if layered else 1, 0 if self.exact else n)
        self.starts, self.size = (0, self.lengths[ATOM]), sum(self.lengths) + 1
        needs_ties = layered or (rule_of(queue).covers_service and aligned[1].any())
        self.arrival = Arrival.on(queue, grid, n if needs_ties else 1, longest and longest[0])
        self.gaps = _gaps(queue, grid) if longest is None else _gaps(queue, grid).capped(longest[1])
        self.gap_excesses = self.gaps.excesses(4)
        self.up, self.down = Step(self._up_terms(), self.size), Step(self._down_terms(), self.size)

    @cached_property
    def node_of(self) -> Array:
        """The node of each state; the last state counts as the top node."""
        return np.concatenate([np.arange(self.lengths[ATOM]), np.arange(self.lengths[SPREAD]), [self.grid.top]])

    def layers(self, masses: Array) -> Array:
        """Return the atoms and the spread mass by node, shape (2, nodes)."""
        result = np.zeros((2, self.grid.nodes))
        for kind, (start, length) in enumerate(zip(self.starts, self.lengths)):
            result[kind, :length] = masses[start : start + length]
        return result

    @cached_property
    def joins(self) -> Array:
        """By kind of mass and node, the probability of bringing a service that may pass the cut."""
        if rule_of(self.queue).covers_service:
            return np.broadcast_to(self.queue.patience_law.p_infinite, (2, self.grid.nodes))
        return self.arrival.stays

    def _up_terms(self) -> list[Term]:
        n, ones, terms = self.grid.nodes, np.ones(self.grid.nodes), list[Term]()
        for source, left, weights, target, right in LATTICE_RULES[self.queue.rule].moves(self.arrival):
            if not np.count_nonzero(weights):
                continue
            left = (ones if isinstance(left, float) else left)[: self.lengths[source]]
            right = ones if isinstance(right, float) else right
            pieces = [(target, right[: self.lengths[target]])]
            if target == ATOM and self.lengths[ATOM] < n and (len(weights) > 1 or len(left) > 1):
                # No atom survives the next gap, so only the one at 0 is kept apart.
                pieces.append((SPREAD, np.append(0.0, right[1:])))
            terms += [Shift(self.starts[source], left, weights, self.starts[kind], part) for kind, part in pieces]
        escapes = self.joins * self.arrival.service.above[::-1]
        terms.append(Transfer(0, self._flat(escapes), self.size - 1, _ONE))
        return _simplified(terms)

    def _flat(self, layers: Sequence[Array] | Array) -> Array:
        return np.concatenate([layer[:length] for layer, length in zip(layers, self.lengths)])

    def _down_terms(self) -> list[Term]:
        n, (atoms, spread), start = self.grid.nodes, self.lengths, self.starts[SPREAD]
        on, off, above = self.gaps.atoms[:n], self.gaps.spread[:n], self.gaps.above[:n]
        ones, halved = np.ones(n), np.append(0.5, np.ones(n - 1))
        terms: list[Term] = [Shift(0, ones[:atoms], on[:atoms], 0, ones[:atoms], downward=True)]
        if spread:
            terms.append(Shift(start, ones, on + off, start, halved, downward=True))
        if spread and atoms > 1:
            terms.append(Shift(0, np.append(0.0, ones[1:]), off, start, halved, downward=True))
        # Of the spread mass that lands on node 0, half has overshot and finds the queue empty.
        empties = self._flat([above + off * (1.5 - halved), above + (on + off) / 2])
        if spread and on[0]:
            # A gap of 0 overshoots nothing.
            empties[start] -= on[0] / 2
            terms.append(Transfer(start, on[:1] / 2, start, _ONE))
        mean = self.gap_excesses[1][0]
        returns = above[::-1] / mean
        overshoots = (self.gap_excesses[1][n - 1] - above[n - 1]) / mean + (returns[0] / 2 if spread else 0)
        terms.append(Transfer(0, np.append(empties, max(overshoots, 0.0)), 0, _ONE))
        terms.append(Transfer(self.size - 1, _ONE, start if spread else 0, returns * halved if spread else returns))
        return _simplified(terms)


def _simplified(terms: list[Term]) -> list[Term]:
    """Drop the terms that move nothing, and add up the shifts of a single state."""
    kept, rows = list[Term](), dict[tuple[int, int, int], Array]()
    for term in terms:
        if not all(map(np.count_nonzero, (term.weights if isinstance(term, Shift) else _ONE, term.left, term.right))):
            continue
        if isinstance(term, Shift) and len(term.left) == 1:
            row = np.zeros(len(term.right))
            row[: len(term.weights)] = term.weights[: len(row)]
            key = (term.source, term.target, len(row))
            rows[key] = rows.get(key, 0.0) + term.left[0] * row * term.right
        else:
            kept.append(term)
    return kept + [Transfer(source, _ONE, target, np.maximum(row, 0)) for (source, target, _), row in rows.items()]
