"""How the other FUSE file systems are mounted."""

from pathlib import Path
from typing import ContextManager

from .workshop import Workshop

# Every kernel cache that mergerfs 2.33 offers.
MERGERFS_CACHES = ("cache.files=auto-full,cache.writeback=true,cache.symlinks=true,"
                   "cache.readdir=true,cache.attr=3600,cache.entry=3600,cache.negative_entry=3600")


def bindfs(workshop: Workshop, source: Path) -> ContextManager[Path]:
    return workshop.peer("bindfs", "-f", source)


def mergerfs(workshop: Workshop, *branches: Path) -> ContextManager[Path]:
    """A new file goes to the first branch that has its folder."""
    options = f"{MERGERFS_CACHES},allow_other,use_ino,category.create=epff,minfreespace=1M"
    return workshop.peer("mergerfs", "-f", "-o", options, ":".join(map(str, branches)))


def rclone(workshop: Workshop, source: Path, cache: Path, cache_bytes: int) -> ContextManager[Path]:
    """Reads whole files ahead. Keeps listings and contents, and holds writes, for a whole run."""
    return workshop.peer(
        "rclone", "mount", "--allow-other", "--config", "/dev/null", "--cache-dir", cache,
        "--vfs-cache-mode", "full", "--vfs-cache-max-size", f"{cache_bytes}B",
        "--vfs-cache-max-age", "24h", "--vfs-write-back", "1h", "--dir-cache-time", "24h",
        "--vfs-read-ahead", "1G", "--poll-interval", "0", "--file-perms", "0777", source)
