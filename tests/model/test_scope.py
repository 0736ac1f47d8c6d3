"""A field or a rule that nobody has declared is refused everywhere."""

import inspect
from dataclasses import dataclass, fields

import pytest
from pytest import approx

import impatient as ip
from impatient.approximations.catalog import CATALOG
from impatient.methods import METHODS
from impatient.model import steady_state
from impatient.model.queue import arguments_of
from impatient.model.rules import RULES, Rule
from impatient.model.scope import ANY_RULE, MANY_SERVERS, Scope


@dataclass(frozen=True, init=False)
class Extended(ip.Queue):
    vacation: float = 0.0


def extended(queue, vacation):
    found = Extended(**arguments_of(queue))
    vars(found)["vacation"] = vacation
    return found


# Between them these are in reach of every method and every formula.
QUEUES = [
    ip.Queue(gaps, service, patience, servers, rule)
    for gaps in ("exp(mean=1)", "det(1)")
    for service in ("exp(mean=1)", "det(3.14159265358979)")
    for patience in ("det(8)", "exp(mean=2)")
    for servers in (1, 3)
    for rule in ("wait", "sojourn")
] + [
    ip.Queue("exp(mean=1)", "det(1)", servers=3),
    ip.Queue("exp(mean=1)", "exp(mean=1)", room=2, retry_probability=0.5, retry_delay="exp(mean=1)"),
    ip.Queue("exp(mean=2)", "exp(mean=1)", order="lifo"),
    ip.Queue("exp(mean=2)", "exp(mean=1)", classes=["a(share=0.5)", "b(share=0.5, priority=2)"]),
]
PACKAGES = [ip, ip.chains, ip.discretize, *(getattr(ip.approximations, name) for name in ip.approximations.__all__)]
FUNCTIONS = [
    function
    for package in PACKAGES
    for function in (getattr(package, name) for name in getattr(package, "__all__", ()))
    if inspect.isfunction(function) and "queue" in inspect.signature(function).parameters
]
ARGUMENTS = {"alpha": "min", "cdf": abs, "path": "unwritten.toml", "grid": {"load": [1]}, "changes": {"same": {}}}


@pytest.fixture(autouse=True)
def stability_is_declared(monkeypatch):
    """Nearly everything asks about stability first, so that one refusal would hide any that is missing."""
    monkeypatch.setattr(steady_state, "STABILITY_SCOPE", Scope((*MANY_SERVERS, "vacation"), ANY_RULE))


@pytest.mark.parametrize("entry", [*METHODS.values(), *CATALOG], ids=lambda entry: entry[0][:30])
def test_no_method_or_formula_takes_a_new_feature(entry):
    assert any(entry.applies(extended(queue, 0.0)) for queue in QUEUES)
    assert not any(entry.applies(extended(queue, 1.5)) for queue in QUEUES)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_no_public_function_takes_a_new_feature(function):
    queue = extended(QUEUES[0], 1.5)
    _, *others = inspect.signature(function).parameters.values()
    arguments = [
        ARGUMENTS.get(other.name, 1)
        for other in others
        if other.default is other.empty and other.kind is not other.VAR_KEYWORD
    ]
    if function in (ip.sweep, ip.compare):
        assert "vacation=1.5" in function(queue, *arguments)[0]["failure"]
    else:
        with pytest.raises(ip.InputError, match=r"vacation=1\.5"):
            function(queue, *arguments)


class Bursts(ip.Exponential):
    dependence = "bursty"


class NotALaw:
    mean = 1.0


@pytest.mark.parametrize("arrival", [Bursts(mean=1), NotALaw()], ids=["law", "other"])
def test_nothing_takes_a_new_kind_of_arrivals(arrival):
    for queue in (queue.replace() for queue in QUEUES):
        vars(queue)["arrival"] = arrival
        assert not any(entry.applies(queue) for entry in [*METHODS.values(), *CATALOG])
        with pytest.raises(ip.InputError, match="assumes independent times"):
            ip.solve(queue)


def test_a_scope_may_list_a_kind_of_arrivals():
    queue = ip.Queue(Bursts(mean=2), "exp(mean=1)")
    assert [Scope(names, ANY_RULE).covers(queue) for names in (["bursty service"], ["bursty arrival"])] == [False, True]


def test_a_new_rule_is_simulated_and_otherwise_refused(monkeypatch):
    monkeypatch.setitem(RULES, "balk", Rule("balk", covers_service=False, waits_in_vain=False, cuts_service=False))
    for queue in (queue.replace(rule="balk") for queue in QUEUES if queue.patience):
        assert [name for name, method in METHODS.items() if method.applies(queue)] == ["simulation"]
        assert not any(entry.applies(queue) for entry in CATALOG)
    # Leaving at once changes the wait of the lost, and nothing else.
    balking = ip.solve(QUEUES[0].replace(rule="balk"), 0.05)
    assert balking.loss_probability == approx(ip.solve(QUEUES[0]).loss_probability, abs=0.005)
    assert balking.mean_wait_lost == 0


@pytest.mark.parametrize(
    "feature",
    [
        {"room": 2},
        {"rule": "unaware"},
        {"order": "lifo"},
        {"lifo_above": 3},
        {"retry_probability": 0.5, "retry_delay": "exp(mean=1)"},
        {"retry_probability": 0.5, "retry_delay": "exp(mean=1)", "max_attempts": 2},
    ],
)
def test_no_function_of_a_paper_ignores_a_room_retries_or_wasted_work(feature, monkeypatch):
    monkeypatch.undo()
    takers = {"phase_chain", "class_chain", "whitt"} if "room" in feature else set()
    for function in (
        function for function in FUNCTIONS if function.__name__ not in {*ip.__all__, "retry_chain", *takers}
    ):
        _, *others = inspect.signature(function).parameters.values()
        arguments = [ARGUMENTS.get(other.name, 1) for other in others if other.default is other.empty]
        with pytest.raises(ip.InputError, match=next(iter(feature))):
            function(ip.Queue("exp(mean=2)", "exp(mean=1)", "det(8)", **feature), *arguments)


def test_the_signature_of_queue_matches_its_fields():
    parameters = inspect.signature(ip.Queue).parameters.values()
    defaults = [(item.name, item.default) for item in fields(ip.Queue)]
    assert [parameter.name for parameter in parameters] == [name for name, _ in defaults]
    assert [(parameter.name, parameter.default) for parameter in parameters][2:] == defaults[2:]
