"""The effect of many more states, found cheaply and added to a solution with fewer, as on a sparse grid.

That effect is small, so a few digits of it are enough. It is found on a coarser model: fewer elements, polynomials of
lower degree and a rougher fit of the gaps. We use the coarsest one that reproduces the last correction that was
computed in full.
"""

from collections.abc import Iterator

from impatient.discretize.servers.expansion.approximant import Approximant, Run, Stage
from impatient.discretize.servers.expansion.comparison import SAFETY, Change, tolerance_met
from impatient.discretize.servers.expansion.elements import Elements
from impatient.discretize.servers.expansion.fits import rougher_gaps
from impatient.discretize.servers.expansion.meshes import coarser_mesh

# Cubics are tried first, and the degree is raised until the check passes.
_FEWEST_POLYNOMIALS = 4
# Before that, one edge in this many is tried.
_STRIDES = (3, 2)
# The loss must be right to this share, however small it is: too low a degree leaves a false tail.
_LOSS_SHARE = 0.05


class Shortcut:
    """A cheap way to add states to the last of two stages.

    Attributes
    ----------
    check : Change
        The change from the last stage as the shortcut foretells it to that stage itself.
    """

    def __init__(self, before: Stage, last: Stage, cheap: tuple[Approximant, Approximant], mesh: Elements) -> None:
        cheap_before, self._approximant = cheap
        self._base = last.run
        self._start = self._approximant.solve_on(mesh)
        foretold = before.run.corrected(cheap_before.solve_on(mesh), self._start)
        self.check = Change(foretold, last.run, SAFETY)
        self.mesh = mesh

    def is_within(self, allowed: float) -> bool:
        """Return whether it foretells the last stage well enough."""
        lost = self._base.totals.lost
        has_false_tail = self._base.follows_loss and abs(self._start.totals.lost - lost) > _LOSS_SHARE * lost
        return not has_false_tail and tolerance_met(self._base, [self.check]) <= allowed

    def work(self, states: int) -> float:
        """Return about how many multiplications a stage with some number of states would take."""
        return self._approximant.work(states, len(self.mesh.widths), self.mesh.size)

    def solve(self, higher: int) -> Run:
        """Return the run with some number of states beyond first order."""
        return self._base.corrected(self._start, self._approximant.with_states(higher).solve_on(self.mesh))


def work_at_lowest_degree(last: Stage, states: int) -> float:
    """Return what `Shortcut.work` is taken to be until a shortcut has been chosen."""
    return last.approximant.work(states, len(last.run.mesh.widths), _FEWEST_POLYNOMIALS)


def _by_edges(before: Stage, last: Stage) -> Iterator[Shortcut]:
    for stride in _STRIDES:
        mesh = coarser_mesh(last.run.mesh, stride, _FEWEST_POLYNOMIALS)
        yield Shortcut(before, last, (before.approximant, last.approximant), mesh)


def _by_degree(before: Stage, last: Stage) -> Iterator[Shortcut]:
    full = last.run.mesh
    for size in range(_FEWEST_POLYNOMIALS, full.size + 1):
        mesh = Elements(full.patience, full.edges, size)
        yield Shortcut(before, last, (before.approximant, last.approximant), mesh)


def _by_gaps(before: Stage, last: Stage, mesh: Elements) -> Iterator[Shortcut]:
    for gaps in rougher_gaps(last.run.queue, last.approximant.laws):
        cheap = (before.approximant.with_gaps(gaps), last.approximant.with_gaps(gaps))
        yield Shortcut(before, last, cheap, mesh)


def coarse_shortcut(before: Stage, last: Stage, allowed: float) -> Shortcut | None:
    """Return a shortcut with fewer elements, if its error is allowed."""
    return next((each for each in _by_edges(before, last) if each.is_within(allowed)), None)


def cheapest_shortcut(before: Stage, last: Stage, allowed: float) -> Shortcut:
    """Return the shortcut of lowest degree, and then of roughest gaps, whose error is allowed."""
    for shortcut in _by_degree(before, last):
        if shortcut.is_within(allowed):
            break
    cheaper = _by_gaps(before, last, shortcut.mesh)
    return next((each for each in cheaper if each.is_within(allowed)), shortcut)
