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
