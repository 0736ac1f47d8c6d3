"""Simulation by independent replications.

A pilot run is doubled until the offered wait has forgotten the empty start. Its lanes are then staggered,
copied, warmed again, and measured. The lanes form 32 independent groups, and the jackknife over those gives
the confidence intervals, ratios included.
"""

import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from impatient.approximations.simulation.replications import Customers, Lanes
from impatient.model import AccuracyWarning, Empirical, Queue, Result
from impatient.model.errors import OutOfReachError
from impatient.model.measures import MEASURES, Measures, Totals, distance, measures, scales
from impatient.model.numerics.floats import Array
from impatient.model.output.progress import progress_bar
from impatient.model.quantities import whole
from impatient.model.result import make_result
from impatient.model.steady_state import require_stable, uniqueness_notes
from impatient.model.waits import WaitLaw, WaitLaws, time_average_law

GROUPS = 32
MAX_SERVERS = 20_000
_CHUNK = 2**16
_KEPT = 2_000_000
_STUDENT = float(special.stdtrit(GROUPS - 1, 0.975))


def _run(lanes: Lanes, steps: int) -> Iterator[Customers]:
    size = max(_CHUNK // len(lanes), 8)
    for done in range(0, steps, size):
        yield lanes.advance(min(size, steps - done))


def _skip(lanes: Lanes, steps: int) -> None:
    for _ in _run(lanes, steps):
        pass


def _warm_up(lanes: Lanes, limit: int) -> tuple[int, bool]:
    """Run until the lanes' means over half the run agree and show no trend; return its length, and if they did."""
    queue = lanes.queue
    # Many servers take a few services to fill, and nobody waits until they have.
    spans = queue.service.mean * np.geomspace(2, 100, 30)
    filling = spans[min(int(np.count_nonzero(queue.service.excess(spans) > 0.01 * queue.service.mean)), 29)]
    length = 4 * math.ceil(max(16, filling * queue.arrival_rate * (queue.servers > 1) / 4))
    _skip(lanes, length // 2)
    while True:
        sums = [
            sum(np.array([run.offered.sum(axis=0), (run.offered**2).sum(axis=0)]) for run in _run(lanes, length // 4))
            for _ in range(2)
        ]
        (early, early2), (late, late2) = np.array(sums) / (length // 4)
        means = (early + late) / 2
        variance = (early2 + late2).mean() / 2 - means.mean() ** 2 + lanes.slack**2
        settled = means.var() <= 0.12 * variance and (late.mean() - early.mean()) ** 2 <= 0.06 * variance
        if settled or length >= limit:
            return length, bool(settled)
        length *= 2


def _stagger(lanes: Lanes, length: int) -> None:
    """Move each lane on by a uniformly random number of customers, so that no cycle finds them in step."""
    for bit in range(length.bit_length() - 1):
        held, before = lanes.rng.random(len(lanes)) < 0.5, lanes.free.copy()
        _skip(lanes, 2**bit)
        lanes.free[held] = before[held]


def _sums(run: Customers) -> Array:
    """Return the sums behind `Totals` for each lane."""
    served = run.served.astype(float)
    count, lost = served.sum(axis=0), 1 - served
    dot = partial(np.einsum, "ij,ij->j")
    free = len(served) - np.count_nonzero(run.offered, axis=0)
    waits = run.offered.sum(axis=0), dot(run.offered, served), dot(run.waited, lost)
    return np.array([free, len(served) - count, count, *waits, run.work.sum(axis=0), dot(run.work, served)])


def _half_widths(queue: Queue, groups: Array) -> dict[str, float]:
    """Return 95% half-widths from the averages of independent groups, shape (totals, groups)."""
    others = (groups.sum(axis=1, keepdims=True) - groups) / (GROUPS - 1)
    table = np.array([list(measures(Totals(*column), queue).values()) for column in others.T], dtype=float)
    with np.errstate(invalid="ignore"):
        widths = _STUDENT * math.sqrt(GROUPS - 1) * table.std(axis=0)
    errors = dict(zip(MEASURES, np.where(np.isnan(widths), np.inf, widths).tolist()))
    # These two are capped at 1, which would hide their spread.
    for name, work in (("utilization", Totals(*groups).work), ("useful_utilization", Totals(*groups).useful)):
        errors[name] = _STUDENT * np.std(work, ddof=1) / math.sqrt(GROUPS) * queue.arrival_rate / queue.servers
    return errors


def _sample_law(values: Array, chosen: Array, mean: float | None) -> WaitLaw | None:
    if mean is None or not chosen.any():
        return None
    sample = values[chosen]
    law, counts = Empirical(sample), chosen.reshape(len(chosen), GROUPS, -1).sum(axis=(0, 2))
    widths = [3 / len(sample)]
    for level in np.quantile(sample, [0.1, 0.3, 0.5, 0.7, 0.9]):
        below = (chosen & (values <= level)).reshape(len(chosen), GROUPS, -1).sum(axis=(0, 2))
        widths.append(
            _STUDENT * (below - counts * below.sum() / len(sample)).std(ddof=1) * math.sqrt(GROUPS) / len(sample)
        )
    return WaitLaw(law.sf, mean, float(sample.var()), float(max(widths)))


def _laws(kept: list[Customers], values: dict[str, float | None]) -> WaitLaws:
    run = Customers(*(np.concatenate(part) for part in zip(*kept)))
    offered = _sample_law(run.offered, np.ones_like(run.served), values["mean_offered_wait"])
    assert offered is not None
    found, left = Empirical(np.maximum(run.left - run.gaps, 0).ravel()), Empirical(run.left.ravel())
    return WaitLaws(
        offered,
        _sample_law(run.waited, run.served, values["mean_wait_served"]),
        _sample_law(run.waited, ~run.served, values["mean_wait_lost"]),
        time_average_law(found, left, 1 / run.gaps.mean(), 2 * offered.error),
    )


def _measure(lanes: Lanes, steps: int, progress: bool | None) -> tuple[Array, Array, list[Customers]]:
    """Return each lane's averages over the run and over its first half, and a sample of the customers."""
    total, sums, kept = steps * len(lanes), np.zeros((len(Totals._fields), len(lanes))), []
    done, half, every = 0, sums, math.ceil(total / _KEPT)
    with progress_bar(total, " customers", progress) as advance:
        for index, run in enumerate(_run(lanes, steps)):
            sums, done = sums + _sums(run), done + len(run.work)
            half = sums / done if 2 * done <= steps or index == 0 else half
            if index % every == 0:
                kept.append(run)
            advance(run.work.size)
    return sums / steps, half, kept


def _is_rhythmic(queue: Queue) -> bool:
    return queue.arrival.is_constant and queue.service.is_constant


def _estimates(queue: Queue, averages: Array, half: Array, steps: int) -> tuple[Measures, dict[str, float]]:
    groups, total = averages.reshape(len(averages), GROUPS, -1).mean(axis=2), steps * averages.shape[1]
    totals = Totals(*groups.mean(axis=1))
    values, errors = measures(totals, queue), _half_widths(queue, groups)
    if _is_rhythmic(queue):
        # Nothing is random, so the lanes' spread may hide that a run ends in the middle of a cycle.
        drift, sizes = distance(values, measures(Totals(*half.mean(axis=1)), queue)), scales(values, queue)
        errors = {name: errors[name] + 2 * drift[name] + 10 * sizes[name] / steps for name in MEASURES}
    for name in ("loss_probability", "p_no_wait"):
        errors[name] = max(errors[name], 3 / total)  # an event that was never seen is not impossible
    for name, share in (("mean_wait_lost", totals.lost), ("mean_wait_served", totals.served)):
        if share * total < 5:
            errors[name] = math.inf  # too few to show a spread
    return values, errors


def run_simulation(
    queue: Queue, customers: int, seed: int | None, warmup: int | None = None, progress: bool | None = None
) -> Result:
    """Return what `simulate` does, with the caveats only in the notes."""
    require_stable(queue)
    customers = whole("customers", customers, 1, 1e13)
    if queue.servers > MAX_SERVERS:
        raise OutOfReachError(f"servers={queue.servers:,} is past the limit of {MAX_SERVERS:,} for a simulation")
    seed = int(np.random.default_rng().integers(2**53)) if seed is None else whole("seed", seed, 0)
    lanes, notes = (Lanes(queue, GROUPS, np.random.Generator(np.random.SFC64(seed))), uniqueness_notes(queue))
    if warmup is None:
        length, settled = _warm_up(lanes, max(customers // GROUPS, 2**15))
        _stagger(lanes, length)
        if not settled:
            notes.append(
                f"the queue had not settled after {length:,} customers, so the estimates may be biased; raise customers"
            )
    else:
        length = whole("warmup", warmup, 0, 1e10)
    lanes.multiply(
        int(
            np.clip(
                customers // (2 * GROUPS * max(length, 1)),
                1,
                1 if _is_rhythmic(queue) else 128 if queue.servers == 1 else 16,
            )
        )
    )
    _skip(lanes, length if warmup is not None else length // 2)
    steps = -(-customers // len(lanes))
    averages, half, kept = _measure(lanes, steps, progress)
    values, errors = _estimates(queue, averages, half, steps)
    if queue.service.moment(2) == math.inf and (queue.rule == "wait" or queue.patience_law.p_infinite):
        notes.append(
            "the service time has infinite variance, so the mean waits may be infinite and their intervals do not hold"
        )
    laws = partial(_laws, kept, values)
    return make_result(
        queue,
        values,
        errors,
        "simulation",
        laws,
        notes,
        customers=steps * len(lanes),
        lanes=len(lanes),
        warmup=length,
        seed=seed,
    )


def simulate(
    queue: Queue,
    customers: int = 1_000_000,
    seed: int | None = None,
    *,
    warmup: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate the steady state by simulation, under any rule and with up to 20,000 servers.

    Parameters
    ----------
    queue : Queue
    customers : int
        The number of customers to measure, rounded up to fill the replications equally.
    seed : int, optional
        The same seed gives the same result. By default one is drawn, and kept in ``details``.
    warmup : int, optional
        The customers to discard in each replication. By default a pilot run decides.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal, after two seconds.

    Returns
    -------
    Result
        Its `error` holds 95% half-widths.

    Warns
    -----
    AccuracyWarning
        If the queue had not settled when the warm-up ended, or the waits have an infinite mean.
    """
    result = run_simulation(queue, customers, seed, warmup, progress)
    for note in result.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return result
