"""How the source is read when a stick is attached. `scripts/bench-speed start` times it."""

import os
import random
import re

import pytest

from rig.tracing import traced


def grow(root, count, files):
    """Each folder goes into a random earlier one, so that no walk meets them in inode order."""
    dice, folders = random.Random(0), [root]
    for number in range(count):
        folders.append(dice.choice(folders) / f"folder{number}")
        folders[-1].mkdir()
        for name in range(files):
            os.mknod(f"{folders[-1]}/{name}")
    return folders


def listing(root):
    return {os.path.relpath(folder, root): sorted({*folders, *files} - {".drowse"})
            for folder, folders, files in os.walk(root) if ".drowse" not in folder}


def test_the_folders_of_each_level_are_first_read_in_the_order_of_their_inodes(rig):
    disk = rig.disk()
    folders = grow(disk.source, 300, 1)[1:]
    places = {folder.name: (len(folder.parts), folder.stat().st_ino) for folder in folders}
    mount = rig.mount(disk)
    with traced(mount, "-e", "trace=getdents64") as calls:
        mount.adopt(rig.stick())
    first_read = list(dict.fromkeys(re.findall(r"/(folder\d+)>", calls.read_text())))
    assert first_read == sorted(places, key=places.get)


@pytest.mark.unsanitized
def test_a_tree_that_takes_several_rounds_is_indexed_whole(rig):
    disk = rig.disk(mkfs=("-N", "100000"))
    grow(disk.source, 3000, 24)
    expected = listing(disk.source)
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    with mount.untouched():
        assert listing(mount.path) == expected


def test_reading_ahead_follows_no_link_out_of_the_source(rig):
    disk, other = rig.disk(), rig.disk()
    grow(other.source, 5, 1)
    (disk.source / "link").symlink_to(other.source)
    (disk.source / "loop").symlink_to(".")
    with other.untouched():
        rig.mount(disk, rig.stick())
