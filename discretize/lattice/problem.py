"""What is known of a queue before it is solved, and the first grid to try."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from impatient.discretize.decay import Outline, outline
from impatient.discretize.lattice.kernel.grid import (
    Grid,
    aligned_step,
    common_unit,
    is_atomic,
    moving_laws,
    natural_step,
)
from impatient.model import Exponential, Law, Queue
from impatient.model.measures import Totals
from impatient.model.quantities import TIE
from impatient.model.queue import rule_of

# A loss that is surely below this is reported as 0, with this as its error.
NEGLIGIBLE_LOSS = 1e-90
# An empty queue that the outline finds rarer than exp(-MAX_DEPTH) is reported as never.
MAX_DEPTH = 520


@dataclass(frozen=True)
class Plan:
    """A queue prepared for the lattice.

    Attributes
    ----------
    queue : Queue
        The user's queue.
    single : Queue
        The single-server queue that has the same offered wait while all servers are busy.
    loses, serves, empties : bool
        False where the supports of the laws, or the outline, rule it out.
    """

    queue: Queue
    single: Queue
    tol: float
    max_nodes: int
    shape: Outline
    loses: bool
    serves: bool
    empties: bool
    loss_neglected: bool

    @property
    def mode(self) -> float:
        """The likeliest workload."""
        return self.shape.mode

    @property
    def likely_loss(self) -> float:
        """A rough loss probability."""
        return math.exp(max(self.shape.log_loss, -600)) if self.loses else 1.0

    @property
    def depth(self) -> float:
        """Minus the logarithm of the smallest probability that must keep its digits."""
        return max(-math.log(self.likely_loss), self.shape.depth if self.empties else 0.0)

    @property
    def deep(self) -> bool:
        """Whether a rare event matters."""
        return self.depth > 9

    @cached_property
    def rhythm(self) -> float:
        """How far above the cut a service can land without regular gaps forgetting where."""
        return min(_lumps_end(self.single.service), _memory(self.single.arrival))

    def settled(self, totals: Totals) -> Totals:
        """Return averages with the rounding noise taken out of those known to be 0."""
        if not self.empties:
            totals = totals._replace(free=0.0)
        if not self.loses or totals.lost < 1e-290:
            totals = totals._replace(lost=0.0, wait_lost=0.0)
        return (
            totals
            if self.serves and totals.served > 1e-250
            else totals._replace(served=0.0, wait_served=0.0, useful=0.0)
        )

    def grid(self, step: float, cut: float, margin: float) -> Grid:
        """Return a grid that reaches a cut and a margin beyond it."""
        low = self.shape.lower(math.log(self.tol) - 20) if self.shape.depth > 40 and not self.empties else 0.0
        first = int(low / step)
        last = max(math.ceil(cut / step - 1e-6) - first, 1)
        return Grid(step, first, last, last + max(math.ceil(margin / step), 1), step)

    def _first_range(self, step: float) -> tuple[float, float]:
        arrival, service = self.single.arrival, self.single.service
        level = math.log(self.tol * 1e-2) + (math.log(self.likely_loss) - 2)
        cut = self.shape.upper(level, patience=True) if self.loses else 0.0
        # The outline is far too wide for a heavy tail, so start lower and let the range grow.
        spread = self.mode - self.shape.lower(-30)
        cut = min(cut, self.mode + max(2000 * step * max(1, self.depth / 10), spread))
        # Exponential gaps forget at once where the workload came down from.
        margin = 0.0 if arrival.is_exponential else min(arrival.reach(1e-4), service.reach(1e-9))
        if arrival.is_constant:
            margin = max(margin, min(service.reach(1e-7), 16 * service.mean))  # constant gaps never do
        if self.single.patience_law.p_infinite and margin:
            margin += 4 * service.mean
        if not margin:
            return cut, 0.0
        margin = min(max(margin, 3 * min(arrival.mean, service.mean)), 2000 * step)
        # Widening cannot reveal a lump of service that lands far above the top, so the margin must hold it.
        return cut, max(margin, min(self.rhythm, self.max_nodes / 32 * step))

    def first_grid(self) -> tuple[Grid, bool]:
        """Return the coarsest grid, and whether it carries the queue exactly."""
        queue = self.single
        natural = natural_step(queue.arrival, queue.service)
        cut, margin = self._first_range(natural)
        span = self.grid(natural, cut, margin).top * natural
        if is_atomic(queue):
            values = np.concatenate([law.atoms[0] for law in moving_laws(queue)])
            if step := common_unit(values, span * 3 / self.max_nodes):
                return self.grid(step, cut + step, margin), True
        # The logarithm of a rare event's probability must be nearly right on the first grid already.
        wanted = min(natural_step(queue.patience_law), natural / math.sqrt(max(self.depth / 100, 1)), span / 12)
        finest = span * 16 / self.max_nodes
        step = aligned_step(queue, max(wanted, 2 * finest), max(min(wanted / 2, span / 4096), finest))
        return self.grid(step, cut + 2 * step, margin), False

    def widened(self, grid: Grid) -> Grid | None:
        """Return a grid with a longer range, or None if this one leaves nothing out."""
        end = self.single.patience_law.reach(1e-300) / grid.step - grid.first
        cut = (
            grid.cut
            if grid.cut >= end
            else min(
                grid.cut + max((grid.cut - int(self.mode / grid.step) + grid.first) * 2 // 3, 4),
                math.ceil(min(end, 1e15)) + 2,
            )
        )
        margin = grid.top - grid.cut
        if not self.single.arrival.is_exponential:
            margin = 2 * margin + 1
        return None if cut + margin == grid.top else replace(grid, cut=cut, top=cut + margin)


def _lumps_end(law: Law) -> float:
    """Return where the atoms and the narrow or bounded densities of a law end."""
    ends = [part.reach(1e-9) for _, part in law.parts if part.support[1] < math.inf or part.var < part.mean**2 / 4]
    return float(max([0.0, *ends, *law.atoms[0][-1:]]))


def _memory(gap: Law) -> float:
    """Return roughly how far the workload must drain before regular gaps lose their rhythm; 0 for irregular ones."""
    if gap.atoms[0].size:
        return math.inf
    return max(part.mean * max(25, part.mean**2 / part.var) for _, part in gap.parts) if _lumps_end(gap) else 0.0


def _covered(queue: Queue, time: float) -> bool:
    """Return whether every patience covers a time."""
    least = queue.patience_law.support[0]
    return time < math.inf and least >= time * (1 - TIE) and queue.leaves(min(time, least)) == 0


def can_empty(queue: Queue) -> bool:
    """Return whether the supports of the laws let a single server become idle."""
    longest_gap, shortest = queue.arrival.support[1], queue.service.support[0]
    if shortest < longest_gap * (1 - TIE) or (shortest <= longest_gap * (1 + TIE) and is_atomic(queue)):
        return True
    # Every service outlasts every gap, so someone must be lost at a workload that one gap clears.
    needed = longest_gap + (queue.service.support[1] if queue.rule == "admission" else 0.0)
    if queue.rule == "sojourn":
        return bool(queue.patience_law.cdf(needed) > 0)
    return not _covered(queue, needed)


def make_plan(queue: Queue, tol: float, max_nodes: int) -> Plan:
    """Return the plan for a queue with one server, or with exponential service under the wait rule."""
    single = queue if queue.servers == 1 else queue.replace(service=pooled_service(queue), servers=1)
    least, most = single.service.support if rule_of(queue).covers_service else (0.0, 0.0)
    never_waits = single.service.support[1] <= single.arrival.support[0] * (1 + TIE)
    loses = queue.patience_law.p_infinite < 1 and not (never_waits and _covered(single, most))
    shape, neglected = outline(single if loses else single.replace(patience=None), tol * 1e-3), False
    if loses and shape.log_loss < -9:
        shape = outline(single, max(math.exp(shape.log_loss) * tol * 1e-3, 1e-99))
        if shape.log_loss < -150 and outline(single, 1e-140).log_loss < -280:
            loses, neglected = False, True
    if not loses:
        single = single.replace(patience=None)
    serves = bool(queue.stays(least) > 0)
    return Plan(
        queue, single, tol, max_nodes, shape, loses, serves, shape.depth < MAX_DEPTH and can_empty(single), neglected
    )


def pooled_service(queue: Queue) -> Law:
    """Return the time to the next completion while all servers are busy."""
    return queue.in_own_unit(Exponential(mean=queue.service.mean / queue.servers))
