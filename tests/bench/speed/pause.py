"""The part `pause`: for how long programs wait when the daemon is killed or reloaded."""

import os
import signal
import threading
import time
from typing import Callable

from rig import KIB, Mount, noise, opened

from ..markdown import Figure, duration
from ..workshop import GIB, Workshop
from .options import Options

FILES_IN_FOLDER = 20


def _longest_wait(mount: Mount, event: Callable[[], object]) -> float:
    """Of a program that writes to an open file all the while."""
    waits, over = [], threading.Event()

    def write(fd: int) -> None:
        while not over.wait(0.01):
            began_s = time.monotonic()
            os.pwrite(fd, b"x", 0)
            waits.append(time.monotonic() - began_s)

    with opened(mount.path / "0/0") as fd:
        writer = threading.Thread(target=write, args=(fd, ))
        writer.start()
        event()
        time.sleep(0.2)
        mount.wait_for("flash.state", "ready", timeout_s=600)
        over.set()
        writer.join()
    return max(waits)


def _measure(options: Options, files: int) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        disk = workshop.disk(4 * GIB, ("-N", str(2 * files)))
        for folder in range(files // FILES_IN_FOLDER):
            (disk.source / str(folder)).mkdir()
            for file in range(FILES_IN_FOLDER):
                os.mknod(disk.source / f"{folder}/{file}")
        mount = workshop.mount(disk, workshop.stick(2 * GIB), options.settings)
        mount.start(timeout_s=600)
        figures = []
        events: dict[str, Callable[[], object]] = {
            "kill -9": lambda: os.kill(mount.pid, signal.SIGKILL),
            "reload": lambda: mount.command("reload")}
        for name, event in events.items():
            for _ in os.walk(mount.path):
                pass
            mount.sleep()
            for number in range(files // 100):
                (mount.path / f"{number}/1").write_bytes(noise(64 * KIB))
            figures.append(Figure(
                f"{name}, with {files:,} files known to the kernel and {files // 100:,} pending",
                duration(_longest_wait(mount, event))))
        return figures


def measure(options: Options) -> list[Figure]:
    return _measure(options, 10_000) + _measure(options, 100_000)
