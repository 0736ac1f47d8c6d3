"""Stated errors that a test may lean on. An infinite or a huge one would cover any answer, so it fails here."""

import math

from impatient.model.measures import ALL_MEASURES
from impatient.model.notes import NoteKind, of_kind

# A day's tolerance does not bind the measures that follow from others. They may have this many times the error.
_DERIVED = {"mean_queue_length": 10, "mean_wait_served": 10, "overtime_hours": 10}


def at_most(error, limit):
    """Return an error, which must be finite and within a limit."""
    assert 0 <= error <= limit and error < math.inf, f"an error of {error} is stated, where {limit} is allowed"
    return error


def size_of(result, name):
    """Return what `tol` is relative to: max(1, |value|), with times in mean service times."""
    return max(result.queue.service.mean ** ALL_MEASURES[name], abs(getattr(result, name) or 0.0))


def _limit(source, tol):
    return math.inf if of_kind(source.notes, NoteKind.TOLERANCE_MISSED) else tol


def error_of(result, name, tol=1e-6):
    """Return a measure's error, which must be within the tolerance unless the result says that it is not."""
    if getattr(result, name) is None:
        return 0.0
    return at_most(result.error[name], _limit(result, tol) * size_of(result, name))


def half_width(run, name, share=0.05):
    """Return a simulated measure's half-width, which must be a small share of its size."""
    return at_most(run.error[name], share * size_of(run, name))


def day_error(plan, row, name, tol=1e-4):
    """Return the error of a measure in a row of a day or in its totals, as `error_of` does for a result."""
    aht = max(each["aht"] or 0 for each in plan)
    units = {"mean_wait": aht, "mean_wait_served": aht, "overtime_hours": len(plan) * aht / 3600}
    size = max(units.get(name, 1), abs(row[name]))
    if name == "mean_queue_length":
        size = max(size, *(each["calls"] for each in plan))
    if name in ("mean_wait_served", "service_level"):
        # A measure of the served is known less well where they are few.
        size /= max(1 - row["loss_probability"], 1e-12)
    return at_most(row[f"{name}_error"], _limit(plan, tol) * size * _DERIVED.get(name, 1))


def day_allowance(plan, row, name, tol):
    """Return how far a row's measure may lie from its simulated value."""
    size = max(row["aht"] if name == "mean_wait" else 1, row[name])
    return 2 * at_most(row[f"simulated_{name}_error"], 0.05 * size) + day_error(plan, row, name, tol)


def over_error(value, exact, error, slack=0.0):
    """Return the true error over the stated one. A value that is NaN, or wrongly infinite, gives inf."""
    if value == exact:
        return 0.0
    distance = abs(value - exact)
    return max(distance - slack, 0) / max(error, 1e-300) if distance < math.inf else math.inf
