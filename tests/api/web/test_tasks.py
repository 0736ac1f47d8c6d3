import json
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

import impatient as ip
from impatient.web.answers import command_line
from impatient.web.forms import Control, ControlError, control_named_in, controls_of, in_plain_words, read_form
from impatient.web.tasks import TASKS

pytestmark = pytest.mark.filterwarnings("ignore::impatient.AccuracyWarning")


def first_answer(name, **typed):
    task = TASKS[name]
    example = {name: control.example for name, control in controls_of(task.groups).items()}
    values, problems = read_form(task.groups, example | typed)
    assert problems == {}
    return next(task.answer(values, None))


@pytest.mark.parametrize(
    ("kind", "unit", "text", "value"),
    [
        ("time", "s", "3:20", 200),
        ("time", "min", "1:30", 5400),
        ("time", "s", "1:00:05", 3605),
        ("time", "s", "4 min", 240),
        ("time", "ms", "250", 0.25),
        ("percent", "%", "99,5 %", 0.995),
        ("number", "", "0,125", 0.125),
        ("count", "", "12", 12),
        ("number", "", " ", None),
    ],
)
def test_what_people_type(kind, unit, text, value):
    assert Control("a", "A", kind, unit=unit).read(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("number", "1,200", "Write 1200 or 1.200"),
        ("number", "nan", "must be a number"),
        ("number", "2**10", "must be a number"),
        ("number", "0", "more than 0"),
        ("percent", "101", "more than 100"),
        ("text", "a" * 501, "longer than 500"),
        ("choice", "other", "choose from the list"),
    ],
)
def test_what_cannot_be_read(kind, text, message):
    with pytest.raises(ValueError, match=message):
        Control("a", "A", kind).read(text)


@given(st.text(min_size=1), st.text())
def test_a_command_gives_the_shell_its_text_back(file, column):
    _, _, name, *flag = shlex.split(command_line("staff", file, {"calls": column}))
    assert name == (f"./{file}" if file.startswith("-") else file)
    assert "=".join(flag) == f"--calls={column}"


def test_messages_name_controls_in_place_of_flags():
    groups = TASKS["day"].groups
    message = "the dates could be read either way; give --date-order dmy"
    assert control_named_in(message, groups) == "date_order"
    assert in_plain_words(message, groups).endswith("give \u201cOrder of dates: day, month, year\u201d.")


@pytest.mark.parametrize(
    ("typed", "changes", "targets"),
    [
        ({"patience": ""}, {"patience": None}, {}),
        ({"occupancy": "85", "loss": "2"}, {}, {"max_occupancy": 0.85, "max_loss": 0.02}),
        ({"service_spread": "150"}, {"service": "lognormal(mean=240s, scv=2.25)"}, {}),
        ({"patience_spread": "0"}, {"patience": "det(180s)"}, {}),
        ({"room": "3"}, {"room": 3}, {}),
        ({"redial": "50", "redial_delay": "2"}, {"retry_probability": 0.5, "retry_delay": "exp(mean=2min)"}, {}),
        (
            {"gold_share": "20", "gold_level": "99"},
            {"classes": {"gold": {"share": 0.2, "priority": 1}, "rest": {"share": 0.8, "priority": 2}}},
            {"min_service_level": {None: 0.8, "gold": 0.99}},
        ),
    ],
)
def test_each_folded_group_reaches_the_queue_and_the_command(run, typed, changes, targets):
    queue = ip.Queue(
        **{"arrival": "exp(rate=120/h)", "service": "exp(mean=240s)", "patience": "exp(mean=180s)"} | changes
    )
    staffing = ip.staff(queue, **{"min_service_level": 0.8, "within": "20s"} | targets)
    section = first_answer("agents", calls="60", **typed)
    agents, level = (field.cells[section.marked_row] for field in section.table[:2])
    assert int(agents) == staffing.servers
    assert float(level.removesuffix("%")) == pytest.approx(100 * staffing.result.service_level(20), abs=0.06)
    (command,) = section.commands
    assert json.loads(run(f"{command.removeprefix('impatient')} --format json")[1])["servers"] == staffing.servers


@pytest.mark.parametrize(
    ("task", "typed", "control"),
    [
        ("agents", {"redial": "50"}, "redial_delay"),
        ("agents", {"gold_level": "90"}, "gold_share"),
        ("agents", {"shrinkage": "100"}, "shrinkage"),
        ("day", {}, "file"),
        ("service", {"rate": "5"}, "service_mean"),
        ("service", {"rate": "5", "service_mean": "100", "burst_rate": "50"}, "burst_length"),
    ],
)
def test_a_missing_part_is_asked_for_at_its_control(task, typed, control):
    with pytest.raises(ControlError) as caught:
        first_answer(task, **typed)
    assert caught.value.args[0] == control
