"""One approximation of a queue with many servers: given laws, given states, and a mesh that follows the solution."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from impatient.chains.queues.arrivals import ArrivalBlocks
from impatient.chains.queues.expansion import ServerBlocks, leading_states
from impatient.chains.queues.modes import Modes
from impatient.discretize.servers.density import Density, totals_of
from impatient.discretize.servers.expansion.elements import Elements
from impatient.discretize.servers.expansion.free_levels import Chain, ReducedLevels
from impatient.discretize.servers.expansion.galerkin import OfferedWait, WaitDensities, solve_waiting
from impatient.discretize.servers.expansion.meshes import RAREST, refined_mesh
from impatient.model import Queue
from impatient.model.errors import OutOfReachError
from impatient.model.measures import BUSY_PERIOD_MEASURES, Measures, Totals, measures
from impatient.model.numerics.floats import Array, odds_to_shares
from impatient.model.waits import WaitLaw, WaitLaws

# The share of the tolerance for each element of the mesh. It is small, as elements cost less than states.
MESH_SHARE = 0.1
# A mesh is refined for at most this many rounds, and to this many elements. Its error is measured in any case.
MAX_ROUNDS = 40
MAX_ELEMENTS = 120
# The system of one element then takes 500 MB, and several seconds.
_MAX_UNKNOWNS = 8000
# Below this the rounding in a balanced basis with many modes looks like an unresolved density.
_TIGHTEST_MESH_TOL = 1e-12
# A rough fit has ripples of its own. The mesh follows them only to this share of the fit's error.
_RIPPLE_SHARE = 1e-3
# Building and solving a level costs this many products of blocks, beside the factorisation.
_LEVEL_PRODUCTS = 6
# The tolerance of the quadrature behind the laws. It integrates polynomials, and does far better.
_LAW_RTOL = 1e-8
_LOSS_MEASURES = ("loss_probability", "mean_wait_lost")
UNTIL_FREE = ("mean_offered_wait", *BUSY_PERIOD_MEASURES)


class Laws(NamedTuple):
    """The arrivals as blocks, and the positive service times as modes."""

    arrival: ArrivalBlocks
    service: Modes
    error: float  # of the worse fit; 0 if both laws are exact, or so nearly that `unseen` covers it
    unseen: float  # the relative error of the measures that a comparison of fits may fail to show
    unseen_in_cdfs: float  # the same for the laws of the waits, which have a corner wherever a fitted law has an atom


class Focus(Enum):
    """The measures for which a run is refined and judged. A rare loss may have runs of its own."""

    EVERYTHING = auto()
    LOSS = auto()
    ALL_BUT_LOSS = auto()
    REAL_WAITS = auto()  # all but those that last until a server is free, where that is rare

    def among(self, values: Measures) -> Measures:
        """Return the measures that are compared between runs."""
        if self is Focus.REAL_WAITS:
            return {name: value for name, value in values.items() if name not in UNTIL_FREE}
        return {name: values[name] for name in _LOSS_MEASURES} if self is Focus.LOSS else values


def _corrected(
    base: OfferedWait, before: OfferedWait, after: OfferedWait, on_own_mesh: Callable[[Array], Array]
) -> OfferedWait:
    coefficients = base.coefficients + on_own_mesh(after.coefficients - before.coefficients)
    return OfferedWait(coefficients, base.log_odds + after.log_odds - before.log_odds)


@dataclass(frozen=True, eq=False)
class Run:
    """The solution of an approximant."""

    queue: Queue
    waiting: WaitDensities
    focus: Focus
    classes: Sequence["Run"] = ()

    @property
    def mesh(self) -> Elements:
        """The elements."""
        return self.waiting.mesh

    @cached_property
    def totals(self) -> Totals:
        """The averages per arrival."""
        coefficients, log_odds = self.waiting.seen
        return totals_of(self.queue, np.abs(np.einsum("efr,er->f", self.mesh.integrals, coefficients)), log_odds)

    @cached_property
    def values(self) -> Measures:
        """The scalar measures that are compared."""
        return self.focus.among(measures(self.totals, self.queue))

    @property
    def p_wait(self) -> float:
        """The share of arrivals who find no server free."""
        return odds_to_shares(self.waiting.seen.log_odds)[0]

    @property
    def follows_loss(self) -> bool:
        """Whether the loss is wanted, and is common enough to have its own digits."""
        return self.focus is not Focus.ALL_BUT_LOSS and self.totals.lost > RAREST * self.p_wait

    def corrected(self, before: "Run", after: "Run") -> "Run":
        """Return this run plus the change between two others, which share a coarser mesh."""
        on_own_mesh = partial(self.mesh.projected, after.mesh)
        seen = _corrected(self.waiting.seen, before.waiting.seen, after.waiting.seen, on_own_mesh)
        over_time = _corrected(self.waiting.over_time, before.waiting.over_time, after.waiting.over_time, on_own_mesh)
        return Run(self.queue, self.waiting._replace(seen=seen, over_time=over_time), self.focus)

    def density(self, law: OfferedWait, x: Array) -> Array:
        """Return the density of one of the run's two laws. It is 0 above the mesh."""
        top = self.mesh.edges[-1]
        p_wait, _ = odds_to_shares(law.log_odds)
        return np.where(x < top, p_wait * self.mesh.evaluate(law.coefficients, np.minimum(x, top)), 0.0)

    @cached_property
    def offered_wait(self) -> WaitLaw:
        """The law of the offered wait, with no error."""
        return self.wait_laws([0.0]).offered

    def wait_laws(self, errors: Sequence[float]) -> WaitLaws:
        """Return the laws of the waits, given their errors."""
        seen = self.waiting.seen
        over_time = self.waiting.over_time
        time_coefficients = over_time.coefficients * math.exp(over_time.log_odds - seen.log_odds)
        density = Density(
            self.queue,
            shape=partial(self.mesh.evaluate, seen.coefficients),
            offset=seen.log_odds,
            edges=self.mesh.edges,
            rtol=_LAW_RTOL,
            time_shape=partial(self.mesh.evaluate, time_coefficients),
        )
        return density.laws(errors, self.totals)


def mesh_tolerance(laws: Laws, tol: float) -> float:
    """Return how closely a mesh can usefully follow the density."""
    return max(tol, _RIPPLE_SHARE * laws.error, _TIGHTEST_MESH_TOL)


class Approximant:
    """The chain with the states of first order and some higher ones, with its free levels reduced."""

    def __init__(self, queue: Queue, laws: Laws, higher: int, tol: float, focus: Focus) -> None:
        self.queue = queue
        self.laws = laws
        self.focus = focus
        self.states = leading_states(laws.service.costs, queue.servers, higher)
        self._higher = higher
        self._tol = tol

        self.mesh_tol = mesh_tolerance(laws, tol)
        blocks = ServerBlocks(laws.service, self.states, queue.servers)
        self._chain = Chain(laws.arrival, blocks, queue.service.sf(0))
        self._free = ReducedLevels(queue, self._chain, tol)

    def with_states(self, higher: int) -> "Approximant":
        """Return the same chain with another number of states beyond first order."""
        return Approximant(self.queue, self.laws, higher, self._tol, self.focus)

    def with_gaps(self, gaps: ArrivalBlocks) -> "Approximant":
        """Return the same chain with another fit of the gaps."""
        return Approximant(self.queue, self.laws._replace(arrival=gaps), self._higher, self._tol, self.focus)

    def solve_on(self, mesh: Elements) -> Run:
        """Return the solution on a mesh."""
        unknowns = mesh.size * self.laws.arrival.memories * len(self.states)
        if unknowns > _MAX_UNKNOWNS:
            raise OutOfReachError(f"an element has {unknowns:,} unknowns, past the limit of {_MAX_UNKNOWNS:,}")
        waiting = solve_waiting(self._chain, self._free.levels, mesh)
        if self._free.is_too_shallow(waiting.lowest_share):
            self._free.deepen()
            return self.solve_on(mesh)
        if not (np.isfinite(waiting.seen.coefficients).all() and math.isfinite(waiting.seen.log_odds)):
            raise np.linalg.LinAlgError
        return Run(self.queue, waiting, self.focus)

    def solve_from(self, mesh: Elements) -> Run:
        """Return the solution on a mesh that is refined until it suits it."""
        run = self.solve_on(mesh)
        for _ in range(MAX_ROUNDS):
            finer = refined_mesh(self.queue, run.waiting, run.totals, self.mesh_tol, run.follows_loss)
            if finer is None or len(finer.widths) > MAX_ELEMENTS:
                break
            run = self.solve_on(finer)
        return run

    def work_on_elements(self, states: int, elements: int, polynomials: int) -> float:
        """Return about how many multiplications the elements of a run of these sizes would take."""
        return elements * float(states * polynomials * self.laws.arrival.memories) ** 3

    def work(self, states: int, elements: int, polynomials: int) -> float:
        """Return the same for the whole run."""
        on_levels = self._free.count * (self.laws.arrival.phases**3 + _LEVEL_PRODUCTS) * float(states) ** 3
        return self.work_on_elements(states, elements, polynomials) + on_levels


class Stage(NamedTuple):
    """An approximant, and its solution."""

    approximant: Approximant
    run: Run


def solved_stage(queue: Queue, laws: Laws, higher: int, mesh: Elements, tol: float, focus: Focus) -> Stage:
    """Return an approximant, solved on a mesh that is refined from the one given."""
    approximant = Approximant(queue, laws, higher, MESH_SHARE * tol, focus)
    return Stage(approximant, approximant.solve_from(mesh))
