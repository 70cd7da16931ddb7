"""What is on the stick: it serves, lasts, stays within its size, and leaves the rest alone."""

import os

import pytest

from rig import KIB, MIB, assert_same, durable_write, noise, run, snapshot


def space_taken(stick):
    return sum(path.stat().st_size for path in stick.files())


def test_what_was_read_is_a_hit_while_asleep_and_after_a_remount(rig):
    disk = rig.disk()
    files = {disk.source / str(size): noise(size) for size in (0, 1, 128 * KIB, 700_001)}
    for path, contents in files.items():
        path.write_bytes(contents)
    mount = rig.mount(disk, rig.stick())
    for path, contents in files.items():
        assert path.read_bytes() == contents

    for event in (mount.forget, mount.remount):
        event()
        mount.sleep()
        with mount.untouched():
            assert all(path.read_bytes() == contents for path, contents in files.items())


@pytest.mark.parametrize("state", ["awake", "asleep"])
def test_what_was_just_written_is_a_hit_in_the_next_sleep(rig, state):
    mount = rig.mount(rig.disk(), rig.stick())
    if state == "asleep":
        mount.sleep()
    (mount.path / "file").write_bytes(noise(300_000))
    mount.sleep_cold()
    with mount.untouched():
        assert (mount.path / "file").read_bytes() == noise(300_000)


RESHAPES = {
    "cut": lambda path: os.truncate(path, 3),
    "extended": lambda path: os.truncate(path, 700_000),
    "allocated": lambda path: run("fallocate", "-l", 700_000, path),
    "punched": lambda path: run("fallocate", "-p", "-o", 100_000, "-l", 50_000, path),
    "written-past-its-end": lambda path: run("dd", "if=/dev/zero", f"of={path}", "bs=1", "count=1",
                                             "seek=700000"),
}


@pytest.mark.parametrize("state", ["awake", "asleep"])
@pytest.mark.parametrize("how", RESHAPES)
def test_a_cached_file_stays_a_hit_when_it_is_reshaped(rig, tmp_path, how, state):
    mount = rig.mount(rig.disk(), rig.stick(), {"cache.opens": "off"})
    paths = (mount.path / "file", tmp_path / "file")
    for path in paths:
        path.write_bytes(noise(300_000))
    mount.sleep()
    if state == "awake":
        (mount.path / "pending").touch()
        mount.flush()
    for path in paths:
        RESHAPES[how](path)
    mount.sleep_cold()
    with mount.untouched():
        assert paths[0].read_bytes() == paths[1].read_bytes()


def test_a_large_file_is_cached_in_part(rig):
    disk, stick = rig.disk(), rig.stick()
    (disk.source / "large").write_bytes(noise(MIB) * 100)
    mount = rig.mount(disk, stick, {"flash.size": "64M"})

    def peek():
        with open(mount.path / "large", "rb", buffering=0) as file:
            return os.pread(file.fileno(), 100, 70 * MIB)

    assert peek() == noise(MIB)[:100]
    mount.sleep()
    with mount.untouched():
        assert peek() == noise(MIB)[:100]


def test_the_stick_stays_within_flash_size_and_room_is_reclaimed(rig):
    disk, stick = rig.disk(), rig.stick()
    for number in range(6):
        (disk.source / f"set{number}").mkdir()
        for part in range(5):
            (disk.source / f"set{number}/{part}").write_bytes(noise(MIB, number * 5 + part) * 5)
    mount = rig.mount(disk, stick, {"flash.size": "64M", "areas.writeback": "25%"})
    for number in range(6):
        folder = mount.path / f"set{number}"
        mount.command("hoard", "--pin", folder)
        mount.sleep()
        with mount.untouched():
            for part in range(5):
                assert (folder / str(part)).read_bytes() == noise(MIB, number * 5 + part) * 5
            durable_write(mount.path / "written", noise(8 * MIB, number))
        assert space_taken(stick) <= 64 * MIB
        mount.command("hoard", "--unpin", folder)


def test_a_pin_outlasts_other_reading_a_remount_and_the_stick_itself(rig):
    disk = rig.disk()
    (disk.source / "pinned").mkdir()
    (disk.source / "pinned/file").write_bytes(noise(5 * MIB))
    for number in range(80):
        (disk.source / f"other{number}").write_bytes(noise(MIB, number))
    mount = rig.mount(disk, rig.stick(), {"flash.size": "64M"})
    mount.command("hoard", "--pin", mount.path / "pinned")

    def read_the_others():
        for path in [*mount.path.glob("other*")] * 2:
            path.read_bytes()
            mount.forget()

    def change_sticks():
        mount.eject()
        mount.adopt(rig.stick())
        mount.command("hoard")

    for event in (read_the_others, mount.remount, change_sticks):
        event()
        mount.sleep()
        with mount.untouched():
            assert (mount.path / "pinned/file").read_bytes() == noise(5 * MIB)


def test_a_cached_file_follows_its_renames_and_rewrites(rig):
    disk = rig.disk()
    for name in "ab":
        (disk.source / name).write_bytes(name.encode() * 200_000)
    mount = rig.mount(disk, rig.stick())
    mount.hoard_all()
    mount.eject()
    (mount.path / "a").rename(mount.path / "c")
    with open(mount.path / "b", "r+b") as file:
        file.write(b"changed without the stick")
    mount.adopt(mount.stick)
    mount.sleep()
    mount.forget()
    assert (mount.path / "c").read_bytes() == b"a" * 200_000
    assert (mount.path / "b").read_bytes() == b"changed without the stick".ljust(200_000, b"b")


def test_the_mount_serves_while_it_is_still_indexing(rig):
    disk, stick = rig.disk(), rig.stick()
    for number in range(300):
        (disk.source / f"{number % 20}/{number}").mkdir(parents=True)
        (disk.source / f"{number % 20}/{number}/file").write_text(str(number))
    mount = rig.mount(disk)
    mount.adopt(stick, ready=False)
    for number in range(0, 20, 2):
        (mount.path / str(number)).rename(mount.path / f"{number + 1}/moved")
    mount.sleep()
    with mount.untouched():
        assert len(list(mount.path.rglob("file"))) == 300


def test_other_files_on_the_stick_are_left_alone(rig):
    stick = rig.stick()
    for path in (stick.path / "photo.jpg", stick.folder / "J0000001.LOG"):
        path.write_text("not drowse's")
    before = snapshot(stick.path, identity=True)
    mount = rig.mount(rig.disk(), stick)
    mount.sleep()
    durable_write(mount.path / "file", noise(MIB))
    mount.unmount()
    after = snapshot(stick.path, identity=True)
    assert len([path for path in after.keys() - before.keys() if path.count("/") < 2]) == 1
    del before["cache"]
    assert_same({path: after[path] for path in before}, before)
    stick.unplug()


def test_two_sources_share_a_stick(rig):
    stick = rig.stick()
    mounts = [rig.mount(rig.disk(), stick, {"flash.size": "64M"}) for _ in range(2)]
    for number, mount in enumerate(mounts):
        mount.sleep()
        durable_write(mount.path / "file", noise(MIB, number))
        mount.kill()
    for number, mount in enumerate(mounts):
        mount.start()
        assert (mount.path / "file").read_bytes() == noise(MIB, number)


def test_the_daemon_holds_no_descriptor_for_each_file(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    for number in range(1500):
        (mount.path / f"{number}.d").mkdir()
        (mount.path / f"{number}.d/file").write_text("x")
    assert len(os.listdir(f"/proc/{mount.pid}/fd")) < 500


@pytest.mark.unsanitized
@pytest.mark.limit(400)
def test_more_files_than_the_policy_keeps_in_order_stay_cached_and_true(rig):
    disk, stick = rig.disk(mkfs=("-N", "50000")), rig.stick()
    files = {disk.source / str(number // 100) / str(number): b"%d" % number
             for number in range(36_000)}
    for path, contents in files.items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(contents)
    mount = rig.mount(disk, stick, {"hoard.fill": None})
    sample = list(files)[::37]

    def change(paths):
        for path in paths:
            files[path] = files[path][::-1]
            with open(path, "r+b") as file:
                file.write(files[path])

    mount.command("hoard")
    change(sample[0::5])
    mount.sleep()
    change(sample[1::5])
    mount.unmount()
    change(sample[2::5])
    mount.start()
    mount.command("hoard")
    assert mount.status("coverage.whole_files") == len(files)
    assert sum(path.stat().st_size for path in stick.files("S*.SEG")) < 50 * len(files)
    mount.sleep()
    with mount.untouched():
        assert all(path.read_bytes() == files[path] for path in sample)
