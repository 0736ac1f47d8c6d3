"""Backlogs that grow for ever, and those that only seem to."""

import math

import pytest
from pytest import approx

import impatient as ip
from impatient.approximations.simulation.events import orbit, sample_path, starvation
from impatient.approximations.simulation.run import run_simulation
from impatient.model.steady_state import is_stable

M = "exp(mean=1)"
ENDLESS = {"retry_probability": 1, "retry_delay": M}


def behind(high_rate, low_rate, servers=1, high_patience="det(0)", low_patience=None, low_priority=2, **options):
    rate = high_rate + low_rate
    classes = {
        "low": {"share": low_rate / rate, "priority": low_priority, "patience": low_patience},
        "high": {"share": high_rate / rate, "patience": high_patience},
    }
    return ip.Queue(ip.Exponential(rate=rate), M, None, servers, classes=classes, **options)


# While a backlog keeps the server busy, those of rate 1 and a patience of rate 1 wait as in a birth-death chain with
# the rates 1 and 1 + n. They leave the server the share 1 / (e - 1) = 0.582.
@pytest.mark.parametrize(
    "queue",
    [
        behind(1, 0.7, high_patience=M),
        behind(200, 10, 100, high_patience=M),
        behind(3, 0.5, high_patience="det(5)", rule="admission"),
    ],
    ids=["one server", "many", "admission"],
)
def test_a_class_that_starves_is_named(queue):
    assert is_stable(queue)
    # A run of this length would never end.
    with pytest.raises(ip.UnstableQueueError, match="class 'low'"):
        ip.simulate(queue, 10**12, 1)


def test_a_class_that_returns_for_ever_in_vain_is_named():
    with pytest.raises(ip.UnstableQueueError, match="class 'low'"):
        ip.simulate(behind(0.1, 0.1, high_patience=M, low_patience="det(0)", ties="leave", **ENDLESS))


def test_returns_that_grow_for_ever():
    # Each service that ends in time costs the server about eight in all.
    queue = behind(0.1, 0.3, high_patience=None, low_patience="exp(mean=0.3)", rule="sojourn", **ENDLESS)
    queue = queue.replace(service="det(1)", retry_delay="exp(mean=50)")
    with pytest.raises(ip.UnstableQueueError, match="backlog of class 'low' had grown steadily"):
        run_simulation(queue, 10**12, 1)


def test_it_is_found_with_no_warm_up():
    with pytest.raises(ip.UnstableQueueError, match="class 'low' starves"):
        ip.simulate(behind(1, 0.9, high_patience=M), 10**12, 1, warmup=0)


@pytest.mark.parametrize(
    "queue",
    [behind(1, 0.57, high_patience=M), behind(3, 0.5, high_patience="det(2000)", low_priority=1)],
    ids=["nearly critical", "a line that fills slowly"],
)
def test_a_slow_but_stable_class_is_not_refused(queue):
    low = run_simulation(queue, 10_000, 1).classes["low"]
    assert low.loss_probability == 0
    assert low.mean_queue_length > 20


def test_the_search_for_a_retry_storm_starves_no_class():
    queue = behind(0.5, 0.3, high_patience="exp(mean=3)", rule="sojourn", retry_probability=0.9, retry_delay=M)
    assert ip.simulate(queue, 20_000, 1).classes["low"].utilization == approx(0.3, abs=0.02)


def test_a_backlog_too_large_to_hold(monkeypatch):
    monkeypatch.setattr(starvation, "MAX_BACKLOG", 500)
    with pytest.raises(ip.InputError, match="backlog of class 'low' passed the limit of 500"):
        ip.simulate(behind(1, 5, low_patience="det(1e6)"), seed=1)


def test_retries_too_quick_to_hold(monkeypatch):
    monkeypatch.setattr(orbit, "_MAX_ROWS", 50_000)
    with pytest.raises(ip.InputError, match="return too often"):
        ip.simulate(behind(0.4, 0.4, room=0, retry_probability=1, retry_delay="det(1e-7)"), seed=1)


def test_a_class_that_is_never_reached_but_gives_up_has_a_steady_state(monkeypatch):
    monkeypatch.setattr(sample_path, "_MAX_GHOSTS", 500)
    with pytest.warns(ip.AccuracyWarning, match="class 'low'.* only lower bounds"):
        result = ip.simulate(behind(200, 50, 100, high_patience=M, low_patience="det(2)"), 50_000, 1)
    low, high = result.classes.values()
    assert (low.loss_probability, low.mean_wait) == (1, approx(2))
    assert (low.error["mean_offered_wait"], result.error["mean_offered_wait"]) == (math.inf, math.inf)
    assert low.offered_wait.error == 1
    # Those who were let go had waited for about the limit on the ghosts, and at most a table more.
    assert 10 < low.mean_offered_wait < 50
    assert high.loss_probability == approx(0.5, abs=0.02)
