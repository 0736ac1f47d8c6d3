"""Adding states beyond first order until those that are left out no longer matter.

The constants were set by trial; benchmarks/accuracy.py shows a change.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from impatient.chains.queues.expansion import leading_states
from impatient.chains.queues.rational import is_rough
from impatient.discretize.servers.expansion.approximant import Approximant, Focus, Laws, Run, Stage
from impatient.discretize.servers.expansion.comparison import (
    LEAST_RUNS,
    SAFETY,
    Change,
    Solved,
    rare_loss_error,
    tolerance_met,
)
from impatient.discretize.servers.expansion.elements import Elements
from impatient.discretize.servers.expansion.meshes import richer_mesh
from impatient.discretize.servers.expansion.shortcut import cheapest_shortcut, work_at_lowest_degree
from impatient.model import Queue
from impatient.model.errors import OutOfReachError

# The share of the tolerance for each element of the mesh.
MESH_SHARE = 0.1
# A mesh whose check takes this share of what is allowed gives way to the richer one.
_COARSE_MESH_SHARE = 0.5
# The checks are paid for out of what is allowed, but leave the truncation at least this share of it.
_LEAST_SHARE = 0.3
# The numbers of states beyond first order that are tried: in full, and then by a shortcut.
_FIRST_STATES = (2, 4, 8, 14, 24)
_FURTHER_STATES = (40, 68, 115, 190, 310, 500, 720, 1000)
HIGHER_STATES = _FIRST_STATES + _FURTHER_STATES
# The shortcut to the further states may err by this share of what is allowed.
_SHORTCUT_SHARE = 0.2
# The most multiplications in one run, which take a few seconds.
MAX_WORK = 1.5e11
# Within this factor of the tolerance, one or two more runs are likely to meet it, and may be this much costlier.
_NEARLY_MET = 8
_LAST_EFFORT = 6
# The runs for a rare loss go on until it has this relative error, as long as each takes less than the second figure.
_FIRST_DIGIT = 0.2
_DIGIT_WORK = MAX_WORK / 10
# About a tilted centre the first states all belong to the leading mode, so this many more are made.
_MORE_RUNS_IF_TILTED = 2
# For a nearly constant service, the odd set of states has a mode that grows. It shows as a change of over this,
# after one that was this many times smaller.
_LEAP = 0.2
_LEAP_FACTOR = 10


class _Caution(NamedTuple):
    """How a sequence of truncations is judged."""

    weights: tuple[float, ...]  # of the changes, from the last backwards
    least_runs: int  # with several modes, the first few states may all be idle ones


# A step gains a factor of about 5.
_SMOOTH = _Caution((SAFETY, 0.25), least_runs=5)
# The arrival phase stirs states that rank late, so the first steps may gain nothing.
_PHASED_GAPS = _Caution((SAFETY, 1.0), least_runs=7)
# A step gains about 2, and that only on average: the ripples of the atoms cancel in some steps and not in others.
_ROUGH_SERVICE = _Caution((SAFETY, 1.0, 0.5, 0.25), least_runs=7)


def solved_stage(queue: Queue, laws: Laws, higher: int, mesh: Elements, tol: float, focus: Focus) -> Stage:
    """Return an approximant, solved on a mesh that is refined from the one given."""
    approximant = Approximant(queue, laws, higher, MESH_SHARE * tol, focus)
    return Stage(approximant, approximant.solve_from(mesh))


def _caution(queue: Queue) -> _Caution:
    if is_rough(queue.service):
        return _ROUGH_SERVICE
    return _SMOOTH if queue.arrival.is_exponential else _PHASED_GAPS


def least_runs(queue: Queue, laws: Laws) -> int:
    """Return how many sets of states are tried in any case."""
    return LEAST_RUNS if laws.service.size <= 1 else _caution(queue).least_runs


def truncation_steps(queue: Queue, runs: Sequence[Solved]) -> list[Change[Solved]]:
    """Return the changes that show the error of the last of some runs."""
    backwards = pairwise(reversed(runs))
    return [Change(coarse, fine, weight) for (fine, coarse), weight in zip(backwards, _caution(queue).weights)]


class Truncation:
    """Runs with ever more states, until the error from leaving out the others is within a tolerance.

    Attributes
    ----------
    runs : list of Run
    states : int
        The number in the last run.
    checks : list of list of Step
        The changes that show the errors of the mesh, and of the shortcut.
    """

    def __init__(self, first: Stage, tol: float, allowed: float, asked: float) -> None:
        self._tol = tol
        self._asked = asked
        self._allowed = allowed
        self._stages = [first]
        self._queue = first.run.queue
        self._focus = first.run.focus
        self.laws = first.approximant.laws
        self._is_complete = False
        self._has_skipped = False

        self.mesh_tol = first.approximant.mesh_tol
        self.runs = [first.run]
        self.states = len(first.approximant.states)
        self.checks: list[list[Change]] = []

    @property
    def steps(self) -> list[Change]:
        """The changes that show the error of the truncation."""
        return [] if self._is_complete else truncation_steps(self._queue, self.runs)

    @property
    def rare_loss_error(self) -> float:
        """The least error that the truncation leaves in the loss, if that is rare."""
        return 0.0 if self._is_complete else rare_loss_error(self.runs)

    def _goes_on(self, higher: int, work_for: Callable[[int], float]) -> bool:
        states = len(leading_states(self.laws.service.costs, self._queue.servers, higher))
        self._is_complete = states == self.states
        if self._is_complete:
            return False
        more = _MORE_RUNS_IF_TILTED if self._focus is Focus.LOSS else 0
        if len(self.runs) < least_runs(self._queue, self.laws) + more or self._has_skipped:
            return True
        work = work_for(states)
        loss_error = self.rare_loss_error
        lacks_digits = self._focus is Focus.LOSS and loss_error > _FIRST_DIGIT * self.runs[-1].totals.lost
        if lacks_digits and work <= _DIGIT_WORK:
            return True
        met = max(tolerance_met(self.runs[-1], self.steps), loss_error)
        is_near = self._tol <= self._asked and met <= _NEARLY_MET * self._allowed
        most_work = MAX_WORK * (_LAST_EFFORT if is_near else 1)
        left = max(self._allowed - tolerance_met(self.runs[-1], *self.checks), _LEAST_SHARE * self._allowed)
        return met > left and work <= most_work

    def _accepts(self, stage: Stage) -> bool:
        """Keep a run, unless it alone leaps away from a sequence that was settling. The next then vouches for that."""
        has_settled = len(self.runs) > 1 and self._change(*self.runs[-2:]) < _LEAP / _LEAP_FACTOR
        self._has_skipped = has_settled and not self._has_skipped and self._change(self.runs[-1], stage.run) > _LEAP
        if not self._has_skipped:
            self.runs.append(stage.run)
            self.states = len(stage.approximant.states)
        return not self._has_skipped

    @staticmethod
    def _change(before: Run, after: Run) -> float:
        return tolerance_met(before, [Change(before, after, 1.0)])

    def _work_in_full(self, states: int) -> float:
        mesh = self.runs[-1].mesh
        return self._stages[-1].approximant.work(states, len(mesh.widths), mesh.size)

    def add_first_states(self) -> None:
        """Add states at the mesh's own degree, and check the mesh."""
        for higher in _FIRST_STATES:
            if not self._goes_on(higher, self._work_in_full):
                break
            stage = solved_stage(self._queue, self.laws, higher, self.runs[-1].mesh, self._tol, self._focus)
            if self._accepts(stage):
                self._stages.append(stage)
        check = self._mesh_check()
        if tolerance_met(self.runs[-1], [check]) > _COARSE_MESH_SHARE * self._allowed:
            richer = check.fine.mesh
            compared = self._stages[-len(truncation_steps(self._queue, self.runs)) - 1 :]
            self._stages = [Stage(each, each.solve_on(richer)) for each, _ in compared]
            self.runs[-len(self._stages) :] = [stage.run for stage in self._stages]
            check = self._mesh_check()
        self.checks.append([check])

    def _mesh_check(self) -> Change[Run]:
        """Return the change on a richer mesh. It hardly depends on the states, so the stage before the last is used."""
        mesh = self.runs[-1].mesh
        approximant, run = self._stages[max(len(self._stages) - 2, 0)]
        if run.mesh is not mesh:
            run = approximant.solve_on(mesh)
            self._stages[-2] = Stage(approximant, run)
        return Change(run, approximant.solve_on(richer_mesh(self._queue, mesh)), SAFETY)

    def add_further_states(self) -> None:
        """Add the effect of more states by a shortcut."""
        last = self._stages[-1]
        shortcut = None
        for higher in _FURTHER_STATES:
            work_for = shortcut.work if shortcut else partial(work_at_lowest_degree, last)
            if not self._goes_on(higher, work_for):
                break
            if shortcut is None:
                shortcut = cheapest_shortcut(self._stages[-2], last, _SHORTCUT_SHARE * self._allowed)
                self.checks.append([shortcut.check])
            self._accepts(shortcut.stage(higher))
        if self._has_skipped:
            raise OutOfReachError("its last truncation is unstable")
