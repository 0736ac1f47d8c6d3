"""The constants behind the ergodicity of a stable single-server queue."""

import math
from dataclasses import dataclass

import numpy as np

from impatient.approximations.baccelli.recursion import drift_bound
from impatient.approximations.common.requirements import is_daley
from impatient.approximations.daley.duality import dual
from impatient.discretize.decay import workload_range
from impatient.discretize.lattice.chain import workload_chain
from impatient.discretize.lattice.kernel.grid import Grid, whole_grid
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.steps import aligned_step, common_unit, is_atomic, jump_atoms, natural_step
from impatient.model import Queue
from impatient.model.numerics.monotone import first_below
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of
from impatient.model.steady_state import is_critical_deterministic

# The chain has about this many nodes, within this factor, so that its dense powers and eigenvalues are quick.
_NODES = 400
_NODE_LEEWAY = 1.5
# It covers all but this share of the workloads, or this many services if the workload never moves.
_TAIL = 1e-5
_SERVICES_IF_CRITICAL = 4
# A step up to this many natural ones still gives the second eigenvalue to a digit or two.
_COARSEST_STEP = 3
# By this power of the chain, every start has long been forgotten.
_MAX_POWER = 10**9
# Stands in for an infinite workload in the search for the test set.
_FAR = 1e100


@dataclass(frozen=True)
class Drift:
    """Above the test set [0, `test_set`], the workload falls by at least `margin` per arrival on average."""

    test_set: float
    margin: float


@dataclass(frozen=True)
class Doeblin:
    """From any workload up to `span`, the queue is empty `N` arrivals later with probability at least c^N.

    Attributes
    ----------
    c, N : float, int
        Daley's constants, with his three weights equal.
    sharp : float
        The least such probability, computed on the chain.
    span : float
        A bound on the workload if `uniform`, and otherwise the end of the test set.
    uniform : bool
        Whether this is Doeblin's condition for the whole chain, so that it implies a rate.
    dual : bool
        Whether it is for the dual chain, as in Daley's case (ii).
    """

    c: float
    N: int
    sharp: float
    span: float
    uniform: bool
    dual: bool

    @property
    def bound(self) -> float:
        """Daley's lower bound c^N."""
        return self.c**self.N

    def rate(self, probability: float) -> float | None:
        """Return the factor per arrival by which a minorisation shrinks the distance to the steady state."""
        return max(1 - probability, 0.0) ** (1 / self.N) if self.uniform else None


@dataclass(frozen=True)
class ChainStructure:
    """The workload chain on a lattice of `states` nodes. `resolved` is False if that is too coarse for the laws."""

    states: int
    step: float
    resolved: bool
    communicating_classes: int
    recurrent_classes: int
    period: int
    second_eigenvalue: float


def find_drift(queue: Queue) -> Drift | None:
    """Return the test set above which Lemma 2's bound is half of its value at infinity."""
    if queue.patient_load >= 1 - TIE:
        return None
    margin = (1 - queue.patient_load) * queue.arrival.mean / 2
    (test_set,) = first_below(lambda x: drift_bound(queue, np.minimum(x, _FAR)), np.array([-margin]))
    return Drift(float(test_set), margin)


def _workload_bound(queue: Queue) -> float:
    """Return a positive bound on the workload, which may be inf."""
    return rule_of(queue).longest_stay(queue.patience_law.support[1], queue.service.support[1]) or queue.service.mean


def _lattice(queue: Queue, drift: Drift | None) -> tuple[float, float]:
    """Return the step and the top of the lattice for a report."""
    bound = _workload_bound(queue)
    if bound == math.inf and is_critical_deterministic(queue):
        top = _SERVICES_IF_CRITICAL * queue.service.mean
    else:
        top = min(bound, max(workload_range(queue, _TAIL), 2 * drift.test_set if drift else 0))
    step = top / _NODES
    exact = common_unit(jump_atoms(queue), step) if is_atomic(queue) else None
    return exact or aligned_step(queue, step * _NODE_LEEWAY, step / _NODE_LEEWAY), top


def _least_emptying(queue: Queue, grid: Grid, span: float, arrivals: int) -> float:
    kernel = Kernel(queue, grid)
    matrix = (kernel.up.dense() @ kernel.down.dense())[:-1, :-1]
    matrix /= matrix.sum(axis=1, keepdims=True)
    starts = grid.workloads[kernel.node_of[:-1]] <= span * (1 + TIE)
    emptied = np.linalg.matrix_power(matrix, min(arrivals, _MAX_POWER))[starts, 0]
    return float(np.clip(emptied.min(), 0, 1))


def find_doeblin(queue: Queue, drift: Drift | None) -> Doeblin | None:
    """Return Daley's constants beside the sharp ones; None if neither case of his Theorem 1 applies."""
    span = _workload_bound(queue)
    is_uniform = span < math.inf
    if not is_uniform:
        if drift is None:
            return None
        span = drift.test_set
    cap = span if is_daley(queue) else max(span, queue.service.support[0] + queue.arrival.mean)
    for case in [queue, dual(queue)] if is_daley(queue) else [queue]:
        longest_gap = min(cap, case.arrival.support[1])
        shortest_service = min(cap, case.service.support[0])
        # With probability c, an arrival lowers the workload by at least this.
        fall = (longest_gap - shortest_service) / 3
        if fall > TIE * cap:
            c = case.arrival.sf(longest_gap - fall) * case.service.cdf(shortest_service + fall)
            arrivals = int(span / fall * (1 + TIE)) + 1
            sharp = _least_emptying(case, whole_grid(*_lattice(queue, drift)), span, arrivals)
            return Doeblin(c, arrivals, sharp, span, is_uniform, dual=case is not queue)
    return None


def find_structure(queue: Queue, drift: Drift | None) -> ChainStructure:
    """Return the classes, the period and the second eigenvalue of the workload chain."""
    step, top = _lattice(queue, drift)
    chain = workload_chain(queue, step, top=top)
    return ChainStructure(
        states=len(chain),
        step=step,
        resolved=step <= _COARSEST_STEP * natural_step(queue.arrival, queue.service) * (1 + TIE),
        communicating_classes=len(chain.communicating_classes),
        recurrent_classes=len(chain.recurrent_classes),
        period=chain.period,
        second_eigenvalue=1 - chain.spectral_gap,
    )
