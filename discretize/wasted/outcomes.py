"""The chance that w + s <= g, its complement, and E[s; w + s <= g], for each offered wait w.

An atom of the patience needs only the service's cdf. A density of the patience is summed over the service's atoms, and
integrated against the service's densities on panels that suit both laws.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from impatient.model import Law, Queue
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.floats import Array, ceil_divide
from impatient.model.numerics.quadrature import stieltjes_points
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of

# A law is followed until this share is left.
NEGLECTED = 1e-17
# A patience is moved by this share, so that ties fall to the side of the rule whatever the rounding of w + s.
_TIE_SHIFT = 4 * TIE
# At most this many pairs of a wait and a value of a law are held at once.
_CHUNK = 2**19
# The jumps are listed if there are at most this many pairs of atoms, and sums over them stay within this many terms.
_MAX_PAIRS = 5e6
# The service's own panels are followed below this many atoms of the patience.
_MAX_ATOMS_FOLLOWED = 8
_POINTS_PER_PANEL = 17


class WaitOutcomes(NamedTuple):
    """For each offered wait."""

    served: Any
    lost: Any
    useful: Any


def _in_chunks(function: Callable[[Array], Array], width: int, waits: Array) -> Array:
    count = max(ceil_divide(len(waits) * width, _CHUNK), 1)
    return np.hstack([function(chunk) for chunk in np.array_split(waits, min(count, max(len(waits), 1)))])


def _limits(queue: Queue) -> Array:
    """Return the atoms of the patience, moved so that nothing ties with them."""
    shift = _TIE_SHIFT if queue.service.atoms[0].size else 0.0
    return queue.patience_law.atoms[0] * (1 + shift if queue.ties == "stay" else 1 - shift)


def _of_limits(queue: Queue, waits: Array) -> Array:
    service = queue.service
    left = _limits(queue) - waits[:, None]
    fits = service.cdf(left, inclusive=queue.ties == "stay")
    useful = np.maximum(left * fits - service.deficit(np.maximum(left, 0)), 0)
    return np.array([fits, service.sf(left, inclusive=queue.ties == "leave"), useful]) @ queue.patience_law.atoms[1]


def _at_services(patience: Law, waits: Array, services: Array, weights: Array) -> Array:
    stays = patience.sf(waits[:, None] + services) * weights
    return np.array([stays, patience.cdf(waits[:, None] + services) * weights, services * stays]).sum(axis=2)


def _of_densities(patience: Law, service: Law, patience_edges: Array, service_edges: Array, waits: Array) -> Array:
    moved = np.clip(patience_edges - waits[:, None], service_edges[0], service_edges[-1])
    edges = np.sort(np.hstack([moved, np.broadcast_to(service_edges, (len(waits), len(service_edges)))]))
    wait, panel = np.nonzero(np.diff(edges))
    services, weights = stieltjes_points(edges[wait, panel], edges[wait, panel + 1], service.sf)
    return np.array(
        [np.bincount(wait, sums, len(waits)) for sums in _at_services(patience, waits[wait], services, weights)]
    )


def _edges(law: Law) -> Array:
    return law_edges(law, law.support[0], law.reach(NEGLECTED))


def _of_density(patience: Law, service: Law, waits: Array) -> Array:
    """Return the outcomes for a patience that has a density."""
    if patience.is_exponential and waits.any():
        # It has no memory, so the wait only thins those who would have been served at once.
        served, lost, useful = _of_density(patience, service, np.zeros(1))
        stays = patience.sf(waits)
        return np.array([stays * served, patience.cdf(waits) + stays * lost, stays * useful])
    values, masses = service.atoms
    found = _in_chunks(lambda chunk: _at_services(patience, chunk, values, masses), len(values), waits)
    for weight, part in service.parts:
        edges = (_edges(patience), _edges(part))
        width = _POINTS_PER_PANEL * sum(map(len, edges))
        found += weight * _in_chunks(partial(_of_densities, patience, part, *edges), width, waits)
    return found


def _under_wait_rule(queue: Queue, waits: Array) -> WaitOutcomes:
    """Return the outcomes for a patience that need only cover the wait."""
    shifted = (
        waits * (1 - _TIE_SHIFT if queue.ties == "stay" else 1 + _TIE_SHIFT) if queue.service.atoms[0].size else waits
    )
    stays = queue.stays(shifted)
    return WaitOutcomes(stays, queue.leaves(shifted), stays * queue.service.mean)


def outcomes(queue: Queue, waits: Array) -> WaitOutcomes:
    """Return what becomes of those who are offered each wait."""
    patience = queue.patience_law
    if not rule_of(queue).covers_service:
        return _under_wait_rule(queue, waits)
    found = _in_chunks(partial(_of_limits, queue), len(patience.atoms[0]), waits)
    for weight, part in patience.parts:
        found += weight * _of_density(part, queue.service, waits)
    found += patience.p_infinite * np.array([[1.0], [0.0], [queue.service.mean]])
    return WaitOutcomes(*found)


def outcome_edges(queue: Queue, top: float) -> Array:
    """Return the waits up to a top at which the outcomes jump, or change quickly."""
    limits = _limits(queue)
    services = queue.service.atoms[0]
    pieces = [law_edges(queue.patience_law, 0.0, top)]
    if len(limits) <= _MAX_ATOMS_FOLLOWED and queue.service.parts:
        services = law_edges(queue.service, 0.0, top)
    if len(limits) * len(services) <= _MAX_PAIRS:
        # A jump of the service's cdf is itself moved by its own allowance for ties.
        own_shift = 1 - TIE if queue.ties == "stay" else 1 + TIE
        jumps = np.unique(np.subtract.outer(limits, own_shift * services))
        jumps = jumps[(jumps > 0) & (jumps < top)]
        pieces += [jumps] if len(jumps) * len(limits) * _POINTS_PER_PANEL <= _MAX_PAIRS else []
    return np.unique(np.concatenate(pieces))
