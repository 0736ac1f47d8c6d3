"""What the laws ask of a lattice: a step that resolves their densities and puts their jumps on nodes."""

import math
from fractions import Fraction

import numpy as np

from impatient.model import Law, Queue
from impatient.model.numerics.floats import Array
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of

# A first step spans a quarter of a density's width, half its mean, and a third of the mean positive atom.
# Set by trial: Richardson's series holds from there on. benchmarks/accuracy.py shows a change.
_STEPS_PER_WIDTH = 4
_STEPS_PER_MEAN = 2
_STEPS_PER_ATOM = 3
# An exponential falls to this by 37 means. A law that needs over 100 has a long tail.
_DIED_OUT = 1e-16
_LONG_TAIL_MEANS = 100
# With fewer pairs of a gap and a service, the workload's law has visible structure at every scale.
_FEW_JUMPS = 10
# To put jumps on nodes, a step may be this many times finer than was wanted.
_MAX_ALIGNMENT_COST = 16
# A length within this share of a step of a node ends on that node.
STEP_SLACK = 1e-6


def on_lattice(values: Array, unit: float | None) -> Array:
    """Return which values are multiples of a unit."""
    if unit is None or not values.size:
        return values == 0
    multiples = values / unit
    return np.abs(multiples - np.rint(multiples)) <= TIE * multiples


def common_unit(values: Array, finest: float) -> float | None:
    """Return the greatest unit of which all values are multiples, unless it is below `finest`."""
    values = values[values > 0]
    unit = float(values.min()) if values.size else 0.0
    while unit >= finest:
        misfits = values[~on_lattice(values, unit)]
        if not misfits.size:
            return unit
        unit /= Fraction(misfits[0] / unit).limit_denominator(int(unit / finest) + 1).denominator
        if not on_lattice(misfits[:1], unit)[0]:
            break
    return None


def breakpoints(law: Law) -> Array:
    """Return the atoms of a law and the finite ends of its densities."""
    ends = [end for _, part in law.parts for end in part.support if end < math.inf]
    return np.concatenate([law.atoms[0], ends])


def jump_laws(queue: Queue) -> list[Law]:
    """Return the laws whose values, and not just their probabilities, move the workload."""
    if rule_of(queue).cuts_service:
        return [queue.arrival, queue.service, queue.patience_law]
    return [queue.arrival, queue.service]


def jump_atoms(queue: Queue) -> Array:
    """Return the atoms of all those laws."""
    return np.concatenate([law.atoms[0] for law in jump_laws(queue)])


def is_atomic(queue: Queue) -> bool:
    """Return whether the workload takes only countably many values."""
    return not any(law.parts for law in jump_laws(queue))


def has_few_jumps(queue: Queue) -> bool:
    """Return whether the workload moves by so few values that their ratios matter."""
    return is_atomic(queue) and len(queue.arrival.atoms[0]) * len(queue.service.atoms[0]) < _FEW_JUMPS


def has_long_tail(law: Law) -> bool:
    """Return whether a law reaches far beyond where an exponential with its mean has died out."""
    return law.reach(_DIED_OUT) > _LONG_TAIL_MEANS * law.mean


def natural_step(*laws: Law) -> float:
    """Return a step that just resolves these laws."""
    steps = []
    for law in laws:
        steps += [min(part.width / _STEPS_PER_WIDTH, part.mean / _STEPS_PER_MEAN) for _, part in law.parts]
        values, weights = law.atoms
        if values.size and values[-1] > 0:
            steps.append(values @ weights / weights[values > 0].sum() / _STEPS_PER_ATOM)
    return min(steps, default=math.inf)


def aligned_step(queue: Queue, wanted: float, finest: float, *others: Law) -> float:
    """Return a step near `wanted` that puts on nodes the breakpoints of as many laws as it can, fewest first."""
    aligned = np.empty(0)
    unit = None
    laws = (queue.patience_law, queue.service, queue.arrival, *others)
    for points in sorted(map(breakpoints, laws), key=len):
        both = np.concatenate([aligned, points])
        if (finer := common_unit(both, finest)) is not None:
            aligned = both
            unit = finer
    return wanted if unit is None else unit / math.ceil(unit / wanted - STEP_SLACK)


def affordable_step(queue: Queue, wanted: float, finest: float, *others: Law) -> float:
    """Return an aligned step near `wanted`, or near `finest` if that is all that can be afforded."""
    return aligned_step(queue, max(wanted, finest), max(wanted / _MAX_ALIGNMENT_COST, finest), *others)
