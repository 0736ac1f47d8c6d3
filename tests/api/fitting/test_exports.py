"""Ten calls in the shapes of many exports: 7 served, 3 left, mean service 200 s, mean patience 100 s, one a minute."""

import datetime
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies
from pytest import approx

import impatient as ip
from impatient.files import workbook

WAITS = [0, 10, 30, 20, 60, 40, 5, 70, 50, 15]
SERVICES = [180, 240, 0, 120, 0, 300, 200, 0, 160, 200]
OUTCOMES = ["served" if service else "abandoned" for service in SERVICES]
START = datetime.datetime(2025, 3, 3, 9)
RIGHT = (7, 3, 200, 100, 1 / 60)


def figures(found):
    found = found if isinstance(found, dict) else found.to_dict()
    return approx(
        tuple(found[name] for name in ("served", "abandoned", "mean_service", "mean_patience", "arrival_rate")),
        rel=1e-4,
    )


def at(seconds, start=START):
    return start + datetime.timedelta(seconds=seconds)


def log(time=str, duration=str, start=START):
    return {
        "arrival": [time(at(60 * n, start)) for n in range(10)],
        "wait": list(map(duration, WAITS)),
        "service": list(map(duration, SERVICES)),
        "outcome": list(OUTCOMES),
    }


def unix(time):
    return int(time.replace(tzinfo=datetime.UTC).timestamp())


@pytest.fixture
def fit(tmp_path):
    def call(columns, more="", **options):
        (path := tmp_path / "log.csv").write_text(pd.DataFrame(columns).to_csv(index=False) + more)
        return ip.fit(path, **{"arrival": "arrival"} | options)

    return call


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"{name} --arrival arrival"
            for name in (
                "log-stray-quote.csv",
                "calls.xlsx",
                "log-timedelta-text.csv",
                "log-1m-10s.csv",
                "log-named-zone.csv",
            )
        ),
        "unix.csv --arrival arrival --hours 9-10",
        "parts.csv --arrival arrival --wait queue_time+abandon_time --service talk+wrap",
        "stamps.csv --arrival queued --answered answered --ended ended",
        "log-clock-times.csv --arrival arrival --answered answered --ended ended",
        "simmer.csv --arrival start_time --ended end_time --service activity_time "
        "--outcome finished --served TRUE --abandoned FALSE",
        "queue_log",
        "asterisk-table.csv",
        "asterisk-table.csv --wait data1 --service data2 --outcome event --served COMPLETECALLER --abandoned ABANDON",
    ],
)
def test_exports_of_the_ten_calls(run, exports, line):
    status, output, errors = run(f"fit {exports}/{line} --format json")
    assert (status, errors) == (0, "")
    assert figures(json.loads(output)) == RIGHT


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("log-clock-times.csv --arrival arrival --wait answered --service ended", 2, "--answered and --ended"),
        ("log-clock-times.csv --wait answered --service ended", 2, "--answered and --ended"),
        ("stamps.csv --wait answered --service ended", 2, "--answered and --ended"),
        ("unix.csv --wait arrival", 2, "looks like a time stamp"),
        ("log-placeholder-arrival.csv --arrival arrival --hours 9-10", 0, "warning: arrival times of 0:00:00"),
        ("parts.csv --wait queue_time+abandon_time --service wrap --service talk", 0, "wrap+talk"),
        ("parts.csv --wait queue_time --service talk", 0, "3 gave up with no recorded wait"),
        ("timeouts.csv", 0, "other outcome: timeout"),
        ("unix.csv --arrival arrival", 0, "UTC"),
        ("served.csv", 0, "everybody is taken as served"),
        ("log-hours-minutes.csv", 0, "'wait (hh:mm)' as h:mm"),
        ("calls.csv --forecast f.csv", 2, "--arrival"),
    ],
)
def test_what_is_said(run, exports, line, status, said):
    found = run(f"fit {exports}/{line}")
    assert found[0] == status
    assert said in " ".join((found[1] + found[2]).split())


@pytest.mark.parametrize(
    "duration",
    [
        lambda s: f"PT{s // 60}M{s % 60}S",
        lambda s: f"{s // 60} min {s % 60} sec",
        lambda s: f"0.00:{s // 60:02}:{s % 60:02}",
        lambda s: f"0 days, 0:{s // 60:02}:{s % 60:02}",
        lambda s: f"1899-12-30 00:{s // 60:02}:{s % 60:02}",
        lambda s: f"{1000 * s}ms",
    ],
)
def test_spellings_of_durations(fit, duration):
    assert figures(fit(log(duration=duration))) == RIGHT


@pytest.mark.parametrize(
    "time",
    [
        *(
            lambda t, zone=zone: f"{t.isoformat()}{zone}"
            for zone in ("Z", "+01", " GMT+1", " Europe/Paris", "+01:00[Europe/Paris]")
        ),
        *(lambda t, factor=factor: unix(t) * factor for factor in (1000, 10**6, 10**9)),
        lambda t: t.strftime("%Y%m%d%H%M%S"),
        lambda t: t.strftime("%Y-%m-%d %I:%M:%S %p EST"),
        lambda t: t.strftime("1900-01-01 %H:%M:%S"),
    ],
)
def test_spellings_of_times(fit, time):
    assert figures(fit(log(time=time), hours="9-10")) == RIGHT


@pytest.mark.parametrize(
    ("header", "factor"),
    [("{} (min)", 1 / 60), ("{}_ms", 1000), ("{}Hours", 1 / 3600), ("{} in minutes", 1 / 60), ("{} [s]", 1)],
)
def test_a_unit_in_a_header_wins(fit, header, factor):
    columns = log(duration=lambda s: s * factor)
    columns = {header.format(name) if name in ("wait", "service") else name: cells for name, cells in columns.items()}
    assert figures(fit(columns)) == figures(fit(columns, unit="d")).expected == RIGHT


def test_fractions_of_a_day_are_settled_by_the_unit(fit):
    columns = log(duration=lambda s: round(s / 86400, 9))
    with pytest.raises(ip.InputError, match="--unit d"):
        fit(columns)
    assert figures(fit(columns, unit="d")) == RIGHT
    columns = log(time=lambda t: unix(t) % 86400 / 86400)
    with pytest.raises(ip.InputError, match="--arrival-unit d"):
        fit(columns)
    assert figures(fit(columns, arrival_unit="d", hours="9-10")) == RIGHT
    assert fit(log(duration=lambda s: s / 4000), arrival=None).mean_service == approx(0.05)


@pytest.mark.filterwarnings("ignore:arrival times far")
@pytest.mark.parametrize("time", [str, unix, lambda t: unix(t) % 86400])
@pytest.mark.parametrize("absurd", ["0001-01-01 00:00:00", "0", "-1", "1970-01-01 00:00:00", "2052-03-03 09:00:00"])
def test_one_absurd_date_does_not_stretch_the_span(fit, time, absurd):
    found = fit(log(time=time), more=f"{absurd},10,100,served\n")
    assert (figures(found), found.left_out["malformed"]) == (RIGHT, 1)


@pytest.mark.parametrize(("stray", "malformed"), [("now", 1), ("2025", 1), (f"{at(60)}Z", 0)])
def test_a_stray_stamp_between_the_cells_that_show_the_form(fit, stray, malformed):
    columns = {name: cells * 200 for name, cells in log().items()}
    columns["arrival"] = [str(at(60 * n)) for n in range(2000)]
    columns["arrival"][1] = stray
    found = fit(columns)
    assert found.left_out.get("malformed", 0) == malformed
    assert found.arrival_rate == approx(1 / 60, rel=1e-3)


def test_placeholders(fit, exports):
    with pytest.warns(ip.AccuracyWarning, match="placeholders.*row 12"):
        assert figures(fit(log(), more=f"{at(70)},10,99999,served\n")) == RIGHT
    with pytest.warns(ip.AccuracyWarning, match="0:00:00"):
        assert ip.fit(exports / "log-placeholder-arrival.csv", arrival="arrival").arrival_rate == approx(1 / 60)


@pytest.mark.parametrize("never", ["", "NULL", "0", "0:00:00", "1970-01-01 00:00:00"])
@pytest.mark.parametrize("time", [str, unix, lambda t: t.strftime("%H:%M:%S")])
def test_time_stamps_past_midnight(fit, time, never):
    start = datetime.datetime(2025, 3, 3, 23, 55, 1)
    rows = [(60 * n, 60 * n + wait, 60 * n + wait + service) for n, (wait, service) in enumerate(zip(WAITS, SERVICES))]
    columns = {name: [time(at(row[place], start)) for row in rows] for place, name in enumerate(("arrival", "a", "e"))}
    columns["a"] = [cell if service else never for cell, service in zip(columns["a"], SERVICES)]
    assert figures(fit(columns, answered="a", ended="e")) == RIGHT


def test_stamps_across_a_change_of_clock():
    columns = {
        "arrival": ["2025-03-30T01:59:00+01:00", "2025-03-30T03:05:00+02:00"],
        "a": ["2025-03-30T03:00:00+02:00", "2025-03-30T03:05:00+02:00"],
        "e": ["2025-03-30T03:02:00+02:00", "2025-03-30T03:07:00+02:00"],
    }
    assert ip.fit(columns, arrival="arrival", answered="a", ended="e").longest_wait == 60


@pytest.mark.parametrize("none", [0, "", -1])
def test_those_who_left_with_no_recorded_wait(fit, tmp_path, none):
    columns = log() | {"wait": [wait if service else none for wait, service in zip(WAITS, SERVICES)]}
    with pytest.warns(ip.AccuracyWarning, match="3 gave up with no recorded wait"):
        found = fit(columns)
    assert (found.abandoned, found.arrival_rate, found.to_dict()["mean_patience"]) == (3, approx(1 / 60), None)
    with pytest.raises(ip.InputError, match="--patience"):
        found.save(path := tmp_path / "model.toml")
    assert not path.exists()
    found.save(path, patience="exp(mean=2min)")
    assert ip.load_model(path) == found.queue(patience="exp(mean=2min)")


def test_balking_and_censoring(fit, exports):
    more = f"{at(10)},0,0,abandoned\n"
    assert figures(fit(log(), more)) == RIGHT
    found = fit(log(), more, balking=True)
    assert (found.abandoned, found.arrival_rate, found.patience.cdf(0)) == approx((4, 1 / 54, 1 / 10))
    found = ip.fit(exports / "timeouts.csv", arrival="arrival", censored="timeout")
    assert (figures(found), found.censored) == ((7, 3, 200, 220, 1 / 45), 3)
    assert ip.fit(exports / "timeouts.csv").other_outcomes == {"timeout": 3}


def test_a_log_with_no_outcomes(fit):
    columns = log() | {"service": [200] * 10}
    outcomes = columns.pop("outcome")
    found = fit(columns, more="Total,300,2000\n")
    assert (found.served, found.patience, found.mean_service) == (10, None, 200)
    assert fit({"id": range(10)} | columns, more="Sum,,300,2000\n", arrival=None).served == 10
    assert fit(columns | {"rating": ["Average", "Good"] * 5}, arrival=None).served == 10
    with pytest.raises(ip.InputError, match="--outcome none"):
        fit(columns | {"what": outcomes})
    assert fit(columns | {"what": outcomes}, outcome="none").served == 10


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    strategies.lists(
        strategies.sampled_from(["", "x", '"open', '5" disk', '"a\nb"', '"a, ""b"""', 'shut"']),
        min_size=10,
        max_size=10,
    )
)
def test_no_quotation_mark_loses_a_row(tmp_path_factory, remarks):
    lines = [",".join(row) for row in zip(*log().values(), remarks)]
    (path := tmp_path_factory.mktemp("quotes") / "log.csv").write_text(
        "\n".join(["arrival,wait,service,outcome,remark", *lines])
    )
    assert figures(ip.fit(path, arrival="arrival")) == RIGHT


def test_workbooks(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("March")
    for row in (["Calls by day"], [], [None, "Date", "Arrival", "Wait", "Service (min)", "Outcome"]):
        sheet.append(row)
    for n, (wait, service, outcome) in enumerate(zip(WAITS, SERVICES, OUTCOMES)):
        sheet.append([None, START.date(), at(60 * n).time(), datetime.timedelta(seconds=wait), service / 60, outcome])
    sheet.append(["Total", None, None, None, 1400 / 60])
    sheet["XFD9000"] = "stray"
    book.save(path := tmp_path / "log.xlsx")
    assert figures(ip.fit(path, arrival="arrival", weekdays="mon")) == RIGHT
    book.copy_worksheet(sheet).title = "April"
    book.save(path)
    with pytest.raises(ip.InputError, match=r"'March', 'April'.*--sheet"):
        ip.fit(path)
    assert ip.fit(path, sheet="april").served == ip.fit(path, sheet=2).served == 7
    with monkeypatch.context() as patch, pytest.raises(ip.InputError, match="unpacks to more"):
        patch.setattr(workbook, "MAX_UNPACKED_WORKBOOK", 1000)
        ip.fit(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "damaged")
    with pytest.raises(ip.InputError, match="not a readable workbook"):
        ip.fit(path)


def test_asterisk_events_and_queues(exports, tmp_path):
    more = [
        "1740992500|NONE|NONE|NONE|QUEUESTART|",
        "1740992550|t|help|NONE|ENTERQUEUE||100|1",
        "1740992670|t|help|NONE|EXITWITHTIMEOUT|1|1|120",
        "1740992900|x|help|A2|BLINDTRANSFER|200|ctx|30|200|1",
        "1740992910|open|help|NONE|ENTERQUEUE||100|1",
        "1740992920|s|sales|NONE|ABANDON|1|1|5",
    ]
    (path := tmp_path / "queue_log").write_text((exports / "queue_log").read_text() + "\n".join(more))
    with pytest.warns(ip.AccuracyWarning, match="--queue-name"):
        ip.fit(path)
    found = ip.fit(path, queue_name="help")
    assert (figures(found), found.censored, found.left_out["malformed"]) == ((8, 3, 200, 150, 11 / 540), 1, 1)


@pytest.mark.parametrize(
    "losses",
    [
        {"Abandoned": [10, 15]},
        {"Answered": [190, 285]},
        {"Abandoned %": [5, 5]},
        {"abandon rate": [0.05, 0.05]},
        {"lost": ["5%"] * 2},
    ],
)
def test_a_report_by_interval(losses):
    found = ip.fit({"time": ["9:00", "9:30"], "calls": [200, 300], "ASA": ["0:12"] * 2, "AHT (min)": [3, 3]} | losses)
    assert figures(found) == (475, 25, 180, 240, 250 / 1800)
    assert "wait of the served only" in " ".join(found.notes)


def test_a_report_gives_back_the_patience_of_its_queue():
    results = [
        ip.solve(ip.Queue("poisson(rate=1/s)", "exp(mean=200s)", "exp(mean=400s)", servers)) for servers in (200, 210)
    ]
    report = {
        "calls": [1800] * 2,
        "abandoned": [1800 * result.loss_probability for result in results],
        "aht": [200] * 2,
    }
    assert ip.fit(report | {"asa": [result.mean_wait_served for result in results]}).mean_patience == approx(
        400, rel=0.03
    )


def test_from_a_log_to_a_plan(run, exports):
    assert run(f"fit {exports}/calls.csv --arrival arrival --forecast f.csv --by-weekday --output m.toml")[0] == 0
    (row,) = json.loads(run("staff f.csv --model m.toml --max-loss 5% --tol 1e-2 --format json")[1])
    assert (row["date"], row["time"], row["calls"], row["aht"]) == ("Mon", "09:00", 10, 200)


@pytest.mark.filterwarnings("ignore:the arrival rate")
@pytest.mark.parametrize("cv", [0, 0.2])
def test_volumes_by_weekday_and_their_variation(cv):
    rng = np.random.default_rng(1)
    factors = rng.gamma(1 / cv**2, cv**2, 140) if cv else np.ones(140)
    counts = rng.poisson(factors * np.resize([400, 200, 200, 200, 200, 0, 100], 140))
    times = unix(START) + np.repeat(86400 * np.arange(140), counts) + rng.uniform(0, 7200, counts.sum())
    # The log ends in the middle of a day.
    times = times[times < unix(START) + 139 * 86400 + 3600]
    found = ip.fit({"arrival": times, "wait": 0 * times, "service": 0 * times + 60}, arrival="arrival")
    assert found.volume_cv == approx(cv, abs=0.03)
    rows = found.forecast("1h", by_weekday=True)
    assert [row["calls"] for row in rows] == approx(np.repeat([200, 100, 100, 100, 100, 50], 2), rel=0.05 + cv / 2)
