"""Under a real systemd: boot, shutdown, crashes, fstab, a user's unit and suspend."""

import pytest

from guest import SATA_DISK
from laptop import DISK, HOME, SERVICE, Stick

DISK_OPTIONS = "noatime,no_prefetch_block_bitmaps,x-systemd.device-timeout=600"
DISK_LINE = f"{SATA_DISK} {DISK} ext4 {DISK_OPTIONS} 0 0"
# From that version, systemd-sleep begins by freezing all of user.slice at once.
FREEZE_AS_SYSTEMD_256 = """
ExecStartPre=sh -c "echo 1 >/sys/fs/cgroup/user.slice/cgroup.freeze; sleep 1"
ExecStopPost=sh -c "echo 0 >/sys/fs/cgroup/user.slice/cgroup.freeze"
"""


def write_pending(laptop, text, mount=HOME):
    laptop.sleep(mount)
    laptop.run(f"echo {text} | dd of={mount}/file conv=fsync")
    assert laptop.status("pending.changes", mount) > 0


def override(laptop, setting, unit="drowse@.service"):
    laptop.run(f"""mkdir /run/systemd/system/{unit}.d
        printf '[Service]\\n{setting}\\n' >/run/systemd/system/{unit}.d/test.conf
        systemctl daemon-reload""")


def started_at(laptop, unit, field):
    return int(laptop.run(f"systemctl show --value -p {field}TimestampMonotonic {unit}"))


def test_the_service_comes_up_before_logins_and_flushes_at_shutdown(laptop):
    laptop.make_disk()
    laptop.run(f"echo {DISK_LINE} >/etc/fstab")
    stick = laptop.start()

    # This comes first, since Linux never clears the dirty bit that a power cut leaves on FAT.
    write_pending(laptop, "flushed")
    laptop.guest.reboot()
    assert laptop.run(f"test -d {HOME}/.drowse; cat {HOME}/file") == "flushed"
    laptop.run(f"fsck.vfat -n {stick.partition}")

    laptop.run(f"systemctl enable --now {SERVICE}; sync")
    laptop.wait_for("flash.state", "ready")
    write_pending(laptop, "synced")
    laptop.guest.cut_power()
    assert 0 < started_at(laptop, SERVICE, "ActiveEnter") \
        <= started_at(laptop, "systemd-user-sessions", "InactiveExit")
    assert laptop.run(f"cat {HOME}/file") == "synced"
    assert laptop.status("notice") == ""


def test_the_hardened_service_keeps_what_root_may_do(laptop):
    laptop.make_disk()
    laptop.start()
    laptop.sleep()
    laptop.run(f"""
        cd {HOME}
        install -o daemon -g mail -m 6755 /bin/true program
        install -d -o daemon -m 700 private
        setpriv --reuid daemon --regid daemon --clear-groups touch private/file
        mknod null c 1 3
        cd /; systemctl stop {SERVICE}""")
    assert laptop.run(f"cd {HOME}; stat -c '%A %U' program private/file null").splitlines() \
        == ["-rwsr-sr-x daemon", "-rw-r--r-- daemon", "crw-r--r-- root"]
    assert laptop.run(f"systemctl show --value -p Result {SERVICE}") == "success"
    assert "not permitted" not in laptop.run("journalctl -t drowse")


def test_the_watchdog_replaces_a_hung_daemon(laptop):
    override(laptop, "WatchdogSec=8")
    laptop.make_disk()
    laptop.start()
    write_pending(laptop, "kept")
    restarts = f"systemctl show --value -p NRestarts {SERVICE}"
    assert laptop.run(f"sleep 12; {restarts}") == "0"

    laptop.run(f"systemctl kill -s STOP {SERVICE}")
    laptop.guest.wait_for(f"[[ $({restarts}) == 1 ]] && systemctl is-active {SERVICE}")
    assert laptop.run(f"cat {HOME}/file") == "kept"


def test_a_line_in_fstab_mounts_at_boot_and_flushes_at_shutdown(laptop):
    laptop.make_disk()
    line = f"{HOME} /srv/other drowse disk.profile=laptop,x-systemd.requires-mounts-for={HOME} 0 0"
    laptop.run(f"mkdir -p /srv/other; printf '%s\\n' '{DISK_LINE}' '{line}' >/etc/fstab")
    stick = Stick(laptop.guest, "exfat")
    laptop.guest.reboot()
    assert laptop.status("disk.profile", "/srv/other") == "laptop"

    laptop.run(f"drowse adopt /srv/other {stick.partition}")
    write_pending(laptop, "flushed", "/srv/other")
    laptop.run(f"echo {DISK_LINE} >/etc/fstab")
    laptop.guest.reboot()
    assert laptop.run(f"cat {HOME}/file") == "flushed"


def test_a_user_runs_it_without_privilege(laptop):
    laptop.make_disk()
    stick = Stick(laptop.guest, "vfat")
    user = "setpriv --reuid ada --regid ada --clear-groups env XDG_RUNTIME_DIR=/run/user/1500 " \
        "HOME=/home/ada"
    laptop.run(f"""
        useradd -m -u 1500 ada; chown -R ada: {HOME}; systemctl start user@1500
        mkdir -p /media/ada/one /media/ada/two
        mount -o uid=1500 {stick.partition} /media/ada/one
        {user} systemctl --user start {SERVICE}
        {user} drowse adopt {HOME} {stick.partition}""")
    laptop.guest.wait_for("journalctl -t drowse | grep 'only by its own timer'")

    stick.pull()
    laptop.run("umount -l /media/ada/one")
    stick.plug()
    laptop.guest.wait_for(f"mount -o uid=1500 {stick.partition} /media/ada/two || "
                          "mountpoint /media/ada/two")
    laptop.wait_for("flash.state", "ready")
    assert laptop.status("flash.folder") == "/media/ada/two"
    laptop.guest.wait_for(f"drowse status {HOME} --json | grep 'Only root can allow'")
    assert laptop.run(f"""
        {user} drowse sleep {HOME}
        {user} sh -c 'echo mine >{HOME}/file'
        {user} systemctl --user stop {SERVICE}
        umount /media/ada/two
        cat {HOME}/file""") == "mine"


# A user's own daemon is in the same slice as the programs that have to be frozen before it.
@pytest.mark.parametrize("slice_", ["system.slice", "user.slice"])
def test_the_machine_suspends_with_requests_in_flight(laptop, slice_):
    override(laptop, f"Slice={slice_}")
    if slice_ == "user.slice":
        override(laptop, FREEZE_AS_SYSTEMD_256, "systemd-suspend.service")
    laptop.make_disk()
    laptop.start()
    laptop.sleep()
    hammer = f"while dd if=/dev/zero of={HOME}/hammer bs=4k count=999 oflag=dsync status=none; " \
        "do :; done"
    with laptop.under_load():
        laptop.run(f"systemd-run -q --unit=hammer --slice=user.slice sh -c '{hammer}'")
        for _ in range(5):
            laptop.guest.wait_for("systemd-inhibit --list | grep 'drowse.*sleep.*delay'")
            assert laptop.guest.suspend_and_resume()
            laptop.wait_for("flash.state", "ready")
            laptop.let_load_run()
        laptop.run("systemctl is-active hammer; systemctl stop hammer")
    laptop.assert_disk_holds_the_load()
