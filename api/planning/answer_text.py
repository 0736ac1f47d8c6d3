"""The text of a search for one queue: the measures at the answer, beside those at the next best."""

from collections.abc import Mapping, Sequence

from impatient.model import Result, Rows
from impatient.model.measures import class_key, split_key
from impatient.model.output.summary import Field, Summary, Wording, text_field
from impatient.model.queue import has_retries
from impatient.model.result import all_measures, pace_of
from impatient.planning.targets import Targets


def wording_for(targets: Targets, pace: float | None) -> Wording:
    """Return the wording of figures that are held to targets."""
    return Wording(
        pace,
        targets=targets.bounds,
        within=targets.within,
        level_kind=targets.kind,
        response_time=targets.max_response_time,
        class_times={
            name: {"within": own.within, "response_time": own.max_response_time}
            for name, own in targets.classes.items()
        },
    )


def main_measures(targets: Targets, available: Sequence[str]) -> list[str]:
    """Return the measures that a planner reads, the most telling first: those with a target lead."""
    usual = ["loss_probability", "service_level", "blocking_probability", "mean_wait", "utilization"]
    # A promise to one class has its price in the same measure of the others.
    held = [split_key(key)[1] for key in targets.bounds] or usual[:2]
    of_classes = [class_key(member, name) for name in held for member in targets.classes]
    return [name for name in dict.fromkeys([*targets.bounds, *of_classes, *usual]) if name in available]


def comparison(
    answer: str, heading: str, results: Mapping[int, Result | None], targets: Targets, notes: Sequence[str], table: Rows
) -> Summary:
    """Return a row for each count of servers or places. The first is the answer, and None has no steady state."""
    best = next(iter(results.values()))
    assert best is not None
    wording = wording_for(targets, pace_of(best.queue))
    values = [targets.measures(result) for result in results.values()]
    errors = [targets.errors(result) if result else {} for result in results.values()]
    fields = [
        Field(heading, list(map(str, results))),
        text_field("meets targets", ["yes" if result is best else "no" for result in results.values()]),
    ]
    names = main_measures(targets, list(values[0]))
    names += ["p_never_served"] if has_retries(best.queue) else []
    for spare, name in enumerate(names):
        fields.append(wording.column(name, [row[name] for row in values], [row.get(name) for row in errors], spare))

    def details() -> str:
        return f"{table.format()}\n\n{all_measures(best)}"

    return Summary(f"{answer} {wording.goals()}", fields, wording.accuracy(), notes, details)
