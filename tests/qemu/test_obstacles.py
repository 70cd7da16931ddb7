"""The obstacles that take a machine of one's own to arrange."""

from laptop import DISK, HOME, Stick
from rig import MIB


def test_root_swap_privilege_and_a_slow_stick_are_named(laptop):
    laptop.make_disk()
    assert laptop.obstacles(HOME) == set()
    assert [drive["rpm"] for drive in laptop.doctor()["drives"]] == [5400]
    assert "root" in laptop.obstacles("/root")
    assert laptop.obstacles(HOME, "setpriv --reuid daemon --regid daemon --clear-groups") \
        == {"privilege"}

    laptop.run(f"fallocate -l 16M {DISK}/swap; mkswap {DISK}/swap; swapon {DISK}/swap")
    assert laptop.obstacles(HOME) == {"swap"}
    laptop.run(f"swapoff {DISK}/swap")

    stick = Stick(laptop.guest, "vfat")
    stick.pull()
    stick.plug(bytes_per_s=2 * MIB)
    laptop.run("mkdir -p /srv/other")
    laptop.guest.wait_for(f"mountpoint /srv/other || mount {stick.partition} /srv/other")
    assert laptop.obstacles(f"{HOME} --flash /srv/other") == {"stick-slow"}
    assert "stick-not-fixed" in laptop.obstacles(f"{HOME} --flash /srv/other --set flash.fixed=on")


def test_a_usb_disk_that_calls_itself_removable_or_hides_its_cache_is_named(laptop):
    image = laptop.guest.image("enclosure", 160)
    _, disk = laptop.guest.plug(image, uas=True, **{"write-cache": "off"})
    laptop.make_disk(disk)
    laptop.run(f"grep through /sys/block/$(basename $(realpath {disk}))/queue/write_cache")
    assert laptop.obstacles() == {"removable"}
    assert laptop.obstacles(f"{HOME} --set disk.control=scsi") == {"write-cache"}
