"""Many servers pooled into one.

While c exponential servers are all busy, the next completion comes after an exponential time of rate c mu. So the
offered wait is then the workload of one server that is c times as fast. For other service laws that is only a guide.
"""

from impatient.model import Exponential, Queue
from impatient.model.rules import WAIT
from impatient.model.scope import MANY_SERVERS, Scope

# The queues whose offered wait, while positive, is exactly that of the pooled server, given exponential service.
_POOLING_SCOPE = Scope(MANY_SERVERS, (WAIT,))


def pools_exactly(queue: Queue) -> bool:
    """Return whether the pooled server has the queue's own offered wait while all servers are busy."""
    return _POOLING_SCOPE.covers(queue) and queue.service.is_exponential


def pooled_queue(queue: Queue, *, exponential: bool = False) -> Queue:
    """Return the queue with one server that is c times as fast, and with exponential service if asked."""
    if exponential or (queue.servers > 1 and queue.service.is_exponential):
        service = queue.in_own_unit(Exponential(mean=queue.service.mean / queue.servers))
    elif queue.servers > 1:
        service = queue.service.scaled(1 / queue.servers)
    else:
        return queue
    return queue.replace(service=service, servers=1)
