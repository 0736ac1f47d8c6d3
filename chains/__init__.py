"""Markov chains, their solvers, and builders of the exact chains of queues.

A matrix is taken from other libraries' objects by `foreign`, and checked by `matrices`.
It becomes a `MarkovChain` in `markov`. That finds its classes with `structure`,
and leaves the arithmetic to `solvers`. `qbd` handles chains with levels, and `queues` builds the chains of queues,
apart from that with `retries`.
"""

from typing import TYPE_CHECKING

from impatient.model.lazy import lazy_exports

if TYPE_CHECKING:
    from impatient.chains.markov import MarkovChain
    from impatient.chains.qbd import QBD, level_dependent_qbd
    from impatient.chains.queues.class_queue import ClassChain, class_chain
    from impatient.chains.queues.constant_service import mdc_chain
    from impatient.chains.queues.departures import mg1_chain
    from impatient.chains.queues.expansion import ServerBlocks, server_blocks
    from impatient.chains.queues.phase_fit import fit_phase_type
    from impatient.chains.queues.phase_queue import PhaseChain, erlang_a, phase_chain
    from impatient.chains.queues.rational import TransformFit, fit_transform
    from impatient.chains.queues.regular import dm1
    from impatient.chains.retries.builder import RetryChain, retry_chain
    from impatient.chains.solvers.choice import Stationary
else:
    _SOURCES = {
        "markov": ("MarkovChain",),
        "qbd": ("QBD", "level_dependent_qbd"),
        "queues.class_queue": ("ClassChain", "class_chain"),
        "queues.constant_service": ("mdc_chain",),
        "queues.departures": ("mg1_chain",),
        "queues.expansion": ("ServerBlocks", "server_blocks"),
        "queues.phase_fit": ("fit_phase_type",),
        "queues.phase_queue": ("PhaseChain", "erlang_a", "phase_chain"),
        "queues.rational": ("TransformFit", "fit_transform"),
        "queues.regular": ("dm1",),
        "retries.builder": ("RetryChain", "retry_chain"),
        "solvers.choice": ("Stationary",),
    }
    __getattr__ = lazy_exports(__name__, _SOURCES)

__all__ = [
    "QBD",
    "ClassChain",
    "MarkovChain",
    "PhaseChain",
    "RetryChain",
    "ServerBlocks",
    "Stationary",
    "TransformFit",
    "class_chain",
    "dm1",
    "erlang_a",
    "fit_phase_type",
    "fit_transform",
    "level_dependent_qbd",
    "mdc_chain",
    "mg1_chain",
    "phase_chain",
    "retry_chain",
    "server_blocks",
]


def __dir__() -> list[str]:
    return __all__
