"""Programs that work in a mount at the same time, while the test does things to drowse."""

import errno
import multiprocessing
import os
import random
import traceback
from contextlib import contextmanager
from pathlib import Path
from typing import Callable, Iterator

from rig import ROOT, Mount, Rig, as_user, assert_same, snapshot, system, wait_until

from .generator import Generator
from .pair import Pair

_FORK = multiprocessing.get_context("fork")
# What one program can be told because another was quicker.
_LOST_RACE = {errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY, errno.EISDIR, errno.ENOTDIR,
              errno.EINVAL, errno.EPERM}


def _race(shared: Path, dice: random.Random) -> None:
    """One step in a folder that all programs fight over. Every file is 4096-byte records."""
    def path() -> Path:
        return shared.joinpath(*dice.choices("abc", k=dice.choice([1, 2, 2])))

    def append() -> None:
        with open(path(), "ab", buffering=0) as file:
            file.write(bytes([dice.randrange(1, 256)]) * 4096)

    def read() -> None:
        contents = path().read_bytes()
        for at in range(0, len(contents), 4096):
            assert contents[at] and contents[at:at + 4096] == contents[at:at + 1] * 4096, \
                f"the record at {at} of a shared file is torn"

    operations: list[Callable[[], object]] = [
        append, append, read, lambda: path().mkdir(), lambda: path().rmdir(),
        lambda: path().unlink(), lambda: path().rename(path()), lambda: os.link(path(), path()),
        lambda: os.listdir(path()),
        lambda: system.renameat2(path(), path(), system.RENAME_EXCHANGE)]
    try:
        dice.choice(operations)()
    except OSError as error:
        if error.errno not in _LOST_RACE:
            raise


class Crowd:
    """Each program has a folder of its own with a twin on a plain disk. All share one more."""

    def __init__(self, rig: Rig, mount: Mount, seed: int, programs: int = 3) -> None:
        self.mount, self.seed = mount, seed
        # mkfs.btrfs looks at every mount's source, and root may not look into an ordinary user's.
        in_the_way = rig.kind == "btrfs" and mount.user != ROOT
        if in_the_way:
            mount.unmount()
        self.plain = rig.disk(owner=mount.user).source
        if in_the_way:
            mount.start()
        self.names = [f"program{number}" for number in range(programs)]
        self._steps = _FORK.RawArray("q", programs)
        self._stop = _FORK.RawValue("b", 0)
        self._failures = rig.folder(mount.user)
        as_user(mount.user, (mount.path / "shared").mkdir)
        for name in self.names:
            as_user(mount.user, (self.plain / name).mkdir)
            as_user(mount.user, (mount.path / name).mkdir)

    def _work(self, number: int) -> None:
        self.mount.user.become()
        name = self.names[number]
        pair = Pair(self.plain / name, self.mount.path / name)
        generator = Generator(self.seed * 100 + number, pair.reference, self.mount.user == ROOT)
        dice = random.Random(self.seed * 100 + number)
        try:
            while not self._stop.value:
                pair.run(generator, 3)
                _race(self.mount.path / "shared", dice)
                self._steps[number] += 4
        except BaseException:
            (self._failures / name).write_text(f"{name}:\n{pair.story(25)}\n"
                                               + traceback.format_exc(limit=-2),
                                               errors="backslashreplace")

    def _require_no_failure(self) -> None:
        failures = [path.read_text() for path in sorted(self._failures.iterdir())]
        assert not failures, "\n".join(failures)

    def let_work(self, steps: int) -> None:
        """Returns when every program has made that many more steps."""
        goals = [done + steps for done in self._steps]

        def reached() -> bool:
            self._require_no_failure()
            return all(done >= goal for done, goal in zip(self._steps, goals))

        wait_until(reached, "the programs to get on", 90)

    @contextmanager
    def working(self) -> Iterator[None]:
        processes = [_FORK.Process(target=self._work, args=(number, ), daemon=True)
                     for number in range(len(self.names))]
        for process in processes:
            process.start()
        try:
            yield
        finally:
            self._stop.value = 1
            for process in processes:
                process.join()
        self._require_no_failure()
        assert [process.exitcode for process in processes] == [0] * len(processes)

    def unmount_and_compare(self) -> None:
        mount, source = self.mount, self.mount.disk.source
        mount.forget()
        # An ordinary user cannot read all that they made, and root cannot enter their mount.
        folder = "." if mount.user == ROOT else "shared"
        shown = as_user(mount.user, lambda: snapshot(mount.path / folder))
        mount.flush()
        assert mount.status("conflicts") == 0
        mount.unmount()
        assert_same(snapshot(source / folder), shown)
        for name in self.names:
            Pair(self.plain / name, source / name).compare(name)
