"""MarkovChain against quantecon and a plain sparse solve."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import quantecon
from measure import peak_mb, row, seconds
from scipy import sparse
from scipy.sparse.linalg import spsolve

from impatient.chains import MarkovChain
from impatient.chains.matrices import generator_of


def _tandem(size: int, coupling: float = 1.0) -> tuple[Any, np.ndarray]:
    """Return a grid of two queues with a product form, and that form. `coupling` weakens the cut through its middle."""
    up = sparse.eye_array(size, k=1)
    same = sparse.eye_array(size)
    if coupling < 1:
        weak = sparse.diags_array(np.where(np.arange(size - 1) == size // 2, coupling, 1.0), offsets=1)
        rates = sparse.kron(weak + 1.5 * weak.T, same) + sparse.kron(same, up + 2 * up.T)
        first = 1.5
    else:
        # Customers jump over a full queue, which keeps the product form.
        full = sparse.diags_array((np.arange(size) == size - 1).astype(float))
        rates = sparse.kron(up, same) + sparse.kron(full, up) + 1.5 * (sparse.kron(up.T, up) + sparse.kron(up.T, full))
        rates = rates + 2 * sparse.kron(same, up.T)
        first = 1.5
    law = np.outer(first ** -np.arange(size), 2.0 ** -np.arange(size)).ravel()
    return generator_of(rates), law / law.sum()


def _birth_death(size: int, ratio: float) -> tuple[Any, np.ndarray]:
    law = ratio ** np.arange(size)
    return generator_of(
        sparse.diags_array([np.full(size - 1, ratio), np.ones(size - 1)], offsets=[1, -1])
    ), law / law.sum()


def _ours(generator: Any) -> np.ndarray:
    return MarkovChain.from_generator(generator).stationary()


def _plain(generator: Any) -> np.ndarray:
    return spsolve(sparse.csc_array(generator.T)[1:, 1:], -generator[[0], 1:].toarray().ravel())


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    rng = np.random.default_rng(0)
    n = 2000
    ring = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    quantecon.gth_solve(np.ones((2, 2)) / 2)  # compiles it
    for name, generator in (
        ("tandem", _tandem(45)[0]),
        ("random", generator_of(sparse.random_array((n, n), density=4 / n, rng=rng) + ring)),
    ):
        ratio = seconds(partial(quantecon.gth_solve, generator.toarray()), 2) / seconds(partial(_ours, generator), 7)
        yield row(f"2,000 states, {name}: speed over quantecon", ratio, ">= 50", peak_mb(partial(_ours, generator)))
    large = {
        "birth-death, 1,000,000 states": _birth_death(10**6, 0.999),
        "tandem, 300 x 300": _tandem(300),
        "grid, 300 x 300, halves coupled at 1e-14": _tandem(300, 1e-14),
    }
    for name, (generator, law) in large.items():
        order = rng.permutation(len(law))
        shuffled = generator[order][:, order]
        law = law[order]
        ratio = max(
            seconds(partial(_ours, matrix), 2) / seconds(partial(_plain, matrix), 2) for matrix in (generator, shuffled)
        )
        yield row(f"{name}: time over spsolve, worse of two orders", ratio, "<= 5", peak_mb(partial(_ours, shuffled)))
        yield row(
            f"{name}: largest relative error, shuffled",
            np.abs(_ours(shuffled)[law > 1e-300] / law[law > 1e-300] - 1).max(),
            "<= 1e-10",
        )
