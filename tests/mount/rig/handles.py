"""name_to_handle_at() and open_by_handle_at(), which Python lacks."""

import ctypes
import os
import struct
from pathlib import Path

from .system import AT_FDCWD, _checked, _libc

_MAX_HANDLE_BYTES = 128


def handle_of(path: Path) -> bytes:
    handle = ctypes.create_string_buffer(struct.pack("I", _MAX_HANDLE_BYTES), 8 + _MAX_HANDLE_BYTES)
    mount_id = ctypes.byref(ctypes.c_int())
    _checked(_libc.name_to_handle_at(AT_FDCWD, bytes(path), handle, mount_id, 0), path)
    return handle.raw


def open_handle(mount_fd: int, handle: bytes) -> int:
    fd: int = _libc.open_by_handle_at(mount_fd, handle, os.O_RDONLY)
    _checked(fd)
    return fd
