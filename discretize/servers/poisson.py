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
from impatient.discretize.servers.density import Density
from impatient.model import Queue, Result
from impatient.model.laws.expectation import law_edges
from impatient.model.measures import distance, measures
from impatient.model.numerics.floats import Array
from impatient.model.result import make_result
from impatient.model.scope import ends_at_service

_DOUBLINGS = 2.0 ** np.arange(64)


def _log_top_share(queue: Queue) -> float:
    """Return log(lambda P(c - 1 busy, and an arrival joins) / P(a server is free))."""
    rate = queue.arrival_rate * queue.stays(0)
    if rate == 0:
        return -math.inf
    logs = np.append(0, np.cumsum(np.log(np.arange(queue.servers - 1, 0, -1) / (rate * queue.service.mean))))
    return math.log(rate) - logs.max() - math.log(np.exp(logs - logs.max()).sum())


def _exponential_logs(queue: Queue, peak: float, x: Array) -> Array:
    rate = queue.arrival_rate
    return (rate - queue.servers / queue.service.mean) * x - rate * queue.patience_law.deficit(x) - peak


def _exponential_density(queue: Queue, accuracy: float) -> tuple[Density, float]:
    mode, scale = balance_point(queue, 0.0), queue.service.mean / queue.servers / max(queue.load, 1)
    # The logarithm is concave, so panels that double outward from its peak miss nothing.
    edges = np.unique(np.maximum(np.concatenate([[0, mode], mode - scale * _DOUBLINGS, mode + scale * _DOUBLINGS]), 0))
    logs = _exponential_logs(queue, 0.0, edges)
    peak = float(logs.max())
    edges = edges[: np.flatnonzero(logs > peak - 740)[-1] + 2]
    # A rare loss comes from just above where patience first runs out.
    starts = np.array(
        [
            queue.patience_law.support[0],
            *queue.patience_law.atoms[0][:8],
            *(part.support[0] for _, part in queue.patience_law.parts),
        ]
    )
    nearby = np.add.outer(starts[starts > 0], scale * _DOUBLINGS[:24:2]).ravel()
    edges = np.union1d(edges, nearby[nearby < edges[-1]])
    # No rule can beat the rounding of a huge exponent.
    accuracy = max(accuracy, 1e-14 * queue.arrival_rate * mode)
    density = Density(queue, partial(_exponential_logs, queue, peak), _log_top_share(queue) + peak, edges, accuracy)
    return density, peak


def _residual_logs(queue: Queue, x: Array) -> Array:
    service = queue.service
    with np.errstate(divide="ignore"):
        return np.log(service.sf(x)) + (queue.servers - 1) * np.log(service.excess(x) / service.mean)


def _loss_density(queue: Queue, accuracy: float) -> Density:
    edges = np.append(0, queue.service.mean / queue.servers * _DOUBLINGS)
    edges = edges[: np.flatnonzero(_residual_logs(queue, edges) > -700)[-1] + 2]
    edges = np.union1d(edges, law_edges(queue.service, 0.0, edges[-1]))
    return Density(queue, partial(_residual_logs, queue), _log_top_share(queue), edges, accuracy)


def has_closed_form(queue: Queue) -> bool:
    """Return whether this module solves the queue."""
    loss_system = queue.patience_law.support[1] == 0 and queue.servers > 1 and queue.service.moment(3) < math.inf
    return queue.arrival.is_exponential and ends_at_service(queue) and (queue.service.is_exponential or loss_system)


def solve_poisson(queue: Queue, tol: float) -> Result:
    """Return the steady state of M/M/c+GI, or of the loss system M/GI/c/c."""
    accuracy = max(min(tol, 1e-10) / 10, 1e-14)
    density, peak = (
        _exponential_density(queue, accuracy) if queue.service.is_exponential else (_loss_density(queue, accuracy), 0.0)
    )
    values, rough = (measures(totals, queue) for totals in density.totals())
    # The exponents are rounded, and so are the rates whose difference sets the length of the tail.
    rounding = 1e-15 * (100 + min(abs(peak), 3e3) + 10 * math.sqrt(queue.servers) + 4 / (1 - queue.patient_load))
    errors = {name: gap + rounding * (values[name] or 0.0) for name, gap in distance(values, rough).items()}
    return make_result(queue, values, errors, "closed form with quadrature", partial(density.laws, accuracy + rounding))
