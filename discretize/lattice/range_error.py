"""Widening the range of the workload until a longer one changes little.

The shorter of the last two ranges is kept, and the change to the longer is its error.
The safety factors were set by trial on random queues. benchmarks/accuracy.py measures their coverage on others.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from impatient.discretize.lattice.changes import change_between, measure_rows, solver_errors, tolerance_scales
from impatient.discretize.lattice.extrapolation.richardson import levelled
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.problem import (
    Problem,
)
from impatient.discretize.lattice.ranges import widened
from impatient.discretize.lattice.solution import GridSolution, free_servers_for, solve_grid
from impatient.model.measures import (
    MEASURES,
)
from impatient.model.numerics.convergence import Stop, converge
from impatient.model.numerics.floats import Array

# One widening shows only part of a power tail; and less if a coarse step blurs gaps with atoms.
_RANGE_SAFETY = 5
_RANGE_SAFETY_WITH_ATOMS = 20
# The share of the tolerance for the range.
_RANGE_SHARE = 0.3
# A relative change below this is rounding, and no reason to widen.
_RANGE_NOISE = 1e-12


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
    sizes = tolerance_scales(problem, longer.totals)
    values = measure_rows(problem.queue, np.array([longer.totals]))[0]
    errors = safety * levelled(change_between(problem.queue, shorter.totals, longer.totals), values, sizes)
    worst = (errors / sizes).max()
    if worst > _range_tol(problem):
        noise = safety * ((solver_errors(shorter) + solver_errors(longer)) / sizes).max()
        worst = 0.0 if worst <= noise else worst
    return _Range(longer, errors, worst)


def _range_tol(problem: Problem) -> float:
    return max(_RANGE_SHARE * problem.tol, _RANGE_NOISE)


def settle_range(problem: Problem, grid: Grid, max_nodes: float) -> tuple[GridSolution, Array]:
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
