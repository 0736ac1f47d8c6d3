"""The range of the age, cut into elements with Legendre polynomials, and integrals over the parts of that range.

The arrival rate changes at the ages of the earlier periods' ends, which move through the elements. So the patience's
integrals are kept as running sums, from which those up to any age follow.
"""

import math
from typing import NamedTuple

import numpy as np

from impatient.discretize.servers.density import WaitIntegrals, wait_factors
from impatient.discretize.servers.expansion.elements import basis_values
from impatient.model import Law
from impatient.model.day import ServiceLevel, level_thresholds
from impatient.model.laws.expectation import law_edges
from impatient.model.numerics.floats import Array
from impatient.model.numerics.quadrature import gauss_points

# The fields of a `Tally` that those who wait add to.
WAITING_FIELDS = 7
# The Gauss rule has this many points more than the polynomials need.
_EXTRA_POINTS = 3
# The mesh closes in on at most this many atoms of the patience, of at least this mass.
_MAX_ATOMS = 6
_LEAST_MASS = 0.02
# Beyond the age that this share outlasts, nothing changes, and the elements grow geometrically.
_HORIZON = 1e-7
# An element there is this share of its distance from that age, times the spread.
_FAR_GROWTH = 0.125
# An element is stretched by up to this factor to reach a knot, so that no sliver is left.
_STRETCH = 1.4
# Knots that are nearer than this share of the time between events count as one.
_NEAR = 1e-3


class Grading(NamedTuple):
    """How fine a mesh is. Each age is a sum of random gaps, so the density's detail grows as the root of the age."""

    scale: float  # the time between arrivals or completions, whichever is less
    spread: float  # an element's width, over the root of the scale times the distance from a knot
    size: int  # the polynomials on an element
    knots: tuple[float, ...] = ()  # further ages at which the density has fine detail


def _patience_knots(patience: Law, grading: Grading) -> list[float]:
    """Return the ages at which the patience falls too sharply for the mesh."""
    values, masses = patience.atoms
    heaviest = np.argsort(-masses)[:_MAX_ATOMS]
    knots = values[heaviest][masses[heaviest] > _LEAST_MASS].tolist()
    for _, part in patience.parts:
        if part.width < 2 * grading.spread * math.sqrt(grading.scale * (grading.scale + part.deciles[1])):
            knots += part.deciles
    return knots


def horizon_of(patience: Law) -> float:
    """Return the age beyond which hardly anybody is still waiting. It may be inf."""
    return math.inf if patience.p_infinite else patience.reach(_HORIZON)


def graded_edges(patience: Law, level: ServiceLevel | None, grading: Grading, top: float) -> Array:
    """Return edges from 0 to beyond an age. A higher top only adds edges."""
    scale = grading.scale
    knots = np.array([0.0, *_patience_knots(patience, grading), *grading.knots])
    corners = [end for _, part in patience.parts for end in part.support]
    stops = np.sort([*knots, *corners, level.within if level else 0.0, math.inf])
    horizon = horizon_of(patience)
    edges = [0.0]
    while (age := edges[-1]) <= top:
        width = grading.spread * math.sqrt(scale * (scale + np.abs(knots - age).min()))
        width = max(width, _FAR_GROWTH * grading.spread * (age - horizon))
        stop = stops[np.searchsorted(stops, age + _NEAR * scale, "right")]
        edges.append(stop if stop < age + _STRETCH * width else age + width)
    return np.array(edges)


def tally_factors(patience: Law, level: ServiceLevel | None, ages: Array) -> Array:
    """Return what an arrival adds to each of the waiting fields of a `Tally`, if offered each age as a wait."""
    factors = WaitIntegrals(*wait_factors(patience, ages))
    in_time = np.where(ages < (level.within if level else 0.0), 1.0, 0.0)
    soon = np.minimum(factors.lost, patience.cdf(level.short)) if level else in_time
    return np.array(
        [factors.served, factors.lost, factors.wait_served, factors.wait_lost, factors.served * in_time, in_time, soon]
    )


class ElementIntegrals(NamedTuple):
    """Integrals over each element, with any axes before that of the elements."""

    staying: Array  # of G times each product of two polynomials
    factors: Array  # of each tally factor times each polynomial


class AgeMesh:
    """Elements between some edges, each with polynomials that are orthonormal on [0, 1]."""

    def __init__(self, patience: Law, level: ServiceLevel | None, edges: Array, grading: Grading) -> None:
        self._patience = patience
        self._level = level
        self.edges = edges
        self.grading = grading
        self.horizon = horizon_of(patience)
        self.size = grading.size
        self.widths = np.diff(edges)
        thresholds = level_thresholds(level)
        inner = np.union1d(law_edges(patience, 0.0, edges[-1]), thresholds[thresholds < edges[-1]])
        self._panels = np.union1d(edges, inner)
        starts = np.searchsorted(self._panels, edges)
        elements = np.repeat(np.arange(len(self.widths)), np.diff(starts))
        by_panel = self._over(self._panels[:-1], self._panels[1:], elements)
        self._whole = np.add.reduceat(by_panel, starts[:-1])
        # From the start of each panel's element to the start of the panel.
        self._before = np.concatenate([np.cumsum(part, axis=0) - part for part in np.split(by_panel, starts[1:-1])])

    def _polynomials(self, ages: Array, elements: Array) -> Array:
        return basis_values((ages - self.edges[elements, None]) / self.widths[elements, None], self.size)

    def _over(self, left: Array, right: Array, elements: Array) -> Array:
        """Return both kinds of integral over some panels, stacked along their first index."""
        ages, weights = gauss_points(left, right, self.size + _EXTRA_POINTS)
        polynomials = self._polynomials(ages, elements)
        factors = tally_factors(self._patience, self._level, ages.ravel()).T.reshape(*ages.shape, -1)
        integrands = np.concatenate([factors[:, :, :1] * polynomials, factors], axis=2) * weights[:, :, None]
        return integrands.transpose(0, 2, 1) @ polynomials

    def element_of(self, ages: Array) -> Array:
        """Return the element that holds each age."""
        return np.minimum(np.searchsorted(self.edges, ages, "right") - 1, len(self.widths) - 1)

    def below(self, ages: Array, count: int) -> ElementIntegrals:
        """Return the integrals over what lies below each age, in each of the first `count` elements."""
        elements = np.where(ages < self.edges[count], self.element_of(ages), count)
        found = (np.arange(count) < elements[..., None])[..., None, None] * self._whole[:count]
        if (is_inside := (elements < count) & (ages > 0)).any():
            cuts = ages[is_inside]
            panels = np.searchsorted(self._panels, cuts, "right") - 1
            parts = self._before[panels] + self._over(self._panels[panels], cuts, elements[is_inside])
            found[*np.nonzero(is_inside), elements[is_inside]] = parts
        return ElementIntegrals(found[..., : self.size, :], found[..., self.size :, :])

    def projection(self, other: "AgeMesh", density: Array, shift: float) -> Array:
        """Return a density on another mesh, moved up by a shift, on as many of these elements as it needs."""
        moved = other.edges[: len(density) + 1] + shift
        count = int(np.searchsorted(self.edges, moved[-1]))
        cuts = np.union1d(moved, self.edges[(self.edges > moved[0]) & (self.edges < moved[-1])])
        ages, weights = gauss_points(cuts[:-1], cuts[1:], self.size)
        sources = np.searchsorted(moved, cuts[:-1], "right") - 1
        targets = self.element_of(cuts[:-1])
        values = other._polynomials(ages - shift, sources) @ density[sources]
        tested = (self._polynomials(ages, targets) * weights[:, :, None]).transpose(0, 2, 1) @ values
        projected = np.zeros((count, *density.shape[1:]))
        np.add.at(projected, targets, tested / self.widths[targets, None, None])
        return projected
