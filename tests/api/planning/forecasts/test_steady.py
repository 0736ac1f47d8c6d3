import pytest
from pytest import approx

import impatient as ip

CENTRE = ip.Queue("poisson(rate=600/h)", "exp(mean=4min)", "exp(mean=3min)")

FORECAST = {
    "Time": ["8:00", "8:30", "9:00"],
    "Calls": [300, 0, 150],
    "AHT": ["4:00", "", "4:00"],
    "Agents": [41.25, 0, 20],
}


def test_forecast():
    rows = ip.staff_forecast(FORECAST, patience="exp(mean=3min)", max_loss=0.02)
    assert [row["servers"] for row in rows] == [
        ip.staff(CENTRE, max_loss=0.02).servers,
        0,
        ip.staff(CENTRE.replace(load=20), max_loss=0.02).servers,
    ]
    below, above = (ip.solve(CENTRE.replace(servers=servers)).loss_probability for servers in (41, 42))
    assert ip.staff_forecast(FORECAST, patience="exp(mean=3min)")[0]["loss_probability"] == approx(
        0.75 * below + 0.25 * above
    )
    assert "no steady state" in ip.staff_forecast(FORECAST)[2]["note"]


def test_forecast_files(tmp_path):
    (path := tmp_path / "day.csv").write_text(
        "Monday\n\ntime;calls;aht\n8:00;1.200;4:00\n8:15;150,5;240\nTotal;1.350,5;\n", "utf-16"
    )
    rows = ip.staff_forecast(path, patience="exp(mean=3min)", max_loss=0.02)
    assert [(row["calls"], row["aht"]) for row in rows] == [(1200, 240), (150.5, 240)]
    assert "900 s" in rows.title
    path.write_text("time,calls,aht\n8:00,many,240\n")
    with pytest.raises(ip.InputError, match="row 2, column 'calls': 'many'"):
        ip.staff_forecast(path, max_loss=0.02)


LEVEL = {"min_service_level": 0.8, "within": "20s"}


@pytest.mark.parametrize(
    ("name", "service", "servers", "dates"),
    [
        ("forecast-aht-minutes", None, [14, 14], None),
        ("forecast-total-in-date-column", None, [14, 14, 14], ["2025-03-03"] * 3),
        ("forecast-all-abandoned-row", "exp(mean=3min)", [14, 1, 14], None),
        ("forecast-all-abandoned-row", None, [14, 1, 14], None),
        ("days", None, [14, 14, 8, 8], ["2025-03-03"] * 2 + ["2025-03-04"] * 2),
        ("week", "exp(mean=3min)", [14, 14, 8, 8], ["Mon", "Mon", "Tue", "Tue"]),
    ],
)
def test_exports(exports, name, service, servers, dates):
    rows = ip.staff_forecast(exports / f"{name}.csv", service=service, **LEVEL)
    assert [row["servers"] for row in rows] == servers
    assert [row.get("date") for row in rows] == (dates or [None] * len(servers))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,calls,aht\n9:00,100,3\n9:30,50,3\n", {"unit": "min"}),
        ("time,calls,AHT hh:mm\n9:00,100,0:03\n9:30,50,0:03\n", {}),
        ("time,Calls per hour,aht_ms\n9:00,200,180000\n9:30,100,180000\n", {}),
        ("time,calls,aht\n,,(min)\n9:00,100,3\n9:30,50,3\n", {}),
        ("time,calls,talk,wrap\n9:00,100,150,30\n9:30,50,180,\n", {"aht": "talk+wrap"}),
        ("time,calls,aht,note\n9:00,100,180,average day\n9:30,50,180,\n,150,180,Total\n", {}),
        ("time,calls,aht\n,150,180\n9:00,100,180\n9:30,50,180\n", {}),
        ("queue,time,calls,aht\nTotal Care,9:00,100,180\nTotal Care,9:30,50,180\n", {}),
        ("Week 10\n,Monday,Total\n9:00,100,100\n9:30,50,50\nTotal,150,150\n", {"service": "exp(mean=3min)"}),
        ("day,9:00,9:30,Sum\nMon,100,50,150\nTotal,100,50,150\n", {"service": "exp(mean=3min)"}),
    ],
)
def test_other_shapes(tmp_path, text, options):
    (path := tmp_path / "day.csv").write_text(text)
    assert [row["servers"] for row in ip.staff_forecast(path, **options, **LEVEL)] == [14, 8]


def test_handle_times_as_fractions_of_a_day():
    forecast = {"time": ["9:00", "9:30"], "calls": [100, 100], "aht": [0.002083333, 0.002083333]}
    with pytest.raises(ip.InputError, match="--unit d"):
        ip.staff_forecast(forecast, **LEVEL)
    with pytest.warns(ip.AccuracyWarning, match="--unit d"):
        ip.staff_forecast(forecast | {"aht": [0.00209, 0.0021]}, **LEVEL)
    (row, _) = ip.staff_forecast(forecast, unit="d", shrinkage="30%", **LEVEL)
    assert (row["scheduled"], row["fractional_servers"]) == (20, approx(13.05, abs=0.005))
