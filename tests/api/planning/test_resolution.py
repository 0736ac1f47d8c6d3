import pytest

import impatient as ip
from impatient import methods

SIMULATED = ip.Queue("exp(rate=1.4)", "det(1)", servers=2, room=5)


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setattr(methods, "SIMULATED_CUSTOMERS", 20_000)


@pytest.mark.parametrize(
    ("search", "target"),
    [
        (ip.fewest_places, {"max_blocking": 1e-9}),
        (ip.fewest_places, {"max_loss": 1e-4}),
        (ip.staff, {"max_blocking": 1e-9}),
        (ip.staff, {"max_mean_wait": 1e-12}),
        (ip.staff, {"min_service_level": 1 - 1e-9, "within": 1}),
    ],
)
def test_a_target_below_what_a_simulation_sees_is_refused(search, target):
    with pytest.raises(ip.InputError, match=r"cannot be resolved.*simulation"):
        search(SIMULATED, **target)


def test_so_is_a_limit_and_a_forecast():
    with pytest.raises(ip.InputError, match=r"cannot be resolved.*simulation"):
        ip.patience_limit(SIMULATED.replace(room=None, load=0.01), max_loss=1e-9)
    with pytest.raises(ip.InputError, match=r"cannot be resolved.*simulation"):
        ip.staff_forecast({"calls": [20]}, interval="30min", service="det(3min)", patience="det(1min)", max_loss=1e-9)


def test_a_target_below_the_floor_of_an_exact_method_is_refused():
    queue = ip.Queue("exp(rate=0.1)", "det(1)")
    assert ip.fewest_places(queue, max_blocking=1e-250).result.blocking_probability > 0
    with pytest.raises(ip.InputError, match="cannot be resolved"):
        ip.fewest_places(queue, max_blocking=1e-300)
    with pytest.raises(ip.InputError, match="cannot be resolved"):
        ip.fewest_places(ip.Queue("exp(rate=0.2)", "erlang(k=2, mean=1)", servers=2), max_blocking=1e-250)


def test_a_target_within_the_error_of_a_resolved_measure_is_answered_with_a_warning():
    near = ip.solve(SIMULATED.replace(room=2), warn=False).blocking_probability * 1.001
    with pytest.warns(ip.AccuracyWarning, match="off by a place"):
        assert ip.fewest_places(SIMULATED, max_blocking=near).room == 2


def test_what_cannot_happen_needs_no_resolving():
    queue = ip.Queue("det(1)", "uniform(low=2, high=3)", "det(9)", rule="sojourn")
    assert ip.staff(queue, max_mean_wait=0).servers == 3


@pytest.mark.filterwarnings("ignore::impatient.AccuracyWarning")
@pytest.mark.parametrize("target", [{"max_loss": 1e-9}, {"min_service_level": 1 - 1e-9, "within": 0.1}])
@pytest.mark.parametrize("change", [{}, {"room": 1}, {"patience": "det(3)", "rule": "sojourn"}])
def test_nobody_is_lost_or_late_where_nobody_can_wait(change, target):
    queue = ip.Queue("det(1)", "uniform(low=2, high=3)", "exp(mean=1)")
    assert ip.staff(queue.replace(**change), **target).servers == 3


@pytest.mark.filterwarnings("ignore::impatient.AccuracyWarning")
def test_the_served_cannot_wait_longer_than_their_patience():
    queue = ip.Queue("exp(rate=4.5)", "det(1)", "det(1)")
    assert ip.staff(queue, min_service_level=1, within=2, kind="served", max_loss=0.06).servers == 5


def test_a_rare_loss_during_service_is_still_refused():
    queue = ip.Queue("det(1)", "uniform(low=2, high=3)", "det(2.9999999)", rule="sojourn")
    with pytest.raises(ip.InputError, match="cannot be resolved"):
        ip.staff(queue, max_loss=2e-7)


@pytest.mark.filterwarnings("ignore::impatient.AccuracyWarning")
def test_a_high_service_level_is_judged_by_its_error_near_the_target():
    # So long a patience hardly matters, and the queue without it is exact.
    exact = ip.Queue("exp(rate=4.5)", "det(1)")
    target = {"min_service_level": 0.99, "within": 1.6}
    assert ip.staff(exact.replace(patience="det(1000)"), **target).servers == ip.staff(exact, **target).servers == 6
