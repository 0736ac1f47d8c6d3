import pickle

import pytest
from pytest import approx

import impatient as ip
from impatient.model.measures import MEASURES

REGULAR = ip.Queue("det(2)", "exp(mean=1.6)", "det(6)", rule="sojourn")


@pytest.mark.parametrize(
    "change",
    [{}, {"load": 1, "patience": "det(16)", "arrival": "det(1.6)"}, {"patience": "det(2)"}, {"service": "exp(mean=9)"}],
)
def test_the_exact_chain_matches_the_lattice(change):
    exact, lattice = (ip.solve(REGULAR.replace(**change), method=method) for method in ("auto", "lattice"))
    assert exact.method == "exact chain (D/M/1;m)"
    for name in MEASURES:
        assert abs(getattr(exact, name) - getattr(lattice, name)) <= lattice.error[name] + exact.error[name], name


def test_instability():
    with pytest.raises(ip.UnstableQueueError, match=r"rho \* G\(inf\) = 1 ") as caught:
        ip.solve(ip.Queue("exp(rate=2)", "det(1)", "discrete(values=[1, inf], probabilities=[0.5, 0.5])"))
    assert caught.value.load == 1


@pytest.mark.parametrize(
    "queue",
    [
        ip.Queue("det(1)", "det(1)"),
        ip.Queue("det(1)", "det(1)", "det(3)", rule="sojourn"),
        ip.Queue("det(1)", "det(2)", "det(5)"),
    ],
)
def test_no_unique_steady_state_is_said(queue):
    with pytest.warns(ip.AccuracyWarning, match="no unique steady state"):
        assert ip.solve(queue).utilization == approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tol": 0}, "tol"), ({"method": "latice"}, "Did you mean"), ({"method": "matrix"}, "phase-type")],
)
def test_bad_options(options, message):
    with pytest.raises(ip.InputError, match=message):
        ip.solve(REGULAR, **options)


@pytest.mark.parametrize(
    ("queue", "method"),
    [
        (REGULAR, "auto"),
        *((ip.Queue("exp(mean=1)", "exp(mean=1)", "det(1)"), name) for name in ("quadrature", "matrix", "simulation")),
    ],
)
def test_results_print_and_pickle(queue, method):
    result = ip.solve(queue, 0.2, method)
    level = result.service_level(0.5)
    assert pickle.loads(pickle.dumps(result)).service_level(0.5) == level
    assert all(name in repr(result) and name in result._repr_html_() for name in MEASURES)
    assert {type(result.to_dict()[name]) for name in MEASURES} == {float}
