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

from impatient.chains.matrices import jump_chain, row_sums
from impatient.chains.solvers.ordering import Ordering
from impatient.model import AccuracyWarning
from impatient.model.numerics.floats import UNDERFLOW, Array

# States eliminated at once. Set by trial; benchmarks/bare_chains.py shows a change.
_BLOCK = 64
# LAPACK's inverse costs one rounding per step spent in a block, so it serves only up to this mean number of steps.
_MAX_STEPS_IN_BLOCK = 200
# A block is halved if its visits span more than this, so that a product of three stays inside a double.
_MAX_RANGE = 1e100
# It is doubled again once they span less than this, since doubling about squares the range.
_SAFE_RANGE = 1e45
# Visits of this size come from a pivot that was floored.
_FLOORED_VISITS = 0.1 / UNDERFLOW
# A binary exponent below every double's, for a probability of 0, and a shift that flushes any mantissa to 0.
_ZERO_EXPONENT = -1100
_FLUSH = -2000


class _EliminatedBlock(NamedTuple):
    """An eliminated block, with what is needed to restore it."""

    start: int
    stop: int
    rest: Array  # positions of the other states of the front
    visits: Array  # N, shape (block, block)
    inflow: Array  # Q_RB
    exits: Array  # N Q_BR, followed by the columns for the leak and the reward


def _visits_by_lapack(inner: Array, totals: Array) -> Array | None:
    """Return N by a plain inverse, or None if its subtractions would cost digits."""
    # A row swap would cost many digits, so falling weights make the diagonal win every tie.
    weights = np.linspace(1, 0.5, len(totals))
    try:
        visits = (np.linalg.inv(((np.diag(totals) - inner) * weights).T) * weights).T
    except np.linalg.LinAlgError:
        return None
    return visits if visits.min() >= 0 and (visits @ totals).max() < _MAX_STEPS_IN_BLOCK else None


def _visits(rates: Array, out: Array) -> Array:
    """Return N for a block with these inner rates and total rates out of it."""
    size = len(out)
    table = np.column_stack([rates, out])
    np.fill_diagonal(table, 0)
    inner = table[:, :size]
    pivots = table.sum(axis=1)
    if size > 1 and out.any() and (visits := _visits_by_lapack(inner, pivots)) is not None:
        return visits
    for k in range(size):
        row = table[k, k + 1 :]
        pivots[k] = max(row.sum(), UNDERFLOW)
        row /= pivots[k]
        table[k + 1 :, k + 1 :] += table[k + 1 :, k, None] * row
    upper = np.eye(size) - np.triu(inner, 1)
    lower = np.diag(pivots) - np.tril(inner, -1)
    return np.linalg.inv(upper) @ np.linalg.inv(lower.T).T


class _Assembler:
    """Builds each front: the states of a window, then the hubs, then columns for the leak and the reward."""

    def __init__(self, jumps: sparse.csr_array, ordering: Ordering, leak: Array, reward: Array) -> None:
        n = jumps.shape[0]
        entries = jumps.tocoo()
        position = np.empty(n, dtype=np.int32)
        position[ordering.order] = np.arange(n)
        rows = position[entries.row]
        columns = position[entries.col]
        # An entry joins the front when the first of its two states is eliminated.
        first = np.minimum(rows, columns)
        by_first = np.argsort(first, kind="stable")
        self._rows = rows[by_first]
        self._columns = columns[by_first]
        self._values = entries.data[by_first]
        self._offsets = np.append(0, np.cumsum(np.bincount(first, minlength=n)))
        self._extras = np.column_stack([leak, reward])[ordering.order]

    def front(self, carried: Array, start: int, stop: int, window: int, hubs: int) -> Array:
        """Return the front for a block, from what the blocks before it left and from its own entries."""
        old = len(carried) - hubs
        front = np.zeros((window + hubs, window + hubs + 2))
        front[:old, :old] = carried[:old, :old]
        front[:old, window:] = carried[:old, old:]
        front[window:, :old] = carried[old:, :old]
        front[window:, window:] = carried[old:, old:]
        new = slice(self._offsets[start], self._offsets[stop])
        rows = self._rows[new] - start
        columns = self._columns[new] - start
        if hubs:
            skipped = len(self._extras) - hubs - start - window
            rows = np.where(rows < window, rows, rows - skipped)
            columns = np.where(columns < window, columns, columns - skipped)
        front[rows, columns] += self._values[new]
        front[: stop - start, -2:] += self._extras[start:stop]
        return front


def _eliminate(
    jumps: sparse.csr_array, ordering: Ordering, leak: Array, reward: Array, irreducible: bool = False
) -> Iterator[_EliminatedBlock]:
    """Eliminate every state of a chain that is killed at the rates `leak`."""
    n = jumps.shape[0]
    assembler = _Assembler(jumps, ordering, leak, reward)
    first_hub = n - ordering.hubs
    carried = np.zeros((ordering.hubs, ordering.hubs + 2))
    start = 0
    size = _BLOCK
    while start < n:
        hubs = ordering.hubs if start < first_hub else 0
        stop = min(start + size, n - hubs)
        count = stop - start
        window = ordering.ends[stop - 1] - start
        front = assembler.front(carried, start, stop, window, hubs)
        inflow = front[count:, :count]
        with np.errstate(all="ignore"):
            visits = _visits(front[:count, :count], front[:count, count:-1].sum(axis=1))
            # The visits must neither overflow nor, where every state can be reached, underflow.
            entering = inflow.sum(axis=0) if stop < n else np.eye(count)[-1]
            extent = max(visits.max(), 1 / (entering @ visits).min() if irreducible else 0)
        if count > 1 and not extent < _MAX_RANGE:
            size = count // 2
            continue
        exits = visits @ front[:count, count:]
        carried = inflow @ exits
        carried += front[count:, count:]
        rest = np.concatenate([np.arange(stop, start + window), np.arange(n - hubs, n)]).astype(np.int32)
        yield _EliminatedBlock(start, stop, rest, visits, inflow, exits)
        start = stop
        if extent < _SAFE_RANGE:
            size = min(2 * size, _BLOCK)


def _shifted(mantissas: Array, exponents: Array) -> Array:
    """Return mantissas * 2**exponents, for exponents of at most 0."""
    return np.ldexp(mantissas, np.clip(exponents, _FLUSH, 0).astype(np.int32))


def normalised(mantissas: Array, exponents: Array) -> Array:
    """Return the probabilities proportional to mantissas * 2**exponents."""
    mantissas, more = np.frexp(mantissas)
    exponents = exponents + more
    vector = _shifted(mantissas, exponents - exponents[mantissas > 0].max())
    return vector / vector.sum()


def reduce_stationary(rates: sparse.csr_array, ordering: Ordering) -> Array:
    """Return the stationary vector of an irreducible chain."""
    n = rates.shape[0]
    totals = row_sums(rates)
    # A chain that starts in the last state and is killed only there visits states in proportion.
    leak = np.zeros(n)
    leak[ordering.order[-1]] = 1.0
    steps = []
    first_doubtful = n
    for block in _eliminate(jump_chain(rates, totals), ordering, leak, np.zeros(n), irreducible=True):
        weights = block.inflow @ block.visits if block.stop < n else block.visits[-1]
        steps.append((block.start, block.stop, block.rest, weights))
        if block.visits.max() > _FLOORED_VISITS:
            first_doubtful = min(first_doubtful, block.stop)

    # Each state has its own exponent, so the range may exceed a double's.
    mantissas = np.zeros(n)
    exponents = np.zeros(n, dtype=np.int64)
    for start, stop, rest, weights in reversed(steps):
        shift = exponents[rest].max() if rest.size else 0
        visits = _shifted(mantissas[rest], exponents[rest] - shift) @ weights if rest.size else weights
        mantissas[start:stop], own = np.frexp(visits)
        exponents[start:stop] = np.where(visits > 0, own, _ZERO_EXPONENT) + shift
    divisors, powers = np.frexp(totals[ordering.order])
    ordered = normalised(mantissas / divisors, exponents - powers)
    if ordered[first_doubtful:].sum() > math.sqrt(UNDERFLOW):
        message = f"parts of the chain are linked with a probability below {UNDERFLOW:g}, so their shares are uncertain"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    vector = np.empty(n)
    vector[ordering.order] = ordered
    return vector


def reduce_rewards(rates: sparse.csr_array, ordering: Ordering, leak: Array, reward: Array) -> Array:
    """Return the mean reward earned from each state, at the rates `reward`, until the chain leaks."""
    totals = row_sums(rates) + leak
    ordered = np.zeros(len(leak))
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = _eliminate(jump_chain(rates, totals), ordering, leak / totals, reward / totals)
        steps = [(block.start, block.stop, block.rest, block.exits) for block in blocks]
        for start, stop, rest, exits in reversed(steps):
            ordered[start:stop] = exits[:, :-2] @ ordered[rest] + exits[:, -1]
    values = np.empty(len(leak))
    values[ordering.order] = np.where(np.isnan(ordered), np.inf, ordered)
    return values
