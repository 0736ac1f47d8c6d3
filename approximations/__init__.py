"""Formulas and bounds by paper, checks of stability, and simulation.

Each paper has a module or a package, and what several of them need is in `common`. `catalog` lists the results that
`impatient.verify` knows, as the `claims` that each makes. `stability` is behind `impatient.check`, and
`simulation` behind `impatient.simulate`.
"""

from typing import TYPE_CHECKING

from impatient.model.lazy import lazy_exports

__all__ = ["baccelli", "bae", "cosmetatos_prastacos", "daley", "many_servers", "moyal", "table_one"]

if TYPE_CHECKING:
    from impatient.approximations import baccelli, bae, cosmetatos_prastacos, daley, many_servers, moyal
    from impatient.approximations.cosmetatos_prastacos import table_one
else:
    _SOURCES = dict.fromkeys(["baccelli", "bae", "daley", "many_servers", "moyal"], ())
    _SOURCES |= {"cosmetatos_prastacos": ("table_one",)}
    __getattr__ = lazy_exports(__name__, _SOURCES)


def __dir__() -> list[str]:
    return __all__
