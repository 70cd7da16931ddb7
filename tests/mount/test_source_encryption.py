"""Folders under fscrypt stay encrypted, stay off the stick, and are locked in the mount too."""

import errno
import fcntl
import json
import os
import struct

import pytest

from rig import (MIB, NOBODY, ROOT, as_user, durable_write, fails_with, noise, opened, run,
                 wait_until)
from rig.process import cannot_run

SET_POLICY, ADD_KEY, REMOVE_KEY = 0x800C6613, 0xC0506617, 0xC0406618
KEY = noise(64, 7)
NAME, TEXT = "a-telling-name", b"a telling text. " * 20_000


class Vault:
    """A disk whose `folder` is encrypted, and unlocked at first."""

    def __init__(self, rig, name="vault", owner=ROOT):
        self.disk = rig.disk(64 * MIB, mkfs=("-O", "encrypt"), owner=owner)
        self.folder = self.disk.source / name
        self.folder.mkdir(exist_ok=True)
        self.unlock()
        self.encrypt(self.folder)
        (self.folder / "inner").mkdir()
        (self.folder / "inner" / NAME).write_bytes(TEXT)
        (self.folder / "link").symlink_to(NAME)
        run("chown", "-hR", f"{owner.uid}:{owner.gid}", self.folder)

    def encrypt(self, folder):
        with opened(folder, os.O_RDONLY) as fd:
            fcntl.ioctl(fd, SET_POLICY, struct.pack("4B4x16s", 2, 1, 4, 0, self.key_name))

    def _ask(self, request, argument):
        with opened(self.disk.path, os.O_RDONLY) as fd:
            return fcntl.ioctl(fd, request, argument)

    def unlock(self):
        try:
            answer = self._ask(ADD_KEY, struct.pack("I36xI36x", 2, len(KEY)) + KEY)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
            cannot_run("this kernel has no fscrypt")
        self.key_name = answer[8:24]

    def lock(self):
        """Returns whether it is locked completely, which an open file prevents."""
        answer = self._ask(REMOVE_KEY, struct.pack("I4x16s16x24x", 2, self.key_name))
        return struct.unpack_from("I", answer, 40) == (0, )

    def has_in_clear(self, text):
        self.disk.sync()
        return text in self.disk.image.read_bytes()


def test_a_file_that_is_saved_asleep_stays_in_its_folder_encrypted(rig):
    vault = Vault(rig)
    mount = rig.mount(vault.disk, rig.stick())
    mount.sleep()
    durable_write(mount.path / "plain", b"in clear text")
    durable_write(mount.path / "vault/a-new-telling-name", b"a new telling text")
    wakeup, = json.loads(mount.command("why", "--json").stdout)["offenders"]
    assert "Encrypted folders are kept off the stick" in wakeup["remedy"]
    assert "Encrypted folders" in mount.command("doctor", check=False).stdout
    mount.unmount()
    assert "Encrypted folders" in mount.drowse("doctor", vault.disk.source, check=False).stdout

    assert (vault.folder / "a-new-telling-name").read_bytes() == b"a new telling text"
    assert sorted(os.listdir(vault.disk.source)) == [".drowse", "plain", "vault"]
    assert vault.has_in_clear(b"in clear text") and not vault.has_in_clear(b"telling")


def test_a_folder_that_was_encrypted_unseen_still_gets_its_files_encrypted(rig):
    vault = Vault(rig)
    (vault.disk.source / "later").mkdir()
    mount = rig.mount(vault.disk, rig.stick(), beside=True)
    mount.sleep()
    durable_write(mount.path / "later/new", b"a new telling text")
    vault.encrypt(vault.disk.source / "later")
    mount.unmount()
    assert (vault.disk.source / "later/new").read_bytes() == b"a new telling text"
    assert not vault.has_in_clear(b"telling")


def test_nothing_of_an_encrypted_folder_reaches_the_stick(rig):
    vault = Vault(rig)
    for number in range(200):
        (vault.folder / f"inner/folder{number}").mkdir()
    mount = rig.mount(vault.disk, rig.stick(), {"cache.delay": "0"})
    assert (mount.path / "vault/inner" / NAME).read_bytes() == TEXT
    (mount.path / "vault/new").write_bytes(TEXT)
    mount.hoard_all()
    refusal = mount.command("hoard", "--pin", mount.path / "vault/inner", check=False)
    assert refusal.returncode == 1 and "kept off the stick" in refusal.stderr
    mount.sleep()
    durable_write(mount.path / "vault/newer", TEXT)
    assert mount.status("pending.changes") == 0
    assert sum(file.stat().st_size for file in mount.stick.files("J*")) < len(TEXT) / 10
    mount.unmount()

    report = json.loads(mount.drowse("check", vault.disk.source, "--json",
                                     "--flash", mount.stick.folder).stdout)
    assert report["blocks"] == 0 and report["rows"] <= 2, "only the root's listing and the policy"


@pytest.mark.parametrize("user", [ROOT, NOBODY], ids=["root", "ordinary-user"])
@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_a_folder_is_locked_and_unlocked_in_the_mount_as_on_the_disk(rig, state, user):
    vault = Vault(rig, owner=user)
    mount = rig.mount(vault.disk, rig.stick(owner=user), user=user, beside=True)
    folder = mount.path / "vault"
    file = folder / "inner" / NAME

    def listing():
        return as_user(user, lambda: sorted(os.listdir(folder)))

    def read_all_files():
        return [path.read_bytes() for path in folder.rglob("*") if path.is_file()]

    for _ in range(2):
        assert as_user(user, file.read_bytes) == TEXT
        wait_until(lambda: listing() == ["inner", "link"], "the names in clear", 10)
        if state == "asleep":
            mount.sleep()
        assert vault.lock(), "drowse keeps something of the folder open"
        with fails_with(errno.ENOENT):
            as_user(user, file.read_bytes)
        wait_until(lambda: listing() == sorted(os.listdir(vault.folder)), "the locked names", 10)
        with fails_with(errno.ENOKEY):
            as_user(user, read_all_files)
        vault.unlock()


def test_a_source_that_is_encrypted_as_a_whole_is_cached_and_can_be_locked(rig):
    vault = Vault(rig, ".")
    mount = rig.mount(vault.disk, rig.stick())
    mount.hoard_all()
    mount.sleep_cold()
    file = mount.path / "inner" / NAME
    with mount.untouched():
        assert file.read_bytes() == TEXT
        durable_write(mount.path / "inner/new", b"a new telling text")

    vault.lock()
    wait_until(lambda: not os.access(file, os.R_OK), "the mount to be locked", 10)
    for attempt in (file.read_bytes, lambda: os.listdir(mount.path), (mount.path / "x").touch):
        with fails_with(errno.ENOKEY):
            attempt()
    assert mount.command("flush", check=False).returncode == 1

    vault.unlock()
    assert file.read_bytes() == TEXT
    mount.flush()
    assert mount.status("conflicts") == 0
    mount.unmount()
    assert (vault.folder / "inner/new").read_bytes() == b"a new telling text"
    assert not vault.has_in_clear(b"telling")
    assert vault.lock() and "locked" in mount.refusal()
