"""The law of a non-negative time.

Every law is a sum of three pieces: finitely many atoms, a mixture of laws with a density, and
a probability of being infinite. The solvers see only those pieces, so a new family supplies
a `Continuous` subclass and nothing else.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError, unknown
from impatient.model.numerics.quadrature import first_below, tail_sums
from impatient.model.quantities import TIE, Array, Kind, floats, positive, probabilities, quantity, same_units, shaped

if TYPE_CHECKING:
    from impatient.model.laws.continuous import Continuous

__all__ = ["Law"]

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
