"""Decisions and verdicts that must not be wrong in silence, and sweeps that lose their workers."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from many_server_oracles import erlang_b
from pytest import approx

import impatient as ip
from impatient import verification
from impatient.approximations.claims import EXACT, Claim
from impatient.cli import main
from impatient.planning import sweeps


@pytest.mark.parametrize("rule", ["wait", "sojourn", "admission"])
def test_the_cheapest_limit_among_many_minima(rule):
    queue = ip.Queue("det(1)", "discrete(values=[0.5, 4], probabilities=[0.9, 0.1])", rule=rule)
    results = [ip.solve(queue.replace(patience=ip.Deterministic(limit))) for limit in np.arange(0.25, 16, 0.25)]
    least = min(result.mean_wait + 20 * result.loss_probability for result in results)
    assert ip.patience_limit(queue, wait_cost=1, loss_cost=20).cost <= least + 1e-9


def test_a_tiny_loss_that_is_doubled_disagrees():
    report = ip.verify(ip.Queue("exp(rate=0.5)", "exp(mean=1)", "det(45)", rule="sojourn"))
    assert report.ok and report.result.loss_probability == approx(8.5e-11, rel=0.01)
    verification._add_claim(report, "twice", EXACT, Claim("loss_probability", 2 * report.result.loss_probability))
    assert report[-1]["verdict"] == "DISAGREES" and not report.ok


def test_simulation_starts_with_its_long_services():
    queue = ip.Queue("exp(rate=50)", "lognormal(mean=1, sigma=2.5)", "det(0)", 50)
    run = ip.solve(queue, method="simulation", warn=False)
    assert run.loss_probability == approx(erlang_b(50, 50), abs=1.5 * run.error["loss_probability"])


@pytest.mark.parametrize(("shape", "servers", "is_finite"), [(1.5, 50, True), (1.5, 2, False), (2.2, 2, True)])
def test_a_loss_system_needs_no_moments(shape, servers, is_finite):
    result = ip.solve(ip.Queue(ip.Exponential(rate=servers), ip.Lomax(shape=shape, mean=1), "det(0)", servers))
    assert result.loss_probability == approx(erlang_b(servers, servers), rel=1e-8)
    assert math.isfinite(result.mean_offered_wait) == is_finite


@pytest.mark.parametrize(
    ("queue", "cause"),
    [
        (ip.Queue("exp(rate=0.7)", "lomax(shape=2.3, mean=1)"), "so heavy a tail"),
        (ip.Queue("exp(rate=80)", "exp(mean=1)", "exp(mean=1)", 115), "too few events"),
    ],
)
def test_intervals_that_may_not_hold_warn(queue, cause):
    assert any(cause in note for note in ip.solve(queue, method="simulation", warn=False).notes)


def test_percentiles_on_the_command_line(capsys):
    main(
        [
            "solve",
            "--arrival",
            "exp(rate=0.5)",
            "--service",
            "exp(mean=1)",
            "--percentiles",
            "99,99.9",
            "--format",
            "json",
        ]
    )
    assert json.loads(capsys.readouterr().out)["percentiles"]["99.9"]["offered_wait"] == approx(2 * math.log(500))


class ClosingPool(ThreadPoolExecutor):
    """Does three tasks, and is then shut down."""

    left = 3

    def submit(self, *task):
        if not self.left:
            self.shutdown()
        self.left -= 1
        return super().submit(*task)


def test_a_sweep_that_loses_its_workers_resumes(tmp_path, monkeypatch):
    queue = ip.Queue("exp(rate=9)", "exp(mean=1)", "exp(mean=2)")
    grid = {"servers": range(5, 13)}
    output = tmp_path / "rows.csv"
    whole = ip.sweep(queue, grid)
    with pytest.warns(UserWarning, match=r"workers were lost.*3 of 8"):
        rows = ip.sweep(queue, grid, executor=ClosingPool(1), output=output)
    assert (list(rows), rows.complete, output.exists()) == (list(whole)[:3], False, False)
    solved = []
    monkeypatch.setattr(sweeps, "solve", lambda queue, *rest, **more: solved.append(queue) or ip.solve(queue))
    assert list(ip.sweep(queue, grid, output=output)) == list(whole)
    assert len(solved) == 5
    assert list(tmp_path.iterdir()) == [output]


def test_a_class_that_workers_cannot_import_is_named():
    class Local(ip.Exponential):
        pass

    with pytest.raises(ip.InputError, match=r"cannot import.*Local"):
        ip.sweep(ip.Queue("exp(rate=1)", Local(mean=0.5)), {"servers": [1, 2]}, jobs=2)
