"""Approximations for many servers.

`stand_ins` has Erlang-A and the fluid limit, and `birth_death` Whitt's M/M/s/r+M(n). All three see the service law
only through its mean, and treat the patience as a limit on the wait, whatever the queue's rule. `patient` has the
classical formulas for customers who never give up, which also use the variances, and `cobham` their exact mean waits
under priorities. `erlang` has the exact formulas B, C and A, for many queues at once.
"""

from impatient.approximations.many_servers.birth_death import Whitt, whitt
from impatient.approximations.many_servers.cobham import cobham_waits
from impatient.approximations.many_servers.patient import allen_cunneen_wait, cosmetatos_wait, lee_longton_wait
from impatient.approximations.many_servers.stand_ins import Fluid, erlang_a_stand_in, fluid_limit

__all__ = [
    "Fluid",
    "Whitt",
    "allen_cunneen_wait",
    "cobham_waits",
    "cosmetatos_wait",
    "erlang_a_stand_in",
    "fluid_limit",
    "lee_longton_wait",
    "whitt",
]
