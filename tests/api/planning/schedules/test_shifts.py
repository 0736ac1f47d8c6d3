import datetime

import openpyxl
import pandas as pd
import pytest

import impatient as ip

pytestmark = pytest.mark.filterwarnings("ignore:a break takes its people off duty")

NOBODY = {"time": [f"{hour}:00" for hour in range(24)], "need": [0] * 24}


def read(shifts):
    return ip.schedule(NOBODY, shifts, needs="need")


@pytest.mark.parametrize(
    ("start", "end", "times"),
    [
        ("9:00", "17:30", "9:00-17:30"),
        ("09:00:00", "17:30:00", "9:00-17:30"),
        ("9am", "5:30 P.M.", "9:00-17:30"),
        (9, 17.5, "9:00-17:30"),
        (9.0, "17.30", "9:00-17:30"),
        ("0900", 1730, "9:00-17:30"),
        ("9h", "17h30", "9:00-17:30"),
        (0.375, 0.729167, "9:00-17:30"),
        (datetime.time(9), datetime.timedelta(hours=17.5), "9:00-17:30"),
        ("1899-12-30 09:00:00", "1900-01-01T17:30:00", "9:00-17:30"),
        ("noon", "midnight", "12:00-0:00"),
        ("12pm", "24:00", "12:00-0:00"),
        (0.5, 1, "12:00-0:00"),
        ("12am", 1, "0:00-1:00"),
        ("08:00", "08:00", "8:00-8:00"),
        ("9pm", "6am", "21:00-6:00"),
    ],
)
def test_times_as_people_type_them(start, end, times):
    assert read([{"start": start, "end": end}])[0]["shift"] == times


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": "25"}, "'25' is not a time of day"),
        ({"start": 9.3}, "is not a time of day"),
        ({"start": "9:00-17:00"}, "is not a time of day"),
        ({"start": "2025-03-03 09:00"}, "is not a time of day"),
        ({"end": None}, "column 'end'.* is not a time of day"),
        ({"end": "5:00"}, "8 or 20 hours; add AM or PM"),
        ({"cost": -1}, "is not a cost of at least 0"),
        ({"cost": "lots"}, "is not a cost"),
        ({"max_people": 2.5}, "is not a whole number"),
        ({"max_people": -1}, "is not a whole number"),
        ({"breaks": "30"}, "is not a break"),
        ({"breaks": "12:00, 15:00"}, "is not a break"),
        ({"breaks": "16:30-17:30"}, "within its shift, 9:00-17:00"),
        ({"breaks": "12:30-12:00"}, "within its shift"),
        ({"days": "Mon"}, "the days of the shift '9:00-17:00': the weekday of"),
    ],
)
def test_a_bad_cell_is_named(change, message):
    with pytest.raises(ip.InputError, match=message):
        read([{"start": "9:00", "end": "17:00"} | change])


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ([], "must hold mappings"),
        (["9-17"], "must hold mappings"),
        (8, "must be a path, a data frame or a list"),
        ([{"name": "a", "start": 9}], "no column 'end'"),
        ([{"name": "a", "start": 9, "end": 13}, {"name": "a", "start": 14, "end": 17}], "two shifts are named 'a'"),
        ([{"start": 9, "end": 13, "cost": 1e-6}, {"start": 9, "end": 14, "cost": 1e6}], "times the least cost"),
        ({"start": [9] * 10_001, "end": [17] * 10_001}, "more shifts than the limit"),
    ],
)
def test_bad_shifts_are_refused(shifts, message):
    with pytest.raises(ip.InputError, match=message):
        read(shifts)


@pytest.mark.parametrize(
    "breaks",
    [
        "12:00-12:30; 15:00-15:15",
        "3pm to 3:15pm and 12 - 12:30",
        "12:00\u201312:30 15:00\u201315:15",
        ["12:00-12:30", ("15:00", "15:15")],
    ],
)
def test_several_breaks(breaks):
    assert read([{"start": 9, "end": 17, "breaks": breaks}])[0]["breaks"] == "12:00-12:30; 15:00-15:15"


def test_files_frames_and_lists_agree(tmp_path):
    listed = [
        {"name": "Early", "start": "6:00", "end": "14:00", "cost": 1200.5, "max_people": 4, "breaks": "10:00-10:30"},
        {"name": "Night", "start": "22:00", "end": "6:00", "cost": 8},
    ]
    text = tmp_path / "shifts.csv"
    text.write_text(
        "Our shifts\n\nShift;From;To;Cost;Max people;Break\n"
        "Early;6:00;14:00;1.200,50 \u20ac;4;10:00-10:30\nNight;22:00;6:00;8;;\nTotal;;;;4;\n",
        encoding="cp1252",
    )
    book = openpyxl.Workbook()
    book.active.append(list(listed[0]))
    book.active.append(["Early", datetime.time(6), datetime.time(14), 1200.5, 4, "10:00-10:30"])
    book.active.append(["Night", datetime.time(22), datetime.timedelta(hours=30), 8])
    book.save(tmp_path / "shifts.xlsx")
    frame = pd.DataFrame(listed)
    durations = frame.assign(start=pd.to_timedelta([6, 22], "h"), end=pd.to_datetime(frame["end"], format="%H:%M"))
    for source in (text, tmp_path / "shifts.xlsx", frame, durations):
        assert read(source) == read(listed)


def test_a_cost_per_hour_and_a_column_that_does_not_count():
    assert read([{"start": 9, "end": 17, "cost per hour": 20}])[0]["cost_per_person"] == 160
    assert "shifts: the column 'team' was not used" in read([{"start": 9, "end": 17, "team": "a"}]).notes
    with pytest.warns(ip.AccuracyWarning, match="'min_people' was not used"):
        read([{"start": 9, "end": 17, "min_people": 2}])


def test_a_missing_cost_among_others_is_a_warning():
    with pytest.warns(ip.AccuracyWarning, match="no cost, as in row 1"):
        found = read([{"start": 9, "end": 17, "cost": 120}, {"start": 9, "end": 17, "breaks": "12-13"}])
    assert [row["cost_per_person"] for row in found] == [120, 8]


@pytest.mark.parametrize(
    ("typed", "meant"), [("1-2pm", "13:00-14:00"), ("12:30-1:00", "12:30-13:00"), ("11-1", "11:00-13:00")]
)
def test_breaks_on_a_twelve_hour_clock(typed, meant):
    assert read([{"start": "9am", "end": "5pm", "breaks": typed}])[0]["breaks"] == meant


@pytest.mark.parametrize("typed", ["1am-2am", "01:00-02:00", "18:00-19:00"])
def test_a_break_that_shows_its_clock_is_not_moved(typed):
    with pytest.raises(ip.InputError, match="within its shift"):
        read([{"start": "9am", "end": "5pm", "breaks": typed}])


def test_usual_headers_and_times_are_understood_or_warned_of():
    (row,) = read([{"start": "16:00", "end": "23:59", "Hourly rate": 15, "Max FTE": 3}])
    assert (row["hours"], row["cost_per_person"], row["max_people"]) == (8, 120, 3)
    with pytest.warns(ip.AccuracyWarning, match="'wage' was not used"):
        read([{"start": 9, "end": 17, "wage": 15}])
    with pytest.warns(ip.AccuracyWarning, match="taken to last 20 hours"):
        read([{"start": "9:00", "end": "5:00"}, {"start": "8:00", "end": "16:00"}])
