"""A real source tree, gathered from this project and from packages that the benchmarks install."""

import shutil
import sysconfig
from pathlib import Path

from rig.daemon import PROJECT


def gather(target: Path) -> None:
    """C headers, Python and Perl modules, and drowse itself: no links and nothing compiled."""
    parts = {
        "linux": Path("/usr/include/linux"),
        "libc": Path("/usr/include") / str(sysconfig.get_config_var("MULTIARCH")),
        "python": Path(sysconfig.get_path("stdlib")),
        "perl": Path("/usr/share/perl"),
        "drowse/src": PROJECT / "src",
        "drowse/include": PROJECT / "include",
    }

    def left_out(folder: str, names: list[str]) -> list[str]:
        return [name for name in names if name == "__pycache__" or name.endswith((".so", ".a"))
                or Path(folder, name).is_symlink()]

    for name, origin in parts.items():
        shutil.copytree(origin, target / name, ignore=left_out)


def count(tree: Path) -> tuple[int, int]:
    """Files and bytes."""
    sizes = [path.stat().st_size for path in tree.rglob("*") if path.is_file()]
    return len(sizes), sum(sizes)
