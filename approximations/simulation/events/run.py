"""One simulation by events from start to end: warm up, measure, and run on until the measured have been reached.

Attempts are measured by when they come. Their waits depend on who comes later, so the paths run on past the last.
"""

import numpy as np

from impatient.approximations.simulation.doubts import doubt_notes, doubts_of_laws, unsettled_note
from impatient.approximations.simulation.estimates import GROUPS
from impatient.approximations.simulation.events.class_estimates import estimate_result
from impatient.approximations.simulation.events.orbit import may_yet_return
from impatient.approximations.simulation.events.paths import PathSet
from impatient.approximations.simulation.events.table import AttemptTable, Discipline
from impatient.approximations.simulation.events.tally import ClassTally
from impatient.approximations.simulation.warm_up import WarmUp, fills_slowly, first_quarter, longest_warm_up, settle
from impatient.model import Queue, Result
from impatient.model.numerics.floats import ceil_divide
from impatient.model.numerics.supervision import has_time_for, report
from impatient.model.output.progress import progress_bar
from impatient.model.steady_state import uniqueness_notes

# A line whose length has a smaller variance is nearly always empty, and cannot hold up the warm-up.
_LEAST_VARIANCE = 0.01
# The paths run on by this many attempts, and then by twice as many each time. Most need no more than the first.
_FIRST_RUN_ON = 64
# They may run on this far even when time is up, which takes some hundredths of a second.
_LEAST_RUN_ON = 1024


def _warm_up(paths: PathSet, longest: int) -> WarmUp:
    queue = paths.discipline.queue
    quarter = first_quarter(queue, sees_workload=False)
    paths.skip(2 * quarter)
    length, settled = settle(paths.moments, quarter, longest, _LEAST_VARIANCE)
    # Each path goes on for a random time, so that no cycle finds them in step.
    paths.skip(length // 2, shares=1 - paths.rng.random(GROUPS))
    return WarmUp(length, settled and not fills_slowly(queue))


def _measure(paths: PathSet, tally: ClassTally, steps: int, progress: bool | None) -> int:
    """Record `steps` attempts on each path, or as many as there is time for, and return how many there were in all."""
    count = 0
    with progress_bar(steps * GROUPS, " customers", progress) as advance:
        for group, segment in paths.run(steps, is_measured=True):
            tally.add(group, segment)
            advance(segment.arrivals)
            count += segment.arrivals
    return count


def _is_awaited(carried: AttemptTable, is_overloaded: bool) -> bool:
    """Return whether a measured attempt is left. Beneath an overload, those that have expired are never reached."""
    is_live = (carried.times + carried.patience >= 0) | may_yet_return(carried)
    return bool((carried.measured & (is_live | (not is_overloaded))).any())


def _run_on(paths: PathSet, tally: ClassTally, longest: int) -> None:
    """Record the measured attempts that are not finished, and let go of those that outlast `longest` more."""
    discipline = paths.discipline
    is_overloaded = discipline.buries_work and discipline.queue.load * paths.attempts_per_customer >= 1
    steps = _FIRST_RUN_ON
    while steps <= longest and (steps <= _LEAST_RUN_ON or has_time_for(0)):
        is_unfinished = np.array([_is_awaited(path.carried, is_overloaded) for path in paths.paths])
        if not is_unfinished.any():
            break
        for group, segment in paths.run(steps, shares=is_unfinished):
            tally.add(group, segment)
        steps *= 2
    for group, path in enumerate(paths.paths):
        tally.add(group, path.cut_off())


def run_events(
    queue: Queue, customers: int, seed: int, warmup: int | None = None, progress: bool | None = None
) -> Result:
    """Return the simulated result of a queue with classes or without, whose arguments `run_simulation` has checked."""
    discipline = Discipline(queue)
    rng = np.random.Generator(np.random.SFC64(seed))
    paths = PathSet(discipline, rng)
    notes = uniqueness_notes(queue)
    with progress_bar(None, "", progress):
        report("warming up the simulation")
        if warmup is None:
            warmup, settled = _warm_up(paths, longest_warm_up(customers))
        else:
            paths.skip(warmup)
            settled = True
    # Servers that have not filled yet look settled, as nobody waits.
    if paths.was_cut_short or not settled:
        notes.append(unsettled_note(warmup))
    tally = ClassTally(discipline, rng)
    count = _measure(paths, tally, ceil_divide(customers, GROUPS), progress)
    with progress_bar(None, "", progress):
        report("following the last customers")
        _run_on(paths, tally, max(longest_warm_up(customers) // 2, warmup))
    notes += doubt_notes(doubts_of_laws(queue, count))
    return estimate_result(discipline, tally, notes, lanes=GROUPS, warmup=warmup, seed=seed)
