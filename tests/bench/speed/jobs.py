"""The everyday jobs, as shell commands that run in an empty folder, in this order."""

from pathlib import Path
from typing import NamedTuple

from rig import run
from rig.programs import GIT_ENVIRONMENT

from .. import sources
from .files import write_noise

LARGE_MIB = 192
COMMITS = 1000


class Job(NamedTuple):
    """`prepare` is not timed. `needs` is the job whose files it uses. $IN holds the inputs."""
    title: str
    command: str
    prepare: str = ":"
    needs: str | None = None
    cold: bool = False


def _warm(title: str, command: str, times: int, needs: str, first: str = ":") -> Job:
    return Job(f"{title}, {times} times", f"for _ in $(seq {times}); do {command}; done",
               f"{first}; {command}", needs)


_READ = "dd if=large of=/dev/null bs=1M status=none"

JOBS = {
    "write": Job(f"write {LARGE_MIB} MiB and fsync",
                 'dd if="$IN/large" of=large bs=1M conv=fsync status=none',
                 'cat "$IN/large" >/dev/null'),
    "cold-read": Job("read it cold", _READ, needs="write", cold=True),
    "warm-read": _warm("read it warm", _READ, 10, "write"),
    "copy": Job("`cp -a` a source tree", 'cp -a "$IN/tree" tree', 'tar c -C "$IN" tree | wc -c'),
    "git-add": Job("`git add`", "git -C tree add .", "git -C tree init -q; tar c tree | wc -c",
                   "copy"),
    "git-status": _warm("`git status`", "git -C tree status --porcelain", 20, "git-add",
                        "git -C tree -c gc.auto=0 commit -qm Start"),
    "grep": _warm("warm `grep -r`", "grep -rlF --exclude-dir=.git EINVAL tree", 5, "copy"),
    "sqlite": Job(f"{COMMITS:,} SQLite commits", 'sqlite3 -bail history.db <"$IN/commits.sql"',
                  "sqlite3 history.db 'PRAGMA journal_mode=WAL; CREATE TABLE visits(url, data)'"),
    "remove": Job("`rm -r` the tree", "rm -rf tree", "find tree | wc -l", "git-add"),
}


def shell(command: str, folder: Path, inputs: Path) -> None:
    run("sh", "-ec", command, cwd=folder, env={**GIT_ENVIRONMENT, "IN": str(inputs)}, timeout_s=600)


def with_needs(names: list[str]) -> list[str]:
    wanted = set(names)
    for name, job in reversed(JOBS.items()):
        if name in wanted and job.needs:
            wanted.add(job.needs)
    return [name for name in JOBS if name in wanted]


def make_inputs(folder: Path) -> None:
    write_noise(folder / "large", LARGE_MIB)
    sources.gather(folder / "tree")
    (folder / "commits.sql").write_text("PRAGMA synchronous=FULL;\n" + "".join(
        f"INSERT INTO visits VALUES ('page {n}', randomblob(200));\n" for n in range(COMMITS)))
