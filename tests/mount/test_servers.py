"""Mounts under what home servers put on top of them: Samba, and a mergerfs pool."""

from contextlib import ExitStack

import pytest

from rig import MIB, NOBODY, need, noise, run, samba, system


@pytest.fixture
def share(rig):
    """share(folder) serves it, and returns a client whose own files are in share.local."""
    with ExitStack() as servers:
        def start(folder):
            client = servers.enter_context(samba.shared(folder, rig.folder()))
            return lambda commands: run(*client, commands, cwd=start.local).stdout

        start.local = rig.folder()
        yield start


@pytest.mark.unsanitized
def test_samba_browses_reads_and_saves_while_the_disk_sleeps(rig, share):
    disk = rig.disk(owner=NOBODY)
    (disk.source / "Films").mkdir()
    film, photo, letter = noise(2 * MIB), noise(MIB + 1), noise(MIB + 2)
    (disk.source / "Films/film.mkv").write_bytes(film)
    (disk.source / "photo.jpg").write_bytes(photo)
    (disk.source / "old").touch()
    (share.local / "letter").write_bytes(letter)
    mount = rig.mount(disk, rig.stick(), {"hoard.refresh": "never"})
    mount.command("hoard", "--pin", "photo.jpg")
    smb = share(mount.path)

    mount.sleep_cold()
    with mount.untouched():
        listing = smb("recurse; ls; du; allinfo Films/film.mkv")
        assert "film.mkv" in listing and str(len(film)) in listing and ".drowse" not in listing
        smb("get PHOTO.JPG photo; mkdir Letters; put letter Letters/draft; "
            "rename Letters/draft Letters/final; get Letters/final copy; del old")
    assert (share.local / "photo").read_bytes() == photo
    assert (share.local / "copy").read_bytes() == letter

    smb("get Films/film.mkv film")
    assert (share.local / "film").read_bytes() == film
    assert mount.status("disk.wakeups") == 1
    mount.flush()
    with disk.behind() as source:
        assert (source / "Letters/final").read_bytes() == letter
        assert (source / "Letters/final").stat().st_uid == NOBODY.uid
        assert not (source / "old").exists()


@pytest.fixture
def pool(rig):
    """Two mounts, each with a film that is not on its stick, and their pool."""
    need("mergerfs")
    mounts = []
    for number in range(2):
        disk = rig.disk()
        (disk.source / f"films/part{number}").mkdir(parents=True)
        (disk.source / f"films/part{number}/film").write_bytes(bytes([number]) * 2 * MIB)
        mounts.append(rig.mount(disk, rig.stick(), {"hoard.refresh": "never"}))
    path = rig.folder()
    run("mergerfs", "-o", "allow_other,minfreespace=16M,category.create=mfs",
        ":".join(str(mount.path) for mount in mounts), path)
    for mount in mounts:
        mount.sleep_cold()
    yield path, mounts
    system.umount(path, lazy=True)


@pytest.mark.unsanitized
def test_under_mergerfs_listing_saving_and_renaming_wake_no_disk(pool):
    path, mounts = pool
    with ExitStack() as asleep:
        for mount in mounts:
            asleep.enter_context(mount.untouched())
        listing = run("ls", "-lR", path).stdout
        assert "part0" in listing and "part1" in listing
        assert int(run("df", "--output=size", "-m", path).stdout.split()[1]) > 512
        assert int(run("du", "-sm", path).stdout.split()[0]) >= 4
        run("sh", "-ec", "echo one >films/list; echo two >films/list.new; sync films/list.new; "
            "mv films/list.new films/list; mv films/part1/film films/part0/second; "
            "mv films library", cwd=path)
        assert (path / "library/list").read_text() == "two\n"

    found = {}
    for mount in mounts:
        mount.flush()
        with mount.disk.behind() as source:
            assert not (source / "films").exists()
            found |= {str(file.relative_to(source)): file.read_bytes()
                      for file in (source / "library").rglob("*") if file.is_file()}
    assert found == {"library/list": b"two\n", "library/part0/film": b"\0" * 2 * MIB,
                     "library/part0/second": b"\1" * 2 * MIB}


@pytest.mark.unsanitized
@pytest.mark.parametrize("holder", [0, 1])
def test_under_mergerfs_a_miss_wakes_only_the_disk_that_holds_the_file(pool, holder):
    path, mounts = pool
    with mounts[1 - holder].untouched():
        assert (path / f"films/part{holder}/film").read_bytes() == bytes([holder]) * 2 * MIB
    assert mounts[holder].status("disk.wakeups") == 1
