"""Markovian arrival processes, whose successive gaps depend on each other.

A hidden chain moves at the rates D0 without an arrival, and at the rates D1 with one. Its generator is D0 + D1, with
the stationary law pi, so customers come at the rate lambda = pi D1 1. One gap alone has the phase-type law
(pi D1 / lambda, D0), which is what the methods of a `Law` describe.
"""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from impatient.model.errors import InputError, OutOfReachError
from impatient.model.laws.markovian_paths import draw_gaps
from impatient.model.laws.phase import PhaseType
from impatient.model.numerics.floats import Array
from impatient.model.quantities import SUM_TOLERANCE, floats, same_units, shaped, times

MARKOVIAN = "Markovian"
# The solvers' work grows as the cube of the states. With this many, a solve takes up to a minute.
MAX_STATES = 32


def _rates(name: str, values: Any, dimensions: int) -> tuple[Array, bool | None]:
    """Return a list or a square matrix of finite rates, and whether they had units."""
    if (isinstance(values, list | tuple) or np.ndim(values)) and len(values) > MAX_STATES:
        raise OutOfReachError(f"{name} has {len(values):,} states, past the limit of {MAX_STATES}")
    array, has_units = times(name, values, "rate")
    if array.ndim != dimensions or not array.size or len(set(array.shape)) > 1:
        form = "a list, such as [1, 12]" if dimensions == 1 else "a square matrix, such as [[0, 0.02], [0.3, 0]]"
        raise InputError(f"{name} must be {form}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array, has_units


def _require_no_negative(name: str, rates: Array) -> None:
    if (rates < 0).any():
        raise InputError(f"{name} has the negative rate {rates.min():g}; rates must be at least 0")


def _off_diagonal(matrix: Array) -> Array:
    return matrix - np.diag(matrix.diagonal())


def _require_connected(name: str, switches: Array) -> None:
    """Refuse states that cannot reach each other, as the long run would then depend on the start."""
    reaches = np.linalg.matrix_power(np.eye(len(switches)) + (switches > 0), len(switches)) > 0
    if not reaches.all():
        source, target = np.argwhere(~reaches)[0] + 1
        raise InputError(
            f"{name}: state {target} cannot be reached from state {source}; each must be able to reach all others"
        )


class MAP(PhaseType):
    """A Markovian arrival process, ``map(D0=[[-1.02, 0.02], [0.3, -12.3]], D1=[[1, 0], [0, 12]])``.

    It can be only the `arrival` of a queue. Its `mean`, `sf` and the like describe one gap.

    Parameters
    ----------
    D0 : array_like, shape (k, k)
        The rates of moving between states with no arrival, for k <= 32. The diagonal makes D0 + D1 a generator.
    D1 : array_like, shape (k, k)
        The rates of moving, or of staying, with an arrival.

    Attributes
    ----------
    D0, D1 : ndarray
    state_rates, state_shares, mean_stays : ndarray
        For each state: its rate of arrivals, its share of the time, and how long a visit to it lasts on average.

    See Also
    --------
    MMPP : The usual case, in which an arrival never changes the state.
    """

    name = "map"

    def __init__(self, D0: Any, D1: Any) -> None:
        hidden, hidden_units = _rates("map: D0", D0, 2)
        arrivals, arrival_units = _rates("map: D1", D1, 2)
        if hidden.shape != arrivals.shape:
            raise InputError(f"map: D0 has {len(hidden)} states but D1 has {len(arrivals)}; they must agree")
        _require_no_negative("map: D0, off its diagonal,", _off_diagonal(hidden))
        _require_no_negative("map: D1", arrivals)
        sums = (hidden + arrivals).sum(axis=1)
        if (is_wrong := np.abs(sums) > SUM_TOLERANCE * np.abs(hidden.diagonal())).any():
            row = int(np.argmax(is_wrong))
            raise InputError(f"map: D0 + D1 is not a generator: its row {row + 1} sums to {sums[row]:.6g}, not to 0")
        self.parameters = {"D0": hidden, "D1": arrivals}
        self.has_units = same_units(self.name, {hidden_units, arrival_units})
        self._set_process(_off_diagonal(hidden), arrivals)

    def _set_process(self, hidden_moves: Array, arrivals: Array) -> None:
        """Derive the process and the law of one gap from the rates, none of which is negative."""
        switches = hidden_moves + _off_diagonal(arrivals)
        if not arrivals.any():
            raise InputError(f"{self.name}: nobody ever arrives; some state needs a positive rate of arrivals")
        _require_connected(self.name, switches)
        leaving = switches.sum(axis=1)
        generator = switches - np.diag(leaving)
        weights = np.append(1.0, np.linalg.solve(-generator[1:, 1:].T, generator[0, 1:]))

        self.D1 = arrivals
        self.state_rates = arrivals.sum(axis=1)
        self.D0 = hidden_moves - np.diag(hidden_moves.sum(axis=1) + self.state_rates)
        self.state_shares = weights / weights.sum()
        self.mean_stays = 1 / leaving if len(leaving) > 1 else np.array([math.inf])
        self._generator = generator
        self.dependence = MARKOVIAN if len(leaving) > 1 else None

        after_arrivals = self.state_shares @ arrivals
        self.alpha = after_arrivals / after_arrivals.sum()
        self.T = self.D0
        self._exits = self.state_rates

    @property
    def _outline(self) -> str:
        return f"{self._label}(<{len(self.D0)} states, mean gap {self.mean:.6g}>)"

    @cached_property
    def _finite_mean(self) -> float:
        return 1 / float(self.state_shares @ self.state_rates)

    @cached_property
    def _memory(self) -> float:
        """About how long the hidden chain takes to forget its state."""
        decay_rates = np.sort(-np.linalg.eigvals(self._generator).real)
        return float(1 / decay_rates[1]) if len(decay_rates) > 1 else 0.0

    def _with_longer_gaps(self, factor: float) -> Self:
        """Return the process with its rates of arrival divided by a factor, and the same switching.

        If arrivals change the state, the two cannot be told apart, and all times are stretched.
        """
        if _off_diagonal(self.D1).any():
            return self.scaled(factor)
        arrivals = self.D1 / factor
        return self._rebuilt({"D0": self._generator - arrivals, "D1": arrivals}, self.has_units)

    def dispersion(self, width: ArrayLike) -> Any:
        """Return the variance over the mean of the number of arrivals in a time. It is 1 for Poisson arrivals."""
        from scipy.linalg import expm

        widths = floats("width", width)
        if not ((widths > 0) & (widths < math.inf)).all():
            raise InputError("width must be positive and finite")
        # The covariance of the rate at lag u is alpha exp(Q u) v lambda, where v is each rate less the mean rate.
        # Two more coordinates integrate that twice.
        size = len(self.D0)
        extended = np.zeros((size + 2, size + 2))
        extended[:size, :size] = self._generator
        extended[:size, size] = self.state_rates - 1 / self.mean
        extended[size, size + 1] = 1.0
        twice_integrated = expm(widths.reshape(-1, 1, 1) * extended)[:, :size, -1] @ self.alpha
        return shaped(1 + 2 * twice_integrated / widths.ravel(), widths)

    def sample(self, size: int | tuple[int, ...], seed: int | np.random.Generator | None = None) -> Array:
        """Return successive gaps of the process. With several axes, each column is a separate path."""
        rng = np.random.default_rng(seed)
        steps, *others = np.atleast_1d(size).tolist()
        starts = rng.choice(len(self.alpha), math.prod(others), p=self.alpha)
        return draw_gaps(self.D0, self.D1, starts, steps, rng).gaps.reshape(size)


class MMPP(MAP):
    """Poisson arrivals whose rate switches at random, ``mmpp(rates=[1, 12], switches=[[0, 0.02], [0.3, 0]])``.

    This is the Markov-modulated Poisson process, the usual model of traffic that comes in bursts.

    Parameters
    ----------
    rates : array_like, shape (k,)
        The rate of arrivals in each state, for k <= 32. Some may be 0.
    switches : array_like, shape (k, k)
        The rate of moving from the row's state to the column's. The diagonal is 0, or that of a generator.

    Examples
    --------
    >>> bursts = MMPP(rates=[1, 12], switches=[[0, 0.02], [0.3, 0]])
    >>> bursts.state_shares.round(4), round(1 / bursts.mean, 4)
    (array([0.9375, 0.0625]), 1.6875)
    """

    name = "mmpp"

    def __init__(self, rates: Any, switches: Any) -> None:
        state_rates, rate_units = _rates("mmpp: rates", rates, 1)
        matrix, switch_units = _rates("mmpp: switches", switches, 2)
        if len(matrix) != len(state_rates):
            raise InputError(
                f"mmpp has {len(state_rates)} rates but switches for {len(matrix)} states; they must agree"
            )
        moves = _off_diagonal(matrix)
        _require_no_negative("mmpp: rates", state_rates)
        _require_no_negative("mmpp: switches", moves)
        diagonal = matrix.diagonal()
        if diagonal.any() and not np.allclose(-diagonal, moves.sum(axis=1), rtol=SUM_TOLERANCE, atol=0):
            raise InputError(
                "mmpp: switches holds rates, not probabilities, so its diagonal must be 0 or that of a generator"
            )
        self.parameters = {"rates": state_rates, "switches": moves}
        self.has_units = same_units(self.name, {rate_units, switch_units})
        self._set_process(moves, np.diag(state_rates))

    def _with_longer_gaps(self, factor: float) -> Self:
        return self._rebuilt({**self.parameters, "rates": self.state_rates / factor}, self.has_units)
