import json
import shlex
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
from pytest import approx
from scipy import io, sparse

import impatient as ip
from impatient.approximations.claims import EXACT, Claim, Formula
from impatient.approximations.common.requirements import ANY_SERVERS
from impatient.cli import main

QUEUE = "--arrival 'poisson(rate=1/min)' --service 'exp(mean=50s)' --patience 'det(2min)'"
WEATHER = np.array([[0.9, 0.1], [0.4, 0.6]])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text("0.9,0.1\n0.4,0.6\n")
    (tmp_path / "day.csv").write_text("time,calls,aht\n8:00,30,200\n8:30,60,200\n")
    (tmp_path / "log.csv").write_text(
        "wait,service,outcome\n"
        + "".join(f"{n + 1},{n + 20},{'served' if n % 3 else 'abandoned'}\n" for n in range(30))
    )


@pytest.fixture
def run(capsys):
    def call(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return call


PLOTTING = [
    f"solve {QUEUE} --within 20s",
    f"simulate {QUEUE} --customers 1e4 --seed 1",
    f"verify {QUEUE}",
    "fit log.csv",
    f"staff {QUEUE} --max-loss 0.01",
    f"staff {QUEUE} --find limit --max-loss 0.01",
    "staff day.csv --patience 'exp(mean=3min)' --max-loss 0.05 --shrinkage 0.2",
    f"sweep {QUEUE} --vary load=0.5:1.5:3 --vary 'patience=det(1min),erlang(k=2, mean=1min)'",
    f"sweep {QUEUE} --vary servers=1..2 --vary patience.mean=1min:9min:9",
]


@pytest.mark.parametrize(
    "line", [*PLOTTING, f"check {QUEUE}", "table", "table cosmetatos-prastacos-1", "chain p.csv --target 1"]
)
def test_every_command_in_every_format(run, line):
    marks = {
        "text": "\n",
        "json": "{",
        "csv": ",",
        "markdown": "|:-" if "sweep" not in line else "-|",
        "latex": "\\begin{tabular}",
    }
    for style, mark in marks.items():
        status, out, err = run(f"{line} --format {style}")
        assert (status, err) == (0, "")
        assert mark in out or (style == "markdown" and "-:|" in out)
        assert style != "json" or json.loads(out, parse_constant=pytest.fail)


@pytest.mark.parametrize("line", PLOTTING)
def test_plots(run, line):
    assert run(f"{line} --plot picture.png")[0] == 0
    assert 0.01 < (matplotlib.image.imread("picture.png")[..., :3] < 0.9).mean() < 0.9


def test_plots_label_their_axes_with_units():
    queue = ip.Queue("poisson(rate=1/min)", "exp(mean=50s)", "det(2min)")
    grid = {"patience.mean": ["1min", "2min"]}
    lines = ip.plots.sweep(ip.sweep(queue, grid), "mean_wait", ax=ip.plots.file_axes("a.png"))
    errors = ip.plots.approximation_error(
        ip.approximation_error(lambda queue: 0.0, queue, grid), ip.plots.file_axes("b.png")
    )
    assert (lines.get_xlabel(), lines.get_ylabel()) == ("patience mean (s)", "mean wait (s)")
    assert errors.lines[0].get_xydata().tolist() == [[60, -100], [120, -100]]


def test_json_is_the_results_dict():
    out = subprocess.check_output([sys.executable, "-m", "impatient", "solve", *shlex.split(QUEUE), "--format", "json"])
    assert json.loads(out) == ip.solve(ip.Queue("poisson(rate=1/min)", "exp(mean=50s)", "det(2min)")).to_dict()


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "check",
        "verify",
        "simulate --customers 1000",
        "staff --find limit --max-loss 0.1",
        "sweep --vary load=0.5",
    ],
)
def test_commands_read_a_fitted_model(run, command):
    assert run("fit log.csv --output model.toml")[0] == 0
    assert "no arrival law" in run(f"{command} --model model.toml")[2]
    assert run(f"{command} --model model.toml --arrival 'poisson(rate=1/min)'")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("solve --arrival 'exp(mean=1)'", "--service"),
        ("solve --arrival 1 --service 2", "bare number"),
        ("solve --arrival 'exp(mean=1)' --service 'exp(mean=2)'", "unstable"),
        (f"solve {QUEUE} --servers two", "servers must be a number"),
        (f"solve {QUEUE} --plot nowhere/a.png", "does not exist"),
        (f"staff {QUEUE}", "at least one target"),
        (f"staff {QUEUE} --max-loss 5", "write 5% as 0.05"),
        (f"sweep {QUEUE} --vary load", "NAME="),
        ("fit missing.csv", "cannot read"),
        ("fit log.csv --output log.csv", "overwrite the log"),
        ("chain day.csv", "must be the same states"),
        ("table whitt-4", "unknown table"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_verify_exits_1_on_a_disagreement(run, monkeypatch):
    wrong = Formula("wrong", EXACT, ANY_SERVERS, [], lambda queue, result: [Claim("p_no_wait", 0.9)])
    monkeypatch.setattr("impatient.verifying.CATALOG", [wrong])
    assert run(f"verify {QUEUE}")[0] == 1


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("0,9;0,1\n0,4;0,6\n", [0, 1]),
        ("0.9 0.1\n2/5 3/5\n", [0, 1]),
        ("Weather\n\n,dry,wet\ndry,90%,10%\nwet,40%,60%\n", ["dry", "wet"]),
        ("from\tWet\tDry\ndry\t0.1\t0.9\nwet\t0.6\t0.4\n", ["dry", "wet"]),
        ("dry,wet\n0.9,0.1\n0.4,0.6\n", ["dry", "wet"]),
        ("dry,0.9,0.1\nwet,0.4,0.6\n", ["dry", "wet"]),
        (",0,1\n0,0.9,0.1\n1,0.4,0.6\n", ["0", "1"]),
        ("-1,1\n4,-4\n", [0, 1]),
    ],
)
def test_matrices_in_text(run, tmp_path, text, states):
    (tmp_path / "m.csv").write_text(text, "utf-16")
    found = json.loads(run("chain m.csv --format json")[1])
    assert (found["states"], found["stationary"]) == (states, approx([0.8, 0.2]))


def test_matrices_in_other_formats(run, tmp_path):
    io.mmwrite("a.mtx", sparse.coo_array(WEATHER))
    sparse.save_npz("b.npz", sparse.csr_array(WEATHER))
    np.savez("c.npz", P=WEATHER)
    for name in ("a.mtx", "b.npz", "c.npz"):
        assert ip.read_chain(name).stationary() == approx([0.8, 0.2])
    np.savez("d.npz", P=np.array([[object()]]))
    (tmp_path / "e.mtx").write_text("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 1 1\n")
    assert "not a valid .npz" in run("chain d.npz")[2]
    assert "past the limit" in run("chain e.mtx")[2]
