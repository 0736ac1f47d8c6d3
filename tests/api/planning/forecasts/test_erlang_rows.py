import re
import warnings

import numpy as np
import pytest
from pytest import approx

import impatient as ip
from impatient.model.result import SERVICE_LEVELS
from impatient.planning.forecasts import steady

LEVEL = {"min_service_level": 0.8, "within": "20s"}


def outcome(forecast, options):
    """Return the plan or the refusal, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = ip.staff_forecast(forecast, interval="1h", unit="s", **options)
        except ip.InputError as error:
            found = str(error)
    return found, [str(each.message) for each in caught]


def assert_same_as_row_by_row(monkeypatch, forecast, options):
    plan, warned = outcome(forecast, options)
    with monkeypatch.context() as patch:
        patch.setattr(steady, "has_erlang_rows", lambda *_: False)
        expected, expected_warnings = outcome(forecast, options)
    assert warned == expected_warnings
    if isinstance(expected, str):
        assert plan == expected
        return
    assert (plan.columns, plan.title, plan.notes) == (expected.columns, expected.title, expected.notes)
    for row, other in zip(plan, expected, strict=True):
        assert list(map(type, row.values())) == list(map(type, other.values()))
        for name, cell in other.items():
            assert row[name] == (approx(cell, rel=1e-8, abs=1e-9) if isinstance(cell, float) else cell), name
        for name in row.keys() & expected._errors(other).keys():
            assert abs(row[name] - other[name]) <= plan._errors(row)[name] + expected._errors(other)[name] + 1e-280


def random_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    loads = np.append(10 ** rng.uniform(-3, 2.5, 3), [10 ** rng.uniform(2.5, 5), 0, rng.integers(1, 40)])
    aht = np.append(rng.uniform(30, 600, 5), 180)
    agents = np.round(loads * rng.uniform(0.7, 1.5, 6) + rng.uniform(0, 3, 6), pick(0, 1))
    forecast = {"calls": loads * 3600 / aht, "aht": aht, "agents": agents}
    patience = f"exp(mean={10 ** rng.uniform(0.5, 4):.0f}s)"
    options = pick({}, {"rule": "sojourn"}, {"patience": patience}, {"patience": patience}, {"room": 0})
    options |= {"within": pick(0, 5, 20, 300), "kind": pick(*SERVICE_LEVELS), "shrinkage": pick(0, 0.3)}
    options |= {"short": pick(0, 5, 60)} if "short" in options["kind"] and pick(True, False) else {}
    options |= {"agents": "agents"} if pick(True, False) else {}
    targets = {
        "min_service_level": pick(0.3, 0.8, 0.999),
        "max_loss": pick(1e-12, 0.02, 0.6),
        "max_mean_wait": pick(0.01, 15, 2000),
        "max_occupancy": pick(0.5, 0.85, 1),
    }
    targets |= {"max_blocking": 0.01} if "room" in options else {}
    targets |= {"max_response_time": pick(2000, 3000, 9000)} if "patience" not in options and pick(True, False) else {}
    return forecast, options | {name: bound for name, bound in targets.items() if rng.random() < 0.4}


@pytest.mark.parametrize("seed", range(30))
def test_the_arrays_give_what_the_rows_do(monkeypatch, seed):
    assert_same_as_row_by_row(monkeypatch, *random_case(seed))


@pytest.mark.parametrize(
    ("calls", "options"),
    [
        (0, LEVEL),
        (20, {"max_mean_wait": 60}),  # a load of 1
        (10, {"max_mean_wait": 180}),  # just what one server gives
        (10, {"min_service_level": 0.5, "within": 0}),
        (340, {"max_occupancy": 0.85}),
        (200 - 1e-9, {"agents": "agents"}),
        (200, {"agents": "agents"}),
        (1e6, {"agents": "agents", "patience": "exp(mean=1h)", "within": 20}),
        (1e-9, {"agents": "agents", "max_loss": 0}),
        (1e-70, LEVEL),
        (100, LEVEL | {"tol": 1e-15, "agents": "agents"}),
        (100, LEVEL | {"retry_probability": 0.5, "retry_delay": "exp(mean=1min)"}),
        (100, LEVEL | {"within": "inf"}),
        (100, {"min_service_level": 1, "within": 20}),
        (100, {"min_service_level": 1 - 1e-13, "within": 20}),
        (100, {"max_loss": 1e-300, "patience": "exp(mean=1min)"}),
        (100, {"max_mean_wait": 0}),
        (100, {"max_response_time": 600}),
        (100, {"max_response_time": 900, "patience": "exp(mean=1h)"}),
        (100, {"max_mean_wait": 1, "patience": "exp(mean=1s)"}),
        (100, {"max_loss": 0.01, "patience": "exp(mean=1min)", "room": 0}),
    ],
)
def test_close_calls_and_refusals_are_the_same(monkeypatch, calls, options):
    assert_same_as_row_by_row(monkeypatch, {"calls": [0, calls], "aht": [180, 180], "agents": [0, 10]}, options)


def test_a_later_row_may_make_a_response_time_impossible(monkeypatch):
    assert_same_as_row_by_row(monkeypatch, {"calls": [50, 50], "aht": [60, 600]}, {"max_response_time": 900})


@pytest.mark.parametrize("queue", [{}, {"patience": "exp(mean=3min)"}, {"room": 0}])
def test_plain_rows_need_no_solve_of_their_own(monkeypatch, queue):
    calls = np.append(np.arange(1.0, 400), 2e6)
    forecast = {"calls": calls, "aht": np.full(400, 180), "agents": calls / 20 + 1}
    monkeypatch.setattr("impatient.planning.staffing.solve", None)
    plan, _ = outcome(
        forecast, queue | {"min_service_level": 0.83, "within": 20, "max_occupancy": 0.85, "agents": "agents"}
    )
    assert plan[-1]["servers"] > 100_000


def test_the_text_differs_only_in_the_largest_error(monkeypatch):
    forecast = {"calls": [0, 3, 100, 5000], "aht": [0, 200, 180, 240], "agents": [0, 30, 4.5, 350]}
    texts = []
    for has_rows in (steady.has_erlang_rows, lambda *_: False):
        monkeypatch.setattr(steady, "has_erlang_rows", has_rows)
        texts.append(re.sub("Largest error.*", "", str(outcome(forecast, LEVEL | {"agents": "agents"})[0])))
    assert texts[0] == texts[1]
