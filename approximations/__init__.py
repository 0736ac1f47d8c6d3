"""Formulas and bounds by paper, checks of stability, and simulation."""

from typing import TYPE_CHECKING

from impatient.model.lazy import lazy_exports

__all__ = ["baccelli", "bae", "cosmetatos_prastacos", "daley", "many_servers", "moyal", "table_one"]

if TYPE_CHECKING:
    from impatient.approximations import baccelli, bae, cosmetatos_prastacos, daley, many_servers, moyal
    from impatient.approximations.cosmetatos_prastacos import table_one
else:
    _SOURCES = dict.fromkeys(__all__[:-1], ()) | {"cosmetatos_prastacos": ("table_one",)}
    __getattr__ = lazy_exports(__name__, _SOURCES)


def __dir__() -> list[str]:
    return __all__
