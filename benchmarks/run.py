"""Run the benchmarks named on the command line, or all of them, and print Markdown tables."""

import sys
from importlib import import_module

from measure import show

SUITES = {
    "single_server": "One server",
    "accuracy": "Error estimates",
    "bare_chains": "Markov chains",
    "many_servers": "Many servers",
    "bursts": "Bursts",
    "classes": "Classes",
    "days": "Whole days",
    "full_days": "A day of 48 half-hours",
    "schedules": "Schedules",
    "retries": "Rooms and retries",
    "events": "Simulation by events",
    "overload": "Newest first, back-off and budgets",
    "workflow": "Logs and sweeps",
}

if __name__ == "__main__":
    for name in sys.argv[1:] or SUITES:
        show(SUITES[name], import_module(name).run())
