"""A folder that must behave the same in every state of drowse."""

from contextlib import ExitStack

from .rig import Rig
from .snapshot import assert_same, snapshot

MOUNTED_STATES = ("awake", "asleep", "no-stick")


class Place:
    """In the state "asleep" the disk must stay untouched throughout, settle() aside."""

    def __init__(self, rig: Rig, state: str) -> None:
        self.state = state
        self.disk = rig.disk()
        self.path = self.disk.source
        self.path.chmod(0o777)
        self.mount = None
        self._watch = ExitStack()
        if state != "ext4":
            self.mount = rig.mount(self.disk, None if state == "no-stick" else rig.stick())
        self._sleep()

    def _sleep(self) -> None:
        if self.mount and self.state == "asleep":
            self.mount.sleep_cold()
            self._watch.enter_context(self.mount.untouched())

    def forget(self) -> None:
        """What is asked next reaches drowse, instead of being answered by the kernel."""
        if self.mount:
            self.mount.forget()

    def settle(self) -> None:
        """What has been made so far is no longer pending, but on the disk and on the stick."""
        self._watch.close()
        if self.mount and self.state == "asleep":
            self.mount.flush()
            self.mount.hoard_all()
        self._sleep()
        self.forget()

    def finish(self) -> None:
        """The plain disk must end up with what the mount showed."""
        if not self.mount:
            return
        with self._watch:
            cached = snapshot(self.path, identity=True)
            self.forget()
            assert_same(snapshot(self.path, identity=True), cached)
        self.mount.unmount()
        assert_same(snapshot(self.path), cached, ignore=("inode", "ctime"))
