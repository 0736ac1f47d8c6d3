"""The fewest people that each row must have in any schedule that meets the targets, with the queue carried over.

The needs of `staff` are no such bound, as a row can do with fewer if its neighbours have more. Nor is it best for a row
that the rows before it have ample staff: those then lose nobody, and hand over more calls in progress.

So take a *block*: a run of rows that the same shifts cover, and that therefore have one staffing. The rest of the day
reaches it in two ways only: by the callers who are there when it begins, and by the servers who take its last callers
after it ends. The best case is that it begins empty, and that all who still wait at its end are served at once. If n
people miss a target even then, no schedule with n or fewer in that block meets it. Covering these floors at least cost
bounds the cost of every schedule.

This rests on callers being no better off for finding others ahead of them, or fewer servers. With exponential laws that
follows by coupling the birth-death chains. With other laws it is assumed, as in every search for servers. Targets that
can be helped by losing callers are left out, and a miss counts only if it is beyond the error.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from impatient.discretize.day.refinement import DaySolver
from impatient.model.day import Day
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import Array
from impatient.model.numerics.supervision import has_time_for
from impatient.planning.forecasts.periods import has_long_backlog, most_servers
from impatient.planning.forecasts.steady import Job
from impatient.planning.resolution import DECISIVE
from impatient.planning.schedules.covering import Covering
from impatient.planning.schedules.on_duty import servers_on_duty
from impatient.planning.targets import Targets

# An error only weakens the bound, so the blocks are solved this many times less closely than the day, within a limit.
_LOOSER = 10
_LOOSEST_TOL = 1e-2
# A Poisson count with mean m passes m + k (sqrt(m) + 1) with a probability below 1e-9, for this k.
_DEVIATIONS = 6


def _monotone_targets(targets: Targets, has_room: bool) -> Targets:
    """Return the targets that a longer line can only harm."""
    level = targets.level
    if level and level.kind != "all" and (level.kind == "served" or level.short > level.within or has_room):
        targets = replace(targets, min_service_level=None)
    # The blocked do not wait.
    return replace(targets, max_mean_wait=None) if has_room else targets


def _blocks(day: Day, covering: Covering) -> list[range]:
    """Return the longest runs of rows that the same shifts cover, if they have calls."""
    by_row = covering.coverage.matrix.tocsr()
    differs = abs(by_row[1:] - by_row[:-1]).sum(axis=1) > 0
    firsts = [row for row, period in enumerate(day.periods) if not row or period.follows_break or differs[row - 1]]
    blocks = map(range, firsts, [*firsts[1:], len(day.periods)])
    return [block for block in blocks if day.rates[block].any()]


def _most_waiting(day: Day, block: range) -> int:
    """Return a number that the line at the end of a block all but never passes, even with no server."""
    mean = min(sum(day.periods[row].calls for row in block), day.rates[block].max() * day.queue.patience_law.mean)
    most = math.ceil(mean + _DEVIATIONS * (math.sqrt(mean) + 1))
    return most if day.queue.room is None else min(most, day.queue.room)


class _BestCases:
    """All the blocks as one day. Each follows a break, and leads into a row with no calls and ample servers."""

    def __init__(self, job: Job, day: Day, blocks: list[range], targets: Targets, report: Callable[[], object]) -> None:
        self._targets = targets
        periods = []
        owners: list[int] = []
        more_servers = []
        for place, block in enumerate(blocks):
            periods += [day.periods[row]._replace(follows_break=row == block[0]) for row in block]
            more_servers += [0] * len(block)
            # At a closing the block's own servers clear the line.
            if day.next_row(block[-1]) is not None:
                periods.append(periods[-1]._replace(rate=0.0, follows_break=False))
                more_servers.append(_most_waiting(day, block))
            owners += [place] * (len(periods) - len(owners))
        periods[0] = periods[0]._replace(follows_break=False)
        self._owners = np.array(owners)
        self._more_servers = np.array(more_servers)
        self._day = replace(day, periods=periods, start="empty")
        tol = max(job.tol, min(_LOOSER * job.tol, _LOOSEST_TOL))
        self._solver = DaySolver(self._day, tol, job.volume_cv, remembers=True, report=report)

    def surely_miss(self, people: Array) -> Array:
        """Return which blocks miss a target with so many people, beyond the error."""
        servers = servers_on_duty(people, self._targets.shrinkage)[self._owners]
        staffing = np.where(self._more_servers, np.ceil(servers) + self._more_servers, servers).tolist()
        if has_long_backlog(self._day, staffing):
            raise OutOfReachError("the line is too long to follow")
        solution = self._solver.solve(staffing)
        margins = self._targets.margins_of(solution.values, solution.errors)
        misses = np.any([margin < -DECISIVE * error for margin, error in margins], axis=0) & (self._day.rates > 0)
        return np.bincount(self._owners, misses) > 0


def _highest_misses(cases: _BestCases, missing: Array, guesses: Array, most: Array) -> Array:
    """Return the most people with whom each block is known to miss. All blocks stride outward, then bisect."""
    meeting = most + 1
    trials = guesses.clip(missing + 1, most)
    stride = 1
    while (is_open := meeting - missing > 1).any() and has_time_for(0.0):
        try:
            misses = cases.surely_miss(trials)
        except OutOfReachError:
            break
        missing = np.where(is_open & misses, trials, missing)
        meeting = np.where(is_open & ~misses, trials, meeting)
        middle = (missing + meeting) // 2
        onward = np.where(misses, np.minimum(missing + stride, middle), np.maximum(meeting - stride, middle))
        # A block that is settled keeps its trial, whose solution is remembered.
        trials = np.where(meeting - missing > 1, onward, trials)
        stride *= 2
    return missing


def least_people(job: Job, day: Day, covering: Covering, wanted: Array, report: Callable[[], object]) -> Array:
    """Return the floor of each row, given the people whom `staff` would schedule. A row with calls has a server."""
    one_server = job.targets.scheduled(1)
    floors = np.where(day.rates > 0, one_server, 0.0)
    targets = _monotone_targets(job.targets, day.queue.room is not None)
    blocks = _blocks(day, covering)
    if not (targets.any and blocks):
        return floors
    most = np.minimum([covering.capacity[block[0]] for block in blocks], targets.scheduled(most_servers(day)))
    guesses = np.array([wanted[block].max() - 1 for block in blocks])
    cases = _BestCases(job, day, blocks, targets, report)
    for block, missing in zip(blocks, _highest_misses(cases, np.full(len(blocks), one_server - 1.0), guesses, most)):
        floors[block] = missing + 1
    return floors
