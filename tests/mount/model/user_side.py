"""A Side in an ordinary user's own mount, which admits only processes that are wholly theirs."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rig import User

from .side import Side, Step

_WORKERS_SIDE = Side(Path())


def _perform(root: Path, step: Step) -> tuple[object, dict[int, int]]:
    _WORKERS_SIDE.root = root
    return _WORKERS_SIDE.perform(step), _WORKERS_SIDE.slots


class UserSide(Side):
    """Hands each step to one process of that user's, which lasts until stop()."""

    def __init__(self, root: Path, user: User) -> None:
        super().__init__(root)
        self._worker = ProcessPoolExecutor(1, multiprocessing.get_context("fork"), user.become)

    def perform(self, step: Step) -> object:
        result, self.slots = self._worker.submit(_perform, self.root, step).result()
        return result

    def stop(self) -> None:
        super().stop()
        self._worker.shutdown()
