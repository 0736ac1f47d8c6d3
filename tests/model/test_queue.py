import pytest
from pytest import approx

import impatient as ip

QUEUE = ip.Queue("poisson(rate=60/h)", "gamma(shape=2, mean=90s)", "weibull(shape=1.5, scale=3min)", servers=2)


def test_replace():
    assert QUEUE.load == approx(0.75)
    assert QUEUE.replace(load=1.2, servers=3).arrival_rate == approx(0.04)
    changed = QUEUE.replace(**{"patience.mean": "2min", "patience.shape": 2, "arrival.mean": 30})
    assert (changed.patience.mean, changed.patience.shape, changed.arrival_rate) == approx((120, 2, 1 / 30))
    assert ip.Queue(**changed.to_dict()) == changed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"patience": "det(3)"}, "give patience a unit"),
        ({"servers": 0}, "servers"),
        ({"servers": 2.5}, "whole number"),
        ({"rule": "sojurn"}, "Did you mean 'sojourn'"),
        ({"service": "det(0)"}, "mean 0"),
        ({"arrival": "lomax(shape=0.9, scale=1s)"}, "mean inf"),
        ({"patience.sclae": 1}, "Did you mean 'patience.scale'"),
    ],
)
def test_bad_queues(change, message):
    with pytest.raises(ip.InputError, match=message):
        QUEUE.replace(**change)


def test_zero_and_infinity_need_no_unit():
    assert QUEUE.replace(patience="det(0)").has_units
    assert QUEUE.replace(patience="det(inf)").patient_load == approx(0.75)
