"""One interval's steady state, mixed over a gamma factor on its calls."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from impatient.discretize.day.volume import MAX_HALVINGS, TAIL_SHARE, mixed, shares_below, volume_nodes
from impatient.model import Queue, Result
from impatient.model.day import ServiceLevel, Tally, tally_measures
from impatient.model.measures import met_tolerance, scale
from impatient.model.notes import Note, NoteKind, of_kind
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import TINY, Array, product
from impatient.model.queue import counts_attempts
from impatient.model.retries import mean_attempts
from impatient.model.steady_state import lasting_load
from impatient.solver import solve

# Days within this share of having no steady state are counted with those that have none, as no method is quick there.
_NEARLY_UNSTABLE = 1e-4
# A smaller share of such days is ignored.
_NEVER = 1e-9
# A node of little weight is solved no more closely than this.
_LOOSEST_TOL = 1e-2
# These measures are in units of time, or follow from others.
_NOT_SHARES = ("mean_wait", "mean_wait_served", "mean_queue_length", "attempts_per_customer")


class Mixed(NamedTuple):
    """Measures that are shares of all days' calls, with their errors."""

    values: dict[str, Any]
    errors: dict[str, float]
    method: str | None
    notes: list[Note]


class _PerCall(NamedTuple):
    """What a first attempt brings, beside the `Tally` of all its attempts."""

    attempts: float = 0.0

    never_served: float = 0.0
    time_in_line: float = 0.0


def _per_call(result: Result, level: ServiceLevel | None) -> Array:
    """Return the fields of `_PerCall`, and then those of a `Tally`."""
    attempts = result.attempts_per_customer
    in_line = result.mean_queue_length / result.queue.arrival_rate
    more = _PerCall(attempts, result.p_never_served, in_line)
    tally = Tally(*(attempts * _tally(result, level)))._replace(busy=result.utilization)
    return np.array([*more, *tally])


def _measures(queue: Queue, level: ServiceLevel | None, sums: Array) -> dict[str, float]:
    more = _PerCall(*sums[: len(_PerCall._fields)])
    tally = Tally(*sums[len(_PerCall._fields) :])
    means = Tally(*(np.array(tally) / more.attempts))._replace(busy=tally.busy)
    found = tally_measures(np.array([means]), np.ones(1), level, counts_attempts(queue))
    values = {name: float(value[0]) for name, value in found.items()}
    values["mean_queue_length"] = float(queue.arrival_rate * more.time_in_line)
    if counts_attempts(queue):
        values |= {"attempts_per_customer": float(more.attempts), "p_never_served": float(more.never_served)}
    return values


def _tally(result: Result, level: ServiceLevel | None) -> Array:
    lost = result.loss_probability
    tally = Tally(
        served=1 - lost,
        lost=lost,
        wait_served=(1 - lost) * (result.mean_wait_served or 0),
        wait_lost=lost * (result.mean_wait_lost or 0),
        blocked=result.blocking_probability,
        free=result.p_no_wait,
        busy=result.utilization,
    )
    if level is None:
        return np.array(tally)
    in_time = result.service_level(level.within)
    soon = result.service_level(level.within, "with_short", short=level.short) - in_time
    offered = result.service_level(level.within, "offered") * (1 - result.blocking_probability)
    return np.array(tally._replace(served_in_time=in_time, offered_in_time=offered, lost_soon=soon))


def _of_unstable_days(queue: Queue, level: ServiceLevel | None, of_calls: float, of_days: float) -> Array:
    """Return what the days with no steady state add: there, only those who never give up are served, in the end."""
    if not of_calls:
        return np.zeros(len(_PerCall._fields) + len(Tally._fields))
    patience = queue.patience_law
    patient = patience.p_infinite
    attempts = mean_attempts(queue, patient)
    tally = Tally(
        served=patient,
        lost=1 - patient,
        wait_served=product(patient, math.inf),
        wait_lost=patience.excess(0),
        lost_soon=patience.cdf(level.short) if level else 0.0,
    )
    more = _PerCall(attempts, never_served=1 - attempts * patient, time_in_line=math.inf)
    return np.append(of_calls * np.array(more), of_calls * attempts * np.array(tally) + Tally(busy=of_days))


class _VolumeMixture(NamedTuple):
    """The solutions at the nodes of one rule, their mixed measures, and the mean tolerance that they meet."""

    solved: Sequence[Result]
    values: dict[str, float]
    own_error: float


def _changes(mixtures: Sequence[_VolumeMixture]) -> dict[str, tuple[float, float]]:
    """Return the last change of each finite measure, and its scale."""
    *_, coarse, fine = mixtures
    service_mean = fine.solved[0].queue.service.mean
    return {
        name: (abs(value - coarse.values[name]), float(scale(name, value, service_mean)))
        for name, value in fine.values.items()
        if math.isfinite(value)
    }


def _error_of_nodes(mixtures: Sequence[_VolumeMixture]) -> float:
    """Return the largest scaled change, or 0 if it is within the error of the solutions, which no node can mend."""
    worst = max(change / size for name, (change, size) in _changes(mixtures).items() if name != "mean_queue_length")
    return worst if worst > mixtures[-1].own_error else 0.0


def mixed_steady_state(queue: Queue, level: ServiceLevel | None, cv: float, tol: float) -> Mixed:
    """Return the measures of a queue whose arrival rate is multiplied by the factor."""
    highest = (1 - _NEARLY_UNSTABLE) / lasting_load(queue) if lasting_load(queue) else math.inf
    unstable_calls, unstable_days = (1 - share for share in shares_below(cv, highest))
    unstable_calls = unstable_calls if unstable_calls >= _NEVER else 0.0
    unstable = _of_unstable_days(queue, level, unstable_calls, unstable_days)
    results: dict[float, tuple[Result, Array]] = {}

    def mix(halvings: int, coarser: Sequence[_VolumeMixture]) -> _VolumeMixture:
        nodes = volume_nodes(cv, halvings, tol, highest)
        for factor, weight in zip(nodes.factors.tolist(), nodes.by_calls.tolist()):
            if factor not in results:
                node_tol = min(tol / 2 / max(weight * len(nodes.factors), TINY), _LOOSEST_TOL)
                result = solve(queue.replace(load=queue.load * factor), node_tol, warn=False)
                results[factor] = (result, _per_call(result, level))
        solved, tallies = zip(*(results[factor] for factor in nodes.factors.tolist()))
        own = nodes.by_calls @ [min(met_tolerance(each.error, vars(each), queue), 1.0) for each in solved]
        return _VolumeMixture(solved, _measures(queue, level, mixed(nodes, tallies) + unstable), float(own))

    mixtures = converge("the volume's nodes", range(1, MAX_HALVINGS + 2), mix, _error_of_nodes, tol / 2).runs
    solved, values, own = mixtures[-1]
    errors = dict.fromkeys(values, 0.0)
    for name, (change, size) in _changes(mixtures).items():
        errors[name] = change + (own + TAIL_SHARE * tol) * size
    notes = of_kind([note for result in solved for note in result.notes], NoteKind.SEVERAL_EQUILIBRIA)[:1]
    if (worst := max(errors[name] for name in values if name not in _NOT_SHARES)) > tol:
        notes.append(Note(NoteKind.TOLERANCE_MISSED, f"tol={tol:g} was not met (the shares are within {worst:.1e})"))
    if unstable_calls:
        endless = "the mean waits are" if queue.patience_law.p_infinite else "the mean queue length is"
        text = f"{unstable_calls:.2g} of the calls come on days with no steady state, so {endless} infinite"
        notes.append(Note(NoteKind.UNSTABLE, text))
    shown = {name: None if math.isnan(value) else value for name, value in values.items()}
    return Mixed(shown, errors, f"{solved[len(solved) // 2].method}, mixed over the volume", notes)
