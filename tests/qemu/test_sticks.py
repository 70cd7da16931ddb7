"""USB sticks, with udevd and a root daemon that mounts them itself."""

import hashlib
import time

import pytest

from guest import SATA_DISK
from laptop import DISK, HOME, SERVICE, Stick


@pytest.mark.parametrize("kind", ["vfat", "exfat", "ext4"])
def test_a_stick_is_plugged_and_pulled_under_load(laptop, kind):
    laptop.make_disk()
    stick = laptop.start(kind)
    options = laptop.run(f"findmnt -n -o OPTIONS {stick.partition}").split(",")
    assert {"nosuid", "nodev", "noexec"} <= set(options)
    laptop.run(f"main-job {HOME} {SATA_DISK}")

    with laptop.under_load():
        for _ in range(3):
            assert laptop.status("disk.state") == "asleep"
            assert laptop.status("pending.changes") > 0
            stick.pull()
            laptop.wait_for("flash.state", "absent")
            laptop.wait_for("pending.changes", 0)
            laptop.let_load_run()
            stick.plug()
            laptop.wait_for("flash.state", "ready")
            laptop.sleep()
            laptop.let_load_run()
    laptop.assert_disk_holds_the_load()
    laptop.run(f"git -C {HOME}/project fsck")
    assert "/run/drowse" not in laptop.run("cat /proc/mounts")


def test_an_unknown_stick_is_neither_mounted_nor_written(laptop):
    laptop.make_disk()
    laptop.start().pull()
    stranger = Stick(laptop.guest, "vfat", "stranger")
    stranger.pull()
    before = hashlib.sha256(stranger.image.read_bytes()).digest()

    stranger.plug()
    time.sleep(6)
    laptop.run(f"systemctl restart {SERVICE}")
    assert laptop.status("flash.state") == "absent"
    assert "vfat" not in laptop.run("cat /proc/mounts")
    assert hashlib.sha256(stranger.image.read_bytes()).digest() == before


def test_two_mounts_share_a_stick(laptop):
    laptop.make_disk()
    stick = laptop.start("exfat")
    other = f"{DISK}/other"
    laptop.run(f"mkdir {other}; systemctl start drowse@srv-disk-other; "
               f"drowse adopt {other} {stick.partition} --size 80M")
    stick.pull()
    laptop.wait_for("flash.state", "absent", other)
    stick.plug()
    for mount in (HOME, other):
        laptop.wait_for("flash.state", "ready", mount)

    laptop.run(f"systemctl stop {SERVICE}")
    laptop.sleep(other)
    laptop.run(f"echo kept | dd of={other}/file conv=fsync")
    assert laptop.status("pending.changes", other) > 0
    assert laptop.status("flash.state", other) == "ready"


def test_an_idle_stick_is_suspended_on_request(laptop):
    laptop.configure("flash.autosuspend=on")
    laptop.make_disk()
    stick = laptop.start()
    usb = laptop.run(f"echo /sys$(udevadm info -q path {stick.device})").split("/host")[0]
    laptop.sleep()
    laptop.guest.wait_for(f"grep -x suspended {usb}/../power/runtime_status")

    laptop.run(f"echo kept | dd of={HOME}/file conv=fsync")
    assert (laptop.status("flash.state"), laptop.status("disk.state")) == ("ready", "asleep")
    laptop.run(f"drowse eject {HOME}; grep -x on {usb}/../power/control")
