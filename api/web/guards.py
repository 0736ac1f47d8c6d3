"""What keeps other sites out. Any page in the user's browser can send requests to this machine."""

from urllib.parse import urlsplit

from flask import Response, abort, request

# Another name that leads here belongs to another site, which could then read the answers.
OWN_HOSTS = ["127.0.0.1", "localhost"]
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _is_from_elsewhere() -> bool:
    if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        return True
    source = request.headers.get("Origin") or request.headers.get("Referer")
    return source is not None and urlsplit(source)[:2] != (request.scheme, request.host)


def refuse_other_sites() -> None:
    """Refuse a request from another site, unless it is a plain link to a task, with nothing filled in."""
    is_plain_link = request.method == "GET" and not request.args
    opens_a_page = request.headers.get("Sec-Fetch-Dest", "document") == "document"
    if _is_from_elsewhere() and not (is_plain_link and opens_a_page):
        abort(403, "This request came from another site. To open the address all the same, paste it into the browser.")


def with_safe_headers(response: Response) -> Response:
    """Tell the browser to load nothing from elsewhere, to keep no copy, and to show the page in no other."""
    response.headers.update(_HEADERS)
    return response
