"""SELinux labels, under a permissive policy of the test's own."""

from guest import PROJECT
from laptop import DISK, HOME, SERVICE
from rig import run

WORK = """
    mkdir -p folder/deeper .ssh; ln -s file link
    touch file .netrc folder/deeper/file .ssh/key site/page; mkdir site/folder
    echo new >site/page.part; mv site/page.part site/saved
    touch draft; mv draft site/moved
"""
LABELS = "find . -path ./.drowse -prune -o -printf '%p %Z\\n' | sort"


def test_nodes_get_the_labels_that_they_would_get_directly(laptop, tmp_path):
    run("checkpolicy", "-U", "allow", "-o", tmp_path / "policy", PROJECT / "tests/qemu/labels.conf")
    laptop.guest.copy_in(tmp_path / "policy", "/tmp/policy")
    laptop.run("""
        mountpoint -q /sys/fs/selinux || mount -t selinuxfs selinuxfs /sys/fs/selinux
        dd if=/tmp/policy of=/sys/fs/selinux/load bs=1M status=none""")
    try:
        laptop.make_disk()
        laptop.run(f"""
            rm {HOME}/cold
            for top in {HOME} {DISK}/direct; do
                mkdir -p $top/{{awake,asleep}}/site
                chcon -R system_u:object_r:home_t $top; chcon system_u:object_r:web_t $top/*/site
            done""")
        laptop.start()
        laptop.run(f"for at in {HOME}/awake {DISK}/direct/*; do cd $at; {WORK} done")
        laptop.sleep()
        *held_back, last = WORK.strip().splitlines()
        laptop.run("\n".join([f"cd {HOME}/asleep", *held_back]))
        assert laptop.status("disk.wakeups") == 0
        laptop.run(f"cd {HOME}/asleep; {last}; cd /; systemctl stop {SERVICE}")

        expected = laptop.run(f"cd {DISK}/direct; {LABELS}")
        assert {line.split(":")[-1] for line in expected.splitlines()} \
            == {"home_t", "saved_t", "secret_t", "web_t"}
        assert laptop.run(f"cd {HOME}; {LABELS}") == expected
    finally:
        laptop.guest.reboot()  # nothing else unloads a policy
