"""Runs a home server's day, live, on ext4, mergerfs, rclone and drowse, and prints Markdown."""

import argparse
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

from rig import drop_caches, run, system
from rig.daemon import Settings
from rig.samba import shared

from .. import arguments
from ..download import is_whole
from ..energy import model
from ..energy.user import User
from ..markdown import (Figure, machine, print_disturbance, print_figures, print_table, progress,
                        waits_in_words)
from ..workshop import Workshop
from . import day
from .contenders import CONTENDERS, DISK, Server, set_up

# smbd's own calls are not traced, so a listing that takes this long counts as one slow call.
SLOW_LISTING_S = 2


class Result(NamedTuple):
    uses: list[model.DiskUse]
    waits_s: list[float]
    failures: list[str]


def _sleep_until(at_s: float) -> None:
    time.sleep(max(0, at_s - time.time()))


def _browse(client: list[str], start_s: float) -> list[model.Span]:
    slow = []
    for at_s in day.BROWSE_AT_S:
        _sleep_until(start_s + at_s)
        began_s = time.time()
        assert "film 1-3.mkv" in run(*client, "recurse; ls").stdout
        if time.time() - began_s >= SLOW_LISTING_S:
            slow.append((began_s, time.time()))
    return slow


def _live(server: Server, user: User, client: list[str]) -> Result:
    """The day begins with both disks stopped."""
    for disk in server.disks:
        disk.motor.set_timed(True)
        disk.motor.stop()
    start_s = time.time()
    meters = [model.start_meter(DISK, disk.motor, day.SECONDS) for disk in server.disks]
    with ThreadPoolExecutor(len(day.lanes()) + 1) as pool:
        following = [pool.submit(user.follow, lane, start_s) for lane in day.lanes()]
        browsing = pool.submit(_browse, client, start_s)
        _sleep_until(start_s + day.NIGHT_S)
        server.night()
        _sleep_until(start_s + day.SECONDS)
        uses = [read() for read in meters]
        for lane in following:
            lane.result()
    slow = [(began_s - start_s, ended_s - start_s)
            for began_s, ended_s in user.take_calls().slow + browsing.result()]
    if why := server.why():
        progress(f"{why}Slow calls: " + ", ".join(f"{a:.1f} to {b:.1f} s" for a, b in sorted(slow)))
    if not is_whole(server.pool / "Downloads/image", day.DOWNLOAD_BYTES):
        user.failures.append("the download is wrong")
    return Result(uses, model.waits(slow, [span for use in uses for span in use.spin_ups]),
                  user.failures)


def _go(workshop: Workshop, names: list[str], settings: Settings) -> dict[str, Result]:
    with ExitStack() as stack:
        servers, users, clients = [], [], []
        for name in names:
            progress(f"Setting up {name}")
            servers.append(server := set_up(name, workshop, settings, stack))
            users.append(User(server.pool, workshop.folder()))
            stack.callback(users[-1].close)
            clients.append(stack.enter_context(shared(server.pool, workshop.folder())))
            run("sh", "-ec", day.SCAN, cwd=server.pool)
            for disk in server.disks:
                disk.sync()
        for server in servers:
            server.rest()
        drop_caches()
        progress(f"The day takes {day.SECONDS} s")
        with ThreadPoolExecutor(len(names)) as pool:
            results = list(pool.map(_live, servers, users, clients))
    return dict(zip(names, results))


def _starts(result: Result) -> str:
    times_s = sorted(at_s for use in result.uses for at_s, _ in use.spin_ups)
    return f"{len(times_s)}, at {', '.join(f'{at_s:.0f}' for at_s in times_s)} s"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench-server", description=__doc__,
                                     epilog="The exit status is 1 if a target was missed.")
    parser.add_argument("--contenders", type=arguments.list_of(CONTENDERS), metavar="LIST",
                        default=list(CONTENDERS), help=f"beside drowse, of: {','.join(CONTENDERS)}")
    chosen = arguments.parse(parser)
    print(f"Measured on {machine()}. Joules are modelled.\n", flush=True)
    drops = system.cache_drops()
    with Workshop(chosen.scratch, day.SECONDS + 1200) as workshop:
        workshop.root.chmod(0o755)  # for Samba's guest
        results = _go(workshop, list(dict.fromkeys([*chosen.contenders, "drowse"])),
                      dict(chosen.set))

    print_disturbance(drops)
    print_table(("contender", "starts", "waits", "energy of both disks"), (
        (CONTENDERS[name], _starts(each), waits_in_words(each.waits_s),
         f"{sum(use.joules for use in each.uses):,.0f} J") for name, each in results.items()))
    failures = [f"{name}: {text}" for name, each in results.items() for text in each.failures]
    for failure in failures:
        progress(f"Failed on {failure}")
    ours = results["drowse"]
    figures = [
        Figure("starts", _starts(ours), "for each disk, at most its film and one flush",
               all(use.wakeups <= 2 and sum(at_s < day.NIGHT_S for at_s, _ in use.spin_ups) <= 1
                   for use in ours.uses)),
        Figure("waits", waits_in_words(ours.waits_s), "none", not ours.waits_s),
        Figure("commands that failed, on any contender", str(len(failures)), "0", not failures)]
    print_figures(figures)
    return int(not all(figure.met for figure in figures))


sys.exit(main())
