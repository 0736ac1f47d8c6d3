"""Survival functions of the waits on one lattice, as tables that can be extrapolated.

The mass above node j is the average of the survival function over cell j. Diffuse mass is interpolated from those
averages to a fixed set of points. Atoms are kept apart, at the nodes of the coarsest lattice.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from impatient.discretize.lattice.averages import Sums
from impatient.discretize.lattice.extrapolation.interpolation import interpolate
from impatient.discretize.lattice.kernel.arrivals import ATOM, DIFFUSE, KINDS
from impatient.discretize.lattice.kernel.grid import Grid
from impatient.discretize.lattice.solution import GridSolution
from impatient.model import Law
from impatient.model.numerics.floats import TINY, Array
from impatient.model.numerics.monotone import tail_sums

# About this many points are shared among the cells, besides two in each. Straight lines between them give nine digits.
_POINTS = 2**15

T = TypeVar("T")


@dataclass(frozen=True)
class Curves(Generic[T]):
    """One thing for each of the survival functions that are tabulated."""

    offered: T  # P(w > x)
    served: T  # P(w > x | served)
    lost: T  # P(w > x | lost)
    offered_per_loss: T  # P(w > x) / P(lost), with which `waited_tail` turns `lost` into the time waited
    virtual: T  # the time average of P(w > x)

    def __iter__(self) -> Iterator[T]:
        return iter(vars(self).values())


class Mesh(NamedTuple):
    """Where the curves are tabulated. A table holds the diffuse part at the points, then the atoms' at the nodes."""

    points: Array
    nodes: Array

    def split(self, table: Array) -> tuple[Array, Array]:
        """Return the diffuse and the atomic part of tables."""
        return table[..., : len(self.points)], table[..., len(self.points) :]

    def importance(self, patience: Law) -> Array:
        """Return what each entry of each table is multiplied by when it is used."""
        places = np.concatenate(self)
        ones = np.ones(len(places))
        return np.array([*Curves(ones, ones, ones, offered_per_loss=patience.cdf(places), virtual=ones)])


def _seen_by_arrivals(sums: Sums, mesh: Mesh, shares: Array | float, share_above: float) -> Array:
    """Return the table of the mass above each place, counting a share of it at each node and above the cut."""
    grid = sums.grid
    above = np.append(tail_sums((sums.masses * shares).T)[1:], np.zeros((1, len(KINDS))), axis=0)
    diffuse = interpolate(above[:-1, DIFFUSE], mesh.points / grid.step - grid.first) + share_above * sums.above[0]
    nodes = np.rint(mesh.nodes / grid.step).astype(np.int64) - grid.first
    return np.concatenate([diffuse, above[nodes, ATOM]])


def _seen_over_time(sums: Sums, mesh: Mesh) -> Array:
    """Return the table of the virtual wait, which has no atom above 0."""
    cells, moments_above = sums.time_average
    at_nodes = np.append(tail_sums(cells), 0) + moments_above[0]
    places = mesh.points / sums.grid.step - sums.grid.first
    if sums.kernel.exact:
        values = np.interp(places, np.arange(len(at_nodes)), at_nodes)
    else:
        values = interpolate((at_nodes[:-1] + at_nodes[1:]) / 2, places)
    return np.concatenate([values, np.zeros(len(mesh.nodes))])


def tabulate_curves(solution: GridSolution, mesh: Mesh) -> Array:
    """Return the tables of a solution, one row for each of the `Curves`."""
    sums = solution.sums
    outcomes = sums.values.outcomes
    weight = solution.shares.weight
    totals = solution.totals
    per_served = weight / totals.served if totals.served else 0.0
    per_lost = weight / totals.lost if totals.lost else 0.0
    everybody = _seen_by_arrivals(sums, mesh, 1.0, 1.0)
    curves = Curves(
        offered=weight * everybody,
        served=per_served * _seen_by_arrivals(sums, mesh, outcomes.served, sums.p_patient),
        lost=per_lost * _seen_by_arrivals(sums, mesh, outcomes.lost, 1 - sums.p_patient),
        offered_per_loss=per_lost * everybody,
        virtual=weight * _seen_over_time(sums, mesh),
    )
    return np.array([*curves])


def node_mesh(grid: Grid) -> Mesh:
    """Return the mesh of the nodes up to the cut."""
    nodes = grid.workloads[: grid.cut + 1]
    return Mesh(nodes, nodes)


def graded_mesh(solution: GridSolution) -> Mesh:
    """Return the nodes and points between them, spaced to even out the error of straight lines."""
    mesh = node_mesh(solution.grid)
    tables, _ = mesh.split(tabulate_curves(solution, mesh))
    importance, _ = mesh.split(mesh.importance(solution.problem.queue.patience_law))
    cell_masses = np.abs(np.diff(tables) * importance[:, 1:]).sum(axis=0)
    density = np.sqrt(np.convolve(cell_masses, np.ones(3), "same")) + TINY
    counts = 2 + (_POINTS * density / density.sum()).astype(np.int64)
    node_indices = np.append(0, np.cumsum(counts))
    return Mesh(np.interp(np.arange(node_indices[-1] + 1), node_indices, mesh.nodes), mesh.nodes)
