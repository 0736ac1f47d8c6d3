import mpmath as mp
import numpy as np
import pytest

import impatient as ip
from impatient.approximations.many_servers.erlang import ErlangQueues, is_erlang_queue
from impatient.model.day import ServiceLevel


def by_gamma_functions(rate, servers, theta, time):
    """Return the share with no wait, the loss and the share served within a time, for services of mean 1."""
    rate, theta = mp.mpf(rate), mp.mpf(theta)
    free = mp.gammainc(servers, rate) * servers * mp.exp(rate) / rate**servers

    def beyond(t, decay):
        if not theta:
            return servers * mp.exp((rate - decay) * t) / (decay - rate)
        shape, left = decay / theta, rate / theta * mp.exp(-theta * t)
        return servers / decay * mp.exp(rate / theta - left - decay * t) * mp.hyp1f1(1, shape + 1, left, maxterms=10**6)

    busy, served = beyond(0, servers), beyond(0, servers + theta)
    return [share / (free + busy) for share in (free, busy - served, free + served - beyond(time, servers + theta))]


@pytest.mark.parametrize(
    ("rate", "servers", "theta"),
    [(0.001, 1, 0), (9.999999, 10, 0), (99_900.5, 100_000, 0), (30, 10, 0.5), (2, 40, 4), (10_100, 10_000, 0.25)],
)
def test_the_errors_cover_forty_digits(rate, servers, theta):
    kind = ip.Queue("exp(rate=1)", "exp(rate=1)", f"exp(rate={theta})" if theta else None)
    queues = ErlangQueues(kind, np.array([rate], dtype=float), np.ones(1), np.array([servers]))
    with mp.workdps(40):
        free, lost, in_time = by_gamma_functions(rate, servers, theta, mp.mpf(0.01))
    for name, exact in (("p_no_wait", free), ("loss_probability", lost)):
        assert abs(queues.measures()[name][0] - exact) <= queues.relative_error[0] * exact
    (level,), (error,) = queues.service_level(ServiceLevel(0.01, "all", 0.01))
    assert abs(level - in_time) <= error


@pytest.mark.parametrize(
    "change",
    [
        {"arrival": "det(1)"},
        {"arrival": "mmpp(rates=[0, 1], switches=[[0, 1], [1, 0]])"},
        {"service": "erlang(k=2, mean=1)"},
        {"patience": "det(1)"},
        {"rule": "sojourn"},
        {"room": 3},
        {"order": "lifo"},
        {"retry_probability": 0.5, "retry_delay": "exp(mean=1)"},
        {"classes": {"a": {"share": 0.5, "priority": 2}, "b": {"share": 0.5}}},
    ],
)
def test_other_queues_are_not_erlangs(change):
    queue = ip.Queue("exp(rate=1)", "exp(rate=1)", "exp(rate=1)")
    assert is_erlang_queue(queue)
    assert not is_erlang_queue(queue.replace(**change))
