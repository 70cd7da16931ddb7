"""
What version 1 of the stored formats looks like on a disk and a stick. make.py wrote the archives.

Each holds two ext4 images, since inode numbers, birth times and ctimes are part of what drowse
checks, and a snapshot of what programs last saw in the mount.
"""

import ast
from pathlib import Path

from rig import Disk, Rig, Snapshot, Stick, run

FOLDER = Path(__file__).parent
TRACE = FOLDER / "recorded.trace"
DISK, STICK, SHOWN = "disk.img", "stick.img", "shown.txt"


def archive(name: str) -> Path:
    return FOLDER / f"{name}.tar.xz"


def unpack(rig: Rig, name: str) -> tuple[Disk, Stick, Snapshot]:
    disk, stick, folder = rig.disk(), rig.stick(), rig.folder()
    run("tar", "-C", folder, "-xf", archive(name))
    disk.restore(folder / DISK)
    stick.restore(folder / STICK)
    return disk, stick, ast.literal_eval((folder / SHOWN).read_text())
