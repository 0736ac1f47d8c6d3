import os
from pathlib import Path

# Two test workers on threaded BLAS only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

TESTS = Path(__file__).parent
SLOW = set((TESTS / "slow.txt").read_text("utf-8").splitlines())


def pytest_itemcollected(item):
    """Mark the tests that slow.txt lists, with all their cases."""
    if f"{item.path.relative_to(TESTS).as_posix()}::{item.originalname}" in SLOW:
        item.add_marker("slow")
