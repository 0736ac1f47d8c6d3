"""Whether the arrival rate of a log is steady, follows the calendar, or comes in bursts.

Each needs its own advice. A cycle is known in advance, so the staffing can follow it. Bursts are not, so one staffing
must absorb them.
"""

import math

import numpy as np

from impatient.files.values.dates import DAY
from impatient.fitting.bursts import MAX_BINS, clock_tick, counts_in_bins
from impatient.fitting.logs import Arrivals
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import TINY, Array

# The rate is compared between bins of at least this many arrivals, and at most this many bins.
_ARRIVALS_PER_BIN = 50
_MAX_BINS = 2000
# Bursts may explain up to this many times the variance of Poisson counts.
_MAX_DISPERSION = 10
# The counts' variance must exceed chance by this many of its standard errors.
_SIGNIFICANCE = 4
# A rate that varies by more than this share of its mean moves the load across most of its useful range.
_MAX_VARIATION = 0.2
# A cycle is sought in the counts of half-hours, if there are at least this many.
_HALF_HOUR = 1800
_LEAST_HALF_HOURS = 6
# It is there if the hour and the date explain this share of their variance beyond chance. In a log of under two days,
# that share must carry over from each half-hour to the next.
_CYCLE_SHARE = 0.5
# Counts over one service time that vary this many times as much as Poisson counts need noticeably more servers.
_BURSTY = 1.5
_LEAST_BINS = 30


def variation_notes(variation: float) -> list[Note]:
    """Return a note if the arrival rate's coefficient of variation is too large for one steady state."""
    if variation <= _MAX_VARIATION:
        return []
    text = (
        f"the arrival rate is far from constant: it varies by {variation:.0%} of its mean with the hour or the day, "
        "so one steady state "
        "fits poorly; choose hours and weekdays, or staff a forecast by interval (--forecast writes one from a log)"
    )
    return [Note(NoteKind.VARYING_RATE, text)]


def _dispersion(gaps: Array) -> float:
    """Return the variance over the mean of counts at a steady rate, from the contrast of neighbouring gaps.

    Neighbours share a rate. For gamma gaps with squared coefficient of variation c, their contrast is c / (2 + c).
    """
    sums = gaps[1:] + gaps[:-1]
    contrast = np.mean((np.diff(gaps)[sums > 0] / sums[sums > 0]) ** 2)
    return min(max(2 * contrast / max(1 - contrast, TINY), 1), _MAX_DISPERSION)


def rate_variation(times: Array) -> float:
    """Return the coefficient of variation of the arrival rate, beyond what chance explains; 0 if that is not clear."""
    bins = min(len(times) // _ARRIVALS_PER_BIN, _MAX_BINS)
    if bins < 3:
        return 0.0
    counts, _ = np.histogram(times, bins)
    variance = counts.var(ddof=1)
    by_chance = counts.mean() * _dispersion(np.diff(times))
    if variance < by_chance * (1 + _SIGNIFICANCE * math.sqrt(2 / (bins - 1))):
        return 0.0
    return math.sqrt(variance - by_chance) / counts.mean()


def _explained_variance(counts: Array, groups: Array) -> float:
    """Return the variance between the groups' true means, by the analysis of variance."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(sizes) == len(counts):
        return 0.0
    means = np.bincount(group, counts) / sizes
    within = np.square(counts - means[group]).sum() / (len(counts) - len(sizes))
    return max(float(counts.var(ddof=1) - within), 0.0)


def has_cycle(arrivals: Arrivals) -> bool:
    """Return whether the rate follows the calendar."""
    times = arrivals.times
    width = max(_HALF_HOUR, (times[-1] - times[0]) / MAX_BINS)
    counts, _ = counts_in_bins(times, width, 0.0)
    if len(counts) < _LEAST_HALF_HOURS or counts.var() <= counts.mean():
        return False
    on_calendar = times if arrivals.calls is None else np.sort(arrivals.calls.times)
    middles = np.interp(times[0] + width * (np.arange(len(counts)) + 1 / 2), times, on_calendar)
    if on_calendar[-1] - on_calendar[0] < 2 * DAY:
        explained = counts.var() - np.square(np.diff(counts)).mean() / 2
    else:
        dates, clocks = np.divmod(middles, DAY)
        explained = _explained_variance(counts, clocks // _HALF_HOUR) + _explained_variance(counts, dates)
    return bool(explained > _CYCLE_SHARE * (counts.var(ddof=1) - counts.mean()))


def _quick_dispersion(times: Array, mean_service: float) -> float:
    """Return the variance over the mean of the counts in a service time, or 1 if chance explains that.

    It is taken from neighbouring bins, which leaves out slow changes.
    """
    if not mean_service > 0:
        return 1.0
    counts, _ = counts_in_bins(times, max(mean_service, (times[-1] - times[0]) / MAX_BINS), clock_tick(times))
    if len(counts) < _LEAST_BINS:
        return 1.0
    squares = np.square(np.diff(counts)) / 2 / counts.mean()
    by_chance = 1 + _SIGNIFICANCE * squares.std() / math.sqrt(len(squares))
    return float(squares.mean()) if squares.mean() > by_chance else 1.0


def rate_notes(arrivals: Arrivals, mean_service: float, arrival_law: str) -> list[Note]:
    """Return a note if the chosen law of arrivals does not suit the way in which their rate changes."""
    variation = rate_variation(arrivals.times)
    is_varying = variation > _MAX_VARIATION
    is_cyclic = is_varying and has_cycle(arrivals)
    notes = variation_notes(variation) if is_cyclic else []
    if arrival_law == "mmpp":
        return notes
    if is_cyclic and np.ptp(arrivals.visits.calendar_times) < 2 * DAY:
        text = (
            "under two days cannot tell a cycle from slow bursts; if it does not repeat daily, use --arrival-law mmpp"
        )
        notes = [Note(note.kind, f"{note}. A log of {text}") for note in notes]
    dispersion = _quick_dispersion(arrivals.times, mean_service) if arrival_law == "exp" else 1.0
    if is_varying and not is_cyclic:
        finding = f"the arrival rate is far from constant: it varies by {variation:.0%} of its mean, in bursts"
    elif dispersion > _BURSTY:
        finding = f"the arrivals come in bursts: their counts vary {dispersion:.2g} times as much as Poisson counts"
    else:
        return notes
    advice = "so this model will ask for too few servers; fit the bursts with --arrival-law mmpp, and check with replay"
    return [*notes, Note(NoteKind.VARYING_RATE, f"{finding}, {advice}")]
