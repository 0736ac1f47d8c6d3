from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import impatient as ip
from impatient.approximations import baccelli

P = ip.Queue("erlang(k=2, mean=0.5)", "uniform(low=0.2, high=1)", "exp(mean=1)")
Q = ip.Queue("exp(rate=1)", "erlang(k=2, mean=1)", "erlang(k=3, mean=2)")
R = ip.Queue("exp(rate=0.8)", "det(1)", "exp(mean=2)")


@pytest.mark.parametrize(
    "queue",
    [P, R.replace(patience="det(2)", ties="leave"), P.replace(arrival="det(0.5)"), R.replace(patience=None, load=2)],
)
@pytest.mark.parametrize("start", [0, 2, "exp(mean=1)"])
def test_transient_law_matches_sampled_paths(queue, start):
    rng, size = np.random.default_rng(0), 200_000
    w = ip.as_law(start if isinstance(start, str) else f"det({start})").sample(size, rng)
    for _ in range(3):
        joins = w < queue.patience_law.sample(size, rng)
        w = np.maximum(w + joins * queue.service.sample(size, rng) - queue.arrival.sample(size, rng), 0)
    x = np.array([0, 0.5, 0.83, 2.2])
    assert baccelli.transient_cdf(queue, 3, x, start) == approx((w[:, None] <= x + 1e-9).mean(axis=0), abs=0.004)


def test_transient_law_starts_and_ends_right():
    assert baccelli.transient_cdf(P, 0, [0.5, 1], start=1).tolist() == [0, 1]
    assert baccelli.transient_cdf(R, 1, 0) == approx(np.exp(-0.8), abs=1e-9)
    assert baccelli.transient_cdf(P, 80, [0, 0.8], start=3) == approx(ip.solve(P).offered_wait.cdf([0, 0.8]), abs=1e-6)


def test_drift():
    assert baccelli.mean_next_workload(P, 0.8) == approx(0.603011234223, abs=1e-10)
    assert 0.8 + baccelli.drift_bound(P, 0.8) == approx(0.62259, abs=1e-5)


@pytest.mark.parametrize(
    "queue", [P, Q, R.replace(patience="det(2)"), P.replace(arrival="det(0.5)", service="det(1)", patience="det(0.25)")]
)
def test_identities_hold(queue):
    found = baccelli.identities(ip.solve(queue))
    assert list(found) == ["3.4", "3.5", "3.8", "3.11", "mean"]
    for identity in found.values():
        assert abs(identity.residual) <= identity.error < 2e-3


def test_identities_fail_for_a_wrong_result():
    result = ip.solve(P)
    wrong = replace(result, loss_probability=result.loss_probability + 0.01)
    assert all(abs(identity.residual) > 10 * identity.error for identity in baccelli.identities(wrong).values())


@pytest.mark.parametrize(
    "queue",
    [
        Q,
        R,
        R.replace(load=4),
        R.replace(patience=None),
        Q.replace(patience="det(0)"),
        Q.replace(service="lognormal(mean=1, sigma=1)"),
        Q.replace(patience="discrete(values=[0, 2.5, inf], probabilities=[0.2, 0.4, 0.4])", ties="leave"),
    ],
)
def test_volterra_matches_the_lattice(queue):
    found, result = baccelli.volterra(queue), ip.solve(queue, 1e-9, "lattice")
    assert found[:4] == approx([getattr(result, name) for name in found._fields[:4]], rel=2e-8, abs=1e-9)
    assert baccelli.workload_cdf(queue, [0, 0.7, 3.3]) == approx(result.virtual_wait.cdf([0, 0.7, 3.3]), abs=1e-6)


def test_density_and_resolvent():
    assert baccelli.workload_density(Q, 1) / 0.252950603803 == approx(1.23091688, abs=1e-8)
    assert baccelli.resolvent_series(Q, 1, 20) == approx(1.23091688, abs=1e-8)
    assert baccelli.resolvent_series(Q, 1, 0) == approx(Q.service.sf(1), abs=1e-8)


def test_series():
    assert baccelli.erlang_series(Q, z=1)[::3] == approx((0.252950603803, 0.519397282460), abs=1e-12)
    assert baccelli.exponential_series(R, z=0.5) == approx(baccelli.erlang_series(R, z=0.5), rel=1e-12)
    assert baccelli.exponential_series(R).p_no_wait == approx(0.368387156382, abs=1e-12)


@pytest.mark.parametrize(
    ("rate", "phases", "idle"), [(0.8, 10, 0.296311890753), (2, 30, 0.0131843367949), (5, 10, 1.13185620593e-5)]
)
def test_erlang_series_does_not_overflow(rate, phases, idle):
    queue = R.replace(load=rate, patience=ip.Erlang(k=phases, mean=2))
    assert baccelli.erlang_series(queue).p_no_wait == approx(idle, rel=1e-11)


def test_series_in_deep_overload():
    assert baccelli.exponential_series(R.replace(load=5, patience="exp(mean=400)")).loss_probability == approx(0.8)


def test_other_queues_are_refused():
    for call in (baccelli.volterra, baccelli.erlang_series):
        with pytest.raises(ip.InputError, match="Poisson"):
            call(P)
    with pytest.raises(ip.InputError, match="exponential patience"):
        baccelli.exponential_series(Q)


def test_identities_with_constant_gaps():
    busy = baccelli.identities(ip.solve(ip.Queue("det(1)", "exp(mean=1)", "det(3)"), 1e-8))["3.8"]
    assert abs(busy.left - busy.right) <= busy.error < 1e-7
