"""Whether a queue has a steady state, and how fast it gets there."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from impatient.approximations.baccelli import drift_bound
from impatient.approximations.common.requirements import is_daley
from impatient.approximations.moyal import Regeneration, regeneration
from impatient.discretize import workload_chain
from impatient.discretize.decay import workload_range
from impatient.discretize.lattice.kernel.grid import whole_grid
from impatient.discretize.lattice.kernel.transition import Kernel
from impatient.discretize.lattice.problem import can_empty
from impatient.discretize.pooling import pooled_queue
from impatient.discretize.steps import aligned_step, common_unit, is_atomic, jump_laws, natural_step
from impatient.model import Queue
from impatient.model.numerics.monotone import first_below
from impatient.model.quantities import TIE
from impatient.model.queue import require_queue, rule_of
from impatient.model.steady_state import is_critical_deterministic, is_stable, keeps_its_start

NODES = 400


@dataclass(frozen=True)
class Drift:
    """Above the test set [0, `test_set`], the workload falls by at least `margin` per arrival on average."""

    test_set: float
    margin: float


@dataclass(frozen=True)
class Doeblin:
    """From any workload up to `span`, the queue is empty `N` arrivals later with probability at least c^N.

    Attributes
    ----------
    c, N : float, int
        Daley's constants, with his three weights equal.
    sharp : float
        The least such probability, computed on the chain.
    span : float
        A bound on the workload if `uniform`, and otherwise the end of the test set.
    uniform : bool
        Whether this is Doeblin's condition for the whole chain, so that it implies a rate.
    dual : bool
        Whether it is for the dual chain, as in Daley's case (ii).
    """

    c: float
    N: int
    sharp: float
    span: float
    uniform: bool
    dual: bool

    @property
    def bound(self) -> float:
        """Daley's lower bound c^N."""
        return self.c**self.N

    def rate(self, probability: float) -> float | None:
        """Return the factor per arrival by which a minorisation shrinks the distance to the steady state."""
        return max(1 - probability, 0.0) ** (1 / self.N) if self.uniform else None


@dataclass(frozen=True)
class ChainStructure:
    """The workload chain on a lattice of `states` nodes. `resolved` is False if that is too coarse for the laws."""

    states: int
    step: float
    resolved: bool
    communicating_classes: int
    recurrent_classes: int
    period: int
    second_eigenvalue: float


@dataclass(frozen=True, repr=False)
class Stability:
    """The conditions for a steady state, in numbers; `str` gives them in words.

    The parts that need a chain are computed on first use. They are None for an unstable queue, and for
    several servers unless the service is exponential and the rule is ``wait``.

    Attributes
    ----------
    stable : bool
        Whether the workload stays finite.
    verdict : {"stable", "unstable", "boundary", "degenerate"}
        ``boundary`` is rho G(inf) = 1, and ``degenerate`` the queue whose gaps and services are one constant.
    load, patient_load : float
        rho and rho G(inf), per server.
    support_condition : bool
        Baccelli et al., Lemma 1: the shortest service is shorter than the longest gap, times the servers.
    regeneration : Regeneration
        Moyal's conditions (7), (8) and (16).
    """

    queue: Queue
    stable: bool
    verdict: str
    load: float
    patient_load: float
    support_condition: bool
    regeneration: Regeneration

    @cached_property
    def _single(self) -> Queue | None:
        queue = self.queue
        if self.stable and queue.servers > 1 and queue.service.is_exponential and queue.rule == "wait":
            return pooled_queue(queue)
        return queue if self.stable and queue.servers == 1 else None

    @cached_property
    def drift(self) -> Drift | None:
        """The drift and a test set, from the bound in Lemma 2."""
        if (single := self._single) is None or self.patient_load >= 1 - TIE:
            return None
        margin = (1 - self.patient_load) * single.arrival.mean / 2
        level = first_below(lambda x: drift_bound(single, np.minimum(x, 1e100)), np.array([-margin]))
        return Drift(float(level[0]), margin)

    @cached_property
    def _lattice(self) -> tuple[float, float]:
        """The step and the top of the lattice for this report."""
        single = self._single
        assert single is not None
        top = min(self._bound, max(workload_range(single, 1e-5), 2 * self.drift.test_set if self.drift else 0))
        top = single.service.mean * 4 if is_critical_deterministic(single) and self._bound == math.inf else top
        values = np.concatenate([law.atoms[0] for law in jump_laws(single)])
        exact = common_unit(values, top / NODES) if is_atomic(single) else None
        return exact or aligned_step(single, top / NODES * 1.5, top / NODES / 1.5), top

    @property
    def _bound(self) -> float:
        single = self._single
        assert single is not None
        bound = single.patience_law.support[1] + (0 if rule_of(single).covers_service else single.service.support[1])
        return bound or single.service.mean

    @cached_property
    def doeblin(self) -> Doeblin | None:
        """Daley's constants beside the sharp minorisation; None if neither case of his Theorem 1 applies."""
        if (single := self._single) is None or (self._bound == math.inf and self.drift is None):
            return None
        span = self._bound if self._bound < math.inf or self.drift is None else self.drift.test_set
        cap = span if is_daley(single) else max(span, single.service.support[0] + single.arrival.mean)
        for dual in (False, True) if is_daley(single) else (False,):
            queue = single.replace(arrival=single.service, service=single.arrival) if dual else single
            longest, shortest = min(cap, queue.arrival.support[1]), min(cap, queue.service.support[0])
            if (third := (longest - shortest) / 3) > TIE * cap:
                c, steps = (
                    queue.arrival.sf(longest - third) * queue.service.cdf(shortest + third),
                    int(span / third * (1 + TIE)) + 1,
                )
                return Doeblin(
                    c, steps, _least_emptying(queue, *self._lattice, span, steps), span, self._bound < math.inf, dual
                )
        return None

    @cached_property
    def chain(self) -> ChainStructure | None:
        """The classes, the period and the second eigenvalue of the workload chain."""
        if (single := self._single) is None:
            return None
        import networkx as nx

        step, top = self._lattice
        chain = workload_chain(single, step, top=top)
        graph = chain.to_networkx()
        closed = list(nx.attracting_components(graph))
        period = 1 if all(nx.is_aperiodic(graph.subgraph(members)) for members in closed) else chain.period
        resolved = step <= 3 * natural_step(single.arrival, single.service) * (1 + TIE)
        classes = nx.number_strongly_connected_components(graph)
        return ChainStructure(len(chain), step, resolved, classes, len(closed), period, 1 - chain.spectral_gap)

    @property
    def unique(self) -> bool | None:
        """Whether the steady state is the same from every start; None where that is not known."""
        if not self.stable or keeps_its_start(self.queue):
            return False
        if self.queue.servers > 1:
            return True if self.support_condition or self.regeneration.condition_7 else None
        queue = self.queue
        values = np.concatenate([queue.arrival.atoms[0], queue.service.atoms[0]])
        on_one_lattice = is_atomic(queue) and common_unit(values, 1e-5 * queue.service.mean) is not None
        return not (on_one_lattice and queue.rule != "sojourn" and not can_empty(queue))

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers of the report as plain values."""
        found = {
            name: getattr(self, name)
            for name in ("stable", "verdict", "unique", "load", "patient_load", "support_condition")
        }
        found["regeneration"] = self.regeneration._asdict()
        found |= {name: (part := getattr(self, name)) and asdict(part) for name in ("drift", "doeblin", "chain")}
        if (d := self.doeblin) is not None:
            found["doeblin"] |= {
                "bound": d.bound,
                "rate_from_bound": d.rate(d.bound),
                "rate_from_sharp": d.rate(d.sharp),
            }
        return found

    def findings(self) -> Iterator[tuple[str, str]]:
        """Yield each topic with what was found, in words."""
        queue = self.queue
        yield (
            "verdict",
            _VERDICTS[self.verdict].format(f"rho G(inf) = {self.patient_load:.6g}") + f" (rho = {self.load:.6g})",
        )
        if self.stable and not self.unique:
            yield (
                "uniqueness",
                "not established"
                if self.unique is None
                else "no unique steady state: it depends on the starting workload (Daley, Theorem 1)",
            )
        shortest, longest = queue.service.support[0] / queue.servers, queue.arrival.support[1]
        holds = (
            "holds: the queue can empty from any workload"
            if self.support_condition
            else "fails: only losses can empty the queue"
        )
        yield ("support (Lemma 1)", f"{holds} (shortest service per server {shortest:.6g}, longest gap {longest:.6g})")
        yield (
            "regeneration (Moyal)",
            ", ".join(f"({n}) {'holds' if met else 'fails'}" for n, met in zip((7, 8, 16), self.regeneration)),
        )
        if self.drift:
            yield (
                "drift (Lemma 2)",
                f"at most -{self.drift.margin:.4g} per arrival above the test set [0, {self.drift.test_set:.4g}]",
            )
        if d := self.doeblin:
            scope = ("the dual chain, " if d.dual else "") + ("any workload" if d.uniform else "the test set")
            yield (
                "Doeblin (Daley)",
                f"c = {d.c:.4g}, N = {d.N}: from {scope}, P(empty after N) >= c^N = {d.bound:.3g}; "
                f"on the chain it is {d.sharp:.4g}",
            )
            rates = (
                f"{d.rate(d.bound):.8g} per arrival from c^N, {d.rate(d.sharp):.4g} from the sharp value"
                if d.uniform
                else ""
            )
            yield (
                "implied rate",
                rates or "none: the workload is unbounded, so Doeblin's condition holds only on the test set",
            )
        if s := self.chain:
            yield (
                "second eigenvalue",
                f"{s.second_eigenvalue:.4g} in modulus, on {s.states} nodes of step {s.step:.4g}"
                + ("" if s.resolved else ", too coarse to trust"),
            )
            yield (
                "structure",
                f"{s.communicating_classes} communicating classes, {s.recurrent_classes} recurrent, period {s.period}",
            )
        elif self.stable:
            yield (
                "chain",
                "not built: with several servers the offered wait is a chain "
                "only for exponential service under the wait rule",
            )

    def __repr__(self) -> str:
        return "\n".join(f"{topic + ':':<22}{finding}" for topic, finding in self.findings())


_VERDICTS = {
    "stable": "stable: {} is below 1 (Baccelli et al., Lemma 2)",
    "unstable": "unstable: {} is above 1, so the workload grows without limit (Baccelli et al., Lemma 3)",
    "boundary": "unstable: {} is the boundary case between Lemmas 2 and 3: no drift, and no steady state",
    "degenerate": "stable but degenerate: services and gaps are constants that balance exactly, with {}",
}


def _least_emptying(queue: Queue, step: float, top: float, span: float, steps: int) -> float:
    kernel = Kernel(queue, whole_grid(step, top))

    matrix = (kernel.up.dense() @ kernel.down.dense())[:-1, :-1]
    matrix /= matrix.sum(axis=1, keepdims=True)
    starts = kernel.grid.workloads[kernel.node_of[:-1]] <= span * (1 + TIE)
    return float(np.clip(np.linalg.matrix_power(matrix, min(steps, 10**9))[starts, 0].min(), 0, 1))


def check(queue: Queue) -> Stability:
    """Report whether a queue has a steady state, with the conditions and constants behind the verdict.

    Examples
    --------
    >>> check(Queue("exp(rate=2)", "det(1)", "discrete(values=[3, inf], probabilities=[0.5, 0.5])")).verdict
    'boundary'
    """
    require_queue(queue)
    stable = is_stable(queue)
    verdict = (
        "degenerate"
        if is_critical_deterministic(queue)
        else "stable"
        if stable
        else "boundary"
        if queue.patient_load < 1 + TIE
        else "unstable"
    )
    support = queue.service.support[0] < queue.servers * queue.arrival.support[1] * (1 - TIE)
    return Stability(queue, stable, verdict, queue.load, queue.patient_load, support, regeneration(queue))
