"""Forecasts as switches export them. 100 calls of 180 s in half an hour need 14 agents, and 50 need 8."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import impatient as ip
from impatient.files.tables import Hints, open_tables
from impatient.planning.forecasts.intervals import forecast_columns, read_intervals

LEVEL = {"min_service_level": 0.8, "within": "20s"}
TARGET = "--min-service-level 0.8 --within 20s"


def read(source, interval=None, agents=None, **where):
    tables = open_tables(source, Hints(where={name: [value] for name, value in where.items()}))
    named = dict.fromkeys(["calls", "aht", "time", "date", "length"]) | {"agents": agents}
    return read_intervals(forecast_columns(tables, named, False), interval, "s", None)


def column(forecast, name):
    return [getattr(interval, name) for interval in forecast.intervals]


def doubts(forecast):
    return " ".join(note for note in forecast.notes if note.kind.name == "DATA_IN_DOUBT")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "day.csv").write_text(text.replace(" / ", "\n"))
        return path

    return save


@pytest.mark.parametrize(
    ("line", "servers", "said"),
    [
        ("skills.csv", [14, 14, 14], "pooled"),
        ("skills.csv --interval 30min", [14, 14, 14], "pooled"),
        ("skills.csv --interval 30min --where queue=sales", [8, 8, 8], ""),
        ("forecast-missing-rows.csv", [8, 14, 14, 8], "length of an interval was taken as"),
        ("forecast-switch-report.csv", [14, 8], ""),
        ("forecast-acd-report.csv --calls 'ACD Calls+Aban Calls' --aht 'Avg ACD Time+Avg ACW Time'", [14, 8], ""),
    ],
)
def test_exports(run, exports, line, servers, said):
    _, output, errors = run(f"staff {exports}/{line} {TARGET} --format json")
    assert ([row["servers"] for row in json.loads(output)], errors) == (servers, "")
    assert said in output
    assert said in " ".join(run(f"staff {exports}/{line} {TARGET}")[1].split())


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("forecast-acd-report.csv", "--calls 'ACD Calls+Aban Calls' --aht 'Avg ACD Time+Avg ACW Time'"),
        ("forecast-unsaved-formula.xlsx", "row 3, column 'aht' is a formula with no saved value"),
        ("skills.csv --where queue=support", "its values are: 'sales', 'billing'"),
    ],
)
def test_refusals(run, exports, line, said):
    status, _, errors = run(f"staff {exports}/{line} {TARGET}")
    assert (status, said in errors) == (2, True)


def test_an_afternoon_on_a_twelve_hour_clock_is_the_same_day(exports, saved):
    path = exports / "forecast-twelve-hour.csv"
    plans = [
        ip.staff_forecast(source, carry_over=True, **LEVEL)
        for source in (path, saved(path.read_text().replace("\n1:", "\n13:")))
    ]
    twelve, whole = ([row | {"time": None} for row in plan] for plan in plans)
    assert twelve == whole
    assert "12-hour clock" in " ".join(plans[0].notes)


@pytest.mark.parametrize("hours", [(9, 17), (7, 22), (0, 24), (12, 15)])
@pytest.mark.parametrize("form", ["%I:%M", "%I:%M-{end:%I:%M}", "%I:%M - {end:%I:%M%p}", "%I:%M %p"])
@pytest.mark.parametrize("order", [["date", "start", "queue"], ["queue", "date", "start"]])
def test_twelve_hour_clocks(hours, form, order):
    starts = pd.Timestamp("2025-03-03") + pd.to_timedelta(np.arange(*hours, 0.5), "h")
    rows = pd.MultiIndex.from_product([["Mon", "Wed"], starts, ["a", "b"]]).to_frame(index=False)
    rows = rows.set_axis(["date", "start", "queue"], axis=1).sort_values(order)
    rows["time"] = [start.strftime(form.format(end=start + pd.Timedelta("30min"))) for start in rows.pop("start")]
    found = read(rows.assign(calls=5))
    assert (found.length, column(found, "calls"), doubts(found)) == (1800, [10] * 2 * len(starts), "")
    assert np.flatnonzero(column(found, "follows_break")).tolist() == [len(starts)]


@pytest.mark.parametrize("seed", range(12))
def test_pooling_is_like_a_pivot_table(seed):
    rng = np.random.default_rng(seed)
    axes = {"date": ["2025-03-03", "2025-03-04"], "time": ["09:00", "09:30", "10:00", "10:30"], "Skill": [7, 8, 9]}
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    rows = rows.assign(**{name: rng.integers(1, 200, len(rows)) for name in ("calls", "aht", "agents")})
    orders = [["date", "time"], ["Skill", "date", "time"], ["date", "Skill", "time"]]
    rows = rows.sample(frac=0.8, random_state=seed).sort_values(orders[seed % 3])
    sums = rows.assign(work=rows["calls"] * rows["aht"]).groupby(["date", "time"]).sum()
    found = read(rows[rng.permutation(rows.columns)], "30min")
    assert list(zip(column(found, "day"), column(found, "label"))) == list(sums.index)
    assert (column(found, "calls"), column(found, "agents")) == (sums["calls"].tolist(), sums["agents"].tolist())
    assert column(found, "aht") == approx((sums["work"] / sums["calls"]).tolist())
    assert column(read(rows, "30min", Skill=8), "calls") == rows["calls"][rows["Skill"] == 8].tolist()


@pytest.mark.parametrize(
    ("text", "calls", "doubt"),
    [
        ("time,calls / 9:00,1 / 9:30,2 / 9:00,4 / 9:30,8", [1, 2, 4, 8], ""),
        ("time,calls / 9:00,1 / 9:00,2 / 9:30,4 / 9:30,8", [3, 12], "no column of queues"),
        ("week,time,calls / 1,9:00,1 / 1,9:30,2 / 2,9:00,4 / 2,9:30,8", [1, 2, 4, 8], ""),
        ("when,time,calls / Mon,9:00,1 / Mon,9:30,2 / Tue,9:00,4 / Tue,9:30,8", [1, 2, 4, 8], ""),
        ("desk,time,calls / east,9:00,1 / east,9:30,2 / west,9:00,4 / west,9:30,8", [5, 10], "--date"),
        ("time,calls,note / 9:00,1,x / 9:30,2, / 9:00,4, / 9:30,8,y", [1, 2, 4, 8], ""),
        ("date,time,calls / 2025-03-03,9:00,1 / ,9:30,2 / ,9:00,4 / ,9:30,8", [1, 2, 4, 8], "repeats an earlier"),
        ("time,queue,calls / 9:00,a,1 / 9:00,b,2 / 9:30,a,4 / 9:00,a,8 / 9:00,b,16 / 9:30,b,32", [3, 4, 24, 32], ""),
        ("time,queue,calls / 9:00,a,1 / 9:00,b,2 / 9:00,All,3 / 9:30,a,4 / 9:30,b,8 / 9:30,Total,12", [3, 12], ""),
        ("time,queue,calls / 9:00,a,1 / ,b,2 / 9:30,a,4 / ,b,8", [3, 12], ""),
        ("queue,time,calls / a,9:00,1 / ,9:30,2 / a total,,3 / b,9:00,4 / ,9:30,8", [5, 10], ""),
        ("queue,time,Mon,Tue / a,9:00,1,2 / a,9:30,4,8 / b,9:00,16,32 / b,9:30,64,128", [17, 68, 34, 136], ""),
        ("time,calls,,, / 9:00,1,,Total,3 / 9:30,2,,,", [1, 2], ""),
    ],
)
def test_which_rows_are_one_interval(saved, text, calls, doubt):
    found = read(saved(text))
    assert (column(found, "calls"), found.length) == (calls, 1800)
    assert doubt in doubts(found) if doubt else not doubts(found)


@pytest.mark.parametrize(
    "text",
    [
        "date,time,queue,calls / Mon,9:00,a,1 / ,,b,2 / ,9:30,a,4 / ,,b,8",
        "date,queue,time,calls / Mon,a,9:00,1 / ,,9:30,4 / ,b,9:00,2 / ,,9:30,8",
        "time,queue,Mon / 9:00,a,1 / 9:00,b,2 / 9:30,a,4 / 9:30,b,8",
    ],
)
def test_choosing_a_queue_in_a_pivot_table(saved, text):
    found = read(saved(text), queue="b")
    assert [row[:2] + row[4:5] for row in found.intervals] == [("9:00", 2, "Mon"), ("9:30", 8, "Mon")]


def test_a_quiet_queue_has_the_intervals_of_the_whole_file(saved):
    path = saved("time,queue,calls / 9:00,a,1 / 9:00,b,2 / 9:30,a,4 / 9:30,c,4 / 10:00,a,8 / 10:00,b,16")
    found = read(path, queue="b")
    assert (found.length, "--interval" in doubts(found)) == (1800, True)
    assert read(path, queue="c").length == 1800


def test_a_sum_of_calls_that_lacks_its_main_part():
    forecast = {"time": ["9:00", "9:30"], "answered": ["n/a", 49], "lost": [4, 1], "aht": [180, 180]}
    with pytest.warns(ip.AccuracyWarning, match="add nothing.*'answered'"):
        assert ip.staff_forecast(forecast, calls="answered+lost", **LEVEL)[0]["calls"] == 4


def test_the_agents_of_pooled_rows(saved):
    text = "time,queue,calls,agents / 9:00,a,1,7 / 9:00,b,2,{} / 9:30,a,4,5 / 9:30,b,8,{}"
    assert column(read(saved(text.format("", ""))), "agents") == [7, 5]
    found = read(saved(text.format(7, 5)))
    assert (column(found, "agents"), "show the same" in doubts(found)) == ([14, 10], True)
    with pytest.raises(ip.InputError, match="row 5, column 'agents'"):
        read(saved(text.format(3, "")))


@pytest.mark.parametrize(
    ("times", "length", "is_in_doubt"),
    [
        (["6:00", "7:00", "7:15", "9:00"], 900, False),
        (["6:00", "7:00", "8:00", "8:30"], 1800, True),
        (["9:00-9:30", "10:00-10:30"], 1800, False),
        (["9:00 - 9:14", "11:00 - 11:14"], 900, False),
        (["11am", "12pm", "1 PM"], 3600, False),
        (["11-12 PM", "1-2 PM"], 3600, False),
        (["2025-03-03 09:00-05:00", "2025-03-03 09:30-05:00"], 1800, False),
        (["03/Mar/2025:09:00:00", "03/Mar/2025:09:30:00"], 1800, False),
    ],
)
def test_the_length_of_the_rows(times, length, is_in_doubt):
    found = read({"time": times, "calls": [1] * len(times)})
    assert (found.length, bool(doubts(found))) == (length, is_in_doubt)


@pytest.mark.parametrize("times", [["6:00", "6:20", "6:50"], ["9:00-9:30", "9:30-10:30"]])
def test_rows_of_no_one_length_are_refused(times):
    with pytest.raises(ip.InputError, match="--interval"):
        read({"time": times, "calls": [1] * len(times)})


def test_formulas_with_no_saved_value(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "calls", "load"], ["9:00", 100, "=B2/10"], ["9:30", 50], ["Total", "=SUM(B2:B3)"]):
        book.active.append(row)
    book.save(path := tmp_path / "day.xlsx")
    assert column(read(path), "calls") == [100, 50]
    book.active["B3"] = "=B2/2"
    book.save(path)

    def with_values(value):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy := tmp_path / "copy.xlsx", "w") as new:
            for name in old.namelist():
                data = old.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
                new.writestr(name, data.replace(b"<v/>", b"<v>%d</v>" % value))
        return copy

    assert column(read(with_values(50)), "calls") == [100, 50]
    for source in (path, with_values(0)):
        with pytest.raises(ip.InputError, match=r"row 3, column 'calls'.*recalculate"):
            read(source)


@pytest.mark.parametrize(
    ("text", "calls"),
    [
        ("time,queue,calls / 23:00,a,1 / 23:30,a,2 / 0:30,a,4 / 23:00,b,8 / 0:00,b,16 / 0:30,b,32", [9, 2, 16, 36]),
        ("time,queue,calls / 22:30,a,1 / 23:00,a,2 / 0:00,b,4 / 0:30,b,8 / 22:30,c,16", [17, 2, 4, 8]),
        ("time,queue,calls / 10:30,a,1 / 10:00,a,2 / 9:00,a,4 / 10:30,b,8 / 9:30,b,16 / 9:00,b,32", [9, 2, 16, 36]),
        ("date,queue,calls / 2025-03-03,a,1 / 2025-03-05,a,2 / 2025-03-03,b,4 / 2025-03-04,b,8", [5, 8, 2]),
        ("date,queue,calls / 02/04/2025,a,1 / 31/03/2025,b,2 / 01/04/2025,b,4 / 02/04/2025,c,8", [2, 4, 9]),
        ("date,queue,calls / Sun,a,1 / Tue,a,2 / Sun,b,4 / Mon,b,8", [5, 8, 2]),
        (
            "time,queue,calls / 9:00,a,1 / 9:30,a,2 / 10:00,a,3 / 9:00,a,4 / 9:30,a,5 / 10:00,a,6"
            " / 9:00,b,10 / 10:00,b,30 / 9:00,b,40 / 9:30,b,50 / 10:00,b,60",
            [11, 2, 33, 44, 55, 66],
        ),
    ],
)
def test_queues_that_lack_intervals_are_pooled_in_order_of_time(saved, text, calls):
    assert column(read(saved(text), "30min"), "calls") == calls


def test_versions_of_the_same_calls_are_not_pooled_in_silence(saved):
    path = saved("time,type,calls / 9:00,Forecast,1 / 9:30,Forecast,2 / 9:00,Actual,4 / 9:30,Actual,8")
    assert "--where type=VALUE" in doubts(read(path))
    assert not doubts(read(path, type="actual"))


def test_ends_that_overlap_give_no_length(saved):
    assert read(saved("start,end,calls / 9:00,17:00,1 / 9:30,17:30,2")).length == 1800
