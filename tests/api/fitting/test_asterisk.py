"""Asterisk's queue_log. The sample has ten calls: 7 served in 1,400 s and 3 lost, after 300 s of waiting in all."""

import pandas as pd
import pytest
from pytest import approx

import impatient as ip

START = 1740992400
RIGHT = (7, 3, 0, 200, 100, 1 / 60)
NAMES = ["time", "callid", "queuename", "agent", "event", "data1", "data2", "data3", "data4", "data5"]


def figures(found):
    assert found.left_out["malformed"] == 0
    counts = (found.served, found.abandoned, found.censored)
    return approx((*counts, found.mean_service, found.mean_patience, found.arrival_rate))


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("asterisk-transfers", RIGHT),
        ("asterisk-ringing", RIGHT),
        ("asterisk-columns.csv", RIGHT),
        ("asterisk-withdraw", (7, 3, 1, 200, 130, 1 / 60)),
    ],
)
def test_exports(exports, name, right):
    assert figures(ip.fit(exports / name)) == right


@pytest.mark.parametrize(
    ("events", "served", "abandoned", "censored", "waited", "talked"),
    [
        (["30 CONNECT|30", "130 ATTENDEDTRANSFER|BRIDGE|b1|30|100|1"], 1, 0, 0, 30, 100),
        (["30 CONNECT|30", "130 ATTENDEDTRANSFER|APP|Dial|30|100|1", "190 COMPLETECALLER|30|160|1"], 1, 0, 0, 30, 100),
        (["30 CONNECT|30", "130 TRANSFER|200|inside", "130 COMPLETEAGENT|30|100"], 1, 0, 0, 30, 100),
        (["30 EXITWITHKEY|1|1"], 0, 1, 0, 30, 0),
        (["30 EXITEMPTY|1|1|30", "30 ABANDON|1|1|30"], 0, 0, 1, 30, 0),
        (["0 EXITEMPTY|1|1|0", "0 EXITWITHTIMEOUT|1|1|0"], 0, 0, 1, 0, 0),
        (["30 SYSCOMPAT|", "30 ABANDON|1|1|30"], 0, 0, 1, 30, 0),
        (["30 AGENTDUMP|"], 0, 0, 1, 30, 0),
        (["30 AGENTDUMP|", "50 ABANDON|1|1|50"], 0, 1, 0, 50, 0),
        (["30 AGENTDUMP|", "50 CONNECT|50", "150 COMPLETEAGENT|50|100|1"], 1, 0, 0, 50, 100),
        (["30 EXITWITHTIMEOUT|1|1|30", "30 ENTERQUEUE||1|1", "50 ABANDON|1|1|20"], 0, 1, 1, 50, 0),
        (
            [
                "30 CONNECT|30",
                "130 ENTERQUEUE||1|1",
                "130 BLINDTRANSFER|9|q|30|100|1",
                "130 COMPLETECALLER|30|100|1",
                "140 CONNECT|10",
                "200 COMPLETECALLER|10|60|1",
            ],
            *(2, 0, 0, 40, 160),
        ),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_ways_that_a_call_ends(exports, tmp_path, events, served, abandoned, censored, waited, talked, order):
    pairs = [event.split() for event in ["0 ENTERQUEUE||1|1", *events]]
    lines = (exports / "queue_log").read_text().split()
    lines += [f"{START + 5 + int(time)}|x|help|A2|{event}" for time, event in pairs]
    (path := tmp_path / "queue_log").write_text("\n".join(sorted(lines, key=lambda line: line[:10])[::order]))
    counts = (7 + served, 3 + abandoned, censored)
    means = ((1400 + talked) / counts[0], (300 + waited) / counts[1], (sum(counts) - 1) / 540)
    assert figures(ip.fit(path)) == (*counts, *means)


@pytest.fixture
def table(exports):
    rows = [line.split("|", 9) for line in (exports / "asterisk-transfers").read_text().split()]
    return pd.DataFrame([row + [""] * (len(NAMES) - len(row)) for row in rows], columns=NAMES)


def test_layouts(table, tmp_path):
    in_one = table[NAMES[:5]].assign(data=table[NAMES[5:]].agg("|".join, axis=1))
    layouts = [
        table,
        table[NAMES[::-1]],
        table[NAMES[:8]],
        in_one,
        in_one.assign(data1="", data2=""),
        table.set_axis(["zeit", "anruf", "schlange", "platz", "ereignis", *"abcde"], axis=1),
        table.rename(columns=lambda name: name.replace("data", "arg")).drop(columns="queuename"),
        table.sample(frac=1, random_state=0),
    ]
    for layout in layouts:
        layout.to_csv(path := tmp_path / "log.csv", index=False)
        assert figures(ip.fit(path)) == figures(ip.fit(layout)).expected == RIGHT, list(layout)
    for separator in ",\t":
        table.to_csv(path, header=False, sep=separator)
        assert figures(ip.fit(path)) == RIGHT


def test_a_log_that_opens_with_a_dialplans_own_events(exports, tmp_path):
    noise = f"{START - 9}|{START - 9}.1|help|NONE|DID|555\n" * 300
    (path := tmp_path / "log").write_text(noise + (exports / "queue_log").read_text())
    assert figures(ip.fit(path)) == RIGHT


def test_a_call_that_ends_under_another_identifier(table):
    table.loc[table["event"] == "COMPLETECALLER", "callid"] += "9"
    assert figures(ip.fit(table[table["event"] != "BLINDTRANSFER"])) == RIGHT


def test_choosing_a_queue(table, tmp_path):
    both = pd.concat([table, table.assign(queuename="sales")])
    both.to_csv(raw := tmp_path / "queue_log", sep="|", header=False, index=False)
    for source, column in ((both, "queuename"), (both, "queue"), (raw, "queue")):
        assert figures(ip.fit(source, where={column: "sales"})) == RIGHT
        assert ip.fit(source, where={column: ["sales", "help"]}).served == 14
        with pytest.raises(ip.InputError, match="'help', 'sales'"):
            ip.fit(source, where={column: "billing"})


def test_a_log_of_customers_may_use_the_same_words():
    log = {"wait": [1, 2], "service": [5, 0], "a": [0, 0], "b": [0, 0], "event": ["COMPLETECALLER", "ABANDON"]}
    assert ip.fit(log, outcome="event", served="COMPLETECALLER", abandoned="ABANDON").mean_patience == 3
