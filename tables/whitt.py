"""Whitt's tables for M/GI/100/200+GI, recomputed."""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from impatient.approximations.many_servers import whitt
from impatient.approximations.simulation.run import run_simulation
from impatient.discretize.servers.poisson import solve_poisson
from impatient.model import Queue, Result
from impatient.model.numerics.adaptive import integrate
from impatient.tables.layout import Table, rounding
from impatient.tables.whitt_printed import PRINTED

RUNS, CUSTOMERS = 8, 2_500_000
_TIMES = (0.1, 0.2)


def _figures(result: Result) -> dict[str, float]:
    queue, offered, length = result.queue, result.offered_wait, result.mean_queue_length
    # With Poisson arrivals, E[Q (Q - 1)] = lambda^2 E[H(W)^2], where H integrates the patience survival function.
    edges = np.linspace(0, offered.quantile(1 - 1e-12), 60)
    pairs = integrate(
        lambda x: 2 * queue.patience_law.limited_mean(x) * queue.patience_law.sf(x) * offered.sf(x), edges, budget=0
    ).value
    figures = {
        "P(W=0)": result.p_no_wait,
        "P(A)": result.loss_probability,
        "E[Q]": length,
        "Var(Q)": queue.arrival_rate**2 * pairs + length - length**2,
        "E[N]": result.mean_number_in_system,
    }
    for letter, law in (("S", result.wait_served), ("A", result.wait_lost)):
        assert law is not None
        figures |= {f"E[W|{letter}]": law.mean, f"Var(W|{letter})": law.var} | {
            f"P(W<={t}|{letter})": law.cdf(t) for t in _TIMES
        }
    return figures


@cache
def _recomputed(queue: Queue) -> tuple[dict[str, float], dict[str, float], str]:
    """Return the figures, their 95% half-widths if they are simulated, and the method."""
    if queue.service.phases() is not None:
        from impatient.discretize.servers.phase_type import solve_phase_type

        result = (solve_poisson if queue.service.is_exponential else solve_phase_type)(queue, 1e-6)
        return _figures(result), {}, result.method
    runs = [_figures(run_simulation(queue, CUSTOMERS, seed)) for seed in range(RUNS)]
    table = np.array([list(run.values()) for run in runs])
    widths = special.stdtrit(RUNS - 1, 0.975) * table.std(axis=0, ddof=1) / np.sqrt(RUNS)
    return dict(zip(runs[0], table.mean(axis=0).tolist())), dict(zip(runs[0], widths.tolist())), "simulation"


def _approximated(queue: Queue) -> tuple[dict[str, float], dict[str, float], str]:
    model = whitt(queue, room=200)
    figures = {
        "P(W=0)": model.p_no_wait,
        "P(A)": model.loss_probability,
        "E[Q]": model.mean_queue_length,
        "Var(Q)": model.var_queue_length,
        "E[N]": model.mean_number_in_system,
    }
    for letter, served in (("S", True), ("A", False)):
        figures |= dict(zip((f"E[W|{letter}]", f"Var(W|{letter})"), model.wait_moments(served)))
        figures |= {f"P(W<={t}|{letter})": model.wait_cdf(t, served) for t in _TIMES}
    return figures, {}, "M/M/s/r+M(n)"


def whitt_table(number: int) -> Table:
    """Return one of Whitt's tables."""
    rows: list[dict[str, Any]] = []
    for (kind, service, patience), printed in PRINTED[number].items():
        queue = Queue("poisson(rate=102)", service, patience, 100)
        figures, widths, method = (_approximated if kind == "approximation" else _recomputed)(queue)
        for quantity, text in printed.items():
            value, _, width = text.partition(" ")
            allowed = float(width or 0) + rounding(value) + widths.get(quantity, 0.0)
            rows.append(
                {"service": service, "patience": patience, "kind": kind, "quantity": quantity}
                | {"printed": float(value), "half_width": float(width) if width else None}
                | {"computed": float(figures[quantity]), "our_half_width": widths.get(quantity), "method": method}
                | {"agrees": bool(abs(figures[quantity] - float(value)) <= allowed)}
            )
    misses = [row for row in rows if not row["agrees"]]
    notes = [
        "W is the time in the queue, S served, A abandoned, Q the number waiting and N the number present.",
        "Rows of kind approximation recompute Whitt's approximation. The others use an unlimited waiting room.",
        f"{len(rows) - len(misses)} of {len(rows)} figures agree within the half-widths plus rounding.",
        *(
            f"Disagrees: {row['quantity']}, {row['kind']}, service {row['service']}, patience {row['patience']}: "
            f"printed {row['printed']:g}, computed {row['computed']:.6g}."
            for row in misses
        ),
    ]
    if number == 1:
        notes.append("Table 2 prints 0.0113 and 0.0076 for the variances of this same approximation.")
    return Table(rows, f"Whitt (2005), Table {number}: Poisson arrivals at rate 102, 100 servers", notes)
