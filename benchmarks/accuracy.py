"""How often the reported error covers the true one, on random queues that another method also solves."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measure import row

import impatient as ip
from impatient.model.result import accuracy_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from awkward_oracles import awkward_case
from day_oracles import day_shortfall, exact_day, random_day, solved_by_ages, solved_day
from many_server_oracles import random_many_server_case, random_unphased_queue, shortfall
from oracles import random_case, shortness
from room_oracles import random_room_case

# These seeds played no part in setting the estimator's safety factors.
SEEDS = range(10_000, 11_000)
AWKWARD_SEEDS = range(10_000, 10_300)
EXPANSION_SEEDS = range(10_000, 10_300)
UNPHASED_SEEDS = range(12_000, 12_100)
DAY_SEEDS = range(11_000, 11_100)
ROOM_SEEDS = range(10_000, 10_600)


def _awkward() -> Iterator[dict[str, Any]]:
    ratios = []
    for seed in AWKWARD_SEEDS:
        queue, exact = awkward_case(seed)
        ratios.append(shortness(ip.solve(queue, warn=False), exact(queue))[0])
    yield row(
        f"% of {len(ratios)} awkward queues where the error covers", 100 * np.mean(np.array(ratios) <= 1), ">= 99"
    )
    yield row("awkward: largest true error over reported error", max(ratios))


def _expansion() -> Iterator[dict[str, Any]]:
    ratios = []
    for seed in EXPANSION_SEEDS:
        queue, tol, other = random_many_server_case(seed)
        ratios.append(shortfall(ip.solve(queue, tol, "expansion", warn=False), other())[0])
    covered = 100 * np.mean(np.array(ratios) <= 1)
    yield row(f"expansion: % of {len(ratios)} queues where the errors cover all measures and cdfs", covered, ">= 99")
    yield row("expansion: largest true error over reported error", max(ratios))


def _unphased() -> Iterator[dict[str, Any]]:
    """No other method solves these, so a rough run is judged by a close one."""
    ratios = []
    met = {1e-6: [], 1e-4: []}
    for seed in UNPHASED_SEEDS:
        queue = random_unphased_queue(seed)
        tol = 1e-6 if queue.service.support[1] == np.inf else 1e-4
        close = ip.solve(queue, tol, "expansion", warn=False)
        met[tol].append(accuracy_of(close).tol)
        ratios.append(shortfall(ip.solve(queue, 1e-3, "expansion", warn=False), close)[0])
    yield row("2 to 3,000 servers: % where the errors at 1e-3 cover", 100 * np.mean(np.array(ratios) <= 1), ">= 99")
    for tol, laws in ((1e-6, "lognormal, gamma or Weibull"), (1e-4, "empirical or uniform")):
        yield row(f"% of {len(met[tol])} {laws} that meet {tol:g}", 100 * np.mean(np.array(met[tol]) <= tol), ">= 100")
        yield row("the worst tolerance that they meet", max(met[tol]))


def _days() -> Iterator[dict[str, Any]]:
    for name, solver in (("counts", solved_day), ("ages", solved_by_ages)):
        ratios = [day_shortfall(solver(day), exact_day(day)) for day in map(random_day, DAY_SEEDS)]
        covered = 100 * np.mean(np.array(ratios) <= 1)
        yield row(f"by {name}: % of {len(ratios)} days where the errors cover every row", covered, ">= 99")
        yield row("largest true error over reported error", max(ratios))


def _rooms() -> Iterator[dict[str, Any]]:
    ratios = [shortness(ip.solve(queue, warn=False), exact)[0] for queue, exact in map(random_room_case, ROOM_SEEDS)]
    covered = 100 * np.mean(np.array(ratios) <= 1)
    yield row(f"% of {len(ratios)} queues with a room, wasted work or retries where the error covers", covered, ">= 99")
    yield row("rooms: largest true error over reported error", max(ratios))


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    yield from _lattice()
    yield from _awkward()
    yield from _expansion()
    yield from _unphased()
    yield from _days()
    yield from _rooms()


def _lattice() -> Iterator[dict[str, Any]]:
    ratios = []
    met = []
    for seed in SEEDS:
        queue, exact = random_case(seed)
        result = ip.solve(queue, method="lattice", warn=False)
        ratios.append(shortness(result, exact(queue))[0])
        met.append(accuracy_of(result).tol <= 1e-6)
    yield row(
        f"% of {len(SEEDS):,} queues where the error covers all measures", 100 * np.mean(np.array(ratios) <= 1), ">= 99"
    )
    yield row("largest true error over reported error", max(ratios), "<= 3")
    yield row("% that meet tol=1e-6 with no warning", 100 * np.mean(met), ">= 98")
