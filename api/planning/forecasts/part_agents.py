"""A day with fractions of agents, between the days with all of them rounded down and all rounded up."""

import numpy as np

from impatient.discretize.day.refinement import ByMeasure, DaySolution, DaySolver, difference
from impatient.model.numerics.floats import Array
from impatient.planning.forecasts.day_table import cell_of
from impatient.planning.forecasts.steady import between


def between_days(low: ByMeasure, high: ByMeasure, agents: Array) -> ByMeasure:
    """Return each row's figures between those of the days with all agents rounded down and all rounded up."""
    return {
        name: np.array(
            [between(cell_of(a), cell_of(b), part) for a, b, part in zip(low[name], high[name], agents % 1)],
            dtype=float,
        )
        for name in low
    }


def roundings_of(agents: Array) -> list[list[int]]:
    """Return the whole staffings that some agents lie between: one if they are whole themselves."""
    roundings = (np.floor, np.ceil) if (agents % 1).any() else (np.floor,)
    return [rounded(agents).astype(int).tolist() for rounded in roundings]


def with_agents(solver: DaySolver, agents: Array) -> DaySolution:
    """Return the solution for agents that need not be whole."""
    low, *others = map(solver.solve, roundings_of(agents))
    if not others:
        return low
    (high,) = others
    return DaySolution(
        low.means + (agents % 1)[:, None] * difference(high.means, low.means),
        between_days(low.values, high.values, agents),
        between_days(low.errors, high.errors, agents),
        max(low.tol_met, high.tol_met),
    )
