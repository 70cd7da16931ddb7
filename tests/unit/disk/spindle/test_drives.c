#include "testbed.h"

#include "drowse/drives.h"
#include "drowse/spindle.h"

#include <libmount.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#define SDA makedev(8, 0)
#define SDA1 makedev(8, 1)
#define SDA2 makedev(8, 2)
#define SDB makedev(8, 16)
#define SDC makedev(8, 32)
#define MD0 makedev(9, 0)
#define DM0 makedev(253, 0)
#define DM1 makedev(253, 1)

static const char *mount_table = "";

__typeof__(mnt_new_table_from_file) __wrap_mnt_new_table_from_file, __real_mnt_new_table_from_file;
struct libmnt_table *__wrap_mnt_new_table_from_file(UNUSED const char *path)
{
    fake_file("/sys", "mountinfo", mount_table);
    AUTO(memory) char *made_up = xasprintf("%s/sys/mountinfo", getenv("UMOCKDEV_DIR"));
    return __real_mnt_new_table_from_file(made_up);
}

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

static Drive only_drive(void)
{
    AUTO(drives) Drives drives = {0};
    drives_add(&drives, SDA);
    ck_assert_uint_eq(drives.count, 1);
    return drives.items[0];
}

/* Enters a block device in udev's database, with properties as lines of NAME=VALUE. */
static void fake_udev(const char *folder, dev_t device, const char *properties)
{
    const char *name = strrchr(folder, '/') + 1;
    AUTO(memory)
    char *text = xasprintf("MAJOR=%u\nMINOR=%u\nDEVNAME=%s\n%s", major(device), minor(device), name,
                           properties);
    fake_file(folder, "uevent", text);
    AUTO(memory) char *subsystem = xasprintf("%s/subsystem", folder);
    AUTO(memory) char *listed = xasprintf("/sys/class/block/%s", name);
    fake_link(listed, folder);
    fake_link(subsystem, "/sys/class/block");
}

static const struct {
    uint8_t page[8];
    uint32_t rpm;
    DiskForm form;
} pages[] = {
    {{0, 0xb1, 0, 0x3c, 0x1c, 0x20, 0, 2}, 7200, DISK_FORM_LARGE},
    {{0, 0xb1, 0, 0x3c, 0x15, 0x18, 0, 0x43}, 5400, DISK_FORM_SMALL},
    {{0, 0xb1, 0, 0x3c, 0, 0, 0, 0}, 0, DISK_FORM_UNKNOWN},
    {{0, 0xb1, 0, 0x3c, 0xff, 0xff, 0, 9}, 0, DISK_FORM_UNKNOWN},
};

START_TEST(speed_and_size_come_from_the_kernels_copy_of_the_drives_page)
{
    fake_disk(SATA_PORT, "sda", SDA, "ATA");
    fake_bytes(SATA_PORT, "vpd_pgb1", pages[_i].page, sizeof(pages[_i].page));
    Drive drive = only_drive();
    DiskTraits traits = drives_traits(&(Drives){.items = &drive, .count = 1});
    ck_assert_uint_eq(traits.rpm, pages[_i].rpm);
    ck_assert_int_eq(traits.form, pages[_i].form);
}
END_TEST

static const struct {
    const char *removable, *sectors, *udev;
    bool rotates, may_rotate;
    uint32_t rpm;
} usb_drives[] = {
    {"0", "976773168", "", true, false, 0},
    {"0", "976773168", "ID_ATA_ROTATION_RATE_RPM=5400", true, false, 5400},
    {"0", "976773168", "ID_ATA_ROTATION_RATE_RPM=0", false, false, 0},
    {"1", "976773168", "ID_ATA_ROTATION_RATE_RPM=5400", true, false, 5400},
    {"1", "7814037168", "", true, false, 0},
    {"1", "30031872", "", false, true, 0},
};

START_TEST(a_usb_drive_has_a_motor_by_the_evidence_and_not_by_its_removable_flag)
{
    fake_disk(USB_PORT, "sda", SDA, "Generic");
    fake_attribute(SDA, "removable", usb_drives[_i].removable);
    fake_attribute(SDA, "size", usb_drives[_i].sectors);
    fake_udev(USB_PORT "/block/sda", SDA, usb_drives[_i].udev);
    Drive drive = only_drive();
    ck_assert_int_eq(drive.rotates, usb_drives[_i].rotates);
    ck_assert_int_eq(drive.may_rotate, usb_drives[_i].may_rotate);
    ck_assert_uint_eq(drive.rpm, usb_drives[_i].rpm);
}
END_TEST

START_TEST(the_kernel_blocks_ata_only_to_seagates_enclosures_under_uas)
{
    fake_disk(USB_PORT, "sda", SDA, "Generic");
    fake_usb(_i & 1 ? "0bc2" : "1058", _i & 2 ? "uas" : "usb-storage");
    Drive drive = only_drive();
    UsbDevice usb;
    ck_assert(drive_usb_device(&drive, &usb));
    ck_assert_str_eq(usb.id, _i & 1 ? "0bc2:2312" : "1058:2312");
    ck_assert_int_eq(usb.uas, _i >= 2);
    ck_assert_int_eq(usb.blocks_ata, _i == 3);
}
END_TEST

START_TEST(an_array_with_a_bitmap_goes_on_writing_for_three_of_its_periods)
{
    two_disks();
    fake_disk(VIRTUAL, "md0", MD0, NULL);
    fake_link(VIRTUAL "/block/md0/slaves/sdb", SAS_PORT "/block/sdb");
    fake_attribute(MD0, "md/safe_mode_delay", "0.204");
    fake_attribute(MD0, "md/bitmap/location", _i ? "+8" : "none");
    fake_attribute(MD0, "md/bitmap/time_base", "7");
    fake_disk(VIRTUAL, "dm-0", DM0, NULL);
    fake_link(VIRTUAL "/block/dm-0/slaves/md0", VIRTUAL "/block/md0");

    AUTO(drives) Drives drives = {0};
    drives_add(&drives, SDA);
    ck_assert_uint_eq(drives.afterwrites_ms, 0);
    drives_add(&drives, DM0);
    ck_assert_uint_eq(drives.afterwrites_ms, _i ? 23000 : 2000);
}
END_TEST

START_TEST(a_zfs_dataset_leads_to_the_members_of_its_own_pool)
{
    two_disks();
    fake_disk(USB_PORT, "sdc", SDC, "WD");
    fake_udev(SATA_PORT "/block/sda/sda1", SDA1, "ID_FS_TYPE=zfs_member\nID_FS_LABEL=my_tank");
    fake_udev(SAS_PORT "/block/sdb", SDB, "ID_FS_TYPE=zfs_member\nID_FS_LABEL=my_tank");
    fake_udev(USB_PORT "/block/sdc", SDC,
              _i ? "ID_FS_TYPE=zfs_member\nID_FS_LABEL=my_tank2"
                 : "ID_FS_TYPE=ext4\nID_FS_LABEL=my_tank");
    mount_table = "90 1 0:900 / /srv rw - zfs my\\040tank/films rw,xattr";
    assert_drives(makedev(0, 900), 2, SDA, SDB);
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
    tcase_add_loop_test(tests, speed_and_size_come_from_the_kernels_copy_of_the_drives_page, 0,
                        COUNT_OF(pages));
    tcase_add_loop_test(tests,
                        a_usb_drive_has_a_motor_by_the_evidence_and_not_by_its_removable_flag, 0,
                        COUNT_OF(usb_drives));
    tcase_add_loop_test(tests, the_kernel_blocks_ata_only_to_seagates_enclosures_under_uas, 0, 4);
    tcase_add_loop_test(tests, an_array_with_a_bitmap_goes_on_writing_for_three_of_its_periods, 0,
                        2);
    tcase_add_loop_test(tests, a_zfs_dataset_leads_to_the_members_of_its_own_pool, 0, 2);
    return suite;
}
