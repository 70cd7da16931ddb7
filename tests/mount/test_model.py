"""
The central test: whatever programs do and whatever happens to drowse, the mount behaves as the
source's own file system does.
"""

import random
from contextlib import nullcontext
from itertools import chain

import pytest

from model import CHECK_INVARIANTS
from model.concurrent import Crowd
from model.generator import Generator
from model.pair import Mismatch, Pair
from model.sequential import Run, shrink
from model.side import Side
from rig import MIB, NOBODY, ROOT, Rig, assert_same, drop_caches, snapshot


def shortest_story(kind, seed, user, steps):
    story = "The failure did not come back."

    def fails(selection):
        nonlocal story
        rig = Rig(limit_s=30, kind=kind)
        try:
            run = Run(rig, seed, user)
            run.play(selection)
        except (AssertionError, OSError) as error:
            story = f"{run.pair.story(200)}\n\n{error}"
            return True
        finally:
            rig.close()
        return False

    shrink(steps, fails, limit_s=150)
    return story


def take_random_steps(rig, seed, user, request):
    run = Run(rig, seed, user)
    try:
        run.play(run.invent(2000))
    except (AssertionError, OSError) as error:
        story = f"{run.pair.story(40)}\n\n{error}"
        if request.config.getoption("shrink"):
            story = shortest_story(rig.kind, seed, user, [step for step, _ in run.pair.history])
        pytest.fail(f"{story}\n\nTo find the fewest steps that do this:\n"
                    f"  pytest tests/mount/test_model.py --seed {seed} --shrink "
                    f"-k '{request.node.originalname} and {rig.kind}'", pytrace=False)
    assert run.with_pending.total() >= 5, "the run hardly ever had pending changes"


@pytest.mark.sources
@pytest.mark.seeds(8, 100)
@pytest.mark.limit(600)
def test_random_steps_give_the_results_of_the_plain_disk(rig, seed, request):
    take_random_steps(rig, seed, ROOT, request)


@pytest.mark.sources
@pytest.mark.seeds(2, 60)
@pytest.mark.limit(600)
def test_an_ordinary_users_steps_give_the_results_of_the_plain_disk(rig, seed, request):
    take_random_steps(rig, seed, NOBODY, request)


@pytest.mark.sources
@pytest.mark.seeds(3, 24)
@pytest.mark.threads
@pytest.mark.limit(600)
def test_concurrent_programs_get_the_results_of_the_plain_disk(rig, seed):
    user = NOBODY if seed % 3 == 2 else ROOT
    stick = rig.stick(owner=user)
    mount = rig.mount(rig.disk(owner=user), stick, {"writeback.limit": "4M" if seed % 2 else None},
                      beside=seed % 4 in (1, 2), user=user, env=CHECK_INVARIANTS)

    def go_without_the_stick():
        mount.eject()
        crowd.let_work(20)
        mount.adopt(stick, ready=False)

    dice = random.Random(seed)
    crowd = Crowd(rig, mount, seed)
    events = [mount.sleep] * 12 + [mount.flush, mount.forget, mount.status] * 4 \
        + [mount.hoard_all, go_without_the_stick] * 2 + [drop_caches]
    dice.shuffle(events)
    with crowd.working():
        for event in events:
            event()
            crowd.let_work(dice.randrange(40))
    crowd.unmount_and_compare()


def take_steps(side, generator, count):
    results = [side.perform(generator.next()) for _ in range(count)]
    side.close_all()
    return results


@pytest.mark.sources
@pytest.mark.seeds(2, 40)
@pytest.mark.threads
@pytest.mark.parametrize("pending", ["nothing-pending", "changes-pending"])
def test_the_mount_follows_random_changes_to_the_source(rig, seed, pending, long):
    """With changes pending they collide, and all that is asked is that drowse settles them."""
    mount = rig.mount(rig.disk(), rig.stick(), beside=True, env=CHECK_INVARIANTS)
    inside, outside = Side(mount.path), Side(mount.disk.source)
    ours, theirs = Generator(seed, inside), Generator(seed + 1000, outside)
    for round_ in range(8):
        take_steps(inside, ours, 40)
        mount.flush()
        if round_ % 2:
            mount.hoard_all()
        mount.sleep()
        if pending == "changes-pending":
            take_steps(inside, ours, 40)
        # A race with a flush is not the same twice, so it is left to the long run.
        racing = round_ % 4 >= 2 and (long or pending == "nothing-pending")
        with nullcontext() if racing else mount.paused():
            take_steps(outside, theirs, 40)
        mount.flush()
        mount.require_to_show_the_source()
    assert (mount.status("conflicts") > 0) == (pending == "changes-pending")


@pytest.mark.seeds(2, 30)
def test_whatever_is_accepted_near_the_end_of_the_free_space_can_be_flushed(rig, seed):
    disk = rig.disk(64 * MIB)
    mount = rig.mount(disk, rig.stick(), env=CHECK_INVARIANTS)
    side, results, absorbed = Side(mount.path), [], 0
    generator = Generator(seed, side)
    # Some seeds free more than they write, and need further rounds to run out.
    further = (0 for _ in range(10) if "ENOSPC" not in results)
    for megabytes in chain((8, 6, 4, 3, 2, 1, 0), further):
        filler = disk.fill(leave=megabytes * MIB)
        mount.sleep()
        for _ in range(10):
            results += take_steps(side, generator, 30)
            absorbed += mount.status("pending.changes") > 0
        mount.flush()
        filler.unlink()
        disk.sync()
    assert absorbed and "ENOSPC" in results
    mount.forget()
    shown = snapshot(mount.path)
    mount.unmount()
    assert_same(snapshot(disk.source), shown)


@pytest.mark.unsanitized
def test_the_model_finds_no_fault_in_ext4_and_every_operation_can_succeed(rig):
    pair = Pair(rig.disk().source, rig.disk().source)
    for seed in range(6):
        pair.run(generator := Generator(seed, pair.reference), 800)
    pair.close_all()
    pair.compare("ext4")
    succeeded = {step.name for step, result in pair.history
                 if not (isinstance(result, str) and result.startswith("E"))}
    assert succeeded == {name for _, name, _ in generator.table}


@pytest.mark.unsanitized
@pytest.mark.parametrize("operation", ["fallocate", "setacl", "utime", "mmap_write"])
def test_the_model_notices_an_operation_that_is_ignored(rig, operation):
    class Faulty(Side):
        def perform(self, step):
            return pair.history[-1][1] if step.name == operation else super().perform(step)

    pair = Pair(rig.disk().source, rig.disk().source)
    pair.subject = Faulty(pair.subject.root)
    with pytest.raises(Mismatch):
        for seed in range(4):
            pair.run(Generator(seed, pair.reference), 800)
    pair.close_all()
