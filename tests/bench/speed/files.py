"""Making and reading the files that the parts measure with."""

from pathlib import Path

from rig import MIB, noise


def write_noise(path: Path, mib: int) -> None:
    with open(path, "wb") as file:
        for seed in range(mib):
            file.write(noise(MIB, seed))


def read_through(path: Path) -> None:
    buffer = bytearray(MIB)
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
