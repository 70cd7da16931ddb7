#include "testbed.h"

#include "drowse/drives.h"

#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

UMockdevTestbed *testbed;

/* umockdev's library is loaded before ASan's, which is harmless. */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "verify_asan_link_order=0";
}

static void make_testbed(void)
{
    testbed = umockdev_testbed_new();
    ck_assert_msg(access("/sys/kernel", F_OK) < 0, "run this through meson test, under umockdev");
}

static void remove_testbed(void)
{
    g_object_unref(testbed);
}

TCase *testbed_case(Suite *suite)
{
    TCase *tests = tcase_create("mocked");
    tcase_add_checked_fixture(tests, make_testbed, remove_testbed);
    tcase_set_timeout(tests, 30);
    suite_add_tcase(suite, tests);
    return tests;
}

static char *make_way_to(const char *path)
{
    char *real = xasprintf("%s%s", getenv("UMOCKDEV_DIR"), path);
    AUTO(memory) char *parent = g_path_get_dirname(real);
    ck_assert_int_eq(g_mkdir_with_parents(parent, 0755), 0);
    return real;
}

void fake_bytes(const char *folder, const char *name, const void *bytes, size_t size)
{
    AUTO(memory) char *path = xasprintf("%s/%s", folder, name);
    AUTO(memory) char *real = make_way_to(path);
    ck_assert(
        g_file_set_contents_full(real, bytes, (gssize)size, G_FILE_SET_CONTENTS_NONE, 0644, NULL));
}

void fake_file(const char *folder, const char *name, const char *contents)
{
    AUTO(memory) char *line = xasprintf("%s\n", contents);
    fake_bytes(folder, name, line, strlen(line));
}

void fake_link(const char *path, const char *target)
{
    AUTO(memory) char *real = make_way_to(path);
    free(make_way_to(target));
    /* Relative, as in the real /sys, because libudev follows links itself. */
    GString *relative = g_string_new(target + 1);
    for (const char *slash = path; (slash = strchr(slash + 1, '/'));)
        g_string_prepend(relative, "../");
    unlink(real);
    ck_assert_int_eq(symlink(relative->str, real), 0);
    g_string_free(relative, true);
}

void fake_disk(const char *port, const char *name, dev_t device, const char *vendor)
{
    AUTO(memory) char *folder = xasprintf("%s/block/%s", port, name);
    AUTO(memory) char *number = xasprintf("%u:%u", major(device), minor(device));
    fake_file(folder, "dev", number);
    fake_file(folder, "queue/rotational", "1");
    fake_file(folder, "stat", "0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0");
    fake_link(sysfs_block(device).path, folder);
    fake_file("/dev", name, "");
    if (!vendor)
        return;
    fake_file(port, "vendor", vendor);
    fake_file(port, "scsi_disk/0:0:0:0/allow_restart", "0");
    fake_file(port, "eh_timeout", "10");
    fake_file(port, "iorequest_cnt", "0x0");
    AUTO(memory) char *link = xasprintf("%s/device", folder);
    fake_link(link, port);
}

void fake_usb(const char *vendor, const char *driver)
{
    AUTO(memory) char *folder = xasprintf("/sys/bus/usb/drivers/%s", driver);
    fake_file(folder, "bind", "");
    fake_link(USB_DEVICE "/1-2:1.0/driver", folder);
    fake_file(USB_DEVICE, "idVendor", vendor);
    fake_file(USB_DEVICE, "idProduct", "2312");
}

void fake_attribute(dev_t device, const char *name, const char *contents)
{
    fake_file(sysfs_block(device).path, name, contents);
}

void assert_attribute(const char *folder, const char *name, const char *expected)
{
    char text[64];
    ck_assert(sysfs_read(folder, name, text, sizeof(text)));
    ck_assert_str_eq(text, expected);
}
