import csv
import io
import json
from pathlib import Path

import openpyxl
import pytest
from matplotlib.figure import Figure

import impatient as ip

FORECAST = {"time": ["9:00", "10:00", "11:00", "12:00"], "calls": [60, 120, 90, 0], "aht": [180] * 4}
SHIFTS = [{"name": "=early $1$", "start": 9, "end": 11}, {"name": "_late", "start": 10, "end": 12}]
PATIENCE = {"patience": "exp(mean=2min)"}


@pytest.mark.parametrize(
    "options",
    [
        {"max_loss": 0.03},
        {"min_service_level": 0.8, "within": "20s", "shrinkage": 0.3},
        {"max_response_time": "20min", "percentile": 95},
        {"max_loss": {"gold": 0.02}, "classes": {"gold": {"share": 0.3}, "rest": {"share": 0.7}}},
    ],
)
def test_steady_states_cover_the_needs_of_staff(options):
    found = ip.schedule(FORECAST, SHIFTS, **PATIENCE, **options)
    staffed = ip.staff_forecast(FORECAST | {"agents": found.servers}, agents="agents", **PATIENCE, **options)
    first, peak, last, _ = (row["scheduled"] for row in staffed)
    assert found.cost == 2 * max(first + last, peak)
    for row, expected in zip(found.intervals, staffed, strict=True):
        assert row["needed"] == expected["servers"]
        assert [row[name] for name in found.targets] == pytest.approx(
            [expected[f"on_duty_{name}"] for name in found.targets]
        )
    assert "proven cheapest" in found.text()
    sheets = found.sheets()
    assert list(sheets) == ["shifts", "intervals", "totals", "assumptions"]
    assert {"name": "cost", "value": found.cost, "error": None} in sheets["totals"]


def test_given_needs_get_their_measures_if_there_are_calls():
    forecast = FORECAST | {"agents": [5, 9, 6, 0]}
    for options in ({}, PATIENCE, PATIENCE | {"carry_over": True, "simulate": 20}):
        found = ip.schedule(forecast, SHIFTS, needs="agents", **options)
        assert found.servers == [5, 11, 6, 0]
        expected = ip.staff_forecast(FORECAST | {"agents": found.servers}, **options)
        assert [row["mean_wait"] for row in found.intervals] == [row["mean_wait"] for row in expected]
        assert "mean wait" in found.text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give a target"),
        ({"needs": "calls", "max_loss": 0.1}, "not both"),
        ({"needs": "staff"}, "no column 'staff' for --needs"),
        ({"max_loss": 0.1, "shift_length": "2h"}, "give either the shifts"),
        ({"max_los": 0.1}, "max_loss"),
        ({"max_loss": 0.1, "agents": "calls"}, "give it as needs"),
        ({"max_loss": 0.1, "start": "steady"}, "needs carry_over"),
        ({"needs": "calls", "shrinkage": 1}, "below 1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ip.InputError, match=message):
        ip.schedule(FORECAST, SHIFTS, **options)


def test_the_plot_stacks_the_shifts_and_keeps_their_names():
    found = ip.schedule(FORECAST, SHIFTS, max_loss=0.03, shrinkage=0.2, **PATIENCE)
    lower, upper = ip.plots.schedule(found, ax=Figure().subplots()).figure.axes
    assert [text.get_text() for text in upper.get_legend().get_texts()] == ["needed", "_late", "=early $1$"]
    assert upper.patches[-2].get_data().values == pytest.approx(found.servers)
    assert lower.lines[0].get_ydata()[0] == 0.03
    bare = ip.schedule({"need": list(range(1, 25))}, needs="need", interval="1h", shift_length="1h")
    assert len(ip.plots.schedule(bare, ax=Figure().subplots()).figure.axes) == 1


def test_the_command(run):
    Path("shifts.csv").write_text("name,start,end\n=1+1,8:00,9:00\nshort,8:00,8:30\n")
    line = "schedule day.csv --shifts shifts.csv --patience 'exp(mean=2min)' --max-loss 0.05"
    status, text, errors = run(f"{line} --plot plan.png")
    assert (status, errors, Path("plan.png").exists()) == (0, "", True)
    assert "over the need" in " ".join(text.split())
    assert [row["shift"] for row in csv.DictReader(io.StringIO(run(f"{line} --format csv")[1]))] == ["'=1+1", "short"]
    shifts, intervals, totals = (
        json.loads(run(f"{line} --format json {flag}")[1]) for flag in ("", "--intervals", "--totals")
    )
    assert intervals[0]["servers"] == sum(row["people"] for row in shifts)
    assert totals["cost"] == totals["lower_bound"] == sum(row["cost"] for row in shifts)
    for more in ("--details", "--format markdown", "--carry-over --totals"):
        assert run(f"{line} {more}")[0] == 0
    Path("needs.csv").write_text(run("staff day.csv --patience 'exp(mean=2min)' --max-loss 0.05 --format csv")[1])
    assert json.loads(run("schedule needs.csv --shifts shifts.csv --needs servers --format json")[1]) == shifts


@pytest.mark.parametrize("asked", ["--patience 'exp(mean=2min)' --max-loss 0.05", "--needs calls"])
def test_the_workbook_has_numbers_and_text(run, asked):
    Path("shifts.csv").write_text("name,start,end\n=1+1,8:00,9:00\n")
    line = f"schedule day.csv --shifts shifts.csv {asked}"
    (printed,) = json.loads(run(f"{line} --format json --output plan.xlsx")[1])
    book = openpyxl.load_workbook("plan.xlsx")
    name, people = book["shifts"]["A2"], book["shifts"]["B2"]
    assert (name.value, name.data_type, people.value) == ("=1+1", "s", printed["people"])
    assert ("shifts", "shifts.csv") in book["assumptions"].values
    assert "would overwrite the shifts" in run(f"{line} --output shifts.csv")[2]
