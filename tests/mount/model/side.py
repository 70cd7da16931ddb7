"""File operations as data, and a folder that performs them and says what came out."""

import errno
import hashlib
import mmap
import os
import stat
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator

from rig import ALICE, BOB, CAROL, ROOT, User, acl, noise, system
from rig.snapshot import XFS_ACL_ALIASES

# "root" is the Side's owner. That changes nothing by default, whichever user the process is.
USERS = {"root": ROOT, "alice": ALICE, "bob": BOB, "carol": CAROL}
STARTED_NS = time.time_ns()

# A path, or the number of a slot that holds an open descriptor. Paths start at the root of the
# tree, or with "@3/" at the folder in slot 3.
Target = str | int


class Octal(int):
    def __repr__(self) -> str:
        return oct(self)


@dataclass(frozen=True)
class Step:
    """Calls the method `name` of a Side. With no user it is something that happens to drowse."""
    user: str
    name: str
    arguments: tuple[Any, ...] = ()

    def __str__(self) -> str:
        shown = [text if len(text := ascii(argument)) < 70 else f"{text[:30]}...{text[-30:]}"
                 for argument in self.arguments]
        return f"{self.user or '*****':5} {self.name}({', '.join(shown)})"


def data(seed: int, length: int) -> bytes:
    return noise(length, seed) if seed else bytes(length)


def clock_free(mtime_ns: object) -> object:
    """Two trees are not changed at the same instant, so all that is from this run counts as one."""
    assert isinstance(mtime_ns, int)
    return "now" if STARTED_NS - 10**9 < mtime_ns < time.time_ns() + 10**9 else mtime_ns


class Contents(bytes):
    def __repr__(self) -> str:
        return f"<{len(self)} bytes, {hashlib.sha1(self).hexdigest()[:8]}>"


@contextmanager
def acting_as(user: User) -> Iterator[None]:
    if user == ROOT:
        yield
        return
    groups = os.getgroups()
    os.setgroups(user.groups)
    os.setegid(user.gid)
    os.seteuid(user.uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(groups)


class Side:
    def __init__(self, root: Path, owner: User = ROOT) -> None:
        self.root = root
        self._users = USERS | {"root": owner}
        self.slots: dict[int, int] = {}

    def perform(self, step: Step) -> object:
        try:
            with acting_as(self._users[step.user]):
                return getattr(self, step.name)(*step.arguments)
        except OSError as error:
            return errno.errorcode[error.errno]

    def path(self, path: str) -> str:
        if path.startswith("@"):
            slot, _, rest = path[1:].partition("/")
            return f"/proc/self/fd/{self._fd(int(slot))}/{rest}"
        return str(self.root) if path == "." else f"{self.root}/{path}"

    def _fd(self, slot: int) -> int:
        if slot not in self.slots:
            raise OSError(errno.EBADF, "empty slot")
        return self.slots[slot]

    def find(self, target: Target) -> str | int:
        return self._fd(target) if isinstance(target, int) else self.path(target)

    def _open(self, path: str, flags: int, mode: int = 0o666) -> int:
        return os.open(self.path(path), flags | os.O_NONBLOCK, mode)

    def close_all(self) -> None:
        for slot in list(self.slots):
            self.perform(Step("root", "close", (slot, )))

    def stop(self) -> None:
        self.close_all()

    # Names

    def mkdir(self, path: str, mode: int) -> None:
        os.mkdir(self.path(path), mode)

    def mknod(self, path: str, mode: int, device: int) -> None:
        os.mknod(self.path(path), mode, device)

    def symlink(self, path: str, text: str) -> None:
        os.symlink(text, self.path(path))

    def link(self, old: str, new: str) -> None:
        os.link(self.path(old), self.path(new), follow_symlinks=False)

    def link_open(self, slot: int, new: str) -> None:
        fd = self._fd(slot)
        os.link(f"/proc/self/fd/{fd}", self.path(new), src_dir_fd=fd, follow_symlinks=True)

    def rename(self, old: str, new: str, flags: str) -> None:
        system.renameat2(self.path(old), self.path(new),
                         getattr(system, f"RENAME_{flags}") if flags else 0)

    def unlink(self, path: str) -> None:
        os.unlink(self.path(path))

    def rmdir(self, path: str) -> None:
        os.rmdir(self.path(path))

    def readlink(self, path: str) -> str:
        return os.readlink(self.path(path))

    def listdir(self, target: Target) -> list[tuple[str, bool, bool]]:
        # Without a rewind, btrfs leaves out what was made since the folder was opened.
        if isinstance(target, int) and stat.S_ISDIR(os.fstat(self._fd(target)).st_mode):
            os.lseek(self._fd(target), 0, os.SEEK_SET)
        with os.scandir(self.find(target)) as entries:
            return sorted((entry.name, entry.is_dir(follow_symlinks=False), entry.is_symlink())
                          for entry in entries)

    # Attributes

    def stat(self, target: Target) -> dict[str, object]:
        info = os.fstat(self._fd(target)) if isinstance(target, int) \
            else os.lstat(self.path(target))
        return {"mode": stat.filemode(info.st_mode), "owner": (info.st_uid, info.st_gid),
                "nlink": info.st_nlink, "size": 0 if stat.S_ISDIR(info.st_mode) else info.st_size,
                "device": info.st_rdev, "mtime": clock_free(info.st_mtime_ns)}

    def chmod(self, target: Target, mode: int) -> None:
        os.chmod(self.find(target), mode)

    def chown(self, target: Target, uid: int, gid: int) -> None:
        os.chown(self.find(target), uid, gid, follow_symlinks=isinstance(target, int))

    def utime(self, target: Target, mtime_ns: int) -> None:
        os.utime(self.find(target), ns=(0, mtime_ns), follow_symlinks=isinstance(target, int))

    def touch(self, target: Target) -> None:
        os.utime(self.find(target))

    def setxattr(self, target: Target, name: str, seed: int, length: int, flags: int) -> None:
        os.setxattr(self.find(target), name, data(seed, length), flags,
                    follow_symlinks=isinstance(target, int))

    def setacl(self, target: Target, name: str, text: str) -> None:
        os.setxattr(self.find(target), name, acl.encode(text))

    def removexattr(self, target: Target, name: str) -> None:
        os.removexattr(self.find(target), name, follow_symlinks=isinstance(target, int))

    def xattrs(self, target: Target) -> dict[str, bytes]:
        found, follow = self.find(target), isinstance(target, int)
        return {name: os.getxattr(found, name, follow_symlinks=follow)
                for name in sorted(os.listxattr(found, follow_symlinks=follow))
                if not name.startswith(XFS_ACL_ALIASES)}

    # Contents

    def open(self, path: str, slot: int, flags: str, mode: int) -> None:
        self.close(slot)
        self.slots[slot] = self._open(
            path, sum(getattr(os, f"O_{flag}") for flag in flags.split("|")), mode)

    def close(self, slot: int) -> None:
        if slot in self.slots:
            os.close(self.slots.pop(slot))

    def save(self, path: str, seed: int, length: int) -> int:
        with open(self._open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), "wb", 0) as file:
            return file.write(data(seed, length))

    def cat(self, path: str) -> Contents:
        fd = self._open(path, os.O_RDONLY)
        try:
            return Contents(os.read(fd, 8 * system.MIB))
        finally:
            os.close(fd)

    def write(self, slot: int, offset: int, seed: int, length: int) -> int:
        return os.pwrite(self._fd(slot), data(seed, length), offset)

    def read(self, slot: int, offset: int, length: int) -> Contents:
        return Contents(os.pread(self._fd(slot), length, offset))

    def copy(self, source: int, offset: int, slot: int, to: int, length: int) -> int:
        copied = 0
        while step := os.copy_file_range(self._fd(source), self._fd(slot), length - copied,
                                         offset + copied, to + copied):
            copied += step
        return copied

    def truncate(self, target: Target, size: int) -> None:
        os.truncate(self.find(target), size)

    def fallocate(self, slot: int, mode: str, offset: int, length: int) -> None:
        flags = sum(getattr(system, f"FALLOC_{flag}") for flag in mode.split("|") if flag)
        system.fallocate(self._fd(slot), flags, offset, length)

    def mmap_write(self, slot: int, offset: int, seed: int, length: int) -> Contents | None:
        """Returns what was there."""
        info = os.fstat(self._fd(slot))
        if not stat.S_ISREG(info.st_mode) or not info.st_size:
            return None
        start = offset % info.st_size
        end = min(start + length, info.st_size)
        with mmap.mmap(self._fd(slot), 0) as memory:
            before = Contents(memory[start:end])
            memory[start:end] = data(seed, end - start)
            memory.flush()
        return before

    def fsync(self, slot: int) -> None:
        os.fsync(self._fd(slot))

    def uncache(self, slot: int) -> None:
        os.posix_fadvise(self._fd(slot), 0, 0, os.POSIX_FADV_DONTNEED)
