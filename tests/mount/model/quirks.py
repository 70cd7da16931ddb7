"""
Where XFS and btrfs differ from ext4 in ways that POSIX allows. A pending change behaves as on ext4
whatever the source is, so the model takes these differences away. On ext4 it excuses only the
trace that one failed rename leaves.
"""

import os
import stat
from contextlib import suppress

from rig import acl

from .side import Octal, Side, Step, Target


def same_result(kind: str, step: Step, actual: object, expected: object) -> bool:
    # XFS has its own error for a rename over a folder that is not empty.
    if kind == "xfs" and step.name == "rename" and step.arguments[2] in ("", "WHITEOUT") \
            and expected == "EEXIST":
        return actual in ("EEXIST", "ENOTEMPTY")
    # btrfs lists trusted.* for any user, who then cannot get their values.
    if kind == "btrfs" and step.name == "xattrs" and expected == "ENODATA":
        return isinstance(actual, dict) or actual == "EACCES"  # for a later one of them
    return actual == expected


def _left_uneven(kind: str, step: Step, reference: Side) -> list[Target]:
    """The nodes whose mtime or setuid bits may differ after a step that succeeded."""
    first = step.arguments[0]
    # A folder that moves to another parent gets a new mtime.
    if kind == "xfs" and step.name == "rename":
        return [path for path in step.arguments[:2]
                if os.path.isdir(found := reference.path(path)) and not os.path.islink(found)]
    # Truncating to the same size leaves the mtime.
    if kind in ("xfs", "btrfs") and step.name == "truncate":
        return [first]
    # Truncating an empty file to nothing leaves its setuid bits.
    if kind == "xfs" and step.name in ("save", "open"):
        info = os.stat(reference.find(first))
        return [first] if info.st_size == 0 and info.st_mode & (stat.S_ISUID | stat.S_ISGID) else []
    # Punching a hole where there is one changes neither.
    if kind == "btrfs" and step.name == "fallocate":
        return [first]
    return []


def steps_that_even_out(kind: str, step: Step, result: object, reference: Side) -> list[Step]:
    first, whiteout = step.arguments[0], step.name == "rename" and step.arguments[2] == "WHITEOUT"
    if isinstance(result, str):  # an errno's name, or a link's target
        # ext4 puts the old name back after it fails, which gives its folder a new mtime.
        undone = kind == "ext4" and whiteout and result == "ENOTEMPTY"
        return [Step("root", "touch", (os.path.dirname(first) or ".", ))] if undone else []
    steps = []
    # A whiteout gets its group from the other folder, and no default ACL.
    if kind == "xfs" and whiteout:
        steps += [Step("root", "removexattr", (first, acl.ACCESS)),
                  Step("root", "chown", (first, -1, 0))]
    with suppress(OSError):  # a rename can change where its own paths lead
        for target in _left_uneven(kind, step, reference):
            mode = Octal(stat.S_IMODE(os.stat(reference.find(target)).st_mode))
            steps += [Step("root", "chmod", (target, mode)), Step("root", "touch", (target, ))]
    return steps
