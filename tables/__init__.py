"""Published tables: the printed numbers, set beside the recomputed ones.

`cosmetatos_prastacos` and `whitt` recompute their papers' tables, the second from the figures in `whitt_printed`.
Each returns the `Table` of `layout`.
"""

from collections.abc import Callable
from functools import partial

from impatient.model import Rows
from impatient.model.errors import unknown
from impatient.tables import cosmetatos_prastacos
from impatient.tables.layout import Table
from impatient.tables.whitt import whitt_table

__all__ = ["Table", "list_tables", "table"]

_TABLES: dict[str, tuple[str, Callable[[], Table]]] = {
    "cosmetatos-prastacos-1": (
        "Table I: the error of formula (20) for D/M/1 with a sojourn limit",
        cosmetatos_prastacos.as_published,
    ),
    "cosmetatos-prastacos-1-eq11": ("Table I with the wait limit of (11)", cosmetatos_prastacos.under_11),
    "cosmetatos-prastacos-1-one-root": ("Table I for the one-root formula", cosmetatos_prastacos.one_root),
    "cosmetatos-prastacos-example": ("the worked example of section 5", cosmetatos_prastacos.worked_example),
    "whitt-1": ("100 servers: Erlang-2 service and patience, beside Erlang-A", partial(whitt_table, 1)),
    "whitt-2": ("100 servers: Erlang-2 and lognormal patience", partial(whitt_table, 2)),
    "whitt-3": ("100 servers: long and variable lognormal patience", partial(whitt_table, 3)),
    "whitt-5": ("100 servers: Erlang-2 service and long Erlang-2 patience", partial(whitt_table, 5)),
    "whitt-7": ("100 servers: four service laws, the constant one simulated", partial(whitt_table, 7)),
}


def list_tables() -> Rows:
    """Return the name and a description of each table."""
    return Rows({"name": name, "description": description} for name, (description, _) in _TABLES.items())


def table(name: str) -> Table:
    """Recompute a published table.

    Examples
    --------
    >>> sum(cell["agrees"] for cell in table("cosmetatos-prastacos-1"))
    43
    """
    if name not in _TABLES:
        raise unknown("table", name, _TABLES)
    return _TABLES[name][1]()
