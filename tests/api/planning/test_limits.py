import pytest
from pytest import approx

import impatient as ip
from impatient.approximations import cosmetatos_prastacos as cp


@pytest.mark.parametrize("rho", [0.5, 1, 1.2])
def test_limit_for_a_loss_target(rho):
    found = ip.patience_limit(ip.Queue("exp(mean=1)", ip.Exponential(mean=rho), rule="sojourn"), max_loss=0.2)
    assert cp.mm1_loss(rho, found.limit) == approx(0.2, abs=1e-6)
    assert found.result.loss_probability <= 0.2 + 1e-10


def test_limit_of_least_cost():
    queue = ip.Queue("det(1)", "exp(mean=1)")
    found = ip.patience_limit(queue, wait_cost=1, loss_cost=617 / 9)
    assert (found.limit, found.cost) == approx((7, cp.cost(7, 1, 617 / 9)), abs=0.01)
    assert ip.patience_limit(queue, wait_cost=1, loss_cost=0.1).limit < 0.2


def test_no_limit_helps_in_overload():
    with pytest.raises(ip.InputError, match=r"impossible.*0\.5"):
        ip.patience_limit(ip.Queue("exp(rate=2)", "det(1)"), max_loss=0.4)


def test_a_loss_that_jumps_up_when_a_long_service_starts_to_fit():
    queue = ip.Queue("exp(rate=2)", "discrete(values=[0.5,7], probabilities=[0.95,0.05])", rule="admission")
    losses = [ip.solve(queue.replace(patience=f"det({limit})")).loss_probability for limit in (6.99, 7)]
    target = 1.001 * losses[0]
    assert losses[1] > target
    assert ip.patience_limit(queue, max_loss=target).limit < 7
