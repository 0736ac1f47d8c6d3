import itertools
import warnings

import numpy as np
import pytest

import impatient as ip

FORECAST = {"time": ["9:00", "9:30", "10:00", "10:30"], "calls": [6, 12, 10, 4], "aht": [600] * 4}
SHIFTS = [
    {"name": "early", "start": "9:00", "end": "10:00", "cost": 2},
    {"name": "middle", "start": "9:30", "end": "10:30", "cost": 2.1},
    {"name": "late", "start": "10:00", "end": "11:00", "cost": 2.3},
]
COVERS = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])
COSTS = np.array([each["cost"] for each in SHIFTS])


def losses(people, shrinkage=0.0, **laws):
    agents = (people @ COVERS * (1 - shrinkage)).round(9).tolist()
    plan = ip.staff_forecast(FORECAST | {"agents": agents}, carry_over=True, **laws)
    return np.array([row["loss_probability"] for row in plan])


@pytest.mark.parametrize(
    "laws",
    [
        {"patience": "exp(mean=5min)"},
        {"patience": "exp(mean=30min)", "shrinkage": 0.2},
        {"patience": "exp(mean=5min)", "start": "periodic"},
        {"patience": "weibull(shape=2, scale=5min)", "tol": 1e-3},
        {"room": 0},
    ],
)
def test_it_meets_the_targets_with_nobody_spare(laws):
    found = ip.schedule(FORECAST, SHIFTS, carry_over=True, max_loss=0.12, **laws)
    people = np.array([row["people"] for row in found])
    solved = losses(people, **laws)
    assert solved.max() <= 0.12
    assert [row["loss_probability"] for row in found.intervals] == pytest.approx(solved, abs=1e-3)
    for place in np.flatnonzero(people):
        assert losses(people - (np.arange(3) == place), **laws).max() > 0.12
    staffed = ip.staff_forecast(FORECAST, carry_over=True, max_loss=0.12, **laws)
    plain = ip.schedule({"time": FORECAST["time"], "n": [row["scheduled"] for row in staffed]}, SHIFTS, needs="n")
    assert 0 < found.lower_bound <= found.cost <= plain.cost
    assert found.gap == pytest.approx(1 - found.lower_bound / found.cost)


@pytest.mark.parametrize(("patience", "max_loss"), [("exp(mean=1min)", 0.3), ("exp(mean=20min)", 0.15)])
def test_no_schedule_below_the_bound_meets_the_targets(patience, max_loss):
    found = ip.schedule(FORECAST, SHIFTS, carry_over=True, max_loss=max_loss, patience=patience)
    everyone = np.array(list(itertools.product(range(1, 9), range(8), range(1, 9))))
    # Those that could not afford another person have the best chance.
    saving = found.lower_bound - everyone @ COSTS
    cheaper = everyone[(saving > 1e-9) & (saving <= COSTS.min())]
    assert len(cheaper) > 5
    assert all(losses(people, patience=patience, tol=1e-2).max() > max_loss for people in cheaper)


def test_rows_trade_servers_so_the_needs_are_no_bound():
    forecast = {"time": ["9:00", "9:15"], "calls": [30, 10], "aht": [900, 900]}
    shifts = [{"start": "9:00", "end": "9:15", "cost": 100}, {"start": "9:15", "end": "9:30", "cost": 1}]
    options = {"patience": "exp(mean=15min)", "carry_over": True, "max_loss": 0.1}
    first, second = (row["servers"] for row in ip.staff_forecast(forecast, **options))
    plan = ip.staff_forecast(forecast | {"agents": [first - 1, 40]}, agents="agents", **options)
    assert max(row["on_duty_loss_probability"] for row in plan) < 0.1
    found = ip.schedule(forecast, shifts, **options)
    assert found.lower_bound <= 100 * (first - 1) + 40 < 100 * first + second
    assert not found.is_optimal


def test_one_shift_is_proven_cheapest_and_its_cap_is_named():
    whole = {"start": "9:00", "end": "11:00"}
    options = {"patience": "exp(mean=5min)", "carry_over": True, "max_loss": 0.1}
    found = ip.schedule(FORECAST, [whole], **options)
    assert found.is_optimal
    with pytest.raises(ip.InputError, match=r"at 9:00 needs at least .* max_people allows"):
        ip.schedule(FORECAST, [whole | {"max_people": found[0]["people"] - 1}], **options)


def test_rows_with_no_calls_need_no_shift_unless_somebody_would_wait_for_ever():
    forecast = FORECAST | {"calls": [0, 12, 10, 0]}
    found = ip.schedule(forecast, SHIFTS[1:2], patience="exp(mean=5min)", carry_over=True, max_loss=0.1)
    assert found.servers[::3] == [0, 0]
    assert max(row["loss_probability"] or 0 for row in found.intervals) <= 0.1
    with pytest.raises(ip.InputError, match="no shift covers the interval at 10:30"):
        ip.schedule(forecast, SHIFTS[1:2], carry_over=True, max_mean_wait="2min")
    assert ip.schedule(forecast, SHIFTS, carry_over=True, max_mean_wait="2min").servers[-1] >= 1
    assert ip.schedule(FORECAST | {"calls": [0] * 4}, SHIFTS, carry_over=True, max_loss=0.1).cost == 0


def test_a_cover_that_misses_a_target_is_mended_with_a_note():
    forecast = {"time": ["9:00", "9:15", "9:30"], "calls": [30, 12, 3], "aht": [1200] * 3}
    shifts = [{"start": "9:00", "end": "9:30"}, {"start": "9:30", "end": "9:45"}]
    found = ip.schedule(forecast, shifts, patience="exp(mean=1min)", carry_over=True, max_occupancy=0.7, max_loss=0.3)
    assert max(row["utilization"] for row in found.intervals) <= 0.7
    plain = ip.schedule({"time": forecast["time"], "n": [row["needed"] for row in found.intervals]}, shifts, needs="n")
    assert found.cost > plain.cost
    assert any("covering the needs would cost only" in note for note in found.notes)


def test_a_schedule_that_is_cut_short_still_meets_the_targets():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = ip.schedule(
            FORECAST, SHIFTS, patience="exp(mean=5min)", carry_over=True, max_loss=0.12, time_limit=1e-9
        )
    assert any("somebody may be spare" in str(each.message) for each in caught)
    assert losses(np.array([row["people"] for row in found]), patience="exp(mean=5min)").max() <= 0.12
    assert 0 < found.lower_bound < found.cost
