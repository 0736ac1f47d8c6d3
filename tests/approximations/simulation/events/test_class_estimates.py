"""The results of the simulation by events, against formulas, the solvers for one class, and reference values."""

import pickle
import re
import time

import numpy as np
import pytest
from event_oracles import cobham_waits
from pytest import approx
from stated_errors import at_most, half_width

import impatient as ip
from impatient.approximations.simulation.events import tally
from impatient.approximations.simulation.events.run import run_events
from impatient.approximations.simulation.run import run_simulation
from impatient.model.measures import ALL_MEASURES, BUSY_PERIOD_MEASURES
from impatient.model.numerics.supervision import time_limited, watched_by

M = "exp(mean=1)"
LAWS = ("offered_wait", "wait_served", "wait_lost", "virtual_wait", "response_time")
BURSTS = "mmpp(rates=[1, 6], switches=[[0, 0.2], [0.4, 0]])"
RETRIES = {"retry_probability": 0.7, "retry_delay": "exp(mean=2)"}
TWINS = {"a": {"share": 0.3}, "b": {"share": 0.7}}


def with_priorities(rate, servers, *classes, **options):
    keys = ("share", "priority", "service", "patience")
    members = {name: dict(zip(keys, each)) for name, each in zip("abc", classes)}
    return ip.Queue(ip.Exponential(rate=rate), servers=servers, classes=members, **options)


# From a matrix-analytic solution, or for the last a long simulation: each class's loss, p_no_wait, mean wait, and
# service level within 0.1.
REFERENCE = [
    (
        with_priorities(12, 10, (0.5, 1, M, "exp(mean=0.5)"), (0.5, 2, M, "exp(mean=4)")),
        [(0.20658558, 0.14952179, 0.10329279, 0.49295545), (0.18469017, 0.14952179, 0.73876067, 0.20571785)],
    ),
    (
        with_priorities(
            11,
            10,
            (3 / 11, 1, M, "det(0.3)"),
            (4 / 11, 2, M, "weibull(shape=1.5, scale=1)"),
            (4 / 11, 3, M, "weibull(shape=2, scale=2)"),
        ),
        [
            (0.06983544, 0.21523227, 0.09315434, 0.62536282),
            (0.11872325, 0.21523224, 0.18831931, 0.44930203),
            (0.2137356, 0.21523224, 0.66143063, 0.27658836),
        ],
    ),
    (
        with_priorities(0.9, 1, (4 / 9, 1, M, "weibull(shape=2, scale=3)"), (5 / 9, 2, M, "det(5)")),
        [(0.15713066, 0.2388447, 0.80717956, 0.28925275), (0.15198488, 0.2388447, 2.04832153, 0.25982567)],
    ),
    *(
        (
            with_priorities(
                5.6,
                5,
                (5 / 7, 1, "exp(mean=0.5)", "weibull(shape=1.5, scale=0.75)"),
                (2 / 7, priority, "exp(mean=2)", "weibull(shape=2, scale=1.5)"),
            ),
            values,
        )
        for priority, values in {
            1: [(0.26951094, 0.34797128, 0.23928567, 0.42427319), (0.10822201, 0.34797128, 0.31825103, 0.42564045)],
            2: [(0.15621425, 0.36717979, 0.16195606, 0.50763079), (0.19067607, 0.36717979, 0.41141353, 0.43734551)],
        }.items()
    ),
    (
        with_priorities(
            21.5,
            20,
            (24 / 43, 1, "lognormal(mean=0.5, sigma=0.7)", "weibull(shape=1.5, scale=0.75)"),
            (19 / 43, 2, "lognormal(mean=1.5, sigma=1)", "weibull(shape=2, scale=1.5)"),
        ),
        [(0.03058124, 0.33135987, 0.05448801, 0.7778898), (0.09195124, 0.33141068, 0.29617241, 0.43524049)],
    ),
    (
        with_priorities(
            102,
            100,
            (5 / 17, 1, "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=0.75)"),
            (12 / 17, 2, "lognormal(mean=1, sigma=1)", "weibull(shape=2, scale=1.5)"),
        ),
        [(0.00272227, 0.18951435, 0.01133488, 0.99680675), (0.04744768, 0.18945692, 0.24658477, 0.32629526)],
    ),
]
LISTED = ("loss_probability", "p_no_wait", "mean_wait")
TWO_PRIORITIES = REFERENCE[0][0]


def assert_measures_agree(result, exact, names=ALL_MEASURES):
    for name in names:
        value = getattr(exact, name)
        allowed = value and 2 * half_width(result, name, 0.1) + 2 * exact.error[name]
        assert getattr(result, name) == (None if value is None else approx(value, abs=allowed)), name


def assert_laws_agree(result, exact):
    for name in LAWS:
        law, expected = getattr(result, name), getattr(exact, name)
        times = [0, 0.3, 1, 2.5]
        assert law.cdf(times) == approx(expected.cdf(times), abs=2 * at_most(law.error, 0.06) + expected.error), name


@pytest.mark.parametrize(("queue", "rows"), REFERENCE)
def test_reference_values(queue, rows):
    result = ip.simulate(queue, 300_000, 1)
    for each, (*values, level) in zip(result.classes.values(), rows, strict=True):
        for name, value in zip(LISTED, values):
            assert getattr(each, name) == approx(value, abs=2 * half_width(each, name, 0.025))
        assert each.service_level(0.1) == approx(level, abs=2 * at_most(each.wait_served.error, 0.05))


def test_cobham():
    queue = with_priorities(0.7, 1, (0.2, 1, "det(2)"), (0.3, 2, "uniform(low=0, high=1)"), (0.5, 3, M))
    result = ip.simulate(queue, 300_000, 1)
    waits = cobham_waits([0.14, 0.21, 0.35], [2, 0.5, 1], [4, 1 / 3, 2])
    for each, wait, service in zip(result.classes.values(), waits, [2, 0.5, 1]):
        assert each.mean_wait == approx(wait, abs=2 * half_width(each, "mean_wait"))
        assert each.response_time.mean == approx(wait + service, abs=3 * half_width(each, "mean_wait"))
        assert (each.loss_probability, each.wait_lost, each.mean_busy_period) == (0, None, None)
    assert result.mean_busy_period == approx(1.05 / (1 - 0.735), abs=2 * half_width(result, "mean_busy_period"))


ONE_LINE = [
    *(
        ip.Queue("gamma(shape=2, mean=1.3)", "uniform(low=0, high=2)", "weibull(shape=2, mean=3)", rule=rule)
        for rule in ("wait", "sojourn", "admission", "unaware")
    ),
    ip.Queue(BURSTS, M, "det(2)", 3),
    ip.Queue("map(D0=[[-4, 1], [0, -1]], D1=[[2.5, 0.5], [0.2, 0.8]])", M, M, 2),
    ip.Queue("exp(rate=4)", M, M, 3, room=2),
    ip.Queue("exp(rate=2)", M, M, 2, room=2, **RETRIES),
    ip.Queue("exp(rate=1)", "erlang(k=2, mean=1)", "det(3)", rule="unaware", room=3),
]


@pytest.mark.parametrize("queue", ONE_LINE, ids=str)
def test_one_line_against_the_solvers(queue):
    exact = ip.solve(queue, 1e-4)
    twins = ip.simulate(queue.replace(classes=TWINS), 100_000, 1)
    for result in (run_events(queue, 100_000, 2), twins):
        assert_measures_agree(result, exact)
        assert_laws_agree(result, exact)
    per_arrival = [name for name in ALL_MEASURES if "wait" in name or "probability" in name or "p_never" in name]
    assert_measures_agree(twins.classes["a"], exact, per_arrival)
    assert_laws_agree(twins.classes["a"], exact)


@pytest.mark.parametrize("rule", ["wait", "sojourn", "admission", "unaware"])
def test_rooms_and_retries_against_the_simulation_in_step(rule):
    queue = ip.Queue(BURSTS, "lognormal(mean=1, sigma=0.8)", "uniform(low=0.2, high=4)", 3, rule, room=4, **RETRIES)
    queue = queue.replace(max_attempts=3)
    twins = run_simulation(queue.replace(classes=TWINS), 60_000, 1, warmup=300)
    assert_measures_agree(twins, run_simulation(queue, 60_000, 1, warmup=300))


def test_priorities_among_exponential_twins_change_no_total():
    queue = ip.Queue(BURSTS, M, "exp(mean=2)", 3)
    result = ip.simulate(queue.replace(classes={"a": {"share": 0.3}, "b": {"share": 0.7, "priority": 2}}), 100_000, 1)
    assert_measures_agree(result, ip.solve(queue), [*LISTED, "mean_queue_length", "throughput", "utilization"])
    assert result.classes["a"].virtual_wait.mean < result.classes["b"].virtual_wait.mean / 2


def test_the_classes_add_up_to_the_whole():
    result = ip.simulate(REFERENCE[4][0].replace(room=3, **RETRIES), 20_000, 1)
    for name in ("throughput", "utilization", "mean_queue_length"):
        assert sum(getattr(each, name) for each in result.classes.values()) == approx(getattr(result, name))


@pytest.mark.parametrize("ties", ["stay", "leave"])
def test_decimal_times_tie_as_whole_numbers_do(ties):
    def run(unit):
        def law(*values):
            return ip.Empirical([unit * value for value in values])

        classes = {"a": {"share": 0.3, "patience": law(3)}, "b": {"share": 0.7, "priority": 2, "patience": law(60)}}
        return run_simulation(ip.Queue(law(1), law(3, 7), None, 3, ties=ties, classes=classes), 300_000, 1, warmup=0)

    whole, decimal = run(1), run(0.1)
    assert decimal.classes["b"].loss_probability == whole.classes["b"].loss_probability
    assert decimal.classes["a"].service_level([0, 0.1, 0.2]) == approx(whole.classes["a"].service_level([0, 1, 2]))


def test_intervals_cover_about_95_percent():
    queue, rows = REFERENCE[4]
    covered = [
        [
            abs(getattr(each, name) - value) <= half_width(each, name, 0.1)
            for each, row in zip(run_simulation(queue, 8000, seed).classes.values(), rows)
            for name, value in zip(LISTED, row)
        ]
        for seed in range(50)
    ]
    assert np.mean(covered, axis=0).min() >= 0.85
    assert 0.9 <= np.mean(covered) <= 0.99


def test_a_long_run_keeps_a_sample_of_common_classes_and_all_of_a_rare_one(monkeypatch):
    queue = TWO_PRIORITIES.replace(**{"classes.a.share": 0.02})
    whole = run_simulation(queue, 40_000, 1)
    monkeypatch.setattr(tally, "KEPT", 4000)
    thinned = run_simulation(queue, 40_000, 1)
    assert len(pickle.dumps(thinned)) < len(pickle.dumps(whole)) / 5
    assert thinned.classes["a"].offered_wait.error == approx(whole.classes["a"].offered_wait.error, rel=0.3)
    law = thinned.classes["b"].offered_wait
    assert law.cdf(0.5) == approx(whole.classes["b"].offered_wait.cdf(0.5), abs=at_most(law.error, 0.07))


def test_a_result_pickles_and_a_seed_repeats_it():
    result = ip.simulate(TWO_PRIORITIES, 20_000, 5)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == ip.simulate(TWO_PRIORITIES, 20_000, 5).to_dict()
    assert copy.loss_probability != ip.simulate(TWO_PRIORITIES, 20_000, 6).loss_probability
    assert copy.classes["b"].response_time.quantile(0.5) == result.classes["b"].response_time.quantile(0.5)
    assert copy.virtual_wait.cdf(1) == result.virtual_wait.cdf(1)
    assert copy.details["customers"] == 20_000
    assert all(getattr(copy.classes["a"], name) is None for name in BUSY_PERIOD_MEASURES)


def test_solve_falls_back_on_it_within_a_time_limit():
    result = ip.solve(TWO_PRIORITIES.replace(rule="sojourn", room=4), time_limit=0.05, warn=False)
    assert (result.method, list(result.classes)) == ("simulation", ["a", "b"])
    assert result.details["customers"] < 500_000
    assert "time_limit was reached" in result.notes[-1]


def test_a_time_limit_ends_a_huge_run_and_progress_is_reported():
    reports = []
    start = time.perf_counter()
    with time_limited(0.1), watched_by(reports.append):
        result = run_simulation(TWO_PRIORITIES, 10**11, 1)
    assert time.perf_counter() - start < 10
    assert result.classes["b"].offered_wait.cdf(0) == approx(0.14952179, abs=0.02)
    assert "warming up" in reports[0]
    assert f"{result.details['customers']:,} of 100,000,000,000 customers" in reports


def test_a_warm_up_that_time_cuts_short_is_not_taken_for_settled():
    with time_limited(1e-9):
        result = run_simulation(with_priorities(4040, 4000, (0.5, 1, "det(1)", M), (0.5, 2, "det(1.1)", M)), 1000, 1)
    assert "had not settled" in result.notes[0]


def test_the_warm_up_outlasts_a_slow_fill():
    queue = with_priorities(2, 1, (0.1, 1, M, M), (0.9, 2, M, "det(300)"))
    result = ip.simulate(queue, 10_000, 1)
    assert result.classes["b"].mean_wait == approx(299, abs=1)


@pytest.mark.parametrize(
    ("queue", "doubt"),
    [
        (with_priorities(2, 1, (0.1, 1, M, M), (0.9, 2, M, "det(20000)")), "had not settled"),
        (TWO_PRIORITIES.replace(**{"classes.a.share": 0.005}), r"class 'a': \d+ arrivals are too few"),
        (TWO_PRIORITIES.replace(**{"classes.a.patience": "det(1.2)"}), "class 'a': loss_probability rests on too few"),
    ],
)
def test_doubts(queue, doubt):
    with pytest.warns(ip.AccuracyWarning) as caught:
        ip.simulate(queue, 20_000, 1)
    assert any(re.search(doubt, str(each.message)) for each in caught)


def test_a_class_that_hardly_comes_spoils_no_other_figure():
    result = run_simulation(TWO_PRIORITIES.replace(**{"classes.a.share": 1e-4}), 20_000, 1)
    assert result.classes["a"].error["mean_wait"] == np.inf
    assert half_width(result, "mean_wait", 0.1) and at_most(result.wait_served.error, 0.1)
    with pytest.raises(ip.InputError, match="class 'a' is so rare"):
        ip.simulate(TWO_PRIORITIES.replace(**{"classes.a.share": 1e-9}), 1000, 1)
