"""Every formula that `verify` knows: when it applies, and what it claims. A new formula is one entry."""

import math
from collections.abc import Callable, Iterator

from impatient.approximations import baccelli, daley, many_servers, moyal
from impatient.approximations import cosmetatos_prastacos as cp
from impatient.approximations.bae.busy_periods import busy_period_estimate
from impatient.approximations.claims import (
    APPROXIMATION,
    EXACT,
    FORMULA_ERROR,
    LOWER,
    UPPER,
    Claim,
    Claims,
    Condition,
    Formula,
    claims_from,
)
from impatient.approximations.common.requirements import SINGLE_SOJOURN, SINGLE_WAIT, is_daley
from impatient.approximations.common.roots import erlang_order
from impatient.approximations.daley.duality import equation_sides
from impatient.approximations.many_servers.cobham import COBHAM_SCOPE
from impatient.approximations.moyal.bounds import BOUNDS_SCOPE
from impatient.chains import class_chain, phase_chain
from impatient.chains.queues.class_queue import CLASS_CHAIN_SCOPE
from impatient.chains.queues.phase_queue import PHASE_CHAIN_SCOPE
from impatient.chains.queues.servers import count_states, require_phases
from impatient.discretize.servers.poisson import has_closed_form, solve_poisson
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import class_key
from impatient.model.numerics.adaptive import Approximate
from impatient.model.queue import LAWS, class_queues, has_memoryless_patience, may_give_up, rule_of
from impatient.model.rules import WAIT
from impatient.model.scope import MANY_SERVERS, Scope

CATALOG: list[Formula] = []

_MANY_WAIT = Scope(MANY_SERVERS, (WAIT,))
_MAIN = ("loss_probability", "p_no_wait", "mean_wait")
# What integrating or differencing a result's cdf adds to its error.
_INTEGRATION_ERROR = 1e-7


def formula(source: str, kind: str, scope: Scope, *conditions: Condition) -> Callable[[Claims], Claims]:
    """Enter a function that yields claims in the catalog."""

    def enter(claims: Claims) -> Claims:
        CATALOG.append(Formula(source, kind, scope, conditions, claims))
        return claims

    return enter


def _poisson(queue: Queue) -> bool:
    return queue.arrival.is_exponential


def _regular(queue: Queue) -> bool:
    return queue.arrival.is_constant


def _erlang_gaps(queue: Queue) -> bool:
    return erlang_order(queue.arrival) > 0


def _erlang_or_regular(queue: Queue) -> bool:
    return _erlang_gaps(queue) or _regular(queue)


def _exponential_service(queue: Queue) -> bool:
    return queue.service.is_exponential


def _erlang_service(queue: Queue) -> bool:
    return erlang_order(queue.service) > 0


# Cosmetatos and Prastacos

_CP = "Cosmetatos & Prastacos"
# Their formulas for load 1 are shown within this distance of it.
_NEAR_CRITICAL = 0.05


def _has_limit(queue: Queue) -> bool:
    """Return whether service is exponential and the patience a finite constant that lets somebody in."""
    patience = queue.patience_law
    return _exponential_service(queue) and patience.is_constant and patience.mean < math.inf and queue.stays(0) == 1


def _periods(queue: Queue) -> float:
    return queue.patience_law.mean / queue.arrival.mean


def _order(queue: Queue) -> float:
    return math.inf if _regular(queue) else erlang_order(queue.arrival)


def _loss(source: str, kind: str, scope: Scope, gaps: Condition, value: Callable[[float, float, float], float]) -> None:
    """Enter a formula for the loss as a function of the arrivals' order, the load and the limit in periods."""

    @formula(source, kind, scope, _has_limit, gaps)
    def claims(queue: Queue, result: Result) -> Iterator[Claim]:
        yield Claim("loss_probability", value(_order(queue), queue.load, _periods(queue)))


_loss(f"{_CP} (2)", EXACT, SINGLE_SOJOURN, _poisson, lambda k, rho, m: cp.mm1_loss(rho, m))
_loss(f"{_CP} (10), Barrer", EXACT, SINGLE_WAIT, _poisson, lambda k, rho, mq: cp.barrer_loss(rho, mq))
_loss(f"{_CP} (20) with (9)", APPROXIMATION, SINGLE_SOJOURN, _regular, cp.erlang_loss)
_loss(
    f"{_CP} (20) with (11)",
    APPROXIMATION,
    SINGLE_SOJOURN,
    _regular,
    lambda k, rho, m: cp.dm1_loss(rho, m, cp.wait_limit(rho, m, 11)),
)
_loss("one-root formula", APPROXIMATION, SINGLE_SOJOURN, _regular, lambda k, rho, m: cp.one_root_loss(rho, m))
_loss(
    "one-root formula, m = mq + 1",
    APPROXIMATION,
    SINGLE_WAIT,
    _regular,
    lambda k, rho, mq: cp.one_root_loss(rho, mq + 1),
)
_loss(
    f"{_CP} (12), (15)",
    APPROXIMATION,
    SINGLE_WAIT,
    _erlang_or_regular,
    lambda k, rho, mq: cp.erlang_loss(k, rho, mq + rho, mq),
)
_loss(f"{_CP} (12), (15) with (9)", APPROXIMATION, SINGLE_SOJOURN, _erlang_gaps, cp.erlang_loss)


@formula(f"{_CP} (1)", EXACT, SINGLE_SOJOURN, _exponential_service, lambda queue: rule_of(queue).cuts_service)
def _utilization(queue: Queue, result: Result) -> Iterator[Claim]:
    error = queue.load * result.error["loss_probability"]
    yield Claim("utilization", cp.utilization(queue.load, result.loss_probability), error)


@formula(f"{_CP} (5)-(8), (21), Finch", EXACT, SINGLE_WAIT, _has_limit, _erlang_gaps)
def _finch(queue: Queue, result: Result) -> Iterator[Claim]:
    found = cp.finch(erlang_order(queue.arrival), queue.load, _periods(queue))
    yield Claim("loss_probability", found.loss)
    yield Claim("utilization", found.utilization)
    yield Claim("mean_wait", found.mean_wait * queue.arrival.mean)


_CRITICAL = f"{_CP} (18), (22)-(24), at rho = 1"


def _is_critical(queue: Queue) -> bool:
    return _has_limit(queue) and abs(queue.load - 1) <= _NEAR_CRITICAL


@formula(_CRITICAL, APPROXIMATION, SINGLE_WAIT, _is_critical, _erlang_or_regular)
def _critical_wait_limit(queue: Queue, result: Result) -> Iterator[Claim]:
    yield Claim("loss_probability", cp.critical_loss(_periods(queue), _order(queue)))
    yield Claim("mean_wait", cp.critical_wait(_periods(queue), _order(queue)) * queue.arrival.mean)


@formula(_CRITICAL, APPROXIMATION, SINGLE_SOJOURN, _is_critical, _regular, lambda queue: _periods(queue) >= 1)
def _critical_sojourn_limit(queue: Queue, result: Result) -> Iterator[Claim]:
    yield Claim("loss_probability", cp.critical_loss(_periods(queue) - 1))


# Daley

# Equation (5) is checked at this share of K, which no round number of a user's laws is likely to hit.
_PROBE = 0.37


@formula("Daley (3), the dual", EXACT, SINGLE_SOJOURN, is_daley)
def _duality(queue: Queue, result: Result) -> Iterator[Claim]:
    wait = result.offered_wait
    if queue.ties == "leave" or not queue.service.atoms[0].size:
        yield Claim("loss_probability", daley.dual_cdf(queue, wait.cdf, 0), wait.error + _INTEGRATION_ERROR)


@formula("Daley (5)", EXACT, SINGLE_SOJOURN, is_daley)
def _integral_equation(queue: Queue, result: Result) -> Iterator[Claim]:
    wait = result.offered_wait
    left, right = equation_sides(queue, wait.cdf, _PROBE * queue.patience_law.mean)
    yield Claim(f"W({_PROBE} K)", right.value, right.error + wait.error, Approximate(left, wait.error))


@formula("Daley (7)", EXACT, SINGLE_SOJOURN, is_daley, _poisson)
def _mg1(queue: Queue, result: Result) -> Iterator[Claim]:
    found = daley.mg1(queue)
    yield from claims_from(found, ("p_no_wait", "loss_probability"), found.error)
    size = max(queue.service.mean, found.mean_offered_wait)
    yield Claim("mean_offered_wait", found.mean_offered_wait, found.error * size)


@formula("Daley (7) for the dual", EXACT, SINGLE_SOJOURN, is_daley, _exponential_service)
def _gm1(queue: Queue, result: Result) -> Iterator[Claim]:
    found = daley.mg1(daley.dual(queue).replace(ties="leave"))
    yield Claim("loss_probability", found.p_no_wait, found.error)
    yield Claim("p_no_wait", found.loss_probability, found.error)


def _erlang_claims(found: daley.ErlangWait, result: Result) -> Iterator[Claim]:
    wait = result.offered_wait
    variance_error = (wait.error + _INTEGRATION_ERROR) * result.queue.patience_law.mean**2
    yield from claims_from(found, ("p_no_wait", "loss_probability"))
    yield Claim("mean_offered_wait", found.mean)
    yield Claim("variance of the wait", found.var, reference=Approximate(wait.var, variance_error))


@formula("Daley (14)-(16)", EXACT, SINGLE_SOJOURN, is_daley, _poisson, _erlang_service)
def _mek1(queue: Queue, result: Result) -> Iterator[Claim]:
    found = daley.mek1(erlang_order(queue.service), queue.load, queue.patience_law.mean, queue.service.mean)
    return _erlang_claims(found, result)


@formula("Daley section 6, Ej/Ek/1", EXACT, SINGLE_SOJOURN, is_daley, _erlang_gaps, _erlang_service)
def _ejek1(queue: Queue, result: Result) -> Iterator[Claim]:
    j = erlang_order(queue.arrival)
    k = erlang_order(queue.service)
    return _erlang_claims(daley.ejek1(j, k, queue.load, queue.patience_law.mean, queue.service.mean), result)


@formula("Daley section 7, m(0, K)", EXACT, SINGLE_SOJOURN, is_daley, _poisson, _exponential_service)
def _busy_mean(queue: Queue, result: Result) -> Iterator[Claim]:
    mean = daley.mm1_busy_mean(queue.arrival_rate, 1 / queue.service.mean, queue.patience_law.mean)
    yield Claim("mean_customers_per_busy_period", mean)


# Baccelli et al., Bae and Moyal

_IDENTITIES = {
    "3.4": "(3.4) cycle",
    "3.5": "(3.5) busy period",
    "3.8": "(3.8) busy share",
    "3.11": "(3.11) transform",
    "mean": "mean workload",
}
_SERIES_MEASURES = ("p_no_wait", "loss_probability", "mean_busy_period")


@formula("Baccelli et al. section 3", EXACT, SINGLE_WAIT)
def _identities(queue: Queue, result: Result) -> Iterator[Claim]:
    for key, identity in baccelli.identities(result).items():
        yield Claim(_IDENTITIES[key], identity.right, identity.error, Approximate(identity.left, 0.0))


@formula("Baccelli et al. (4.8)-(4.14)", EXACT, SINGLE_WAIT, _poisson)
def _volterra(queue: Queue, result: Result) -> list[Claim]:
    found = baccelli.volterra(queue)
    return claims_from(found, ("p_no_wait", "loss_probability", "mean_offered_wait", "mean_busy_period"), found.error)


@formula("Baccelli et al. (4.15)", EXACT, SINGLE_WAIT, _poisson, lambda queue: erlang_order(queue.patience_law) > 0)
def _erlang_series(queue: Queue, result: Result) -> list[Claim]:
    return claims_from(baccelli.erlang_series(queue), _SERIES_MEASURES)


@formula("Baccelli et al. (4.16)", EXACT, SINGLE_WAIT, _poisson, lambda queue: queue.patience_law.is_exponential)
def _exponential_series(queue: Queue, result: Result) -> list[Claim]:
    return claims_from(baccelli.exponential_series(queue), _SERIES_MEASURES)


def _has_classes(queue: Queue) -> bool:
    return not queue.patience_law.parts and 0 < queue.patience_law.support[0] < math.inf


@formula("Bae, Theorem 1 and (6)", EXACT, SINGLE_WAIT, _poisson, _has_classes)
def _bae(queue: Queue, result: Result) -> Iterator[Claim]:
    busy, error = busy_period_estimate(queue)
    yield Claim("mean_busy_period", busy, error)
    yield Claim("p_no_wait", 1 / (1 + queue.arrival_rate * busy), error / busy)


@formula("Moyal (13), section 6", LOWER, BOUNDS_SCOPE, may_give_up)
def _moyal(queue: Queue, result: Result) -> Iterator[Claim]:
    bounds = moyal.loss_bounds(queue)
    yield Claim("loss_probability", bounds.lower, bounds.error)
    yield Claim("loss_probability", bounds.upper, bounds.error, kind=UPPER)


# Any number of servers

# The rooms to try, with one patience phase and with several, up to this many states: a second's worth.
_LINEAR_ROOMS = (16, 64, 256, 1024, 4096)
_EXPONENTIAL_ROOMS = range(2, 16, 2)
_MAX_STATES = 2e5
# A room that this share find full will do. Each of them would have added up to this many services a place.
_RARELY_FULL = 1e-8
_BLOCKED_WEIGHT = 30


@formula("M/M/c+GI in closed form", EXACT, _MANY_WAIT, has_closed_form)
def _closed_form(queue: Queue, result: Result) -> list[Claim]:
    return claims_from(solve_poisson(queue, FORMULA_ERROR / 10), _MAIN)


def _all_phase_type(queue: Queue) -> bool:
    return all(law.phases() is not None for law in (queue.arrival, queue.service, queue.patience_law))


@formula("phase-type expansion", EXACT, PHASE_CHAIN_SCOPE, _all_phase_type)
def _expansion(queue: Queue, result: Result) -> list[Claim]:
    arrival, service, patience = (len(require_phases(name, getattr(queue, name)).alpha) for name in LAWS)
    width = arrival * count_states(service, queue.servers)
    rooms = _EXPONENTIAL_ROOMS if patience > 1 else _LINEAR_ROOMS
    for room in rooms if queue.room is None else [queue.room]:
        if width * (room * patience ** min(room, _LINEAR_ROOMS[-1]) + queue.servers) > _MAX_STATES:
            break
        model = phase_chain(queue, room)
        if queue.room is not None:
            return [*claims_from(model, _MAIN), Claim("blocking_probability", model.p_full)]
        if model.p_full < _RARELY_FULL:
            truncation = _BLOCKED_WEIGHT * room * model.p_full * max(1, queue.service.mean)
            return claims_from(model, _MAIN, truncation)
    raise OutOfReachError(
        f"{'its room' if queue.room else 'a room that is practically never full'} needs too many states"
    )


@formula("Erlang-A stand-in", APPROXIMATION, _MANY_WAIT)
def _stand_in(queue: Queue, result: Result) -> list[Claim]:
    return claims_from(many_servers.erlang_a_stand_in(queue), _MAIN)


@formula("Whitt's M/M/s/r+M(n)", APPROXIMATION, _MANY_WAIT, may_give_up)
def _whitt(queue: Queue, result: Result) -> list[Claim]:
    return claims_from(many_servers.whitt(queue), ("p_no_wait", "mean_queue_length", "loss_probability"))


@formula("fluid limit", APPROXIMATION, _MANY_WAIT, lambda queue: queue.servers > 1 or queue.load > 1)
def _fluid(queue: Queue, result: Result) -> list[Claim]:
    return claims_from(many_servers.fluid_limit(queue), ("loss_probability", "mean_wait"))


def _patient_on_many(queue: Queue) -> bool:
    return queue.servers > 1 and not may_give_up(queue)


def _mean_wait(source: str, wait: Callable[[Queue], float], *conditions: Condition) -> None:
    """Enter an approximation of the mean wait of customers who never give up."""

    @formula(source, APPROXIMATION, _MANY_WAIT, _patient_on_many, *conditions)
    def claims(queue: Queue, result: Result) -> Iterator[Claim]:
        yield Claim("mean_wait", wait(queue))


_mean_wait("Allen-Cunneen", many_servers.allen_cunneen_wait)
_mean_wait("Lee-Longton", many_servers.lee_longton_wait, _poisson)
_mean_wait("Cosmetatos, M/D/c", many_servers.cosmetatos_wait, _poisson, lambda queue: queue.service.is_constant)


# Classes


def _has_several_kinds(queue: Queue) -> bool:
    return queue.classes is not None


def _suits_cobham(queue: Queue) -> bool:
    return not may_give_up(queue) and (queue.servers == 1 or queue.service.is_exponential)


@formula("Cobham", EXACT, COBHAM_SCOPE, _has_several_kinds, _poisson, _suits_cobham)
def _cobham(queue: Queue, result: Result) -> list[Claim]:
    return [Claim(class_key(name, "mean_wait"), wait) for name, wait in many_servers.cobham_waits(queue).items()]


def _all_exponential(queue: Queue) -> bool:
    return all(each.service.is_exponential and has_memoryless_patience(each) for each in class_queues(queue).values())


@formula("chain of the classes", EXACT, CLASS_CHAIN_SCOPE, _has_several_kinds, _poisson, _all_exponential)
def _class_chain(queue: Queue, result: Result) -> Iterator[Claim]:
    for member, each in class_chain(queue).classes.items():
        # The queue has no room, so nobody is blocked at the chain's end.
        yield Claim(class_key(member, "loss_probability"), each.loss_probability - each.blocking_probability)
        yield Claim(class_key(member, "mean_wait"), each.mean_wait)
