"""The laws of a queue as modes: exactly if they are of phase type, and otherwise by ever better fits."""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from impatient.chains.queues.arrivals import ArrivalBlocks, arrival_blocks
from impatient.chains.queues.modes import Modes, ranked_modes
from impatient.chains.queues.rational import HIGHEST_FREQUENCY, LawFitter, is_rough
from impatient.discretize.servers.expansion.approximant import Laws
from impatient.discretize.tails import wait_tail_power
from impatient.model import Law, Queue
from impatient.model.numerics.floats import Array

# A smooth fit counts as a step only if it cuts the error to this share, or a small change would vouch for nothing.
_LEAST_GAIN = 0.6
# The largest error of a rough fit levels off at its atoms while the rest still improves, so it may even rise this much.
_ROUGH_SLACK = 1.3
# Several rough fits may all pass over the same detail. This share of their error is then allowed for.
_UNSEEN_SHARE = 0.1
# The measures feel a service's details less than the cdfs do: by the first share of that, and by one of the others over
# the square of the servers. The larger is for details that meet a corner of the patience or the gaps. Set by trial,
# against the lattice on one server and against fits of 62 phases on several.
_FELT_BY_MANY = 0.1
_FELT_BY_FEW = 0.3
_FELT_AT_CORNERS = 3
# A fit within this share of the tolerance, or within the second figure, needs no other to vouch for it.
# The measures are then allowed this many times its error.
_NEAR_EXACT_SHARE = 1e-3
_NEAR_EXACT = 1e-10
_SENSITIVITY = 100
# The fewest phases worth trying, for the loosest tolerance that each serves. Three fits are needed in any case.
_FIRST_PHASES = ((3e-4, 3), (3e-6, 5), (0, 7))
# Loose enough for the first of those, so that the fits begin with the fewest phases.
_LOOSEST_TOL = 1e-3
# A phase-type law with more phases is fitted like any other, which takes fewer.
_MAX_EXACT_PHASES = 40


Form = TypeVar("Form", Modes, ArrivalBlocks)


class StandIn(NamedTuple, Generic[Form]):
    """One law as modes or as blocks. See `Laws`."""

    form: Form
    error: float
    unseen: float


def exact_form(law: Law) -> tuple[Array, Array] | None:
    """Return the law's own phases, if they are used as they are."""
    form = law.phases()
    return form if form and len(form[0]) <= _MAX_EXACT_PHASES else None


def successive_fits(law: Law, long_memory: bool, tol: float, tilt: float = 0.0) -> Iterator[StandIn[Modes]]:
    """Yield one law as modes, each time with a better fit."""
    if form := exact_form(law):
        yield StandIn(ranked_modes(*form), 0.0, 0.0)
        return
    fitter = LawFitter.of(law, long_memory, tilt)
    rough = is_rough(law)
    fewest = 0 if rough else next(phases for loosest, phases in _FIRST_PHASES if tol > loosest)
    least = math.inf
    for fitted in filter(None, (fitter.fit(phases) for phases in fitter.sizes if phases >= fewest)):
        if fitted.error < max(_NEAR_EXACT_SHARE * tol, _NEAR_EXACT) and not rough:
            yield StandIn(ranked_modes(fitted.alpha, fitted.T), 0.0, _SENSITIVITY * fitted.error)
            return
        if fitted.error < (_ROUGH_SLACK if rough else _LEAST_GAIN) * least:
            least = min(least, fitted.error)
            unseen = _UNSEEN_SHARE * fitted.error if rough else 0.0
            yield StandIn(ranked_modes(fitted.alpha, fitted.T), fitted.error, unseen)


def _as_blocks(gap: Modes) -> ArrivalBlocks:
    return ArrivalBlocks.of_gaps(gap.phases(), mass=np.eye(1, gap.size + 1)[0])


def _successive_arrivals(arrival: Law, tol: float) -> Iterator[StandIn[ArrivalBlocks]]:
    """Yield the arrivals as blocks, each time with a better fit. A Markovian process needs none."""
    if arrival.dependence:
        return iter([StandIn(arrival_blocks(arrival), 0.0, 0.0)])
    fits = successive_fits(arrival, long_memory=True, tol=tol)
    return (StandIn(_as_blocks(modes), error, unseen) for modes, error, unseen in fits)


def rougher_gaps(queue: Queue, laws: Laws) -> Iterator[ArrivalBlocks]:
    """Yield the fits of the gaps that have fewer phases than the one in use, from the roughest."""
    fits = (fitted.form for fitted in _successive_arrivals(queue.arrival, _LOOSEST_TOL))
    return takewhile(lambda blocks: blocks.phases < laws.arrival.phases, fits)


def _unresolved_races(queue: Queue) -> float:
    """Return the chance that a gap and a service are both too short for two fits to tell which ends first."""
    if exact_form(queue.arrival) or exact_form(queue.service):
        return 0.0
    shortest = queue.arrival.mean / HIGHEST_FREQUENCY
    return queue.arrival.cdf(shortest) * (queue.service.cdf(shortest) - queue.service.cdf(0))


def _felt_share(queue: Queue) -> float:
    """Return the share of what the service's fits may fail to show that reaches the measures."""
    if not is_rough(queue.service):
        return 1.0
    has_corners = is_rough(queue.patience_law) or is_rough(queue.arrival)
    return _FELT_BY_MANY + (_FELT_AT_CORNERS if has_corners else _FELT_BY_FEW) / queue.servers**2


def has_long_memory(queue: Queue) -> bool:
    """Return whether long services matter: to those who wait them out, or with one server to any offered wait."""
    return queue.patience_law.mean == math.inf or queue.servers == 1 or wait_tail_power(queue) < math.inf


def successive_laws(queue: Queue, tol: float, services: Iterator[StandIn[Modes]] | None = None) -> Iterator[Laws]:
    """Yield the laws, with each fit improved every time, for as long as both can be. The service's may be given."""
    races = _unresolved_races(queue)
    felt = _felt_share(queue)
    arrivals = _successive_arrivals(queue.arrival, tol)
    services = services or successive_fits(queue.service, has_long_memory(queue), tol)
    arrival = next(arrivals, None)
    service = next(services, None)
    while arrival and service:
        error = max(arrival.error, service.error)
        unseen = races + arrival.unseen + felt * service.unseen
        unseen_in_cdfs = races + arrival.unseen + max(felt, 1) * service.unseen
        yield Laws(arrival.form, service.form, error, unseen, unseen_in_cdfs)
        if not error:
            return
        if arrival.error:
            arrival = next(arrivals, None)
        if service.error:
            service = next(services, None)
