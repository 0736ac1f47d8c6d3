"""The routes of the page."""

import io
from collections.abc import Mapping
from typing import Any

from flask import Flask, abort, redirect, render_template, request, send_file, url_for
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge, SecurityError
from werkzeug.wrappers import Response

from impatient import __version__
from impatient.web.answers import Task
from impatient.web.forms import controls_of, examples_of, read_form
from impatient.web.guards import OWN_HOSTS, refuse_other_sites, with_safe_headers
from impatient.web.jobs import Jobs, PageJob
from impatient.web.tasks import TASKS
from impatient.web.uploads import KEPT_MINUTES, MAX_UPLOAD_MB, Upload, Uploads, shown_name

MAX_UPLOAD_BYTES = MAX_UPLOAD_MB * 10**6
# Pasted text is sent back with every page. More characters than this are kept as a file instead.
_LONGEST_PASTED = 10**5
# A request also holds the rest of the form.
MAX_REQUEST_BYTES = MAX_UPLOAD_BYTES + 10**6
_PASTED_NAME = "pasted.csv"
# An answer that comes within this many seconds is shown without a wait.
_PATIENT_SECONDS = 1.0
# The hidden input that holds the key of the file in use, and the key of the task's own example.
_KEPT = "kept"
_EXAMPLE = "example"
_TOO_LARGE = f"A file may have up to {MAX_UPLOAD_MB} MB. For more, use the command line."
_GONE = f"Files and answers are deleted after {KEPT_MINUTES} minutes, or when newer ones need the room."


def _task(name: str) -> Task:
    return TASKS.get(name) or abort(404)


def _typed(task: Task, sent: Mapping[str, str]) -> dict[str, str]:
    return {name: sent.get(name, "") for name in controls_of(task.groups)}


def _example(task: Task) -> dict[str, str]:
    return examples_of(task.groups) | ({_KEPT: _EXAMPLE} if task.example_file else {})


def _sent_file(pasted: str) -> Upload | None:
    """Return the file that came with a request, read to just past the limit."""
    if (sent := request.files.get("file")) and sent.filename:
        return Upload(shown_name(sent.filename), sent.read(MAX_UPLOAD_BYTES + 1))
    return Upload(_PASTED_NAME, pasted.encode()) if len(pasted) > _LONGEST_PASTED else None


def _left_over(task: Task, typed: Mapping[str, str], earlier: PageJob | None) -> list[str]:
    """Return the controls that still hold what was set for an earlier job's file."""
    names = controls_of([group for group in task.groups if group.is_for_one_file])
    return [name for name in names if earlier and typed[name] == earlier.typed.get(name)]


def _address(job: PageJob) -> str:
    """Return the address of a job. Unless its task takes a file, that holds the inputs, and so outlives the job."""
    inputs: Mapping[str, Any] = {} if TASKS[job.task].example_file else job.typed
    return url_for("show", name=job.task, job=job.id, **inputs)


class _Views:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._uploads = Uploads()

    def _kept_file(self, task: Task, key: str) -> Upload | None:
        return Upload(*task.example_file()) if key == _EXAMPLE and task.example_file else self._uploads.get(key)

    def _started(self, task: Task, typed: Mapping[str, str], problems: Mapping[str, str]) -> PageJob:
        """Return the job for a form. One that cannot be read has ended already."""
        values, unread = read_form(task.groups, typed)
        upload = self._kept_file(task, typed.get(_KEPT, ""))
        if values.get("pasted"):
            upload = Upload(_PASTED_NAME, values.pop("pasted").encode())
        elif typed.get(_KEPT) and upload is None:
            unread["file"] = f"Please choose the file again. {_GONE}"
        job = PageJob(task.name, typed, key=(task.name, *sorted(typed.items())))
        if not (unread or problems):
            return self._jobs.start(job, values, upload)
        job.key = None
        job.problems.update({**unread, **problems})
        job.has_ended.set()
        return self._jobs.keep(job)

    def _page(self, task: Task, job: PageJob) -> str:
        return render_template(
            "task.html",
            task=task,
            job=job,
            is_running=not job.has_ended.is_set(),
            address=_address(job),
            file=self._kept_file(task, job.typed.get(_KEPT, "")),
        )

    def show(self, name: str) -> str:
        """Show a task with a job's answer. Without a job, begin that of the address, or of the example."""
        task = _task(name)
        job = self._jobs.find(request.args.get("job", ""))
        if job is None or job.task != name:
            if "job" in request.args and task.example_file:
                abort(410, f"This answer is gone. {_GONE}")
            has_inputs = not task.example_file and request.args.keys() & controls_of(task.groups).keys()
            job = self._started(task, _typed(task, request.args) if has_inputs else _example(task), {})
            job.has_ended.wait(_PATIENT_SECONDS)
        return self._page(task, job)

    def send(self, name: str) -> Response:
        """Begin the job of a form with a file, and go to its address."""
        task = _task(name)
        if not task.example_file:
            abort(405)
        typed = _typed(task, request.form) | {_KEPT: request.form.get(_KEPT, "")}
        problems = {}
        earlier = self._jobs.find(request.form.get("earlier", ""))
        upload = _sent_file(typed["pasted"])
        if upload and len(upload.contents) > MAX_UPLOAD_BYTES:
            problems["file"] = _TOO_LARGE
        elif upload:
            typed |= dict.fromkeys(["pasted", *_left_over(task, typed, earlier)], "")
            typed[_KEPT] = self._uploads.add(upload)
        elif typed["pasted"].strip():
            is_new = bool(typed[_KEPT])
            typed |= dict.fromkeys([_KEPT, *_left_over(task, typed, earlier if is_new else None)], "")
        job = self._started(task, typed, problems)
        job.has_ended.wait(_PATIENT_SECONDS)
        return redirect(url_for("show", name=name, job=job.id, _anchor=None if job.problems else "answer"), 303)

    def cancel(self, job_id: str) -> Response:
        """Stop a job, and show what it has so far."""
        job = self._jobs.find(job_id) or abort(410, _GONE)
        job.stop()
        return redirect(_address(job), 303)

    def workbook(self, job_id: str, place: int) -> Response:
        """Send the workbook of one part of an answer."""
        job = self._jobs.find(job_id) or abort(410, _GONE)
        contents = next((section.workbook for section in job.sections[place : place + 1]), None) or abort(404)
        return send_file(io.BytesIO(contents), download_name="plan.xlsx", as_attachment=True)


def _example_file(name: str) -> Response:
    file_name, contents = (_task(name).example_file or abort(404))()
    return send_file(io.BytesIO(contents), download_name=file_name, as_attachment=True)


def _refusal(error: HTTPException) -> tuple[str, int] | HTTPException:
    if isinstance(error, SecurityError):
        # No address can be built for a host that is not ours.
        return error
    message = _TOO_LARGE if isinstance(error, RequestEntityTooLarge) else error.description
    return render_template("refusal.html", heading=error.name, message=message), error.code or 500


def create_app(jobs: Jobs) -> Flask:
    """Return the application, whose work is done by some jobs."""
    app = Flask(__name__)
    app.config.update(
        TRUSTED_HOSTS=OWN_HOSTS, MAX_CONTENT_LENGTH=MAX_REQUEST_BYTES, MAX_FORM_MEMORY_SIZE=MAX_REQUEST_BYTES
    )
    app.jinja_env.globals.update(tasks=TASKS, version=__version__, max_upload_mb=MAX_UPLOAD_MB)
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.before_request(refuse_other_sites)
    app.after_request(with_safe_headers)
    app.register_error_handler(HTTPException, _refusal)
    views = _Views(jobs)
    app.add_url_rule("/", "home", lambda: views.show(next(iter(TASKS))))
    app.add_url_rule("/<name>", "show", views.show)
    app.add_url_rule("/<name>", "send", views.send, methods=["POST"])
    app.add_url_rule("/<name>/example", "example", _example_file)
    app.add_url_rule("/jobs/<job_id>/cancel", "cancel", views.cancel, methods=["POST"])
    app.add_url_rule("/jobs/<job_id>/workbook/<int:place>", "workbook", views.workbook)
    return app
