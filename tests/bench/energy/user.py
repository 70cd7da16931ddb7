"""Acts out the scenario in one home directory, and can count what its programs move."""

import re
import time
from pathlib import Path

from rig import run
from rig.process import Word
from rig.programs import GIT_ENVIRONMENT

from .scenario import Lane

_CALLS = "read,write,pread64,pwrite64,readv,writev"


class User:
    """With `traces`, an empty folder, programs run under strace."""

    def __init__(self, home: Path, traces: Path | None = None) -> None:
        self.home, self.traces = home, traces
        self.failures: list[str] = []

    def follow(self, lane: Lane, start_s: float) -> None:
        tracer: list[Word] = []
        if self.traces:
            tracer = ["strace", "-ff", "--seccomp-bpf", "-qq", "-y", "-s0", "-e", f"trace={_CALLS}",
                      "-A", "-o", self.traces / "calls"]
        for step in lane:
            time.sleep(max(0, start_s + step.at_s - time.time()))
            result = run(*tracer, "sh", "-ec", step.command, cwd=self.home, env=GIT_ENVIRONMENT,
                         check=False, timeout_s=24 * 3600)
            if result.returncode:
                self.failures.append(f"{step.command}: {result.stderr.strip()[-300:]}")

    def take_bytes_moved(self) -> int:
        """What was read and written below the home since the last call. mmap is not counted."""
        assert self.traces
        call = re.compile(rf"^\w+\(\d+<{re.escape(str(self.home))}/.* = (\d+)$", re.MULTILINE)
        total = 0
        for trace in self.traces.iterdir():
            total += sum(map(int, call.findall(trace.read_text(errors="replace"))))
            trace.unlink()
        return total
