"""Logs with several queues, with parts missing, or with odd cells. Most hold the same ten calls."""

import datetime
import json
import math

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies
from pytest import approx

import impatient as ip

WAITS = [0, 10, 30, 20, 60, 40, 5, 70, 50, 15]
SERVICES = [180, 240, 0, 120, 0, 300, 200, 0, 160, 200]
RIGHT = (7, 3, 200, 100, 1 / 60)


def figures(found):
    return approx((found.served, found.abandoned, found.mean_service, found.mean_patience, found.arrival_rate))


def said(found):
    return " ".join(found.notes)


def ten_calls(start="2025-03-03 09:00"):
    outcomes = ["served" if service else "abandoned" for service in SERVICES]
    times = pd.date_range(start, periods=10, freq="min")
    return pd.DataFrame({"arrival": times, "wait": WAITS, "service": SERVICES, "outcome": outcomes})


@pytest.fixture
def saved(tmp_path):
    def save(table, name="log.csv"):
        path = tmp_path / name
        if isinstance(table, str):
            path.write_text(table)
        else:
            (table.to_excel if name.endswith("xlsx") else table.to_csv)(path, index=False)
        return path

    return save


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("log-colon-seconds.csv", {}, RIGHT),
        ("log-web-stamp.csv", {}, RIGHT),
        ("log-side-table.csv", {}, RIGHT),
        ("log-1904.xlsx", {}, (7, 3, 80_000, 40_000, 1 / 60)),
        ("log-abandon-time.csv", {"wait": "wait+abandon_time"}, RIGHT),
        ("log-hour-column.csv", {"arrival": "hour"}, (7, 3, 200, 100, 2 / 3600)),
        ("queues.csv", {"where": {"queue": "sales"}}, RIGHT),
        ("requests.csv", {"arrival": "timestamp", "service": "duration_ms"}, (7, 0, 200, math.inf, 1 / 60)),
    ],
)
def test_exports(exports, name, options, right):
    found = ip.fit(exports / name, **{"arrival": "arrival"} | options)
    assert (figures(found), found.left_out["malformed"]) == (right, 0)


@pytest.mark.parametrize(
    "form",
    [
        "[%d/%b/%Y:%H:%M:%S +0000]",
        "%d/%b/%Y:%H:%M:%S -0700",
        "%Y-%m-%d:%H:%M:%S",
        "%Y-%m-%d_%H:%M:%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d-%H:%M:%S.000",
        "%Y-%m-%d-%H.%M.%S.000000",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%Y/%m/%d %H:%M:%S:125",
        "%a %b %d %H:%M:%S %Y",
        "[%a %b %d %H:%M:%S.123456 %Y]",
        "%a %b %d %H:%M:%S UTC %Y",
    ],
)
def test_stamps_of_servers(saved, form):
    log = ten_calls()
    log["arrival"] = log["arrival"].dt.strftime(form)
    assert figures(ip.fit(saved(log), arrival="arrival", hours="9-10", weekdays="mon")) == RIGHT


@pytest.mark.parametrize("form", ["%I:%M:%S", "%Y-%m-%d %I:%M:%S"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_twelve_hour_clock(form, order):
    log = ten_calls("2025-03-03 12:55:30")[::order]
    log["ended"] = log["arrival"] + pd.to_timedelta(log["wait"] + log["service"], "s")
    log = log.drop(columns="service").assign(**{name: log[name].dt.strftime(form) for name in ("arrival", "ended")})
    found = ip.fit(log, arrival="arrival", ended="ended", hours="12-14")
    assert (figures(found), "12-hour" in said(found)) == (RIGHT, True)


def test_hours_as_numbers():
    log = ten_calls().drop(columns="arrival")
    hours = [9, 9, 10, 10, 11, 11, 12, 12, 13, 13]
    for header in ("Hour of day", "hr", "arrival_hour"):
        found = ip.fit(log.assign(**{header: hours}), arrival=header, hours="10-12")
        assert (found.arrival_rate, found.served + found.abandoned) == (approx(2 / 3600), 4)
    with pytest.raises(ip.InputError, match="--arrival-unit h"):
        ip.fit(log.assign(when=hours), arrival="when")
    assert ip.fit(log.assign(when=hours), arrival="when", arrival_unit="h").arrival_rate == approx(2 / 3600)
    assert figures(ip.fit(log.assign(minute=range(10)), arrival="minute")) == RIGHT
    with pytest.raises(ip.InputError, match="--arrival-law"):
        ip.fit(log.assign(hour=hours), arrival="hour", arrival_law="best")


@pytest.mark.parametrize("name", ["log.csv", "log.xlsx"])
@pytest.mark.parametrize("gap", [[], [""]])
@pytest.mark.parametrize("title", ["", "Summary"])
def test_a_summary_beside_the_log(saved, name, gap, title):
    rows = [[*row, *gap, "", ""] for row in ten_calls().astype(str).values.tolist()]
    rows[0][-2:] = ["Answered", "7"]
    rows[1][-2:] = ["Total", "10"]
    if gap:
        rows.append([""] * 5 + ["Mean wait", "30"])
    table = pd.DataFrame(rows, columns=[*ten_calls().columns, *gap, title, ""])
    found = ip.fit(saved(table, name), arrival="arrival")
    assert (figures(found), found.left_out["malformed"]) == (RIGHT, 0)


def test_a_row_that_has_slipped_is_still_left_out(saved):
    text = ten_calls().to_csv(index=False).replace("\n", ",\n") + "2025-03-03 09:05:30,1,5,200,served\n"
    found = ip.fit(saved(text), arrival="arrival")
    assert (figures(found), found.left_out["malformed"]) == (RIGHT, 1)


@pytest.mark.parametrize("header", ["abandon_time", "Zeit bis Auflegen"])
def test_the_waits_of_those_who_left_are_pointed_out(saved, header):
    log = ten_calls()
    has_left = log["service"] == 0
    log = log.assign(**{"agent": 3, header: log["wait"].where(has_left), "wait": log["wait"].mask(has_left)})
    for source in (log, saved(log)):
        with pytest.warns(ip.AccuracyWarning) as caught:
            ip.fit(source)
        assert any(f"wait+{header}" in str(warning.message) for warning in caught)


def test_choosing_rows(run, exports, saved):
    assert "--where queue=" in said(ip.fit(exports / "queues.csv"))
    log = pd.concat([ten_calls().assign(queue=queue, site=site) for queue in ("Sales", "x=y") for site in (1.0, 2.0)])
    for source in (log, saved(log), saved(log, "log.xlsx")):
        where = {"Queue": " sales", "site": 2, "outcome": ["served", "abandoned"]}
        assert figures(ip.fit(source, arrival="arrival", where=where)) == RIGHT
    line = "fit log.csv --format json --where queue=x=y"
    assert json.loads(run(f"{line} --where site=1")[1])["served"] == 7
    assert json.loads(run(f"{line} --where queue=sales")[1])["served"] == 28
    assert "'1', '2'" in run(f"{line} --where site=3")[2]
    assert "'queue', 'site'" in run(f"{line} --where place=1")[2]
    assert "COLUMN=VALUE" in run("fit log.csv --where sales")[2]
    with pytest.raises(ip.InputError, match="where must map"):
        ip.fit(log, where="queue=sales")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(strategies.lists(strategies.sampled_from(["a", "A", "1", "1.5", "15", ""]), min_size=12, max_size=12))
def test_choosing_rows_is_like_deleting_the_others(queues):
    log = pd.DataFrame({"service": [2**n for n in range(12)], "queue": queues})
    kept = log[log["queue"] == queues[0]]
    assert ip.fit(log, where={"queue": queues[0]}).mean_service == approx(kept["service"].mean())


def test_requests_with_no_waits(run, exports):
    line = f"fit {exports}/requests.csv --arrival timestamp --service duration_ms --output m.toml --forecast f.csv"
    status, output, errors = run(line)
    assert (status, errors, "--patience" in output) == (0, "", True)
    queue = ip.load_model("m.toml")
    assert (queue.load, queue.patience) == (approx(200 / 60), None)
    assert run(f"{line} --patience 'det(30s)'")[0] == 0
    assert ip.load_model("m.toml").patience.mean == 30
    assert ip.staff_forecast("f.csv", max_mean_wait="1min")[0]["aht"] == 200


def test_other_logs_with_no_waits():
    log = ten_calls().drop(columns="wait")
    with pytest.warns(ip.AccuracyWarning, match="3 gave up with no recorded wait"):
        assert math.isnan(ip.fit(log).mean_patience)
    with pytest.raises(ip.InputError, match="balking needs the waits"):
        ip.fit(log, balking=True)
    log = log[log["service"] > 0].drop(columns="outcome").assign(status=[200] * 6 + [503])
    assert "'status' was not used" in said(ip.fit(log))
    assert ip.fit(log, outcome="status", served=200).other_outcomes == {"503": 1}
    with pytest.warns(ip.AccuracyWarning, match="--wait queue_time"):
        ip.fit(log.assign(queue_time=5))
    assert ip.fit(log.assign(queue_time=5), wait="none").served == 7
    log["end"] = log["arrival"] + pd.to_timedelta(log.pop("service"), "s")
    assert ip.fit(log, arrival="arrival", ended="end").mean_service == 200


def test_arrivals_alone(run, exports, tmp_path):
    line = f"fit {exports}/hits.csv --arrival timestamp --output m.toml --forecast f.csv --interval 5min --format json"
    found = json.loads(run(f"{line} --patience 'exp(mean=1min)'")[1])
    assert (found["arrival_rate"], found["mean_service"], found["service"]) == (approx(1 / 60), None, None)
    assert (tmp_path / "f.csv").read_text().split() == [
        "time,calls,interval_length_s",
        "09:00,5.0,300",
        "09:05,5.0,300",
    ]
    for source in ("--model m.toml", "f.csv --model m.toml"):
        status, _, errors = run(f"staff {source} --max-loss 5%")
        assert (status, "--service" in errors) == (2, True)
        found = json.loads(run(f"staff {source} --max-loss 5% --service 'exp(mean=3min)' --format json")[1])
        direct = ip.staff(ip.Queue("exp(mean=1min)", "exp(mean=3min)", "exp(mean=1min)"), max_loss=0.05)
        assert (found[0] if isinstance(found, list) else found)["servers"] == direct.servers
    with pytest.raises(ip.InputError, match="service="):
        ip.fit(exports / "hits.csv", arrival="timestamp").queue()
    assert "--arrival" in run(f"fit {exports}/hits.csv")[2]
    assert ip.fit(ten_calls().drop(columns="service"), arrival="arrival").mean_patience == 100


def test_columns_that_hold_something_else():
    log = {"ts": [0, 60, 120], "service": ["cart", "search", "cart"], "tags": [[], [1], [1, 2]], "version": 3}
    with pytest.raises(ip.InputError, match="--service none"):
        ip.fit(log, arrival="ts")
    assert ip.fit(log, arrival="ts", service="none", where={"service": "cart"}).arrival_rate == approx(1 / 120)


@pytest.mark.filterwarnings("ignore:the arrival rate")
def test_a_report_is_not_taken_for_a_log(exports):
    found = ip.fit(exports / "report-as-log.csv")
    assert (found.served, found.arrival_rate) == (250, approx(250 / 5400))
    counts = {"timestamp": ["9:00", "9:01", "9:02"], "count": [100, 120, 80]}
    assert ip.fit(counts, arrival="timestamp").arrival_rate == approx(100 / 60)
    log = ten_calls().drop(columns="outcome").assign(service=200, calls=[3, 1] * 5)
    for arrival in ("arrival", None):
        with pytest.raises(ip.InputError, match="--calls calls or --outcome none"):
            ip.fit(log, arrival=arrival)
    assert ip.fit(log, arrival="arrival", outcome="none").served == 10
    log["arrival"] += pd.to_timedelta(WAITS, "s")
    assert ip.fit(log, arrival="arrival").served == 10


def test_a_report_with_a_row_for_each_queue():
    report = {
        "time": ["9:00", "9:00", "9:30", "9:30"],
        "skill": ["a", "b"] * 2,
        "calls": [200, 100] * 2,
        "abandoned": [10, 5] * 2,
        "asa": [6, 24] * 2,
        "aht": [150, 240] * 2,
    }
    for interval in (None, "30min"):
        assert figures(ip.fit(report, interval=interval)) == (570, 30, 180, 240, 300 / 1800)
    assert figures(ip.fit(report, where={"skill": "b"})) == (190, 10, 240, 480, 100 / 1800)


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
@pytest.mark.parametrize("days", [1.5, 100.25])
def test_long_durations_formatted_as_times(tmp_path, epoch, days):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["service"])
    book.active.append([days])
    book.active["A2"].number_format = "h:mm:ss"
    book.save(path := tmp_path / "log.xlsx")
    assert ip.fit(path).mean_service == 86400 * days


@pytest.mark.parametrize(
    ("extra", "arrival"),
    [
        ({"calls": [3, 1] * 5}, None),
        ({"n": range(101, 111), "time": range(0, 600, 60)}, "time"),
        ({"visits": [3, 1] * 5, "time": [f"9:{minute:02}" for minute in range(0, 50, 5)]}, "time"),
    ],
)
@pytest.mark.parametrize("service", ["service", "talk"])
def test_a_log_may_count_something_about_each_customer(extra, arrival, service):
    log = pd.DataFrame({"wait": WAITS, service: 200} | extra)
    with pytest.warns(ip.AccuracyWarning, match="taken as customers.*--calls"):
        assert ip.fit(log, service=service, arrival=arrival).served == 10


def test_a_busy_log_has_a_customer_in_every_second():
    times = [f"9:00:0{second}" for second in (0, 0, 1, 2, 2, 3, 4, 4, 5, 6)]
    log = pd.DataFrame({"time": times, "wait": WAITS, "service": 200, "calls": [3, 1] * 5})
    assert ip.fit(log, arrival="time").served == 10


def test_counts_by_minute_with_one_missing():
    counts = {"timestamp": ["9:00", "9:01", "9:02", "9:04"], "requests": [120] * 4}
    assert ip.fit(counts, arrival="timestamp").arrival_rate == approx(2)


def test_a_load_test_in_milliseconds():
    log = {"timeStamp": [1741000000000 + 500 * n for n in range(4)], "elapsed": [200] * 4}
    with pytest.warns(ip.AccuracyWarning, match="--unit ms"):
        ip.fit(log, arrival="timeStamp", service="elapsed")
    assert ip.fit(log, arrival="timeStamp", service="elapsed", unit="ms").mean_service == approx(0.2)
    assert ip.fit(log, arrival="timeStamp", service="elapsed", unit="s").mean_service == 200
