"""What /proc says about a daemon."""

import re
import time
from contextlib import suppress
from pathlib import Path


def _number(status: Path, field: str) -> int:
    match = re.search(rf"^{field}:\s*(\d+)", status.read_text(), re.MULTILINE)
    assert match, f"{status} has no {field}"
    return int(match[1])


def resident_bytes(pid: int) -> int:
    return 1024 * _number(Path(f"/proc/{pid}/status"), "VmRSS")


def peak_bytes(pid: int) -> int:
    return 1024 * _number(Path(f"/proc/{pid}/status"), "VmHWM")


def reset_peak(pid: int) -> None:
    Path(f"/proc/{pid}/clear_refs").write_text("5")


def processor_seconds(pid: int) -> float:
    """Of all its threads, ended ones too. The clock's number is clock_getcpuclockid()'s."""
    return time.clock_gettime(~pid << 3 | 2)


def naps(pid: int) -> dict[str, int]:
    """How often each thread has gone to sleep, by its name and number."""
    counts = {}
    for task in Path(f"/proc/{pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):
            name = f"{(task / 'comm').read_text().strip()} {task.name}"
            counts[name] = _number(task / "status", "voluntary_ctxt_switches")
    return counts
