"""Power tails of the service, and those that they give the wait.

With a service tail x^-index, and `spare` servers beyond the load of those who never give up, the offered wait has the
tail x^-((index - 1) spare) (Scheller-Wolf and Vesilo).
"""

import math

import numpy as np

from impatient.model import Queue
from impatient.model.quantities import TIE
from impatient.model.queue import patience_caps_work
from impatient.model.steady_state import lasting_load

# The index is the slope between these two probabilities, to this many decimals, so that a whole one is exact.
_NEAR_TAIL = 1e-12
_FAR_TAIL = 1e-24
_DECIMALS = 3


def wait_tail_power(queue: Queue) -> float:
    """Return the power of the offered wait's tail; inf stands for any above 3 that a finite fourth moment gives."""
    service = queue.service
    if service.moment(4) < math.inf or patience_caps_work(queue):
        return math.inf
    ends = np.array([service.reach(_NEAR_TAIL), service.reach(_FAR_TAIL)])
    near, far = service.excess(ends)
    # A queue that stands for one of several classes may seem to have none to spare.
    spare = max(queue.servers - math.floor(lasting_load(queue) * queue.servers * (1 + TIE)), 1)
    return round(math.log(near / far) / math.log(ends[1] / ends[0]), _DECIMALS) * spare
