"""Choosing the elements: a first guess, and splitting those on which the density is not resolved.

The last Legendre coefficients of an element, over its mean, are the relative error of the density there. The error
of a measure is about the square of that, times the element's share of the measure. The constants were set by trial;
the many-server rows of the benchmarks show a change.
"""

import math

import numpy as np

from impatient.discretize.decay import balance_point
from impatient.discretize.servers.density import WaitIntegrals
from impatient.discretize.servers.expansion.elements import Elements
from impatient.discretize.servers.expansion.galerkin import WaitDensities
from impatient.model import MAP, Law, Queue
from impatient.model.measures import Totals
from impatient.model.numerics.floats import TINY, Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.queue import may_give_up, with_poisson_arrivals

# The polynomials on an element, for the loosest tolerance that each number serves.
_SIZES = ((3e-5, 5), (3e-7, 6), (3e-9, 8), (0, 10))
# First edges lie at these multiples of the time between completions, either side of the fluid model's wait.
_FIRST_DISTANCES = 3.0 ** np.arange(1, 5)
# The range grows by this factor. A range within this factor of a jump of the patience is not cut there again.
_GROWTH = 3
_NEAR = 1e-9
# A first edge this near a jump is that jump, as the fluid model found it.
_SAME_EDGE = 1e-6
# A burst that lasts this many times the arrivals' memory is too rare to matter.
_LONG_BURST = 50
# This many of the patience's heaviest atoms are edges from the start.
_FIRST_ATOMS = 8
# The share of the tolerance for the measures' error on an element.
_ELEMENT_SHARE = 0.3
# The cdf's error is of first order, and about this share of an element's last coefficients.
_CDF_SHARE = 0.01

# A rare loss or a rare free server is followed to this relative error, down to the second figure.
RARE_RTOL = 1e-4
RAREST = 1e-35


def _burst_edges(queue: Queue, arrival: MAP) -> Array:
    """Return the waits at which each state's overload ends in a fluid model, and a geometric way up to the longest."""
    ends = [0.0]
    for rate in arrival.state_rates[arrival.state_rates > queue.arrival_rate]:
        burst = with_poisson_arrivals(queue, rate)
        longest = _LONG_BURST * max(burst.load - 1, 0) * arrival._memory / (1 - queue.patient_load)
        ends.append(min(balance_point(burst), longest))
    first = _FIRST_DISTANCES[-1] * queue.service.mean / queue.servers
    steps = math.log(max(*ends, first) / first, _GROWTH)
    return np.concatenate([ends, first * _GROWTH ** np.arange(math.floor(steps) + 1)])


def polynomials_for(tol: float) -> int:
    """Return the number of polynomials on each element."""
    return next(size for loosest, size in _SIZES if tol > loosest)


def first_mesh(queue: Queue, tol: float) -> Elements:
    """Return a coarse mesh about the likeliest wait, which reaches past the start of the patience."""
    patience = queue.patience_law
    distances = _FIRST_DISTANCES * queue.service.mean / queue.servers
    mode = balance_point(queue)
    values, masses = patience.atoms
    ends = [end for _, part in patience.parts for end in part.support]
    jumps = np.array([*values[np.argsort(-masses)[:_FIRST_ATOMS]], *ends, patience.support[0]])
    of_bursts = _burst_edges(queue, queue.arrival) if isinstance(queue.arrival, MAP) else np.zeros(1)
    top = max(mode, of_bursts.max()) + distances[-1]
    if may_give_up(queue):
        top = max(top, patience.support[0] + distances[-1])
    edges = np.concatenate([[0, top], mode - distances, mode + distances, of_bursts])
    return Elements(patience, _with_edges(jumps[jumps < top], edges[edges >= 0]), polynomials_for(tol))


def _with_edges(kept: Array, others: Array) -> Array:
    """Return both sets of edges, without those of the second that all but coincide with one of the first."""
    is_apart = (np.abs(others[:, None] - kept) > _SAME_EDGE * kept).all(axis=1)
    return np.union1d(kept, others[is_apart])


def _shares(amounts: Array, whole: float) -> Array:
    return amounts / (max(amounts.sum(), whole) + TINY)


def _importance(queue: Queue, waiting: WaitDensities, totals: Totals, tol: float, follows_loss: bool) -> Array:
    """Return how much a relative error of 1 in each element would add to the worst measure."""
    mesh = waiting.mesh
    # The norm stands for the mean, which may cancel where the density is not resolved.
    sizes = np.linalg.norm(waiting.seen.coefficients, axis=1)
    amounts = WaitIntegrals(*(np.abs(mesh.integrals[:, :, 0]) * sizes[:, None]).T)
    importance = np.maximum(_shares(amounts.mass, 0.0), _shares(amounts.offered, 0.0))
    if follows_loss and amounts.lost.any():
        lost = np.maximum(_shares(amounts.lost, 0.0), _shares(amounts.wait_lost, 0.0))
        importance = np.maximum.reduce([importance, lost, tail_sums(lost) * min(tol / RARE_RTOL, 1)])
    if totals.free > RAREST:
        importance = np.maximum(importance, tail_sums(_shares(amounts.mass, 0.0)) * min(tol / RARE_RTOL, 1))
    return importance


def _split_point(patience: Law, low: float, high: float) -> float:
    """Return an atom that makes most of the patience's fall in an element, or else the middle."""
    values, masses = patience.atoms
    inside = np.flatnonzero((values > low * (1 + _NEAR)) & (values < high * (1 - _NEAR)))
    if inside.size:
        heaviest = inside[np.argmax(masses[inside])]
        if masses[heaviest] * len(_FIRST_DISTANCES) > patience.sf(low) - patience.sf(high):
            return float(values[heaviest])
    return (low + high) / 2


def refined_mesh(
    queue: Queue, waiting: WaitDensities, totals: Totals, tol: float, follows_loss: bool
) -> Elements | None:
    """Return a longer or finer mesh, or None if this one is good enough."""
    mesh = waiting.mesh
    seen = waiting.seen.coefficients
    roughness = np.abs(seen[:, -2:]).max(axis=1) / (np.linalg.norm(seen, axis=1) + TINY)
    importance = _importance(queue, waiting, totals, tol, follows_loss)
    is_rough = importance * roughness * np.maximum(roughness / _ELEMENT_SHARE, _CDF_SHARE) > tol
    new = [_split_point(mesh.patience, *mesh.edges[element : element + 2]) for element in np.flatnonzero(is_rough)]
    is_far = mesh.edges[1:] > (mesh.edges[-1] + balance_point(queue)) / 2
    # An element much longer than the density's decay passes on a false tail, so it is split before the range grows.
    if importance[is_far].sum() > tol and not is_rough[is_far].any():
        new.append(_next_top(queue, mesh))
    return Elements(mesh.patience, np.union1d(mesh.edges, new), mesh.size) if new else None


def _next_top(queue: Queue, mesh: Elements) -> float:
    return mesh.edges[-1] + (_GROWTH - 1) * (mesh.edges[-1] - balance_point(queue))


def coarser_mesh(mesh: Elements, stride: int, size: int) -> Elements:
    """Return a mesh with one in every few edges, but all that lie on a jump of the patience."""
    on_jumps = np.intersect1d(mesh.edges, mesh.patience.atoms[0])
    return Elements(mesh.patience, np.union1d(mesh.edges[::stride], [*on_jumps, mesh.edges[-1]]), size)


def richer_mesh(queue: Queue, mesh: Elements) -> Elements:
    """Return a mesh that is longer, finer and of higher degree, to show the error of a given one."""
    middles = (mesh.edges[:-1] + mesh.edges[1:]) / 2
    return Elements(mesh.patience, np.union1d(mesh.edges, [*middles, _next_top(queue, mesh)]), mesh.size + 1)
