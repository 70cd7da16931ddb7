"""POSIX ACLs in the form of their xattrs, which is how a file system meets them."""

import struct

ACCESS = "system.posix_acl_access"
DEFAULT = "system.posix_acl_default"

_TAGS = {"u": (0x01, 0x02), "g": (0x04, 0x08), "m": (0x10, 0), "o": (0x20, 0)}


def encode(text: str) -> bytes:
    """Takes entries such as "u::6,u:61001:4,g::4,m::4,o::0", in that order."""
    value = struct.pack("<I", 2)
    for entry in text.split(","):
        kind, who, rights = entry.split(":")
        value += struct.pack("<HHi", _TAGS[kind][bool(who)], int(rights), int(who or -1))
    return value
