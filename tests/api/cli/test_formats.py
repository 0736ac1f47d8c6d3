"""Every command in every format, parsed back and compared with values known in closed form."""

import csv
import io
import json
import math
import re
import shutil
from pathlib import Path

import pytest
from pytest import approx

# In M/M/1+M with equal rates the number present is Poisson, so at load r the loss is 1 - (1 - exp(-r)) / r.
QUEUE = "--arrival 'poisson(rate=1/min)' --service 'exp(mean=1min)' --patience 'exp(mean=1min)'"
LOSS = math.exp(-1)
COMMANDS = ["solve", "check", "verify", "simulate", "table", "chain", "fit", "staff", "schedule", "sweep"]


def _text_rows(text):
    """Join up the first table, whose cells may be folded over lines and whose columns may come in blocks."""
    rows = []
    first = None
    for block in text.split("\n\n"):
        lines = block.splitlines()
        rule = next((n for n, line in enumerate(lines) if re.fullmatch(r"-+(  -+)*", line)), None)
        if rule is None:
            continue
        spans = [slice(*match.span()) for match in re.finditer("-+", lines[rule])]
        header = ["".join(line[span].strip() for line in lines[:rule]) for span in spans]
        first = first or header[0]
        if header[0] != first:
            break
        body = [dict(zip(header, (line[span].strip() for span in spans))) for line in lines[rule + 1 :]]
        body = [row for row in body if row[first]]
        rows = [old | new for old, new in zip(rows, body, strict=True)] if rows else body
    return rows


def _markup_rows(lines, separator):
    header, *body = ([cell.strip().replace("\\", "") for cell in line.split(separator)] for line in lines)
    return [dict(zip(header, cells, strict=True)) for cells in body]


def parsed(text, style):
    if style == "csv":
        return list(csv.DictReader(io.StringIO(text)))
    if style == "markdown":
        header, _, *body = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()
        return _markup_rows([line.strip("|") for line in [header, *body]], " | ")
    if style == "latex":
        return _markup_rows(re.findall(r"(.*)\\\\$", text.split(r"\end{tabular}")[0], re.MULTILINE), " & ")
    return _text_rows(text)


# The command, a cell that picks a row, the column, its value, and the path to it in JSON.
CASES = [
    (f"solve {QUEUE}", "loss_probability", "value", LOSS, ["loss_probability"]),
    (f"simulate {QUEUE} --customers 1e5 --seed 1", "p_no_wait", "value", approx(LOSS, abs=0.01), ["p_no_wait"]),
    (f"verify {QUEUE}", "Baccelli et al. (4.16)", "value", LOSS, ["rows", 9, "value"]),
    ("fit log.csv", "mean_patience", "value", 46.5, ["mean_patience"]),
    (f"staff {QUEUE} --max-loss 0.2", "False", "loss_probability", LOSS, ["one_fewer", "loss_probability"]),
    ("staff day.csv --min-service-level 0.8 --within 20s", "8:30", "servers", 8, [1, "servers"]),
    (f"sweep {QUEUE} --vary load=1,2", "2", "loss_probability", (1 + LOSS**2) / 2, [1, "loss_probability"]),
    ("chain p.csv --target 1", "0", "mean_hitting_time", 10, ["mean_hitting_time", 0]),
    ("table cosmetatos-prastacos-example", "mean wait (23)", "formula", 3.22, [2, "formula"]),
]


@pytest.mark.parametrize("style", ["text", "json", "csv", "markdown", "latex"])
@pytest.mark.parametrize(("line", "label", "column", "value", "path"), CASES, ids=[case[0][:12] for case in CASES])
def test_values_in_every_format(run, line, label, column, value, path, style):
    status, out, err = run(f"{line} --format {style} --details")
    assert (status, err) == (0, "")
    if style == "json":
        found = json.loads(out, parse_constant=pytest.fail)
        for step in path:
            found = found[step]
    elif style == "text" and line.startswith(("solve", "simulate")):
        found = re.search(rf"^{label} +(\S+)", out, re.MULTILINE)[1]
    else:
        found = next(row for row in parsed(out, style) if label in list(row.values())[:3])[column]
    assert float(found) == (approx(value, rel=1e-5) if isinstance(value, int | float) else value)


@pytest.mark.parametrize("style", ["csv", "markdown", "latex"])
def test_findings_in_every_table_format(run, style):
    rows = parsed(run(f"check {QUEUE} --format {style}")[1], style)
    assert (rows[0]["topic"], rows[0]["finding"][:22]) == ("verdict", "stable: rho G(inf) = 0")


@pytest.mark.parametrize(
    "line",
    [
        *(case[0] for case in CASES),
        f"check {QUEUE}",
        "table",
        "table whitt-2",
        f"solve {QUEUE} --method simulation",
        f"sweep {QUEUE} --vary patience=none --vary load=0.5,2",
        "staff day.csv --patience 'exp(mean=3min)' --max-loss 0.05 --within 20s --agents calls",
    ],
)
def test_text_fits_120_columns(run, line):
    assert 20 < max(map(len, run(line)[1].splitlines())) <= 120


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_examples_in_the_help_run(run, tmp_path, command):
    shutil.copytree(Path(__file__).parents[3] / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "weather.csv").write_text(",dry,wet\ndry,0.9,0.1\nwet,0.4,0.6\n")
    text = run(f"{command} --help")[1].replace("\\\n", "")
    examples = re.findall(rf"^  impatient ({command}.*)", text, re.MULTILINE)
    assert examples
    assert [run(example)[::2] for example in examples] == [(0, "")] * len(examples)
