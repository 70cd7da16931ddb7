"""One guest serves all tests, and is put back in order after each."""

import pytest

from guest import PROJECT, SATA_DISK, Guest
from laptop import DISK, HOME, SERVICE, Laptop

TIDY = f"""
set +e
systemctl stop load hammer 'drowse@*' 'user@*'
systemctl disable {SERVICE}
systemctl reset-failed
findmnt -rn -t fuse.drowse -o TARGET | xargs -r umount
swapoff -a; umount {DISK} /srv/other
vgchange -an; cryptsetup close secret; mdadm --stop --scan
udevadm settle; rmmod scsi_debug
wipefs -a {SATA_DISK}
: >/etc/fstab
rm -rf /run/systemd/system/{{drowse@,systemd-suspend}}.service.d
systemctl daemon-reload
journalctl --rotate --vacuum-time=1s; dmesg --clear
"""


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    guest = Guest(tmp_path_factory.mktemp("guest"))
    try:
        guest.connect()
        guest.copy_in(PROJECT / "tests/qemu/load", "/usr/local/bin/load")
        guest.copy_in(PROJECT / "tests/install/main-job", "/usr/local/bin/main-job")
        guest.run("sync")
        yield guest
    finally:
        guest.close()


@pytest.fixture
def laptop(guest):
    laptop = Laptop(guest)
    laptop.configure()
    yield laptop
    log = "journalctl -o short-monotonic --no-hostname -n 40"
    print(guest.attempt(f"{log}; {log} -t drowse; drowse why {HOME}")[1])
    guest.attempt(TIDY)
    guest.pull_all()
