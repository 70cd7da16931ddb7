"""All that a program can learn about a tree, in a form that can be compared and read."""

import hashlib
import os
import stat
from pathlib import Path
from typing import Collection

Entry = dict[str, object]
Snapshot = dict[str, Entry]

# XFS shows root each ACL a second time, under such a name. drowse shows it once.
XFS_ACL_ALIASES = "trusted.SGI_ACL_"


def describe(path: str, info: os.stat_result, readable: bool = True) -> Entry:
    entry: Entry = {
        "mode": stat.filemode(info.st_mode), "owner": (info.st_uid, info.st_gid),
        "nlink": info.st_nlink, "mtime": info.st_mtime_ns,
        "xattrs": {name: os.getxattr(path, name, follow_symlinks=False)
                   for name in sorted(os.listxattr(path, follow_symlinks=False))
                   if not name.startswith(XFS_ACL_ALIASES)
                   and (readable or not name.startswith("user."))},
    }
    if stat.S_ISREG(info.st_mode) and readable:
        with open(path, "rb") as file:
            entry["contents"] = hashlib.file_digest(file, "sha1").hexdigest()[:16]
    elif stat.S_ISLNK(info.st_mode):
        entry["target"] = os.readlink(path)
    elif stat.S_ISCHR(info.st_mode) or stat.S_ISBLK(info.st_mode):
        entry["device"] = info.st_rdev
    # A folder's size tells of its history, not of its contents.
    if not stat.S_ISDIR(info.st_mode):
        entry["size"] = info.st_size
    return entry


def snapshot(root: Path, identity: bool = False, skip_closed: bool = False) -> Snapshot:
    """
    Maps each path to its type, mode, owner, links, mtime, xattrs and contents; with `identity`, to
    its inode number and ctime too. A plain source is described without its .drowse. With
    `skip_closed`, what a mode hides from the owner is left out.
    """
    tree: Snapshot = {}
    first_names: dict[tuple[int, int], str] = {}

    def visit(name: str) -> None:
        path = str(root) if name == "." and skip_closed else os.path.join(root, name)
        info = os.lstat(path)
        rights = info.st_mode if skip_closed else stat.S_IRWXU
        entry = tree[name] = describe(path, info, bool(rights & stat.S_IRUSR))
        entry["same file as"] = first_names.setdefault((info.st_dev, info.st_ino), name)
        if identity:
            entry |= {"inode": info.st_ino, "ctime": info.st_ctime_ns}
        if stat.S_ISDIR(info.st_mode) and rights & stat.S_IRUSR and rights & stat.S_IXUSR:
            for child in sorted(os.listdir(path)):
                if (name, child) == (".", ".drowse"):
                    entry["nlink"] = max(info.st_nlink - 1, 1)  # btrfs counts no subfolders
                else:
                    visit(child if name == "." else f"{name}/{child}")

    visit(".")
    return tree


def differences(actual: Snapshot, expected: Snapshot, ignore: Collection[str] = ()) -> list[str]:
    lines = [f"{name!a} is missing" for name in expected if name not in actual]
    lines += [f"{name!a} should not exist" for name in actual if name not in expected]
    for name in sorted(expected.keys() & actual.keys()):
        for field, wanted in expected[name].items():
            if field not in ignore and actual[name].get(field) != wanted:
                lines.append(f"{name!a}: {field} is {actual[name].get(field)!a:.300}, "
                             f"expected {wanted!a:.300}")
    return lines


def assert_same(actual: Snapshot, expected: Snapshot, ignore: Collection[str] = ()) -> None:
    __tracebackhide__ = True
    lines = differences(actual, expected, ignore)
    assert not lines, f"{len(lines)} differences:\n" + "\n".join(lines[:25])
