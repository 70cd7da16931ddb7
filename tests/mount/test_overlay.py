"""The mount as the upper layer of overlayfs, as containers in a home folder need it."""

import os
import stat

import pytest

from rig import ALICE, ROOT, as_user, assert_same, need, opened, owner_and_mode, run, snapshot
from rig.changes import OLD_FILES, asleep_and_cached, populate
from rig.system import RENAME_NOREPLACE, RENAME_WHITEOUT, renameat2

WORK = """
    echo more >>edited; rm deleted; mv left moved; mv right replaced; chmod 600 kept
    ln kept link; rm -r gone; mkdir gone; echo new >gone/new; rm -r outer/inner; mkfifo fifo
"""
LIST = "find . -mindepth 1 -printf '%p %M\\n' | sort; find . -type f | sort | xargs cksum"


def is_whiteout(path):
    info = path.lstat()
    return stat.S_ISCHR(info.st_mode) and info.st_rdev == 0


def test_a_rename_can_leave_a_whiteout(fs):
    def work():
        for name in ("file", "target"):
            (fs.path / name).write_text(name)
        (fs.path / "folder").mkdir()
        renameat2(fs.path / "file", fs.path / "target", RENAME_WHITEOUT)
        renameat2(fs.path / "folder", fs.path / "moved", RENAME_WHITEOUT | RENAME_NOREPLACE)

    as_user(ALICE, work)
    for _ in range(2):
        assert (fs.path / "target").read_text() == "file" and (fs.path / "moved").is_dir()
        for name in ("file", "folder"):
            assert is_whiteout(fs.path / name)
            assert owner_and_mode(fs.path / name) == (ALICE.uid, ALICE.gid, 0)
        fs.settle()


def test_a_pending_whiteout_survives_a_power_cut(rig):
    mount = asleep_and_cached(rig)
    renameat2(mount.path / "left", mount.path / "outer/one", RENAME_WHITEOUT)
    os.link(mount.path / "left", mount.path / "shared")
    with opened(mount.path, os.O_RDONLY) as root:
        os.fsync(root)
    shown = snapshot(mount.path, identity=True)
    mount.cut_power()
    mount.start()
    assert_same(snapshot(mount.path, identity=True), shown)
    mount.unmount()
    assert is_whiteout(mount.path / "shared")
    assert (mount.path / "outer/one").read_bytes() == OLD_FILES["left"]


@pytest.mark.parametrize("user", [ROOT, ALICE], ids=["root", "rootless"])
def test_overlayfs_takes_it_as_its_upper_layer(fs, rig, user):
    need("unshare")
    lower, plain, merged = rig.folder(user), rig.folder(user), rig.folder(user)
    upper, work = fs.path / "upper", fs.path / "work"
    as_user(user, lambda: (populate(lower), populate(plain), upper.mkdir(), work.mkdir()))
    options = f"lowerdir={lower},upperdir={upper},workdir={work}" \
        + ("" if user == ROOT else ",userxattr")

    def in_overlay(script):
        return run("unshare", "-m" if user == ROOT else "-Urm", "sh", "-ec",
                   f"mount -t overlay -o {options} overlay {merged}; cd {merged}; {script}",
                   user=user).stdout

    expected = run("sh", "-ec", WORK + LIST, cwd=plain, user=user).stdout
    assert in_overlay(WORK + LIST) == expected
    assert is_whiteout(upper / "deleted") and is_whiteout(upper / "left")
    fs.settle()
    assert in_overlay(LIST) == expected
