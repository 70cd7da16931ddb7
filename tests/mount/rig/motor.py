"""The handle on a device with real timing: stops it, counts its starts, suspends its delays."""

import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from shlex import quote
from typing import Iterator, NamedTuple

from timed_device.mechanism import Timing

from . import system


class MotorReport(NamedTuple):
    """Times are those of time.monotonic(). Each start ends the stop with the same index."""
    stops_s: list[float]
    starts_s: list[float]
    seeks: int
    busy_s: float


class Motor:
    """Shows `image` as the file `device`, with the delays of `timing`, until it is unmounted."""

    def __init__(self, folder: Path, image: Path, timing: Timing) -> None:
        self.device, self._control = folder / "device", folder / "control"
        self.stop_command = f"echo stop >{quote(str(self._control))}"
        folder.mkdir(exist_ok=True)
        with open("/dev/fuse", "r+b", buffering=0) as fuse, open(image, "r+b") as backing:
            system.mount("timed", folder, "fuse", options=f"fd={fuse.fileno()},rootmode=40000,"
                         "user_id=0,group_id=0,allow_other")
            # In our mount namespace it would keep its own mount alive after a test that is killed.
            outside = system.outer_namespace()
            server = subprocess.Popen(
                ["nsenter", f"--mount=/proc/self/fd/{outside}", sys.executable, "-BSm",
                 "timed_device", str(fuse.fileno()), str(backing.fileno()), json.dumps(timing)],
                env={"PATH": os.environ["PATH"], "PYTHONPATH": str(Path(__file__).parents[1])},
                pass_fds=(fuse.fileno(), backing.fileno(), outside), start_new_session=True,
                stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        threading.Thread(target=server.wait, daemon=True).start()

    def report(self) -> MotorReport:
        return MotorReport(**json.loads(self._control.read_bytes()))

    @property
    def starts(self) -> int:
        return len(self.report().starts_s)

    @property
    def spinning(self) -> bool:
        """True from the beginning of a spin-up."""
        report = self.report()
        return len(report.starts_s) == len(report.stops_s)

    def stop(self) -> None:
        self._control.write_text("stop")

    def set_timed(self, timed: bool) -> None:
        self._control.write_text("timed" if timed else "untimed")

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """Nothing takes time during the block. Stops and starts still count."""
        self.set_timed(False)
        try:
            yield
        finally:
            self.set_timed(True)
