"""A home server's files, and its day pressed into ten minutes."""

import sys
from pathlib import Path
from shlex import quote

from rig import noise

from .. import download
from ..energy.scenario import Lane, Step

SECONDS, NIGHT_S = 600, 490
FILMS_PER_DISK, FILM_BYTES, FILM_BYTES_PER_S = 6, 100_000_000, 1_500_000
DOWNLOAD_BYTES, DOWNLOAD_BYTES_PER_S = 280_000_000, 4_000_000
BROWSE_AT_S = (130, 260, 440)

# A library scan looks at each film's name, size, beginning and end.
SCAN = ('ls -lR Films >/dev/null; for film in Films/*; do head -c 64K "$film"; '
        'tail -c 64K "$film"; done >/dev/null')
_SYNC = "date >Sync/.draft && sync Sync/.draft && mv Sync/.draft Sync/state && date >>Sync/log"


def furnish(source: Path, disk: int) -> None:
    """Films are noise. The first disk also has the downloads, and the second the synced folder."""
    (source / "Films").mkdir()
    for number in range(FILMS_PER_DISK):
        (source / f"Films/film {disk}-{number}.mkv").write_bytes(noise(FILM_BYTES, number))
    (source / ("Downloads", "Sync")[disk]).mkdir()
    if disk == 1:
        for name in ("state", "log"):
            (source / "Sync" / name).write_text("from yesterday\n")


def _play(film: str) -> str:
    return f"pv -q -B 32k -L {FILM_BYTES_PER_S} 'Films/{film}.mkv' >/dev/null"


def lanes() -> list[Lane]:
    downloading = (f"{quote(sys.executable)} {quote(download.__file__)} Downloads/image "
                   f"{DOWNLOAD_BYTES} {DOWNLOAD_BYTES_PER_S}")
    return [[Step(at_s, _SYNC) for at_s in range(5, NIGHT_S, 30)],
            [Step(10, downloading)],
            [Step(110, SCAN), Step(460, SCAN)],
            [Step(180, _play("film 0-0")), Step(330, _play("film 1-0"))]]
