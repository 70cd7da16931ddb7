"""Disk quotas, which need a kernel that has a quota format."""

from guest import SATA_DISK
from laptop import DISK, HOME, MKFS, MOUNT_OPTIONS, SERVICE

AS_USER = "setpriv --reuid daemon --regid daemon --clear-groups"


def test_a_quota_is_foreseen_while_the_disk_sleeps(laptop):
    laptop.run(f"""
        {MKFS['ext4']} -O quota {SATA_DISK}; udevadm settle; mkdir -p {DISK}
        mount -o {MOUNT_OPTIONS['ext4']},usrquota {SATA_DISK} {DISK}
        install -d -o daemon {HOME}
        setquota -u daemon 0 20M 0 0 {DISK}""")
    laptop.start()
    laptop.sleep()
    counters = f"cat /sys/class/block/$(basename $(realpath {SATA_DISK}))/stat"
    before = laptop.run(counters)
    laptop.run(f"echo small | {AS_USER} dd of={HOME}/small conv=fsync")
    assert laptop.run(counters) == before

    status, output = laptop.guest.attempt(f"{AS_USER} dd if=/dev/zero of={HOME}/big bs=1M count=30")
    assert status == 1 and "error writing" in output and "quota exceeded" in output
    size = laptop.run(f"stat -c %s {HOME}/big")
    laptop.run(f"drowse flush {HOME}; systemctl stop {SERVICE}")
    assert laptop.run(f"cat {HOME}/small; stat -c %s {HOME}/big").split() == ["small", size]
