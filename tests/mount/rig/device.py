"""Disks and sticks on loop devices, which can be watched, pulled, frozen and filled."""

import errno
import fcntl
import os
import struct
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator, NamedTuple

from timed_device.mechanism import Timing

from . import system
from .motor import Motor
from .process import need, run

_FIFREEZE, _FITHAW = 0xC0045877, 0xC0045878
_EXT4_IOC_CHECKPOINT, _FS_IOC_SHUTDOWN, _NOLOGFLUSH = 0x4004662B, 0x8004587D, 2
_LOOP_CTL_GET_FREE, _LOOP_CONFIGURE, _LOOP_SET_STATUS64 = 0x4C82, 0x4C0A, 0x4C04
_LO_FLAGS_AUTOCLEAR, _LO_FLAGS_DIRECT_IO = 4, 16

# Left to themselves they initialise, prefetch or discard in the background, moving the counters.
_MKFS_OPTIONS = {"ext4": "-b 4096 -I 256 -i 8192 -m 0 -e remount-ro "
                         "-E lazy_itable_init=0,lazy_journal_init=0"}
# After a pull, the old XFS may still be held while its copy is mounted.
_MOUNT_OPTIONS = {"ext4": "no_prefetch_block_bitmaps", "btrfs": "nodiscard", "xfs": "nouuid"}


class Counters(NamedTuple):
    """Completed requests, as the block layer counts them."""
    reads: int
    read_bytes: int
    writes: int
    written_bytes: int
    discards: int
    flushes: int

    def since(self, earlier: "Counters") -> "Counters":
        return Counters(*(now - then for now, then in zip(self, earlier)))


def _loop_info(flags: int = 0, size_limit: int = 0) -> bytes:
    return struct.pack("=32xQ12xI176x", size_limit, _LO_FLAGS_AUTOCLEAR | flags)


@contextmanager
def _loop_device(image: Path, flags: int = 0) -> Iterator[Path]:
    """The device frees itself once neither this block nor a mount holds it."""
    with open("/dev/loop-control", "rb") as control, open(image, "r+b") as backing:
        config = struct.pack("=I4x232s64x", backing.fileno(), _loop_info(flags))
        while True:
            node = Path(f"/dev/loop{fcntl.ioctl(control, _LOOP_CTL_GET_FREE)}")
            with open(node, "r+b", buffering=0) as loop:
                try:
                    fcntl.ioctl(loop, _LOOP_CONFIGURE, config)
                except OSError as error:
                    if error.errno != errno.EBUSY:
                        raise
                    continue  # another test took it first
                yield node
                return


def thaw(path: Path) -> None:
    with suppress(OSError):
        _ioctl(path, _FITHAW, 0)


def _ioctl(path: Path, request: int, argument: int) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        fcntl.ioctl(fd, request, struct.pack("I", argument))
    finally:
        os.close(fd)


class Device:
    """
    `path` is where it is mounted, `node` its /dev/loopN, `image` its bytes. With a `timing` it
    takes real time, and has a `motor`, which is a new one each time that it is plugged in.
    """

    def __init__(self, path: Path, size: int, mkfs: tuple[str, ...] = (),
                 kind: str = "ext4", timing: Timing | None = None) -> None:
        self.path, self.kind, self.timing = path, kind, timing
        self.image = path.with_name(path.name + ".img")
        self.node = Path()
        self.plugged = self._is_cut = False
        path.mkdir()
        with open(self.image, "wb") as image:
            image.truncate(size)
        need(f"mkfs.{kind}")
        run(f"mkfs.{kind}", "-q", *_MKFS_OPTIONS.get(kind, "").split(), *mkfs, self.image)
        self.plug()

    def plug(self) -> None:
        backing, flags = self.image, 0
        if self.timing:
            self.motor = Motor(self.path.with_suffix(".motor"), self.image, self.timing)
            # Without direct I/O, a loop device passes on only one request at a time.
            backing, flags = self.motor.device, _LO_FLAGS_DIRECT_IO
        with _loop_device(backing, flags) as self.node:
            if self.timing:
                rotates = int(self.timing.spin_up_s > 0)
                Path(f"/sys/block/{self.node.name}/queue/rotational").write_text(str(rotates))
            system.mount(self.node, self.path, self.kind, system.MS_NOATIME,
                         _MOUNT_OPTIONS.get(self.kind, ""))
        self.plugged, self._is_cut = True, False

    def unplug(self) -> None:
        """Unmounts cleanly, so it fails while anything has a file open there."""
        system.umount(self.path)
        self.plugged = False

    def cut(self) -> None:
        """Forgets what was not synced and fails all I/O from now on. It stays mounted."""
        if self._is_cut:
            return
        self._is_cut = True
        if self.kind in ("ext4", "xfs"):
            _ioctl(self.path, _FS_IOC_SHUTDOWN, _NOLOGFLUSH)
        else:
            # The others cannot be shut down. With the device cut short, all their requests fail.
            with open(self.node, "rb", buffering=0) as loop:
                fcntl.ioctl(loop, _LOOP_SET_STATUS64, _loop_info(size_limit=512))

    def pull(self) -> None:
        """Cuts it and takes it out of the mount table. plug() brings back what was synced."""
        self.cut()
        system.umount(self.path, lazy=True)
        self.plugged = False
        # Whoever still has a file open holds the old device, which must not share our bytes.
        copy = self.image.with_suffix(".copy")
        run("cp", "--sparse=always", self.image, copy)
        copy.replace(self.image)

    def copy_of_image(self) -> Path:
        """Unplugs it for a moment."""
        copy = self.image.with_suffix(".saved")
        self.unplug()
        run("cp", "--sparse=always", self.image, copy)
        self.plug()
        return copy

    def restore(self, copy: Path) -> None:
        self.pull()
        run("cp", "--sparse=always", copy, self.image)
        self.plug()

    def replug(self) -> None:
        self.pull()
        self.plug()

    def freeze(self) -> None:
        """Writes hang until thaw()."""
        _ioctl(self.path, _FIFREEZE, 0)

    def thaw(self) -> None:
        _ioctl(self.path, _FITHAW, 0)

    def set_read_only(self, read_only: bool = True) -> None:
        """Fails with EBUSY while a file is open for writing."""
        system.mount("none", self.path,
                     flags=system.MS_REMOUNT | system.MS_NOATIME | system.MS_RDONLY * read_only)

    def turn_read_only(self) -> None:
        """As ext4 does after an error: files that are open for writing get EROFS too."""
        Path(f"/sys/fs/ext4/{self.node.name}/trigger_fs_error").write_text("test")

    def fill(self, leave: int = 0) -> Path:
        """Takes all free space but `leave` bytes. Remove the file that is returned to undo it."""
        filler = self.path / "filler"
        with open(filler, "ab") as file:
            size, step = file.tell(), 64 * system.MIB
            while step >= 4096:
                try:
                    system.fallocate(file.fileno(), 0, size, step)
                    size += step
                except OSError as error:
                    if error.errno != errno.ENOSPC:
                        raise
                    step //= 4
            file.truncate(max(0, size - leave))
        self.sync()
        return filler

    def sync(self) -> None:
        """Also empties ext4's journal, whose blocks would survive any dropping of caches."""
        system.syncfs(self.path)
        if self.kind == "ext4":
            _ioctl(self.path, _EXT4_IOC_CHECKPOINT, 0)

    def counters(self) -> Counters:
        field = [int(n) for n in Path(f"/sys/block/{self.node.name}/stat").read_text().split()]
        return Counters(field[0], field[2] * 512, field[4], field[6] * 512, field[11], field[15])

    @contextmanager
    def untouched(self) -> Iterator[None]:
        """Fails if the device gets any request during the block. Drops the caches first."""
        __tracebackhide__ = True
        system.drop_caches()
        before = self.counters()
        yield
        moved = self.counters().since(before)
        assert not any(moved), f"{self.path.name} was touched: {moved}"


class Disk(Device):
    """`source` is the folder to mirror. It is below the root, so that it has no lost+found."""

    def __init__(self, path: Path, size: int, mkfs: tuple[str, ...] = (),
                 kind: str = "ext4", timing: Timing | None = None) -> None:
        super().__init__(path, size, mkfs, kind, timing)
        self.source = path / "home"
        self.source.mkdir()
        self.sync()

    @contextmanager
    def behind(self) -> Iterator[Path]:
        """The plain source, even while drowse is mounted over it."""
        view = self.path.with_name(self.path.name + ".behind")
        view.mkdir(exist_ok=True)
        system.mount(self.path, view, flags=system.MS_BIND)
        try:
            yield view / self.source.name
        finally:
            system.umount(view, lazy=True)


class Stick(Device):
    """`folder` is the one to adopt."""

    def __init__(self, path: Path, size: int, mkfs: tuple[str, ...] = (),
                 timing: Timing | None = None) -> None:
        super().__init__(path, size, mkfs, timing=timing)
        self.folder = path / "cache"
        self.folder.mkdir()
        self.sync()

    def files(self, pattern: str = "*") -> list[Path]:
        """drowse's files: LABEL, CATALOG.DB, J*.LOG and S*.SEG."""
        return sorted(path for path in self.folder.rglob(pattern) if path.is_file())
