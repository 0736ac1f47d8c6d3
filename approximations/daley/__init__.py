"""Daley (1964): GI/G/1 in which the time in the system is limited by a constant K.

The wait follows w' = (min(w + s, K) - t)+, and its dual v = (K - w - s)+ follows the same
recursion with services and gaps exchanged. Misprints are corrected; docs/papers.md lists them.

The modules follow the paper: `duality` has the models and (2)-(5), `poisson` Theorem 2, `erlang` sections 5 and 6,
and `runs` section 7.
"""

from impatient.approximations.daley.duality import dual, dual_cdf, equation_residual, finite_dam, moving_server
from impatient.approximations.daley.erlang import ErlangWait, Roots, ejek1, mek1, theorem3_roots
from impatient.approximations.daley.poisson import MG1, mg1, mg1_cdf
from impatient.approximations.daley.runs import (
    busy_period_law,
    dual_run_law,
    loss_free_law,
    mm1_busy_generating_function,
    mm1_busy_mean,
)

__all__ = [
    "MG1",
    "ErlangWait",
    "Roots",
    "busy_period_law",
    "dual",
    "dual_cdf",
    "dual_run_law",
    "ejek1",
    "equation_residual",
    "finite_dam",
    "loss_free_law",
    "mek1",
    "mg1",
    "mg1_cdf",
    "mm1_busy_generating_function",
    "mm1_busy_mean",
    "moving_server",
    "theorem3_roots",
]
