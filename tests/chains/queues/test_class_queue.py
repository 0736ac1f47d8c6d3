"""The chain of a queue with classes, against formulas, reference values and a chain with no reductions."""

import numpy as np
import pytest
from pytest import approx

import impatient as ip
from impatient.approximations.many_servers import cobham_waits
from impatient.chains import MarkovChain, class_chain, erlang_a
from impatient.model.errors import OutOfReachError

MEASURES = ("loss_probability", "p_no_wait", "mean_wait", "mean_queue_length", "utilization")


def queue_of(rate, servers, *rows, **options):
    """Return a queue from the share, priority, mean service and mean patience of each class."""
    classes = {
        name: {
            "share": share,
            "priority": priority,
            "service": f"exp(mean={mean})",
            "patience": limit and f"exp(mean={limit})",
        }
        for name, (share, priority, mean, limit) in zip("abcd", rows)
    }
    return ip.Queue(f"exp(rate={rate})", servers=servers, classes=classes, **options)


def test_reference_values():
    model = class_chain(queue_of(12, 10, (0.5, 1, 1, 0.5), (0.5, 2, 1, 4)))
    found = [(each.loss_probability, each.p_no_wait, each.mean_wait) for each in model.classes.values()]
    assert found[0] == approx((0.20658558, 0.14952179, 0.10329279), abs=1e-8)
    assert found[1] == approx((0.18469017, 0.14952179, 0.73876067), abs=1e-8)
    assert 0 < model.p_full <= 1e-13


@pytest.mark.parametrize(
    "queue",
    [
        queue_of(0.5, 1, (0.3, 2, 0.5, None), (0.3, 1, 1, None), (0.4, 2, 1.5, None)),
        queue_of(0.5, 3, (0.2, 3, 1, None), (0.3, 1, 1, None), (0.5, 2, 1, None)),
    ],
)
def test_cobham(queue):
    waits = {name: each.mean_wait for name, each in class_chain(queue).classes.items()}
    assert waits == approx(cobham_waits(queue), rel=1e-9)


@pytest.mark.parametrize("room", [None, 0, 3])
@pytest.mark.parametrize("priority", [1, 2])
def test_identical_classes_are_erlang_a_in_all(priority, room):
    model = class_chain(queue_of(5, 4, (0.3, 1, 1, 2), (0.7, priority, 1, 2), room=room))
    exact = erlang_a(arrival_rate=5, service_rate=1, patience_rate=0.5, servers=4, room=room)
    assert [getattr(model, name) for name in MEASURES] == approx([getattr(exact, name) for name in MEASURES], rel=1e-10)
    assert model.blocking_probability == approx(exact.p_full, abs=1e-12)
    assert model.throughput == approx(5 * (1 - exact.loss_probability))
    assert model.queue_length_law[:4] == approx(exact.queue_length_law[:4])


def by_enumeration(rate, servers, rows, room):
    """Return the mean busy and waiting of each class, from the classes of everybody in order of arrival."""

    def moves(state):
        busy, line = state
        for k, (share, *_) in enumerate(rows):
            if len(busy) < servers:
                yield (tuple(sorted((*busy, k))), line), rate * share
            elif len(line) < room:
                yield (busy, (*line, k)), rate * share
        for place, k in enumerate(line):
            yield (busy, line[:place] + line[place + 1 :]), 1 / rows[k][3] if rows[k][3] else 0
        first = min(range(len(line)), key=lambda place: rows[line[place]][1], default=0)
        for place, k in enumerate(busy):
            serving = busy[:place] + busy[place + 1 :] + line[first : first + 1]
            yield (tuple(sorted(serving)), line[:first] + line[first + 1 :]), 1 / rows[k][2]

    chain = MarkovChain.explore(((), ()), moves, continuous=True)
    counts = [[[part.count(k) for k in range(len(rows))] for part in state] for state in chain.states]
    return np.tensordot(chain.stationary(), counts, 1)


@pytest.mark.parametrize(
    "rows",
    [
        [(0.1, 1, 1, 0.5), (0.2, 1, 2, None), (0.3, 1, 0.5, 0.5), (0.4, 1, 1, 3)],
        [(0.1, 2, 1, 0.5), (0.2, 1, 2, 2), (0.3, 2, 0.5, 3), (0.4, 1, 1, 1)],
        [(0.1, 5, 1, 0.5), (0.2, -1, 2, None), (0.3, 2, 0.5, 3), (0.4, 2, 1, 3)],
    ],
)
def test_the_reductions_are_exact(rows):
    model = class_chain(queue_of(3, 2, *rows), room=3)
    for each, row, busy, waiting in zip(model.classes.values(), rows, *by_enumeration(3, 2, rows, 3), strict=True):
        rate = 3 * row[0]
        assert (2 * each.utilization, each.mean_queue_length) == approx((busy, waiting), rel=1e-11)
        assert (each.throughput, each.mean_wait) == approx((busy / row[2], waiting / rate), rel=1e-11)
        assert each.loss_probability == approx(1 - busy / row[2] / rate, rel=1e-11)


def test_labels_name_the_states():
    model = class_chain(queue_of(1, 1, (0.2, 2, 1, 1), (0.3, 2, 0.5, 4), (0.5, 1, 1, None)), room=3)
    states = model.chain.states.tolist()
    state = states.index(((0, 1, 0), (0, ("b", "a", "a"))))
    assert (model.busy[state].tolist(), model.waiting[state].tolist()) == ([0, 1, 0], [2, 1, 0])
    moves = {states[j]: rate for j, rate in enumerate(model.chain.matrix.toarray()[state]) if rate > 0}
    assert moves == approx({((0, 1, 0), (0, ("a", "a"))): 2 + 1 / 4, ((0, 1, 0), (0, ("b", "a"))): 2})


TWO = [(0.5, 1, 1, 1), (0.5, 2, 1, 2)]


@pytest.mark.parametrize(
    ("queue", "message"),
    [
        (ip.Queue("exp(rate=1)", "exp(mean=0.5)"), "needs a queue with classes"),
        (queue_of(1, 1, *TWO).replace(arrival="det(1)"), "Poisson arrivals"),
        (queue_of(1, 1, *TWO).replace(**{"classes.b.service": "det(1)"}), "class 'b' has service=det"),
        (queue_of(1, 1, *TWO).replace(**{"classes.a.patience": "det(1)"}), "class 'a' has patience=det"),
        (queue_of(1, 1, *TWO, rule="sojourn"), "rule='wait'"),
        (queue_of(1, 1, *TWO, retry_probability=0.5, retry_delay="exp(mean=1)"), "retry_probability"),
        (queue_of(2, 1, (0.5, 1, 1, None), (0.5, 2, 1, None)), "unstable"),
    ],
)
def test_refusals(queue, message):
    with pytest.raises((ip.InputError, ip.UnstableQueueError), match=message):
        class_chain(queue)


@pytest.mark.parametrize(
    ("queue", "message"),
    [
        (queue_of(1, 10_000_000, *TWO), "servers=10000000 with 2 classes"),
        (queue_of(1, 1, *TWO, room=10_000_000), "room=10000000 needs more"),
        (queue_of(1, 1, (0.5, 1, 1, 1), (0.5, 1, 1, 2), room=10_000_000), "kept in order"),
        (queue_of(9, 2, (0.5, 1, 1, 1), (0.5, 1, 1, 2)), "never full"),
    ],
)
def test_a_chain_too_large_is_refused_before_it_is_built(queue, message):
    with pytest.raises(OutOfReachError, match=message):
        class_chain(queue)


def test_a_room_that_stays_full_up_to_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("impatient.chains.queues.class_queue.MAX_CLASS_STATES", 2000)
    with pytest.raises(OutOfReachError, match="of the arrivals find room=43 full"):
        class_chain(queue_of(2, 1, (0.5, 1, 1, 0.1), (0.5, 2, 1, 100)))
