import math

import numpy as np
import pytest
from lifo_oracles import busy_density, lifo_shortfall, random_lifo_case, with_timeout
from scipy import integrate

import impatient as ip
from impatient.discretize.lifo.convolution import overlaps
from impatient.discretize.servers.expansion.elements import Elements, basis_values

EXP = "exp(mean=1)"
LOGNORMAL = "lognormal(mean=1, sigma=1)"
NAMES = ("loss_probability", "p_no_wait", "mean_wait")


def lifo(rate, patience, servers=1, service=EXP, **options):
    return ip.Queue(f"exp(rate={rate})", service, patience, servers, order="lifo", **options)


def test_the_weights_convolve_piecewise_polynomials_exactly():
    edges = np.array([0, 0.3, 0.5, 1, 1.1, 1.9])
    mesh = Elements(ip.Deterministic(1), edges, 3)
    first, second = np.random.default_rng(0).normal(size=(2, 5, 3))
    found = sum(
        (each.weights @ one[each.earlier].ravel()).reshape(3, 3) @ other[each.later]
        for each in overlaps(edges, 3)
        for one, other in ((first, second), (second, first))
    )
    step = 1e-4
    middles = np.arange(step / 2, 1.9, step)
    convolved = step * np.convolve(mesh.evaluate(first, middles), mesh.evaluate(second, middles))
    t = step * np.arange(11_000, 19_001)
    tested = convolved[10_999:19_000, None] * basis_values((t - 1.1) / 0.8, 3)
    assert found == pytest.approx(integrate.trapezoid(tested, t, axis=0), abs=1e-5)


@pytest.mark.parametrize(
    ("queue", "values", "good_to"),
    [
        (lifo(1.5, "det(5)"), [0.37361638, 0.06042457, 2.39436494, 0.14375316], 2e-8),
        (lifo(12, "det(0.5)", 10), [0.22211099, 0.28615082, 0.16151619, 0.60811172], 2e-8),
        (lifo(11, "weibull(shape=2, scale=1)", 10), [0.15981172, 0.30246331, 0.20327108, 0.6251521], 6e-8),
        (lifo(24, "det(1)", 20, LOGNORMAL), [0.18438224, 0.14117229, 0.2537053, 0.63695431], 3e-4),
    ],
)
def test_the_reference_values_lie_within_the_errors(queue, values, good_to):
    result = ip.solve(queue, 1e-6 if queue.service.is_exponential else 1e-5)
    assert result.method.startswith("LIFO")
    for name, value in zip(NAMES, values):
        assert getattr(result, name) == pytest.approx(value, abs=result.error[name] + good_to)
    assert result.service_level(0.1) == pytest.approx(values[-1], abs=result.wait_served.error + good_to)


@pytest.mark.parametrize("seed", range(24))
def test_the_errors_cover_a_closed_form_or_a_chain(seed):
    queue, exact = random_lifo_case(seed)
    assert lifo_shortfall(ip.solve(queue, warn=False), exact(queue)) <= 1


@pytest.mark.parametrize(("load", "servers"), [(0.1, 1), (0.999, 1), (0.9, 1000)])
def test_with_no_patience_the_wait_is_a_busy_period(load, servers):
    queue = lifo(load * servers, None, servers)
    result = ip.solve(queue)
    in_order = ip.solve(queue.replace(order="fifo"))
    assert result.mean_wait == pytest.approx(in_order.mean_wait, abs=result.error["mean_wait"] + 1e-11)
    assert result.offered_wait.var + result.mean_wait**2 == pytest.approx(
        (in_order.offered_wait.var + in_order.mean_wait**2) / (1 - load), rel=1e-4
    )
    for t in np.array([0.3, 2, 15]) / servers:
        ended = integrate.quad(busy_density, 0, t, args=(load * servers, servers), epsabs=1e-13)[0]
        expected = (1 - in_order.p_no_wait) * (1 - ended)
        assert result.offered_wait.tail(t) == pytest.approx(expected, abs=result.offered_wait.error)


def test_with_exponential_patience_the_loss_is_that_in_order_of_arrival():
    queue = lifo(22, EXP, 20, LOGNORMAL)
    result, in_order = ip.solve(queue, 1e-5), ip.solve(queue.replace(order="fifo"))
    for name in NAMES:
        assert getattr(result, name) == pytest.approx(getattr(in_order, name), abs=result.error[name] + 1e-6)


def test_a_rare_free_server_and_a_rare_loss_keep_their_digits():
    busy = lifo(200, "exp(mean=1)", 100)
    assert ip.solve(busy).p_no_wait == pytest.approx(ip.solve(busy.replace(order="fifo")).p_no_wait, rel=1e-5, abs=0)
    result = ip.solve(lifo(3, "det(5)", 10))
    tail = integrate.quad(busy_density, 5, math.inf, args=(3, 10), epsabs=0)[0]
    # Those who leave are too few to change the others' waits much.
    assert result.loss_probability == pytest.approx((1 - result.p_no_wait) * tail, rel=0.5, abs=0)
    assert result.loss_probability == pytest.approx(with_timeout(result.queue)["loss_probability"], rel=1e-4, abs=0)


def test_an_offered_wait_past_all_reach_is_inf_and_says_so():
    with pytest.warns(ip.AccuracyWarning, match="practically never free"):
        result = ip.solve(lifo(2000, "det(1)", 1000))
    assert (result.mean_offered_wait, result.offered_wait.mean) == (math.inf, math.inf)
    assert result.loss_probability == pytest.approx(0.5, abs=1e-7)
    assert result.offered_wait.cdf(1e40) == pytest.approx(0.5)
    assert result.offered_wait.quantile(0.9) == math.inf
    assert result.mean_wait_lost == pytest.approx(1)
    assert result.mean_wait_served == pytest.approx(1 / 1000, rel=1e-6)


@pytest.mark.parametrize(
    "queue",
    [
        lifo(12, "discrete([1, inf], [0.9, 0.1])", 10),
        lifo(11, ip.Empirical(ip.Exponential(mean=1).sample(40, seed=1)), 10),
        lifo(4, "mixture([det(0), lomax(shape=1.5, mean=1)], [0.3, 0.7])", 3, "erlang(k=4, mean=1)"),
        lifo(3, "uniform(0.5, 2)", 1, "mixture([det(0), gamma(shape=0.5, mean=1)], [0.6, 0.4])"),
    ],
)
def test_other_laws_agree_with_the_simulation(queue):
    result, simulated = ip.solve(queue, 1e-4, "lifo"), ip.simulate(queue, seed=1)
    for name in (*NAMES, "mean_wait_lost", "mean_offered_wait"):
        assert getattr(result, name) == pytest.approx(getattr(simulated, name), abs=2 * simulated.error[name]), name
    for law in ("wait_served", "wait_lost", "response_time"):
        other = getattr(simulated, law)
        assert getattr(result, law).cdf(0.7) == pytest.approx(other.cdf(0.7), abs=2 * other.error), law


def test_those_who_never_give_up_can_be_buried_though_their_load_is_small():
    queue = lifo(12, "discrete([1, inf], [0.5, 0.5])", 10)
    assert ip.check(queue.replace(order="fifo")).stable
    assert not ip.check(queue).stable
    for method in (ip.solve, ip.simulate):
        with pytest.raises(ip.UnstableQueueError, match="pile up"):
            method(queue)


def test_an_order_that_cannot_matter_is_solved_as_that_of_arrival():
    queue = lifo(3, EXP, 2, room=1)
    assert ip.solve(queue).loss_probability == ip.solve(queue.replace(order="fifo")).loss_probability
