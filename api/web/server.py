"""Listening on this machine alone, with Waitress."""

import os
import signal
import socket
import sys
import threading
import webbrowser
from contextlib import closing

from waitress.server import create_server

from impatient.model import InputError
from impatient.web.app import MAX_REQUEST_BYTES, create_app
from impatient.web.jobs import Jobs

_LOOPBACK = "127.0.0.1"
USUAL_PORT = 8765
# A request may wait a second for its answer, and a few tabs may be open.
_THREADS = 12
# Waitress cuts off a request of this many times the limit. Below that, the page can explain the limit.
_EXPLAINED = 5


def _listening(port: int | None) -> socket.socket:
    """Return a socket on a port. By default it is the usual one if that is free, so that bookmarks work."""
    try:
        return socket.create_server((_LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listening(0)
        raise InputError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}; choose another with --port"
        ) from None


def serve(port: int | None, opens_browser: bool) -> None:
    """Serve the page until the process is interrupted."""
    # Several jobs may run at once, and threaded BLAS would only get in their way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if threading.current_thread() is threading.main_thread():
        # An orderly exit deletes the uploads, also when the terminal is closed.
        for name in {"SIGTERM", "SIGHUP", "SIGBREAK"} & signal.Signals.__members__.keys():
            signal.signal(signal.Signals[name], lambda *_: sys.exit())
    with _listening(port) as listener, closing(Jobs()) as jobs:
        limit = _EXPLAINED * MAX_REQUEST_BYTES
        server = create_server(create_app(jobs), sockets=[listener], threads=_THREADS, max_request_body_size=limit)
        address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/"
        print(f"The page is at {address} and only this computer can open it. Press Ctrl-C to stop.", flush=True)
        if opens_browser:
            # A browser in the terminal would not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.run()
