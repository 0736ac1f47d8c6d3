"""Tasks at work, each in a process of its own. So one can be stopped at once, and none holds up the server.

A process takes a second or two to start. So one always waits ready, and those that finish are used again.
"""

import multiprocessing
import secrets
import tempfile
import threading
import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from impatient.web.answers import FileLists, Section, UserFile
from impatient.web.uploads import KEPT_MINUTES, Upload
from impatient.web.worker import serve_jobs

TIME_LIMIT_SECONDS = 300
# A further job stops the one that has gone longest without being looked at.
_MOST_RUNNING = 4
_MOST_IDLE = 2
_MOST_KEPT = 40
# A job is checked this often, in seconds, for whether it must stop.
_POLL_SECONDS = 0.05

_CANCELLED = "The work was cancelled."
_CROWDED_OUT = "The work was stopped to make room for newer work."
_DIED = "The work ended unexpectedly, perhaps because the memory ran out."


class _Worker:
    def __init__(self) -> None:
        # A fork would copy the locks of the server's threads.
        context = multiprocessing.get_context("spawn")
        self.pipe, other_end = context.Pipe()
        self._process = context.Process(target=serve_jobs, args=(other_end,), daemon=True)
        self._process.start()
        other_end.close()

    def kill(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@dataclass
class PageJob:
    """A form that was sent, and what has come of it so far.

    Attributes
    ----------
    problems : dict
        Messages by the name of their control, or under None.
    asked : list of str
        The controls about which a note has doubts.
    stopped : str or None
        Why it was stopped, if it was.
    """

    task: str
    typed: Mapping[str, str]
    key: Hashable = None
    id: str = field(default_factory=secrets.token_urlsafe)
    started: float = field(default_factory=time.monotonic)
    last_seen: float = field(default_factory=time.monotonic)
    status: str = ""
    sections: list[Section] = field(default_factory=list)
    lists: FileLists = field(default_factory=lambda: FileLists({}, {}))
    problems: dict[str | None, str] = field(default_factory=dict)
    asked: list[str] = field(default_factory=list)
    stopped: str | None = None
    has_ended: threading.Event = field(default_factory=threading.Event)

    @property
    def seconds(self) -> float:
        """The time since it began."""
        return time.monotonic() - self.started

    def take(self, kind: str, contents: Any) -> None:
        """Record a message from the worker."""
        if kind == "status":
            self.status = contents
        elif kind == "section":
            self.sections.append(contents)
        elif kind == "lists":
            self.lists = contents
        elif kind == "asked":
            self.asked += contents
        elif kind == "problem":
            self.problems.update([contents])

    def stop(self, reason: str = _CANCELLED) -> None:
        """End the work, unless it has ended."""
        if not self.has_ended.is_set():
            self.stopped = reason
            self.has_ended.wait()


class Jobs:
    """The recent jobs, and the workers that wait."""

    def __init__(self, time_limit: float = TIME_LIMIT_SECONDS) -> None:
        self._time_limit = time_limit
        self._lock = threading.Lock()
        self._jobs: dict[str, PageJob] = {}
        self._idle = [_Worker()]

    def _take_worker(self) -> _Worker:
        with self._lock:
            worker = self._idle.pop(0)
            self._idle = self._idle or [_Worker()]
        return worker

    def _give_back(self, worker: _Worker) -> None:
        with self._lock:
            self._idle.insert(0, worker)
            spare = self._idle[_MOST_IDLE:]
            del self._idle[_MOST_IDLE:]
        for each in spare:
            each.kill()

    def _follow(self, job: PageJob, worker: _Worker) -> None:
        """Record the worker's messages until it is done, or must stop."""
        while not job.stopped:
            if job.seconds > self._time_limit:
                job.stopped = f"The work was stopped at the page's limit of {self._time_limit:g} seconds."
            elif worker.pipe.poll(_POLL_SECONDS):
                kind, contents = worker.pipe.recv()
                if kind == "done":
                    return
                job.take(kind, contents)

    def _run(self, job: PageJob, values: Mapping[str, Any], upload: Upload | None) -> None:
        worker = self._take_worker()
        try:
            with tempfile.TemporaryDirectory(prefix="impatient-") as folder:
                path = Path(folder, "upload")
                try:
                    if upload:
                        path.write_bytes(upload.contents)
                    worker.pipe.send((job.task, values, upload and UserFile(str(path), upload.name)))
                    self._follow(job, worker)
                except (EOFError, OSError):
                    job.stopped = _DIED
                if job.stopped:
                    worker.kill()
                else:
                    self._give_back(worker)
        finally:
            job.has_ended.set()

    def _running(self) -> list[PageJob]:
        with self._lock:
            return [job for job in self._jobs.values() if not job.has_ended.is_set()]

    def keep(self, job: PageJob) -> PageJob:
        """Keep a job for later requests, and forget the oldest that have ended."""
        with self._lock:
            ended = [each for each in self._jobs.values() if each.has_ended.is_set()]
            for place, each in enumerate(reversed(ended)):
                if place >= _MOST_KEPT or each.seconds > 60 * KEPT_MINUTES:
                    del self._jobs[each.id]
            self._jobs[job.id] = job
        return job

    def start(self, job: PageJob, values: Mapping[str, Any], upload: Upload | None) -> PageJob:
        """Begin a job, unless one with the same key is at work or has finished. Return the one that answers it."""
        with self._lock:
            same = [each for each in self._jobs.values() if job.key and each.key == job.key and not each.stopped]
        if same:
            return same[0]
        if len(running := self._running()) >= _MOST_RUNNING:
            min(running, key=lambda each: each.last_seen).stop(_CROWDED_OUT)
        threading.Thread(target=self._run, args=(self.keep(job), values, upload), daemon=True).start()
        return job

    def find(self, job_id: str) -> PageJob | None:
        """Return a job, or None if it has been forgotten."""
        if job := self._jobs.get(job_id):
            job.last_seen = time.monotonic()
        return job

    def close(self) -> None:
        """Stop all work, which also deletes its files."""
        for job in self._running():
            job.stop()
        with self._lock:
            for worker in self._idle:
                worker.kill()
