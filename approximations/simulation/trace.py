"""One given sequence of customers sent through the servers, from empty and in order of arrival.

This is the recursion of Kiefer and Wolfowitz, with the times at which the servers come free kept in a heap. Nothing is
random, so the measures are exact for these customers.
"""

from dataclasses import replace
from functools import partial
from heapq import heappop, heappush, heapreplace
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.estimates import attempt_sums, measures_of
from impatient.approximations.simulation.replications import Customers
from impatient.model import Empirical, Queue, Result, WaitLaw
from impatient.model.numerics.floats import Array
from impatient.model.queue import path_slack, rule_of, with_poisson_arrivals
from impatient.model.result import make_result
from impatient.model.scope import ANY_RULE, WITH_ROOM, Scope
from impatient.model.waits import NO_WAIT, WaitLaws, time_average_law

TRACE_SCOPE = Scope(WITH_ROOM, ANY_RULE)
REPLAYED = "replay"


class Trace(NamedTuple):
    """The customers, in order of arrival."""

    times: Array
    services: Array
    patience: Array


def _soonest_servers(queue: Queue, trace: Trace) -> tuple[Array, Array]:
    """Return when a server is next free, before each arrival and after the last, and who is blocked."""
    rule = rule_of(queue)
    slack = path_slack(queue)
    # A customer is served in full if a server is free by this time.
    deadlines = trace.times + trace.patience - rule.service_covered(trace.services)
    deadlines += slack if queue.ties == "stay" else -slack
    servers = [0.0] * min(queue.servers, len(trace.times) + 1)
    room = queue.room
    places: list[float] = []
    soonest = []
    blocked = np.zeros(len(trace.times), dtype=bool)
    leaving = (trace.times + trace.patience).tolist()
    for now, service, deadline, leaves in zip(
        trace.times.tolist(), trace.services.tolist(), deadlines.tolist(), leaving
    ):
        start = servers[0]
        soonest.append(start)
        if start < now:
            start = now
        is_worked_on = start <= deadline or rule.works_in_vain
        if room is not None and start > now + slack:
            while places and places[0] <= now + slack:
                heappop(places)
            if len(places) == room:
                blocked[len(soonest) - 1] = True
                continue
            if is_worked_on or rule.waits_in_vain:
                heappush(places, start if is_worked_on else min(start, leaves))
        if is_worked_on:
            heapreplace(servers, start + service)
        elif rule.cuts_service and leaves > start:
            heapreplace(servers, leaves)
    return np.array([*soonest, servers[0]]), blocked


def _customers(queue: Queue, trace: Trace) -> Customers:
    rule = rule_of(queue)
    slack = path_slack(queue)
    soonest, blocked = _soonest_servers(queue, trace)
    offered = np.maximum(soonest[:-1] - trace.times, 0)
    served, work = rule.outcome(offered, trace.services, trace.patience, queue.ties, slack)
    served &= ~blocked
    offered *= offered > slack
    waited = rule.time_waited(offered, trace.patience, served) * ~blocked
    left = np.maximum(soonest[1:] - trace.times, 0)
    gaps = np.append(np.diff(trace.times), left[-1])
    nobody = np.zeros(len(gaps), dtype=bool)
    columns = (offered, left, waited, served, work * ~blocked, gaps, blocked, nobody, nobody)
    return Customers(*(column[:, None] for column in columns))


def _law(sample: Array) -> WaitLaw | None:
    return WaitLaw(Empirical(sample).sf, float(sample.mean()), float(sample.var()), 0.0) if sample.size else None


def _laws(customers: Customers, rate: float) -> WaitLaws:
    found = Empirical(np.maximum(customers.left - customers.gaps, 0).ravel())
    return WaitLaws(
        _law(customers.offered[~customers.blocked]) or NO_WAIT,
        _law(customers.waited[customers.served]),
        _law(customers.waited[~customers.served]),
        time_average_law(found, Empirical(customers.left.ravel()), rate, 0.0),
    )


def _response_time(customers: Customers) -> WaitLaw | None:
    return _law((customers.waited + customers.work)[customers.served])


def run_trace(queue: Queue, trace: Trace) -> Result:
    """Return the measures of some customers, whose times start at 0. The queue gives the rest, and their mean rate."""
    TRACE_SCOPE.require(queue, "replay")
    customers = _customers(queue, trace)
    # The time averages run until the last customer leaves, so that they hold all the work.
    last_leaves = (
        trace.times + (np.where(customers.work > 0, customers.offered, customers.waited) + customers.work)[:, 0]
    ).max()
    duration = (len(trace.times) - 1) * queue.arrival.mean + max(last_leaves - trace.times[-1], 0)
    queue = with_poisson_arrivals(queue, len(trace.times) / duration)
    values = measures_of(attempt_sums(customers)[:, 0] / len(trace.times), queue)
    counts = {"customers": len(trace.times), "lost": int(np.count_nonzero(~customers.served))}
    laws = partial(_laws, customers, queue.arrival_rate)
    result = make_result(queue, values, dict.fromkeys(values, 0.0), REPLAYED, laws, (), **counts)
    return replace(result, _make_response_time=partial(_response_time, customers))
