"""The assumptions of the papers, as tests and as refusals."""

from impatient.model import InputError, Queue
from impatient.model.scope import ends_at_service, require_one_server
from impatient.model.steady_state import require_stable


def is_daley(queue: Queue) -> bool:
    """Return whether a queue has one server and a constant, positive, finite sojourn limit."""
    return (
        queue.servers == 1
        and queue.rule == "sojourn"
        and queue.patience_law.is_constant
        and 0 < queue.patience_law.mean < float("inf")
    )


def is_waiting(queue: Queue) -> bool:
    """Return whether a queue has one server, and its patience, if any, ends when service starts."""
    return queue.servers == 1 and ends_at_service(queue)


def require_daley(queue: Queue, what: str) -> float:
    """Return the sojourn limit K, refusing a queue that is not of Daley's kind."""
    require_one_server(queue, what)
    if not is_daley(queue):
        raise InputError(f"{what} needs rule='sojourn' and a constant patience such as det(3), not {queue}")
    return queue.patience_law.mean


def require_waiting(queue: Queue, what: str) -> None:
    """Refuse a queue that is not GI/GI/1+GI under the wait rule."""
    require_one_server(queue, what)
    if not is_waiting(queue):
        raise InputError(f"{what} needs rule='wait', not rule={queue.rule!r}")


def require_poisson(queue: Queue, what: str) -> None:
    """Refuse a queue that is unstable or whose arrivals are not Poisson."""
    require_stable(queue)
    if not queue.arrival.is_exponential:
        raise InputError(f"{what} needs Poisson arrivals, not arrival={queue.arrival!r}")
