import pytest
from pytest import approx

import impatient as ip
from impatient.approximations import baccelli
from impatient.chains import erlang_a, phase_chain


def test_erlang_a():
    assert erlang_a(arrival_rate=1050, service_rate=1, patience_rate=1, servers=1000).loss_probability == approx(
        0.0484082902989, abs=1e-12
    )
    assert 1 - erlang_a(arrival_rate=487, service_rate=1, patience_rate=0, servers=500).p_no_wait == approx(
        0.4464745453, abs=1e-9
    )


def test_expansion_matches_the_series():
    queue = ip.Queue("exp(rate=0.8)", "erlang(k=2, mean=1)", "erlang(k=2, mean=1)")
    assert phase_chain(queue, 12).p_no_wait == approx(baccelli.erlang_series(queue).p_no_wait, abs=1e-9)


@pytest.mark.parametrize("servers", [1, 3])
def test_expansion_matches_solve(servers):
    patience = "phase(alpha=[0.7, 0.3], T=[[-3, 1], [0.5, -2]])"
    queue = ip.Queue(ip.Erlang(k=2, mean=1 / servers), "hyperexp(mean=0.8, scv=3)", patience, servers)
    model, result = phase_chain(queue, 10), ip.solve(queue, 1e-8)
    for name in ("loss_probability", "p_no_wait", "mean_wait", "utilization"):
        assert getattr(model, name) == approx(getattr(result, name), abs=2e-8 + 10 * model.p_full)
    assert 0 < model.p_full < 1e-5


def test_a_huge_room_is_refused():
    with pytest.raises(ip.InputError, match="past the limit"):
        phase_chain(ip.Queue("exp(mean=1)", "exp(mean=1)", "erlang(k=3, mean=2)"), 10**9)
