"""The stick is filled with files that were never used, so that a sleeping disk costs no wait."""

import os
import subprocess
import time

import pytest

from rig import CHEAP_STICK, HARD_DISK, KIB, MIB, drop_caches, need, run, wait_until
from test_policy import DEFAULTS, make_files, read_tree
from test_policy_waits import forget_contents

pytestmark = pytest.mark.unsanitized

FILLING = {"hoard.fill": None}
# The name of each film, and how ffmpeg is to write it.
CONTAINERS = {"first.mp4": ["-movflags", "+faststart"], "last.mp4": [], "film.mkv": []}


def make_film(path, seconds, bits_per_s):
    """A small picture, padded to a constant rate, so that it is cheap to make and to decode."""
    run("ffmpeg", "-v", "error", "-f", "lavfi", "-i", f"testsrc=d={seconds}:s=64x48:r=25",
        "-c:v", "libx264", "-preset", "ultrafast", "-b:v", bits_per_s, "-minrate", bits_per_s,
        "-maxrate", bits_per_s, "-bufsize", bits_per_s // 5, "-x264-params", "filler=1",
        *CONTAINERS[path.name], path, timeout_s=200)
    assert path.stat().st_size == pytest.approx(seconds * bits_per_s / 8, rel=0.1)


@pytest.mark.parametrize("how", ["command", "charger"])
def test_a_tree_that_fits_is_read_whole_without_the_disk(rig, how):
    disk = rig.disk()
    sizes = {f"{n}.{'mkv' if n % 2 else 'dat'}": n * n * 9 * KIB + n for n in range(25)}
    make_files(disk.source / "a/b", sizes)
    expected = read_tree(disk.source)
    mount = rig.mount(disk, rig.stick(),
                      {**FILLING, "power.source": "ac" if how == "charger" else "battery"})
    if how == "command":
        mount.command("hoard")
    else:
        wait_until(lambda: mount.status("areas.cache.used_bytes") >= sum(sizes.values()),
                   "the stick to fill")
    mount.sleep()
    with mount.untouched():
        assert read_tree(mount.path) == expected


def test_a_second_hoard_copies_nothing_and_a_backup_does_not_change_that(rig):
    disk = rig.disk()
    make_files(disk.source / "films", {f"{n}.mkv": 6 * MIB + n for n in range(40)})
    mount = rig.mount(disk, rig.stick(128 * MIB), FILLING)
    mount.command("hoard")
    filled = mount.status("areas.cache.used_bytes")
    assert filled > 50 * MIB

    mount.remount()
    written = mount.status("flash.written_bytes")
    mount.command("hoard")
    read_tree(mount.path)
    mount.sleep()
    mount.command("hoard")
    assert mount.status("flash.written_bytes") - written < filled / 20


# A machine that is busy enough makes a scanner as slow as a player, for which the disk is started
# in advance. So the usual run checks only that the stick has all that they read.
@pytest.mark.parametrize("linger", ["off", pytest.param(None, marks=pytest.mark.long)])
def test_scanners_make_no_request_of_a_disk_with_a_library_three_times_the_stick(rig, linger):
    need("ffmpeg", "ffprobe", "mediainfo", "exiftool", "file")
    disk = rig.disk(1024 * MIB)
    make_film(disk.source / "film.mkv", 320, 5_000_000)
    for name in "first.mp4", "last.mp4":
        run("ffmpeg", "-v", "error", "-i", disk.source / "film.mkv", "-c", "copy",
            *CONTAINERS[name], disk.source / name)
    mount = rig.mount(disk, rig.stick(), {**FILLING, "flash.size": "190M", "disk.linger": linger})
    films = sorted(path for path in mount.path.iterdir() if path.is_file())
    assert sum(film.stat().st_size for film in films) > 3 * mount.status("flash.size_bytes")

    for _ in range(2):
        mount.command("hoard")
        mount.sleep()
        with mount.untouched():
            for film in films:
                with open(film, "rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                assert "h264" in run("ffprobe", "-v", "error", "-show_streams", film).stdout
            assert run("mediainfo", *films).stdout.count("AVC") >= len(films)
            assert run("exiftool", "-ImageSize", *films).stdout.count("64x48") == len(films)
            assert run("file", *films).stdout.count("\n") == len(films)


def test_the_thumbnails_of_photos_three_times_the_stick_are_listed_without_the_disk(rig):
    need("ffmpeg", "exiftool")
    folder, disk = rig.folder(), rig.disk(512 * MIB)
    for name, size in ("photo.jpg", "2600x2000"), ("thumbnail.jpg", "336x256"):
        run("ffmpeg", "-v", "error", "-f", "rawvideo", "-pix_fmt", "gray", "-s", size, "-i",
            "/dev/urandom", "-frames", 1, "-q", 2, folder / name)
    run("exiftool", "-ThumbnailImage<=thumbnail.jpg", "photo.jpg", cwd=folder)
    photo = (folder / "photo.jpg").read_bytes()
    assert (folder / "thumbnail.jpg").stat().st_size > 50 * KIB  # near the most that Exif allows
    count = 3 * 72 * MIB // len(photo) + 1
    for number in range(count):
        (disk.source / f"{number}.jpg").write_bytes(photo)
    mount = rig.mount(disk, rig.stick(), {**FILLING, "flash.size": "72M"})
    mount.command("hoard")
    mount.sleep()
    thumbnails = rig.folder()
    with mount.untouched():
        run("exiftool", "-b", "-ThumbnailImage", "-w", f"{thumbnails}/%f.jpg", mount.path)
    assert [path.read_bytes() for path in thumbnails.iterdir()] \
        == [(folder / "thumbnail.jpg").read_bytes()] * count


def test_a_player_reads_on_from_a_slow_stick_while_the_disk_starts_for_it(rig):
    disk = rig.disk(timing=HARD_DISK)
    stick = rig.stick(timing=CHEAP_STICK._replace(read_bytes_per_s=10e6))
    with disk.motor.untimed(), stick.motor.untimed():
        make_files(disk.source, {"film.mkv": 66 * MIB})
        mount = rig.mount(disk, stick, {**FILLING, "flash.size": "72M"})
        mount.command("hoard")
        mount.sleep_cold()
        drop_caches()
    wait_until(lambda: not disk.motor.spinning, "the motor to stop")
    with open(mount.path / "film.mkv", "rb", buffering=0) as film:
        while not disk.motor.spinning:
            assert film.read(128 * KIB)
            time.sleep(0.1)
        for _ in range(16):
            assert film.read(128 * KIB)
    assert mount.status("waits.count") == 0, mount.command("why").stdout


def lateness_of_frames(film):
    """Plays at normal speed, and returns how long after its due time each frame was decoded."""
    began_s = time.monotonic()
    with subprocess.Popen(["ffmpeg", "-v", "error", "-re", "-i", film, "-flush_packets", "1",
                           "-f", "framecrc", "-"], stdout=subprocess.PIPE) as player:
        times = [time.monotonic() for line in player.stdout if not line.startswith(b"#")]
    assert player.returncode == 0
    return [at_s - began_s - frame / 25 for frame, at_s in enumerate(times)]


@pytest.mark.long
@pytest.mark.limit(600)
@pytest.mark.parametrize("name, megabits", [
    ("first.mp4", 1), ("last.mp4", 8), ("film.mkv", 40), ("last.mp4", 100)])
def test_a_film_that_was_never_played_starts_at_once_and_never_stalls(rig, name, megabits):
    need("ffmpeg")
    seconds = 50
    size = seconds * megabits * 125_000
    disk = rig.disk(size + 512 * MIB, timing=HARD_DISK)
    with disk.motor.untimed():
        make_film(disk.source / name, seconds, megabits * 1_000_000)
        os.utime(disk.source / name, (0, 0))
        # Newer files take the room for whole files, and other films share that for beginnings.
        stick_size = max(size, 96 * MIB)
        make_files(disk.source, {f"newer{n}": min(size // 4, 4 * MIB) for n in range(40)})
        forget_contents(disk)
        mount = rig.mount(disk, rig.stick(stick_size), {**DEFAULTS, **FILLING})
        mount.command("hoard")
        mount.sleep()
    wait_until(lambda: not disk.motor.spinning, "the motor to stop")

    late_s = lateness_of_frames(mount.path / name)
    print(f"first frame after {late_s[0]:.2f} s, the latest {max(late_s):.2f} s late")
    assert len(late_s) == 25 * seconds
    assert disk.motor.starts >= 1, "all of the film was on the stick"
    assert mount.status("waits.count") == 0, mount.command("why").stdout
    assert max(late_s) < HARD_DISK.spin_up_s / 2


def watch(film, offset, seconds):
    """Reads 512 KiB a second from there on, and returns where it stopped."""
    with open(film, "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        file.seek(offset)
        for _ in range(8 * seconds):
            assert file.read(64 * KIB)
            time.sleep(1 / 8)
        return file.tell()


@pytest.mark.long
@pytest.mark.limit(600)
def test_a_film_resumes_without_a_wait_after_another_was_played(rig):
    disk = rig.disk(1024 * MIB, timing=HARD_DISK)
    with disk.motor.untimed():
        make_files(disk.source, {"a.mkv": 240 * MIB, "z.mp4": 240 * MIB, "notes": 100 * MIB})
        mount = rig.mount(disk, rig.stick(), {**DEFAULTS, **FILLING})
        mount.command("hoard")
    place = watch(mount.path / "a.mkv", 150 * MIB, 15)
    time.sleep(40)
    watch(mount.path / "z.mp4", 120 * MIB, 10)
    mount.command("hoard")
    mount.sleep_cold()
    drop_caches()
    wait_until(lambda: not disk.motor.spinning, "the motor to stop")

    waits, starts = mount.status("waits.count"), disk.motor.starts
    watch(mount.path / "a.mkv", place - 2 * MIB, 40)
    assert disk.motor.starts > starts, "all that was played was on the stick"
    assert mount.status("waits.count") == waits, mount.command("why").stdout
