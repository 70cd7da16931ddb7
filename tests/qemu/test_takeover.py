"""The mount outlives its daemon under a real systemd, on a kernel that cannot resend requests."""

import pytest

from laptop import DISK, HOME, SERVICE

# It keeps a working folder, a file and a deleted file open, and uses them when it is told to.
HOLDER = f"""
cd {HOME}; exec 3>>named 4<>deleted; rm deleted
echo before >&3; echo before >&4; touch /run/held
until [ -e /run/go ]; do sleep 0.2; done
echo after >&3; echo after >&4; cat named /proc/self/fd/4 >/run/seen.new; mv /run/seen.new /run/seen
"""
EVENTS = {
    "daemon killed": "kill -9 {pid}",
    "both killed": f"systemctl kill -s KILL {SERVICE}",
    "reloaded": f"systemctl reload {SERVICE}",
    "package upgraded": "dpkg --install /tmp/drowse.deb",
}


def await_other_daemon(laptop, pid):
    laptop.guest.wait_for(f"drowse status {HOME} --json | grep '\"pid\"' | grep -vw {pid}")


@pytest.mark.parametrize("event", EVENTS)
def test_programs_keep_what_they_have_open(laptop, event):
    laptop.make_disk()
    laptop.start()
    laptop.sleep()
    laptop.run(f"""rm -f /run/held /run/go /run/seen; cat >/run/holder <<'END'{HOLDER}END
        systemd-run -q sh -e /run/holder""")
    laptop.guest.wait_for("test -e /run/held")
    pid = laptop.status("pid")

    laptop.run(EVENTS[event].format(pid=pid))
    await_other_daemon(laptop, pid)
    laptop.run("touch /run/go")
    laptop.guest.wait_for("test -e /run/seen")
    assert laptop.run("cat /run/seen").split() == ["before", "after"] * 2
    assert laptop.run(f"systemctl show --value -p NRestarts {SERVICE}") \
        == ("1" if event == "both killed" else "0")
    laptop.run(f"systemctl restart {SERVICE}; systemctl stop {SERVICE}; test -d {HOME}/.drowse")
    assert laptop.run(f"cat {HOME}/named; umount {DISK}").split() == ["before", "after"]


def test_a_request_that_was_under_way_fails_and_nobody_hangs(laptop):
    laptop.make_disk()
    laptop.run(f"systemctl start {SERVICE}; stat {HOME}; rm -f /run/said; fsfreeze -f {DISK}")
    pid = laptop.status("pid")
    try:
        laptop.run(f"systemd-run -q sh -c 'mkdir {HOME}/new 2>/run/say; mv /run/say /run/said'")
        laptop.guest.wait_for(f"grep -q '^State:.D' /proc/{pid}/task/*/status")
        laptop.run(f"kill -9 {pid}")
    finally:
        laptop.run(f"fsfreeze -u {DISK}")
    laptop.guest.wait_for("test -e /run/said")
    assert "Input/output error" in laptop.run("cat /run/said")
    assert laptop.run(f"cat {HOME}/cold") == "cold"
    assert "Linux 6.9" in laptop.run("journalctl -t drowse")


def test_a_daemon_that_keeps_crashing_leaves_the_service_failed(laptop):
    laptop.make_disk()
    laptop.run(f"""systemctl start {SERVICE}
        main=$(systemctl show --value -p MainPID {SERVICE})
        while [ -e /proc/$main ]; do pkill -9 -P $main || true; sleep 0.02; done""")
    laptop.guest.wait_for(f"systemctl is-failed {SERVICE}")
    assert "no other is started" in laptop.run("journalctl -t drowse")
    assert laptop.run(f"systemctl start {SERVICE}; cat {HOME}/cold") == "cold"


def test_the_kernels_nfs_server_exports_a_mount_through_a_reload_and_a_remount(laptop):
    laptop.make_disk()
    laptop.run(f"mkdir -p {HOME}/a/b; seq 100000 >{HOME}/a/b/file")
    laptop.start()
    client = "/srv/other"
    export = f"exportfs -o rw,no_root_squash,fsid=0,no_subtree_check 127.0.0.1:{HOME}"
    forget = "exportfs -f; sync; echo 3 >/proc/sys/vm/drop_caches"
    laptop.run(f"""mkdir -p {client}; systemctl start nfs-server; {export}
        mount -t nfs4 -o soft,noac 127.0.0.1:/ {client}""")
    try:
        laptop.sleep()
        # The client keeps its handles open, and never looks the names up again.
        assert laptop.run(f"""
            cd {client}/a/b; echo new >made; exec 3<file 4<made
            check() {{ {forget}; tail -n 1 /proc/self/fd/3; cat /proc/self/fd/4; ls; }}
            mv {HOME}/a {HOME}/moved; check
            drowse reload {HOME}; check
            systemctl stop nfs-server; systemctl restart {SERVICE}
            systemctl start nfs-server; {export}; check
            """).split() == ["100000", "new", "file", "made"] * 3
    finally:
        laptop.guest.attempt(f"set +e; umount -f {client}; systemctl stop nfs-server")
