"""Errors from the changes between approximants.

The fit, the truncation and the mesh each give a sequence of runs. The change from one run to the next is about the
error of the coarser, and is reported for the finer. It may be small by accident, so the change before it counts too,
scaled by the gain that was to be expected. The three errors are added.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from impatient.discretize.servers.expansion.approximant import Run
from impatient.model import Queue
from impatient.model.measures import Measures, distance, met_tolerance, scales
from impatient.model.numerics.floats import TINY, Array
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_points
from impatient.model.waits import Tail, WaitLaw, WaitLaws

# A last change counts this many times, which covers a sequence that gains as little as 1.5 in a step.
SAFETY = 2.0
# The relative error from rounding. It grows with the square of the time to relax, as 1 / (1 - load) does.
_ROUNDING_ERROR = 1e-11
_RELAXATION_ROUNDING = 1e-14
# Three runs give two changes.
LEAST_RUNS = 3
# A sequence that has not settled to this is no answer: changes so large say little of the error.
UNSETTLED = 0.05
# The laws are compared at this many points of each element.
_POINTS = 8
# No measure is trusted to be better than this share of the worst, both in absolute and in relative terms.
_SHARED = 0.2
# A loss below this share of those who wait moves by factors, and may stand still for a step. So it is also judged by
# its spread over this many runs.
_RARE = 1e-3
_RUNS_OF_RARE_LOSS = 4


class Solution(Protocol):
    """What a comparison needs of a run."""

    @property
    def queue(self) -> Queue:
        """The queue."""

    @property
    def values(self) -> Measures:
        """Its measures."""

    @property
    def follows_loss(self) -> bool:
        """Whether the loss is common enough to have its own digits."""

    @property
    def classes(self) -> Sequence["Run"]:
        """The runs of its classes of customers, if it has any."""

    @property
    def offered_wait(self) -> WaitLaw:
        """The law of the offered wait."""


Solved = TypeVar("Solved", bound=Solution)


class Change(NamedTuple, Generic[Solved]):
    """Two runs, and the multiple of their difference that may remain as error."""

    coarse: Solved
    fine: Solved
    weight: float


def _measure_change(step: Change[Solved]) -> Array:
    return step.weight * np.array(list(distance(step.fine.values, step.coarse.values).values()))


def _tails(run: Run, x: Array, weights: Array) -> Array:
    """Return the tails of the offered wait of all, the served and the lost, and over time, each near every x."""
    seen = run.density(run.waiting.seen, x)
    over_time = run.density(run.waiting.over_time, x)
    served = seen * run.queue.stays(x) / (run.totals.served + TINY)
    lost = seen * run.queue.leaves(x) / (run.totals.lost + TINY)
    return np.array([tail_sums(weights * density) for density in (seen, served, lost, over_time)])


def _law_change(step: Change) -> Array:
    edges = np.union1d(step.coarse.mesh.edges, step.fine.mesh.edges)
    x, weights = map(np.ravel, gauss_points(edges[:-1], edges[1:], _POINTS))
    return step.weight * np.abs(_tails(step.fine, x, weights) - _tails(step.coarse, x, weights)).max(axis=1)


def measure_errors(run: Solved, sequences: Sequence[Sequence[Change[Solved]]]) -> dict[str, float]:
    """Return the error of each measure of a run."""
    total = sum(
        (np.max([*map(_measure_change, steps)], axis=0) for steps in sequences if steps), np.zeros(len(run.values))
    )
    errors = dict(zip(run.values, total.tolist(), strict=True))
    values = {name: value or 0.0 for name, value in run.values.items()}
    sizes = scales(values, run.queue)
    absolute = met_tolerance(errors, values, run.queue)
    relative = max(errors[name] / (values[name] + TINY) for name in values if values[name] < math.inf)
    return {name: max(errors[name], _SHARED * min(absolute * sizes[name], relative * values[name])) for name in errors}


def rare_loss_error(runs: Sequence[Run]) -> float:
    """Return the least error of a rare loss. It moves by factors, and may stand still until the top order is raised."""
    lost = runs[-1].totals.lost
    rare = _RARE * runs[-1].p_wait
    if not runs[-1].follows_loss or lost > rare:
        return 0.0
    losses = [run.totals.lost for run in runs[-_RUNS_OF_RARE_LOSS:]]
    factor = max(losses) / (min(losses) + TINY)
    return SAFETY * min((factor - 1) * lost, rare)


def law_errors(sequences: Sequence[Sequence[Change]]) -> Array:
    """Return the largest error of the cdf of each of the four laws."""
    return sum(
        (np.max([*map(_law_change, steps)], axis=0) for steps in sequences if steps), np.zeros(len(WaitLaws._fields))
    )


def _tail_change(step: Change[Solved], x: Array) -> Array:
    return step.weight * (step.fine.offered_wait.tail(x) - step.coarse.offered_wait.tail(x))


def tail_changes(sequences: Sequence[Sequence[Change[Solved]]]) -> list[list[Tail]]:
    """Return the changes of the offered wait's tail in each sequence."""
    return [[partial(_tail_change, step) for step in steps] for steps in sequences if steps]


def of_class(sequences: Sequence[Sequence[Change[Solved]]], index: int) -> list[list[Change[Run]]]:
    """Return the same changes for one class."""
    return [
        [Change(coarse.classes[index], fine.classes[index], weight) for coarse, fine, weight in steps]
        for steps in sequences
    ]


def tolerance_met(run: Solved, *sequences: Sequence[Change[Solved]]) -> float:
    """Return the least tolerance that the errors from some sequences meet."""
    errors = measure_errors(run, sequences)
    sizes = scales(run.values, run.queue)
    of_classes = [tolerance_met(each, *of_class(sequences, index)) for index, each in enumerate(run.classes)]
    if not run.follows_loss:
        return max([met_tolerance(errors, run.values, run.queue), *of_classes])
    return max([*(errors[name] / size for name, size in sizes.items()), *of_classes])


def rounding_error(patient_load: float) -> float:
    """Return the relative error from rounding, at a load of those who never give up."""
    return _ROUNDING_ERROR + _RELAXATION_ROUNDING / (1 - patient_load) ** 2
