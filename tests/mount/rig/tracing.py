"""strace on a running daemon: to list its system calls, and to fail, delay or kill it at one."""

import os
import signal
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path
from typing import ContextManager, Iterator

from .daemon import Mount
from .process import need, process_state, thread_states, wait_until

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


@contextmanager
def killed_at(mount: Mount, calls: str, number: int) -> Iterator[None]:
    """
    Kills the daemon at that call, if it comes to it. The supervisor dies too, as in a power cut,
    and is stopped until then so that no other daemon can take over first.
    """
    assert mount.process
    pid, supervisor, over = mount.pid, mount.process.pid, threading.Event()

    def follow_in_death() -> None:
        while not over.wait(0.005):
            if process_state(pid) == "Z":
                os.kill(supervisor, signal.SIGKILL)
                return

    os.kill(supervisor, signal.SIGSTOP)
    wait_until(lambda: process_state(supervisor) == "T", "the supervisor to stop")
    follower = threading.Thread(target=follow_in_death)
    follower.start()
    try:
        with injected(mount, calls, f"signal=KILL:when={number}"):
            yield
        # A daemon that was hit at the last moment does not answer.
        if mount.command("status", check=False, find_leaks=False).returncode != 0:
            follower.join(30)
            wait_until(lambda: thread_states(pid) <= {"Z", "X"}, "the daemon to die", 60)
    finally:
        over.set()
        follower.join()
        os.kill(supervisor, signal.SIGCONT)
