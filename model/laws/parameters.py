"""The parameters of a law: their checks, their units and their text form."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from impatient.model.errors import InputError
from impatient.model.quantities import Kind, positive, quantity, same_units

# The laws that text may name. A subclass enters by setting `name`.
FAMILIES: dict[str, Callable[..., Any]] = {}

# The parameters that change with the unit of time. All others are plain numbers.
_KINDS: dict[str, Kind] = dict.fromkeys(["mean", "scale", "loc", "low", "high", "value", "values"], "time")
_KINDS |= dict.fromkeys(["rate", "rates", "switches", "T", "D0", "D1"], "rate")
_UNITS = {"time": "s", "rate": "/s", "number": ""}


def parameter_kind(name: str) -> Kind:
    """Return whether a parameter is a time, a rate or a plain number."""
    return _KINDS.get(name, "number")


class Parametric:
    """An immutable object that its name and its parameters rebuild."""

    name: ClassVar[str]
    parameters: Mapping[str, Any]
    has_units: bool | None = False

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) or isinstance(getattr(type(self), name, None), cached_property):
            raise AttributeError(f"laws are immutable: use replace({name}=...)")
        super().__setattr__(name, value)

    def _declare(self, **given: object) -> dict[str, float]:
        """Check and keep the scalar parameters that were given, and return them."""
        values = {}
        units = set()
        for key, value in given.items():
            if value is None:
                continue
            kind = parameter_kind(key)
            label = f"{self.name}: {key}"
            values[key] = positive(label, value, kind, zero=key in ("low", "value"), inf=key == "value")
            if kind != "number" and 0 < values[key] < math.inf:
                units.add(quantity(label, value, kind).has_unit)
        self.parameters = values
        self.has_units = same_units(self.name, units)
        return values

    def _one_of(self, **choices: object) -> None:
        given = [value for value in choices.values() if value is not None]
        if len(given) != 1:
            raise InputError(f"{self.name} needs exactly one of {' or '.join(key + '=' for key in choices)}")

    @property
    def _label(self) -> str:
        return self.name

    def _written(self, key: str, value: Any) -> str:
        if isinstance(value, Parametric):
            return str(value)
        if isinstance(value, list | tuple | np.ndarray):
            return "[" + ", ".join(self._written(key, item) for item in value) + "]"
        number = repr(float(value)).removesuffix(".0")
        return number + _UNITS[parameter_kind(key)] if self.has_units and value < math.inf else number

    def __str__(self) -> str:
        arguments = []
        for key, value in self.parameters.items():
            text = self._written(key, value)
            arguments.append(text if key == "value" else f"{key}={text}")
        return f"{self._label}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parametric) and str(self) == str(other)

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
        return self._rebuilt(self.parameters, True) if self.has_units is False else self

    def scaled(self, factor: float) -> Self:
        """Return the law of `factor` times the variable."""
        factors = {"time": positive("factor", factor), "rate": 1 / factor}
        parameters = dict(self.parameters)
        for key in parameters.keys() & _KINDS.keys():
            parameters[key] = np.multiply(parameters[key], factors[_KINDS[key]])
        return self._rebuilt(parameters, self.has_units)


def changeable_parameters(law: Parametric) -> list[str]:
    """Return the names that a law's `replace` takes."""
    scalars = [name for name, value in law.parameters.items() if isinstance(value, float)]
    return list(dict.fromkeys([*scalars, "mean", "rate"]))
