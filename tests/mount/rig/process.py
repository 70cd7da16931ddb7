"""Running programs and functions, as root or as somebody else, and waiting for things."""

import os
import pickle
import shutil
import subprocess
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Mapping, NoReturn, TypeVar, cast

import pytest

T = TypeVar("T")
Word = str | bytes | Path | int
Result = subprocess.CompletedProcess[str]


@dataclass(frozen=True)
class User:
    uid: int
    gid: int
    groups: tuple[int, ...] = ()

    def become(self) -> None:
        os.setgroups(self.groups)
        os.setgid(self.gid)
        os.setuid(self.uid)

    def popen_arguments(self) -> dict[str, Any]:
        if self == ROOT:
            return {}
        return {"user": self.uid, "group": self.gid, "extra_groups": list(self.groups)}


SHARED_GID = 61100
ROOT = User(0, 0)
ALICE = User(61001, 61001, (SHARED_GID,))
BOB = User(61002, 61002, (SHARED_GID,))
CAROL = User(61003, 61003)
# The one to run a daemon as: fusermount3 wants a user whom /etc/passwd knows.
NOBODY = User(65534, 65534)


def cannot_run(reason: str) -> NoReturn:
    """Skips the test, except in CI, where a test that does not run must not look green."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"cannot run: {reason}")
    pytest.skip(reason)


def need(*programs: str) -> None:
    for program in programs:
        if not shutil.which(program):
            cannot_run(f"{program} is not installed; run scripts/install-packages")


def words(command: tuple[Word, ...]) -> list[str]:
    return [str(word) if isinstance(word, int) else os.fsdecode(word) for word in command]


def run(*command: Word, cwd: Path | None = None, user: User = ROOT, check: bool = True,
        env: Mapping[str, str] | None = None, stdin: str = "", timeout_s: float = 120) -> Result:
    """Runs a program to its end. `env` is added to ours. A failure shows what it printed."""
    __tracebackhide__ = True
    result = subprocess.run(
        words(command), cwd=cwd, env={**os.environ, **(env or {})}, input=stdin,
        capture_output=True, text=True, errors="surrogateescape", timeout=timeout_s,
        **user.popen_arguments())
    if check and result.returncode != 0:
        raise AssertionError(f"{' '.join(words(command))!a} exited with {result.returncode}:\n"
                             + printable(result.stdout[-2000:] + result.stderr[-4000:]))
    return result


def printable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def as_user(user: User, function: Callable[[], T]) -> T:
    """Calls a function in a child process with a user's rights; returns or raises as it did."""
    reader, writer = os.pipe()
    pid = os.fork()
    if pid == 0:
        try:
            user.become()
            outcome: tuple[bool, Any] = (True, function())
        except BaseException as error:
            error.add_note(traceback.format_exc())
            outcome = (False, error)
        try:
            with open(writer, "wb") as pipe:
                pickle.dump(outcome, pipe)
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as answer:
        data = answer.read()
    os.waitpid(pid, 0)
    returned, value = pickle.loads(data)
    if not returned:
        raise value
    return cast(T, value)


def wait_until(condition: Callable[[], T], what: str, timeout_s: float = 30) -> T:
    """Returns the condition's first true value. `what` completes "waiting for ..."."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout_s
    pause_s = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up after {timeout_s} s waiting for {what}")
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, 0.2)
    return value


def _stat_fields(path: Path) -> list[str]:
    """Those after the name: the state, the parent and so on. Empty if it has gone."""
    try:
        return path.read_text(errors="replace").rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return []


def process_state(pid: int) -> str:
    """The letter that ps shows for it, or "" if it has gone."""
    return "".join(_stat_fields(Path(f"/proc/{pid}/stat"))[:1])


def thread_states(pid: int) -> set[str]:
    """The letters that ps shows for a process's threads."""
    try:
        threads = list(Path(f"/proc/{pid}/task").iterdir())
    except (FileNotFoundError, ProcessLookupError):
        return set()
    return {fields[0] for thread in threads if (fields := _stat_fields(thread / "stat"))}


def living_children(pid: int) -> list[int]:
    return [int(name) for name in os.listdir("/proc") if name.isdigit()
            and (fields := _stat_fields(Path(f"/proc/{name}/stat")))
            and int(fields[1]) == pid and fields[0] not in "ZX"]
