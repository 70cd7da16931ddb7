"""`why` and `report`, after real wake-ups by real programs."""

import json
import os
import re
from html.parser import HTMLParser

import pytest

from rig import MIB, run

HOSTILE = os.fsdecode(b"<script>alert(1)<b>\"'&amp; $(touch x)\\\n\033[2J\xff")
SHOWN = "<script>alert(1)<b>\"'&amp; $(touch x)\\\\x0a\\x1b[2J\\xff"
COLD = {"prefetch.neighbours": "off", "prefetch.streams": "off", "cache.policy": "none",
        "hoard.refresh": "never"}


@pytest.fixture
def woken(rig):
    """A mount whose disk was woken twice by cat and once by cksum, and sleeps again."""
    disk = rig.disk()
    (disk.source / "music").mkdir()
    reads = [("cat", "music/1"), ("cat", "music/2"), ("cksum", HOSTILE)]
    for _, name in reads:
        (disk.source / name).write_bytes(b"x" * 4096)
    mount = rig.mount(disk, rig.stick(), COLD)
    for program, name in reads:
        mount.sleep()
        run(program, mount.path / name)
    mount.sleep()
    return mount


def why(mount):
    return json.loads(mount.command("why", "--json").stdout)


def test_why_names_program_file_and_cost_without_waking_the_disk(woken):
    with woken.untouched():
        history, text = why(woken), woken.command("why").stdout
    assert [(each["cause"], each["program"], each["path"]) for each in history["wakeups"]] == [
        ("read", "cat", "music/1"), ("read", "cat", "music/2"), ("read", "cksum", SHOWN)]
    assert bytes.fromhex(history["wakeups"][2]["path_hex"]) == os.fsencode(HOSTILE)
    assert all(each["joules"] >= history["energy"]["cycle_joules"] > 0
               for each in history["wakeups"])
    worst = history["offenders"][0]
    assert (worst["program"], worst["path"], worst["count"]) == ("cat", "music", 2)
    assert worst["remedy"] in text and SHOWN in text and "modelled" in text
    assert "\033" not in text


def test_the_remedies_can_be_pasted_into_a_shell_and_work(rig, woken):
    shell = rig.folder()
    for remedy in re.findall(r"Remedy: (.*)", woken.command("why").stdout):
        run("bash", "-c", f'drowse() {{ "$0" "$@"; }}; {remedy}', rig.drowse.executable(),
            cwd=shell)
    assert not list(shell.iterdir())
    woken.sleep()
    with woken.untouched():
        for name in ("music/1", "music/2", HOSTILE):
            assert (woken.path / name).read_bytes() == b"x" * 4096


def test_a_command_that_woke_the_disk_is_named(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    mount.sleep()
    (mount.path / "pending").touch()
    mount.flush()
    [offender] = why(mount)["offenders"]
    assert (offender["cause"], offender["operation"]) == ("command", "flush")


@pytest.mark.unsanitized
def test_a_flush_of_old_changes_is_not_blamed_on_too_much_writing(rig):
    mount = rig.mount(rig.disk(), rig.stick(), {"writeback.max_age": "1s"})
    mount.sleep()
    (mount.path / "pending").touch()
    mount.wait_for("disk.wakeups", 1)
    text = mount.command("why").stdout
    assert "writeback.max_age" in text and "too much" not in text


@pytest.mark.unsanitized
def test_io_from_outside_the_mount_is_shown_as_such(rig):
    mount = rig.mount(rig.disk(), rig.stick())
    assert "has not slept yet" in mount.command("why").stdout
    mount.sleep()
    (mount.disk.path / "elsewhere").write_bytes(b"x" * MIB)
    mount.disk.sync()
    mount.wait_for("disk.wakeups", 1)
    assert [each["cause"] for each in why(mount)["wakeups"]] == ["outside"]
    assert "outside the mount" in mount.command("why").stdout


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_keeps_names_as_text(rig, woken):
    with woken.untouched():
        woken.command("report", "--output", rig.root / "report.html")
        assert woken.command("report").stdout.startswith("<!DOCTYPE html>")
    assert (rig.root / "report.html").stat().st_mode & 0o077 == 0
    html = (rig.root / "report.html").read_text(encoding="utf-8")
    page = Page(html)

    assert "script" not in {tag for tag, _ in page.elements}
    assert {name for _, attributes in page.elements for name in attributes} <= {
        "lang", "charset", "name", "content", "http-equiv", "class", "style", "title", "role",
        "aria-label"}
    assert "url(" not in html and "@import" not in html
    assert SHOWN in page.text and "modelled" in page.text

    spans = [attributes for _, attributes in page.elements if "title" in attributes]
    assert [span["class"] for span in spans] == ["awake", "asleep"] * 4
    assert spans[6]["title"].endswith(SHOWN)
    widths = [float(re.search(r"width:([\d.]+)%", span["style"]).group(1)) for span in spans]
    assert sum(widths) == pytest.approx(100, abs=0.1)


def test_no_saving_is_given_until_a_spin_up_no_longer_swamps_it(rig):
    # Twenty of this disk's cycles are 3,000 J, which its 5.33 W take 9 min 23 s to use.
    young = rig.mount(rig.disk(), rig.stick(), {"disk.profile": "desktop"})
    young.sleep()
    energy = young.status("energy")
    assert energy["too_early"] and energy["too_early_for_ms"] // 1000 == 562
    [row] = [row for row in young.command("status").stdout.splitlines() if "Saving" in row]
    assert re.search(r"too early .* in \d min", row) and "%" not in row
    text = Page(young.command("report").stdout).text
    assert "too early" in text and "Always on" not in text

    # And this one's are 2 J, which take a second.
    old = rig.mount(rig.disk(), rig.stick(), {
        "disk.idle_watts": 2, "disk.spinup_joules": 0.1, "disk.spindown_joules": 0})
    old.wait_for("energy.too_early", False)
    assert re.search(r"Saving .* J \(-?\d+%\)", old.command("status").stdout)
    text = Page(old.command("report").stdout).text
    assert "too early" not in text and "Always on" in text


def test_a_report_that_cannot_be_written_fails(rig):
    mount = rig.mount(rig.disk())
    assert "Nothing has woken the disk" in mount.command("report").stdout
    for path, says in [("/dev/full", "No space left"), (rig.root / "no/page", "Cannot create")]:
        result = mount.command("report", "--output", path, check=False)
        assert result.returncode == 1 and says in result.stderr
