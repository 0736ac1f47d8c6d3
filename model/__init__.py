"""Laws and their text form, queues, results and errors."""

from .discrete import Deterministic, Discrete, Empirical
from .errors import AccuracyWarning, InputError, UnstableQueueError
from .families import Erlang, Exponential, Gamma, Lognormal, Lomax, Uniform, Weibull
from .law import Law
from .mixture import Hyperexponential, Mixture
from .output import Rows
from .phase import PhaseType
from .queue import Queue
from .result import Result
from .text import as_law
from .waits import WaitLaw

__all__ = [
    "AccuracyWarning",
    "Deterministic",
    "Discrete",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "InputError",
    "Law",
    "Lognormal",
    "Lomax",
    "Mixture",
    "PhaseType",
    "Queue",
    "Result",
    "Rows",
    "Uniform",
    "UnstableQueueError",
    "WaitLaw",
    "Weibull",
    "as_law",
]
