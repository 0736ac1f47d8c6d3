"""Quasi-birth-death chains: levels of phases, with moves of at most one level."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from impatient.chains.foreign import precision_of, with_mended_sums
from impatient.chains.markov import MarkovChain
from impatient.chains.matrices import as_sparse, generator_of
from impatient.model.errors import InputError, UnstableQueueError
from impatient.model.numerics.floats import Array
from impatient.model.quantities import whole

# Rates up and down that are equal on paper may differ by this share.
_DRIFT_ROUNDING = 1e-14
# Each round of logarithmic reduction doubles the levels covered. It ends when the paths still open are below rounding.
_MAX_DOUBLINGS = 100
_OPEN_PATHS = 1e-18


def level_dependent_qbd(*, down: Sequence[Any], local: Sequence[Any], up: Sequence[Any]) -> MarkovChain:
    """Return the finite chain with these blocks; its states are (level, phase).

    Parameters
    ----------
    local : sequence of L matrices, shape (m_n, m_n)
        Moves within level n. A negative diagonal means continuous time.
    up : sequence of L - 1 matrices, shape (m_n, m_n+1)
        Moves from level n to n + 1.
    down : sequence of L - 1 matrices, shape (m_n+1, m_n)
        Moves from level n + 1 to n.
    """
    return _assembled(down, local, up)


def _assembled(down: Sequence[Any], local: Sequence[Any], up: Sequence[Any], precision: float = 0.0) -> MarkovChain:
    """Return that chain, given any rounding that the blocks have had and no longer show."""
    if not len(up) == len(down) == len(local) - 1:
        raise InputError(f"{len(local)} levels need {len(local) - 1} up and down blocks, not {len(up)} and {len(down)}")
    sizes = [as_sparse(block, f"local[{n}]").shape[0] for n, block in enumerate(local)]
    starts = np.append(0, np.cumsum(sizes))
    pieces = []
    for name, blocks, source, target in (("local", local, 0, 0), ("up", up, 0, 1), ("down", down, 1, 0)):
        for n, block in enumerate(blocks):
            entries = as_sparse(block, f"{name}[{n}]").tocoo()
            shape = (sizes[n + source], sizes[n + target])
            if entries.shape != shape:
                raise InputError(f"{name}[{n}] must have shape {shape}, not {entries.shape}")
            pieces.append((entries.data, entries.row + starts[n + source], entries.col + starts[n + target]))
    data, rows, columns = (np.concatenate(part) for part in zip(*pieces))
    matrix = sparse.csr_array((data, (rows, columns)), shape=(starts[-1],) * 2)
    states = [(n, phase) for n, size in enumerate(sizes) for phase in range(size)]
    continuous = bool(matrix.diagonal().min() < 0)
    precision = max(precision, precision_of(*down, *local, *up))
    return MarkovChain(with_mended_sums(matrix, precision, continuous), states, continuous=continuous)


class QBD:
    """A chain on levels 0, 1, 2, ... whose blocks are the same from level 1 on.

    Parameters
    ----------
    down, local, up : array_like, shape (m, m)
        Moves one level down, within a level and one level up. A negative diagonal in `local`
        means continuous time.
    boundary : array_like, shape (m0, m0), optional
        Moves within level 0; by default ``local + down``.
    boundary_up, boundary_down : array_like, shapes (m0, m) and (m, m0), optional
        Moves from level 0 to 1 and back; by default `up` and `down`.

    Raises
    ------
    UnstableQueueError
        If the level does not drift downward.

    Examples
    --------
    >>> round(QBD(down=[[1.0]], local=[[-1.5]], up=[[0.5]]).mean_level, 9)
    1.0
    """

    def __init__(
        self,
        *,
        down: Any,
        local: Any,
        up: Any,
        boundary: Any = None,
        boundary_up: Any = None,
        boundary_down: Any = None,
    ) -> None:
        given = (down, local, up)
        down = as_sparse(down, "down").toarray()
        local = as_sparse(local, "local").toarray()
        up = as_sparse(up, "up").toarray()
        if not down.shape == local.shape == up.shape == up.shape[::-1]:
            raise InputError(
                f"down, local and up must be square and alike, not {down.shape}, {local.shape}, {up.shape}"
            )
        self._boundary = (
            local + down if boundary is None else boundary,
            up if boundary_up is None else boundary_up,
            down if boundary_down is None else boundary_down,
        )
        first, rise, fall = self._boundary
        # Three levels hold every kind of row, so this checks them all.
        _assembled([fall, down], [first, local, local + up], [rise, up], precision_of(*given))
        self._down = down
        self._up = up
        # In either kind of time, this leaves the generator.
        self._local = local - np.diag((down + local + up).sum(axis=1))
        phases = MarkovChain.from_generator(generator_of(down + local + up)).stationary_vectors()
        rises = phases @ up.sum(axis=1)
        falls = phases @ down.sum(axis=1)
        if (rises >= falls * (1 - _DRIFT_ROUNDING)).any():
            worst = np.argmax(rises - falls)
            load = rises[worst] / falls[worst] if falls[worst] else np.inf
            raise UnstableQueueError(f"the QBD is unstable: its mean rate up is {load:.6g} times that down", load)

    @cached_property
    def G(self) -> Array:
        """The law of the phase on first reaching the level below, by logarithmic reduction."""
        identity = np.eye(len(self._up))
        rise = np.linalg.solve(-self._local, self._up)
        fall = np.linalg.solve(-self._local, self._down)
        passage = fall.copy()
        climbing = rise.copy()
        for _ in range(_MAX_DOUBLINGS):
            returns = (rise @ fall + fall @ rise) * (1 - identity)
            rise_twice = rise @ rise
            fall_twice = fall @ fall
            # The diagonal comes from the row sums, which keeps the digits near zero drift.
            pivot = np.diag((returns + rise_twice + fall_twice).sum(axis=1)) - returns
            rise = np.linalg.solve(pivot, rise_twice)
            fall = np.linalg.solve(pivot, fall_twice)
            passage += climbing @ fall
            climbing = climbing @ rise
            if climbing.sum() < _OPEN_PATHS:
                break
        return np.maximum(passage, 0)

    @cached_property
    def R(self) -> Array:
        """The matrix with level(n + 1) = level(n) R for n >= 1."""
        return np.maximum(self._up @ np.linalg.inv(-(self._local + self._up @ self.G)), 0)

    @cached_property
    def _first_levels(self) -> tuple[Array, Array]:
        first, rise, fall = (as_sparse(block) for block in self._boundary)
        watched = sparse.block_array([[first, rise], [fall, sparse.csr_array(self._local + self._up @ self.G)]])
        zero, one = np.split(MarkovChain.from_generator(generator_of(watched)).stationary(), [first.shape[0]])
        total = zero.sum() + self._from_here_up(one).sum()
        return zero / total, one / total

    def _from_here_up(self, row: Array) -> Array:
        return np.linalg.solve((np.eye(len(row)) - self.R).T, row)

    def level(self, n: int) -> Array:
        """Return the stationary probabilities of the phases of level n."""
        zero, one = self._first_levels
        return one @ np.linalg.matrix_power(self.R, int(n) - 1) if whole("n", n, 0) else zero.copy()

    @property
    def mean_level(self) -> float:
        """The stationary mean of the level."""
        return float(self._from_here_up(self._from_here_up(self._first_levels[1])).sum())
