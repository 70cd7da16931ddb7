"""The live benchmark's model, against sums that can be done on paper."""

from pathlib import Path

import pytest

from bench.energy.meter import Activity
from bench.energy.model import DISKS, disk_use, stick_joules, waits
from bench.energy.user import read_calls

DISK = DISKS["dk23da"]


def test_a_disk_that_never_stops_idles_and_works():
    use = disk_use(DISK, [], [], 10, 900)
    assert (use.wakeups, use.sleeps) == (0, [])
    assert use.joules == pytest.approx(890 * 1.6 + 10 * 2.0)


def test_a_sleep_costs_a_spin_down_and_a_spin_up():
    use = disk_use(DISK, [20], [100], 0, 110)
    assert (use.wakeups, use.sleeps) == (1, [(20, 101.6)])
    spinning, standby = 20 + (110 - 101.6), 100 - 22.3
    assert use.joules == pytest.approx(spinning * 1.6 + 2.94 + standby * 0.15 + 5)


def test_what_the_motor_did_before_and_after_the_run_costs_nothing():
    use = disk_use(DISK, [-50, -10, 130], [-30, 120], 0, 100)
    assert (use.wakeups, use.sleeps) == (0, [(0, 100)])
    assert use.joules == pytest.approx(100 * 0.15)


def test_programs_that_wait_together_make_one_wait():
    assert waits([(12, 18.5), (10, 18), (55, 58)], [(10, 18), (50, 58)]) == [8.5, 3]


def test_a_spin_up_that_no_call_overlaps_and_a_slow_call_without_one_are_no_waits():
    assert waits([(30, 31)], [(10, 18)]) == []


def test_only_calls_on_the_home_count():
    calls = read_calls(Path("/home"), """\
100.0 read(0<pipe:[7]>, ""..., 4096) = 80 <15.000000>
101.0 read(3</home/film>, ""..., 4096) = 4096 <8.000000>
110.0 pwrite64(4</home/notes>, ""..., 10, 0) = 10 <0.000100>
111.0 write(1</dev/null>, ""..., 4096) = 4096 <1.000000>
120.0 openat(AT_FDCWD</home>, "missing", O_RDONLY) = -1 ENOENT (No such file) <2.000000>
130.0 rename("a", "b") = 0 <3.000000>
""")
    assert calls == (4106, [(101, 109), (120, 122), (130, 133)])


def test_the_stick_draws_power_while_it_idles():
    assert stick_joules([Activity(1, 0, 100_000_000)], 900) == pytest.approx(900 * 0.17 + 10 * 0.2)
