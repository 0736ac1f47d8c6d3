"""A Markov-modulated Poisson process fitted to arrival times.

The arrivals are counted in bins of about one mean service, which is the scale that a queue feels. The number of states
is raised for as long as the Bayesian information criterion (BIC) falls. The rare top state decides the staffing, and
one start may miss it, so each size is climbed from several. No start is random, so every run gives the same fit.

The constants were set by trial; tests/api/fitting/test_bursts.py and benchmarks/bursts.py show a change.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from impatient.fitting.burst_likelihood import BinnedCounts, Climb, Modulation
from impatient.model import MMPP, Rows
from impatient.model.notes import Note, NoteKind
from impatient.model.numerics.floats import Array, ceil_divide
from impatient.model.numerics.supervision import report

MAX_FITTED_STATES = 8
# A step costs in proportion to the bins, and to the square of the largest count.
MAX_BINS = 50_000
_MAX_COUNT = 128
# Fuller bins are narrowed so that the fullest would hold this many, which leaves room for chance.
_NARROWED_COUNT = 80
# With no service times, a bin holds this many arrivals on average.
_ARRIVALS_PER_BIN = 5
# A bin of this many services hides bursts that the queue would feel.
_WIDE_BIN = 5
# A short log is cut into at least this many bins.
_LEAST_BINS = 100
# Times since 1970 are good only to about this many seconds.
_CLOCK_ROUNDING = 2e-6
# The starts take this many steps in each round, after which this many of them are kept.
_TRIAL_STEPS = 6
_KEPT_STARTS = (2, 1)
# The best then goes on until a step gains less than this, up to the last number.
_LEAST_GAIN = 0.1
_MAX_STEPS = 100
# A state is split into two whose rates lie this share either side of its own.
_SPLIT = 0.4
_SPLIT_STATES = 3
# A new top state starts as this many of the fullest bins, and a new quiet one at this share of the lowest rate.
_TOP_BINS = 3
_QUIET = 0.1
# A new state is left at the first rate per bin, and entered at the second.
_FIRST_LEAVING = 0.2
_SLOW_SWITCH = 0.05
# Faster switching than this, per bin, cannot be told from a steady rate.
_MAX_SWITCHING = 20
# A switch that is expected to have happened less often than this in the whole log is dropped.
_LEAST_SWITCHES = 1e-3
# One that is expected to have happened this often counts as a parameter.
_IN_USE = 0.1
# A state with less than this share of the mean rate is silent.
_SILENT = 1e-4
# A state that was visited less often than this is hardly known.
_FEW_VISITS = 10
# Fitted rates are rounded to this many digits, which is more than any log knows.
_DIGITS = 6


class Bursts(NamedTuple):
    """The best process, and how it was chosen."""

    process: MMPP
    ranking: Rows  # each number of states that was tried, with its BIC
    notes: list[Note]


def clock_tick(times: Array) -> float:
    """Return the tick of a coarse clock, such as a second, or 0 if the sorted times show none."""
    gaps = np.diff(times)
    for tick in (60.0, 1.0, 0.1, 0.01, 0.001):
        ticks = gaps / tick
        if np.abs(ticks - ticks.round()).max() * tick < _CLOCK_ROUNDING:
            return tick
    return 0.0


def counts_in_bins(times: Array, wanted: float, tick: float) -> tuple[Array, float]:
    """Return the counts in whole bins, and their width. It is a multiple of the tick, lest the two beat."""
    width = tick * max(round(wanted / tick), 1) if tick else wanted
    places = ((times - times[0] + tick / 2) // width).astype(np.int64)
    return np.bincount(places)[: max(places[-1], 1)], width


def _with_state(model: Modulation, rate: float, entering: Array, leaving: Array) -> Modulation:
    switches = np.pad(model.switches, (0, 1))
    switches[:-1, -1] = entering
    switches[-1, :-1] = leaving
    return Modulation(np.append(model.rates, rate), switches)


def _starts(model: Modulation, times: Array, counts: Array) -> Iterator[Modulation]:
    """Yield models with one more state: a rare top one, a quiet one, and the states with most arrivals split."""
    size = len(model.rates)
    to_any = np.full(size, _FIRST_LEAVING / size)
    top = float(np.sort(counts)[-_TOP_BINS:].mean())
    yield _with_state(model, top, np.full(size, _TOP_BINS / len(counts)), to_any)
    yield _with_state(model, _QUIET * (model.rates.min() + _QUIET * counts.mean()), np.full(size, _SLOW_SWITCH), to_any)
    for state in np.argsort(-times * model.rates**2, kind="stable")[:_SPLIT_STATES]:
        rates = model.rates.copy()
        rates[state] *= 1 - _SPLIT
        switches = model.switches.copy()
        switches[:, state] /= 2
        between = _SLOW_SWITCH * np.eye(size)[state]
        higher = model.rates[state] * (1 + _SPLIT)
        yield _with_state(Modulation(rates, switches), higher, switches[:, state] + between, switches[state] + between)


def _step(climb: Climb) -> float:
    gain = climb.step()
    climb.model = climb.model._replace(switches=np.minimum(climb.model.switches, _MAX_SWITCHING))
    return gain


def _best_climb(bins: BinnedCounts, starts: list[Modulation]) -> Climb:
    climbs = [Climb(bins, start) for start in starts]
    for kept in _KEPT_STARTS:
        for climb in climbs:
            for _ in range(_TRIAL_STEPS):
                _step(climb)
        climbs = sorted(climbs, key=lambda climb: -climb.log_likelihood)[:kept]
    (best,) = climbs
    for _ in range(_MAX_STEPS):
        if abs(_step(best)) < _LEAST_GAIN:
            break
    return best


def _bic(climb: Climb, bins: int) -> float:
    """Return the criterion. Most switches between many states never happen, and those are no parameters."""
    parameters = len(climb.model.rates) + np.count_nonzero(climb.expected.switches > _IN_USE)
    return parameters * math.log(bins) - 2 * climb.log_likelihood


def _climbs(counts: Array) -> list[Climb]:
    """Return the best climb for each number of states, up to the first that is no better."""
    bins = BinnedCounts(counts)
    climbs = [_best_climb(bins, [Modulation(np.array([counts.mean()]), np.zeros((1, 1)))])]
    while len(climbs) < MAX_FITTED_STATES:
        report(f"fitting bursts with {len(climbs) + 1} states")
        last = climbs[-1]
        climbs.append(_best_climb(bins, list(_starts(last.model, last.expected.times, counts))))
        if _bic(climbs[-1], len(counts)) >= _bic(last, len(counts)):
            break
    return climbs


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.ravel()]).reshape(values.shape)


def _process(climb: Climb, width: float, thinning: int, rate: float) -> MMPP:
    """Return the process per second, with its states in order of their rate, and the log's own mean rate."""
    order = np.argsort(climb.model.rates)
    expected = climb.expected.switches
    kept = np.where(expected < _LEAST_SWITCHES, 0.0, expected)
    # A state in which the log begins or ends may lack a way in or out. Going round once more gives it one.
    kept += _closing_switches(kept)
    switches = _rounded((kept / climb.expected.times[:, None])[np.ix_(order, order)] / width)
    rates = MMPP(climb.model.rates[order] * thinning / width, switches).replace(rate=rate).state_rates
    return MMPP(_rounded(np.where(rates < _SILENT * rate, 0.0, rates)), switches).in_seconds()


def _closing_switches(switches: Array) -> Array:
    """Return the switches, about one in all, that take the chain from where the log ends to where it began."""
    surplus = switches.sum(axis=0) - switches.sum(axis=1)
    closing = np.outer(np.maximum(surplus, 0), np.maximum(-surplus, 0))
    return np.where(closing < _LEAST_SWITCHES, 0.0, closing)


def busiest_visits(process: MMPP, customers: int) -> float:
    """Return how often a fitted process is in its busiest state while so many arrive."""
    return float(customers * process.mean * process.state_shares[-1] / process.mean_stays[-1])


def rarely_busiest(visits: float) -> str:
    """Return that in words."""
    return f"the busiest state occurs only about {f'{visits:.0f} times' if visits > 1.5 else 'once'} in the log"


def _notes(process: MMPP, customers: int, width: float, wanted: float) -> list[Note]:
    finding = "the bursts were fitted to" if process.dependence else "the arrivals are Poisson: no bursts show in"
    notes = [Note(NoteKind.DATA, f"{finding} the counts in bins of {width:.3g} s")]
    if width > _WIDE_BIN * wanted:
        text = f"bins of {width:.3g} s are wide beside a service, so shorter bursts may be missed; check with replay"
        notes = [Note(NoteKind.DATA_IN_DOUBT, text)]
    if process.dependence and (visits := busiest_visits(process, customers)) < _FEW_VISITS:
        notes.append(Note(NoteKind.DATA, f"{rarely_busiest(visits)}, so it is little known"))
    if len(process.state_rates) == MAX_FITTED_STATES:
        notes.append(Note(NoteKind.DATA, f"the fit stopped at its limit of {MAX_FITTED_STATES} states"))
    return notes


def fit_bursts(times: Array, rate: float, mean_service: float) -> Bursts:
    """Return the process that best explains some sorted times, with this mean rate. The service may be NaN."""
    span = float(times[-1] - times[0])
    wanted = mean_service if mean_service > 0 else _ARRIVALS_PER_BIN / rate
    tick = clock_tick(times)
    counts, width = counts_in_bins(times, min(max(wanted, span / MAX_BINS), span / _LEAST_BINS), tick)
    if counts.max() > _MAX_COUNT:
        counts, width = counts_in_bins(times, max(width * _NARROWED_COUNT / counts.max(), span / MAX_BINS), tick)
    # If they are still too full, counting only every few arrivals hides only small changes of the rate.
    thinning = ceil_divide(int(counts.max()), _MAX_COUNT)
    counts = np.diff(np.cumsum(counts) // thinning, prepend=0)
    climbs = _climbs(counts)
    criteria = [_bic(climb, len(counts)) for climb in climbs]
    process = _process(climbs[int(np.argmin(criteria))], width, thinning, rate)
    ranking = Rows(
        {"states": size, "log_likelihood": climb.log_likelihood, "bic": bic, "delta_bic": bic - min(criteria)}
        for size, (climb, bic) in enumerate(zip(climbs, criteria), 1)
    )
    return Bursts(process, ranking, _notes(process, len(times), width, wanted))
