"""Measures and laws under the wait rule, from the density of the offered wait, by adaptive quadrature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from impatient.discretize.tails import wait_tail_power
from impatient.model import Law, Queue
from impatient.model.laws.expectation import law_edges, squared_deficit
from impatient.model.measures import Totals, WaitMoments
from impatient.model.numerics.adaptive import Subdivision, subdivide
from impatient.model.numerics.floats import UNDERFLOW, Array, Function, odds_to_shares, safe_log
from impatient.model.numerics.monotone import tail_sums
from impatient.model.numerics.quadrature import gauss_integrals, gauss_pair
from impatient.model.waits import Tail, WaitLaw, WaitLaws, make_wait_laws, waited_tail

_ORDER = 12
_LOW_ORDER = 8
# Each panel may use this share of the tolerance. Few panels come near it.
_PANEL_SHARE = 1 / 30
# Enough panels for a patience with thousands of atoms.
_PANEL_BUDGET = 200_000
# A patience this rare adds nothing to a mean.
_NO_PATIENCE = 1e-24


class WaitIntegrals(NamedTuple):
    """The integrals of the density, over positive offered waits x, from which the totals follow."""

    mass: Any
    served: Any
    lost: Any
    offered: Any
    wait_served: Any
    wait_lost: Any


def _past_all(patience: Law) -> float:
    return 2 * patience.reach(_NO_PATIENCE)


def wait_factors(patience: Law, x: Array) -> Array:
    """Return what the density is multiplied by for each of those: 1, G, 1 - G, x, x G and E[g; g < x]."""
    stays = patience.sf(x)
    leaves = patience.cdf(x)
    # Past the last finite patience nothing changes, and the subtraction would only lose digits.
    near = np.minimum(x, _past_all(patience))
    waited_in_vain = np.maximum(near * leaves - patience.deficit(near), 0)
    return np.array([np.ones(len(x)), stays, leaves, x, x * stays, waited_in_vain])


@dataclass(frozen=True)
class Exponentiated:
    """The function with a given logarithm. Unlike a closure, it can be pickled."""

    logs: Function

    def __call__(self, x: Array) -> Array:
        """Return exp(logs(x))."""
        return np.exp(self.logs(x))


def _normalisation(offset: float, mass: float) -> tuple[float, float]:
    """Return the probability of the atom, and the factor of a density with this integral."""
    waits, free = odds_to_shares(offset + safe_log(mass))
    return free, waits / mass if waits > UNDERFLOW and mass else 0.0


def totals_of(queue: Queue, integrals: Array, offset: float) -> Totals:
    """Return the averages per arrival, if the atom at 0 is 1 and the density exp(offset) times that integrated."""
    free, factor = _normalisation(offset, integrals[0])
    waiting = WaitIntegrals(*(integrals * factor))
    served = waiting.served + free * queue.stays(0)
    lost = waiting.lost + free * queue.leaves(0)
    work = served * queue.service.mean
    totals = Totals(free, lost, served, waiting.offered, waiting.wait_served, waiting.wait_lost, work, work)
    return totals if lost > UNDERFLOW else totals._replace(lost=0.0, wait_lost=0.0)


@dataclass(frozen=True, eq=False)
class Density:
    """The offered wait, as an atom at 0 and a density that is negligible past the last edge.

    Attributes
    ----------
    shape : callable
        The density seen by arrivals, over exp(offset), with the atom counted as 1.
    time_shape : callable or None
        The same for the time average, if it differs, with the same offset.
    edges : ndarray
        Panels fine enough that no peak of the density hides inside one.
    """

    queue: Queue
    shape: Function
    offset: float
    edges: Array
    rtol: float
    time_shape: Function | None = None

    def _integrands(self, x: Array) -> Array:
        return self.shape(x) * wait_factors(self.queue.patience_law, x)

    @cached_property
    def _integrals(self) -> Subdivision:
        edges = np.union1d(self.edges, law_edges(self.queue.patience_law, 0.0, self.edges[-1]))
        pair = gauss_pair(self._integrands, _ORDER, _LOW_ORDER)
        return subdivide(pair, edges, rtol=_PANEL_SHARE * self.rtol, pieces=3, budget=_PANEL_BUDGET)

    @property
    def totals(self) -> Totals:
        """The averages per arrival."""
        return totals_of(self.queue, self._integrals.high, self.offset)

    @property
    def rough_totals(self) -> Totals:
        """The same by the rule of lower order."""
        return totals_of(self.queue, self._integrals.low, self.offset)

    @property
    def log_odds(self) -> float:
        """The logarithm of the odds that an arrival waits."""
        return self.offset + safe_log(self._integrals.high[0])

    def _by_panel(self, function: Function) -> Array:
        edges = self._integrals.edges
        return gauss_integrals(function, edges[:-1], edges[1:], _ORDER)

    def _normalised(self, shape: Function) -> Function:
        _, factor = _normalisation(self.offset, self._by_panel(shape).sum())
        return lambda x: factor * shape(x)

    def _moment(self, density: Function, power: int) -> float:
        return float(self._by_panel(lambda x: density(x) * x**power).sum())

    def _tail(self, density: Function) -> Tail:
        edges = self._integrals.edges
        beyond = np.append(tail_sums(self._by_panel(density)), 0)

        def tail(x: Array) -> Array:
            x = np.minimum(x, edges[-1])
            index = np.minimum(np.searchsorted(edges, x, "right"), len(edges) - 1)
            return np.minimum(beyond[index] + gauss_integrals(density, x, edges[index], _ORDER), beyond[index - 1])

        return tail

    def laws(self, error: float | Sequence[float], totals: Totals | None = None) -> WaitLaws:
        """Return the laws of the waits, with one error or one each, and the means of some totals if they are given."""
        patience = self.queue.patience_law
        offered = self._normalised(self.shape)
        virtual = self._normalised(self.time_shape or self.shape)

        def served(x: Array) -> Array:
            return offered(x) * patience.sf(x)

        def lost(x: Array) -> Array:
            return offered(x) * patience.cdf(x)

        def squared_wait_of_lost(x: Array) -> Array:
            near = np.minimum(x, _past_all(patience))
            return offered(x) * (near**2 * patience.cdf(x) - squared_deficit(patience, near))

        moments = WaitMoments(
            offered2=self._moment(offered, 2),
            served2=self._moment(served, 2),
            lost2=self._by_panel(squared_wait_of_lost).sum(),
            virtual=self._moment(virtual, 1),
            virtual2=self._moment(virtual, 2),
        )
        offered_tail = self._tail(offered)
        waited = waited_tail(self.queue, self._tail(lost), offered_tail)
        tails = [offered_tail, self._tail(served), waited, self._tail(virtual)]
        laws = make_wait_laws(totals or self.totals, moments, tails, np.broadcast_to(error, len(tails)).tolist())
        return _with_infinite_moments(self.queue, laws)


def _with_infinite_moments(queue: Queue, laws: WaitLaws) -> WaitLaws:
    """Return the laws with the moments that a power tail makes infinite, which no finite range shows."""
    power = wait_tail_power(queue)
    powers = {"virtual": power, "offered": power}
    if queue.patience_law.p_infinite:
        # However long a service lasts, only a roomful of those who never give up is let in.
        powers |= dict.fromkeys(["offered", "served"], {None: power, 0: math.inf}.get(queue.room, power + 1))
    return laws._replace(**{name: _with_tail(getattr(laws, name), power) for name, power in powers.items()})


def _with_tail(law: WaitLaw, power: float) -> WaitLaw:
    infinite: dict[str, Any] = {name: math.inf for name, order in (("mean", 1), ("var", 2)) if power <= order}
    return replace(law, **infinite)
