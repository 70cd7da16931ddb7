"""The commands that talk to a mount, and those that read its stick."""

import contextlib
import json
import os
import pty
import re
import socket
import subprocess
from pathlib import Path

import pytest

from rig import ALICE, HARD_DISK, MIB, NOBODY, as_user, durable_write, system
from rig.daemon import PROJECT


def failure(result):
    assert result.returncode == 1, result.stdout + result.stderr
    return result.stderr


def leaves(value, prefix=""):
    if not isinstance(value, dict):
        return [prefix[:-1]]
    return [leaf for key in value for leaf in leaves(value[key], f"{prefix}{key}.")]


def test_status_has_exactly_the_documented_keys(rig):
    page = (PROJECT / "docs/commands.md").read_text()
    rows = page[page.index("## status"):page.index("### File names")].splitlines()
    documented = {key for row in rows if row.startswith("| `")
                  for key in re.findall(r"`([\w.]+)`", row.split("|")[1])}
    keys = leaves(rig.mount(rig.disk(), rig.stick()).status())
    assert {re.sub(r"^(areas\.\w+)\..*", r"\1", key) for key in keys} == documented


def test_status_follows_the_mount_from_any_path_and_leaves_the_disk_asleep(rig):
    disk = rig.disk()
    (disk.source / "a/b").mkdir(parents=True)
    mount = rig.mount(disk, rig.stick(), beside=True)
    (rig.root / "link").symlink_to(mount.path / "a")
    mount.command("sleep")
    with mount.untouched():
        (mount.path / "new").write_text("x")
        for path, cwd in [(mount.path / "a/b", None), (rig.root / "link/b/..", None),
                          (".", mount.path / "a"), (mount.path / "new", None)]:
            state = json.loads(rig.drowse("status", path, "--json", cwd=cwd).stdout)
            assert (state["pid"], state["disk"]["state"]) == (mount.pid, "asleep")
        assert state["pending"]["changes"] > 0
        assert state["power"]["source"] == "battery"

        text = mount.command("status").stdout
        assert len(text.splitlines()) <= 24
        for words in ("asleep", "ready", "Hit rate", "prefetch", "spin-ups", "modelled"):
            assert words in text
        assert "Cannot find" in failure(rig.drowse("unmount", mount.path / "typo", check=False))

    assert str(mount.path) in failure(rig.drowse("status", disk.source, check=False))
    mount.command("flush")
    assert mount.status("pending.changes") == 0
    assert (disk.source / "new").read_text() == "x"


def test_each_user_sees_and_controls_only_their_own_mounts(rig):
    roots = rig.mount(rig.disk())
    users = rig.mount(rig.disk(owner=NOBODY), user=NOBODY)

    def listed(**options):
        lines = rig.drowse("status", "--json", **options).stdout.splitlines()
        return {json.loads(line)["pid"] for line in lines}

    assert listed() >= {roots.pid, users.pid}
    assert listed(user=NOBODY) == {users.pid}
    assert listed(user=ALICE) == set()
    for mount in (roots, users):
        for command in ("status", "why", "unmount"):
            result = rig.drowse(command, mount.path, user=ALICE, check=False)
            assert "owner and root" in failure(result)
    rig.drowse("unmount", users.path)
    assert users.wait_for_exit() == 0


def socket_prefix(mount):
    device = mount.path.stat().st_dev
    return f"drowse/{os.major(device)}:{os.minor(device)}/"


def socket_name(mount):
    """Device numbers are reused, so a daemon that is ending may have the same prefix."""
    held = set()
    for link in Path(f"/proc/{mount.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            held.add(os.readlink(link))
    sockets = Path("/proc/net/unix").read_text(errors="replace")
    return next(name for inode, name in re.findall(rf"(\d+) @({socket_prefix(mount)}\w+)", sockets)
                if f"socket:[{inode}]" in held)


def test_another_users_socket_is_not_taken_for_the_daemon(rig):
    mount = rig.mount(rig.disk())
    with socket.socket(socket.AF_UNIX) as other:
        other.bind(f"\0{socket_prefix(mount)}{0:016x}")
        as_user(ALICE, other.listen)
        assert mount.status("pid") == mount.pid
        mount.kill(detach=False)
        assert "has died" in failure(mount.command("status", check=False))


def test_silent_and_garbled_clients_disturb_nobody(rig):
    mount = rig.mount(rig.disk())
    name = socket_name(mount)
    with socket.socket(socket.AF_UNIX) as silent, socket.socket(socket.AF_UNIX) as garbled:
        silent.connect(f"\0{name}")
        garbled.connect(f"\0{name}")
        garbled.sendall(b"x" * MIB)
        assert b"longer than 1 MiB" in garbled.recv(4096)
        assert mount.status("pid") == mount.pid
        mount.unmount()


def test_a_mount_point_with_any_bytes_in_its_name_works(rig):
    disk = rig.disk()
    path = rig.root / os.fsdecode(b"a b,\\\n\033[1m\xff")
    path.mkdir()
    rig.drowse("mount", disk.source, path, "--config", rig.drowse.config)
    state = json.loads(rig.drowse("status", path, "--json").stdout)
    assert bytes.fromhex(state["mountpoint_hex"]) == bytes(path)
    assert "\\x0a\\x1b[1m\\xff" in rig.drowse("status", path).stdout
    rig.drowse("unmount", path)
    assert not system.fuse_mounts(rig.root)


def test_adopt_eject_and_adopt_again(rig):
    disk, stick = rig.disk(), rig.stick()
    mount = rig.mount(disk)
    assert "stick" in failure(mount.command("sleep", check=False))
    (rig.root / "link").symlink_to(mount.path)
    for path in (mount.path, rig.root / "link/new"):
        assert "inside the source" in failure(mount.command("adopt", path, check=False))
    assert "same disk" in failure(mount.command("adopt", disk.path, check=False))
    assert "No such" in failure(mount.command("adopt", rig.root / "no/stick", check=False))

    result = rig.drowse("adopt", mount.path, "new", "--size", "100 MiB", cwd=stick.path)
    assert result.stdout == f"Using 100 MiB of {stick.path}/new.\n"
    assert mount.command("adopt", stick.path / "new").stdout == result.stdout
    resized = mount.command("adopt", stick.path / "new", "--size", "80M", check=False)
    assert "drowse eject" in failure(resized)
    mount.sleep()
    (mount.path / "file").write_text("x")
    mount.eject()
    assert (mount.status("flash.state"), mount.status("pending.changes")) == ("absent", 0)
    stick.unplug()
    stick.plug()
    mount.command("adopt", stick.path / "new")
    mount.remount()
    mount.wait_for("flash.state", "ready")
    assert mount.status("flash.size_bytes") == 100 * MIB


def hoard(mount, *arguments):
    return json.loads(mount.command("hoard", "--json", *arguments).stdout)


def pinned_files(plan):
    return sorted(file["path"] for file in plan["files"] if file["pinned"])


def test_pins_are_listed_planned_copied_and_removed(rig):
    disk = rig.disk()
    (disk.source / "work").mkdir()
    odd = os.fsdecode(b"odd\n\xff")
    for name in ("work/a", "work/b", odd):
        (disk.source / name).write_bytes(b"x" * MIB)
    mount = rig.mount(disk, rig.stick(), {"hoard.refresh": "never"}, beside=True)

    rig.drowse("hoard", ".", "--list", "--pin", "a", cwd=mount.path / "work")
    plan = hoard(mount, "--list", "--pin", "work/b", "--pin", disk.source / odd)
    assert sorted(pin["path"] for pin in plan["pins"]) == ["odd\\x0a\\xff", "work/a", "work/b"]
    assert plan["files"] == []
    mount.sleep()
    with mount.untouched():
        assert pinned_files(hoard(mount, "--dry-run")) == ["odd\\x0a\\xff", "work/a", "work/b"]
        assert "would be copied" in mount.command("hoard", "--dry-run").stdout

    result = mount.command("hoard")
    assert "all on the stick" in result.stdout and result.stderr == ""
    assert hoard(mount, "--dry-run")["files"] == []
    mount.sleep()
    with mount.untouched():
        assert (mount.path / odd).read_bytes() == b"x" * MIB
    assert pinned_files(hoard(mount, "--list", "--unpin", odd)) == ["work/a", "work/b"]
    assert "Cannot pin" in failure(mount.command("hoard", "--pin", "missing", check=False))
    assert "not in the mount" in failure(mount.command("hoard", "--pin", "/etc", check=False))


def test_status_and_hoard_say_what_can_be_read_without_the_disk(rig):
    disk = rig.disk()
    (disk.source / "films").mkdir()
    for name, size in [("films/long", 100 * MIB), ("films/notes", 1000), ("letter", 2000)]:
        (disk.source / name).write_bytes(b"x" * size)
    mount = rig.mount(disk, rig.stick(), {"flash.size": "64M", "hoard.fill": "on"})
    assert "not counted yet" in mount.command("status").stdout
    planned = mount.command("hoard", "--dry-run").stdout
    assert "0 of 3 files, 0 B of 100 MiB" in planned and "would hold 2 files whole" in planned

    words = "2 of 3 files and parts of 1 more"
    assert words in mount.command("hoard", "--pin", "letter").stdout
    mount.sleep()
    with mount.untouched():
        assert words in mount.command("status").stdout
        listed = hoard(mount, "--list", "films")["listed"]
        files = {file["path"]: file["cached_bytes"] for file in listed["items"]}
        assert files.keys() == {"films/long", "films/notes"} and files["films/notes"] == 1000
        assert 0 < files["films/long"] < 64 * MIB
        assert sum(files.values()) == listed["readable_bytes"] < listed["bytes"]

        for path, cwd in [(mount.path / "letter", None), ("../letter", mount.path / "films"),
                          ("letter", None)]:
            text = rig.drowse("hoard", "--list", path, cwd=cwd).stdout
            assert re.search(r"100% +pinned +letter\n.* 1 of 1 file,", text)
        assert "Cannot list" in failure(mount.command("hoard", "--list", "typo", check=False))


def test_pins_that_do_not_fit_are_reported_with_the_sizes(rig):
    disk = rig.disk()
    with open(disk.source / "film", "wb") as film:
        os.posix_fallocate(film.fileno(), 0, 100 * MIB)
    mount = rig.mount(disk, rig.stick(), {"flash.size": "64M"})
    assert "100 MiB" in failure(mount.command("hoard", "--pin", "film", check=False))
    result = mount.command("hoard", "--list", check=False)
    assert "Pinned: film" in result.stdout
    mount.command("hoard", "--unpin", "film")


def on_a_terminal(rig, *arguments):
    """All that the command shows there."""
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as screen, open(terminal, "wb", buffering=0) as terminal:
        command = subprocess.Popen(["sh", "-c", '"$@" && printf done; printf END', "sh",
                                    rig.drowse.executable(), *arguments],
                                   stdout=terminal, stderr=terminal)
        shown = b""
        while not shown.endswith(b"END"):
            shown += screen.read(65536)
        command.wait()
    assert shown.endswith(b"doneEND"), shown
    return shown.removesuffix(b"doneEND")


def test_hoard_shows_progress_on_a_terminal(rig):
    disk = rig.disk()
    (disk.source / "film").write_bytes(b"x" * 20 * MIB)
    shown = on_a_terminal(rig, "hoard", rig.mount(disk, rig.stick()).path, "--pin", "film")
    assert re.search(rb"Copying .* of 20 MiB .*\r\x1b\[KThe hoard is 1 file", shown, re.S)


@pytest.mark.unsanitized
def test_flush_shows_progress_on_a_terminal_and_removes_it(rig):
    disk = rig.disk(timing=HARD_DISK._replace(spin_up_s=1, write_bytes_per_s=16 * MIB))
    mount = rig.mount(disk, rig.stick())
    mount.sleep()
    with mount.untouched():
        for name in "abcdef":
            durable_write(mount.path / name, b"x" * 8 * MIB)
    shown = on_a_terminal(rig, "flush", mount.path)
    shares = [int(share) for share in re.findall(rb"Flushing [^\r]* of 48 MiB \((\d+)%\)", shown)]
    assert shares == sorted(shares) and any(0 < share < 100 for share in shares), shown
    assert shown.endswith(b"\r\x1b[K")
    assert mount.status("pending.changes") == 0


@pytest.fixture
def crashed(rig):
    """A source whose daemon died with a cached file and a pending one on the stick."""
    disk = rig.disk()
    (disk.source / "cached").write_bytes(os.urandom(MIB))
    mount = rig.mount(disk, rig.stick())
    mount.hoard_all()
    mount.sleep()
    with open(mount.path / "pending", "w") as file:
        file.write("precious")
        file.flush()
        os.fsync(file.fileno())
    for command in ("check", "recover"):
        assert "drowse unmount" in failure(rig.drowse(command, disk.source, check=False))
    mount.kill()
    return mount


def test_check_finds_the_stick_and_any_damage_on_it(rig, crashed):
    source, stick = crashed.disk.source, crashed.stick
    report = json.loads(rig.drowse("check", source, "--json").stdout)
    assert report["pending_changes"] > 0 and report["blocks"] >= 8 and not report["damaged"]

    with open(max(stick.files("S*.SEG"), key=os.path.getsize), "r+b") as segment:
        segment.seek(MIB // 2)
        segment.write(bytes(64))
    result = rig.drowse("check", source, "--flash", stick.folder, check=False)
    assert result.returncode == 1
    assert "DAMAGED" in result.stdout and "1 damaged" in result.stdout

    stick.unplug()
    assert "--flash" in failure(rig.drowse("check", source, check=False))


@pytest.mark.parametrize("command", ["check", "recover"])
def test_a_folder_that_was_never_mounted_is_left_as_it_is(rig, command):
    source, here = rig.disk().source, rig.folder()
    for stick in ([], ["--flash", rig.stick().folder]):
        assert str(source) in failure(rig.drowse(command, source, *stick, cwd=here, check=False))
    assert not list(source.iterdir()) and not list(here.iterdir())


def test_recover_exports_pending_changes_and_overwrites_nothing(rig, crashed):
    source, here = crashed.disk.source, rig.folder()
    assert "Exported 1 file" in rig.drowse("recover", source, cwd=here).stdout
    [exported] = here.glob("drowse-recovered-*/pending")
    assert exported.read_text() == "precious"
    assert not (source / "pending").exists()

    result = rig.drowse("recover", source, "--flash", crashed.stick.folder, "--to", here,
                        check=False)
    assert "empty" in failure(result)
    crashed.start()
    assert (source / "pending").read_text() == "precious"
