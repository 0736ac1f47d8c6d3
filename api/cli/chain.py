"""The command chain."""

from typing import Any

import impatient as ip
from impatient.chains import MarkovChain
from impatient.cli.shared import Options, Report, add_reading, command, given
from impatient.model.errors import unknown

_SHOWN_STATES = 200
_MAX_GAP_STATES = 20_000


def _state(chain: MarkovChain, text: str) -> Any:
    labels = {str(label): label for label in chain.states.tolist()}
    if text not in labels:
        raise unknown("state", text, list(labels)[:30])
    return labels[text]


def _chain(options: Options) -> Report:
    chain = ip.read_chain(options.file, **given(options, "encoding", "decimal"))
    closed, transient = chain.recurrent_classes, chain.transient_classes
    facts: dict[str, Any] = {
        "time": "continuous" if chain.continuous else "discrete",
        "irreducible": chain.is_irreducible,
        "period": chain.period,
    }
    facts["spectral_gap"] = chain.spectral_gap if len(chain) <= _MAX_GAP_STATES else None
    columns: dict[str, Any] = {}
    if len(closed) == 1:
        solved = chain.solve()
        columns["stationary"], facts["method"], facts["residual"] = (solved.vector, solved.method, solved.residual)
    else:
        columns |= {f"stationary_{number}": vector for number, vector in enumerate(chain.stationary_vectors(), 1)}
    if options.target:
        targets = [_state(chain, text) for text in options.target]
        columns |= {
            "hitting_probability": chain.hitting_probabilities(targets),
            "mean_hitting_time": chain.mean_hitting_times(targets),
        }
    if (options.start is None) != (options.time is None):
        raise ip.InputError("--start and --time go together")
    if options.start is not None:
        columns["distribution"] = chain.distribution(_state(chain, options.start), options.time)
    states = chain.states.tolist()
    data = {"states": states, **facts, "recurrent_classes": closed, "transient_classes": transient, **columns}
    shown = len(states) if options.format == "csv" else _SHOWN_STATES
    recurrent = {state: number for number, members in enumerate(closed, 1) for state in members}
    rows = ip.Rows(
        {"state": state, "class": f"recurrent {recurrent[state]}" if state in recurrent else "transient"}
        | {name: float(values[index]) for name, values in columns.items()}
        for index, state in enumerate(states[:shown])
    )
    rows.notes += [f"These are the first {shown} states; csv and json give them all."] * (len(states) > shown)
    counts = {"states": len(states), "recurrent_classes": len(closed), "transient_classes": len(transient)}
    return Report([rows, ip.Rows({"property": name, "value": value} for name, value in (counts | facts).items())], data)


def add_chain(commands: Any) -> None:
    """Add the command."""
    parser = command(commands, "chain", "analyse a transition matrix or a generator", _chain)
    parser.add_argument("file", help="CSV with or without labels, Matrix Market (.mtx) or .npz")
    parser.add_argument(
        "--target", action="append", metavar="STATE", help="add hitting probabilities and times; may be repeated"
    )
    parser.add_argument("--start", metavar="STATE", help="add the law from this state after --time")
    parser.add_argument("--time", metavar="T", help="a number of steps, or a time for a generator")
    add_reading(parser)
