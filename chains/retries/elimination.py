"""The stationary law of the chain with retries, by eliminating the levels of k from the top.

Let M_k hold minus the rates within level k, with every excursion above it counted as one move. Then

    pi_(k+1) = pi_k Up M_(k+1)^-1,          and an excursion from level k ends as Up M_(k+1)^-1 Down does.

A rise of k lands only in the last few states: the full one, or those with all servers busy if some give up. So only
those rows of the inverse are needed, and the other states remain a tridiagonal block. As in state reduction, each
diagonal comes from the rates that leave, so that the levels keep their mass.
"""

import math

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgtsv

from impatient.chains.markov import MarkovChain
from impatient.chains.matrices import generator_of
from impatient.chains.retries.moves import Rates, Window, generator
from impatient.model.errors import OutOfReachError
from impatient.model.numerics.floats import TINY, Array

MAX_STATES = 20_000_000
# The most multiplications, which take about half a minute. A level costs this many in any case.
_MAX_WORK = 5e11
_LEVEL_WORK = 2e6
# State reduction takes this many times as long for a multiplication, and stores this many numbers at most: 700 MB.
_REDUCTION_COST = 5
_MAX_REDUCTION_STORED = 9e7
# The inverses are kept up to this many numbers, 240 MB. The others are computed again on the way up.
_MAX_STORED = 3e7
# Smaller chances are set to 0, as their products would be denormal numbers, which are slow.
_NEGLIGIBLE = 1e-150


def _landing_count(rates: Rates, present: range) -> int:
    return max(present.stop - max(rates.servers, present.start), 1) if rates.patience else 1


class _LevelBlocks:
    """The blocks of the levels. `landing` is the last states, and the others are `lower`."""

    def __init__(self, rates: Rates, present: range) -> None:
        self._size = len(present)
        self.landing = _landing_count(rates, present)
        self._lower = self._size - self.landing
        self._moves = rates.moves(np.array(present), 1)
        self._births = np.append(self._moves[1, 0][:-1], 0.0)
        self._deaths = np.append(0.0, self._moves[-1, 0][1:])
        self._falls = self._moves[1, -1] + self._moves[0, -1]
        self._chain = np.zeros((self.landing, self._size))
        rows = np.arange(self.landing)
        self._chain[rows[:-1], self._lower + rows[:-1] + 1] = self._births[self._lower : -1]
        self._chain[rows, self._lower + rows - 1] += self._deaths[self._lower :]
        self.rises = np.diag(self._moves[0, 1][self._lower :])
        self.rises[rows, np.maximum(rows - 1, 0)] += self._moves[-1, 1][self._lower :]
        self._same = self.rises.diagonal()[:, None].copy()
        self._one_fewer = self.rises.diagonal(-1)[:, None].copy()

    def _from_landing(self, returns: Array) -> Array:
        """Return the rates from the landing states, given where an excursion ends from each."""
        rates = self._chain + self._same * returns
        rates[1:] += self._one_fewer * returns[:-1]
        return rates

    def times(self, k: int, returns: Array) -> Array:
        """Return the mean time in each state of level k before k falls, from each landing state."""
        lower = self._lower
        rates = self._from_landing(returns)
        within = rates[:, lower:]
        exits = k * self._falls[lower:]
        below = rates[:, :lower]
        if lower:
            leaving = (self._births + self._deaths + k * self._falls)[:lower]
            bands = (-self._births[: lower - 1], leaving, -self._deaths[1:lower])
            below = dgtsv(*bands, below.T)[3].T if lower > 1 else below / leaving
            within[:, 0] += below[:, -1] * self._births[lower - 1]
            exits = exits + k * below @ self._falls[:lower]
        np.fill_diagonal(within, 0.0)
        inverse = np.maximum(np.linalg.inv(np.diag(within.sum(axis=1) + exits) - within), 0)
        return np.hstack([inverse @ below, inverse])

    def returns(self, k: int, times: Array) -> Array:
        """Return the state in which level k - 1 is reached."""
        retries = k * times * self._moves[1, -1]
        found = k * times * self._moves[0, -1]
        found[:, 1:] += retries[:, :-1]
        found[:, -1] += retries[:, -1]
        found[found < _NEGLIGIBLE] = 0.0
        return found

    def eliminate(self, levels: range, returns: Array, kept: list[Array]) -> Array:
        """Keep the times in each of some levels, from the highest, and return the returns to the level below them."""
        for k in reversed(levels):
            kept.append(self.times(k, returns))
            returns = self.returns(k, kept[-1])
        return returns

    def lowest_law(self, k: int, returns: Array) -> Array:
        """Return the law within the lowest level."""
        upward = (self._births + k * self._moves[1, -1])[:-1]
        is_lower = np.arange(self._size) < self._lower
        chain = sparse.diags_array(
            [upward - self._births[:-1] * ~is_lower[:-1], (self._deaths * is_lower)[1:]], offsets=[1, -1]
        )
        from_landing = sparse.vstack(
            [sparse.csr_array((self._lower, self._size)), sparse.csr_array(self._from_landing(returns))]
        )
        return MarkovChain.from_generator(generator_of(sparse.csr_array(chain + from_landing))).stationary()


def _by_levels(rates: Rates, window: Window) -> Array:
    levels = _LevelBlocks(rates, window.present)
    size = len(window.present)
    length = max(int(_MAX_STORED / (levels.landing * size)), 1)
    upper = window.returning[1:]
    segments = [upper[start : start + length] for start in range(0, len(upper), length)]
    # Above the highest level, an excursion ends at once.
    returns = np.eye(levels.landing, size, size - levels.landing)
    from_above = {}
    kept: list[Array] = []
    for segment in reversed(segments):
        from_above[segment] = returns
        kept.clear()
        returns = levels.eliminate(segment, returns, kept)

    laws = [levels.lowest_law(window.returning.start, returns)]
    logs = [0.0]
    for segment in segments:
        if not kept:
            levels.eliminate(segment, from_above[segment], kept)
        while kept:
            law = laws[-1][-levels.landing :] @ levels.rises @ kept.pop()
            mass = law.sum() + TINY
            laws.append(law / mass)
            logs.append(logs[-1] + math.log(mass))
    found = np.array(laws) * np.exp(np.array(logs) - max(logs))[:, None]
    return found / found.sum()


def stationary_law(rates: Rates, window: Window) -> Array:
    """Return the law, with a row for each k. State reduction along n is used where the levels are few and large."""
    levels, size = window.shape
    landing = _landing_count(rates, window.present)
    by_levels = levels * (2.0 * landing**2 * size + _LEVEL_WORK) * (1 if levels * landing * size <= _MAX_STORED else 2)
    by_reduction = (
        _REDUCTION_COST * size * float(levels) ** 3 if size * levels**2 <= _MAX_REDUCTION_STORED else math.inf
    )
    if levels * size > MAX_STATES or min(by_levels, by_reduction) > _MAX_WORK:
        raise OutOfReachError(
            f"{size:,} numbers present by {levels:,} numbers who will return are past the limit on its work"
        )
    if by_reduction < by_levels or size == 1:
        return MarkovChain.from_generator(generator(rates, window)).stationary().reshape(window.shape)
    return _by_levels(rates, window)
