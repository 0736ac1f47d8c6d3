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
from typing import Any, TextIO

from impatient.model.output.cells import csv_line, plain

Row = dict[str, Any]


def digest(described: Any) -> str:
    """Return a short name for a point or a job."""
    return hashlib.sha256(json.dumps(plain(described)).encode()).hexdigest()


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
        """Start both files afresh, and yield the function that adds a row."""
        with self._open(self.partial) as table, self._open(self._exact) as exact:
            exact.write(self._job + "\n")

            def add(point: str, row: Row) -> None:
                header = "" if table.tell() else csv_line(row)
                table.write(header + csv_line(row.values()))
                if not row["failure"]:
                    exact.write(json.dumps([point, row]) + "\n")

            yield add

    @staticmethod
    def _open(path: Path) -> TextIO:
        return path.open("w", encoding="utf-8", buffering=1)

    def remove(self) -> None:
        """Delete both files."""
        self.partial.unlink()
        self._exact.unlink()
