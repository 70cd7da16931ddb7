"""Takes all laptops through the scenario at once, and gathers what was seen."""

import json
import time
from contextlib import ExitStack
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple

from rig import Device, drop_caches

from .. import sources
from ..markdown import progress
from ..workshop import Workshop
from . import contenders, home, meter, model, scenario
from .contenders import Drowsy, Laptop, Plan, new_disk
from .user import User


class Result(NamedTuple):
    """One contender's time on battery."""
    disk: model.DiskUse
    waits_s: list[float]
    program_bytes: int
    requests: list[meter.Activity]
    stick_joules: float
    stick_written_bytes: int
    failures: list[str]


class Outing(NamedTuple):
    seconds: float
    tree_bytes: int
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


def _simulate(drowsy: Drowsy, trace: Path, plan: Plan) -> dict[str, Any]:
    flash = drowsy.mount.status("flash")
    output = drowsy.mount.drowse(
        "simulate", trace, "--json", "--policy", "drowse", "--size", flash["size_bytes"],
        "--stick-speed", flash["write_bytes_per_s"], "--set", f"disk.profile={plan.disk}",
        *(f"--set={name}={value}" for name, value in plan.settings.items())).stdout
    return dict(json.loads(output)["results"][0])


def _result(laptop: Laptop, user: User, use: model.DiskUse,
            seen: dict[Device, list[meter.Activity]], start_s: float, seconds: float) -> Result:
    calls = user.take_calls()
    slow = [(began_s - start_s, ended_s - start_s) for began_s, ended_s in calls.slow]
    on_stick = seen[laptop.stick] if laptop.stick else []
    return Result(use, model.waits(slow, use.spin_ups), calls.bytes_moved, seen[laptop.disk],
                  model.stick_joules(on_stick, seconds) if laptop.stick else 0,
                  sum(each.written_bytes for each in on_stick), user.failures)


def _work_docked(laptops: list[Laptop], users: list[User], devices: list[Device]) -> None:
    progress(f"Docked for {scenario.DOCKED_S} s")
    for laptop in laptops:
        laptop.disk.motor.set_timed(True)
    _join(_start(users, scenario.docked(), time.time()))
    for user in users:
        user.take_calls()
    for device in devices:
        device.sync()
    drop_caches()


def go(workshop: Workshop, plan: Plan, output: Path) -> Outing:
    seconds = plan.seconds
    progress("Filling the disks")
    template, trace = workshop.folder(), output / "recording.trace"
    home.furnish(template, seconds)
    with ExitStack() as stack:
        laptops = [contenders.peer(name, workshop, new_disk(workshop, template, plan, True), stack)
                   for name in plan.peers]
        drowsy = Drowsy(workshop, new_disk(workshop, template, plan, False), plan, trace, stack)
        laptops.append(drowsy.laptop)
        devices: list[Device] = [device for laptop in laptops
                                 for device in (laptop.disk, laptop.stick) if device]
        users = [User(laptop.home, workshop.folder()) for laptop in laptops]
        for user in users:
            stack.callback(user.close)
        _work_docked(laptops, users, devices)
        drowsy.undock()

        progress(f"On battery for {seconds:.0f} s")
        start_s = time.time()
        meters = [model.start_meter(model.DISKS[plan.disk], laptop.disk.motor, seconds)
                  for laptop in laptops]
        threads = _start(users, scenario.on_battery(seconds), start_s)
        seen = meter.watch(devices, start_s, seconds)
        uses = [read() for read in meters]
        drowsy.stop_recording()
        for command in ("why", "status"):
            (output / f"{command}.txt").write_text(drowsy.mount.command(command).stdout)
        drowsy.mount.command("report", "--output", output / "report.html")
        _join(threads)

        simulated = _simulate(drowsy, trace, plan)
        drowsy.mount.unmount()
    results = {laptop.name: _result(laptop, user, use, seen, start_s, seconds)
               for laptop, user, use in zip(laptops, users, uses)}
    return Outing(seconds, sources.count(template)[1], results, simulated)
