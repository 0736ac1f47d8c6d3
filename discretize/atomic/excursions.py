"""The stationary law of a workload that lives on a countable set.

If that set is finite, its chain is solved. Otherwise the law is proportional to the mean visits in one excursion
from a recurrent workload (Kac), which is followed arrival by arrival until the mass left is negligible.
"""

import math
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from impatient.chains.markov import long_run_from_first, own_chain
from impatient.discretize.atomic.visits import AtomicSteadyState, Visits, transitions
from impatient.discretize.steps import common_unit, is_atomic, jump_atoms, jump_laws
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import distance, measures, scales, with_relative_error
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE
from impatient.model.queue import may_give_up, rule_of
from impatient.model.result import accuracy_of, make_result

_METHOD = "exact chain on the reachable workloads"
# Each of these takes about a second; past them the lattice is tried.
MAX_STATES = 2000
MAX_VISITS = 4_000_000
MAX_ARRIVALS = 20_000
# The most combinations of a gap, a service and a patience. More make the workloads multiply too fast.
_MAX_COMBINATIONS = 64
# If the laws share a lattice with up to this many steps to a mean jump, that lattice is exact and quicker.
_COARSE_LATTICE = 200
# Workloads this near, in mean services, are one. It is ten times a tie, as they are sums of many terms.
_MERGE_WITHIN = 10 * TIE
# An excursion with this much mass left after this many arrivals will not end in time.
_HOPELESS_ARRIVALS = 1000
_HOPELESS_MASS = 0.3
# Excursions are tried from empty, and from this many other workloads.
_MAX_ANCHORS = 3
# The mass left at the end is this share of tol, or of itself if that is less. Single paths are dropped far below that.
_REMAINDER = 1e-6
_PRUNED = 1e-7
# The error is the change from stopping with this many times more mass left.
_ROUGHER = 1e3


def has_few_values(queue: Queue) -> bool:
    """Return whether the laws of a single-server queue have few values, and no coarse lattice holds them."""
    if not is_atomic(queue):
        return False
    if math.prod(max(len(law.atoms[0]), 1) for law in jump_laws(queue)) > _MAX_COMBINATIONS:
        return False
    return common_unit(jump_atoms(queue), min(queue.service.mean, queue.arrival.mean) / _COARSE_LATTICE) is None


def _reachable(queue: Queue) -> Array | None:
    """Return the workloads that can be reached from empty, in order, if they are few."""
    slack = _MERGE_WITHIN * queue.service.mean
    known = np.zeros(1)
    fresh = known
    while fresh.size:
        if len(known) > MAX_STATES:
            return None
        moves = transitions(queue, fresh)
        found = np.unique(np.maximum(np.subtract.outer(moves.left[moves.probability > 0], queue.arrival.atoms[0]), 0))
        found = found[np.diff(found, prepend=-np.inf) > slack]
        fresh = found[np.searchsorted(known, found - slack) == np.searchsorted(known, found + slack)]
        known = np.union1d(known, fresh)
    return known


def _solve_finite(queue: Queue, workloads: Array) -> Result:
    gaps, shares = queue.arrival.atoms
    moves = transitions(queue, workloads)
    weights = np.multiply.outer(moves.probability, shares)
    found = np.subtract.outer(moves.left, gaps)[weights > 0]
    sources = np.nonzero(weights)[0]
    targets = np.searchsorted(workloads, found - _MERGE_WITHIN * queue.service.mean)
    matrix = sparse.csr_array((weights[weights > 0], (sources, targets)), shape=(len(workloads), len(workloads)))
    steady = AtomicSteadyState(queue, [Visits(workloads, long_run_from_first(own_chain(matrix)))])
    values = measures(steady.totals, queue)
    errors = {name: TIE * size for name, size in scales(values, queue).items()}
    return make_result(queue, values, errors, _METHOD, partial(steady.laws, TIE), states=len(workloads))


def _next_arrival(queue: Queue, visits: Visits) -> Visits:
    gaps, shares = queue.arrival.atoms
    moves = transitions(queue, visits.workloads)
    workloads = np.subtract.outer(moves.left, gaps).ravel()
    masses = np.multiply.outer(visits.masses[:, None] * moves.probability, shares).ravel()
    return Visits(np.where(workloads > _MERGE_WITHIN * queue.service.mean, workloads, 0.0), masses)


def _merged(workloads: Array, masses: Array, slack: float) -> Visits:
    if not workloads.size:
        return Visits(workloads, masses)
    order = np.argsort(workloads)
    starts = np.flatnonzero(np.diff(workloads[order], prepend=-np.inf) > slack)
    return Visits(workloads[order][starts], np.add.reduceat(masses[order], starts))


def _excursion(queue: Queue, anchor: float, remainder: float) -> list[Visits]:
    """Return what each arrival may find, until one finds `anchor` again."""
    slack = _MERGE_WITHIN * queue.service.mean
    visits = [Visits(np.array([anchor]), np.ones(1))]
    count = 0
    while visits[-1].masses.sum() > remainder:
        workloads, masses = _next_arrival(queue, visits[-1])
        count += len(workloads)
        goes_on = (np.abs(workloads - anchor) > slack) & (masses > _PRUNED * remainder)
        visits.append(_merged(workloads[goes_on], masses[goes_on], slack))
        is_hopeless = len(visits) == _HOPELESS_ARRIVALS and visits[-1].masses.sum() > _HOPELESS_MASS
        if count > MAX_VISITS or len(visits) > MAX_ARRIVALS or is_hopeless:
            raise OutOfReachError("busy periods are too long or too varied to follow one arrival at a time")
    return visits


def _any_excursion(queue: Queue, remainder: float) -> list[Visits]:
    """Follow excursions from empty or, failing that, from just after a service that was cut short."""
    anchors = [0.0]
    if rule_of(queue).cuts_service:
        after_cuts = queue.patience_law.atoms[0][::-1] - queue.arrival.atoms[0][0]
        anchors += after_cuts[after_cuts > 0][:_MAX_ANCHORS].tolist()
    for anchor in anchors[:-1]:
        with suppress(OutOfReachError):
            return _excursion(queue, anchor, remainder)
    return _excursion(queue, anchors[-1], remainder)


def solve_excursions(queue: Queue, tol: float) -> Result:
    """Return the steady state."""
    if (workloads := _reachable(queue)) is not None:
        return _solve_finite(queue, workloads)
    remainder = min(tol, _REMAINDER) * _REMAINDER
    visits = _any_excursion(queue, remainder)
    steady = AtomicSteadyState(queue, visits)
    rough = AtomicSteadyState(queue, [visit for visit in visits if visit.masses.sum() > _ROUGHER * remainder])
    values = measures(steady.totals, queue)
    errors = with_relative_error(distance(values, measures(rough.totals, queue)), values, _MERGE_WITHIN)
    result = make_result(queue, values, errors, _METHOD, partial(steady.laws, _ROUGHER * remainder))
    loss_is_unresolved = steady.totals.lost * _REMAINDER < remainder and may_give_up(queue) and len(visits) > 2
    if loss_is_unresolved or accuracy_of(result).tol > max(tol, 2 * _MERGE_WITHIN):
        raise OutOfReachError("the loss is too rare to be found by following busy periods")
    return result
