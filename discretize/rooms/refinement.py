"""GI/GI/c+M with a room: first the fits are improved, and then the servers' states are added.

The errors are judged as for an unlimited room, in `servers.expansion`. No mesh is needed.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks, leading_states
from impatient.discretize.rooms.levels import solve_levels
from impatient.discretize.rooms.line import Line, Occupancy, Waits
from impatient.discretize.servers.expansion.approximant import Laws
from impatient.discretize.servers.expansion.comparison import Change, measure_errors, tail_changes
from impatient.discretize.servers.expansion.fit_refinement import (
    Fitted,
    guarded,
    ignored_tail,
    improve_fits,
    method_name,
    settled_errors,
)
from impatient.discretize.servers.expansion.free_levels import Chain, ReducedLevels
from impatient.discretize.servers.expansion.meshes import RAREST
from impatient.discretize.servers.expansion.reach import require_in_reach
from impatient.discretize.servers.expansion.truncation import MAX_WORK, Truncations, add_states, state_count
from impatient.model import Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import TINY, Array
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
# The counts of busy servers that are left out hold at most this many times the share of the lowest that is kept.
_BELOW_LOWEST = 10
# The laws of two runs are compared on these multiples of the mean positive wait.
_COMPARED = np.union1d(np.geomspace(1e-4, 100, 200), np.linspace(0, 2, 200))

# The queue as arrivals find it, and over time.
_Occupancies = tuple[Occupancy, Occupancy]


class _RoomRun:
    """The solution with given laws and states, and as many places as matter."""

    classes = ()

    def __init__(self, queue: Queue, laws: Laws, higher: int, places: int, tol: float) -> None:
        self.queue = queue
        blocks = ServerBlocks(laws.service, leading_states(laws.service.costs, queue.servers, higher), queue.servers)
        chain = Chain(laws.arrival, blocks, queue.service.sf(0))
        size = _level_size(queue, laws, higher)
        ladder = _place_ladder(queue, places)
        _require_small(size, ladder[0], 0)
        free = ReducedLevels(queue, chain, tol)

        def solve(places: int, runs: Sequence[_Occupancies]) -> _Occupancies:
            _require_small(size, places, free.count)
            seen, over_time, lowest_share = solve_levels(chain, free.levels, 1 / queue.patience_law.mean, places)
            if free.is_too_shallow(lowest_share):
                free.deepen()
                return solve(places, runs)
            self.lowest_share = lowest_share if free.count < queue.servers else 0.0
            return seen, over_time

        # Too few places would be another queue, and not a rougher answer for this one.
        found = converge(None, ladder, solve, _last_share, RAREST, least_runs=1, kept_runs=1, usable_error=RAREST)
        seen, over_time = found.runs[-1]
        self.places = len(seen.waiting) - 1
        self.free_levels = free.count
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


def _place_ladder(queue: Queue, first: int) -> list[int]:
    assert queue.room is not None
    ladder = [min(first, queue.room)]
    while ladder[-1] < queue.room:
        ladder.append(min(_GROWTH * ladder[-1], queue.room))
    return ladder


def _last_share(runs: Sequence[_Occupancies]) -> float:
    """Return the share who find the last place taken, of the arrivals who find all servers busy."""
    seen, _ = runs[-1]
    return abs(seen.waiting[-1, 0]) / (abs(seen.waiting[:, 0].sum()) + TINY)


def _level_size(queue: Queue, laws: Laws, higher: int) -> int:
    return state_count(queue, laws, higher) * laws.arrival.phases


def _is_small(size: int, places: int, free_levels: int) -> bool:
    work = _LEVEL_PRODUCTS * float(size) ** 3 * (places + free_levels)
    return places <= MAX_PLACES and places * size**2 <= _MAX_STORED and work <= MAX_WORK


def _require_small(size: int, places: int, free_levels: int) -> None:
    if not _is_small(size, places, free_levels):
        raise OutOfReachError(f"{places:,} places with {size:,} states each are past the limit on its work")


def _truncations(queue: Queue, fitted: Fitted[_RoomRun], tol: float) -> Truncations[_RoomRun]:
    """Return runs with ever more states. Each starts from the last one's places."""
    laws = fitted.laws

    def solve(higher: int, runs: Sequence[_RoomRun]) -> _RoomRun:
        return _RoomRun(queue, laws, higher, runs[-1].places, tol)

    def is_affordable(higher: int, runs: Sequence[_RoomRun]) -> bool:
        return _is_small(_level_size(queue, laws, higher), runs[-1].places, runs[-1].free_levels)

    return add_states(fitted.run, laws, solve, is_affordable, fitted.left_of(tol))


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
        truncations = _truncations(queue, fitted, tol)
    run = truncations.runs[-1]
    sequences = [fitted.changes, truncations.changes]
    unseen = _ROUNDING_ERROR + _LEVEL_ROUNDING * run.places + _BELOW_LOWEST * run.lowest_share
    errors = settled_errors(queue, run.values, measure_errors(run, sequences), fitted.laws, unseen + fitted.laws.unseen)
    notes = []
    if run.places != queue.room:
        errors["blocking_probability"] += RAREST
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, f"the blocking is below {RAREST:g}, and is given as 0"))
    if queue.servers == 1 and not run.values["p_no_wait"]:
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, "p_no_wait is below the range of a double, and is given as 0"))
    unseen_in_cdfs = errors["p_no_wait"] + unseen + fitted.laws.unseen_in_cdfs
    laws = partial(_laws, run, sequences, unseen_in_cdfs, ignored_tail(fitted.laws) ** queue.servers)
    details = {"states": truncations.states, "modes": fitted.laws.service.size, "places": run.places}
    return make_result(queue, run.values, errors, method_name(queue), laws, notes, **details)
