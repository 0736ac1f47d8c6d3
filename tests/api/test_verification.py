import pytest
from pytest import approx

import impatient as ip
from impatient.approximations.claims import EXACT, LOWER, Claim, Formula
from impatient.approximations.common.requirements import ANY_SERVERS

REGULAR = ip.Queue("det(2)", "exp(mean=1.6)", "det(6)", rule="sojourn")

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
        monkeypatch.setattr("impatient.verification.CATALOG", [wrong])
        report = ip.verify(REGULAR, simulate=True, customers=50_000)
        assert (report.ok, report[0]["verdict"], report[1]["verdict"]) == (False, verdict, "agrees")


def test_a_users_approximation_over_a_grid():
    rows = ip.approximation_error(lambda queue: 0.1 / (queue.patience.mean - 4), REGULAR, {"patience.mean": [4, 6]})
    assert "division" in rows[0]["failure"]
    assert rows[1]["abs_error"] == approx(0.0676055841343 - 0.05)
