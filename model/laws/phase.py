"""Phase-type laws: the time to absorption of a finite Markov chain."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError
from impatient.model.laws.continuous import Continuous
from impatient.model.quantities import Array, probability_vector, times

__all__ = ["PhaseType"]

MAX_PHASES = 500


def evolve(start: Array, matrix: Array, x: Array) -> Array:
    """Return the rows start exp(matrix x), for a matrix with no negative entry off its diagonal.

    Only non-negative numbers are added, so small entries keep their digits.
    """
    size, rate = len(start), np.abs(matrix).sum(axis=1).max()
    jump = np.eye(size) + matrix / rate
    count, rest = np.divmod(np.minimum(x * rate, 2.0**60), 1.0)
    terms, power, term = [start], np.eye(size), np.eye(size)
    for n in range(1, 25 + min(size, 30)):
        terms.append(terms[-1] @ jump / n)
        term = term @ jump / n
        power = power + term
    rows = np.exp(-rest)[:, None] * (np.vander(rest, len(terms), increasing=True) @ np.array(terms))
    power /= math.e
    # A state that is never left must keep its weight exactly through sixty squarings.
    kept = np.flatnonzero(matrix.diagonal() == 0)
    power[kept, kept] = 1.0
    bits = count.astype(np.int64)
    while bits.any():
        rows = np.where((bits & 1)[:, None], rows @ power, rows)
        bits, power = bits >> 1, power @ power
    return rows


class PhaseType(Continuous):
    """The law with P(X > x) = alpha exp(T x) 1, ``phase(alpha=[1, 0], T=[[-2, 2], [0, -2]])``.

    Parameters
    ----------
    alpha : array_like, shape (k,)
        The law of the first phase, with k <= 500.
    T : array_like, shape (k, k)
        The rates between phases; minus the row sums are the rates of ending.
    """

    name = "phase"

    def __init__(self, alpha: ArrayLike, T: Any) -> None:
        self.alpha = probability_vector("phase: alpha", alpha)
        self.T, self.has_units = times("phase: T", T, "rate")
        self.parameters = {"alpha": self.alpha, "T": self.T}
        k = len(self.alpha)
        if self.T.shape != (k, k) or k > MAX_PHASES or not np.isfinite(self.T).all():
            raise InputError(f"phase: T must be a finite {k} x {k} matrix (at most {MAX_PHASES} phases), like alpha")
        rates, exits = -np.diag(self.T), -self.T.sum(axis=1)
        moves = self.T + np.diag(rates)
        if (moves < 0).any() or (rates <= 0).any() or (exits < -1e-9 * rates).any():
            raise InputError("phase: T needs a negative diagonal, no negative rate off it, and row sums of at most 0")
        self._exits = np.where(exits > 1e-14 * rates, exits, 0.0)
        ends = self._exits > 0
        for _ in range(k):
            ends = ends | (moves @ ends > 0)
        if not ends.all():
            raise InputError(f"phase: T never ends from phase {np.argmin(ends)}; a row sum must be below 0")

    def _evolve(self, x: Array) -> Array:
        """Return, per x, the law of the phase, then the cdf, then the cdf's integral times the top rate."""
        k = len(self.alpha)
        extended = np.zeros((k + 2, k + 2))
        extended[:k, :k], extended[:k, k], extended[k, k + 1] = self.T, self._exits, -self.T.diagonal().min()
        return evolve(np.append(self.alpha, [0.0, 0.0]), extended, x)

    def _sf(self, x: Array) -> Array:
        return self._evolve(x)[:, :-2].sum(axis=1)

    def _cdf(self, x: Array) -> Array:
        return self._evolve(x)[:, -2]

    def _deficit(self, x: Array) -> Array:
        return self._evolve(x)[:, -1] / -self.T.diagonal().min()

    def _remaining(self, order: int) -> Array:
        moments = np.ones(len(self.alpha))
        for n in range(1, order + 1):
            moments = n * np.linalg.solve(-self.T, moments)
        return moments

    def _moment(self, order: int) -> float:
        return float(self.alpha @ self._remaining(order))

    def _excess(self, x: Array, order: int) -> Array:
        return self._evolve(x)[:, :-2] @ self._remaining(order)

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        k, rates = len(self.alpha), -self.T.diagonal()
        # Row i of the cumulative jump probabilities is shifted by i, so one search serves all rows.
        edges = np.minimum(np.cumsum(self.T / rates[:, None] + np.eye(k), axis=1), 1) + np.arange(k)[:, None]
        draws, alive, phase = np.zeros(size), np.arange(size), rng.choice(k, size, p=self.alpha)
        while alive.size:
            draws[alive] += rng.standard_exponential(alive.size) / rates[phase]
            phase = np.searchsorted(edges.ravel(), phase + rng.random(alive.size), "right") - k * phase
            alive, phase = alive[phase < k], phase[phase < k]
        return draws

    def _phases(self) -> tuple[Array, Array]:
        return self.alpha, self.T
