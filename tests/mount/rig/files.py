"""Small things that tests do to files all the time."""

import errno
import os
import random
import stat
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator


def noise(length: int, seed: int = 0) -> bytes:
    return random.Random(seed).randbytes(length)


def owner_and_mode(path: Path) -> tuple[int, int, int]:
    info = path.lstat()
    return info.st_uid, info.st_gid, stat.S_IMODE(info.st_mode)


@contextmanager
def opened(path: Path, flags: int = os.O_RDWR | os.O_CREAT, mode: int = 0o666) -> Iterator[int]:
    fd = os.open(path, flags, mode)
    try:
        yield fd
    finally:
        os.close(fd)


def durable_write(path: Path, contents: bytes) -> None:
    with open(path, "wb") as file:
        file.write(contents)
        file.flush()
        os.fsync(file)
    with opened(path.parent, os.O_RDONLY) as folder:
        os.fsync(folder)


@contextmanager
def fails_with(*codes: int) -> Iterator[None]:
    __tracebackhide__ = True
    wanted = " or ".join(errno.errorcode[code] for code in codes)
    try:
        yield
    except OSError as error:
        assert error.errno in codes, f"expected {wanted}, got {error!r}"
    else:
        raise AssertionError(f"expected {wanted}, but it succeeded")
