"""
Ends a test that hangs. A thread that waits for a FUSE reply ignores signals and may hold Python's
lock, so this is a process of its own. It touches only what is below the test's folder.
"""

import os
import select
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from types import FrameType

from . import system
from .device import thaw


def processes_of(root: Path) -> list[int]:
    """The drowse processes that a test started, also those that went into the background."""
    mark = os.fsencode(f"ASAN_OPTIONS=log_path={root}/")
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (entry / "comm").read_text() == "drowse\n" \
                    and mark in (entry / "environ").read_bytes():
                found.append(int(entry.name))
    return found


def release(root: Path) -> None:
    """Lets go everything that waits for a frozen device or a daemon below `root`."""
    for entry in system.mounts():
        if entry.kind == "ext4" and entry.path.parent == root:
            thaw(entry.path)
    for entry in system.fuse_mounts(root):
        with suppress(OSError):
            system.abort_fuse(entry)
    for pid in processes_of(root):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def _write_stacks(root: Path, limit_s: float) -> None:
    with open(root / "reports/hang", "w") as report:
        print(f"The test was still running after {limit_s} s.", file=report, flush=True)
        for pid in processes_of(root) if shutil.which("gdb") else []:
            with suppress(subprocess.TimeoutExpired):
                subprocess.run(["gdb", "-q", "-nx", "-batch", "-p", str(pid), "-ex",
                                "thread apply all bt 14"], stdin=subprocess.DEVNULL, stdout=report,
                               stderr=subprocess.DEVNULL, timeout=15)


def _raise_timeout(number: int, frame: FrameType | None) -> None:
    raise AssertionError("the test hung")


class Watchdog:
    def __init__(self, root: Path, limit_s: float) -> None:
        signal.signal(signal.SIGUSR1, _raise_timeout)
        test = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                test_died, _, _ = select.select([os.pidfd_open(test)], [], [], limit_s)
                if not test_died:
                    _write_stacks(root, limit_s)
                    os.kill(test, signal.SIGUSR1)
                release(root)
            finally:
                os._exit(0)

    def stop(self) -> None:
        os.kill(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)
