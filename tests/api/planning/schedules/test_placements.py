import pytest

import impatient as ip

QUARTERS = ["0:00", "6:00", "12:00", "18:00"]
DAY_AND_NIGHT = [{"name": "day", "start": 6, "end": 18}, {"name": "night", "start": 18, "end": 6}]


def cover(shifts=None, options=None, **columns):
    return ip.schedule(columns, shifts, needs="need", **options or {})


def days(*labels):
    return [label for label in labels for _ in QUARTERS]


def test_one_day_wraps_and_several_do_not():
    assert cover(DAY_AND_NIGHT, time=QUARTERS, need=[3, 1, 1, 2]).servers == [3, 1, 1, 3]
    assert cover(DAY_AND_NIGHT, time=QUARTERS[1:] + QUARTERS[:1], need=[1, 1, 2, 3]).servers == [1, 1, 3, 3]
    with pytest.raises(ip.InputError, match=r"no shift covers the interval at Mon 0:00; .* before the first day"):
        cover(DAY_AND_NIGHT, day=days("Mon", "Tue"), time=QUARTERS * 2, need=[1] * 8)


@pytest.mark.parametrize(
    "labels",
    [("Sun", "Mon"), ("2025-03-31", "2025-04-01"), ("01/03/2025", "02/03/2025"), ("03/01/2025", "03/02/2025"), None],
)
def test_a_night_shift_covers_the_next_morning(labels):
    columns = {"day": days(*labels)} if labels else {}
    found = cover(DAY_AND_NIGHT, time=QUARTERS * 2, need=[0, 1, 1, 2, 5, 3, 3, 4], **columns)
    first, second = labels or ("day 1", "day 2")
    assert found.servers == [0, 1, 1, 5, 5, 3, 3, 4]
    assert [(row["date"], row["shift"], row["people"]) for row in found] == [
        (first, "day", 1),
        (first, "night", 5),
        (second, "day", 3),
        (second, "night", 4),
    ]


@pytest.mark.parametrize("labels", [("Fri", "Mon"), ("2025-03-07", "2025-03-10")])
def test_a_night_shift_does_not_jump_a_weekend(labels):
    with pytest.raises(ip.InputError, match=f"no shift covers the interval at {labels[1]} 0:00"):
        cover(DAY_AND_NIGHT, day=days(*labels), time=QUARTERS * 2, need=[0] + [1] * 7)


def test_dates_in_the_labels_and_nights_under_their_evenings_date():
    stamps = ["2025-03-03 18:00", "2025-03-04 00:00", "2025-03-04 18:00", "2025-03-05 00:00"]
    assert cover(DAY_AND_NIGHT, {"interval": "6h"}, time=stamps, need=[1, 2, 4, 3]).servers == [2, 2, 4, 4]
    nights = {"day": ["Mon", "Mon", "Tue", "Tue"], "time": ["18:00", "0:00"] * 2}
    assert cover(DAY_AND_NIGHT, **nights, need=[1, 2, 4, 3]).servers == [2, 2, 4, 4]


@pytest.mark.parametrize("weekend", ["Sat, Sun", "weekends", "Saturday to Monday", "2025-03-08", ["sat", "sun"]])
def test_shifts_for_some_days(weekend):
    shifts = [
        {"name": "day", "start": 6, "end": 18, "days": "Mon-Fri", "cost": 12},
        {"name": "day", "start": 6, "end": 18, "days": weekend, "cost": 20},
        {"name": "never", "start": 6, "end": 18, "days": "Wed", "cost": 0},
    ]
    found = cover(shifts, date=days("2025-03-07", "2025-03-08"), time=QUARTERS * 2, need=[0, 1, 1, 0, 0, 2, 2, 0])
    assert [(row["date"], row["cost"]) for row in found] == [("2025-03-07", 12), ("2025-03-08", 40), (None, 0)]


def test_a_shift_counts_only_in_the_rows_that_it_fills():
    shifts = [{"name": "odd", "start": "9:15", "end": "12:00", "breaks": "10:40-10:50"}]
    times = ["9:00", "9:30", "10:00", "10:30", "11:00", "11:30"]
    with pytest.warns(ip.AccuracyWarning, match="a break takes its people off duty for every interval"):
        found = cover(shifts, time=times, need=[0, 1, 1, 0, 1, 1])
    assert found.servers == [0, 1, 1, 0, 1, 1]
    assert any("'odd' does not count at 9:00" in note for note in found.notes)


def test_a_shift_spans_a_closed_hour_and_does_not_start_too_late():
    found = cover(None, {"shift_length": "3h"}, time=["9:00", "10:00", "11:00", "13:00", "14:00"], need=[1, 1, 2, 1, 0])
    assert found.cost == 6
    found = cover(None, {"shift_length": "2h"}, time=["9:00", "10:00", "11:00"], need=[1, 1, 1])
    assert [row["shift"] for row in found] == ["9:00-11:00", "10:00-12:00"]


def test_rows_with_no_times_of_day():
    assert cover(DAY_AND_NIGHT, {"interval": "6h"}, need=[3, 1, 1, 2]).servers == [3, 1, 1, 3]
    assert cover(DAY_AND_NIGHT, {"interval": "1h"}, hour=[16, 17, 18], need=[1, 2, 3]).servers == [2, 2, 3]
    assert cover(DAY_AND_NIGHT, time=["11:00", "12:00", "1:00"], need=[1, 2, 3]).servers == [3, 3, 3]
    with pytest.raises(ip.InputError, match="need the time of day"):
        cover(DAY_AND_NIGHT, {"interval": "1h"}, need=[1, 2, 3])


def test_rows_out_of_order_and_sizes_are_refused():
    with pytest.raises(ip.InputError, match="run backward"):
        cover(DAY_AND_NIGHT, time=QUARTERS[::-1], need=[1] * 4)
    with pytest.raises(ip.InputError, match="'2025-03-03 0:00' begins before"):
        cover(DAY_AND_NIGHT, date=days("2025-03-14", "2025-03-03"), time=QUARTERS * 2, need=[0] * 8)
    with pytest.raises(ip.InputError, match="write it as in 8h"):
        cover(None, {"shift_length": 8}, time=QUARTERS, need=[1] * 4)
    with pytest.raises(ip.InputError, match=r"rows in all, past the limit"):
        cover(None, {"shift_length": "24h", "interval": "1min"}, need=[1] * 5000)


@pytest.mark.parametrize(
    ("first", "second", "third"),
    [("2025-03-06", "2025-03-07", "2025-03-08"), ("Sat", "Sun", "Mon"), ("first", "second", "after second")],
)
def test_a_shift_after_midnight_has_its_own_date(first, second, third):
    shifts = [{"start": "18:00", "end": "0:00"}, {"start": "0:00", "end": "06:00"}]
    found = cover(shifts, day=[first, first, second, second], time=["18:00", "0:00"] * 2, need=[1, 2, 3, 4])
    worked = [(row["date"], row["start"], row["people"]) for row in found if row["people"]]
    assert sorted(worked, key=lambda each: each[2]) == [
        (first, "18:00", 1),
        (second, "0:00", 2),
        (second, "18:00", 3),
        (third, "0:00", 4),
    ]


def test_a_week_that_repeats_is_covered_by_its_last_night():
    week = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    found = cover(DAY_AND_NIGHT, {"start": "periodic"}, day=days(*week), time=QUARTERS * 7, need=[5] + [1] * 27)
    assert [row["people"] for row in found] == [1] * 13 + [5]
    with pytest.raises(ip.InputError, match="no shift covers the interval at Mon 0:00"):
        cover(DAY_AND_NIGHT, {"start": "periodic"}, day=days(*week[:5]), time=QUARTERS * 5, need=[1] * 20)


def test_shifts_of_a_length_keep_within_the_open_hours():
    hours = [f"{hour}:00" for hour in range(24)]
    found = cover(None, {"shift_length": "4h"}, time=hours, need=[0] * 9 + [1] * 5 + [0] * 10)
    assert [row["shift"] for row in found] == ["9:00-13:00", "10:00-14:00"]
