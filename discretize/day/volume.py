"""Averages over a gamma factor of mean 1 on a day's calls.

A call is likelier to come from a busy day, so averages over calls weigh the gamma law of shape k by the factor, which
gives that of shape k + 1. The factor is written as a function of a normal variable, in which the trapezoidal rule
converges exponentially, and halving its step reuses every node.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from impatient.model.day import TIME_FIELDS
from impatient.model.numerics.floats import TINY, Array

# Above the first, most days have almost no calls. Below the second, the factor is 1 to all our digits.
MAX_VOLUME_CV = 2.0
LEAST_VOLUME_CV = 1e-6
# The first step of the rule, in standard deviations, and how often it may be halved.
_FIRST_STEP = 1.6
MAX_HALVINGS = 5
# The nodes leave out this share of the tolerance, in the two tails.
TAIL_SHARE = 0.05


class Nodes(NamedTuple):
    """Factors, with their weights in an average over calls and in one over time. The first sum to what is covered."""

    factors: Array
    by_calls: Array
    by_time: Array


def shares_below(cv: float, factor: float) -> tuple[float, float]:
    """Return the share of the calls, and of the days, that have less than a factor."""
    shape = cv**-2
    return float(special.gammainc(shape + 1, shape * factor)), float(special.gammainc(shape, shape * factor))


def _nodes_at(cv: float, normal: Array, highest: float) -> Nodes:
    if not cv:
        return Nodes(np.ones(1), np.ones(1), np.ones(1))
    shape = cv**-2
    of_calls, of_days = shares_below(cv, highest)
    factors = special.gammaincinv(shape + 1, of_calls * special.ndtr(normal)) / shape
    weights = np.exp(-(normal**2) / 2)
    by_time = weights / np.maximum(factors, TINY)
    return Nodes(factors, of_calls * weights / weights.sum(), of_days * by_time / by_time.sum())


def volume_nodes(cv: float, halvings: int, tol: float, highest: float = math.inf) -> Nodes:
    """Return the rule for the factors below a highest one."""
    step = _FIRST_STEP / 2**halvings
    count = math.floor(-special.ndtri(TAIL_SHARE * tol / 2) / step + 1 / 2)
    return _nodes_at(cv, step * np.arange(-count, count + 1), highest)


def few_nodes(cv: float) -> Nodes:
    """Return the three middle nodes of the first rule, which hold all but a per cent of it."""
    return _nodes_at(cv, _FIRST_STEP * np.arange(-1, 2), math.inf)


def mixed(nodes: Nodes, tallies: Sequence[Array]) -> Array:
    """Return the average of mean tallies, one for each node. Their last axis is the fields."""
    stacked = np.moveaxis(np.array(tallies), 0, -1)
    by_calls = stacked[..., :-TIME_FIELDS, :] @ nodes.by_calls
    by_time = stacked[..., -TIME_FIELDS:, :] @ nodes.by_time
    return np.concatenate([by_calls, by_time], axis=-1)
