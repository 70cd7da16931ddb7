"""What the command line chose."""

from pathlib import Path
from typing import NamedTuple


class Options(NamedTuple):
    scratch: Path
    contenders: list[str]
    jobs: list[str]
    against: Path | None
    rounds: int
    settings: dict[str, str]
    download_bytes: int
