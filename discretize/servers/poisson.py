"""Many servers with Poisson arrivals, where the offered wait has a density in closed form.

With exponential service the number busy is a birth-death chain while a server is free, and the offered
wait has the density lambda p exp(lambda H(x) - c mu x), with p the probability of c - 1 busy and H the
integral of the patience survival function (Baccelli and Hebuterne, 1981). With no patience at all,
Erlang's loss formula holds for any service law, and the offered wait is the least of c residual services.
"""

import math
from functools import partial

import numpy as np

from impatient.discretize.decay import balance_point
from impatient.discretize.servers.density import Density, Exponentiated
from impatient.discretize.tails import wait_tail_power
from impatient.model import Queue, Result
from impatient.model.laws.expectation import law_edges
from impatient.model.measures import distance, measures, with_relative_error
from impatient.model.numerics.floats import MAX_EXPONENT, ROUNDING, Array, Function
from impatient.model.result import CLOSED_FORM, make_result

_DOUBLINGS = 2.0 ** np.arange(64)
# The density is followed until its logarithm is this far below its peak, where exp gives 0.
_LOG_RANGE = 740
# Extra edges follow this many atoms of the patience, at these multiples of the density's scale.
_MAX_ATOMS_FOLLOWED = 8
_NEARBY = _DOUBLINGS[:24:2]
# Quadrature costs so little that it always runs to this tolerance, and if asked down to the second, which is rounding.
_LOOSEST_RTOL = 1e-11
_TIGHTEST_RTOL = 1e-14
# A peak higher than this belongs to a density so narrow that its rounding cancels in every ratio.
_MAX_ROUNDED_PEAK = 3e3


def log_top_share(queue: Queue) -> float:
    """Return log(lambda P(c - 1 busy, and an arrival joins) / P(a server is free))."""
    rate = queue.arrival_rate * queue.stays(0)
    if rate == 0:
        return -math.inf
    logs = np.append(0, np.cumsum(np.log(np.arange(queue.servers - 1, 0, -1) / (rate * queue.service.mean))))
    return math.log(rate) - logs.max() - math.log(np.exp(logs - logs.max()).sum())


def _exponential_logs(queue: Queue, peak: float, x: Array) -> Array:
    rate = queue.arrival_rate
    return (rate - queue.servers / queue.service.mean) * x - rate * queue.patience_law.deficit(x) - peak


def event_time(queue: Queue) -> float:
    """Return the mean time between arrivals or between completions of busy servers, whichever is less."""
    return queue.service.mean / queue.servers / max(queue.load, 1)


def concave_panels(queue: Queue, logs: Function, mode: float) -> tuple[Array, float]:
    """Return edges for a density whose logarithm is concave, and the peak of that logarithm."""
    patience = queue.patience_law
    scale = event_time(queue)
    # Panels that double outward from the peak miss nothing.
    edges = np.unique(np.maximum(np.concatenate([[0, mode], mode - scale * _DOUBLINGS, mode + scale * _DOUBLINGS]), 0))
    values = logs(edges)
    peak = float(values.max())
    edges = edges[: np.flatnonzero(values > peak - _LOG_RANGE)[-1] + 2]
    # A rare loss comes from just above where patience first runs out.
    starts = np.array([*patience.atoms[0][:_MAX_ATOMS_FOLLOWED], *(part.support[0] for _, part in patience.parts)])
    nearby = np.add.outer(starts[starts > 0], scale * _NEARBY).ravel()
    return np.union1d(edges, nearby[nearby < edges[-1]]), peak


def quadrature_tol(tol: float) -> float:
    """Return the relative tolerance of the quadrature."""
    return max(min(tol / 10, _LOOSEST_RTOL), _TIGHTEST_RTOL)


def _exponential_density(queue: Queue, rtol: float) -> tuple[Density, float]:
    """Return the density, and the peak of its logarithm."""
    mode = balance_point(queue)
    edges, peak = concave_panels(queue, partial(_exponential_logs, queue, 0.0), mode)
    # No rule can beat the rounding of a huge exponent.
    rtol = max(rtol, _TIGHTEST_RTOL * queue.arrival_rate * mode)
    shape = Exponentiated(partial(_exponential_logs, queue, peak))
    return Density(queue, shape, log_top_share(queue) + peak, edges, rtol), peak


def _residual_logs(queue: Queue, x: Array) -> Array:
    service = queue.service
    with np.errstate(divide="ignore"):
        return np.log(service.sf(x)) + (queue.servers - 1) * np.log(service.excess(x) / service.mean)


def _loss_density(queue: Queue, rtol: float) -> Density:
    edges = np.append(0, queue.service.mean / queue.servers * _DOUBLINGS)
    edges = edges[: np.flatnonzero(_residual_logs(queue, edges) > -MAX_EXPONENT)[-1] + 2]
    edges = np.union1d(edges, law_edges(queue.service, 0.0, edges[-1]))
    return Density(queue, Exponentiated(partial(_residual_logs, queue)), log_top_share(queue), edges, rtol)


def has_closed_form(queue: Queue) -> bool:
    """Return whether the laws of a queue under the wait rule give one of the closed forms."""
    if not queue.arrival.is_exponential:
        return False
    is_loss_system = queue.patience_law.support[1] == 0 and queue.servers > 1
    return queue.service.is_exponential or is_loss_system


def _rounding(queue: Queue, peak: float) -> float:
    """Return the relative error from rounding the sums, the exponent, the product of c ratios, and the tail's rate."""
    exponent = min(abs(peak), _MAX_ROUNDED_PEAK)
    return ROUNDING * (100 + exponent + 10 * math.sqrt(queue.servers) + 4 / (1 - queue.patient_load))


def _beyond_range(density: Density, power: float) -> float:
    """Return twice what a power tail adds to the mean offered wait of a loss system above the last edge."""
    queue = density.queue
    top = density.edges[-1]
    return 2 * top * (queue.service.excess(top) / queue.service.mean) ** queue.servers * power / (power - 1)


def solve_poisson(queue: Queue, tol: float) -> Result:
    """Return the steady state of M/M/c+GI, or of the loss system M/GI/c/c."""
    rtol = quadrature_tol(tol)
    if queue.service.is_exponential:
        density, peak = _exponential_density(queue, rtol)
    else:
        density = _loss_density(queue, rtol)
        peak = 0.0
    values = measures(density.totals, queue)
    rounding = _rounding(queue, peak)
    errors = with_relative_error(distance(values, measures(density.rough_totals, queue)), values, rounding)
    power = wait_tail_power(queue)
    if power <= 1:
        values["mean_offered_wait"] = math.inf
    elif power < math.inf:
        errors["mean_offered_wait"] += _beyond_range(density, power)
    laws = partial(density.laws, rtol + rounding)
    return make_result(queue, values, errors, CLOSED_FORM, laws)
