"""Widening the range and halving the step until the tolerance is met.

The reported error is the sum of four parts: that of the range, the step, the solver, and rounding. The safety
factors were set by trial on random queues. benchmarks/accuracy.py measures their coverage on others.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.extrapolation.error_terms import Series, error_series
from impatient.discretize.lattice.extrapolation.richardson import Extrapolation, extrapolate, levelled
from impatient.discretize.lattice.free_servers import MAX_POOLED_SERVERS
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.kernel.moves import KERNEL_SCOPE
from impatient.discretize.lattice.problem import (
    MAX_IDLE_RARITY,
    NEGLIGIBLE_LOSS,
    SMALLEST_RESOLVED,
    Problem,
    can_empty,
    keeps_remainder,
    make_problem,
)
from impatient.discretize.lattice.ranges import first_grid, widened
from impatient.discretize.lattice.solution import GridSolution, IdleUnresolvedError, free_servers_for, solve_grid
from impatient.discretize.lattice.wait_laws import lattice_laws
from impatient.discretize.pooling import pools_exactly
from impatient.discretize.steps import has_few_jumps
from impatient.model import Queue, Result
from impatient.model.measures import (
    BUSY_PERIOD_MEASURES,
    MEASURES,
    Measures,
    Totals,
    distance,
    measures,
    scales,
    with_relative_error,
)
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.convergence import Stop, converge
from impatient.model.numerics.floats import ROUNDING, Array
from impatient.model.result import make_result

# A million steps need about 500 MB.
MAX_NODES = 2**20 + 1
# A workload that moves by a few values gains little from more nodes than this, and its matrices fill in.
_MAX_NODES_FOR_FEW_JUMPS = 2**15
# The range leaves room for this factor in nodes: the three halvings that an extrapolation needs.
_ROOM_TO_REFINE = 8
# An extrapolation with an error needs this many steps.
_LEAST_LATTICES = 3
# One widening shows only part of a power tail; and less if a coarse step blurs gaps with atoms.
_RANGE_SAFETY = 5
_RANGE_SAFETY_WITH_ATOMS = 20
# One more correction shows only part of the solver's error.
_SOLVER_SAFETY = 5
# The shares of the tolerance for the range; beyond which refining cannot make up for it; and for all parts together.
_RANGE_SHARE = 0.3
_HOPELESS_SHARE = 0.5
_TOTAL_SHARE = 0.98
# A relative change below this is rounding, and no reason to widen.
_RANGE_NOISE = 1e-12
# Where the tolerance leaves room, the report is up to this many times the estimate that stopped the refinement.
_REPORT_MARGIN = 3
# Refinement has stalled if two halvings fail to halve an error this small, or three do on a lattice this large.
_NEAR_ROUNDING = 1e-9
_LARGE_LATTICE = 50_000
# A small loss is wanted to this relative error as well, down to the second figure.
_LOSS_RTOL = 1e-4
_SMALLEST_REFINED_LOSS = 1e-35
# More mass than this share of tol at the lower end shows that the lattice starts too high.
_PILED_UP = 1e-3
# The decay estimate gets a rarity right to within this factor.
_RARITY_TRUST = 0.7
# Rounding errors, in roundings: this many from the sums, one for this many nodes, and this many per step of mixing.
_SUM_ROUNDINGS = 100
_NODES_PER_ROUNDING = 10
_MIXING_ROUNDINGS = 10
# The mixing time is counted up to this, since a lattice is too short to mix more slowly.
_MAX_MIXING_TIME = 1e6
# Stands for a measure that does not apply, in an array of measures.
_UNDEFINED = -1.0


def has_lattice(queue: Queue) -> bool:
    """Return whether the lattice solves the queue."""
    return KERNEL_SCOPE.covers(queue) or (pools_exactly(queue) and queue.servers <= MAX_POOLED_SERVERS)


def _measure_rows(queue: Queue, rows: Array) -> Array:
    """Return the measures of each row of totals."""
    found = (measures(Totals(*row), queue).values() for row in rows.tolist())
    return np.array([[_UNDEFINED if value is None else value for value in values] for values in found])


def _sizes(problem: Problem, totals: Totals) -> Array:
    """Return the error of each measure that counts as 1 against the tolerance."""
    values = measures(totals, problem.queue)
    sizes = {name: 1.0 if size == math.inf else size for name, size in scales(values, problem.queue).items()}
    if totals.lost > _SMALLEST_REFINED_LOSS:
        sizes["loss_probability"] = min(1.0, totals.lost * _LOSS_RTOL / problem.tol)
    return np.array(list(sizes.values()))


def _change(queue: Queue, first: Totals, second: Totals) -> Array:
    return np.array(list(distance(measures(first, queue), measures(second, queue)).values()))


def _solver_errors(solution: GridSolution) -> Array:
    return _SOLVER_SAFETY * _change(solution.problem.queue, solution.totals, solution.corrected_totals)


def _wider_grids(problem: Problem, grid: Grid) -> Iterator[Grid]:
    """Yield ever longer ranges, until one holds every workload."""
    while (wider := widened(problem, grid)) is not None:
        yield wider
        grid = wider


class _Range(NamedTuple):
    """The solution on one range, and the errors that it shows in the range before it."""

    solution: GridSolution
    errors: Array
    worst: float  # the least tolerance that those errors meet; 0 if the solver's own errors hide them


def _on_longer_range(grid: Grid, ranges: Sequence[_Range]) -> _Range:
    shorter = ranges[-1].solution
    problem = shorter.problem
    longer = solve_grid(problem, grid, shorter, shorter.free_servers)
    safety = _RANGE_SAFETY_WITH_ATOMS if problem.pooled.arrival.atoms[0].size else _RANGE_SAFETY
    sizes = _sizes(problem, longer.totals)
    values = _measure_rows(problem.queue, np.array([longer.totals]))[0]
    errors = safety * levelled(_change(problem.queue, shorter.totals, longer.totals), values, sizes)
    worst = (errors / sizes).max()
    if worst > _range_tol(problem):
        noise = safety * ((_solver_errors(shorter) + _solver_errors(longer)) / sizes).max()
        worst = 0.0 if worst <= noise else worst
    return _Range(longer, errors, worst)


def _range_tol(problem: Problem) -> float:
    return max(_RANGE_SHARE * problem.tol, _RANGE_NOISE)


def _settle_range(problem: Problem, grid: Grid, max_nodes: float) -> tuple[GridSolution, Array]:
    """Return the solution whose range is long enough, and the errors that its range causes."""
    no_errors = np.zeros(len(MEASURES))
    first = _Range(solve_grid(problem, grid, None, free_servers_for(problem)), no_errors, math.inf)
    ranges, _, stop = converge(
        "the lattice's range",
        _wider_grids(problem, grid),
        _on_longer_range,
        lambda ranges: ranges[-1].worst,
        _range_tol(problem),
        earlier=[first],
        is_affordable=lambda wider, ranges: wider.nodes <= max_nodes,
    )
    if stop is Stop.TOLERANCE_MET:
        return ranges[-2].solution, ranges[-1].errors
    return ranges[-1].solution, no_errors if stop is Stop.NO_MORE_SIZES else ranges[-1].errors


class _Halving:
    """The solution with one step, and the extrapolation from it and the coarser ones."""

    def __init__(self, solution: GridSolution, series: Series, range_errors: Array) -> None:
        self.solution = solution
        self._coarser_totals: list[Totals] = []
        self._coarser_errors: list[float] = []
        self._series = series
        self._range_errors = range_errors
        self._sizes = _sizes(solution.problem, solution.totals)

    def halved(self) -> "_Halving":
        """Return the same with half the step."""
        finer = _Halving(self.solution.refined(), self._series, self._range_errors)
        finer._coarser_totals = [*self._coarser_totals, self.solution.totals]
        finer._coarser_errors = self._step_errors
        return finer

    @cached_property
    def extrapolation(self) -> Extrapolation:
        """The extrapolated totals, with the errors of the step."""
        derive = partial(_measure_rows, self.solution.problem.queue)
        return extrapolate(np.array([*self._coarser_totals, self.solution.totals]), self._series, derive, self._sizes)

    @cached_property
    def solver_errors(self) -> Array:
        """The errors of the linear solver, which cost one more correction."""
        return _solver_errors(self.solution)

    @cached_property
    def wanted(self) -> Array:
        """The errors to aim for. Halving cannot undo an error of the range, so it stops on reaching a large one."""
        allowed = self.solution.problem.tol * self._sizes
        is_hopeless = self._range_errors >= _HOPELESS_SHARE * allowed
        return np.where(is_hopeless, self._range_errors, _TOTAL_SHARE * allowed - self._range_errors)

    @property
    def _step_errors(self) -> list[float]:
        """The least tolerance that the errors of the step have met, in each extrapolation so far."""
        if len(self._coarser_totals) + 1 < _LEAST_LATTICES:
            return []
        return [*self._coarser_errors, (self.extrapolation.errors / self._sizes).max()]

    @property
    def error(self) -> float:
        """The largest error over what is wanted, times tol. It is 0 once only the solver's errors are too large."""
        errors = self.extrapolation.errors
        if (errors <= self.wanted).all():
            if (self.solver_errors > self.wanted).any():
                return 0.0
            errors = errors + self.solver_errors
        is_short = ~(errors <= self.wanted)
        return self.solution.problem.tol * (errors[is_short] / self.wanted[is_short]).max(initial=0.0)

    @property
    def is_worth_halving(self) -> bool:
        """Whether there are nodes for another halving, and the errors are still falling."""
        history = self._step_errors
        top = self.solution.grid.top
        if history[-1] < _NEAR_ROUNDING:
            has_stalled = len(history) > 2 and history[-1] > history[-3] / 2
        else:
            has_stalled = len(history) > 3 and history[-1] > history[-4] / 2 and top > _LARGE_LATTICE
        return not has_stalled and 2 * top < self.solution.problem.max_nodes


def _refine(solution: GridSolution, range_errors: Array) -> tuple[Extrapolation, GridSolution]:
    """Return the extrapolated totals with the errors of the step and the solver, and the finest solution."""
    series = error_series(solution.problem.pooled, solution.grid)
    halvings, _, _ = converge(
        "the lattice's step",
        count(),
        lambda _, halvings: halvings[-1].halved(),
        lambda halvings: halvings[-1].error,
        solution.problem.tol,
        earlier=[_Halving(solution, series, range_errors)],
        least_runs=_LEAST_LATTICES,
        kept_runs=1,
        is_affordable=lambda _, halvings: halvings[-1].is_worth_halving,
    )
    finest = halvings[-1]
    errors = finest.extrapolation.errors + finest.solver_errors
    reported = np.clip(finest.wanted, errors, _REPORT_MARGIN * errors)
    return finest.extrapolation._replace(errors=reported), finest.solution


def _rounding(queue: Queue, grid: Grid) -> float:
    """Return the relative error of rounding: each weight is rounded once, and a slowly mixing chain adds those up."""
    mixing_time = min(1 / (1 - queue.patient_load), _MAX_MIXING_TIME) if queue.patient_load < 1 else 0.0
    return ROUNDING * (_SUM_ROUNDINGS + grid.nodes / _NODES_PER_ROUNDING + _MIXING_ROUNDINGS * mixing_time)


def _caveats(problem: Problem, grid: Grid, exact: bool, values: Measures, errors: dict[str, float]) -> list[Note]:
    """Return the notes on what the lattice left out, and raise the errors in place to allow for it."""
    queue = problem.queue
    notes = []
    if grid.margin * grid.step < problem.memory / 2:
        # Where a service ends within a gap is unknown. That shifts the waits by a gap, and may decide who idles.
        for name, size in scales(values, queue).items():
            errors[name] += size * (
                1.0 if name in BUSY_PERIOD_MEASURES else 2 * queue.arrival.mean / queue.service.mean
            )
        text = "the lattice is too short to follow the rhythm of the gaps through a service; raise max_nodes"
        notes.append(Note(NoteKind.RANGE_TOO_SHORT, text))
    if problem.loss_neglected:
        errors["loss_probability"] = NEGLIGIBLE_LOSS
        text = f"the loss probability is below {NEGLIGIBLE_LOSS:g}, so nobody counts as lost"
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, text))
    if not problem.empties and can_empty(problem.pooled):
        errors["p_no_wait"] = max(math.exp(-_RARITY_TRUST * problem.decay.idle_rarity), SMALLEST_RESOLVED)
        text = (
            f"fewer than {errors['p_no_wait']:.0e} of the arrivals find a free server; "
            "that is reported as 0, and a busy period as inf"
        )
        notes.append(Note(NoteKind.ROUNDED_TO_ZERO, text))
        if problem.decay.idle_rarity < MAX_IDLE_RARITY and queue.servers == 1:
            text = "tol was not met for the busy period, which is finite but too long to resolve"
            notes.append(Note(NoteKind.BUSY_PERIOD_UNRESOLVED, text))
    if exact and keeps_remainder(problem.pooled):
        text = (
            "the queue has no unique steady state: it never empties, so it keeps its starting workload "
            "modulo the common unit of its laws; these figures are for a start from empty"
        )
        notes.append(Note(NoteKind.NOT_UNIQUE, text))
    return notes


def solve_problem(problem: Problem) -> Result:
    """Return the steady state of a prepared queue."""
    grid, exact = first_grid(problem)
    if has_few_jumps(problem.pooled) and not exact:
        problem = replace(problem, max_nodes=min(problem.max_nodes, _MAX_NODES_FOR_FEW_JUMPS))
        grid, _ = first_grid(problem)
    base, range_errors = _settle_range(problem, grid, problem.max_nodes / (1 if exact else _ROOM_TO_REFINE))
    if grid.first and base.masses.before[0] > _PILED_UP * problem.tol * base.sums.mass:
        from_zero = problem.decay._replace(downward=np.zeros_like(problem.decay.downward))
        return solve_problem(replace(problem, decay=from_zero))
    if exact:
        finest = base
        estimate = Extrapolation(np.array(base.totals), _solver_errors(base))
    else:
        estimate, finest = _refine(base, range_errors)
    totals = Totals(*estimate.row)
    values = measures(totals, problem.queue)
    errors = dict(zip(MEASURES, (range_errors + estimate.errors).tolist()))
    errors = with_relative_error(errors, values, _rounding(problem.queue, finest.grid))
    notes = _caveats(problem, base.grid, exact, values, errors)
    return make_result(
        problem.queue,
        values,
        errors,
        "exact chain on a lattice" if exact else "lattice",
        partial(lattice_laws, problem, base.grid, exact, totals),
        notes,
        nodes=finest.grid.nodes,
        step=finest.grid.step,
        iterations=finest.masses.iterations,
    )


def solve_lattice(queue: Queue, tol: float, max_nodes: int = MAX_NODES) -> Result:
    """Return the steady state of GI/GI/1+GI under any rule, or of GI/M/c+GI under the wait rule."""
    problem = make_problem(queue, tol, max_nodes)
    try:
        return solve_problem(problem)
    except IdleUnresolvedError:
        return solve_problem(replace(problem, empties=False))
