"""The part `extremes`: a folder of 100,000 entries and a sparse file of 100 GB."""

import os

from rig import MIB, Mount, durable_write, noise, opened, run

from ..markdown import Figure, duration, megabytes
from ..workshop import GIB, Workshop
from .options import Options
from .timing import timed, timed_cold

ENTRIES = 100_000
FILE_BYTES = 100 * 10**9
WORKS = "works: the plain disk ends up right"


def _folder(mount: Mount) -> Figure:
    folder = mount.path / "mail"
    names = {f"message-{number}" for number in range(ENTRIES)}
    folder.mkdir()
    create_s = sum(timed(lambda: os.mknod(folder / name)) for name in names)
    mount.sleep_cold()
    with mount.untouched():
        list_s = timed_cold(lambda: run("ls", "-l", folder))
        add_s = timed(lambda: durable_write(folder / "new", b"new"))
        (folder / "message-7").rename(folder / "renamed")
        shown = set(os.listdir(folder))
    flush_s = timed(mount.flush)
    with mount.disk.behind() as plain:
        right = shown == set(os.listdir(plain / "mail")) == names ^ {"new", "message-7", "renamed"}
    return Figure(f"a folder of {ENTRIES:,} entries",
                  f"made in {duration(create_s)}; asleep, `ls -l` {duration(list_s)} and one more "
                  f"file {duration(add_s)}; flushed in {duration(flush_s)}", WORKS, right)


def _file(mount: Mount) -> Figure:
    path = mount.path / "image"
    offsets = [0, 2**32 - 1000, FILE_BYTES // 2, FILE_BYTES - MIB]
    with opened(path) as fd:
        for offset in offsets:
            os.pwrite(fd, noise(MIB, offset), offset)
    mount.sleep_cold()

    def patch() -> None:
        with opened(path) as fd:
            for offset in offsets:
                os.pwrite(fd, b"patch", offset + 4321)
            os.fsync(fd)

    with mount.untouched():
        patch_s = timed(patch)
    flush_s = timed(mount.flush)
    right = True
    with mount.disk.behind() as plain:
        for side in (path, plain / "image"):
            with opened(side, os.O_RDONLY) as fd:
                for offset in offsets:
                    old = noise(MIB, offset)
                    right &= os.pread(fd, MIB, offset) == old[:4321] + b"patch" + old[4326:]
                right &= os.pread(fd, MIB, FILE_BYTES // 3) == bytes(MIB)
        facts = (plain / "image").stat()
    return Figure(f"a sparse file of {FILE_BYTES // 10**9} GB",
                  f"asleep, patched at four places in {duration(patch_s)}; flushed in "
                  f"{duration(flush_s)}; takes {megabytes(facts.st_blocks * 512)} of the disk",
                  WORKS, right and facts.st_size == FILE_BYTES)


def measure(options: Options) -> list[Figure]:
    with Workshop(options.scratch) as workshop:
        mount = workshop.mount(workshop.disk(2 * GIB), workshop.stick(GIB), options.settings)
        mount.start()
        return [_folder(mount), _file(mount)]
