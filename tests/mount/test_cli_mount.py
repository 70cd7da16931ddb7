"""`mount` and `unmount`: what is refused, the daemon's life, and its log."""

import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from rig import MIB, NOBODY, run, system, wait_until
from rig.process import living_children


def mount_in_background(rig, *arguments, **options):
    return rig.drowse("mount", *arguments, "--config", rig.drowse.config,
                      "--set", "power.source=battery", **options)


def status(rig, path):
    return json.loads(rig.drowse("status", path, "--json").stdout)


def assert_refused(rig, *arguments, says, **options):
    before = system.fuse_mounts(rig.root)
    result = mount_in_background(rig, *arguments, check=False, **options)
    assert result.returncode == 1, result.stderr
    assert result.stderr.startswith("drowse: ")
    for words in says:
        assert words.lower() in result.stderr.lower()
    assert system.fuse_mounts(rig.root) == before


def test_a_background_mount_is_usable_at_once_and_leaves_nothing_behind(rig):
    disk, stick = rig.disk(), rig.stick()
    with open(disk.source / "held", "w") as held:
        result = subprocess.run(
            [rig.drowse.executable(), "mount", ".", "--flash", stick.folder, "--config",
             rig.drowse.config], cwd=disk.source, pass_fds=[held.fileno()], capture_output=True,
            env={**os.environ, **rig.drowse.environment()}, timeout=60)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    (disk.source / "new").write_text("words")

    state = status(rig, disk.source)
    process = Path(f"/proc/{state['pid']}")
    assert living_children(os.getsid(state["pid"])) == [state["pid"]]
    assert os.readlink(process / "cwd") == "/"
    assert not [link for link in run("ls", "-l", process / "fd").stdout.splitlines()
                if link.endswith("/held")]
    if state["log"].startswith("/"):
        wait_until(lambda: "Mounted" in Path(state["log"]).read_text(), "the log")

    rig.drowse("unmount", ".", cwd=disk.source)
    assert not system.fuse_mounts(rig.root)
    assert (disk.source / "new").read_text() == "words"
    assert not Path(state["log"]).exists()
    stick.unplug()
    disk.unplug()


def test_an_ordinary_user_mounts_in_the_background(rig):
    disk, stick = rig.disk(owner=NOBODY), rig.stick(owner=NOBODY)
    rig.set_dev_fuse_mode(0o666)
    mount_in_background(rig, disk.source, "--flash", stick.folder, user=NOBODY)
    rig.drowse("sleep", disk.source, user=NOBODY)
    run("touch", disk.source / "new", user=NOBODY)
    rig.drowse("unmount", disk.source, user=NOBODY)
    assert (disk.source / "new").stat().st_uid == NOBODY.uid


def test_unusable_sources_and_mount_points_are_refused(rig):
    disk = rig.disk()
    source = disk.source
    (source / "file").touch()
    (source / "sub").mkdir()
    (rig.root / "link").symlink_to(source / "sub")
    assert_refused(rig, source / "missing", says=["missing does not exist", "check the path"])
    assert_refused(rig, source / "file", says=["not a folder"])
    assert_refused(rig, source, rig.root / "missing", says=["mount point", "does not exist"])
    assert_refused(rig, source, source / "sub", says=["inside the source", "choose"])
    assert_refused(rig, source, rig.root / "link", says=["inside the source"])
    assert_refused(rig, source, disk.path, says=["contains the source"])
    system.mount("tmpfs", source / "sub", "tmpfs")
    assert_refused(rig, source, says=[f"mounted at {source}/sub", "unmount it"])
    assert not (source / ".drowse").exists()


def test_unusable_sticks_are_refused(rig):
    disk, stick, tiny = rig.disk(), rig.stick(), rig.stick(32 * MIB)
    for folder in (disk.source / "cache", disk.path / "cache"):
        folder.mkdir()
    stick.set_read_only()

    def refused(folder, *says):
        assert_refused(rig, disk.source, rig.folder(), "--flash", folder, says=says)

    refused(stick.folder, "read-only")
    refused(stick.path / "new", "read-only")
    refused(tiny.folder, "64 MiB")
    refused(tiny.path / "new", "64 MiB")
    assert not (tiny.path / "new").exists()
    refused(disk.source / "cache", "inside the source")
    refused(disk.source / "missing", "inside the source")
    refused(disk.path / "cache", "same disk")


@pytest.mark.parametrize("beside", [False, True])
def test_a_second_mount_of_a_source_is_refused(rig, beside):
    disk = rig.disk()
    (disk.source / "sub").mkdir()
    mount = rig.mount(disk, beside=beside)
    already = [f"already mounted at {mount.path}", "drowse unmount"]
    assert_refused(rig, disk.source, says=already)
    assert_refused(rig, disk.source, rig.folder(), says=already)
    assert_refused(rig, disk.source / "sub", rig.folder(), says=already)
    assert_refused(rig, rig.folder(), mount.path, says=already)
    assert (mount.path / "sub").is_dir()


def test_no_access_to_dev_fuse_says_what_to_do(rig):
    disk = rig.disk(owner=NOBODY)
    rig.set_dev_fuse_mode(0o600)
    assert_refused(rig, disk.source, user=NOBODY, says=["/dev/fuse"])


def test_a_wrong_setting_names_its_file_and_line(rig):
    config = rig.root / "bad.conf"
    config.write_text("[power]\n\nsource = wind\n")
    result = rig.drowse("mount", rig.folder(), "--config", config, check=False)
    assert result.returncode == 1
    assert all(part in result.stderr for part in (str(config), "3", "wind", "battery"))


def test_settings_and_log_may_lie_in_the_source(rig):
    disk = rig.disk()
    (disk.source / ".config").mkdir()
    (disk.source / ".config/drowse.conf").write_text("[writeback]\nlimit = 3M\n")
    rig.drowse("mount", disk.source, "--log", disk.source / "log",
               env={"HOME": str(disk.source), "XDG_CONFIG_HOME": ""})
    assert status(rig, disk.source)["pending"]["limit_bytes"] == 3 * MIB
    rig.drowse("unmount", disk.source)
    assert "info: Unmounted" in (disk.source / "log").read_text()


def test_a_missing_flash_folder_is_created_on_a_stick(rig):
    disk, stick = rig.disk(), rig.stick()
    mount_in_background(rig, disk.source, "--flash", stick.path / "new")
    assert status(rig, disk.source)["flash"]["folder"] == str(stick.path / "new")
    rig.drowse("unmount", disk.source)


def test_a_first_mount_without_a_stick_says_what_comes_next(rig):
    disk, stick = rig.disk(), rig.stick()
    arguments = disk.source, "--log", rig.root / "log"
    assert "drowse adopt" in mount_in_background(rig, *arguments).stderr
    rig.drowse("adopt", disk.source, stick.folder)
    rig.drowse("unmount", disk.source)
    stick.unplug()
    assert mount_in_background(rig, *arguments).stderr == ""
    rig.drowse("unmount", disk.source)


def test_a_stick_that_is_not_there_is_waited_for(rig):
    disk, stick = rig.disk(), rig.stick()
    stick.unplug()
    result = mount_in_background(rig, disk.source, "--flash", stick.folder, "--log",
                                 rig.root / "log")
    assert f"no stick at {stick.folder}" in result.stderr
    assert not stick.folder.exists()
    assert status(rig, disk.source)["flash"]["state"] == "absent"
    stick.plug()
    wait_until(lambda: status(rig, disk.source)["flash"]["state"] == "ready", "the stick")
    rig.drowse("unmount", disk.source)


def mount_with_pending_file(rig, **options):
    mount = rig.mount(rig.disk(), rig.stick(), **options)
    mount.sleep()
    with open(mount.path / "pending", "wb") as file:
        file.write(b"p" * MIB)
        os.fsync(file.fileno())
    assert mount.status("pending.changes") > 0
    return mount


def test_a_daemon_under_nohup_outlives_a_hangup(rig):
    usual = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        mount = mount_with_pending_file(rig)
    finally:
        signal.signal(signal.SIGHUP, usual)
    os.kill(mount.pid, signal.SIGHUP)
    assert mount.status("pending.changes") > 0
    mount.unmount()
    assert "SIGHUP" not in mount.log()


@pytest.mark.parametrize("end", ["umount", signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_every_way_of_ending_flushes(rig, end):
    mount = mount_with_pending_file(rig)
    if end == "umount":
        system.umount(mount.path)
    else:
        os.kill(mount.pid, end)
    assert mount.wait_for_exit() == 0
    assert not mount.entry()
    mount.disk.replug()
    assert (mount.disk.source / "pending").read_bytes() == b"p" * MIB


def test_mounting_right_after_umount_waits_for_the_old_daemon(rig):
    mount = mount_with_pending_file(rig)
    system.umount(mount.path)
    mount_in_background(rig, mount.path)
    assert (mount.path / "pending").stat().st_size == MIB
    rig.drowse("unmount", mount.path)


def test_a_busy_mount_stays(rig):
    mount = mount_with_pending_file(rig)
    with open(mount.path / "pending", "rb") as file:
        result = mount.command("unmount", check=False)
        assert result.returncode == 1
        assert "busy" in result.stderr
        assert file.read(1) == b"p"
    mount.unmount()


def test_a_mount_whose_disk_refuses_the_changes_stays(rig):
    mount = mount_with_pending_file(rig)
    filler = mount.disk.fill()
    result = mount.command("unmount", check=False)
    assert result.returncode == 1
    assert "stays mounted" in result.stderr
    assert "PROBLEM" in mount.command("status").stdout
    filler.unlink()
    mount.unmount()
    assert (mount.disk.source / "pending").read_bytes() == b"p" * MIB


def test_unmount_does_not_wait_for_a_hung_stick(rig):
    mount = mount_with_pending_file(rig, settings={"flash.timeout": "1s"})
    mount.stick.freeze()
    (mount.path / "later").write_text("later")
    mount.command("unmount")
    assert (mount.disk.source / "later").read_text() == "later"
    mount_in_background(rig, mount.disk.source, "--flash", rig.stick().folder)
    rig.drowse("unmount", mount.disk.source)
    mount.stick.thaw()
    assert mount.wait_for_exit() == 0


@pytest.mark.parametrize("beside", [False, True])
def test_a_dead_mount_is_explained_and_taken_over(rig, beside):
    mount = mount_with_pending_file(rig, beside=beside)
    mount.kill(detach=False)
    result = rig.drowse("status", mount.path / "pending", check=False)
    assert result.returncode == 1
    assert "has died" in result.stderr
    mount.start()
    assert len(system.fuse_mounts(rig.root)) == 1
    assert (mount.path / "pending").read_bytes() == b"p" * MIB


def test_unmount_clears_a_dead_mount_but_does_not_claim_success(rig):
    mount = mount_with_pending_file(rig)
    mount.kill(detach=False)
    result = mount.command("unmount", check=False)
    assert result.returncode == 1
    assert "Mount it again" in result.stderr
    assert not mount.entry()


def test_the_service_manager_hears_of_start_life_and_stop(rig):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(rig.root / "notify"))
        manager.settimeout(30)

        def hear(line):
            while line not in manager.recv(4096).decode().split("\n"):
                pass

        mount = rig.mount(rig.disk(), env={"NOTIFY_SOCKET": str(rig.root / "notify"),
                                           "WATCHDOG_USEC": "1000000"})
        hear("READY=1")
        hear("WATCHDOG=1")
        os.kill(mount.pid, signal.SIGTERM)
        hear("STOPPING=1")
        hear("EXTEND_TIMEOUT_USEC=30000000")
        assert mount.wait_for_exit() == 0


@pytest.mark.unsanitized
def test_a_log_on_the_disk_waits_for_the_next_wakeup(rig):
    disk = rig.disk()
    mount = rig.mount(disk, rig.stick(), {"log.level": "debug"}, start=False)
    mount.log_path = disk.path / "log"
    mount.start()
    mount.sleep()
    with open(mount.log_path, "rb") as log:
        size = os.fstat(log.fileno()).st_size
        with mount.untouched():
            mount.command("status")  # at this level, every command is logged
        assert os.fstat(log.fileno()).st_size == size
        mount.eject()
        wait_until(lambda: "Serving status" in mount.log()[size:], "the held messages")


def test_a_log_that_nobody_reads_blocks_nothing(rig):
    disk, pipe = rig.disk(), rig.root / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDWR | os.O_NONBLOCK), "wb", buffering=0) as full:
        while full.write(b"x" * 4096):
            pass
        mount_in_background(rig, disk.source, "--log", pipe)
        (disk.source / "new").touch()
        rig.drowse("unmount", disk.source)
    assert (disk.source / "new").exists()
