"""The transition kernel of the workload found by successive arrivals.

One transition is a step up, by an arrival, and a step down, by the time to the next, reflected at 0.
A vector of masses holds the atoms (only the empty state, unless the laws keep atoms on nodes), then
the diffuse mass, then the overflow: one state for the flow that passes above the top node. That flow
drains and comes back with the equilibrium overshoot of the arrivals.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.kernel.arrivals import ATOM, DIFFUSE, KINDS, Arrival
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.kernel.moves import KERNEL_SCOPE, LATTICE_RULES, NodeOutcomes
from impatient.discretize.lattice.kernel.operators import Operator, RankOne, Term, Toeplitz
from impatient.discretize.lattice.kernel.projection import MAX_MOMENT, Projection, project
from impatient.discretize.steps import has_long_tail, jump_laws, on_lattice
from impatient.model import Queue
from impatient.model.numerics.floats import Array
from impatient.model.queue import rule_of

_ONE = np.ones(1)
_EMPTY = 0


class Band(NamedTuple):
    """The longest jumps up and down, in nodes."""

    up: int
    down: int


def _gaps(queue: Queue, grid: Grid) -> Projection:
    """Return the time between arrivals on the lattice."""
    if not has_long_tail(queue.arrival):
        return project(queue.arrival, grid.step, grid.unit, grid.nodes, moments=MAX_MOMENT)
    # A gap far longer than the lattice empties the queue either way; capping it keeps its moments tame.
    return project(queue.arrival, grid.step, grid.unit, 2 * grid.nodes)


class Kernel:
    """The kernel of a single-server queue on a grid.

    With a `band`, the jumps are capped and only the empty state is an atom, so that the
    matrix is banded. `keep_atoms` holds both kinds of mass at every node.

    Attributes
    ----------
    exact : bool
        Whether every jump lands on a node, so that there is no diffuse mass.
    lengths, starts : tuple of int
        The number of states of each kind of mass, and where they begin.
    up, down : Operator
        The two halves of a transition.
    """

    def __init__(self, queue: Queue, grid: Grid, band: Band | None = None, *, keep_atoms: bool = False) -> None:
        KERNEL_SCOPE.require(queue, "the lattice")
        self.queue = queue
        self.grid = grid
        laws = jump_laws(queue)
        aligned = [on_lattice(law.atoms[0], grid.unit) for law in laws]
        aligned_gaps, aligned_services, *_ = aligned
        atoms_survive = band is None and bool(aligned_gaps.any()) and any(mask.any() for mask in aligned[1:])
        all_aligned = all(mask.all() and not law.parts for mask, law in zip(aligned, laws))
        self.exact = atoms_survive and all_aligned and not keep_atoms
        atom_nodes = grid.nodes if atoms_survive or keep_atoms else 1
        self.lengths = (atom_nodes, 0 if self.exact else grid.nodes)
        self.starts = (0, atom_nodes)
        self.size = sum(self.lengths) + 1
        self.overflow = self.size - 1

        # From the empty state, a service that is an atom can tie with the patience at any node.
        service_may_tie = rule_of(queue).covers_service and aligned_services.any()
        tie_nodes = grid.nodes if service_may_tie else atom_nodes
        self.arrival = Arrival.on(queue, grid, tie_nodes, None if band is None else band.up)
        self.gaps = _gaps(queue, grid) if band is None else _gaps(queue, grid).capped(band.down)
        self.gap_excesses = self.gaps.excesses(MAX_MOMENT)
        self.up = Operator(_simplified(self._up_terms()), self.size)
        self.down = Operator(_simplified(self._down_terms()), self.size)

    @property
    def has_atoms(self) -> bool:
        """Whether any state but the empty one is an atom."""
        return self.lengths[ATOM] > 1

    @cached_property
    def node_of(self) -> Array:
        """The node of each state; the overflow counts as the top node."""
        return np.concatenate([np.arange(self.lengths[ATOM]), np.arange(self.lengths[DIFFUSE]), [self.grid.top]])

    def by_kind(self, masses: Array) -> Array:
        """Return the atoms and the diffuse mass by node, shape (kinds, nodes)."""
        result = np.zeros((len(KINDS), self.grid.nodes))
        for kind, start, length in zip(KINDS, self.starts, self.lengths):
            result[kind, :length] = masses[start : start + length]
        return result

    def _by_state(self, by_kind: Sequence[Array] | Array) -> Array:
        return np.concatenate([values[:length] for values, length in zip(by_kind, self.lengths)])

    def outcomes(self, slopes: Sequence[float] = ()) -> NodeOutcomes:
        """Return what becomes of an arrival at each node."""
        return LATTICE_RULES[rule_of(self.queue)].outcomes(self.arrival, slopes)

    @cached_property
    def joins(self) -> Array:
        """By kind of mass and node, the probability of bringing a service that may pass the cut."""
        if rule_of(self.queue).covers_service:
            return np.broadcast_to(self.arrival.p_patient, self.arrival.stays.shape)
        return self.arrival.stays

    def _up_terms(self) -> list[Term]:
        ones = np.ones(self.grid.nodes)
        terms: list[Term] = []
        for source, left, weights, target, right in LATTICE_RULES[rule_of(self.queue)].moves(self.arrival):
            if not np.count_nonzero(weights):
                continue
            left = (ones if isinstance(left, float) else left)[: self.lengths[source]]
            right = ones if isinstance(right, float) else right
            start = self.starts[source]
            terms.append(Toeplitz(start, left, weights, self.starts[target], right[: self.lengths[target]]))
            if target == ATOM and not self.has_atoms and (len(weights) > 1 or len(left) > 1):
                # No atom survives the next gap, so those above 0 are held as diffuse mass.
                terms.append(Toeplitz(start, left, weights, self.starts[DIFFUSE], np.append(0.0, right[1:])))
        overflows = self._by_state(self.joins * self.arrival.service.above[::-1])
        terms.append(RankOne(0, overflows, self.overflow, _ONE))
        return terms

    def _down_terms(self) -> list[Term]:
        n = self.grid.nodes
        atom_nodes = self.lengths[ATOM]
        first_diffuse = self.starts[DIFFUSE]
        on_node = self.gaps.atoms[:n]
        off_node = self.gaps.diffuse[:n]
        longer = self.gaps.above[:n]
        ones = np.ones(n)
        # Of the diffuse mass that lands on node 0, half has overshot and finds the queue empty.
        kept = np.append(0.5, ones[1:])

        terms: list[Term] = [Toeplitz(0, ones[:atom_nodes], on_node[:atom_nodes], 0, ones[:atom_nodes], direction=-1)]
        if not self.exact:
            terms.append(Toeplitz(first_diffuse, ones, on_node + off_node, first_diffuse, kept, direction=-1))
            if self.has_atoms:
                terms.append(Toeplitz(0, np.append(0.0, ones[1:]), off_node, first_diffuse, kept, direction=-1))

        # The empty state itself stays empty after any gap.
        atoms_emptied = longer + off_node * np.append(1.0, np.full(n - 1, 0.5))
        emptied = self._by_state([atoms_emptied, longer + (on_node + off_node) / 2])
        if not self.exact and on_node[0]:
            # A gap of 0 overshoots nothing.
            emptied[first_diffuse] -= on_node[0] / 2
            terms.append(RankOne(first_diffuse, on_node[:1] / 2, first_diffuse, _ONE))

        gap_excess = self.gap_excesses[1]
        returns = longer[::-1] / gap_excess[0]
        returns_empty = (gap_excess[n - 1] - longer[n - 1]) / gap_excess[0]
        if self.exact:
            returning = RankOne(self.overflow, _ONE, 0, returns)
        else:
            returns_empty += returns[0] / 2
            returning = RankOne(self.overflow, _ONE, first_diffuse, returns * kept)
        return [*terms, RankOne(0, np.append(emptied, max(returns_empty, 0.0)), _EMPTY, _ONE), returning]


def _moves_nothing(term: Term) -> bool:
    if isinstance(term, Toeplitz) and not np.count_nonzero(term.weights):
        return True
    return not (np.count_nonzero(term.left) and np.count_nonzero(term.right))


def _simplified(terms: list[Term]) -> list[Term]:
    """Drop the terms that move nothing, and add up the Toeplitz terms of a single state into one row."""
    kept: list[Term] = []
    rows: dict[tuple[int, int, int], Array] = {}
    for term in terms:
        if _moves_nothing(term):
            continue
        if isinstance(term, Toeplitz) and len(term.left) == 1:
            row = np.zeros(len(term.right))
            row[: len(term.weights)] = term.weights[: len(row)]
            key = (term.source, term.target, len(row))
            rows[key] = rows.get(key, 0.0) + term.left[0] * row * term.right
        else:
            kept.append(term)
    return kept + [RankOne(source, _ONE, target, np.maximum(row, 0)) for (source, target, _), row in rows.items()]
