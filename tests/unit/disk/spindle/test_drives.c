#include "testbed.h"

#include "drowse/drives.h"
#include "drowse/spindle.h"

#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#define SDA makedev(8, 0)
#define SDA1 makedev(8, 1)
#define SDA2 makedev(8, 2)
#define SDB makedev(8, 16)
#define MD0 makedev(9, 0)
#define DM0 makedev(253, 0)
#define DM1 makedev(253, 1)

static void fake_partition(const char *folder, dev_t device)
{
    fake_file(folder, "partition", "1");
    fake_link(sysfs_block(device).path, folder);
}

static void two_disks(void)
{
    fake_disk(SATA_PORT, "sda", SDA, "ATA     ");
    fake_partition(SATA_PORT "/block/sda/sda1", SDA1);
    fake_partition(SATA_PORT "/block/sda/sda2", SDA2);
    fake_disk(SAS_PORT, "sdb", SDB, "SEAGATE ");
}

static void assert_drives(dev_t device, size_t count, dev_t one, dev_t other)
{
    AUTO(drives) Drives drives = {0};
    drives_add(&drives, device);
    ck_assert_uint_eq(drives.count, count);
    ck_assert(drives_carry(&drives, one));
    ck_assert(drives_carry(&drives, other));
}

START_TEST(a_partition_leads_to_its_disk)
{
    two_disks();
    assert_drives(SDA1, 1, SDA, SDA2);
    ck_assert(spindle_shared_devices(SDA1, SDA2));
    ck_assert(!spindle_shared_devices(SDA1, SDB));
}
END_TEST

START_TEST(lvm_on_luks_on_md_leads_to_each_disk_once)
{
    two_disks();
    fake_disk(VIRTUAL, "md0", MD0, NULL);
    fake_link(VIRTUAL "/block/md0/slaves/sda1", SATA_PORT "/block/sda/sda1");
    fake_link(VIRTUAL "/block/md0/slaves/sda2", SATA_PORT "/block/sda/sda2");
    fake_link(VIRTUAL "/block/md0/slaves/sdb", SAS_PORT "/block/sdb");
    fake_disk(VIRTUAL, "dm-0", DM0, NULL);
    fake_link(VIRTUAL "/block/dm-0/slaves/md0", VIRTUAL "/block/md0");
    fake_disk(VIRTUAL, "dm-1", DM1, NULL);
    fake_link(VIRTUAL "/block/dm-1/slaves/dm-0", VIRTUAL "/block/dm-0");
    assert_drives(DM1, 2, SDA, SDB);
}
END_TEST

START_TEST(one_device_of_a_btrfs_leads_to_all)
{
    two_disks();
    fake_link("/sys/fs/btrfs/1234/devices/sda1", SATA_PORT "/block/sda/sda1");
    fake_link("/sys/fs/btrfs/1234/devices/sdb", SAS_PORT "/block/sdb");
    assert_drives(SDA1, 2, SDA, SDB);
    assert_drives(SDA2, 1, SDA, SDA);
}
END_TEST

START_TEST(file_systems_with_no_device_share_only_with_themselves)
{
    ck_assert(spindle_shared_devices(makedev(0, 900), makedev(0, 900)));
    ck_assert(!spindle_shared_devices(makedev(0, 900), makedev(0, 901)));
}
END_TEST

static const struct {
    const char *port, *vendor;
    DriveBus bus;
} buses[] = {
    {SATA_PORT, "ATA     ", BUS_ATA},
    {SAS_PORT, "ATA     ", BUS_SAS_SATA},
    {SAS_PORT, "SEAGATE ", BUS_SCSI},
    {USB_PORT, "ATA     ", BUS_USB},
    {"/sys/devices/platform/host3/session1/3:0:0:0", "LIO-ORG ", BUS_OTHER},
    {"/sys/devices/pci0/virtio2/host4/4:0:0:0", "QEMU    ", BUS_OTHER},
    {VIRTUAL, NULL, BUS_OTHER},
};

START_TEST(the_bus_is_told_from_path_and_vendor)
{
    fake_disk(buses[_i].port, "sda", SDA, buses[_i].vendor);
    AUTO(drives) Drives drives = {0};
    drives_add(&drives, SDA);
    ck_assert_uint_eq(drives.count, 1);
    ck_assert_str_eq(drives.items[0].name, "sda");
    ck_assert_int_eq(drives.items[0].bus, buses[_i].bus);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("drives");
    TCase *tests = testbed_case(suite);
    tcase_add_test(tests, a_partition_leads_to_its_disk);
    tcase_add_test(tests, lvm_on_luks_on_md_leads_to_each_disk_once);
    tcase_add_test(tests, one_device_of_a_btrfs_leads_to_all);
    tcase_add_test(tests, file_systems_with_no_device_share_only_with_themselves);
    tcase_add_loop_test(tests, the_bus_is_told_from_path_and_vendor, 0, COUNT_OF(buses));
    return suite;
}
