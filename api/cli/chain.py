"""The command chain."""

from functools import partial
from typing import Any

import impatient as ip
from impatient.chains import MarkovChain
from impatient.cli.shared import Options, Report, add_reading, command, given
from impatient.files.matrices.reader import chain_with_notes
from impatient.files.tables import Hints
from impatient.model.errors import unknown
from impatient.model.notes import NoteKind, of_kind, warn_of
from impatient.model.numerics.floats import Array
from impatient.model.output.summary import SOLVED_DIGITS, Field, Summary, Wording, counted, text_field

# A table for a reader, and a message, list at most this many states.
_SHOWN_STATES = 200
_SUGGESTED_STATES = 30
# The spectral gap of a larger chain can take minutes.
_MAX_GAP_STATES = 20_000
_HEADINGS = {
    "hitting_probability": "reaches the target",
    "mean_hitting_time": "mean time to it",
    "distribution": "share at the time",
}


def _state(chain: MarkovChain, text: str) -> Any:
    labels = {str(label): label for label in chain.states.tolist()}
    if text not in labels:
        raise unknown("state", text, list(labels)[:_SUGGESTED_STATES])
    return labels[text]


def _facts(chain: MarkovChain) -> dict[str, Any]:
    """Return what holds for the whole chain."""
    facts = {
        "time": "continuous" if chain.continuous else "discrete",
        "irreducible": chain.is_irreducible,
        "period": chain.period,
        "spectral_gap": chain.spectral_gap if len(chain) <= _MAX_GAP_STATES else None,
    }
    if len(chain.recurrent_classes) == 1:
        solved = chain.solve()
        facts |= {"method": solved.method, "residual": solved.residual}
    return facts


def _vectors(chain: MarkovChain, options: Options) -> dict[str, Array]:
    """Return what has a value in each state."""
    if len(chain.recurrent_classes) == 1:
        vectors = {"stationary": chain.stationary()}
    else:
        vectors = {f"stationary_{number}": vector for number, vector in enumerate(chain.stationary_vectors(), 1)}
    if options.target:
        targets = [_state(chain, text) for text in options.target]
        vectors["hitting_probability"] = chain.hitting_probabilities(targets)
        vectors["mean_hitting_time"] = chain.mean_hitting_times(targets)
    if options.start is not None:
        vectors["distribution"] = chain.distribution(_state(chain, options.start), options.time)
    return vectors


def _summary(by_state: ip.Rows, overall: ip.Rows, likeliest: Any) -> Summary:
    facts = {row["property"]: row["value"] for row in overall}
    wording = Wording(None, SOLVED_DIGITS)
    answer = f"The chain has {counted(facts['states'], 'state')} in {facts['time']} time"
    if facts["recurrent_classes"] == 1:
        answer += f". In the long run, the likeliest is {likeliest}."
    else:
        answer += f" and {facts['recurrent_classes']} recurrent classes, so the long run depends on the start."
    answer += f" Its period is {facts['period']}." if (facts["period"] or 1) > 1 else ""

    def column(heading: str, values: list[float], is_share: bool = True) -> Field:
        return Field(heading, wording.figures("percentage" if is_share else "number", values, [None] * len(values)))

    # No two classes share a state, so their stationary vectors fit in one column.
    shares = [sum(value for name, value in row.items() if name.startswith("stationary")) for row in by_state]
    labels = ["state"] if facts["irreducible"] else ["state", "class"]
    fields = [text_field(name, (row[name] for row in by_state)) for name in labels]
    fields.append(column("long-run share" + ("" if facts["recurrent_classes"] == 1 else " in its class"), shares))
    for name in filter(by_state.columns.__contains__, _HEADINGS):
        fields.append(column(_HEADINGS[name], [row[name] for row in by_state], name != "mean_hitting_time"))
    accuracy = f"Residual of the balance equations: {facts['residual']:.1g}." if "residual" in facts else ""
    return Summary(answer, fields, accuracy, by_state.notes, lambda: f"{by_state.format()}\n\n{overall.format()}")


def _chain(options: Options) -> Report:
    if (options.start is None) != (options.time is None):
        raise ip.InputError("--start and --time go together")
    chain, notes = chain_with_notes(options.file, Hints(**given(options, "encoding", "decimal", "sheet")))
    warn_of(of_kind(notes, NoteKind.DATA_IN_DOUBT))
    facts = _facts(chain)
    vectors = _vectors(chain, options)
    states = chain.states.tolist()
    classes = {"recurrent_classes": chain.recurrent_classes, "transient_classes": chain.transient_classes}
    recurrent = enumerate(classes["recurrent_classes"], 1)
    names = {state: f"recurrent {number}" for number, members in recurrent for state in members}
    shown = states if options.format == "csv" else states[:_SHOWN_STATES]
    by_state = ip.Rows(
        {"state": state, "class": names.get(state, "transient")}
        | {name: float(values[index]) for name, values in vectors.items()}
        for index, state in enumerate(shown)
    )
    by_state.notes += notes
    if len(shown) < len(states):
        by_state.notes.append(f"These are the first {len(shown)} states; csv and json give them all.")
    counts = {"states": len(states)} | {name: len(members) for name, members in classes.items()}
    overall = ip.Rows({"property": name, "value": value} for name, value in (counts | facts).items())
    likeliest = states[int(vectors["stationary"].argmax())] if "stationary" in vectors else None
    data = {"states": states, **facts, **classes, **vectors, "notes": notes}
    return Report([by_state, overall], data, partial(_summary, by_state, overall, likeliest))


def add_chain(commands: Any) -> None:
    """Add the command."""
    parser = command(
        commands, "chain", "analyse a transition matrix or a generator", _chain, ["weather.csv --target wet"]
    )
    parser.add_argument("file", help="a matrix or a list of moves as CSV or .xlsx, Matrix Market (.mtx) or .npz")
    parser.add_argument(
        "--target", action="append", metavar="STATE", help="add hitting probabilities and times; may be repeated"
    )
    parser.add_argument("--start", metavar="STATE", help="add the law from this state after --time")
    parser.add_argument("--time", metavar="T", help="a number of steps, or a time for a generator")
    add_reading(parser)
