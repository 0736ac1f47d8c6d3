import csv
import io
import json
import math

import pytest

import impatient as ip
from impatient.model.output.atomic_files import replacing

ROWS = ip.Rows([{"name": "=1+1", "x": math.inf}, {"name": "<b>a|b</b> 5% \\x_1", "x": -0.5}], "<i>")


def test_text_stays_text():
    assert list(csv.reader(io.StringIO(ROWS.format("csv"))))[1:] == [["'=1+1", "inf"], ["<b>a|b</b> 5% \\x_1", "-0.5"]]
    assert r"&lt;b&gt;a\|b&lt;/b&gt; 5% \\x_1" in ROWS.format("markdown")
    assert r"5\% \textbackslash{}x\_1" in ROWS.format("latex")
    assert "<b>" not in ROWS._repr_html_()
    assert "<i>" not in ROWS._repr_html_()


def test_json_is_strict():
    assert json.loads(ROWS.format("json"), parse_constant=pytest.fail)[0]["x"] == "inf"


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]
