import math

import pytest
from pytest import approx

import impatient as ip
from impatient.approximations import cosmetatos_prastacos as cp
from impatient.chains import erlang_a

CENTRE = ip.Queue("poisson(rate=600/h)", "exp(mean=4min)", "exp(mean=3min)")
FORECAST = {
    "Time": ["8:00", "8:30", "9:00"],
    "Calls": [300, 0, 150],
    "AHT": ["4:00", "", "4:00"],
    "Agents": [41.25, 0, 20],
}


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


def test_forecast():
    rows = ip.staff_forecast(FORECAST, patience="exp(mean=3min)", max_loss=0.02)
    assert [row["servers"] for row in rows] == [
        ip.staff(CENTRE, max_loss=0.02).servers,
        0,
        ip.staff(CENTRE.replace(load=20), max_loss=0.02).servers,
    ]
    below, above = (ip.solve(CENTRE.replace(servers=servers)).loss_probability for servers in (41, 42))
    assert ip.staff_forecast(FORECAST, patience="exp(mean=3min)")[0]["loss_probability"] == approx(
        0.75 * below + 0.25 * above
    )
    assert "no steady state" in ip.staff_forecast(FORECAST)[2]["note"]


def test_forecast_files(tmp_path):
    (path := tmp_path / "day.csv").write_text(
        "Monday\n\ntime;calls;aht\n8:00;1.200;4:00\n8:15;150,5;240\nTotal;1.350,5;\n", "utf-16"
    )
    rows = ip.staff_forecast(path, patience="exp(mean=3min)", max_loss=0.02)
    assert [(row["calls"], row["aht"]) for row in rows] == [(1200, 240), (150.5, 240)]
    assert "900 s" in rows.title
    path.write_text("time,calls,aht\n8:00,many,240\n")
    with pytest.raises(ip.InputError, match="row 2, column 'calls': 'many'"):
        ip.staff_forecast(path, max_loss=0.02)


@pytest.mark.parametrize("rho", [0.5, 1, 1.2])
def test_limit_for_a_loss_target(rho):
    found = ip.patience_limit(ip.Queue("exp(mean=1)", ip.Exponential(mean=rho), rule="sojourn"), max_loss=0.2)
    assert cp.mm1_loss(rho, found.limit) == approx(0.2, abs=1e-6)
    assert found.result.loss_probability <= 0.2 + 1e-10


def test_limit_of_least_cost():
    queue = ip.Queue("det(1)", "exp(mean=1)")
    found = ip.patience_limit(queue, wait_cost=1, loss_cost=617 / 9)
    assert (found.limit, found.cost) == approx((7, cp.cost(7, 1, 617 / 9)), abs=0.01)
    assert ip.patience_limit(queue, wait_cost=1, loss_cost=0.1).limit < 0.2


def test_no_limit_helps_in_overload():
    with pytest.raises(ip.InputError, match=r"impossible.*0\.5"):
        ip.patience_limit(ip.Queue("exp(rate=2)", "det(1)"), max_loss=0.4)
