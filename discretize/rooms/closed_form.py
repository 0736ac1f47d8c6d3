"""M/M/c+GI with r waiting places.

Let p be the probability of c - 1 busy, and H the integral of the patience's survival function. An arrival finds j
waiting, and would be offered the wait x, with the density

    lambda p (lambda H(x))^j / j! exp(-c mu x).

A room only truncates j. The terms below r are those who are let in, and the term r is the blocked. Each sum has a
concave logarithm.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from impatient.discretize.servers.density import Density, Exponentiated
from impatient.discretize.servers.poisson import concave_panels, event_time, log_top_share, quadrature_tol
from impatient.model import Queue, Result
from impatient.model.laws.expectation import law_edges
from impatient.model.measures import distance, measures_with_blocked, with_relative_error
from impatient.model.numerics.adaptive import subdivide
from impatient.model.numerics.floats import ROUNDING, UNDERFLOW, Array, Function, odds_to_shares
from impatient.model.numerics.quadrature import gauss_pair
from impatient.model.result import CLOSED_FORM, make_result
from impatient.model.waits import WaitLaws, with_blocked_laws

# Where the Poisson cdf is below this, its continued fraction converges to rounding within this many terms.
_FAR_TAIL = 1e-200
_FRACTION_TERMS = 24
# A peak is bracketed among these multiples of the time between events. Each round then narrows it sixteen times.
_BRACKETS = np.append(0, 2.0 ** np.arange(-4, 100))
_PEAK_POINTS = 33
_PEAK_ROUNDS = 8
_GAUSS_ORDERS = (12, 8)
_PANEL_BUDGET = 20_000


def _log_last_term(count: int, z: Array) -> Array:
    """Return log(z^count / count!)."""
    return special.xlogy(count, z) - special.gammaln(count + 1)


def _log_first_terms(count: int, z: Array) -> Array:
    """Return the logarithm of the sum of z^j / j! over j < count."""
    if not count:
        return np.full(z.shape, -math.inf)
    cdf = special.gammaincc(count, z)
    logs = z + np.log(np.maximum(cdf, _FAR_TAIL))
    far = z[cdf < _FAR_TAIL]
    # Legendre's fraction for the incomplete gamma function, from its end.
    fraction = far - count + 2 * _FRACTION_TERMS + 1
    for n in range(_FRACTION_TERMS if far.size else 0, 0, -1):
        fraction = far - count + 2 * n - 1 + n * (count - n) / fraction
    logs[cdf < _FAR_TAIL] = _log_last_term(count - 1, far) + np.log(far / fraction)
    return logs


def _logs(queue: Queue, terms: Function, peak: float, x: Array) -> Array:
    joining = queue.arrival_rate * np.maximum(queue.patience_law.limited_mean(x), 0)
    return terms(joining) - queue.servers / queue.service.mean * x - peak


def _panels(queue: Queue, terms: Function) -> tuple[Array, float, float]:
    """Return the edges for some terms, the peak of their logarithm, and the relative error from rounding that."""
    logs = partial(_logs, queue, terms, 0.0)
    points = event_time(queue) * _BRACKETS
    for _ in range(_PEAK_ROUNDS):
        best = int(np.argmax(logs(points)))
        mode = float(points[best])
        points = np.linspace(points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)], _PEAK_POINTS)
    edges, peak = concave_panels(queue, logs, mode)
    completions = mode * queue.servers / queue.service.mean
    return edges, peak, ROUNDING * (abs(peak) + completions) * math.log(math.e + completions)


def _admitted(queue: Queue, room: int, rtol: float) -> Density:
    edges, peak, rounding = _panels(queue, partial(_log_first_terms, max(room, 1)))
    seen, over_time = (
        Exponentiated(partial(_logs, queue, partial(_log_first_terms, count), peak)) for count in (room, room + 1)
    )
    time_edges, _, _ = _panels(queue, partial(_log_first_terms, room + 1))
    edges = np.union1d(edges, time_edges[time_edges > edges[-1]])
    return Density(queue, seen, log_top_share(queue) + peak, edges, max(rtol, rounding), over_time)


def _blocked(queue: Queue, room: int, rtol: float) -> tuple[float, float]:
    """Return the logarithm of the blocked over those who find a free server, and its error."""
    if not queue.stays(0) or (room and not queue.patience_law.sf(0)):
        return -math.inf, 0.0
    terms = partial(_log_last_term, room)
    edges, peak, rounding = _panels(queue, terms)
    edges = np.union1d(edges, law_edges(queue.patience_law, 0.0, edges[-1]))
    pair = gauss_pair(Exponentiated(partial(_logs, queue, terms, peak)), *_GAUSS_ORDERS)
    found = subdivide(pair, edges, rtol=max(rtol, rounding), pieces=3, budget=_PANEL_BUDGET)
    return log_top_share(queue) + peak + math.log(found.high[0]), float(found.error[0] / found.high[0]) + rounding


def _laws(density: Density, error: float, blocked: float, admitted: float) -> WaitLaws:
    return with_blocked_laws(density.laws(error), admitted * density.totals.lost, blocked)


def solve_room(queue: Queue, tol: float) -> Result:
    """Return the steady state of M/M/c+GI with a room."""
    assert queue.room is not None
    density = _admitted(queue, queue.room, quadrature_tol(tol))
    log_blocked, odds_error = _blocked(queue, queue.room, quadrature_tol(tol))
    blocked, admitted = odds_to_shares(log_blocked - np.logaddexp(0, density.log_odds))
    blocked = blocked if blocked > UNDERFLOW else 0.0
    values = measures_with_blocked(density.totals, queue, blocked, admitted)
    rough = measures_with_blocked(density.rough_totals, queue, blocked, admitted)
    # The odds of a free server are a product of c ratios.
    relative = density.rtol + ROUNDING * (100 + 10 * math.sqrt(queue.servers))
    errors = with_relative_error(distance(values, rough), values, relative + odds_error * blocked)
    for name in ("blocking_probability", "loss_probability", "p_never_served"):
        errors[name] += odds_error * blocked
    laws = partial(_laws, density, relative + odds_error * blocked, blocked, admitted)
    return make_result(queue, values, errors, CLOSED_FORM, laws)
