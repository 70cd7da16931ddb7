"""Wall-clock time."""

import time
from statistics import median
from typing import Callable, Sequence

from rig import drop_caches

from ..markdown import duration


def timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def timed_cold(action: Callable[[], object]) -> float:
    drop_caches()
    return timed(action)


def spread(seconds: Sequence[float]) -> str:
    return f"median {duration(median(seconds))}, slowest {duration(max(seconds))}"
