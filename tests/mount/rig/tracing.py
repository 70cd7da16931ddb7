"""strace on a running daemon: to list its system calls, and to fail, delay or kill it at one."""

import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import ContextManager, Iterator

from .daemon import Mount
from .process import need, wait_until

RENAMES = "renameat,renameat2"


@contextmanager
def traced(mount: Mount, *options: str) -> Iterator[Path]:
    """Yields the file that lists the calls, with the path of each descriptor."""
    need("strace")
    output = mount.log_path.with_suffix(".strace")
    tracer = subprocess.Popen(["strace", "-f", "-qq", "-y", "-o", output, "-p", str(mount.pid),
                               *options])
    tasks = Path(f"/proc/{mount.pid}/task")

    def attached() -> bool:
        assert tracer.poll() is None, "strace could not attach"
        try:
            return all(f"TracerPid:\t{tracer.pid}\n" in (task / "status").read_text()
                       for task in tasks.iterdir())
        except (FileNotFoundError, ProcessLookupError):
            return False

    try:
        wait_until(attached, "strace to attach")
        yield output
    finally:
        tracer.send_signal(signal.SIGINT)
        try:
            tracer.wait(0.3)
        except subprocess.TimeoutExpired:
            tracer.kill()  # it cannot detach from a process that is dying
            tracer.wait()


def injected(mount: Mount, calls: str, effect: str, *options: str) -> ContextManager[Path]:
    """`effect` is strace's: "error=EIO", "signal=KILL:when=3", "delay_enter=5s"."""
    return traced(mount, "-e", f"trace={calls}", "-e", f"inject={calls}:{effect}", *options)
