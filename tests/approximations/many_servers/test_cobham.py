"""Cobham's mean waits under priorities."""

import pytest
from pytest import approx

import impatient as ip
from impatient.approximations.many_servers import cobham_waits

CLASSES = {
    "slow": {"share": 0.5, "priority": 2, "service": "det(2)"},
    "quick": {"share": 0.5, "service": "exp(mean=1)"},
}
QUEUE = ip.Queue("exp(rate=0.4)", classes=CLASSES)


def test_one_server_with_any_services():
    # The work in service is (0.2 * 4 + 0.2 * 2) / 2, and the loads are 0.2 and 0.6.
    waits = cobham_waits(QUEUE)
    assert list(waits) == ["slow", "quick"]
    assert waits == approx({"slow": 0.6 / (0.8 * 0.4), "quick": 0.6 / 0.8})


def test_one_line_gives_pollaczek_khinchine():
    assert cobham_waits(QUEUE.replace(**{"classes.slow.priority": 1})) == approx({"slow": 1.5, "quick": 1.5})


def test_two_servers():
    # M/M/2 at load 1/2 makes a third of the arrivals wait, for a server that is free after 30 s.
    classes = {"a": {"share": 0.5}, "b": {"share": 0.5, "priority": 2}}
    waits = cobham_waits(ip.Queue("poisson(rate=1/min)", "exp(mean=1min)", servers=2, classes=classes))
    assert waits == approx({"a": 10 / 0.75, "b": 10 / (0.75 * 0.5)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"classes": None, "service": "det(1)"}, "needs a queue with classes"),
        ({"classes.quick.patience": "det(1)"}, "never give up"),
        ({"arrival": "det(3)"}, "Poisson"),
        ({"room": 3}, "room=3"),
        ({"servers": 2}, "class 'slow' has service=det"),
        ({"servers": 2, "classes.slow.service": "exp(mean=2)"}, "class 'quick' has service=exp"),
        ({"load": 1.0}, "unstable"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises((ip.InputError, ip.UnstableQueueError), match=message):
        cobham_waits(QUEUE.replace(**changes))
