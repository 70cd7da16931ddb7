"""Takes all laptops through the scenario at once, and gathers what was seen."""

import json
import time
from contextlib import ExitStack
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple

from rig import Device, drop_caches
from rig.daemon import Settings

from .. import sources
from ..markdown import progress
from ..workshop import Workshop
from . import contenders, home, meter, model, scenario
from .contenders import Drowsy, Laptop, Plan
from .user import User


class Result(NamedTuple):
    """One contender's spell on battery."""
    disk: model.DiskUse
    requests: list[meter.Activity]
    stick_joules: float
    stick_written_bytes: int
    failures: list[str]


class Outing(NamedTuple):
    seconds: float
    tree_bytes: int
    program_bytes: int
    results: dict[str, Result]
    simulated: dict[str, Any]


def _start(users: list[User], lanes: list[scenario.Lane], start_s: float) -> list[Thread]:
    threads = [Thread(target=user.follow, args=(lane, start_s), daemon=True)
               for user in users for lane in lanes]
    for thread in threads:
        thread.start()
    return threads


def _join(threads: list[Thread]) -> None:
    for thread in threads:
        thread.join()


def _simulate(drowsy: Drowsy, trace: Path, settings: Settings) -> dict[str, Any]:
    flash = drowsy.mount.status("flash")
    output = drowsy.mount.drowse(
        "simulate", trace, "--json", "--policy", "drowse", "--size", flash["size_bytes"],
        "--stick-speed", flash["write_bytes_per_s"], "--set", "disk.profile=dk23da",
        *(f"--set={name}={value}" for name, value in settings.items())).stdout
    return dict(json.loads(output)["results"][0])


def _result(laptop: Laptop, user: User, seen: dict[Device, list[meter.Activity]], seconds: float,
            stops: list[float] | None) -> Result:
    on_stick = seen[laptop.stick] if laptop.stick else []
    return Result(model.disk_use(seen[laptop.disk], seconds, stops), seen[laptop.disk],
                  model.stick_joules(on_stick, seconds) if laptop.stick else 0,
                  sum(each.written_bytes for each in on_stick), user.failures)


def go(workshop: Workshop, plan: Plan, output: Path) -> Outing:
    """The programs' bytes are counted on ext4."""
    seconds = plan.seconds
    progress("Filling the disks")
    template, trace = workshop.folder(), output / "recording.trace"
    home.furnish(template, seconds)
    with ExitStack() as stack:
        laptops = [contenders.peer(name, workshop, contenders.new_disk(workshop, template), stack)
                   for name in plan.peers]
        drowsy = Drowsy(workshop, contenders.new_disk(workshop, template), plan, trace, stack)
        laptops.append(drowsy.laptop)
        devices: list[Device] = [device for laptop in laptops
                                 for device in (laptop.disk, laptop.stick) if device]
        users = [User(laptop.home, workshop.folder() if laptop.name == "ext4" else None)
                 for laptop in laptops]
        for user in users:
            stack.callback(user.close)

        progress(f"Docked for {scenario.DOCKED_S} s")
        _join(_start(users, scenario.docked(), time.time()))
        users[0].take_bytes_moved()
        for device in devices:
            device.sync()
        drop_caches()
        drowsy.undock()

        progress(f"On battery for {seconds:.0f} s")
        start_s = time.time()
        threads = _start(users, scenario.on_battery(seconds), start_s)
        seen = meter.watch(devices, start_s, seconds)
        drowsy.stop_recording()
        for command in ("why", "status"):
            (output / f"{command}.txt").write_text(drowsy.mount.command(command).stdout)
        drowsy.mount.command("report", "--output", output / "report.html")
        stops = drowsy.stops(start_s)
        _join(threads)

        simulated = _simulate(drowsy, trace, plan.settings)
        drowsy.mount.unmount()
    results = {laptop.name: _result(laptop, user, seen, seconds,
                                    stops if laptop is drowsy.laptop else None)
               for laptop, user in zip(laptops, users)}
    return Outing(seconds, sources.count(template)[1], users[0].take_bytes_moved(), results,
                  simulated)
