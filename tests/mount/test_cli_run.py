"""`drowse run`: chores that ride along with a wake-up."""

import json
import os
import signal
import time

import pytest

from rig import NOBODY, run, wait_until

# Without a hold, this disk would sleep a moment after each use.
QUICK = {"disk.timeout": "100ms", "hoard.refresh": "never", "prefetch.neighbours": "off"}


@pytest.fixture
def chores(rig):
    """chores(ARGUMENTS) starts `drowse run`, and returns once the daemon has its request."""
    started = []

    def start(mount, *arguments):
        served = mount.log().count("Serving run")
        process = rig.drowse.start("run", mount.path, *arguments, log=rig.root / "chores.log")
        started.append(process)
        wait_until(lambda: mount.log().count("Serving run") > served, "the request")
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()


def asleep(rig, settings=None):
    """With a file that is not on the stick, and a pending one."""
    disk = rig.disk()
    (disk.source / "cold").write_text("cold")
    mount = rig.mount(disk, rig.stick(), {"log.level": "debug", **(settings or {})}, beside=True)
    mount.sleep()
    (mount.path / "pending").write_text("pending")
    return mount


def runs(process, name):
    with open(f"/proc/{process.pid}/comm") as comm:
        return comm.read() == name + "\n"


def wakeups(mount):
    history = json.loads(mount.command("why", "--json").stdout)
    return [(each["cause"], each["operation"]) for each in history["wakeups"]]


def test_a_chore_waits_for_a_wakeup_however_short_and_finds_the_changes_on_the_disk(rig, chores):
    mount = asleep(rig, QUICK)
    copy = rig.folder() / "copy"
    with mount.untouched():
        chore = chores(mount, "--", "cp", mount.disk.source / "pending", copy)
        time.sleep(1.2)
        assert chore.poll() is None
    (mount.path / "cold").read_text()
    assert chore.wait(60) == 0 and copy.read_text() == "pending"
    assert wakeups(mount)[0][0] == "read" and ("command", "run") not in wakeups(mount)


def test_when_the_time_is_up_the_disk_is_woken_and_flushed(rig):
    mount = asleep(rig)
    began_s = time.monotonic()
    result = mount.command("run", "--within", "700ms", "--", "cat", mount.disk.source / "pending")
    assert (result.stdout, result.stderr) == ("pending", "")
    assert time.monotonic() - began_s >= 0.7
    assert wakeups(mount) == [("command", "run")]


def test_the_disk_stays_awake_until_the_last_chore_ends_even_by_kill_9(rig, chores):
    mount = asleep(rig, QUICK)
    first, second = (chores(mount, "--within", "0", "--", "sleep", "600") for _ in range(2))
    wait_until(lambda: runs(first, "sleep") and runs(second, "sleep"), "both to run")
    first.terminate()
    assert first.wait(60) == -signal.SIGTERM
    time.sleep(2.5)
    assert (mount.status("disk.state"), mount.status("disk.wakeups")) == ("awake", 1)
    assert "drowse run" in mount.command("sleep", check=False).stderr
    second.kill()
    mount.wait_for("disk.state", "asleep")


def test_a_chore_that_is_given_up_while_it_waits_leaves_no_trace(rig, chores):
    mount = asleep(rig, QUICK)
    with mount.untouched():
        chore = chores(mount, "--", "true")
        chore.send_signal(signal.SIGINT)
        assert chore.wait(60) == -signal.SIGINT
    (mount.path / "cold").read_text()
    mount.wait_for("disk.state", "asleep")


def test_an_unmount_ends_the_wait_but_not_a_running_chore(rig, chores):
    mount = asleep(rig)
    waiting = chores(mount, "--", "touch", rig.root / "ran")
    mount.process.terminate()
    assert (waiting.wait(60), mount.wait_for_exit()) == (1, 0)
    assert "touch was not run" in (rig.root / "chores.log").read_text()
    assert not (rig.root / "ran").exists()

    mount.start()
    running = chores(mount, "--", "sleep", "600")
    wait_until(lambda: runs(running, "sleep"), "it to run")
    mount.unmount()
    assert running.poll() is None


def test_the_command_is_the_callers_own_and_sees_no_shell(rig):
    mount = rig.mount(rig.disk(owner=NOBODY), user=NOBODY)
    words = ["$HOME", "*", "a b", "--help", "--", ""]
    assert mount.command("run", "--", "printf", "[%s]", *words).stdout \
        == "".join(f"[{word}]" for word in words)
    assert mount.command("run", "--", "id", "-u").stdout == f"{NOBODY.uid}\n"
    assert rig.drowse("run", mount.path, "--", "id", "-u").stdout == "0\n"
    assert mount.command("run", "--", "sh", "-c", "exit 42", check=False).returncode == 42
    assert run(rig.drowse.executable(), "run", mount.path, "--", "cat", stdin="in").stdout == "in"
    inherited = ("sh", "-c", "grep -E '^Sig(Blk|Ign)' /proc/self/status; ls /proc/self/fd")
    assert rig.drowse("run", mount.path, "--", *inherited).stdout == run(*inherited).stdout


def test_a_command_that_cannot_run_is_refused_without_waking_the_disk(rig):
    mount, folder = asleep(rig), rig.folder()
    (folder / "script").write_text("echo a shell ran me\n")
    with mount.untouched():
        for command, status in [("no-such-program", 127), (folder / "missing", 127),
                                (folder / "script", 126), (folder, 126)]:
            result = mount.command("run", "--within", "0", "--", command, check=False)
            assert result.returncode == status and f"Cannot run {command}" in result.stderr

    os.chmod(folder / "script", 0o755)
    result = mount.command("run", "--within", "0", "--", folder / "script", check=False)
    assert (result.returncode, result.stdout) == (126, "") and "#!/bin/sh" in result.stderr


def test_no_chore_runs_on_a_disk_that_refuses_the_pending_changes(rig):
    mount = asleep(rig)
    mount.disk.cut()
    result = mount.command("run", "--within", "0", "--", "echo", "ran", check=False)
    assert (result.returncode, result.stdout) == (1, "") and "echo was not run" in result.stderr


def test_chores_nest_to_hold_several_disks(rig):
    one, two = asleep(rig), asleep(rig)
    files = [mount.disk.source / "pending" for mount in (one, two)]
    result = one.command("run", "--within", "0", "--", rig.drowse.executable(), "run", two.path,
                         "--within", "0", "--", "cat", *files)
    assert result.stdout == "pending" * 2
