import csv
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import LocalCluster
from pytest import approx

import impatient as ip
from impatient.planning import sweeps

QUEUE = ip.Queue("poisson(rate=1/min)", "exp(mean=100s)", "exp(mean=1min)")
GRID = {"servers": [1, 2], "patience": ["det(2min)", None], "service.mean": ["100s", -1]}


def test_rows_are_tidy_and_failures_are_rows():
    frame = pd.DataFrame(ip.sweep(QUEUE, GRID, within="20s"))
    assert frame["failure"].isna().tolist() == [True, False, False, False, True, False, True, False]
    assert "unstable" in frame["failure"][2]
    assert frame["service.mean"].tolist()[:2] == [100, -1]
    assert frame["service_level"][4] == approx(
        ip.solve(QUEUE.replace(servers=2, patience="det(2min)")).service_level(20)
    )


def test_every_executor_gives_the_same_rows():
    serial = ip.sweep(QUEUE, GRID)
    with ThreadPoolExecutor(2) as pool:
        assert ip.sweep(QUEUE, GRID, executor=pool) == serial
    assert ip.sweep(QUEUE, GRID, jobs=2) == serial
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, dashboard_address=None
    ) as cluster:
        assert ip.sweep(QUEUE, GRID, scheduler=cluster.scheduler_address) == serial
        with cluster.get_client() as client:
            assert ip.sweep(QUEUE, GRID, executor=client) == serial
    with pytest.raises(ip.InputError, match="closed"):
        ip.sweep(QUEUE, GRID, executor=client)


class DyingExecutor(Executor):
    """Does some tasks, and then behaves as a pool does whose worker was killed."""

    def __init__(self, tasks):
        self.left = tasks

    def submit(self, function, *args):
        future = Future()
        self.left -= 1
        if self.left < 0:
            future.set_exception(BrokenExecutor("killed"))
        else:
            future.set_result(function(*args))
        return future


def test_lost_workers_cost_no_finished_row_however_often(tmp_path):
    grid = {"servers": range(1, 7)}
    path = tmp_path / "rows.csv"
    for finished in (2, 4):
        with pytest.warns(UserWarning, match=f"workers were lost .* after {finished} of 6"):
            ip.sweep(QUEUE, grid, executor=DyingExecutor(2), output=path)
        assert len(pd.read_csv(tmp_path / "rows.csv.partial")) == finished
    assert ip.sweep(QUEUE, grid, executor=DyingExecutor(2), output=path) == ip.sweep(QUEUE, grid)


def test_an_interrupted_run_keeps_its_rows_and_the_old_file(tmp_path, monkeypatch):
    def interrupting(queue, *args, **options):
        if queue.servers == 3:
            raise KeyboardInterrupt
        return ip.solve(queue, *args, **options)

    (path := tmp_path / "rows.csv").write_text("old")
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="interrupted after 2 of 4"):
        patch.setattr(sweeps, "solve", interrupting)
        rows = ip.sweep(QUEUE, {"servers": range(1, 5)}, output=path)
    assert (len(rows), rows.complete, path.read_text()) == (2, False, "old")
    assert [row["servers"] for row in csv.DictReader((tmp_path / "rows.csv.partial").read_text().splitlines())] == [
        "1",
        "2",
    ]
    ip.sweep(QUEUE, {"servers": range(1, 5)}, output=path)
    assert (len(pd.read_csv(path)), [file.name for file in tmp_path.iterdir()]) == (4, ["rows.csv"])


@pytest.mark.parametrize(
    ("grid", "message"),
    [({"lod": [1]}, "Did you mean 'load'"), ({"load": []}, "no values"), ({"load": range(10**12)}, "limit")],
)
def test_bad_grids(grid, message):
    with pytest.raises(ip.InputError, match=message):
        ip.sweep(QUEUE, grid)


def test_jobs_work_from_a_script_with_no_main_guard(tmp_path):
    lines = ["import impatient as ip", "rows = ip.sweep(ip.Queue('det(1)', 'det(0.5)'), {'load': [0.25, 0.5]}, jobs=2)"]
    (script := tmp_path / "script.py").write_text(
        "\n".join([*lines, "print([round(row['utilization'], 6) for row in rows])"])
    )
    assert subprocess.check_output([sys.executable, script], text=True) == "[0.25, 0.5]\n"
