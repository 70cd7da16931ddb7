"""`drowse reload`: an upgrade or new settings, under programs that go on working."""

import json
import os
import shutil
from pathlib import Path

import pytest

from rig import Drowse, Mount, opened


@pytest.fixture
def installed(rig):
    """A mount whose program can be replaced, as a package manager does it."""
    place = rig.folder()
    shutil.copy(rig.drowse.program, place / "drowse")
    rig.drowse.program = place / "drowse"
    mount = rig.mount(rig.disk(), rig.stick())
    mount.sleep()
    return mount


def replace(program: Path, contents: bytes):
    new = program.with_name("new")
    new.write_bytes(contents)
    new.chmod(0o755)
    new.rename(program)


def test_an_upgrade_is_taken_up_while_files_stay_open(rig, installed: Mount):
    program, before = rig.drowse.program, installed.pid
    with opened(installed.path / "named") as named, opened(installed.path / "deleted") as deleted:
        (installed.path / "deleted").unlink()
        for fd in (named, deleted):
            os.write(fd, b"before ")
        replace(program, program.read_bytes())
        installed.command("reload")

        assert installed.status("pid") == installed.pid != before
        for pid in (installed.pid, installed.process.pid):
            assert os.path.samefile(f"/proc/{pid}/exe", program)
        installed.crash()
        for fd in (named, deleted):
            os.write(fd, b"after")
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            assert os.pread(fd, 99, 0) == b"before after"
    installed.unmount()
    assert (installed.disk.source / "named").read_text() == "before after"


def test_settings_are_read_again_even_from_inside_the_mount(rig):
    disk = rig.disk()
    config = disk.source / "my settings.conf"
    config.write_text("[disk]\nprofile = laptop\n[power]\nsource = ac\n")
    rig.drowse("mount", ".", "--config", config.name, "--set", "power.source=battery",
               "--log", "drowse.log", cwd=disk.source)

    def status():
        state = json.loads(rig.drowse("status", disk.source, "--json").stdout)
        return state["disk"]["profile"], state["power"]

    before = status()
    config.write_text("[disk]\r\nprofile = dk23da\r\n[power]\r\nsource = ac\r\n")
    rig.drowse("reload", disk.source)
    assert (before[0], status()) == ("laptop", ("dk23da", before[1]))
    rig.drowse("unmount", disk.source)
    assert "Handing the mount over" in (disk.source / "drowse.log").read_text()


@pytest.mark.parametrize("fault", ["settings", "broken program", "missing program"])
def test_a_reload_that_could_not_work_changes_nothing(rig, installed: Mount, fault):
    program, before = rig.drowse.program, installed.pid
    (installed.path / "file").write_text("pending")
    rig.drowse.program = Path(shutil.copy(program, rig.folder()))
    if fault == "settings":
        rig.drowse.config.write_text("[disk]\ncolour = red\n")
    elif fault == "broken program":
        replace(program, b"#!/bin/sh\necho 'libfoo.so is missing' >&2; exit 127\n")
    else:
        program.unlink()

    with installed.untouched():
        result = installed.command("reload", check=False)
    cause = {"settings": "colour", "broken program": "libfoo.so", "missing program": "No such file"}
    assert result.returncode == 1 and "goes on as it was" in result.stderr
    assert cause[fault] in result.stderr
    assert installed.status("pid") == before
    installed.crash()
    assert (installed.path / "file").read_text() == "pending"


def test_a_program_inside_its_own_mount_is_not_reloaded(rig):
    disk = rig.disk()
    shutil.copy(rig.drowse.program, disk.source)
    inside = Drowse(rig.folder(), disk.source / "drowse")
    inside("mount", disk.source, "--config", inside.config)
    result = rig.drowse("reload", disk.source, check=False)
    assert result.returncode == 1 and "lies in the mount" in result.stderr
    rig.drowse("unmount", disk.source)
