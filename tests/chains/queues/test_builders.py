import mpmath as mp
import numpy as np
import pytest
from oracles import daley_series
from pytest import approx

import impatient as ip
from impatient.approximations import baccelli
from impatient.chains import QBD, dm1, erlang_a, fit_phase_type, level_dependent_qbd, phase_chain


@pytest.mark.parametrize(("rho", "m"), [(0.8, 3), (1.5, 4), (0.3, 30), (1, 1), (0.05, 12), (0.9, 400), (1, 300)])
def test_dm1_loss_matches_the_series(rho, m):
    assert dm1(rho, m).stationary()[-1] == approx(float(1 / daley_series(1 / rho, 1, m)), rel=1e-11, abs=0)


def test_dm1_keeps_the_rare_empty_state():
    assert dm1(2, 40).stationary()[0] == approx(2.47698653020531e-22, rel=1e-12, abs=0)
    # The dual of "empty" is a loss in M/D/1.
    with mp.workdps(400):
        exact = 1 - daley_series(1 / 3, 1, 229, digits=400) / daley_series(1 / 3, 1, 230, digits=400)
    assert dm1(3, 230).stationary()[0] == approx(float(exact), rel=1e-10, abs=0)


def test_dm1_is_linear_in_m():
    chain = dm1(1, 100_000)
    assert chain.matrix.nnz < 40 * 100_000
    assert chain.stationary()[-1] == approx(3 / (6 * 100_000 + 2), rel=1e-9)


def test_qbd_gives_the_pollaczek_khinchine_mean():
    service, ends = np.array([[-2, 2], [0, -2]]), np.array([[0], [2]])
    for rate in (0.5, 0.9999):
        blocks = {"down": ends @ [[1, 0]], "local": service - rate * np.eye(2), "up": rate * np.eye(2)}
        chain = QBD(**blocks, boundary=[[-rate]], boundary_up=[[rate, 0]], boundary_down=ends)
        assert chain.mean_level == approx(rate + 0.75 * rate**2 / (1 - rate), rel=1e-7)
        assert chain.level(0) == approx([1 - rate], rel=1e-7)
    assert QBD(down=[[0.5]], local=[[0.25]], up=[[0.25]]).level(3) == approx([1 / 16])
    with pytest.raises(ip.UnstableQueueError):
        QBD(down=[[1]], local=[[-2]], up=[[1]])


def test_level_dependent_qbd_gives_erlang_b():
    chain = level_dependent_qbd(local=[[[-2]], [[-3]], [[-2]]], up=[[[2]], [[2]]], down=[[[1]], [[2]]])
    assert chain.stationary() == approx([0.2, 0.4, 0.4])
    assert erlang_a(arrival_rate=2, service_rate=1, patience_rate=5, servers=2, room=0).p_full == approx(0.4)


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


@pytest.mark.parametrize("scv", [0.01, 0.3, 0.5, 0.99, 1, 1.01, 30])
def test_moment_fit(scv):
    law = fit_phase_type(mean=2, scv=scv)
    assert (law.mean, law.var) == approx((2, 4 * scv))


def test_moment_fit_takes_a_third_moment_where_it_can():
    assert fit_phase_type("lognormal(mean=1, sigma=1)").moment(3) == approx(np.exp(3))
    with pytest.raises(ip.InputError, match="phases"):
        fit_phase_type("det(1)")
