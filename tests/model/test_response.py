import math
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import impatient as ip
from impatient.cli import main

MM1 = ip.Queue("exp(rate=0.5)", "exp(mean=1)")
FEW = "discrete(values=[0, 1, 2], probabilities=[0.2, 0.5, 0.3])"
SAMPLE = ip.Empirical(np.round(np.random.default_rng(0).lognormal(-0.5, 1, 300), 2))


@pytest.mark.parametrize("method", ["quadrature", "lattice", "expansion", "matrix"])
def test_mm1_is_exponential(method):
    law = ip.solve(MM1, method=method).response_time
    times = np.array([0, 0.1, 1, 5, 30])
    assert law.error < 1e-5 and law.cdf(times) == approx(-np.expm1(-times / 2), abs=law.error)
    assert (law.quantile(0.99), law.mean, law.var) == approx((9.21034, 2, 4), rel=1e-5)


def test_many_servers_against_erlangs_formula():
    result = ip.solve(ip.Queue("exp(rate=990)", "exp(mean=1)", servers=1000))
    waits, times = 1 - result.p_no_wait, np.array([0.01, 0.3, 4])
    exact = np.exp(-times) + waits * (np.exp(-times) - np.exp(-10 * times)) / 9
    assert result.response_time.tail(times) == approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    "patience", ["det(3)", "exp(mean=2)", "mixture(laws=[uniform(1, 4), det(inf)], probabilities=[0.6, 0.4])"]
)
def test_wasted_work_weighs_the_sojourn_by_the_patience(patience):
    queue = MM1.replace(patience=patience, rule="unaware")
    law = ip.solve(queue).response_time

    def moment(power, start=0.0):
        corners = [x for x in (1, 3, 4) if x > start]
        return integrate.quad(lambda v: v**power * math.exp(-v / 2) * queue.stays(v), start, 90, points=corners)[0]

    assert law.error < 1e-7
    assert law.tail([0.5, 2, 3.5]) == approx([moment(0, t) / moment(0) for t in (0.5, 2, 3.5)], abs=law.error + 1e-9)
    assert (law.mean, law.var + law.mean**2) == approx((moment(1) / moment(0), moment(2) / moment(0)), rel=1e-6)


@pytest.mark.parametrize(
    "queue",
    [
        *(
            ip.Queue(*laws, rule=rule)
            for laws in [
                ("exp(rate=0.9)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)"),
                ("det(1)", FEW, "discrete(values=[2, 3, inf], probabilities=[0.4, 0.3, 0.3])"),
                ("exp(rate=0.8)", SAMPLE, "exp(mean=2)"),
            ]
            for rule in ("wait", "sojourn", "admission")
        ),
        ip.Queue("det(1)", FEW, "det(3)", rule="sojourn", ties="leave"),
        ip.Queue("det(1)", "exp(mean=0.8)", "det(3)", rule="sojourn"),
        ip.Queue("exp(rate=4)", "det(1)", servers=5),
        ip.Queue("exp(rate=0.9)", "det(1)", room=5),
        ip.Queue("exp(rate=3)", "exp(mean=1)", "exp(mean=4)", 3, "unaware", room=2),
        ip.Queue("exp(rate=3)", "exp(mean=1)", "exp(mean=1)", 3, retry_probability=0.5, retry_delay="exp(mean=1)"),
        ip.Queue("exp(rate=3)", "gamma(shape=0.5, mean=1)", servers=3, room=0),
    ],
    ids=str,
)
def test_against_simulation(queue):
    law, run = ip.solve(queue, 1e-4).response_time, ip.simulate(queue, 200_000, seed=1).response_time
    times = [0, 0.3, 1, 1.5, 2, 3, 5]
    assert law.error < 2e-3 and law.cdf(times) == approx(run.cdf(times), abs=2 * run.error + law.error)
    assert (law.mean, law.var) == approx((run.mean, run.var), rel=0.08)


def test_atoms_nobody_served_and_pickling():
    result = ip.solve(ip.Queue("det(0.3)", "det(0.1)"))
    assert (result.response_time.quantile(0.5), result.response_time.cdf([0.0999, 0.3 - 0.2]).tolist()) == (0.1, [0, 1])
    assert pickle.loads(pickle.dumps(result)).response_time.mean == approx(0.1)
    assert ip.solve(ip.Queue("exp(rate=1)", "det(2)", "det(1)", rule="admission")).response_time is None


def test_the_lost_count_against_the_target():
    queue = ip.Queue("poisson(rate=20/s)", "exp(mean=200ms)", "det(100ms)")
    staffing = ip.staff(queue, max_response_time="1s", percentile=99)
    shares = [(1 - each.loss_probability) * each.response_time.cdf(1) for each in (staffing.result, staffing.one_fewer)]
    assert shares[0] >= 0.99 > shares[1] and staffing.one_fewer.response_time.cdf(1) > 0.99
    assert staffing.to_dict()["measures"]["served_in_time"] == approx(shares[0])
    (row,) = ip.staff_forecast(
        {"calls": [2000], "aht": [0.2]}, interval=100, patience="det(100ms)", max_response_time=1
    )
    assert row["servers"] == staffing.servers


@pytest.mark.parametrize(
    ("changes", "target", "cause"),
    [
        ({}, {"max_response_time": 4}, "service time alone rules it out, as its percentile 99 is 4.605"),
        ({"service": "det(1)"}, {"max_response_time": 2, "percentile": 100}, "approached but never reached"),
        ({"patience": "det(3)", "rule": "sojourn"}, {"max_response_time": 9}, r"only 95\.021% are served"),
        ({}, {"max_response_time": 9, "percentile": 0.99}, "percentile is in per cent"),
        ({}, {"max_loss": 0.1, "percentile": 99}, "needs its time too"),
    ],
)
def test_targets_that_are_refused(changes, target, cause):
    with pytest.raises(ip.InputError, match=cause):
        ip.staff(MM1.replace(**changes), **target)


def test_the_command_prints_its_percentiles(capsys):
    assert main(["solve", "--arrival=exp(rate=0.5)", "--service=exp(mean=1)", "--percentiles=99"]) == 0
    assert "response time, percentile 99 9.21034" in " ".join(capsys.readouterr().out.split())
