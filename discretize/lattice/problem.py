"""What is known of a queue before the lattice solves it.

The *rarity* of an event is minus the logarithm of its probability.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from impatient.discretize.decay import THINNEST_TAIL, Decay, estimate_decay
from impatient.discretize.lattice.solver.coarse import RARE
from impatient.discretize.pooling import pooled_queue
from impatient.discretize.steps import is_atomic
from impatient.model import Law, Queue
from impatient.model.measures import Totals
from impatient.model.numerics.floats import UNDERFLOW
from impatient.model.quantities import TIE
from impatient.model.queue import may_give_up, rule_of

# A loss that is surely below this is reported as 0, with this as its error.
NEGLIGIBLE_LOSS = 1e-90
# The decay estimate is rough, so it is sure of that only at this rarity, 1e-122, with the laws' tails cut this thin.
_NEGLIGIBLE_RARITY = 280
_NEGLIGIBLE_TAIL = 1e-140
# That second estimate is made only if the first gives this rarity.
_SUSPECT_RARITY = 150
# The lattice follows probabilities down to this. The rest of a double's range is needed for sums and ratios.
SMALLEST_RESOLVED = 1e-200
# An empty queue of this estimated rarity is safely beyond that, and is reported as never.
MAX_IDLE_RARITY = 520
# A share this small can be left over from the floor of the scale, so it counts as nobody served.
_SERVED_NOISE = UNDERFLOW * 1e40
# The loss is guessed to be no rarer than this, which keeps its products with tolerances in range.
_MAX_LOSS_RARITY = 600
# The decay is estimated for tails this much thinner than the tolerance.
_TAIL_MARGIN = 1e-3
# Gaps with a narrow peak are forgotten after 1 / scv of them, and bounded ones after no fewer than this many.
_MIN_GAPS_TO_FORGET = 25
# A density is narrow if its scv is below this, and ends where this much of it is left.
_NARROW_SCV = 1 / 4
_NARROW_TAIL = 1e-9


@dataclass(frozen=True)
class Problem:
    """A queue prepared for the lattice.

    Attributes
    ----------
    queue : Queue
        The user's queue.
    pooled : Queue
        The single-server queue that has the same offered wait while all servers are busy.
    loses, serves, empties : bool
        False where the supports of the laws, or the decay estimate, rule it out.
    loss_neglected : bool
        Whether `loses` is False only because the loss is negligible.
    """

    queue: Queue
    pooled: Queue
    tol: float
    max_nodes: int
    decay: Decay
    loses: bool
    serves: bool
    empties: bool
    loss_neglected: bool

    @property
    def likely_loss(self) -> float:
        """A rough loss probability; 1 if it does not matter."""
        return math.exp(max(self.decay.log_loss, -_MAX_LOSS_RARITY)) if self.loses else 1.0

    @property
    def rarity(self) -> float:
        """The rarity of the least likely event that must keep its digits."""
        return max(-math.log(self.likely_loss), self.decay.idle_rarity if self.empties else 0.0)

    @cached_property
    def memory(self) -> float:
        """How far above the cut a service can end and still decide where regular gaps come down."""
        return min(_end_of_peaks(self.pooled.service), _mixing_distance(self.pooled.arrival))

    def without_noise(self, totals: Totals) -> Totals:
        """Return averages with the rounding noise taken out of those known to be 0."""
        if not self.empties:
            totals = totals._replace(free=0.0)
        if not self.loses or totals.lost < UNDERFLOW:
            totals = totals._replace(lost=0.0, wait_lost=0.0)
        if not (self.serves and totals.served > _SERVED_NOISE):
            totals = totals._replace(served=0.0, wait_served=0.0, useful=0.0)
        return totals


def _end_of_peaks(law: Law) -> float:
    """Return where the atoms and the narrow or bounded densities of a law end; 0 if it has none."""
    peaks = [part for _, part in law.parts if part.support[1] < math.inf or part.var < _NARROW_SCV * part.mean**2]
    return float(max([0.0, *(part.reach(_NARROW_TAIL) for part in peaks), *law.atoms[0][-1:]]))


def _mixing_distance(gap: Law) -> float:
    """Return roughly how far a renewal process runs before it forgets its start; 0 for irregular gaps."""
    if gap.atoms[0].size:
        return math.inf
    if not _end_of_peaks(gap):
        return 0.0
    return max(part.mean * max(_MIN_GAPS_TO_FORGET, part.mean**2 / part.var) for _, part in gap.parts)


def _always_covers(queue: Queue, time: float) -> bool:
    """Return whether every patience covers a time."""
    least = queue.patience_law.support[0]
    return time < math.inf and least >= time * (1 - TIE) and queue.leaves(min(time, least)) == 0


def can_empty(queue: Queue) -> bool:
    """Return whether the supports of the laws let a single server become idle."""
    longest_gap = queue.arrival.support[1]
    shortest_service, longest_service = queue.service.support
    if shortest_service < longest_gap * (1 - TIE):
        return True
    if shortest_service <= longest_gap * (1 + TIE) and is_atomic(queue):
        return True
    # Every service outlasts every gap, so someone must be lost at a workload that one gap clears.
    rule = rule_of(queue)
    if rule.cuts_service:
        return bool(queue.patience_law.cdf(longest_gap) > 0)
    return not _always_covers(queue, longest_gap + rule.service_covered(longest_service))


def keeps_remainder(queue: Queue) -> bool:
    """Return whether a workload on the laws' common lattice keeps its offset from that lattice for ever."""
    return not rule_of(queue).cuts_service and not can_empty(queue)


def _can_lose(queue: Queue) -> bool:
    longest_service = queue.service.support[1]
    never_waits = longest_service <= queue.arrival.support[0] * (1 + TIE)
    return may_give_up(queue) and not (
        never_waits and _always_covers(queue, rule_of(queue).service_covered(longest_service))
    )


def make_problem(queue: Queue, tol: float, max_nodes: int) -> Problem:
    """Return the problem for a queue with one server, or with servers that pool exactly."""
    pooled = pooled_queue(queue)
    loses = _can_lose(pooled)
    decay = estimate_decay(pooled if loses else pooled.replace(patience=None), tol * _TAIL_MARGIN)
    neglected = False
    if loses and -decay.log_loss > RARE:
        # A rare loss may come from a tail that was cut, so look further out.
        decay = estimate_decay(pooled, max(math.exp(decay.log_loss) * tol * _TAIL_MARGIN, THINNEST_TAIL))
        if -decay.log_loss > _SUSPECT_RARITY:
            neglected = -estimate_decay(pooled, _NEGLIGIBLE_TAIL).log_loss > _NEGLIGIBLE_RARITY
    if neglected or not loses:
        pooled = pooled.replace(patience=None)
    return Problem(
        queue,
        pooled,
        tol,
        max_nodes,
        decay,
        loses=loses and not neglected,
        serves=bool(queue.stays(rule_of(queue).service_covered(pooled.service.support[0])) > 0),
        empties=decay.idle_rarity < MAX_IDLE_RARITY and can_empty(pooled),
        loss_neglected=neglected,
    )
