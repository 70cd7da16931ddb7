"""What drowse learns of its drives: how long they take to start, who waits, and who wakes them."""

import copy
import json
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rig import HARD_DISK, NOBODY, ROOT, run, system, wait_until
from rig.process import cannot_run

SPIN_UP_MS = 1500
TIMING = HARD_DISK._replace(spin_up_s=SPIN_UP_MS / 1000)
TRACING = Path("/sys/kernel/tracing")


def wakeups(mount):
    return json.loads(mount.command("why", "--json").stdout)["wakeups"]


def put_to_sleep(mount):
    mount.sleep()
    mount.disk.motor.stop()
    system.drop_caches()


@pytest.mark.parametrize("user", [ROOT, pytest.param(NOBODY, marks=pytest.mark.unsanitized)],
                         ids=["root", "user"])
def test_a_start_is_timed_and_is_one_wait_for_all_whom_it_holds_up(rig, user):
    disk = rig.disk(owner=user, timing=TIMING)
    for name in "abc":
        (disk.source / name).write_text("cold")
    mount = rig.mount(disk, rig.stick(owner=user), {"disk.control": "none"}, user=user)
    put_to_sleep(mount)
    began_s = time.monotonic()
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda name: run("cat", mount.path / name, user=user), "abc"))
    taken_ms = (time.monotonic() - began_s) * 1000

    measured_ms = wait_until(lambda: mount.status("disk.measured_spinup_ms"), "a timed start")
    assert SPIN_UP_MS / 2 < measured_ms <= (time.monotonic() - began_s) * 1000
    assert mount.status("waits.count") == 1
    assert SPIN_UP_MS <= wakeups(mount)[-1]["waited_ms"] + 1 <= taken_ms + 2
    doctor = rig.drowse("doctor", mount.path, "--json", user=user, check=False)
    assert json.loads(doctor.stdout)["measured_spinup_ms"] == measured_ms


@pytest.mark.unsanitized
def test_the_disks_of_a_pool_start_before_the_first_has_answered(rig):
    slow = HARD_DISK._replace(spin_up_s=4)
    first, second = rig.disk(kind="btrfs", timing=slow), rig.disk(timing=slow)
    (first.source / "file").write_text("on the first disk alone")
    first.sync()
    with open(second.node, "rb"):  # keeps the loop device while nothing has it mounted
        second.unplug()
        run("btrfs", "device", "add", "--force", "--nodiscard", second.node, first.path)
    mount = rig.mount(first, rig.stick())
    put_to_sleep(mount)
    second.motor.stop()
    stopped_s = time.monotonic()
    (mount.path / "file").read_text()
    wait_until(lambda: first.motor.spinning and second.motor.spinning, "both disks to start")
    one, other = (disk.motor.report().starts_s[-1] for disk in (first, second))
    assert stopped_s < min(one, other) and abs(one - other) < slow.spin_up_s


@pytest.fixture
def tracing(rig):
    try:
        system.mount("tracefs", TRACING, "tracefs")
    except OSError as error:
        if not (TRACING / "instances").exists():
            cannot_run(f"tracefs cannot be mounted: {error}")
        yield
        return
    yield
    system.umount(TRACING, lazy=True)


def outside_wakeup(mount):
    mount.wait_for("disk.state", "awake")
    wakeup = wakeups(mount)[-1]
    assert wakeup["cause"] == "outside"
    return wakeup


@pytest.mark.parametrize("use", ["read", pytest.param("write", marks=pytest.mark.unsanitized)])
def test_a_program_that_wakes_the_disk_is_named_after_it_has_ended(rig, tracing, use):
    disk, bystander = rig.disk(), rig.disk()
    (disk.path / "log").write_text("outside the source")
    (disk.path / "log").read_text()
    program = shutil.copy("/bin/dd", rig.folder() / "odd one-7")
    shared = [TRACING / name for name in ("set_event", "tracing_on", "events/block/enable")]
    before = [file.read_text() for file in shared]
    mount = rig.mount(disk, rig.stick())
    instance = TRACING / f"instances/drowse-{mount.pid}"
    mount.sleep()

    run("dd", f"if={bystander.node}", "of=/dev/null", "iflag=direct", "count=8")
    arguments = {"read": [f"if={disk.node}", "of=/dev/null", "iflag=direct"],
                 "write": ["if=/dev/zero", f"of={disk.path}/log", "conv=notrunc"]}[use]
    with subprocess.Popen([program, "count=8", "status=none", *arguments]) as culprit:
        pass
    disk.sync()
    wakeup = outside_wakeup(mount)
    assert (wakeup["program"], wakeup["pid"]) == ("odd one-7", culprit.pid)
    assert (instance / "set_event").read_text() == ""
    assert [file.read_text() for file in shared] == before
    mount.unmount()
    assert not instance.exists()


@pytest.mark.unsanitized
def test_a_dead_daemons_trace_instance_is_removed_and_a_live_ones_is_not(rig, tracing):
    dead, alive, later = mounts = [rig.mount(rig.disk(), rig.stick()) for _ in range(3)]
    instances = [TRACING / f"instances/drowse-{mount.pid}" for mount in mounts]
    alive.sleep()
    dead.sleep()
    dead.kill()
    later.sleep()
    assert not instances[0].exists() and instances[1].exists()
    alive.unmount()
    later.unmount()


@pytest.mark.unsanitized
def test_without_root_only_another_mount_can_be_named(rig):
    disk, stick = rig.disk(owner=NOBODY), rig.stick(owner=NOBODY)
    mount = rig.mount(disk, stick, {"flash.size": "80M"}, user=NOBODY)
    mount.sleep()
    run("dd", f"if={disk.node}", "of=/dev/null", "iflag=direct", "count=8")
    wakeup = outside_wakeup(mount)
    assert wakeup["program"] == "" and "cannot tell which program" in wakeup["remedy"]

    mount.sleep()
    same_disk = copy.copy(disk)
    same_disk.source = disk.path / "other"
    same_disk.source.mkdir()
    os.chown(same_disk.source, NOBODY.uid, NOBODY.gid)
    with mount.paused():
        rig.mount(same_disk, user=NOBODY)
    wakeup = outside_wakeup(mount)
    assert wakeup["program"] == "drowse" and "Another drowse mount" in wakeup["remedy"]
