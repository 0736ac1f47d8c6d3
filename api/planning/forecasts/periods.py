"""A forecast as a day of periods, within the limits of size."""

from collections.abc import Sequence
from dataclasses import replace

from impatient.discretize.day.counts import is_countable
from impatient.model import InputError
from impatient.model.day import DAY_SCOPE, Day, Period
from impatient.model.errors import OutOfReachError
from impatient.planning.forecasts.steady import Job
from impatient.planning.targets import KINDS_OF_THE_ADMITTED
from impatient.reductions import LOSS_SYSTEM

# A month of quarter-hours, which takes about ten minutes.
MAX_ROWS = 3000
# The most servers, or erlangs of load, in a row: with exponential service, and with any other.
MAX_DAY_SERVERS = 10_000
MAX_FITTED_SERVERS = 1000
# The longest queue that the fluid model may foresee.
MAX_BACKLOG = 100_000


def as_loss_system(job: Job) -> Job:
    """Return a job with no place to wait as one in which all give up at once, and none of those count as short."""
    targets = job.targets
    bounds = [bound for bound in (targets.max_loss, targets.max_blocking) if bound is not None]
    kind = "served" if targets.kind in KINDS_OF_THE_ADMITTED else "all"
    targets = replace(
        targets, max_loss=min(bounds, default=None), max_blocking=None, kind=kind, short=None, shows_attempts=False
    )
    return replace(job, template=LOSS_SYSTEM.simpler(job.template), targets=targets)


def day_of(job: Job, start: str) -> Day:
    """Return the day, or say why the job cannot be carried over."""
    if objection := DAY_SCOPE.objection(job.template):
        raise InputError(f"carry_over {objection}; leave carry_over out to solve each interval in steady state")
    if job.template.room is not None and not is_countable(job.template):
        raise InputError(
            f"carry_over supports room={job.template.room} only with an exponential service, and an exponential "
            "patience or none; leave carry_over out to solve each interval in steady state"
        )
    if not job.template.arrival.is_exponential:
        raise InputError(
            f"carry_over needs Poisson arrivals, not arrival={job.template.arrival.summary}; leave the law out"
        )
    intervals, length, _, runs_backward = job.forecast
    if runs_backward:
        raise InputError("carry_over needs the rows in order of time, but they run backward; sort them")
    if len(intervals) > MAX_ROWS:
        raise OutOfReachError(
            f"the day has {len(intervals):,} rows, past the limit of {MAX_ROWS:,} for carry_over; split it"
        )
    # A row with no handle time keeps the speed of the one before it.
    known = [interval.aht for interval in intervals if interval.aht and interval.aht > 0]
    aht = known[0] if known else job.template.service.mean
    periods = []
    for interval in intervals:
        aht = interval.aht if interval.aht and interval.aht > 0 else aht
        periods.append(Period(length, interval.calls / length, aht, interval.follows_break))
    return Day(periods, job.template, start, job.targets.level)


def most_servers(day: Day) -> int:
    """Return the most servers, or erlangs of load, that a row may have."""
    return MAX_DAY_SERVERS if day.queue.service.is_exponential else MAX_FITTED_SERVERS


def has_long_backlog(day: Day, staffing: Sequence[float]) -> bool:
    """Return whether the queue passes its limit, in a fluid model."""
    if day.queue.room is not None:
        return False
    backlog = 0.0
    for period, servers in zip(day.periods, staffing):
        carried = 0.0 if period.follows_break else backlog
        capacity = servers * period.length / period.aht
        backlog = max(carried + period.calls - capacity, 0)
        if period.rate:
            backlog = min(backlog, period.rate * day.queue.patience_law.mean)
        if backlog > MAX_BACKLOG:
            return True
    return False


def require_size(day: Day, staffing: Sequence[float]) -> None:
    """Refuse a day with too many servers, or too long a backlog."""
    most = most_servers(day)
    if (largest := max(*staffing, *(period.load for period in day.periods))) > most:
        raise OutOfReachError(
            f"a row has {largest:,.0f} servers or erlangs, past the limit of {most:,} for carry_over with this service"
        )
    if has_long_backlog(day, staffing):
        raise OutOfReachError(f"the queue would pass the limit of {MAX_BACKLOG:,} callers for carry_over; add agents")
