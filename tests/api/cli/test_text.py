"""The text for people: an answer, one table, and nothing lost."""

import json
import math
import pickle
import re
import shutil
from pathlib import Path

import pytest

import impatient as ip

QUEUE = "--arrival 'poisson(rate=1/min)' --service 'exp(mean=1min)' --patience 'exp(mean=1min)'"
RETRIES = "--room 3 --retry-probability 0.5 --retry-delay 'exp(mean=3min)'"
STORM = "--arrival 'poisson(rate=6/s)' --service 'exp(mean=100ms)' --patience 'det(1s)' --rule unaware"
WEEK = "week.csv --patience 'exp(mean=3min)'"
TARGETS = "--max-loss 0.05 --min-service-level 0.8 --within 20s --max-mean-wait 30s --max-occupancy 0.9 --shrinkage 0.3"
LINES = [
    f"solve {QUEUE} --within 20s --percentiles 50,99.9",
    f"solve {QUEUE} {RETRIES}",
    f"simulate {QUEUE} --customers 1e4 --seed 1 --within 20s --percentiles 90",
    f"check {QUEUE}",
    f"check {STORM}",
    f"verify {QUEUE} --simulate --customers 1e4",
    "table",
    "table cosmetatos-prastacos-1",
    "table whitt-2",
    "chain p.csv --target 1 --start 0 --time 3",
    "fit log.csv",
    "fit exports/report.csv",
    "fit exports/hits.csv --arrival timestamp",
    f"sweep {QUEUE} {RETRIES} --vary servers=1,2 --vary patience.mean=1min,5min --within 20s",
    f"staff {QUEUE} {TARGETS}",
    f"staff {QUEUE} --find room --max-blocking 0.01",
    f"staff {QUEUE} --find limit --max-loss 0.1",
    f"staff {QUEUE} --wait-cost 1 --loss-cost 100",
    f"staff {WEEK}",
    f"staff {WEEK} --volume-cv 0.1 --max-loss 0.05",
    f"staff {WEEK} {TARGETS} {RETRIES} --max-blocking 0.01 --agents agents",
    f"staff {WEEK} --carry-over --room 3",
    f"staff {WEEK} --carry-over {TARGETS} --agents agents --days 50",
    f"staff {WEEK} --carry-over {TARGETS} --agents agents --totals",
]


@pytest.fixture(autouse=True)
def files(tmp_path):
    shutil.copytree(Path(__file__).parents[3] / "examples" / "exports", tmp_path / "exports")
    rows = ["2025-03-03,8:00,20,180,4", "2025-03-03,8:30,0,180,1", "2025-03-04,8:00,30,200,4.5"]
    (tmp_path / "week.csv").write_text("\n".join(["date,time,calls,aht,agents", *rows]))


def words(text):
    return " ".join(text.split())


def notes_in(found):
    if isinstance(found, list):
        return [row["note"] for row in found if row.get("note")]
    return found.get("notes", [])


@pytest.mark.parametrize("line", LINES)
def test_an_answer_then_one_table_that_is_not_folded(run, line):
    status, out, _ = run(line)
    answer, table, *ending = out.split("\n\n")
    _, rule, *body = table.splitlines()
    assert status == 0
    assert max(map(len, out.splitlines())) <= 120
    assert re.fullmatch(r"[A-Z].*", answer, re.DOTALL) and "---" not in answer
    assert re.fullmatch(r"-+(  -+)+", rule)
    assert all(row[: rule.index(" ")].strip() for row in body)
    assert len(ending) <= 1 and "---" not in "".join(ending)
    assert "_" not in table.splitlines()[0]

    details = run(f"{line} --details")[1]
    assert details.startswith(answer) and max(map(len, details.splitlines())) <= 120
    for note in notes_in(json.loads(run(f"{line} --format json")[1])):
        assert words(note) in words(out)


def test_solve_gives_six_digits_with_units(run):
    out = run(f"solve {QUEUE}")[1]
    assert out.startswith(f"In the long run, {100 / math.e:.4f}% of the arrivals are lost")
    assert re.search(rf"^mean wait +{60 / math.e:.4f} s$", out, re.MULTILINE)
    assert re.search(rf"^throughput +{60 - 60 / math.e:.4f}/h$", out, re.MULTILINE)


def test_a_figure_stays_on_its_side_of_the_target(run):
    # One server loses 36.788%. With three digits, that would seem to miss the target.
    assert re.search(r"1  yes +36\.788%", run(f"staff {QUEUE} --max-loss 0.3679")[1])


def test_a_days_saving_counts_overtime_on_both_sides(run):
    plan = ip.staff_forecast("day.csv", patience="exp(mean=3min)", max_loss=0.05, carry_over=True)
    totals = plan.totals
    worked = totals["server_hours"] + totals["overtime_hours"]
    saved = totals["steady_server_hours"] + totals["steady_overtime_hours"] - worked
    verb, hours = re.search(r"this (saves|adds) (\S+) agent hours", words(repr(plan))).groups()
    assert float(hours) * (1 if verb == "saves" else -1) == pytest.approx(saved, rel=0.02)
    assert f"need {totals['server_hours']:g} agent hours, with a peak of {plan[0]['servers']} agents at 8:00" in repr(
        plan
    )
    assert "loss_" in plan.text(details=True)


def test_steady_rows_keep_their_errors_when_sorted_and_pickled(run):
    rows = ip.staff_forecast("day.csv", patience="exp(mean=3min)", max_loss=0.05, volume_cv=0.2, tol=0.01)
    before = repr(rows).splitlines()
    rows.reverse()
    assert any(line.startswith("Largest error") for line in before)
    assert sorted(repr(pickle.loads(pickle.dumps(rows))).splitlines()) == sorted(before)


def test_a_sweep_names_its_failures(run):
    out = words(run(f"sweep {QUEUE} --vary patience=none --vary load=0.5,2")[1])
    assert "1 point failed" in out and "at patience=none, load=2: the queue is unstable" in out


def test_fit_gives_the_rate_per_hour(run):
    rate = ip.fit("exports/hits.csv", arrival="timestamp").arrival_rate
    assert re.search(rf"at {3600 * rate:.0f} \+/- \d+ per hour", run("fit exports/hits.csv --arrival timestamp")[1])


def test_labels_stay_text(run, tmp_path):
    (tmp_path / "odd.csv").write_text(",007,1e5\n007,0.9,0.1\n1e5,0.4,0.6\n")
    assert re.search(r"^007 +80\.0000%\n1e5 +20\.0000%", run("chain odd.csv")[1], re.MULTILINE)


@pytest.mark.parametrize(
    ("line", "function"),
    [
        (f"solve {QUEUE}", "solve"),
        (f"verify {QUEUE}", "verify"),
        (f"sweep {QUEUE} --vary load=1", "sweep"),
        (f"staff {QUEUE} --max-loss 0.1", "staff"),
        (f"staff {QUEUE} --max-loss 0.1 --find limit", "patience_limit"),
        (f"staff {QUEUE} --max-blocking 0.1 --find room", "fewest_places"),
        ("staff day.csv --max-mean-wait 20s", "staff_forecast"),
    ],
)
def test_the_time_limit_is_passed_on(run, monkeypatch, line, function):
    def refuse(*arguments, time_limit, **others):
        raise ip.InputError(f"got {time_limit}")

    monkeypatch.setattr(ip, function, refuse)
    assert "got 5s" in run(f"{line} --time-limit 5s")[2]


@pytest.mark.parametrize("command", ["solve", "sweep --vary load=1"])
def test_the_method_of_a_result_is_accepted(run, command):
    method = json.loads(run(f"solve {QUEUE} --format json")[1])["method"]
    assert run(f"{command} {QUEUE} --method '{method}'")[0] == 0
    status, _, err = run(f"{command} {QUEUE} --method guess")
    assert status == 2 and "unknown method" in err
