import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import impatient as ip
from impatient.cli import main
from impatient.replays.search import fewest_replayed

AZURE = Path(__file__).parents[4] / "shared" / "data" / "llm-requests-2023.csv"
BURSTS = ip.MMPP([1, 12], [[0, 0.02], [0.3, 0]])


def replay(times, services, **options):
    return ip.replay({"time": times, "service": services}, arrival="time", **options)


def by_ticks(times, services, limit, servers, rule, room):
    """Return who is served, from a clock that ticks through whole-number times."""
    busy, line, served = [], [], set()
    for now in range(max(times) + sum(services) + 1):
        for newcomer in [None, *(index for index, time in enumerate(times) if time == now)]:
            if newcomer is not None:
                ahead = sorted([*busy, *[now] * servers][:servers])
                for other in line:
                    ahead = sorted([ahead[0] + services[other], *ahead[1:]])
                if rule == "admission" and ahead[0] + services[newcomer] > now + limit:
                    continue
                if len(busy) < servers or room is None or len(line) < room:
                    line.append(newcomer)
            busy = [end for end in busy if end > now]
            while line and len(busy) < servers:
                first = line.pop(0)
                end, deadline = now + services[first], times[first] + limit
                served |= {first} if rule == "wait" or end <= deadline else set()
                busy += [stop for stop in [min(end, deadline) if rule == "sojourn" else end] if stop > now]
            line = [each for each in line if rule == "unaware" or times[each] + limit > now]
    return served


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 7)), min_size=3, max_size=25).filter(lambda rows: rows[-1][0]),
    st.integers(1, 6),
    st.integers(1, 3),
    st.sampled_from(["wait", "sojourn", "admission", "unaware"]),
    st.sampled_from([None, 0, 2]),
)
def test_against_a_ticking_clock(rows, limit, servers, rule, room):
    gaps, services = zip(*rows)
    times = np.cumsum(gaps).tolist()
    with warnings.catch_warnings():
        # These logs are overloaded, or look rounded.
        warnings.simplefilter("ignore", ip.AccuracyWarning)
        found = replay(times, services, patience=f"det({limit}s)", servers=servers, rule=rule, room=room, unit="s")
    assert found.mean_number_in_system - found.mean_queue_length <= servers * (1 + 1e-12)
    assert found.lost == len(times) - len(by_ticks(times, services, limit, servers, rule, room))


def test_the_measures_of_a_small_log_in_any_order():
    found = replay([9, 0, 2, 1], [1, 5, 2, 3], patience="det(4s)", servers=1)
    assert (found.servers, found.customers, found.lost, found.loss_probability) == (1, 4, 1, 0.25)
    assert (found.mean_wait, found.p_no_wait, found.service_level(4)) == approx((2, 0.5, 0.75))
    assert found.response_time.quantile([0.3, 0.5, 0.9]).tolist() == [1, 5, 7]


def test_the_search_looks_below_a_count_that_misses():
    servers, (note,) = fewest_replayed(lambda count: count == 3 or count >= 9, start=8, ample=50, customers=100)
    assert servers == 3 and "4 servers would miss" in note


def test_missing_services_and_the_patience_are_drawn():
    log = {
        "time": range(200),
        "wait": [0, 3] * 100,
        "service": [2, None] * 100,
        "outcome": ["served", "abandoned"] * 100,
    }
    found = ip.replay(log, arrival="time", servers=3, patience="none")
    assert (found.customers, found.lost, found.response_time.mean) == (200, 0, 2)
    assert "100 services that the log lacks" in found.notes[0]
    losses = [ip.replay(log, arrival="time", servers=1, patience="exp(mean=3s)", seed=seed).lost for seed in (1, 1, 2)]
    assert losses[0] == losses[1] != losses[2]


def test_blank_services_are_drawn_with_no_column_of_outcomes():
    found = replay(range(30), [2.5, 2.5, None] * 10, patience="det(0s)", servers=2)
    assert (found.customers, found.lost) == (30, 10) and "left out" not in " ".join(found.notes)


def test_times_since_1970_keep_their_ties():
    assert replay(1.7e9 + np.arange(200) / 10, [0.1] * 200, patience="det(0s)", servers=1).lost == 0


def test_the_queue_clears_outside_the_chosen_hours():
    stamps = [f"2025-03-0{day} 10:{minute}:00" for day in (3, 4) for minute in ("01", "58")]
    assert replay(stamps, [1000] * 4, patience="none", servers=1, hours="10-11").mean_wait == 0


def test_rounded_times_and_overload_warn():
    times = np.cumsum(np.random.default_rng(0).exponential(0.05, 2000))
    with pytest.warns(ip.AccuracyWarning, match="only rounded"):
        replay(np.floor(times), [0.1] * 2000, patience="det(0.1s)", servers=5)
    with pytest.warns(ip.AccuracyWarning, match="overloaded"):
        assert replay(times, [0.1] * 2000, patience="none", servers=1).throughput == approx(10, rel=0.01)


def bursty(count=20_000):
    return np.cumsum(BURSTS.sample(count, seed=1)), np.random.default_rng(2).exponential(1, count)


def test_a_generated_trace_agrees_with_its_bursts_and_not_with_poisson():
    found = replay(*bursty(), patience="det(1s)", max_loss=0.02)
    replayed, fitted, poisson = found.table()
    assert found.one_fewer.loss_probability > 0.02 >= found.loss_probability
    assert abs(fitted["servers"] - replayed["servers"]) <= 1 and poisson["servers"] < replayed["servers"] / 2


def test_services_that_are_short_when_it_is_busy_are_named_as_the_cause():
    times, services = bursty()
    is_busy = np.gradient(np.convolve(times, np.ones(5) / 5, "same")) < 0.2
    found = replay(times, np.where(is_busy, 0.3, 1.5) * services, patience="det(1s)", max_loss=0.02)
    with pytest.warns(ip.AccuracyWarning, match="disagree with the replay.*shorter when the log is busy"):
        assert "likely cause" in str(found)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "either servers"),
        ({"servers": 2, "max_loss": 0.1}, "either servers"),
        ({"servers": 2, "arrival": None}, "arrival times"),
        ({"servers": 2, "service": "none"}, "service times"),
        ({"servers": 2, "patience": "det(2)"}, "with and without units"),
        ({"servers": 2, "patience": None}, "shows no patience"),
        ({"max_loss": 0.1, "patience": "none"}, "one server would meet"),
        ({"servers": 2, "max_los": 1}, "max_loss"),
        ({"max_response_time": "1s"}, "service time alone"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(ip.InputError, match=cause):
        ip.replay({"time": [0, 1, 2], "service": [2, 2, 2]}, **{"arrival": "time", "patience": "det(1s)"} | options)


def test_the_command_in_json(capsys):
    log = Path(__file__).parents[3] / "examples" / "requests.csv"
    line = ["replay", str(log), "--arrival=timestamp", "--service=service_ms", "--patience=det(1s)", "--format=json"]
    assert main([*line, "--servers=3", "--no-models", "--percentiles=99"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["lost"] == round(4000 * found["loss_probability"]) > 0 and len(found["comparison"]) == 1
    assert 2 < found["comparison"][0]["response_time_p99"] < 4


@pytest.mark.skipif(not AZURE.exists(), reason="the Azure trace is not distributed with the project")
def test_a_real_trace_whose_loss_rises_with_a_server():
    options = {"arrival": "timestamp", "service": "service_ms", "patience": "det(2s)"}
    assert [ip.replay(AZURE, servers=count, **options).lost for count in (5, 30, 31)] == [4404, 89, 90]
    assert ip.replay(AZURE, max_loss=0.01, **options).servers == 32
    found = ip.replay(AZURE, max_loss=89.5 / 8819, **options)
    assert found.servers == 30 and "31 servers would miss" in found.notes[0]
