"""From a log to its replay."""

import inspect
import math
from dataclasses import fields
from functools import cache, partial
from typing import Any

import numpy as np

from impatient.approximations.simulation.trace import Trace, run_trace
from impatient.files.columns import columns_note
from impatient.fitting.fit_log import fit
from impatient.fitting.logs import Arrivals, LoggedVisits
from impatient.fitting.rate_changes import rate_notes
from impatient.fitting.report import Fit
from impatient.model import AccuracyWarning, InputError, Queue, Result
from impatient.model.errors import require_choice
from impatient.model.notes import Note, NoteKind, ignoring, of_kind, warn_of
from impatient.model.numerics.supervision import report
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import positive, whole
from impatient.model.queue import may_give_up, with_poisson_arrivals
from impatient.model.steady_state import is_stable
from impatient.planning.targets import TARGET_NAMES, Targets
from impatient.replays.models import coarse_tick, predictions_for
from impatient.replays.report import Replay
from impatient.replays.search import fewest_replayed

# Times past this many seconds are since 1970, and are good to this many decimals. The rest would break ties.
_EPOCH_TIMES = 1e8
_EPOCH_DECIMALS = 6
# Leaving out this share of the rows lowers the load noticeably.
_MANY = 0.02

_TARGET_NAMES = [name for name in TARGET_NAMES if name != "shrinkage"]
_FOR_CLASSES = ("by", "priority")
_NOT_FOR_READING = ("log", "arrival_law", "service_law", "calls", "interval", *_FOR_CLASSES)
_READING_NAMES = [name for name in inspect.signature(fit).parameters if name not in _NOT_FOR_READING]


def _queue(fitted: Fit, visits: LoggedVisits, patience: Any, **fields: Any) -> Queue:
    """Return the Poisson model of the customers who are replayed."""
    if patience is None and math.isnan(fitted.longest_wait):
        raise InputError(
            "the log has no waits, so it shows no patience; give one, as in patience='det(2s)' (--patience), "
            "or 'none' if nobody gives up"
        )
    rate = (len(visits.times) - 1) / (visits.times[-1] - visits.times[0])
    given = {} if patience is None else {"patience": patience}
    return with_poisson_arrivals(fitted.queue(**given, **fields), rate)


def _trace(visits: LoggedVisits, queue: Queue, seed: int) -> tuple[Trace, list[Note]]:
    """Return the log's customers, with what it lacks drawn at random, and a note of that."""
    rng = np.random.default_rng(seed)
    # On the calendar, the queue clears outside the chosen hours.
    times = visits.calendar_times - visits.calendar_times[0]
    if visits.calendar_times[-1] > _EPOCH_TIMES:
        times = times.round(_EPOCH_DECIMALS)
    services = visits.services.copy()
    is_missing = np.isnan(services)
    missing = np.count_nonzero(is_missing)
    services[is_missing] = rng.choice(services[~is_missing], missing)
    drawn = [f"{missing:,} services that the log lacks, from its others"] if missing else []
    drawn += [] if queue.patience_law.is_constant else [f"each patience, from {queue.patience_law!r}"]
    notes = [Note(NoteKind.DATA, f"drawn at random with seed {seed}: {'; and '.join(drawn)}")] if drawn else []
    return Trace(times, services, queue.patience_law.sample(len(times), rng)), notes


def _log_notes(fitted: Fit, arrivals: Arrivals) -> list[Note]:
    """Return what must be said of the log itself."""
    visits = arrivals.visits
    notes = of_kind(fitted.notes, NoteKind.DATA_IN_DOUBT)
    left_out = dict(fitted.left_out) | {"malformed": fitted.left_out["malformed"] - visits.incomplete}
    if reasons := [f"{count:,} ({reason.replace('_', ' ')})" for reason, count in left_out.items() if count]:
        kind = NoteKind.DATA_IN_DOUBT if left_out["malformed"] > _MANY * len(visits.times) else NoteKind.DATA
        notes.append(Note(kind, f"rows that were left out: {', '.join(reasons)}"))
    if tick := coarse_tick(visits.times, fitted.mean_service):
        text = (
            f"many arrivals share a time, and all are whole multiples of {tick:g} s apart. If they are only rounded, "
            "and not sent on a schedule, the replay has false batches and needs too many servers"
        )
        notes.append(Note(NoteKind.DATA_IN_DOUBT, text))
    notes += rate_notes(arrivals, fitted.mean_service, "mmpp")
    return [*notes, Note(NoteKind.DATA, columns_note(fitted.columns))]


def _require_question(queue: Queue, targets: Targets, servers: int | None) -> None:
    if targets.any == (servers is not None):
        raise InputError("give either servers (--servers) or a target, such as max_loss=0.01 (--max-loss 0.01)")
    if list(targets.bounds) == ["loss_probability"] and not may_give_up(queue) and queue.room is None:
        raise InputError("nobody gives up, so one server would meet max_loss; give a patience, or a target on the wait")


def _most_at_once(trace: Trace) -> int:
    """Return a number of servers with which nobody waits."""
    ended = np.searchsorted(np.sort(trace.times + trace.services), trace.times)
    return int((np.arange(1, len(trace.times) + 1) - ended).max())


def _search(queue: Queue, trace: Trace, targets: Targets) -> tuple[int, list[Note]]:
    @cache
    def meets(servers: int) -> bool:
        report(f"replaying with {servers:,} servers")
        return targets.are_met(run_trace(queue.replace(servers=servers), trace))

    ample = _most_at_once(trace)
    if targets.max_occupancy:
        ample = max(ample, math.ceil(queue.arrival_rate * trace.services.mean() / targets.max_occupancy))
    try:
        return fewest_replayed(meets, math.ceil(queue.load), ample, len(trace.times))
    except InputError:
        # The model of the log may know the reason.
        targets.require_possible(queue)
        raise


def replay(
    log: Any,
    *,
    arrival: str | None = None,
    service: str = "service",
    patience: Any = None,
    servers: int | None = None,
    rule: str = "wait",
    ties: str = "stay",
    room: int | None = None,
    seed: int = 0,
    tol: float = 1e-6,
    progress: bool | None = None,
    **options: Any,
) -> Replay:
    """Send a log's own arrival times and services through the servers, from empty. This needs no model of them.

    Parameters
    ----------
    log : path, data frame or mapping of columns
        One row per customer, as for `fit`.
    arrival, service : str
        The columns of arrival times and service times. A service that is missing is drawn from the others.
    patience : law, optional
        With units, such as ``"det(2s)"``. By default it is fitted to the log's waits; ``"none"`` is none.
    servers : int, optional
        Leave it out to find the fewest that meet the targets.
    rule, ties, room
        As for `Queue`.
    seed : int
        For what has to be drawn.
    tol : float
        As for `staff`, for the models that are set beside the replay.
    progress : bool, optional
        Whether to show progress; by default on a terminal.
    **options
        The targets of `staff`, and the arguments of `fit` that say how to read the log.

    Returns
    -------
    Replay
        Its `table` adds what the Poisson model and the fitted bursts predict.

    Examples
    --------
    >>> log = {"time": [0, 1, 2, 9], "service": [5, 5, 5, 5]}
    >>> replay(log, arrival="time", patience="det(3.5s)", servers=1).lost
    1
    >>> replay(log, arrival="time", patience="det(1s)", max_loss=0.25).servers
    2
    """
    for name in options:
        if name in _FOR_CLASSES:
            raise InputError(
                f"replay does not support classes, so it takes no {name}=; fit them, or choose one by where="
            )
        require_choice("argument", name, [*_TARGET_NAMES, *_READING_NAMES])
    seed = whole("seed", seed, 0)
    tol = positive("tol", tol)
    reading = {name: value for name, value in options.items() if name in _READING_NAMES}
    with progress_bar(None, "", progress):
        # Its advice on the arrivals' law is for a model, and its doubts of the data are repeated below.
        with ignoring(AccuracyWarning):
            fitted = fit(log, arrival=arrival, service=service, **reading)
        if fitted._arrivals is None:
            raise InputError("replay needs a log of customers with their arrival times; name that column (--arrival)")
        if fitted.service is None:
            raise InputError("replay needs the service times; name their column (--service)")
        visits = fitted._arrivals.visits
        queue = _queue(
            fitted, visits, patience, servers=1 if servers is None else servers, rule=rule, ties=ties, room=room
        )
        targets = Targets.of(queue, **{name: value for name, value in options.items() if name in _TARGET_NAMES})
        _require_question(queue, targets, servers)

        trace, notes = _trace(visits, queue, seed)
        one_fewer = None
        if servers is None:
            count, search_notes = _search(queue, trace, targets)
            queue = queue.replace(servers=count)
            one_fewer = run_trace(queue.replace(servers=count - 1), trace) if count > 1 else None
            notes += search_notes
        result = run_trace(queue, trace)
    notes += targets.loss_notes(vars(result)) if targets.any else []
    if not is_stable(queue):
        text = "the servers are overloaded, so the waits grow for as long as the log lasts, and would in a longer one"
        notes.append(Note(NoteKind.UNSTABLE, text))
    notes += _log_notes(fitted, fitted._arrivals)
    warn_of(of_kind(notes, NoteKind.DATA_IN_DOUBT, NoteKind.MOST_ARE_LOST, NoteKind.UNSTABLE))
    own: dict[str, Any] = {each.name: getattr(result, each.name) for each in fields(Result)} | {"notes": tuple(notes)}
    return Replay(
        **own,
        **result.details,
        servers=queue.servers,
        one_fewer=one_fewer,
        _targets=targets,
        _predict=partial(predictions_for, queue, result, trace, fitted._arrivals, targets, tol),
    )
