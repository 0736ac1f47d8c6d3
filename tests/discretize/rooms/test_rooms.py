"""A finite room, against birth-death chains, the chain of phases and the embedded chain of M/G/1/K."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from many_server_oracles import disguised, erlang_b
from oracles import shortness
from pytest import approx
from room_oracles import random_room_case, room_by_phases
from scipy import integrate, stats

import impatient as ip
from impatient.model.result import accuracy_of

M = "exp(mean=1)"
LOGNORMAL = "lognormal(mean=1, sigma=1)"
LAWS = ("offered_wait", "wait_served", "wait_lost", "virtual_wait")


@pytest.mark.parametrize(
    ("queue", "expected"),
    [
        (ip.Queue("exp(rate=10)", M, "exp(mean=2)", 10, room=5), (0.06003338859, 0.1196090226, 0.43779482)),
        (ip.Queue("exp(rate=22)", M, "det(0.3)", 20, room=8), (0.04218115679, 0.1343447524, 0.290811838)),
    ],
)
def test_reference_values(queue, expected):
    result = ip.solve(queue)
    assert (result.blocking_probability, result.loss_probability, result.p_no_wait) == approx(expected, abs=1e-9)
    assert (result.attempts_per_customer, result.p_never_served) == (1, approx(result.loss_probability))


@given(st.integers(1, 40), st.integers(0, 400), st.floats(0.05, 20), st.sampled_from([None, 0.1, 3.0]))
def test_the_closed_form_is_the_birth_death_chain(servers, room, load, patience):
    queue = ip.Queue(
        ip.Exponential(rate=load * servers), M, patience and ip.Exponential(mean=patience), servers, room=room
    )
    assert shortness(ip.solve(queue), room_by_phases(queue), slack=1e-12)[0] <= 1


def test_the_closed_form_with_an_erlang_patience():
    queue = ip.Queue("exp(rate=5)", M, "erlang(k=2, mean=1)", 3, room=5)
    assert shortness(ip.solve(queue), room_by_phases(queue))[0] <= 1


@pytest.mark.parametrize(("load", "room"), [(1, 10**6), (2, 10**6), (0.5, 900), (1e6, 3), (1e-6, 3)])
def test_mm1k_far_out(load, room):
    logs = np.arange(room + 2) * math.log(load)
    law = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    result = ip.solve(ip.Queue(ip.Exponential(rate=load), M, room=room))
    assert result.blocking_probability == approx(law[-1], rel=1e-7, abs=0)
    assert result.mean_number_in_system == approx(law @ np.arange(room + 2), rel=1e-7)


def test_the_laws_of_mm1k():
    result = ip.solve(ip.Queue("exp(rate=2)", M, room=3))
    law = 2.0 ** np.arange(5) / 31
    tails = np.append(0, stats.gamma.sf(1.5, np.arange(1, 5)))
    assert result.offered_wait.sf(1.5) == approx(law[:4] @ tails[:4] / law[:4].sum())
    assert result.virtual_wait.sf(1.5) == approx(law @ tails)
    assert result.wait_lost.cdf(0) == 1
    # The blocked did not give up, so they are never short.
    for kind in ("all", "with_short", "without_short"):
        assert result.service_level(1.5, kind) == approx(law[:4] @ (1 - tails[:4]))


@pytest.mark.parametrize("patience", [None, "exp(mean=0.7)"])
@pytest.mark.parametrize("room", [1, 64, 65])
def test_both_methods_give_the_same_laws(patience, room):
    queue = ip.Queue("exp(rate=6)", M, patience, 5, room=room)
    closed, levels = ip.solve(queue), ip.solve(queue, method="expansion")
    for name in LAWS:
        exact, law = getattr(closed, name), getattr(levels, name)
        times = exact.mean * np.array([0, 0.2, 1, 2])
        assert law.cdf(times) == approx(exact.cdf(times), abs=law.error + 1e-12)
        assert (law.mean, law.var) == approx((exact.mean, exact.var), rel=1e-6)


@pytest.mark.parametrize("seed", range(0, 45, 3))
def test_errors_cover_the_chain_of_phases(seed):
    queue, exact = random_room_case(seed)
    result = ip.solve(queue)
    assert shortness(result, exact)[0] <= 1
    assert accuracy_of(result).tol <= 1e-6


@pytest.mark.parametrize(
    "service", [LOGNORMAL, "mixture(laws=[det(0), gamma(shape=1.5, mean=2)], probabilities=[0.5, 0.5])"]
)
def test_mg1k_by_its_embedded_chain(service):
    queue = ip.Queue("exp(rate=0.9)", service, room=4)
    # The chance that more than k arrive in a service.
    more = [
        integrate.quad(lambda x, k=k: 0.9 * stats.poisson.pmf(k, 0.9 * x) * queue.service.sf(x), 0, 80)[0]
        for k in range(5)
    ]
    left = [1.0]
    for n in range(4):
        left.append((left[0] * more[n] + sum(left[j] * more[n - j + 1] for j in range(1, n + 1))) / (1 - more[0]))
    result = ip.solve(queue)
    assert result.blocking_probability == approx(
        1 - 1 / (left[0] / sum(left) + 0.9), abs=result.error["blocking_probability"] + 1e-9
    )


@pytest.mark.parametrize("service", ["det(1)", LOGNORMAL, disguised("erlang(k=3, mean=1)")])
@pytest.mark.parametrize("servers", [1, 7])
def test_no_room_is_the_loss_system(service, servers):
    result = ip.solve(ip.Queue("exp(rate=5)", service, "exp(mean=1)", servers, room=0))
    assert result.blocking_probability == result.loss_probability == approx(erlang_b(5, servers), abs=1e-6)
    assert (result.mean_offered_wait, result.offered_wait.cdf(0), result.mean_wait) == (0, 1, 0)


def test_those_who_leave_at_a_free_server_are_not_blocked():
    patience = "discrete(values=[0, inf], probabilities=[0.2, 0.8])"
    result = ip.solve(ip.Queue("exp(rate=20)", M, patience, 10, ties="leave", room=0))
    assert result.blocking_probability == approx(erlang_b(16, 10))
    assert result.loss_probability == approx(1 - 0.8 * (1 - erlang_b(16, 10)))


def test_a_room_that_never_fills_changes_nothing():
    queue = ip.Queue("exp(rate=0.5)", "erlang(k=2, mean=1)", room=10**6)
    result = ip.solve(queue)
    assert (result.mean_wait, result.blocking_probability) == (approx(0.75), 0)
    assert "given as 0" in result.notes[0]


def test_other_rooms_are_simulated_and_say_so():
    with pytest.warns(ip.AccuracyWarning, match="simulated"):
        result = ip.solve(ip.Queue("det(1)", M, room=1))
    # An arrival leaves one or two present, and finds two if neither has gone.
    assert result.blocking_probability == approx(
        math.exp(-2) / (1 - math.exp(-1)), abs=3 * result.error["blocking_probability"]
    )
