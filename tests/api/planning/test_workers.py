import concurrent.futures
import sys
from types import SimpleNamespace

import pytest
from distributed import LocalCluster

import impatient as ip
from impatient.planning import workers

QUEUE = ip.Queue("exp(rate=1)", "exp(mean=1)", "exp(mean=1)")
GRID = {"servers": [1, 2]}


@pytest.fixture
def empty_cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


def test_an_adaptive_cluster_is_reached_by_its_address(empty_cluster):
    empty_cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
    assert ip.sweep(QUEUE, GRID, scheduler=empty_cluster.scheduler_address) == ip.sweep(QUEUE, GRID)


def test_a_cluster_that_gets_no_workers_is_announced_and_then_refused(empty_cluster, monkeypatch, caplog):
    with empty_cluster.get_client() as own, type(own)(empty_cluster.scheduler_address) as by_address:
        monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.1)
        monkeypatch.setattr(workers, "_SCALING_SECONDS", 0.1)
        for client, is_announced in ((own, False), (by_address, True)):
            with pytest.raises(ip.InputError, match="no workers"):
                ip.sweep(QUEUE, GRID, executor=client)
            assert ("no workers yet" in caplog.text) == is_announced


def test_windows_gets_no_more_processes_than_it_allows(monkeypatch):
    def windows_pool(count, *options):
        if count > 61:
            raise ValueError("max_workers must be <= 61")
        return concurrent.futures.ThreadPoolExecutor(1)

    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32", modules=sys.modules))
    monkeypatch.setattr(concurrent.futures, "ProcessPoolExecutor", windows_pool)
    assert ip.sweep(QUEUE, GRID, jobs=64) == ip.sweep(QUEUE, GRID)
