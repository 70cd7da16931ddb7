"""A reference folder and a folder under test, kept in step."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from rig import ROOT, Snapshot, User, as_user, differences, snapshot, system

from . import quirks
from .generator import Generator
from .side import Contents, Side, Step, clock_free
from .user_side import UserSide


class Mismatch(AssertionError):
    pass


def seen_by(user: User, root: Path, identity: bool = False) -> Snapshot:
    if user == ROOT:
        return snapshot(root, identity)
    return as_user(user, lambda: snapshot(root, identity, skip_closed=True))


def comparable(user: User, root: Path) -> Snapshot:
    tree = seen_by(user, root)
    for entry in tree.values():
        entry["mtime"] = clock_free(entry["mtime"])
    return tree


def require_same(what: str, actual: Snapshot, expected: Snapshot) -> None:
    if lines := differences(actual, expected):
        raise Mismatch(f"{what}:\n  " + "\n  ".join(lines[:10]))


def explain(actual: object, expected: object) -> str:
    text = f"the plain disk gave {expected!a:.600}\nthe mount gave      {actual!a:.600}"
    if isinstance(actual, Contents) and isinstance(expected, Contents):
        wrong = [i for i, (a, b) in enumerate(zip(actual, expected)) if a != b]
        if wrong:
            at = wrong[0]
            text += (f"\nbytes {at} to {wrong[-1]} differ: {actual[at:at + 8].hex()}... "
                     f"instead of {expected[at:at + 8].hex()}...")
    return text


class Pair:
    def __init__(self, reference: Path, subject: Path, owner: User = ROOT) -> None:
        self.reference = Side(reference, owner)
        self.subject = Side(subject) if owner == ROOT else UserSide(subject, owner)
        self.history: list[tuple[Step, object]] = []
        self.kind = system.holder_of(reference).kind

    def perform(self, step: Step, compare: bool = True) -> None:
        if step.name in ("open", "save", "cat") and self._is_special(step.arguments[0]):
            return
        expected = self.reference.perform(step)
        self.history.append((step, expected))
        actual = self.subject.perform(step)
        if compare and not quirks.same_result(self.kind, step, actual, expected):
            raise Mismatch(f"{step}\n{explain(actual, expected)}")
        for further in quirks.steps_that_even_out(self.kind, step, expected, self.reference):
            self.perform(further, compare)

    def _is_special(self, path: str) -> bool:
        """What opening a device or a FIFO does is not up to the file system."""
        with suppress(OSError):
            kind = stat.S_IFMT(os.stat(self.reference.path(path)).st_mode)
            return kind not in (stat.S_IFREG, stat.S_IFDIR)
        return False

    def run(self, generator: Generator, steps: int) -> None:
        for _ in range(steps):
            self.perform(generator.next())

    def close_all(self) -> None:
        self.reference.close_all()
        self.subject.close_all()

    def stop(self) -> None:
        self.reference.stop()
        self.subject.stop()

    def compare(self, what: str, user: User = ROOT) -> None:
        require_same(f"{what} differs from the plain disk", comparable(user, self.subject.root),
                     comparable(user, self.reference.root))

    def story(self, last: int) -> str:
        lines = [f"{number:5} {step}" + ("" if result is None else f" -> {result!a:.150}")
                 for number, (step, result) in enumerate(self.history)]
        return "\n".join(lines[-last:])
