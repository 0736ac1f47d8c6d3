import json
import shlex
import subprocess
import sys

import pytest

import impatient as ip
from impatient.approximations.claims import EXACT, Claim, Formula
from impatient.approximations.common.requirements import ANY_SERVERS

QUEUE = "--arrival 'poisson(rate=1/min)' --service 'exp(mean=50s)' --patience 'det(2min)'"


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
    monkeypatch.setattr("impatient.verification.CATALOG", [wrong])
    assert run(f"verify {QUEUE}")[0] == 1
