import math
from dataclasses import replace

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from reference import REFERENCE
from scipy import stats
from stated_errors import at_most, error_of, half_width

import impatient as ip
from impatient.discretize.lattice.problem import make_problem
from impatient.discretize.lattice.refinement import solve_problem
from impatient.model.measures import MEASURES

MAIN = ip.Queue("gamma(shape=2, mean=1)", "lognormal(mean=1, sigma=1)", "weibull(shape=1.5, scale=3)")

RULES = ["wait", "sojourn", "admission"]

COIN = "discrete(values=[1, 2], probabilities=[0.5, 0.5])"

LAWS = ("offered_wait", "wait_served", "wait_lost", "virtual_wait")


def lattice(queue, tol=1e-6):
    return ip.solve(queue, tol, "lattice")


def test_main_example():
    assert ip.solve(MAIN).loss_probability == approx(0.2346928, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "lattice"])
@pytest.mark.parametrize("row", REFERENCE)
def test_reference_values(row, method):
    result = ip.solve(ip.Queue(*row[:5]), method=method)
    for name, value in row[5].items():
        assert abs(getattr(result, name) - value) <= result.error[name] + 1e-12 * value <= 1.01e-6 * max(1, value)
        assert getattr(result, name) == approx(value, rel=1e-4, abs=0)


@pytest.mark.parametrize("first", range(20_000, 20_144, 36))
def test_reported_errors_cover_true_ones(first):
    cases = [oracles.random_case(seed) for seed in range(first, first + 36) if seed % 12 != 7]
    results = [ip.solve(queue, method="lattice", warn=False) for queue, _ in cases]
    ratios = np.array([oracles.shortness(result, exact(queue))[0] for result, (queue, exact) in zip(results, cases)])
    assert (ratios <= 1).mean() >= 0.99
    assert ratios.max() <= 3
    missed = [result for result in results if any("tol=" in note for note in result.notes)]
    assert all(result.queue.arrival.is_constant and result.queue.service.is_constant for result in missed)


@pytest.mark.parametrize("rule", RULES)
def test_ten_digits(rule):
    queue = ip.Queue("exp(rate=1.1)", "exp(mean=1)", "erlang(k=2, mean=3)", rule=rule)
    assert oracles.shortness(lattice(queue, 1e-10), oracles.mm1(queue), slack=1e-13, tol=1e-10)[0] <= 1


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("rate", "patience"),
    [
        (0.3, "det(95)"),
        (0.1, "uniform(low=60, high=80)"),
        (0.2, "erlang(k=20, mean=600)"),
        (3, "det(60)"),
        (8, "exp(mean=10)"),
    ],
)
def test_rare_events_keep_their_digits(rate, patience, rule):
    queue = ip.Queue(ip.Exponential(rate=rate), "exp(mean=1)", patience, rule=rule)
    result, exact = lattice(queue), oracles.mm1(queue)
    assert min(exact["loss_probability"], exact["p_no_wait"]) < 1e-8
    assert result.loss_probability == approx(exact["loss_probability"], rel=2e-4, abs=0)
    assert (result.mean_wait_lost, result.mean_busy_period) == approx(
        (exact["mean_wait_lost"], exact["mean_busy_period"]), rel=1e-6
    )


def test_rare_emptying_by_one_long_gap():
    # Here the law is convex in the logarithm, which one exponential tilt cannot follow.
    queue = ip.Queue("lognormal(mean=0.125, sigma=0.65)", "exp(mean=1)", "det(40)", rule="sojourn")
    dual = ip.approximations.daley.mg1(ip.approximations.daley.dual(queue))
    assert lattice(queue).p_no_wait == approx(dual.loss_probability, rel=1e-5, abs=0)


def test_probabilities_beyond_a_double_are_flagged():
    light, heavy = (
        lattice(ip.Queue("exp(rate=1)", "exp(mean=1)", "det(1000)").replace(load=load)) for load in (0.1, 20)
    )
    assert (light.loss_probability, light.mean_wait_lost, light.mean_wait) == (0, None, approx(1 / 9))
    assert (heavy.p_no_wait, heavy.mean_busy_period, heavy.loss_probability) == (0, math.inf, approx(0.95))
    assert "below 1e-90" in light.notes[0]
    assert "reported as 0" in heavy.notes[0]


@pytest.mark.parametrize("service", ["lomax(shape=2.2, mean=1)", "lognormal(mean=1, sigma=2)", "det(1)"])
@pytest.mark.parametrize("load", [0.5, 0.999])
def test_no_patience(service, load):
    queue = ip.Queue(ip.Exponential(rate=load), service)
    result = lattice(queue)
    assert oracles.shortness(result, oracles.pollaczek_khinchine(queue))[0] <= 1
    assert (result.loss_probability, result.mean_wait_lost, result.wait_lost) == (0, None, None)


def test_infinite_means_are_inf():
    result = lattice(ip.Queue("exp(rate=0.5)", "lomax(shape=1.8, mean=1)", "det(0)"))
    assert (result.mean_offered_wait, result.mean_wait, result.loss_probability) == (math.inf, 0, approx(1 / 3))


def test_ties():
    stay, leave = (ip.solve(ip.Queue(COIN, COIN, "det(2)", ties=ties)) for ties in ("stay", "leave"))
    assert stay.method.startswith("exact chain")
    assert (stay.loss_probability, stay.p_no_wait, leave.loss_probability, leave.p_no_wait) == approx(
        (1 / 17, 6 / 17, 1 / 11, 6 / 11)
    )
    nobody = lattice(MAIN.replace(patience="det(0)", ties="leave"))
    assert (nobody.loss_probability, nobody.mean_wait_served, nobody.utilization) == (1, None, 0)
    # Only an arrival to an empty queue can finish in exactly its service time.
    assert lattice(ip.Queue("exp(rate=2)", "det(0.3)", "det(0.3)", rule="admission")).loss_probability == approx(
        0.6 / 1.6, abs=1e-6
    )


def test_batch_arrivals():
    # Geometric batches: the wait of M^X/M/1 is rho / (1 - rho) + (E[X^2] - E[X]) / (2 E[X] (1 - rho)).
    result = lattice(ip.Queue(ip.Mixture(["det(0)", "exp(mean=4)"], [0.5, 0.5]), "exp(mean=1)"))
    assert (result.mean_wait, result.p_no_wait) == approx((3, 0.25), abs=3e-6)


MIXED = [
    MAIN,
    ip.Queue(
        "det(1)",
        "mixture(laws=[det(2), exp(mean=0.5)], probabilities=[0.5, 0.5])",
        "discrete(values=[1, 2, inf], probabilities=[0.4, 0.4, 0.2])",
    ),
    ip.Queue(COIN, "discrete(values=[0, 1, 4], probabilities=[0.2, 0.4, 0.4])", "uniform(low=0, high=6)"),
    ip.Queue("det(1)", ip.Deterministic(math.sqrt(2)), ip.Discrete([1.5, math.pi], [0.5, 0.5])),
    ip.Queue(
        "lomax(shape=3, mean=0.3)",
        ip.Empirical(np.random.default_rng(0).gamma(2, 0.5, 3000)),
        "lomax(shape=0.8, scale=1)",
    ),
]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("queue", "ties"), [*((queue, "stay") for queue in MIXED), (MIXED[1], "leave")])
def test_everything_matches_simulation(queue, ties, rule):
    queue = queue.replace(rule=rule, ties=ties)
    result, run = ip.solve(queue, 1e-4), ip.simulate(queue, 400_000, seed=1)
    for name in MEASURES:
        allowed = 2.2 * half_width(run, name) + error_of(result, name, 1e-4)
        assert getattr(result, name) == approx(getattr(run, name), abs=allowed), name
    for name in LAWS:
        x = [0, 0.43, 1, 2.71]
        assert getattr(result, name).cdf(x) == approx(
            getattr(run, name).cdf(x), abs=2.2 * at_most(getattr(run, name).error, 0.02) + 1e-3
        ), name


@given(st.integers(0, 10**6), st.sampled_from(RULES), st.sampled_from([1e-6, 1e6]))
def test_invariants(seed, rule, factor):
    rng = np.random.default_rng(seed)
    kinds = ["exp", "erlang", "hyperexp", "lognormal", "uniform", "weibull"]
    laws = [oracles.random_law(rng, mean, kinds) for mean in (rng.uniform(0.4, 3), 1, rng.uniform(0.5, 6))]
    result, rescaled = (ip.solve(ip.Queue(*(law.scaled(f) for law in laws), rule=rule), 1e-5) for f in (1, factor))
    for name, power in MEASURES.items():
        value = getattr(result, name)
        assert value is None or 0 <= value == approx(getattr(rescaled, name) / factor**power, rel=1e-6, abs=1e-9)
    cdf = result.offered_wait.cdf(np.linspace(0, 30, 500))
    assert (np.diff(cdf) >= 0).all()
    assert cdf[0] == approx(result.p_no_wait, abs=at_most(result.offered_wait.error, 1e-4) + 1e-5)


def test_the_node_limit_gives_a_warning_and_an_honest_error():
    with pytest.warns(ip.AccuracyWarning, match="max_nodes"):
        result = ip.solve(MAIN, 1e-10, max_nodes=1024)
    assert result.details["nodes"] <= 1024
    assert abs(result.loss_probability - lattice(MAIN, 1e-9).loss_probability) < result.error["loss_probability"] < 1e-4


@pytest.mark.parametrize(("ties", "free"), [("leave", 0.5), ("stay", 0)])
def test_a_tie_decides_whether_the_queue_empties(ties, free):
    assert ip.solve(ip.Queue("det(0.5)", "det(1)", "det(0.5)", ties=ties), warn=False).p_no_wait == approx(free)


@pytest.mark.parametrize("arrival", ["det(0.7)", "uniform(0.4, 0.5)", "gamma(shape=3000, mean=0.52)"])
@pytest.mark.parametrize("patience", ["discrete(values=[0.5, 1], probabilities=[0.5, 0.5])", "uniform(0.5, 1)"])
def test_one_gap_crosses_the_workloads_at_which_all_join(arrival, patience):
    queue = ip.Queue(arrival, "det(2)", patience)
    result, run = ip.solve(queue, 1e-4, warn=False), ip.simulate(queue, 200_000, seed=1)
    for name in ("p_no_wait", "mean_offered_wait", "mean_wait_served"):
        assert getattr(result, name) == approx(getattr(run, name), abs=3 * half_width(run, name) + 1e-4)


def test_a_lower_end_that_is_too_high_is_noticed():
    queue = ip.Queue("exp(rate=2)", "exp(mean=1)", "exp(mean=3000)")
    problem = make_problem(queue, 1e-6, 2**20)
    too_high = np.maximum(problem.decay.downward, 0.95 * problem.decay.mode)
    misled = replace(problem, decay=problem.decay._replace(downward=too_high))
    assert solve_problem(misled).mean_offered_wait == approx(ip.solve(queue).mean_offered_wait, rel=1e-6)


@pytest.mark.parametrize("service", [7, 40])
def test_regular_gaps_keep_their_rhythm_through_a_long_service(service):
    # In a loss system a cycle holds one arrival, and each later one that comes within the service.
    queue = ip.Queue("gamma(shape=3000, mean=0.52)", ip.Deterministic(service), "det(0)")
    lost = stats.gamma.cdf(service, 3000 * np.arange(1, 200), scale=0.52 / 3000).sum()
    assert ip.solve(queue).mean_customers_per_busy_period == approx(1 + lost, rel=1e-6)


def test_discrete_gaps_keep_their_rhythm_through_a_long_service():
    queue = ip.Queue("discrete(values=[1, 2], probabilities=[0.5, 0.5])", "det(14)", "det(0)")
    lost = sum(2 / 3 + (-0.5) ** time / 3 for time in range(1, 14))
    assert ip.solve(queue).mean_customers_per_busy_period == approx(1 + lost, rel=1e-12)


def test_a_rhythm_that_the_lattice_cannot_span_is_in_the_error():
    queue = ip.Queue("det(1)", "uniform(900.2, 900.4)", "det(0)")
    with pytest.warns(ip.AccuracyWarning):
        result = ip.solve(queue, max_nodes=2**13)
    assert "rhythm" in result.notes[0]
    assert abs(result.p_no_wait - 1 / 901) <= error_of(result, "p_no_wait")
