#include "drowse/stick.h"

#include <sodium.h>
#include <string.h>

#define LABEL_NAME "LABEL"
#define LABEL_MAGIC "DRLB"
#define HEADER_BYTES 8
#define LABEL_MAX_BYTES 512
#define PROBE_NAME "PROBE"
#define PROBE_BYTES (4 * MIB)
#define PROBE_CHECKED_BYTES (64 * KIB)

int label_read(Stick *stick, const Keys *keys, Label *label)
{
    int fd = stick_open_file(stick, LABEL_NAME, STICK_READ);
    if (fd < 0)
        return fd;
    AUTO(memory) uint8_t *bytes = NULL;
    ssize_t size = stick_read(stick, fd, 0, LABEL_MAX_BYTES, &bytes);
    stick_close_file(stick, fd);
    if (size < 0)
        return (int)size;
    if (size < HEADER_BYTES || memcmp(bytes, LABEL_MAGIC, 4) != 0)
        return -EBADMSG;
    if (get_u32(&(Reader){.data = bytes + 4, .left = 4}) > STICK_FORMAT_VERSION)
        return -EPROTO;

    Reader plain;
    SealContext context = {SEAL_LABEL, bytes, HEADER_BYTES};
    int r = unseal(keys, context, bytes + HEADER_BYTES, (size_t)size - HEADER_BYTES, &plain);
    if (r < 0)
        return r;
    Label found = {.size = get_number(&plain)};
    found.write_bytes_per_s = get_number(&plain);
    found.reserved = plain.left > 0 && get_number(&plain); /* the first release had none */
    if (plain.failed)
        return -EBADMSG;
    *label = found;
    return 0;
}

int label_write(Stick *stick, const Keys *keys, const Label *label)
{
    AUTO(writer) Writer header = {0}, plain = {0}, file = {0};
    put_raw(&header, LABEL_MAGIC, 4);
    put_u32(&header, STICK_FORMAT_VERSION);
    put_number(&plain, label->size);
    put_number(&plain, label->write_bytes_per_s);
    put_number(&plain, label->reserved);
    put_raw(&file, header.data, header.size);
    put_sealed(&file, keys, (SealContext){SEAL_LABEL, header.data, header.size}, plain.data,
               plain.size);

    int fd = stick_open_file(stick, LABEL_NAME, STICK_CREATE);
    int r = fd < 0 ? fd : stick_write(stick, fd, 0, &file, true);
    stick_close_file(stick, fd);
    return r < 0 ? r : stick_sync_folder(stick);
}

int label_measure(Stick *stick, uint64_t *write_bytes_per_s)
{
    int fd = stick_open_file(stick, PROBE_NAME, STICK_CREATE);
    if (fd < 0)
        return fd;

    /* Random, so that neither a compressing controller nor an earlier probe can pass for it. */
    uint8_t seed[randombytes_SEEDBYTES];
    randombytes_buf(seed, sizeof(seed));
    Writer probe = {0};
    randombytes_buf_deterministic(put_space(&probe, PROBE_BYTES), PROBE_BYTES, seed);
    uint64_t tail_at = PROBE_BYTES - PROBE_CHECKED_BYTES;
    AUTO(memory) uint8_t *tail = xmemdup(probe.data + tail_at, PROBE_CHECKED_BYTES);

    uint64_t start_ms = clock_running_ms();
    int r = stick_write(stick, fd, 0, &probe, true);
    uint64_t elapsed_ms = clock_running_ms() - start_ms;
    if (r == 0)
        r = stick_verify(stick, fd, tail_at, tail, PROBE_CHECKED_BYTES);
    stick_close_file(stick, fd);
    if (r < 0)
        return r;
    *write_bytes_per_s = PROBE_BYTES * 1000 / MAX(elapsed_ms, 1);
    return stick_remove(stick, PROBE_NAME);
}
