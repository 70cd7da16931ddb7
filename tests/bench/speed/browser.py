"""The part `browser`: how long a disk sleeps under a browser whose profile is in the mount."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Iterator, NamedTuple

from rig import Mount, opened, run, wait_until

from ..markdown import Figure, megabytes, progress
from ..workshop import GIB, Workshop
from .options import Options

WARM_PAGES, MINUTES = 3, 60
STICK_BYTES, OTHER_FILES = 4 * GIB, 100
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


def _mount_with_a_full_stick(workshop: Workshop, options: Options) -> Mount:
    """The other files are unwritten extents, which take room on the stick alone."""
    disk = workshop.disk(16 * GIB)
    for number in range(OTHER_FILES):
        with opened(disk.source / f"other{number}") as fd:
            os.posix_fallocate(fd, 0, STICK_BYTES // OTHER_FILES)
    mount = workshop.mount(disk, workshop.stick(STICK_BYTES),
                           {"disk.timeout": None, **options.settings})
    mount.start()
    mount.drowse("hoard", mount.path, timeout_s=900)
    return mount


def _figures(name: str, samples: list[Sample]) -> list[Figure]:
    first, last = samples[0], samples[-1]
    # A wake-up flushes, which empties what is being measured.
    asleep = [sample for sample in samples if sample.wakeups == first.wakeups]
    grown = Sample(*(b - a for a, b in zip(first, asleep[-1])))

    def per_minute(count: int) -> str:
        return megabytes(count / max(len(asleep) - 1, 1))

    wakeups = last.wakeups - first.wakeups
    return [
        Figure(f"{name}: pages in {MINUTES} minutes", str(last.pages - first.pages)),
        Figure(f"{name}: wake-ups meanwhile", str(wakeups), "at most 1", wakeups <= 1),
        Figure(f"{name}: the first sleep", f"{len(asleep) - 1} min"),
        Figure(f"{name}: in that, a minute's growth of its files", per_minute(grown.profile_bytes)),
        Figure(f"{name}: of pending changes in RAM", per_minute(grown.memory_bytes)),
        Figure(f"{name}: of the journal", per_minute(grown.journal_bytes)),
        Figure(f"{name}: a minute's writes to the stick", per_minute(grown.stick_bytes))]


def measure(options: Options) -> list[Figure]:
    """The browsers run side by side, each on a mount of its own."""
    names = [name for name in BROWSERS if shutil.which(name)]
    samples: dict[str, list[Sample]] = {name: [] for name in names}
    with Workshop(options.scratch, 60 * MINUTES + 1800) as workshop, ExitStack() as stack:
        mounts = {name: _mount_with_a_full_stick(workshop, options) for name in names}
        logs = {name: workshop.new_path("pages") for name in names}
        for name, mount in mounts.items():
            stack.enter_context(_browsing(name, mount.path / "home", logs[name]))
            wait_until(lambda: _pages(logs[name]) > WARM_PAGES, f"{name} to browse", 300)
        for mount in mounts.values():
            mount.sleep()
        began_s = time.monotonic()
        for minute in range(MINUTES + 1 if names else 0):
            time.sleep(max(0, began_s + 60 * minute - time.monotonic()))
            for name, mount in mounts.items():
                samples[name].append(_sample(mount, logs[name]))
                progress(f"{name}, minute {minute}: {samples[name][-1]}")
        for name, mount in mounts.items():
            progress(f"{name}: {mount.command('why').stdout}")
    return [figure for name in BROWSERS for figure in (
        _figures(name, samples[name]) if name in names
        else [Figure(name, "not installed", "runs", False)])]
