"""Halving the step until the extrapolation to step 0 meets what the range has left of the tolerance.

The safety factors were set by trial on random queues. benchmarks/accuracy.py measures their coverage on others.
"""

from functools import cached_property, partial
from itertools import count

import numpy as np

from impatient.discretize.lattice.changes import measure_rows, solver_errors, tolerance_scales
from impatient.discretize.lattice.extrapolation.error_terms import Series, error_series
from impatient.discretize.lattice.extrapolation.richardson import Extrapolation, extrapolate
from impatient.discretize.lattice.solution import GridSolution
from impatient.model.measures import (
    Totals,
)
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import Array

# An extrapolation with an error needs this many steps.
_LEAST_LATTICES = 3
# Halving cannot make up for a range that takes the first share of the tolerance. All parts together get the second.
_HOPELESS_SHARE = 0.5
_TOTAL_SHARE = 0.98
# Where the tolerance leaves room, the report is up to this many times the estimate that stopped the refinement.
_REPORT_MARGIN = 3
# Refinement has stalled if two halvings fail to halve an error this small, or three do on a lattice this large.
_NEAR_ROUNDING = 1e-9
_LARGE_LATTICE = 50_000


class _Halving:
    """The solution with one step, and the extrapolation from it and the coarser ones."""

    def __init__(self, solution: GridSolution, series: Series, range_errors: Array) -> None:
        self.solution = solution
        self._coarser_totals: list[Totals] = []
        self._coarser_errors: list[float] = []
        self._series = series
        self._range_errors = range_errors
        self._sizes = tolerance_scales(solution.problem, solution.totals)

    def halved(self) -> "_Halving":
        """Return the same with half the step."""
        finer = _Halving(self.solution.refined(), self._series, self._range_errors)
        finer._coarser_totals = [*self._coarser_totals, self.solution.totals]
        finer._coarser_errors = self._step_errors
        return finer

    @cached_property
    def extrapolation(self) -> Extrapolation:
        """The extrapolated totals, with the errors of the step."""
        derive = partial(measure_rows, self.solution.problem.queue)
        return extrapolate(np.array([*self._coarser_totals, self.solution.totals]), self._series, derive, self._sizes)

    @cached_property
    def solver_errors(self) -> Array:
        """The errors of the linear solver, which cost one more correction."""
        return solver_errors(self.solution)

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


def refine_step(solution: GridSolution, range_errors: Array) -> tuple[Extrapolation, GridSolution]:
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
