"""What the Poisson model and the fitted bursts predict for a replayed log, and why the second may disagree."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from impatient.approximations.simulation.trace import Trace, run_trace
from impatient.fitting.bursts import busiest_visits, clock_tick, fit_bursts, rarely_busiest
from impatient.fitting.logs import Arrivals
from impatient.fitting.rate_changes import has_cycle
from impatient.model import MMPP, InputError, Queue, Result
from impatient.model.measures import AT_LEAST
from impatient.model.notes import Note, NoteKind, of_kind
from impatient.model.numerics.floats import Array
from impatient.planning.staffing import ROUGH_TOL, WARNED, fewest_servers, is_costly, solve_if_stable
from impatient.planning.targets import Targets

BURSTS = "fitted bursts"
POISSON = "Poisson model"
# The fit disagrees if it needs this share more or fewer servers, and at least this many.
_SERVER_SHARE = 0.1
_LEAST_SERVERS = 2
# With no targets it disagrees if a measure is off by this factor, once what this many customers add is allowed for.
_FACTOR = 1.5
_FEW_CUSTOMERS = 10
# The services are shuffled this often, or until this many customers have been replayed.
_SHUFFLES = 5
_SHUFFLED_CUSTOMERS = 1_000_000
# A clock is coarse if its tick is over this share of a mean service.
_COARSE_TICK = 0.25
# It matters if this share of the arrivals then tie.
_TIED = 0.1
# Fewer bursts than this leave their own sizes, and so the replay, largely to chance.
_FEW_BURSTS = 100


class Prediction(NamedTuple):
    """A model's steady state with the servers that were given, or that it needs. Either may be missing."""

    servers: int | None
    result: Result | None
    notes: Sequence[Note] = ()


def coarse_tick(times: Array, mean_service: float) -> float:
    """Return the tick of the times if it is long enough to put many arrivals in batches, and otherwise 0."""
    tick = clock_tick(times)
    return tick if tick > _COARSE_TICK * mean_service and np.mean(np.diff(times) < tick / 2) > _TIED else 0.0


def _doubts(name: str, notes: Sequence[Note]) -> list[Note]:
    return [Note(note.kind, f"for the {name}: {note}") for note in of_kind(notes, *WARNED)]


def _prediction(name: str, queue: Queue, targets: Targets, tol: float) -> Prediction:
    if not targets.any:
        result = solve_if_stable(queue, max(tol, ROUGH_TOL) if is_costly(queue) else tol)
        note = Note(NoteKind.UNSTABLE, f"with these servers, there is no steady state for the {name}")
        return Prediction(queue.servers, result, _doubts(name, result.notes) if result else [note])
    try:
        staffing = fewest_servers(queue, targets, tol)
    except InputError as error:
        return Prediction(None, None, [Note(NoteKind.METHOD_REFUSED, f"no staffing for the {name}: {error}")])
    return Prediction(staffing.servers, staffing.result, _doubts(name, staffing.notes))


def _harm(result: Result, targets: Targets, customers: int) -> float:
    """Return the logarithm of the measure that matters most, raised by what a few customers add to it."""
    usual = "loss_probability" if result.queue.patience or result.queue.room is not None else "mean_wait"
    name = next((name for name in targets.bounds if name != "utilization"), usual)
    value = targets.measures(result)[name]
    unit = result.queue.service.mean if name == "mean_wait" else 1.0
    return math.log((1 - value if name in AT_LEAST else value) + _FEW_CUSTOMERS * unit / customers)


def _disagrees(replayed: Result, fitted: Prediction, targets: Targets, customers: int) -> bool:
    servers = replayed.queue.servers
    if targets.any and fitted.servers is not None:
        return abs(fitted.servers - servers) >= max(_SERVER_SHARE * servers, _LEAST_SERVERS)
    if fitted.result is None:
        return False
    return abs(_harm(fitted.result, targets, customers) - _harm(replayed, targets, customers)) > math.log(_FACTOR)


def _harm_if_shuffled(queue: Queue, trace: Trace, targets: Targets) -> Sequence[float]:
    customers = len(trace.times)
    rng = np.random.default_rng(0)
    count = max(min(_SHUFFLES, _SHUFFLED_CUSTOMERS // customers), 1)
    traces = (trace._replace(services=rng.permutation(trace.services)) for _ in range(count))
    return [_harm(run_trace(queue, each), targets, customers) for each in traces]


def _likely_cause(
    queue: Queue,
    own: float,
    predicted: Result | None,
    trace: Trace,
    arrivals: Arrivals,
    process: MMPP,
    targets: Targets,
) -> str:
    """Return the first of the model's assumptions that the log is seen to break, given the replay's own harm."""
    customers = len(trace.times)
    if predicted is None or queue.patient_load >= 1:
        return "the servers are overloaded, so the wait grows for as long as the log lasts"
    gap = _harm(predicted, targets, customers) - own
    moves = [(harm - own) * np.sign(gap) for harm in _harm_if_shuffled(queue, trace, targets)]
    if min(moves) > 0 and np.mean(moves) > abs(gap) / 2:
        direction = "shorter" if gap > 0 else "longer"
        return f"the services are {direction} when the log is busy: shuffling them closes most of the gap"
    if gap < 0 and (tick := coarse_tick(trace.times, queue.service.mean)):
        return f"the arrivals come in batches every {tick:g} s, because they are sent so or their times are rounded"
    if has_cycle(arrivals):
        return "the rate follows the hour or the day, so staff a forecast by interval (fit --forecast writes one)"
    if process.dependence and (visits := busiest_visits(process, customers)) < _FEW_BURSTS:
        return f"{rarely_busiest(visits)}, so the replay rests on chance; a longer log would settle it"
    evenness = "more evenly than" if gap > 0 else "in tighter batches than"
    return f"the arrivals come {evenness} the model's, whose bursts have random lengths and are Poisson inside"


def predictions_for(
    queue: Queue, replayed: Result, trace: Trace, arrivals: Arrivals, targets: Targets, tol: float
) -> dict[str, Prediction]:
    """Return the prediction of each model. The notes of the bursts say if they disagree with the replay."""
    process, _, of_fit = fit_bursts(arrivals.visits.times, queue.arrival_rate, queue.service.mean)
    poisson = _prediction(POISSON, queue, targets, tol)
    bursty = queue.replace(arrival=process) if process.dependence else queue
    fitted = _prediction(BURSTS, bursty, targets, tol) if process.dependence else poisson
    if _disagrees(replayed, fitted, targets, len(trace.times)):
        predicted = solve_if_stable(bursty, ROUGH_TOL) if targets.any else fitted.result
        cause = _likely_cause(
            queue, _harm(replayed, targets, len(trace.times)), predicted, trace, arrivals, process, targets
        )
        text = f"the fitted bursts disagree with the replay. The likely cause is that {cause}"
        fitted = fitted._replace(notes=[*fitted.notes, Note(NoteKind.MODEL_IN_DOUBT, text)])
    return {BURSTS: fitted._replace(notes=[*fitted.notes, *of_fit]), POISSON: poisson}
