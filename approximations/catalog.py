"""Every formula that `verify` knows: when it applies, and what it claims. A new formula is one entry."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from impatient.approximations import baccelli, bae, daley, many_servers, moyal
from impatient.approximations import cosmetatos_prastacos as cp
from impatient.approximations.common.requirements import is_daley, is_waiting
from impatient.approximations.common.roots import erlang_order
from impatient.chains import phase_chain
from impatient.chains.queues.servers import count_states
from impatient.discretize.servers.poisson import has_closed_form, solve_poisson
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.queue import rule_of

EXACT, APPROXIMATION, LOWER, UPPER = "exact", "approximation", "lower bound", "upper bound"
_MAIN = ("loss_probability", "p_no_wait", "mean_wait")


class Claim(NamedTuple):
    """A value for a measure of the result, or for another quantity whose `reference` and its error are given."""

    quantity: str
    value: float
    error: float = 0.0
    reference: tuple[float, float] | None = None
    kind: str | None = None


class Formula(NamedTuple):
    """A published result."""

    source: str
    kind: str
    applies: Callable[[Queue], bool]
    claims: Callable[[Queue, Result], Iterable[Claim]]


CATALOG: list[Formula] = []
Claims = Callable[[Queue, Result], Iterable[Claim]]


def formula(source: str, kind: str, applies: Callable[[Queue], bool]) -> Callable[[Claims], Claims]:
    """Enter a function that yields claims in the catalog."""

    def enter(claims: Claims) -> Claims:
        CATALOG.append(Formula(source, kind, applies, claims))
        return claims

    return enter


def _fields(found: Any, names: Iterable[str], error: float = 1e-9) -> list[Claim]:
    return [Claim(name, value := getattr(found, name), error * max(value, 1)) for name in names]


def _periods(queue: Queue) -> float:
    return queue.patience_law.mean / queue.arrival.mean


def _order(queue: Queue) -> float:
    return math.inf if queue.arrival.is_constant else erlang_order(queue.arrival)


def _limited(rule: str, orders: Callable[[float], bool]) -> Callable[[Queue], bool]:
    """Return the test for E_k/M/1 with a constant limit."""

    def applies(queue: Queue) -> bool:
        constant = queue.patience_law.is_constant and queue.patience_law.mean < math.inf and queue.stays(0) == 1
        return (
            queue.servers == 1
            and queue.rule == rule
            and constant
            and queue.service.is_exponential
            and orders(_order(queue))
        )

    return applies


def _loss(source: str, kind: str, applies: Callable[[Queue], bool], value: Callable[[Queue], float]) -> None:
    formula(source, kind, applies)(lambda queue, result: [Claim("loss_probability", value(queue))])


_CP = "Cosmetatos & Prastacos"
_regular = _limited("sojourn", lambda k: k == math.inf)
_loss(f"{_CP} (2)", EXACT, _limited("sojourn", lambda k: k == 1), lambda q: cp.mm1_loss(q.load, _periods(q)))
_loss(f"{_CP} (10), Barrer", EXACT, _limited("wait", lambda k: k == 1), lambda q: cp.barrer_loss(q.load, _periods(q)))
_loss(f"{_CP} (20) with (9)", APPROXIMATION, _regular, lambda q: cp.dm1_loss(q.load, _periods(q)))
_loss(
    f"{_CP} (20) with (11)",
    APPROXIMATION,
    _regular,
    lambda q: cp.dm1_loss(q.load, _periods(q), cp.wait_limit(q.load, _periods(q), 11)),
)
_loss("one-root formula", APPROXIMATION, _regular, lambda q: cp.one_root_loss(q.load, _periods(q)))
_loss(
    "one-root formula, m = mq + 1",
    APPROXIMATION,
    _limited("wait", lambda k: k == math.inf),
    lambda q: cp.one_root_loss(q.load, _periods(q) + 1),
)
_loss(
    f"{_CP} (12), (15)",
    APPROXIMATION,
    _limited("wait", lambda k: k > 0),
    lambda q: cp.erlang_loss(_order(q), q.load, _periods(q) + q.load, _periods(q)),
)
_loss(
    f"{_CP} (12), (15) with (9)",
    APPROXIMATION,
    _limited("sojourn", lambda k: 0 < k < math.inf),
    lambda q: cp.erlang_loss(_order(q), q.load, _periods(q)),
)


@formula(f"{_CP} (1)", EXACT, lambda q: q.servers == 1 and q.service.is_exponential and q.rule == "sojourn")
def _utilization(queue: Queue, result: Result) -> Iterator[Claim]:
    yield Claim(
        "utilization",
        cp.utilization(queue.load, result.loss_probability),
        queue.load * result.error["loss_probability"],
    )


@formula(f"{_CP} (5)-(8), (21), Finch", EXACT, _limited("wait", lambda k: 0 < k < math.inf))
def _finch(queue: Queue, result: Result) -> Iterator[Claim]:
    found = cp.finch(int(_order(queue)), queue.load, _periods(queue))
    yield Claim("loss_probability", found.loss)
    yield Claim("utilization", found.utilization)
    yield Claim("mean_wait", found.mean_wait * queue.arrival.mean)


def _is_critical(queue: Queue) -> bool:
    return abs(queue.load - 1) <= 0.05 and (
        _limited("wait", lambda k: k > 0)(queue) or (_regular(queue) and _periods(queue) >= 1)
    )


@formula(f"{_CP} (18), (22)-(24), at rho = 1", APPROXIMATION, _is_critical)
def _heavy_traffic(queue: Queue, result: Result) -> Iterator[Claim]:
    yield Claim("loss_probability", cp.critical_loss(_periods(queue) - (queue.rule == "sojourn"), _order(queue)))
    if queue.rule == "wait":
        yield Claim("mean_wait", cp.critical_wait(_periods(queue), _order(queue)) * queue.arrival.mean)


@formula("Daley (3), the dual", EXACT, is_daley)
def _duality(queue: Queue, result: Result) -> Iterator[Claim]:
    wait = result.offered_wait
    if queue.ties == "leave" or not queue.service.atoms[0].size:
        yield Claim("loss_probability", daley.dual_cdf(queue, wait.cdf, 0), wait.error + 1e-7)


@formula("Daley (5)", EXACT, is_daley)
def _integral_equation(queue: Queue, result: Result) -> Iterator[Claim]:
    wait = result.offered_wait
    left, right = daley.equation_sides(queue, wait.cdf, 0.37 * queue.patience_law.mean)
    yield Claim("W(0.37 K)", right.value, right.error + wait.error, (left, wait.error))


@formula("Daley (7)", EXACT, lambda q: is_daley(q) and q.arrival.is_exponential)
def _mg1(queue: Queue, result: Result) -> Iterator[Claim]:
    found = daley.mg1(queue)
    yield from _fields(found, found._fields[:2], found.error)
    yield Claim(
        "mean_offered_wait", found.mean_offered_wait, found.error * max(queue.service.mean, found.mean_offered_wait)
    )


@formula("Daley (7) for the dual", EXACT, lambda q: is_daley(q) and q.service.is_exponential)
def _gm1(queue: Queue, result: Result) -> Iterator[Claim]:
    found = daley.mg1(daley.dual(queue).replace(ties="leave"))
    yield Claim("loss_probability", found.p_no_wait, found.error)
    yield Claim("p_no_wait", found.loss_probability, found.error)


def _erlang_claims(found: daley.ErlangWait, result: Result) -> Iterator[Claim]:
    wait, limit = result.offered_wait, result.queue.patience_law.mean
    yield from _fields(found, ("p_no_wait", "loss_probability"))
    yield Claim("mean_offered_wait", found.mean)
    yield Claim("variance of the wait", found.var, 0.0, (wait.var, (wait.error + 1e-7) * limit**2))


@formula("Daley (14)-(16)", EXACT, lambda q: is_daley(q) and q.arrival.is_exponential and erlang_order(q.service) > 0)
def _mek1(queue: Queue, result: Result) -> Iterator[Claim]:
    return _erlang_claims(
        daley.mek1(erlang_order(queue.service), queue.load, queue.patience_law.mean, queue.service.mean), result
    )


@formula(
    "Daley section 6, Ej/Ek/1", EXACT, lambda q: is_daley(q) and erlang_order(q.arrival) * erlang_order(q.service) > 0
)
def _ejek1(queue: Queue, result: Result) -> Iterator[Claim]:
    orders = erlang_order(queue.arrival), erlang_order(queue.service)
    return _erlang_claims(daley.ejek1(*orders, queue.load, queue.patience_law.mean, queue.service.mean), result)


@formula(
    "Daley section 7, m(0, K)", EXACT, lambda q: is_daley(q) and q.arrival.is_exponential and q.service.is_exponential
)
def _busy_mean(queue: Queue, result: Result) -> Iterator[Claim]:
    yield Claim(
        "mean_customers_per_busy_period",
        daley.mm1_busy_mean(queue.arrival_rate, 1 / queue.service.mean, queue.patience_law.mean),
    )


@formula("Baccelli et al. section 3", EXACT, is_waiting)
def _identities(queue: Queue, result: Result) -> Iterator[Claim]:
    names = {
        "3.4": "(3.4) cycle",
        "3.5": "(3.5) busy period",
        "3.8": "(3.8) busy share",
        "3.11": "(3.11) transform",
        "mean": "mean workload",
    }
    for key, identity in baccelli.identities(result).items():
        yield Claim(names[key], identity.right, identity.error, (identity.left, 0.0))


def _poisson(queue: Queue) -> bool:
    return is_waiting(queue) and queue.arrival.is_exponential


@formula("Baccelli et al. (4.8)-(4.14)", EXACT, _poisson)
def _volterra(queue: Queue, result: Result) -> Iterator[Claim]:
    found = baccelli.volterra(queue)
    return iter(_fields(found, found._fields[:4], found.error))


@formula("Baccelli et al. (4.15)", EXACT, lambda q: _poisson(q) and erlang_order(q.patience_law) > 0)
def _erlang_series(queue: Queue, result: Result) -> list[Claim]:
    return _fields(baccelli.erlang_series(queue), baccelli.SeriesSum._fields[:3])


@formula("Baccelli et al. (4.16)", EXACT, lambda q: _poisson(q) and q.patience_law.is_exponential)
def _exponential_series(queue: Queue, result: Result) -> list[Claim]:
    return _fields(baccelli.exponential_series(queue), baccelli.SeriesSum._fields[:3])


@formula(
    "Bae, Theorem 1 and (6)",
    EXACT,
    lambda q: _poisson(q) and not q.patience_law.parts and 0 < q.patience_law.support[0] < math.inf,
)
def _bae(queue: Queue, result: Result) -> Iterator[Claim]:
    busy, error = bae.busy_period_estimate(queue)
    yield Claim("mean_busy_period", busy, error)
    yield Claim("p_no_wait", 1 / (1 + queue.arrival_rate * busy), error / busy)


@formula(
    "Moyal (13), section 6",
    LOWER,
    lambda q: q.servers == 1 and rule_of(q).waits_in_vain and q.patience_law.p_infinite < 1,
)
def _moyal(queue: Queue, result: Result) -> Iterator[Claim]:
    bounds = moyal.loss_bounds(queue)
    yield Claim("loss_probability", bounds.lower, bounds.error)
    yield Claim("loss_probability", bounds.upper, bounds.error, kind=UPPER)


@formula("M/M/c+GI in closed form", EXACT, has_closed_form)
def _closed_form(queue: Queue, result: Result) -> list[Claim]:
    return _fields(solve_poisson(queue, 1e-10), _MAIN)


def _all_phases(queue: Queue) -> bool:
    return queue.rule == "wait" and all(
        law.phases() is not None for law in (queue.arrival, queue.service, queue.patience_law)
    )


@formula("phase-type expansion", EXACT, _all_phases)
def _expansion(queue: Queue, result: Result) -> list[Claim]:
    arrival, service, patience = (len(law.phases()[0]) for law in (queue.arrival, queue.service, queue.patience_law))  # type: ignore[index]
    width = arrival * count_states(service, queue.servers)
    for room in range(2, 16, 2) if patience > 1 else (16, 64, 256, 1024, 4096):
        if width * room * patience ** (room * (patience > 1)) + width * queue.servers > 2e5:
            break
        if (model := phase_chain(queue, room)).p_full < 1e-8:
            return _fields(model, _MAIN, 1e-9 + 30 * room * model.p_full * max(1, queue.service.mean))
    raise OutOfReachError("a room that is practically never full needs too many states")


def _waits_only(queue: Queue) -> bool:
    return queue.rule == "wait"


@formula("Erlang-A stand-in", APPROXIMATION, _waits_only)
def _stand_in(queue: Queue, result: Result) -> list[Claim]:
    return _fields(many_servers.erlang_a_stand_in(queue), _MAIN)


@formula("Whitt's M/M/s/r+M(n)", APPROXIMATION, lambda q: _waits_only(q) and q.patience_law.p_infinite < 1)
def _whitt(queue: Queue, result: Result) -> list[Claim]:
    return _fields(many_servers.whitt(queue), ("p_no_wait", "mean_queue_length", "loss_probability"))


@formula("fluid limit", APPROXIMATION, lambda q: _waits_only(q) and (q.servers > 1 or q.load > 1))
def _fluid(queue: Queue, result: Result) -> list[Claim]:
    return _fields(many_servers.fluid_limit(queue), ("loss_probability", "mean_wait"))
