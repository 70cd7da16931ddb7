"""drowse doctor, on loop devices that claim to rotate and with a made-up /etc and /proc/swaps."""

import json
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from rig import MIB, system


@contextmanager
def rotating(disk, rotates=True):
    flag = Path(f"/sys/block/{disk.node.name}/queue/rotational")
    before = flag.read_text()
    flag.write_text(str(int(rotates)))
    try:
        yield disk
    finally:
        flag.write_text(before)


@contextmanager
def covered(target, cover):
    system.mount(cover, Path(target), flags=system.MS_BIND)
    try:
        yield
    finally:
        system.umount(Path(target), lazy=True)


@contextmanager
def running(rig, name):
    process = subprocess.Popen([shutil.copy("/bin/sleep", rig.folder() / name), "60"])
    try:
        yield
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def disk(rig):
    with rotating(rig.disk(64 * MIB)) as disk:
        yield disk


def doctor(rig, source, *arguments):
    result = rig.drowse("doctor", source, "--json", "--config", rig.drowse.config, *arguments,
                        check=False)
    answer = json.loads(result.stdout)
    assert result.returncode == (0 if answer["can_save"] else 1)
    assert all(obstacle["remedy"] for obstacle in answer["obstacles"])
    answer["ids"] = {obstacle["id"] for obstacle in answer["obstacles"]}
    return answer


def test_the_saving_is_net_of_the_stick(rig, disk):
    powered = "--set", "disk.profile=laptop", "--set", "flash.autosuspend=off"
    answer = doctor(rig, disk.source, *powered)
    assert [drive["name"] for drive in answer["drives"]] == [disk.node.name]
    # Asleep 56 minutes an hour at 0.61 W less, four spin-ups of 9 J, and a stick of 0.17 W.
    assert answer["modelled_saving_watts"] == pytest.approx(0.39, abs=0.005)
    assert "modelled, not measured" in rig.drowse("doctor", disk.source).stdout

    answer = doctor(rig, disk.source, *powered,
                    "--set", "flash.idle_watts=0.6", "--set", "flash.active_watts=1")
    assert not answer["can_save"] and "stick-power" in answer["ids"]


def test_a_stick_that_stays_powered_loses_to_a_timer_on_a_small_disk_only(rig, disk):
    def examine(profile, *arguments):
        answer = doctor(rig, disk.source, "--set", f"disk.profile={profile}", *arguments)
        assert answer["can_save"]
        return answer["stick_idle_watts"], "timer" in answer["ids"]

    not_on_usb = "--flash", rig.stick().folder
    assert examine("laptop") == (pytest.approx(0.0125, abs=0.001), False)
    assert examine("laptop", *not_on_usb) == (0.17, True)
    assert examine("desktop", *not_on_usb) == (0.17, False)


def test_with_no_motor_nothing_can_be_saved(rig, disk):
    assert doctor(rig, rig.folder())["ids"] == {"no-disk"}
    with rotating(disk, False):
        answer = doctor(rig, disk.source)
    assert (answer["can_save"], answer["ids"]) == (False, {"ssd"})


def test_swap_on_the_disk_is_named(rig, disk):
    swaps = rig.folder() / "swaps"
    for swap, named in ((disk.path / "swapfile", True), (disk.node, True), ("/swapfile", False)):
        swaps.write_text(f"Filename Type Size Used Priority\n{swap} file 1024 0 -2\n")
        with covered("/proc/swaps", swaps):
            ids = doctor(rig, disk.source)["ids"]
        assert ("swap" in ids, "root" in ids) == (named, False)


@pytest.mark.parametrize("program, name, text, named", [
    ("smartd", "smartd.conf", "DEVICESCAN -a # -n standby", True),
    ("smartd", "smartd.conf", "DEVICESCAN -d removable \\\r\n  -n standby,q\r\n", False),
    ("smartd", "smartd.conf", "DEFAULT -n standby\nDEVICESCAN -a", False),
    ("tlp", "tlp.conf", '#DISK_DEVICES=""', True),
    ("tlp", "tlp.conf", 'DISK_DEVICES=""', False),
    ("tlp", "tlp.conf", "TLP_ENABLE=0", False),
    ("udisksd", "unrelated", "", True),
])
def test_programs_that_interfere_are_named(rig, disk, program, name, text, named):
    etc = rig.folder()
    (etc / name).write_text(text)
    with running(rig, program), covered("/etc", etc):
        assert (program.replace("udisksd", "udisks") in doctor(rig, disk.source)["ids"]) == named


def test_a_stick_is_tried_and_left_as_it_was(rig, disk):
    stick = rig.stick()
    assert doctor(rig, disk.source, "--flash", stick.folder)["stick_bytes_per_s"] > 0
    assert not stick.files()
    assert "stick-on-disk" in doctor(rig, disk.source, "--flash", disk.path)["ids"]
    stick.set_read_only()
    assert "stick-unwritable" in doctor(rig, disk.source, "--flash", stick.folder)["ids"]
    assert "stick-small" in doctor(rig, disk.source, "--flash", rig.stick(32 * MIB).folder)["ids"]


@pytest.mark.parametrize("fixed, removable", [("on", 1), ("on", 0), ("off", 1)])
def test_a_fixed_cache_that_can_be_unplugged_is_named(rig, disk, fixed, removable):
    stick, flag = rig.stick(), rig.folder() / "removable"
    flag.write_text(f"{removable}\n")
    with covered(f"/sys/block/{stick.node.name}/removable", flag):
        answer = doctor(rig, disk.source, "--flash", stick.folder, "--set", f"flash.fixed={fixed}")
    assert ("stick-not-fixed" in answer["ids"]) == (fixed == "on" and removable == 1)


def test_a_sleeping_mount_is_examined_without_waking_it(rig, disk):
    mount = rig.mount(disk, rig.stick(), beside=True)
    (mount.path / "folder").mkdir()
    mount.sleep()
    with mount.untouched():
        answer = doctor(rig, mount.path / "folder")
    assert (answer["source"], answer["can_save"]) == (str(disk.source), True)


def test_another_source_on_the_disk_is_named(rig, disk):
    mount = rig.mount(disk)
    (disk.path / "other").mkdir()
    assert "shared" not in doctor(rig, mount.path)["ids"]
    assert "shared" in doctor(rig, disk.path / "other")["ids"]


def test_a_missing_source_is_named(drowse):
    result = drowse("doctor", "/no/such\x1bfolder", check=False)
    assert result.returncode == 1 and r"/no/such\x1bfolder" in result.stderr
