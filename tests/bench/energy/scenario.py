"""What the user does, and when: shell commands that run in the home directory."""

from shlex import quote
from typing import NamedTuple

from . import home

DOCKED_S = 60
COMMIT_EVERY_S = 15


class Step(NamedTuple):
    at_s: float
    command: str
    label: str = ""  # for the plot


# Steps of one lane run in turn, and lanes side by side.
Lane = list[Step]

_SAVE = (f"cd {home.PROJECT} && vim.tiny -u NONE -i NONE -N -es "
         "-c 'normal Go/* edited */' -c wq src/base/map.c")
_BUILD = f"cd {home.PROJECT} && make -s && git commit -qam Edit"
_FOLDERS = [".", "Documents", home.PROJECT, "Music", "Pictures/2018", "Videos", "Archive"]


def _play(pattern: str, bytes_per_s: int) -> str:
    return f'for file in {pattern}; do pv -q -B 32k -L {bytes_per_s} "$file" >/dev/null; done'


def _browser(seconds: float) -> Lane:
    """One connection that stays open, as a browser's does."""
    visit = "INSERT INTO visits VALUES (hex(randomblob(20)), randomblob(2000));"
    return [Step(0, f"{{ echo 'PRAGMA synchronous=FULL;'; "
                    f"for _ in $(seq {int(seconds // COMMIT_EVERY_S)}); "
                    f"do echo '{visit}'; sleep {COMMIT_EVERY_S}; done; }} "
                    f"| sqlite3 -bail {home.DATABASE}")]


def _every(first_s: int, period_s: int, seconds: float, command: str) -> Lane:
    return [Step(at_s, command) for at_s in range(first_s, int(seconds), period_s)]


def docked() -> list[Lane]:
    work = [Step(0, f"make -s -C {home.PROJECT}"), Step(20, _SAVE), Step(25, _BUILD)]
    looking = [Step(0, "ls -lRa . >/dev/null"), Step(10, "cat Documents/paper\\ [1-5].pdf | wc -c")]
    return [_browser(DOCKED_S), work, looking]


def on_battery(seconds: float) -> list[Lane]:
    work = sorted(_every(20, 60, seconds, _SAVE) + _every(100, 180, seconds, _BUILD))
    looking = [Step(at_s, f"ls -l {_FOLDERS[n % len(_FOLDERS)]} && df .")
               for n, at_s in enumerate(range(35, int(seconds), 50))]
    media = [
        Step(seconds * 60 / 900, _play(quote(home.ALBUM) + "/*", home.ALBUM_BYTES_PER_S), "album"),
        Step(seconds * 420 / 900, _play(home.FILM, home.FILM_BYTES_PER_S), "film"),
        Step(seconds * 850 / 900, f"cat {quote(home.COLD_FILE)} | wc -c", "cold file"),
    ]
    return [_browser(seconds), work, looking, media]
