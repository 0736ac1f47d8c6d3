"""How often the reported error covers the true one, on random queues that another method also solves."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from measure import row

import impatient as ip
from impatient.chains.queues.rational import is_rough
from impatient.model.result import accuracy_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from awkward_oracles import awkward_case
from burst_oracles import count_shortfall, random_burst_case, random_counted_queue, random_unphased_bursts
from class_oracles import chain_shortfall, random_exponential_classes
from day_oracles import (
    closer_shortfall,
    day_shortfall,
    random_day,
    random_full_day,
    simulated_distances,
    solved_by_ages,
    solved_day,
)
from lifo_oracles import lifo_shortfall, random_lifo_case
from many_server_oracles import (
    random_few_valued_queue,
    random_many_server_case,
    random_rare_loss_case,
    random_renewal_queue,
    random_unphased_queue,
    shortfall,
)
from oracles import random_case, shortness
from room_oracles import random_room_case

# These seeds played no part in setting the estimator's safety factors.
SEEDS = range(10_000, 11_000)
AWKWARD_SEEDS = range(10_000, 10_300)
EXPANSION_SEEDS = range(10_000, 10_300)
RARE_LOSS_SEEDS = range(10_000, 10_100)
UNPHASED_SEEDS = range(13_000, 13_300)
RENEWAL_SEEDS = range(10_000, 10_200)
FEW_VALUED_SEEDS = range(10_000, 10_060)
DAY_SEEDS = range(11_000, 11_100)
FULL_DAY_SEEDS = range(10_000, 10_020)
FULL_DAY_CALLS = 40_000_000
BURST_SEEDS = range(10_000, 10_200)
CLASS_SEEDS = range(10_000, 10_200)
LIFO_SEEDS = range(10_000, 10_200)
ROOM_SEEDS = range(10_000, 10_600)


def _coverage(cases: str, ratios: Sequence[float]) -> Iterator[dict[str, Any]]:
    """Yield the rows for some true errors over reported errors."""
    yield row(f"% of {len(ratios):,} {cases} where the errors cover", 100 * np.mean(np.array(ratios) <= 1), ">= 99")
    yield row("largest true error over reported error", max(ratios))


def _awkward() -> Iterator[dict[str, Any]]:
    cases = map(awkward_case, AWKWARD_SEEDS)
    ratios = [shortness(ip.solve(queue, warn=False), exact(queue))[0] for queue, exact in cases]
    yield from _coverage("awkward queues", ratios)


def _expansion() -> Iterator[dict[str, Any]]:
    sets = {
        "queues for the expansion": map(random_many_server_case, EXPANSION_SEEDS),
        "rare losses": map(random_rare_loss_case, RARE_LOSS_SEEDS),
    }
    for name, cases in sets.items():
        ratios = [shortfall(ip.solve(queue, tol, "expansion", warn=False), other())[0] for queue, tol, other in cases]
        yield from _coverage(name, ratios)


def _self_judged(name: str, queues: Iterable[ip.Queue]) -> Iterator[dict[str, Any]]:
    """No other method solves these, so a rough run is judged by a close one."""
    ratios = []
    met = defaultdict(list)
    for queue in queues:
        tol = 1e-4 if is_rough(queue.service) else 1e-6
        close = ip.solve(queue, tol, "expansion", warn=False)
        met[tol].append(accuracy_of(close).tol)
        ratios.append(shortfall(ip.solve(queue, 1e-3, "expansion", warn=False), close)[0])
    yield from _coverage(f"{name} at 1e-3", ratios)
    for tol, reached in sorted(met.items()):
        yield row(
            f"% of the {len(reached)} asked for {tol:g} that meet it", 100 * np.mean(np.array(reached) <= tol), ">= 100"
        )
        yield row("the worst tolerance that they meet", max(reached))


def _days() -> Iterator[dict[str, Any]]:
    for name, solver in (("counts", solved_day), ("ages", solved_by_ages)):
        ratios = [day_shortfall(solver(day), day) for day in map(random_day, DAY_SEEDS)]
        yield from _coverage(f"days by {name}", ratios)


def _full_days() -> Iterator[dict[str, Any]]:
    """No exact answer is known. A long simulation is independent but noisy, and a closer solution is the reverse."""
    distances = []
    ratios = []
    for day in map(random_full_day, FULL_DAY_SEEDS):
        plan = ip.staff_forecast(**day, tol=1e-3, simulate=round(FULL_DAY_CALLS / sum(day["forecast"]["calls"])))
        distances += simulated_distances(plan)
        ratios.append(closer_shortfall(plan, ip.staff_forecast(**day, tol=1e-4)))
    covered = 100 * np.mean(np.array(distances) <= 3)
    yield row(
        f"% of {len(distances):,} figures of full days within their error and 3 standard errors", covered, ">= 99"
    )
    yield row("the most standard errors beyond it", max(distances))
    yield from _coverage("full days at 1e-3, judged at 1e-4", ratios)


def _rooms() -> Iterator[dict[str, Any]]:
    ratios = [shortness(ip.solve(queue, warn=False), exact)[0] for queue, exact in map(random_room_case, ROOM_SEEDS)]
    yield from _coverage("queues with a room, wasted work or retries", ratios)


def _bursts() -> Iterator[dict[str, Any]]:
    ratios = [count_shortfall(ip.solve(random_counted_queue(seed), warn=False)) for seed in BURST_SEEDS]
    yield from _coverage("bursty queues with exponential laws", ratios)
    cases = map(random_burst_case, BURST_SEEDS)
    ratios = [shortfall(ip.solve(queue, tol, "expansion", warn=False), other())[0] for queue, tol, other in cases]
    yield from _coverage("bursty queues with other laws", ratios)


def _classes() -> Iterator[dict[str, Any]]:
    results = [ip.solve(random_exponential_classes(seed), warn=False) for seed in CLASS_SEEDS]
    yield from _coverage("queues with classes", [chain_shortfall(result)[0] for result in results])
    yield row("% of those that meet tol=1e-6", 100 * np.mean([accuracy_of(result).tol <= 1e-6 for result in results]))


def _lifo() -> Iterator[dict[str, Any]]:
    results = [(ip.solve(queue, warn=False), exact) for queue, exact in map(random_lifo_case, LIFO_SEEDS)]
    yield from _coverage(
        "newest-first queues", [lifo_shortfall(result, exact(result.queue)) for result, exact in results]
    )
    yield row("% of those that meet tol=1e-6", 100 * np.mean([accuracy_of(each).tol <= 1e-6 for each, _ in results]))


def run() -> Iterator[dict[str, Any]]:
    """Yield the report."""
    yield from _lattice()
    yield from _awkward()
    yield from _expansion()
    yield from _self_judged("queues of 2 to 3,000 servers", map(random_unphased_queue, UNPHASED_SEEDS))
    yield from _self_judged("queues with gaps and services both fitted", map(random_renewal_queue, RENEWAL_SEEDS))
    yield from _self_judged("small samples and narrow ranges", map(random_few_valued_queue, FEW_VALUED_SEEDS))
    yield from _days()
    yield from _full_days()
    yield from _rooms()
    yield from _bursts()
    yield from _self_judged("bursty queues with a fitted service", map(random_unphased_bursts, BURST_SEEDS[:60]))
    yield from _classes()
    yield from _lifo()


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
