"""Real programs to run on a mount, and a real source tree for them to work in."""

import shutil
from pathlib import Path

from .daemon import PROJECT
from .process import ROOT, User, Word, need, run

GIT_ENVIRONMENT = {
    "GIT_CONFIG_GLOBAL": "/dev/null", "GIT_CONFIG_NOSYSTEM": "1",
    "GIT_AUTHOR_NAME": "Test", "GIT_AUTHOR_EMAIL": "test@example.org",
    "GIT_COMMITTER_NAME": "Test", "GIT_COMMITTER_EMAIL": "test@example.org",
}


def git(repository: Path, *arguments: Word, user: User = ROOT) -> str:
    need("git")
    return run("git", "-C", repository, *arguments, user=user, env=GIT_ENVIRONMENT).stdout


def sql(database: Path, statements: str, user: User = ROOT) -> str:
    need("sqlite3")
    return run("sqlite3", "-bail", "-cmd", ".timeout 60000", database, stdin=statements,
               user=user).stdout.strip()


def make_project(path: Path) -> Path:
    """A git repository of drowse's own sources, whose Makefile builds the base library."""
    for folder in ("src", "include"):
        shutil.copytree(PROJECT / folder, path / folder)
    shutil.copy(PROJECT / "tests/tools/sample.mk", path / "Makefile")
    (path / ".gitignore").write_text("*.[oad]\n")
    git(path, "init", "-q")
    git(path, "add", ".")
    git(path, "commit", "-qm", "Start")
    return path
