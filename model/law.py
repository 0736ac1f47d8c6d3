"""The law of a non-negative time.

Every law is a sum of three pieces: finitely many atoms, a mixture of laws with a density, and
a probability of being infinite. The solvers see only those pieces, so a new family supplies
a `Continuous` subclass and nothing else.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, brief, unknown
from .quadrature import first_below, tail_sums
from .quantities import TIE, Array, Kind, floats, positive, quantity, shaped

__all__ = ["Continuous", "Law"]

FAMILIES: dict[str, Callable[..., "Law"]] = {}
_KINDS: dict[str, Kind] = dict.fromkeys(["mean", "scale", "loc", "low", "high", "value", "values"], "time")
_KINDS |= {"rate": "rate", "T": "rate"}
_NO_ATOMS = (np.empty(0), np.empty(0))


class Law:
    """The law of a time between arrivals, a service time or a patience. Laws are immutable.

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
    """

    name: ClassVar[str]
    parameters: Mapping[str, Any]
    has_units: bool | None = False
    parts: tuple[tuple[float, "Continuous"], ...] = ()
    atoms: tuple[Array, Array] = _NO_ATOMS
    p_infinite: float = 0.0

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) or isinstance(getattr(type(self), name, None), cached_property):
            raise AttributeError(f"laws are immutable: use replace({name}=...)")
        super().__setattr__(name, value)

    def _declare(self, **given: object) -> dict[str, float]:
        """Check and keep the scalar parameters that were given, and return them."""
        values, units = {}, set()
        for key, value in given.items():
            if value is not None:
                kind, label = _KINDS.get(key, "number"), f"{self.name}: {key}"
                values[key] = positive(label, value, kind, zero=key in ("low", "value"), inf=key == "value")
                if kind != "number" and 0 < values[key] < math.inf:
                    units.add(quantity(label, value, kind)[1])
        self.parameters, self.has_units = values, same_units(self.name, units)
        return values

    def _one_of(self, **choices: object) -> None:
        if sum(value is not None for value in choices.values()) != 1:
            raise InputError(f"{self.name} needs exactly one of {' or '.join(key + '=' for key in choices)}")

    def __str__(self) -> str:
        def write(key: str, value: Any) -> str:
            if isinstance(value, Law):
                return str(value)
            if isinstance(value, list | tuple | np.ndarray):
                return "[" + ", ".join(write(key, item) for item in value) + "]"
            unit = {"time": "s", "rate": "/s"}.get(_KINDS.get(key, ""), "")
            return repr(float(value)).removesuffix(".0") + (unit if self.has_units and value < math.inf else "")

        fields = (
            write(key, value) if key == "value" else f"{key}={write(key, value)}"
            for key, value in self.parameters.items()
        )
        return f"{self._label}({', '.join(fields)})"

    @property
    def _label(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return self.summary

    @property
    def summary(self) -> str:
        """The text form, shortened if it is long."""
        text = str(self)
        return text if len(text) <= 200 else f"{self._label}(<{len(self.atoms[0])} values, mean {self.mean:.6g}>)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def _build(self, parameters: Mapping[str, Any]) -> Self:
        return type(self)(**parameters)

    def _rebuilt(self, parameters: Mapping[str, Any], has_units: bool | None) -> Self:
        law = self._build(parameters)
        if law.has_units is not None:
            vars(law)["has_units"] = bool(has_units)
        return law

    def in_seconds(self) -> Self:
        """Return the same law, with its plain numbers taken as seconds."""
        return self if self.has_units is not False else self._rebuilt(self.parameters, True)

    def scaled(self, factor: float) -> Self:
        """Return the law of `factor` times the variable."""
        powers = {"time": positive("factor", factor), "rate": 1 / factor}
        changed = {
            key: np.multiply(value, powers[_KINDS[key]]) if key in _KINDS else value
            for key, value in self.parameters.items()
        }
        return self._rebuilt(changed, self.has_units)

    def replace(self, **changes: float | str) -> Self:
        """Return the law with other parameters.

        Any law takes ``mean=`` or ``rate=`` (1 / mean), which rescale it. Plain numbers are in
        the law's own unit, which is the second if it has units.
        """
        parameters, has_units, mean = dict(self.parameters), self.has_units, None
        for key, value in changes.items():
            number, unit = quantity(key, value, _KINDS.get(key, "number"))
            if unit and has_units is False:
                raise InputError(f"{key}={value} has a unit, but {self!r} has none; give both a unit or neither")
            has_units = has_units or unit or False
            if isinstance(parameters.get(key), float):
                parameters[key] = number
            elif key == "mean" and "value" in parameters:
                parameters["value"] = number
            elif key in ("mean", "rate"):
                mean = positive(key, number) ** (1 if key == "mean" else -1)
            else:
                scalars = [name for name, held in parameters.items() if isinstance(held, float)]
                raise unknown(f"parameter of {self._label}", key, dict.fromkeys([*scalars, "mean", "rate"]))
        law = self._rebuilt(parameters, has_units)
        if mean is not None and not 0 < law.mean < math.inf:
            raise InputError(f"{law!r} has mean {law.mean:g}, so it cannot be rescaled to a mean of {mean:g}")
        return law if mean is None else law.scaled(mean / law.mean)

    def _sum_parts(self, method: str, x: Array, *args: int) -> Array:
        total = np.zeros(x.shape)
        with np.errstate(over="ignore", divide="ignore"):
            for weight, part in self.parts:
                total += weight * getattr(part, method)(x, *args)
        return total

    @cached_property
    def _atom_sums(self) -> tuple[Array, Array]:
        return np.append(0.0, np.cumsum(self.atoms[1])), np.append(tail_sums(self.atoms[1]), 0.0)

    def _side(self, x: ArrayLike, above: bool, closed: bool) -> Any:
        points = floats("x", x)
        flat = points.ravel()
        total = self._sum_parts("_sf" if above else "_cdf", np.maximum(flat, 0))
        if self.atoms[0].size:
            edge = flat * (1 - TIE if closed else 1 + TIE)
            total += self._atom_sums[above][np.searchsorted(self.atoms[0], edge, "left" if closed else "right")]
        return shaped(np.minimum(total + above * self.p_infinite, 1.0), points)

    def sf(self, x: ArrayLike, *, inclusive: bool = False) -> Any:
        """Return P(X > x), or P(X >= x) if `inclusive`."""
        return self._side(x, True, inclusive)

    def cdf(self, x: ArrayLike, *, inclusive: bool = True) -> Any:
        """Return P(X <= x), or P(X < x) if not `inclusive`."""
        return self._side(x, False, not inclusive)

    def quantile(self, p: ArrayLike) -> Any:
        """Return the least x with P(X <= x) >= p."""
        levels = probabilities(p)
        flat = levels.ravel()
        values = first_below(lambda x: -self.cdf(x), -flat * (1 - 1e-15))
        for atom in np.unique(np.searchsorted(self.atoms[0], values)):
            if atom < len(self.atoms[0]):
                values[np.isclose(values, self.atoms[0][atom], rtol=4 * TIE, atol=0)] = self.atoms[0][atom]
        return shaped(np.select([flat == 0, flat == 1], self.support, values), levels)

    def excess(self, x: ArrayLike, order: int = 1) -> Any:
        """Return E[(X - x)^order; x < X < inf] for x >= 0 and order >= 1."""
        points = floats("x", x)
        flat = points.ravel()
        total = self._sum_parts("_excess", flat, order)
        values, weights = self.atoms
        if values.size:
            # Moments about each atom, from the top down, so that nothing is subtracted.
            about, gaps = [tail_sums(weights)], np.diff(values)
            for k in range(1, order + 1):
                steps = sum(math.comb(k, j) * about[j][1:] * gaps ** (k - j) for j in range(k))
                about.append(np.append(tail_sums(np.asarray(steps)), 0.0))
            index = np.minimum(np.searchsorted(values, flat), len(values) - 1)
            gap = np.maximum(values[index] - flat, 0)
            total += sum(math.comb(order, j) * about[j][index] * gap ** (order - j) for j in range(order + 1))
        return shaped(total, points)

    def deficit(self, x: ArrayLike) -> Any:
        """Return E(x - X)+, the integral of the cdf up to x >= 0."""
        points = floats("x", x)
        flat = points.ravel()
        total = self._sum_parts("_deficit", flat)
        values = self.atoms[0]
        if values.size:
            below = self._atom_sums[0][1:]
            at_atoms = np.append(0.0, np.cumsum(below[:-1] * np.diff(values)))
            total += np.interp(flat, values, at_atoms) + below[-1] * np.maximum(flat - values[-1], 0)
        return shaped(total, points)

    def limited_mean(self, x: ArrayLike) -> Any:
        """Return E min(X, x), the integral of the survival function up to x >= 0."""
        points = floats("x", x)
        flat = points.ravel()
        values = flat - self.deficit(flat)
        far = flat > 100 * self._finite_mean
        if far.any():
            values[far] = self._finite_mean - self.excess(flat[far]) + self.p_infinite * flat[far]
        return shaped(values, points)

    @cached_property
    def _finite_mean(self) -> float:
        return float(sum(w * part._moment(1) for w, part in self.parts) + self.atoms[0] @ self.atoms[1])

    def moment(self, order: int) -> float:
        """Return E[X^order], which may be inf."""
        if self.p_infinite:
            return math.inf
        return float(sum(w * part._moment(order) for w, part in self.parts) + self.atoms[0] ** order @ self.atoms[1])

    @cached_property
    def mean(self) -> float:
        """The mean, which may be inf."""
        return math.inf if self.p_infinite else self._finite_mean

    @cached_property
    def var(self) -> float:
        """The variance, which may be inf."""
        if self.mean == math.inf:
            return math.inf
        if not self.parts:
            return float((self.atoms[0] - self.mean) ** 2 @ self.atoms[1])
        return max(self.moment(2) - self.mean**2, 0.0)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value."""
        ends = [end for _, part in self.parts for end in part._ends] + [math.inf] * (self.p_infinite > 0)
        ends += [*self.atoms[0][:1], *self.atoms[0][-1:]]
        return float(min(ends)), float(max(ends))

    def reach(self, probability: float) -> float:
        """Return a time that a finite value exceeds with at most this probability."""
        if probability not in self._reaches:
            with np.errstate(over="ignore", divide="ignore"):
                ends = [part._ends[1] if part._ends[1] < math.inf else part._isf(probability) for _, part in self.parts]
            if len(self._reaches) > 100:
                self._reaches.clear()
            self._reaches[probability] = float(max([0.0, *ends, *self.atoms[0][-1:]]))
        return self._reaches[probability]

    @cached_property
    def _reaches(self) -> dict[float, float]:
        return {}

    def sample(self, size: int | tuple[int, ...], seed: int | np.random.Generator | None = None) -> Array:
        """Return independent draws, from a generator or from a new one with this seed."""
        return self._draw(np.random.default_rng(seed), int(np.prod(size))).reshape(size)

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        values = np.concatenate([np.zeros(len(self.parts)), self.atoms[0], [np.inf] * (self.p_infinite > 0)])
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
        forms = [form for _, part in self.parts if (form := part._phases()) is not None]
        if self.atoms[0].size or self.p_infinite or len(forms) < len(self.parts):
            return None
        from scipy.linalg import block_diag

        alpha = np.concatenate([weight * form[0] for (weight, _), form in zip(self.parts, forms)])
        return alpha, block_diag(*(form[1] for form in forms))

    @cached_property
    def is_exponential(self) -> bool:
        """Whether the law is exponential, under whatever name."""
        form = self.parts[0][1]._phases() if len(self.parts) == 1 and self.parts[0][0] == 1 else None
        return form is not None and len(form[0]) == 1

    @property
    def is_constant(self) -> bool:
        """Whether the law has a single value."""
        return self.support[0] == self.support[1]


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


def same_units(name: str, flags: set[bool] | set[bool | None]) -> bool | None:
    """Return whether times have units, refusing a mix of times with and without."""
    if True in flags and False in flags:
        raise InputError(f"{name} mixes times with and without units; give all of them a unit or none")
    return True if True in flags else False if False in flags else None


def times(name: str, values: Any, kind: Kind = "time") -> tuple[Array, bool | None]:
    """Return an array of times or rates that may be written with units, and whether they were."""
    try:
        raw = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must have rows of equal length, not {brief(values)}") from None
    if raw.dtype.kind == "m":
        return floats(name, raw / np.timedelta64(1, "s")), True
    if raw.dtype.kind in "fiu":
        array = floats(name, raw).copy()
        return array, False if (np.isfinite(array) & (array != 0)).any() else None
    pairs = [quantity(name, item, kind) for item in raw.ravel().tolist()]
    array = floats(name, [number for number, _ in pairs]).reshape(raw.shape)
    return array, same_units(name, {unit for number, unit in pairs if 0 < abs(number) < math.inf})


def probabilities(p: ArrayLike) -> Array:
    """Return an array of levels for a quantile function."""
    levels = floats("p", p)
    if ((levels < 0) | (levels > 1)).any():
        raise InputError(f"p must lie from 0 to 1, not {brief(p)}")
    return levels
