import io
import json
import sys

import pytest

from impatient.cli import main

LABELS = ["café", "東京"]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
@pytest.mark.parametrize("style", ["csv", "json", "markdown", "latex"])
def test_labels_stay_whole_on_a_stream_that_is_not_utf8(encoding, style, tmp_path, monkeypatch):
    path = tmp_path / "chain.csv"
    path.write_text(",{0},{1}\n{0},0.9,0.1\n{1},0.4,0.6\n".format(*LABELS), encoding="utf-8")
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["chain", str(path), "--format", style]) == 0
    text = stream.buffer.getvalue().decode("utf-8")
    assert all(label in (str(json.loads(text)) if style == "json" else text) for label in LABELS)
    assert stream.encoding == encoding
