"""Arrivals on their way to the head of the line, as if they themselves would never give up.

The number ahead falls as services end, and as those ahead give up at the rate theta. By uniformization at a rate
Lambda, the wait ends at event m + 1 with some probability f_m, so it is a mixture of gamma laws. The arrival's own
patience then multiplies that density by exp(-theta x), which keeps every integral an incomplete gamma function.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import special

from impatient.discretize.day.ages import WAITING_FIELDS, tally_factors
from impatient.discretize.day.frames import resized
from impatient.discretize.day.marcher import Tallies
from impatient.model.day import Day, Tally
from impatient.model.numerics.floats import TINY, Array
from impatient.model.numerics.monotone import tail_sums

# A group with fewer than this many left is dropped.
_NOBODY = 1e-12
# A Poisson count is followed this many standard deviations past its mean, and as many squared.
_DEVIATIONS = 8
# This many events stand for the unlimited time after closing.
_FOREVER = 1e18


def beyond(mean: float, variance: float) -> float:
    """Return a count that a sum of Poisson counts hardly ever reaches."""
    return mean + _DEVIATIONS * (math.sqrt(variance) + _DEVIATIONS)


def _places_held(ahead: Array) -> int:
    return int(np.count_nonzero(tail_sums(np.abs(ahead).sum(axis=0)) > _NOBODY))


@dataclass(frozen=True)
class Waiters:
    """Groups that arrived at one moment each.

    Attributes
    ----------
    rows, ages : ndarray
        The row of each group, and the time since it arrived.
    ahead : ndarray, shape (groups, places)
        The mean number in each group with 0, 1, ... waiting ahead.
    """

    day: Day
    rows: Array
    ages: Array
    ahead: Array

    @classmethod
    def nobody(cls, day: Day) -> "Waiters":
        """Return no groups."""
        return cls(day, np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, 0)))

    @classmethod
    def mixture(cls, shares: Sequence[float], sets: Sequence["Waiters"]) -> "Waiters":
        """Return some sets of groups times their probabilities, with the groups that arrived together as one."""
        every = reduce(cls.with_those, (replace(each, ahead=share * each.ahead) for share, each in zip(shares, sets)))
        if len(sets) == 1:
            return every
        arrivals = np.column_stack([every.rows, every.ages])
        _, first, group = np.unique(arrivals, axis=0, return_index=True, return_inverse=True)
        ahead = np.zeros((len(first), every.ahead.shape[1]))
        np.add.at(ahead, group.ravel(), every.ahead)
        return cls(every.day, every.rows[first], every.ages[first], ahead)

    def like(self, row: int, ahead: Array) -> "Waiters":
        """Return groups that have just arrived."""
        return Waiters(self.day, np.full(len(ahead), row), np.zeros(len(ahead)), ahead)

    def with_those(self, other: "Waiters") -> "Waiters":
        """Return both sets of groups."""
        places = max(self.ahead.shape[1], other.ahead.shape[1])
        ahead = [resized(each.ahead.T, places).T for each in (self, other)]
        pairs = ((self.rows, other.rows), (self.ages, other.ages), ahead)
        return Waiters(self.day, *map(np.concatenate, pairs))

    def _by_row(self, fields: Array) -> Tallies:
        """Return the sums of the first fields of a tally, given for each group."""
        padded = np.pad(fields, ((0, len(Tally._fields) - len(fields)), (0, 0)))
        return {row: padded[:, self.rows == row].sum(axis=1) for row in set(self.rows.tolist())}

    def _remaining(self, ages: Array, ahead: Array) -> "Waiters":
        kept = ahead.sum(axis=1) > _NOBODY
        return Waiters(self.day, self.rows[kept], ages[kept], ahead[kept, : _places_held(ahead)])

    def after_starts(self, count: int) -> tuple["Waiters", Tallies]:
        """Return the groups after some new servers have each taken one from the line, and what that decided."""
        if not (count and len(self.rows)):
            return self, {}
        reached = self.ahead[:, :count].sum(axis=1)
        ahead = np.pad(self.ahead, ((0, 0), (0, count)))[:, count:]
        factors = tally_factors(self.day.queue.patience_law, self.day.level, self.ages)
        return self._remaining(self.ages, ahead), self._by_row(reached * factors)

    def _events(self, times: Array, speed: float) -> tuple[float, Array, Array]:
        """Return Lambda, f_m for each group, and the numbers ahead after a time for each."""
        falling = speed + np.arange(self.ahead.shape[1]) / self.day.queue.patience_law.mean
        rate = max(float(falling[-1]), 1 / self.day.periods[0].length)
        means = np.minimum(rate * times, _FOREVER)
        log_means = np.log(means + TINY)
        chances = (falling / rate)[:, None]
        # Places come first, so that those that have emptied are cut off at no cost.
        state = self.ahead.T.copy()
        later = np.zeros(state.shape)
        ends = []
        for count in range(int(beyond(means.max(), means.max()))):
            later[: len(state)] += np.exp(count * log_means - means - math.lgamma(count + 1)) * state
            moved = state * chances[: len(state)]
            ends.append(moved[0].copy())
            state -= moved
            state[:-1] += moved[1:]
            while len(state) and np.abs(state[-1]).sum() < _NOBODY / len(later):
                state = state[:-1]
            if not len(state):
                break
        return rate, np.array(ends), later.T

    def after(self, times: Array, speed: float) -> tuple["Waiters", Tallies]:
        """Return the groups after a time for each, in which services end at one rate, and what that decided."""
        if not self.ahead.size:
            return self._remaining(self.ages, self.ahead), {}
        rate, ends, later = self._events(times, speed)
        events = np.arange(1, len(ends) + 1)[:, None]
        patience = self.day.queue.patience_law
        theta = 1 / patience.mean

        def reaching(discount: float, oldest: float = np.inf, power: int = 0) -> Array:
            """Return the mean of exp(-discount x) (x - age)^power over the waits x that end by an age."""
            until = np.clip(oldest - self.ages, 0, times) * (rate + discount)
            weights = (rate / (rate + discount)) ** events * (events / (rate + discount)) ** power
            # Most groups have time for every event, and share one column.
            distinct, columns = np.unique(np.minimum(until, beyond(len(ends), len(ends))), return_inverse=True)
            in_time = special.gammainc(events + power, distinct)[:, columns]
            return np.exp(-discount * self.ages) * (ends * weights * in_time).sum(axis=0)

        within, _, short = self.day.level or (0.0, "", 0.0)
        offered = reaching(0.0)
        served = reaching(theta)
        wait_served = self.ages * served + reaching(theta, power=1)
        offered_soon = reaching(0.0, short)
        tally = Tally(
            served=served,
            lost=offered - served,
            wait_served=wait_served,
            wait_lost=(offered - served) / theta - wait_served if theta else 0 * served,
            served_in_time=reaching(theta, within),
            offered_in_time=reaching(0.0, within),
            lost_soon=offered_soon - reaching(theta, short) + patience.cdf(short) * (offered - offered_soon),
        )
        return self._remaining(self.ages + times, later), self._by_row(np.array(tally[:WAITING_FIELDS]))

    def stranded(self) -> Tallies:
        """Return the tallies if no server will ever come."""
        return self._by_row(np.array(self.day.never_served(self.ahead.sum(axis=1))))
