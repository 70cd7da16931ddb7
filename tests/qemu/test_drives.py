"""Spin-down commands, as the kernel and emulated drives take them."""

import json
import time

import pytest

from guest import SATA_DISK
from laptop import DISK, HOME, SERVICE

STANDBY_IMMEDIATE, CHECK_POWER_MODE, SLEEP = 0xE0, 0xE5, 0xE6
SCSI_DEBUG_DISKS = "/sys/bus/pseudo/drivers/scsi_debug/adapter*/host*/target*/*/block/*"


def scsi_disks(laptop, count):
    """scsi_debug obeys STOP UNIT, and then fails reads as a SAS disk does."""
    nodes = laptop.run(f"""
        modprobe scsi_debug add_host={count} per_host_store=1 dev_size_mb=160
        udevadm settle
        for disk in {SCSI_DEBUG_DISKS}; do echo /dev/${{disk##*/}}; done""").split()
    assert len(nodes) == count
    return nodes


def make_them_rotate(laptop):
    """They say that they do not, whenever the kernel looks at them anew, as it does after mkfs."""
    laptop.run(f"for disk in {SCSI_DEBUG_DISKS}; do echo 1 >$disk/queue/rotational; done")


def scsi_home(laptop):
    [disk] = scsi_disks(laptop, 1)
    laptop.make_disk(disk)
    make_them_rotate(laptop)
    return disk


def is_stopped(laptop, node):
    return "not ready" in laptop.run(f"sg_requests {node}").lower()


def assert_no_io_errors(laptop):
    assert "I/O error" not in laptop.run("dmesg")


def test_a_scsi_disk_is_stopped_and_restarted(laptop):
    disk = scsi_home(laptop)
    laptop.start()
    assert laptop.status("disk.control") == "scsi"
    with laptop.under_load():
        for _ in range(3):
            laptop.sleep()
            laptop.let_load_run()
            assert is_stopped(laptop, disk)
            laptop.run(f"drowse flush {HOME}")
            assert not is_stopped(laptop, disk)
    laptop.assert_disk_holds_the_load()
    assert_no_io_errors(laptop)


def test_a_stopped_disk_restarts_for_other_programs_and_after_a_crash(laptop):
    laptop.configure("disk.timeout=20s")
    disk = scsi_home(laptop)
    laptop.start()
    read_past_drowse = f"dd if={disk} of=/dev/null bs=4096 count=1 iflag=direct"
    laptop.sleep()
    assert is_stopped(laptop, disk)
    assert laptop.run(f"cat /sys/block/{disk.removeprefix('/dev/')}/device/eh_timeout") == "60"
    laptop.run(read_past_drowse)
    laptop.wait_for("disk.state", "awake")
    wakeup = json.loads(laptop.run(f"drowse why {HOME} --json"))["wakeups"][-1]
    assert (wakeup["cause"], wakeup["program"]) == ("outside", "dd")
    laptop.guest.wait_for(f"sg_requests {disk} 2>&1 | grep -i 'not ready'")

    laptop.run(f"systemctl kill -s KILL {SERVICE}; {read_past_drowse}")
    assert_no_io_errors(laptop)


def test_a_start_that_moves_no_counter_is_undone(laptop):
    disk = scsi_home(laptop)
    laptop.start()
    laptop.sleep()
    laptop.run(f"sg_start --readonly --start {disk}")
    assert not is_stopped(laptop, disk)
    time.sleep(30)  # asking would count as the other program still being at work
    assert is_stopped(laptop, disk)


def test_a_sata_disk_gets_standby_and_is_asked_only_after_a_query(laptop):
    laptop.make_disk()
    laptop.start()
    assert laptop.status("disk.control") == "ata"
    laptop.sleep()
    commands = laptop.guest.ata_commands()
    assert commands[-1] == STANDBY_IMMEDIATE
    time.sleep(15)
    assert laptop.guest.ata_commands() == commands

    # The emulated disk always says that it spins, as one would that the query had woken.
    laptop.run(f"sg_sat_identify --readonly {SATA_DISK}")
    laptop.wait_for("disk.state", "awake")
    assert CHECK_POWER_MODE in laptop.guest.ata_commands()[len(commands):]
    assert SLEEP not in laptop.guest.ata_commands()


@pytest.mark.parametrize("stack", ["lvm-on-luks-on-md", "btrfs"])
def test_every_disk_under_a_stack_is_stopped(laptop, stack):
    disks = scsi_disks(laptop, 3)
    first, second, bystander = disks
    laptop.run(f"sfdisk -q --lock {first} <<<,; sfdisk -q --lock {second} <<<,; udevadm settle")
    if stack == "btrfs":
        laptop.make_disk(f"{first}1", "btrfs", f"{second}1")
        laptop.run(f"rm -r {HOME}; btrfs subvolume create {HOME}")
    else:
        laptop.run(f"""
            mdadm --create /dev/md0 --run --level=1 --assume-clean -n 2 {first}1 {second}1
            echo key >/run/key
            cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 /dev/md0 /run/key
            cryptsetup open --key-file /run/key /dev/md0 secret
            vgcreate group /dev/mapper/secret
            lvcreate -y -n home -l 100%FREE group""")
        laptop.make_disk("/dev/group/home")
    make_them_rotate(laptop)
    laptop.start()
    found = json.loads(laptop.run(f"drowse doctor {HOME} --json"))["drives"]
    assert sorted(f"/dev/{drive['name']}" for drive in found) == sorted([first, second])

    laptop.run(f"echo before >{HOME}/file")
    laptop.sleep()
    laptop.run(f"echo after >{HOME}/file")
    time.sleep(10)
    assert laptop.status("disk.state") == "asleep"
    assert [is_stopped(laptop, disk) for disk in disks] == [True, True, False]
    assert laptop.run(f"systemctl stop {SERVICE}; cat {HOME}/file") == "after"
    assert_no_io_errors(laptop)


def test_an_array_is_stopped_only_after_it_has_written_its_bitmap(laptop):
    laptop.configure("disk.timeout=2s")
    disks = scsi_disks(laptop, 2)
    laptop.run("mdadm --create /dev/md0 --run --level=1 --assume-clean --bitmap=internal -n 2 "
               + " ".join(disks))
    laptop.make_disk("/dev/md0")
    make_them_rotate(laptop)
    laptop.start()
    laptop.wait_for("disk.state", "asleep")
    wakeups = laptop.status("disk.wakeups")
    for sleep in ("true", f"drowse sleep {HOME}"):
        laptop.run(f"echo more >>{HOME}/file; drowse flush {HOME}; {sleep}")
        laptop.wait_for("disk.state", "asleep")
        counters = laptop.run(f"cat {SCSI_DEBUG_DISKS}/stat")
        time.sleep(18)
        assert laptop.run(f"cat {SCSI_DEBUG_DISKS}/stat") == counters
    assert laptop.status("disk.wakeups") == wakeups + 2
    assert [is_stopped(laptop, disk) for disk in disks] == [True, True]


def test_a_usb_disk_that_the_kernel_suspends_is_still_sent_stop(laptop):
    _, link = laptop.guest.plug(laptop.guest.image("enclosure", 160), removable=False)
    laptop.configure("disk.timeout=5s")
    laptop.make_disk(link)
    laptop.start()
    device = laptop.run(f"echo /sys$(udevadm info -q path {link})/device")
    laptop.wait_for("disk.state", "asleep")
    laptop.run(f"""
        echo 500 >{device}/power/autosuspend_delay_ms; echo auto >{device}/power/control
        cat {HOME}/cold
        cd /sys/kernel/tracing; echo >trace; echo 1 >events/scsi/scsi_dispatch_cmd_start/enable""")
    laptop.wait_for("disk.state", "asleep")
    trace = laptop.run("cd /sys/kernel/tracing; echo 0 >events/enable; cat trace")
    assert "raw=1b 00 00 00 00 00" in trace
    laptop.guest.wait_for(f"grep -x suspended {device}/power/runtime_status")


def test_a_shared_disk_stops_when_the_last_mount_sleeps(laptop):
    disk = scsi_home(laptop)
    stick = laptop.start()
    other = f"{DISK}/other"
    laptop.run(f"mkdir {other}; systemctl start drowse@srv-disk-other; "
               f"drowse adopt {other} {stick.partition} --size 80M")
    laptop.wait_for("flash.state", "ready", other)

    laptop.sleep()
    assert not is_stopped(laptop, disk)
    laptop.configure("disk.timeout=10s")
    laptop.run(f"systemctl restart {SERVICE} drowse@srv-disk-other")
    for mount in (HOME, other):
        laptop.wait_for("disk.state", "asleep", mount)
    time.sleep(30)
    assert [laptop.status("disk.state", mount) for mount in (HOME, other)] == ["asleep"] * 2
    assert is_stopped(laptop, disk)
    assert_no_io_errors(laptop)
