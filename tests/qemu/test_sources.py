"""Sources that need a full kernel: ext4's projects and case-folding, its own exFAT, and NFS."""

from guest import SATA_DISK
from laptop import DISK, HOME, MKFS, MOUNT_OPTIONS, SERVICE

AS_USER = "setpriv --reuid daemon --regid daemon --clear-groups"


def test_new_files_get_their_folders_project_and_its_quota_is_foreseen(laptop):
    laptop.run(f"""
        {MKFS['ext4']} -O quota,project {SATA_DISK}; udevadm settle; mkdir -p {DISK}
        mount -o {MOUNT_OPTIONS['ext4']},prjquota {SATA_DISK} {DISK}
        install -d -o daemon {HOME} {HOME}/project; chattr -p 7 +P {HOME}
        chattr -p 42 +P {HOME}/project; setquota -P 42 0 20M 0 0 {DISK}
        echo old >{HOME}/project/old""")
    laptop.start()
    laptop.sleep()
    laptop.run(f"cd {HOME}; mkdir project/sub; echo new | tee new project/sub/new; "
               "mv project/old project/sub")
    assert laptop.status("disk.wakeups") == 0

    status, output = laptop.guest.attempt(
        f"{AS_USER} dd if=/dev/zero of={HOME}/project/big bs=1M count=30")
    assert status == 1 and "error writing" in output and "quota exceeded" in output
    listing = laptop.run(f"drowse flush {HOME}; systemctl stop {SERVICE}; cd {HOME}; "
                         "lsattr -pd * project/sub project/sub/*")
    assert {line.split()[2]: line.split()[0] for line in listing.splitlines()} == {
        "new": "7", "project": "42", "project/sub": "42", "project/sub/new": "42",
        "project/sub/old": "42"}


def test_a_case_folding_folder_folds_case_in_the_mount_too(laptop):
    laptop.run(f"""
        {MKFS['ext4']} -O casefold {SATA_DISK}; udevadm settle; mkdir -p {DISK}
        mount -o {MOUNT_OPTIONS['ext4']} {SATA_DISK} {DISK}
        mkdir -p {HOME}/games; chattr +F {HOME}/games; echo old >{HOME}/games/Save""")
    laptop.start()
    laptop.sleep()
    laptop.run(f"cd {HOME}; test -e games/SAVE; test ! -e GAMES; echo 1 >a; echo 2 >A")
    assert laptop.status("disk.wakeups") == 0
    laptop.run(f"cd {HOME}; echo new >games/SAVE; mkdir games/Sub; mv a games/SUB/x")
    laptop.sleep()
    laptop.run(f"cd {HOME}; mv A games/sub/X")
    report = f"cd {HOME}; find games | sort; cat games/save games/sub/x"
    expected = ["games", "games/Save", "games/Sub", "games/Sub/x", "new", "2"]
    assert laptop.run(report).split() == expected
    assert laptop.run(f"systemctl stop {SERVICE}; {report}").split() == expected
    assert "F" in laptop.run(f"lsattr -d {HOME}/games/Sub").split()[0]


def test_the_kernels_exfat_is_cached_for_reading_and_written_through(laptop):
    laptop.run(f"""
        {MKFS['exfat']} {SATA_DISK}; udevadm settle; mkdir -p {DISK}
        mount -o noatime {SATA_DISK} {DISK}; mkdir -p {HOME}/folder; echo old >{HOME}/folder/old""")
    laptop.start()
    assert laptop.status("disk.file_system") == "exFAT" and laptop.status("disk.write_through")
    laptop.run(f"drowse hoard {HOME} --pin {HOME}")
    laptop.sleep()
    # The kernel gives each node a new inode number once it has forgotten it.
    forget = "echo 3 >/proc/sys/vm/drop_caches"
    assert laptop.run(f"{forget}; cat {HOME}/FOLDER/old") == "old"
    assert laptop.status("disk.wakeups") == 0

    laptop.run(f"cd {HOME}; mv folder renamed; {forget}; echo more >>renamed/old; "
               "echo new >renamed/new; mkdir gone; touch gone/file; rm -r gone")
    assert laptop.status("pending.changes") == 0
    report = f"cd {HOME}; ls; cat renamed/old renamed/new"
    expected = ["renamed", "old", "more", "new"]
    assert laptop.run(report).split() == expected
    assert laptop.run(f"systemctl stop {SERVICE}; {report}").split() == expected


def test_nfs_is_written_through_and_shows_what_the_server_changes(laptop):
    laptop.make_disk()
    client, mount = "/srv/other", "/srv/nfs-mount"
    laptop.run(f"""
        mkdir -p {client} {mount}; systemctl start nfs-server
        exportfs -o rw,no_root_squash,fsid=0,no_subtree_check 127.0.0.1:{HOME}
        mount -t nfs4 -o actimeo=1 127.0.0.1:/ {client}
        drowse mount {client} {mount}""")
    try:
        assert laptop.status("disk.file_system", mount) == "NFS"
        assert "on the server" in laptop.status("disk.write_through", mount)
        laptop.run(f"cd {mount}; mkdir -p a/b; echo new >a/b/file; mv a c; cp -r c gone; "
                   "cat cold gone/b/file; rm -r gone")
        assert laptop.run(f"cd {HOME}; ls; cat c/b/file").split() == ["c", "cold", "new"]
        laptop.run(f"echo changed >{HOME}/cold; touch {HOME}/added")
        laptop.guest.wait_for(f"grep -q changed {mount}/cold && ls {mount} | grep -q added", 30)
    finally:
        # The client must be gone before its server is, or unmounting it would hang.
        laptop.guest.attempt(f"""
            set +e; drowse unmount {mount}
            for _ in {{1..30}}; do umount {client} && break; sleep 1; done
            systemctl stop nfs-server""")
