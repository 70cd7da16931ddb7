#include "drowse/drives.h"

#include <ctype.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static int open_attribute(const char *folder, const char *name, int flags)
{
    AUTO(memory) char *path = xasprintf("%s/%s", folder, name);
    return open(path, flags | O_CLOEXEC);
}

bool sysfs_read(const char *folder, const char *name, char *text, size_t size)
{
    AUTO(fd) int fd = open_attribute(folder, name, O_RDONLY);
    ssize_t n = fd < 0 ? -1 : read(fd, text, size - 1);
    size_t end = n < 0 ? 0 : (size_t)n;
    while (end > 0 && isspace((unsigned char)text[end - 1]))
        end--;
    text[end] = '\0';

    size_t start = strspn(text, " \t");
    memmove(text, text + start, end - start + 1);
    return n >= 0;
}

uint64_t sysfs_number(const char *folder, const char *name)
{
    char text[32];
    sysfs_read(folder, name, text, sizeof(text));
    return strtoull(text, NULL, strncmp(text, "0x", 2) == 0 ? 16 : 10);
}

bool sysfs_has(const char *folder, const char *name)
{
    AUTO(memory) char *path = xasprintf("%s/%s", folder, name);
    return access(path, F_OK) == 0;
}

int sysfs_write(const char *folder, const char *name, const char *text)
{
    AUTO(fd) int fd = open_attribute(folder, name, O_WRONLY | O_TRUNC);
    return fd < 0 || write(fd, text, strlen(text)) < 0 ? last_error() : 0;
}

SysfsFolder sysfs_block(dev_t device)
{
    SysfsFolder folder;
    snprintf(folder.path, sizeof(folder.path), "/sys/dev/block/%u:%u", major(device),
             minor(device));
    return folder;
}

dev_t device_number(const char *text)
{
    const char *colon = strchr(text, ':');
    if (!colon)
        return 0;
    return makedev((unsigned)strtoul(text, NULL, 10), (unsigned)strtoul(colon + 1, NULL, 10));
}
