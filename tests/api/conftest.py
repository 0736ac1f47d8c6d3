import shlex
import shutil
from pathlib import Path

import pytest

from impatient.cli import main

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def exports(tmp_path_factory):
    """A folder of small made-up files in the shapes of real exports: the manual's, and some awkward ones."""
    folder = tmp_path_factory.mktemp("exports")
    for source in (HERE / "exports", HERE.parents[1] / "examples" / "exports"):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    return folder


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
