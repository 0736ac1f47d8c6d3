"""One line of progress, which stays out of the way of short runs and of pipes.

The line is drawn by a thread of its own, so it also appears during one long step. Only the outermost piece of work has
a line. Work inside it reports its status there.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from impatient.model.numerics.supervision import current_watcher, watched_by

# Work that ends within the first time shows nothing. After that the line is redrawn at the second.
_QUIET_SECONDS = 1.5
_REDRAW_SECONDS = 0.2
# Larger counts are shown as 1.2M.
_MAX_PLAIN_COUNT = 100_000


class _ProgressLine:
    """A count and a status, which the work sets and the drawing thread reads."""

    def __init__(self, total: int | None, unit: str) -> None:
        self._total = total
        self._unit = unit
        self._start = time.time()
        self._count = 0
        self._status = ""
        self.has_ended = threading.Event()

    def advance(self, count: int) -> None:
        self._count += count

    def set_status(self, status: str) -> None:
        self._status = status

    def draw(self, delay: float) -> None:
        if delay and self.has_ended.wait(delay):
            return
        from tqdm import tqdm

        without_total = "{n}{unit} in {elapsed}{postfix}" if self._unit else "working for {elapsed}{postfix}"
        with tqdm(
            total=self._total,
            unit=self._unit,
            unit_scale=(self._total or 0) > _MAX_PLAIN_COUNT,
            bar_format=None if self._total else without_total,
            leave=False,
        ) as bar:
            bar.start_t = self._start
            while True:
                bar.n = self._count
                bar.set_postfix_str(self._status)
                if self.has_ended.wait(_REDRAW_SECONDS):
                    return


class _InnerCount:
    """The count of some work inside other work. It goes before each status, on the outer work's line."""

    def __init__(self, total: int | None, unit: str, outer: Callable[[str], object]) -> None:
        self._of_total = (f" of {total:,}" if total else "") + unit
        self._outer = outer
        self._count = 0

    def advance(self, count: int) -> None:
        self._count += count
        self.set_status("")

    def set_status(self, status: str) -> None:
        counted = f"{self._count:,}{self._of_total}" if self._of_total else ""
        self._outer(", ".join(filter(None, [counted, status])))


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(total: int | None, unit: str, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a count. By default it shows on a terminal or in a notebook, if it takes long.

    With no unit there is no count, and the line has only the time and the status.
    """
    if (outer := current_watcher()) and not wanted:
        inner = _InnerCount(total, unit, outer)
        with watched_by(inner.set_status):
            yield inner.advance
        return
    line = _ProgressLine(total, unit)
    with watched_by(line.set_status):
        if not (_is_interactive() if wanted is None else wanted):
            yield line.advance
            return
        drawer = threading.Thread(target=line.draw, args=(0 if wanted else _QUIET_SECONDS,), daemon=True)
        drawer.start()
        try:
            yield line.advance
        finally:
            line.has_ended.set()
            drawer.join()
