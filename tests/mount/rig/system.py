"""The mount table, the kernel's caches, and the system calls that Python lacks."""

import ctypes
import os
import re
import stat
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

KIB = 1024
MIB = 1024 * KIB

MS_RDONLY, MS_NOSUID, MS_NODEV, MS_REMOUNT = 1, 2, 4, 32
MS_NOATIME, MS_BIND, MS_REC, MS_PRIVATE = 1024, 4096, 16384, 1 << 18
RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT = 1, 2, 4
FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE, FALLOC_COLLAPSE_RANGE = 1, 2, 8
FALLOC_ZERO_RANGE, FALLOC_INSERT_RANGE, FALLOC_UNSHARE_RANGE = 16, 32, 64
AT_FDCWD = -100
FUSE_CONNECTIONS = Path("/sys/fs/fuse/connections")

_CLONE_NEWNS = 0x20000
_MNT_DETACH = 2
_libc = ctypes.CDLL(None, use_errno=True)

AnyPath = str | bytes | Path


def _checked(result: int, path: AnyPath | None = None) -> None:
    if result < 0:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code), path)


def mount(source: AnyPath, target: Path, kind: str = "", flags: int = 0, options: str = "") -> None:
    _checked(_libc.mount(os.fsencode(source), os.fsencode(target), kind.encode(),
                         ctypes.c_ulong(flags), options.encode()), target)


def umount(target: Path, lazy: bool = False) -> None:
    _checked(_libc.umount2(os.fsencode(target), _MNT_DETACH if lazy else 0), target)


def renameat2(old: AnyPath, new: AnyPath, flags: int, dir_fd: int = AT_FDCWD) -> None:
    _checked(_libc.renameat2(dir_fd, os.fsencode(old), dir_fd, os.fsencode(new), flags), old)


def fallocate(fd: int, mode: int, offset: int, length: int) -> None:
    _checked(_libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def syncfs(path: Path) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        _checked(_libc.syncfs(fd), path)
    finally:
        os.close(fd)


def drop_caches() -> None:
    """Forgets the whole machine's clean pages, names and inodes. Writes to no device."""
    Path("/proc/sys/vm/drop_caches").write_text("3")


def cache_drops() -> int:
    """How often anybody has dropped the machine's caches."""
    return int(Path("/proc/vmstat").read_text().partition("\ndrop_pagecache ")[2].split()[0])


@dataclass(frozen=True)
class MountEntry:
    path: Path
    kind: str
    source: str
    minor: int
    options: tuple[str, ...]


def mounts() -> list[MountEntry]:
    """Oldest first. Asks no file system anything, so a hung one cannot block it."""
    def unescape(field: bytes) -> str:
        return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda m: bytes([int(m[1], 8)]), field))

    entries = []
    for line in Path("/proc/thread-self/mountinfo").read_bytes().splitlines():
        before, after = (half.split(b" ") for half in line.split(b" - ", 1))
        entries.append(MountEntry(Path(unescape(before[4])), unescape(after[0]), unescape(after[1]),
                                  int(before[2].split(b":")[1]),
                                  tuple(before[5].decode().split(","))))
    return entries


def holder_of(path: Path) -> MountEntry:
    """The mount in which an absolute path without links lies."""
    return max((entry for entry in reversed(mounts()) if path.is_relative_to(entry.path)),
               key=lambda entry: len(entry.path.parts))


def fuse_mounts(below: Path) -> list[MountEntry]:
    return [m for m in mounts() if m.kind.startswith("fuse.") and m.path.is_relative_to(below)]


def abort_fuse(entry: MountEntry) -> None:
    """Fails every request to that mount, including those that a hung daemon has taken."""
    (FUSE_CONNECTIONS / str(entry.minor) / "abort").write_text("1")


@cache
def outer_namespace() -> int:
    """A descriptor of the mount namespace in which this process began."""
    return os.open("/proc/thread-self/ns/mnt", os.O_RDONLY)


def enter_private_namespace(needed: list[Path]) -> None:
    """
    Gives this process a mount table of its own: nobody else sees what a test mounts, and it all
    goes away with the process however that ends.
    """
    outer_namespace()
    _checked(_libc.unshare(_CLONE_NEWNS))
    mount("none", Path("/"), flags=MS_REC | MS_PRIVATE)

    # Our copies of other people's mounts would keep those alive after they are unmounted.
    needed = [*needed, Path(sys.executable)]
    for entry in reversed(mounts()):
        transient = entry.kind.startswith("fuse.") or entry.source.startswith("/dev/loop")
        if transient and not any(path.is_relative_to(entry.path) for path in needed):
            try:
                umount(entry.path, lazy=True)
            except OSError:
                pass  # its owner has removed it meanwhile

    if not any(entry.path == FUSE_CONNECTIONS for entry in mounts()):
        mount("fusectl", FUSE_CONNECTIONS, "fusectl")


def cover_dev_fuse(node: Path, mode: int) -> None:
    """Puts a new node with that mode over /dev/fuse, in our namespace only."""
    os.mknod(node, stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
    node.chmod(mode)
    mount(node, Path("/dev/fuse"), flags=MS_BIND)
