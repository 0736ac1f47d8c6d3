"""The checks of coverage can fail."""

import math
from dataclasses import replace

import pytest
from day_oracles import day_shortfall, random_day, solved_day
from oracles import mm1, shortness

import impatient as ip
from impatient.model.notes import Note, NoteKind

QUEUE = ip.Queue("exp(rate=1)", "exp(mean=1)", "exp(mean=2)")
USELESS = [math.inf, math.nan, -1.0, 0.5]


def with_error(error, notes=()):
    result = ip.solve(QUEUE)
    return replace(result, error={**result.error, "mean_wait": error}, notes=notes)


@pytest.mark.parametrize("error", USELESS)
def test_a_useless_error_covers_nothing(error):
    with pytest.raises(AssertionError, match="is stated"):
        shortness(with_error(error), mm1(QUEUE))


def test_a_note_excuses_a_wide_error_but_no_infinite_one():
    notes = (Note(NoteKind.TOLERANCE_MISSED, "missed"),)
    assert shortness(with_error(0.5, notes), mm1(QUEUE))[0] <= 1
    with pytest.raises(AssertionError, match="is stated"):
        shortness(with_error(math.inf, notes), mm1(QUEUE))


@pytest.mark.parametrize("value", [math.nan, math.inf, 0.5])
def test_a_wrong_value_is_not_covered(value):
    ratio, name = shortness(replace(ip.solve(QUEUE), mean_wait=value), mm1(QUEUE))
    assert (ratio > 1000, name) == (True, "mean_wait")


def test_a_day_is_held_to_the_same():
    day = random_day(23)
    plan = solved_day(day)
    plan.totals["p_no_wait"] = math.nan
    assert day_shortfall(plan, day) == math.inf
    for error in USELESS:
        plan.totals["loss_probability_error"] = error
        with pytest.raises(AssertionError, match="is stated"):
            day_shortfall(plan, day)
