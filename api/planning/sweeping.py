"""A grid of queues, solved point by point."""

import itertools
import math
import os
import warnings
from collections.abc import Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from impatient.model import AccuracyWarning, InputError, Queue, Rows
from impatient.model.errors import OutOfReachError, brief, unknown
from impatient.model.measures import MEASURES
from impatient.model.output.cells import csv_line, plain
from impatient.model.output.progress import progress_bar
from impatient.model.output.writing import require_writable
from impatient.model.quantities import positive, quantity, whole
from impatient.model.queue import duration, require_queue
from impatient.model.result import accuracy_of
from impatient.planning.workers import open_executor
from impatient.solving import METHODS, solve

MAX_POINTS = 1_000_000
Point = dict[str, Any]
Batch = Sequence[tuple[int, Point]]


class Sweep(Rows):
    """One row per point: its parameters, the measures, then tol_met, method, note and failure.

    Attributes
    ----------
    parameters : list of str
        The columns that were varied.
    complete : bool
        False if the run was interrupted, so that only the finished rows are here.
    """

    parameters: list[str]
    complete: bool


def grid_points(queue: Queue, grid: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Return every combination of the grid's values; the last parameter varies fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(f"grid must map parameters to values, such as {{'load': [0.8, 0.9]}}, not {brief(grid)}")
    axes = {}
    for name, values in grid.items():
        queue.require_parameter(name, replaced=grid)
        items = (
            list(itertools.islice(values, MAX_POINTS + 1))
            if isinstance(values, Iterable) and not isinstance(values, str)
            else [values]
        )
        if not items:
            raise InputError(f"the grid has no values for {name}")
        axes[name] = [item.item() if isinstance(item, np.generic) else item for item in items]
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise OutOfReachError(f"the grid has more points than the limit of {MAX_POINTS:,}; split it")
    return [dict(zip(axes, values)) for values in itertools.product(*axes.values())]


def as_cells(point: Point) -> dict[str, Any]:
    """Return a point's values for a row: times and rates with units as numbers in seconds, and laws as text."""
    cells = {}
    for name, value in point.items():
        cells[name] = value if isinstance(value, float) else plain(value)
        if isinstance(value, str):
            with suppress(InputError):
                cells[name] = quantity(name, value, "rate" if name.endswith("rate") else "time")[0]
    return cells


def _row(point: Point, within: float | None) -> dict[str, Any]:
    return as_cells(point) | dict.fromkeys(
        [*MEASURES, *["service_level"] * (within is not None), "tol_met", "method", "note", "failure"]
    )


def solve_batch(
    queue: Queue, batch: Batch, tol: float, method: str, within: float | None
) -> list[tuple[int, dict[str, Any]]]:
    """Return the rows of some points, with their positions."""
    rows = []
    for index, point in batch:
        row = _row(point, within)
        try:
            result = solve(queue.replace(**point), tol, method, warn=False)
            row |= {name: getattr(result, name) for name in MEASURES}
            row |= {
                "tol_met": accuracy_of(result).tol,
                "method": result.method,
                "note": "; ".join(result.notes) or None,
            }
            row |= {} if within is None else {"service_level": result.service_level(within)}
        except Exception as error:  # one point must not cost the others
            row["failure"] = str(error) if isinstance(error, ValueError) else repr(error)
        rows.append((index, row))
    return rows


def _finished(
    executor: Executor | None, queue: Queue, points: list[Point], *options: Any
) -> Generator[tuple[int, dict[str, Any]], None, None]:
    numbered = list(enumerate(points))
    if executor is None:
        for item in numbered:
            yield from solve_batch(queue, [item], *options)
        return
    size = min(max(len(points) // 64, 1), 16)
    batches = (numbered[start : start + size] for start in range(0, len(points), size))
    pending: dict[Future[Any], Batch] = {}
    try:
        while True:
            pending |= {
                executor.submit(solve_batch, queue, batch, *options): batch
                for batch in itertools.islice(batches, 512 - len(pending))
            }
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                batch = pending.pop(future)
                if isinstance(error := future.exception(), KeyboardInterrupt):
                    raise error
                failed = {"failure": f"the worker failed: {error!r}"}
                yield from (
                    [(index, _row(point, options[-1]) | failed) for index, point in batch] if error else future.result()
                )
    finally:
        for future in pending:
            future.cancel()


def sweep(
    queue: Queue,
    grid: Mapping[str, Iterable[Any]],
    *,
    tol: float = 1e-6,
    method: str = "auto",
    within: float | str | None = None,
    executor: Executor | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Solve a queue at every point of a grid.

    A point that fails is a row with its reason under ``failure``. After Ctrl-C the finished rows are
    returned, with a warning.

    Parameters
    ----------
    queue : Queue
    grid : mapping
        Values for each parameter of `Queue.replace`, such as ``{"load": [...], "patience.mean": [...]}``;
        at most 1,000,000 points.
    tol, method
        As for `solve`.
    within : float or str, optional
        Adds the column ``service_level`` for this time.
    executor : concurrent.futures.Executor, optional
        Runs the points, and stays open.
    jobs : int
        In place of `executor`: the number of local processes.
    scheduler : str, optional
        In place of `executor`: the address of a Dask scheduler.
    output : path, optional
        A CSV file. Rows go to the same name plus ".partial" as they finish, and the file itself
        is replaced only when all have.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal.

    Examples
    --------
    >>> rows = sweep(Queue("exp(rate=9)", "exp(mean=1)", "exp(mean=2)"), {"servers": [9, 12]})
    >>> [round(row["loss_probability"], 3) for row in rows]
    [0.109, 0.022]
    """
    require_queue(queue)
    if method != "auto" and method not in METHODS:
        raise unknown("method", method, ["auto", *METHODS])
    if (executor is not None) + (whole("jobs", jobs, 1, 1024) > 1) + (scheduler is not None) > 1:
        raise InputError("give only one of executor, jobs and scheduler")
    points, tol = grid_points(queue, grid), positive("tol", tol)
    within, done = None if within is None else duration("within", within, queue), dict[int, dict[str, Any]]()
    journal = None if output is None else Path(f"{os.fspath(output)}.partial")
    if output is not None:
        require_writable(output)
    try:
        with ExitStack() as stack:
            runner = executor or stack.enter_context(open_executor(int(jobs), scheduler))
            advance = stack.enter_context(progress_bar(len(points), " points", progress))
            log = journal and stack.enter_context(journal.open("w", encoding="utf-8", buffering=1))
            for index, row in stack.enter_context(closing(_finished(runner, queue, points, tol, method, within))):
                if log:
                    log.write(("" if done else csv_line(row)) + csv_line(row.values()))
                done[index] = row
                advance(1)
    except KeyboardInterrupt:
        kept = f" in {journal}" if journal else ""
        warnings.warn(f"interrupted after {len(done)} of {len(points)} points; their rows are kept{kept}", stacklevel=2)
    rows = Sweep(done[index] for index in sorted(done))
    rows.parameters, rows.has_units, rows.complete = list(grid), queue.has_units, len(done) == len(points)
    if output is not None and journal is not None and rows.complete:
        rows.to_csv(output)
        journal.unlink()
    if missed := sum((row["tol_met"] or 0) > tol for row in rows):
        warnings.warn(
            f"tol={tol:g} was not met at {missed} of {len(rows)} points; see their notes", AccuracyWarning, stacklevel=2
        )
    return rows
