"""Times of day on a 12-hour clock with no AM or PM, which the order of the rows gives away: 1:00 follows 12:30."""

import numpy as np

from impatient.files.values.dates import DAY
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array

_HOUR = 3600.0
HALF_DAY = DAY / 2
# A time that falls back by more than this has gone on by under four hours, past noon.
LONG_FALL = 8 * _HOUR
# Rows are in order of time if this share of them is.
ORDERED_SHARE = 0.9


def fits_the_dial(clocks: Array) -> Array:
    """Return which times of day a 12-hour clock can show: those from 1:00 to 12:59."""
    return (clocks >= _HOUR) & (clocks < HALF_DAY + _HOUR)


def _shows_noon(steps: Array) -> bool:
    """Return whether the steps between the times run one way, but for a long fall."""
    is_long = np.abs(steps) > LONG_FALL
    onward = -steps if np.sign(steps[~is_long]).sum() < 0 else steps
    return bool((onward < -LONG_FALL).any() and np.mean((onward >= 0) | is_long) >= ORDERED_SHARE)


def _run_on(clocks: Array) -> Array:
    """Return the times of one day as seconds since its midnight."""
    on_dial = clocks % HALF_DAY
    steps = np.diff(on_dial, prepend=on_dial[0])
    turns = np.cumsum((steps < -HALF_DAY / 2).astype(int) - (steps > HALF_DAY / 2))
    turns -= turns.min()
    # Hours that begin before 6:00 and never reach 12:00 again are an afternoon.
    is_afternoon = not turns.any() and on_dial.min() < HALF_DAY / 2
    return on_dial + HALF_DAY * (turns + is_afternoon)


def past_noon(clocks: Array, series: Array) -> tuple[Array, list[Note]]:
    """Return times of day on the 24-hour clock, with a note if that changed them.

    Parameters
    ----------
    clocks : array
        In seconds, in the order of the rows, with NaN for bad cells.
    series : array
        A number for each row. Rows of one day and one queue share it.
    """
    rows = np.flatnonzero(~np.isnan(clocks))
    if not fits_the_dial(clocks[rows]).all():
        return clocks, []
    rows = rows[np.argsort(series[rows], kind="stable")]
    is_same = np.diff(series[rows]) == 0
    if not _shows_noon(np.diff(clocks[rows])[is_same]):
        return clocks, []
    found = clocks.copy()
    for members in np.split(rows, np.flatnonzero(~is_same) + 1):
        found[members] = _run_on(clocks[members])
    text = "the times have no AM or PM and fall back after noon, so they were read on a 12-hour clock"
    if (found >= DAY).any():
        return found % DAY, [Note(NoteKind.DATA_IN_DOUBT, f"{text}, as running on past midnight; add AM and PM if not")]
    return found, [Note(NoteKind.DATA, text)]
