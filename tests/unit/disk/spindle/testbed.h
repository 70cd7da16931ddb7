/* A made-up /sys and /dev, through umockdev. */
#pragma once

#include "unit.h"

#include "drowse/base.h"

#include <umockdev.h>

extern UMockdevTestbed *testbed;

/* A test case in which each test starts with an empty testbed. */
TCase *testbed_case(Suite *suite);

/* These take a path such as "/sys/block/sda/stat", and make the folders that lead to it. */
void fake_file(const char *folder, const char *name, const char *contents);
void fake_bytes(const char *folder, const char *name, const void *bytes, size_t size);
void fake_link(const char *path, const char *target);

#define SATA_PORT "/sys/devices/pci0/ata1/host0/0:0:0:0"
#define SAS_PORT "/sys/devices/pci0/host1/port-1:0/1:0:0:0"
#define USB_DEVICE "/sys/devices/pci0/usb1/1-2"
#define USB_PORT USB_DEVICE "/1-2:1.0/host2/2:0:0:0"
#define VIRTUAL "/sys/devices/virtual"

/* A rotating disk at PORT/block/NAME. With a vendor, it is a SCSI device. */
void fake_disk(const char *port, const char *name, dev_t device, const char *vendor);
/* Makes USB_DEVICE a device of that vendor, whose interface has that driver. */
void fake_usb(const char *vendor, const char *driver);
/* The file `name` in a block device's folder. */
void fake_attribute(dev_t device, const char *name, const char *contents);
void assert_attribute(const char *folder, const char *name, const char *expected);
