"""Acts out the scenario in one home directory, and can count what its programs move."""

import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from rig.process import Word, words
from rig.programs import GIT_ENVIRONMENT

from .scenario import Lane

_CALLS = "read,write,pread64,pwrite64,readv,writev"


class User:
    """With `traces`, an empty folder, programs run under strace."""

    def __init__(self, home: Path, traces: Path | None = None) -> None:
        self.home, self.traces = home, traces
        self.failures: list[str] = []
        self._running: set[int] = set()
        self._closed = False

    def follow(self, lane: Lane, start_s: float) -> None:
        tracer: list[Word] = []
        if self.traces:
            tracer = ["strace", "-ff", "--seccomp-bpf", "-qq", "-y", "-s0", "-e", f"trace={_CALLS}",
                      "-A", "-o", self.traces / "calls"]
        for step in lane:
            time.sleep(max(0, start_s + step.at_s - time.time()))
            if self._closed:
                return
            process = subprocess.Popen(
                words((*tracer, "sh", "-ec", step.command)), cwd=self.home,
                env={**os.environ, **GIT_ENVIRONMENT},
                stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
                text=True, errors="replace", start_new_session=True)
            self._running.add(process.pid)
            _, complaint = process.communicate()
            self._running.remove(process.pid)
            if process.returncode:
                self.failures.append(f"{step.command}: {complaint.strip()[-300:]}")

    def close(self) -> None:
        """Ends the programs of a run that was interrupted."""
        self._closed = True
        for group in list(self._running):
            with suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)

    def take_bytes_moved(self) -> int:
        """What was read and written below the home since the last call. mmap is not counted."""
        assert self.traces
        call = re.compile(rf"^\w+\(\d+<{re.escape(str(self.home))}/.* = (\d+)$", re.MULTILINE)
        total = 0
        for trace in self.traces.iterdir():
            total += sum(map(int, call.findall(trace.read_text(errors="replace"))))
            trace.unlink()
        return total
