"""How often the lattice's reported error covers the true one, on random queues with exact answers."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import row

import impatient as ip
from impatient.model.result import accuracy_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from oracles import random_case, shortness

# These seeds played no part in setting the estimator's safety factors.
SEEDS = range(10_000, 11_000)


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    ratios = []
    met = []
    for seed in SEEDS:
        queue, exact = random_case(seed)
        result = ip.solve(queue, method="lattice", warn=False)
        ratios.append(shortness(result, exact(queue))[0])
        met.append(accuracy_of(result).tol <= 1e-6)
    yield row(
        f"% of {len(SEEDS):,} queues where the error covers all measures", 100 * np.mean(np.array(ratios) <= 1), ">= 99"
    )
    yield row("largest true error over reported error", max(ratios), "<= 3")
    yield row("% that meet tol=1e-6 with no warning", 100 * np.mean(met), ">= 98")
