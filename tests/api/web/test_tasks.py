import json
import shlex
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

import impatient as ip
from impatient.web.answers import Section, UserFile, command_line
from impatient.web.forms import Control, ControlError, controls_of, read_form
from impatient.web.messages import control_named_in, in_plain_words
from impatient.web.tasks import TASKS

pytestmark = pytest.mark.filterwarnings("ignore::impatient.AccuracyWarning")


def parts_of(name, file, **typed):
    task = TASKS[name]
    example = {name: control.example for name, control in controls_of(task.groups).items()}
    values, problems = read_form(task.groups, example | typed)
    assert problems == {}
    return (part for part in task.answer(values, file) if isinstance(part, Section))


def first_answer(name, **typed):
    return next(parts_of(name, None, **typed))


@pytest.mark.parametrize(
    ("kind", "unit", "text", "value"),
    [
        ("time", "s", "3:20", 200),
        ("time", "h", "1:30", 5400),
        ("percent", "%", "99.999", 0.99999),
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
        ("number", "1,200", "Write 1200 or 1.2000"),
        ("number", "1.200", "Write 1200 or 1.2000"),
        ("time", "2:30", "Write 150 s or 150 min"),
        ("percent", "0.8", "Write 80, or 0.8%"),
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
        Control("a", "A", kind, unit="min", is_seldom_small=kind == "percent").read(text)


@given(st.text(min_size=1), st.text())
def test_a_command_gives_the_shell_its_text_back(file, column):
    _, _, name, *flag = shlex.split(command_line("staff", file, {"calls": column}))
    assert name == (f"./{file}" if file.startswith("-") else file)
    assert "=".join(flag) == f"--calls={column}"


@pytest.mark.parametrize(
    ("message", "control", "plain"),
    [
        ("give --date-order dmy", "date_order", "Give <Order of dates: day, month, year>."),
        ("try --decimal . or --decimal ,", "decimal", "Try <Decimal mark: point> or <Decimal mark: comma>."),
        ("add max_loss (--max-loss) to prevent that", "loss", "Add <Most calls lost> to prevent that."),
        ("the target max_occupancy=0.01 is too low", "occupancy", "The target <Highest occupancy> is too low."),
        ("give their length, as in --interval 30min", "interval", "Give their length under <Length of an interval>."),
        ("give one, as in patience='det(2s)' (--patience)", "patience", "Give one under <Average patience>."),
        ("use --where queue=NAME or --queue-name", "where_column", "Use <Keep only rows where>."),
        ("try --calls 'a b+c' --aht d", "calls", "Try 'a b' plus 'c' under <Calls> and 'd' under <Handle time>."),
        ("say --wait a+b", "wait", "Say 'a' plus 'b' under <Time in the queue>."),
        ("it is long; --carry-over solves it", "carry_over", "It is long; <Carry the queue over> solves it."),
        ("it has bursts; use --arrival-law mmpp", None, "It has bursts."),
    ],
)
def test_messages_name_controls_in_place_of_flags(message, control, plain):
    groups = TASKS["day"].groups
    assert control_named_in(message, groups) == control
    assert in_plain_words(message, groups) == plain.replace("<", "\u201c").replace(">", "\u201d")


@pytest.mark.parametrize(
    ("name", "typed", "options"),
    [
        ("queue_log", {}, {}),
        ("stamps.csv", {}, {"arrival": "queued", "answered": "answered", "ended": "ended"}),
        (
            "parts.csv",
            {"wait_2": "abandon_time", "service": "talk", "service_2": "wrap"},
            {"arrival": "arrival", "wait": "queue_time+abandon_time", "service": "talk+wrap"},
        ),
    ],
)
def test_logs_are_recognised_and_their_columns_added(exports, tmp_path, name, typed, options):
    path = shutil.copy(exports / name, tmp_path / "upload")
    log, staffing = parts_of("day", UserFile(str(path), name), shifts="", **typed)
    fitted = ip.fit(path, **options)
    assert log.table == fitted._summary().fields
    plan = ip.staff_forecast(
        fitted.forecast(), interval="30min", patience="exp(mean=180s)", min_service_level=0.8, within="20s"
    )
    assert {field.heading: field.cells for field in staffing.table}["needed"] == [str(row["servers"]) for row in plan]


def test_doubtful_or_missing_handle_times_are_asked_about(tmp_path):
    (path := tmp_path / "upload").write_text("time,calls,aht\n9:00,100,3\n9:15,100,4\n")
    (section,) = parts_of("day", UserFile(str(path), "day.csv"), shifts="", interval="30")
    assert ("--unit min" in section.notes[0], "intervals of 1800 s overlap" in " ".join(section.notes)) == (True, True)
    path.write_text("time,calls\n9:00,100\n9:15,100\n")
    with pytest.raises(ControlError, match="fixed_aht"):
        list(parts_of("day", UserFile(str(path), "day.csv")))


@pytest.mark.parametrize(
    ("typed", "changes", "targets"),
    [
        ({"patience": ""}, {"patience": None}, {}),
        ({"occupancy": "85", "loss": "2"}, {}, {"max_occupancy": 0.85, "max_loss": 0.02}),
        ({"service_spread": "150"}, {"service": "lognormal(mean=240s, scv=2.25)"}, {}),
        ({"patience_spread": "0"}, {"patience": "det(180s)"}, {}),
        ({"patience_spread": "50"}, {"patience": "erlang(k=4, mean=180s)"}, {}),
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
