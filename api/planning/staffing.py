"""The fewest servers that meet targets."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from impatient.chains.queues.phase_fit import fit_phase_type
from impatient.method_choice import first_method
from impatient.model import Exponential, InputError, Law, Queue, Result, Rows, UnstableQueueError
from impatient.model.notes import Note, NoteKind, as_text, of_kind, warn_of
from impatient.model.output.spreadsheet import HasSheets
from impatient.model.output.summary import Readable, Summary, counted
from impatient.model.quantities import positive
from impatient.model.queue import MAX_SERVERS, with_services
from impatient.model.result import accuracy_of
from impatient.model.scope import ANY_RULE, BURSTS, WITH_POLICIES, Scope
from impatient.planning.answer_text import comparison
from impatient.planning.assumptions import GIVEN_SERVERS, assumptions_sheet, queue_assumptions, target_assumptions
from impatient.planning.resolution import require_resolved_targets
from impatient.planning.targets import ByClass, Targets, share_needed
from impatient.solver import solve
from impatient.time_limit import supervised, time_notes

# The search assumes that more servers never do worse, and the targets' limits assume these features too.
STAFFING_SCOPE = Scope((*WITH_POLICIES, BURSTS, "classes"), ANY_RULE)
# These tolerances are tried first where solving is costly. One decides if each margin is this many times its error.
# Bursts and classes need much more work for each digit, so they start lower.
_ROUGH_TOLS = (1e-3, 3e-5)
ROUGH_TOL = 1e-2
_HEAVY_TOLS = (ROUGH_TOL, 3e-4, 1e-5)
_DECISIVE = 3
# The notes that are also warnings.
WARNED = (
    NoteKind.SIMULATION_IN_DOUBT,
    NoteKind.NOT_UNIQUE,
    NoteKind.BACKLOG_GROWS,
    NoteKind.SEVERAL_EQUILIBRIA,
    NoteKind.UNUSED_ARGUMENT,
    NoteKind.TARGET_IN_DOUBT,
    NoteKind.MOST_ARE_LOST,
    NoteKind.TIME_LIMIT,
)
IN_DOUBT = Note(
    NoteKind.TARGET_IN_DOUBT,
    "a target lies within the error of its measure, so the answer may be off by a server or more",
)


@dataclass(frozen=True, repr=False, eq=False)
class Staffing(Readable, HasSheets):
    """The fewest servers that meet the targets.

    Attributes
    ----------
    servers : int
        The number needed on duty.
    scheduled : int
        The number to schedule, after shrinkage.
    result : Result
        The steady state with `servers`.
    one_fewer : Result or None
        The same with one fewer; None if that leaves none, or is unstable.
    notes : tuple of str
    """

    servers: int
    scheduled: int
    result: Result
    one_fewer: Result | None
    notes: tuple[Note, ...]
    _targets: Targets
    _tol: float | None = None

    @property
    def fractional_servers(self) -> float:
        """The need on duty, where the measures between `servers` and one fewer, taken as linear, meet the targets."""
        if self.one_fewer is None:
            return float(self.servers)
        return (
            self.servers - 1 + share_needed(self._targets.margins(self.one_fewer), self._targets.margins(self.result))
        )

    def table(self) -> Rows:
        """Return the measures with `servers` and with one fewer."""
        rows = (
            {"servers": count, "scheduled": self._targets.scheduled(count), "meets_targets": count == self.servers}
            | self._targets.measures(result)
            for count, result in ((self.servers, self.result), (self.servers - 1, self.one_fewer))
        )
        title = f"Servers needed: {self.servers}"
        if self.scheduled > self.servers:
            title += f" on duty, {self.scheduled} scheduled"
        title += f" ({self.fractional_servers:.2f} on duty as a fraction)"
        if self.result.queue.has_units:
            title += ". Times are in seconds."
        return Rows(rows, title, [f"method: {self.result.method}", *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers of servers, with the measures at that number and at one fewer."""
        chosen, fewer = self.table()
        found = {"servers": self.servers, "scheduled": self.scheduled, "measures": chosen, "one_fewer": fewer}
        return (
            found
            | {"method": self.result.method, "notes": as_text(self.notes)}
            | self._targets.fractions(self.fractional_servers)
        )

    def sheets(self) -> dict[str, Rows]:
        """Return the sheets ``staffing`` and ``assumptions`` of the workbook that `to_excel` writes."""
        queue = self.result.queue
        table = self.table().as_sheet(queue.has_units, GIVEN_SERVERS)
        table[0] |= self._targets.fractions(self.fractional_servers)
        given = queue_assumptions(queue, without=["servers"]) | target_assumptions(self._targets) | {"tol": self._tol}
        assumptions = assumptions_sheet(self._summary(), given, [self.result.method], queue.has_units)
        return {"staffing": table, "assumptions": assumptions}

    def _summary(self) -> Summary:
        answer = f"The queue needs {counted(self.servers, 'server')}."
        if self.scheduled > self.servers:
            answer = f"The fewest servers are {self.servers} on duty, {self.scheduled} scheduled after shrinkage."
        results = {self.servers: self.result} | ({self.servers - 1: self.one_fewer} if self.servers > 1 else {})
        return comparison(answer, "servers", results, self._targets, self.notes, self.table())

    def _repr_html_(self) -> str:
        return self.table().format("html")


def solve_with(queue: Queue, servers: int, tol: float) -> Result | None:
    """Return the steady state with a number of servers, or None if there is none."""
    return solve_if_stable(queue.replace(servers=servers), tol) if servers else None


def solve_if_stable(queue: Queue, tol: float) -> Result | None:
    """Return the steady state with its caveats in the notes, or None if there is none."""
    try:
        return solve(queue, tol, warn=False)
    except UnstableQueueError:
        return None


def _search(start: int, stride: int) -> Generator[int, bool, int | None]:
    """Yield the counts to test, outward in doubling strides and then by bisection. Return the least that passes."""
    high = min(start, MAX_SERVERS)
    low = high
    while not (yield high):
        if high == MAX_SERVERS:
            return None
        low = high
        high = min(high + stride, MAX_SERVERS)
        stride *= 2
    is_low_met = low == high
    while is_low_met:
        if not low:
            return 0
        high = low
        low = max(low - stride, 0)
        stride *= 2
        is_low_met = yield low
    while high - low > 1:
        middle = (low + high) // 2
        if (yield middle):
            high = middle
        else:
            low = middle
    return high


def least_meeting_each(
    meets: Callable[[list[int], list[int]], Sequence[bool | None]], guesses: Sequence[tuple[int, int]]
) -> dict[int, int]:
    """Return the least count that meets a test in each of several searches, by its place among the guesses.

    A guess is a start and a first stride. The test gets the places of the searches that go on, and a count for each.
    A search is left out if the test answers None, or no count meets it.
    """
    searches = [_search(*guess) for guess in guesses]
    asked = dict(enumerate(map(next, searches)))
    found = {}
    while asked:
        verdicts = zip(asked, meets(list(asked), list(asked.values())))
        asked = {}
        for place, verdict in verdicts:
            try:
                if verdict is not None:
                    asked[place] = searches[place].send(verdict)
            except StopIteration as end:
                found[place] = end.value
    return {place: count for place, count in found.items() if count is not None}


def least_meeting(meets: Callable[[int], bool], start: int, stride: int) -> int:
    """Return the least count, from 0, that meets a test."""
    found = least_meeting_each(lambda _, counts: [bool(meets(counts[0]))], [(start, stride)])
    if not found:
        raise InputError(f"the targets are impossible with up to {MAX_SERVERS:,} servers")
    return found[0]


def square_root_guess(offered_load: float) -> tuple[int, int]:
    """Return where square-root staffing starts a search, and its first stride."""
    stride = max(round(math.sqrt(offered_load) / 2), 1)
    return min(math.ceil(offered_load) + stride, MAX_SERVERS), stride


def unstable_with(servers: int) -> Note:
    """Return the note that one fewer than the answer has no steady state."""
    return Note(NoteKind.UNSTABLE, f"with {servers} the queue is unstable")


def is_costly(queue: Queue) -> bool:
    """Return whether a queue needs a fit, so that each further digit costs several times the time."""
    has_fit = queue.arrival.phases() is None or queue.service.phases() is None
    return has_fit and first_method(queue) in ("expansion", "classes", "lifo")


def _deciding_result(queue: Queue, targets: Targets, tol: float, servers: int) -> Result | None:
    """Return the steady state with a number of servers. A costly one is only as accurate as the targets need."""
    if not (servers and is_costly(queue.replace(servers=servers))):
        return solve_with(queue, servers, tol)
    for rough in _HEAVY_TOLS if queue.arrival.dependence or queue.classes else _ROUGH_TOLS:
        if rough <= tol:
            break
        result = solve_with(queue, servers, rough)
        if result is None or accuracy_of(result).tol > rough:
            return result
        if all(abs(margin) > _DECISIVE * error for margin, error in targets.margins(result)):
            return result
    return solve_with(queue, servers, tol)


def exponential_stand_in(queue: Queue) -> Queue:
    """Return the queue with exponential times of the same means, which is cheap to solve. Bursts are kept."""

    def exponential(law: Law) -> Law:
        return queue.in_own_unit(Exponential(mean=law.mean))

    stand_in = with_services(queue, exponential)
    return stand_in if queue.arrival.dependence else stand_in.replace(arrival=exponential(queue.arrival))


def _fewest_for(stand_in: Queue, targets: Targets, start: int, stride: int) -> int:
    meets = cache(lambda count: targets.are_met(solve_with(stand_in, count, ROUGH_TOL)))
    return least_meeting(meets, start, stride)


def _first_guess(queue: Queue, targets: Targets) -> tuple[int, int]:
    """Return where to start the search and its first stride: by square-root staffing, or by exponential service."""
    start, stride = square_root_guess(queue.load * queue.servers)
    if not is_costly(queue.replace(servers=start)):
        return start, stride
    targets = targets.without_response_time(queue)
    with suppress(InputError):
        start = _fewest_for(exponential_stand_in(queue), targets, start, stride)
        stride = 1
        if queue.arrival.dependence and not queue.classes and queue.service.var > queue.service.mean**2:
            # Each solve is then so costly that a closer guess, by two phases, pays.
            start = _fewest_for(queue.replace(service=fit_phase_type(queue.service)), targets, start, stride)
    return start, stride


def fewest_servers(queue: Queue, targets: Targets, tol: float) -> Staffing:
    """Return what `staff` does, with the caveats only in the notes."""
    tol = positive("tol", tol)
    targets.require_possible(queue)
    outcome = cache(partial(_deciding_result, queue, targets, tol))
    servers = least_meeting(lambda count: targets.are_met(outcome(count)), *_first_guess(queue, targets))
    result = outcome(servers)
    one_fewer = outcome(servers - 1)
    assert result is not None
    require_resolved_targets(targets, result, one_fewer)
    # Whether the tolerance was met is of no interest here; whether the targets were decided is.
    notes = [note for note in result.notes if note.kind is not NoteKind.TOLERANCE_MISSED]
    if servers > 1 and one_fewer is None:
        notes.append(unstable_with(servers - 1))
    if targets.are_in_doubt(result) or targets.are_in_doubt(one_fewer):
        notes.append(IN_DOUBT)
    notes += targets.loss_notes(targets.measures(result))
    return Staffing(servers, targets.scheduled(servers), result, one_fewer, tuple(notes), targets, tol)


def staff(
    queue: Queue,
    *,
    max_loss: float | ByClass | None = None,
    min_service_level: float | ByClass | None = None,
    within: float | str | ByClass | None = None,
    max_mean_wait: float | str | ByClass | None = None,
    max_occupancy: float | None = None,
    shrinkage: float | str = 0.0,
    kind: str = "all",
    short: float | str | ByClass | None = None,
    tol: float = 1e-6,
    max_blocking: float | ByClass | None = None,
    time_limit: float | str | None = None,
    max_response_time: float | str | ByClass | None = None,
    percentile: float | ByClass | None = None,
) -> Staffing:
    """Return the fewest servers that meet every target given. The queue's own number is ignored.

    If the queue has classes, a target is for all arrivals together. A mapping, such as ``max_loss={"gold": 0.01}``,
    gives classes their own targets, times and percentiles; its key None stands for all arrivals.

    Parameters
    ----------
    queue : Queue
    max_loss : float, optional
        The largest share of arrivals not served in full. With retries, every target is per attempt.
    min_service_level : float, optional
        The least share served `within` a time; `kind` and `short` are as in `Result.service_level`.
    max_mean_wait : float or str, optional
        The longest mean wait, over all arrivals.
    max_occupancy : float, optional
        The largest share of time that the servers are busy.
    shrinkage : float or str
        The share of scheduled time that is not spent on duty. Any share may be written as ``"30%"``.
    tol : float
        As for `solve`. Where a law has to be fitted, the queue is solved only as closely as it takes to decide the
        targets, and at most to `tol`. The results carry their errors.
    max_blocking : float, optional
        The largest share of arrivals that find the room full. The room keeps its size as servers are added.
    time_limit : float or str, optional
        As for `solve`, for the whole search. Once it is reached, the search ends on rough solutions, and warns.
    max_response_time : float or str, optional
        The time within which `percentile` per cent of all arrivals must be served in full. The lost count against it.
    percentile : float, optional
        99 by default.

    Raises
    ------
    InputError
        If there is no target, or one is impossible, or is too small for the queue's method to resolve.

    Warns
    -----
    AccuracyWarning
        If the answer is in doubt, as when a target lies within the error of its measure, or if it loses most
        customers and `max_loss` is not given.

    Examples
    --------
    >>> staff(Queue("poisson(rate=100/h)", "exp(mean=5min)", "exp(mean=3min)"), max_loss=0.02).servers
    13
    """
    STAFFING_SCOPE.require(queue, "staff")
    targets = Targets.of(
        queue,
        max_loss=max_loss,
        min_service_level=min_service_level,
        within=within,
        max_mean_wait=max_mean_wait,
        max_occupancy=max_occupancy,
        shrinkage=shrinkage,
        kind=kind,
        short=short,
        max_blocking=max_blocking,
        max_response_time=max_response_time,
        percentile=percentile,
    )
    if not targets.any:
        raise InputError(
            "give at least one target: max_loss, min_service_level with within, max_mean_wait, max_occupancy, "
            "max_blocking or max_response_time"
        )
    with supervised(time_limit) as deadline:
        staffing = fewest_servers(queue, targets, tol)
    staffing = replace(staffing, notes=(*staffing.notes, *time_notes(deadline)))
    warn_of(of_kind(staffing.notes, *WARNED))
    return staffing
