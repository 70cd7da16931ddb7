"""The `rig` and `drowse` fixtures, and the options of the mount tests."""

import itertools
import math
import os
import signal
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("rig")

from rig import Drowse, Rig, need, system  # noqa: E402
from rig.daemon import PROJECT, program  # noqa: E402
from rig.place import MOUNTED_STATES, Place  # noqa: E402
from rig.process import cannot_run  # noqa: E402

LIMIT_S = int(os.environ.get("DROWSE_TEST_LIMIT_S", 120))
SOURCE_KINDS = ("ext4", "xfs", "btrfs")
QUICK_FILES = ("test_main_job", "test_names", "test_contents", "test_permissions", "test_cache",
               "test_writeback", "test_cli_commands", "test_power_cuts", "test_version_1",
               "test_model")


def seed_range(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only a sample of the tests")
    parser.addoption("--long", action="store_true", help="more seeds, more steps, slow tests")
    parser.addoption("--seed", type=seed_range, help="the seeded tests' seed, or FIRST-LAST")
    parser.addoption("--shrink", action="store_true", help="minimise a failure of the model test")


def pytest_configure(config):
    os.environ["DROWSE"] = str(program())
    os.environ["PATH"] = "/usr/bin:/usr/sbin:" + os.environ["PATH"]
    os.umask(0o022)
    # Under nohup, or in a script's background, the programs under test would ignore these too.
    for number in (signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def seeded_runs(usual, long, kinds, config):
    """
    Seeded tests are the costly ones. So the file systems after the first get a quarter of the
    seeds each, and new ones, and only every third seed on the first runs again under ASan.
    """
    if chosen := config.getoption("seed", None):
        return [(kind, seed) for kind in kinds for seed in chosen]
    count = long if config.getoption("long", False) else usual
    seeds = itertools.count()
    runs = [(kind, next(seeds)) for kind in kinds
            for _ in range(count if kind == kinds[0] else math.ceil(count / 4))]
    return [pytest.param(kind, seed,
                         marks=[pytest.mark.unsanitized] if seed % 3 or seed >= count else [])
            for kind, seed in runs]


def pytest_generate_tests(metafunc):
    kinds = SOURCE_KINDS if metafunc.definition.get_closest_marker("sources") else SOURCE_KINDS[:1]
    if marker := metafunc.definition.get_closest_marker("seeds"):
        metafunc.parametrize("source_kind, seed", seeded_runs(*marker.args, kinds, metafunc.config))
    elif kinds[1:]:
        metafunc.parametrize("source_kind", [
            kinds[0], *(pytest.param(kind, marks=pytest.mark.unsanitized) for kind in kinds[1:])])


def quick_sample(items):
    """
    The first case of each test of everyday behaviour, and of the model test. A test that runs in
    every state of drowse is taken asleep, where there is most to go wrong.
    """
    sample = {}
    for item in items:
        state = item.callspec.params.get("fs", "asleep") if hasattr(item, "callspec") else "asleep"
        if item.path.stem in QUICK_FILES and state == "asleep":
            sample.setdefault((item.path, item.originalname), item)
    return list(sample.values())


def pytest_collection_modifyitems(config, items):
    if not config.getoption("long", False):
        items[:] = [item for item in items if not item.get_closest_marker("long")]
    if config.getoption("quick", False):
        items[:] = quick_sample(items)
    # Slow tests go first, so that the workers end together.
    items.sort(key=lambda item: not item.get_closest_marker("limit"))


@pytest.fixture(scope="session")
def private_mounts():
    if os.geteuid() != 0:
        cannot_run("mount tests need root, for loop devices")
    for node in ("/dev/fuse", "/dev/loop-control"):
        if not os.path.exists(node):
            cannot_run(f"{node} is missing")
    need("mkfs.ext4")
    system.enter_private_namespace([PROJECT, program(), Path(tempfile.gettempdir()).resolve()])


@pytest.fixture
def long(request):
    return request.config.getoption("long", False)


@pytest.fixture
def source_kind():
    """The file system of rig.disk(). The marker `sources` runs a test on others too."""
    return "ext4"


@pytest.fixture
def rig(request, private_mounts, long, source_kind):
    limit = request.node.get_closest_marker("limit")
    rig = Rig((limit.args[0] if limit else LIMIT_S) * (5 if long else 1), source_kind)
    try:
        yield rig
        problems = rig.stop_daemons()
        print(rig.logs())
    finally:
        rig.close()
    if problems:
        pytest.fail("\n".join(problems), pytrace=False)


@pytest.fixture(params=[pytest.param("ext4", marks=pytest.mark.unsanitized), *MOUNTED_STATES])
def fs(request, rig):
    """An empty folder in each state of drowse, and on ext4 to show that the test is right."""
    place = Place(rig, request.param)
    yield place
    place.finish()


@pytest.fixture
def drowse(tmp_path):
    """Runs the program in a test that mounts nothing, and so needs no root."""
    drowse = Drowse(tmp_path)
    yield drowse
    reports = [report.read_text(errors="replace") for report in drowse.reports.iterdir()]
    if reports:
        pytest.fail("\n".join(reports), pytrace=False)
