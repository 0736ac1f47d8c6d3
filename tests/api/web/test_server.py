import io
import re
import socket
import sys
import tempfile
import time
from contextlib import closing

import pytest

from impatient.web.app import MAX_UPLOAD_BYTES, create_app
from impatient.web.jobs import Jobs, PageJob
from impatient.web.uploads import Upload, Uploads, shown_name


@pytest.fixture(scope="module")
def client():
    with closing(Jobs()) as jobs:
        yield create_app(jobs).test_client()


@pytest.mark.parametrize(
    ("method", "address", "headers", "status"),
    [
        ("GET", "/static/page.css", {"Host": "127.0.0.1:8765"}, 200),
        ("GET", "/static/page.css", {"Host": "other.example"}, 400),
        ("GET", "/agents", {"Host": "localhost.other.example"}, 400),
        ("POST", "/day", {"Origin": "http://other.example"}, 403),
        ("POST", "/day", {"Origin": "http://localhost:1"}, 403),
        ("POST", "/day", {"Origin": "null"}, 403),
        ("POST", "/day", {"Sec-Fetch-Site": "same-site"}, 403),
        ("POST", "/day", {"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}, 303),
        ("GET", "/agents?calls=x", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("GET", "/agents?calls=x", {"Referer": "http://other.example/"}, 403),
        ("GET", "/agents?calls=x", {"Sec-Fetch-Site": "none"}, 200),
        ("GET", "/service", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, 403),
        ("GET", "/day?job=unknown", {}, 410),
        ("GET", "/jobs/unknown/workbook/0", {}, 410),
        ("GET", "/unknown", {}, 404),
    ],
)
def test_only_the_page_itself_is_answered(client, method, address, headers, status):
    response = client.open(address, method=method, headers=headers)
    assert response.status_code == status
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]


@pytest.mark.parametrize("size", [MAX_UPLOAD_BYTES + 1, 2 * MAX_UPLOAD_BYTES])
def test_a_file_past_the_limit_is_refused(client, size):
    response = client.post("/day", data={"file": (io.BytesIO(b"1" * size), "large.csv")}, follow_redirects=True)
    assert "A file may have up to 20 MB" in response.text


def test_pasted_text_is_never_taken_for_a_path(client, tmp_path):
    (tmp_path / "day.csv").write_text("time,calls,aht\n9:00,12345,60\n9:30,1,60\n")
    form = {"pasted": str(tmp_path / "day.csv"), "level": "80", "within": "20"}
    address = client.post("/day", data=form).location
    while 'id="progress"' in (text := client.get(address).text):
        time.sleep(0.1)
    assert ("card trouble" in text, "12,345" in text, "impatient-" in text) == (True, False, False)


def test_work_stops_at_the_time_limit_and_its_file_is_deleted(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with closing(Jobs(time_limit=0.01)) as jobs:
        job = jobs.start(PageJob("day", {}), {}, Upload("day.csv", b"time,calls"))
        assert job.has_ended.wait(60)
    assert re.fullmatch(r"The work was stopped at the page's limit of 0\.01 seconds\.", job.stopped)
    assert list(tmp_path.iterdir()) == []


def test_only_the_latest_uploads_are_kept():
    uploads = Uploads()
    keys = [uploads.add(Upload("a.csv", bytes([number]))) for number in range(9)]
    assert (uploads.get(keys[0]), uploads.get(keys[1]).contents) == (None, b"\1")
    assert [shown_name(name) for name in ("../../a.csv", "C:\\b\\a\n.csv", "")] == ["a.csv", "a.csv", "upload.csv"]


def test_the_command_explains_a_missing_extra_and_a_port_in_use(run, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, errors = run(f"web --no-browser --port {taken.getsockname()[1]}")
    assert (status, "choose another with --port" in errors) == (2, True)
    monkeypatch.setitem(sys.modules, "flask", None)
    assert "pip install '.[web]'" in run("web")[2]


def test_long_pasted_text_is_kept_as_a_file(client):
    page = client.post("/day", data={"pasted": "9:00,1\n" * 300_000, "level": "typed"}, follow_redirects=True)
    assert ("In use: pasted.csv" in page.text, 'value="typed"' in page.text, len(page.text) < 10**5) == (True,) * 3
