"""What `meson install` puts in place: the units and the helpers for mount(8)."""

import json
import os
import re
from pathlib import Path

import pytest

from rig import need, run, system
from rig.daemon import program

pytestmark = pytest.mark.unsanitized


@pytest.fixture
def prefix(rig):
    """Installs into an overlay, which is then laid over /usr for this test alone."""
    build, stage = program().parents[2], rig.folder()
    options = json.loads((build / "meson-info/intro-buildoptions.json").read_text())
    prefix = Path(next(option["value"] for option in options if option["name"] == "prefix"))
    run("meson", "install", "-C", build, "--no-rebuild", "--destdir", stage)
    staged = stage / prefix.relative_to("/")
    layers = {prefix: staged, Path("/sbin").resolve(): staged / "sbin"}
    for target, layer in layers.items():
        system.mount("overlay", target, "overlay", options=f"lowerdir={layer}:{target}")
    yield prefix
    for target in reversed(layers):
        system.umount(target, lazy=True)


@pytest.mark.parametrize("kind", ["system", "user"])
def test_systemd_finds_no_fault_in_the_unit(rig, prefix, kind):
    need("systemd-analyze")
    unit = prefix / f"lib/systemd/{kind}/drowse@home-ada.service"
    result = run("systemd-analyze", "verify", f"--{kind}", "--man=no", unit,
                 env={"XDG_RUNTIME_DIR": str(rig.folder())})
    assert "drowse" not in result.stdout + result.stderr


@pytest.mark.parametrize("kind", ["suspend", "hibernate", "hybrid-sleep", "suspend-then-hibernate"])
def test_each_way_to_sleep_freezes_programs_first(prefix, kind):
    need("systemd-analyze")
    result = run("systemd-analyze", "verify", "--man=no", f"systemd-{kind}.service",
                 env={"SYSTEMD_LOG_LEVEL": "debug"})
    helper = prefix / "libexec/drowse/freeze-programs"
    assert re.search(rf"ExecStartPre:\s+Command Line: {helper} pre", result.stdout)
    assert os.access(helper, os.X_OK)


def test_a_line_in_fstab_mounts_and_umount_waits_for_the_flush(rig, prefix):
    disk, stick, target = rig.disk(), rig.stick(), rig.root / "my home"
    target.mkdir()
    fstab = rig.folder() / "fstab"
    fstab.write_text(f"{disk.source} {rig.root}/my\\040home drowse defaults,nofail,noexec,"
                     f"flash={stick.folder},config={rig.drowse.config},disk.profile=laptop,"
                     "power.source=battery,x-systemd.automount 0 0\n")
    for _ in range(2):
        run("mount", "--all", "--fstab", fstab)
    [entry] = system.fuse_mounts(target)
    assert "noexec" in entry.options
    assert json.loads(rig.drowse("status", target, "--json").stdout)["disk"]["profile"] == "laptop"

    rig.drowse("sleep", target)
    (target / "pending").write_text("flushed" * 100000)
    filler = disk.fill()
    assert "stays mounted" in run("umount", target, check=False).stderr
    filler.unlink()
    run("umount", target)
    assert (disk.source / "pending").read_text() == "flushed" * 100000
    disk.unplug()
    stick.unplug()


@pytest.mark.parametrize("option, complaint", [("sync", "unknown option sync"),
                                               ("disk.profile=tape", "laptop")])
def test_a_wrong_option_is_named_and_nothing_is_mounted(rig, prefix, option, complaint):
    source = rig.folder()
    result = run("mount", "-t", "drowse", "-o", option, source, source, check=False)
    assert result.returncode != 0 and complaint in result.stderr
    assert not system.fuse_mounts(source)
