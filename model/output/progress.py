"""A progress bar that stays out of the way of short runs and of pipes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Larger counts are shown as 1.2M.
_MAX_PLAIN_COUNT = 100_000


@contextmanager
def progress_bar(total: int | None, unit: str, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar. By default it shows on a terminal or in a notebook, after a second."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (interactive if wanted is None else wanted):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total, unit=unit, unit_scale=(total or 0) > _MAX_PLAIN_COUNT, delay=0 if wanted else 1, leave=False
    ) as bar:
        yield bar.update
