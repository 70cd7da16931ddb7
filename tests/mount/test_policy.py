"""The policy's decisions, as a real mount acts on them. Streams play in real time."""

import json
import mmap
import os
import threading
import time
from contextlib import contextmanager

import pytest

from rig import KIB, MIB, durable_write, noise, run, wait_until

DEFAULTS = {"disk.timeout": None}
PRESETS = ["drowse", "smartsaver", "best", "nvcache", "docked"]


def make_files(folder, sizes):
    folder.mkdir(parents=True, exist_ok=True)
    for seed, (name, size) in enumerate(sizes.items()):
        (folder / name).write_bytes(noise(size, seed))


def read_tree(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def play(path, bytes_per_s):
    """Reads at a steady rate, as a player does, and returns the contents."""
    contents = bytearray()
    start = time.monotonic()
    with open(path, "rb", buffering=0) as file:
        while chunk := file.read(16 * KIB):
            contents += chunk
            time.sleep(max(0, start + len(contents) / bytes_per_s - time.monotonic()))
    return contents


@contextmanager
def committing(path):
    """A program that saves and syncs every two seconds."""
    done = threading.Event()
    commits = []

    def commit():
        while not done.wait(2):
            durable_write(path, noise(8 * KIB, len(commits)))
            commits.append(time.monotonic())

    thread = threading.Thread(target=commit)
    thread.start()
    try:
        yield commits
    finally:
        done.set()
        thread.join()


def why(mount):
    return mount.command("why").stdout


@pytest.mark.unsanitized
@pytest.mark.parametrize("sizes, bytes_per_s", [
    pytest.param({f"Track {n}.flac": 400 * KIB for n in range(1, 13)}, 300 * KIB, id="album"),
    pytest.param({"film.mkv": 16 * MIB}, MIB, id="film"),
])
def test_a_stream_wakes_the_disk_once_beside_a_program_that_syncs(rig, sizes, bytes_per_s):
    disk = rig.disk()
    make_files(disk.source / "media", sizes)
    mount = rig.mount(disk, rig.stick(), DEFAULTS)
    mount.wait_for("disk.state", "asleep", timeout_s=20)
    before = mount.status("disk")

    with committing(mount.path / "notes") as commits:
        samples = []
        player = threading.Thread(target=lambda: samples.extend(
            play(mount.path / "media" / name, bytes_per_s) for name in sizes))
        player.start()
        wait_until(lambda: mount.status("disk.wakeups") > before["wakeups"], "the first miss")
        mount.wait_for("disk.state", "asleep", timeout_s=13)
        so_far = len(commits)
        with mount.untouched():
            assert player.is_alive()
            player.join()
        assert len(commits) > so_far

    assert samples == [noise(size, seed) for seed, size in enumerate(sizes.values())]
    assert mount.status("disk.wakeups") == before["wakeups"] + 1, why(mount)


@pytest.mark.parametrize("size", ["96M", pytest.param("auto", marks=pytest.mark.unsanitized)])
def test_a_backup_neither_reaches_the_stick_nor_evicts_the_working_set(rig, size):
    disk, stick = rig.disk(), rig.stick(512 * MIB)
    make_files(disk.source / "work", {f"{n}.c": 100 * KIB for n in range(200)})
    for folder in range(10):
        make_files(disk.source / "photos" / str(folder), {f"{n}.jpg": 400 * KIB for n in range(40)})
    mount = rig.mount(disk, stick, {"flash.size": size})
    work = read_tree(mount.path / "work")
    mount.sleep()
    stick.sync()
    before = stick.counters()

    run("sh", "-c", "tar cf - photos | cat >/dev/null", cwd=mount.path)
    mount.sleep()
    mount.command("hoard")
    mount.sleep()
    stick.sync()

    share = stick.counters().since(before).written_bytes / (400 * 400 * KIB)
    print(f"{share:.2%} of the backup reached the stick")
    assert share < 0.1
    mount.forget()
    with mount.untouched():
        assert read_tree(mount.path / "work") == work


@pytest.mark.parametrize("counted", [True, False])
def test_a_file_served_from_ram_reaches_the_stick_by_its_opens(rig, counted):
    disk = rig.disk()
    make_files(disk.source / "docs", {"hot": 300 * KIB})
    mount = rig.mount(disk, None, {"cache.opens": "on" if counted else "off"})
    hot = mount.path / "docs/hot"
    with open(hot, "rb") as held:
        # Mapped pages stay, even if another test drops the kernel's caches.
        with mmap.mmap(held.fileno(), 0, prot=mmap.PROT_READ) as pages:
            assert pages[:] == noise(300 * KIB)
            mount.adopt(rig.stick())
            before = mount.status("reads")
            for _ in range(3):
                hot.read_bytes()
            time.sleep(1.5)
            assert mount.status("reads") == before
            mount.sleep()
        os.posix_fadvise(held.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        assert held.read() == noise(300 * KIB)
    assert mount.status("disk.state") == ("asleep" if counted else "awake")


def test_a_miss_brings_its_small_neighbours(rig):
    disk = rig.disk()
    make_files(disk.source / "src", {f"{n}.c": 20 * KIB for n in range(20)})
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    (mount.path / "src/7.c").read_bytes()
    mount.sleep()
    with mount.untouched():
        assert len(read_tree(mount.path / "src")) == 20


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_caches_reads_and_treats_writes_as_its_paper_does(rig, preset):
    disk = rig.disk()
    make_files(disk.source / "old", {"read": 200 * KIB})
    make_files(disk.source / "cold", {"file": KIB})
    mount = rig.mount(disk, rig.stick(), {"policy.preset": preset})
    assert mount.status("policy.preset") == preset
    (mount.path / "old/read").read_bytes()
    durable_write(mount.path / "written", noise(200 * KIB))
    mount.sleep()
    mount.forget()
    with mount.untouched():
        (mount.path / "old/read").read_bytes()

    assert (mount.path / "written").read_bytes() == noise(200 * KIB)
    caches_writes = preset in ("drowse", "best", "docked")
    assert mount.status("disk.state") == ("asleep" if caches_writes else "awake")

    mount.sleep()
    durable_write(mount.path / "pending", noise(KIB))
    (mount.path / "cold/file").read_bytes()
    if preset in ("drowse", "best"):
        mount.wait_for("pending.changes", 0, timeout_s=10)
    else:
        time.sleep(0.5)
        assert mount.status("disk.state") == "awake" and mount.status("pending.changes") > 0


def test_the_budgets_outlast_a_restart_and_an_empty_one_keeps_the_disk_spinning(rig):
    # 400 starts in five years leave three in a new bucket.
    mount = rig.mount(rig.disk(), rig.stick(), {"wear.starts": 400})
    fresh = mount.status()
    assert int(fresh["disk"]["starts_left"]) == 3
    for n in range(3):
        mount.sleep()
        durable_write(mount.path / str(n), noise(4 * MIB))
        mount.flush()
    mount.settings["disk.timeout"] = "200ms"
    mount.remount()

    time.sleep(1.5)
    status = mount.status()
    assert status["disk"]["starts_left"] < 1 and status["disk"]["state"] == "awake"
    assert status["flash"]["budget_left_bytes"] < fresh["flash"]["budget_left_bytes"] - 10 * MIB

    mount.settings["wear.starts"] = "unlimited"
    mount.remount()
    mount.wait_for("disk.state", "asleep", timeout_s=10)


def test_the_hoard_ranks_by_use_across_mounts_and_takes_the_outermost_project(rig):
    disk = rig.disk()
    for folder, names in {"often": ["a"], "once": ["b", "b.iso"], "never": ["c"], "pinned": ["d"],
                          "project/.git": ["HEAD"],
                          "project/src": ["used", "package.json"],
                          "project/docs": ["unused"], "cache": ["e"]}.items():
        make_files(disk.source / folder, dict.fromkeys(names, 300 * KIB))
    (disk.source / "cache/CACHEDIR.TAG").write_text("Signature: 8a477f597d28d172789f06886806bc55")
    mount = rig.mount(disk, rig.stick(), {"cache.policy": "none", "hoard.exclude": "*.iso"})
    for path in ["often/a", "once/b", "once/b.iso", "project/src/used", "cache/e"]:
        (mount.path / path).read_bytes()
    for _ in range(3):
        time.sleep(1.1)
        (mount.path / "often/a").read_bytes()
    time.sleep(1.1)
    mount.remount()

    mount.command("hoard", "--pin", "pinned")
    listed = json.loads(mount.command("hoard", "--list", "--json").stdout)["files"]
    paths = [file["path"].lstrip("/") for file in listed]
    assert paths[:2] == ["pinned/d", "often/a"]
    assert set(paths[2:4]) == {"once/b", "project/src/used"}
    assert set(paths[4:]) == {"project/.git/HEAD", "project/docs/unused",
                              "project/src/package.json"}
    mount.sleep()
    with mount.untouched():
        for path in paths:
            assert len((mount.path / path).read_bytes()) == 300 * KIB
