"""
Builds the last commit that wrote only version 1, and has it write the fixtures in this folder.
They are kept as they are, so there is a reason to run this only for a new case. As root:

    PYTHONPATH=tests/mount python3 -m version_1.make [CASE]...

DROWSE=PATH names a build of that commit, if there is one already.
"""

import os
import pprint
import signal
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Callable

from rig import (ALICE, KIB, MIB, Mount, Rig, Snapshot, acl, durable_write, noise, opened, run,
                 snapshot, system, wait_until)
from rig.daemon import PROJECT
from rig.tracing import injected

from . import DISK, SHOWN, STICK, TRACE, archive

COMMIT = "6eda0f7"
NO_FLUSH, LEAVING, ARRIVING = range(3)
OLD_FILES = ("kept", "edited", "shrunk", "punched", "deleted", "replaced", "left", "right",
             "outer/one", "outer/inner/two", "gone/three", os.fsdecode(b"not \xff text\n"))

Made = tuple[Mount, Snapshot]


def used_for_a_while(rig: Rig, large_file: bool = False) -> Mount:
    """Asleep with all of the tree cached, after a flush that gave out inode numbers."""
    disk = rig.disk(64 * MIB)
    for number, name in enumerate(OLD_FILES):
        (disk.source / name).parent.mkdir(parents=True, exist_ok=True)
        (disk.source / name).write_bytes(noise(500 + number, number))
    if large_file:
        (disk.source / "two blocks").write_bytes(b"0123456789" * 13 * KIB)
    mount = rig.mount(disk, rig.stick(128 * MIB), {"hoard.fill": None})  # unknown to version 1
    mount.sleep()
    (mount.path / "flushed").mkdir()
    (mount.path / "flushed/file").write_text("made asleep, and flushed")
    os.setxattr(mount.path / "kept", "user.old", b"to be removed")
    mount.flush()
    mount.hoard_all()
    mount.sleep()
    return mount


def change(root: Path) -> None:
    """Every kind of journal record, and every kind of step of a flush."""
    (root / "new").mkdir()
    (root / "new/file").write_bytes(noise(5000))
    os.chown(root / "new/file", ALICE.uid, ALICE.gid)
    os.setxattr(root / "new/file", "user.tag", b"value")
    os.setxattr(root / "new", acl.DEFAULT, acl.encode(f"u::7,u:{ALICE.uid}:7,g::5,m::7,o::0"))
    os.removexattr(root / "kept", "user.old")
    os.link(root / "kept", root / "new/link")
    (root / "new/symlink").symlink_to("../kept")
    os.mkfifo(root / "new/fifo")
    with opened(root / "edited") as fd:
        os.pwrite(fd, b"edit", 200)
        os.pwrite(fd, b"beyond a hole", 200_000)
        os.fsync(fd)
    with opened(root / "punched") as fd:
        system.fallocate(fd, system.FALLOC_PUNCH_HOLE | system.FALLOC_KEEP_SIZE, 100, 100)
        system.fallocate(fd, 0, 0, 9000)
    os.truncate(root / "shrunk", 100)
    os.truncate(root / "shrunk", 5000)
    (root / "flushed/file").chmod(0o600)
    os.utime(root / "flushed/file", ns=(0, 1_000_000_000_123_456_789))
    (root / "deleted").unlink()
    (root / "replaced.part").write_text("the replacement")
    (root / "replaced.part").rename(root / "replaced")
    system.renameat2(root / "left", root / "right", system.RENAME_EXCHANGE)
    (root / "outer/inner").rename(root / "inner")
    (root / "outer").rename(root / "inner/outer")
    (root / "gone/three").rename(root / "three")
    (root / "gone").rmdir()
    (root / "three").rename(root / "gone")
    durable_write(root / "last", b"the last change")


def with_changes(rig: Rig) -> Made:
    mount = used_for_a_while(rig)
    change(mount.path)
    shown = snapshot(mount.path, identity=True)
    assert mount.status("disk.state") == "asleep"
    return mount, shown


def cached(rig: Rig) -> Made:
    mount = used_for_a_while(rig, large_file=True)
    shown = snapshot(mount.path, identity=True)
    mount.unmount()
    return mount, shown


def pending(rig: Rig) -> Made:
    mount, shown = with_changes(rig)
    mount.cut_power()
    return mount, shown


def stranded(rig: Rig) -> Made:
    """After the cut, the source was changed through a mount that lacked the stick."""
    mount, _ = pending(rig)
    stick, mount.stick = mount.stick, None
    assert stick
    stick.unplug()
    mount.start()
    (mount.path / "edited").write_text("edited without the stick")
    shown = snapshot(mount.path, identity=True)
    mount.unmount()
    stick.plug()
    mount.stick = stick
    return mount, shown


def stored_phase(source: Path) -> int:
    """Each slot has a header of 12 bytes, and then the serial and the phase, both below 128."""
    state = (source / ".drowse/state").read_bytes()
    return max(state[slot + 12:slot + 14] for slot in (0, 4096))[1]


def interrupted(calls: str, number: int, phase: int) -> Callable[[Rig], Made]:
    """A flush that is killed as it is about to make that call for the `number`th time."""
    def make(rig: Rig) -> Made:
        mount, shown = with_changes(rig)
        with injected(mount, calls, f"signal=KILL:when={number}"):
            assert mount.command("flush", check=False).returncode != 0
        mount.disk.sync()
        mount.cut_power()
        assert stored_phase(mount.disk.source) == phase
        assert (mount.disk.source / ".drowse/stage/plan").exists()
        return mount, shown
    return make


CASES = {
    "cached": cached,
    "pending": pending,
    "stranded": stranded,
    "flush_preparing": interrupted("syncfs", 1, NO_FLUSH),
    "flush_leaving": interrupted("renameat", 3, LEAVING),
    "flush_arriving": interrupted("renameat2", 6, ARRIVING),
    "flush_updating": interrupted("syncfs", 3, ARRIVING),
    "flush_finishing": interrupted("unlinkat", 5, NO_FLUSH),
}


def pack(rig: Rig, name: str) -> None:
    mount, shown = CASES[name](rig)
    folder = rig.folder()
    for device, image in ((mount.disk, DISK), (mount.stick, STICK)):
        assert device
        device.unplug()
        run("e2image", "-ra", device.image, folder / image)  # leaves out the free blocks
    (folder / SHOWN).write_text(pprint.pformat(shown, width=100))
    run("tar", "-C", folder, "--sparse", "-cJf", archive(name), DISK, STICK, SHOWN)


def record(rig: Rig) -> None:
    mount, log = used_for_a_while(rig, large_file=True), rig.root / "record.log"
    recorder = rig.drowse.start("record", mount.path, rig.root / "trace", log=log)
    wait_until(lambda: "Recording" in log.read_text(), "the recording to start")
    mount.forget()
    snapshot(mount.path)
    change(mount.path)
    recorder.send_signal(signal.SIGINT)
    assert recorder.wait(30) == 0
    TRACE.write_bytes((rig.root / "trace").read_bytes())


def build(folder: Path) -> Path:
    run("git", "-C", PROJECT, "archive", "-o", folder / "source.tar", COMMIT)
    run("tar", "-xf", "source.tar", cwd=folder)
    run("meson", "setup", "build", "-Dtests=false", cwd=folder)
    run("ninja", "-C", "build", "src/cli/drowse", cwd=folder, timeout_s=1800)
    return folder / "build/src/cli/drowse"


def main() -> None:
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["DROWSE"] = os.environ.get("DROWSE") or str(build(Path(folder)))
        system.enter_private_namespace([PROJECT, Path(folder)])
        for name in sys.argv[1:] or [*CASES, "trace"]:
            with closing(Rig(limit_s=120)) as rig:
                if name == "trace":
                    record(rig)
                else:
                    pack(rig, name)


if __name__ == "__main__":
    main()
