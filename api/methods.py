"""The ways to solve a queue, in the order in which `solve` tries them. A new method is one entry."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from impatient.approximations.simulation.run import SIMULATION_SCOPE, run_simulation
from impatient.chains.queues.constant_service import is_mdc
from impatient.chains.queues.departures import is_mg1_with_room
from impatient.chains.queues.regular import dm1_totals
from impatient.chains.retries.moves import RETRY_CHAIN_SCOPE, has_exponential_laws
from impatient.discretize.atomic.excursions import has_few_values, solve_excursions
from impatient.discretize.atomic.rotation import is_rotation, solve_rotation
from impatient.discretize.lattice.free_servers import MAX_POOLED_SERVERS
from impatient.discretize.lattice.kernel.moves import KERNEL_SCOPE
from impatient.discretize.lattice.refinement import has_lattice, solve_lattice
from impatient.discretize.servers.poisson import has_closed_form, solve_poisson
from impatient.model import Queue, Result
from impatient.model.errors import require_choice
from impatient.model.measures import measures, with_relative_error
from impatient.model.numerics.floats import ROUNDING
from impatient.model.quantities import TIE
from impatient.model.queue import SERVICE_ORDERS, has_memoryless_patience, has_priorities, has_retries, may_take_newest
from impatient.model.result import CLOSED_FORM, SIMULATED, make_result
from impatient.model.rules import ADMISSION, SOJOURN, WAIT
from impatient.model.scope import BURSTS, MANY_SERVERS, ONE_SERVER, WITH_ROOM, Scope
from impatient.model.waits import WaitLaws

# About three digits, in a few seconds at most.
SIMULATED_CUSTOMERS = 2_000_000
_SIMULATED_TOL = 5e-3
# The expansion's cost grows as the square root of the servers. It is tested up to this many.
_MAX_EXPANDED_SERVERS = 100_000
# The chain of D/M/1;m is used up to this m, where it needs 2 GB. Past the second, the lattice is usually quicker.
_MAX_PERIODS = 1e6
_CHEAP_PERIODS = 1e4
# Its relative rounding error is this, plus twice rounding for each state; the waits also subtract m periods.
_CHAIN_ERROR = 1e-13
_CHAIN_WAIT_ERROR = 1e-14


class Method(NamedTuple):
    """A way to solve queues.

    Attributes
    ----------
    description : str
        The queues that it is for, in words.
    labels : tuple of str
        How the `method` of its results may begin.
    scope : Scope
        The features and rules that it handles.
    suits : callable
        Whether the laws of a queue in that scope allow it.
    run : callable
        Maps the queue, the tolerance and the most nodes to the result. It may raise `OutOfReachError`.
    why_short : str
        Why it may miss the tolerance. The result's details fill in any fields.
    has_fallback : bool
        Whether a later method may meet a tolerance that this one missed.
    is_costly : callable
        Whether a queue is so large for this method that ``auto`` runs it only if the others miss the tolerance.
    tightest_tol : float
        It seldom does better than this, so ``auto`` tries it late, and never to improve on a result that does.
    takes_reductions : bool
        Whether it is given the simpler queue of a `Reduction`, in place of the queue itself.
    """

    description: str
    labels: tuple[str, ...]
    scope: Scope
    suits: Callable[[Queue], bool]
    run: Callable[[Queue, float, int], Result]
    why_short: str = "rounding"
    has_fallback: bool = False
    is_costly: Callable[[Queue], bool] = lambda queue: False
    tightest_tol: float = 0.0
    takes_reductions: bool = True

    def applies(self, queue: Queue) -> bool:
        """Return whether the method takes a queue."""
        return self.scope.covers(queue) and self.suits(queue)


def _periods(queue: Queue) -> float:
    return queue.patience_law.mean / queue.arrival.mean


def _is_regular(queue: Queue) -> bool:
    """Return whether the queue is D/M/1;m."""
    if not (queue.arrival.is_constant and queue.patience_law.is_constant and queue.service.is_exponential):
        return False
    m = _periods(queue)
    return 0 < m < _MAX_PERIODS and abs(m - round(m)) <= TIE * m


def _lattice_laws(queue: Queue, tol: float, max_nodes: int) -> WaitLaws:
    return solve_lattice(queue, tol, max_nodes)._laws


def _solve_regular(queue: Queue, tol: float, max_nodes: int) -> Result:
    m = round(_periods(queue))
    values = measures(dm1_totals(queue.load, m, queue.arrival.mean), queue)
    wait_errors = dict.fromkeys(["mean_wait_served", "mean_wait_lost"], _CHAIN_WAIT_ERROR * m * queue.arrival.mean)
    errors = with_relative_error(wait_errors, values, _CHAIN_ERROR + 2 * ROUNDING * m)
    laws = partial(_lattice_laws, queue, tol, max_nodes)
    return make_result(queue, values, errors, "exact chain (D/M/1;m)", laws, states=m + 1)


def _solve_expansion(queue: Queue, tol: float, max_nodes: int) -> Result:
    # Imported late, so that the commands that need none of it start sooner.
    from impatient.discretize.rooms.refinement import solve_any_room
    from impatient.discretize.servers.expansion.solution import solve_expansion

    return solve_expansion(queue, tol) if queue.room is None else solve_any_room(queue, tol)


def _solve_phase_type(queue: Queue, tol: float, max_nodes: int) -> Result:
    # scipy.integrate is slow to import, and only this method needs it.
    from impatient.discretize.servers.phase_type import solve_phase_type

    return solve_phase_type(queue, tol)


def _has_closed_form(queue: Queue) -> bool:
    return has_closed_form(queue) and (queue.room is None or queue.service.is_exponential)


def _solve_closed_form(queue: Queue, tol: float, max_nodes: int) -> Result:
    if queue.room is None:
        return solve_poisson(queue, tol)
    from impatient.discretize.rooms.closed_form import solve_room

    return solve_room(queue, tol)


def _solve_embedded(queue: Queue, tol: float, max_nodes: int) -> Result:
    from impatient.discretize.embedded.mdc import solve_mdc
    from impatient.discretize.embedded.mg1 import solve_mg1

    return solve_mdc(queue) if queue.room is None else solve_mg1(queue)


def _is_expandable(queue: Queue) -> bool:
    has_fit = queue.servers <= _MAX_EXPANDED_SERVERS and not queue.arrival.is_constant
    return has_fit and (queue.room is None or has_memoryless_patience(queue))


def _has_expandable_classes(queue: Queue) -> bool:
    is_in_order = queue.arrival.is_exponential or not has_priorities(queue)
    return queue.classes is not None and is_in_order and _is_expandable(queue)


def _solve_classes(queue: Queue, tol: float, max_nodes: int) -> Result:
    from impatient.discretize.classes.refinement import solve_classes

    return solve_classes(queue, tol)


def _has_expandable_lifo(queue: Queue) -> bool:
    # If only one waits, the oldest is the newest.
    return (
        may_take_newest(queue)
        and (queue.lifo_above or 0) <= 1
        and queue.arrival.is_exponential
        and _is_expandable(queue)
    )


def _solve_lifo(queue: Queue, tol: float, max_nodes: int) -> Result:
    from impatient.discretize.lifo.refinement import solve_lifo

    return solve_lifo(queue, tol)


def _solve_retries(queue: Queue, tol: float, max_nodes: int) -> Result:
    from impatient.discretize.rooms.retry_result import solve_retries

    return solve_retries(queue, tol)


METHODS = {
    "chain": Method(
        "constant gaps, exponential service, one server and a sojourn limit of a whole number of gaps",
        ("exact chain (D/M/1;m)",),
        Scope(ONE_SERVER, (SOJOURN,)),
        _is_regular,
        _solve_regular,
        is_costly=lambda queue: _periods(queue) > _CHEAP_PERIODS,
    ),
    "rotation": Method(
        "three constants in overload, with a service and a gap that share no lattice",
        ("closed form (irrational rotation)",),
        Scope(ONE_SERVER, (WAIT, ADMISSION)),
        is_rotation,
        lambda queue, tol, max_nodes: solve_rotation(queue),
    ),
    "excursions": Method(
        "one server and laws with a few values that share no lattice",
        ("exact chain on the reachable workloads",),
        Scope(ONE_SERVER, (WAIT, SOJOURN, ADMISSION)),
        has_few_values,
        lambda queue, tol, max_nodes: solve_excursions(queue, tol),
    ),
    "quadrature": Method(
        "Poisson arrivals and the wait rule, with exponential service or with several servers and zero patience",
        (CLOSED_FORM,),
        Scope(WITH_ROOM, (WAIT,)),
        _has_closed_form,
        _solve_closed_form,
    ),
    "lattice": Method(
        f"one server, or up to {MAX_POOLED_SERVERS:,} with exponential service and the wait rule",
        ("lattice", "exact chain on a lattice"),
        Scope(MANY_SERVERS, KERNEL_SCOPE.rules),
        has_lattice,
        solve_lattice,
        "refinement ended at {nodes:,} nodes, stopped by the limit on their number (max_nodes) or by rounding",
    ),
    "embedded": Method(
        "Poisson arrivals and no patience: a constant service with an unlimited room, or one server with a finite one",
        ("embedded chain",),
        Scope(WITH_ROOM, (WAIT,)),
        lambda queue: is_mdc(queue) or is_mg1_with_room(queue),
        _solve_embedded,
        "the chain ended at {states:,} states, and is limited by its size or by rounding",
    ),
    "expansion": Method(
        f"the wait rule and up to {_MAX_EXPANDED_SERVERS:,} servers, with gaps that are not constant; "
        "with a room the patience must be exponential, or none",
        ("product-form expansion",),
        Scope((*WITH_ROOM, BURSTS), (WAIT,)),
        _is_expandable,
        _solve_expansion,
        "the expansion ended at {states:,} states in {modes} modes, stopped by the limit on its work or by the fit",
        has_fallback=True,
    ),
    "classes": Method(
        "classes under the wait rule, with Poisson arrivals if they have several priorities",
        ("classes by the product-form expansion",),
        Scope((*MANY_SERVERS, BURSTS, "classes"), (WAIT,)),
        _has_expandable_classes,
        _solve_classes,
        "the expansion ended at {states:,} states in {modes} modes, stopped by the limit on its work, by a fit "
        "or by rounding near full load",
        has_fallback=True,
        takes_reductions=False,
    ),
    "lifo": Method(
        "order='lifo' with Poisson arrivals, under the wait rule",
        ("LIFO by the product-form expansion",),
        Scope((*MANY_SERVERS, *SERVICE_ORDERS), (WAIT,)),
        _has_expandable_lifo,
        _solve_lifo,
        "the expansion ended at {states:,} states in {modes} modes, stopped by the limit on its work or by the fit",
        has_fallback=True,
    ),
    "matrix": Method(
        "phase-type or Markovian arrivals and phase-type service, under the wait rule",
        ("matrix-analytic",),
        Scope((*MANY_SERVERS, BURSTS), (WAIT,)),
        lambda queue: queue.arrival.phases() is not None and queue.service.phases() is not None,
        _solve_phase_type,
        "the step control of the Riccati equation",
    ),
    "retries": Method(
        "retries with exponential laws, the wait rule and no limit on the attempts",
        ("exact chain with retries",),
        RETRY_CHAIN_SCOPE,
        lambda queue: has_retries(queue) and has_exponential_laws(queue),
        _solve_retries,
    ),
    "simulation": Method(
        "any queue",
        (SIMULATED,),
        SIMULATION_SCOPE,
        lambda queue: True,
        lambda queue, tol, max_nodes: run_simulation(queue, SIMULATED_CUSTOMERS, seed=0),
        "it was simulated, so its errors are 95% half-widths; simulate() with more customers narrows them",
        tightest_tol=_SIMULATED_TOL,
        takes_reductions=False,
    ),
}
METHOD_CHOICES = ("auto", *METHODS)


def method_named(text: str) -> str:
    """Return one of `METHOD_CHOICES`, given that name itself or the `method` of a result."""
    for name, method in METHODS.items():
        if isinstance(text, str) and any(re.match(rf"{re.escape(label)}([ ,]|$)", text) for label in method.labels):
            return name
    require_choice("method", text, METHOD_CHOICES)
    return text
