import os
import re
import shutil
import signal
import subprocess
import sys
from typing import NamedTuple

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


class Served(NamedTuple):
    address: str
    scratch: object


@pytest.fixture(scope="session")
def browser():
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        pytest.skip("the page's tests need Chromium: install it, or set CHROMIUM to its path")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="session")
def served(browser, tmp_path_factory):
    """The command itself, with a folder of its own for temporary files."""
    scratch = tmp_path_factory.mktemp("scratch")
    command = [sys.executable, "-m", "impatient", "web", "--port", "0", "--no-browser"]
    settings = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=settings, cwd=scratch) as server:
        yield Served(re.search(r"http\S+", server.stdout.readline())[0], scratch)
        server.send_signal(getattr(signal, "SIGHUP", signal.SIGTERM))
    assert server.returncode == 0 or os.name == "nt"
    assert list(scratch.iterdir()) == []


@pytest.fixture
def page(browser, served):
    """A tab, in which no script may fail or open a dialog, and nothing may be loaded from elsewhere."""
    faults = []
    with browser.new_context(base_url=served.address) as context:
        context.set_default_timeout(120_000)
        tab = context.new_page()
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.on("console", lambda message: faults.append(message.text) if "Security Policy" in message.text else None)
        tab.on("request", lambda sent: sent.url.startswith((served.address, "data:")) or faults.append(sent.url))
        yield tab
    assert faults == []
