#include "scratch.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

Stick *stick;
Keys keys;
static char folder[64];

void scratch_reopen(uint64_t timeout_ms)
{
    stick_free(stick);
    ck_assert_int_eq(stick_open(folder, timeout_ms, &stick), 0);
    ck_assert_int_eq(stick_enter(stick, "OURS", true), 0);
}

void scratch_set_up(void)
{
    snprintf(folder, sizeof(folder), "/tmp/drowse-unit-XXXXXX");
    ck_assert_ptr_nonnull(mkdtemp(folder));
    keys_derive(&keys, (const uint8_t[KEY_BYTES]){1});
    stick = NULL;
    scratch_reopen(50000);
}

static int remove_one(const char *path, UNUSED const struct stat *st, UNUSED int kind,
                      UNUSED struct FTW *at)
{
    return remove(path);
}

void scratch_tear_down(void)
{
    stick_free(stick);
    nftw(folder, remove_one, 4, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_path(const char *name)
{
    static char path[128];
    snprintf(path, sizeof(path), "%s/OURS/%s", folder, name);
    return path;
}

void scratch_flip(const char *name, uint64_t offset)
{
    AUTO(fd) int fd = open(scratch_path(name), O_RDWR);
    uint8_t byte = 0;
    ck_assert_int_eq(pread(fd, &byte, 1, (off_t)offset), 1);
    byte ^= 2;
    ck_assert_int_eq(pwrite(fd, &byte, 1, (off_t)offset), 1);
}

bool scratch_contains(const char *name, const char *text)
{
    AUTO(fd) int fd = open(scratch_path(name), O_RDONLY);
    AUTO(memory) char *bytes = xmalloc(MIB);
    ssize_t size = read(fd, bytes, MIB);
    ck_assert_int_gt(size, 0);
    return memmem(bytes, (size_t)size, text, strlen(text)) != NULL;
}
