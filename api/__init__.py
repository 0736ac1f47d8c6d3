"""Queues whose customers give up, solved as Markov chains.

`solver` has `method_choice` take a `Queue`, through any `reductions`, to the first of the `methods` that reaches it.
`simulator` and `stability_check` are the other ways in, and all three ask `retry_storms` about the equilibria of
retries. `time_limit` bounds their work. `verification` sets published formulas beside the result. `files` reads logs,
forecasts, matrices and models; `fitting` turns a log into laws; `planning` turns laws into decisions, which `replays`
checks on the log itself. `plots` draws any of these, `cli` is the command line, and `web` the page.

Examples
--------
>>> import impatient as ip
>>> queue = ip.Queue(arrival="poisson(rate=0.8)", service="det(1)", patience="exp(mean=2)")
>>> round(ip.solve(queue).loss_probability, 6)
0.210484
"""

from typing import TYPE_CHECKING

from impatient.model import (
    MAP,
    MMPP,
    AccuracyWarning,
    Deterministic,
    Discrete,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    InputError,
    Law,
    Lognormal,
    Lomax,
    Mixture,
    PhaseType,
    Queue,
    Result,
    Rows,
    Uniform,
    UnstableQueueError,
    WaitLaw,
    Weibull,
    as_law,
)
from impatient.model.lazy import lazy_exports

if TYPE_CHECKING:
    from impatient import approximations, chains, discretize, plots, tables
    from impatient.approximations.stability.equilibria import Equilibria
    from impatient.approximations.stability.report import Stability
    from impatient.files.matrices.reader import read_chain
    from impatient.files.models import load_model, save_model
    from impatient.fitting.fit_log import fit
    from impatient.fitting.report import Fit
    from impatient.planning.forecasts.forecast_staffing import staff_forecast
    from impatient.planning.forecasts.plan import DayPlan
    from impatient.planning.limits import PatienceLimit, patience_limit
    from impatient.planning.places import RoomSize, fewest_places
    from impatient.planning.schedules.roster import Schedule
    from impatient.planning.schedules.scheduling import schedule
    from impatient.planning.staffing import Staffing, staff
    from impatient.planning.sweeps import Sweep, sweep
    from impatient.planning.what_ifs import Comparison, compare
    from impatient.replays.log_replay import replay
    from impatient.replays.report import Replay
    from impatient.retry_storms import equilibria
    from impatient.simulator import simulate
    from impatient.solver import solve
    from impatient.stability_check import check
    from impatient.verification import Verification, approximation_error, verify
else:
    _SOURCES = dict.fromkeys(["approximations", "chains", "discretize", "plots", "tables"], ()) | {
        "approximations.stability.report": ("Stability",),
        "approximations.stability.equilibria": ("Equilibria",),
        "stability_check": ("check",),
        "retry_storms": ("equilibria",),
        "simulator": ("simulate",),
        "files.matrices.reader": ("read_chain",),
        "files.models": ("load_model", "save_model"),
        "fitting.fit_log": ("fit",),
        "fitting.report": ("Fit",),
        "planning.forecasts.forecast_staffing": ("staff_forecast",),
        "planning.forecasts.plan": ("DayPlan",),
        "planning.limits": ("PatienceLimit", "patience_limit"),
        "planning.places": ("RoomSize", "fewest_places"),
        "planning.schedules.roster": ("Schedule",),
        "planning.schedules.scheduling": ("schedule",),
        "replays.log_replay": ("replay",),
        "replays.report": ("Replay",),
        "solver": ("solve",),
        "planning.staffing": ("Staffing", "staff"),
        "planning.sweeps": ("Sweep", "sweep"),
        "planning.what_ifs": ("Comparison", "compare"),
        "verification": ("Verification", "approximation_error", "verify"),
    }
    __getattr__ = lazy_exports(__name__, _SOURCES)

__version__ = "0.1.0"

__all__ = [
    "MAP",
    "MMPP",
    "AccuracyWarning",
    "Comparison",
    "DayPlan",
    "Deterministic",
    "Discrete",
    "Empirical",
    "Equilibria",
    "Erlang",
    "Exponential",
    "Fit",
    "Gamma",
    "Hyperexponential",
    "InputError",
    "Law",
    "Lognormal",
    "Lomax",
    "Mixture",
    "PatienceLimit",
    "PhaseType",
    "Queue",
    "Replay",
    "Result",
    "RoomSize",
    "Rows",
    "Schedule",
    "Stability",
    "Staffing",
    "Sweep",
    "Uniform",
    "UnstableQueueError",
    "Verification",
    "WaitLaw",
    "Weibull",
    "approximation_error",
    "approximations",
    "as_law",
    "chains",
    "check",
    "compare",
    "discretize",
    "equilibria",
    "fewest_places",
    "fit",
    "load_model",
    "patience_limit",
    "plots",
    "read_chain",
    "replay",
    "save_model",
    "schedule",
    "simulate",
    "solve",
    "staff",
    "staff_forecast",
    "sweep",
    "tables",
    "verify",
]


def __dir__() -> list[str]:
    return __all__
