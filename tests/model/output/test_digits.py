import math
import random
from decimal import Decimal

import pytest

from impatient.model.output.digits import rounded, rounded_up
from impatient.model.output.summary import Wording, row_notes


def number(text):
    return Decimal(text.lstrip("<>~").replace(",", ""))


def draws(seed):
    """Yield percentages that are tiny, ordinary, near 100 or near a target, with their errors, digits and targets."""
    rng = random.Random(seed)
    for _ in range(20_000):
        small = 10 ** rng.uniform(-11, 0)
        target = rng.choice([2.0, 0.125, 80.0, 99.9, 99.9999])
        near = min(target * (1 + rng.choice([-1, 1]) * small), 100.0)
        value = float(f"{rng.choice([small, 100 * rng.random(), 100 - small, near]):.13g}")
        error = rng.choice([0.0, value * 10 ** rng.uniform(-13, 0.5)])
        yield value, error, rng.choice([3, 4, 6]), rng.choice([None, target]), rng.random() < 0.2


def test_what_is_shown_is_true_known_and_on_the_right_side():
    forms = set()
    for value, error, digits, target, shows_error in draws(1):
        text = rounded(value, error, digits, target=target, whole=100.0, shows_error=shows_error)
        case = (text, value, error, digits, target)
        if text == "unknown":
            assert value - error <= 0 and value + error >= 100, case
            continue
        figure, _, spread = text.partition(" +/- ")
        shown = float(number(figure))
        form = "+/-" if spread else text[0] if text[0] in "<>~" else "plain"
        forms.add(form)
        if form == "<":
            assert value + error <= shown * (1 + 1e-13), case
        elif form == ">":
            assert value - error >= shown * (1 - 1e-13), case
        elif form == "~":
            assert shown == target and abs(value - target) <= error * (1 + 1e-9) + 1e-13, case
        elif target is not None and not (spread and abs(value - target) <= error * (1 + 1e-9)):
            assert (shown > target, shown < target) == (value > target, value < target), case
        if form == "+/-":
            assert abs(shown - value) <= float(number(spread)) >= error * (1 - 1e-13), case
        if form == "plain" and value not in (100, target):
            unit = 10.0 ** number(figure).as_tuple().exponent
            assert error <= unit * (1 + 1e-13), case
            assert abs(shown - value) <= unit / 2 * (1 + 1e-6), case
            assert 0 < shown < 100, case
            # All the known digits are there, up to those asked for.
            assert len(number(figure).as_tuple().digits) >= digits or error > unit / 10, case
    assert forms == {"<", ">", "~", "+/-", "plain"}


@pytest.mark.parametrize(
    ("value", "error", "target", "text"),
    [
        (0.123456, 0, None, "12.3%"),
        (0.123456, 0.004, None, "12%"),
        (0.843, 0.012, None, "84 +/- 2%"),
        (3.21e-12, 1e-20, None, "3.21e-10%"),
        (3e-12, 1e-6, None, "<0.0002%"),
        (0, 0, None, "0%"),
        (1, 0, None, "100%"),
        (1, 1e-14, None, ">99.99%"),
        (0.9997, 0, None, "99.97%"),
        (0.02004, 1e-9, 0.02, "2.004%"),
        (0.79999999, 1e-12, 0.8, "<80%"),
        (0.80000001, 1e-6, 0.8, "~80%"),
        (0.5, math.inf, None, "unknown"),
        (0.5, 5, None, "unknown"),
        (0.0999999996, 0.004, 0.1, "10.0 +/- 0.4%"),
        (None, None, None, "-"),
    ],
)
def test_shares(value, error, target, text):
    assert Wording(None).figures("percentage", [value], [error], target) == [text]


@pytest.mark.parametrize(
    ("pace", "kind", "value", "text"),
    [
        (None, "time", 1234.5, "1,234"),
        (180, "time", 0.25, "0.250 s"),
        (0.05, "time", 0.25, "250 ms"),
        (180, "time", 900, "15.0 min"),
        (180, "time", 3 * 86400, "3.00 d"),
        (180, "time", math.inf, "infinite"),
        (180, "rate", 0.05, "180/h"),
        (0.05, "rate", 18, "18.0/s"),
    ],
)
def test_units(pace, kind, value, text):
    assert Wording(pace).figure(kind, value) == text


def test_the_largest_error_is_rounded_up():
    wording = Wording(60)
    wording.figures("percentage", [0.5, 0.4], [1.1e-4, 1e-6])
    assert wording.accuracy() == "Largest error: 0.02 percentage points."
    assert (rounded_up(7.00001, 4), rounded_up(7.0, 4)) == ("7.001", "7")


def test_a_note_names_all_its_rows():
    assert row_notes(list("abcde"), ["x", "x", None, "y", "x"]) == ["at a to b; e: x", "at d: y"]
