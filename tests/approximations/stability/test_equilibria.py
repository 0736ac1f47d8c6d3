import math

import numpy as np
import pytest
from pytest import approx

import impatient as ip

M = "exp(mean=1)"
STORM = ip.Queue(
    "exp(rate=0.6)", M, "det(10)", rule="unaware", retry_probability=1, retry_delay="exp(mean=20)", max_attempts=3
)


def rates(found):
    return [(row["attempt_rate"], row["stable"]) for row in found]


def test_the_storm():
    found = ip.equilibria(STORM)
    assert rates(found) == [
        (approx(0.6127425, abs=1e-7), True),
        (approx(0.8993142, abs=1e-7), False),
        (approx(1.8), True),
    ]
    assert (found.tipping_rate, found.recovery_rate) == approx((0.6946581, 1 / 3), abs=1e-7)
    assert [row["loss_probability"] for row in found] == approx(
        [min(math.exp(10 * (rate - 1)), 1) for rate, _ in rates(found)]
    )
    assert [row["p_never_served"] for row in found] == approx([row["loss_probability"] ** 3 for row in found])
    assert "approximation" in found.notes[-1]


@pytest.mark.parametrize(
    ("rate", "timeout", "p", "attempts"),
    [
        (0.69465, 10, 1, 3),
        (0.69466, 10, 1, 3),
        (0.3, 10, 1, 3),
        (0.6, 1000, 0.5, None),
        (0.2, 3, 1, 20),
        (0.6, 1, 0.1, None),
    ],
)
def test_against_a_dense_scan(rate, timeout, p, attempts):
    queue = STORM.replace(load=rate, patience=f"det({timeout})", retry_probability=p, max_attempts=attempts)
    grid = np.arange(0.05, 4.5, 1e-5) + 1e-7
    again = p * np.exp(timeout * np.minimum(grid - 1, 0))
    first = grid / sum(again**k for k in range(attempts or 60))
    crossings = np.flatnonzero(np.diff(np.sign(first - rate)))
    found = ip.equilibria(queue)
    assert rates(found) == [(approx(grid[n], abs=2e-5), first[n + 1] > first[n]) for n in crossings]
    assert found.tipping_rate == approx(first[grid < 1].max(), abs=2e-5)


def test_with_no_steady_state_the_error_points_to_check():
    for job in (ip.solve, ip.simulate):
        with pytest.raises(ip.UnstableQueueError, match=r"no steady state.*impatient check"):
            job(STORM)
    report = ip.check(STORM)
    assert (report.stable, len(report.equilibria), report.to_dict()["equilibria"]["rows"][2]["unbounded"]) == (
        False,
        3,
        True,
    )
    assert "tipping rate is 0.695" in " ".join(str(report).split())
    assert "vanishes at 0.6946581" in report.text(details=True)


def test_several_equilibria_warn():
    with pytest.warns(ip.AccuracyWarning) as caught:
        ip.simulate(STORM.replace(room=30), 20_000, 1, warmup=100)
    assert "an average misleads" in str(caught[0].message)
    assert ip.simulate(STORM.replace(room=4), 50_000, 1).notes == ()


def test_endless_retries():
    endless = STORM.replace(max_attempts=None)
    assert rates(ip.equilibria(endless))[-1] == (math.inf, True)
    # A short queue still serves most in time when it is always full, and a long one does not.
    assert (ip.check(endless.replace(room=5)).stable, ip.check(endless.replace(room=15)).stable) == (True, False)
    with pytest.raises(ip.UnstableQueueError, match="returns until served"):
        ip.solve(endless.replace(room=15))
    calls = endless.replace(rule="wait", room=0, load=0.99)
    found = ip.equilibria(calls)
    assert (rates(found), found.tipping_rate) == ([(approx(99), True)], 1)
    assert not ip.check(calls.replace(load=1)).stable


def test_callers_who_redial_have_one_equilibrium():
    queue = ip.Queue("exp(rate=11)", M, "exp(mean=2)", 10, room=5, retry_probability=0.6, retry_delay="exp(mean=3)")
    found = ip.equilibria(queue)
    ((rate, _),) = rates(found)
    loss = ip.chains.erlang_a(arrival_rate=rate, service_rate=1, patience_rate=0.5, servers=10, room=5).loss_probability
    assert (rate * (1 - 0.6 * loss), found.tipping_rate) == (approx(11), None)
    row = ip.verify(queue)[0]
    assert (row["kind"], row["value"], row["chain"]) == ("approximation", approx(loss), approx(0.2731568))


def test_those_who_never_give_up_are_counted_at_every_attempt():
    queue = ip.Queue("exp(rate=1.7)", M, "discrete(values=[1, inf], probabilities=[0.6, 0.4])")
    retrying = queue.replace(retry_probability=0.6, retry_delay=M)
    assert (ip.check(queue).stable, ip.check(retrying).stable) == (True, False)
    assert ip.equilibria(retrying).tipping_rate == approx((1 - 0.36) / 0.4)
