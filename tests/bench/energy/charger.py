"""A laptop's charger and battery, played by umockdev for one drowse daemon."""

import json
import os
import subprocess
import sys
from pathlib import Path

from rig import Device
from rig.daemon import PROJECT

_PRELOAD = {"LD_PRELOAD": "libumockdev-preload.so.0"}


class Charger:
    """Starts plugged in. A daemon started with `env` sees it, and the real `devices` too."""

    def __init__(self, devices: list[Device]) -> None:
        self._server = subprocess.Popen(
            [sys.executable, PROJECT / "tests/tools/mock_devices.py"], text=True,
            env={**os.environ, **_PRELOAD}, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        root = Path(self._answer())
        assert root.is_absolute(), "umockdev did not start"
        self.env = {**_PRELOAD, "UMOCKDEV_DIR": str(root)}
        self._mains = self._call("add_device", "power_supply", "AC", None,
                                 ["type", "Mains", "online", "1"], [])
        self._call("add_device", "power_supply", "BAT0", None,
                   ["type", "Battery", "status", "Discharging", "capacity", "90"], [])

        (root / "sys/dev/block").mkdir(parents=True)
        numbers = [os.stat(device.node).st_rdev for device in devices]
        self._links = [root / "sys/devices/virtual",
                       *(root / f"sys/dev/block/{os.major(n)}:{os.minor(n)}" for n in numbers)]
        for link in self._links:
            link.symlink_to("/" / link.relative_to(root))

    def _answer(self) -> str:
        assert self._server.stdout
        return self._server.stdout.readline().strip()

    def _call(self, *call: object) -> str:
        print(json.dumps(call), file=self._server.stdin, flush=True)
        return self._answer()

    def unplug(self) -> None:
        self._call("set_attribute", self._mains, "online", "0")
        self._call("uevent", self._mains, "change")

    def close(self) -> None:
        """The links go first, so that nothing follows them while the mock is deleted."""
        for link in self._links:
            link.unlink()
        self._server.communicate(timeout=30)
