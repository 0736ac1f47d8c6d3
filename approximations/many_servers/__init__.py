"""Approximations for many servers, which see the service law only through its mean.

`stand_ins` has Erlang-A and the fluid limit, and `birth_death` Whitt's M/M/s/r+M(n). All three treat
the patience as a limit on the wait, whatever the queue's rule.
"""

from impatient.approximations.many_servers.birth_death import Whitt, whitt
from impatient.approximations.many_servers.stand_ins import Fluid, erlang_a_stand_in, fluid_limit

__all__ = ["Fluid", "Whitt", "erlang_a_stand_in", "fluid_limit", "whitt"]
