"""Bae: M/G/1 with n constant impatience times k_1 < ... < k_n, and patient customers.

The queue's patience is a discrete law, such as ``discrete(values=[1.5, inf], probabilities=[0.6, 0.4])``.
Everything is built from H, the sum of rho^n G_e^(n*). `zones` gives H between each two impatience times,
`exits` treats the first zone (section 2), and `busy_periods` joins the zones (section 3).
"""

from impatient.approximations.bae.busy_periods import density, downcrossings, mean_busy_period, p_idle
from impatient.approximations.bae.exits import exit_probability, mean_exit_time, mean_overshoot
from impatient.approximations.bae.zones import H

__all__ = [
    "H",
    "density",
    "downcrossings",
    "exit_probability",
    "mean_busy_period",
    "mean_exit_time",
    "mean_overshoot",
    "p_idle",
]
