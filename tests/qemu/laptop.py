"""The guest as its owner uses it: a home on a disk, the service, a stick, and work going on."""

import json
import time
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterator

from guest import POLL_S, SATA_DISK, Guest

DISK = "/srv/disk"
HOME = "/srv/disk/home"
SERVICE = "drowse@srv-disk-home.service"
MKFS = {"vfat": "mkfs.vfat -F 32", "exfat": "mkfs.exfat",
        "ext4": "mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0",
        "btrfs": "mkfs.btrfs -qf"}
MOUNT_OPTIONS = {"ext4": "noatime,no_prefetch_block_bitmaps", "btrfs": "noatime"}


class Stick:
    """A USB stick with one partition, which nobody in the guest mounts."""

    def __init__(self, guest: Guest, kind: str, name: str = "stick", uas: bool = False) -> None:
        self.guest = guest
        self.image: Path = guest.image(name, 320)
        self.name, self.device = guest.plug(self.image, uas=uas)
        guest.run(f"sfdisk -q --lock {self.device} <<<,; udevadm settle; "
                  f"{MKFS[kind]} {self.partition}; udevadm settle")

    @property
    def partition(self) -> str:
        return f"{self.device}-part1"

    @property
    def usb_folder(self) -> str:
        """Of the USB device, in sysfs."""
        drive = self.guest.run(f"udevadm info -q path {self.device}")
        return f"/sys{drive.split('/host')[0]}/.."

    def pull(self) -> None:
        self.guest.pull(self.name)
        self.guest.wait_for(f"test ! -e {self.device}")

    def plug(self, bytes_per_s: int = 0) -> None:
        self.name, self.device = self.guest.plug(self.image, bytes_per_s)


class Laptop:
    def __init__(self, guest: Guest) -> None:
        self.guest = guest
        self.run = guest.run

    def configure(self, *lines: str) -> None:
        """The disk sleeps when a test says so, unless a line such as disk.timeout=10s is given."""
        settings = dict(line.split("=") for line in ("disk.timeout=1h", *lines))
        text = "".join("[{}]\n{}={}\n".format(*name.split("."), value)
                       for name, value in settings.items())
        self.run(f"cat >/etc/drowse.conf <<END\n{text}END")

    def make_disk(self, device: str = SATA_DISK, kind: str = "ext4", others: str = "") -> None:
        self.run(f"{MKFS[kind]} {device} {others}; udevadm settle; mkdir -p {DISK}; "
                 f"mount -o {MOUNT_OPTIONS[kind]} {device} {DISK}; mkdir {HOME}; "
                 f"echo cold >{HOME}/cold")

    def start(self, stick_kind: str = "vfat") -> Stick:
        """The owner's whole routine."""
        self.run(f"systemctl start {SERVICE}")
        stick = Stick(self.guest, stick_kind)
        self.run(f"drowse adopt {HOME} {stick.partition}")
        self.wait_for("flash.state", "ready")
        return stick

    def status(self, field: str, mount: str = HOME) -> Any:
        value = json.loads(self.run(f"drowse status {mount} --json"))
        for key in field.split("."):
            value = value[key]
        return value

    def doctor(self, arguments: str = HOME, prefix: str = "") -> Any:
        return json.loads(self.guest.attempt(f"{prefix} drowse doctor --json {arguments}")[1])

    def obstacles(self, arguments: str = HOME, prefix: str = "") -> set[str]:
        return {obstacle["id"] for obstacle in self.doctor(arguments, prefix)["obstacles"]}

    def wait_for(self, field: str, value: object, mount: str = HOME) -> None:
        deadline = time.monotonic() + 180
        while (seen := self.status(field, mount)) != value:
            assert time.monotonic() < deadline, f"{field} is still {seen}, not {value}"
            time.sleep(POLL_S)

    def sleep(self, mount: str = HOME) -> None:
        self.run(f"drowse sleep {mount}")

    def let_load_run(self, rounds: int = 5) -> None:
        start = int(self.run("cat /run/load.count"))
        self.guest.wait_for(f"(($(cat /run/load.count) >= {start + rounds})) || "
                            "! systemctl -q is-active load")
        self.run("systemctl -q is-active load")

    @contextmanager
    def under_load(self) -> Iterator[None]:
        """Fails if the work, which runs where a user's programs do, sees an error."""
        self.run("echo 0 >/run/load.count; systemd-run --quiet --unit=load --slice=user.slice "
                 f"/usr/local/bin/load {HOME}")
        self.let_load_run()
        yield
        self.let_load_run()
        self.run("touch /run/load.stop")
        self.guest.wait_for("! systemctl -q is-active load")
        assert self.run("systemctl show --value -p Result load") == "success"

    def assert_disk_holds_the_load(self) -> None:
        self.run(f"systemctl stop {SERVICE}; test -d {HOME}/.drowse; diff -r /run/load {HOME}/load")
        assert self.run(f"sqlite3 {HOME}/load.db 'PRAGMA integrity_check; "
                        "SELECT count(*) FROM rounds'").split() \
            == ["ok", self.run("cat /run/load.count")]
