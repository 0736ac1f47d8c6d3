"""State reduction (Grassmann, Taksar and Heyman), by blocks, on a moving front.

Eliminating a block B of states leaves the chain watched on the rest R, with the rates
Q_RR + Q_RB N Q_BR, where N = (-Q_BB)^-1. The diagonal is never updated: it is always the sum of
the rates out. So only non-negative numbers are added, and every entry keeps its relative accuracy.
Only the states linked to eliminated ones are held in a dense matrix, the front.
"""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.chains.matrices import row_sums
from impatient.chains.solvers.ordering import Ordering
from impatient.model.errors import AccuracyWarning
from impatient.model.quantities import Array

_BLOCK = 64
_LEAST_PIVOT = 1e-290


class _Block(NamedTuple):
    start: int
    stop: int
    rest: Array  # positions of the other states of the front
    visits: Array  # N, shape (block, block)
    inflow: Array  # Q_RB
    exits: Array  # N Q_BR, followed by the columns for the leak and the reward


def _visits(rates: Array, out: Array) -> Array:
    """Return N for a block with these inner rates and total rates out of it."""
    size = len(out)
    table = np.column_stack([rates, out])
    np.fill_diagonal(table, 0)
    pivots = table.sum(axis=1)
    if size > 1 and out.any():
        # LAPACK's subtractions cost one rounding error per step spent in the block. A row swap
        # would cost far more, so falling weights make the diagonal win every tie.
        weights = np.linspace(1, 0.5, size)
        try:
            visits = (np.linalg.inv(((np.diag(pivots) - table[:, :size]) * weights).T) * weights).T
            if visits.min() >= 0 and (visits @ pivots).max() < 200:
                return visits
        except np.linalg.LinAlgError:
            pass
    for k in range(size):
        row = table[k, k + 1 :]
        pivots[k] = pivot = max(row.sum(), _LEAST_PIVOT)
        row /= pivot
        table[k + 1 :, k + 1 :] += table[k + 1 :, k, None] * row
    inner = table[:, :size]
    upper, lower = np.eye(size) - np.triu(inner, 1), np.diag(pivots) - np.tril(inner, -1)
    return np.linalg.inv(upper) @ np.linalg.inv(lower.T).T


def _eliminate(
    jumps: sparse.csr_array, plan: Ordering, leak: Array, reward: Array, irreducible: bool = False
) -> Iterator[_Block]:
    """Eliminate every state of a chain that is killed at the rates `leak`."""
    n, entries = jumps.shape[0], jumps.tocoo()
    position = np.empty(n, dtype=np.int32)
    position[plan.order] = np.arange(n)
    rows, columns = position[entries.row], position[entries.col]
    first = np.minimum(rows, columns)
    by_first = np.argsort(first, kind="stable")
    rows, columns, values = rows[by_first], columns[by_first], entries.data[by_first]
    offsets = np.append(0, np.cumsum(np.bincount(first, minlength=n)))
    extras = np.column_stack([leak, reward])[plan.order]
    plain, start, size = n - plan.hubs, 0, _BLOCK
    carried = np.zeros((plan.hubs, plan.hubs + 2))
    while start < n:
        hubs = plan.hubs if start < plain else 0
        stop = min(start + size, plain if start < plain else n)
        count, window, old = stop - start, plan.ends[stop - 1] - start, len(carried) - hubs
        front = np.zeros((window + hubs, window + hubs + 2))
        front[:old, :old], front[:old, window:] = carried[:old, :old], carried[:old, old:]
        front[window:, :old], front[window:, window:] = carried[old:, :old], carried[old:, old:]
        new = slice(offsets[start], offsets[stop])
        i, j = rows[new] - start, columns[new] - start
        if hubs:
            i, j = (np.where(k < window, k, k + start - plain + window) for k in (i, j))
        front[i, j] += values[new]
        front[:count, -2:] += extras[start:stop]
        with np.errstate(all="ignore"):
            visits = _visits(front[:count, :count], front[:count, count:-1].sum(axis=1))
            # The visits must neither overflow nor, where every state can be reached, underflow.
            entering = front[count:, :count].sum(axis=0) if stop < n else np.eye(count)[-1]
            extreme = max(visits.max(), 1 / (entering @ visits).min() if irreducible else 0)
        if count > 1 and not extreme < 1e100:
            size = count // 2  # a smaller block stays within the range of a double
            continue
        exits, inflow = visits @ front[:count, count:], front[count:, :count]
        carried = inflow @ exits
        carried += front[count:, count:]
        rest = np.concatenate([np.arange(stop, start + window), np.arange(n - hubs, n)])
        yield _Block(start, stop, rest, visits, inflow, exits)
        start = stop
        if extreme < 1e45:
            size = min(2 * size, _BLOCK)


def jump_chain(rates: sparse.csr_array, totals: Array) -> sparse.csr_array:
    """Return the rates divided by each state's total."""
    data = rates.data / np.repeat(totals, np.diff(rates.indptr))
    return sparse.csr_array((data, rates.indices, rates.indptr), shape=rates.shape)


def normalised(mantissas: Array, exponents: Array) -> Array:
    """Return the probabilities proportional to mantissas * 2**exponents."""
    mantissas, more = np.frexp(mantissas)
    exponents = exponents + more
    shifts = np.clip(exponents - exponents[mantissas > 0].max(), -2000, 0).astype(np.int32)
    vector = np.ldexp(mantissas.astype(float), shifts)
    return vector / vector.sum()


def reduce_stationary(rates: sparse.csr_array, plan: Ordering) -> Array:
    """Return the stationary vector of an irreducible chain."""
    n, totals = rates.shape[0], row_sums(rates)
    # A chain that starts in the last state and is killed only there visits states in proportion.
    leak = np.zeros(n)
    leak[plan.order[-1]] = 1.0
    steps, doubtful = [], n
    for block in _eliminate(jump_chain(rates, totals), plan, leak, np.zeros(n), irreducible=True):
        weights = block.inflow @ block.visits if block.stop < n else block.visits[-1]
        steps.append((block.start, block.stop, block.rest.astype(np.int32), weights))
        if block.visits.max() > 0.1 / _LEAST_PIVOT:
            doubtful = min(doubtful, block.stop)
    mantissas, exponents = np.zeros(n), np.zeros(n, dtype=np.int64)
    for start, stop, rest, weights in reversed(steps):
        # Each state has its own exponent, so the range may exceed a double's.
        shift = exponents[rest].max() if rest.size else 0
        if rest.size:
            weights = np.ldexp(mantissas[rest], np.maximum(exponents[rest] - shift, -2000).astype(np.int32)) @ weights
        mantissas[start:stop], own = np.frexp(weights)
        exponents[start:stop] = np.where(weights > 0, own, -1100) + shift
    divisors, powers = np.frexp(totals[plan.order])
    ordered = normalised(mantissas / divisors, exponents - powers)
    if ordered[doubtful:].sum() > math.sqrt(_LEAST_PIVOT):
        message = "parts of the chain are linked with a probability below 1e-290, so their shares are uncertain"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    vector = np.empty(n)
    vector[plan.order] = ordered
    return vector


def reduce_rewards(rates: sparse.csr_array, plan: Ordering, leak: Array, reward: Array) -> Array:
    """Return the mean reward earned from each state, at the rates `reward`, until the chain leaks."""
    totals = row_sums(rates) + leak
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = _eliminate(jump_chain(rates, totals), plan, leak / totals, reward / totals)
        steps = [(block.start, block.stop, block.rest.astype(np.int32), block.exits) for block in blocks]
        ordered = np.zeros(len(leak))
        for start, stop, rest, exits in reversed(steps):
            ordered[start:stop] = exits[:, :-2] @ ordered[rest] + exits[:, -1]
    values = np.empty(len(leak))
    values[plan.order] = np.where(np.isnan(ordered), np.inf, ordered)
    return values
