import pickle

import pytest
from pytest import approx

import impatient as ip
from impatient.model.queue import class_queues, pooled_classes

CLASSES = {
    "gold": {"share": "20%", "service": "exp(mean=2)", "patience": None},
    "a.b (c)": {"share": 0.3, "priority": 2},
    '=1+"x"\\': {"share": 0.5, "priority": 2, "patience": "det(1)"},
}
QUEUE = ip.Queue("exp(rate=3)", "exp(mean=1)", "exp(mean=4)", 4, classes=CLASSES)


def test_a_class_has_its_own_laws_or_the_queues():
    gold, middle, last = class_queues(QUEUE).values()
    assert (gold.service.mean, gold.patience, middle.patience.mean, last.patience.mean) == (2, None, 4, 1)
    assert (gold.arrival_rate, QUEUE.load, QUEUE.patience_law.p_infinite) == approx((0.6, 0.9, 0.2))
    assert pooled_classes(QUEUE).classes is None and pooled_classes(QUEUE).load == approx(0.9)
    assert QUEUE.classes.lines == [["gold"], list(CLASSES)[1:]]


def test_every_form_rebuilds_the_queue(tmp_path):
    ip.save_model(QUEUE, path := tmp_path / "model.toml")
    copies = [ip.load_model(path), ip.Queue(**QUEUE.to_dict()), pickle.loads(pickle.dumps(QUEUE)), QUEUE.replace()]
    assert all(copy == QUEUE and hash(copy) == hash(QUEUE) and copy.to_dict() == QUEUE.to_dict() for copy in copies)
    assert path.read_text().startswith("version = 3")
    texts = ["gold(Share=20%, service=exp(mean=2), patience=none)", "a.b (c)(share=0.8, priority=2)"]
    assert list(QUEUE.replace(classes=texts).classes) == ["gold", "a.b (c)"]


def test_the_queue_needs_no_service_if_all_have_one(tmp_path):
    queue = ip.Queue(
        "exp(rate=1)", classes={"a": {"share": 0.5, "service": "det(1)"}, "b": {"share": 0.5, "service": "det(3)"}}
    )
    ip.save_model(queue, path := tmp_path / "model.toml")
    assert queue.service.mean == 2 and ip.load_model(path) == queue


def test_changes():
    changed = QUEUE.replace(**{"classes.gold.share": 0.6, "classes.a.b (c).patience.mean": 8, "service.mean": 3})
    assert [each.share for each in changed.classes.values()] == approx([0.6, 0.15, 0.25])
    assert [each.service.mean for each in class_queues(changed).values()] == [2, 3, 3]
    assert [each.patience_law.mean for each in class_queues(changed).values()][1:] == [8, 1]
    assert QUEUE.replace(load=2).arrival_rate == approx(8 / 1.2)
    assert QUEUE.replace(classes=None) == ip.Queue("exp(rate=3)", "exp(mean=1)", "exp(mean=4)", 4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"classes": {"a": {"share": 0.5}, "b": {"share": 0.4}}}, "sum to 0.9"),
        ({"classes": ["a(share=0.5)", "a (share=0.5)"]}, "'a' is given twice"),
        ({"classes": {"a": {"share": 1, "priorty": 2}}}, "class 'a'.*Did you mean 'priority'"),
        ({"classes": {"a": {"share": 1}, "b": {"share": 0}}}, "class 'b'.*above 0"),
        ({"classes": {"a": {"share": 1, "priority": 1.5}}}, "whole number"),
        ({"classes": {"a": {"share": 1, "service": "det(1s)"}}}, "with and without units"),
        ({"classes": {"a": {"share": 1, "service": "det(0)"}}}, "classes.a.service.*mean 0"),
        ({"classes": {"a\nb": {"share": 1}}}, "printable"),
        ({"classes": ["gold"]}, "cannot read the class"),
        ({"classes": ["gold(0.2)"]}, "cannot read the class"),
        ({"classes": {str(name): {"share": 1 / 21} for name in range(21)}}, "past the limit of 20"),
        ({"service": None}, "class 'a.b \\(c\\)' has no service"),
        ({"classes.silver.share": 0.1}, "unknown parameter"),
        ({"classes.gold.share": 1}, "leave none for the other"),
    ],
)
def test_bad_classes(changes, cause):
    with pytest.raises(ip.InputError, match=cause):
        QUEUE.replace(**changes)


def test_what_knows_one_class_refuses_several():
    with pytest.raises(ip.InputError, match="does not support classes"):
        ip.approximations.many_servers.whitt(QUEUE)
