import json
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import impatient as ip
from impatient.planning import sweeps

QUEUE = "--arrival 'poisson(rate=1/min)' --service 'exp(mean=50s)' --patience 'exp(mean=2min)'"
DAY = "staff day.csv --patience 'exp(mean=2min)' --max-loss 0.05"
COMMANDS = {
    f"staff {QUEUE} --max-loss 0.05": ["staffing"],
    f"staff {QUEUE} --find room --max-blocking 0.05": ["room"],
    f"staff {QUEUE} --find limit --max-loss 0.2": ["limit"],
    DAY: ["intervals", "totals"],
    f"{DAY} --carry-over --tol 1e-2": ["intervals", "totals"],
    f"sweep {QUEUE} --vary servers=1..2": ["points"],
    f"compare {QUEUE} --change 'more: servers=2'": ["comparison"],
}


def read(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def column(rows, heading):
    return [row[rows[0].index(heading)] for row in rows[1:]]


@pytest.mark.parametrize(("line", "sheets"), COMMANDS.items())
def test_the_files_hold_what_is_printed(run, line, sheets):
    assert run(f"{line} --output out.XLSX")[0] == 0
    status, printed, _ = run(f"{line} --output out.csv --format csv")
    assert (status, Path("out.csv").read_text()) == (0, printed)
    book = read("out.XLSX")
    assert list(book) == [*sheets, "assumptions"]
    losses = column([line.split(",") for line in printed.splitlines()], "loss_probability")
    assert column(book[sheets[0]], "share lost") == approx(list(map(float, losses)), rel=1e-15)
    assert {"answer", "arrival", "service", "tolerance", "method", "accuracy"} <= dict(book["assumptions"]).keys()
    assert sorted(path.name for path in Path().glob("out*")) == ["out.XLSX", "out.csv"]


def test_a_forecasts_workbook(run):
    Path("odd.csv").write_text("date,time,calls,aht\n=1+1,#N/A,100,180\n=1+1,b,0,\n")
    line = "staff odd.csv --interval 30min --min-service-level 80% --within 20s --shrinkage 30% --output plan.xlsx"
    assert "need 7 agent hours" in run(line)[1]
    book = read("plan.xlsx")
    assert [row[:6] for row in book["intervals"]] == [
        ("date", "time", "calls", "handle time (s)", "servers needed", "servers to schedule"),
        ("=1+1", "#N/A", 100, 180, 14, 20),
        ("=1+1", "b", 0, None, 0, 0),
    ]
    assert book["totals"][1:] == [("calls", 100), ("agent hours needed", 7), ("agent hours to schedule", 10)]
    expected = {"forecast": "odd.csv", "length of an interval (s)": 1800, "target: lowest service level": 0.8}
    expected |= {"time of the service level (s)": 20, "shrinkage": 0.3, "note": "at b: no calls"}
    assert expected.items() <= dict(book["assumptions"]).items()


def test_a_days_totals(run):
    line = f"{DAY} --carry-over --tol 1e-2 --totals"
    totals = json.loads(run(f"{line} --format json --output plan.xlsx")[1])
    rows = {name: figures for name, *figures in read("plan.xlsx")["totals"]}
    assert rows["overtime hours"] == approx([totals["overtime_hours"], totals["overtime_hours_error"]])
    assert run(f"{line} --format csv --output plan.csv")[1] == Path("plan.csv").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{DAY} --output day.csv", "would overwrite the forecast"),
        (f"{DAY} --output same.csv", "would overwrite the forecast"),
        (f"{DAY} --output plan.xls", "must end in .xlsx"),
        (f"{DAY} --output nowhere/plan.xlsx", "does not exist"),
        ("staff --model p.csv --max-loss 0.1 --output p.csv", "would overwrite the model"),
        ("sweep --model p.csv --vary load=1 --output p.csv", "would overwrite the model"),
        (f"sweep {QUEUE} --vary load=1 --output nowhere/a.xlsx", "does not exist"),
        (f"compare {QUEUE} --change 'a: room=1' --output a.pdf", "must end in .xlsx"),
    ],
)
def test_the_name_is_checked_before_the_work(run, monkeypatch, line, message):
    Path("same.csv").hardlink_to("day.csv")
    for name in ("staff", "staff_forecast", "sweep", "compare"):
        monkeypatch.setattr(ip, name, None)
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err


def test_a_sweep_to_a_workbook_resumes(tmp_path, monkeypatch):
    solved = []

    def solve(queue, *arguments, **options):
        solved.append(queue.servers)
        if solved == [1, 2]:
            raise KeyboardInterrupt
        return ip.solve(queue, *arguments, **options)

    monkeypatch.setattr(sweeps, "solve", solve)
    arguments = (ip.Queue("exp(rate=1/s)", "exp(mean=1.5s)"), {"servers": [1, 2, 3], "service.mean": ["500ms"]})
    with pytest.warns(UserWarning, match="interrupted"):
        rows = ip.sweep(*arguments, output=(path := tmp_path / "grid.xlsx"))
    assert not path.exists()
    assert "warning" in [row["name"] for row in rows.sheets()["assumptions"]]
    ip.sweep(*arguments, output=path)
    assert (solved, list(tmp_path.iterdir())) == ([1, 2, 2, 3], [path])
    assert [row[:2] for row in read(path)["points"]] == [("servers", "service.mean (s)"), (1, 0.5), (2, 0.5), (3, 0.5)]


def test_classes_are_among_the_assumptions(tmp_path):
    classes = {"=a_b": {"share": 0.25, "patience": "exp(mean=2)"}, "rest": {"share": 0.75}}
    queue = ip.Queue("exp(rate=1)", "exp(mean=1)", classes=classes)
    ip.staff(queue, max_mean_wait={"=a_b": 0.1}).to_excel(path := tmp_path / "plan.xlsx")
    expected = {"=a_b: share": 0.25, "=a_b: patience": "exp(mean=2)", "=a_b: target: longest mean wait": 0.1}
    assert expected.items() <= dict(read(path)["assumptions"]).items()
