"""
A download as BitTorrent makes it: pieces of 256 KiB to 1 MiB, written in random order.
As a program: python3 download.py FILE BYTES BYTES_PER_SECOND
"""

import math
import os
import random
import sys
import time
from typing import Iterator

LEAST_BYTES, MOST_BYTES = 1 << 18, 1 << 20
_NOISE = random.Random(0).randbytes(2 * MOST_BYTES)


def _pieces(size: int) -> Iterator[tuple[int, int]]:
    dice, offset = random.Random(size), 0
    while offset < size:
        length = min(dice.randrange(LEAST_BYTES, MOST_BYTES + 1, 1 << 14), size - offset)
        yield offset, length
        offset += length


def _contents(offset: int, length: int) -> bytes:
    return (offset.to_bytes(8) + _NOISE[offset % (MOST_BYTES - 1):][:length])[:length]


def download(path: str | os.PathLike[str], size: int, bytes_per_s: float = math.inf) -> None:
    pieces = list(_pieces(size))
    random.Random(0).shuffle(pieces)
    with open(path, "wb", buffering=0) as file:
        file.truncate(size)
        for offset, length in pieces:
            os.pwrite(file.fileno(), _contents(offset, length), offset)
            time.sleep(length / bytes_per_s)
        os.fsync(file)


def is_whole(path: str | os.PathLike[str], size: int) -> bool:
    with open(path, "rb") as file:
        return all(file.read(piece[1]) == _contents(*piece) for piece in _pieces(size)) \
            and not file.read(1)


if __name__ == "__main__":
    download(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
