"""Docking and device events on a real mount. umockdev plays the charger, the battery and udevd."""

import json
import os
import subprocess
import time
from pathlib import Path

import pytest

from rig import need, wait_until
from rig.daemon import PROJECT

PRELOAD = {"LD_PRELOAD": "libumockdev-preload.so.0"}


def sysfs_link(device):
    number = os.stat(device.node).st_rdev
    return Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}")


class Machine:
    """A laptop on battery, with a real disk and stick."""

    def __init__(self, rig):
        devices = self.disk, self.stick = rig.disk(), rig.stick()
        self.server = subprocess.Popen(
            ["python3", PROJECT / "tests/tools/mock_devices.py"], text=True,
            env={**os.environ, **PRELOAD}, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.root = Path(self.server.stdout.readline().strip())
        assert self.root.is_absolute(), "umockdev did not start"
        self.charger = self.add("power_supply", "AC", type="Mains", online="0")
        self.battery = self.add("power_supply", "BAT0", type="Battery", status="Discharging",
                                capacity="50")
        (self.root / "sys/dev/block").mkdir(parents=True)
        for real in [Path("/sys/devices/virtual"), *map(sysfs_link, devices)]:
            self.mocked(real).symlink_to(real)
        # With a log_path a sanitizer calls umockdev's mkdir() before that can work, so reports go
        # to standard error here. They still end the daemon with a failure.
        self.env = {**PRELOAD, "UMOCKDEV_DIR": str(self.root),
                    "ASAN_OPTIONS": "verify_asan_link_order=0",
                    "UBSAN_OPTIONS": "print_stacktrace=1:halt_on_error=1"}

    def mocked(self, path):
        return self.root / path.relative_to("/")

    def call(self, *call):
        print(json.dumps(call), file=self.server.stdin, flush=True)
        return self.server.stdout.readline().strip()

    def add(self, subsystem, name, **attributes):
        return self.call("add_device", subsystem, name, None,
                         [word for pair in attributes.items() for word in pair], [])

    def set(self, device, **attributes):
        for name, value in attributes.items():
            self.call("set_attribute", device, name, value)
        self.call("uevent", device, "change")

    def close(self):
        """The links go first, so that nothing follows them while the testbed is deleted."""
        for link in (self.root / "sys/devices/virtual", *(self.root / "sys/dev/block").iterdir()):
            link.unlink()
        self.server.communicate(timeout=30)


@pytest.fixture
def machine(rig):
    need("umockdev-run")
    machine = Machine(rig)
    yield machine
    machine.close()


def laptop_mount(rig, machine, debounce="200ms"):
    return rig.mount(machine.disk, machine.stick, env=machine.env,
                     settings={"power.source": None, "power.debounce": debounce})


def on_disk(mount, name):
    with mount.disk.behind() as plain:
        return (plain / name).exists() and (plain / name).read_text()


def test_the_charger_flushes_hoards_and_writes_through(rig, machine):
    mount = laptop_mount(rig, machine)
    assert mount.status("power") == {"source": "battery", "state": "battery"}
    (mount.path / "pinned").mkdir()
    mount.command("hoard", "--pin", mount.path / "pinned")
    with mount.disk.behind() as plain:
        (plain / "pinned/arrived").write_bytes(b"x" * 1000000)
    mount.sleep()
    (mount.path / "pending").write_text("on battery")

    machine.set(machine.charger, online="1")
    mount.wait_for("power.state", "docked")
    mount.wait_for("pending.changes", 0)
    assert on_disk(mount, "pending") == "on battery"
    (mount.path / "direct").write_text("docked")
    assert on_disk(mount, "direct") == "docked"
    wait_until(lambda: mount.status("areas.hoarded_bytes") >= 1000000, "the hoard")

    machine.set(machine.charger, online="0")
    mount.wait_for("power.state", "battery")
    mount.sleep()
    with mount.untouched():
        assert (mount.path / "pinned/arrived").read_bytes() == b"x" * 1000000


def test_a_loose_plug_wakes_nothing_but_a_dying_battery_flushes(rig, machine):
    mount = laptop_mount(rig, machine, debounce="3s")
    mount.sleep()
    with mount.untouched():
        (mount.path / "pending").write_text("the last words")
        for online in "1010":
            machine.set(machine.charger, online=online)
        machine.add("power_supply", "mouse", type="Battery", scope="Device", capacity="1")
        time.sleep(3.5)

    machine.set(machine.battery, capacity="3")
    mount.wait_for("power.state", "critical")
    mount.wait_for("pending.changes", 0)
    assert on_disk(mount, "pending") == "the last words"


def test_a_removal_is_acted_on_while_the_stick_is_still_mounted(rig, machine):
    mount = laptop_mount(rig, machine)
    mount.sleep()
    (mount.path / "pending").write_text("from RAM")
    device = machine.add("block", "sdz", size="0")
    with mount.untouched():
        machine.call("uevent", device, "remove")
        time.sleep(0.3)
    assert mount.status("flash.state") == "ready"

    machine.mocked(sysfs_link(machine.stick)).unlink()
    machine.call("uevent", device, "remove")
    mount.wait_for("flash.state", "absent", timeout_s=4)
    mount.wait_for("pending.changes", 0)
    assert on_disk(mount, "pending") == "from RAM"
