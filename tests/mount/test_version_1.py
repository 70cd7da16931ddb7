"""Whatever version 1 left on a disk and a stick opens whole."""

import json

import pytest

from rig import assert_same, noise, run, snapshot
from version_1 import TRACE, unpack

IDENTITY = ("inode", "ctime")
COMMITTED = ["flush_leaving", "flush_arriving", "flush_updating", "flush_finishing"]


def require_to_show_and_keep(mount, shown):
    """Also across another mount, by when all is stored in today's formats."""
    assert_same(snapshot(mount.path, identity=True), shown)
    assert mount.status("conflicts") == 0
    mount.remount()
    assert_same(snapshot(mount.path, identity=True), shown)
    mount.unmount()
    assert_same(snapshot(mount.disk.source), shown, ignore=IDENTITY)


def checked(rig, disk, stick):
    return json.loads(rig.drowse("check", disk.source, "--flash", stick.folder, "--json").stdout)


@pytest.mark.parametrize("case", ["pending", "flush_preparing", *COMMITTED])
def test_pending_changes_reach_the_disk(rig, case):
    disk, stick, shown = unpack(rig, case)
    require_to_show_and_keep(rig.mount(disk, stick), shown)


@pytest.mark.parametrize("case", COMMITTED)
def test_a_committed_flush_is_finished_without_the_stick(rig, case):
    disk, stick, shown = unpack(rig, case)
    stick.unplug()
    require_to_show_and_keep(rig.mount(disk), shown)


def test_new_nodes_get_inode_numbers_that_were_not_given_before(rig):
    disk, stick, shown = unpack(rig, "pending")
    mount = rig.mount(disk, stick)
    mount.sleep()
    (mount.path / "newer").touch()
    assert (mount.path / "newer").stat().st_ino not in {node["inode"] for node in shown.values()}


def test_pending_changes_can_be_checked_and_exported(rig):
    disk, stick, shown = unpack(rig, "pending")
    found = checked(rig, disk, stick)
    assert found["pending_changes"] > 0 and not found["damaged"]
    export = rig.folder()
    rig.drowse("recover", disk.source, "--flash", stick.folder, "--to", export)
    exported = snapshot(export)
    for name in ("new/file", "edited", "shrunk", "punched", "replaced", "last"):
        assert exported[name]["contents"] == shown[name]["contents"], name


def test_changes_that_the_source_has_moved_past_are_exported(rig):
    disk, stick, shown = unpack(rig, "stranded")
    mount = rig.mount(disk, stick)
    [export] = mount.path.glob("drowse-recovered-*")
    assert (export / "new/file").read_bytes() == noise(5000)
    assert (export / "last").read_text() == "the last change"
    del shown["."]
    assert_same({path: entry for path, entry in snapshot(mount.path, identity=True).items()
                 if path != "." and not path.startswith(export.name)}, shown)


def test_cached_blocks_and_pins_are_still_used(rig):
    disk, stick, shown = unpack(rig, "cached")
    found = checked(rig, disk, stick)
    assert found["blocks"] >= 15 and found["rows"] > 0 and not found["damaged"]
    # This leaves the files' stamps alone, so only the old cache can give the right bytes.
    disk.unplug()
    for name, block in (("kept", 0), ("two blocks", 0), ("two blocks", 32)):
        run("debugfs", "-w", "-R", f'zap_block -f "/home/{name}" {block}', disk.image)
    disk.plug()
    assert (disk.source / "two blocks").read_bytes().endswith(bytes(100))

    mount = rig.mount(disk, stick)
    mount.sleep()
    with mount.untouched():
        assert_same(snapshot(mount.path, identity=True), shown)
    assert len(json.loads(mount.command("hoard", "--list", "--json").stdout)["pins"]) == 1


def test_a_recorded_trace_is_replayed(drowse):
    report = json.loads(drowse("simulate", TRACE, "--format", "json").stdout)
    lru = next(result for result in report["results"] if result["policy"] == "lru")
    assert (report["events"], lru["flash_read_bytes"], lru["hit_rate"]) == (82, 139210, 1)
