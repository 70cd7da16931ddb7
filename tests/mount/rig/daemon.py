"""The program under test: its commands, and a daemon with its mount."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Callable, Iterator, Mapping

from . import system
from .device import Disk, Stick
from .process import (ROOT, Result, User, Word, as_user, cannot_run, living_children, printable,
                      run, thread_states, wait_until, words)
from .snapshot import differences, snapshot

PROJECT = Path(__file__).resolve().parents[3]
Settings = Mapping[str, object]

# The disk sleeps when a test says so, and unused files stay off the stick. A test passes None to
# get a setting's real default.
TEST_SETTINGS: Settings = {"power.source": "battery", "disk.timeout": "1h", "hoard.fill": "off"}

# libudev draws random bytes into a static buffer of its own, from whichever thread calls it.
_TSAN_SUPPRESSIONS = "race_top:getrandom\n"


def program() -> Path:
    return Path(os.environ.get("DROWSE", PROJECT / "build/src/cli/drowse")).absolute()


class Drowse:
    """Runs $DROWSE, or `other`, so that sanitizers report into `reports`, whoever the user is."""

    def __init__(self, root: Path, other: Path | None = None) -> None:
        self.root, self.program = root, other or program()
        self.reports = root / "reports"
        self.reports.mkdir()
        self.reports.chmod(0o1777)
        # Keeps this machine's own settings out of the test.
        self.config = root / "empty.conf"
        self.config.touch()
        self.suppressions = root / "tsan.supp"
        self.suppressions.write_text(_TSAN_SUPPRESSIONS)

    def executable(self, user: User = ROOT) -> Path:
        if not self.program.exists():
            cannot_run(f"{self.program} is not built; build it or set DROWSE")
        if user == ROOT:
            return self.program
        # The checkout may be in a folder that other users cannot enter.
        copy = self.root / "drowse"
        if not copy.exists():
            shutil.copy(self.program, copy)
        return copy

    def environment(self, user: User = ROOT) -> dict[str, str]:
        log = f"log_path={self.reports}/sanitizer"
        env = {"ASAN_OPTIONS": f"{log}:detect_stack_use_after_return=1:handle_abort=1",
               "UBSAN_OPTIONS": f"{log}:print_stacktrace=1:halt_on_error=1",
               "TSAN_OPTIONS": f"{log}:second_deadlock_stack=1:suppressions={self.suppressions}"}
        if user != ROOT:
            home = self.root / f"user{user.uid}"
            home.mkdir(mode=0o700, exist_ok=True)
            os.chown(home, user.uid, user.gid)
            env |= {"HOME": str(home), "XDG_RUNTIME_DIR": str(home)}
        return env

    def __call__(self, *arguments: Word, user: User = ROOT, check: bool = True,
                 env: Mapping[str, str] | None = None, cwd: Path | None = None,
                 timeout_s: float = 120) -> Result:
        """With check=False the command may fail, but it may never crash."""
        __tracebackhide__ = True
        result = run(self.executable(user), *arguments, user=user, check=check,
                     cwd=cwd or self.root, env={**self.environment(user), **(env or {})},
                     timeout_s=timeout_s)
        assert result.returncode >= 0, \
            f"drowse {words(arguments)} died of signal {-result.returncode}:\n{result.stderr}"
        return result

    def start(self, *arguments: Word, log: Path, user: User = ROOT,
              env: Mapping[str, str] | None = None) -> subprocess.Popen[bytes]:
        with open(log, "ab") as output:
            return subprocess.Popen(
                words((self.executable(user), *arguments)), cwd=self.root,
                env={**os.environ, **self.environment(user), **(env or {})},
                stdin=subprocess.DEVNULL, stdout=output, stderr=output, **user.popen_arguments())


class Mount:
    """A daemon in the foreground and its mount at `path`. It can be started again once it ends."""

    def __init__(self, drowse: Drowse, disk: Disk, stick: Stick | None, path: Path, log: Path,
                 settings: Settings, user: User, env: Mapping[str, str] | None) -> None:
        self.drowse, self.disk, self.stick, self.path = drowse, disk, stick, path
        self.log_path, self.user, self.env = log, user, env
        self.settings = {**TEST_SETTINGS, **settings}
        self.process: subprocess.Popen[bytes] | None = None
        self.crashes = 0  # that the test has caused

    def arguments(self) -> list[Word]:
        arguments: list[Word] = ["mount", self.disk.source]
        if self.path != self.disk.source:
            arguments.append(self.path)
        if self.stick:
            arguments += ["--flash", self.stick.folder]
        motor: Settings = {}
        if self.disk.timing:
            motor = {"disk.control": "command", "disk.command": self.disk.motor.stop_command}
        for name, value in {**motor, **self.settings}.items():
            if value is not None:
                arguments += ["--set", f"{name}={value}"]
        return [*arguments, "--config", self.drowse.config]

    def start(self, ready: bool = True, timeout_s: float = 60) -> None:
        """Returns once it serves and, if `ready` and there is a stick, once the disk may sleep."""
        __tracebackhide__ = True
        process = self._spawn()

        def serving() -> bool:
            if process.poll() is not None:
                self.process = None
                raise AssertionError(f"drowse mount exited with {process.returncode}:\n"
                                     + self.log()[-2000:])
            return bool(self.entry()) \
                and self.command("status", check=False, find_leaks=False).returncode == 0

        wait_until(serving, "the mount", timeout_s)
        if ready and self.stick:
            self.wait_for("flash.state", "ready", timeout_s=timeout_s)

    def refusal(self) -> str:
        """Starts a daemon that must fail, and returns what it said."""
        __tracebackhide__ = True
        said = len(self.log()) if self.log_path.exists() else 0
        process = self._spawn()
        wait_until(lambda: process.poll() is not None or self.entry(), "the refusal", 60)
        assert process.poll() is not None, "it mounted"
        assert self.wait_for_exit() == 1
        return self.log()[said:]

    def _spawn(self) -> subprocess.Popen[bytes]:
        assert not self.process, "the daemon is still running"
        self.process = self.drowse.start(*self.arguments(), "--foreground", log=self.log_path,
                                         user=self.user, env=self.env)
        return self.process

    def entry(self) -> system.MountEntry | None:
        return next((m for m in reversed(system.fuse_mounts(self.path)) if m.path == self.path),
                    None)

    @property
    def pid(self) -> int:
        """The daemon: the living child of the process that was started, or that if it has none."""
        assert self.process
        return max(living_children(self.process.pid), default=self.process.pid)

    def log(self) -> str:
        return printable(os.fsdecode(self.log_path.read_bytes()))

    def command(self, name: str, *arguments: Word, check: bool = True,
                find_leaks: bool = True) -> Result:
        """
        Runs `drowse NAME MOUNT ARGUMENTS` as the mount's owner. Under ASan the search for leaks is
        half of a command's time, so the rig's most frequent commands go without it.
        """
        __tracebackhide__ = True
        env = self.env if find_leaks else {**(self.env or {}), "LSAN_OPTIONS": "detect_leaks=0"}
        return self.drowse(name, self.path, *arguments, user=self.user, check=check, env=env)

    def status(self, field: str = "") -> Any:
        """All of `status --json`, or one field such as "disk.state"."""
        value = json.loads(self.command("status", "--json", find_leaks=False).stdout)
        for key in filter(None, field.split(".")):
            value = value[key]
        return value

    def wait_for(self, field: str, *values: object, timeout_s: float = 60) -> None:
        __tracebackhide__ = True
        wait_until(lambda: self.status(field) in values, f"{field} to be one of {values}",
                   timeout_s)

    def sleep(self) -> None:
        self.command("sleep", find_leaks=False)

    def sleep_cold(self) -> None:
        """As sleep(), and untouched() will also see a look at what was written since the start."""
        self.flush()
        self.disk.sync()
        self.sleep()

    def flush(self) -> None:
        self.command("flush", find_leaks=False)

    def eject(self) -> None:
        self.command("eject")

    def adopt(self, stick: Stick, *arguments: Word, ready: bool = True) -> None:
        self.stick = stick
        self.command("adopt", stick.folder, *arguments)
        if ready:
            self.wait_for("flash.state", "ready")

    def hoard_all(self) -> None:
        """Pins the whole tree and copies it to the stick."""
        self.command("hoard", "--pin", self.path)

    def forget(self) -> None:
        """Makes the kernel forget this mount's unused names and files, sparing other caches."""
        entry = self.entry()
        assert entry
        flags = {"nosuid": system.MS_NOSUID, "nodev": system.MS_NODEV,
                 "noatime": system.MS_NOATIME}
        system.mount("none", self.path,
                     flags=system.MS_REMOUNT | sum(flags.get(name, 0) for name in entry.options))

    @contextmanager
    def untouched(self) -> Iterator[None]:
        """Promise 1: fails if the disk gets a request during the block, or drowse wakes it."""
        __tracebackhide__ = True
        before = self.status("disk")
        assert before["state"] == "asleep"
        with self.disk.untouched():
            yield
            after = self.status("disk")
            assert (after["state"], after["wakeups"]) == ("asleep", before["wakeups"]), \
                "the disk woke:\n" + self.command("why", check=False).stdout

    def require_to_show_the_source(self) -> None:
        """For a mount beside its source, which follows outside changes after a moment."""
        __tracebackhide__ = True
        wrong: list[str] = []

        def same() -> bool:
            try:
                wrong[:] = differences(as_user(self.user, lambda: snapshot(self.path)),
                                       snapshot(self.disk.source))
            except OSError as error:
                wrong[:] = [repr(error)]
            return not wrong

        with suppress(AssertionError):
            wait_until(same, "the mount to follow", 20)
        assert not wrong, "the mount differs from the source:\n" + "\n".join(wrong)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The daemon does nothing during the block."""
        def stopped() -> bool:
            if thread_states(pid) == {"T"}:
                return True
            # A thread that waits for an answer from its own mount stops only once it has it.
            os.kill(pid, signal.SIGCONT)
            time.sleep(0.01)
            os.kill(pid, signal.SIGSTOP)
            return False

        pid = self.pid
        os.kill(pid, signal.SIGSTOP)
        try:
            time.sleep(0.01)
            wait_until(stopped, "the daemon to stop")
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    def wait_for_exit(self, timeout_s: float = 60) -> int:
        assert self.process
        status = self.process.wait(timeout_s)
        self.process = None
        return status

    def unmount(self) -> None:
        __tracebackhide__ = True
        self.command("unmount")
        assert not self.entry(), "still mounted after drowse unmount"
        status = self.wait_for_exit()
        assert status == 0, f"the daemon exited with {status}"

    def remount(self, ready: bool = True) -> None:
        self.unmount()
        self.start(ready)

    def crash(self, how: signal.Signals = signal.SIGKILL) -> None:
        """Kills the daemon alone, and returns once another has taken the mount over."""
        __tracebackhide__ = True
        pid = self.pid
        self.crashes += 1
        os.kill(pid, how)

        def replaced() -> bool:
            assert self.process and self.process.poll() is None, self.log()[-2000:]
            result = self.command("status", "--json", check=False, find_leaks=False)
            return result.returncode == 0 and json.loads(result.stdout)["pid"] != pid

        wait_until(replaced, "the next daemon", 60)

    def kill(self, detach: bool = True) -> None:
        """
        kill -9 of the daemon and its supervisor. Without `detach` the dead mount point stays, as it
        would in life.
        """
        self._reap(self._kill_both(), detach)

    def cut_power(self, in_the_dark: Callable[[], object] = lambda: None) -> None:
        """Daemon, disk and stick die together. Both devices come back with what was synced."""
        pid = self._kill_both()
        devices = [device for device in (self.stick, self.disk) if device and device.plugged]
        for device in devices:
            device.cut()
        self._reap(pid, detach=True)
        in_the_dark()
        for device in devices:
            device.replug()

    def _kill_both(self) -> int:
        assert self.process
        pid = self.pid
        self.process.kill()
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
        return pid

    def _reap(self, pid: int, detach: bool) -> None:
        status = self.wait_for_exit()
        wait_until(lambda: thread_states(pid) <= {"Z", "X"}, "the daemon to die", 60)
        assert status == -signal.SIGKILL, f"the daemon had already ended with {status}"
        if detach:
            system.umount(self.path, lazy=True)
