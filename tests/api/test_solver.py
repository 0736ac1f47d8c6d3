import pickle

import pytest
from pytest import approx

import impatient as ip
from impatient.methods import METHODS, method_named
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


# Between them these take every method, and every reduction.
BY_EVERY_METHOD = [
    (REGULAR, "chain"),
    (ip.Queue("det(1)", "det(3.14159265358979)", "det(8)"), "rotation"),
    (
        ip.Queue("discrete(values=[1, 4.14159265358979], probabilities=[0.3, 0.7])", "det(1.2345678912)", "det(2)"),
        "excursions",
    ),
    (ip.Queue("exp(mean=1)", "exp(mean=1)", "det(1)"), "quadrature"),
    (ip.Queue("exp(mean=2)", "det(1)", "det(1)", rule="unaware"), "lattice"),
    (ip.Queue("discrete(values=[1, 3], probabilities=[0.5, 0.5])", "det(1)", "det(1)"), "lattice"),
    (ip.Queue("exp(mean=1)", "det(1)", servers=2), "embedded"),
    (ip.Queue("exp(mean=1)", "erlang(k=2, mean=1)", servers=2, room=0), "expansion"),
    (ip.Queue("exp(mean=1)", "exp(mean=1)", "det(1)"), "matrix"),
    (ip.Queue("exp(mean=2)", "exp(mean=1)", room=2, retry_probability=0.5, retry_delay="exp(mean=1)"), "retries"),
    (ip.Queue("exp(mean=1)", "exp(mean=1)", "det(1)"), "simulation"),
    (ip.Queue("exp(mean=2)", "exp(mean=1)", order="lifo"), "lifo"),
    (ip.Queue("exp(mean=2)", "exp(mean=1)", classes=["a(share=0.5)", "b(share=0.5, priority=2)"]), "classes"),
]


@pytest.mark.parametrize(("queue", "method"), BY_EVERY_METHOD)
def test_the_method_of_a_result_can_be_asked_for(queue, method):
    assert {name for _, name in BY_EVERY_METHOD} == set(METHODS)
    first = ip.solve(queue, 0.01, method, warn=False)
    assert method_named(first.method) == method
    assert ip.solve(queue, 0.01, first.method, warn=False).to_dict() == first.to_dict()
