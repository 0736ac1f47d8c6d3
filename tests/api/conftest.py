import shlex

import pytest

from impatient.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in a folder of small files, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text("0.9,0.1\n0.4,0.6\n")
    (tmp_path / "day.csv").write_text("time,calls,aht\n8:00,100,180\n8:30,50,180\n")
    calls = [f"{n + 1},{n + 20},{'served' if n % 3 else 'abandoned'}\n" for n in range(30)]
    (tmp_path / "log.csv").write_text("wait,service,outcome\n" + "".join(calls))

    def call(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call
