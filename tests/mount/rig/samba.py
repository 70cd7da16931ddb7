"""Debian's smbd, on a loopback that nothing else has."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

from .process import need, wait_until

_CONF = """
[global]
server role = standalone server
interfaces = 127.0.0.1
bind interfaces only = yes
smb ports = 445
map to guest = bad user
load printers = no
disable spoolss = yes
{folders}

[media]
path = {share}
read only = no
guest ok = yes
"""
_FOLDERS = ["private dir", "lock directory", "state directory", "cache directory",
            "pid directory", "ncalrpc dir"]


def _listens(server: subprocess.Popen[bytes]) -> bool:
    assert server.poll() is None, "smbd ended"
    return Path(f"/proc/{server.pid}/comm").read_text() == "smbd\n" \
        and "0100007F:01BD" in Path(f"/proc/{server.pid}/net/tcp").read_text()


@contextmanager
def shared(folder: Path, state: Path) -> Iterator[list[str]]:
    """`state` is an empty folder. Yields a client's command line, which lacks only its commands."""
    need("smbd", "smbclient", "ip", "nsenter")
    conf = state / "smb.conf"
    folders = {key: state / key.split()[0] for key in _FOLDERS}
    for path in folders.values():
        path.mkdir()
    conf.write_text(_CONF.format(
        folders="\n".join(f"{key} = {path}" for key, path in folders.items()), share=folder))
    server = subprocess.Popen(
        ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", "smbd",
         "--foreground", "--no-process-group", "-s", conf, "-l", state],
        stdin=subprocess.DEVNULL, start_new_session=True)
    try:
        wait_until(lambda: _listens(server), "smbd to listen", 60)
        yield ["nsenter", "--net", "--target", str(server.pid), "smbclient", "-s", str(conf), "-N",
               "//127.0.0.1/media", "-c"]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()
