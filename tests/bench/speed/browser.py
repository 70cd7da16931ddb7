"""The part `browser`: how long a disk sleeps under a browser whose profile is in the mount."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, NamedTuple

from rig import Mount, run, wait_until

from ..markdown import Figure, megabytes, progress
from ..workshop import GIB, Workshop
from .options import Options

WARM_PAGES, MEASURED_S = 3, 180
STICK_BYTES = 8 * GIB
BROWSERS = {
    "chromium": ["--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-port=0",
                 "--user-data-dir={profile}"],
    "firefox-esr": ["--headless", "--no-remote", "--profile", "{profile}"],
}


class Sample(NamedTuple):
    pages: int
    profile_bytes: int
    memory_bytes: int
    journal_bytes: int
    stick_bytes: int
    wakeups: int


@contextmanager
def _browsing(name: str, home: Path, log: Path) -> Iterator[None]:
    """In namespaces of its own, so that it reaches no network and all its processes end at once."""
    (home / "profile").mkdir(parents=True)
    with open(log, "wb") as output:
        process = subprocess.Popen(
            ["unshare", "--net", "--pid", "--mount-proc", "--kill-child", sys.executable, "-m",
             "bench.speed.web_site", name,
             *(word.format(profile=home / "profile") for word in BROWSERS[name])],
            env={**os.environ, "HOME": str(home)}, stdin=subprocess.DEVNULL, stdout=output)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def _pages(log: Path) -> int:
    return len(log.read_text().splitlines())


def _sample(mount: Mount, log: Path) -> Sample:
    # A file that the browser deletes meanwhile makes du fail, after it has counted the others.
    sizes = run("du", "--summarize", "--bytes", mount.path, check=False).stdout
    status = mount.status()
    return Sample(_pages(log), int(sizes.split()[0]), status["pending"]["bytes"],
                  status["areas"]["writeback"]["used_bytes"], status["flash"]["written_bytes"],
                  status["disk"]["wakeups"])


def _measure_browser(name: str, options: Options) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        mount = workshop.mount(workshop.disk(16 * GIB), workshop.stick(STICK_BYTES),
                               {"disk.timeout": None, **options.settings})
        mount.start()
        log = workshop.new_path("pages")
        with _browsing(name, mount.path / "home", log):
            wait_until(lambda: _pages(log) > WARM_PAGES, f"{name} to browse", 180)
            mount.sleep()
            before = _sample(mount, log)
            time.sleep(MEASURED_S)
            grown = Sample(*(b - a for a, b in zip(before, _sample(mount, log))))
            status = mount.status()
            if grown.wakeups:
                progress(mount.command("why").stdout)

    def per_minute(count: int) -> str:
        return megabytes(count * 60 / MEASURED_S)

    figures = [
        Figure(f"{name}: pages in {MEASURED_S} s", str(grown.pages)),
        Figure(f"{name}: wake-ups meanwhile", str(grown.wakeups), "0", grown.wakeups == 0)]
    if grown.wakeups:  # then a flush has emptied what was being measured
        return figures
    minutes = MEASURED_S / 60 * min(
        status["pending"]["limit_bytes"] / grown.memory_bytes,
        status["areas"]["writeback"]["room_bytes"] / grown.journal_bytes)
    return figures + [
        Figure(f"{name}: a minute's growth of its files", per_minute(grown.profile_bytes)),
        Figure(f"{name}: of pending changes in RAM", per_minute(grown.memory_bytes)),
        Figure(f"{name}: of the journal", per_minute(grown.journal_bytes)),
        Figure(f"{name}: a minute's writes to the stick", per_minute(grown.stick_bytes)),
        Figure(f"{name}: sleep until RAM or journal is full, extrapolated", f"{minutes:.0f} min",
               "at least 60 min", minutes >= 60)]


def measure(options: Options) -> list[Figure]:
    return [figure for name in BROWSERS for figure in (
        _measure_browser(name, options) if shutil.which(name)
        else [Figure(name, "not installed", "runs", False)])]
