"""What an arrival does to the workload on a lattice, and what becomes of the customer, under each rule."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.kernel.arrivals import ATOM, DIFFUSE, KINDS, Arrival
from impatient.discretize.lattice.kernel.projection import binned
from impatient.model.numerics.convolution import correlate
from impatient.model.numerics.floats import Array
from impatient.model.rules import ADMISSION, SOJOURN, WAIT
from impatient.model.scope import ONE_SERVER, Scope

_NO_JUMP = np.ones(1)


class Move(NamedTuple):
    """Mass of one kind at node i goes to node j with probability left[i] * weights[j - i] * right[j]."""

    source: int
    left: Array | float
    weights: Array
    target: int
    right: Array | float


class NodeOutcomes(NamedTuple):
    """Averages for an arrival at each node up to the cut, with one row for each kind of mass."""

    served: Array
    lost: Array
    work: Array  # in steps
    useful: Array


def _wait_moves(a: Arrival) -> list[Move]:
    """Baccelli et al. (2.2): join with probability G(w) and add the whole service."""
    return [
        Move(ATOM, a.leaves[ATOM], _NO_JUMP, ATOM, 1.0),
        Move(ATOM, a.stays[ATOM], a.service.atoms, ATOM, 1.0),
        Move(ATOM, a.stays[ATOM], a.service.diffuse, DIFFUSE, 1.0),
        Move(DIFFUSE, a.leaves[DIFFUSE], _NO_JUMP, DIFFUSE, 1.0),
        Move(DIFFUSE, a.stays[DIFFUSE], a.service.weights, DIFFUSE, 1.0),
    ]


def _admission_moves(a: Arrival) -> list[Move]:
    """Move to w + s with probability G(w + s), and otherwise stay."""
    refused = np.full((len(KINDS), a.grid.nodes), 1 - a.p_patient)
    refused[:, : a.grid.cut + 1] = _unfinished(a, ())
    empty = np.eye(1, a.grid.nodes)[0]
    corrections = binned(*a.off_node_corrections(), a.grid.nodes)[1:-1]
    return [
        Move(ATOM, refused[ATOM], _NO_JUMP, ATOM, 1.0),
        Move(ATOM, 1.0, a.service.atoms, ATOM, a.stays[ATOM]),
        Move(ATOM, 1.0, a.service.diffuse, DIFFUSE, a.stays[DIFFUSE]),
        Move(ATOM, empty, corrections, DIFFUSE, 1.0),
        Move(DIFFUSE, refused[DIFFUSE], _NO_JUMP, DIFFUSE, 1.0),
        Move(DIFFUSE, 1.0, a.service.weights, DIFFUSE, a.stays[DIFFUSE]),
    ]


def _sojourn_moves(a: Arrival) -> list[Move]:
    """Move to max(w, min(w + s, g)), as in Daley (1) and Moyal (17)."""
    g = a.patience
    reaches = g.above + g.weights
    falls_short = np.append(max(g.below[0] - g.weights[0], 0), g.below[:-1])
    # A tie leaves the same workload whoever wins it. But diffuse patience just below a node
    # cuts a service that would have ended exactly on it, and the result is no longer an atom.
    ends_on_node = a.stays[ATOM] + g.atoms if a.queue.ties == "leave" else a.stays[ATOM]
    ends_on_node = np.minimum(ends_on_node, reaches)
    return [
        Move(ATOM, falls_short, _NO_JUMP, ATOM, 1.0),
        Move(ATOM, 1.0, a.service.atoms, ATOM, ends_on_node),
        Move(ATOM, 1.0, a.service.atoms, DIFFUSE, reaches - ends_on_node),
        Move(ATOM, 1.0, a.service.diffuse, DIFFUSE, reaches),
        Move(DIFFUSE, falls_short, _NO_JUMP, DIFFUSE, 1.0),
        Move(DIFFUSE, 1.0, a.service.weights, DIFFUSE, reaches),
        # A service that is cut short ends where the patience does.
        Move(ATOM, 1.0, a.service.above, ATOM, g.atoms),
        Move(ATOM, 1.0, a.service.above, DIFFUSE, g.diffuse),
        Move(DIFFUSE, 1.0, a.service.above, ATOM, g.atoms),
        Move(DIFFUSE, 1.0, a.service.above, DIFFUSE, g.diffuse),
    ]


def _unfinished(a: Arrival, slopes: Sequence[float]) -> Array:
    """Return the probability that the patience does not cover w + s."""
    lost = a.after_service(a.service.atoms, a.service.diffuse, a.leaves, slopes)
    lost += (1 - a.p_patient) * a.service.above[a.grid.cut :: -1]
    lost[ATOM, 0] -= a.off_node_corrections()[1].sum()
    return np.maximum(lost, 0)


def _patient_work(a: Arrival) -> float:
    return a.p_patient * a.queue.service.mean / a.grid.step


def _wait_outcomes(a: Arrival, slopes: Sequence[float]) -> NodeOutcomes:
    served = a.stays[:, : a.grid.cut + 1]
    work = served * (a.queue.service.mean / a.grid.step)
    return NodeOutcomes(served, a.leaves[:, : a.grid.cut + 1], work, work)


def _admission_outcomes(a: Arrival, slopes: Sequence[float]) -> NodeOutcomes:
    s = a.service
    lengths = np.arange(a.grid.nodes)
    finite_stays = np.maximum(a.stays - a.p_patient, 0)
    served = a.p_patient + a.after_service(s.atoms, s.diffuse, finite_stays)
    useful = _patient_work(a) + a.after_service(lengths * s.atoms, lengths * s.diffuse, finite_stays)
    nodes, corrections = a.off_node_corrections()
    served[ATOM, 0] += corrections.sum()
    useful[ATOM, 0] += corrections @ nodes
    return NodeOutcomes(np.maximum(served, 0), _unfinished(a, slopes), useful, useful)


def _sojourn_outcomes(a: Arrival, slopes: Sequence[float]) -> NodeOutcomes:
    # The work min(s, (g - w)+) is the sum over k of P(s > k) P(g > w + k).
    finite_above = np.maximum(a.patience.above[: a.grid.cut + 1] - a.p_patient, 0)
    work = correlate(a.service.above, finite_above) + _patient_work(a)
    return _admission_outcomes(a, slopes)._replace(work=np.tile(work, (len(KINDS), 1)))


class LatticeRule(NamedTuple):
    """A rule's moves of the workload, and what becomes of the customer."""

    moves: Callable[[Arrival], list[Move]]
    outcomes: Callable[[Arrival, Sequence[float]], NodeOutcomes]


LATTICE_RULES = {
    WAIT: LatticeRule(_wait_moves, _wait_outcomes),
    SOJOURN: LatticeRule(_sojourn_moves, _sojourn_outcomes),
    ADMISSION: LatticeRule(_admission_moves, _admission_outcomes),
}
KERNEL_SCOPE = Scope(ONE_SERVER, tuple(LATTICE_RULES))
