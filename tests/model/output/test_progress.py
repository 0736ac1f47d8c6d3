"""The line of progress."""

import io
import sys
import threading

import pytest

from impatient.model.numerics.supervision import report
from impatient.model.output import progress
from impatient.model.output.progress import progress_bar


class Terminal(io.StringIO):
    """Lets a test wait until some text has been drawn."""

    def __init__(self):
        super().__init__()
        self.written = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.written:
            self.written.notify_all()
            return super().write(text)

    def shows(self, text):
        with self.written:
            return self.written.wait_for(lambda: text in self.getvalue(), timeout=30)


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    return Terminal()


def test_one_long_step_shows_its_status(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress_bar(None, "", None):
        report("states, run 3")
        assert terminal.shows("states, run 3")


def test_work_inside_other_work_reports_on_its_line(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress_bar(4, " intervals", None) as advance, progress_bar(5000, " customers", None) as inner:
        advance(1)
        inner(2000)
        assert terminal.shows("1/4")
        assert terminal.shows("2,000 of 5,000 customers")


@pytest.mark.parametrize(("stream", "wanted"), [(Terminal, False), (io.StringIO, None)])
def test_a_pipe_or_a_refusal_silences_all_the_work_inside(monkeypatch, stream, wanted):
    monkeypatch.setattr(sys, "stderr", stream())
    threads = threading.active_count()
    with progress_bar(4, " intervals", wanted), progress_bar(None, "", None):
        assert threading.active_count() <= threads


def test_short_work_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 60)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress_bar(4, " intervals", None) as advance:
        advance(4)
    assert sys.stderr.getvalue() == ""
