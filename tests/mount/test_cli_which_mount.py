"""Which mount a command means when MOUNT is left out."""

import json

import pytest

from rig import ALICE, MIB, NOBODY, run, system

WITHOUT_OPERANDS = ["flush", "sleep", "hoard", "why", "report", "eject", "unmount"]


def answering(rig, **options):
    """The process of the daemon that answers a command with no MOUNT."""
    return json.loads(rig.drowse("why", "--json", **options).stdout)["pid"]


def test_with_one_mount_no_command_needs_it_named(rig):
    disk, stick = rig.disk(), rig.stick()
    (disk.source / "notes").write_bytes(b"x" * MIB)
    mount = rig.mount(disk)

    assert f"of {stick.folder}" in rig.drowse("adopt", stick.folder).stdout
    rig.drowse("hoard", "--pin", "notes")
    rig.drowse("sleep")
    with mount.untouched():
        (mount.path / "copy").write_bytes((mount.path / "notes").read_bytes())
        assert "Nothing has woken" in rig.drowse("why").stdout
        assert str(mount.path) in rig.drowse("report").stdout
        rig.drowse("record", "trace", "--duration", "10ms")
    assert (rig.root / "trace").stat().st_size > 0
    rig.drowse("flush")
    assert mount.status("pending.changes") == 0
    rig.drowse("eject")
    assert mount.status("flash.state") == "absent"
    rig.drowse("unmount")
    assert mount.wait_for_exit() == 0


def test_a_mount_given_in_place_of_the_other_operand_is_refused(rig):
    mount = rig.mount(rig.disk())
    for command, says in [("adopt", "Name a folder on a USB stick"), ("record", "Is a directory")]:
        result = rig.drowse(command, mount.path, check=False)
        assert result.returncode == 1 and says in result.stderr


@pytest.mark.parametrize("user", [None, ALICE])
def test_with_no_mount_of_ones_own_each_command_says_so(rig, user):
    options = {"user": user} if user else {}
    if user:
        rig.mount(rig.disk())
    for command in [*([name] for name in WITHOUT_OPERANDS), ["adopt", "a"], ["record", "a"]]:
        result = rig.drowse(*command, check=False, **options)
        assert result.returncode == 1 and "You have no drowse mounts" in result.stderr
        assert ("sudo" if user else "drowse mount SOURCE") in result.stderr
    assert not (rig.root / "a").exists()


def test_of_several_mounts_none_is_picked_at_random(rig):
    mounts = [rig.mount(rig.disk()) for _ in range(2)]
    for command in WITHOUT_OPERANDS:
        result = rig.drowse(command, check=False)
        assert (result.returncode, result.stdout) == (2, "")
        assert result.stderr.splitlines()[1:] == [f"  {mount.path}" for mount in mounts]
    assert all(mount.entry() for mount in mounts)


def test_of_several_mounts_a_pin_or_else_the_current_folder_decides(rig):
    first, second = (rig.mount(rig.disk(), rig.stick(), beside=True) for _ in range(2))
    for name in ("a", "b"):
        (second.path / name).mkdir()
    assert answering(rig, cwd=first.path) == first.pid
    assert answering(rig, cwd=second.path / "a") == second.pid

    second.sleep_cold()
    with second.untouched():
        assert answering(rig, cwd=second.disk.source) == second.pid
    for path in (second.path / "a", second.disk.source / "b"):
        rig.drowse("hoard", "--pin", path, cwd=first.path)
    assert "Pinned" not in first.command("hoard", "--list").stdout
    assert "Pinned: a\nPinned: b\n" in second.command("hoard", "--list").stdout


def test_neither_a_bind_mount_nor_another_users_mount_counts_as_a_second_one(rig):
    roots = rig.mount(rig.disk())
    view = rig.folder()
    run("mount", "--bind", roots.path, view)
    assert answering(rig) == roots.pid
    system.umount(view)

    users = rig.mount(rig.disk(owner=NOBODY), user=NOBODY)
    assert answering(rig, user=NOBODY, cwd=roots.path) == users.pid
