"""A small source, and one of every kind of change to it, for tests of what happens next."""

import os
from pathlib import Path

from . import acl, system
from .daemon import Mount, Settings
from .files import durable_write, noise, opened
from .process import ALICE
from .rig import Rig
from .snapshot import Snapshot, snapshot

OLD_FILES = {path: noise(size, size) for path, size in {
    "kept": 300_000, "edited": 400_000, "shrunk": 200_000, "deleted": 1000, "replaced": 1001,
    "left": 1002, "right": 1003, "outer/one": 1004, "outer/inner/two": 1005, "gone/three": 1006,
}.items()}
NEW_FILES = {"new/file": noise(500_000, 1), "replaced": noise(2000, 2), "last": noise(3000, 3)}


def populate(root: Path) -> None:
    for path, contents in OLD_FILES.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(contents)


def change(root: Path) -> None:
    """Much of this goes wrong if it is applied twice or out of order. It ends with an fsync."""
    (root / "new").mkdir()
    (root / "new/file").write_bytes(NEW_FILES["new/file"])
    os.chown(root / "new/file", ALICE.uid, ALICE.gid)
    os.setxattr(root / "new/file", "user.tag", b"value")
    os.setxattr(root / "new", acl.DEFAULT, acl.encode(f"u::7,u:{ALICE.uid}:7,g::5,m::7,o::0"))
    os.link(root / "kept", root / "new/link")
    (root / "new/symlink").symlink_to("../kept")
    os.mkfifo(root / "new/fifo")
    with opened(root / "edited") as fd:
        os.pwrite(fd, b"edit", 200_000)
    os.truncate(root / "shrunk", 100)
    os.truncate(root / "shrunk", 5000)
    (root / "deleted").unlink()
    (root / "replaced.part").write_bytes(NEW_FILES["replaced"])
    (root / "replaced.part").rename(root / "replaced")
    system.renameat2(root / "left", root / "right", system.RENAME_EXCHANGE)
    (root / "outer/inner").rename(root / "inner")
    (root / "outer").rename(root / "inner/outer")
    (root / "gone/three").rename(root / "three")
    (root / "gone").rmdir()
    (root / "three").rename(root / "gone")
    durable_write(root / "last", NEW_FILES["last"])


def asleep_and_cached(rig: Rig, settings: Settings | None = None, beside: bool = False) -> Mount:
    disk = rig.disk()
    populate(disk.source)
    mount = rig.mount(disk, rig.stick(), settings, beside=beside)
    mount.hoard_all()
    mount.sleep()
    return mount


def asleep_with_changes(rig: Rig, settings: Settings | None = None,
                        beside: bool = False) -> tuple[Mount, Snapshot]:
    """Returns the mount, with all of change() pending and durable, and what it shows."""
    mount = asleep_and_cached(rig, settings, beside)
    change(mount.path)
    shown = snapshot(mount.path)
    assert mount.status("disk.state") == "asleep"
    return mount, shown


def require_contents(root: Path, *wanted: bytes) -> None:
    """Each must be in some regular file that a user would find, whatever its name."""
    __tracebackhide__ = True
    found = {str(path.relative_to(root)): path.read_bytes() for path in root.rglob("*")
             if path.is_file() and not path.is_relative_to(root / ".drowse")}
    lost = [f"{len(contents)} bytes, {contents[:16]!r}" for contents in wanted
            if contents not in found.values()]
    assert not lost, f"no file holds {lost}; there are {sorted(found)}"
