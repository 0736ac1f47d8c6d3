import math

import numpy as np
import pytest
from class_oracles import chain_shortfall, random_exponential_classes, random_general_classes
from event_oracles import cobham_waits
from many_server_oracles import shortfall
from scipy import integrate

import impatient as ip

NAMES = ("loss_probability", "p_no_wait", "mean_wait")


def classes(servers, *rows, **options):
    """Return a queue from rows of a rate, a priority, a service and a patience."""
    total = sum(row[0] for row in rows)
    named = {
        name: {"share": rate / total, "priority": priority, "service": service, "patience": patience}
        for name, (rate, priority, service, patience) in zip("abcdef", rows)
    }
    return ip.Queue(options.pop("arrival", f"exp(rate={total})"), servers=servers, classes=named, **options)


EXP = "exp(mean=1)"
SHORT = "weibull(shape=1.5, scale=0.75)"
LONG = "weibull(shape=2, scale=1.5)"
# The measures in NAMES and the service level within 0.1, from an independent program, and how far they are good.
REFERENCE = [
    (
        classes(10, (6, 1, EXP, "exp(mean=0.5)"), (6, 2, EXP, "exp(mean=4)")),
        [[0.20658558, 0.14952179, 0.10329279, 0.49295545], [0.18469017, 0.14952179, 0.73876067, 0.20571785]],
        2e-8,
    ),
    (
        classes(
            10,
            (3, 1, EXP, "det(0.3)"),
            (4, 2, EXP, "weibull(shape=1.5, scale=1)"),
            (4, 3, EXP, "weibull(shape=2, scale=2)"),
        ),
        [
            [0.06983544, 0.21523227, 0.09315434, 0.62536282],
            [0.11872325, 0.21523224, 0.18831931, 0.44930203],
            [0.2137356, 0.21523224, 0.66143063, 0.27658836],
        ],
        2e-6,
    ),
    (
        classes(1, (0.4, 1, EXP, "weibull(shape=2, scale=3)"), (0.5, 2, EXP, "det(5)")),
        [[0.15713066, 0.2388447, 0.80717956, 0.28925275], [0.15198488, 0.2388447, 2.04832153, 0.25982567]],
        2e-8,
    ),
    (
        classes(5, (4, 1, "exp(mean=0.5)", SHORT), (1.6, 1, "exp(mean=2)", LONG)),
        [[0.26951094, 0.34797128, 0.23928567, 0.42427319], [0.10822201, 0.34797128, 0.31825103, 0.42564045]],
        2e-8,
    ),
    (
        classes(5, (4, 1, "exp(mean=0.5)", SHORT), (1.6, 2, "exp(mean=2)", LONG)),
        [[0.15621425, 0.36717979, 0.16195606, 0.50763079], [0.19067607, 0.36717979, 0.41141353, 0.43734551]],
        2e-8,
    ),
]


def assert_agrees_with_simulation(result, customers=1_000_000):
    simulated = ip.simulate(result.queue, customers, seed=1)
    for name, found in result.classes.items():
        other = simulated.classes[name]
        for measure in (*NAMES, "utilization"):
            allowed = 2 * other.error[measure] + found.error[measure]
            assert getattr(found, measure) == pytest.approx(getattr(other, measure), abs=allowed), (name, measure)


@pytest.mark.parametrize(("queue", "rows", "good_to"), REFERENCE)
def test_the_reference_values_lie_within_the_errors(queue, rows, good_to):
    result = ip.solve(queue, 1e-5 if good_to > 1e-6 else 1e-6)
    assert result.method.startswith("classes")
    for found, (*values, level) in zip(result.classes.values(), rows):
        for name, value in zip(NAMES, values):
            assert getattr(found, name) == pytest.approx(value, abs=found.error[name] + good_to)
        assert found.service_level(0.1) == pytest.approx(level, abs=found.wait_served.error + good_to)


def test_different_lognormal_services_agree_with_a_long_simulation():
    rows = [(12, 1, "lognormal(mean=0.5, sigma=0.7)", SHORT), (9.5, 2, "lognormal(mean=1.5, sigma=1)", LONG)]
    first, second = ip.solve(classes(20, *rows), 1e-3).classes.values()
    assert first.loss_probability == pytest.approx(0.03058124, abs=3 * 2.37e-5 + first.error["loss_probability"])
    assert second.mean_wait == pytest.approx(0.29617241, abs=3 * 1.97e-4 + second.error["mean_wait"])


def test_one_lognormal_service_meets_five_digits():
    law = "lognormal(mean=1, sigma=1)"
    first, second = ip.solve(classes(100, (30, 1, law, SHORT), (72, 2, law, LONG)), 1e-5).classes.values()
    assert first.loss_probability == pytest.approx(0.00272227, abs=3 * 6.32e-6)
    assert second.loss_probability == pytest.approx(0.04744768, abs=3 * 1.05e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_errors_cover_the_exact_chain(seed):
    ratio, where = chain_shortfall(ip.solve(random_exponential_classes(seed)))
    assert ratio <= 1, where


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_any_laws_agree_with_the_simulation(seed):
    assert_agrees_with_simulation(ip.solve(random_general_classes(seed), 1e-3, "classes", warn=False))


@pytest.mark.parametrize("services", [[EXP, EXP], ["erlang(k=3, mean=0.5)", "hyperexp(mean=1.2, scv=3)"]])
def test_with_no_patience_the_waits_are_cobhams(services):
    rates = [0.2, 0.6]
    laws = [ip.as_law(text) for text in services]
    result = ip.solve(classes(1, (0.2, 1, laws[0], None), (0.6, 2, laws[1], None)))
    exact = cobham_waits(rates, [law.mean for law in laws], [law.moment(2) for law in laws])
    for found, wait in zip(result.classes.values(), exact):
        assert found.mean_wait == pytest.approx(wait, abs=found.error["mean_wait"])


@pytest.mark.parametrize(("servers", "service"), [(1, "erlang(k=2, mean=1)"), (1000, EXP)])
def test_with_exponential_patience_priorities_do_not_change_the_loss_of_all(servers, service):
    patience = "exp(mean=0.7)"
    result = ip.solve(classes(servers, *[(servers * 0.35, priority, service, patience) for priority in (1, 2, 3)]))
    alike = ip.solve(ip.Queue(f"exp(rate={servers * 1.05})", service, patience, servers))
    allowed = result.error["loss_probability"] + alike.error["loss_probability"]
    assert result.loss_probability == pytest.approx(alike.loss_probability, abs=allowed)


def test_classes_that_differ_only_in_patience_are_the_pooled_queue():
    queue = classes(1, (0.48, 1, "det(1)", "det(2.5)"), (0.77, 1, "det(1)", None)).replace(load=1.25)
    queue = queue.replace(**{"classes.a.share": 0.6})
    result = ip.solve(queue)
    # Bae's formula for M/D/1, in which 60% leave after 2.5.
    assert result.loss_probability == pytest.approx(0.24360296405, abs=1e-6)
    assert result.classes["a"].loss_probability == pytest.approx(0.24360296405 / 0.6, abs=2e-6)
    assert result.classes["b"].loss_probability == 0


def test_a_shared_service_gives_what_the_general_method_gives():
    queue = classes(6, (3, 1, "erlang(k=2, mean=1)", SHORT), (3, 1, "erlang(k=2, mean=1)", "det(1)"))
    pooled, general = ip.solve(queue), ip.solve(queue, method="classes")
    assert pooled.method != general.method
    for name in queue.classes:
        assert shortfall(general.classes[name], pooled.classes[name])[0] <= 1


@pytest.mark.parametrize("gaps", ["erlang(k=3, mean=0.2)", "mmpp(rates=[2, 9], switches=[[0, 0.5], [1, 0]])"])
def test_one_line_takes_any_gaps(gaps):
    result = ip.solve(classes(5, (3, 1, "exp(mean=0.5)", SHORT), (2, 1, "exp(mean=2)", LONG), arrival=gaps))
    assert result.method.startswith("classes")
    assert_agrees_with_simulation(result)


def test_priorities_with_other_gaps_are_simulated_and_say_so():
    with pytest.warns(ip.AccuracyWarning, match="simulated"):
        result = ip.solve(classes(2, (1, 1, EXP, SHORT), (1, 2, EXP, LONG), arrival="erlang(k=2, mean=0.5)"))
    assert set(result.classes) == {"a", "b"}


@pytest.mark.parametrize("priority", [0, 1, 2])
def test_only_the_work_of_those_who_never_give_up_must_fit(priority):
    queue = classes(1, (0.5, 1, "exp(mean=0.1)", None), (0.5, priority, "exp(mean=10)", "exp(mean=0.1)"))
    assert queue.patient_load == pytest.approx(0.05)
    assert ip.check(queue).stable
    assert_agrees_with_simulation(ip.solve(queue))


def test_patient_customers_with_long_services_are_unstable_though_the_pooled_queue_is_not():
    queue = classes(1, (0.2, 1, "exp(mean=6)", None), (1.8, 1, "exp(mean=0.01)", EXP))
    with pytest.raises(ip.UnstableQueueError, match="class 'a' starves"):
        ip.solve(queue)


def test_a_patient_class_starves_behind_an_impatient_one():
    # The first class is M/M/1+M with all rates 1, so a slot of the second lasts e - 1 on average.
    most = 1 / (math.e - 1)
    assert ip.solve(classes(1, (1, 1, EXP, EXP), (0.97 * most, 2, EXP, None))).classes["b"].loss_probability == 0
    starved = classes(1, (1, 1, EXP, EXP), (1.01 * most, 2, EXP, None))
    with pytest.raises(ip.UnstableQueueError, match="class 'b' starves"):
        ip.solve(starved)
    assert not ip.check(starved).stable


def test_a_class_that_is_never_reached_is_all_lost():
    result = ip.solve(classes(1000, (1500, 1, EXP, EXP), (100, 2, EXP, "exp(mean=2)")), warn=False)
    assert result.classes["a"].loss_probability == pytest.approx(1 / 3, abs=1e-6)
    assert result.classes["b"].loss_probability == pytest.approx(1, abs=1e-9)
    assert result.classes["b"].mean_wait == pytest.approx(2)


def test_the_laws_of_a_class_have_its_means():
    result = ip.solve(REFERENCE[4][0])
    times = np.linspace(0, 60, 60_001)
    for name, each in result.classes.items():
        service = result.queue.classes[name].service
        assert integrate.trapezoid(each.response_time.sf(times), times) == pytest.approx(
            each.mean_wait_served + service.mean, rel=1e-5
        )
