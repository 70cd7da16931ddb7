/* The versioned, checksummed container of every file in the state folder. */
#include "internal.h"

#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define STORED_MAGIC "DRST"
#define STORED_VERSION 1
#define HEADER_BYTES 12
#define CHECKSUM_BYTES 16

void put_stored(Writer *writer, const Writer *contents)
{
    size_t start = writer->size;
    put_raw(writer, STORED_MAGIC, 4);
    put_u32(writer, STORED_VERSION);
    put_u32(writer, (uint32_t)contents->size);
    put_raw(writer, contents->data, contents->size);
    uint8_t *checksum = put_space(writer, CHECKSUM_BYTES);
    crypto_generichash(checksum, CHECKSUM_BYTES, writer->data + start,
                       HEADER_BYTES + contents->size, NULL, 0);
}

ssize_t stored_read(int fd, uint64_t offset, Writer *contents)
{
    uint8_t header[HEADER_BYTES];
    struct stat st;
    ssize_t n = fstat(fd, &st) < 0 ? last_error() : io_read(fd, header, sizeof(header), offset);
    if (n < 0)
        return n;
    if (n < HEADER_BYTES || memcmp(header, STORED_MAGIC, 4) != 0)
        return -EBADMSG;
    Reader fields = {.data = header + 4, .left = HEADER_BYTES - 4};
    if (get_u32(&fields) > STORED_VERSION)
        return -EPROTO;
    size_t size = HEADER_BYTES + (size_t)get_u32(&fields);
    if (offset + size + CHECKSUM_BYTES > (uint64_t)st.st_size)
        return -EBADMSG;

    AUTO(memory) uint8_t *whole = xcalloc(1, size + CHECKSUM_BYTES);
    n = io_read(fd, whole, size + CHECKSUM_BYTES, offset);
    if (n < 0)
        return n;
    uint8_t checksum[CHECKSUM_BYTES];
    crypto_generichash(checksum, sizeof(checksum), whole, size, NULL, 0);
    if (memcmp(checksum, whole + size, sizeof(checksum)) != 0)
        return -EBADMSG;
    put_raw(contents, whole + HEADER_BYTES, size - HEADER_BYTES);
    return n;
}

int stored_fetch(int folder, const char *name, Writer *contents)
{
    AUTO(fd) int fd = open_beneath(folder, name, O_RDONLY);
    ssize_t n = fd < 0 ? fd : stored_read(fd, 0, contents);
    return (int)MIN(n, 0);
}

int create_private(int folder, const char *name)
{
    int flags = O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_NOATIME | O_CLOEXEC;
    return IO_CHANGE(folder, openat(folder, name, flags, 0600));
}

int stored_replace(int folder, const char *name, const Writer *bytes)
{
    AUTO(memory) char *temporary = xasprintf("%s.new", name);
    AUTO(fd) int fd = create_private(folder, temporary);
    int r = fd < 0 ? fd : io_write(fd, bytes->data, bytes->size, 0);
    if (r == 0)
        r = io_sync(fd);
    if (r == 0)
        r = IO_CHANGE(folder, renameat(folder, temporary, folder, name));
    return r < 0 ? r : io_sync(folder);
}

int disk_fetch(const DiskPass *pass, const char *name, Writer *contents)
{
    int r = stored_fetch(pass->disk->state_fd, name, contents);
    return r == -ENOENT ? 0 : r;
}

int disk_store(const DiskPass *pass, const char *name, const Writer *contents)
{
    AUTO(writer) Writer bytes = {0};
    put_stored(&bytes, contents);
    return stored_replace(pass->disk->state_fd, name, &bytes);
}
