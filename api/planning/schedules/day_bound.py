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
from contextlib import suppress
from dataclasses import replace

import numpy as np

from impatient.discretize.day.refinement import DaySolver
from impatient.model.day import Day, Period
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
# Ample servers take the whole line at once, so their row need last only this share of the others.
_BRIEF = 1e-3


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
                periods.append(Period(_BRIEF * periods[-1].length, 0.0, periods[-1].aht))
                more_servers.append(_most_waiting(day, block))
            owners += [place] * (len(periods) - len(owners))
        periods[0] = periods[0]._replace(follows_break=False)
        self._owners = np.array(owners)
        self._more_servers = np.array(more_servers)
        self._day = replace(day, periods=periods, start="empty")
        tol = max(job.tol, min(_LOOSER * job.tol, _LOOSEST_TOL))
        self._solver = DaySolver(self._day, tol, job.volume_cv, remembers=True, report=report)

    def slacks(self, servers: Array) -> list[Array]:
        """Return each block's margins with whole servers, raised by their errors. A negative one is a sure miss."""
        staffing = (servers[self._owners] + self._more_servers).tolist()
        if has_long_backlog(self._day, staffing):
            raise OutOfReachError("the line is too long to follow")
        solution = self._solver.solve(staffing)
        margins = self._targets.margins_of(solution.values, solution.errors)
        slacks = np.array([margin + DECISIVE * error for margin, error in margins])
        return [slacks[:, (self._owners == place) & (self._day.rates > 0)].ravel() for place in range(len(servers))]


class _Bracket:
    """The search for the fewest servers that one block might do with. It strides outward, and then bisects."""

    def __init__(self, guess: float, most: float) -> None:
        self.missing = 0
        self._meeting = int(most) + 1
        self.trial = int(np.clip(guess, 1, most))
        self._slacks: dict[int, Array] = {}

    @property
    def is_open(self) -> bool:
        """Whether some count has yet to be tried."""
        return self._meeting - self.missing > 1

    def record(self, slacks: Array) -> None:
        """Take in the result of the trial. The last trial stays, so that its solution is remembered."""
        if not self.is_open:
            return
        stride = 2 ** max(len(self._slacks) - 1, 0)
        self._slacks[self.trial] = slacks
        if (slacks < 0).any():
            self.missing = self.trial
            onward = min(self.trial + stride, (self.missing + self._meeting) // 2)
        else:
            self._meeting = self.trial
            onward = max(self.trial - stride, (self.missing + self._meeting) // 2 if self.missing else 1)
        self.trial = onward if self.is_open else self.trial

    def share_of_the_next(self) -> float:
        """Return the least share of one more server that might do, if the measures are linear in it."""
        fewer, more = (self._slacks.get(self.missing + step) for step in (0, 1))
        if fewer is None or more is None:
            return 0.0
        is_missed = (fewer < 0) & np.isfinite(fewer)
        return float((fewer[is_missed] / (fewer[is_missed] - more[is_missed])).max(initial=0.0))


def _narrow(brackets: list[_Bracket], cases: _BestCases) -> None:
    """Solve all the blocks together until their searches end. What is known by then holds, however they end."""
    with suppress(OutOfReachError):
        while any(each.is_open for each in brackets) and has_time_for(0.0):
            for bracket, slacks in zip(brackets, cases.slacks(np.array([each.trial for each in brackets]))):
                bracket.record(slacks)


def _floor(bracket: _Bracket, targets: Targets) -> int:
    """Return the fewest people who put more on duty than are known to miss."""
    # A block's agents are rounded once for all its rows, so a share of all its calls is linear in their fraction.
    is_linear = targets.min_service_level is None or targets.kind != "without_short"
    people = targets.scheduled(max(bracket.missing + is_linear * bracket.share_of_the_next(), 1))
    return people + int(servers_on_duty(np.array(people), targets.shrinkage) <= bracket.missing)


def least_people(job: Job, day: Day, covering: Covering, needs: Array, report: Callable[[], object]) -> Array:
    """Return the floor of each row, given the servers that `staff` finds. A row with calls has a server."""
    floors = np.where(day.rates > 0, job.targets.scheduled(1), 0.0)
    targets = _monotone_targets(job.targets, day.queue.room is not None)
    blocks = sorted(_blocks(day, covering), key=lambda block: -needs[block].max()) if targets.any else []
    most = np.minimum(np.ceil(servers_on_duty(covering.capacity, targets.shrinkage)), most_servers(day))
    # The busiest block goes first, and shows what share of their needs the others can do with.
    share = 1.0
    for group in filter(None, [blocks[:1], blocks[1:]]):
        brackets = [_Bracket(round(share * needs[block].max()) - 1, most[block[0]]) for block in group]
        _narrow(brackets, _BestCases(job, day, group, targets, report))
        for block, bracket in zip(group, brackets):
            floors[block] = _floor(bracket, targets)
        share = (brackets[0].missing + 1) / needs[group[0]].max()
    return floors
