"""The likelihood of counts in equal bins under a Markov-modulated Poisson process, and the EM step that raises it.

Time is counted in bins. Let P(n) be the matrix of the probabilities of n arrivals in a bin and of the state at its end,
given the state at its start. The likelihood of the counts is pi P(n_1) P(n_2) ... 1. The state may switch inside a bin,
so a short burst is not mistaken for a milder state.

P comes from uniformization. Events come at a rate theta that no state exceeds, and each is an arrival, with the matrix
K1 = diag(rates) / theta, or not, with K0 = I + (Q - diag(rates)) / theta. The expected number of events of each kind is
an entry of K0 or K1 times the derivative of the log-likelihood by that entry. The expected time in a state is the
derivative by its own entry of K0, over theta. The EM step divides the events by the times.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from impatient.model.numerics.floats import TINY, Array, ceil_divide
from impatient.model.numerics.uniformization import poisson_weights

# A bin has more events than its largest count or theta by at most this many standard deviations, and this many more.
_DEVIATIONS = 6
_SPARE_EVENTS = 12
# The bins are cut into stretches, which are passed through side by side. None is shorter than this.
_LEAST_STRETCH = 24
# Every move keeps at least this weight, so that a count which the model cannot explain does not end the pass.
_FLOOR = 1e-150


class Modulation(NamedTuple):
    """The rates of arrival and of switching, per bin."""

    rates: Array
    switches: Array  # with 0 on the diagonal


class Expectations(NamedTuple):
    """What the hidden chain is expected to have done, given the counts."""

    log_likelihood: float
    times: Array
    arrivals: Array
    switches: Array

    def best_modulation(self) -> Modulation:
        """Return the rates under which that is likeliest."""
        times = self.times + TINY
        return Modulation(self.arrivals / times, self.switches / times[:, None])


class _BinMatrices:
    """P(n) for every count, by way of the paths with each number of events."""

    def __init__(self, model: Modulation, largest: int) -> None:
        size = len(model.rates)
        event_rates = model.rates + model.switches.sum(axis=1)
        self._theta = max(float(event_rates.max()), 1.0)
        self._silent = np.eye(size) + (model.switches - np.diag(event_rates)) / self._theta
        self._arrival = model.rates / self._theta
        events = int(max(largest, self._theta) + _DEVIATIONS * math.sqrt(self._theta)) + _SPARE_EVENTS
        self._weights = poisson_weights(self._theta, np.arange(events))

        # By events, then by count and first state together, and by last state.
        self._paths = np.zeros((events, (largest + 1) * size, size))
        self._paths[0, :size] = np.eye(size)
        for before, after in zip(self._paths, self._paths[1:]):
            np.matmul(before, self._silent, out=after)
            after[size:] += before[:-size] * self._arrival
        self.by_count = np.tensordot(self._weights, self._paths, 1).reshape(-1, size, size)

    def expectations(self, log_likelihood: float, derivative: Array) -> Expectations:
        """Return the expectations, given the derivative of the log-likelihood by each P(n)."""
        size = len(self._arrival)
        by_paths = np.multiply.outer(self._weights, derivative.reshape(-1, size))
        for after, before in zip(by_paths[::-1], by_paths[-2::-1]):
            before += after @ self._silent.T
            before[:-size] += after[size:] * self._arrival
        by_silent = self._paths[:-1].reshape(-1, size).T @ by_paths[1:].reshape(-1, size)
        by_arrival = np.einsum("eci,eci->i", self._paths[:-1, :-size], by_paths[1:, size:])
        switches = self._silent * by_silent * (1 - np.eye(size))
        return Expectations(log_likelihood, by_silent.diagonal() / self._theta, self._arrival * by_arrival, switches)


class BinnedCounts:
    """Counts, laid out in stretches that the forward and the backward pass take side by side."""

    def __init__(self, counts: Array) -> None:
        self.counts = counts
        self.largest = int(counts.max())
        length = max(math.isqrt(len(counts)) // 2, _LEAST_STRETCH)
        self.stretches = ceil_divide(len(counts), length)
        # The last stretch is filled with a count of its own, which stands for no time at all.
        filled = np.pad(counts, (0, length * self.stretches - len(counts)), constant_values=self.largest + 1)
        self.by_step = np.ascontiguousarray(filled.reshape(self.stretches, length).T)
        bins = np.flatnonzero(self.by_step.ravel() <= self.largest)
        shape = (self.largest + 1, filled.size)
        self.has_count = sparse.csr_array((np.ones(len(bins)), (self.by_step.ravel()[bins], bins)), shape=shape)


class Climb:
    """EM steps from one start.

    Each stretch begins with what its neighbours found in the step before, so the passes become exact as the steps
    settle.

    Attributes
    ----------
    model : Modulation
    log_likelihood : float
        That of the model before the last step.
    """

    def __init__(self, bins: BinnedCounts, model: Modulation) -> None:
        self._bins = bins
        self.model = model
        self.log_likelihood = -math.inf
        size = len(model.rates)
        self._from_left = np.full((bins.stretches, size), 1 / size)
        self._from_right = np.ones((bins.stretches, size))

    def _passes(self, by_count: Array) -> tuple[float, Array]:
        """Return the log-likelihood, and its derivative by each P(n)."""
        size = len(self.model.rates)
        matrices = np.concatenate([by_count + _FLOOR, [np.eye(size)]])[self._bins.by_step]
        forward = np.empty((len(matrices) + 1, *self._from_left.shape))
        scales = np.empty((len(matrices), len(self._from_left), 1))
        ones = np.ones((size, 1))
        forward[0] = self._from_left
        for step, matrix in enumerate(matrices):
            reached = np.einsum("si,sij->sj", forward[step], matrix)
            scales[step] = reached @ ones
            forward[step + 1] = reached / scales[step]

        backward = np.empty(forward[1:].shape)
        ahead = self._from_right / (self._from_right * forward[-1]).sum(axis=1, keepdims=True)
        for step in reversed(range(len(matrices))):
            backward[step] = ahead / scales[step]
            ahead = np.einsum("sij,sj->si", matrices[step], backward[step])

        self._from_left[1:] = forward[-1, :-1]
        self._from_right[:-1] = ahead[1:] / ahead[1:].max(axis=1, keepdims=True) + _FLOOR
        by_bin = np.einsum("tsi,tsj->tsij", forward[:-1], backward).reshape(-1, size * size)
        return float(np.log(scales).sum()), self._bins.has_count @ by_bin

    def step(self) -> float:
        """Take one step, and return what the last one gained."""
        matrices = _BinMatrices(self.model, self._bins.largest)
        self.expected = matrices.expectations(*self._passes(matrices.by_count))
        self.model = self.expected.best_modulation()
        gain = self.expected.log_likelihood - self.log_likelihood
        self.log_likelihood = self.expected.log_likelihood
        return gain
