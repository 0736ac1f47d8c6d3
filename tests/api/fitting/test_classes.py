"""Fitting a class for each value of a column."""

import csv
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import impatient as ip
from impatient.cli import main

TIERS = Path(__file__).parents[3] / "examples" / "tiers.csv"
BANK = Path(__file__).parents[4] / "shared" / "data" / "bank-calls-1999-02.tsv"


def log_of(*classes, seed=1):
    """Return a log from each class's name, customers, mean service, mean patience and mean offered wait."""
    rng = np.random.default_rng(seed)
    names, counts, *means = zip(*classes)
    service, patience, offered = (rng.exponential(np.repeat(each, counts)) for each in means)
    return {
        "type": [name for name, count in zip(names, counts) for _ in range(count)],
        "wait": np.minimum(patience, offered),
        "service": np.where(offered <= patience, service, np.nan),
        "outcome": np.where(offered <= patience, "served", "abandoned"),
        "arrival": rng.uniform(0, 30 * sum(counts), sum(counts)),
    }


def named(*cells):
    return {"type": list(cells), "service": np.arange(len(cells)) + 1.0}


def notes_with(fitted, words):
    return [note for note in fitted.notes if words in note]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_each_class_recovers_its_own_laws():
    log = log_of(("a", 6000, 100, 400, 100), ("b", 2000, 300, 50, 100))
    fitted = ip.fit(log, arrival="arrival", by="type", patience_law="exp")
    a, b = fitted.classes.values()
    assert (a.share, b.share, b.arrival_rate) == approx((0.75, 0.25, fitted.arrival_rate / 4))
    assert (a.service.mean, a.patience.mean, b.service.mean, b.patience.mean) == approx((100, 400, 300, 50), rel=0.1)
    assert b.mean_wait == approx(log["wait"][6000:].mean())
    assert not notes_with(fitted, "contradict")


@pytest.mark.parametrize("options", [{}, {"hours": "10-16"}, {"balking": True, "patience_law": "empirical"}])
def test_a_class_is_fitted_as_its_rows_alone_and_the_pool_as_before(options):
    fitted = ip.fit(TIERS, arrival="arrival", by="tier", **options)
    alone = ip.fit(TIERS, arrival="arrival", where={"tier": "basic"}, **options)
    for name in ("served", "abandoned", "mean_service", "mean_patience", "service", "patience", "kaplan_meier"):
        assert getattr(fitted.classes["basic"], name) == getattr(alone, name)
    pooled = ip.fit(TIERS, arrival="arrival", **options)
    assert fitted.queue(classes=None) == pooled.queue()
    assert list(fitted.to_dict()) == [*pooled.to_dict(), "classes"]


def test_small_classes_borrow():
    log = log_of(("big", 900, 100, 100, 100), ("patient", 300, 300, 1e9, 100), ("rare", 9, 100, 100, 100))
    fitted = ip.fit(log, arrival="arrival", by="type")
    assert [each.borrowed for each in fitted.classes.values()] == [(), ("patience",), ("service", "patience")]
    assert (fitted.classes["rare"].service, fitted.classes["rare"].patience) == (fitted.service, fitted.patience)
    assert fitted.queue().classes["rare"].arguments().keys() == {"share", "priority"}
    assert notes_with(fitted, "borrows the pooled patience law: 'patient', 'rare'")
    (doubt,) = notes_with(fitted, "does not suit")
    assert "'patient': 0 gave up" in doubt


def test_a_class_in_which_nobody_is_served():
    fitted = ip.fit(log_of(("a", 200, 100, 100, 50), ("b", 40, 100, 10, 1e9)), by="type")
    assert (fitted.classes["b"].borrowed, fitted.to_dict()["classes"]["b"]["mean_service"]) == (("service",), None)
    assert re.search(r"\nb .* 100% .* pooled", fitted.text())


def test_each_class_has_its_own_share_who_balk():
    log = {
        "type": ["a"] * 100 + ["b"] * 100,
        "wait": [0] * 25 + [5] * 75 + [0] * 50 + [5] * 50,
        "service": [9] * 200,
        "outcome": ["abandoned"] * 25 + ["served"] * 75 + ["abandoned"] * 50 + ["served"] * 50,
    }
    fitted = ip.fit(log, by="type", balking=True)
    assert [each.patience.cdf(0) for each in fitted.classes.values()] == approx([0.25, 0.5])


@pytest.mark.parametrize(
    ("priority", "expected"),
    [
        (None, {"a": 1, "b": 1, "c": 1}),
        ({"c": 1}, {"c": 1, "a": 2, "b": 2}),
        ({" C ": 0, "a": 3}, {"c": 0, "a": 3, "b": 4}),
        ({"a": 2}, {"b": 1, "c": 1, "a": 2}),
    ],
)
def test_the_classes_that_are_not_named(priority, expected):
    fitted = ip.fit(named(*"aaabbc"), by="type", priority=priority)
    assert [(name, each.priority) for name, each in fitted.classes.items()] == list(expected.items())
    assert bool(notes_with(fitted, "no priority given")) == bool(priority)


def test_spellings_and_blanks():
    cells = ["Gold", " gold", "Gold ", "GOLD", 1, 1.0, "1.0", None, float("nan")]
    fitted = ip.fit(named(*cells), by="TYPE", priority={1.0: 1, "": 2})
    assert {name: each.served for name, each in fitted.classes.items()} == {"1": 3, "(blank)": 2, "Gold": 4}
    assert notes_with(fitted, "'Gold', 'gold', 'GOLD' were taken as one class")
    assert notes_with(fitted, "no value in the column 'type'")
    assert not notes_with(fitted, "taken together")


def test_only_the_rows_that_count_make_classes():
    log = named(*range(30)) | {"outcome": ["served"] * 3 + ["test"] * 27}
    log["outcome"][2] = "abandoned"
    log["wait"] = [1] * 30
    assert list(ip.fit(log, by="type").classes) == ["0", "1", "2"]
    assert list(ip.fit(log, by="type", where={"type": [1, 2]}).classes) == ["1", "2"]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (named(*"ab"), {"by": "kind"}, "no column 'kind' for --by"),
        (named(*"ab"), {"by": "service"}, "is the service, so it cannot also"),
        (named(*"ab"), {"by": None, "priority": {"a": 1}}, "name the column"),
        (named(*"ab"), {"priority": ["a"]}, "must map classes to numbers"),
        (named(*"ab"), {"priority": {"c": 1}}, "names 'c'.*the classes are: 'a', 'b'"),
        (named(*"ab"), {"priority": {"a": 1, "A": 2}}, "'A' is given twice"),
        (named(*"ab"), {"priority": {"a": 1.5}}, "class 'a': priority must be a whole number"),
        (named(*range(21)), {}, "21 values, past the limit of 20"),
        (named("a", "b" * 101), {}, "column 'type'.*cannot name a class"),
        ({"type": ["a", "b"], "calls": [50, 60], "aht": [9, 9], "abandoned": [2, 3]}, {}, "report by interval"),
    ],
)
def test_refusals(log, options, message):
    with pytest.raises(ip.InputError, match=message):
        ip.fit(log, **{"by": "type"} | options)


@pytest.mark.parametrize(
    ("priority", "finding"),
    [
        ({"gold": 1}, None),
        ({}, "'gold' and 'basic' share a line"),
        ({"basic": 1}, "'basic' goes before 'gold'"),
    ],
)
def test_the_order_is_checked_against_the_waits(priority, finding):
    notes = notes_with(ip.fit(TIERS, by="tier", priority=priority), "contradict")
    assert finding in notes[0] if finding else not notes


def test_a_priority_that_the_log_does_not_show():
    log = log_of(("a", 30_000, 100, 30, 100), ("b", 20_000, 100, 400, 100))
    # Those of the first class wait far less, but only because they give up.
    assert notes_with(ip.fit(log, by="type", priority={"a": 1}, service_law="exp"), "served no sooner")


def test_the_model_file(run):
    assert run(f"fit {TIERS} --arrival arrival --by tier --priority gold=1 --priority basic=2 --output m.toml")[0] == 0
    fitted = ip.fit(TIERS, arrival="arrival", by="tier", priority={"gold": 1, "basic": 2})
    assert Path("m.toml").read_text().startswith("version = 3")
    assert ip.load_model("m.toml").to_dict() == fitted.queue().to_dict()
    assert fitted.queue().classes.lines == [["gold"], ["basic"], ["trial"]]
    fitted.save("m.toml", patience="det(9s)")
    assert str(ip.load_model("m.toml").patience) == "det(9s)"
    assert fitted.queue(service="det(5s)").service.mean == 5


def test_the_largest_model_reads_back(tmp_path):
    log = log_of(*((f"class {index}", 11_000, 100 + index, 100, 100) for index in range(20)))
    ip.fit(log, arrival="arrival", by="type", patience_law="empirical").save(tmp_path / "m.toml")
    assert len(ip.load_model(tmp_path / "m.toml").classes) == 20


def test_a_log_that_hides_the_patience():
    log = log_of(("a", 200, 100, 100, 50), ("b", 200, 100, 100, 50))
    log["wait"][log["outcome"] == "abandoned"] = 0
    with pytest.warns(ip.AccuracyWarning, match="cannot be estimated"):
        fitted = ip.fit(log, arrival="arrival", by="type")
    assert fitted.to_dict()["classes"]["a"]["mean_patience"] is None
    with pytest.raises(ip.InputError, match="assume one"):
        fitted.queue()
    assert fitted.queue(patience="det(9s)").patience.mean == 9


def test_bursts():
    log = log_of(("a", 400, 10, 100, 50), ("b", 400, 10, 100, 50))
    log["arrival"] = np.cumsum(np.random.default_rng(2).exponential(np.tile(np.repeat([20, 0.5], 20), 20)))
    fitted = ip.fit(log, arrival="arrival", by="type", arrival_law="mmpp")
    queue = fitted.queue()
    assert isinstance(queue.arrival, ip.MAP)
    assert list(queue.classes) == ["a", "b"]
    assert list(fitted.to_dict())[-3:] == ["states", "numbers_of_states", "classes"]
    assert "pooled arrival law is mmpp" in fitted.text()


def test_asterisk(tmp_path):
    lines = []
    for call, queue in enumerate(["sales", "support", "support"]):
        start = 1_700_000_000 + 100 * call
        lines.append(f"{start}|{start}.{call}|{queue}|NONE|ENTERQUEUE||555|1")
        lines.append(f"{start + 5}|{start}.{call}|{queue}|SIP/1|CONNECT|5|x|1")
        lines.append(f"{start + 15 + call}|{start}.{call}|{queue}|SIP/1|COMPLETEAGENT|5|{10 + call}|1")
    path = tmp_path / "queue_log"
    path.write_text("\n".join(lines))
    fitted = ip.fit(path, by="queue")
    assert {name: each.mean_service for name, each in fitted.classes.items()} == {"support": 11.5, "sales": 10}
    assert not notes_with(fitted, "were pooled")
    with pytest.raises(ip.InputError, match="can only be its queues"):
        ip.fit(path, by="agent")


AWKWARD = ["=SUM(A1)", "<b>x</b>", "$a^$ & b", "_low|er", 'a "b.c"\\']


def test_names_stay_text(run):
    log = log_of(*((name, 100 - index, 100, 100, 100) for index, name in enumerate(AWKWARD)))
    with open("log.csv", "w", newline="") as file:
        csv.writer(file).writerows([list(log), *zip(*log.values())])
    line = "fit log.csv --arrival arrival --by type --priority '=SUM(A1)=1'"
    text = run(f"{line} --plot p.png --output m.toml")[1]
    assert all(f"\n{name} " in text for name in AWKWARD)
    assert max(map(len, text.splitlines())) <= 120
    assert list(ip.load_model("m.toml").classes) == AWKWARD
    assert list(json.loads(run(f"{line} --format json")[1])["classes"]) == AWKWARD
    rows = list(csv.DictReader(io.StringIO(run(f"{line} --format csv")[1])))
    assert [row["class"] for row in rows] == ["'=SUM(A1)", *AWKWARD[1:]]
    assert r"\_low\|er" in run(f"{line} --format markdown")[1]
    assert r"\$a\textasciicircum{}\$ \& b" in run(f"{line} --format latex")[1]
    assert "Families for the patience of each class" in run(f"{line} --details")[1]
    fitted = ip.fit("log.csv", by="type")
    assert "&lt;b&gt;x" in fitted._repr_html_()
    assert "<b>" not in fitted._repr_html_()
    legend = ip.plots.patience(fitted, ip.plots.file_axes("p.png")).get_legend()
    assert [each.get_text() for each in legend.get_texts()] == AWKWARD


def test_without_a_patience_the_plot_has_the_services(tmp_path):
    log = {"type": ["a"] * 40 + ["b"] * 40, "service": [10] * 40 + [20] * 40}
    ax = ip.plots.fitted_law(ip.fit(log, by="type"), ip.plots.file_axes(tmp_path / "p.png"))
    assert [np.interp(15, *line.get_data()) for line in ax.get_lines()] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [("--priority gold", "takes NAME=N"), ("--priority gold=1 --priority gold=2", "given twice")],
)
def test_bad_options(run, options, message):
    status, _, error = run(f"fit {TIERS} --by tier {options}")
    assert status == 2
    assert message in error


@pytest.mark.parametrize("option", [{"by": "tier"}, {"priority": {"gold": 1}}])
def test_replay_refuses_classes(option):
    with pytest.raises(ip.InputError, match=f"does not support classes, so it takes no {next(iter(option))}="):
        ip.replay(TIERS, arrival="arrival", servers=8, **option)


@pytest.mark.skipif(not BANK.exists(), reason="the bank log is not distributed with the project")
def test_bank_log():
    columns = {"wait": "q_time", "service": "ser_time", "served": "AGENT", "abandoned": "HANG"}
    with BANK.open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["outcome"] == "AGENT"]
    for name, each in ip.fit(BANK, by="type", **columns).classes.items():
        assert each.mean_service == approx(np.mean([int(row["ser_time"]) for row in rows if row["type"] == name]))
    assert notes_with(ip.fit(BANK, by="priority", priority={0: 1}, **columns), "'0' goes before '2'")
    assert not notes_with(ip.fit(BANK, by="priority", priority={2: 1}, **columns), "goes before")
