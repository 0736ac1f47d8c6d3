"""Generate tiers.csv: an invented day of eight agents who take gold customers first, from a fixed seed."""

import heapq
from pathlib import Path
from typing import NamedTuple

import numpy as np

# The share, the mean service and the scale of the patience, in seconds.
TIERS = {"gold": (0.25, 300, 120), "basic": (0.73, 180, 400), "trial": (0.02, 180, 400)}


class Caller(NamedTuple):
    """One customer."""

    time: float
    tier: str
    service: float
    patience: float


def main() -> None:
    """Write the log beside this file."""
    rng = np.random.default_rng(7)
    callers = []
    for time in np.sort(rng.uniform(0, 8 * 3600, rng.poisson(8 * 145))):
        tier = str(rng.choice(list(TIERS), p=[share for share, _, _ in TIERS.values()]))
        _, mean, scale = TIERS[tier]
        callers.append(Caller(time, tier, rng.gamma(2, mean / 2), scale * rng.weibull(1.4)))

    waits = {}
    free = [0.0] * 8
    left = callers
    while left := [each for each in left if each not in waits and each.time + each.patience >= free[0]]:
        now = max(free[0], left[0].time)
        taken = min((each for each in left if each.time <= now), key=lambda each: each.tier != "gold")
        waits[taken] = now - taken.time
        heapq.heapreplace(free, now + taken.service)

    lines = ["arrival,tier,wait,service,outcome"]
    for each in callers:
        stamp = f"{np.datetime64('2025-03-03T09:00:00') + int(each.time)}".replace("T", " ")
        end = f"{waits[each]:.0f},{each.service:.0f},served" if each in waits else f"{each.patience:.0f},,abandoned"
        lines.append(f"{stamp},{each.tier},{end}")
    Path(__file__).with_name("tiers.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
