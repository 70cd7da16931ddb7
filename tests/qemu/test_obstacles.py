"""The obstacles that take a machine of one's own to arrange."""

import json

from laptop import DISK, HOME, Stick
from rig import MIB


def obstacles(laptop, arguments, prefix=""):
    answer = json.loads(laptop.run(f"{prefix} drowse doctor --json {arguments}"))
    return {obstacle["id"] for obstacle in answer["obstacles"]}


def test_root_swap_privilege_and_a_slow_stick_are_named(laptop):
    laptop.make_disk()
    assert obstacles(laptop, HOME) == set()
    assert "root" in obstacles(laptop, "/root")
    assert obstacles(laptop, HOME, "setpriv --reuid daemon --regid daemon --clear-groups") \
        == {"privilege"}

    laptop.run(f"fallocate -l 16M {DISK}/swap; mkswap {DISK}/swap; swapon {DISK}/swap")
    assert obstacles(laptop, HOME) == {"swap"}
    laptop.run(f"swapoff {DISK}/swap")

    stick = Stick(laptop.guest, "vfat")
    stick.pull()
    stick.plug(bytes_per_s=2 * MIB)
    laptop.run("mkdir -p /srv/other")
    laptop.guest.wait_for(f"mountpoint /srv/other || mount {stick.partition} /srv/other")
    assert obstacles(laptop, f"{HOME} --flash /srv/other") == {"stick-slow"}
