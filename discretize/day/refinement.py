"""A day's measures with their errors, from runs at several resolutions.

A resolution has up to four parts: the mesh with its steps, the fit of the service, the states of the expansion, and the
nodes for the volume. Each is raised in turn until raising it again changes little, and that last change is its error.

The parts hardly affect each other. So, as on a sparse grid, no run is fine in all of them. The solution is a *base* run
on a fine mesh, plus the change that each other part makes on a coarse mesh. A change that is too large to be trusted to
that mesh is taken into the base.

The constants were set by trial; the rows for days in benchmarks/accuracy.py and benchmarks/days.py show a change.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from impatient.chains.queues.expansion import ServerBlocks, leading_states
from impatient.discretize.day.counts import CountMarcher, is_countable, places_needed
from impatient.discretize.day.frames import Fineness
from impatient.discretize.day.marcher import Marcher, Marching
from impatient.discretize.day.run import DayRun
from impatient.discretize.day.volume import MAX_HALVINGS, few_nodes, mixed, volume_nodes
from impatient.discretize.servers.expansion.fits import StandIn, successive_fits
from impatient.model.day import NOBODY, Day, Tally, counted_shares
from impatient.model.errors import OutOfReachError
from impatient.model.measures import scale
from impatient.model.numerics.convergence import converge
from impatient.model.numerics.floats import Array
from impatient.model.numerics.supervision import is_time_limited

# The density jumps where one cohort meets the next, so the error is of second order, and each fineness gains a factor
# of 3 or more. The first that is tried is the first whose last figure is within the tolerance.
_LADDER = (
    (Fineness(4.5, 3, 1e-2), 1e-3),
    (Fineness(3.6, 4, 1.5e-3), 2e-4),
    (Fineness(2.6, 5, 2e-4), 3e-5),
    (Fineness(1.8, 6, 3e-5), 1e-5),
    (Fineness(1.2, 7, 6e-6), 0.0),
    (Fineness(0.65, 7, 1.5e-6), 0.0),
    (Fineness(0.35, 7, 4e-7), 0.0),
    (Fineness(0.19, 7, 1e-7), 0.0),
)
# The numbers of states beyond first order that are tried, and the most states in all. A row then takes ten seconds.
_HIGHER_STATES = (2, 6, 14, 28, 52, 90)
_MAX_STATES = 110
# A finer mesh costs four times as much. It is not tried once a run's steps have had this many unknowns in all, and
# this many for each row. That is half a minute, and a second a row.
_MOST_WORK = 10**7
_MOST_WORK_A_ROW = 4 * 10**5
# The other parts are raised this many steps down the ladder. That mesh gets their effect to some per cent, so the
# second share of the effect counts as error. It may use up to the third share of what the part is allowed.
_COARSER = 2
_CROSS_SHARE = 0.1
_CROSS_ALLOWED = 0.5
# A day's measures feel the service's fit more than a steady state's do, so they begin as if for this share of `tol`.
_FIT_SHARE = 0.1
# Counting costs the cube of the line's length. For longer lines than this, the age is quicker.
_COUNTED_PLACES = 2000
# The expansion is scaled for this many servers, which also caps its order.
_SCALE_SERVERS = 100
# A change counts this many times where it may have been small by accident, and the one before it this much.
_SAFETY = {"mesh": 1.6, "fit": 1.0, "states": 1.5, "volume": 1.0}
_EARLIER = {"mesh": 0.0, "fit": 0.05, "states": 0.15, "volume": 0.01}
# No measure is trusted to be better than the worst in this many rows around it. Calls that are counted in the wrong row
# may bring the waits of any in the second number.
_NEIGHBOURS = 3
_WAIT_NEIGHBOURS = 5
# Nor is one trusted to be better than this share of the finer run's tolerance for a step.
_UNSEEN_SHARE = 0.2
# A day that has not settled to this is no answer.
_UNSETTLED = 0.05
# These follow from the others, and do not count towards the tolerance.
_DERIVED = ("mean_queue_length", "mean_wait_served", "overtime")
# A measure of less than this share of the calls, such as the few who are served, is known less well in proportion.
_WELL_COUNTED = 0.5

ByMeasure = dict[str, Array]
# Maps a run to its mean tallies.
Ask = Callable[[DayRun], Array]


class Resolution(NamedTuple):
    """The step that each part has reached."""

    mesh: int
    fit: int = 0
    states: int = 0
    volume: int = 0

    def at(self, part: str, step: int) -> "Resolution":
        """Return the resolution with one part at a step."""
        return self._replace(**{part: step})

    def raised(self, part: str) -> "Resolution":
        """Return the resolution with one part a step higher."""
        return self.at(part, getattr(self, part) + 1)


class _Probe(NamedTuple):
    """The changes from raising one part of a resolution, and the errors that they show."""

    probe: Resolution
    changes: ByMeasure
    errors: ByMeasure
    worst: float


class DaySolution(NamedTuple):
    """The mean tallies, the measures and their errors, by row, and the least tolerance that those meet."""

    means: Array
    values: ByMeasure
    errors: ByMeasure
    tol_met: float
    rough_errors: ByMeasure  # of a trial staffing that is not solved closely


def difference(first: Array, second: Array) -> Array:
    """Return first - second, and 0 where both are infinite or neither applies."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(first - second, nan=0.0, posinf=0.0, neginf=0.0)


class DaySolver:
    """Solves one day for any staffing. `solve` sets the resolution, which `up_to` then uses.

    Parameters
    ----------
    day : Day
    tol : float
    volume_cv : float
    remembers : bool
        Whether a search will follow.
    report : callable
        Is called whenever a row has been solved.
    """

    def __init__(self, day: Day, tol: float, volume_cv: float, remembers: bool, report: Callable[[], object]) -> None:
        self.day = day
        self._tol = tol
        self._volume_cv = volume_cv
        self._remembers = remembers
        self._report = report
        service = day.queue.service
        self._more_fits = successive_fits(service.scaled(1 / service.mean), long_memory=True, tol=_FIT_SHARE * tol)
        self._fits: list[StandIn] = []
        if not self._has_fit(0) or (self._fits[0].error and not self._has_fit(1)):
            raise OutOfReachError(f"service={service.summary} is too near a constant, or too rough, for a rational fit")
        self._runs: dict[tuple[Resolution, float], DayRun] = {}
        self._days: dict[tuple[DayRun, tuple[float, ...]], Array] = {}
        first = next(step for step, (_, tightest) in enumerate(_LADDER) if tol >= tightest)
        # The first runs cannot be cut short, so they must be quick if time may run out.
        self._base = Resolution(0 if is_time_limited() else first)
        # The resolution at which each part was last raised. The change from the base's step to the next one is added.
        self._probes: dict[str, Resolution] = {}
        # What the last solution added to the tallies of its rough run. Other staffings need about the same.
        self._correction: Array | float = 0.0

    def _has_fit(self, step: int) -> bool:
        self._fits += islice(self._more_fits, max(step + 1 - len(self._fits), 0))
        return step < len(self._fits)

    def _states(self, resolution: Resolution) -> Array:
        return leading_states(self._fits[resolution.fit].form.costs, _SCALE_SERVERS, _HIGHER_STATES[resolution.states])

    def _exists(self, resolution: Resolution) -> bool:
        is_listed = resolution.mesh < len(_LADDER) and resolution.states < len(_HIGHER_STATES)
        if not (is_listed and resolution.volume <= MAX_HALVINGS + 1 and self._has_fit(resolution.fit)):
            return False
        return len(self._states(resolution)) <= _MAX_STATES

    @property
    def _parts(self) -> list[str]:
        is_used = {"fit": self._fits[0].error, "states": self._fits[0].form.size, "volume": self._volume_cv}
        return [part for part in Resolution._fields if is_used.get(part, True)]

    @property
    def _rough(self) -> Resolution:
        return self._base.at("mesh", max(self._base.mesh - _COARSER, 0))

    @property
    def method(self) -> str:
        """The name of the method."""
        name = "time-varying chain"
        if "states" in self._parts:
            name += " by product-form expansion"
        return name + (" with a rational fit of the service" if self._fits[0].error or self._fits[0].unseen else "")

    @property
    def warm_up(self) -> float:
        """The longest time that a start took to reach."""
        return max(run.warm_up for run in self._runs.values())

    def _marcher(self, resolution: Resolution, day: Day) -> Marching:
        fineness, _ = _LADDER[resolution.mesh]
        # A periodic day with no patience has no longest line. But if it settles, its line is of the order of its calls.
        places = min(places_needed(day), sum(each.calls for each in day.periods) if day.never_closes else math.inf)
        if day.queue.room is not None or (is_countable(day.queue) and places <= _COUNTED_PLACES):
            return CountMarcher(day, fineness)
        modes = self._fits[resolution.fit].form
        return Marcher(day, modes, ServerBlocks(modes, self._states(resolution), _SCALE_SERVERS), fineness)

    def _run(self, resolution: Resolution, factor: float) -> DayRun:
        key = (resolution._replace(volume=0), factor)
        if key not in self._runs:
            self._runs[key] = DayRun(
                self._marcher(resolution, self.day.with_volume(factor)), self._remembers, self._report
            )
        return self._runs[key]

    def _mixed(self, resolution: Resolution, ask: Ask) -> Array:
        nodes = (
            volume_nodes(self._volume_cv, resolution.volume - 1, self._tol)
            if resolution.volume
            else few_nodes(self._volume_cv)
        )
        try:
            with np.errstate(over="raise"):
                return mixed(nodes, [ask(self._run(resolution, factor)) for factor in nodes.factors.tolist()])
        except (np.linalg.LinAlgError, FloatingPointError):
            raise OutOfReachError("the day's equations are singular") from None

    def _combined(self, ask: Ask) -> Array:
        """Return the mean tallies at the base resolution, plus the change of each part."""
        means = self._mixed(self._base, ask)
        for part, probe in self._probes.items():
            start = probe.at(part, getattr(self._base, part))
            means = means + difference(self._mixed(probe.raised(part), ask), self._mixed(start, ask))
        return means

    def _whole_day(self, staffing: tuple[float, ...], run: DayRun) -> Array:
        if (run, staffing) not in self._days:
            self._days[run, staffing] = run.whole_day(staffing)
        return self._days[run, staffing]

    def _sizes(self, means: Array) -> ByMeasure:
        """Return the scale of each measure's error in each row."""
        ahts = np.array([period.aht for period in self.day.periods])
        sizes = {
            name: scale(name, np.nan_to_num(value, posinf=0.0), ahts)
            for name, value in self.day.measures(means).items()
        }
        sizes["overtime"] = np.maximum(Tally(*means.T).overtime, ahts)
        for name, share in counted_shares(means, self.day.level).items():
            sizes[name] = sizes[name] * _WELL_COUNTED / np.clip(share, NOBODY, _WELL_COUNTED)
        # By Little's law, as the measure itself is.
        sizes["mean_queue_length"] = self.day.rates * sizes["mean_wait"]
        return sizes

    def _worst(self, errors: ByMeasure, sizes: ByMeasure) -> Array:
        return np.max([errors[name] / sizes[name] for name in errors if name not in _DERIVED], axis=0)

    def _unaccounted(self, means: Array) -> Array:
        """Return the share of each row that is neither served nor lost. The equations keep only the day's sum."""
        tally = Tally(*means.T)
        return np.where(self.day.rates > 0, np.abs(tally.served + tally.lost - 1), 0.0)

    @property
    def _piling(self) -> float:
        """How many times the steps' errors pile up, in a periodic day that takes many cycles to settle."""
        cycles = self.warm_up / sum(period.length for period in self.day.periods)
        # Up to four cycles may come from the steps' noise alone. Each further one adds about half a day's error.
        return max(cycles / 2 - 1, 1.0) if self.day.start == "periodic" else 1.0

    def _changes(self, coarse: Resolution, fine: Resolution, ask: Ask) -> tuple[ByMeasure, ByMeasure]:
        """Return how much each measure differs between two resolutions, and the measures' sizes."""
        means = self._mixed(fine, ask)
        values = self.day.measures(means)
        earlier = self.day.measures(self._mixed(coarse, ask))
        changes = {name: np.abs(difference(values[name], earlier[name])) for name in values}
        if fine.mesh > coarse.mesh:
            unaccounted = self._unaccounted(means) * self._piling
            waits = maximum_filter1d(np.nan_to_num(values["mean_wait"], posinf=0.0), _WAIT_NEIGHBOURS)
            changes["loss_probability"] = np.maximum(changes["loss_probability"], unaccounted)
            changes["mean_wait"] = np.maximum(changes["mean_wait"], unaccounted * waits)
        return changes, self._sizes(means)

    def _steps_of(self, part: str) -> Iterator[Resolution]:
        """Yield the probe of one part, with that part ever higher."""
        probe = self._base
        if part != "mesh":
            # The base's few nodes for the volume are no rule whose next change says anything.
            probe = self._rough.at(part, 1) if part == "volume" else self._rough
        if part in self._probes:
            probe = probe.at(part, getattr(self._probes[part], part))
        yield probe
        while self._exists(probe.raised(part).raised(part)):
            probe = probe.raised(part)
            yield probe

    def _with_cross_error(self, part: str, last: _Probe, ask: Ask, allowed: float) -> _Probe:
        """Raise a part of the base until the rest of its change may be left to the coarse mesh, and allow for that."""
        for step in range(getattr(self._base, part), getattr(last.probe, part) + 1):
            changes, sizes = self._changes(last.probe.at(part, step), last.probe, ask)
            crossed = {name: _CROSS_SHARE * change for name, change in changes.items()}
            if self._worst(crossed, sizes).max() <= _CROSS_ALLOWED * allowed:
                break
        self._base = self._base.at(part, step)
        errors = {name: last.errors[name] + crossed[name] for name in crossed}
        return last._replace(errors=errors, worst=float(self._worst(errors, sizes).max()))

    def _has_work_left(self, last: Resolution) -> bool:
        """Return whether the runs on a mesh were cheap enough to try the next."""
        work = max(run.work for (resolution, _), run in self._runs.items() if resolution.mesh == last.mesh)
        return work <= max(_MOST_WORK, _MOST_WORK_A_ROW * len(self.day.periods))

    def _raise_part(self, part: str, ask: Ask, allowed: float) -> _Probe:
        """Raise one part until the next step changes little."""

        def run(probe: Resolution, earlier: Sequence[_Probe]) -> _Probe:
            changes, sizes = self._changes(probe, probe.raised(part), ask)
            errors = {name: _SAFETY[part] * change for name, change in changes.items()}
            if earlier:
                errors = {name: np.maximum(errors[name], _EARLIER[part] * earlier[-1].changes[name]) for name in errors}
            return _Probe(probe, changes, errors, float(self._worst(errors, sizes).max()))

        last = converge(
            f"the day's {part}",
            self._steps_of(part),
            run,
            lambda runs: runs[-1].worst,
            allowed,
            least_runs=1,
            is_affordable=lambda probe, _: part != "mesh" or self._has_work_left(probe),
        ).runs[-1]
        self._probes[part] = last.probe
        if part == "mesh":
            self._base = last.probe
            return last
        return self._with_cross_error(part, last, ask, allowed)

    def _raise_parts(self, ask: Ask) -> list[ByMeasure]:
        """Return each part's errors. The later parts are costlier, so they share what the earlier leave of `tol`."""
        parts = self._parts
        left = (1 - _UNSEEN_SHARE) * self._tol
        by_part = []
        for done, part in enumerate(parts):
            allowed = left / (len(parts) - done)
            last = self._raise_part(part, ask, allowed)
            by_part.append(last.errors)
            left -= min(last.worst, allowed)
        return by_part

    def solve(self, staffing: Sequence[float]) -> DaySolution:
        """Return the solution for a staffing, to the tolerance if that is in reach."""
        self._days.clear()
        ask = partial(self._whole_day, tuple(staffing))
        by_part = self._raise_parts(ask)
        means = self._combined(ask)
        values = self.day.measures(means)
        sizes = self._sizes(means)
        errors = {name: np.sum([each[name] for each in by_part], axis=0) for name in values}

        finest, _ = _LADDER[self._base.mesh + 1]
        last_fit = self._fits[self._probes.get("fit", self._base).fit]
        unseen = _UNSEEN_SHARE * finest.tolerance + last_fit.unseen
        least = maximum_filter1d(self._worst(errors, sizes), _NEIGHBOURS) + unseen
        errors = {name: np.maximum(errors[name], least * sizes[name]) for name in values}
        tol_met = float(self._worst(errors, sizes).max())
        if not tol_met < _UNSETTLED:
            raise OutOfReachError("the day's approximations do not settle")
        if "service_level" in errors:
            counted = counted_shares(means, self.day.level).get("service_level", 1.0)
            # The level of nobody is 0 by convention.
            errors["service_level"] = np.where(counted > NOBODY, np.minimum(errors["service_level"], 1), least)
        rough_means = self._mixed(self._rough, ask)
        self._correction = difference(means, rough_means)
        rough = self.day.measures(rough_means)
        gaps = {name: maximum_filter1d(np.abs(difference(values[name], rough[name])), _NEIGHBOURS) for name in values}
        return DaySolution(means, values, errors, tol_met, {name: errors[name] + gaps[name] for name in values})

    def up_to(self, last: int, staffing: Sequence[float], earlier: Sequence[float], closely: bool) -> Array:
        """Return what `DayRun.up_to` does: on the coarse mesh, or as closely as `solve`."""

        def ask(run: DayRun) -> Array:
            means = np.full((len(staffing), len(Tally._fields)), np.nan)
            for row, tally in run.up_to(last, staffing, earlier).items():
                means[row] = tally
            return means

        return self._combined(ask) if closely else self._mixed(self._rough, ask) + self._correction
