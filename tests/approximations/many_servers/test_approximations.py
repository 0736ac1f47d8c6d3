from pytest import approx

import impatient as ip
from impatient.approximations import many_servers


def test_many_server_approximations_are_exact_where_they_should_be():
    queue = ip.Queue("exp(rate=21)", "exp(mean=1)", "exp(mean=2)", 20)
    exact, model = ip.solve(queue), many_servers.whitt(queue)
    assert (model.loss_probability, model.mean_queue_length) == approx(
        (exact.loss_probability, exact.mean_queue_length)
    )
    for served, law in ((True, exact.wait_served), (False, exact.wait_lost)):
        assert (*model.wait_moments(served), model.wait_cdf(0.3, served)) == approx((law.mean, law.var, law.cdf(0.3)))
    assert many_servers.erlang_a_stand_in(queue.replace(service="det(1)", patience="det(2)")).p_no_wait == approx(
        exact.p_no_wait
    )
    large = ip.Queue("exp(rate=130000)", "exp(mean=1)", "erlang(k=2, mean=1)", 100_000)
    assert many_servers.fluid_limit(large).mean_wait == approx(ip.solve(large).mean_wait, rel=1e-4)
