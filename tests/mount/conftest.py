"""The `rig` and `drowse` fixtures, and the options of the mount tests."""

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


def seed_range(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def pytest_addoption(parser):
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


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("seeds"):
        usual, long = marker.args
        chosen = metafunc.config.getoption("seed", None)
        count = long if metafunc.config.getoption("long", False) else usual
        # Seeded tests are the costly ones, so only every third seed runs again under ASan.
        metafunc.parametrize("seed", chosen or [
            pytest.param(seed, marks=[pytest.mark.unsanitized] if seed % 3 else [])
            for seed in range(count)])


def pytest_collection_modifyitems(config, items):
    if not config.getoption("long", False):
        items[:] = [item for item in items if not item.get_closest_marker("long")]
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
def rig(request, private_mounts, long):
    limit = request.node.get_closest_marker("limit")
    rig = Rig((limit.args[0] if limit else LIMIT_S) * (5 if long else 1))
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
