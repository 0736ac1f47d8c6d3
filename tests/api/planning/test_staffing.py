import math

import pytest
from pytest import approx

import impatient as ip
from impatient.chains import erlang_a

CENTRE = ip.Queue("poisson(rate=600/h)", "exp(mean=4min)", "exp(mean=3min)")


@pytest.mark.parametrize("target", [0.9, 0.3, 0.02, 1e-14])
def test_fewest_servers_for_a_loss(target):
    def loss(servers):
        return erlang_a(arrival_rate=10, service_rate=0.25, patience_rate=1 / 3, servers=servers).loss_probability

    found = ip.staff(CENTRE, max_loss=target, shrinkage=0.3)
    assert loss(found.servers) <= target < loss(found.servers - 1)
    assert found.one_fewer.loss_probability == approx(loss(found.servers - 1))
    assert found.scheduled == math.ceil(found.servers / 0.7 - 1e-9)


def test_other_targets():
    # The textbook Erlang C case: 10 erlangs need 14 agents to answer 80% in 20 s.
    patient = ip.Queue("poisson(rate=100/30min)", "exp(mean=3min)")
    assert ip.staff(patient, min_service_level=0.8, within="20s").servers == 14
    assert ip.staff(patient, max_occupancy=0.5).servers == 20
    found = ip.staff(patient, max_mean_wait="1h")
    assert (found.servers, found.one_fewer, found.notes) == (11, None, ("with 10 the queue is unstable",))


@pytest.mark.parametrize(
    ("queue", "targets"),
    [
        (CENTRE, {"max_loss": 0}),
        (CENTRE, {"min_service_level": 1, "within": 20}),
        (CENTRE, {"max_mean_wait": 0}),
        (CENTRE.replace(rule="sojourn"), {"max_loss": 0.5}),
    ],
)
def test_impossible_targets(queue, targets):
    with pytest.raises(ip.InputError, match="impossible"):
        ip.staff(queue, **targets)


def test_short_abandonments_count_as_good():
    queue = ip.Queue("poisson(rate=200/h)", "exp(mean=3min)", "exp(mean=90s)", 11)
    levels = [ip.solve(queue).service_level("20s", "with_short", short=short) for short in (None, "5s")]
    assert levels == approx([0.82408, 0.78482], abs=5e-6)
    assert ip.staff(queue, min_service_level=0.82, within="20s", kind="with_short").servers == 11
