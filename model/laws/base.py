"""The law of a non-negative time.

Every law is a sum of three pieces: finitely many atoms, a mixture of laws with a density, and
a probability of being infinite. The solvers see only those pieces, so a new family supplies
a `Continuous` subclass and nothing else. The two classes share this module because each is
defined through the other: a `Law` sums over its continuous parts, and each part is a `Law`.
"""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError, unknown
from impatient.model.laws.atoms import Atoms, atom_deficit, atom_excess
from impatient.model.laws.parameters import Parametric, changeable_parameters, parameter_kind
from impatient.model.numerics.floats import ROUNDING, Array
from impatient.model.numerics.monotone import count_above, first_below, tail_sums
from impatient.model.quantities import TIE, floats, positive, probabilities, quantity, shaped

# Matrices of this order are still quick to exponentiate.
MAX_PHASES = 500
# Longer text is shortened in messages and tables.
_MAX_SUMMARY = 200
# Beyond this many means, x - E(x - X)+ has lost two digits, and the mean less the excess is used.
_FAR_MEANS = 100
# One solve asks a law for about ten different reaches.
_MAX_CACHED_REACHES = 100


class Law(Parametric):
    """The distribution of a time between arrivals, a service time or a patience. Laws are immutable.

    Attributes
    ----------
    parameters : mapping
        The arguments that rebuild the law, in seconds if they had units.
    has_units : bool or None
        Whether the times had units; None if no unit would change the law, as for ``det(0)``.
    parts : tuple of (float, Continuous)
        The weights and laws of the pieces with a density.
    atoms : tuple of ndarray
        The finite values with positive probability, increasing, and their probabilities.
    p_infinite : float
        The probability of an infinite value, G(inf) for a patience.
    dependence : str or None
        None if successive times are independent. Otherwise it names the kind of process, which a `Scope` must list.
    """

    parts: tuple[tuple[float, "Continuous"], ...] = ()
    atoms: Atoms = (np.empty(0), np.empty(0))
    p_infinite: float = 0.0
    dependence: str | None = None

    def __repr__(self) -> str:
        return self.summary

    @property
    def summary(self) -> str:
        """The text form, shortened if it is long."""
        return str(self) if len(str(self)) <= _MAX_SUMMARY else self._outline

    @property
    def _outline(self) -> str:
        return f"{self._label}(<{len(self.atoms[0])} values, mean {self.mean:.6g}>)"

    def replace(self, **changes: float | str) -> Self:
        """Return the law with other parameters.

        Any law takes ``mean=`` or ``rate=`` (1 / mean), which rescale it; bursty arrivals keep their
        switching. Plain numbers are in the law's own unit, which is the second if it has units.
        """
        parameters = dict(self.parameters)
        has_units = self.has_units
        mean = None
        for key, value in changes.items():
            number, has_unit = quantity(key, value, parameter_kind(key))
            if has_unit and has_units is False:
                raise InputError(f"{key}={value} has a unit, but {self!r} has none; give both a unit or neither")
            has_units = has_units or has_unit
            if isinstance(parameters.get(key), float):
                parameters[key] = number
            elif key == "mean" and "value" in parameters:
                parameters["value"] = number
            elif key == "mean":
                mean = positive(key, number)
            elif key == "rate":
                mean = 1 / positive(key, number)
            else:
                raise unknown(f"parameter of {self._label}", key, changeable_parameters(self))
        law = self._rebuilt(parameters, has_units)
        if mean is None:
            return law
        if not 0 < law.mean < math.inf:
            raise InputError(f"{law!r} has mean {law.mean:g}, so it cannot be rescaled to a mean of {mean:g}")
        return law._with_longer_gaps(mean / law.mean)

    def _with_longer_gaps(self, factor: float) -> Self:
        """Return the law with its mean multiplied by a factor, as when the load changes."""
        return self.scaled(factor)

    def _sum_parts(self, method: str, x: Array, *args: int) -> Array:
        total = np.zeros(x.shape)
        with np.errstate(over="ignore", divide="ignore"):
            for weight, part in self.parts:
                total += weight * getattr(part, method)(x, *args)
        return total

    @cached_property
    def _mass_before_atom(self) -> Array:
        return np.append(0.0, np.cumsum(self.atoms[1]))

    @cached_property
    def _mass_from_atom(self) -> Array:
        return np.append(tail_sums(self.atoms[1]), 0.0)

    def _count_atoms(self, x: Array, with_ties: bool) -> Array:
        """Return the number of atoms below each x, with or without those that tie with it."""
        if with_ties:
            return np.searchsorted(self.atoms[0], x * (1 + TIE), "right")
        return np.searchsorted(self.atoms[0], x * (1 - TIE), "left")

    def sf(self, x: ArrayLike, *, inclusive: bool = False) -> Any:
        """Return P(X > x), or P(X >= x) if `inclusive`."""
        points = floats("x", x)
        flat = points.ravel()
        total = self._sum_parts("_sf", np.maximum(flat, 0))
        if self.atoms[0].size:
            total += self._mass_from_atom[self._count_atoms(flat, with_ties=not inclusive)]
        return shaped(np.minimum(total + self.p_infinite, 1.0), points)

    def cdf(self, x: ArrayLike, *, inclusive: bool = True) -> Any:
        """Return P(X <= x), or P(X < x) if not `inclusive`."""
        points = floats("x", x)
        flat = points.ravel()
        total = self._sum_parts("_cdf", np.maximum(flat, 0))
        if self.atoms[0].size:
            total += self._mass_before_atom[self._count_atoms(flat, with_ties=inclusive)]
        return shaped(np.minimum(total, 1.0), points)

    def quantile(self, p: ArrayLike) -> Any:
        """Return the least x with P(X <= x) >= p."""
        levels = probabilities(p)
        flat = levels.ravel()
        values = first_below(lambda x: -self.cdf(x), -flat * (1 - ROUNDING))
        # The search stops where it first ties with an atom, just below it.
        atoms = self.atoms[0]
        for index in np.unique(np.searchsorted(atoms, values)):
            if index < len(atoms):
                values[np.isclose(values, atoms[index], rtol=4 * TIE, atol=0)] = atoms[index]
        return shaped(np.select([flat == 0, flat == 1], self.support, values), levels)

    def excess(self, x: ArrayLike, order: int = 1) -> Any:
        """Return E[(X - x)^order; x < X < inf] for x >= 0 and order >= 1."""
        points = floats("x", x)
        flat = points.ravel()
        total = self._sum_parts("_excess", flat, order)
        if self.atoms[0].size:
            total += atom_excess(self.atoms, flat, order)
        return shaped(total, points)

    def deficit(self, x: ArrayLike) -> Any:
        """Return E(x - X)+, the integral of the cdf up to x >= 0."""
        points = floats("x", x)
        flat = points.ravel()
        total = self._sum_parts("_deficit", flat)
        if self.atoms[0].size:
            total += atom_deficit(self.atoms, flat)
        return shaped(total, points)

    def limited_mean(self, x: ArrayLike) -> Any:
        """Return E min(X, x), the integral of the survival function up to x >= 0."""
        points = floats("x", x)
        flat = points.ravel()
        values = flat - self.deficit(flat)
        far = flat > _FAR_MEANS * self._finite_mean
        if far.any():
            values[far] = self._finite_mean - self.excess(flat[far]) + self.p_infinite * flat[far]
        return shaped(values, points)

    def _finite_moment(self, order: int) -> float:
        """Return E[X^order; X < inf]."""
        values, weights = self.atoms
        return float(sum(weight * part._moment(order) for weight, part in self.parts) + values**order @ weights)

    @cached_property
    def _finite_mean(self) -> float:
        return self._finite_moment(1)

    def moment(self, order: int) -> float:
        """Return E[X^order], which may be inf."""
        return math.inf if self.p_infinite else self._finite_moment(order)

    @cached_property
    def mean(self) -> float:
        """The mean, which may be inf."""
        return math.inf if self.p_infinite else self._finite_mean

    @cached_property
    def var(self) -> float:
        """The variance, which may be inf."""
        if self.mean == math.inf:
            return math.inf
        if self.parts:
            return max(self.moment(2) - self.mean**2, 0.0)
        values, weights = self.atoms
        return float((values - self.mean) ** 2 @ weights)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value."""
        values = self.atoms[0]
        ends = [end for _, part in self.parts for end in part._ends] + [*values[:1], *values[-1:]]
        if self.p_infinite:
            ends.append(math.inf)
        return float(min(ends)), float(max(ends))

    def tail_error(self) -> float:
        """Return the relative error of the first two moments that comes from measuring a tail, and continuing it."""
        errors = [0.0]
        for order in (1, 2):
            error = sum(weight * part._moment_error(order) for weight, part in self.parts)
            errors.append(error and error / self._finite_moment(order))
        return max(errors)

    def reach(self, probability: float) -> float:
        """Return a time that a finite value exceeds with at most this probability."""
        reach = self._reaches.get(probability)
        if reach is None:
            with np.errstate(over="ignore", divide="ignore"):
                ends = [part._ends[1] if part._ends[1] < math.inf else part._isf(probability) for _, part in self.parts]
            if len(self._reaches) > _MAX_CACHED_REACHES:
                self._reaches.clear()
            reach = float(max([0.0, *ends, *self.atoms[0][-1:]]))
            self._reaches[probability] = reach
        return reach

    @cached_property
    def _reaches(self) -> dict[float, float]:
        return {}

    def sample(self, size: int | tuple[int, ...], seed: int | np.random.Generator | None = None) -> Array:
        """Return independent draws, from a generator or from a new one with this seed."""
        return self._draw(np.random.default_rng(seed), int(np.prod(size))).reshape(size)

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        # Each draw chooses a part, an atom or infinity. The parts' zeros are filled in afterwards.
        values = np.concatenate([np.zeros(len(self.parts)), self.atoms[0], [np.inf] if self.p_infinite else []])
        if len(values) == 1 and not self.parts:
            return np.full(size, values[0])
        edges = np.cumsum(np.concatenate([[weight for weight, _ in self.parts], self.atoms[1]]))
        choice = np.searchsorted(edges[: len(values) - 1], rng.random(size), "right")
        draws = values[choice]
        for index, (_, part) in enumerate(self.parts):
            chosen = np.flatnonzero(choice == index)
            draws[chosen] = part._draw(rng, len(chosen))
        return draws

    def phases(self) -> tuple[Array, Array] | None:
        """Return (alpha, T) if the law is exactly of phase type, with at most 500 phases."""
        if self.atoms[0].size or self.p_infinite:
            return None
        starts = []
        blocks = []
        for weight, part in self.parts:
            form = part._phases()
            if form is None:
                return None
            starts.append(weight * form[0])
            blocks.append(form[1])
        from scipy.linalg import block_diag

        return np.concatenate(starts), block_diag(*blocks)

    @cached_property
    def is_exponential(self) -> bool:
        """Whether the law is exponential, under whatever name."""
        if len(self.parts) != 1:
            return False
        weight, part = self.parts[0]
        form = part._phases() if weight == 1 else None
        return form is not None and len(form[0]) == 1

    @property
    def is_constant(self) -> bool:
        """Whether the law has a single value."""
        return self.support[0] == self.support[1]


# A quantile is first bracketed among these multiples of the mean, and then twice on this many even points.
_QUANTILE_BRACKETS = 2.0 ** np.arange(-40, 61)
_QUANTILE_POINTS = 33
# Stands in for an infinite mean there.
_LARGE_MEAN = 1e100
# A law narrower than this share of its location is taken to be this wide, which bounds the grids.
_MIN_RELATIVE_WIDTH = 1e-6
# How near its lower end, in widths, the cdf is probed for its power, and the decimals that the probe is good to.
_PROBE_AT_ZERO = (1e-40, 9)
# Above 0 the rounding of the end itself keeps the probe further off.
_PROBE_ABOVE_ZERO = (1e-7, 4)


class Continuous(Law):
    """A law with a density.

    A subclass sets `name`, which enters it in the text form, calls ``_declare`` with its
    parameters, and defines ``_partial``. It may override the other underscored methods with closed
    forms. They take flat arrays of x >= 0.
    """

    _ends: tuple[float, float] = (0.0, math.inf)

    @property
    def parts(self) -> tuple[tuple[float, "Continuous"], ...]:  # type: ignore[override]
        """The law itself, with weight 1."""
        return ((1.0, self),)

    def _partial(self, x: Array, order: int, above: bool) -> Array:
        """Return E[X^order; X > x], or E[X^order; X <= x]."""
        raise NotImplementedError

    def _sf(self, x: Array) -> Array:
        return self._partial(x, 0, above=True)

    def _cdf(self, x: Array) -> Array:
        return self._partial(x, 0, above=False)

    def _excess(self, x: Array, order: int) -> Array:
        terms = (math.comb(order, k) * (-x) ** (order - k) * self._partial(x, k, True) for k in range(order + 1))
        return np.maximum(sum(terms), 0)

    def _excesses(self, x: float, orders: int) -> list[float]:
        """Return E[(X - x)^k; X > x] for k = 0 to `orders`. Each halving of a lattice asks for the same ones."""
        key, values = vars(self).get("_last_excesses", (None, []))
        if key != (x, orders):
            point = np.array([x])
            values = [float(self._sf(point)[0])]
            values += [float(self._excess(point, k)[0]) for k in range(1, orders + 1)]
            vars(self)["_last_excesses"] = ((x, orders), values)
        return values

    def _deficit(self, x: Array) -> Array:
        return np.maximum(x * self._cdf(x) - self._partial(x, 1, above=False), 0)

    def _moment(self, order: int) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            return float(self._excess(np.zeros(1), order)[0])

    def _moment_error(self, order: int) -> float:
        return 0.0

    def _isf(self, probability: float) -> float:
        """Return the x with P(X > x) = probability; a few digits are enough."""
        low, high = self._ends
        with np.errstate(all="ignore"):
            points = low + min(self.mean - low, _LARGE_MEAN) * _QUANTILE_BRACKETS
            for _ in range(2):
                index = max(count_above(self._sf(points), probability), 1)
                points = np.linspace(points[index - 1], points[index], _QUANTILE_POINTS)
        return min(float(points[-1]), high)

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
        first, _, last = self.deciles
        return max(last - first, _MIN_RELATIVE_WIDTH * last)

    @property
    def kinks(self) -> Array:
        """Points inside the support at which the density may not be smooth."""
        return np.empty(0)

    @cached_property
    def onset(self) -> float:
        """The power with which the cdf leaves 0; inf if it is flatter than any power that matters."""
        low = self._ends[0]
        distance, decimals = _PROBE_ABOVE_ZERO if low else _PROBE_AT_ZERO
        with np.errstate(all="ignore"):
            near, far = self._cdf(low + distance * self.width * np.array([1, 2]))
        return round(math.log2(far / near), decimals) if 0 < near < far else math.inf
