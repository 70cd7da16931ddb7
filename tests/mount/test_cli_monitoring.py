"""`drowse status` for a machine with several disks: the table, and metrics for Prometheus."""

import os
import re
import time

import pytest

from rig import HARD_DISK, MIB, need, run, wait_until
from rig.daemon import PROJECT


def scrape(rig, *arguments):
    """{(metric, label): value}, from output that promtool accepts."""
    need("promtool")
    text = rig.drowse("status", "--prometheus", *arguments).stdout
    run("promtool", "check", "metrics", stdin=text)
    samples = re.findall(r'^drowse_(\w+)\{mountpoint="(.*)"\} (\S+)$', text, re.M)
    assert len(samples) == len([line for line in text.splitlines() if line[0] != "#"])
    values = {(name, label): float(value) for name, label, value in samples}
    assert len(values) == len(samples), "a series is there twice"
    return values


def test_metrics_follow_each_mount_and_wake_nothing(rig):
    disk = rig.disk()
    (disk.source / "film").write_bytes(b"x" * MIB)
    busy, bare = rig.mount(disk, rig.stick()), rig.mount(rig.disk())
    busy.sleep()
    (busy.path / "film").read_bytes()
    busy.sleep()
    with busy.untouched():
        (busy.path / "new").write_bytes(b"x" * MIB)
        wait_until(lambda: busy.status("pending.age_ms"), "the change to age")
        before, values, after = busy.status(), scrape(rig), busy.status()

    def of(mount):
        return {name: value for (name, label), value in values.items() if label == str(mount.path)}

    expected = {"up": 1, "disk_asleep": 1, "disk_starts_total": 1, "stick_ready": 1,
                "stick_failing": 0, "flush_failing": 0, "pending_bytes": after["pending"]["bytes"]}
    assert {name: of(busy)[name] for name in expected} == expected
    assert of(busy)["pending_bytes"] >= MIB and of(busy)["read_misses_total"] > 0
    assert (before["disk"]["asleep_ms"] / 1000 <= of(busy)["disk_asleep_seconds_total"]
            <= after["disk"]["asleep_ms"] / 1000)
    assert (0 < before["pending"]["age_ms"] / 1000 <= of(busy)["pending_age_seconds"]
            <= after["pending"]["age_ms"] / 1000)
    assert not any(of(bare)[name] for name in (
        "disk_asleep", "stick_ready", "pending_bytes", "pending_age_seconds", "waits_total"))

    page = (PROJECT / "docs/monitoring.md").read_text()
    rows = "".join(row.split("|")[1] for row in page.splitlines() if row.startswith("| `drowse_"))
    assert set(re.findall(r"`drowse_(\w+)`", rows)) == set(of(busy))
    assert {label for _, label in scrape(rig, bare.path)} == {str(bare.path)}


@pytest.mark.unsanitized
def test_a_real_wait_shows_in_status_why_the_report_and_the_metrics(rig):
    disk = rig.disk(timing=HARD_DISK._replace(spin_up_s=1))
    (disk.source / "cold").write_text("cold")
    disk.unplug()  # or the kernel would serve the file from RAM, with no wait
    disk.plug()
    mount = rig.mount(disk, rig.stick())
    assert "no program has waited" in mount.command("status").stdout
    assert "no spin-up measured yet" in mount.command("status").stdout
    mount.sleep()
    wait_until(lambda: not disk.motor.spinning, "the motor to stop")
    began_s = time.monotonic()
    run("cat", mount.path / "cold")
    took_s = time.monotonic() - began_s
    mount.wait_for("disk.timed_starts", 1)

    values = {name: value for (name, _), value in scrape(rig, mount.path).items()}
    assert values["waits_total"] == 1
    assert 0.5 <= values["wait_seconds_total"] == values["wait_longest_seconds"] <= took_s + 0.01
    assert values["disk_spinup_seconds"] >= 0.5
    text = mount.command("status").stdout
    assert re.search(r"starts in [\d.]+ m?s, as measured", text)
    wait = re.search(r"waited 1 time for a spin-up: ([\d.]+ m?s) in all", text).group(1)
    assert re.search(rf" cat +{wait} ", mount.command("why").stdout)
    assert f"<b>{wait}</b>in 1 wait" in mount.command("report").stdout


def test_metrics_tell_of_a_failed_stick_and_a_dead_daemon(rig):
    assert scrape(rig) == {}
    failing, dead = rig.mount(rig.disk(), rig.stick()), rig.mount(rig.disk())
    failing.sleep()
    failing.stick.cut()
    run("dd", "if=/dev/zero", f"of={failing.path}/file", "count=1", "conv=fsync")
    failing.wait_for("flash.state", "failed")
    dead.kill(detach=False)

    values = scrape(rig)
    assert values["stick_failing", str(failing.path)] == values["up", str(failing.path)] == 1
    assert {key: value for key, value in values.items() if key[1] == str(dead.path)} == {
        ("up", str(dead.path)): 0}


def test_any_bytes_in_a_mount_point_make_a_label_of_its_own(rig):
    for name in (b'"\n\xff', b'"\\x0a\\xff'):
        path = rig.root / os.fsdecode(name)
        path.mkdir()
        rig.drowse("mount", rig.disk().source, path, "--config", rig.drowse.config)
    labels = {label for _, label in scrape(rig)}
    assert labels == {rf'{rig.root}/\"\\x0a\\xff', rf'{rig.root}/\"\\x5cx0a\\x5cxff'}
    for path in rig.root.glob('"*'):
        rig.drowse("unmount", path)


def test_several_mounts_get_a_line_each_and_trouble_is_named(rig):
    asleep, bare = rig.mount(rig.disk(), rig.stick()), rig.mount(rig.disk())
    failing = rig.mount(rig.disk(), rig.stick())
    failing.sleep()
    failing.stick.cut()
    run("dd", "if=/dev/zero", f"of={failing.path}/file", "count=1", "conv=fsync")
    failing.wait_for("flash.state", "failed")
    asleep.sleep()

    def rows(result):
        return {line.split()[-1]: line.split() for line in result.stdout.splitlines()[1:4]}

    with asleep.untouched():
        (asleep.path / "new").write_bytes(b"x" * MIB)
        result = rig.drowse("status")
    assert {"asleep", "ready", "MiB"} <= set(rows(result)[str(asleep.path)])
    assert {"awake", "absent", "nothing"} <= set(rows(result)[str(bare.path)])
    assert f"PROBLEM at {failing.path}: {failing.status('flash.problem')}" in result.stdout
    assert len(result.stdout.splitlines()) <= 7

    bare.kill(detach=False)
    result = rig.drowse("status", check=False)
    assert result.returncode == 1 and f"{bare.path} has died" in result.stderr
    assert (rows(result)[str(bare.path)][0], rows(result)[str(asleep.path)][0]) == ("?", "asleep")
