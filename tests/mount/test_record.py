"""`record`: a trace that `simulate` reads, made without waking the disk."""

import json
import signal

import pytest

from rig import wait_until


class Recording:
    def __init__(self, rig, mount, trace, *options):
        self.log = rig.folder() / "log"
        self.process = rig.drowse.start("record", mount.path, trace, *options, log=self.log)
        self.wait_until_it_says("Recording")

    def wait_until_it_says(self, words):
        wait_until(lambda: words in self.log.read_text(), f"record to say {words}")

    def finish(self, stop=None):
        if stop:
            self.process.send_signal(stop)
        assert self.process.wait(30) == 0, self.log.read_text()


@pytest.fixture
def mount(rig):
    disk = rig.disk()
    (disk.source / "secret-plans").write_bytes(b"x" * 5000)
    mount = rig.mount(disk, rig.stick(), beside=True)
    mount.hoard_all()
    mount.sleep()
    return mount


def work(mount):
    mount.forget()
    assert len((mount.path / "secret-plans").read_bytes()) == 5000
    (mount.path / "notes").write_bytes(b"y" * 12345)


def assert_holds_the_work(rig, trace):
    text = trace.read_text()
    assert "secret-plans" in text and "12345" in text
    assert json.loads(rig.drowse("simulate", trace, "--format", "json").stdout)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_recording_with_nothing_missing(rig, mount, stop):
    with mount.untouched():
        recording = Recording(rig, mount, rig.root / "trace")
        work(mount)
        recording.finish(stop)
    assert_holds_the_work(rig, rig.root / "trace")


@pytest.mark.parametrize("through", ["mount", "source"])
def test_a_trace_in_the_mount_or_its_source_is_a_pending_change(rig, mount, through):
    folder = mount.path if through == "mount" else mount.disk.source
    with mount.untouched():
        recording = Recording(rig, mount, folder / "trace")
        work(mount)
        recording.finish(signal.SIGINT)
        assert_holds_the_work(rig, mount.path / "trace")


@pytest.mark.parametrize("then", ["unmount", "second signal"])
def test_a_trace_elsewhere_on_the_disk_waits_for_a_wakeup(rig, mount, then):
    trace = mount.disk.path / "trace"
    with mount.untouched():
        recording = Recording(rig, mount, trace)
        work(mount)
        recording.process.send_signal(signal.SIGINT)
        recording.wait_until_it_says("waits for the next wake-up")
    if then == "unmount":
        mount.unmount()
    recording.finish(signal.SIGINT if then == "second signal" else None)
    assert_holds_the_work(rig, trace)


def test_names_can_be_hashed_and_unmounting_ends_the_recording(rig, mount):
    recording = Recording(rig, mount, rig.root / "trace", "--hash-names")
    work(mount)
    mount.unmount()
    recording.finish()
    text = (rig.root / "trace").read_text()
    assert "12345" in text and "secret" not in text and "notes" not in text


def test_one_recording_runs_at_a_time_and_a_killed_one_makes_way(rig, mount):
    earlier = rig.root / "earlier"
    earlier.write_text("keep")
    recording = Recording(rig, mount, rig.root / "trace")
    result = mount.command("record", earlier, check=False)
    assert result.returncode == 1 and "already" in result.stderr
    assert earlier.read_text() == "keep"

    recording.process.kill()
    recording.process.wait()
    wait_until(lambda: mount.command("record", "-", "--duration", "50ms", check=False).stdout,
               "another recording")


def test_a_trace_that_cannot_be_written_fails(rig, mount):
    for path, says in [("/dev/full", "No space left"), (rig.root / "no/trace", "Cannot create")]:
        result = mount.command("record", path, check=False)
        assert result.returncode == 1 and result.stderr.count(says) == 1
