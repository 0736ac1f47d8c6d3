"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need the ``plot`` extra. `schedules` draws shifts and `results` all the rest, with the help of `drawing`.
"""

from impatient.plots.drawing import file_axes as file_axes
from impatient.plots.drawing import save as save
from impatient.plots.results import (
    approximation_error,
    bursts,
    comparison,
    day,
    equilibria,
    patience,
    staffing,
    sweep,
    wait_laws,
)
from impatient.plots.results import fitted_law as fitted_law
from impatient.plots.schedules import schedule

__all__ = [
    "approximation_error",
    "bursts",
    "comparison",
    "day",
    "equilibria",
    "patience",
    "schedule",
    "staffing",
    "sweep",
    "wait_laws",
]
