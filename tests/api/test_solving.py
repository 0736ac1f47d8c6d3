import math
import pickle

import oracles
import pytest
from pytest import approx

import impatient as ip
from impatient.approximations.claims import EXACT, LOWER, Claim, Formula
from impatient.approximations.common.requirements import ANY_SERVERS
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


@pytest.mark.parametrize("rule", ["wait", "sojourn", "admission"])
@pytest.mark.parametrize(
    "values",
    [
        (1, math.sqrt(2), math.pi),
        (math.sqrt(2), math.pi, 1),
        (1, math.pi, 3 * math.sqrt(2)),
        (math.pi, 1, math.sqrt(2)),
    ],
)
def test_constants_that_share_no_lattice(values, rule):
    queue = ip.Queue(*map(ip.Deterministic, values), rule=rule)
    result = ip.solve(queue)
    assert oracles.shortness(result, oracles.ddd_orbit(queue))[0] <= 1
    assert (result.offered_wait.mean, result.virtual_wait.sf(0)) == approx(
        (result.mean_offered_wait, result.utilization)
    )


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


VERIFIED = {
    "one-root formula": REGULAR,
    "Daley (14)-(16)": ip.Queue("exp(mean=1)", "exp(mean=1)", "det(3)", rule="sojourn"),
    "Cosmetatos & Prastacos (5)-(8), (21), Finch": ip.Queue("erlang(k=3, mean=1min)", "exp(mean=1min)", "det(2min)"),
    "Bae, Theorem 1 and (6)": ip.Queue(
        "exp(mean=1)", "det(1)", "discrete(values=[1, 2.5, inf], probabilities=[0.3, 0.3, 0.4])"
    ),
    "phase-type expansion": ip.Queue("exp(mean=1)", "erlang(k=2, mean=1)", "exp(mean=2)"),
    "fluid limit": ip.Queue("exp(rate=21)", "exp(mean=1)", "lognormal(mean=1, scv=1)", 20),
}


@pytest.mark.parametrize("source", VERIFIED)
def test_verify(source):
    report = ip.verify(VERIFIED[source])
    assert report.ok
    assert source in {row["source"] for row in report if row["verdict"] != "skipped"}
    assert max(row["rel_error"] for row in report if row["kind"] == "exact") < 1e-5


def test_verify_catches_a_wrong_formula_and_a_broken_bound(monkeypatch):
    for kind, verdict in ((EXACT, "DISAGREES"), (LOWER, "VIOLATED")):
        wrong = Formula("wrong", kind, ANY_SERVERS, [], lambda queue, result: [Claim("loss_probability", 0.067607)])
        monkeypatch.setattr("impatient.verifying.CATALOG", [wrong])
        report = ip.verify(REGULAR, simulate=True, customers=50_000)
        assert (report.ok, report[0]["verdict"], report[1]["verdict"]) == (False, verdict, "agrees")


def test_a_users_approximation_over_a_grid():
    rows = ip.approximation_error(lambda queue: 0.1 / (queue.patience.mean - 4), REGULAR, {"patience.mean": [4, 6]})
    assert "division" in rows[0]["failure"]
    assert rows[1]["abs_error"] == approx(0.0676055841343 - 0.05)
