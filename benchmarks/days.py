"""Whole days, in days that Ciw simulates of the same forecast."""

import itertools
import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
from measure import peak_mb, row, seconds

import impatient as ip

# A day at a health insurer: the calls of Zeltyn and Mandelbaum (2005), Table 1, with a staffing for 3% loss.
CALLS = [332, 653, 866, 1152, 1330, 1364, 1380, 1272, 1179, 1174, 1018]
CALLS += [1061, 1173, 1212, 1137, 1169, 1107, 914, 615, 420, 49]
AGENTS = [57, 108, 142, 187, 215, 220, 223, 206, 191, 190, 166, 172, 190, 196, 184, 189, 180, 149, 102, 71, 11]
LENGTH = 1800
AHT = 300


def ciw_day(service: Any, patience: Any, calls: list[int] = CALLS, agents: list[int] = AGENTS) -> None:
    """Simulate a day once."""
    ends = [float(LENGTH * (number + 1)) for number in range(len(calls))]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.PoissonIntervals([count / LENGTH for count in calls], ends, ends[-1])],
        service_distributions=[service],
        number_of_servers=[ciw.Schedule(agents, ends)],
        reneging_time_distributions=[patience],
    )
    ciw.Simulation(network).simulate_until_max_time(ends[-1] - 1)


def _solve(calls: list[float], agents: list[int], length: float = LENGTH, **options: Any) -> ip.Rows:
    forecast = {"calls": calls, "aht": [AHT] * len(calls), "agents": agents}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the staffing is in doubt")
        return ip.staff_forecast(forecast, interval=length, carry_over=True, **{"patience": "exp(mean=180s)"} | options)


def _quarter_hours(count: int) -> ip.Rows:
    halved = [(calls / 2, agents) for calls, agents in zip(CALLS, AGENTS) for _ in range(2)]
    calls, agents = zip(*itertools.islice(itertools.cycle(halved), count))
    return _solve(list(calls), list(agents), LENGTH / 2)


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    ciw.seed(1)
    unit = seconds(partial(ciw_day, ciw.dists.Exponential(1 / AHT), ciw.dists.Exponential(1 / 180)))
    prediction = seconds(partial(_solve, CALLS, AGENTS), 2)
    yield row("the insurer's day, in Ciw days", prediction / unit, "<= 3")
    yield row(
        "its staffing, in predictions", seconds(partial(_solve, CALLS, AGENTS, max_loss=0.03), 1) / prediction, "<= 6"
    )
    unit = seconds(partial(ciw_day, ciw.dists.Exponential(1 / AHT), ciw.dists.Weibull(200, 1.5)))
    job = partial(_solve, CALLS, AGENTS, patience="weibull(shape=1.5, scale=200s)")
    yield row("with a Weibull patience, in Ciw days", seconds(job, 2) / unit, "<= 3")
    unit = seconds(partial(ciw_day, ciw.dists.Lognormal(math.log(AHT) - 1 / 2, 1), ciw.dists.Weibull(200, 1.5)))
    laws = {"service": "lognormal(mean=300s, sigma=1)", "patience": "weibull(shape=1.5, scale=200s)", "within": "20s"}
    yield row(
        "with lognormal service to 1e-3, in Ciw days",
        seconds(partial(_solve, CALLS, AGENTS, tol=1e-3, **laws), 1) / unit,
        "<= 30",
    )
    day, week = (seconds(partial(_quarter_hours, count), 1) for count in (96, 672))
    yield row("a week of quarter-hours over one day of them", week / day)
    yield row("a week of quarter-hours: peak MB", peak_mb(partial(_quarter_hours, 672)), "<= 500")
