"""Several users under a root daemon, on ext4 and in each state."""

import errno
import mmap
import os
import stat
from contextlib import suppress

import pytest

from rig import ALICE, BOB, CAROL, ROOT, acl, as_user, fails_with, opened, owner_and_mode, run
from rig.process import SHARED_GID


def test_what_a_user_makes_is_theirs_under_their_umask(fs):
    run("sh", "-ec", "umask 027; touch file; mkdir folder; mkfifo fifo; ln -s file link",
        cwd=fs.path, user=ALICE)
    for step in (fs.forget, fs.settle):
        step()
        for name, mode in {"file": 0o640, "folder": 0o750, "fifo": 0o640, "link": 0o777}.items():
            assert owner_and_mode(fs.path / name) == (ALICE.uid, ALICE.gid, mode)


def test_modes_and_supplementary_groups_decide_who_gets_in(fs):
    file, folder = fs.path / "folder/file", fs.path / "folder"
    folder.mkdir()
    file.write_text("for the group")
    file.chmod(0o640)
    os.chown(file, ALICE.uid, SHARED_GID)
    fs.settle()
    assert as_user(BOB, file.read_text) == "for the group"
    for user, attempt in [(CAROL, file.read_text), (BOB, lambda: file.write_text("")),
                          (BOB, lambda: os.truncate(file, 0)), (ALICE, file.unlink)]:
        with fails_with(errno.EACCES):
            as_user(user, attempt)
    folder.chmod(0o700)
    with fails_with(errno.EACCES):
        as_user(ALICE, file.stat)


def test_only_the_owner_changes_attributes_and_the_sticky_bit_protects(fs):
    fs.path.chmod(0o1777)
    file = fs.path / "file"
    as_user(ALICE, file.touch)
    file.chmod(0o666)
    fs.settle()
    for attempt in (lambda: file.chmod(0o777), lambda: os.chown(file, -1, SHARED_GID), file.unlink,
                    lambda: os.utime(file, (1, 1)), lambda: file.rename(fs.path / "taken")):
        with fails_with(errno.EPERM):
            as_user(BOB, attempt)
    with fails_with(errno.EPERM):
        as_user(ALICE, lambda: os.chown(file, BOB.uid, -1))
    as_user(ALICE, lambda: os.chown(file, -1, SHARED_GID))
    as_user(BOB, lambda: os.utime(file))


def test_a_setgid_folder_hands_down_its_group(fs):
    os.chown(fs.path, 0, SHARED_GID)
    fs.path.chmod(0o2777)
    fs.settle()
    for name, user in (("member", ALICE), ("outsider", CAROL)):
        as_user(user, (fs.path / f"{name}.d").mkdir)
        as_user(user, lambda: os.close(os.open(fs.path / name, os.O_CREAT, 0o2755)))
    for step in (fs.forget, fs.settle):
        step()
        assert owner_and_mode(fs.path / "outsider.d") == (CAROL.uid, SHARED_GID, 0o2755)
        assert owner_and_mode(fs.path / "member") == (ALICE.uid, SHARED_GID, 0o2755)
        assert owner_and_mode(fs.path / "outsider") == (CAROL.uid, SHARED_GID, 0o755)


def test_setuid_is_cleared_by_chown_and_by_a_users_write_but_not_by_roots(fs):
    def append(path):
        with opened(path, os.O_WRONLY | os.O_APPEND) as fd:
            os.write(fd, b"x")

    def allocate(path):
        with opened(path, os.O_WRONLY) as fd:
            os.posix_fallocate(fd, 0, 10)

    cases = {"write": (BOB, append, 0o777), "root write": (ROOT, append, 0o6777),
             "truncate": (BOB, lambda path: os.truncate(path, 0), 0o777),
             "root truncate": (ROOT, lambda path: os.truncate(path, 0), 0o6777),
             "open": (BOB, lambda path: path.write_bytes(b""), 0o777),
             "fallocate": (BOB, allocate, 0o777),
             "chown": (ROOT, lambda path: os.chown(path, BOB.uid, -1), 0o777)}
    for name in cases:
        (fs.path / name).write_text("program")
        os.chown(fs.path / name, ALICE.uid, ALICE.gid)
        (fs.path / name).chmod(0o6777)
    fs.settle()
    for name, (user, change, _) in cases.items():
        as_user(user, lambda: change(fs.path / name))
    for step in (lambda: None, fs.settle):
        step()
        assert {name: oct(owner_and_mode(fs.path / name)[2]) for name in cases} \
            == {name: oct(mode) for name, (_, _, mode) in cases.items()}


def test_file_capabilities_survive_a_flush_and_not_a_write(fs):
    net_raw = bytes.fromhex("0100000200200000" + "00" * 12)
    for name in ("kept", "written"):
        (fs.path / name).write_text("program")
        os.chown(fs.path / name, ALICE.uid, ALICE.gid)
        os.setxattr(fs.path / name, "security.capability", net_raw)
    fs.settle()
    with open(fs.path / "written", "a") as file:
        file.write("x")
    assert os.getxattr(fs.path / "kept", "security.capability") == net_raw
    assert os.listxattr(fs.path / "written") == []


def test_a_store_through_a_mapping_leaves_capabilities_and_setuid_bits(fs):
    net_raw = bytes.fromhex("0100000200200000" + "00" * 12)
    file = fs.path / "file"
    file.write_text("program")
    file.chmod(0o6755)
    os.setxattr(file, "security.capability", net_raw)
    fs.settle()
    with opened(file, os.O_RDWR) as fd, mmap.mmap(fd, 0) as memory:
        memory[:1] = b"P"
        memory.flush()
    fs.settle()
    assert (file.read_text(), owner_and_mode(file)[2]) == ("Program", 0o6755)
    assert os.getxattr(file, "security.capability") == net_raw


def test_trusted_xattrs_are_hidden_from_users(fs):
    os.setxattr(fs.path, "trusted.secret", b"x")
    fs.settle()
    assert as_user(ALICE, lambda: os.listxattr(fs.path)) == []
    assert os.listxattr(fs.path) == ["trusted.secret"]


def test_an_acl_grants_access_and_moves_with_the_mode(fs):
    file = fs.path / "file"
    file.write_text("secret")
    os.setxattr(file, acl.ACCESS, acl.encode(f"u::6,u:{BOB.uid}:6,g::0,m::6,o::0"))
    fs.settle()
    assert owner_and_mode(file)[2] == 0o660
    assert as_user(BOB, file.read_text) == "secret"
    with fails_with(errno.EACCES):
        as_user(ALICE, file.read_text)
    file.chmod(0o400)
    assert os.getxattr(file, acl.ACCESS) == acl.encode(f"u::4,u:{BOB.uid}:6,g::0,m::0,o::0")
    with fails_with(errno.EACCES):
        as_user(BOB, file.read_text)


def test_a_default_acl_is_inherited_at_creation_and_overrides_the_umask(fs):
    folder = fs.path / "folder"
    folder.mkdir()
    (folder / "earlier").touch()
    default = acl.encode(f"u::7,u:{BOB.uid}:7,g::5,m::7,o::0")
    os.setxattr(folder, acl.DEFAULT, default)
    run("sh", "-ec", "umask 077; touch file; mkdir inner; touch ../moved; mv ../moved .",
        cwd=folder)
    for step in (fs.forget, fs.settle):
        step()
        assert os.getxattr(folder / "file", acl.ACCESS) \
            == acl.encode(f"u::6,u:{BOB.uid}:7,g::5,m::6,o::0")
        assert os.getxattr(folder / "inner", acl.DEFAULT) == default
        assert owner_and_mode(folder / "inner")[2] == 0o770
        assert os.listxattr(folder / "earlier") == os.listxattr(folder / "moved") == []


def test_a_chown_to_the_same_owner_lets_no_stranger_clear_setuid(fs):
    file = fs.path / "file"
    file.touch()
    file.chmod(0o6755)
    with suppress(PermissionError):
        as_user(ALICE, lambda: os.chown(file, -1, -1))
    fs.forget()
    assert owner_and_mode(file)[2] == 0o6755


@pytest.mark.parametrize("change", [lambda fd: os.write(fd, b"x"), lambda fd: os.ftruncate(fd, 9),
                                    lambda fd: os.posix_fallocate(fd, 0, 9)],
                         ids=["write", "truncate", "fallocate"])
def test_a_descriptor_that_was_handed_over_writes_to_a_setuid_file_and_clears_the_bit(fs, change):
    with opened(fs.path / "file") as fd:
        os.fchmod(fd, 0o4755)
        as_user(ALICE, lambda: change(fd))
        assert stat.S_IMODE(os.fstat(fd).st_mode) == 0o755
