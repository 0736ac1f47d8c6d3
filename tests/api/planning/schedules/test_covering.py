import itertools
import math

import numpy as np
import pytest

import impatient as ip

# Random shifts may look like slips.
pytestmark = pytest.mark.filterwarnings("ignore:a break takes its people off duty", "ignore:.*add AM or PM")

HOURS = [f"{hour}:00" for hour in range(24)]
FOUR = [{"start": start, "end": end, "cost": 1} for start, end in ((6, 14), (9, 17), (13, 21), (21, 6))]
FIRST_NEEDS = [5, 3, 3, 3, 3, 3, 5, 8, 12, 13, 13, 13, 12, 12, 12, 12, 12, 10, 9, 8, 6, 6, 5, 5]
SECOND_NEEDS = [6, 6, 6, 6, 6, 8, 9, 12, 18, 22, 25, 21, 21, 20, 18, 21, 21, 24, 24, 18, 18, 18, 12, 8]


def cover(needs, shifts=None, times=HOURS, **options):
    return ip.schedule({"time": times[: len(needs)], "need": needs}, shifts, needs="need", **options)


def test_the_published_optima():
    first = cover(FIRST_NEEDS, FOUR)
    assert (first.cost, first.lower_bound, first.gap, first.is_optimal) == (30, 30, 0, True)
    assert [row["shift"] for row in first] == ["6:00-14:00", "9:00-17:00", "13:00-21:00", "21:00-6:00"]
    second = cover(SECOND_NEEDS, shift_length="8h")
    assert (sum(row["people"] for row in second), second.cost) == (55, 440)
    assert all(row["people"] for row in second)
    assert all(have >= need for have, need in zip(second.servers, SECOND_NEEDS, strict=True))
    assert second.totals["hours_over_need"] == 440 - sum(SECOND_NEEDS)


@pytest.mark.parametrize("seed", range(25))
def test_against_every_schedule(seed):
    random = np.random.default_rng(seed)
    needs = random.integers(0, 4, 8)
    shrinkage = random.choice([0, 0.25])
    shifts = [{"name": "all", "start": "0:00", "end": "24:00", "cost": 30}]
    columns = [np.ones(8)]
    for number in range(4):
        start, length = random.integers(0, 8), random.integers(3, 7)
        pause = (start + 1) % 8 if random.random() < 0.5 else None
        shifts.append(
            {
                "name": f"s{number}",
                "start": 3 * start,
                "end": 3 * (start + length) % 24,
                "cost": round(random.uniform(0, 12), 2) * (random.random() < 0.9),
                "max_people": random.choice([None, 0, 1, 2]),
                "breaks": None if pause is None else f"{3 * pause}:00-{3 * pause + 3}:00",
            }
        )
        columns.append([(row - start) % 8 < length and row != pause for row in range(8)])
    found = cover(needs.tolist(), shifts, HOURS[::3], shrinkage=shrinkage)
    counts = [range(5 if each.get("max_people") is None else each["max_people"] + 1) for each in shifts]
    everyone = np.array(list(itertools.product(*counts)))
    on_duty = everyone @ np.array(columns) * (1 - shrinkage)
    costs = everyone[(on_duty >= needs).all(axis=1)] @ [each["cost"] for each in shifts]
    assert found.is_optimal
    assert found.cost == pytest.approx(costs.min())
    people = np.array([row["people"] for row in found])
    assert found.servers == (people @ np.array(columns) * (1 - shrinkage)).tolist()
    for place in np.flatnonzero(people):
        assert (np.array(found.servers) - np.array(columns[place]) * (1 - shrinkage) < needs).any()


def test_shrinkage_and_fractional_needs():
    day = [{"start": 0, "end": 2}]
    assert cover([7, 0], day, shrinkage="30%").servers == [7, 7]
    assert cover([7.1, 0], day).servers == [8, 8]
    assert cover([7.1, 0], day, shrinkage=0.3).servers == [7.7, 7.7]
    assert cover([0, 0], day).cost == 0
    assert "0 people" in cover([0, 0], shift_length="1h").text()


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_cost_does_not_matter(unit):
    assert cover(FIRST_NEEDS, [each | {"cost": unit} for each in FOUR]).cost == pytest.approx(30 * unit)


def test_an_interval_that_cannot_be_covered_is_named():
    with pytest.raises(ip.InputError, match=r"no shift covers the interval at 0:00 \(8 later"):
        cover(FIRST_NEEDS, FOUR[:3])
    with pytest.raises(ip.InputError, match="at 8:00 needs at least 12 people, but max_people allows 11"):
        cover(FIRST_NEEDS, [FOUR[0] | {"max_people": 11}, *FOUR[1:]])
    with pytest.raises(ip.InputError, match="at 1:00 needs more people than the limit"):
        cover([1, 1e12], shift_length="1h")


def test_a_search_that_runs_out_of_time_gives_its_gap():
    shifts = [{"start": 8 * start, "end": 8 * (start + 2) % 24, "cost": 1} for start in range(3)]
    with pytest.warns(ip.AccuracyWarning, match="time_limit was reached"):
        found = cover([1, 1, 1], shifts, HOURS[::8], time_limit=1e-9)
    assert (found.cost, found.is_optimal, min(found.servers)) == (2, False, 1)
    assert (found.lower_bound, found.gap) == pytest.approx((1.5, 0.25))
    assert "a gap of 25%" in " ".join(found.text().split())
    assert math.isclose(cover([1, 1, 1], shifts, HOURS[::8]).lower_bound, 2)
