"""The base of every law with a density."""

import math
from functools import cached_property

import numpy as np

from impatient.model.laws.base import Law
from impatient.model.numerics.quadrature import first_below
from impatient.model.quantities import Array


class Continuous(Law):
    """A law with a density.

    A subclass sets `name`, which enters it in the text form, calls ``_declare`` with its
    parameters, and defines the underscored methods below on flat arrays of x >= 0.
    """

    _ends: tuple[float, float] = (0.0, math.inf)

    @property
    def parts(self) -> tuple[tuple[float, "Continuous"], ...]:  # type: ignore[override]
        """The law itself, with weight 1."""
        return ((1.0, self),)

    def _sf(self, x: Array) -> Array:
        return self._partial(x, 0, above=True)

    def _cdf(self, x: Array) -> Array:
        return self._partial(x, 0, above=False)

    def _partial(self, x: Array, order: int, above: bool) -> Array:
        """Return E[X^order; X > x], or E[X^order; X <= x]."""
        raise NotImplementedError

    def _excess(self, x: Array, order: int) -> Array:
        terms = (math.comb(order, k) * (-x) ** (order - k) * self._partial(x, k, True) for k in range(order + 1))
        return np.maximum(sum(terms), 0)

    def _excesses(self, x: float, orders: int) -> list[float]:
        """Return E[(X - x)^k; X > x] for k = 0 to `orders`, remembering the last answer."""
        key, values = vars(self).get("_last_excesses", (None, []))
        if key != (x, orders):
            point = np.array([x])
            values = [float(self._sf(point)[0]), *(float(self._excess(point, k)[0]) for k in range(1, orders + 1))]
            vars(self)["_last_excesses"] = (x, orders), values
        return values

    def _deficit(self, x: Array) -> Array:
        return np.maximum(x * self._cdf(x) - self._partial(x, 1, above=False), 0)

    def _moment(self, order: int) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            return float(self._excess(np.zeros(1), order)[0])

    def _isf(self, probability: float) -> float:
        """Return the x with P(X > x) = probability; a few digits are enough."""
        low, high = self._ends
        with np.errstate(all="ignore"):
            grid = low + min(self.mean - low, 1e100) * 2.0 ** np.arange(-40, 61)
            for _ in range(2):
                index = min(max(int((self._sf(grid) > probability).sum()), 1), len(grid) - 1)
                grid = np.linspace(grid[index - 1], grid[index], 33)
        return min(float(grid[-1]), high)

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        return first_below(self._sf, 1 - rng.random(size))

    def _phases(self) -> tuple[Array, Array] | None:
        return None

    @cached_property
    def deciles(self) -> tuple[float, float, float]:
        """Roughly the first decile, the median and the last decile."""
        with np.errstate(over="ignore"):
            return self._isf(0.9), self._isf(0.5), self._isf(0.1)

    @property
    def width(self) -> float:
        """The distance from the first decile to the last: the scale that a grid must resolve."""
        return max(self.deciles[2] - self.deciles[0], 1e-6 * self.deciles[2])

    @property
    def kinks(self) -> Array:
        """Points inside the support at which the density may not be smooth."""
        return np.empty(0)

    @cached_property
    def onset(self) -> float:
        """The power with which the cdf leaves 0; inf if it is flatter than any power that matters."""
        low = self._ends[0]
        with np.errstate(all="ignore"):
            near, far = self._cdf(low + (1e-7 if low else 1e-40) * self.width * np.array([1, 2]))
        return round(math.log2(far / near), 4 if low else 9) if 0 < near < far else math.inf
