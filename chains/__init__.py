"""Markov chains, their solvers, and builders of the exact chains of queues."""

from .markov import MarkovChain
from .phase_fit import fit_phase_type
from .phase_queue import PhaseChain, erlang_a, phase_chain
from .qbd import QBD, level_dependent_qbd
from .regular import dm1
from .solvers import Stationary

__all__ = [
    "QBD",
    "MarkovChain",
    "PhaseChain",
    "Stationary",
    "dm1",
    "erlang_a",
    "fit_phase_type",
    "level_dependent_qbd",
    "phase_chain",
]
