/* The versioned, checksummed container of every file in the state folder. */
#include "../internal.h"

#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define STORED_MAGIC "DRST"
#define HEADER_BYTES 12
#define CHECKSUM_BYTES (STORED_OVERHEAD_BYTES - HEADER_BYTES)

void put_stored(Writer *writer, uint32_t version, const Writer *contents)
{
    size_t start = writer->size;
    put_raw(writer, STORED_MAGIC, 4);
    put_u32(writer, version);
    put_u32(writer, (uint32_t)contents->size);
    put_raw(writer, contents->data, contents->size);
    uint8_t *checksum = put_space(writer, CHECKSUM_BYTES);
    crypto_generichash(checksum, CHECKSUM_BYTES, writer->data + start,
                       HEADER_BYTES + contents->size, NULL, 0);
}

/* ext4 and XFS say EBADMSG when a checksum of their own fails, which is not our "damaged". */
static int read_exactly(int fd, void *buffer, size_t size, uint64_t offset)
{
    ssize_t n = io_read(fd, buffer, size, offset);
    if (n < 0)
        return n == -EBADMSG || n == -EPROTO ? -EIO : (int)n;
    return (size_t)n < size ? -EBADMSG : 0;
}

static bool is_intact(const uint8_t *header, const uint8_t *bytes, size_t size,
                      const uint8_t *checksum)
{
    crypto_generichash_state state;
    uint8_t computed[CHECKSUM_BYTES];
    crypto_generichash_init(&state, NULL, 0, sizeof(computed));
    crypto_generichash_update(&state, header, HEADER_BYTES);
    crypto_generichash_update(&state, bytes, size);
    crypto_generichash_final(&state, computed, sizeof(computed));
    return memcmp(computed, checksum, sizeof(computed)) == 0;
}

/* It makes no copy of the contents, which may be the key. */
ssize_t stored_read(int fd, uint64_t offset, uint32_t *version, Writer *contents)
{
    uint8_t header[HEADER_BYTES], checksum[CHECKSUM_BYTES];
    struct stat st;
    if (fstat(fd, &st) < 0)
        return -EIO;
    int r = read_exactly(fd, header, sizeof(header), offset);
    if (r < 0 || memcmp(header, STORED_MAGIC, 4) != 0)
        return r < 0 ? r : -EBADMSG;
    Reader fields = {.data = header + 4, .left = HEADER_BYTES - 4};
    uint32_t found = get_u32(&fields);
    size_t size = get_u32(&fields);
    if (found > *version)
        return -EPROTO;
    if (offset + size + STORED_OVERHEAD_BYTES > (uint64_t)st.st_size)
        return -EBADMSG;

    uint8_t *bytes = put_space(contents, size);
    r = read_exactly(fd, bytes, size, offset + HEADER_BYTES);
    if (r == 0)
        r = read_exactly(fd, checksum, sizeof(checksum), offset + HEADER_BYTES + size);
    if (r == 0 && !is_intact(header, bytes, size, checksum))
        r = -EBADMSG;
    if (r < 0) {
        contents->size -= size;
        return r;
    }
    *version = found;
    return (ssize_t)(size + STORED_OVERHEAD_BYTES);
}

int stored_fetch(int folder, const char *name, Writer *contents)
{
    AUTO(fd) int fd = open_beneath(folder, name, O_RDONLY);
    ssize_t n = fd < 0 ? fd : stored_read(fd, 0, &(uint32_t){1}, contents);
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
    put_stored(&bytes, 1, contents);
    return stored_replace(pass->disk->state_fd, name, &bytes);
}
