"""What a user describes and gets back.

A description passes through `laws`, `rules`, `classes` and `queue`, which check it with `quantities`. `scope` says
whether a method may take that queue, and `steady_state` whether it has an answer. The method's averages become the
figures of `measures` and the distributions of `waits` and of the `response`, and leave as a `result` with its
`class_results` and its `notes`, or as `output`.

`retries` counts the attempts of customers who return. A `day` describes rates and staffing that change with time.

`errors` holds the exceptions, `numerics` the tools that know nothing of queues, and `lazy` the deferred imports.
"""

from impatient.model.errors import AccuracyWarning, InputError, UnstableQueueError
from impatient.model.laws.base import Law
from impatient.model.laws.discrete import Deterministic, Discrete, Empirical
from impatient.model.laws.families import Erlang, Exponential, Gamma, Lognormal, Lomax, Uniform, Weibull
from impatient.model.laws.markovian import MAP, MMPP
from impatient.model.laws.mixture import Hyperexponential, Mixture
from impatient.model.laws.phase import PhaseType
from impatient.model.laws.text import as_law
from impatient.model.output.rows import Rows
from impatient.model.queue import Queue
from impatient.model.result import Result
from impatient.model.waits import WaitLaw

__all__ = [
    "MAP",
    "MMPP",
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
