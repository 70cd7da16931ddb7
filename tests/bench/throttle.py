"""Slow devices, through a cgroup of our own that holds only the process to be slowed."""

import os
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator

from rig import Device

_VERSION_1, _VERSION_2 = Path("/sys/fs/cgroup/blkio"), Path("/sys/fs/cgroup")
_VERSION_1_FILES = {"rbps": "read_bps", "wbps": "write_bps", "wiops": "write_iops"}


@contextmanager
def throttled(pid: int, device: Device, **limits: int) -> Iterator[None]:
    """`limits` are rbps, wbps and wiops, as in io.max. Other processes are not slowed."""
    number = os.stat(device.node).st_rdev
    name = f"{os.major(number)}:{os.minor(number)}"
    old = _VERSION_1.is_dir()
    root = _VERSION_1 if old else _VERSION_2
    lines = [line.split(":", 2) for line in Path(f"/proc/{pid}/cgroup").read_text().splitlines()]
    origin = next(path for _, controllers, path in lines if controllers == ("blkio" if old else ""))
    group = root / f"drowse-bench-{pid}"

    def limit(key: str, value: int | None) -> None:
        if old:
            file = group / f"blkio.throttle.{_VERSION_1_FILES[key]}_device"
            file.write_text(f"{name} {value or 0}")
        else:
            (group / "io.max").write_text(f"{name} {key}={value or 'max'}")

    group.mkdir()
    try:
        if not old and not (group / "io.max").exists():
            raise SystemExit(f"This part needs the io controller. As root, run: "
                             f"echo +io >{root}/cgroup.subtree_control")
        for key, value in limits.items():
            limit(key, value)
        (group / "cgroup.procs").write_text(str(pid))
        try:
            yield
        finally:
            for key in limits:
                limit(key, None)
    finally:
        for member in (group / "cgroup.procs").read_text().split():
            (root / origin.lstrip("/") / "cgroup.procs").write_text(member)
        group.rmdir()
