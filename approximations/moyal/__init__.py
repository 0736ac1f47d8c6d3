"""Moyal: construction of a stationary FIFO queue with impatient customers.

Y[alpha] is the stationary solution of Y' = (max(Y, alpha) - xi)+, where xi is the gap. With sigma the service and D
the patience, Y[min] <= S <= W <= Y[sum] and S <= Y[patience], where W is the workload under the wait
rule and S under the sojourn rule.

`paths` has the recursions on given sequences, `y_law` the law of Y for independent customers, and `y_bursts` for
Markovian arrivals. From those, `bounds` gives the conditions and the bounds on the loss, and `coupling` exact
stationary samples.
"""

from impatient.approximations.moyal.bounds import Bounds, Regeneration, loss_bounds, regeneration
from impatient.approximations.moyal.coupling import stationary_samples
from impatient.approximations.moyal.paths import sojourn_recursion, wait_recursion, y_recursion
from impatient.approximations.moyal.y_law import y_cdf

__all__ = [
    "Bounds",
    "Regeneration",
    "loss_bounds",
    "regeneration",
    "sojourn_recursion",
    "stationary_samples",
    "wait_recursion",
    "y_cdf",
    "y_recursion",
]
