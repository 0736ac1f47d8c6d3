"""Table I and the worked example of Cosmetatos and Prastacos (1985)."""

from collections.abc import Callable
from itertools import product
from typing import Any

from impatient.approximations import cosmetatos_prastacos as formulas
from impatient.approximations.cosmetatos_prastacos import TABLE_LIMITS, TABLE_LOADS, table_one
from impatient.chains import dm1
from impatient.discretize.lattice.refinement import solve_lattice
from impatient.model import Deterministic, Queue, Result, Rows
from impatient.tables.layout import Table, rounding

PRINTED = """
    -0.14 -0.00 -0.00 -0.00 -0.00
    -0.85 -0.09 -0.00 -0.00 -0.00
    -1.25 -0.50 -0.10 -0.00 -0.00
    -1.26 -0.72 -0.51 -0.05 -0.00
    -1.02 -0.31 -0.34 -0.35 -0.02
    -0.67  0.03  0.17 -0.03 -0.21
    -0.31  0.14  0.32  0.38  0.21
    -0.14  0.10  0.21  0.30  0.30
    -0.01  0.02  0.05  0.08  0.09
"""


# The loss that the worked example allows, and a tolerance that leaves six digits in differences of the chain.
_EXAMPLE_LOSS = 0.06
_EXAMPLE_TOL = 1e-9


def _cells(variant: str) -> list[dict[str, Any]]:
    errors = table_one(variant=variant).ravel().tolist()
    cells = []
    for (rho, m), error, printed in zip(product(TABLE_LOADS, TABLE_LIMITS), errors, PRINTED.split()):
        exact = float(dm1(rho, m).stationary()[-1])
        found = {"rho": rho, "m": m, "exact_loss": exact, "approximate_loss": exact + error / 100, "computed": error}
        cells.append(found | {"printed": float(printed), "agrees": abs(error - float(printed)) <= rounding(printed)})
    return cells


def _panel(cells: list[dict[str, Any]], title: str, show: Callable[[dict[str, Any]], str]) -> Rows:
    rows = (
        {"rho": f"{rho:.2f}"} | {f"m={cell['m']}": show(cell) for cell in cells if cell["rho"] == rho}
        for rho in TABLE_LOADS
    )
    return Rows(rows, title)


def _beside_print(variant: str) -> Table:
    cells = _cells(variant)
    agreeing = [cell for cell in cells if cell["agrees"]]
    notes = [
        "Entries are 100 x (formula (20) - exact loss), in percentage points.",
        f"{len(agreeing)} of {len(cells)} cells round to the printed value; the others are marked *.",
    ]
    panels = [
        _panel(cells, "Computed", lambda cell: f"{cell['computed']:.2f}" + ("" if cell["agrees"] else "*")),
        _panel(cells, "Printed", lambda cell: f"{cell['printed']:.2f}"),
    ]
    return Table(cells, f"Cosmetatos & Prastacos (1985), Table I, with the wait limit of ({variant})", notes, panels)


def as_published() -> Table:
    """Return Table I, from the exact chain and formula (20)."""
    table = _beside_print("9")
    table.notes += [
        f"Erratum: rho={cell['rho']}, m={cell['m']} is {cell['computed']:.4f}, which rounds to {cell['computed']:.2f}; "
        f"the paper prints {cell['printed']:.2f}."
        for cell in table
        if not cell["agrees"]
    ]
    table.notes.append("Formula (20) is used with its exponent corrected to mq (1 - rho) / rho.")
    return table


def under_11() -> Table:
    """Return Table I with the wait limit (11), which the paper mentions but does not tabulate."""
    table = _beside_print("11")
    table.notes.append(
        f"The paper's table uses (9). "
        f"The largest error here is {max(abs(cell['computed']) for cell in table):.2f} points."
    )
    return table


def one_root() -> Table:
    """Return Table I for the one-root formula."""
    cells = _cells("one-root")
    for cell in cells:
        del cell["printed"], cell["agrees"]
    notes = [
        "Entries are 100 x (one-root formula - exact loss), in percentage points.",
        f"The largest is {max(abs(cell['computed']) for cell in cells):.2g}, "
        f"against {abs(table_one()).max():.2f} for (20).",
    ]
    return Table(
        cells,
        "Table I for the one-root formula",
        notes,
        [_panel(cells, "Computed", lambda cell: f"{cell['computed']:.1e}")],
    )


def worked_example() -> Table:
    """Return the example of section 5: at most 6% lost at rho = 1."""
    limit = formulas.limit_for_loss(_EXAMPLE_LOSS)
    loss = formulas.critical_loss(limit)
    wait = formulas.critical_wait(limit)

    def solved(patience: float) -> Result:
        return solve_lattice(Queue("det(1)", "exp(mean=1)", Deterministic(patience)), _EXAMPLE_TOL)

    shorter = solved(limit - 0.5)
    exact = solved(limit)
    longer = solved(limit + 0.5)
    slope = longer.loss_probability - shorter.loss_probability
    figures = [
        ("wait limit mq, by (24)", "7", limit, limit + (_EXAMPLE_LOSS - exact.loss_probability) / slope),
        ("loss probability (24)", "0.06", loss, exact.loss_probability),
        ("mean wait (23)", "3.22", wait, exact.mean_wait),
        ("mean wait of the served", "less than 3", (wait - limit * loss) / (1 - loss), exact.mean_wait_served),
        (
            "implied cost ratio (27)",
            "about 70",
            formulas.implied_cost_ratio(limit),
            (shorter.mean_wait - longer.mean_wait) / slope,
        ),
    ]
    notes = ["The chain's cost ratio is a central difference between limits half a period either side."]
    rows = (dict(zip(("quantity", "printed", "formula", "chain"), figure)) for figure in figures)
    return Table(rows, "Cosmetatos & Prastacos (1985), the worked example of section 5", notes)
