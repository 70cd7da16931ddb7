"""
Invents steps that mostly make sense in the tree as it is. It looks only at the reference tree, so
a seed gives the same steps whatever drowse does.
"""

import os
import random
import stat
from contextlib import suppress
from typing import Any, Callable, Sequence, TypeVar

from rig import KIB, MIB, acl
from rig.process import SHARED_GID

from .side import USERS, Octal, Side, Step, Target

T = TypeVar("T")

# Few, so that they collide.
NAMES = ["a", "b", "c", "d", "e", "A", "a.part", ".hidden", "with space", "new\nline", "-rf",
         "\udcff\udcfe", "é", "e\u0301", "'\";%s\\", "n" * 255]
XATTRS = ["user.a", "user.b", "user.\udcff", "trusted.t", "security.s"]
BLOCK = 128 * KIB
SLOTS = 6
CLOSED_MODES = [0, 0, 0o100, 0o200, 0o300, 0o400, 0o600, 0o077]
# Lies in the range kept for local use, so no driver answers to it.
DEVICE = os.makedev(241, 77777)


class Generator:
    def __init__(self, seed: int, reference: Side, many_users: bool = True) -> None:
        self.random = random.Random(seed)
        self.reference = reference
        self.users = list(USERS) if many_users else ["root"]
        self.kinds: dict[str, int] = {}
        self.closed: list[str] = []
        self.queued = [Step("root", "chmod", (".", Octal(0o777)))]
        # A seed leaves out some operations and favours others, which reaches further than an even
        # mixture does.
        self.table = [(weight * self.random.choice([0, 1, 1, 1, 1, 3] if weight < 4 else [1, 2]),
                       name, make) for weight, name, make in self._operations()]
        if not many_users:
            self.table += self._closing_operations()

    def _operations(self) -> list[tuple[int, str, Callable[[], tuple[Any, ...]]]]:
        pick, new, old, file, slot = self.pick, self.new, self.old, self.file, self.slot
        seed, size, target = self.seed, self.size, self.target
        return [
            (5, "mkdir", lambda: (new(), self.mode(0o777))),
            (1, "mknod", self._mknod),
            (2, "symlink", lambda: (new(), self._link_text())),
            (3, "link", lambda: (pick([file, file, old])(), new())),
            (9, "rename", lambda: (pick([old, old, self.folder])(), pick([old, new, new])(),
                                   pick(["", "", "", "NOREPLACE"]))),
            (1, "rename", lambda: (old(), pick([old, new])(), "WHITEOUT")),
            (2, "open", lambda: (self.folder(), self.random.randrange(SLOTS),
                                 pick(["TMPFILE|RDWR"] * 4 + ["TMPFILE|RDWR|EXCL"]),
                                 self.mode(0o666))),
            (2, "link_open", lambda: (slot(), new())),
            (2, "rename", lambda: (old(), old(), "EXCHANGE")),
            (5, "unlink", lambda: (pick([file, old])(), )),
            (3, "rmdir", lambda: (self.folder(), )),
            (1, "readlink", lambda: (self.of_kind(stat.S_IFLNK), )),
            (3, "listdir", lambda: (self.folder() if self.chance(0.9) else slot(), )),
            (4, "stat", lambda: (pick([target, target, new])(), )),
            (3, "chmod", lambda: (target(), self.mode(self.random.getrandbits(12)))),
            (2, "chown", lambda: (target(), pick([-1, *(u.uid for u in USERS.values())]),
                                  pick([-1, SHARED_GID, *(u.gid for u in USERS.values())]))),
            (4, "utime", lambda: (target(), self._time_ns())),
            (1, "touch", lambda: (target(), )),
            (3, "setxattr", lambda: (target(), pick(XATTRS), seed(), pick([0, 1, 20, 300]),
                                     pick([0, 0, 0, os.XATTR_CREATE, os.XATTR_REPLACE]))),
            (2, "setacl", lambda: (target(), acl.ACCESS, self._acl())),
            (1, "setacl", lambda: (self.folder(), acl.DEFAULT, self._acl())),
            (2, "removexattr", lambda: (target(), pick([*XATTRS, acl.ACCESS, acl.DEFAULT]))),
            (2, "xattrs", lambda: (target(), )),
            (6, "open", self._open),
            (1, "close", lambda: (slot(), )),
            (7, "save", lambda: (pick([new, new, file])(), seed(), size())),
            (4, "cat", lambda: (pick([file, file, old])(), )),
            (9, "write", lambda: (slot(), size(), seed(), size())),
            (5, "read", lambda: (slot(), size(), size())),
            (1, "copy", lambda: (slot(), size(), slot(), size(), size())),
            (4, "truncate", lambda: (pick([slot, file])(), size())),
            (3, "fallocate", lambda: (slot(), pick(["", "KEEP_SIZE", "PUNCH_HOLE|KEEP_SIZE",
                                                    "ZERO_RANGE", "ZERO_RANGE|KEEP_SIZE"]),
                                      size(), size())),
            (2, "mmap_write", lambda: (slot(), size(), seed(), size() + 1)),
            (1, "fsync", lambda: (slot(), )),
            (2, "uncache", lambda: (slot(), )),
        ]

    def _closing_operations(self) -> list[tuple[int, str, Callable[[], tuple[Any, ...]]]]:
        """An ordinary user shuts themselves out, and goes on working through what is open."""
        pick = self.pick
        return [
            (6, "chmod", lambda: (pick([self.folder, self.folder, self.slot])(),
                                  Octal(pick(CLOSED_MODES)))),
            (7, "chmod", lambda: (pick(self.closed or ["."]), Octal(0o755))),
            (3, "open", lambda: (self.folder(), self.random.randrange(SLOTS),
                                 "RDONLY|DIRECTORY", 0)),
            (2, "listdir", lambda: (self.slot(), )),
            (3, "uncache", lambda: (self.slot(), )),
        ]

    def next(self) -> Step:
        if self.queued:
            return self.queued.pop(0)
        self._survey()
        _, name, make = self.random.choices(self.table, [row[0] for row in self.table])[0]
        step = Step("root" if self.chance(0.6) else self.pick(self.users), name, make())
        # FUSE sends this as it sends the prelude to a write, so a stranger cannot be told EPERM.
        if name == "chown" and step.arguments[1:] == (-1, -1):
            step = Step("root", name, step.arguments)
        # Looking at once puts a failure next to its cause. Always looking would keep caches warm.
        if name not in ("stat", "cat", "read", "listdir", "xattrs") and self.chance(0.4):
            subject = step.arguments[name in ("link", "rename") and self.chance(0.5)]
            self.queued.append(Step("root", "stat", (subject, )))
            if isinstance(subject, str):
                self.queued.append(Step("root", "stat", (os.path.dirname(subject) or ".", )))
            elif name in ("mmap_write", "fallocate", "truncate"):
                self.queued.append(Step("root", "read", (subject, 0, 2 * MIB)))
        return step

    def _survey(self) -> None:
        self.kinds, self.closed = {}, []
        folders = [""] + [f"@{slot}/" for slot, fd in sorted(self.reference.slots.items())
                          if stat.S_ISDIR(os.fstat(fd).st_mode)]
        while folders:
            folder = folders.pop()
            # Where a source is changed from outside, a flush may be moving things too.
            with suppress(FileNotFoundError, NotADirectoryError):
                path = self.reference.path(folder)
                if len(self.users) == 1 and ~os.stat(path).st_mode & stat.S_IRWXU:
                    self.closed.append(folder or ".")
                    if ~os.stat(path).st_mode & (stat.S_IRUSR | stat.S_IXUSR):
                        continue
                for name in sorted(set(os.listdir(path)) - {".drowse"}):
                    kind = stat.S_IFMT(os.lstat(path + name).st_mode)
                    self.kinds[folder + name] = kind
                    if kind == stat.S_IFDIR:
                        folders.append(f"{folder}{name}/")

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def pick(self, choices: Sequence[T]) -> T:
        return self.random.choice(choices)

    def of_kind(self, wanted: int) -> str:
        return self.pick([path for path, kind in self.kinds.items() if kind == wanted] or NAMES)

    def file(self) -> str:
        return self.of_kind(stat.S_IFREG)

    def folder(self) -> str:
        return self.of_kind(stat.S_IFDIR)

    def old(self) -> str:
        return self.pick(list(self.kinds) or NAMES)

    def new(self) -> str:
        name = "n" * 256 if self.chance(0.005) else self.pick(NAMES)
        parent = self.old() if self.chance(0.05) else self.folder()
        return name if self.chance(0.2) or len(parent) > 600 else f"{parent}/{name}"

    def slot(self) -> int:
        return self.pick(sorted(self.reference.slots) or [0])

    def target(self) -> Target:
        return self.slot() if self.chance(0.25) else "." if self.chance(0.02) else self.old()

    def seed(self) -> int:
        """0 stands for zeros."""
        return 0 if self.chance(0.05) else self.random.randrange(1, 1000)

    def size(self) -> int:
        """Sizes and offsets gather at the edges of pages and of cache blocks."""
        edge = self.pick([0, 0, 0, 4 * KIB, 4 * KIB, 8 * KIB, BLOCK, BLOCK, 2 * BLOCK, 3 * BLOCK])
        if self.chance(0.02):
            edge = MIB
        return max(0, edge + self.pick([0, 0, -1, 1, 100, self.random.randrange(20 * KIB)]))

    def mode(self, usual: int) -> Octal:
        return Octal(self.pick([usual, usual, 0o777, 0o755, 0o2777, 0o1777, 0o6777, 0o750]))

    def _time_ns(self) -> int:
        return self.pick([0, -10**18, 10**18, 10**18, 5 * 10**18]) + self.random.randrange(10**10)

    def _link_text(self) -> str:
        """Never leads out of the tree: steps run as root and follow links."""
        return self.pick([self.pick(NAMES), self.pick(NAMES), self.old(), ".", "x/" * 2047 + "x"])

    def _mknod(self) -> tuple[Any, ...]:
        kind = self.pick([stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR, stat.S_IFBLK, stat.S_IFREG])
        return self.new(), Octal(kind | self.mode(0o666)), DEVICE

    def _open(self) -> tuple[Any, ...]:
        slot = self.random.randrange(SLOTS)
        if self.chance(0.08):
            return self.folder(), slot, "RDONLY|DIRECTORY", 0
        access = self.pick(["RDWR"] * 6 + ["RDONLY", "WRONLY", "RDWR|APPEND", "RDWR|TRUNC",
                                           "RDWR|SYNC", "RDWR|NOFOLLOW"])
        if self.chance(0.6):
            return self.file(), slot, access, 0
        return self.new(), slot, access + self.pick(["|CREAT", "|CREAT|EXCL"]), self.mode(0o666)

    def _acl(self) -> str:
        def rights() -> int:
            return self.pick([7, 7, 6, 5, 4, 0])

        if self.chance(0.2):  # says no more than a mode does, so it is not stored
            return f"u::{rights()},g::{rights()},o::{rights()}"
        return (f"u::{rights()},u:{self.pick(list(USERS.values())).uid}:{rights()},g::{rights()},"
                f"g:{SHARED_GID}:{rights()},m::{rights()},o::{rights()}")
