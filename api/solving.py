"""The choice of a method for a queue."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from impatient.approximations.simulation.run import run_simulation
from impatient.chains.queues.regular import dm1_totals
from impatient.discretize.atomic.excursions import has_few_values, solve_excursions
from impatient.discretize.atomic.rotation import is_rotation, solve_rotation
from impatient.discretize.lattice.free_servers import MAX_POOLED_SERVERS
from impatient.discretize.lattice.refinement import MAX_NODES, solve_lattice
from impatient.discretize.servers.poisson import has_closed_form, solve_poisson
from impatient.model import AccuracyWarning, InputError, Queue, Result
from impatient.model.errors import OutOfReachError, unknown
from impatient.model.measures import measures
from impatient.model.notes import NoteKind, of_kind
from impatient.model.quantities import TIE, positive, whole
from impatient.model.result import accuracy_of, make_result
from impatient.model.scope import ends_at_service
from impatient.model.steady_state import require_stable, uniqueness_notes
from impatient.model.waits import WaitLaws

SIMULATED_CUSTOMERS = 2_000_000


class Method(NamedTuple):
    """A way to solve queues."""

    scope: str
    applies: Callable[[Queue], bool]
    run: Callable[[Queue, float, int], Result]
    limit: str  # why it may miss the tolerance


def _periods(queue: Queue) -> int:
    """Return m if the queue is D/M/1;m, and otherwise 0."""
    regular = queue.arrival.is_constant and queue.patience_law.is_constant and queue.service.is_exponential
    m = min(queue.patience_law.mean / queue.arrival.mean, 1e9)
    return (
        round(m)
        if regular and queue.rule == "sojourn" and queue.servers == 1 and abs(m - round(m)) <= TIE * m and m < 1e6
        else 0
    )


def _lattice_laws(queue: Queue, tol: float, max_nodes: int) -> WaitLaws:
    return solve_lattice(queue, tol, max_nodes)._laws


def _solve_regular(queue: Queue, tol: float, max_nodes: int) -> Result:
    m, period = _periods(queue), queue.arrival.mean
    values = measures(dm1_totals(queue.load, m, period), queue)
    errors = {name: (1e-13 + 2e-15 * m) * (value or 0.0) for name, value in values.items()}
    for name in ("mean_wait_served", "mean_wait_lost"):
        errors[name] += 1e-14 * m * period
    return make_result(
        queue, values, errors, "exact chain (D/M/1;m)", partial(_lattice_laws, queue, tol, max_nodes), states=m + 1
    )


def _solve_phases(queue: Queue, tol: float, max_nodes: int) -> Result:
    # scipy.integrate is slow to import, and only this method needs it.
    from impatient.discretize.servers.phase_type import solve_phase_type

    return solve_phase_type(queue, tol)


METHODS = {
    "chain": Method(
        "constant gaps, exponential service, one server and a sojourn limit of a whole number of gaps",
        lambda queue: _periods(queue) > 0,
        _solve_regular,
        "rounding",
    ),
    "rotation": Method(
        "three constants in overload, with a service and a gap that share no lattice",
        is_rotation,
        lambda queue, tol, max_nodes: solve_rotation(queue),
        "rounding",
    ),
    "excursions": Method(
        "one server and laws with a few values that share no lattice",
        has_few_values,
        lambda queue, tol, max_nodes: solve_excursions(queue, tol),
        "rounding",
    ),
    "quadrature": Method(
        "Poisson arrivals and the wait rule, with exponential service or with several servers and zero patience",
        has_closed_form,
        lambda queue, tol, max_nodes: solve_poisson(queue, tol),
        "rounding",
    ),
    "lattice": Method(
        f"one server, or up to {MAX_POOLED_SERVERS:,} with exponential service and the wait rule",
        lambda queue: (
            queue.servers == 1
            or (queue.servers <= MAX_POOLED_SERVERS and queue.service.is_exponential and ends_at_service(queue))
        ),
        solve_lattice,
        "refinement ended at {nodes:,} nodes, stopped by the limit on their number (max_nodes) or by rounding",
    ),
    "matrix": Method(
        "phase-type arrivals and service, under the wait rule",
        lambda queue: (
            ends_at_service(queue) and queue.arrival.phases() is not None and queue.service.phases() is not None
        ),
        _solve_phases,
        "the step control of the Riccati equation",
    ),
    "simulation": Method(
        "any queue",
        lambda queue: True,
        lambda queue, tol, max_nodes: run_simulation(queue, SIMULATED_CUSTOMERS, seed=0),
        "it was simulated, so its errors are 95% half-widths; simulate() with more customers narrows them",
    ),
}


def _caveats(result: Result) -> list[str]:
    queue = result.queue
    notes = uniqueness_notes(queue)
    return [note for note in notes if note not in result.notes]


def solve(
    queue: Queue, tol: float = 1e-6, method: str = "auto", *, max_nodes: int = MAX_NODES, warn: bool = True
) -> Result:
    """Return the steady state of a queue, with an estimate of each measure's error.

    Parameters
    ----------
    queue : Queue
    tol : float
        The error allowed in each scalar measure is ``tol * max(1, |value|)``, with times counted
        in mean service times.
    method : {"auto", "chain", "rotation", "excursions", "quadrature", "lattice", "matrix", "simulation"}
        ``auto`` takes the first of the others that reaches the queue.
    max_nodes : int
        No larger lattice is allocated; at least 1,024. The default needs under 1 GB.
    warn : bool
        If False, shortfalls are only in the result's `notes`.

    Raises
    ------
    InputError
        If an argument is bad, or the chosen method does not reach the queue.
    UnstableQueueError
        If rho G(inf) >= 1.

    Warns
    -----
    AccuracyWarning
        If `tol` was not met, or if the steady state is not unique. The result's `notes` repeat it.

    Examples
    --------
    >>> queue = Queue("gamma(shape=2, mean=1)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)")
    >>> round(solve(queue).loss_probability, 6)
    0.234693
    """
    require_stable(queue)
    tol, max_nodes = positive("tol", tol), whole("max_nodes", max_nodes, 1024, 2**24 + 1)
    if method != "auto" and method not in METHODS:
        raise unknown("method", method, ["auto", *METHODS])
    if method != "auto" and not METHODS[method].applies(queue):
        raise InputError(f"method={method!r} is for {METHODS[method].scope}; use method='auto' for this queue")
    refusals = []
    for name in METHODS if method == "auto" else [method]:
        try:
            if METHODS[name].applies(queue):
                result = METHODS[name].run(queue, min(tol, 1e-2), max_nodes)
                break
        except OutOfReachError as error:
            if method != "auto" or name == "simulation":
                raise
            refusals.append(f"the {name} method turned the queue away: {error}")
    alerts, (worst, met) = _caveats(result), accuracy_of(result)
    if met > tol:
        reason = METHODS[name].limit.format(**result.details)
        if method == "auto" and name == "simulation":
            reason = f"no exact method reaches this queue, and {reason}"
        alerts.append(f"tol={tol:g} was not met ({worst} is within {result.error[worst]:.1e}): {reason}")
    for alert in (
        [
            *(
                result.notes
                if name == "simulation"
                else of_kind(result.notes, NoteKind.NOT_UNIQUE, NoteKind.BUSY_PERIOD_UNRESOLVED)
            ),
            *alerts,
        ]
        if warn
        else ()
    ):
        warnings.warn(alert, AccuracyWarning, stacklevel=2)
    return replace(result, notes=(*result.notes, *refusals, *alerts))
