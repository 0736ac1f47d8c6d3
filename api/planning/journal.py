"""The finished rows of a sweep, kept on disk until all are in, so that a rerun need not solve them again.

FILE.partial holds them as CSV, for the user. FILE.resume holds them exactly, one JSON value a line, below a line that
names the job. Each row is filed under a digest of its point.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from impatient.model.output.atomic_files import replacing
from impatient.model.output.cells import csv_line, plain

Row = dict[str, Any]


def digest(described: Any) -> str:
    """Return a short name for a point or a job."""
    return hashlib.sha256(json.dumps(plain(described)).encode()).hexdigest()


@contextmanager
def _appending(table_path: Path, exact_path: Path) -> Iterator[Callable[[str, Row], None]]:
    with (
        table_path.open("a", encoding="utf-8", buffering=1) as table,
        exact_path.open("a", encoding="utf-8", buffering=1) as exact,
    ):

        def add(point: str, row: Row) -> None:
            header = "" if table.tell() else csv_line(row)
            table.write(header + csv_line(row.values()))
            if not row["failure"]:
                exact.write(json.dumps([point, row]) + "\n")

        yield add


class Journal:
    """The two files beside an output file.

    Attributes
    ----------
    partial : Path
    earlier : dict
        The rows that an interrupted run of the same job left, by the digest of their points.
    """

    def __init__(self, output: str | os.PathLike[str], job: str) -> None:
        self.partial = Path(f"{os.fspath(output)}.partial")
        self._exact = Path(f"{os.fspath(output)}.resume")
        self._job = job
        self.earlier = self._read()

    def _read(self) -> dict[str, Row]:
        rows = {}
        # A killed process may leave half a line.
        with suppress(OSError, ValueError, TypeError), self._exact.open(encoding="utf-8") as file:
            if file.readline().strip() == self._job:
                for line in file:
                    point, row = json.loads(line)
                    rows[point] = row
        return rows

    @contextmanager
    def writing(self) -> Iterator[Callable[[str, Row], None]]:
        """Put the earlier rows in both files, and yield the function that adds a row."""
        with replacing(self.partial) as table, replacing(self._exact) as exact:
            exact.write_text(self._job + "\n", encoding="utf-8")
            with _appending(table, exact) as add:
                for point, row in self.earlier.items():
                    add(point, row)
        with _appending(self.partial, self._exact) as add:
            yield add

    def remove(self) -> None:
        """Delete both files."""
        self.partial.unlink()
        self._exact.unlink()
