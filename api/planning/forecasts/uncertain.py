"""One interval's steady state, mixed over a gamma factor on its calls."""

import math
from typing import Any, NamedTuple

import numpy as np

from impatient.discretize.day.volume import MAX_HALVINGS, TAIL_SHARE, mixed, shares_below, volume_nodes
from impatient.model import Queue, Result
from impatient.model.day import ServiceLevel, Tally, tally_measures
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import TINY, Array
from impatient.model.result import accuracy_of
from impatient.solving import solve

# Days within this share of having no steady state are counted with those that have none, as no method is quick there.
_NEARLY_UNSTABLE = 1e-4
# A smaller share of such days is ignored.
_NEVER = 1e-9
# A node of little weight is solved no more closely than this.
_LOOSEST_TOL = 1e-2
# These measures are in units of time, or follow from others.
_NOT_SHARES = ("mean_wait", "mean_wait_served", "mean_queue_length")


class Mixed(NamedTuple):
    """Measures that are shares of all days' calls, with their errors."""

    values: dict[str, Any]
    errors: dict[str, float]
    method: str | None
    notes: list[Note]


def _tally(result: Result, level: ServiceLevel | None) -> Array:
    lost = result.loss_probability
    tally = Tally(
        served=1 - lost,
        lost=lost,
        wait_served=(1 - lost) * (result.mean_wait_served or 0),
        wait_lost=lost * (result.mean_wait_lost or 0),
        free=result.p_no_wait,
        busy=result.utilization,
    )
    if level is None:
        return np.array(tally)
    in_time = result.service_level(level.within)
    soon = result.service_level(level.within, "with_short", short=level.short) - in_time
    offered = result.service_level(level.within, "offered")
    return np.array(tally._replace(served_in_time=in_time, offered_in_time=offered, lost_soon=soon))


def _unstable_tally(queue: Queue, level: ServiceLevel | None, cv: float, highest: float) -> Array:
    """Return what the days with no steady state add: there, only those who never give up are served, in the end."""
    of_calls, of_days = (1 - share for share in shares_below(cv, highest))
    if of_calls < _NEVER:
        return np.zeros(len(Tally._fields))
    patient = queue.patience_law.p_infinite
    soon = queue.patience_law.cdf(level.short) if level else 0.0
    per_call = np.array(Tally(served=patient, lost=1 - patient, wait_served=math.inf, lost_soon=soon))
    return of_calls * per_call + Tally(busy=of_days)


def mixed_steady_state(queue: Queue, level: ServiceLevel | None, cv: float, tol: float) -> Mixed:
    """Return the measures of a queue whose arrival rate is multiplied by the factor."""
    highest = (1 - _NEARLY_UNSTABLE) / queue.patient_load if queue.patient_load else math.inf
    unstable = _unstable_tally(queue, level, cv, highest)
    results: dict[float, tuple[Result, Array]] = {}
    rates = np.array([queue.arrival_rate])
    before = None
    for halvings in range(1, MAX_HALVINGS + 2):
        nodes = volume_nodes(cv, halvings, tol, highest)
        for factor, weight in zip(nodes.factors.tolist(), nodes.by_calls.tolist()):
            if factor not in results:
                node_tol = min(tol / 2 / max(weight * len(nodes.factors), TINY), _LOOSEST_TOL)
                result = solve(queue.replace(load=queue.load * factor), node_tol, warn=False)
                results[factor] = (result, _tally(result, level))
        solved, tallies = zip(*(results[factor] for factor in nodes.factors.tolist()))
        values = {
            name: float(value[0])
            for name, value in tally_measures((mixed(nodes, tallies) + unstable)[None], rates, level).items()
        }
        sizes = {
            name: max(value, queue.service.mean if name.startswith("mean_wait") else 1.0)
            for name, value in values.items()
        }
        if before is not None:
            changes = {
                name: abs(value - before[name]) if math.isfinite(value) else 0.0 for name, value in values.items()
            }
            if max(changes[name] / sizes[name] for name in values if name != "mean_queue_length") <= tol / 2:
                break
        before = values
    own = float(nodes.by_calls @ [min(accuracy_of(result).tol, 1.0) for result in solved]) + TAIL_SHARE * tol
    errors = {
        name: changes[name] + own * sizes[name] if math.isfinite(value) else 0.0 for name, value in values.items()
    }
    notes = []
    if (worst := max(errors[name] for name in values if name not in _NOT_SHARES)) > tol:
        notes.append(Note(NoteKind.TOLERANCE_MISSED, f"tol={tol:g} was not met (the shares are within {worst:.1e})"))
    if share := Tally(*unstable).served + Tally(*unstable).lost:
        notes.append(
            Note(
                NoteKind.UNSTABLE,
                f"{share:.2g} of the calls come on days with no steady state, so the mean waits are infinite",
            )
        )
    shown = {name: None if math.isnan(value) else value for name, value in values.items()}
    return Mixed(shown, errors, f"{solved[len(solved) // 2].method}, mixed over the volume", notes)
