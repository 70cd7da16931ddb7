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


def test_an_idle_stick_gets_no_request_and_stays_suspended(laptop):
    laptop.make_disk()
    stick = laptop.start()
    power = f"{stick.usb_folder}/power"
    laptop.wait_for("flash.autosuspend", True)
    laptop.sleep()
    laptop.run(f"echo kept | dd of={HOME}/file conv=fsync; sync")
    laptop.guest.wait_for(f"grep -x suspended {power}/runtime_status")

    awake_ms = laptop.run(f"cat {power}/runtime_active_time")
    before_ms = laptop.status("flash.suspended_ms")
    time.sleep(65)  # beyond the kernel's write-back, and drowse's own review of the stick
    assert laptop.status("flash.suspended_ms") - before_ms > 60_000
    assert laptop.run(f"cat {power}/runtime_active_time") == awake_ms

    laptop.run(f"echo more | dd of={HOME}/file conv=fsync")
    assert (laptop.status("flash.state"), laptop.status("disk.state")) == ("ready", "asleep")
    laptop.run(f"drowse eject {HOME}; grep -x on {power}/control")


def test_a_stick_that_drops_out_is_left_on_but_one_that_is_pulled_is_not(laptop):
    laptop.make_disk()
    stick = laptop.start()
    laptop.wait_for("flash.autosuspend", True)
    stick.pull()
    time.sleep(6)
    stick.plug()
    laptop.wait_for("flash.autosuspend", True)

    laptop.sleep()
    laptop.run(f"echo kept >{HOME}/file")
    laptop.guest.pull(stick.name)
    stick.plug()
    is_left_on = f"drowse status {HOME} --json | grep 'dropped out'"
    laptop.guest.wait_for(is_left_on)
    laptop.run(f"systemctl restart {SERVICE}")
    laptop.guest.wait_for(is_left_on)
    assert laptop.run(f"cat {stick.usb_folder}/power/control {HOME}/file").split() == ["on", "kept"]
    assert "stick-awake" in laptop.obstacles()


def test_adopt_says_why_a_stick_cannot_be_suspended_and_what_that_costs(laptop):
    laptop.make_disk()
    laptop.run(f"systemctl start {SERVICE}")
    uas = Stick(laptop.guest, "vfat", "uas", uas=True)
    said = laptop.run(f"drowse adopt {HOME} {uas.partition}; drowse eject {HOME}")
    assert "uas" in said and "0.16 W" in said

    shared = Stick(laptop.guest, "vfat")
    laptop.run(f"""
        mkdir -p /srv/other; mount {shared.partition} /srv/other
        systemd-run -q --unit=hammer --uid=daemon -p StandardOutput=file:/srv/other/own sleep 1h
        until [[ -e /srv/other/own ]]; do sleep 0.2; done""")
    assert "Other programs" in laptop.run(f"drowse adopt {HOME} /srv/other")
    laptop.run(f"grep -x on {shared.usb_folder}/power/control; systemctl stop hammer")
    laptop.wait_for("flash.autosuspend", True)
