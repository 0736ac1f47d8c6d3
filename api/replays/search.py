"""The fewest servers with which a replay meets its targets.

One more server can lose more of a given trace, as when it lets in a long service that then blocks others. So bisection
finds only some count that will do, and the counts below it are then tried one by one.
"""

from collections.abc import Callable

from impatient.model import InputError
from impatient.model.notes import Note, NoteKind
from impatient.planning.staffing import least_meeting

# Lower counts are tried until this many customers have been replayed, which takes about a second. Whatever that
# leaves, at least this many counts below the answer are seen to miss.
_REPLAYED_CUSTOMERS = 2_000_000
_LEAST_MISSES = 2


def fewest_replayed(meets: Callable[[int], bool], start: int, ample: int, customers: int) -> tuple[int, list[Note]]:
    """Return the count, and a note if one more would miss. With `ample` servers nobody waits."""
    if not meets(ample):
        raise InputError("the targets are impossible for this log with any number of servers, even if nobody waits")
    best = least_meeting(lambda count: count > 0 and meets(min(count, ample)), min(start, ample), max(start // 2, 1))
    for tried, count in enumerate(range(best - 1, 0, -1)):
        if best - count > _LEAST_MISSES and tried * customers > _REPLAYED_CUSTOMERS:
            break
        if meets(count):
            best = count
    if meets(best + 1):
        return best, []
    text = f"{best + 1} servers would miss the targets again: a replay's measures need not improve with every server"
    return best, [Note(NoteKind.DATA, text)]
