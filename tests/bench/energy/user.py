"""Acts out the scenario in one home directory, and sees what its programs move and wait for."""

import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rig.process import words
from rig.programs import GIT_ENVIRONMENT

from .scenario import Lane

_MOVING = ("read", "write", "pread64", "pwrite64", "readv", "writev")
_TRACED = ",".join(("%file", "%fstat", "%fstatfs", "getdents64", "fsync", "fdatasync", "ftruncate",
                    "close", *_MOVING))
_CALL = re.compile(r"^([\d.]+) (\w+)\((.*) = (-?\d+).* <([\d.]+)>$", re.MULTILINE)
SLOW_S = 0.5


class Calls(NamedTuple):
    """Of programs, on the home. A use of a mapping is no call, and so is not counted."""
    bytes_moved: int
    slow: list[tuple[float, float]]  # from and until, as time.time() has it


def read_calls(home: Path, trace: str) -> Calls:
    """A call is on the home if it begins with a descriptor in there, or with a relative path."""
    on_home = re.compile(rf'\w+<{re.escape(str(home))}[/>]|"[^/]')
    moved, slow = 0, []
    for began, name, arguments, result, took in _CALL.findall(trace):
        if on_home.match(arguments):
            moved += max(int(result), 0) if name in _MOVING else 0
            if float(took) >= SLOW_S:
                slow.append((float(began), float(began) + float(took)))
    return Calls(moved, slow)


class User:
    """Programs run under strace, which writes into the empty folder `traces`."""

    def __init__(self, home: Path, traces: Path) -> None:
        self.home, self.traces = home, traces
        self.failures: list[str] = []
        self._running: set[int] = set()
        self._closed = False

    def follow(self, lane: Lane, start_s: float) -> None:
        tracer = ("strace", "-ff", "--seccomp-bpf", "-qq", "-ttt", "-T", "-y", "-s0", "-e",
                  f"trace={_TRACED}", "-A", "-o", self.traces / "calls")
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

    def take_calls(self) -> Calls:
        """Those since the last time. No program may be running."""
        text = ""
        for trace in self.traces.iterdir():
            text += trace.read_text(errors="replace")
            trace.unlink()
        return read_calls(self.home, text)
