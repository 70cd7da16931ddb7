"""The options that all benchmarks take."""

import argparse
import os
import signal
import sys
from pathlib import Path
from typing import Callable, Collection

from rig.daemon import program

from .workshop import isolate


def list_of(known: Collection[str]) -> Callable[[str], list[str]]:
    """An argument type: names between commas, returned in the order of `known`."""
    def parse(text: str) -> list[str]:
        names = [name.strip().lower() for name in text.split(",")]
        for name in names:
            if name not in known:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(known)}")
        return [name for name in known if name in names]
    return parse


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def executable(text: str) -> Path:
    if not os.path.isfile(text) or not os.access(text, os.X_OK):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return Path(text).absolute()


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not SECTION.KEY=VALUE")
    return name, value


def parse(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Adds the shared options, parses, and makes this process ready to mount things."""
    parser.add_argument("--drowse", type=Path, metavar="PROGRAM",
                        help="measure this program instead of building the checkout")
    parser.add_argument("--set", type=_setting, action="append", default=[],
                        metavar="SECTION.KEY=VALUE", help="change a setting of drowse")
    parser.add_argument("--scratch", type=Path, default=Path("/var/tmp"), metavar="DIR",
                        help="where the images go, on a disk (default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.drowse:
        os.environ["DROWSE"] = str(arguments.drowse.absolute())
    if not program().is_file() or not os.access(program(), os.X_OK):
        parser.error(f"{program()} is not a program")
    if not arguments.scratch.is_dir():
        parser.error(f"{arguments.scratch} is not a folder")
    arguments.scratch = arguments.scratch.resolve()
    isolate(arguments.scratch)
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    return arguments
