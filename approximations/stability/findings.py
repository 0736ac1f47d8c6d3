"""The parts of a stability report, in words. Each function yields topics with what was found."""

import math
from collections.abc import Iterator

from impatient.approximations.moyal.bounds import Regeneration
from impatient.approximations.stability.conditions import ChainStructure, Doeblin, Drift
from impatient.approximations.stability.equilibria import APPROXIMATE, Equilibria, describe_rates
from impatient.model import MAP, Queue
from impatient.model.queue import has_retries
from impatient.model.retries import retries_endlessly
from impatient.model.steady_state import lasting_load, may_bury_work, why_unstable

Findings = Iterator[tuple[str, str]]

_BUDGET_DIGITS = 3
_VERDICTS = {
    "stable": "stable: {} is below 1 (Baccelli et al., Lemma 2)",
    "unstable": "unstable: {} is above 1, so the workload grows without limit (Baccelli et al., Lemma 3)",
    "boundary": "unstable: {} is the boundary case between Lemmas 2 and 3: no drift, and no steady state",
    "degenerate": "stable but degenerate: services and gaps are constants that balance exactly, with {}",
}


def describe_verdict(queue: Queue, verdict: str) -> Findings:
    """Describe the verdict."""
    sentence = _VERDICTS[verdict].format(f"rho G(inf) = {queue.patient_load:.6g}")
    yield "verdict", f"{sentence} (rho = {queue.load:.6g})"


def describe_shedding(queue: Queue, stable: bool) -> Findings:
    """Describe the verdict for a queue with a room, retries or wasted work."""
    if not stable:
        sentence = f"unstable, with no steady state: {why_unstable(queue)}"
    elif may_bury_work(queue):
        sentence = "stable: the newest are served first, so retries never raise the load to 1"
    elif retries_endlessly(queue):
        sentence = "stable: everybody returns until served, and the servers can work off any backlog of them"
    elif queue.room is not None:
        sentence = "stable: a finite room sheds any load"
    else:
        sentence = f"stable: the load that is never shed is {lasting_load(queue):.6g}, which is below 1"
    yield "verdict", f"{sentence} (rho = {queue.load:.6g})"


def describe_bursts(queue: Queue) -> Findings:
    """Describe the busiest state of bursty arrivals, which the verdict averages away."""
    arrival = queue.arrival
    if not (isinstance(arrival, MAP) and arrival.dependence):
        return
    busiest = int(arrival.state_rates.argmax())
    load = queue.load * arrival.state_rates[busiest] * arrival.mean
    stay = f"{arrival.mean_stays[busiest]:.3g}{' s' if queue.has_units else ''}"
    text = (
        f"the verdict is for the mean rate; the busiest state of the arrivals has a load of {load:.3g} per server, "
        f"holds for {100 * arrival.state_shares[busiest]:.3g}% of the time, and lasts {stay} on average"
    )
    yield "bursts", text


def describe_equilibria(found: Equilibria | None) -> Findings:
    """Describe the equilibria of the attempt rate."""
    if found is None:
        return
    unit = "/s" if found.has_units else ""
    for row in found:
        rate = f"{row['attempt_rate']:.7g}{unit}" if row["attempt_rate"] < math.inf else "without bound"
        figures = f"loss {row['loss_probability']:.6g}, throughput {row['throughput']:.6g}{unit}"
        growth = "expired work piles up" if may_bury_work(found.queue) else "a collapse, in which the queue grows"
        figures += f"; {growth} for ever" if row["unbounded"] else ""
        yield "equilibrium", f"{'stable' if row['stable'] else 'unstable'}: attempt rate {rate}, {figures}"
    yield from describe_rates(found)
    if has_retries(found.queue):
        yield "equilibria", APPROXIMATE


def describe_budget(budget: float | None, is_tipped: bool) -> Findings:
    """Describe the largest retry budget that leaves no collapsed state, if one is called for."""
    if budget is None:
        yield "retry budget", "no retry budget prevents a collapse, as the first attempts alone are too many"
        return
    if is_tipped:
        yield "retry budget", "unchecked retries would tip this queue at once, so keep any retry budget small"
    if budget < math.inf:
        # It is rounded down, so that the figure as printed is safe.
        step = 10.0 ** (math.floor(math.log10(budget)) - _BUDGET_DIGITS + 1)
        safe = math.floor(budget / step) * step
        effect = (
            "keeps the backlog finite, though few are served near that bound"
            if is_tipped
            else "leaves no collapsed state"
        )
        yield "retry budget", f"a retry budget of at most {safe:.{_BUDGET_DIGITS}g} {effect}"


def describe_uniqueness(unique: bool | None) -> Findings:
    """Describe a steady state that may depend on the start."""
    if unique is None:
        yield "uniqueness", "not established"
    elif not unique:
        yield "uniqueness", "no unique steady state: it depends on the starting workload (Daley, Theorem 1)"


def describe_emptying(queue: Queue, support_condition: bool, regeneration: Regeneration) -> Findings:
    """Describe the conditions for the queue to empty."""
    holds = (
        "holds: the queue can empty from any workload"
        if support_condition
        else "fails: only losses can empty the queue"
    )
    shortest = queue.service.support[0] / queue.servers
    longest = queue.arrival.support[1]
    yield "support (Lemma 1)", f"{holds} (shortest service per server {shortest:.6g}, longest gap {longest:.6g})"
    conditions = (f"({n}) {'holds' if met else 'fails'}" for n, met in zip((7, 8, 16), regeneration))
    yield "regeneration (Moyal)", ", ".join(conditions)


def describe_drift(drift: Drift | None) -> Findings:
    """Describe the drift."""
    if drift:
        yield "drift (Lemma 2)", f"at most -{drift.margin:.4g} per arrival above the test set [0, {drift.test_set:.4g}]"


def describe_doeblin(doeblin: Doeblin | None) -> Findings:
    """Describe Doeblin's condition and the rate that it implies."""
    if doeblin is None:
        return
    starts = "any workload" if doeblin.uniform else "the test set"
    if doeblin.dual:
        starts = f"the dual chain, {starts}"
    bound = f"from {starts}, P(empty after N) >= c^N = {doeblin.bound:.3g}"
    yield "Doeblin (Daley)", f"c = {doeblin.c:.4g}, N = {doeblin.N}: {bound}; on the chain it is {doeblin.sharp:.4g}"
    if doeblin.uniform:
        from_bound = doeblin.rate(doeblin.bound)
        from_sharp = doeblin.rate(doeblin.sharp)
        yield "implied rate", f"{from_bound:.8g} per arrival from c^N, {from_sharp:.4g} from the sharp value"
    else:
        yield "implied rate", "none: the workload is unbounded, so Doeblin's condition holds only on the test set"


def describe_chain(chain: ChainStructure | None) -> Findings:
    """Describe the workload chain of a stable queue."""
    if chain is None:
        reason = "with several servers the offered wait is a chain only for exponential service under the wait rule"
        yield "chain", f"not built: {reason}"
        return
    lattice = f"{chain.states} nodes of step {chain.step:.4g}" + ("" if chain.resolved else ", too coarse to trust")
    modulus = "not resolved" if math.isnan(chain.second_eigenvalue) else f"{chain.second_eigenvalue:.4g} in modulus"
    yield "second eigenvalue", f"{modulus}, on {lattice}"
    classes = f"{chain.communicating_classes} communicating classes, {chain.recurrent_classes} recurrent"
    yield "structure", f"{classes}, period {chain.period}"
