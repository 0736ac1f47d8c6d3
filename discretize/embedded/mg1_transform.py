"""The tails of the waits in M/G/1 with r places, from their Laplace transforms.

Let B be the transform of the service, G = lambda (1 - B) / s and z = 1 - s / lambda. Let pi be the law of the number
that the admitted find, and u that of the number waiting when a service starts. Their positive waits have the transform

    Y = (pi_0 G - F B^r) / (1 - G),

which is Pollaczek and Khinchine's, less the workload while the room is full. The positive workload has the transform
(pi_0 + Y) G, times the share admitted. F belongs to the rest of the service that the blocked find, and has two forms:

    F = pi_0 G z^-r - (1 - G) (sum over j >= 1 of pi_j z^(j - r - 1)) = sum over m and i of u_i P(A > r - i + m) z^m.

The first is stable outside the unit circle, and the second inside.

The tails are inverted on ranges that grow geometrically, so a heavy tail costs little. Atoms of the service give them
kinks, at the atoms and at the sums of r of them. Those terms are taken out of the transform and added back exactly.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from impatient.chains.queues.departures import MAX_JUMP, Departures
from impatient.chains.queues.mixed_poisson import arrival_counts
from impatient.model import Queue
from impatient.model.laws.atoms import Atoms, atom_deficit, merged_atoms
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.adaptive import subdivide
from impatient.model.numerics.convolution import Convolution
from impatient.model.numerics.floats import ROUNDING, TINY, Array, Function, ceil_divide
from impatient.model.numerics.laplace import LEAKAGE, MAGNIFICATION, BromwichLine
from impatient.model.numerics.quadrature import gauss_pair
from impatient.model.waits import Tail

# Each range is this many times the one before. The first ends below this share of a service or of a gap.
_RANGE_RATIO = 8
_FIRST_RANGE = 0.05
# Where the full room shows, a range has this many frequencies for each service, gap or blur in it, within these bounds.
_FREQUENCIES_PER_EVENT = 32
_FREQUENCIES = (2**13, 2**19)
# A blur is a small part of the width of a sum, so that no ripple is left on cells of that size.
_BLURS_PER_WIDTH = 8
# The first form of F may magnify rounding this much. Where it would do more, this many times r terms of the second do.
_MAX_LOSS = 1e3
_TERMS_PER_PLACE = 4
# The sums of atoms are listed if no step has more than this many pairs. Sums that agree to this many digits are one.
_MAX_PAIRS = 2_000_000
_DIGITS = 12
# The survival function is integrated down to this value, on panels on which these two rules agree.
_NEGLECTED = 1e-40
_GAUSS_ORDERS = (12, 8)
_PANEL_BUDGET = 4000
# A series is summed for this many points at once, which bounds the memory.
_BATCH = 512


def _power_series(coefficients: Array, z: Array) -> Array:
    """Return the sums of coefficients[k] z^k. Writing k as a row and a column makes that a product of matrices."""
    sums = [np.zeros(0)]
    for start in range(0, len(z), _BATCH):
        batch = z[start : start + _BATCH]
        largest = np.abs(batch).max()
        terms = coefficients[: math.ceil(math.log(ROUNDING, largest)) + 1] if largest < 1 else coefficients
        width = math.isqrt(len(terms))
        table = np.append(terms, np.zeros(-len(terms) % width)).reshape(-1, width)
        powers = np.vander(batch, width, increasing=True)
        rows = powers.real.copy() @ table.T + 1j * (powers.imag.copy() @ table.T)
        sums.append((rows * np.vander(batch**width, ceil_divide(len(terms), width), increasing=True)).sum(axis=1))
    return np.concatenate(sums)


def _sums_of_atoms(atoms: Atoms, count: int) -> Atoms | None:
    """Return the atoms of a sum of services, or None if there are none or too many."""
    if count == 1:
        return atoms if atoms[0].size else None
    first = _sums_of_atoms(atoms, count - 1 if count % 2 else count // 2)
    second = atoms if count % 2 else first
    if first is None or second is None or first[0].size * second[0].size > _MAX_PAIRS:
        return None
    mantissas, exponents = np.frexp(np.add.outer(first[0], second[0]).ravel())
    masses = np.outer(first[1], second[1]).ravel()
    sums, _ = merged_atoms(np.ldexp(mantissas.round(_DIGITS), exponents), masses * (masses > ROUNDING**2))
    return sums if sums[0].size else None


class _InvertedRange(NamedTuple):
    """The two tails up to some time, without their kinks, and their error."""

    top: float
    smooth: Function  # with a column for the admitted, and one for the workload
    error: float


class _Transforms:
    """The transforms of one queue, and their inverses."""

    def __init__(self, queue: Queue, chain: Departures) -> None:
        self.queue = queue
        self.chain = chain
        self.found = chain.found
        self.blocked = chain.blocked
        service = queue.service
        self.event = min(service.mean, queue.arrival.mean)
        # No wait is longer than this, but for rounding.
        self.longest = (chain.places + 1) * service.reach(ROUNDING / chain.places)
        # The sum of a full room's services is smooth on about this scale.
        widths = [0.0] if service.atoms[0].size else [part.width for _, part in service.parts]
        self.blur = min(widths) * math.sqrt(chain.places) / _BLURS_PER_WIDTH
        pair = gauss_pair(service.sf, *_GAUSS_ORDERS)
        edges = law_edges(service, 0.0, service.reach(_NEGLECTED))
        self.edges = subdivide(pair, edges, rtol=ROUNDING, pieces=2, budget=_PANEL_BUDGET).edges
        self.sums = _sums_of_atoms(service.atoms, chain.places) if self.blocked > ROUNDING else None

    @cached_property
    def _inner_coefficients(self) -> Array:
        """The coefficients of the second form of F."""
        places = self.chain.places
        most = (1 + _TERMS_PER_PLACE) * min(places, MAX_JUMP)
        more_than = arrival_counts(self.queue.service, self.queue.arrival_rate, most).more_than[1:]
        starts = self.chain.starts[-len(more_than) :]
        return Convolution(starts, len(starts) + len(more_than) - 1)(more_than)[len(starts) - 1 :]

    def _of_full_room(self, s: Array, g: Array) -> Array:
        """Return F B^r."""
        places = self.chain.places
        z = 1 - s * self.queue.arrival.mean
        log_b = np.log(1 - s * self.queue.arrival.mean * g + TINY)
        log_ratio = places * (log_b - np.log(z))
        b_power = np.exp(places * log_b)
        shows = self.blocked * np.abs(b_power) > ROUNDING * np.abs(1 - g)
        inner = shows & (log_ratio.real > math.log(_MAX_LOSS))
        outer = shows & ~inner
        values = np.zeros(len(s), dtype=complex)
        if inner.any():
            values[inner] = b_power[inner] * _power_series(self._inner_coefficients, z[inner])
        from_full = self.found[:0:-1][: places - int(np.argmax(self.found[1:] > 0))]
        series = _power_series(from_full, 1 / z[outer]) / z[outer]
        values[outer] = self.found[0] * (g * np.exp(log_ratio, where=outer, out=0 * g))[outer]
        values[outer] -= (1 - g[outer]) * b_power[outer] * series
        return values

    def kinks(self, x: Array) -> Array:
        """Return the terms of the two tails that are not inverted."""
        rate = self.queue.arrival_rate
        first_service = rate * self.found[0] * self.queue.service.limited_mean(x)
        last_place = 0.0 if self.sums is None else rate * self.found[-1] * atom_deficit(self.sums, x)
        waits = self.found[1:].sum() - first_service
        return np.column_stack([waits + last_place, (waits + self.blocked) / (1 + self.blocked)])

    def far_tails(self, x: Array) -> Array:
        """Return the two tails where no wait is so long. The workload may be, for the rest of one service."""
        return np.column_stack([0 * x, self.queue.arrival_rate * self.queue.service.excess(x) / (1 + self.blocked)])

    def _ripple(self, line: BromwichLine) -> float:
        """Return a bound on ripples too fine for a range, which sums of atoms or of narrow peaks may have."""
        if line.cell < self.blur:
            return 0.0
        service = self.queue.service
        spacing = min(line.cell, service.mean)
        step = min(spacing / max(math.sqrt(service.var * self.chain.places), TINY), 1.0)
        slope = self.queue.arrival_rate * spacing
        return self.found[-1] * step * (min(slope, 1.0) if self.sums is None else min(slope, slope**2))

    def invert(self, top: float, shows_room: bool) -> _InvertedRange:
        """Return a range. Its error is the change from half the frequencies, plus what that cannot show."""
        from scipy.interpolate import CubicSpline

        rate = self.queue.arrival_rate
        wanted = _FREQUENCIES_PER_EVENT * top / max(self.event, self.blur) if shows_room else 0
        line = BromwichLine(top, int(np.clip(wanted, *_FREQUENCIES)))
        s = line.points
        g = rate * line.of_function(self.queue.service.sf, self.edges)
        waits = (self.found[0] * g - self._of_full_room(s, g)) / (1 - g)
        smooth = waits - self.found[0] * g
        slope = 0.0
        if self.sums is not None:
            slope = rate * self.found[-1]
            smooth += slope * line.of_masses(self.sums[1], self.sums[0]) / s
        columns = []
        change = 0.0
        for transform in (-smooth / s, -waits * g / s / (1 + self.blocked)):
            x, values = line.inverse(transform)
            _, rough = line.inverse(transform[: line.size // 2])
            change = max(change, np.abs(values - rough)[x >= top / _RANGE_RATIO].max())
            columns.append(values)
        unseen = LEAKAGE * (2 + slope * (line.period + top)) + shows_room * self._ripple(line)
        return _InvertedRange(top, CubicSpline(x, np.column_stack(columns)), change + unseen)


def _tail(transforms: _Transforms, ranges: list[_InvertedRange], column: int, x: Array) -> Array:
    tails = np.zeros(len(x))
    indices = np.searchsorted([each.top for each in ranges], x)
    tails[indices == len(ranges)] = transforms.far_tails(x[indices == len(ranges)])[:, column]
    for index in np.unique(indices[indices < len(ranges)]):
        inside = x[indices == index]
        # The smooth part is 0 at 0, where the inversion is at its worst.
        smooth = ranges[index].smooth(inside)[:, column] * (inside > 0)
        tails[indices == index] = smooth + transforms.kinks(inside)[:, column]
    return tails


def inverted_tails(queue: Queue, chain: Departures) -> tuple[Tail, Tail, float]:
    """Return the tails of the wait of the admitted and of the workload, and their error."""
    transforms = _Transforms(queue, chain)
    # One range ends just past the waits of those who take the last place, which may be sharp.
    full = 2 * (chain.places + 1) * queue.service.mean
    top = full / _RANGE_RATIO ** math.ceil(math.log(full / (_FIRST_RANGE * transforms.event), _RANGE_RATIO))
    rounding = MAGNIFICATION * ROUNDING * (_MAX_LOSS + chain.places * (transforms.blocked > ROUNDING))
    ranges = []
    while True:
        shows_room = transforms.blocked > LEAKAGE and math.isclose(top, full)
        ranges.append(transforms.invert(top, shows_room))
        end = np.array([top])
        left = np.abs(ranges[-1].smooth(end) + transforms.kinks(end) - transforms.far_tails(end)).max()
        if left <= rounding + ranges[-1].error or top > transforms.longest:
            break
        top *= _RANGE_RATIO
    error = rounding + max(each.error for each in ranges) + left
    return partial(_tail, transforms, ranges, 0), partial(_tail, transforms, ranges, 1), float(error)
