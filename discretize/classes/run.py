"""One approximation of a queue with classes: down the priorities for their slots, and back up for their waits.

The last priority's returns close the states with a free server, which gives the flux into "all busy". That flux starts
the last priority's slots. Its own admissions are added to it to start the slots of the priority above, and so on up.
Every priority must find the same time with all servers busy, and their disagreement is part of the error.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from impatient.chains.queues.expansion import ServerBlocks, leading_states
from impatient.discretize.classes.line import Ascent, Joiners, PriorityLine
from impatient.discretize.classes.services import Services
from impatient.discretize.classes.slots import Slot, fitted_slot, server_slot
from impatient.discretize.servers.expansion.approximant import (
    MAX_ELEMENTS,
    MAX_ROUNDS,
    Focus,
    Laws,
    Run,
    mesh_tolerance,
)
from impatient.discretize.servers.expansion.elements import Elements
from impatient.discretize.servers.expansion.free_levels import Chain, ReducedLevels, keep_mass
from impatient.discretize.servers.expansion.galerkin import WaitDensities, fixed_point, normalised_wait
from impatient.discretize.servers.expansion.meshes import first_mesh, refined_mesh, richer_mesh
from impatient.model import Exponential, Queue
from impatient.model.class_results import mixed_totals
from impatient.model.measures import Measures, Totals, measures
from impatient.model.numerics.floats import TINY, Array, safe_log
from impatient.model.queue import class_queues, pooled_by_work, pooled_classes
from impatient.model.steady_state import starving_error
from impatient.model.waits import WaitLaw

# A slot's transform is sampled on this ray. A check takes the second, nearer to the waves of a constant patience.
_ANGLE = 1.3
_CHECK_ANGLE = 1.4
# The ray ends at this multiple of the fastest rate, which is taken to be at most the second times that of the events.
_HIGHEST = 12
_FASTEST = 10
# It begins a decade below where the transform is still within this share of its value at 0.
_FLAT = 0.1
# It has a point a decade for each digit that is asked for, but this many at least.
_LEAST_POINTS = 24
# A later priority's first mesh grows by this factor, up to this many times its slot's slowest time.
_GROWTH = 3
_SLOW_TIMES = 10
# An element costs this many products of its blocks, and a slot as much as this many real sweeps.
_PRODUCTS = 1
_COMPLEX_SWEEPS = 120
# Those who would get under this share of their services are taken never to be served.
STARVED = 1e-10


class LineResolution(NamedTuple):
    """How closely each line is solved, and where an earlier run ended."""

    tol: float
    meshes: Sequence[Elements] = ()
    poles: Sequence[int] = ()
    is_check: bool = False  # the meshes are made richer, and the slots are fitted again on another ray


class ClassLayout:
    """The classes of a queue by line, as queues of one class."""

    def __init__(self, queue: Queue) -> None:
        assert queue.classes is not None
        self.queue = queue
        self.names = list(queue.classes)
        self.queues = list(class_queues(queue).values())
        self.pooled = pooled_classes(queue)
        self.shares = np.array([each.share for each in queue.classes.values()])
        self.working_shares = self.shares * [each.service.sf(0) for each in self.queues]
        self.lines = [[self.names.index(name) for name in names] for names in queue.classes.lines]
        self.line_queues = [pooled_by_work(queue, names) for names in queue.classes.lines]


def _ray(line: PriorityLine, fastest: float, resolution: LineResolution) -> Array:
    """Return the points at which to sample the slot that a line leaves to the next."""
    direction = np.exp(1j * (_CHECK_ANGLE if resolution.is_check else _ANGLE))
    mean = abs(line.mean_times[0])
    lowest = _FLAT / mean
    while abs(line.survival_transform(np.array([lowest]))[0, 0, 0]) < (1 - _FLAT) * mean and lowest * mean > STARVED:
        lowest /= 10
    decades = math.log10(_HIGHEST * fastest / lowest) + 1
    count = max(-decades * math.log10(resolution.tol), _LEAST_POINTS)
    return direction * np.geomspace(lowest / 10, _HIGHEST * fastest, round(count))


class ClassRun:
    """The solution with given laws and states.

    Attributes
    ----------
    classes : list of Run
        For each class that is ever served, in the order of `served`.
    resolution : LineResolution
        The meshes and the poles with which it ended.
    mismatch : float
        The largest relative difference between the priorities' times with all busy.
    slot_error : float
        The errors of the slots' fits, which a line near full load magnifies.
    """

    follows_loss = False  # the classes follow their own

    def __init__(
        self, customers: ClassLayout, services: Services, laws: Laws, higher: int, resolution: LineResolution
    ) -> None:
        self._customers = customers
        self.queue = customers.pooled
        self._arrival = laws.arrival
        self._asked = resolution._replace(tol=mesh_tolerance(laws, resolution.tol))
        servers = self.queue.servers
        blocks = ServerBlocks(laws.service, leading_states(laws.service.costs, servers, higher), servers)
        starts = services.starts(laws.service)
        self._admissions = [blocks._with_start(start).admissions(servers - 1) for start in starts]
        self.states = len(blocks.states)

        joining = customers.working_shares * [each.stays(0) for each in customers.queues]
        of_free = blocks._with_start(joining @ starts / joining.sum())
        chain = Chain(laws.arrival, of_free, joining.sum() / self.queue.stays(0))
        self._free = ReducedLevels(self.queue, chain, resolution.tol)

        self._slot = server_slot(blocks.moves(servers), blocks.completions(servers), laws.arrival.memories)
        self._lines: list[PriorityLine] = []
        self._meshes: list[list[Elements]] = []
        self.patient_loads: list[float] = []
        self._descend()
        self.served = [index for members in customers.lines[: len(self._lines)] for index in members]
        self.classes = self._ascend()
        poles = [len(line.slot.moves) for line in self._lines]
        self.resolution = LineResolution(resolution.tol, [line.mesh for line in self._lines], poles)
        self.mesh_tol = self._asked.tol
        self.slot_error = sum(line.slot.error / (1 - load) for line, load in zip(self._lines, self.patient_loads))

    def _mean_slot(self, slot: Slot, members: list[int], weights: Array) -> float:
        """Return the mean time between the admissions of some classes, if some of them always wait."""
        admissions = np.tensordot(weights / weights.sum(), [self._admissions[index] for index in members], axes=1)
        ends = slot.resolvent(np.zeros(1), slot.ends.reshape(slot.size, -1))
        times = slot.resolvent(np.zeros(1), ends[0, :, :1])
        rows, columns = admissions.shape[::-1]
        returns = admissions @ slot.from_start(ends)[0, :rows, :columns]
        state = fixed_point(returns - np.eye(columns), np.ones(1))
        return float(state @ admissions @ slot.from_start(times)[0, :rows, 0])

    def _require_stable(self, slot: Slot, members: list[int]) -> None:
        customers = self._customers
        patient = customers.working_shares[members] * [customers.queues[k].patience_law.p_infinite for k in members]
        load = self.queue.arrival_rate * patient.sum() * self._mean_slot(slot, members, patient) if patient.any() else 0
        if load >= 1:
            raise starving_error([customers.names[k] for k, share in zip(members, patient) if share], load)
        self.patient_loads.append(load)

    def _as_one_class(self, number: int, slot: Slot) -> Queue:
        """Return a queue with the line's arrivals and the mean of its slots, from which its mesh is guessed."""
        members = self._customers.lines[number]
        mean = abs(self._mean_slot(slot, members, self._customers.shares[members]))
        queue = self._customers.line_queues[number]
        return queue.replace(service=queue.in_own_unit(Exponential(mean=queue.servers * mean))) if number else queue

    def _first_mesh(self, number: int, slot: Slot, queue: Queue) -> Elements:
        asked = self._asked
        if number < len(asked.meshes):
            return richer_mesh(queue, asked.meshes[number]) if asked.is_check else asked.meshes[number]
        mesh = first_mesh(queue, asked.tol)
        if not number:
            return mesh
        quickest = self.queue.service.mean / self.queue.servers
        slowest = _SLOW_TIMES / np.abs(slot.moves.diagonal()).min()
        steps = quickest * _GROWTH ** np.arange(1, math.log(slowest / quickest, _GROWTH))
        return Elements(mesh.patience, np.union1d(mesh.edges, steps), mesh.size)

    def _solved_line(
        self, slot: Slot, members: list[int], edges: Array, size: int
    ) -> tuple[PriorityLine, list[Elements]]:
        customers = self._customers
        meshes = [Elements(customers.queues[k].patience_law, edges, size) for k in members]
        joiners = [Joiners(mesh, customers.working_shares[k], self._admissions[k]) for k, mesh in zip(members, meshes)]
        return PriorityLine(self._arrival, slot, joiners), meshes

    def _closed(self, line: PriorityLine) -> tuple[Array, Array]:
        """Return the flux into "all busy" if this line is the last, and the free states' three rewards."""
        free = self._free.levels
        each_memory = np.ones(self._arrival.memories)
        cycle = keep_mass(line.returns @ free.entry, each_memory, each_memory)
        flux = fixed_point(cycle - np.eye(len(cycle)), each_memory)
        return flux, np.abs([free.time, free.arrivals, free.time_at_lowest] @ (flux @ line.returns))

    def _runs(
        self, members: list[int], meshes: list[Elements], ascent: Ascent, rewards: Array, log_flux: float
    ) -> list[Run]:
        """Return the run of each class in a line, whose flux was exp(log_flux) times that into "all busy"."""
        time, arrivals, _ = rewards
        log_unit = self._free.levels.log_unit - ascent.log_scale - log_flux
        seen = normalised_wait(meshes[0], ascent.coefficients @ self._arrival.rates, safe_log(arrivals) + log_unit)
        over_time = normalised_wait(meshes[0], ascent.coefficients @ self._arrival.mass, safe_log(time) + log_unit)
        if not (np.isfinite(seen.coefficients).all() and math.isfinite(seen.log_odds)):
            raise np.linalg.LinAlgError
        queues = self._customers.queues
        return [
            Run(queues[k], WaitDensities(mesh, seen, over_time, 0.0), Focus.EVERYTHING)
            for k, mesh in zip(members, meshes)
        ]

    def _add_line(self, number: int, slot: Slot) -> float:
        """Solve a line on a mesh that suits it. Return the log odds of all being busy, were it the last."""
        members = self._customers.lines[number]
        self._require_stable(slot, members)
        queue = self._as_one_class(number, slot)
        first = self._first_mesh(number, slot, queue)
        edges = first.edges
        for _ in range(MAX_ROUNDS):
            line, meshes = self._solved_line(slot, members, edges, first.size)
            flux, rewards = self._closed(line)
            runs = self._runs(members, meshes, line.ascend(flux), rewards, 0.0)
            if self._asked.is_check:
                break
            finer = (refined_mesh(queue, run.waiting, run.totals, self._asked.tol, run.follows_loss) for run in runs)
            edges = np.unique(np.concatenate([edges, *(mesh.edges for mesh in finer if mesh)]))
            if len(edges) == len(line.mesh.edges) or len(edges) > MAX_ELEMENTS:
                break
        self._lines.append(line)
        self._meshes.append(meshes)
        return runs[0].waiting.seen.log_odds

    def _descend(self) -> None:
        """Solve the lines from the first priority, until the last or until one that is never reached."""
        customers = self._customers
        asked = self._asked
        capacity = self.queue.servers / self.queue.service.mean
        events = capacity + self.queue.arrival_rate
        fastest = min(self.queue.arrival_rate + np.abs(self._slot.moves.diagonal()).max(), _FASTEST * events)
        slot = self._slot
        self.starved_share = 0.0
        for number in range(len(customers.lines)):
            log_odds = self._add_line(number, slot)
            below = [each.arrival_rate for each in customers.line_queues[number + 1 :]]
            # Those below get a server at most as often as one comes free.
            self.starved_share = math.exp(min(-log_odds, 0)) * max(events / min(below), 1) if below else 0.0
            # An earlier run has settled which lines there are.
            if (number + 1 == len(asked.meshes)) if asked.meshes else self.starved_share < STARVED:
                return
            line = self._lines[-1]
            ray = _ray(line, fastest, asked)
            poles = asked.poles[number + 1] + asked.is_check if asked.poles else 0
            slot = fitted_slot(
                ray, line.survival_transform(ray), line.returns, asked.tol * (1 - customers.queue.patient_load), poles
            )

    def _ascend(self) -> list[Run]:
        flux, rewards = self._closed(self._lines[-1])
        while self._free.is_too_shallow(rewards[2] / (rewards[0] + TINY)):
            self._free.deepen()
            flux, rewards = self._closed(self._lines[-1])
        log_flux = 0.0
        by_line = []
        for line, members, meshes in reversed(list(zip(self._lines, self._customers.lines, self._meshes))):
            ascent = line.ascend(flux)
            by_line.append(self._runs(members, meshes, ascent, rewards, log_flux))
            flux = flux * math.exp(-ascent.log_scale) + ascent.admitted
            log_flux += ascent.log_scale
        odds = [runs[0].waiting.seen.log_odds for runs in by_line]
        self.mismatch = max(odds) - min(odds)
        return [run for runs in reversed(by_line) for run in runs]

    @cached_property
    def totals(self) -> Totals:
        """The averages over all arrivals, with 0 for the classes that are never served."""
        return mixed_totals([run.totals for run in self.classes], self._customers.shares[self.served].tolist())

    @cached_property
    def values(self) -> Measures:
        """The measures that follow from those."""
        return measures(self.totals, self.queue)

    @property
    def offered_wait(self) -> WaitLaw:
        """The law of the first class's offered wait."""
        return self.classes[0].offered_wait

    def work(self, states: int) -> float:
        """Return about how many multiplications a run with another number of states would take."""
        unknowns = states * self._arrival.memories
        work = 0.0
        for number, line in enumerate(self._lines, 1):
            points = _COMPLEX_SWEEPS if number < len(self._lines) else 1
            work += points * len(line.mesh.widths) * _PRODUCTS * float(line.mesh.size * unknowns) ** 3
        return work + self._free.count * float(self._arrival.phases * states) ** 3
