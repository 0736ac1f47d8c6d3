import json

import pytest
from pytest import approx

import impatient as ip
from impatient.approximations import baccelli


def test_daleys_constants_beside_the_sharp_ones():
    report = ip.check(ip.Queue("exp(mean=1)", "exp(mean=0.8)", "det(3)", rule="sojourn"))
    found = report.doeblin
    assert (found.c, found.N, found.sharp) == approx((0.09656, 4, 0.2305), abs=1e-4)
    assert report.chain.second_eigenvalue < found.rate(found.sharp) < found.rate(found.bound) < 1
    assert (report.chain.recurrent_classes, report.chain.period, report.unique) == (1, 1, True)
    assert json.loads(json.dumps(report.to_dict()))["doeblin"]["N"] == 4


@pytest.mark.parametrize(("rate", "verdict"), [(1.9, "stable"), (2, "boundary"), (2.1, "unstable")])
@pytest.mark.parametrize("servers", [1, 5])
def test_verdicts(rate, verdict, servers):
    report = ip.check(
        ip.Queue(
            ip.Exponential(rate=rate * servers),
            "exp(mean=1)",
            "discrete(values=[3, inf], probabilities=[0.5, 0.5])",
            servers,
        )
    )
    assert (report.verdict, report.stable, report.patient_load) == (verdict, verdict == "stable", approx(rate / 2))
    assert verdict in str(report)


def test_the_drift_holds_above_the_test_set():
    queue = ip.Queue("erlang(k=2, mean=0.5)", "uniform(low=0.2, high=1)", "exp(mean=1)")
    drift = ip.check(queue).drift
    for x in (drift.test_set, 3 * drift.test_set):
        assert baccelli.mean_next_workload(queue, x) <= x - drift.margin


def test_deterministic_queues():
    cycle, still = ip.check(ip.Queue("det(1)", "det(3)", "det(2)")), ip.check(ip.Queue("det(1)", "det(1)"))
    assert (cycle.chain.period, cycle.support_condition, cycle.unique) == (3, False, False)
    assert (still.verdict, still.stable, still.unique) == ("degenerate", True, False)
    assert ip.check(ip.Queue("det(1)", "uniform(low=1, high=2)", "det(4)", rule="sojourn")).doeblin.dual
