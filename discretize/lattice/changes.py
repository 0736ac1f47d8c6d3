"""The measures of a lattice as arrays, for comparing one solution with another."""

import math

import numpy as np

from impatient.discretize.lattice.problem import (
    Problem,
)
from impatient.discretize.lattice.solution import GridSolution
from impatient.model import Queue
from impatient.model.measures import (
    Totals,
    distance,
    measures,
    scales,
)
from impatient.model.numerics.floats import Array

# One more correction shows only part of the solver's error.
_SOLVER_SAFETY = 5
# A small loss is wanted to this relative error as well, down to the second figure.
_LOSS_RTOL = 1e-4
_SMALLEST_REFINED_LOSS = 1e-35
# Stands for a measure that does not apply, in an array of measures.
_UNDEFINED = -1.0


def measure_rows(queue: Queue, rows: Array) -> Array:
    """Return the measures of each row of totals."""
    found = (measures(Totals(*row), queue).values() for row in rows.tolist())
    return np.array([[_UNDEFINED if value is None else value for value in values] for values in found])


def tolerance_scales(problem: Problem, totals: Totals) -> Array:
    """Return the error of each measure that counts as 1 against the tolerance."""
    values = measures(totals, problem.queue)
    sizes = {name: 1.0 if size == math.inf else size for name, size in scales(values, problem.queue).items()}
    if totals.lost > _SMALLEST_REFINED_LOSS:
        sizes["loss_probability"] = min(1.0, totals.lost * _LOSS_RTOL / problem.tol)
    return np.array(list(sizes.values()))


def change_between(queue: Queue, first: Totals, second: Totals) -> Array:
    """Return how far apart each measure is, between two sets of totals."""
    return np.array(list(distance(measures(first, queue), measures(second, queue)).values()))


def solver_errors(solution: GridSolution) -> Array:
    """Return the error that the linear solver leaves in each measure, from one more correction."""
    return _SOLVER_SAFETY * change_between(solution.problem.queue, solution.totals, solution.corrected_totals)
