"""Phase-type laws: the time to absorption of a finite Markov chain."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError
from impatient.model.laws.base import MAX_PHASES, Continuous
from impatient.model.numerics.floats import Array
from impatient.model.numerics.uniformization import evolve
from impatient.model.quantities import probability_vector, times

# A row may sum above 0 by this share of its diagonal, as when rates are typed to ten digits.
_ROW_SLACK = 1e-9
# An exit rate below this share of the diagonal is the rounding of the row's sum.
_NO_EXIT = 1e-14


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
        rates = -np.diag(self.T)
        exits = -self.T.sum(axis=1)
        moves = self.T + np.diag(rates)
        if (moves < 0).any() or (rates <= 0).any() or (exits < -_ROW_SLACK * rates).any():
            raise InputError("phase: T needs a negative diagonal, no negative rate off it, and row sums of at most 0")
        self._exits = np.where(exits > _NO_EXIT * rates, exits, 0.0)
        ends = self._exits > 0
        for _ in range(k):
            ends = ends | (moves @ ends > 0)
        if not ends.all():
            raise InputError(f"phase: T never ends from phase {np.argmin(ends)}; a row sum must be below 0")

    def _evolve(self, x: Array) -> Array:
        """Return, per x, the law of the phase, then the cdf, then the cdf's integral times the top rate."""
        k = len(self.alpha)
        extended = np.zeros((k + 2, k + 2))
        extended[:k, :k] = self.T
        extended[:k, k] = self._exits
        extended[k, k + 1] = -self.T.diagonal().min()
        return evolve(np.append(self.alpha, [0.0, 0.0]), extended, x)

    def _sf(self, x: Array) -> Array:
        return self._evolve(x)[:, :-2].sum(axis=1)

    def _cdf(self, x: Array) -> Array:
        return self._evolve(x)[:, -2]

    def _deficit(self, x: Array) -> Array:
        return self._evolve(x)[:, -1] / -self.T.diagonal().min()

    def _remaining(self, order: int) -> Array:
        """Return a moment of the remaining time from each phase."""
        moments = np.ones(len(self.alpha))
        for n in range(1, order + 1):
            moments = n * np.linalg.solve(-self.T, moments)
        return moments

    def _moment(self, order: int) -> float:
        return float(self.alpha @ self._remaining(order))

    def _excess(self, x: Array, order: int) -> Array:
        return self._evolve(x)[:, :-2] @ self._remaining(order)

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        k = len(self.alpha)
        rates = -self.T.diagonal()
        # Row i of the cumulative jump probabilities is shifted by i, so one search serves all rows.
        edges = np.minimum(np.cumsum(self.T / rates[:, None] + np.eye(k), axis=1), 1) + np.arange(k)[:, None]
        draws = np.zeros(size)
        alive = np.arange(size)
        phase = rng.choice(k, size, p=self.alpha)
        while alive.size:
            draws[alive] += rng.standard_exponential(alive.size) / rates[phase]
            phase = np.searchsorted(edges.ravel(), phase + rng.random(alive.size), "right") - k * phase
            alive = alive[phase < k]
            phase = phase[phase < k]
        return draws

    def _phases(self) -> tuple[Array, Array]:
        return self.alpha, self.T
