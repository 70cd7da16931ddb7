"""The home directory that every contender starts with."""

from pathlib import Path

from rig import noise
from rig.programs import make_project, sql

ALBUM, ALBUM_BYTES_PER_S, TRACKS = "Music/Second album", 40_000, 6
FILM, FILM_BYTES_PER_S = "Videos/Harbour.mkv", 500_000
COLD_FILE = "Archive/2019/letter 7.pdf"
PROJECT, PROFILE = "project", ".browser"
DATABASE = f"{PROFILE}/places.sqlite"

# The shares of the time on battery for which they play. Both play to their end.
ALBUM_SHARE, FILM_SHARE = 330 / 900, 400 / 900


def _sizes(seconds: float) -> dict[str, int]:
    track = int(ALBUM_BYTES_PER_S * ALBUM_SHARE * seconds / TRACKS)
    sizes = {f"Music/{album} album/Track {n + 1}.mp3": track
             for album in ("First", "Second", "Third", "Fourth") for n in range(TRACKS)}
    sizes[FILM] = int(FILM_BYTES_PER_S * FILM_SHARE * seconds)
    sizes |= {f"Videos/{title}.mkv": 200_000_000 for title in ("Glacier", "Orchard")}
    sizes |= {f"Pictures/{2015 + n // 20}/IMG_{n:04}.jpg": 1_500_000 for n in range(160)}
    sizes |= {f"Documents/paper {n}.pdf": 400_000 for n in range(20)}
    sizes |= {f"Archive/{2017 + n // 10}/letter {n % 10}.pdf": 300_000 for n in range(40)}
    return sizes


def furnish(home: Path, seconds: float) -> None:
    """Media are noise of the right size. The project and the database are real."""
    for seed, (name, size) in enumerate(_sizes(seconds).items()):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_bytes(noise(size, seed))
    make_project(home / PROJECT)
    (home / PROFILE).mkdir()
    sql(home / DATABASE, "PRAGMA journal_mode=WAL;"
        "CREATE TABLE visits(url TEXT, data BLOB); CREATE INDEX by_url ON visits(url);"
        "INSERT INTO visits SELECT hex(randomblob(20)), randomblob(300)"
        " FROM generate_series(1, 10000);")
