"""The live benchmark's model, against sums that can be done on paper."""

import pytest

from bench.energy.meter import Activity
from bench.energy.model import disk_use, stick_joules


def requests(*times_s, read_bytes=0):
    return [Activity(at_s, read_bytes, 0) for at_s in times_s]


def test_requests_closer_than_the_timer_keep_the_disk_spinning():
    use = disk_use(requests(*range(15, 900, 15)), 900, None)
    assert (use.wakeups, use.sleeps) == (0, [])
    assert use.joules == pytest.approx(900 * 1.6 + 59 * 0.02 * 0.4)


def test_a_request_after_the_timer_costs_a_spin_cycle():
    use = disk_use(requests(100), 110, None)
    assert use.wakeups == 1
    spinning, standby = 20 + (110 - 101.6), 100 - 22.3
    assert use.joules == pytest.approx(spinning * 1.6 + 2.94 + standby * 0.15 + 5 + 0.02 * 0.4)


def test_only_a_stop_that_was_sent_spins_the_disk_down():
    assert disk_use([], 100, []).joules == pytest.approx(160)
    assert disk_use(requests(50), 100, [10]).sleeps == [(10, 51.6)]


def test_any_request_after_a_stop_is_a_wake_up():
    assert disk_use(requests(10.5, 50), 100, [10, 30, 60]).wakeups == 2


def test_the_disk_does_not_stop_before_a_real_one_would_have_finished():
    use = disk_use(requests(10, read_bytes=350_000_000), 100, [11])
    assert use.sleeps == [(pytest.approx(20.02), 100)]


def test_the_stick_draws_power_while_it_idles():
    assert stick_joules([Activity(1, 0, 100_000_000)], 900) == pytest.approx(900 * 0.17 + 10 * 0.2)
