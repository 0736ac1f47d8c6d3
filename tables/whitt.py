"""Whitt's tables for M/GI/100/200+GI, recomputed."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from impatient.approximations.many_servers.birth_death import Whitt, whitt
from impatient.approximations.simulation.run import run_simulation
from impatient.discretize.rooms.closed_form import solve_room
from impatient.model import Queue, Result
from impatient.model.numerics.adaptive import integrate
from impatient.model.output.progress import progress_bar
from impatient.model.result import SIMULATED
from impatient.tables.layout import Table, rounding
from impatient.tables.whitt_printed import PRINTED

# A simulated column is the mean of this many runs of this many customers: three digits in about eight seconds.
RUNS = 8
CUSTOMERS = 2_500_000
# The paper's own arrivals, servers, room and times.
_ARRIVALS = "poisson(rate=102)"
_SERVERS = 100
_ROOM = 200
_TIMES = (0.1, 0.2)
_TOL = 1e-6
# The variance of the queue is integrated on this many panels, over all but this share of the waits.
_PANELS = 59
_TAIL = 1e-12


class _Recomputed(NamedTuple):
    """Recomputed figures, their 95% half-widths if they are simulated, and the method."""

    figures: dict[str, float]
    half_widths: dict[str, float]
    method: str


def _queue_length_variance(result: Result) -> float:
    """Use E[Q (Q - 1)] = lambda^2 E[H(W)^2], where H integrates the patience's survival; arrivals are Poisson.

    With a room, the right side is over those who find two places free: the admitted of a room with one place fewer.
    """
    queue = result.queue
    patience = queue.patience_law
    smaller = result if queue.room is None else solve_room(queue.replace(room=queue.room - 1), _TOL)
    share = (1 - smaller.blocking_probability) * result.p_no_wait / smaller.p_no_wait
    offered = smaller.offered_wait
    edges = np.linspace(0, offered.reach(_TAIL), _PANELS + 1)
    squared = integrate(
        lambda x: 2 * patience.limited_mean(x) * patience.sf(x) * offered.tail(x), edges, budget=0
    ).value
    return queue.arrival_rate**2 * share * squared + result.mean_queue_length - result.mean_queue_length**2


def _overall_figures(model: Result | Whitt, queue_variance: float) -> dict[str, float]:
    return {
        "P(W=0)": model.p_no_wait,
        "P(A)": model.loss_probability,
        "E[Q]": model.mean_queue_length,
        "Var(Q)": queue_variance,
        "E[N]": model.mean_number_in_system,
    }


def _wait_figures(group: str, mean: float, var: float, cdf: Callable[[float], float]) -> dict[str, float]:
    return {f"E[W|{group}]": mean, f"Var(W|{group})": var} | {f"P(W<={t}|{group})": cdf(t) for t in _TIMES}


def _figures(result: Result) -> dict[str, float]:
    figures = _overall_figures(result, _queue_length_variance(result))
    for group, law in (("S", result.wait_served), ("A", result.wait_lost)):
        assert law is not None
        figures |= _wait_figures(group, law.mean, law.var, law.cdf)
    return figures


def _simulated(queue: Queue) -> _Recomputed:
    runs = [_figures(run_simulation(queue, CUSTOMERS, seed)) for seed in range(RUNS)]
    table = np.array([list(run.values()) for run in runs])
    widths = special.stdtrit(RUNS - 1, 0.975) * table.std(axis=0, ddof=1) / np.sqrt(RUNS)
    return _Recomputed(dict(zip(runs[0], table.mean(axis=0).tolist())), dict(zip(runs[0], widths.tolist())), SIMULATED)


@cache
def _recomputed(queue: Queue) -> _Recomputed:
    if queue.service.is_constant:
        return _simulated(queue)
    from impatient.discretize.servers.expansion.solution import solve_expansion

    result = (
        solve_room(queue.replace(room=_ROOM), _TOL) if queue.service.is_exponential else solve_expansion(queue, _TOL)
    )
    return _Recomputed(_figures(result), {}, result.method)


def _approximated(queue: Queue) -> _Recomputed:
    model = whitt(queue, _ROOM)
    figures = _overall_figures(model, model.var_queue_length)
    for group, served in (("S", True), ("A", False)):
        figures |= _wait_figures(group, *model.wait_moments(served), partial(model.wait_cdf, served=served))
    return _Recomputed(figures, {}, "M/M/s/r+M(n)")


def _compared(quantity: str, text: str, column: _Recomputed) -> dict[str, Any]:
    """Return a printed value and its half-width, such as "0.217 0.0021", beside the recomputed ones."""
    value, _, width = text.partition(" ")
    computed = float(column.figures[quantity])
    allowed = float(width or 0) + rounding(value) + column.half_widths.get(quantity, 0.0)
    return {
        "quantity": quantity,
        "printed": float(value),
        "half_width": float(width) if width else None,
        "computed": computed,
        "our_half_width": column.half_widths.get(quantity),
        "method": column.method,
        "agrees": abs(computed - float(value)) <= allowed,
    }


def whitt_table(number: int) -> Table:
    """Return one of Whitt's tables."""
    rows: list[dict[str, Any]] = []
    with progress_bar(len(PRINTED[number]), " queues", None) as advance:
        for (kind, service, patience), printed in PRINTED[number].items():
            queue = Queue(_ARRIVALS, service, patience, _SERVERS)
            column = _approximated(queue) if kind == "approximation" else _recomputed(queue)
            labels = {"service": service, "patience": patience, "kind": kind}
            rows += [labels | _compared(quantity, text, column) for quantity, text in printed.items()]
            advance(1)
    misses = [row for row in rows if not row["agrees"]]
    notes = [
        "W is the time in the queue, S served, A abandoned, Q the number waiting and N the number present.",
        "Rows of kind approximation recompute Whitt's approximation.",
        f"The others have the paper's {_ROOM} waiting places if the service is exponential, and otherwise no limit.",
        f"{len(rows) - len(misses)} of {len(rows)} figures agree within the half-widths plus rounding.",
    ]
    notes += [
        f"Disagrees: {row['quantity']}, {row['kind']}, service {row['service']}, patience {row['patience']}: "
        f"printed {row['printed']:g}, computed {row['computed']:.6g}."
        for row in misses
    ]
    if number == 1:
        notes.append("Table 2 prints 0.0113 and 0.0076 for the variances of this same approximation.")
    return Table(rows, f"Whitt (2005), Table {number}: Poisson arrivals at rate 102, 100 servers", notes)
