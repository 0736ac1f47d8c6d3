"""Schedules, beside the staffing that they start from and beside pyworkforce."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import ciw
import numpy as np
from measure import ciw_rate, row, seconds
from pyworkforce.scheduling import MinRequiredResources

import impatient as ip

AHT = 300
WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
WEEKDAY_VOLUMES = [1.15, 1.05, 1.0, 1.0, 0.95, 0.7, 0.55]
EXPONENTIAL = {"patience": "exp(mean=180s)", "max_loss": 0.03}
GENERAL = {
    "service": "lognormal(mean=300s, sigma=1)",
    "patience": "weibull(shape=1.5, scale=200s)",
    "max_loss": 0.03,
    "tol": 1e-3,
}
FOUR_SHIFTS = [{"start": start, "end": end} for start, end in ((6, 14), (9, 17), (13, 21), (21, 6))]


def _clock(half_hours: int) -> str:
    return f"{half_hours // 2 % 24:02}:{half_hours % 2 * 30:02}"


def _day(volume: float = 1.0) -> dict[str, list[Any]]:
    """Return 48 half-hours with two peaks, of 5,000 calls times the volume."""
    hours = np.arange(48) / 2
    shape = 0.08 + np.exp(-(((hours - 10.5) / 2.8) ** 2)) + 0.8 * np.exp(-(((hours - 16) / 3.2) ** 2))
    calls = (5000 * volume * shape / shape.sum()).round(1)
    return {"time": list(map(_clock, range(48))), "calls": calls.tolist(), "aht": [AHT] * 48}


def _week() -> dict[str, list[Any]]:
    days = [_day(volume) | {"day": [name] * 48} for name, volume in zip(WEEKDAYS, WEEKDAY_VOLUMES)]
    return {name: [cell for day in days for cell in day[name]] for name in days[0]}


def _fifty_shifts() -> list[dict[str, Any]]:
    """Return shifts of eight and a half hours with a break, and dearer ones of six and of four. Some pass midnight."""
    kinds = [(17, 8.0, range(0, 48, 2)), (12, 6.3, range(12, 36, 2)), (8, 4.4, range(11, 39, 2))]
    return [
        {
            "start": _clock(start),
            "end": _clock(start + length),
            "cost": cost,
            "breaks": f"{_clock(start + 8)}-{_clock(start + 9)}" if length > 12 else None,
        }
        for length, cost, starts in kinds
        for start in starts
    ]


def _pyworkforce(needs: list[int], shifts: list[dict[str, Any]]) -> float:
    """Return its least cost for one day. It takes each shift as a row of zeros and ones."""
    places = {_clock(row): row for row in range(48)}
    coverage = {}
    for number, shift in enumerate(shifts):
        start = places[shift["start"]]
        rows = {(start + step) % 48 for step in range((places[shift["end"]] - start) % 48)}
        rows -= {places[shift["breaks"][:5]]} if shift["breaks"] else set()
        coverage[str(number)] = [int(row in rows) for row in range(48)]
    costs = {str(number): round(10 * shift["cost"]) for number, shift in enumerate(shifts)}
    limits = {"max_period_concurrency": 10 * max(needs), "max_shift_concurrency": max(needs)}
    found = MinRequiredResources(1, 48, coverage, [needs], cost_dict=costs, num_search_workers=1, **limits).solve()
    return found["cost"] / 10


def _given_needs() -> Iterator[dict[str, Any]]:
    needs = [each["servers"] for each in ip.staff_forecast(_day(), **EXPONENTIAL)]
    shifts = _fifty_shifts()
    ours = partial(ip.schedule, {"time": _day()["time"], "need": needs}, shifts, needs="need")
    theirs = partial(_pyworkforce, needs, shifts)
    yield row("given needs and 50 shifts: cost over pyworkforce's", ours().cost / theirs(), "<= 1.000001")
    yield row("the same: pyworkforce's time over ours", seconds(theirs, 1) / seconds(ours))


def _steady_week(name: str, laws: dict[str, Any], rate: float) -> Iterator[dict[str, Any]]:
    staffing = seconds(partial(ip.staff_forecast, _week(), **laws), 1)
    found = []
    scheduling = seconds(lambda: found.append(ip.schedule(_week(), _fifty_shifts(), **laws)), 1)
    what = f"a week with 50 shifts a day, {name}"
    yield row(f"{what}: Ciw customers beyond its staffing", (scheduling - staffing) * rate, "<= 100000")
    yield row(f"{what}: gap in per cent", 100 * found[0].gap, "<= 0")


def _carried_over(name: str, laws: dict[str, Any], **shifts: Any) -> Iterator[dict[str, Any]]:
    plans = []
    staffing = seconds(lambda: plans.append(ip.staff_forecast(_day(), carry_over=True, **laws)), 1)
    scheduling = seconds(lambda: plans.append(ip.schedule(_day(), carry_over=True, **shifts, **laws)), 1)
    staffed, found = plans
    needs = {"time": _day()["time"], "need": [each["scheduled"] for each in staffed]}
    plain = ip.schedule(needs, needs="need", **shifts)
    yield row(f"a day with carry-over, {name}: time over its staffing", scheduling / staffing, "<= 3")
    yield row("the same: cost over that of covering the needs", found.cost / plain.cost, "<= 1")
    yield row("the same: gap in per cent", 100 * found.gap)


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the staffing is in doubt")
        yield from _given_needs()
        arrivals = ciw.dists.Exponential(40 / AHT)
        rate = ciw_rate(arrivals, ciw.dists.Exponential(1 / AHT), ciw.dists.Exponential(1 / 180), 45)
        yield from _steady_week("exponential laws", EXPONENTIAL, rate)
        rate = ciw_rate(arrivals, ciw.dists.Lognormal(math.log(AHT) - 1 / 2, 1), ciw.dists.Weibull(200, 1.5), 45)
        yield from _steady_week("lognormal service to 1e-3", GENERAL, rate)
        yield from _carried_over("four shifts", EXPONENTIAL, shifts=FOUR_SHIFTS)
        yield from _carried_over("50 shifts", EXPONENTIAL, shifts=_fifty_shifts())
        yield from _carried_over("8 hours from any row", EXPONENTIAL, shift_length="8h")
        yield from _carried_over(
            "50 shifts and 30% shrinkage", EXPONENTIAL | {"shrinkage": 0.3}, shifts=_fifty_shifts()
        )
        yield from _carried_over("50 shifts and lognormal service to 1e-3", GENERAL, shifts=_fifty_shifts())
