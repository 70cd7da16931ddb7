"""Results as Markdown on standard output, and progress on standard error."""

import os
import platform
import re
import sys
from pathlib import Path
from typing import Iterable, NamedTuple, Sequence

from rig import system


class Figure(NamedTuple):
    """`met` is None for a figure that is only reported."""
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def print_figures(figures: Sequence[Figure]) -> None:
    if not figures:
        return
    verdicts = {True: "met", False: "**missed**", None: ""}
    print_table(("what", "measured", "target", "result"),
                ((each.what, each.measured, each.target, verdicts[each.met]) for each in figures))


def machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return (f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, "
            f"{memory / 2**30:.0f} GiB, Linux {platform.release().split('-')[0]}, "
            f"load average {os.getloadavg()[0]:.1f} at the start")


def print_disturbance(drops_before: int) -> None:
    """For a run that drops the caches once itself. Mount tests beside it do so all the time."""
    if drops := system.cache_drops() - drops_before - 1:
        print(f"Other programs dropped the kernel's caches {drops} times during this run.\n")


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.1f} s"
    if seconds >= 0.001:
        return f"{seconds * 1e3:.1f} ms" if seconds < 0.01 else f"{seconds * 1e3:.0f} ms"
    return f"{seconds * 1e6:.1f} µs" if seconds < 1e-5 else f"{seconds * 1e6:.0f} µs"


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.1f} MB" if count < 1e8 else f"{count / 1e6:,.0f} MB"


def waits_in_words(waits_s: Sequence[float]) -> str:
    if not waits_s:
        return "none"
    return f"{len(waits_s)}: {sum(waits_s):.1f} s in all, longest {max(waits_s):.1f} s"
