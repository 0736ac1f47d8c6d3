"""Baccelli, Boyer and Hebuterne (1984): GI/GI/1+GI under the wait rule.

A and B are the cdfs of the gap and the service, G the survival function of the patience, W the law of
the workload that arrivals find and V its time average. The paper lets ties leave; these functions follow
the queue's own tie rule. Misprints are corrected; docs/papers.md lists them.

The modules follow the paper: `recursion` is section 2, `regenerative` section 3, and `poisson` and `series` section 4.
"""

from impatient.approximations.baccelli.poisson import (
    VolterraSolution,
    resolvent_series,
    volterra,
    workload_cdf,
    workload_density,
)
from impatient.approximations.baccelli.recursion import drift_bound, mean_next_workload, transient_cdf
from impatient.approximations.baccelli.regenerative import Identity, identities
from impatient.approximations.baccelli.series import SeriesSum, erlang_series, exponential_series

__all__ = [
    "Identity",
    "SeriesSum",
    "VolterraSolution",
    "drift_bound",
    "erlang_series",
    "exponential_series",
    "identities",
    "mean_next_workload",
    "resolvent_series",
    "transient_cdf",
    "volterra",
    "workload_cdf",
    "workload_density",
]
