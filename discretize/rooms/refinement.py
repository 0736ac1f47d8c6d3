"""GI/GI/c+M with a room: first the fits are improved, and then the servers' states are added.

The errors are judged as for an unlimited room, in `servers.expansion`. No mesh is needed.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks, leading_states
from impatient.discretize.rooms.levels import solve_levels
from impatient.discretize.rooms.line import Line, Waits
from impatient.discretize.servers.expansion.approximant import Laws
from impatient.discretize.servers.expansion.comparison import Change, measure_errors, tail_changes, tolerance_met
from impatient.discretize.servers.expansion.fit_refinement import (
    guarded,
    ignored_tail,
    improve_fits,
    method_name,
    settled_errors,
)
from impatient.discretize.servers.expansion.free_levels import Chain, ReducedLevels
from impatient.discretize.servers.expansion.meshes import RAREST
from impatient.discretize.servers.expansion.reach import require_in_reach
from impatient.discretize.servers.expansion.truncation import HIGHER_STATES, MAX_WORK, least_runs, truncation_steps
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array
from impatient.model.result import make_result
from impatient.model.waits import Doubt, WaitLaw, WaitLaws, with_doubt, with_more_error

# This many places are tried, and then this many times as many, until the room is reached or hardly ever needed.
_FIRST_PLACES = 64
_GROWTH = 3
# This many levels take a second in each run, however small they are.
MAX_PLACES = 20_000
# The factors of all levels are kept: 320 MB.
_MAX_STORED = 4e7
# A level costs this many products of its blocks.
_LEVEL_PRODUCTS = 2
# The relative error from rounding, and that of each level.
_ROUNDING_ERROR = 1e-11
_LEVEL_ROUNDING = 1e-13
# The laws of two runs are compared on these multiples of the mean positive wait.
_COMPARED = np.union1d(np.geomspace(1e-4, 100, 200), np.linspace(0, 2, 200))


class _RoomRun:
    """The solution with given laws and states."""

    def __init__(self, queue: Queue, laws: Laws, higher: int, places: int, tol: float) -> None:
        assert queue.room is not None
        self.queue = queue
        self.states = leading_states(laws.service.costs, queue.servers, higher)
        blocks = ServerBlocks(laws.service, self.states, queue.servers)
        chain = Chain(laws.arrival.phases(), blocks, queue.service.sf(0))
        size = len(self.states) * len(chain.arrival.alpha)
        self.places = min(places, queue.room)
        _require_small(size, self.places, 0)
        free = ReducedLevels(queue, chain, tol)
        while True:
            _require_small(size, self.places, free.count)
            seen, over_time, lowest_share = solve_levels(chain, free.levels, 1 / queue.patience_law.mean, self.places)
            if free.deepens(lowest_share):
                continue
            if self.places == queue.room or abs(seen.waiting[-1, 0]) <= RAREST * seen.waiting[:, 0].sum():
                break
            self.places = min(_GROWTH * self.places, queue.room)
        servers = queue.servers
        line = Line(queue, blocks.moves(servers), blocks.completions(servers), blocks.admissions(servers - 1))
        self.waits = Waits(line, seen, over_time)
        self.values = self.waits.values
        self.follows_loss = (self.values["loss_probability"] or 0.0) > RAREST

    @cached_property
    def laws(self) -> WaitLaws:
        """The laws of the waits, with no error but their own."""
        return self.waits.laws()

    @property
    def offered_wait(self) -> WaitLaw:
        """The first of them."""
        return self.laws.offered


def _require_small(size: int, places: int, free_levels: int) -> None:
    work = _LEVEL_PRODUCTS * float(size) ** 3 * (places + free_levels)
    if places > MAX_PLACES or places * size**2 > _MAX_STORED or work > MAX_WORK:
        raise OutOfReachError(f"{places:,} places with {size:,} states each are past the limit on its work")


def _add_states(first: _RoomRun, laws: Laws, tol: float, allowed: float) -> tuple[_RoomRun, list[Change[_RoomRun]]]:
    """Return the run with enough states, or the best within reach, and the changes that show its error."""
    queue = first.queue
    runs = [first]
    judged: list[tuple[float, _RoomRun, list[Change[_RoomRun]]]] = []
    for higher in HIGHER_STATES:
        if len(leading_states(laws.service.costs, queue.servers, higher)) == len(runs[-1].states):
            return runs[-1], []
        try:
            runs.append(_RoomRun(queue, laws, higher, runs[-1].places, tol))
        except OutOfReachError:
            if not judged:
                raise
            break
        if len(runs) >= least_runs(queue, laws):
            steps = truncation_steps(queue, runs)
            judged.append((tolerance_met(runs[-1], steps), runs[-1], steps))
            if judged[-1][0] <= allowed:
                break
    _, run, steps = min(judged, key=lambda each: each[0])
    return run, steps


def _law_change(step: Change[_RoomRun], times: Array) -> list[float]:
    pairs = zip(step.coarse.laws, step.fine.laws)
    return [step.weight * np.abs(a.tail(times) - b.tail(times)).max() if a and b else 0.0 for a, b in pairs]


def _laws(run: _RoomRun, sequences: Sequence[Sequence[Change[_RoomRun]]], unseen: float, ignored: float) -> WaitLaws:
    virtual = run.laws.virtual
    times = _COMPARED * (virtual.mean / virtual.tail(0) if 0 < virtual.mean < np.inf else run.queue.service.mean)
    errors = np.full(len(WaitLaws._fields), unseen)
    for steps in filter(None, sequences):
        errors += np.max([_law_change(step, times) for step in steps], axis=0)
    return with_doubt(with_more_error(run.laws, errors.tolist()), Doubt(tail_changes(sequences), ignored))


def solve_any_room(queue: Queue, tol: float) -> Result:
    """Return the steady state, or raise `OutOfReachError`."""
    require_in_reach(queue)
    with guarded():
        fitted = improve_fits(queue, tol, lambda laws: _RoomRun(queue, laws, 0, _FIRST_PLACES, tol))
        # If the fit leaves too little, the tolerance is missed anyway, and the truncation may lose as much again.
        allowed = tol - fitted.met if fitted.met < tol else fitted.met
        run, steps = _add_states(fitted.run, fitted.laws, tol, allowed)
    sequences = [fitted.steps, steps]
    unseen = _ROUNDING_ERROR + _LEVEL_ROUNDING * run.places
    errors = settled_errors(queue, run.values, measure_errors(run, sequences), fitted.laws, unseen + fitted.laws.unseen)
    notes = []
    if run.places != queue.room:
        errors["blocking_probability"] += RAREST
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, f"the blocking is below {RAREST:g}, and is given as 0"))
    if queue.servers == 1 and not run.values["p_no_wait"]:
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, "p_no_wait is below the range of a double, and is given as 0"))
    unseen_in_cdfs = errors["p_no_wait"] + unseen + fitted.laws.unseen_in_cdfs
    laws = partial(_laws, run, sequences, unseen_in_cdfs, ignored_tail(fitted.laws) ** queue.servers)
    details = {"states": len(run.states), "modes": fitted.laws.service.size, "places": run.places}
    return make_result(queue, run.values, errors, method_name(queue), laws, notes, **details)
