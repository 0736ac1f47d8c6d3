import csv
import io
import json

import pytest

import impatient as ip
from impatient.cli import main

GOLD = {"share": 0.2, "priority": 1, "patience": "exp(mean=1min)"}
REST = {"share": 0.8, "priority": 2, "patience": "exp(mean=3min)"}
CLASSES = {"gold": GOLD, "rest": REST}
QUEUE = ip.Queue("exp(rate=100/h)", "exp(mean=3min)", servers=6, classes=CLASSES)
FLAGS = ["--arrival", "exp(rate=100/h)", "--service", "exp(mean=3min)"]
FLAGS += ["--class", "gold(share=20%, priority=1, patience=exp(mean=1min))"]
FLAGS += ["--class", "rest(share=80%, priority=2, patience=exp(mean=3min))"]


def exact_losses(servers):
    chain = ip.chains.class_chain(QUEUE.replace(servers=servers))
    return {None: chain.loss_probability} | {name: each.loss_probability for name, each in chain.classes.items()}


@pytest.mark.parametrize("target", [{"gold": 0.01, "rest": 0.05}, {"gold": 0.2, "rest": 0.01}, {"gold": 0.05}, 0.03])
def test_staff_gives_the_fewest_servers_that_meet_every_target(target):
    bounds = target if isinstance(target, dict) else {None: target}
    servers = ip.staff(QUEUE, max_loss=target).servers
    assert all(exact_losses(servers)[name] <= bound for name, bound in bounds.items())
    assert any(exact_losses(servers - 1)[name] > bound for name, bound in bounds.items())


def test_each_class_may_have_its_own_service_level():
    found = ip.staff(QUEUE, min_service_level={"gold": 0.95, "rest": 0.7}, within={"gold": "10s", "rest": "1min"})
    enough, fewer = (ip.solve(QUEUE.replace(servers=found.servers - k)).classes for k in (0, 1))
    assert enough["gold"].service_level(10) >= 0.95 > fewer["gold"].service_level(10)
    assert enough["rest"].service_level(60) >= 0.7


def test_a_target_for_an_unknown_class_is_refused():
    with pytest.raises(ip.InputError, match=r"glod.*gold"):
        ip.staff(QUEUE, max_loss={"glod": 0.01})
    with pytest.raises(ip.InputError, match="no classes"):
        ip.staff(ip.Queue("exp(rate=1)", "exp(mean=1)", "det(1)"), max_loss={"gold": 0.01})


def test_a_forecast_is_staffed_row_by_row():
    columns = {"calls": [50, 120], "aht": [180, 240]}
    target = {"gold": 0.02, "rest": 0.1}
    plan = ip.staff_forecast(columns, interval="30min", classes=CLASSES, max_loss=target)
    for calls, aht, planned in zip(*columns.values(), plan):
        queue = QUEUE.replace(arrival=f"exp(rate={2 * calls}/h)", service=f"exp(mean={aht}s)")
        assert planned["servers"] == ip.staff(queue, max_loss=target).servers
    with pytest.raises(ip.InputError, match="classes"):
        ip.staff_forecast(columns, interval="30min", classes=CLASSES, max_loss=0.1, carry_over=True)


def test_a_swept_share_keeps_the_others_in_proportion():
    three = CLASSES | {"rest": REST | {"share": 0.6}, "more": REST | {"share": 0.2}}
    (row,) = ip.sweep(QUEUE.replace(classes=three), {"classes.gold.share": [0.6]})
    shares = {"gold": 0.6, "rest": 0.3, "more": 0.1}
    direct = ip.solve(QUEUE.replace(classes={name: three[name] | {"share": shares[name]} for name in three}))
    assert row["classes.more.throughput"] == pytest.approx(direct.classes["more"].throughput)


def test_verify_shows_what_pooling_hides():
    rows = {(row["source"], row["quantity"]): row for row in ip.verify(QUEUE)}
    gold, rest = (rows["one pooled class", f"classes.{name}.mean_wait"] for name in CLASSES)
    assert gold["value"] == rest["value"]
    assert gold["chain"] < gold["value"] / 1.5


def test_verify_sets_cobham_beside_the_waits():
    classes = {"a": {"share": 0.25}, "b": {"share": 0.75, "priority": 2}}
    report = ip.verify(ip.Queue("exp(rate=0.8)", "exp(mean=1)", classes=classes))
    waits = {row["quantity"]: row["value"] for row in report if "Cobham" in row["source"]}
    assert [waits[f"classes.{name}.mean_wait"] for name in classes] == pytest.approx([1, 5])


def test_the_wait_plot_has_a_curve_for_each_class():
    ax = ip.plots.wait_laws(ip.solve(QUEUE))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(CLASSES)


def test_the_command_takes_a_target_for_each_class(capsys):
    assert not main(["staff", *FLAGS, "--max-loss", "gold=0.01", "--max-loss", "rest=0.05", "--format", "json"])
    printed = json.loads(capsys.readouterr().out)
    assert printed["servers"] == ip.staff(QUEUE, max_loss={"gold": 0.01, "rest": 0.05}).servers


@pytest.mark.parametrize("name", ["=1+1", "a|b_$x$", "<b>é"])
def test_names_stay_text(name, tmp_path, capsys):
    queue = QUEUE.replace(classes={name: GOLD, "rest": REST})
    model = tmp_path / "model.toml"
    ip.save_model(queue, model)
    assert ip.load_model(model) == queue
    assert not main(["solve", "--model", str(model), "--format", "csv"])
    cells = [cell for row in csv.reader(io.StringIO(capsys.readouterr().out)) for cell in row]
    assert f"classes.{name}.mean_wait" in cells
    assert not any(cell.startswith("=") for cell in cells)
    assert not main(["solve", "--model", str(model), "--format", "latex"])
    assert "$x$" not in capsys.readouterr().out


def test_a_forecast_does_not_make_up_the_service_of_a_class():
    columns = {"calls": [50], "aht": [180]}
    classes = CLASSES | {"gold": GOLD | {"service": "exp(mean=5min)"}}
    with pytest.raises(ip.InputError, match="'rest' has no service"):
        ip.staff_forecast(columns, interval="30min", classes=classes, max_loss=0.1)
    with pytest.raises(ip.InputError, match="with and without units"):
        ip.staff_forecast(columns, interval="30min", classes=classes, service="exp(mean=4)", max_loss=0.1)


def test_a_law_that_no_class_takes_cannot_be_varied_in_silence(tmp_path, capsys):
    queue = QUEUE.replace(patience="exp(mean=9min)")
    with pytest.raises(ip.InputError, match=r"classes\.gold\.patience\.mean"):
        ip.sweep(queue, {"patience.mean": ["1min"]})
    with pytest.raises(ip.InputError, match="no effect"):
        ip.compare(queue, {"short": {"patience": "det(1s)"}})
    partly = queue.replace(classes={"gold": GOLD, "rest": {"share": 0.8}})
    assert "only 'rest'" in ip.sweep(partly, {"patience.mean": ["1min"]}).notes[0]
    ip.save_model(queue, tmp_path / "model.toml")
    (tmp_path / "day.csv").write_text("time,calls,aht\n9:00,50,180\n9:30,60,180\n")
    line = ["staff", str(tmp_path / "day.csv"), "--model", str(tmp_path / "model.toml"), "--max-loss", "0.1"]
    assert main([*line, "--patience", "det(1s)"]) == 2
    assert "no effect" in capsys.readouterr().err


def test_a_plan_that_loses_most_of_a_class_names_it():
    classes = {"a": {"share": 0.9}, "b": {"share": 0.1, "priority": 2}}
    with pytest.warns(ip.AccuracyWarning, match="most of class 'b'"):
        ip.staff(ip.Queue("exp(rate=60)", "exp(mean=1)", "exp(mean=1)", classes=classes), max_loss={"a": 0.3})


def test_check_does_not_call_a_queue_stable_on_a_simulation_that_has_not_settled():
    classes = {"a": {"share": 0.5, "patience": "exp(mean=5)"}, "b": {"share": 0.5, "priority": 2}}
    report = ip.check(ip.Queue("gamma(shape=0.999, mean=0.877193)", "exp(mean=1)", classes=classes))
    assert (report.stable, report.verdict) == (False, "undecided")


def test_a_class_whose_name_holds_the_sign_can_be_swept(capsys):
    line = ["sweep", *FLAGS[:4], "--servers", "9", "--class", ">=65(share=0.5)", "--class", "young(share=0.5)"]
    assert not main([*line, "--vary", "classes.>=65.share=0.1,0.3", "--format", "json"])
    assert [row["classes.>=65.share"] for row in json.loads(capsys.readouterr().out)] == [0.1, 0.3]
