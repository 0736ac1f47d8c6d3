import pytest
from pytest import approx

import impatient as ip
from impatient.discretize import workload_chain

MAIN = ip.Queue("gamma(shape=2, mean=1)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)")

RULES = ["wait", "sojourn", "admission"]

COIN = "discrete(values=[1, 2], probabilities=[0.5, 0.5])"


def lattice(queue, tol=1e-6):
    return ip.solve(queue, tol, "lattice")


@pytest.mark.parametrize("rule", RULES)
def test_workload_chain_is_of_second_order(rule):
    queue = ip.Queue("erlang(k=2, mean=1)", "uniform(low=0, high=2)", "uniform(low=1, high=3)", rule=rule)
    chains = [workload_chain(queue, step) for step in (0.1, 0.05)]
    coarse, fine = (chain.stationary() @ chain.states - lattice(queue).mean_offered_wait for chain in chains)
    assert chains[1].states[:3] == approx([0, 0.05, 0.1])
    assert coarse / fine == approx(4, rel=0.1)


def test_workload_chain_is_exact_on_a_lattice_and_bounded_in_size():
    assert workload_chain(ip.Queue(COIN, COIN, "det(2)"), 1).stationary()[0] == approx(6 / 17)
    with pytest.raises(ip.InputError, match="larger step"):
        workload_chain(MAIN, 1e-7)
