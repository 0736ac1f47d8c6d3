"""Generate calls.csv: three invented days of a call centre with ten agents, from a fixed seed."""

import heapq
from pathlib import Path

import numpy as np


def main() -> None:
    """Write the log beside this file."""
    rng = np.random.default_rng(7)
    lines = ["arrival,wait,service,outcome"]
    for day in ("2025-03-03", "2025-03-04", "2025-03-05"):
        free = [0.0] * 10
        for time in np.sort(rng.uniform(0, 6 * 3600, rng.poisson(6 * 140))):
            service = rng.gamma(2, 120)
            patience = 200 * rng.weibull(1.4)
            wait = max(free[0] - time, 0)
            stamp = f"{np.datetime64(f'{day}T09:00:00') + int(time)}".replace("T", " ")
            if wait <= patience:
                heapq.heapreplace(free, time + wait + service)
                lines.append(f"{stamp},{wait:.0f},{service:.0f},served")
            else:
                lines.append(f"{stamp},{patience:.0f},,abandoned")
    Path(__file__).with_name("calls.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
