"""The law of Moyal's Y[alpha] under Markovian arrivals, the dependent input for which the paper was written.

Y is at most x if no earlier customer has an alpha above x plus their age. Let v(x) be the probability of that at a
random time, by the state of the arrivals, and F the cdf of alpha. Then

    -v' = v (D0 + F(x) D1),        v(inf) = pi,

and an arrival sees v D1 1 / lambda. The equation is marched down cells on which F is held at its middle value.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from impatient.model import MAP, Law, Queue
from impatient.model.laws.expectation import law_edges
from impatient.model.laws.sums import SumTail
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import Array, Function

# The bounds are loose, so five digits are plenty. The cells are halved towards that, up to this many.
_TOL = 1e-5
_MAX_CELLS = 20_000
_LEAST_CELLS = 64
# The tail of alpha that is left out, and the error of a table of the patience.
_ALPHA_TAIL = 1e-12
_TABLE_ERROR = 1e-9
# A law with more atoms has only some of them as first edges.
_MAX_EDGES = 200


def _edges(law: Law, top: float) -> Array:
    edges = law_edges(law, 0.0, top)
    return np.union1d(edges[:: len(edges) // _MAX_EDGES + 1], top)


def _alpha_tail(queue: Queue, alpha: str) -> tuple[Function, Array]:
    """Return P(alpha > x), and edges from 0 to where that is negligible."""
    service = queue.service
    patience = queue.patience_law
    if alpha == "min":
        top = min(service.reach(_ALPHA_TAIL), np.inf if patience.p_infinite else patience.reach(_ALPHA_TAIL))
        return lambda x: service.sf(x) * patience.sf(x), np.union1d(_edges(service, top), _edges(patience, top))
    edges = _edges(patience, patience.reach(_ALPHA_TAIL))
    if alpha == "patience":
        return patience.sf, edges
    total = SumTail(patience.sf, np.union1d(edges, edges[-1] + service.mean), service, _TABLE_ERROR)
    return total, total.edges


def _marched(arrival: MAP, alpha_tail: Function, edges: Array) -> Array:
    """Return the cdf of Y that arrivals see, at each edge."""
    fits = 1 - alpha_tail((edges[:-1] + edges[1:]) / 2)
    steps = expm(np.diff(edges)[:, None, None] * (arrival.D0 + fits[:, None, None] * arrival.D1))
    rows = [arrival.state_shares]
    for step in steps[::-1]:
        rows.append(rows[-1] @ step)
    return np.array(rows[::-1]) @ arrival.state_rates * arrival.mean


def _halved(edges: Array, times: int) -> Array:
    return np.interp(np.arange((len(edges) - 1) * 2**times + 1) / 2**times, np.arange(len(edges)), edges)


def _last_change(runs: Sequence[tuple[Array, Array]]) -> float:
    coarse, (edges, cdf) = runs[-2:]
    return float(np.abs(np.interp(edges, *coarse) - cdf).max())


class BurstyYLaw:
    """The cdf of Y, or of Y + sigma, with the `top` and the errors of a `YLaw`."""

    def __init__(self, queue: Queue, alpha: str, plus_service: bool = False) -> None:
        arrival = queue.arrival
        assert isinstance(arrival, MAP)
        alpha_tail, first = _alpha_tail(queue, alpha)
        first = np.union1d(first, np.linspace(0, first[-1] or queue.service.mean, _LEAST_CELLS))
        meshes = (_halved(first, times) for times in range(int(np.log2(_MAX_CELLS / len(first))) + 1))

        def run(edges: Array, coarser: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
            return edges, _marched(arrival, alpha_tail, edges)

        runs, self.error, _ = converge(None, meshes, run, _last_change, _TOL)
        edges, cdf = runs[-1]
        self.top = float(edges[-1])
        # A heavy tail of alpha that is left out may still hold some customers.
        laws = {"min": [], "patience": [queue.patience_law], "sum": [queue.patience_law, queue.service]}[alpha]
        self.error += arrival.state_rates.max() * sum(law.excess(law.reach(_ALPHA_TAIL)) for law in laws)
        self.error_above_top = 0.0
        self._tail: Function = lambda x: np.interp(x, edges, 1 - cdf, right=0.0)
        if plus_service:
            total = SumTail(self._tail, first, queue.service, _TOL)
            self._tail = total
            self.top = float(total.edges[-1])
            self.error += total.error

    def __call__(self, x: Array) -> Array:
        """Return the cdf."""
        return np.where(x >= 0, 1 - self._tail(np.maximum(x, 0)), 0.0)
