"""A day of 48 half-hours with lognormal service and Weibull patience, in days that Ciw simulates of it."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
import numpy as np
from days import AHT, LENGTH, ciw_day
from measure import row, seconds

import impatient as ip

_HOURS = np.arange(48) / 2 + 0.25
# A quiet night, and two peaks.
_PROFILE = 0.06 + np.exp(-(((_HOURS - 10.5) / 2.6) ** 2)) + 0.8 * np.exp(-(((_HOURS - 15.5) / 3) ** 2))
CALLS = np.round(5000 * _PROFILE / _PROFILE.sum()).tolist()
AGENTS = [math.ceil(load + 0.55 * math.sqrt(load) + 0.5) for load in np.array(CALLS) * AHT / LENGTH]
LAWS = {"service": "lognormal(mean=300s, sigma=1)", "patience": "weibull(shape=1.5, scale=200s)", "within": "20s"}
SIMULATED_DAYS = 2000


def _solve(**options: Any) -> ip.Rows:
    forecast = {"calls": CALLS, "aht": [AHT] * len(CALLS), "agents": AGENTS}
    if "max_loss" in options:
        del forecast["agents"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the staffing is in doubt")
        return ip.staff_forecast(forecast, interval=LENGTH, carry_over=True, **LAWS | options)


def _largest(rows: ip.Rows, prefix: str) -> float:
    return max(each[f"{prefix}{name}_error"] for each in rows for name in ("loss_probability", "service_level"))


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    ciw.seed(1)
    laws = (ciw.dists.Lognormal(math.log(AHT) - 1 / 2, 1), ciw.dists.Weibull(200, 1.5))
    unit = seconds(partial(ciw_day, *laws, CALLS, AGENTS), 5)
    plain = seconds(partial(_solve, tol=1e-3), 2)
    yield row("predicted at 1e-3, in Ciw days", plain / unit, "<= 15")
    yield row("at the default tol", seconds(_solve, 1) / unit, "<= 50")
    yield row("staffed at 1e-3", seconds(partial(_solve, tol=1e-3, max_loss=0.03), 1) / unit, "<= 80")
    yield row("with volume_cv=0.1, in plain days", seconds(partial(_solve, tol=1e-3, volume_cv=0.1), 1) / plain, "<= 8")
    yield row("periodic, in plain days", seconds(partial(_solve, tol=1e-3, start="periodic"), 1) / plain, "<= 3")

    found = []
    simulating = seconds(lambda: found.append(_solve(tol=1e-3, simulate=SIMULATED_DAYS)), 1) - plain
    # A simulation's error falls as the root of its length.
    longer = (_largest(found[0], "simulated_") / _largest(found[0], "")) ** 2
    yield row("our simulator for the same error as at 1e-3, in plain days", simulating * longer / plain)
