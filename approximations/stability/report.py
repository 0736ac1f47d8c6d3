"""The report on whether a queue has a steady state."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from impatient.approximations.moyal import Regeneration, regeneration
from impatient.approximations.moyal.y_law import Y_SCOPE
from impatient.approximations.stability.conditions import (
    ChainStructure,
    Doeblin,
    Drift,
    find_doeblin,
    find_drift,
    find_structure,
)
from impatient.approximations.stability.equilibria import Equilibria
from impatient.approximations.stability.findings import (
    Findings,
    describe_budget,
    describe_bursts,
    describe_chain,
    describe_doeblin,
    describe_drift,
    describe_emptying,
    describe_equilibria,
    describe_shedding,
    describe_uniqueness,
    describe_verdict,
)
from impatient.discretize.lattice.problem import keeps_remainder
from impatient.discretize.pooling import pooled_queue, pools_exactly
from impatient.discretize.steps import common_unit, is_atomic, jump_atoms
from impatient.model import Queue
from impatient.model.output.summary import SOLVED_DIGITS, Readable, Summary, Wording, listing_fields
from impatient.model.output.terminal import wrapped
from impatient.model.quantities import TIE
from impatient.model.scope import ANY_RULE, BURSTS, WITH_POLICIES, Scope
from impatient.model.steady_state import (
    is_critical_deterministic,
    is_stable,
    keeps_its_start,
    lasting_load,
    may_bury_work,
)

_SCOPE = Scope((*WITH_POLICIES, BURSTS, "classes"), ANY_RULE)
# Laws share a lattice if its step is at least this share of the mean service.
_FINEST_LATTICE = 1e-5
_TOPIC_WIDTH = 22
_ANSWERS = {
    "stable": "The queue is stable: it settles to a steady state.",
    "unstable": "The queue is unstable: it has no steady state.",
    "boundary": "The queue is unstable: its lasting load is on the boundary of 100%, which leaves no steady state.",
    "degenerate": "The queue is stable but degenerate: services and gaps are constants that balance exactly.",
    "undecided": "The queue is so near its limit that it cannot be called stable.",
}
_YES_OR_NO = {True: "yes", False: "no", None: "not established"}


@dataclass(frozen=True, repr=False)
class Stability(Readable):
    """The conditions for a steady state, in numbers; `text` gives them in words.

    The parts that need a chain are computed on first use. They are None for an unstable queue, for several servers
    unless the service is exponential and the rule is ``wait``, and with bursts, a room, retries or wasted work.

    Attributes
    ----------
    stable : bool
        Whether the workload stays finite.
    verdict : {"stable", "unstable", "boundary", "degenerate", "undecided"}
        ``boundary`` is rho G(inf) = 1, and ``degenerate`` the queue whose gaps and services are one constant.
        It is ``undecided``, and `stable` is False, if a simulation cannot tell whether some starve.
    load, patient_load : float
        rho and rho G(inf), per server.
    support_condition : bool
        Baccelli et al., Lemma 1: the shortest service is shorter than the longest gap, times the servers.
    regeneration : Regeneration or None
        Moyal's conditions (7), (8) and (16); None with a room, retries or wasted work.
    equilibria : Equilibria or None
        With retries or wasted work, what `equilibria` returns.
    largest_budget : float or None
        The `retry_budget` below which slow retries leave no collapsed state. It is inf if any will do,
        and None if the first attempts alone are too many.
    """

    queue: Queue
    stable: bool
    verdict: str
    load: float
    patient_load: float
    support_condition: bool
    regeneration: Regeneration | None
    equilibria: Equilibria | None = None
    largest_budget: float | None = math.inf
    _is_tipped: bool = False  # whether no good equilibrium exists without a budget
    _cause: str | None = None  # the verdict in words, where some customers might starve

    @cached_property
    def _pooled(self) -> Queue | None:
        """The single server whose workload is the offered wait, if the queue is stable and there is one."""
        has_chain = (self.queue.servers == 1 and not self.queue.arrival.dependence) or pools_exactly(self.queue)
        return pooled_queue(self.queue) if self.stable and has_chain and self.regeneration else None

    @cached_property
    def drift(self) -> Drift | None:
        """The drift and a test set, from the bound in Lemma 2."""
        return None if self._pooled is None else find_drift(self._pooled)

    @cached_property
    def doeblin(self) -> Doeblin | None:
        """Daley's constants beside the sharp minorisation; None if neither case of his Theorem 1 applies."""
        return None if self._pooled is None else find_doeblin(self._pooled, self.drift)

    @cached_property
    def chain(self) -> ChainStructure | None:
        """The classes, the period and the second eigenvalue of the workload chain."""
        return None if self._pooled is None else find_structure(self._pooled, self.drift)

    @property
    def unique(self) -> bool | None:
        """Whether the steady state is the same from every start; None where that is not known."""
        queue = self.queue
        if not self.stable or keeps_its_start(queue):
            return False
        if self.regeneration is None:
            return True if self.support_condition else None
        if queue.servers > 1:
            return True if self.support_condition or self.regeneration.condition_7 else None
        unit = common_unit(jump_atoms(queue), _FINEST_LATTICE * queue.service.mean) if is_atomic(queue) else None
        return unit is None or not keeps_remainder(queue)

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers of the report as plain values."""
        names = ("stable", "verdict", "unique", "load", "patient_load", "support_condition")
        found = {name: getattr(self, name) for name in names}
        found["regeneration"] = self.regeneration and self.regeneration._asdict()
        for name in ("drift", "doeblin", "chain"):
            part = getattr(self, name)
            found[name] = None if part is None else asdict(part)
        if self.doeblin is not None:
            found["doeblin"] |= {
                "bound": self.doeblin.bound,
                "rate_from_bound": self.doeblin.rate(self.doeblin.bound),
                "rate_from_sharp": self.doeblin.rate(self.doeblin.sharp),
            }
        found["equilibria"] = None if self.equilibria is None else self.equilibria.to_dict()
        return found | {"largest_budget": self.largest_budget, "cause": self._cause}

    def _shedding(self) -> Findings:
        return iter([("verdict", self._cause)]) if self._cause else describe_shedding(self.queue, self.stable)

    def findings(self) -> Iterator[tuple[str, str]]:
        """Yield each topic with what was found, in words."""
        if self.regeneration is None:
            yield from self._shedding()
            yield from describe_uniqueness(self.unique) if self.stable else ()
            yield from describe_bursts(self.queue)
            yield from describe_equilibria(self.equilibria)
            yield from describe_budget(self.largest_budget, self._is_tipped)
            return
        yield from describe_verdict(self.queue, self.verdict)
        if self.stable:
            yield from describe_uniqueness(self.unique)
        yield from describe_emptying(self.queue, self.support_condition, self.regeneration)
        yield from describe_bursts(self.queue)
        if self.stable and not self.queue.arrival.dependence:
            yield from describe_drift(self.drift)
            yield from describe_doeblin(self.doeblin)
            yield from describe_chain(self.chain)

    def _summary(self) -> Summary:
        answer = _ANSWERS[self.verdict]
        notes = [finding for _, finding in describe_uniqueness(self.unique) if self.stable and self.unique is False]
        if self._cause or (not self.stable and self.regeneration is None):
            notes += [finding for _, finding in self._shedding()]
        notes += [finding for _, finding in describe_bursts(self.queue)]
        if self.equilibria is not None:
            found = self.equilibria._summary()
            if not self.stable and may_bury_work(self.queue):
                answer = "The backlog has no steady state, but the customers' loss and waits do."
            elif not self.stable and not self.equilibria[0]["unbounded"]:
                answer = "The queue can run well for a long time, but it is unstable: it has no steady state."
            notes += ["that the steady state is unique is not established"] if self.unique is None else []
            budget = "".join(
                f" {text[0].upper()}{text[1:]}." for _, text in describe_budget(self.largest_budget, self._is_tipped)
            )
            return Summary(
                f"{answer} {found.answer}{budget}", found.fields, found.accuracy, [*notes, *found.notes], self._details
            )
        wording = Wording(None, SOLVED_DIGITS)
        loads = wording.figures("percentage", [self.load, lasting_load(self.queue)], [None, None], target=1.0)
        figures = dict(zip(["offered load per server", "lasting load, which is never shed"], loads))
        if self.stable:
            figures["same steady state from every start"] = _YES_OR_NO[self.unique]
        return Summary(answer, listing_fields(figures, "condition"), "", notes, self._details)

    def _details(self) -> str:
        lines = (f"{topic + ':':<{_TOPIC_WIDTH}}{finding}" for topic, finding in self.findings())
        return "\n".join(wrapped(line, indent=_TOPIC_WIDTH) for line in lines)


def _verdict(queue: Queue) -> str:
    if is_critical_deterministic(queue) and is_stable(queue) and (queue.room is None or keeps_its_start(queue)):
        return "degenerate"
    if is_stable(queue):
        return "stable"
    return "boundary" if lasting_load(queue) < 1 + TIE else "unstable"


def stability_of(queue: Queue) -> Stability:
    """Return the report of `impatient.check`, without the equilibria."""
    _SCOPE.require(queue, "check")
    return Stability(
        queue,
        stable=is_stable(queue),
        verdict=_verdict(queue),
        load=queue.load,
        patient_load=queue.patient_load,
        support_condition=queue.service.support[0] < queue.servers * queue.arrival.support[1] * (1 - TIE),
        regeneration=regeneration(queue) if Y_SCOPE.covers(queue) else None,
    )
