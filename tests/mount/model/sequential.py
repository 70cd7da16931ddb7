"""One program's steps, with everything that can happen to drowse in between."""

import os
import random
import subprocess
import time
from collections import Counter
from typing import Callable, Iterable, Iterator

from rig import ROOT, Rig, User, as_user, drop_caches, opened

from . import CHECK_INVARIANTS
from .generator import Generator
from .pair import Mismatch, Pair, require_same, seen_by
from .side import Step

EVENTS = {"sleep": 16, "flush": 4, "wake": 3, "forget": 10, "hoard": 3, "compare": 3, "eject": 1,
          "pull": 1, "remount": 2, "kill": 3, "crash": 2, "cut_power": 2, "unmount": 1}
STEPS_PER_EVENT = 25
BALLAST_FOLDERS, BALLAST_FILES = 10, 1000
STEPS_BEFORE_MOUNTING = 150


class Run:
    """Any selection of one run's steps can be played again, which is what shrinking does."""

    def __init__(self, rig: Rig, seed: int, user: User = ROOT) -> None:
        self.seed, self.user = seed, user
        self.disk, self.stick = rig.disk(owner=user), rig.stick(owner=user)
        self.plain = rig.disk(owner=user)
        # Odd seeds mount beside the source; one in four overflows its RAM all the time.
        self.mount = rig.mount(self.disk, self.stick, beside=seed % 2 == 1, start=False, user=user,
                               settings={"writeback.limit": "2M" if seed % 4 == 3 else None},
                               env=CHECK_INVARIANTS)
        # Half the seeds work beside so many files that drowse cannot keep all folders in memory.
        crowded = seed % 8 >= 4
        # A user cannot mount a source that they have closed.
        self.inner = "work" if crowded or user != ROOT else "."
        if self.inner == "work":
            for root in (self.plain.source, self.disk.source):
                as_user(user, (root / "work").mkdir)
        if crowded:
            for number in range(BALLAST_FOLDERS):
                (self.disk.source / f"ballast{number}").mkdir()
                for name in range(BALLAST_FILES):
                    os.mknod(f"{self.disk.source}/ballast{number}/{name}")
        self.pair = Pair(self.plain.source / self.inner, self.disk.source / self.inner, user)
        self.with_pending: Counter[str] = Counter()
        self.flusher: subprocess.Popen[bytes] | None = None

    def invent(self, count: int) -> Iterator[Step]:
        generator = Generator(self.seed, self.pair.reference, self.user == ROOT)
        dice = random.Random(self.seed)
        for _ in range(STEPS_BEFORE_MOUNTING):
            yield generator.next()
        yield Step("", "sleep")
        for _ in range(count):
            if dice.randrange(STEPS_PER_EVENT) == 0:
                event = dice.choices(list(EVENTS), list(EVENTS.values()))[0]
                yield Step("", event)
                if event in ("remount", "kill", "crash", "cut_power") and dice.random() < 0.5:
                    yield Step("", "sleep")
            yield generator.next()

    def play(self, steps: Iterable[Step]) -> None:
        try:
            for step in steps:
                if step.user:
                    # Unmounted, both sides are plain disks, and one of them shows .drowse.
                    self.pair.perform(step, compare=bool(self.mount.process))
                else:
                    self._happen(step)
            self._finish()
        finally:
            self.pair.stop()

    def _happen(self, step: Step) -> None:
        if not self.mount.process:
            self._start()
        if self.flusher and self.flusher.wait() != 0:
            raise Mismatch("drowse flush failed")
        status = self.mount.status()
        self.pair.history.append((step, f"was {status['disk']['state']}, stick "
                                  f"{status['flash']['state']}, {status['pending']['changes']} "
                                  "pending"))
        self.with_pending[step.name] += status["pending"]["changes"] > 0
        problems = status["conflicts"] or status["pending"]["problem"]
        if problems:
            raise Mismatch(f"drowse reports conflicts or problems that nobody caused: {problems}")
        getattr(self, step.name)()

    def _finish(self) -> None:
        self._happen(Step("", "compare"))
        shown = seen_by(self.user, self.pair.subject.root)
        self.unmount()
        require_same("the disk differs from what the mount showed",
                     seen_by(self.user, self.pair.subject.root), shown)

    def _start(self) -> None:
        self.pair.close_all()
        self.mount.start()
        self.pair.subject.root = self.mount.path / self.inner

    def _need_stick(self) -> None:
        if self.mount.status("flash.state") not in ("ready", "attaching"):
            self.mount.adopt(self.stick)

    def _make_durable(self) -> None:
        """A crash leaves a state that existed, so one fsync vouches for all before it."""
        def sync() -> None:
            with opened(self.mount.path, os.O_RDONLY) as root:
                os.fsync(root)

        self.pair.close_all()
        as_user(self.user, sync)

    # Events

    def sleep(self) -> None:
        self._need_stick()
        self.mount.sleep()

    def flush(self) -> None:
        self.mount.flush()

    def wake(self) -> None:
        """Ends the sleep, and leaves the flush to race with the steps that follow."""
        self.flusher = self.mount.drowse.start("flush", self.mount.path, log=self.mount.log_path,
                                               user=self.user)
        time.sleep(0.005)

    def forget(self) -> None:
        self.mount.forget()
        as_user(self.user, lambda: [path.stat() for path in self.mount.path.glob("ballast*/0")])
        if self.seed % 4 == 0:
            drop_caches()

    def hoard(self) -> None:
        self._need_stick()
        self.mount.hoard_all()
        self.mount.sleep()

    def compare(self) -> None:
        """Also checks that a flush changes nothing at all that a program can see."""
        self.mount.forget()
        self.pair.compare("the mount", self.user)
        before = seen_by(self.user, self.pair.subject.root, identity=True)
        self.mount.flush()
        self.mount.forget()
        require_same("a flush changed the mount",
                     seen_by(self.user, self.pair.subject.root, identity=True), before)

    def eject(self) -> None:
        self.mount.eject()

    def pull(self) -> None:
        self.stick.pull()
        self.mount.eject()
        self.stick.plug()

    def unmount(self) -> None:
        """Until the next event, the steps change the source behind drowse's back."""
        self.pair.close_all()
        self.mount.unmount()
        self.pair.subject.root = self.disk.source / self.inner
        self.pair.compare("the disk")

    def remount(self) -> None:
        self.unmount()
        self._start()

    def kill(self) -> None:
        self._make_durable()
        self.mount.kill()
        self._start()

    def crash(self) -> None:
        """Files stay open, and nothing is synced first."""
        self.mount.crash()

    def cut_power(self) -> None:
        self._make_durable()
        # For changes that went straight to the disk, an fsync vouches for one file only.
        if self.mount.status("disk.state") == "awake":
            self.mount.flush()
        self.mount.cut_power()
        self._start()


def shrink(steps: list[Step], fails: Callable[[list[Step]], bool], limit_s: float) -> list[Step]:
    """Leaves out ever smaller runs of steps for as long as the failure stays."""
    deadline = time.monotonic() + limit_s
    width = len(steps) // 2
    while width:
        start = 0
        while start < len(steps) and time.monotonic() < deadline:
            shorter = steps[:start] + steps[start + width:]
            if fails(shorter):
                steps = shorter
            else:
                start += width
        width //= 2
    return steps
